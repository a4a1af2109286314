"""``nosepoint plan meters``."""

from __future__ import annotations

import argparse

from nosepoint.agents.settings import Settings
from nosepoint.cli.feeder import add_feeder_arguments, feeder_from
from nosepoint.cli.output import add_output_arguments, write_output
from nosepoint.cli.plans.results import check_files, draw
from nosepoint.cli.values import ids, number, whole

_HEADER = ("meter", "bus", "uncertainty_percent")
_ERRORS = {
    "meter_error": "a reading",
    "impedance_error": "the model's impedances",
    "forecast_error": "each load's forecast",
}


def configure(parser: argparse.ArgumentParser) -> None:
    add_feeder_arguments(parser)
    add = parser.add_argument
    add("--count", type=whole(0, 1000), default=3, metavar="N", help="meters to add (default: 3)")
    add("--meters", type=ids, metavar="IDS", help="buses that have one already, besides the source")
    for name, what in _ERRORS.items():
        add(
            f"--{name.replace('_', '-')}",
            type=number(0, 1),
            default=getattr(Settings(), name),
            metavar="SIGMA",
            help=f"relative error of {what} (default: %(default)g)",
        )
    add_output_arguments(parser, "the meters", "meters.png")


def main(args: argparse.Namespace) -> int:
    from nosepoint.analysis.planning.meters import plan_meters
    from nosepoint.analysis.planning.plots import plot_meters
    from nosepoint.analysis.planning.text import describe_meters

    check_files(args, _HEADER)
    errors = {name: getattr(args, name) for name in _ERRORS}
    plan = plan_meters(feeder_from(args), args.count, meters=args.meters or (), **errors)
    draw(args, plot_meters, plan)
    rows = zip(range(1, len(plan.meters) + 1), plan.meters, plan.uncertainty_percent, strict=True)
    write_output(args, plan.to_dict(), [_HEADER, *rows], describe_meters(plan))
    return 0
