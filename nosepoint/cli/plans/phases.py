"""``nosepoint plan phases``."""

from __future__ import annotations

import argparse
import sys

from nosepoint.cli.feeder import add_feeder_arguments
from nosepoint.cli.loading import add_loading_arguments, loaded_feeder
from nosepoint.cli.output import add_output_arguments, print_progress, write_output
from nosepoint.cli.plans.results import add_feeder_output, check_files, draw, write_feeder
from nosepoint.cli.values import whole

_HEADER = ("kind", "id", "bus", "from_phases", "to_phases", "load_mw", "gain_percent")


def configure(parser: argparse.ArgumentParser) -> None:
    add_feeder_arguments(parser)
    add_loading_arguments(parser)
    add, how_many = parser.add_argument, whole(1, 1_000_000)
    add("--count", type=how_many, default=10, metavar="N", help="changes to list (default: 10)")
    add(
        "--tries",
        type=how_many,
        default=200,
        metavar="N",
        help="the most changes to check by a continuation (default: 200)",
    )
    add_feeder_output(parser, "the feeder after the best change")
    add_output_arguments(parser, "the changes", "phases.png")


def main(args: argparse.Namespace) -> int:
    from nosepoint.analysis.planning.phases import plan_phases
    from nosepoint.analysis.planning.plots import plot_phase_changes
    from nosepoint.analysis.planning.text import describe_phase_changes, phases_text

    check_files(args, _HEADER)
    result = plan_phases(
        loaded_feeder(args),
        count=args.count,
        tries=args.tries,
        scale_generation=args.scale_generation,
        progress=_progress if sys.stderr.isatty() else None,
    )
    if args.output:
        best = result.changes[:1]
        write_feeder(args, result.feeder_after(best[0]) if best else result.feeder)
    draw(args, plot_phase_changes, result)
    rows = (
        (
            c.kind,
            c.id,
            c.bus,
            *map(phases_text, (c.from_phases, c.to_phases)),
            c.load_mw,
            c.gain_percent,
        )
        for c in result.changes
    )
    write_output(args, result.to_dict(), [_HEADER, *rows], describe_phase_changes(result))
    return 0


def _progress(done: int, total: int) -> None:
    print_progress(f"change {done} of {total}", done, total)
