"""The flags and the wiring of the views: terminal, web page and recorder."""

from __future__ import annotations

import argparse
import asyncio
import os
import sys
import time
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from nosepoint.cli import values
from nosepoint.dashboard.web.access import TOKEN_VARIABLE, Access

if TYPE_CHECKING:
    from starlette.types import ASGIApp

    from nosepoint.dashboard.recording.player import Player
    from nosepoint.dashboard.viewer import Viewer

Output = Literal["terminal", "json", "none"]


def add_view_arguments(parser: argparse.ArgumentParser, web: int | None = None) -> None:
    """``web`` is a port to serve on unless told otherwise; if it is busy, any other will do."""
    add_web_arguments(parser, web).add_argument(
        "--record", type=Path, metavar="FILE", help="write a new recording, for 'nosepoint replay'"
    )


def add_page_arguments(
    parser: argparse.ArgumentParser, web: int | None = None
) -> argparse._ArgumentGroup:
    """For a page with no controls."""
    group = parser.add_argument_group("views")
    parser.set_defaults(usual_web=web)
    group.add_argument(
        "--web",
        type=values.whole(0, 65535),
        metavar="PORT",
        help="serve the web page; 0 picks a free port" + (f" (default: {web})" if web else ""),
    )
    if web is not None:
        group.add_argument(
            "--no-web", dest="usual_web", action="store_const", const=None, help="serve no page"
        )
    group.add_argument(
        "--web-host", default="127.0.0.1", metavar="ADDRESS", help="serve it there, not on loopback"
    )
    group.add_argument(
        "--web-name",
        action="append",
        default=[],
        metavar="NAME",
        help="a host name that the page may be reached by; repeat it for more",
    )
    return group


def add_web_arguments(
    parser: argparse.ArgumentParser, web: int | None = None
) -> argparse._ArgumentGroup:
    group = add_page_arguments(parser, web)
    group.add_argument(
        "--token-file",
        type=Path,
        metavar="FILE",
        help=f"holds the token that the page's controls ask for (default: ${TOKEN_VARIABLE})",
    )
    group.add_argument(
        "--published-on-loopback",
        action="store_true",
        help="in a container whose port only the host's loopback reaches: ask for no token",
    )
    group.add_argument("--read-only", action="store_true", help="remove the page's controls")
    return group


def has_web(args: argparse.Namespace) -> bool:
    return args.web is not None or args.usual_web is not None


def viewer_role(args: argparse.Namespace) -> str:
    """Only a page with controls needs the right to steer."""
    return "operator" if has_web(args) and not args.read_only else "viewer"


@asynccontextmanager
async def open_views(
    args: argparse.Namespace,
    site: str,
    output: Output,
    *,
    clock: Callable[[], float] = time.monotonic,
    starting: bool = True,
    directions: Sequence[str] = (),
) -> AsyncIterator[Viewer]:
    """Start the views that the flags ask for. The caller hosts the viewer that feeds them.

    ``starting`` says that the caller is about to start the site, so silence is expected at first.
    ``directions`` are printed once nothing here can fail, and before a live screen takes over.
    """
    from nosepoint.dashboard.recording.recorder import recording
    from nosepoint.dashboard.viewer import Viewer

    viewer = Viewer(clock)
    async with AsyncExitStack() as stack:
        if args.record is not None:
            stack.enter_context(recording(args.record, site, viewer))
        address = await stack.enter_async_context(web_view(args, viewer, site))
        for line in directions:
            print(line, file=sys.stderr, flush=True)
        await stack.enter_async_context(
            terminal_view(viewer, site, output, lambda: address, starting=starting)
        )
        yield viewer


@asynccontextmanager
async def web_view(
    args: argparse.Namespace, viewer: Viewer, site: str, player: Player | None = None
) -> AsyncIterator[str]:
    """Gives the page's address, which is empty if none is served."""
    if not has_web(args):
        yield ""
        return
    from nosepoint.dashboard.web.app import build_app

    async with served(args, build_app(viewer, site, _access_from(args), player)) as address:
        yield address


@asynccontextmanager
async def served(args: argparse.Namespace, app: ASGIApp) -> AsyncIterator[str]:
    from nosepoint.dashboard.web.server import address_of, listen, serving

    chosen = args.web is not None
    with listen(args.web_host, args.web if chosen else args.usual_web, or_any=not chosen) as port:
        async with serving(app, port):
            print(f"dashboard: {address_of(port)}", file=sys.stderr, flush=True)
            yield address_of(port)


@asynccontextmanager
async def terminal_view(
    viewer: Viewer, site: str, output: Output, footer: Callable[[], str], *, starting: bool = True
) -> AsyncIterator[None]:
    if output == "none":
        yield
    elif is_live(output):
        from nosepoint.dashboard.terminal.screen import live_screen

        with live_screen(viewer, site, footer):
            yield
    else:
        from nosepoint.dashboard.terminal.lines import LinePrinter, json_line, plain_line

        form = (lambda record, _: json_line(record)) if output == "json" else plain_line
        printer = LinePrinter(viewer, form)
        outages = asyncio.create_task(printer.report_outages(starting=starting))
        try:
            yield
        finally:
            outages.cancel()


def is_live(output: Output) -> bool:
    encoding = (sys.stdout.encoding or "utf-8").lower()  # the live screen's stand-in has none
    capable = os.environ.get("TERM") != "dumb" and encoding.startswith("utf")
    return output == "terminal" and sys.stdout.isatty() and capable


def _access_from(args: argparse.Namespace) -> Access:
    token = os.environ.get(TOKEN_VARIABLE) or None
    if args.token_file is not None:
        with args.token_file.open(encoding="utf-8-sig", errors="replace") as file:
            token = file.read(4096).strip()
    names = tuple(args.web_name)
    return Access(args.web_host, names, token, args.read_only, args.published_on_loopback)
