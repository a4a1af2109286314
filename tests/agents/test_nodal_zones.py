"""The compiled case for zones with phases or loops, against its twin, one agent a bus."""

import cmath
import random
from dataclasses import replace

import numpy as np
import pytest

import nosepoint
from nosepoint.agents.formulation.zone import by_bus
from nosepoint.agents.formulation.zone.compiled import Unsuited
from nosepoint.agents.formulation.zone.readings import Readings
from nosepoint.broker.messages.control import Fault, Ramp
from nosepoint.grid import zones
from nosepoint.grid.model import Line
from nosepoint.simulator.scenario import Scenario
from support.circuits import published
from support.virtual import World
from support.zones import (
    assert_as_bus_agents,
    cases,
    looped_case,
    play,
    radial_case,
    random_zones,
    unbalanced_case,
)

IEEE13 = nosepoint.load("ieee13")
RAMP = 1, Ramp(to=1.2, steps=2)


@pytest.fixture
def compiled(monkeypatch):
    """No zone can go bus by bus."""
    monkeypatch.setattr(by_bus.StepByBus, "advance", None)
    monkeypatch.setattr(by_bus.SearchByBus, "down", None)


def equipped_case(seed):
    """Loops among regulators, transformers, switches and a second source."""
    feeder, dice = radial_case(seed), random.Random(seed)
    ends = (dice.sample([bus.id for bus in feeder.buses], 2) for _ in range(2))
    ties = [Line(f"tie{k}", *pair, 0.1, 0.15) for k, pair in enumerate(ends)]
    return replace(feeder, lines=(*feeder.lines, *ties))


@pytest.mark.parametrize("seed", cases([1], [0, *range(2, 30)]))
@pytest.mark.parametrize("case", [looped_case, equipped_case, unbalanced_case])
def test_random_zones_say_what_bus_agents_say(case, seed, compiled):
    feeder, growth = case(seed), ("load", "ramp")[seed % 2]
    records = assert_as_bus_agents(feeder, random_zones(feeder, seed), 3, RAMP, growth=growth)
    assert {(record.status, record.verdict) for record in records} == {("ok", "agree")}


@pytest.mark.parametrize(
    "name",
    cases(["13Bus/IEEE13Nodeckt"], ["34Bus/ieee34Mod1", "37Bus/ieee37", "123Bus/IEEE123Master"]),
)
@pytest.mark.parametrize("seed", cases([1], [0, 2]))
def test_zones_of_the_ieee_feeders_say_what_bus_agents_say(name, seed, compiled):
    feeder = nosepoint.load(published(f"ieee/{name}.dss"))
    records = assert_as_bus_agents(feeder, random_zones(feeder, seed), 3, RAMP)
    assert {(record.status, record.verdict) for record in records} == {("ok", "agree")}


@pytest.mark.parametrize("bus", cases(["671"], ["632", "634", "684", "675", "611"]))
@pytest.mark.parametrize(
    "fault", [{"kind": "gap"}, {"kind": "bias", "value": -0.2, "quantity": "v"}]
)
def test_a_faulty_meter_in_a_zone_is_named(bus, fault):
    commands = RAMP, (1, Fault(**fault, buses=(bus,))), (2, Fault(kind="clear"))
    alone, records = (
        [record for record, _ in play(IEEE13, 3, *commands, zones=partition)]
        for partition in (None, zones.divide(IEEE13, 8))
    )
    assert [(r.causes, r.verdict) for r in records] == [(r.causes, r.verdict) for r in alone]
    margins = [record.margin_percent.min for record in records]
    assert margins == pytest.approx([record.margin_percent.min for record in alone], abs=0.01)
    assert [record.status for record in records] == ["ok", "degraded", "ok"]
    assert bus in {cause.bus for cause in records[1].causes}


def spoilt(readings, dice):
    """With one phasor, or all of one kind, off by anything from rounding to a tenth."""
    name = dice.choice(["voltages", "load_currents", "branch_currents"])
    values = np.frombuffer(getattr(readings.phasors, name), complex).copy()
    at = dice.randrange(len(values)) if dice.random() < 0.8 else slice(None)
    values[at] += cmath.rect(10 ** dice.uniform(-12, -1), dice.uniform(0, 7))
    phasors = replace(readings.phasors, **{name: values.tobytes()})
    return readings.model_copy(update={"phasors": phasors})


@pytest.mark.parametrize("seed", cases([1], range(2, 15)))
@pytest.mark.parametrize("case", [equipped_case, unbalanced_case])
def test_it_takes_just_the_readings_in_which_the_buses_find_no_fault(case, seed):
    feeder, dice, taken = case(seed), random.Random(seed), []
    whole = zones.divide(feeder, 1000)
    world = World(feeder, Scenario(period=0), zones=whole)
    world.steps()
    [section] = world.agent(next(iter(whole.members)))._node.sections
    home, stamp, exact = section.formulation, section.step.stamp, section.readings
    for _ in range(40):
        readings = Readings(exact.buses, spoilt(exact.together, dice), {})
        buses = by_bus.StepByBus(home.shape, stamp)
        buses.read(readings.by_bus)
        buses.advance({}, {}, None)
        block = buses.blocks.get(home.bus)
        try:
            taken.append(home.compiled_step(stamp, readings).advance({}, None))
        except Unsuited:
            taken.append(False)
        assert taken[-1] == bool(block and not (block.causes or block.suspect))
    assert set(taken) == {True, False}
