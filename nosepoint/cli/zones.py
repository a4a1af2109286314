"""The flags that divide a feeder into zones."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from nosepoint.cli.values import whole
from nosepoint.grid.zones import MAX_BUSES, Zones, divide

if TYPE_CHECKING:
    from nosepoint.grid.model import Feeder


def add_zone_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("zones (give every service of a site the same)")
    add = group.add_mutually_exclusive_group().add_argument
    add(
        "--zone-size",
        type=whole(1, MAX_BUSES // 2),
        default=1,
        metavar="N",
        help="one agent for each section of about N buses (default: 1, an agent at every bus)",
    )
    add(
        "--zones",
        metavar="FILE",
        help="your own sections: a table of bus and zone, YAML or JSON of zone to buses, "
        "or a list of the switches between them",
    )


def zones_from(args: argparse.Namespace, feeder: Feeder) -> Zones | None:
    """``None`` for an agent at every bus."""
    if args.zones is not None:
        from nosepoint.grid.formats.zones import read_zones

        return read_zones(args.zones, feeder)
    return divide(feeder, args.zone_size) if args.zone_size > 1 else None
