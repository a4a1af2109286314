"""``nosepoint sites``: run a list of sites on one broker, under the view that ranks them."""

from __future__ import annotations

import argparse
import contextlib
import math
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from nosepoint.agents.runner import Hosting
from nosepoint.broker.child import Child
from nosepoint.broker.credentials import site_folder
from nosepoint.broker.discovery import LocalRun, announce
from nosepoint.broker.endpoint import MQTT_PORT, Endpoint
from nosepoint.broker.log import log_to_stderr
from nosepoint.broker.loop import connection_room, race, run_async
from nosepoint.cli.broker import add_listen_arguments, embedded_from
from nosepoint.cli.connection import endpoint_from
from nosepoint.cli.rank import add_ranking_arguments, overview_login, show_ranking
from nosepoint.cli.run import WAIT_SECONDS, refuse_idle_broker_flags
from nosepoint.cli.service import run_service
from nosepoint.cli.site_list import read_sites
from nosepoint.cli.values import whole
from nosepoint.grid.errors import InputError
from nosepoint.site import live
from nosepoint.site.many import Hosted, connections, site_workers
from nosepoint.site.run import SiteRun


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", type=Path, metavar="FILE", help="a site a line: the feeder and flags of 'run'"
    )
    parser.add_argument(
        "--workers",
        type=whole(1, 1024),
        metavar="N",
        help="processes to share the sites (default: one for each core but one)",
    )
    add_ranking_arguments(parser)
    add_listen_arguments(parser, f"(default: {MQTT_PORT}, or a free one if that is busy)")


def main(args: argparse.Namespace) -> int:
    refuse_idle_broker_flags(args)
    jobs = read_sites(args.file)
    names, clients = [job.site for job in jobs], sum(map(connections, jobs))
    log_to_stderr()
    with contextlib.ExitStack() as stack:
        children: list[Child] = []
        if args.broker:
            run_async(live.require_none_running(overview_login(args), names, args.wait))
        else:
            broker = embedded_from(args, fall_back=True, clients=clients + 16)
            children.append(stack.enter_context(broker))
            args.broker = broker.endpoint.url
        endpoint = endpoint_from(args)
        hosted = [_hosted(args, endpoint, job) for job in jobs]
        needed = math.ceil(clients / (0.8 * connection_room()))
        count = args.workers or max(needed, (os.cpu_count() or 1) - 1)
        children += stack.enter_context(site_workers(hosted, count))
        stack.enter_context(announce(*(LocalRun(endpoint.url, name) for name in names)))
        print(f"broker: {endpoint.url}", file=sys.stderr, flush=True)
        return run_service(_follow(args, names, children))


def _hosted(args: argparse.Namespace, endpoint: Endpoint, job: SiteRun) -> Hosted:
    folder = site_folder(args.credentials, job.site) if args.credentials else None
    if folder and not folder.is_dir():
        raise InputError(
            f"{args.credentials} does not cover site {job.site}; "
            f"run 'nosepoint credentials --sites {args.file} --update'"
        )
    return job, Hosting(job.settings, endpoint, job.site, folder, max(args.wait, WAIT_SECONDS))


async def _follow(
    args: argparse.Namespace, names: Sequence[str], children: Sequence[Child]
) -> None:
    await race(show_ranking(args, names), *(child.supervise() for child in children))
