"""``nosepoint study reactive-stress``: the deviation bound on random and on stressed grids."""

from __future__ import annotations

import argparse

from nosepoint.cli.studies.reproduction import (
    add_report_arguments,
    add_sampling_arguments,
    reproduce,
    sampling_from,
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "grids",
        nargs="*",
        metavar="GRID",
        help="matpower:NAME or a file, for the random instances (default: the paper's grids)",
    )
    add_sampling_arguments(parser, "instances of each grid")
    add_report_arguments(parser, "reactive-stress")


def main(args: argparse.Namespace) -> int:
    reproduce(args, grids=args.grids or None, **sampling_from(args))
    return 0
