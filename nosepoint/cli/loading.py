"""The flags that say how a grid is loaded, shared by the commands that take meshed grids."""

from __future__ import annotations

import argparse

from nosepoint.cli.feeder import feeder_from
from nosepoint.cli.values import number
from nosepoint.grid.meshed.options import loaded
from nosepoint.grid.model import Feeder


def add_loading_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--load", type=number(0, 1e9), default=1.0, metavar="K", help="multiply every load by K")
    add(
        "--scale-generation",
        action="store_true",
        help="scale the generators' P with the load, under --load too (default: they hold)",
    )
    add(
        "--reactive-limits",
        action=argparse.BooleanOptionalAction,
        help="keep generators within their Q limits (default: on a radial feeder only)",
    )


def loaded_feeder(args: argparse.Namespace) -> Feeder:
    return loaded(feeder_from(args), args.load, args.scale_generation)
