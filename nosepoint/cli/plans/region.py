"""``nosepoint plan region``."""

from __future__ import annotations

import argparse

from nosepoint.cli.feeder import add_feeder_arguments
from nosepoint.cli.loading import add_loading_arguments, loaded_feeder
from nosepoint.cli.output import add_output_arguments, write_output
from nosepoint.cli.plans.results import check_files, draw
from nosepoint.cli.values import ids, number, whole

_HEADER = ("boundary", "first_bus", "second_bus")


def configure(parser: argparse.ArgumentParser) -> None:
    add_feeder_arguments(parser)
    add_loading_arguments(parser)
    add, voltage = parser.add_argument, number(0.01, 2)
    add("--buses", type=ids, required=True, metavar="A,B", help="the two buses")
    add(
        "--quantity",
        choices=("pq", "p", "q"),
        default="pq",
        help="what varies (default: pq, at each bus's own power factor)",
    )
    add("--generation", action="store_true", help="map all four quadrants, not demand alone")
    add("--min-voltage", type=voltage, default=0.9, metavar="PU", help="default: 0.9")
    add("--max-voltage", type=voltage, default=1.1, metavar="PU", help="default: 1.1")
    add(
        "--vsia-level",
        type=number(-100, 100),
        action="append",
        metavar="LEVEL",
        help="a level set of VSIA; repeat it for more (default: -0.2, -0.4 and -0.8)",
    )
    add("--rays", type=whole(3, 1000), metavar="N", help="continuations a quadrant (default: 17)")
    add_output_arguments(parser, "the points of each boundary", "region.png")


def main(args: argparse.Namespace) -> int:
    from nosepoint.analysis.planning.plots import plot_region
    from nosepoint.analysis.planning.region import RAYS, VSIA_LEVELS, plan_region
    from nosepoint.analysis.planning.text import describe_region

    check_files(args, _HEADER)
    region = plan_region(
        loaded_feeder(args),
        args.buses,
        quantity=args.quantity,
        generation=args.generation,
        min_voltage_pu=args.min_voltage,
        max_voltage_pu=args.max_voltage,
        vsia_levels=args.vsia_level or VSIA_LEVELS,
        rays=args.rays or RAYS,
        reactive_limits=args.reactive_limits,
    )
    draw(args, plot_region, region)
    curves = {"exact": region.exact} | {each.name: each.points for each in region.boundaries}
    rows = ((name, *point) for name, points in curves.items() for point in points)
    write_output(args, region.to_dict(), [_HEADER, *rows], describe_region(region))
    return 0
