"""Agents alone on the virtual network, fed with readings that a test makes."""

import functools
from dataclasses import replace

from nosepoint.agents.agent import Agent
from nosepoint.agents.measurement import metered_buses
from nosepoint.agents.settings import Settings
from nosepoint.agents.spec import specs
from nosepoint.broker.tap import Tap
from nosepoint.broker.topics import Address
from nosepoint.simulator.network import VirtualNetwork
from nosepoint.simulator.plant import Plant
from nosepoint.simulator.scenario import Scenario


class Metered:
    """``estimates`` holds what each agent last published, and ``passes`` the last fit's."""

    def __init__(self, feeder, *, seed=0, wire=False, **settings):
        self.settings = Settings(**settings)
        self.network, self.estimates, self.steps = VirtualNetwork(seed, wire=wire), {}, 0
        self.network.add(lambda _: Tap([Address("estimate")], self._note))
        for bus, spec in specs(feeder, self.settings.meters).items():
            self.network.add(functools.partial(Agent, spec, self.settings), bus)
        self._waiting, self.passes = set(), 0
        root = next(iter(self.network.agents))
        self.network.add(lambda _: Tap([Address("neighbour", root)], self._count))
        self.network.run(seconds=0.2)

    def step(self, readings, seconds=60):
        """Publish one step, and give the first source's estimate once all have settled."""
        self._waiting = set(self.network.agents)
        for bus, reading in readings.items():
            stamp = {"run": "run", "step": self.steps, "period": seconds}
            self.network.publish(Address("reading", bus), reading.model_copy(update=stamp))
        assert self.network.run(lambda: not self._waiting, seconds), sorted(self._waiting)
        self.steps += 1
        return self.estimates[next(iter(self.network.agents))]

    def _count(self, _, message):
        if message.trial:
            self.passes = message.trial.number + 1

    def _note(self, address, estimate):
        self.estimates[address.bus] = estimate
        if estimate.settled and estimate.step == self.steps:
            self._waiting.discard(address.bus)


def readings_of(feeder, meters=None, sigma=0.0, dice=None):
    """What the head's meter and those named would send from this feeder."""
    plant, network = Plant(feeder, Scenario(), Settings().timing, "run"), VirtualNetwork()
    network.add(lambda _: plant)
    assert network.run(lambda: plant.readings, 10)

    def scaled(phasors):
        gains = [dice.gauss(1, sigma) for _ in phasors]
        return tuple((x * gain, y * gain) for (x, y), gain in zip(phasors, gains, strict=True))

    def noisy(exact):
        values = {
            key: getattr(exact, key) * (dice.gauss(1, sigma) if dice else 1) for key in "vpql"
        }
        if dice and exact.phasors:
            voltages, currents = exact.phasors.voltages, exact.phasors.branch_currents
            values["phasors"] = replace(
                exact.phasors, voltages=scaled(voltages), branch_currents=scaled(currents)
            )
        return exact.model_copy(update={**values, "sigma": sigma})

    chosen = metered_buses(feeder, meters)
    return {bus: noisy(exact) for bus, exact in plant.readings.items() if bus in chosen}
