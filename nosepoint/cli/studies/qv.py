"""``nosepoint study qv``: the QV curve of a bus, and its reactive margin."""

from __future__ import annotations

import argparse

from nosepoint.cli.feeder import add_feeder_arguments
from nosepoint.cli.loading import add_loading_arguments, loaded_feeder
from nosepoint.cli.output import add_output_arguments, check_output, report_written, write_output


def configure(parser: argparse.ArgumentParser) -> None:
    add_feeder_arguments(parser)
    add_loading_arguments(parser)
    parser.add_argument("--bus", metavar="ID", help="default: the load bus of lowest voltage")
    add_output_arguments(parser, "the curve", "qv.png")


def main(args: argparse.Namespace) -> int:
    from nosepoint.analysis.studies.curves import qv_curve

    check_output(args, b"injected_mvar,voltage_pu,branch")
    curve = qv_curve(loaded_feeder(args), args.bus, args.reactive_limits)
    if args.plot:
        curve.plot(args.plot)
        report_written(args.plot)
    write_output(args, curve.to_dict(), curve.rows(), curve.describe())
    return 0
