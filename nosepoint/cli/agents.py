"""``nosepoint agents``: the agents of a feeder, or one shard of them."""

from __future__ import annotations

import argparse
import re
from collections.abc import Sequence
from pathlib import Path

from nosepoint.agents.runner import Hosting
from nosepoint.agents.shards import (
    bus_count,
    hosted_specs,
    require_enough,
    split,
    worker_count,
    workers,
)
from nosepoint.agents.zone_spec import AgentSpec
from nosepoint.broker.log import link_logger, log_to_stderr
from nosepoint.broker.loop import race
from nosepoint.cli.agent import add_hosting_arguments, host_here, hosting_from
from nosepoint.cli.feeder import (
    add_feeder_arguments,
    add_profile_arguments,
    feeder_from,
    profile_from,
)
from nosepoint.cli.service import report_health, run_service
from nosepoint.cli.settings import settings_from
from nosepoint.cli.values import whole
from nosepoint.cli.zones import add_zone_arguments, zones_from


def configure(parser: argparse.ArgumentParser) -> None:
    add_feeder_arguments(parser)
    add_zone_arguments(parser)
    parser.add_argument(
        "--shard",
        type=_shard,
        default=(1, 1),
        metavar="I/N",
        help="host only part I of N, counting from 1; the parts follow subtrees",
    )
    add_workers_argument(parser)
    add_profile_arguments(parser)
    add_hosting_arguments(parser)


def add_workers_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--workers",
        type=whole(1, 256),
        metavar="N",
        help="processes for the agents (default: one for each 250, leaving a core free)",
    )


def main(args: argparse.Namespace) -> int:
    feeder = feeder_from(args)
    zones, (index, shards) = zones_from(args, feeder), args.shard
    order = hosted_specs(feeder, zones, args.meters, profile_from(args, feeder))
    require_enough(feeder.name, order, shards)
    share = split(order, shards)[index - 1]
    hosting = hosting_from(args, settings_from(args, feeder, zones), args.site or feeder.name)
    log_to_stderr()
    count = worker_count(len(share), args.workers, bus_count(share))
    if count == 1:
        return run_service(host_here(share, hosting, args.health_file))
    return run_service(_host_apart(share, count, hosting, args.health_file))


async def _host_apart(
    share: Sequence[AgentSpec], count: int, hosting: Hosting, health_file: Path | None
) -> None:
    with workers(share, count, hosting) as children:
        for child in children:
            await child.started()
        on_link = link_logger(hosting.endpoint)

        def healthy() -> bool:
            on_link(all(child.latest is not False for child in children))
            return all(child.latest is True for child in children)

        await race(report_health(health_file, healthy), *(child.supervise() for child in children))


def _shard(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", text)
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise argparse.ArgumentTypeError(
            f"expected I/N with I from 1 to N, such as 1/4, not {text}"
        )
    return int(match[1]), int(match[2])
