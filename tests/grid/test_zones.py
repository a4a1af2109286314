"""The division of a feeder into zones."""

import statistics
from dataclasses import replace

import pytest

import nosepoint
from nosepoint.agents.connections import circuit_of
from nosepoint.grid.phases.layout import layout
from nosepoint.grid.synthetic import SHAPES, random_feeder
from nosepoint.grid.topology import topology
from nosepoint.grid.zones import divide


def looped():
    feeder = nosepoint.load("ieee33")
    return feeder.switched((), [line.id for line in feeder.lines])


def assert_pieces_of(zones, parents):
    assert sorted(bus for buses in zones.members.values() for bus in buses) == sorted(parents)
    for head, buses in zones.members.items():
        assert buses[0] == head
        assert all(parents[bus] in buses[:place] for place, bus in enumerate(buses) if place)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("size", "sources"), [(2, 1), (7, 3), (50, 1), (5000, 2)])
def test_zones_are_connected_and_hold_every_bus_once(shape, size, sources):
    feeder = random_feeder(400, size, shape=shape, sources=sources)
    zones = divide(feeder, size)
    assert_pieces_of(zones, topology(feeder).parent)
    assert next(iter(zones.members)) == "1"
    assert zones.digest == divide(replace(feeder), size).digest


@pytest.mark.parametrize("load", [looped, lambda: nosepoint.load("ieee13")])
def test_on_loops_and_circuits_they_are_pieces_of_the_agents_walk(load):
    feeder = load()
    zones = divide(feeder, 4)
    assert len(zones.members) > 2
    assert_pieces_of(zones, layout(circuit_of(feeder)).parent)


@pytest.mark.parametrize("shape", ["tree", "bushy", "chain"])
def test_they_are_of_about_the_size_asked_for(shape):
    sizes = list(map(len, divide(random_feeder(3000, shape=shape), 100).members.values()))
    assert statistics.mean(sizes) == pytest.approx(100, rel=0.2)
    assert 12 <= min(sizes) <= max(sizes) <= 200


def test_the_tree_between_them_is_shallow():
    feeder = random_feeder(3000)
    zones = divide(feeder, 100)
    levels = {None: 0}
    for bus, parent in topology(feeder).parent.items():
        levels[bus] = levels[parent] + (zones.owner.get(parent) != zones.owner[bus])
    assert max(levels.values()) <= len(zones.members) / 3


def test_a_star_is_one_zone_and_not_a_crowd():
    assert len(divide(random_feeder(300, shape="star"), 20).members) == 1
