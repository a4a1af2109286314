"""``nosepoint dashboard``: the service behind the dashboard topic, and the web page."""

from __future__ import annotations

import argparse
import secrets
import time

from nosepoint.broker.runner import Runner
from nosepoint.cli.connection import add_service_arguments, endpoint_from, locate
from nosepoint.cli.service import run_service, serve
from nosepoint.cli.views import add_view_arguments, has_web, open_views, viewer_role
from nosepoint.dashboard.service import DashboardService


def configure(parser: argparse.ArgumentParser) -> None:
    add_view_arguments(parser)
    add_service_arguments(parser)


def main(args: argparse.Namespace) -> int:
    return run_service(_serve(args))


async def _serve(args: argparse.Namespace) -> None:
    endpoint, site = await locate(args, "dashboard")
    runner = Runner(DashboardService(secrets.token_hex(6), calendar=time.time), endpoint, site)
    if not has_web(args) and args.record is None:
        await serve(args, runner)
        return
    # The page has a connection and a user of its own: it knows only what the topics say.
    found = argparse.Namespace(**vars(args) | {"broker": args.broker or endpoint.url})
    login = endpoint_from(found, viewer_role(args))
    async with open_views(args, site, "none") as viewer:
        page = Runner(viewer, login, site, wait=args.wait, on_link=viewer.linked)
        await serve(args, runner, page.run())
