"""``nosepoint study pv``: the PV curve, through the nose."""

from __future__ import annotations

import argparse

from nosepoint.cli.feeder import add_feeder_arguments
from nosepoint.cli.loading import add_loading_arguments, loaded_feeder
from nosepoint.cli.output import add_output_arguments, check_output, report_written, write_output
from nosepoint.cli.values import ids


def configure(parser: argparse.ArgumentParser) -> None:
    add_feeder_arguments(parser)
    add_loading_arguments(parser)
    add = parser.add_argument
    add("--grow-buses", type=ids, metavar="IDS", help="the loads that grow (default: all)")
    add("--bus", metavar="ID", help="the bus to print and to draw in colour (default: the weakest)")
    add_output_arguments(parser, "every bus's voltage at every point", "pv.png")


def main(args: argparse.Namespace) -> int:
    from nosepoint.analysis.studies.curves import pv_curve

    check_output(args, b"load_multiplier,load_mw,branch,")
    feeder = loaded_feeder(args)
    feeder.require_buses([] if args.bus is None else [args.bus])
    curve = pv_curve(feeder, args.grow_buses, args.scale_generation, args.reactive_limits)
    bus = args.bus or curve.weakest_bus or curve.bus_ids[-1]
    if args.plot:
        curve.plot(bus, args.plot)
        report_written(args.plot)
    write_output(args, curve.to_dict(), curve.rows(), curve.describe(bus))
    return 0
