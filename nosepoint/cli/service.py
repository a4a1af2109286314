"""The life of a service: its log, its health file and its end."""

from __future__ import annotations

import argparse
import asyncio
from collections.abc import Awaitable, Callable
from pathlib import Path

from nosepoint.broker.log import link_logger, log_to_stderr
from nosepoint.broker.loop import race, run_async, tune_garbage_collector
from nosepoint.broker.runner import Runner
from nosepoint.broker.watchdog import broker_is_silent
from nosepoint.grid.errors import InputError

HEALTH_SECONDS = 1.0


async def serve(args: argparse.Namespace, runner: Runner, *others: Awaitable[object]) -> None:
    """Run a service beside ``others`` until one of them ends, and keep its health file."""
    log_to_stderr()
    runner.wait = args.wait
    runner.on_link = runner.on_link or link_logger(runner.endpoint)
    tune_garbage_collector()
    await race(runner.run(), report_health(args.health_file, lambda: runner.online), *others)


def run_service(main: Awaitable[object]) -> int:
    """Being stopped is how a service is meant to end."""

    async def wrapper() -> None:
        await main

    try:
        run_async(wrapper())
    except KeyboardInterrupt:
        return 0
    return 0


async def report_health(path: Path | None, healthy: Callable[[], bool]) -> None:
    """Keep the file fresh while all is well. A process that hangs lets it grow old."""
    if path and path.exists() and (not path.is_file() or path.stat().st_size):
        raise InputError(f"{path}: not an empty file, so it cannot be the health file")
    try:
        while True:
            well = healthy() and not broker_is_silent()
            if path and well:
                path.touch()
            elif path:
                path.unlink(missing_ok=True)
            await asyncio.sleep(HEALTH_SECONDS if well else HEALTH_SECONDS / 10)
    finally:
        if path:
            path.unlink(missing_ok=True)
