"""Plays one plan: the rule is checked after everything an agent does, then recovery is required."""

from __future__ import annotations

import functools
import random
from collections.abc import Callable, Iterable
from typing import NamedTuple

from nosepoint.agents.agent import Agent
from nosepoint.agents.settings import Settings
from nosepoint.agents.zone_spec import AgentSpec, agent_specs
from nosepoint.broker.messages.control import AnyCommand, Command, Fault, Ramp
from nosepoint.broker.messages.estimate import Estimate
from nosepoint.broker.messages.zone import sections
from nosepoint.broker.service import Service
from nosepoint.broker.topics import Address
from nosepoint.simulator.network import VirtualNetwork
from nosepoint.simulator.plant import Plant
from nosepoint.simulator.scenario import Scenario
from nosepoint.simulator.stress.invariant import SafetyInvariant
from nosepoint.simulator.stress.plan import FaultPlan, draw, in_zones

RECOVERY_SECONDS = 15.0
AgentFactory = Callable[[AgentSpec, Settings, str], Agent]


class TrialResult(NamedTuple):
    """``recovery_seconds`` runs from the last fault until every agent is exact at one step."""

    seed: int
    violation: str | None
    checks: int
    recovery_seconds: float


def run_seed(seed: int, agent: AgentFactory = Agent) -> TrialResult:
    """With an agent at every bus, and then again if the seed draws zones."""
    plan = draw(seed)
    alone = StressTrial(plan, agent).play()
    if alone.violation or (zoned := in_zones(plan)) is None:
        return alone
    _, violation, checks, seconds = StressTrial(zoned, agent).play()
    violation = violation and f"in zones, {violation}"
    return TrialResult(seed, violation, alone.checks + checks, max(alone.recovery_seconds, seconds))


class StressTrial:
    def __init__(self, plan: FaultPlan, agent: AgentFactory = Agent) -> None:
        self._plan = plan
        self._dice = random.Random(plan.seed)
        self._invariant = SafetyInvariant(plan.feeder, plan.settings)
        self._violation: str | None = None
        self._checks = 0
        self._inspected: dict[str, tuple[Agent, int]] = {}
        self._exact: dict[str, tuple[str | None, int | None]] = {}
        self._calm_after: tuple[str, int] | None = None
        self._recovered = False
        self.network = VirtualNetwork(plan.seed, wire=plan.seed % 10 == 0)
        self.network.after_poll = self._inspect
        # The plant does not wait for a verdict, as a real feeder would not.
        scenario = Scenario(period=plan.period, wait=False)
        timing, meters = plan.settings.timing, plan.settings.meters
        self.plant = Plant(
            plan.feeder, scenario, timing, "run", seed=plan.seed, meters=meters, zones=plan.zones
        )
        self.network.add(lambda boot: self.plant)
        members = plan.zones.members if plan.zones else None
        for bus, spec in agent_specs(plan.feeder, members, meters).items():
            self.network.add(functools.partial(agent, spec, plan.settings), bus)

    def play(self) -> TrialResult:
        network, storm = self.network, self._plan.storm_seconds
        for at, what in self._plan.injections:
            network.run(lambda: self._violation, at - network.now)
            if what == "garbage":
                self._litter()
            elif isinstance(what, str):
                network.outage = what == "outage"
            else:
                self._command(what)
        network.run(lambda: self._violation, storm - network.now)
        self._calm()
        network.run(lambda: self._violation or self._recovered, RECOVERY_SECONDS)
        if not (self._violation or self._recovered):
            self._violation = f"not all agents were exact {RECOVERY_SECONDS:g} s after the faults"
        return TrialResult(self._plan.seed, self._violation, self._checks, network.now - storm)

    def _calm(self) -> None:
        self.network.outage = False
        self._command(Fault(kind="clear"))
        self._command(Ramp(to=1.1, steps=1))
        assert self.plant.state is not None
        self._calm_after = self.plant.state.run, self.plant.state.step

    def _command(self, command: AnyCommand) -> None:
        self.network.publish(Address("control"), Command(command))

    def _inspect(self, service: Service) -> None:
        if service is self.plant and self.plant.state:
            self._invariant.note(self.plant.state, self.plant.readings)
        if not isinstance(service, Agent) or self._violation:
            return
        if self._inspected.get(service.bus) == (service, service.revision):
            return
        self._inspected[service.bus] = service, service.revision
        estimate = service.estimate(self.network.clock(service.bus))
        self._checks += 1
        for section in sections(estimate):
            if fault := self._invariant.violation(section):
                where = f"at {self.network.now:.4f} s, step {section.step}"
                self._violation = f"{where}, the agent of bus {service.bus}: {fault}"
        if all(map(self._has_recovered, sections(estimate))):
            self._exact[service.bus] = estimate.run, estimate.step
            self._recovered = _all_at_one_step(self._exact, self.network.agents)

    def _has_recovered(self, estimate: Estimate) -> bool:
        if self._calm_after is None or estimate.step is None:
            return False
        margin = estimate.margin
        exact = estimate.status == "ok" and margin is not None and margin.status == "ok"
        # The feeder may have been switched into a shape that leaves nothing to agree on.
        explained = estimate.status in ("cut_off", "collapsed") or (
            estimate.status == "degraded"
            and all(cause.reason == "nonpositive_term" for cause in estimate.causes)
        )
        explained = explained or self._invariant.is_rightly_in_doubt(estimate)
        run, step = self._calm_after
        current = estimate.run == self.plant.run and (estimate.run != run or estimate.step > step)
        found = exact and margin is not None and margin.outcome != "failed"
        return current and bool(explained or (found and margin and margin.step == estimate.step))

    def _litter(self) -> None:
        """Send one bad message to an agent."""
        dice = self._dice
        victim, other = (dice.choice(self._plan.feeder.buses).id for _ in range(2))
        message = '{"origin":"x","sequence":1,"down":{"vsi":7}}'
        address, payload = dice.choice(
            (
                (Address("reading", victim), dice.randbytes(40)),
                (Address("reading", victim), b'{"run":"r","step":1,"v":NaN,"p":0,"q":0,"l":0}'),
                (Address("neighbour", other, victim), b'{"version":9,"origin":"x","sequence":1}'),
                (Address("neighbour", other, victim), b" " * 300_000),
                (Address("neighbour", "stranger", victim), message.encode()),
                (Address("control"), b'{"command":"ramp","to":"far"}'),
            )
        )
        self.network.publish(address, payload)
        if zones := self._plan.zones:
            short = b'{"run":"r","step":1,"buses":["a","b"],"v":[1]}'
            self.network.publish(Address("zone_reading", zones.owner[victim]), short)


def _all_at_one_step(exact: dict[str, tuple[str | None, int | None]], buses: Iterable[str]) -> bool:
    return all(bus in exact for bus in buses) and len(set(exact.values())) == 1
