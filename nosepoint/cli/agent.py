"""``nosepoint agent``: one agent, told of its own bus or zone alone."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path

from nosepoint.agents.runner import Hosting
from nosepoint.agents.settings import Settings
from nosepoint.agents.shards import tuned_host
from nosepoint.agents.spec import BusSpec
from nosepoint.agents.zone_spec import AgentSpec, ZoneSpec, parse_agent_spec
from nosepoint.broker.log import link_logger, log_to_stderr
from nosepoint.broker.loop import race
from nosepoint.cli.connection import add_service_arguments, endpoint_from
from nosepoint.cli.service import report_health, run_service
from nosepoint.cli.settings import add_settings_arguments, settings_from
from nosepoint.grid.errors import InputError

_LARGEST_SPEC_BYTES = 64 * 1024 * 1024


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "spec",
        metavar="SPEC",
        help="the bus or zone as JSON, or a file that holds it; 'nosepoint compose' writes these",
    )
    add_hosting_arguments(parser)


def add_hosting_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--no-faults", action="store_true", help="ignore injected faults, as in the field"
    )
    add_settings_arguments(parser)
    add_service_arguments(parser)


def hosting_from(args: argparse.Namespace, settings: Settings, site: str) -> Hosting:
    return Hosting(
        settings, endpoint_from(args), site, args.credentials, args.wait, not args.no_faults
    )


async def host_here(specs: Sequence[AgentSpec], hosting: Hosting, health_file: Path | None) -> None:
    host = tuned_host(specs, hosting, link_logger(hosting.endpoint))
    await race(host.run(), report_health(health_file, lambda: host.online))


def main(args: argparse.Namespace) -> int:
    spec = _read_spec(args.spec)
    if args.site is None:
        raise InputError("an agent does not know its feeder's name: give it with --site")
    if args.meters is not None and isinstance(spec, ZoneSpec):
        buses = tuple(_metered(bus, args.meters) for bus in spec.buses)
        spec = spec.model_copy(update={"buses": buses})
    elif args.meters is not None and isinstance(spec, BusSpec):
        spec = _metered(spec, args.meters)
    hosting = hosting_from(args, settings_from(args), args.site)
    log_to_stderr()
    return run_service(host_here([spec], hosting, args.health_file))


def _metered(spec: BusSpec, meters: Sequence[str]) -> BusSpec:
    head = spec.source if spec.head is None else spec.head
    return spec.model_copy(update={"metered": head or spec.id in meters})


def _read_spec(argument: str) -> AgentSpec:
    origin, text = "SPEC", argument.encode(errors="replace")
    if not argument.lstrip().startswith("{"):
        with Path(argument).open("rb") as file:
            origin, text = argument, file.read(_LARGEST_SPEC_BYTES + 1)
    if len(text) > _LARGEST_SPEC_BYTES:
        raise InputError(f"{origin}: larger than the limit of {_LARGEST_SPEC_BYTES:,} bytes")
    return parse_agent_spec(text, origin)
