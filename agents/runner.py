"""Hosts agents in a process, each on its own connection, and applies the site's faults to them."""

from __future__ import annotations

import asyncio
import math
import random
import secrets
import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from pydantic import BaseModel

from nosepoint.agents.agent import Agent
from nosepoint.agents.settings import Settings
from nosepoint.agents.zone_spec import AgentSpec
from nosepoint.broker.conditions import delays, kills, struck
from nosepoint.broker.endpoint import HOST_USER, Endpoint, bus_user, password_path
from nosepoint.broker.log import log
from nosepoint.broker.loop import allow_connections, race
from nosepoint.broker.messages.control import Faults
from nosepoint.broker.runner import Runner
from nosepoint.broker.service import Outgoing, Service
from nosepoint.broker.stream import ADMITTED, StreamTracker
from nosepoint.broker.tap import Tap
from nosepoint.broker.topics import Address
from nosepoint.grid.errors import NosepointError

NO_FAULTS = Faults(run="none")
# More than a broker's listen queue holds would wait a second for TCP to try again.
_CONNECTING_AT_ONCE = 32
_MOST_DELAYED = 1000


@dataclass(frozen=True, slots=True)
class Hosting:
    """What all agents of a process share. With ``credentials``, each logs in as its own bus."""

    settings: Settings
    endpoint: Endpoint
    site: str
    credentials: Path | None = None
    wait: float = 0.0
    obey_faults: bool = True


class AgentHost:
    """``run`` keeps the agents going until cancelled, and raises if they cannot connect at first.

    ``on_link`` hears whether every living agent is connected.
    """

    def __init__(
        self,
        specs: Sequence[AgentSpec],
        hosting: Hosting,
        on_link: Callable[[bool], None] = lambda online: None,
        build: Callable[[AgentSpec, Settings, str], Service] = Agent,
    ) -> None:
        self.hosting = hosting
        self._settings = replace(hosting.settings, crowded=len(specs) > 1)
        self.runners: dict[str, _AgentRunner] = {}
        self.faults = NO_FAULTS
        self.dice = random.Random()
        self.online = False
        self._on_link, self._build = on_link, build
        self._specs = {spec.id: spec for spec in specs}
        self._logins = {
            bus: hosting.endpoint.login(bus_user(bus), hosting.credentials) for bus in self._specs
        }
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._offline: set[str | None] = set()
        self._gate = asyncio.Semaphore(_CONNECTING_AT_ONCE)
        self._faults_heard = StreamTracker(window=2**53)
        self._answered = self._began = False

    async def run(self) -> None:
        allow_connections(len(self._specs) + 1)
        self._failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        try:
            listeners = self._listeners()
            for bus in self._specs:
                self._start(bus)
            await race(self._failure, *listeners)
        finally:
            tasks = list(self._tasks.values())
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    def _listeners(self) -> list[Awaitable[None]]:
        """Faults come on a connection of their own, as an agent may hear only its own topics."""
        hosting, folder = self.hosting, self.hosting.credentials
        if not hosting.obey_faults or (folder and not password_path(folder, HOST_USER).exists()):
            return []
        self._offline.add(None)
        listener = Runner(
            Tap([Address("faults")], self._hear_faults),
            hosting.endpoint.login(HOST_USER, folder),
            hosting.site,
            wait=hosting.wait,
            on_link=lambda online: self._link(None, online),
        )
        return [listener.run(), self._expire_faults(listener)]

    def _start(self, bus: str) -> None:
        hosting = self.hosting
        agent = self._build(self._specs[bus], self._settings, secrets.token_hex(6))
        runner = self.runners[bus] = _AgentRunner(self, agent, self._logins[bus], self._gate)
        runner.wait = None if self._began else hosting.wait
        runner.on_link = lambda online: self._link(bus, online)
        runner.set_rate(self.faults.skew.get(bus, 1.0))
        if not self._began:
            self._offline.add(bus)
        self._tasks[bus] = asyncio.create_task(self._keep(bus, runner))

    def _stop(self, bus: str) -> None:
        if runner := self.runners.pop(bus, None):
            runner.crash()
            self._tasks.pop(bus).cancel()
            self._link(bus, True)

    async def _keep(self, bus: str, runner: Runner) -> None:
        try:
            await runner.run()
        except NosepointError as error:
            if not self._failure.done():
                self._failure.set_exception(error)
        except Exception as error:
            # Its neighbours know how to carry on from a restart; the other agents need not suffer.
            log.error("the agent of bus %s failed, and restarts: %r", bus, error, exc_info=True)
            await asyncio.sleep(self.hosting.settings.timing.heartbeat)
            self._start(bus)

    def _link(self, bus: str | None, online: bool) -> None:
        if online and not self._answered:
            # The broker is there. If it is slow to admit thousands, that is no reason to give up.
            self._answered = True
            for runner in self.runners.values():
                runner.wait = math.inf
        if online:
            self._offline.discard(bus)
        else:
            self._offline.add(bus)
        if self.online != (not self._offline):
            self.online, self._began = not self._offline, True
            self._on_link(self.online)

    def _hear_faults(self, address: Address, faults: BaseModel) -> None:
        assert isinstance(faults, Faults)
        quiet = self.hosting.settings.timing.silence
        admission = self._faults_heard.admit(faults.run, faults.sequence, time.monotonic(), quiet)
        if admission in ADMITTED:
            self._impose(faults)

    async def _expire_faults(self, listener: Runner) -> None:
        """A fault lasts only while a plant asks for it, so no agent is left dead for ever."""
        timing, quiet_beats = self.hosting.settings.timing, 0
        while True:
            heard_at = self._faults_heard.heard_at
            await asyncio.sleep(timing.heartbeat)
            quiet = listener.online and heard_at == self._faults_heard.heard_at
            quiet_beats = quiet_beats + 1 if quiet else 0
            if quiet_beats == round(timing.stall / timing.heartbeat):
                self._impose(NO_FAULTS.model_copy(update={"crashes": self.faults.crashes}))

    def _impose(self, faults: Faults) -> None:
        before, self.faults = self.faults, faults
        for bus in filter(self._specs.__contains__, struck(before, faults)):
            if kills(before, faults, bus):
                self._stop(bus)
            if bus in self.runners:
                self.runners[bus].set_rate(faults.skew.get(bus, 1.0))
            elif bus not in faults.dead:
                self._start(bus)


class _AgentRunner(Runner):
    """A runner whose clock can be skewed, and whose messages can be lost, held or repeated."""

    def __init__(
        self, host: AgentHost, agent: Service, login: Endpoint, gate: asyncio.Semaphore
    ) -> None:
        super().__init__(agent, login, host.hosting.site, gate=gate)
        self._host = host
        self._rate, self._offset = 1.0, 0.0
        self._delayed = 0

    def set_rate(self, rate: float) -> None:
        if rate != self._rate:
            self._offset, self._rate = self.clock() - time.monotonic() * rate, rate
            self.wake()

    def clock(self) -> float:
        return time.monotonic() * self._rate + self._offset

    def seconds_until(self, moment: float) -> float:
        return (moment - self.clock()) / self._rate

    def send(self, outgoing: Outgoing) -> None:
        for delay in delays(self._host.faults, outgoing.address, self._host.dice):
            if not delay:
                super().send(outgoing)
            elif self._delayed < _MOST_DELAYED:
                self._delayed += 1
                asyncio.get_running_loop().call_later(delay, self._send_late, outgoing)

    def _send_late(self, outgoing: Outgoing) -> None:
        self._delayed -= 1
        super().send(outgoing)
