"""Notices that a broker, or the way to it, has gone silent.

All connections of a loop to one broker share a watchdog. Traffic on any of them shows that the
broker is there, so thousands need few pings. Silence is counted in ticks and not read off a clock:
a process that was busy or paused reads its sockets before it blames the broker.
"""

from __future__ import annotations

import asyncio
import time
from dataclasses import dataclass
from typing import Protocol

from nosepoint.broker.endpoint import Endpoint, is_loopback
from nosepoint.broker.login import KEEPALIVE_SECONDS

TICK_SECONDS = 0.5
PING_SECONDS = KEEPALIVE_SECONDS * 2 / 3
_QUIET_TICKS = 2
_PINGS_PER_TICK = 16
# A link across a network may be dead for good, and is soon replaced. On loopback, or under the
# load of many connections, the broker is more likely just slow.
_FEWEST_TICKS, _MOST_TICKS = 6, 16
_CONNECTIONS_PER_TICK = 50
_SUSPECT_TICKS = 8


class WatchedConnection(Protocol):
    heard: bool

    def ping(self) -> object: ...

    def abort(self) -> None: ...


@dataclass(slots=True)
class _Liveness:
    pinged_at: float
    quiet: int = 0
    unanswered: int = 0


class Watchdog:
    """Pings links that are quiet, and aborts those that stay so. A link sets its own ``heard``."""

    def __init__(self, local: bool) -> None:
        self.links: dict[WatchedConnection, _Liveness] = {}
        self._fewest = _MOST_TICKS if local else _FEWEST_TICKS
        self._silent = 0

    @property
    def suspects(self) -> bool:
        """The broker has been silent for too long to call it well, if not to give it up."""
        return self._silent >= _SUSPECT_TICKS

    def add(self, link: WatchedConnection, now: float) -> None:
        self.links[link], self._silent = _Liveness(now), 0

    def tick(self, now: float) -> None:
        timeout = min(max(self._fewest, len(self.links) // _CONNECTIONS_PER_TICK), _MOST_TICKS)
        spare, dead = _PINGS_PER_TICK, []
        self._silent += 1
        for link, liveness in self.links.items():
            if link.heard:
                link.heard, liveness.quiet, liveness.unanswered, self._silent = False, 0, 0, 1
            liveness.quiet += 1
            if liveness.unanswered:
                liveness.unanswered += 1
                if liveness.unanswered > 2 * timeout:
                    dead.append(link)
            elif (
                spare > 0 and liveness.quiet >= _QUIET_TICKS
            ) or now - liveness.pinged_at > PING_SECONDS:
                spare, liveness.unanswered, liveness.pinged_at = spare - 1, 1, now
                link.ping()
        for link in list(self.links) if self._silent >= timeout else dead:
            link.abort()


_watchdogs: dict[tuple[asyncio.AbstractEventLoop, str], tuple[Watchdog, asyncio.TimerHandle]] = {}


def watch(link: WatchedConnection, endpoint: Endpoint, loop: asyncio.AbstractEventLoop) -> None:
    key = (loop, endpoint.url)

    def tick() -> None:
        _watchdogs[key] = (watchdog, loop.call_later(TICK_SECONDS, tick))
        watchdog.tick(time.monotonic())

    if key not in _watchdogs:
        watchdog = Watchdog(is_loopback(endpoint.host))
        tick()
    _watchdogs[key][0].add(link, time.monotonic())


def unwatch(link: WatchedConnection, endpoint: Endpoint, loop: asyncio.AbstractEventLoop) -> None:
    watchdog, timer = _watchdogs[loop, endpoint.url]
    del watchdog.links[link]
    if not watchdog.links:
        timer.cancel()
        del _watchdogs[loop, endpoint.url]


def broker_is_silent() -> bool:
    """Whether any loop of this process is waiting on a broker that has stopped answering."""
    return any(watchdog.suspects for watchdog, _ in list(_watchdogs.values()))
