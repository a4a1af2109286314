"""The event loop of a process, tuned for many small messages."""

from __future__ import annotations

import asyncio
import contextlib
import gc
import signal
import sys
import threading
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any, TypeVar

from nosepoint.grid.errors import NosepointError

_Result = TypeVar("_Result")

_SELECT_CONNECTIONS = 500  # Windows's select watches 512 sockets
_MOST_FILES, _SPARE_FILES = 2**20, 64


def new_loop() -> asyncio.AbstractEventLoop:
    """uvloop where it is installed. Windows's default loop cannot watch a socket, as paho needs."""
    try:
        import uvloop
    except ImportError:
        return asyncio.SelectorEventLoop()
    return uvloop.new_event_loop()


def run_async(
    main: Coroutine[Any, Any, _Result],
    make_loop: Callable[[], asyncio.AbstractEventLoop] = new_loop,
) -> _Result:
    """Like ``asyncio.run``. Ctrl-C and SIGTERM cancel ``main`` and raise ``KeyboardInterrupt``."""
    with asyncio.Runner(loop_factory=make_loop) as runner:
        loop = runner.get_loop()
        task = loop.create_task(main)
        if sys.platform != "win32" and threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                loop.add_signal_handler(number, lambda: task.cancelling() or task.cancel())
        try:
            return loop.run_until_complete(task)
        except asyncio.CancelledError:
            raise KeyboardInterrupt from None


async def race(*jobs: Awaitable[object]) -> None:
    """Run jobs until the first ends, stop the others, and raise what went wrong, if anything."""
    tasks = [asyncio.ensure_future(job) for job in jobs]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        outcomes = await asyncio.gather(*tasks, return_exceptions=True)
    for outcome in outcomes:
        if isinstance(outcome, Exception):
            raise outcome


async def in_thread(main: Coroutine[Any, Any, object]) -> None:
    """Run ``main`` on a loop in another thread, so that its computing holds up nobody here."""
    loop = new_loop()
    task = loop.create_task(main)
    here = asyncio.get_running_loop()
    ended = asyncio.Event()

    def work() -> None:
        with asyncio.Runner(loop_factory=lambda: loop):
            loop.run_until_complete(asyncio.wait((task,)))
        with contextlib.suppress(RuntimeError):  # nobody is waiting any more
            here.call_soon_threadsafe(ended.set)

    threading.Thread(target=work, daemon=True).start()
    try:
        await ended.wait()
    except asyncio.CancelledError:
        with contextlib.suppress(RuntimeError, TimeoutError):
            loop.call_soon_threadsafe(task.cancel)
            await asyncio.wait_for(ended.wait(), 2.0)
        raise
    task.result()


def tune_garbage_collector() -> None:
    """Call once set up: the collector then skips what exists, and visits the rest less often."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000, 20, 20)


def connection_room() -> int:
    """Raise the limit on open files as far as allowed. Returns how many clients a process holds."""
    if sys.platform == "win32":
        return _SELECT_CONNECTIONS
    import resource

    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    granted, ceiling = (
        _MOST_FILES if limit == resource.RLIM_INFINITY else min(limit, _MOST_FILES)
        for limit in limits
    )
    wanted = ceiling
    while granted < ceiling:  # macOS refuses its own hard limit, and does not say what it allows
        try:
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, limits[1]))
            granted = wanted
        except (ValueError, OSError):
            ceiling = wanted - 1
        wanted = (granted + ceiling + 1) // 2
    return granted - _SPARE_FILES


def allow_connections(count: int) -> None:
    """Make room for ``count`` connections in this process, or say that they will not fit."""
    room = connection_room()
    if count <= max(room, 0):
        return
    if sys.platform == "win32":
        raise NosepointError(f"Windows allows {room} connections to a process, not {count:,}")
    raise NosepointError(
        f"{count:,} connections need {count + _SPARE_FILES:,} open files, "
        f"but the limit is {room + _SPARE_FILES:,}; raise it with 'ulimit -n'"
    )
