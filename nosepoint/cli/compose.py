"""``nosepoint compose``: a compose file with a container for each bus, zone or shard."""

from __future__ import annotations

import argparse
import hashlib
import json
import sys
from pathlib import Path

from nosepoint.agents.shards import hosted_specs, require_enough, territories
from nosepoint.broker.credentials import MOSQUITTO_CONFIG, require_credentials
from nosepoint.cli.connection import add_site_argument
from nosepoint.cli.containers import Stack, dump
from nosepoint.cli.feeder import (
    add_feeder_arguments,
    add_profile_arguments,
    feeder_from,
    print_notes,
    profile_from,
)
from nosepoint.cli.settings import add_settings_arguments, settings_from
from nosepoint.cli.values import whole
from nosepoint.cli.zones import add_zone_arguments, zones_from
from nosepoint.grid.errors import InputError
from nosepoint.grid.formats import BUNDLED, dumps, load
from nosepoint.grid.formats import zones as zone_file
from nosepoint.grid.formats.files import read_bytes, write_text
from nosepoint.grid.model import Feeder
from nosepoint.grid.zones import Zones

# A Linux bridge, which is what a compose network is, has 1,023 ports.
_MOST_CONTAINERS = 1000
_HEADING = "# Written by 'nosepoint compose'.\n"


def configure(parser: argparse.ArgumentParser) -> None:
    add_feeder_arguments(parser)
    add_zone_arguments(parser)
    add = parser.add_argument
    add("-o", "--output", type=Path, metavar="FILE", help="write it there, not to stdout")
    add("--force", action="store_true", help="replace an output that this command did not write")
    shards = whole(1, _MOST_CONTAINERS)
    add("--shards", type=shards, metavar="N", help="share the agents among N containers instead")
    add("--image", metavar="NAME", help="use this image of nosepoint instead of building one")
    add("--credentials", type=Path, metavar="FOLDER", help="log in with these passwords")
    add_profile_arguments(parser)
    add_site_argument(parser)
    add_settings_arguments(parser)


def main(args: argparse.Namespace) -> int:
    feeder = feeder_from(args)
    zones, site = zones_from(args, feeder), args.site or feeder.name
    agents = hosted_specs(feeder, zones, args.meters, profile_from(args, feeder))
    if args.shards is None and len(agents) > _MOST_CONTAINERS:
        raise InputError(
            f"{feeder.name} has {len(agents):,} {'zones' if zones else 'buses'}, and a compose "
            f"network holds about {_MOST_CONTAINERS:,} containers: add --shards N, "
            f"or {'make the zones larger' if zones else '--zone-size N'}"
        )
    require_enough(feeder.name, agents, args.shards or 1)
    settings = _settings_flags(args, feeder, zones)
    if args.credentials:
        require_credentials(args.credentials, site, territories(agents))
    if args.output and not args.force:
        _check_output(args.output)
    home = args.output.resolve().parent if args.output else None
    folder = home or Path.cwd()
    stack = Stack(
        site,
        _hand_over(feeder, folder),
        args.image or "nosepoint:latest",
        settings,
        checkout=None if args.image else _checkout(),
        credentials=args.credentials,
        home=home,
        zones=_write(folder, "zones", zone_file.dumps(zones)) if zones else None,
        profile=_copy_profile(Path(args.profile), folder) if args.profile else None,
        profile_flags=_profile_flags(args) if args.profile else (),
    )
    # A zone's spec, or one with a profile's rows, can be longer than an argument may be.
    spec_folder = folder / "specs" if zones or args.profile else None
    services = stack.central_services()
    if args.shards:
        for number in range(1, args.shards + 1):
            services |= stack.shard(number, args.shards)
    else:
        if spec_folder:
            spec_folder.mkdir(exist_ok=True)
        for spec in agents:
            text = json.dumps({"version": spec.version, **spec.model_dump(exclude_defaults=True)})
            services |= stack.agent(
                spec.id, _write(spec_folder, "spec", text) if spec_folder else text
            )
    if written := ", ".join(str(path) for path in (stack.zones, stack.profile) if path):
        own = "zone's" if zones else "bus's"
        also = "" if args.shards else f", and each {own} spec in {spec_folder}"
        print_notes(feeder.name, [f"wrote {written}{also}"])
    if not args.image and not stack.checkout:
        print_notes("image", ["in a checkout of nosepoint, run: python3 scripts/images.py"])
    if args.output:
        write_text(args.output, _HEADING + dump(services))
    else:
        sys.stdout.write(_HEADING + dump(services))
    return 0


def _check_output(path: Path) -> None:
    if path.is_file() and path.stat().st_size:
        with path.open(encoding="utf-8", errors="replace") as file:
            if file.read(len(_HEADING)) != _HEADING:
                raise InputError(f"{path} was not written by this command; --force replaces it")


def _settings_flags(args: argparse.Namespace, feeder: Feeder, zones: Zones | None) -> list[str]:
    """The settings that were given, and the heartbeat, which a lone agent cannot work out."""
    chosen = vars(args) | {"heartbeat": settings_from(args, feeder, zones).timing.heartbeat}
    parser = argparse.ArgumentParser(add_help=False)
    add_settings_arguments(parser)
    given = (
        flag
        for flag in parser._actions
        if chosen[flag.dest] != flag.default
        or type(chosen[flag.dest]) is not type(flag.default)  # a voltage limit that is given
    )
    return [_spell(flag.option_strings[0], chosen[flag.dest]) for flag in given]


def _spell(flag: str, value: object) -> str:
    if isinstance(value, tuple):  # ids, which are read as CSV
        value = ",".join('"{}"'.format(name.replace('"', '""')) for name in value)
    return flag if value is True else f"{flag}={value}"


def _hand_over(feeder: Feeder, folder: Path) -> str | Path:
    """A bundled feeder goes by name. Any other goes as JSON, which needs no reader's options."""
    if feeder.name in BUNDLED and feeder == load(feeder.name):
        return feeder.name
    path = _write(folder, "feeder", dumps(feeder))
    print_notes(feeder.name, [f"wrote {path}, which the plant and the checker read"])
    return path


def _write(folder: Path, kind: str, text: str) -> Path:
    """Named after its content, so that it never replaces what another compose file reads."""
    path = folder / f"{kind}-{hashlib.sha256(text.encode()).hexdigest()[:12]}.json"
    write_text(path, text)
    path.chmod(0o644)  # the containers' user is not this one
    return path


def _copy_profile(source: Path, folder: Path) -> Path:
    """The containers' user may not be able to read the original."""
    content = read_bytes(source)
    path = folder / f"profile-{hashlib.sha256(content).hexdigest()[:12]}{source.suffix}"
    path.write_bytes(content)
    path.chmod(0o644)
    return path


def _profile_flags(args: argparse.Namespace) -> list[str]:
    names = ("profile_sheet", "profile_columns", "date_order", "decimal", "encoding")
    given = {name: value for name in names if (value := getattr(args, name)) is not None}
    return [_spell(f"--{name.replace('_', '-')}", value) for name, value in given.items()]


def _checkout() -> Path | None:
    """The source that this program runs from, or else the working directory if it is one."""
    for folder in (MOSQUITTO_CONFIG.resolve().parent.parent, Path.cwd()):
        if (folder / "Dockerfile").exists() and (folder / "broker" / "mosquitto.conf").exists():
            return folder
    return None
