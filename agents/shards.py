"""Spreads a feeder's agents over processes, which the broker alone joins."""

from __future__ import annotations

import contextlib
import functools
import math
import os
import sys
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from nosepoint.agents.runner import AgentHost, Hosting
from nosepoint.agents.spec import BusSpec, specs
from nosepoint.agents.zone_spec import AgentSpec, ZoneSpec, agent_specs
from nosepoint.broker.access import Territory
from nosepoint.broker.child import Child, Report
from nosepoint.broker.log import log
from nosepoint.broker.loop import connection_room, run_async, tune_garbage_collector
from nosepoint.grid.errors import InputError

if TYPE_CHECKING:
    from nosepoint.grid.model import Feeder
    from nosepoint.grid.profile import Profile
    from nosepoint.grid.zones import Zones

_AGENTS_WORTH_A_PROCESS, _BUSES_WORTH_A_PROCESS = 250, 5000
_MOST_IN_A_PROCESS = 5000
# Where the system allows fewer than this, naming its limit beats starting a swarm of processes.
_LEAST_ROOM = 100
_SPARE_CONNECTIONS = 20


def hosted_specs(
    feeder: Feeder,
    zones: Zones | None,
    meters: Collection[str] | None = None,
    profile: Profile | None = None,
) -> Sequence[AgentSpec]:
    """Every agent of a site, depth first."""
    if zones is None:
        return depth_first(specs(feeder, meters, profile))
    return list(agent_specs(feeder, zones.members, meters, profile).values())


def territories(agents: Sequence[AgentSpec]) -> list[str | Territory]:
    """What each agent's access rules follow from."""
    return [
        Territory([bus.id for bus in own.buses], own.boundary)
        if isinstance(own, ZoneSpec)
        else own.id
        for own in agents
    ]


def bus_count(agents: Sequence[AgentSpec]) -> int:
    return sum(len(own.buses) if isinstance(own, ZoneSpec) else 1 for own in agents)


def require_enough(name: str, agents: Sequence[AgentSpec], shards: int) -> None:
    if shards > len(agents):
        noun = "zones" if isinstance(agents[0], ZoneSpec) else "buses"
        raise InputError(f"{name} has {len(agents):,} {noun}: too few for {shards:,} shards")


def depth_first(specs: Mapping[str, BusSpec]) -> list[BusSpec]:
    """An order in which every subtree is one unbroken stretch."""
    order: list[BusSpec] = []
    stack = [spec for spec in specs.values() if spec.parent is None]
    while stack:
        spec = stack.pop()
        order.append(spec)
        stack += [specs[bus] for bus in reversed((*spec.children, *spec.peers))]
    return order


def split(order: Sequence[AgentSpec], parts: int) -> list[Sequence[AgentSpec]]:
    """Stretches that differ in length by one at most. With too few buses, some are empty."""
    size = len(order)
    return [order[size * part // parts : size * (part + 1) // parts] for part in range(parts)]


def worker_count(agents: int, asked: int | None, buses: int = 0) -> int:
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
    worth = max(agents // _AGENTS_WORTH_A_PROCESS, buses // _BUSES_WORTH_A_PROCESS)
    useful = min(cores - 1, agents, worth)
    return max(1, needed, useful, math.ceil(agents / _MOST_IN_A_PROCESS))


@contextlib.contextmanager
def workers(order: Sequence[AgentSpec], count: int, hosting: Hosting) -> Iterator[list[Child]]:
    """Start processes for these agents. Each reports whether all of its agents are connected."""
    shares = split(order, min(count, len(order)))
    children = [Child("agents", functools.partial(_work, share, hosting)) for share in shares]
    with contextlib.ExitStack() as stack:
        for child in children:
            stack.callback(child.stop)
            child.start()
        yield children


def tuned_host(
    specs: Sequence[AgentSpec], hosting: Hosting, on_link: Callable[[bool], None]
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


def _work(specs: Sequence[AgentSpec], hosting: Hosting, report: Report) -> None:
    run_async(tuned_host(specs, hosting, report).run())
