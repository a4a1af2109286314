"""What the jobs share: ``--output``, and the order in which their results are written."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from nosepoint.cli.output import check_output, report_written
from nosepoint.grid.errors import InputError
from nosepoint.grid.model import Feeder

# The exit code of a request that cannot be met. The best plan is still printed and written.
IMPOSSIBLE = 1

_Result = TypeVar("_Result")


def add_feeder_output(parser: argparse.ArgumentParser, what: str) -> None:
    parser.add_argument("--output", type=Path, metavar="FILE", help=f"write {what}, as JSON")


def check_files(args: argparse.Namespace, header: tuple[str, ...]) -> None:
    """Refuse before the work is done. ``header`` is that of the job's CSV."""
    check_output(args, ",".join(header[:3]).encode())
    output: Path | None = getattr(args, "output", None)
    if output is None:
        return
    if output.suffix.lower() != ".json":
        raise InputError(f"{output}: --output writes nosepoint's JSON, so end the name in .json")
    if not output.exists():
        return
    if Path(args.feeder).is_file() and output.samefile(args.feeder):
        raise InputError(f"{output} is the feeder being read; give --output another name")
    # In `--output net.json` with no FEEDER, somebody's pandapower file would be lost.
    with output.open("rb") as file:
        start = file.read(256)
    if start and b'"nosepoint-feeder"' not in start:
        raise InputError(f"{output} exists and is not a nosepoint feeder, so it is not replaced")


def write_feeder(args: argparse.Namespace, feeder: Feeder) -> None:
    from nosepoint.grid.formats import save

    if args.output:
        save(feeder, args.output, "json")
        report_written(args.output)


def draw(args: argparse.Namespace, plot: Callable[[_Result, Path], None], result: _Result) -> None:
    if args.plot:
        plot(result, args.plot)
        report_written(args.plot)
