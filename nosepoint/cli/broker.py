"""``nosepoint broker``: the embedded broker as a service."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from nosepoint.broker.embedded import EmbeddedBroker
from nosepoint.broker.endpoint import LOOPBACK, MQTT_PORT, Endpoint, is_loopback
from nosepoint.broker.log import log_to_stderr
from nosepoint.broker.loop import race
from nosepoint.cli.connection import add_health_argument, add_login_arguments, login_from
from nosepoint.cli.service import report_health, run_service
from nosepoint.cli.values import whole
from nosepoint.grid.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    add_login_arguments(add_listen_arguments(parser, f"(default: {MQTT_PORT})"))
    add_health_argument(parser)


def add_listen_arguments(parser: argparse.ArgumentParser, usual: str) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("embedded broker")
    add = group.add_argument
    add("--port", type=whole(0, 65535), help=f"listen here; 0 picks a free port {usual}")
    add("--bind", metavar="ADDRESS", help="listen on this address, not on loopback")
    add(
        "--allow-anonymous",
        action="store_true",
        help="allow --bind with no password: whoever reaches the port can steer the feeder",
    )
    return group


def embedded_from(
    args: argparse.Namespace, *, fall_back: bool = False, clients: int = 0
) -> EmbeddedBroker:
    """The broker of the flags, not yet started. The user of the flags is the one it admits."""
    login, host = login_from(args, Endpoint()), args.bind or LOOPBACK
    if login.username and not login.password:
        raise InputError("--username needs a password: set NOSEPOINT_PASSWORD or --password-file")
    if not (is_loopback(host) or login.password or args.allow_anonymous):
        raise InputError(
            f"with no password, anyone who reaches {host} could steer the feeder; "
            "add --username and --password-file, or else --allow-anonymous"
        )
    return EmbeddedBroker(
        MQTT_PORT if args.port is None else args.port,
        host,
        fall_back=fall_back and args.port is None,
        users={login.username: login.password} if login.username and login.password else None,
        clients=clients,
    )


def main(args: argparse.Namespace) -> int:
    log_to_stderr()
    return run_service(_serve(embedded_from(args), args.health_file))


async def _serve(broker: EmbeddedBroker, health_file: Path | None) -> None:
    with broker:
        print(f"broker: {broker.endpoint.url}", file=sys.stderr, flush=True)
        await race(broker.supervise(), report_health(health_file, lambda: bool(broker.latest)))
