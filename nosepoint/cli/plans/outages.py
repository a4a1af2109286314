"""``nosepoint plan outages``."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING

from nosepoint.cli.feeder import add_feeder_arguments
from nosepoint.cli.loading import add_loading_arguments, loaded_feeder
from nosepoint.cli.output import add_output_arguments, print_progress, write_output
from nosepoint.cli.plans.results import add_feeder_output, check_files, draw, write_feeder
from nosepoint.cli.values import ids, number
from nosepoint.grid.errors import InputError

if TYPE_CHECKING:
    from nosepoint.analysis.planning.outages import Outages

_HEADER = ("kind", "id", "close_line", "margin_percent", "min_voltage_pu", "unserved_mw")


def configure(parser: argparse.ArgumentParser) -> None:
    add_feeder_arguments(parser)
    add_loading_arguments(parser)
    add = parser.add_argument
    add("--kinds", type=ids, metavar="KINDS", help="of generator, capacitor, line (default: all)")
    add("--lines", type=ids, metavar="IDS", help="take out only these lines")
    add(
        "--min-voltage",
        type=number(0.01, 2),
        metavar="PU",
        help="prefer the ties that keep every voltage above this, and mark what does not",
    )
    add("--all", action="store_true", help="list every outage, not only the worst")
    add_feeder_output(parser, "the feeder after the worst outage, with its best tie closed")
    add_output_arguments(parser, "a row for each outage and tie", "outages.png")


def main(args: argparse.Namespace) -> int:
    from nosepoint.analysis.planning.outages import plan_outages
    from nosepoint.analysis.planning.plots import plot_outages
    from nosepoint.analysis.planning.text import describe_outages

    check_files(args, _HEADER)
    result = plan_outages(
        loaded_feeder(args),
        kinds=args.kinds,
        lines=args.lines,
        min_voltage_pu=args.min_voltage,
        scale_generation=args.scale_generation,
        reactive_limits=args.reactive_limits,
        progress=_progress,
    )
    if args.output:
        if not result.outages:
            raise InputError("there is nothing of those kinds to take out, so nothing to write")
        write_feeder(args, result.feeder_after(result.outages[0]))
    draw(args, plot_outages, result)
    write_output(args, result.to_dict(), _rows(result), describe_outages(result, args.all))
    return 0


def _rows(result: Outages) -> Iterator[tuple[object, ...]]:
    yield _HEADER
    for outage in result.outages:
        options = [(tie.line, tie.after) for tie in outage.ties]
        for line, after in options or [("", outage.after)]:
            figures = after.margin_percent, after.min_voltage_pu, outage.unserved_mw
            yield outage.kind, outage.id, line, *figures


def _progress(done: int, total: int) -> None:
    if sys.stderr.isatty():
        print_progress(f"outage {done} of {total}", done, total)
    elif done % 200 == 0:
        print(f"outage {done} of {total}", file=sys.stderr)
