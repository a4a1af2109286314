"""A plant and its agents on the virtual network, stepped by hand and with no checker."""

import dataclasses
import functools

from nosepoint.agents.agent import Agent
from nosepoint.agents.settings import Settings
from nosepoint.agents.spec import specs
from nosepoint.broker.messages.control import Fault, Ramp, Transport
from nosepoint.broker.service import Timing
from nosepoint.broker.tap import Tap
from nosepoint.broker.topics import Address
from nosepoint.grid.model import Bus, Feeder, Source
from nosepoint.simulator.network import VirtualNetwork
from nosepoint.simulator.plant import Plant
from nosepoint.simulator.scenario import Scenario


class Site:
    """``step`` gives the commands, and then every living agent's settled estimate."""

    def __init__(self, feeder, scenario=None, *, seed=0, wire=False, agent=Agent, **settings):
        timing = Timing(heartbeat=max(0.5, 0.005 * len(feeder.buses)))
        self.settings = Settings(timing=timing, **settings)
        self.network = network = VirtualNetwork(seed, wire=wire)
        self.estimates, self._waiting = {}, set()
        network.add(lambda boot: Tap([Address("estimate")], self._note))
        for bus, spec in specs(feeder).items():
            network.add(functools.partial(agent, spec, self.settings), bus)
        scenario = scenario or Scenario(period=0.0, wait=False)
        protected = self.settings.protection is not None
        self.plant = Plant(feeder, scenario, timing, "run", seed=seed, accept_setpoints=protected)
        self.plant.submit(Transport(command="pause"), 0.0)
        self._host, self._step = network.add(lambda boot: self.plant), -1

    def step(self, *commands, seconds=600):
        network = self.network
        if self._step >= 0 and not commands:
            commands = [Fault(kind="revive", buses=(next(iter(network.agents)),))]
        for command in commands:
            ack = self.plant.submit(command, network.now)
            assert ack.accepted, ack.detail
        network._wake(self._host, network.now)
        self._step += 1
        self._waiting, self.estimates = set(network.agents) - self.plant.faults.dead, {}
        assert network.run(lambda: not self._waiting, seconds), sorted(self._waiting)[:5]
        return self.estimates

    def at(self, multiplier, **shape):
        return self.step(Ramp(to=multiplier, **shape))

    def _note(self, address, estimate):
        if estimate.step == self._step and estimate.settled:
            self.estimates[address.bus] = estimate
            self._waiting.discard(address.bus)


def feeder_of(circuit):
    """With no more of a balanced equivalent than the plant and the agents look at."""
    buses = tuple(Bus(bus.id) for bus in circuit.buses)
    sources = tuple(Source(source.bus) for source in circuit.sources)
    return Feeder(circuit.name, 1.0, buses, (), sources, circuit=dataclasses.replace(circuit))
