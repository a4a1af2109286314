"""Regulators and switched capacitors, against OpenDSS's own controls."""

import json
from dataclasses import replace

import numpy as np
import pytest

import nosepoint
from nosepoint.cli.main import main
from nosepoint.grid.phases import flow
from nosepoint.grid.phases.controls import moves, positions, settle
from nosepoint.grid.phases.demand import demand
from nosepoint.grid.phases.margin import find_nose
from nosepoint.grid.phases.ramp import ramp
from support.circuits import IEEE13, IEEE37, distance_pu, loaded, opendss, published

# OpenDSS's last solvable multiplier with its controls acting, in steps of 0.005.
RAMPS = [
    (IEEE13, 3.245),
    ("ieee/34Bus/ieee34Mod1.dss", 3.135),
    (IEEE37, 2.6),
    ("ieee/123Bus/IEEE123Master.dss", 4.455),
    pytest.param("ieee/8500-Node/Master.dss", 1.23, marks=pytest.mark.exhaustive),
]

SMALL = """
new circuit.small basekv=12.47 pu=1 mvasc3=200 mvasc1=210
new transformer.reg phases=3 buses=[sourcebus a] conns=[{conn} {conn}] kvs=[12.47 12.47]
~ kvas=[9000 9000] xhl=1
new line.one bus1=a bus2=b r1=0.9 x1=2 r0=2 x0=5 length=1
new load.all bus1=b kv=12.47 kw=1500 kvar=700 conn=delta
new load.one bus1=b.2.3 phases=1 kv=12.47 kw=300 kvar=100 conn=delta
new capacitor.bank bus1=b kv=12.47 kvar=1800 numsteps=3 conn={conn} states=[0 0 0]
makebuslist
{control}
set voltagebases=[12.47]
calcv
"""
REGULATOR = "new regcontrol.c transformer=reg winding=2 vreg=122 band=2 "
BANK = "new capcontrol.c capacitor=bank element=line.one deadtime=0 "
# OpenDSS adds up the steps of a delta bank to more than its rating.
ONE_STEP = "\nedit capacitor.bank numsteps=1 kvar=[1200] states=[0]"


def acting(script):
    return opendss(
        script, "batchedit load..* status=variable", "set controlmode=static tolerance=1e-8"
    )


def grow(engine, multiplier):
    engine.Solution.LoadMult(multiplier)
    engine.Solution.Solve()
    assert engine.Solution.Converged()


def their_positions(engine, circuit):
    found = {}
    for one in circuit.regulators:
        engine.RegControls.Name(one.id.partition(".")[2])
        found[one.id] = engine.RegControls.TapNumber()
    for one in circuit.capacitor_controls:
        engine.Capacitors.Name(one.element.partition(".")[2])
        found[one.id] = sum(engine.Capacitors.States())
    return found


def small(tmp_path, control, conn="wye"):
    (path := tmp_path / "small.dss").write_text(SMALL.format(control=control, conn=conn))
    return path, nosepoint.load(path).circuit


@pytest.mark.parametrize(("name", "solvable"), RAMPS)
def test_taps_and_voltages_follow_opendss_along_a_ramp(name, solvable):
    circuit = first = loaded(name).circuit
    engine, whole, state = acting(f'redirect "{published(name)}"'), ramp(circuit), None
    assert solvable <= whole.nose.multiplier < 1.05 * solvable
    # Two regulators that are both content are at most a band apart.
    band = max(one.band_volts / one.volts for one in circuit.regulators)
    # The order of the moves depends on the step, and near its nose the large circuit shows that.
    steps = 400 if "8500" in name else 25
    for multiplier in np.linspace(1, 1 + 0.8 * (solvable - 1), steps):
        grow(engine, multiplier)
        theirs = their_positions(engine, circuit)
        circuit, state, hunting = settle(circuit, demand(first).scaled(multiplier), state)
        assert (positions(circuit), hunting) == (theirs, ())
        assert distance_pu(state, engine) < 1e-5
        slow = whole.state_at(multiplier)
        assert not moves(slow)
        ours = positions(slow.demand.circuit)
        assert all(abs(ours[key] - theirs[key]) <= band / 0.00625 for key in ours)
        assert abs(abs(slow.voltages) - abs(state.voltages)).max() < band
    assert positions(circuit) != positions(first)


@pytest.mark.parametrize(
    ("control", "conn"),
    [
        (REGULATOR + "ptratio=60 ptphase=min r=2 x=4 ctprim=300", "wye"),
        (REGULATOR + "ptratio=60 ptphase=max ldc_z=5 ctprim=300", "wye"),
        (REGULATOR + "ptratio=60 bus=b", "wye"),
        (REGULATOR + "ptratio=60 tapwinding=1 maxtapchange=1", "wye"),
        (REGULATOR + "ptratio=104 ptphase=2", "delta"),
        (BANK + "type=voltage terminal=2 ptratio=60 on=114 off=122 ptphase=avg", "wye"),
        (BANK + "type=voltage terminal=2 ptratio=104 on=114 off=122 ptphase=2" + ONE_STEP, "delta"),
        (BANK + "type=kvar on=1000 off=-200", "wye"),
        (BANK + "type=current ctratio=1 ctphase=max on=200 off=100", "wye"),
        (BANK + "type=pf on=0.95 off=-0.98", "wye"),
        (BANK + "type=kvar on=9000 off=1000 voltoverride=y vbus=b vmin=113 vmax=128", "wye"),
    ],
)
def test_each_kind_of_control_moves_as_in_opendss(tmp_path, control, conn):
    path, circuit = small(tmp_path, control, conn)
    engine, seen = acting(f'redirect "{path}"'), set()
    for multiplier in np.linspace(1, 4, 13):
        grow(engine, multiplier)
        circuit = settle(circuit, demand(circuit).scaled(multiplier)).circuit
        assert positions(circuit) == their_positions(engine, circuit)
        seen |= set(positions(circuit).values())
    assert len(seen) > 1


def test_a_ramp_says_where_each_regulator_ran_out():
    circuit = loaded(IEEE13).circuit
    whole, engine = ramp(circuit), acting(f'redirect "{published(IEEE13)}"')
    spent = [one for one in whole.travel() if one.ran_out_multiplier]
    assert spent
    theirs = {}
    for multiplier in np.arange(1, 3.2, 0.005):
        grow(engine, multiplier)
        for name, tap in their_positions(engine, circuit).items():
            if tap == 16:
                theirs.setdefault(name, multiplier)
    assert {one.id: one.ran_out_multiplier for one in spent} == pytest.approx(theirs, abs=0.006)
    # The shortcut that moves a tap gives the circuit that building it afresh does.
    afresh = replace(whole.nose.state.demand.circuit)
    assert find_nose(afresh).multiplier == pytest.approx(whole.nose.multiplier, rel=1e-6)


def test_a_load_past_the_held_nose_is_reached_by_a_ramp():
    circuit = loaded(IEEE13).circuit
    heavy = circuit.scaled(3.1)
    assert flow.solve(heavy) is None
    assert settle(heavy).state is None
    whole = ramp(heavy)
    assert whole.state_at(1.0) is not None
    assert 3.1 * whole.nose.multiplier == pytest.approx(ramp(circuit).nose.multiplier, rel=5e-3)


def test_a_hunting_bank_is_named_and_left_at_its_worst(tmp_path):
    _, circuit = small(tmp_path, BANK + "type=kvar on=1500 off=1400")
    circuit, state, hunting = settle(circuit, demand(circuit).scaled(1.8))
    assert (hunting, positions(circuit)) == (("capcontrol.c",), {"capcontrol.c": 0})
    assert state.demand.circuit is circuit
    assert [one.hunting for one in ramp(circuit).travel()] == [True]


def test_analyze_lets_the_regulators_act(capsys, tmp_path):
    flags = ["analyze", "ieee13", "--regulators", "act"]
    assert main([*flags, "--json"]) == 0
    found, feeder = json.loads(capsys.readouterr().out), nosepoint.load("ieee13")
    assert 3.245 <= found["nose_multiplier"] < 3.26
    assert [one["at_nose"] for one in found["controls"]] == [16] * 3
    limit = feeder.scaled(1 + found["voltage_headroom_percent"] / 100)
    flow = nosepoint.power_flow(limit, regulators="act")
    assert flow.min_voltage_pu == pytest.approx(0.9, abs=0.007)
    assert main([*flags, "--load", "3.1", "--plot", str(tmp_path / "curve.png")]) == 0
    assert "ran out at" in capsys.readouterr().out
    with pytest.raises(nosepoint.InputError, match="no regulators that could act"):
        nosepoint.find_nose(feeder.balanced(), regulators="act")
