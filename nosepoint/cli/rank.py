"""``nosepoint rank``: one view of all the sites on a broker."""

from __future__ import annotations

import argparse
import asyncio
import json
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import AsyncExitStack

from nosepoint.broker.discovery import local_runs
from nosepoint.broker.endpoint import OVERVIEW_USER, Endpoint, password_path
from nosepoint.broker.log import log_to_stderr
from nosepoint.broker.loop import race
from nosepoint.broker.runner import Runner
from nosepoint.broker.topics import EVERY_SITE
from nosepoint.cli.connection import add_broker_arguments, endpoint_from
from nosepoint.cli.service import run_service
from nosepoint.cli.views import add_page_arguments, has_web, is_live, served
from nosepoint.dashboard.ranking import LISTEN_SECONDS, Ranked, Ranking, tally
from nosepoint.dashboard.terminal.lines import print_text
from nosepoint.dashboard.terminal.ranking import draw_ranking, plain_ranking
from nosepoint.dashboard.terminal.screen import painted
from nosepoint.dashboard.web.access import Access
from nosepoint.grid.errors import InputError, listing

_FRAME_SECONDS, _PRINT_SECONDS = 0.5, 1.0


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "expected", nargs="*", metavar="SITE", help="list these as stale even if they never speak"
    )
    parser.add_argument("--once", action="store_true", help="print one ranking, and exit")
    add_ranking_arguments(parser)


def add_ranking_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print each new ranking as a JSON line")
    add_page_arguments(parser)
    add_broker_arguments(parser, site=False)


def main(args: argparse.Namespace) -> int:
    if args.once and has_web(args):
        raise InputError("--once takes no --web")
    if not args.broker:
        urls = sorted({run.url for run in local_runs()})
        if len(urls) > 1:
            raise InputError(f"several brokers are in use; choose a --broker: {listing(urls)}")
        args.broker = urls[0] if urls else None
    log_to_stderr()
    return run_service(show_ranking(args, args.expected, once=args.once))


def overview_login(args: argparse.Namespace) -> Endpoint:
    """The credentials of a single site have no user for this view; its viewer sees that site."""
    shared = args.credentials and password_path(args.credentials, OVERVIEW_USER).exists()
    return endpoint_from(args, OVERVIEW_USER if shared else "viewer")


async def show_ranking(
    args: argparse.Namespace, expected: Sequence[str], *, once: bool = False
) -> None:
    ranking, address = Ranking(expected), ""
    runner = Runner(
        ranking, overview_login(args), EVERY_SITE, wait=args.wait, on_link=ranking.linked
    )
    form = _json_line if args.json else plain_ranking
    async with AsyncExitStack() as stack:
        if has_web(args):
            from nosepoint.dashboard.web.ranking import build_ranking_app

            access = Access(args.web_host, tuple(args.web_name), read_only=True)
            address = await stack.enter_async_context(
                served(args, build_ranking_app(ranking, access))
            )
        jobs: list[Awaitable[None]] = [runner.run()]
        if once:
            jobs.append(_print_once(ranking, form))
        elif not args.json and is_live("terminal"):
            screen = painted(
                lambda size: draw_ranking(ranking.rows(), address, size), _FRAME_SECONDS
            )
            stack.enter_context(screen)
            stack.callback(ranking.linked, False)  # the last picture stays on the screen
        else:
            jobs.append(_print_changes(ranking, form))
        await race(*jobs)


async def _print_once(ranking: Ranking, form: Callable[[Sequence[Ranked]], str]) -> None:
    while not ranking.online:
        await asyncio.sleep(0.05)
    await asyncio.sleep(LISTEN_SECONDS)
    while not ranking.settled:
        await asyncio.sleep(0.05)
    print_text(form(ranking.rows()))


async def _print_changes(ranking: Ranking, form: Callable[[Sequence[Ranked]], str]) -> None:
    shown = None
    while True:
        await asyncio.sleep(_PRINT_SECONDS)
        rows = ranking.rows()
        if (said := [row.as_json() for row in rows]) != shown:
            shown = said
            print_text(form(rows))


def _json_line(rows: Sequence[Ranked]) -> str:
    sites = [row.as_json() for row in rows]
    return json.dumps({"version": 1, "time": time.time(), "counts": tally(rows), "sites": sites})
