"""``nosepoint watch``: the views of a feeder that is running elsewhere."""

from __future__ import annotations

import argparse
import asyncio

from nosepoint.broker.loop import race
from nosepoint.broker.runner import Runner
from nosepoint.cli.connection import add_broker_arguments, locate
from nosepoint.cli.service import run_service
from nosepoint.cli.values import whole
from nosepoint.cli.views import Output, add_view_arguments, open_views, viewer_role


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON record for each step")
    parser.add_argument(
        "--steps", type=whole(1), metavar="N", help="stop after N results, not at the run's end"
    )
    add_view_arguments(parser)
    add_broker_arguments(parser)


def main(args: argparse.Namespace) -> int:
    return run_service(_watch(args))


async def _watch(args: argparse.Namespace) -> None:
    endpoint, site = await locate(args, viewer_role(args))
    over = asyncio.Event()

    def count(_: object) -> None:
        if viewer.results == args.steps or (args.steps is None and viewer.finished):
            viewer.on_result.clear()  # more may have come in the same read
            over.set()

    output: Output = "json" if args.json else "terminal"
    async with open_views(args, site, output, starting=False) as viewer:
        viewer.on_result.append(count)
        runner = Runner(viewer, endpoint, site, wait=args.wait, on_link=viewer.linked)
        await race(runner.run(), over.wait())
