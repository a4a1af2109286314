"""Spreads a feeder's agents over processes, which the broker alone joins."""

from __future__ import annotations

import contextlib
import functools
import math
import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence

from nosepoint.agents.runner import AgentHost, Hosting
from nosepoint.agents.spec import BusSpec
from nosepoint.broker.child import Child, Report
from nosepoint.broker.log import log
from nosepoint.broker.loop import connection_room, run_async, tune_garbage_collector

_AGENTS_WORTH_A_PROCESS = 250
_MOST_IN_A_PROCESS = 5000
# Where the system allows fewer than this, naming its limit beats starting a swarm of processes.
_LEAST_ROOM = 100
_SPARE_CONNECTIONS = 20


def depth_first(specs: Mapping[str, BusSpec]) -> list[BusSpec]:
    """An order in which every subtree is one unbroken stretch."""
    order: list[BusSpec] = []
    stack = [spec for spec in specs.values() if spec.parent is None]
    while stack:
        spec = stack.pop()
        order.append(spec)
        stack += [specs[bus] for bus in reversed((*spec.children, *spec.peers))]
    return order


def split(order: Sequence[BusSpec], parts: int) -> list[Sequence[BusSpec]]:
    """Stretches that differ in length by one at most. With too few buses, some are empty."""
    size = len(order)
    return [order[size * part // parts : size * (part + 1) // parts] for part in range(parts)]


def worker_count(agents: int, asked: int | None) -> int:
    """Never fewer than the system's limit on a process's connections calls for.

    By default one core is left to the broker and the checker, which see every message of a step.
    """
    room = max(_LEAST_ROOM, connection_room() - _SPARE_CONNECTIONS)
    needed = math.ceil(agents / room)
    if asked and asked < needed:
        log.warning("using %d workers, as a process here can connect only %d agents", needed, room)
    if asked:
        return max(asked, needed)
    cores = os.cpu_count() or 1
    if sys.platform == "linux":
        cores = len(os.sched_getaffinity(0))
    useful = min(cores - 1, agents // _AGENTS_WORTH_A_PROCESS)
    return max(1, needed, useful, math.ceil(agents / _MOST_IN_A_PROCESS))


@contextlib.contextmanager
def workers(order: Sequence[BusSpec], count: int, hosting: Hosting) -> Iterator[list[Child]]:
    """Start processes for these agents. Each reports whether all of its agents are connected."""
    shares = split(order, min(count, len(order)))
    children = [Child("agents", functools.partial(_work, share, hosting)) for share in shares]
    with contextlib.ExitStack() as stack:
        for child in children:
            stack.callback(child.stop)
            child.start()
        yield children


def tuned_host(
    specs: Sequence[BusSpec], hosting: Hosting, on_link: Callable[[bool], None]
) -> AgentHost:
    """A host that has a process to itself."""
    first = True

    def link(online: bool) -> None:
        nonlocal first
        if first:
            first = False
            tune_garbage_collector()
        on_link(online)

    return AgentHost(specs, hosting, link)


def _work(specs: Sequence[BusSpec], hosting: Hosting, report: Report) -> None:
    run_async(tuned_host(specs, hosting, report).run())
