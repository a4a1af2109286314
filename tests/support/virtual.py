"""A plant, its agents and a checker on the virtual network, with their insides in reach."""

import functools

from nosepoint.agents.agent import Agent
from nosepoint.agents.settings import Settings
from nosepoint.agents.zone_spec import agent_specs
from nosepoint.broker.messages.control import Command, Fault, Ramp
from nosepoint.broker.tap import Tap
from nosepoint.broker.topics import Address
from nosepoint.simulator.checker import Checker
from nosepoint.simulator.network import VirtualNetwork
from nosepoint.simulator.plant import Plant
from nosepoint.simulator.scenario import Event, Scenario


class World:
    """``records`` are the final ones; ``estimates`` holds what each agent last published."""

    def __init__(
        self, feeder, scenario=None, *, seed=0, wire=False, agent=Agent, zones=None, **settings
    ):
        self.settings = Settings(**settings)
        self.network = network = VirtualNetwork(seed, wire=wire)
        self.records, self.estimates, self.states, self.setpoints = [], {}, {}, []
        kinds = ("check", "estimate", "zone_estimate", "plant", "setpoint")
        network.add(lambda boot: Tap([Address(kind) for kind in kinds], self._note))
        network.add(lambda boot: Checker(feeder, self.settings, zones=zones))
        for bus, spec in agent_specs(feeder, zones and zones.members, self.settings.meters).items():
            network.add(functools.partial(agent, spec, self.settings), bus)
        self.plant = Plant(
            feeder,
            scenario or Scenario(period=0.0),
            self.settings.timing,
            "run",
            seed=seed,
            accept_setpoints=self.settings.protection is not None,
            meters=self.settings.meters,
            zones=zones,
        )
        self.plant_host = network.add(lambda boot: self.plant)

    def agent(self, bus):
        return self.network.agents[bus].service

    def command(self, command):
        self.network.publish(Address("control"), Command(command))

    def fault(self, kind, *buses, **fields):
        self.command(Fault(kind=kind, buses=buses, **fields))

    def steps(self, count=1, seconds=600):
        """Run until this many more steps have their verdict, and give the last."""
        wanted = len(self.records) + count
        assert self.network.run(lambda: len(self.records) >= wanted, seconds), "no verdict came"
        return self.records[-1]

    def finish(self, seconds=3600):
        assert self.network.run(lambda: self.plant.finished, seconds), "the run did not end"
        return self.records

    def _note(self, address, message):
        if address.kind == "estimate":
            self.estimates[address.bus] = message
        elif address.kind == "zone_estimate":
            self.estimates |= message.by_bus()
        elif address.kind == "plant":
            self.states[message.step] = message
        elif address.kind == "setpoint":
            self.setpoints.append((self.network.now, address.bus, message))
        elif message.final and message not in self.records[-1:]:
            self.records.append(message)


def dead_agent_errors(feeder, nose, buses):
    """Kill each agent in turn as the load goes from 80% to 90% of the nose. Yields points."""
    events = []
    for turn, bus in enumerate(buses):
        step = 2 * turn + 1
        events += [Event(step, Fault(kind="crash", buses=(bus,))), Event(step, Ramp(to=0.9 * nose))]
        events += [Event(step + 1, Fault(kind="revive")), Event(step + 1, Ramp(to=0.8 * nose))]
    world = World(feeder, Scenario(0.8 * nose, period=0, events=tuple(events)))
    for bus in buses:
        assert world.steps().status == "ok"
        record = world.steps()
        assert (record.status, record.alarm) == ("degraded", "warning")
        assert [(cause.bus, cause.reason) for cause in record.causes] == [(bus, "dead")]
        assert record.reporting == record.agents - 1
        spread = record.margin_percent
        yield max(abs(spread.min - 100 / 9), abs(spread.max - 100 / 9))
