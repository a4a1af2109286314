"""Agents under loss, crashes and bad meters, on the virtual network."""

import statistics

import pytest

import nosepoint
from nosepoint.broker.messages.control import Fault, Ramp
from nosepoint.grid.synthetic import random_feeder
from nosepoint.simulator.scenario import Event, Scenario
from support.reference import RADIAL
from support.virtual import World, dead_agent_errors

NOSES = {"ieee33": RADIAL["case33bw"], "ieee69": RADIAL["case69"]}
IEEE33_NOSE = NOSES["ieee33"]["nose_multiplier"]


def causes(record):
    return {(cause.bus, cause.reason) for cause in record.causes}


def script(*commands, load=1.0, period=0.0):
    """A scenario from (step, command) pairs."""
    return Scenario(load, period=period, events=tuple(Event(*pair) for pair in commands))


def ieee33(*commands, load=1.0, **options):
    return World(nosepoint.load("ieee33"), script(*commands, load=load), **options)


@pytest.mark.parametrize("seed", range(3))
def test_exact_at_thirty_percent_loss(seed):
    world = ieee33((0, Fault(kind="loss", value=0.3)), (1, Ramp(to=3.6, steps=3)), seed=seed)
    world.steps(4)
    assert [(one.status, one.verdict) for one in world.records] == [("ok", "agree")] * 4
    assert world.records[-1].messages > 3 * 32


@pytest.mark.parametrize("consensus", ["metropolis", "push-sum"])
def test_iterative_consensus_keeps_its_mass_under_loss(consensus):
    world = World(random_feeder(6), script((0, Fault(kind="loss", value=0.3))), consensus=consensus)
    record = world.steps()
    assert (record.status, record.verdict) == ("ok", "agree")


@pytest.mark.parametrize(
    ("name", "buses"),
    [
        ("ieee33", (1, 2, 3, 6, 17, 18, 22, 25, 30, 33)),
        ("ieee69", (1, 9, 61, 65)),
        pytest.param("ieee33", range(1, 34), marks=pytest.mark.exhaustive),
        pytest.param("ieee69", (2, 3, 27, 35, 57, 64), marks=pytest.mark.exhaustive),
    ],
)
def test_any_one_agent_may_die(name, buses):
    feeder, nose = nosepoint.load(name), NOSES[name]["nose_multiplier"]
    assert max(dead_agent_errors(feeder, nose, [str(bus) for bus in buses])) < 2


def test_a_stand_in_follows_a_ramp_of_its_own_bus():
    world = ieee33(
        (1, Fault(kind="crash", buses=("18",))), (2, Ramp(to=9, buses=("18",))), load=2.5
    )
    record = world.steps(3)
    assert record.margin_percent.reference < 20
    assert record.margin_percent.min == pytest.approx(record.margin_percent.reference, abs=2)


@pytest.mark.parametrize("bus", ["1", "2", "3"])
def test_any_of_several_sources_may_die(bus):
    world = World(
        nosepoint.load("matpower:case16ci"), script((1, Fault(kind="crash", buses=(bus,))))
    )
    record = world.steps(2)
    assert causes(record) == {(bus, "dead")}
    assert record.margin_percent.min == pytest.approx(record.margin_percent.reference, rel=1e-3)


def test_two_dead_neighbours_leave_each_side_with_its_coverage():
    world = ieee33((1, Fault(kind="crash", buses=("10", "11"))), (3, Fault(kind="revive")))
    record = world.steps(3)
    assert (record.status, record.alarm, record.margin_percent.min) == ("stale", "unknown", None)
    assert ("11", "unreachable") in causes(record)
    # Bus 9 stands in for bus 10, so the source's side still counts that one.
    assert (world.estimates["1"].coverage, world.estimates["18"].coverage) == (25, 7)
    assert {world.estimates[bus].alarm for bus in ("1", "9", "12", "18")} == {"unknown"}
    assert world.steps(2).verdict == "agree"


def test_an_agent_that_never_started_is_named():
    world = ieee33()
    world.network.stop(world.network.agents["18"])
    record = world.steps()
    assert (record.status, record.alarm) == ("stale", "unknown")
    assert ("18", "unreachable") in causes(record)


def test_agents_go_stale_when_the_readings_stop():
    world = ieee33()
    assert world.steps().alarm == "normal"
    world.network.stop(world.plant_host)
    world.network.run(seconds=3)
    assert {(one.status, one.alarm, one.vsia, one.margin) for one in world.estimates.values()} == {
        ("stale", "unknown", None, None)
    }


def test_agents_beside_a_gap_go_stale_too():
    world = ieee33((1, Fault(kind="gap", buses=("17", "18"))))
    assert causes(world.steps(2)) == {("17", "no_reading"), ("18", "no_reading")}
    world.network.stop(world.plant_host)
    world.network.run(seconds=5)
    assert {one.status for one in world.estimates.values()} == {"stale"}


@pytest.mark.parametrize("bus", ["1", "2", "6", "12", "18"])
@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "freeze"},
        {"kind": "bias", "value": 0.02},
        {"kind": "bias", "value": -0.1, "quantity": "p"},
        {"kind": "gap"},
    ],
    ids=lambda fault: "-".join(map(str, fault.values())),
)
def test_a_bad_meter_is_named_and_replaced(fault, bus):
    world = ieee33(
        (1, Fault(buses=(bus,), **fault)),
        (1, Ramp(to=3, steps=2)),
        (3, Fault(kind="clear")),
        load=2,
    )
    reason = "no_reading" if fault["kind"] == "gap" else "bad_meter"
    named, replaced, mended = world.steps(2), world.steps(), world.steps()
    assert (named.status, causes(named)) == ("degraded", {(bus, reason)})
    assert (replaced.status, causes(replaced)) == ("degraded", {(bus, reason)})
    assert replaced.margin_percent.min == pytest.approx(100 * (IEEE33_NOSE / 3 - 1), abs=0.1)
    assert (mended.status, mended.verdict) == ("ok", "agree")


def test_a_bad_meter_in_the_sums_never_gives_the_all_clear():
    world = ieee33((1, Fault(kind="bias", buses=("6",), value=0.05)))
    assert [world.steps().alarm for _ in range(3)] == ["normal", "unknown", "normal"]


def test_a_frozen_meter_is_named_under_noise_once_the_load_moves():
    freeze = Fault(kind="freeze", buses=("9",))
    world = ieee33((0, Fault(kind="noise", value=0.005)), (1, freeze), (1, Ramp(to=3, steps=1)))
    assert causes(world.steps(2)) == {("9", "bad_meter")}


@pytest.mark.exhaustive
def test_the_margin_under_noise_is_close_and_knows_how_close():
    world = ieee33((0, Fault(kind="noise", value=0.005)), load=IEEE33_NOSE / 1.1)
    world.steps(40)
    assert {(one.status, one.verdict) for one in world.records} == {("ok", "agree")}
    errors = [one.margin_percent.min - 10 for one in world.records]
    assert sum(abs(error) < 1 for error in errors) >= 38
    claimed = statistics.mean(one.margin_uncertainty_percent for one in world.records)
    assert statistics.stdev(errors) == pytest.approx(claimed, rel=0.35)


def test_a_restart_in_mid_step_changes_nothing():
    world = ieee33()
    world.steps()
    for seconds in (0.005, 0.02, 0.06, 0.1):
        world.network.run(seconds=seconds)
        for bus in ("1", "6"):
            world.network.stop(world.network.agents[bus])
            world.network.start(world.network.agents[bus])
        assert world.steps().verdict != "disagree"
        assert world.steps().verdict == "agree"


def test_a_search_ends_even_if_a_sweep_outlasts_the_timeouts():
    # Eighteen hops of 0.3 s are more than the 4 s after which a quiet search is begun again.
    world = World(random_feeder(10, shape="chain"), Scenario(period=3600))
    world.fault("delay", value=0.3)
    assert world.network.run(lambda: "1" in world.estimates and world.estimates["1"].margin, 120)
