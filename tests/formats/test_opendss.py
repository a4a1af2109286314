import dataclasses
import pickle
import re

import pytest

import nosepoint
from nosepoint.grid.formats.opendss.script import Script
from nosepoint.grid.formats.summary import Notes
from nosepoint.grid.phases import flow
from support.circuits import distance_pu, live_voltages, opendss, published
from support.reading import noted, refusal, written

CIRCUIT = """Clear
New Circuit.town basekv=66 pu=1.03 mvasc3=500 mvasc1=500  ! the grid
New Transformer.sub buses=[sourcebus, A] conns=[delta wye] kvs=[66 11.2] kvas=[8000 8000]
~ xhl=7 %loadloss=0.8 taps=[1 1.0125]
New Linecode.cable r1=0.3 x1=0.35 r0=0.9 x0=1.1 c1=250 c0=150 units=km
New Line.one A B cable 3 units=km
New Line.two bus1=B bus2=C linec=cable length=2 units=km
"""
BALANCED = """New Line.tie A C cable 4 units=km
Open Line.tie term=2
New Loadshape.day npts=2 mult=(file=missing.csv)
New Load.p bus1=B kv=11 kw=2500 kvar=900 vminpu=0.5 daily=day
New Load.z bus1=C kv=10.5 kw=600 pf=0.9 model=2 conn=delta
New Load.zip bus1=C kv=11 kw=500 kvar=100 model=8 zipv=(.2 .3 .5 .1 .2 .7 0) vminpu=0.5
New Capacitor.bank bus1=C kv=11 kvar=400
New Generator.sun bus1=C kv=11 kw=300 pf=0.98
Load.p.kw=2000
Set voltagebases=[66 11] loadmult=1.1
Calcv
Solve
"""


def distances(feeder):
    note = next(note for note in feeder.notes if note.startswith("distance"))
    return [float(number) for number in re.findall(r"(\S+) pu from", note)]


def test_a_balanced_circuit_matches_opendss_and_writes_nothing(tmp_path, monkeypatch):
    import opendssdirect

    monkeypatch.chdir(tmp_path)
    (tmp_path / "Parts").mkdir()
    written(tmp_path / "Parts", BALANCED, "Rest.DSS")
    writers = """Export voltages out.csv
    Save circuit dir=saved
    Show voltages
    Set recorder=yes tracecontrol=yes datapath=made
    New Loadshape.x npts=1 mult=(1) action=dblsave
    Generator.sun.debugt=yes"""
    master = written(tmp_path, f"{CIRCUIT}Redirect parts\\rest.dss\n{writers}", "master.dss")
    before = set(tmp_path.rglob("*"))
    feeder = nosepoint.load(master)
    assert set(tmp_path.rglob("*")) == before

    engine = opendssdirect.NewContext()
    engine.Text.Commands(
        CIRCUIT + BALANCED.replace("file=missing.csv", "1 1") + "set tol=1e-10\nsolve"
    )
    ours = nosepoint.power_flow(feeder).voltages
    for node, pu in zip(engine.Circuit.AllNodeNames(), engine.Circuit.AllBusMagPu(), strict=True):
        assert ours[node.partition(".")[0]] == pytest.approx(pu, abs=1e-6)
    assert max(distances(feeder)) < 1e-6
    assert noted(feeder, "balanced equivalent")
    assert [line.id for line in feeder.lines if not line.closed] == ["tie"]


def test_loads_grow_to_the_year_that_is_set(tmp_path):
    feeder = nosepoint.load(written(tmp_path, CIRCUIT + BALANCED + "Set year=4 %growth=5"))
    assert noted(feeder, "grown by a factor of 1.158")
    assert max(distances(feeder)) < 1e-6
    shaped = CIRCUIT + BALANCED + "Load.p.growth=town\nSet year=4"
    assert "a growth shape is not modelled" in refusal(written(tmp_path, shaped))


def test_a_meshed_circuit_is_measured_too(tmp_path):
    feeder = nosepoint.load(written(tmp_path, CIRCUIT + BALANCED + "Close Line.tie term=2"))
    assert noted(feeder, "meshed")
    assert max(distances(feeder)) < 1e-6


def test_an_unbalanced_circuit_reports_its_distance_and_keeps_its_nose(tmp_path):
    regulators = "".join(
        f"New Transformer.r{k} phases=1 buses=[C.{k} D.{k}] kvs=[6.35 6.35] kvas=[2000 2000] "
        f"xhl=0.01 %loadloss=0.0001 taps=[1 {tap}]\n"
        for k, tap in enumerate((1.0, 1.0125, 1.025), 1)
    )
    rest = """New Line.spur D.1 E.1 phases=1 r1=0.5 x1=0.4 r0=0.5 x0=0.4 c1=0 c0=0
    New Load.spur phases=1 bus1=E.1 kv=6.35 kw=300 kvar=100
    New Load.big bus1=D kv=11 kw=5000 kvar=2500
    Set voltagebases=[66 11]
    Calcvoltagebases"""
    feeder = nosepoint.load(written(tmp_path, CIRCUIT + regulators + rest))
    mean, single = distances(feeder)
    assert 1e-3 < mean <= single < 0.06
    lines = {line.id: line for line in feeder.lines}
    assert lines["spur"].r_pu == pytest.approx(3 * 0.5 / 11**2)
    assert lines["transformer.r1"].tap == pytest.approx(1 / 1.0125, abs=2e-4)
    assert noted(feeder, "hides the nose; here they keep their model: spur, big")
    assert not any(load.p_impedance for load in feeder.loads)


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("DOScmd touch made", "does not run the command 'doscmd'"),
        ("dos touch made", "does not run the command 'dos'"),
        ("cd ..", "does not run the command 'cd'"),
        ("New Fault.f bus1=B", "'fault.f' is not modelled"),
        ("New Isource.i bus1=B", "'isource.i' is not modelled; remove"),
        ("Redirect nowhere.dss", "there is no file 'nowhere.dss'"),
        ("New Generator.g bus1=B userm=library.so", "loads no code"),
        ("New Generator.g bus1=B d=1 library.so", "loads no code"),
        ("New Line.three C D nocode", "OpenDSS:"),
    ],
)
def test_what_is_unsafe_or_not_modelled_is_refused_with_its_line(tmp_path, statement, cause):
    message = refusal(written(tmp_path, CIRCUIT + statement, "master.dss"))
    assert "master.dss, line 8: " in message
    assert cause in message


def test_a_script_that_includes_itself_is_refused(tmp_path):
    assert "include itself" in refusal(written(tmp_path, "Redirect self.dss", "self.dss"))


def test_comments_quotes_and_variables(tmp_path):
    text = """/* New Line.gone
    doscmd x */
    var @len=(2 3 *)
    new object="Line.A b" , length = @len  units='km // no' // doscmd x
    ~r1=1"""
    first, second = Script(None, Notes()).statements(text, tmp_path / "m.dss")
    assert first[1:] == ("new", "line.a b", [("length", "(2 3 *)"), ("units", "'km // no'")])
    assert second[1:] == ("edit", "line.a b", [("r1", "1")])


UNEVEN = """New Transformer.three windings=3 buses=[C D E] conns=[wye wye delta] kvs=[11 .4 3.3]
~ kvas=[900 900 300] xhl=4 xht=9 xlt=5 %imag=1 %noloadloss=0.3
New Line.tie A C cable 4 units=km
Open Line.tie 2 1
New Load.one phases=1 bus1=B.2 kv=6.35 kw=700 kvar=200 model=4 cvrwatts=0.7 cvrvars=2.6\0
New Load.open phases=2 bus1=C.1.2.3 conn=delta kv=11 kw=300 kvar=90 model=5
New Load.two phases=2 bus1=D.1.3 kv=0.4 kw=200 kvar=50 model=3
New Load.six bus1=E conn=delta kv=3.3 kw=90 kvar=40 model=6
New Load.seven bus1=B kv=11 kw=90 kvar=40 model=7
New Load.zip phases=1 bus1=C.3.1 kv=11 kw=200 kvar=70 model=8 zipv=(.2 .3 .5 .1 .2 .7 0)
New Capacitor.steps bus1=B kv=11 kvar=600 numsteps=3 states=[1 1 0]
New Reactor.shunt bus1=A kv=11 kvar=200
New PVSystem.roof phases=1 bus1=D.2 kv=0.23 kva=30 pmpp=25
Set voltagebases=[66 11 3.3 .4] loadmult=1.2
Calcv
"""


@pytest.fixture(scope="module")
def uneven(tmp_path_factory):
    folder = tmp_path_factory.mktemp("uneven")
    written(folder, "b, 3, 4.5\n", "XY.csv")
    rest = "Buscoords xy.csv\nSolve\nUpdate\nPlot profile"
    return nosepoint.load(written(folder, CIRCUIT + UNEVEN + rest, "master.dss"))


def test_every_kind_of_load_and_element_matches_opendss(uneven):
    engine = opendss(CIRCUIT + UNEVEN.replace("\0", ""))
    assert distance_pu(flow.solve(uneven.circuit), engine) < 1e-7
    assert [(bus.id, bus.x, bus.y) for bus in uneven.circuit.buses if bus.x] == [("b", 3, 4.5)]
    assert max(distances(uneven)) < 0.05


def test_scaling_and_switching_reach_both_models(uneven):
    changed = pickle.loads(pickle.dumps(uneven)).scaled(2, "b").switched("two", "Line.Tie")
    assert [line.id for line in changed.lines if not line.closed] == ["two"]
    assert changed.load_mw > uneven.load_mw + 0.9
    edits = ("close line.tie 2 1", "open line.two 1", "open line.two 2")
    edits += ("edit load.one kw=1400 kvar=400", "edit load.seven kw=180 kvar=80")
    engine = opendss(CIRCUIT + UNEVEN.replace("\0", ""), *edits)
    assert distance_pu(flow.solve(changed.circuit), engine) < 1e-7
    assert nosepoint.load(uneven, source_voltage_pu=1.01).circuit.sources[0].voltage_pu == 1.01


def test_a_disabled_line_is_an_open_switch(tmp_path):
    rest = """New Line.tie A C cable 4 units=km enabled=no
    New Line.single A.2 C.2 phases=1 r1=0.9 x1=0.4
    Disable Line.single
    New Line.nowhere C Z cable 1 enabled=no
    New Line.stub B B_open switch=yes
    New Load.one phases=1 bus1=C.2 kv=6.35 kw=700 kvar=200
    Set voltagebases=[66 11]
    Calcv"""
    feeder = nosepoint.load(written(tmp_path, CIRCUIT + rest, "master.dss"))
    assert [line.id for line in feeder.lines if not line.closed] == ["tie", "single"]
    assert noted(feeder, "left out disabled elements: line.nowhere")
    assert feeder.circuit.element("stub").closed
    assert distance_pu(flow.solve(feeder.circuit), opendss(CIRCUIT + rest)) < 1e-7
    for tie in ("tie", "single"):
        engine = opendss(CIRCUIT + rest, f"enable line.{tie}")
        assert distance_pu(flow.solve(feeder.switched(close=tie).circuit), engine) < 1e-7


def test_a_circuit_never_outlives_an_unclear_edit_to_its_equivalent(uneven):
    assert dataclasses.replace(uneven, name="other", loads=(*uneven.loads,)).circuit
    for feeder in (uneven, pickle.loads(pickle.dumps(uneven))):
        with pytest.warns(UserWarning, match="its phases are dropped"):
            edited = dataclasses.replace(feeder, base_mva=2.0)
        assert edited.circuit is None
        assert noted(edited, "this is a balanced equivalent")
    assert nosepoint.load(uneven, balanced=True) == uneven.balanced() != uneven


def test_a_phase_that_nothing_feeds_loses_its_load_with_a_warning(tmp_path):
    rest = """New Line.spur C.1.2 D.1.2 phases=2 r1=0.5 x1=0.4
    New Load.three bus1=D kv=11 kw=300 kvar=90
    New Load.star bus1=B.1.2.3.4 kv=11 kw=300 kvar=90 model=2
    Set voltagebases=[66 11]
    Calcv"""
    written(tmp_path, CIRCUIT + rest, "Town.dss")
    feeder = nosepoint.load(written(tmp_path, "Compile (C:\\Users\\me\\town.dss)", "run.dss"))
    assert noted(feeder, "nothing feeds, of: load.three at bus d")
    assert noted(feeder, "took the file beside the script")
    volts = opendss(CIRCUIT + rest).Circuit
    theirs = dict(zip(volts.AllNodeNames(), volts.AllBusMagPu(), strict=True))
    ours = live_voltages(flow.solve(feeder.circuit))
    assert list(ours.values()) == pytest.approx([theirs[f"{b}.{k}"] for b, k in ours], abs=1e-6)


@pytest.mark.exhaustive
def test_every_script_that_runs_a_published_circuit_opens():
    scripts = [x for x in published("").rglob("*.[dD][sS][sS]") if "run_" in x.name.lower()]
    assert len(scripts) > 10
    for script in scripts:
        assert nosepoint.load(script).circuit.loads
