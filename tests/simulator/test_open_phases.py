"""One phase is opened: VSI stays sound in all three solvers, and the record says what was lost."""

import math

import pytest

import nosepoint
from nosepoint.agents.agent import Agent
from nosepoint.agents.settings import Protection
from nosepoint.broker.messages.control import Ramp, Switch
from nosepoint.broker.messages.estimate import BACK_FED
from nosepoint.broker.messages.zone import sections
from nosepoint.dashboard import wording
from nosepoint.grid.phases import flow, indices
from nosepoint.grid.phases.layout import energised
from nosepoint.grid.phases.network import network
from nosepoint.grid.zones import divide
from nosepoint.simulator.checker.layout import wired_layout
from nosepoint.simulator.scenario import Event, Scenario
from nosepoint.simulator.switchgear import Layout
from support import circuits
from support.virtual import World

IEEE13 = nosepoint.load("ieee13")
QUICK = {("650632", 3), ("632633", 2)}
OPENINGS = [
    pytest.param(line.id, k, marks=[pytest.mark.exhaustive] * ((line.id, k) not in QUICK))
    for line in IEEE13.circuit.elements
    if line.kind == "line"
    for k in line.terminals[0].conductors
]


def world_with(*switches, load=1.0, **more):
    events = tuple(Event(step, switch) for step, switch in enumerate(switches))
    return World(IEEE13, Scenario(load, period=0.0, events=events), **more)


@pytest.mark.parametrize(("line", "phase"), OPENINGS)
def test_core_agents_and_checker_give_one_vsi_near_vsia(line, phase):
    state = flow.solve(energised(IEEE13.circuit.switched([line], phases=[phase])))
    vsi, record = indices.vsi(state), world_with(Switch(open=(line,), phase=phase)).steps()
    assert record.verdict == "agree"
    found = record.vsi.min, record.vsi.max, record.vsi.reference
    assert found == pytest.approx((vsi,) * 3, abs=1e-8)
    assert vsi == pytest.approx(indices.vsia(state), abs=0.005)
    if len(IEEE13.circuit.element(line).terminals[0].conductors) > 1:
        assert f"phase {phase} of line {line}" in record.warnings[0]
    else:
        assert not record.warnings
        assert "cut_off" in {cause.reason for cause in record.causes}


def test_a_capacitor_on_a_dead_phase_adds_nothing_to_vsi():
    broken = IEEE13.circuit.switched(["671684"], phases=[3])
    (bank,) = (e for e in broken.elements if e.steps and e.terminals[0].bus == "611")
    without = broken.with_elements(bank.at_step(0))
    assert network(broken).log_shunts == pytest.approx(network(without).log_shunts, abs=1e-10)


def test_the_record_names_the_open_phase_and_the_lost_load_until_it_closes():
    world = world_with(Switch(open=("632670",), phase=1), Switch(close=("632670",)))
    opened, closed = world.steps(), world.steps()
    # Two legs of the delta at 671 (770 kW), and 485, 170, 128 and 17 kW at the others.
    warning = (
        "open: phase 1 of line 632670; 1,570.0 kW of rated load at buses 671, 692, 675, 652, 670 "
        "is not served, and the margin leaves it out; "
        "live phases may still feed loads on an open phase, so the true margin may be lower"
    )
    assert wording.findings(opened) == [warning]
    assert opened.load_mw == pytest.approx(closed.load_mw - 1.570)
    assert (opened.status, opened.alarm) == ("degraded", "unknown")
    assert (closed.status, closed.alarm, closed.warnings) == ("ok", "normal", ())


def test_one_regulator_of_a_bank_is_an_open_phase_to_the_meters_too():
    world = world_with(Switch(open=(IEEE13.circuit.regulators[1].element,)))
    record = world.steps()
    assert record.verdict == "agree"
    assert record.warnings[0].startswith("open: phase 2 of transformer.reg2; ")
    assert wired_layout(IEEE13, world.plant.readings).open_phases.warnings == record.warnings


@pytest.mark.parametrize("phase", [1, 2, 3])
def test_one_phase_of_a_bank_is_opened_by_the_buses_that_it_joins(phase):
    layout = Layout(IEEE13).switched(Switch(open=("650-rg60",), phase=phase))
    assert [one.id for one in layout.circuit.elements if not one.closed] == [
        f"transformer.reg{phase}"
    ]


def opendss_with(line, phase, *, lost_stay):
    """Each leg is a load of its own. Those on a dead phase go, or stay as impedances."""
    engine = circuits.opendss(f'redirect "{circuits.published(circuits.IEEE13)}"')
    run, own, element, legs = engine.Text.Commands, engine.Loads, engine.CktElement, []
    for _ in own:
        nodes, count, bus = element.NodeOrder(), own.Phases(), element.BusNames()[0].split(".")[0]
        kv = own.kV() / (math.sqrt(3) if count > 1 and not own.IsDelta() else 1)
        size = f"kv={kv} kw={own.kW() / count} kvar={own.kvar() / count}"
        for k in range(count):
            other = nodes[1] if count == 1 else nodes[(k + 1) % 3] * own.IsDelta()
            legs.append((bus, nodes[k], other, size, int(own.Model())))
    engine.Circuit.SetActiveElement(f"line.{line}")
    place = element.NodeOrder().index(phase) + 1
    run(f"open line.{line} 1 {place}\nopen line.{line} 2 {place}")
    run("batchedit load..* enabled=no\nsolve")
    idle = magnitudes(engine)
    for number, (bus, one, other, size, model) in enumerate(legs):
        dead = any(k and idle[f"{bus}.{k}"] < 0.8 for k in (one, other))
        if lost_stay or not dead:
            law = f"model={2 if dead else model} vminpu=0 vlowpu=0 vmaxpu=9"
            run(f"new load.leg{number} phases=1 bus1={bus}.{one}.{other} {size} {law}")
    return engine


def magnitudes(engine):
    return dict(zip(engine.Circuit.AllNodeNames(), engine.Circuit.AllBusMagPu(), strict=True))


def solves(engine, multiplier):
    engine.Text.Commands(f"set loadmult={multiplier}\nsolve")
    return engine.Solution.Converged()


@pytest.mark.parametrize(("line", "phase"), OPENINGS)
def test_the_margin_matches_opendss_and_is_never_normal_where_back_feed_lowers_it(line, phase):
    world = world_with(Switch(open=(line,), phase=phase))
    record, engine = world.steps(), opendss_with(line, phase, lost_stay=False)
    nose = 1 + record.margin_percent.min / 100
    alarms = {record.alarm, *(one.alarm for one in world.estimates.values())}
    assert solves(engine, 0.998 * nose)
    world.command(Ramp(to=0.998 * nose))
    while (near := world.steps()).load_multiplier == 1:
        pass
    lowest = magnitudes(engine)[f"{near.min_voltage_bus}.{near.min_voltage_phase}"]
    assert (near.alarm, near.min_voltage_pu) == ("critical", pytest.approx(lowest, abs=1e-5))
    assert not solves(engine, 1.002 * nose)
    assert record.status == ("ok" if record.load_mw == pytest.approx(3.466) else "degraded")
    assert world.estimates["650"].margin.back_fed == any(
        one.startswith("open: ") and one.endswith(BACK_FED) for one in record.warnings
    )
    if "normal" in alarms:
        assert solves(opendss_with(line, phase, lost_stay=True), 0.998 * nose)
    else:
        assert (record.alarm, "true margin may be lower" in record.warnings[0]) == ("unknown", True)


@pytest.mark.parametrize("size", [None, 5])
def test_no_agent_gives_the_all_clear_at_any_moment_of_a_step_with_back_feed(size):
    zones = size and divide(IEEE13, size)
    world, seen = world_with(zones=zones), []
    assert world.steps().alarm == "normal"

    def inspect(service):
        if isinstance(service, Agent):
            seen.extend(sections(service.estimate(world.network.clock(service.bus))))

    world.network.after_poll = inspect
    world.command(Switch(open=("632670",), phase=1))
    opened = {record.step for record in (world.steps() for _ in range(3)) if record.warnings}
    during = [one for one in seen if one.step in opened]
    assert {one.alarm for one in during} == {"unknown"}
    assert all(one.margin.back_fed and BACK_FED in one.notes for one in world.estimates.values())


def test_protection_lets_nothing_go_for_a_margin_that_back_feed_may_lower():
    world = world_with(load=2.9, protection=Protection())
    world.steps(6)
    held = world.plant.state.support_mvar
    world.command(Switch(open=("650632",), phase=3))
    world.command(Ramp(to=1.0, steps=1))
    assert world.steps(4).margin_percent.min > 100
    assert world.plant.state.support_mvar >= held > 0
    world.command(Switch(close=("650632",)))
    world.steps(4)
    assert world.plant.state.support_mvar < held


def test_a_lost_load_that_no_live_phase_reaches_leaves_the_alarm_as_it_is():
    record = world_with(Switch(open=("632633",), phase=2)).steps()
    assert (record.status, record.alarm, record.verdict) == ("degraded", "normal", "agree")


def test_a_delta_winding_feeds_a_dead_phase_too():
    feeder = circuits.loaded("ieee/4Bus-DY-Bal/4Bus-DY-Bal.DSS")
    events = (Event(0, Switch(open=("line1",), phase=1)),)
    record = World(feeder, Scenario(0.3, period=0.0, events=events)).steps()
    assert record.alarm != "normal"
    assert record.warnings[0].endswith("so the true margin may be lower")
