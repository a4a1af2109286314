"""``nosepoint study compare``: ramp a grid to collapse and score every index."""

from __future__ import annotations

import argparse
import sys

from nosepoint.cli.feeder import add_feeder_arguments, print_notes
from nosepoint.cli.loading import add_loading_arguments, loaded_feeder
from nosepoint.cli.output import add_output_arguments, check_output, print_progress, write_output
from nosepoint.cli.values import ids, number, whole


def configure(parser: argparse.ArgumentParser) -> None:
    add_feeder_arguments(parser)
    add_loading_arguments(parser)
    add = parser.add_argument
    add(
        "--ramp",
        action="append",
        choices=("pq", "q", "bus"),
        help="P and Q of every load, only their Q, or one bus; may be repeated (default: all)",
    )
    add("--bus", metavar="ID", help="the bus to ramp (default: the weakest with a load)")
    add("--only", type=ids, metavar="NAMES", help="the indices to score (default: all)")
    add("--steps", type=whole(3, 1000), default=21, metavar="N", help="loads a ramp (default: 21)")
    add(
        "--alarm-share",
        type=number(0.01, 0.999),
        default=0.8,
        metavar="S",
        help="an index with no published threshold alarms this share of the way from its first "
        "value to its critical one (default: 0.8)",
    )
    add_output_arguments(parser, "every index at every load", "compare.png")


def main(args: argparse.Namespace) -> int:
    from nosepoint.analysis.studies.compare import RAMPS, compare
    from nosepoint.analysis.studies.compare_views import describe, plot

    check_output(args, b"ramp,load_multiplier")
    ramps = args.ramp or RAMPS
    result = compare(
        loaded_feeder(args),
        ramps if args.bus is None else (*ramps, "bus"),
        args.only,
        bus=args.bus,
        steps=args.steps,
        alarm_share=args.alarm_share,
        scale_generation=args.scale_generation,
        reactive_limits=args.reactive_limits,
        progress=_progress,
    )
    if args.plot:
        wrote = [f"wrote {path}" for path in plot(result, args.plot)]
        print(*wrote or ["nothing to draw: no index has a value"], sep="\n", file=sys.stderr)
    write_output(args, result.to_dict(), result.rows(), describe(result))
    return 0


def _progress(title: str, done: int, total: int) -> None:
    if sys.stderr.isatty():
        print_progress(f"{title}: load {done} of {total}", done, total)
    elif done == total:
        print_notes(title, [f"{total} loads done"])
