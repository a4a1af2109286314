"""``nosepoint credentials``: a password for each agent and role, and Mosquitto's access list."""

from __future__ import annotations

import argparse
from pathlib import Path

from nosepoint.agents.shards import hosted_specs, territories
from nosepoint.broker.credentials import BROKER_FOLDER, write_credentials, write_shared_credentials
from nosepoint.cli.connection import add_site_argument
from nosepoint.cli.feeder import add_feeder_arguments, feeder_from, print_notes
from nosepoint.cli.zones import add_zone_arguments, zones_from
from nosepoint.grid.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    add_feeder_arguments(parser)
    add_zone_arguments(parser)
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("credentials"),
        metavar="FOLDER",
        help="where to write them (default: credentials)",
    )
    parser.add_argument(
        "--update",
        action="store_true",
        help="keep the folder's passwords, add the missing ones, and revoke buses that are gone",
    )
    add_site_argument(parser)
    parser.add_argument(
        "--sites", type=Path, metavar="FILE", help="for all the sites of this list, on one broker"
    )


def main(args: argparse.Namespace) -> int:
    if args.sites is None:
        feeder = feeder_from(args)
        site = args.site or feeder.name
        agents = territories(hosted_specs(feeder, zones_from(args, feeder)))
        new, kept, revoked = write_credentials(args.output, site, agents, update=args.update)
        subject = f"site {site}"
    else:
        from nosepoint.cli.site_list import read_sites

        if args.feeder != "ieee33" or args.zones or args.zone_size > 1:
            raise InputError("with --sites, each feeder and its zones are given in that file")
        jobs = read_sites(args.sites)
        sites = {job.site: territories(hosted_specs(job.feeder, job.zones)) for job in jobs}
        new, kept, revoked = write_shared_credentials(args.output, sites, update=args.update)
        subject = f"{len(sites):,} sites"
    config = args.output / BROKER_FOLDER / "mosquitto.conf"
    notes = [
        f"passwords for {subject}: {new:,} new, {kept:,} kept, {revoked:,} revoked",
        f"to use them, start or reload the broker, as in: mosquitto -c {config}",
    ]
    print_notes(str(args.output), notes)
    return 0
