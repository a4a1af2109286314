"""The agents' state estimate on balanced radial feeders, against the checker's and the truth."""

import functools
import random
from dataclasses import replace

import pytest

import nosepoint
from nosepoint.broker.messages.control import Fault
from nosepoint.broker.messages.reading import MeterValues, metered
from nosepoint.grid.model import Generator
from nosepoint.grid.synthetic import FEATURES, random_feeder
from nosepoint.simulator.scenario import Event, Scenario
from support.estimating import Metered, readings_of
from support.virtual import World

THREE = ("9", "16", "31")


@functools.cache
def ieee33(load=3.0, impedance=1.0):
    feeder = nosepoint.load("ieee33").scaled(load)
    lines = (replace(x, r_pu=impedance * x.r_pu, x_pu=impedance * x.x_pu) for x in feeder.lines)
    return replace(feeder, lines=tuple(lines))


def is_near_the_truth(estimate, feeder):
    truth = 100 * (nosepoint.find_nose(feeder).nose_multiplier - 1)
    return abs(estimate.margin.percent - truth) < 3 * estimate.margin.uncertainty_percent


def causes(estimate):
    return {(cause.bus, cause.reason) for cause in estimate.causes}


@pytest.mark.parametrize("seed", range(7))
def test_the_checker_finds_the_same_margin_and_uncertainty(seed):
    feeder = random_feeder(9, seed, sources=1 + seed % 2, features=FEATURES)
    meters = tuple(bus.id for bus in feeder.buses[:: 1 + seed % 3])
    scenario = Scenario(1.5, period=0, events=(Event(0, Fault(kind="noise", value=0.005)),))
    record = World(feeder, scenario, seed=seed, meters=meters, wire=True).steps(2)
    assert (record.status, record.verdict) == ("ok", "agree")
    assert record.margin_uncertainty_percent > 0


def test_regulators_whose_own_meters_show_their_modes_cost_no_search():
    units = tuple(Generator(bus, bus, 0, 0, 0.95, -0.3, 0.6) for bus in ("18", "33"))
    model, feeder = (replace(ieee33(load), generators=units) for load in (1.0, 3.0))
    shown, searched = (Metered(model, meters=meters) for meters in (("18", "33"), ("17", "32")))
    for site in (shown, searched):
        estimate = site.step(readings_of(feeder, site.settings.meters, 0.005))
        assert estimate.status == "ok"
        assert is_near_the_truth(estimate, feeder)
    assert shown.passes + 8 <= searched.passes


def test_loss_changes_nothing():
    def margins(*events):
        world = World(random_feeder(12), Scenario(2.0, period=0, events=events), meters=("7",))
        world.steps(2)
        return [(one.margin_percent.min, one.margin_uncertainty_percent) for one in world.records]

    assert margins(Event(0, Fault(kind="loss", value=0.3))) == margins()


def test_a_dead_agent_without_a_meter_costs_no_accuracy():
    events = (Event(1, Fault(kind="crash", buses=("5",))),)
    world = World(random_feeder(8), Scenario(2.0, period=0, events=events), meters=("7",))
    before, after = world.steps(), world.steps()
    assert (before.status, causes(after)) == ("ok", {("5", "dead")})
    assert after.margin_percent.min == pytest.approx(before.margin_percent.min, rel=1e-3)


def test_readings_that_claim_to_be_exact_but_do_not_fit_blame_the_impedances():
    hot, site = ieee33(3.15, 1.1), Metered(ieee33(1.0))
    estimate = site.step(readings_of(hot))
    assert (estimate.status, estimate.alarm) == ("ok", "critical")
    assert is_near_the_truth(estimate, hot)
    assert estimate.notes[0] == "impedances are about 10% higher than the model's"
    assert "no stated accuracy: an error of 0.5% is assumed (--meter-error)" in estimate.notes[1]


def test_steady_readings_are_not_a_frozen_meter():
    site, readings = Metered(ieee33(1.0), meters=THREE), readings_of(ieee33(2.0), THREE, 0.005)
    steps = [site.step(readings) for _ in range(2)]
    assert [(one.status, one.alarm) for one in steps] == [("ok", "normal")] * 2


def test_the_alarm_goes_by_the_margin_less_two_deviations():
    estimate = Metered(ieee33(1.0), meters=()).step(readings_of(ieee33(2.9), ()))
    margin = estimate.margin
    assert margin.percent > 20 > margin.percent - 2 * margin.uncertainty_percent
    assert (estimate.status, estimate.alarm) == ("ok", "warning")


@pytest.mark.parametrize(
    ("voltmeters", "heavy", "bus", "gains"),
    [
        ((), 1.5, "1", {"p": 0.8, "q": 0.8}),
        (("33",), 1.5, "33", {"v": 1.13**2}),
        (("18", "33"), 1.2, "1", {"v": 0.8**2, "p": 0.8, "q": 0.8}),
    ],
    ids=["the head's current", "a remote voltage", "the head's voltage"],
)
def test_a_meter_that_nothing_exposes_gives_no_all_clear(voltmeters, heavy, bus, gains):
    model = ieee33(1.0)
    # The true margin is 11%, and the lateral to bus 18 has this multiple of its forecast load.
    loads = (replace(x, p_mw=heavy * x.p_mw) if 12 < int(x.bus) < 19 else x for x in model.loads)
    feeder = replace(model, loads=tuple(loads))
    readings = readings_of(feeder.scaled(nosepoint.find_nose(feeder).nose_multiplier / 1.11))
    wrong = {key: gain * getattr(readings[bus], key) for key, gain in gains.items()}
    readings[bus] = readings[bus].model_copy(update=wrong)
    sent = {"1": readings["1"].model_copy(update={"sigma": 0.005})}
    for one in voltmeters:
        sent[one] = metered(MeterValues(voltage_kv=12.66 * readings[one].v ** 0.5), run="r", step=0)
    estimate = Metered(model, meters=voltmeters).step(sent)
    assert estimate.margin.percent - 2 * estimate.margin.uncertainty_percent > 20
    assert estimate.alarm == "unknown"
    assert estimate.notes[0].startswith(("too few meters", "a source's voltage seems to be 20%"))


def test_a_lone_meter_gives_the_all_clear_where_it_could_not_hide_a_warning():
    estimate = Metered(ieee33(1.0), meters=()).step(readings_of(ieee33(2.0), (), 0.005))
    assert (estimate.alarm, estimate.notes) == ("normal", ())


@pytest.mark.parametrize(
    ("bus", "values"),
    [
        ("16", {"voltage_kv": 11_600.0, "p_kw": 211.0}),
        ("1", {"voltage_kv": 12.66, "p_kw": 3.918, "q_kvar": 2.435}),
    ],
    ids=["volts for kV", "MW for kW"],
)
def test_a_slip_takes_the_all_clear_from_every_agent(bus, values):
    meters = (bus,) if bus == "1" else THREE
    site, readings = Metered(ieee33(1.0), meters=meters), readings_of(ieee33(1.0), meters, 0.005)
    site.step(readings)
    assert {one.alarm for one in site.estimates.values()} == {"normal"}
    site.step(readings | {bus: metered(MeterValues(**values), run="r", step=0)})
    assert {one.alarm for one in site.estimates.values()} == {"unknown"}


@pytest.mark.parametrize("quantity", ["voltage_kv", "current_a"])
def test_one_quantity_is_enough_to_help(quantity):
    head = readings_of(ieee33(), ())
    exact = readings_of(ieee33())["18" if quantity == "voltage_kv" else "7"]
    value = 12.66 * exact.v**0.5
    if quantity == "current_a":
        value = 1000 * exact.l**0.5 * ieee33().base_mva / (3**0.5 * 12.66)
    bus, extra = "18" if quantity == "voltage_kv" else "7", MeterValues(**{quantity: value})
    alone = Metered(ieee33(1.0), meters=()).step(head)
    helped = Metered(ieee33(1.0), meters=(bus,)).step(head | {bus: metered(extra, run="r", step=0)})
    assert helped.status == "ok"
    assert is_near_the_truth(helped, ieee33())
    assert helped.margin.uncertainty_percent < 0.95 * alone.margin.uncertainty_percent


@pytest.mark.parametrize(("bus", "key", "gain"), [("6", "v", 1.1), ("12", "p", -1), ("18", "l", 9)])
def test_a_bad_meter_is_named_and_left_out(bus, key, gain):
    readings = readings_of(ieee33(), None, 0.005, random.Random(1))
    readings[bus] = readings[bus].model_copy(update={key: gain * getattr(readings[bus], key)})
    estimate = Metered(ieee33(1.0)).step(readings)
    assert (estimate.status, causes(estimate)) == ("degraded", {(bus, "bad_meter")})
    assert is_near_the_truth(estimate, ieee33())


def test_a_load_far_from_its_forecast_is_believed():
    model = ieee33(1.0)
    loads = (replace(x, p_mw=12 * x.p_mw) if x.bus == "18" else x for x in model.loads)
    feeder = replace(model, loads=tuple(loads))
    estimate = Metered(model).step(readings_of(feeder, None, 0.005, random.Random(1)))
    assert estimate.notes == ("the load at bus 18 is far from its forecast",)
    assert is_near_the_truth(estimate, feeder)


def test_a_switch_in_the_other_state_is_named_and_nothing_is_normal():
    model = ieee33(1.0)
    ends = {frozenset((line.from_bus, line.to_bus)): line.id for line in model.lines}
    tie, line = ends[frozenset(("25", "29"))], ends[frozenset(("28", "29"))]
    readings = readings_of(model.switched(open=(line,), close=(tie,)), None, 0.005)
    # The meter of bus 29 stays on its own line, which now carries nothing.
    readings["29"] = readings["29"].model_copy(update={"p": 0.0, "q": 0.0, "l": 0.0})
    estimate = Metered(model).step(readings)
    assert (estimate.status, estimate.alarm) == ("degraded", "unknown")
    assert f"switch {tie} seems to be closed, but the model has it open" in estimate.notes
    assert f"switch {line} seems to be open, but the model has it closed" in estimate.notes


@pytest.mark.parametrize(("noise", "note"), [(0.01, "the meters disagree"), (0.05, "no state")])
def test_meters_that_all_disagree_never_give_the_all_clear(noise, note):
    feeder = random_feeder(10)
    readings = readings_of(feeder, None, noise, random.Random(1))
    readings = {bus: one.model_copy(update={"sigma": 0.001}) for bus, one in readings.items()}
    estimate = Metered(feeder).step(readings)
    assert (estimate.status != "ok", estimate.alarm) == (True, "unknown")
    assert estimate.notes[0].startswith(note)
