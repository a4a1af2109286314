"""A whole site on the virtual network. The same seed gives the same run, to the byte."""

from __future__ import annotations

import asyncio
import functools
import time
from collections.abc import Callable

from nosepoint.agents.agent import Agent
from nosepoint.agents.settings import Settings
from nosepoint.agents.zone_spec import agent_specs
from nosepoint.broker.service import Service
from nosepoint.dashboard.service import DashboardService
from nosepoint.grid.model import Feeder
from nosepoint.grid.profile import Profile
from nosepoint.grid.zones import Zones
from nosepoint.simulator.checker import Checker
from nosepoint.simulator.network import VirtualNetwork

_TURN_SECONDS = 0.02


def populate(
    network: VirtualNetwork,
    feeder: Feeder,
    settings: Settings,
    *others: Service,
    profile: Profile | None = None,
    calendar: Callable[[], float] | None = None,
    zones: Zones | None = None,
) -> None:
    """Start the checker, the dashboard service, every agent and then ``others``, in order."""
    network.add(lambda boot: Checker(feeder, settings, profile, zones))
    network.add(lambda boot: DashboardService(boot, settings.timing, calendar))
    members = zones.members if zones else None
    for bus, spec in agent_specs(feeder, members, settings.meters, profile).items():
        network.add(functools.partial(Agent, spec, settings), bus)
    for service in others:
        network.add(functools.partial(_same, service))


async def play(network: VirtualNetwork, done: Callable[[], bool], *, real_time: bool) -> None:
    """Run until ``done()``, and let the loop turn meanwhile.

    The pauses for ``real_time`` change neither the events' order nor their virtual times.
    """
    while not done():
        began, virtual_began = time.monotonic(), network.now
        over = functools.partial(_turn_is_over, network, done, began, virtual_began, real_time)
        network.run(over)
        ahead = (network.now - virtual_began) - (time.monotonic() - began)
        await asyncio.sleep(max(ahead, 0.0) if real_time else 0.0)


def _turn_is_over(
    network: VirtualNetwork, done: Callable[[], bool], began: float, virtual: float, real_time: bool
) -> bool:
    ahead = real_time and network.now - virtual > _TURN_SECONDS
    return ahead or done() or time.monotonic() - began > _TURN_SECONDS


def _same(service: Service, boot: str) -> Service:
    return service
