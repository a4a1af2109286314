"""What a script leaves switched or held, and later edits of the tables, against OpenDSS."""

from dataclasses import replace

import pytest

import nosepoint
from nosepoint.grid.model import Generator, Load, Shunt
from nosepoint.grid.phases import flow
from support.circuits import distance_pu, opendss
from support.reading import noted, refusal, written

pytestmark = pytest.mark.filterwarnings("error:.*phases are dropped")

BASE = """new circuit.t basekv=12.47 pu=1.02 bus1=s mvasc3=200 mvasc1=180
new linecode.c nphases=3 r1=0.3 x1=0.6 r0=0.7 x0=1.9 c1=0 c0=0 units=km
new line.l1 bus1=s bus2=a linecode=c length=3 units=km
new line.l2 bus1=a bus2=b linecode=c length=3 units=km
new load.a bus1=a kv=12.47 kw=900 kvar=300
new load.b1 bus1=b.1 phases=1 kv=7.2 kw=600 kvar=200
new load.b2 bus1=b.2 phases=1 kv=7.2 kw=200 kvar=60
"""
END = "\nset voltagebases=[12.47 7.2]\ncalcv\nsolve\n"
TIE = "new line.l3 bus1=s bus2=b linecode=c length=2 units=km\n"
MORE = TIE + "new capacitor.k bus1=b.1 phases=1 kv=7.2 kvar=100"


def read(folder, more):
    return nosepoint.load(written(folder, BASE + more + END, "master.dss"))


def gap_pu(feeder, more, *then):
    return distance_pu(flow.solve(feeder.circuit), opendss(BASE + more + END, *then))


@pytest.mark.parametrize("how", ["status=fixed", "status=exempt model=2"])
def test_a_fixed_negative_load_is_held(tmp_path, how):
    more = f"new load.pv bus1=b.1 phases=1 kv=7.2 kw=-400 kvar=0 {how}"
    feeder = read(tmp_path, more)
    assert gap_pu(feeder.scaled(3), more, "set loadmult=3") < 1e-7
    assert noted(feeder, "are held: pv")


@pytest.mark.parametrize(
    "device",
    [
        "fuse.f monitoredobj=line.l3 ratedcurrent=5",
        "relay.f monitoredobj=line.l3 state=open",
        "recloser.f monitoredobj=line.l3 state=open",
    ],
)
def test_what_protection_opens_is_open(tmp_path, device):
    feeder = read(tmp_path, f"{TIE}new {device}")
    assert gap_pu(feeder, f"{TIE}new {device}") < 1e-7
    assert not feeder.circuit.element("l3").closed
    assert noted(feeder, f"line.l3 by {device.split()[0]}")


def test_load_that_a_fuse_cuts_off_still_counts(tmp_path):
    fuses = "new fuse.f monitoredobj=line.l1 ratedcurrent=1\n"
    feeder = read(tmp_path, TIE + fuses + "new fuse.g monitoredobj=line.l3 ratedcurrent=1")
    assert nosepoint.find_nose(feeder).margin_percent == pytest.approx(193.64, abs=0.01)
    assert noted(feeder, "so that it counts: fuse.f")
    script = BASE + "new swtcontrol.w switchedobj=line.l1 normal=open state=open" + END
    assert "line.l1 by swtcontrol.w" in refusal(written(tmp_path, script, "master.dss"))


def test_what_is_not_applied_is_said(tmp_path):
    feeder = read(tmp_path, "redirect ../LoadShape1.DSS\nset loadmodel=admittance mode=daily")
    assert nosepoint.find_nose(feeder).margin_percent == pytest.approx(193.64, abs=0.01)
    for text in ("LoadModel=Admittance", "no load shape's multiplier", "LoadShape1.DSS"):
        assert noted(feeder, text)
    assert noted(read(tmp_path, "set %normal=50"), "though OpenDSS applies: %normal")


def test_autotransformers(tmp_path):
    more = """new autotrans.t phases=3 buses=[b c] conns=[s w] kvs=[12.47 7.2] kvas=[3e3 3e3] xhx=5
    new load.c bus1=c kv=7.2 kw=500 kvar=100
    new autotrans.u phases=1 buses=[b.2 d.2] conns=[s w] kvs=[7.2 4.157] kvas=[900 900] xhx=5
    new load.d bus1=d.2 phases=1 kv=4.157 kw=100 kvar=10"""
    feeder = read(tmp_path, more)
    assert gap_pu(feeder, more) < 1e-7
    assert 0 < nosepoint.analyze(feeder).margin_percent < 193


@pytest.fixture(scope="module")
def looped(tmp_path_factory):
    return read(tmp_path_factory.mktemp("looped"), MORE)


def changed(rows, name, **ratios):
    return tuple(
        replace(row, **{key: type(x)(getattr(row, key) * x) for key, x in ratios.items()})
        if name in (getattr(row, "id", None), getattr(row, "bus", None))
        else row
        for row in rows
    )


EDITS = [
    (
        "loads",
        lambda rows: changed(rows, "b", p_mw=3.0),
        "edit load.b1 kw=1800 kvar=200\nedit load.b2 kw=600 kvar=60",
    ),
    ("loads", lambda rows: rows[::2], "disable load.b1"),
    ("loads", lambda rows: rows[::-1], ""),
    (
        "loads",
        lambda rows: (*rows, Load("b", 0.3, 0.1)),
        "new load.n bus1=b kw=300 kvar=100 vminpu=0",
    ),
    (
        "loads",
        lambda rows: (replace(rows[0], p_impedance=1, q_impedance=1), *rows[1:]),
        "load.a.model=2",
    ),
    ("generators", lambda _: (Generator("g", "b", 0.3),), "new generator.g bus1=b kw=300 pf=1"),
    ("shunts", lambda rows: (*rows, Shunt("n", "a", 0, 0.3)), "new capacitor.n bus1=a kvar=300"),
    ("shunts", lambda rows: changed(rows, "b", b_mvar=2.0), "capacitor.k.kvar=200"),
    ("shunts", lambda _: (), "disable capacitor.k"),
    (
        "lines",
        lambda rows: changed(rows, "l2", r_pu=2.0),
        "edit line.l2 r1=.6 r0=1.4 x1=.6 x0=1.9 c1=0 c0=0",
    ),
    ("lines", lambda rows: changed(rows, "l2", r_pu=2.0, x_pu=2.0), "line.l2.length=6"),
    ("lines", lambda rows: changed(rows, "l3", to_closed=False), "open line.l3 2"),
    ("lines", lambda rows: tuple(row for row in rows if row.id != "l3"), "disable line.l3"),
    ("sources", lambda rows: (replace(rows[0], voltage_pu=1.0),), "vsource.source.pu=1"),
]


@pytest.mark.parametrize(("table", "edit", "command"), EDITS)
def test_an_edit_of_the_tables_reaches_the_circuit(looped, table, edit, command):
    edited = replace(looped, **{table: edit(getattr(looped, table))})
    assert gap_pu(edited, MORE, *command.splitlines()) < 1e-7
    assert replace(edited, name="again").circuit is edited.circuit
