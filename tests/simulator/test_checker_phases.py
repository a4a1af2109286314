"""The checker on unbalanced and looped feeders, fed by the plant alone and then with agents."""

import dataclasses
import functools

import pytest

import nosepoint
from nosepoint.agents.settings import Settings
from nosepoint.broker.messages.conductors import Injection
from nosepoint.broker.messages.control import Fault, Ramp, Switch
from nosepoint.broker.messages.estimate import Estimate, Margin
from nosepoint.broker.topics import Address
from nosepoint.grid.phases import flow, indices, margin
from nosepoint.grid.phases.demand import demand
from nosepoint.simulator.checker.feeder_map import feeder_map
from nosepoint.simulator.checker.layout import plant_layout, wired_layout
from nosepoint.simulator.network import VirtualNetwork
from nosepoint.simulator.plant import Plant
from nosepoint.simulator.scenario import Event, Scenario
from nosepoint.simulator.stress.circuits import as_feeder
from support.checking import Stage
from support.circuits import weakest_node
from support.random_circuits import mixed
from support.virtual import World

load = functools.cache(nosepoint.load)


def plant_after(feeder, *commands, **options):
    events = tuple(Event(1, command) for command in commands)
    scenario = Scenario(period=1.0, wait=False, events=events, **options)
    plant, network = Plant(feeder, scenario, Settings().timing, "run"), VirtualNetwork()
    network.add(lambda boot: plant)
    assert network.run(lambda: plant.state and plant.state.step >= 2, 10)
    return plant


def record_of(feeder, plant, *, heard=True, **claims):
    """Every agent makes these claims."""
    stage, step = Stage(feeder), plant.state.step
    if heard:
        stage.network.publish(Address("plant"), plant.state)
    for bus, reading in plant.readings.items():
        stage.network.publish(Address("reading", bus), reading)
    for bus in plant.readings:
        fields = {"boot": "first", "sequence": 1, "run": "run", "step": step, "settled": True}
        stage.network.publish(Address("estimate", bus), Estimate(**fields, status="ok", **claims))
    stage.wait(2)
    return stage.finals[-1]


def claims_of(circuit, power=None, **changes):
    """The figures of the compiled sweep."""
    state, nose = flow.solve(circuit, power), margin.find_nose(circuit, power=power)
    terms, (bus, phase) = demand(circuit), weakest_node(nose)
    gains = 1 if power is None else abs(power / terms.power)
    by_load = dict(zip(terms.owner.tolist(), (gains + 0 * terms.owner).tolist(), strict=True))
    mw = sum(own.p_mw * by_load[k] for k, own in enumerate(circuit.loads))
    found = {"percent": 100 * (nose.multiplier - 1), "mw": (nose.multiplier - 1) * mw}
    found |= {"weakest_bus": bus, "weakest_phase": phase} | changes
    held = Margin(step=2, status="ok", outcome="found", **found)
    return {"vsi": indices.vsi(state), "vsia": indices.vsia(state), "margin": held}


@pytest.mark.parametrize("heard", [True, False], ids=["plant", "meters alone"])
def test_the_record_names_the_phases_and_claims_no_bound(heard):
    feeder = load("ieee13")
    claims, state = claims_of(feeder.circuit), flow.solve(feeder.circuit)
    record = record_of(feeder, plant_after(feeder), heard=heard, **claims)
    assert record.verdict == "agree"
    assert (record.min_voltage_bus, record.min_voltage_phase) == ("611", 3)
    assert record.min_voltage_pu == pytest.approx(flow.lowest(state)[1], abs=1e-8)
    assert record.weakest_phase == claims["margin"].weakest_phase
    ratios = flow.unbalance(state)
    assert record.max_unbalance_percent == pytest.approx(100 * max(ratios.values()))
    assert ratios[record.max_unbalance_bus] == pytest.approx(max(ratios.values()))
    assert record.bounds.gap == pytest.approx(claims["vsia"] - claims["vsi"], abs=1e-8)
    assert (record.bounds.theorem, record.bounds.assumptions_hold) == (None, False)


def test_a_wrong_index_margin_or_phase_is_rejected():
    feeder = load("ieee13")
    plant, right = plant_after(feeder), claims_of(feeder.circuit)
    held = right["margin"]
    for wrong in (
        {"vsi": right["vsi"] + 3e-8},
        {"vsia": right["vsia"] - 3e-8},
        {"margin": dataclasses.replace(held, percent=held.percent + 0.1)},
        {"margin": dataclasses.replace(held, weakest_phase=held.weakest_phase % 3 + 1)},
    ):
        assert record_of(feeder, plant, **right | wrong).verdict == "disagree", wrong


@pytest.mark.parametrize(
    "command",
    [
        Ramp(to=1.4, phase=3),
        Ramp(to=1.4, phase=1, quantity="p"),
        Ramp(to=1.4, quantity="q"),
        Switch(open=("671684",), phase=1),
        Switch(open=("671692",)),
    ],
    ids=lambda command: command.model_dump_json(exclude_defaults=True),
)
@pytest.mark.parametrize("options", [{}, {"regulators": "act"}], ids=["held", "act"])
def test_the_readings_alone_give_the_plants_loads_switches_and_taps(command, options):
    feeder = load("ieee13")
    plant = plant_after(feeder, command, **options)
    told = plant_layout(feeder, plant.state)
    read = wired_layout(feeder, plant.readings) if plant.state.layout else told
    truth, point = told.oracle.truth(plant.state), read.oracle.at(plant.readings)
    assert point.misfit < 1e-8
    assert point.loads_mva == pytest.approx(truth.loads_mva, abs=1e-9)
    assert (point.vsi, point.vsia) == pytest.approx((truth.vsi, truth.vsia), abs=1e-9)
    assert (read.lines, read.cut_off) == (told.lines, told.cut_off)


def test_random_circuits_are_read_back():
    for seed in range(20):
        feeder = as_feeder(mixed(seed))
        plant = plant_after(feeder, Ramp(to=0.7, phase=1 + seed % 3))
        point = plant_layout(feeder, plant.state).oracle.at(plant.readings)
        assert point.misfit < 1e-8, seed
        assert point.load_mw == pytest.approx(plant.state.load_mw), seed


def test_closed_ties_are_followed_and_do_not_redraw_the_map():
    feeder = load("ieee33")
    ties = tuple(line.id for line in feeder.lines if not line.closed)
    before, plant = plant_after(feeder), plant_after(feeder, Switch(close=ties))
    layouts = plant_layout(feeder, before.state), wired_layout(feeder, plant.readings)
    radial, looped = (feeder_map(feeder, layout.lines, Settings()) for layout in layouts)
    assert looped.parents == radial.parents
    assert all(line.closed for line in looped.lines)
    record = record_of(feeder, plant, heard=False)
    assert record.vsi.reference == pytest.approx(-0.064557995, abs=1e-9)
    assert record.margin_percent.reference == pytest.approx(564.138, abs=1e-3)
    assert (record.min_voltage_phase, record.max_unbalance_percent) == (None, None)
    assert record.bounds.broken_assumption == "the feeder has a loop"


def test_rounding_of_the_loads_is_not_amplified_near_the_nose():
    feeder = load("ieee13")
    nose = margin.find_nose(feeder.circuit).multiplier
    plant = plant_after(feeder, Ramp(to=0.9999 * nose))
    point = plant_layout(feeder, plant.state).oracle.at(plant.readings)
    state = flow.solve(feeder.circuit.scaled(0.9999 * nose), tolerance=1e-12)
    assert point.vsi == pytest.approx(indices.vsi(state), abs=1e-8)


@pytest.mark.parametrize("bus", ["671", "652", "vsource.source"])
@pytest.mark.parametrize(
    "spoil",
    [
        lambda seen: None,
        lambda seen: dataclasses.replace(seen, voltages=()),
        lambda seen: dataclasses.replace(seen, voltages=((0, 0),) * len(seen.voltages)),
        lambda seen: dataclasses.replace(seen, voltages=((1e15, 0),) * len(seen.voltages)),
        lambda seen: dataclasses.replace(seen, load_currents=((1e15, 1),) * len(seen.voltages)),
        lambda seen: dataclasses.replace(seen, generation=(Injection(between=(7, 8), p=1, q=0),)),
    ],
)
def test_an_absurd_reading_still_gives_a_record_and_spoils_no_later_step(bus, spoil):
    feeder = load("ieee13")
    plant = plant_after(feeder)
    good, oracle = dict(plant.readings), plant_layout(feeder, plant.state).oracle
    before = oracle.at(good).vsi
    plant.readings[bus] = good[bus].model_copy(update={"phasors": spoil(good[bus].phasors)})
    assert record_of(feeder, plant).verdict == "incomplete"
    oracle.at(plant.readings)
    assert oracle.at(good).vsi == pytest.approx(before, abs=1e-10)


def test_agents_agree_through_a_ramp_and_within_noise():
    world = World(load("ieee13"), wire=True, growth="ramp")
    world.steps()
    world.command(Ramp(to=1.5, steps=2, phase=3))
    world.steps(3)
    world.command(Fault(kind="noise", value=0.002))
    record = world.steps(2)
    assert {one.verdict for one in world.records[:4]} == {"agree"}
    assert record.verdict != "disagree"
    assert 0 < abs(record.vsi.meter_error) < 0.01


@pytest.mark.parametrize("looped", [False, True])
def test_the_estimate_from_slightly_noisy_phasors_is_the_true_state(looped):
    feeder = load("ieee33") if looped else load("ieee13")
    ties = [line.id for line in feeder.lines if not line.closed]
    feeder = feeder.switched(close=ties) if looped else feeder
    record = record_of(feeder, plant_after(feeder, Fault(kind="noise", value=1e-4)))
    assert 0 < abs(record.margin_percent.meter_error) < 1e-3 * (100 + record.margin_percent.true)
    assert 0 < abs(record.vsi.meter_error) < 1e-3
    assert 0 < abs(record.vsia.meter_error) < 1e-3
