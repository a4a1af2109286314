"""Plans on circuits, each checked by making the same edit in OpenDSS."""

import json
import math
import warnings

import pytest

import nosepoint
from nosepoint.cli.main import main
from support.circuits import IEEE13, IEEE37, distance_pu, loaded, opendss, published

IEEE123 = "ieee/123Bus/IEEE123Master.dss"
SYMMETRIC = """
new circuit.even basekv=12.47 mvasc3=200 mvasc1=210
new line.one bus1=sourcebus bus2=a r1=1 x1=2 r0=3 x0=6 length=1
new line.two bus1=a bus2=b r1=1 x1=2 r0=3 x0=6 length=1
new load.a bus1=a kv=12.47 kw=3500 kvar=1500 model={model}
new load.b bus1=b kv=12.47 kw=3500 kvar=1500 model={model}
new generator.sun bus1=b kv=12.47 kw=300 pf=0.95 vminpu=0.3
set voltagebases=[12.47]
calcv
"""


@pytest.fixture(autouse=True)
def phases_are_kept():
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*phases are dropped")
        yield


def agrees(feeder, name, *edits, load=1.0):
    """OpenDSS has the same voltages, solves just short of our nose, and fails just past it."""
    engine = opendss(f'redirect "{published(name)}"', f"set loadmult={load}", *edits)
    assert distance_pu(nosepoint.power_flow(feeder)._phases.state, engine) < 1e-5
    nose, solved = nosepoint.find_nose(feeder).nose_multiplier, []
    engine.Text.Command("set tolerance=1e-7")
    for share in (0.9, 0.97, 0.997, 1.003):
        engine.Solution.LoadMult(load * nose * share)
        engine.Solution.Solve()
        solved.append(engine.Solution.Converged())
    assert solved == [True, True, True, False]
    return nose


def test_shedding_restores_the_true_margin_for_less_than_a_uniform_cut():
    feeder = loaded(IEEE13).scaled(2.9)
    plan = nosepoint.plan_shed(feeder, 20, min_voltage_pu=0.72)
    assert plan.reached
    assert plan.before.margin_percent == pytest.approx(100 * (3.01799 / 2.9 - 1), abs=0.01)
    assert plan.total_mw < 0.7 * plan.uniform_mw
    kept = {action.bus: 1 - action.share for action in plan.actions}
    edits = [
        f"edit {one.id} kw={1e3 * one.p_mw * kept[one.bus]} kvar={1e3 * one.q_mvar * kept[one.bus]}"
        for one in loaded(IEEE13).circuit.loads
        if one.bus in kept
    ]
    assert agrees(plan.feeder, IEEE13, *edits, load=2.9) == pytest.approx(plan.after.rank / 100 + 1)
    assert min(plan.after.rank - 20, 100 * (plan.after.min_voltage_pu - 0.72)) == pytest.approx(
        0, abs=0.02
    )


@pytest.mark.parametrize(("name", "load"), [(IEEE13, 2.7), (IEEE37, 2.3)])
@pytest.mark.parametrize("capacitors", [False, True])
def test_support_gives_the_margin_in_opendss(name, load, capacitors):
    feeder = loaded(name).scaled(load)
    plan = nosepoint.plan_support(feeder, 20, capacitors=capacitors)
    buses, edits = {bus.id: bus for bus in feeder.circuit.buses}, []
    for k, action in enumerate(plan.actions):
        bus = buses[action.bus]
        count = len(bus.phases)
        kv = bus.phase_kv * math.sqrt(3 if count > 1 else 1)
        edits.append(
            f"new load.added{k} bus1={'.'.join([bus.id, *map(str, bus.phases)])} phases={count} "
            f"kv={kv} kw=0 kvar={-1e3 * action.mvar} conn={'delta' if name == IEEE37 else 'wye'} "
            f"model={1 + capacitors} status=fixed vminpu=0 vlowpu=0 vmaxpu=9"
        )
    assert plan.reached
    assert agrees(plan.feeder, name, *edits, load=load) == pytest.approx(1.2, abs=1e-4)


def test_the_highest_voltage_is_that_of_any_phase():
    feeder = loaded(IEEE13).scaled(2.7)
    plan = nosepoint.plan_support(feeder, 20, buses=["671"], max_voltage_pu=1.06)
    phases = nosepoint.power_flow(plan.feeder).phase_voltages
    highest = max(value for bus in phases.values() for value in bus.values())
    assert plan.after.max_voltage_pu == highest <= 1.06 + 1e-6


@pytest.mark.parametrize("model", [1, 5])
@pytest.mark.parametrize("scale_generation", [False, True])
def test_a_nose_that_is_no_fold_is_planned_for_too(tmp_path, model, scale_generation):
    (path := tmp_path / "even.dss").write_text(SYMMETRIC.format(model=model))
    feeder = nosepoint.load(path)
    growth = {"scale_generation": scale_generation}
    wanted = nosepoint.find_nose(feeder, **growth).margin_percent + 10
    for plan_for in (nosepoint.plan_shed, nosepoint.plan_support)[: 2 if model == 1 else 1]:
        plan = plan_for(feeder, wanted, **growth)
        assert plan.after.margin_percent == pytest.approx(wanted, abs=0.05)
        alone = [plan_for(feeder, wanted, buses=[bus], **growth) for bus in "ab"]
        size = "total_mw" if plan.kind == "shed" else "total_mvar"
        assert getattr(plan, size) < 1.01 * min(getattr(one, size) for one in alone if one.reached)
    (outage,) = (result := nosepoint.plan_outages(feeder, kinds=["generator"])).outages
    assert result.feeder_after(outage).circuit.generators == ()


def test_the_stress_is_refused():
    with pytest.raises(nosepoint.InputError, match="balanced feeders only"):
        nosepoint.plan_shed(loaded(IEEE13), stress=0.1)


def test_outages_leave_the_margins_of_opendss():
    result = nosepoint.plan_outages(loaded(IEEE13))
    found = {outage.id: outage for outage in result.outages}
    assert "vsource.source" not in found
    for name, edits in {
        "capacitor.cap1": ["disable capacitor.cap1"],
        "684611": ["open line.684611 1", "open line.684611 2", "disable load.611"],
    }.items():
        nose = agrees(result.feeder_after(found[name]), IEEE13, *edits)
        assert found[name].after.margin_percent == pytest.approx(100 * (nose - 1))
    # Phase 2's wye loads, one delta load, and two of the three legs of another.
    lost = 0.120 + 0.170 + 0.068 + 0.066 + 0.230 + 1.155 * 2 / 3
    assert found["transformer.reg2"].unserved_mw == pytest.approx(lost, abs=1e-3)


def test_a_tie_must_restore_every_lost_phase(tmp_path):
    ties = """
new line.whole bus1=sourcebus bus2=b r1=3 x1=5 r0=5 x0=9 length=1 enabled=no
new line.part bus1=sourcebus.1 bus2=b.1 phases=1 r1=1 x1=1 length=1 enabled=no
"""
    (path := tmp_path / "tied.dss").write_text(SYMMETRIC.format(model=1) + ties)
    (outage,) = nosepoint.plan_outages(nosepoint.load(path), lines=["Line.Two"]).outages
    assert ([tie.line for tie in outage.ties], outage.unserved_mw) == (["whole"], 0)
    assert outage.cut_off_mw == pytest.approx(3.5)
    path.write_text(path.read_text() + "enable line.whole\ndisable line.two")
    expected = nosepoint.find_nose(nosepoint.load(path)).margin_percent
    assert outage.after.margin_percent == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    "name", [IEEE13, IEEE37, pytest.param(IEEE123, marks=pytest.mark.exhaustive)]
)
def test_changes_of_phase_gain_as_much_in_opendss(name):
    result = nosepoint.plan_phases(loaded(name), count=4)
    gains = [change.gain_percent for change in result.changes]
    assert gains == sorted(gains, reverse=True)
    assert (len(gains), result.tried) == (4, result.possible)
    for change in result.changes:
        nose = agrees(result.feeder_after(change), name, moved(change))
        assert 100 * (nose - 1) == pytest.approx(result.before.rank + change.gain_percent)


def moved(change):
    element = change.id if change.kind == "load" else f"line.{change.id}"
    return f"edit {element} bus1={'.'.join([change.bus, *map(str, change.to_phases)])}"


def test_a_lateral_moves_with_all_that_it_feeds():
    result = nosepoint.plan_phases(loaded(IEEE123), tries=12)
    change = next(one for one in result.changes if one.kind == "lateral")
    assert (result.tried, len(result.notes)) == (12, 1)
    nose = agrees(result.feeder_after(change), IEEE123, moved(change))
    assert 100 * (nose - 4.03549) == pytest.approx(change.gain_percent, abs=0.01)


@pytest.mark.parametrize(
    "job", [["phases"], ["shed", "--margin=230"], ["support", "--margin=210", "--capacitors"]]
)
def test_the_written_feeder_keeps_its_phases_and_its_margin(tmp_path, capsys, job):
    path = tmp_path / "after.json"
    assert main(["plan", job[0], "ieee13", *job[1:], "--json", "--output", str(path)]) == 0
    found = json.loads(capsys.readouterr().out)
    after = found.get("changes", [found])[0]["after"]
    nose = nosepoint.find_nose(nosepoint.load(path))
    assert nose.margin_percent == pytest.approx(after["margin_percent"])
    assert nose.weakest_phase == after["weakest_phase"] is not None


def test_a_balanced_feeder_has_no_phases_to_change(capsys):
    assert main(["plan", "phases", "ieee33"]) == 2
    assert "ieee33 is balanced, so it has no phases" in capsys.readouterr().err
