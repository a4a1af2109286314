"""Agents that own zones, against one agent a bus and against the checker."""

import functools
import json
import random
import subprocess
import sys
from dataclasses import replace

import pytest

import nosepoint
from nosepoint.agents import section
from nosepoint.agents.agent import Agent
from nosepoint.agents.formulation.zone import by_bus
from nosepoint.agents.settings import Protection, Settings
from nosepoint.agents.zone_spec import agent_specs, parse_agent_spec
from nosepoint.broker.messages.control import Fault, Ramp, Switch
from nosepoint.broker.messages.reading import Sample
from nosepoint.broker.messages.zone import ZoneReading
from nosepoint.broker.topics import Address
from nosepoint.grid import zones
from nosepoint.grid.errors import InputError
from nosepoint.simulator.network import VirtualNetwork
from nosepoint.simulator.plant import Plant
from nosepoint.simulator.scenario import Scenario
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

IEEE33 = nosepoint.load("ieee33")
# The trunk in three, and each lateral.
SECTIONS = zones.named(
    IEEE33,
    {str(bus): str(first) for first in (1, 7, 13, 19, 23, 26) for bus in range(first, 34)},
)


def test_the_checker_confirms_a_headroom_at_the_nose_beyond_four_regulators():
    assert World(radial_case(10)).steps().verdict == "agree"


@pytest.mark.parametrize("seed", cases([0, 1, 2], range(3, 60)))
@pytest.mark.parametrize("way", ["compiled", "bus by bus"])
def test_radial_zones_say_what_bus_agents_say(seed, way, monkeypatch):
    if way == "compiled":
        monkeypatch.setattr(by_bus.StepByBus, "advance", None)
    else:
        monkeypatch.setattr(section, "compile_section", lambda shape: None)
    feeder, growth = radial_case(seed), ("load", "ramp")[seed % 2]
    ramp = 1, Ramp(to=1.5, steps=2)
    records = assert_as_bus_agents(feeder, random_zones(feeder, seed), 3, ramp, growth=growth)
    assert [record.status for record in records] == ["ok"] * 3
    assert records[-1].verdict == "agree"


@pytest.mark.parametrize("seed", cases([1], range(2, 30)))
@pytest.mark.parametrize("case", [looped_case, unbalanced_case])
def test_zones_with_loops_and_phases_say_what_bus_agents_say(case, seed, monkeypatch):
    monkeypatch.setattr(section, "compile_section", lambda shape: None)
    feeder = case(seed)
    records = assert_as_bus_agents(feeder, random_zones(feeder, seed), 2, (1, Ramp(to=1.2)))
    assert records[0].verdict == "agree"


@pytest.mark.parametrize("seed", cases([1], range(2, 15)))
@pytest.mark.parametrize("case", [radial_case, looped_case, unbalanced_case])
def test_zones_estimate_as_bus_agents_do(case, seed):
    feeder = case(seed)
    meters = tuple(bus.id for bus in feeder.buses[1::3])
    noise = 0, Fault(kind="noise", value=0.002)
    partition = random_zones(feeder, seed)
    assert_as_bus_agents(feeder, partition, 2, noise, meters=meters)


def test_the_worst_of_many_violations_are_listed():
    feeder = replace(IEEE33, lines=tuple(replace(line, rating_mva=0.1) for line in IEEE33.lines))
    [record] = assert_as_bus_agents(feeder, zones.divide(feeder, 33), 1, min_voltage_pu=0.99)
    assert (len(record.violations), record.violations_total > 50) == (20, True)


@pytest.mark.parametrize("algorithm", ["tree", "metropolis", "push-sum"])
@pytest.mark.parametrize("size", cases([12], [4, 33]))
def test_each_consensus_is_right_at_30_percent_loss(algorithm, size):
    loss, partition = (0, Fault(kind="loss", value=0.3)), zones.divide(IEEE33, size)
    for record, _ in play(IEEE33, 2, loss, zones=partition, consensus=algorithm, tolerance=1e-4):
        assert (record.status, record.verdict) == ("ok", "agree")


@pytest.mark.parametrize("loss", cases([0.3], [0]))
def test_switching_may_reverse_a_zone_part_it_or_cut_it_off(loss):
    [tie] = (line.id for line in IEEE33.lines if {line.from_bus, line.to_bus} == {"18", "33"})
    commands = [
        (0, Fault(kind="loss", value=loss)),
        (1, Switch(close=(tie,))),  # a loop, which the walk follows back into zone 1
        (2, Switch(open=("12",))),  # zone 13 is fed from its far end
        (3, Switch(open=("15",), close=("12",))),  # and now from both
        (4, Switch(open=(tie,))),  # half of it is cut off
        (5, Switch(close=("15",))),
    ]
    played = play(IEEE33, 6, *commands, zones=SECTIONS)
    assert [record.verdict for record, _ in played] == ["agree"] * 6
    parents = [(said["13"].parent, said["16"].parent) for _, said in played[2:]]
    assert parents == [("14", "17"), ("12", "17"), ("12", None), ("12", "15")]
    cut_off = [bus for bus, estimate in played[4][1].items() if estimate.status == "cut_off"]
    assert sorted(cut_off) == ["16", "17", "18"]


@pytest.mark.parametrize("bus", cases(["12"], ["7", "9", "18"]))
@pytest.mark.parametrize("fault", [{"kind": "gap"}, {"kind": "bias", "value": 0.05}])
def test_a_faulty_meter_in_a_zone_is_named_and_reconstructed(bus, fault):
    commands = [
        (1, Ramp(to=1.3, steps=3)),
        (1, Fault(**fault, buses=(bus,))),
        (3, Fault(kind="clear")),
    ]
    records = assert_as_bus_agents(IEEE33, SECTIONS, 4, *commands)
    assert [record.status for record in records] == ["ok", "degraded", "degraded", "ok"]
    assert bus in {cause.bus for cause in records[2].causes}


@pytest.mark.parametrize("head", cases(["7"], ["1", "13"]))
def test_a_dead_zone_gives_no_all_clear_and_is_exact_once_restarted(head):
    commands = (1, Fault(kind="crash", buses=(head,))), (2, Fault(kind="revive"))
    before, (dead, said), (after, _) = play(IEEE33, 3, *commands, zones=SECTIONS)
    assert (before[0].alarm, dead.status, dead.alarm) == ("normal", "stale", "unknown")
    assert {cause.bus for cause in dead.causes} == set(SECTIONS.members[head])
    living = [said[bus] for bus in said if SECTIONS.owner[bus] != head]
    assert {(estimate.status, estimate.alarm) for estimate in living} == {("stale", "unknown")}
    assert (after.status, after.verdict) == ("ok", "agree")


@pytest.mark.parametrize("seed", cases([2], range(3, 15)))
@pytest.mark.parametrize("case", cases([radial_case], [looped_case, unbalanced_case]))
def test_random_zones_are_right_at_30_percent_loss_before_and_after_a_death(case, seed):
    feeder = case(seed)
    partition = random_zones(feeder, seed)
    head = random.Random(seed).choice(list(partition.members))
    commands = [
        (0, Fault(kind="loss", value=0.3)),
        (1, Fault(kind="crash", buses=(head,))),
        (1, Ramp(to=1.2)),
        (2, Fault(kind="revive")),
    ]
    before, dead, _, after = (r for r, _ in play(feeder, 4, *commands, zones=partition, seed=seed))
    assert (after.verdict, after.status) == ("agree", before.status)
    assert dead.status in ("stale", "degraded")
    assert "disagree" not in (before.verdict, dead.verdict)
    assert head in {cause.bus for cause in dead.causes}


@pytest.mark.parametrize("bus", cases(["6"], ["1"]))
def test_a_zone_stands_in_for_a_dead_neighbour_of_one_bus(bus):
    firsts = {str(k): str(first) for first in (1, 2, 6, 7, 26) for k in range(first, 34)}
    partition = zones.named(IEEE33, firsts | {str(k): "2" for k in range(19, 26)})
    commands = (1, Fault(kind="crash", buses=(bus,))), (1, Ramp(to=1.5))
    record, _ = play(IEEE33, 2, *commands, zones=partition)[1]
    assert record.status == "degraded"
    assert [(cause.bus, cause.reason) for cause in record.causes] == [(bus, "dead")]
    assert record.margin_percent.min == pytest.approx(record.margin_percent.reference, abs=0.1)


def test_zones_protect_as_bus_agents_do():
    def actions(partition):
        scenario = Scenario(3.4, 4, period=0)
        world = World(IEEE33, scenario, zones=partition, protection=Protection())
        assert 15 <= world.finish()[-1].margin_percent.reference <= 21
        return {bus: one.support_mvar for bus, one in world.states[3].actions.items()}

    assert actions(SECTIONS) == pytest.approx(actions(None), rel=1e-6)


class Metered:
    """Zones that hear each meter by itself."""

    def __init__(self):
        self.network, settings = VirtualNetwork(), Settings()
        for head, spec in agent_specs(IEEE33, SECTIONS.members).items():
            self.network.add(functools.partial(Agent, spec, settings), head)
        plant = Plant(IEEE33, Scenario(), settings.timing, "run")
        plant.poll(0.0)
        self.readings = plant.readings

    def send(self, step, buses, seconds):
        for bus in buses:
            reading = self.readings[bus].model_copy(update={"step": step})
            self.network.publish(Address("reading", bus), reading)
        self.network.run(seconds=seconds)
        return self.network.agents["7"].service.estimate(self.network.now)


def test_a_zone_waits_for_its_last_meter_but_not_for_ever():
    site = Metered()
    others = [bus for bus in site.readings if bus != "9"]
    assert site.send(0, others, 0.3).step is None
    assert site.send(0, ["9"], 0.1).status == "ok"
    assert site.send(1, others, 0.3).step == 0
    without = site.send(1, [], 0.6)
    assert (without.step, without.status, without.causes[0].bus) == (1, "degraded", "9")
    assert site.send(1, ["9"], 0.1).status == "ok"


def test_steps_that_start_again_take_nothing_from_their_namesakes():
    site = Metered()
    assert site.send(1, site.readings, 5).step == 1
    for _ in range(3):
        again = site.send(0, site.readings, 1)
    assert (again.step, again.status) == (0, "ok")
    assert site.send(1, ["7"], 0.3).step == 0


def test_a_zone_makes_steps_of_its_meters_timestamps():
    site, kv, kw = Metered(), IEEE33.buses[0].base_kv, 1000 * IEEE33.base_mva
    for number, (bus, own) in enumerate(site.readings.items()):
        shown = {"voltage_kv": kv * own.v**0.5, "p_kw": kw * own.p, "q_kvar": kw * own.q}
        site.network.publish(Address("reading", bus), Sample(timestamp=9.2 + number / 50, **shown))
    estimate = site.send(0, [], 3)
    assert (estimate.step, estimate.status, estimate.margin.estimated) == (10, "ok", True)
    nose = nosepoint.find_nose(IEEE33).margin_percent
    assert estimate.margin.percent == pytest.approx(nose, abs=0.5)


def test_readings_for_other_zones_are_refused_with_a_note():
    site = Metered()
    site.network.publish(Address("zone_reading", "7"), ZoneReading.of(["7", "8"], site.readings))
    estimate = site.send(0, [], 0.1)
    assert (estimate.status, estimate.dropped) == ("stale", {"other_zone": 1})
    assert "other buses" in estimate.notes[0]


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"id": "2"}, "bus 2 is not among the zone's buses"),
        ({"boundary": ["7"]}, "boundary: bus 12 has a neighbour outside the zone"),
        ({"buses": []}, "buses: Tuple should have at least 1 item"),
        ({"size": 6}, "size: Extra inputs are not permitted"),
    ],
)
def test_a_zones_spec_is_read_back_or_refused_in_a_line(change, complaint):
    spec = agent_specs(IEEE33, SECTIONS.members)["7"]
    assert parse_agent_spec(spec.model_dump_json().encode(), "zone.json") == spec
    text = json.dumps(spec.model_dump(mode="json") | change).encode()
    with pytest.raises(InputError, match=f"^zone.json: {complaint}"):
        parse_agent_spec(text, "zone.json")


def test_a_zone_of_one_bus_loads_no_numpy():
    spec = agent_specs(IEEE33, zones.divide(IEEE33, 1).members)["7"].model_dump_json()
    program = (
        "import sys; from nosepoint.agents.agent import Agent, Settings\n"
        "from nosepoint.agents.zone_spec import parse_agent_spec\n"
        "Agent(parse_agent_spec(sys.argv[1].encode(), 'spec'), Settings(), 'boot').poll(0.0)\n"
        "sys.exit('numpy' in sys.modules)"
    )
    assert subprocess.call([sys.executable, "-c", program, spec]) == 0
