"""Regulators and switches on a loop: the plant, the agents and the checker hold one state."""

import pytest

import nosepoint
from nosepoint.agents.connections import connections
from nosepoint.broker.messages.control import Switch
from nosepoint.grid.errors import InputError
from nosepoint.grid.model import Bus, Feeder, Generator, Line, Load, Source
from nosepoint.simulator.scenario import Event, Scenario
from support.virtual import World


def looped(*units, z=0.0, tap=1.0):
    """Bus a is switched to the source, and d to c. A unit is its bus, voltage and range."""
    switches = Line("sa", "s", "a", z, z), Line("cd", "c", "d", z, z, tap=tap)
    lines = (Line(a + b, a, b, 0.02, 0.05) for a, b in ("ab", "bc", "ce", "eb", "ef", "df"))
    return Feeder(
        "looped",
        10,
        tuple(map(Bus, "sabcdef")),
        (*switches, *lines),
        (Source("s", 1.02),),
        tuple(Load(bus, 3, 1) for bus in "abcdef"),
        tuple(Generator(f"g{bus}", bus, 0.5, 0, pu, -q, q) for bus, pu, q in units),
    )


def assert_exact(record, feeder):
    assert (record.verdict, record.status, record.alarm) == ("agree", "ok", "normal")
    assert record.vsi.protocol_error < 1e-9
    nose = nosepoint.find_nose(feeder, reactive_limits=True).margin_percent
    assert record.margin_percent.min == pytest.approx(nose, rel=1e-5)


FEEDERS = {
    "before a switch": looped(("c", 1, 30)),
    "behind a switch": looped(("d", 1, 30)),
    "behind a tapped switch": looped(("d", 1, 30), tap=0.99),
    "at both ends": looped(("d", 1, 5), ("c", 1, 30)),
    "beside the source": looped(("a", 1.02, 5), ("d", 1, 30)),
    "one at its limit": looped(("f", 1, 0.5), ("c", 1, 30)),
    **{f"behind {z:g} pu": looped(("d", 1, 30), z=z) for z in (1e-12, 1e-9, 2e-8, 1e-7)},
}


@pytest.mark.parametrize("name", FEEDERS)
def test_a_regulator_holds_its_voltage_wherever_the_switches_are(name):
    world = World(FEEDERS[name])
    assert_exact(world.steps(), FEEDERS[name])
    own = connections(FEEDERS[name])
    (bus,) = (bus for bus in "acd" if own[bus].control)
    assert world.plant.readings[bus].v == pytest.approx(own[bus].control.v_set, abs=1e-12)


def test_a_switch_parts_two_regulators_and_joins_them_again():
    feeder = looped(("d", 1, 5), ("c", 1, 30))
    events = Event(1, Switch(open=("cd",))), Event(2, Switch(close=("cd",)))
    world = World(feeder, Scenario(period=0, events=events))
    for standing in (feeder, feeder.switched(["cd"]), feeder):
        assert_exact(world.steps(), standing)


def test_two_set_points_across_a_switch_are_refused():
    feeder = looped(("c", 1, 5), ("d", 1.01, 5), z=1e-9)
    with pytest.raises(InputError, match=r"gd holds bus d at 1\.01 pu, but another holds it at 1 "):
        World(feeder)
