"""The agents' state estimate on unbalanced and looped feeders, against OpenDSS and pandapower."""

import functools
import random

import pytest

import nosepoint
from nosepoint.agents.measurement import metered_buses
from nosepoint.agents.sweep.fit_steering import MODE_IN_DOUBT
from nosepoint.broker.messages.conductors import Phasors
from nosepoint.broker.messages.control import Fault
from nosepoint.broker.messages.reading import metered
from nosepoint.broker.tap import Tap
from nosepoint.broker.topics import Address
from nosepoint.simulator.checker import Checker
from nosepoint.simulator.scenario import Scenario
from nosepoint.simulator.stress.circuits import as_feeder
from support.circuit_site import Site
from support.circuits import IEEE13, loaded
from support.estimating import Metered, readings_of
from support.meshes import all_closed, with_ties
from support.outside_meters import OpenDssTruth, PandapowerTruth
from support.random_circuits import mixed
from support.random_feeders import mixed_feeder
from support.virtual import World

LOOPED = all_closed(nosepoint.load("ieee33"))
FEW = {
    IEEE13: ("611", "675", "652"),
    "ieee/123Bus/IEEE123Master.dss": ("114", "65", "85", "96", "51", "33"),
    "looped": ("18", "33", "25"),
}
slow = functools.partial(pytest.param, marks=pytest.mark.exhaustive)


@functools.cache
def hot(name):
    """Its lines' impedances are 10% above the model's."""
    return PandapowerTruth(LOOPED, 1.1) if name == "looped" else OpenDssTruth(name, 1.1)


def sent(feeder, shown, meters=None):
    chosen = metered_buses(feeder, meters)
    return {
        bus: metered(values, run="run", step=0) for bus, values in shown.items() if bus in chosen
    }


@pytest.mark.parametrize("few", [True, slow(False)], ids=["a few meters", "all"])
@pytest.mark.parametrize("name", [IEEE13, *map(slow, list(FEW)[1:])])
def test_the_band_holds_the_truth_from_base_load_to_the_nose(name, few):
    truth, verdicts = hot(name), {}
    meters = FEW[name] if few else tuple(truth.meters(1))
    site = Metered(truth.feeder, meters=meters, wire=True)
    checks = Tap([Address("check")], lambda _, r: r.final and verdicts.update({r.step: r.verdict}))
    site.network.add(lambda _: checks)
    site.network.add(lambda _: Checker(truth.feeder, site.settings))
    site.network.run(seconds=0.2)
    for margin in (100 * (truth.nose - 1), 25, 3):
        shown = truth.meters(truth.nose / (1 + margin / 100))
        estimate = site.step(sent(truth.feeder, shown, meters))
        assert site.network.run(lambda: len(verdicts) == site.steps, 30)
        assert (estimate.status, verdicts[estimate.step]) == ("ok", "agree")
        assert abs(estimate.margin.percent - margin) < 2 * estimate.margin.uncertainty_percent
    assert estimate.alarm == "critical"
    assert estimate.margin.uncertainty_percent < 1
    assert "higher than the model's" in estimate.notes[0]


@pytest.mark.parametrize("line", ["37", *map(slow, ["7", "33", "34", "35", "36"])])
def test_a_line_that_is_really_open_is_named(line):
    shown = PandapowerTruth(LOOPED, out=[line]).meters(3)
    estimate = Metered(LOOPED).step(sent(LOOPED, shown))
    assert estimate.notes == (f"switch {line} seems to be open, but the model has it closed",)
    assert estimate.alarm == "unknown"
    true = nosepoint.find_nose(LOOPED.switched([line]).scaled(3)).margin_percent
    assert estimate.margin.percent == pytest.approx(true, abs=0.5)


@pytest.mark.exhaustive
def test_a_tie_that_is_really_closed_is_named():
    model = LOOPED.switched(["35"])
    estimate = Metered(model).step(sent(model, PandapowerTruth(model).meters(3)))
    assert estimate.notes == ("switch 35 seems to be closed, but the model has it open",)
    assert estimate.alarm == "unknown"


def test_rounded_phasors_that_claim_to_be_exact_are_estimated():
    feeder = loaded(IEEE13)
    readings = readings_of(feeder.scaled(3.01799 / 1.03))
    for bus, reading in readings.items():
        parts = {
            key: tuple((round(a, 3), round(b, 3)) for a, b in getattr(reading.phasors, key))
            for key in ("voltages", "load_currents", "branch_currents")
        }
        readings[bus] = reading.model_copy(update={"phasors": Phasors(**parts)})
    estimate = Metered(feeder).step(readings)
    assert (estimate.alarm, estimate.margin.estimated) == ("critical", True)
    assert estimate.margin.percent == pytest.approx(3, abs=0.3)


@pytest.mark.parametrize("name", [IEEE13, slow("looped")])
def test_exact_readings_of_other_impedances_are_estimated(name):
    feeder = LOOPED if name == "looped" else loaded(name)
    record = World(feeder, Scenario(period=0.0, load=2, impedance_error=0.05)).steps()
    assert (record.status, record.verdict) == ("ok", "agree")
    assert record.margin_uncertainty_percent > 0


@pytest.mark.parametrize("seed", [*range(6), *map(slow, range(6, 24))])
@pytest.mark.parametrize("looped", [False, True], ids=["circuit", "loops"])
def test_the_checker_agrees_on_every_kind_of_equipment(looped, seed):
    """Several sources, regulating generators, switches and unearthed sections are among them."""
    feeder = as_feeder(mixed(seed))
    if looped:
        feeder = with_ties(mixed_feeder(seed, sizes=(4, 6, 12)), seed, 2)
    dice, buses = random.Random(seed), [bus.id for bus in feeder.buses]
    meters = tuple(dice.sample(buses, dice.randint(0, len(buses) - 1)))
    scenario = Scenario(period=0.0, impedance_error=0.05, load_error=0.2)
    world = World(feeder, scenario, seed=seed, meters=meters)
    world.fault("noise", value=0.005)
    world.steps(2)
    assert world.records
    for record in world.records:
        if any(MODE_IN_DOUBT in warning for warning in record.warnings):
            assert (record.status, record.verdict) == ("degraded", "incomplete")
            assert record.alarm != "normal"
        else:
            assert (record.status, record.verdict) == ("ok", "agree")


def test_a_biased_meter_is_left_out_and_a_dead_agent_stood_in_for():
    world = World(loaded(IEEE13), Scenario(period=0.0, load=2))
    world.fault("noise", value=0.005)
    true = 100 * (3.01799 / 2 - 1)
    for fault, cause in (
        (Fault(kind="bias", buses=("675",), value=0.1, quantity="v"), ("675", "bad_meter")),
        (Fault(kind="crash", buses=("645",)), ("645", "dead")),
    ):
        world.command(fault)
        record = world.steps(3)
        assert cause in {(one.bus, one.reason) for one in record.causes}
        assert abs(record.margin_percent.min - true) < 3 * record.margin_uncertainty_percent


@pytest.mark.exhaustive
def test_a_meter_that_shows_half_its_flow_does_not_hide_the_nose():
    site = Site(LOOPED)
    site.at(6.4)
    estimate = site.step(Fault(kind="bias", buses=("30",), value=-0.5, quantity="p"))["1"]
    assert (estimate.status, estimate.alarm) == ("degraded", "critical")
    assert estimate.margin.percent == pytest.approx(100 * (6.64138 / 6.4 - 1), abs=0.3)


@pytest.mark.parametrize(("meters", "alarm"), [(("675",), "unknown"), (("675", "646"), "normal")])
def test_the_phases_of_two_meters_do_not_vouch_for_each_other(meters, alarm):
    world = World(nosepoint.load("ieee13"), Scenario(3.018 / 1.35, period=0), meters=meters)
    assert world.steps().alarm == alarm
    margin = world.estimates["675"].margin
    assert margin.percent == pytest.approx(35, abs=1)
    assert margin.uncertainty_percent < 3
