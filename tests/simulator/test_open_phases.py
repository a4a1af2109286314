"""One phase is opened: VSI stays sound in all three solvers, and the record says what was lost."""

import pytest

import nosepoint
from nosepoint.broker.messages.control import Switch
from nosepoint.dashboard import wording
from nosepoint.grid.phases import flow, indices
from nosepoint.grid.phases.layout import energised
from nosepoint.grid.phases.network import network
from nosepoint.simulator.checker.layout import wired_layout
from nosepoint.simulator.scenario import Event, Scenario
from support.virtual import World

IEEE13 = nosepoint.load("ieee13")
QUICK = {("650632", 3), ("632633", 2)}
OPENINGS = [
    pytest.param(line.id, k, marks=[pytest.mark.exhaustive] * ((line.id, k) not in QUICK))
    for line in IEEE13.circuit.elements
    if line.kind == "line"
    for k in line.terminals[0].conductors
]


def world_with(*switches):
    events = tuple(Event(step, switch) for step, switch in enumerate(switches))
    return World(IEEE13, Scenario(period=0.0, events=events))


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
        "is not served, and the margin leaves it out"
    )
    assert wording.findings(opened) == [warning]
    assert opened.load_mw == pytest.approx(closed.load_mw - 1.570)
    assert closed.warnings == ()


def test_one_regulator_of_a_bank_is_an_open_phase_to_the_meters_too():
    world = world_with(Switch(open=(IEEE13.circuit.regulators[1].element,)))
    record = world.steps()
    assert record.verdict == "agree"
    assert record.warnings[0].startswith("open: phase 2 of transformer.reg2; ")
    assert wired_layout(IEEE13, world.plant.readings).warnings == record.warnings
