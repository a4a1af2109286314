"""A site for the checker's tests, on which the test plays the plant and every agent."""

import random

from nosepoint.agents.settings import Settings
from nosepoint.agents.spec import wirings
from nosepoint.broker.messages.estimate import Estimate, Margin
from nosepoint.broker.messages.plant import PlantState
from nosepoint.broker.messages.reading import Reading
from nosepoint.broker.tap import Tap
from nosepoint.broker.topics import Address
from nosepoint.grid.topology import energised
from nosepoint.grid.tree import tree
from nosepoint.simulator.checker import Checker
from nosepoint.simulator.checker.layout import plant_layout
from nosepoint.simulator.checker.metering import Metering
from nosepoint.simulator.network import VirtualNetwork
from nosepoint.simulator.reference import Oracle


def powers(feeder):
    rows = tree(feeder).rows
    return (
        {row.id: (row.load_p, row.load_q) for row in rows},
        {row.id: (row.generation_p, row.generation_q) for row in rows},
    )


def solved(feeder):
    return Oracle(tree(feeder)).solve(*powers(feeder))


def readings_of(point, sigma=0.0, seed=0, **common):
    dice, readings = random.Random(seed), {}
    for row, state, output in zip(
        point.oracle.tree.rows, point.state.T, point.generation.T, strict=True
    ):
        flows = {key: x * dice.gauss(1, sigma) for key, x in zip("pqvl", state, strict=False)}
        readings[row.id] = Reading(
            **{"run": "run", "step": 0, **common},
            **flows,
            regulated_q=state[4],
            generation_p=output[0],
            generation_q=output[1],
            sigma=sigma,
        )
    return readings


class Moment:
    """One step: the plant's state, the readings, and the estimate that a right agent would send."""

    def __init__(self, feeder, step=0, load=1.0, *, run="run", sigma=0.0, opened=(), closed=()):
        live = energised(feeder.scaled(load).switched(opened, closed))
        self.truth, layout = solved(live), int(bool(opened or closed))
        loads, generation = powers(live)
        self.plant = PlantState(
            run=run,
            step=step,
            load_multiplier=load,
            load_mw=live.load_mw,
            loads=loads,
            generation=generation,
            sigma=sigma,
            layout=layout,
            opened=opened,
            closed=closed,
            collapsed=self.truth is None,
        )
        dark = Reading(run=run, step=step, state="cut_off", v=0, p=0, q=0, l=0, layout=layout)
        self.readings = {bus.id: dark for bus in feeder.buses}
        self.values = {"run": run, "step": step, "settled": True, "status": "collapsed"}
        if self.truth is None:
            self.readings = dict.fromkeys(loads, dark.model_copy(update={"state": "collapsed"}))
            return
        seen = readings_of(self.truth, sigma, run=run, step=step)
        for bus, wiring in wirings(live).items():
            self.readings[bus] = seen[bus].model_copy(
                update={"layout": layout, "wiring": wiring if layout else None}
            )
        self.point = self.truth.oracle.at(seen)
        self.uncertainty = None
        if sigma:
            metering = Metering(feeder, Settings(), None)
            found = metering.estimate(plant_layout(feeder, self.plant), seen, 0.0)
            self.point, self.uncertainty = found.point, found.uncertainty_percent
        self.values.update(status="ok", alarm="normal", messages=2, margin=self.margin())
        self.values.update(vsia=self.point.vsia, vsi=self.point.vsi)

    def margin(self, since=None, **changes):
        nose = self.point.nose(since and since.point)
        found = {"percent": nose.percent, "mw": nose.mw, "weakest_bus": nose.weakest_bus}
        return Margin(
            **{
                "step": self.plant.step,
                "status": "ok",
                "outcome": nose.outcome,
                "uncertainty_percent": self.uncertainty,
                **found,
                **changes,
            },
            since_step=since and since.plant.step,
        )

    def estimate(self, bus):
        if self.readings[bus].state == "cut_off":
            return {"run": self.plant.run, "step": self.plant.step, "status": "cut_off"}
        return self.values


class Stage:
    """Every message crosses the wire, so each record is also shown to decode."""

    def __init__(self, feeder, settings=None, *, plant=True):
        self.settings, self.has_plant = settings or Settings(), plant
        self.timing = self.settings.timing
        self.network = VirtualNetwork(wire=True)
        self.records, self.maps = [], []
        self.network.add(lambda _: Tap([Address("check")], lambda _, m: self.records.append(m)))
        self.network.add(lambda _: Tap([Address("feeder")], lambda _, m: self.maps.append(m)))
        self.host = self.network.add(lambda _: Checker(feeder, self.settings))
        self._sequence = 0

    @property
    def finals(self):
        """Without repeats, which must be identical."""
        seen = {}
        for record in self.records:
            if record.final:
                assert seen.setdefault((record.run, record.step), record) == record
        return list(seen.values())

    def measure(self, moment, without=()):
        if self.has_plant:
            self.network.publish(Address("plant"), moment.plant)
        for bus, reading in moment.readings.items():
            if bus not in without:
                self.network.publish(Address("reading", bus), reading)

    def say(self, bus, moment, **changes):
        self._sequence += 1
        fields = {"boot": "first", "settled": True, **moment.estimate(bus), **changes}
        estimate = Estimate(**{"sequence": self._sequence, **fields})
        self.network.publish(Address("estimate", bus), estimate)

    def answer(self, moment, silent=(), only=None, **changes):
        """All agents but the ``silent`` report. ``changes`` apply to all, or to ``only`` one."""
        for bus in moment.readings:
            if bus not in silent:
                self.say(bus, moment, **(changes if only in (None, bus) else {}))

    def wait(self, seconds=0.01):
        self.network.run(seconds=seconds)

    def play(self, moment, seconds=0.0, without=(), **answers):
        """Send the step, and repeat it every heartbeat for ``seconds``. Gives the last record."""
        for beat in range(round(seconds / self.timing.heartbeat) + 1):
            self.wait(self.timing.heartbeat - 0.01 if beat else 0)
            self.measure(moment, without)
            self.answer(moment, **answers)
            self.wait()
        return self.records[-1] if self.records else None
