"""Random zones, and a run in them set beside one with an agent for each bus."""

import random
from dataclasses import replace

import pytest

from nosepoint.agents.spec import specs
from nosepoint.grid import zones
from nosepoint.grid.model import Line
from nosepoint.grid.synthetic import FEATURES, SHAPES, random_feeder
from nosepoint.simulator.scenario import Event, Scenario
from nosepoint.simulator.stress.circuits import as_feeder, random_circuit
from support.virtual import World

OWN = {"boot", "sequence", "seconds", "messages", "margin_messages", "other_messages", "dropped"}
OWN.add("seconds_to_collapse")  # the plant waits for the agents, so its clock runs at their pace


def random_zones(feeder, seed):
    """Connected, and anything from one zone to a zone for each bus."""
    dice, zone = random.Random(seed), {}
    apart = (0.0, 0.2, 0.4, 0.7, 1.0)[seed % 5]
    for bus, spec in specs(feeder).items():
        near = spec.connections.neighbours if spec.connections else [spec.parent]
        known = [other for other in near if other in zone and not spec.source]
        zone[bus] = zone[dice.choice(known)] if known and dice.random() >= apart else bus
    return zones.named(feeder, zone)


def rated(feeder, seed):
    """With ratings and voltage limits, of which some are broken."""
    dice, mva = random.Random(seed), sum(load.p_mw for load in feeder.loads)
    lines = [replace(line, rating_mva=mva * dice.uniform(0.3, 3)) for line in feeder.lines]
    buses = [replace(bus, min_voltage_pu=dice.uniform(0.85, 0.97)) for bus in feeder.buses]
    return replace(feeder, lines=tuple(lines), buses=tuple(buses))


def play(feeder, steps, *commands, **options):
    """Each step's record, with what was then said of each bus."""
    events = tuple(Event(*pair) for pair in commands)
    world = World(feeder, Scenario(period=0, events=events), **options)
    return [(world.steps(), dict(world.estimates)) for _ in range(steps)]


def flat(value, path=""):
    if isinstance(value, dict):
        items = [(key, part) for key, part in value.items() if key not in OWN]
    elif isinstance(value, tuple):
        items = enumerate(sorted(value, key=str) if path.endswith("causes") else value)
    else:
        return {path: value}
    return {k: leaf for key, part in items for k, leaf in flat(part, f"{path}.{key}").items()}


def assert_as_bus_agents(feeder, partition, steps, *commands, **options):
    """Every field of every bus's estimate."""
    alone = play(feeder, steps, *commands, **options)
    zoned = play(feeder, steps, *commands, zones=partition, wire=True, **options)
    for (expected, by_buses), (record, by_zones) in zip(alone, zoned, strict=True):
        assert (record.status, record.verdict) == (expected.status, expected.verdict)
        assert record.verdict != "disagree"
        assert by_zones.keys() == by_buses.keys()
        for bus, estimate in by_buses.items():
            wanted, found = flat(estimate.model_dump()), flat(by_zones[bus].model_dump())
            assert found.keys() == wanted.keys(), (record.step, bus)
            for key, value in wanted.items():
                close = pytest.approx(value, rel=1e-7, abs=1e-9) if type(value) is float else value
                assert found[key] == close, (record.step, bus, key)
    return [record for record, _ in zoned]


def radial_case(seed):
    features = [one for one in FEATURES if random.Random(f"{one} {seed}").random() < 0.5]
    shape, sources = SHAPES[seed % len(SHAPES)], 1 + (seed % 3 == 2)
    return rated(random_feeder(14, seed, shape=shape, sources=sources, features=features), seed)


def looped_case(seed):
    feeder, dice = random_feeder(8, seed), random.Random(seed)
    ends = (dice.sample([bus.id for bus in feeder.buses], 2) for _ in range(2))
    ties = [Line(f"tie{k}", *pair, 0.02, 0.03) for k, pair in enumerate(ends)]
    return rated(replace(feeder, lines=(*feeder.lines, *ties)), seed)


def unbalanced_case(seed):
    return as_feeder(random_circuit(6, seed))


def cases(quick, more):
    return [*quick, *(pytest.param(one, marks=pytest.mark.exhaustive) for one in more)]
