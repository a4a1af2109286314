"""What the commands that reproduce a publication share: workers, progress and output."""

from __future__ import annotations

import argparse
import sys
import time
from typing import TYPE_CHECKING, Any

from nosepoint.cli.feeder import print_notes
from nosepoint.cli.output import (
    add_output_arguments,
    check_output,
    print_progress,
    report_written,
    write_output,
)
from nosepoint.cli.values import whole

if TYPE_CHECKING:
    from nosepoint.analysis.studies.published.report import StudyReport

_CSV_HEADER = ("table", "row", "column", "value")
_LOG_SECONDS = 5.0
# Windows allows a process pool no more.
_MOST_JOBS = 61


def add_report_arguments(parser: argparse.ArgumentParser, name: str) -> None:
    add_output_arguments(parser, "every cell of the tables", f"{name}.png")


def add_sampling_arguments(parser: argparse.ArgumentParser, instances: str) -> None:
    add = parser.add_argument_group("random instances").add_argument
    add("--instances", type=whole(1, 100_000), metavar="N", help=f"{instances} (default: 1000)")
    add("--seed", type=whole(), default=0, metavar="N", help="decides the result (default: 0)")
    add("--jobs", type=whole(1, _MOST_JOBS), default=1, metavar="N", help="processes (default: 1)")


def sampling_from(args: argparse.Namespace) -> dict[str, Any]:
    return {"instances": args.instances, "seed": args.seed, "jobs": args.jobs}


def reproduce(args: argparse.Namespace, jobs: int = 1, **options: Any) -> StudyReport:
    """Run the study that ``args`` names, and write what it asks for."""
    from nosepoint.analysis.studies.published.catalogue import study
    from nosepoint.cli.pool import process_pool

    check_output(args, ",".join(_CSV_HEADER).encode())
    with process_pool(jobs) as executor:
        report = study(args.study, executor=executor, progress=_Progress(), **options)
    cells = [
        (name, number, *cell)
        for name, table in report.tables.items()
        for number, row in enumerate(table.rows, 1)
        for cell in row.items()
    ]
    write_output(args, report.to_dict(), [_CSV_HEADER, *cells], report.lines())
    if args.plot:
        report.plot(args.plot)
        report_written(args.plot)
    return report


class _Progress:
    """A counter in place on a terminal. A log gets each stage's end, and a line now and then."""

    def __init__(self) -> None:
        self._logged = time.monotonic()

    def __call__(self, stage: str, done: int, total: int) -> None:
        count = f"{done:,} of {total:,}"
        if done < total and sys.stderr.isatty():
            print_progress(f"{stage}: {count}", done, total)
        elif done == total or time.monotonic() - self._logged > _LOG_SECONDS:
            print_notes(stage, [count])
            self._logged = time.monotonic()
