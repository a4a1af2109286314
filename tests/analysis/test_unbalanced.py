"""The analyses of unbalanced circuits, through the public API, against the tables and OpenDSS."""

import cmath
import csv
import io
import json
import math
import pickle
from dataclasses import replace

import numpy as np
import pytest

import nosepoint
from nosepoint.cli.main import main
from nosepoint.grid.decoupled import decoupled
from nosepoint.grid.meshed.options import loaded as loaded_by
from nosepoint.grid.phases.model import Load
from support.circuits import IEEE13, IEEE37, UNBALANCED, loaded, opendss, published

pytestmark = pytest.mark.filterwarnings("error:.*phases are dropped")

NEV = "ieee/NEVTestCase/NEVMASTER.DSS"
CIRCUITS = [
    pytest.param(name, marks=[pytest.mark.exhaustive] * (int(row["buses"]) > 140))
    for name, row in UNBALANCED.items()
]
SMALL = """
new circuit.small basekv=12.47 pu=1.02 r1=0.1 x1=0.5 r0=0.2 x0=1
new linecode.c nphases=3 r1=0.3 x1=0.6 r0=0.7 x0=1.8 c1=0 c0=0 units=km
new line.ab bus1=sourcebus bus2=b linecode=c length=3 units=km
new line.bc bus1=b bus2=c linecode=c length=3 units=km
new line.cd bus1=c bus2=d linecode=c length=1 units=km
new line.tie bus1=sourcebus bus2=c linecode=c length=9 units=km
new load.b1 bus1=b.1 phases=1 kv=7.2 kw=900 kvar=300
new load.c2 bus1=c.2 phases=1 kv=7.2 kw=500 kvar=200 model=5
new load.c3 bus1=c.3 phases=1 kv=7.2 kw=1200 kvar=500
new generator.pv bus1=c.2 phases=1 kv=7.2 kw=300 kvar=100 vminpu=0 vmaxpu=9
set voltagebases=[12.47]
calcvoltagebases
"""


@pytest.fixture(scope="module")
def script(tmp_path_factory):
    path = tmp_path_factory.mktemp("circuit") / "small.dss"
    path.write_text(SMALL)
    return path


@pytest.fixture(scope="module")
def small(script):
    return nosepoint.load(script)


def redirect(name):
    return f'redirect "{published(name)}"'


def phasors(engine, bus):
    """Per unit and to earth, by conductor."""
    engine.Circuit.SetActiveBus(bus)
    parts = engine.Bus.PuVoltage()
    return {0: 0j} | dict(
        zip(engine.Bus.Nodes(), map(complex, parts[::2], parts[1::2]), strict=True)
    )


def lowest_by_bus(engine, buses="bcd"):
    return [min(abs(v) for k, v in phasors(engine, bus).items() if k) for bus in buses]


@pytest.mark.parametrize("name", CIRCUITS)
def test_analyze_gives_the_reference_table(name):
    row, feeder = UNBALANCED[name], loaded(name)
    result = nosepoint.analyze(feeder)
    assert result.nose_multiplier == pytest.approx(float(row["nose_multiplier"]), rel=1e-4)
    assert result.margin_mw == pytest.approx(feeder.load_mw * result.margin_percent / 100, rel=1e-6)
    assert sum(phase.load_mw for phase in result.per_phase) == pytest.approx(feeder.load_mw)
    assert min(bus.voltage_pu for bus in result.per_bus) == pytest.approx(result.min_voltage_pu)
    if row["min_voltage_pu"]:
        assert result.min_voltage_pu == pytest.approx(float(row["min_voltage_pu"]), abs=1e-6)
        assert f"{result.min_voltage_bus}.{result.min_voltage_phase}" == row["min_voltage_node"]
    json.dumps(result.to_dict(), allow_nan=False)


def test_a_looped_circuit_has_the_voltages_powers_and_unbalance_of_opendss(small):
    flow, engine = nosepoint.power_flow(small), opendss(SMALL)
    for bus in "bcd":
        theirs = phasors(engine, bus)
        for phase in (1, 2, 3):
            angle = math.radians(flow.phase_angles[bus][phase])
            assert abs(cmath.rect(flow.phase_voltages[bus][phase], angle) - theirs[phase]) < 1e-6
        assert flow.voltages[bus] == min(flow.phase_voltages[bus].values())
        _, positive, negative = engine.Bus.SeqVoltages()
        assert flow.unbalance_percent[bus] == pytest.approx(100 * negative / positive, abs=1e-4)
    assert abs(flow.angle_degrees).max() < 10
    # Ours are behind the source's impedance, so both have its loss too.
    delivered = -engine.Circuit.TotalPower()[0] / 1e3 - engine.Circuit.Losses()[0] / 1e6
    assert flow.source_mw - flow.loss_mw == pytest.approx(delivered, rel=1e-5)
    assert nosepoint.exact_vsi(flow) == pytest.approx(nosepoint.analyze(small).vsi)


@pytest.mark.parametrize(
    ("name", "bus", "pairs", "base"),
    [(IEEE37, "740", [(1, 2), (2, 3), (3, 1)], 3**0.5), (NEV, "load4c", [(1, 10), (2, 10)], 1)],
)
def test_a_delta_is_measured_between_phases_and_a_wye_to_its_neutral(name, bus, pairs, base):
    result = nosepoint.analyze(loaded(name))
    theirs = phasors(opendss(redirect(name)), bus)
    ours = {(one.phase, one.to): one.voltage_pu for one in result.per_phase if one.bus == bus}
    expected = {(a, b): abs(theirs[a] - theirs[b]) / base for a, b in pairs}
    assert ours == pytest.approx(expected, abs=1e-5)
    assert result.min_voltage_pu > 0.9
    dearest = max(result.per_phase, key=lambda one: one.margin_lost_per_kw)
    assert result.weakest_phase == dearest.phase


def test_a_high_leg_is_not_taken_for_a_low_voltage(tmp_path):
    (tmp_path / "leg.dss").write_text("""
new circuit.leg basekv=12.47
new transformer.lit phases=1 windings=3 buses=[sourcebus.1 s.1.0 s.0.2] kvs=[7.2 .12 .12]
~ kvas=[50 50 50] xhl=2 xht=2 xlt=1.4
new transformer.power phases=1 buses=[sourcebus.2 s.2.3] kvs=[7.2 .24] kvas=[25 25] xhl=2
new load.motor bus1=s phases=3 conn=delta kv=.24 kw=10 kvar=3
set voltagebases=[12.47 .24]
calcvoltagebases
""")
    voltages = nosepoint.power_flow(nosepoint.load(tmp_path / "leg.dss")).phase_voltages["s"]
    assert list(voltages.values()) == pytest.approx([1, 1, 1], abs=0.02)


@pytest.mark.parametrize("options", [{}, {"grow_buses": ["18", "33"]}])
def test_three_decoupled_phases_give_the_balanced_analysis(options):
    balanced = nosepoint.load("ieee33")
    theirs = nosepoint.analyze(balanced, **options)
    ours = nosepoint.analyze(replace(balanced, circuit=decoupled(balanced)), **options)
    for key in ("loss_mw", "vsi", "vsia", "margin_mw", "voltage_headroom_percent"):
        assert getattr(ours, key) == pytest.approx(getattr(theirs, key), rel=1e-5), key
    assert ours.imbalance_cost_percent == pytest.approx(0, abs=1e-3)
    assert ours.weakest_bus == theirs.weakest_bus
    for one, other in zip(ours.per_bus, theirs.per_bus, strict=True):
        assert one[:6] == pytest.approx(other[:6], abs=1e-7)


@pytest.mark.parametrize("limit", [0.9, 0.99])
def test_at_the_headroom_opendss_has_the_limit(small, limit):
    headroom = nosepoint.analyze(small, min_voltage_pu=limit).voltage_headroom_percent
    assert (headroom > 0) == (limit == 0.9)
    engine = opendss(SMALL, f"set loadmult={1 + headroom / 100}")
    assert min(lowest_by_bus(engine)) == pytest.approx(limit, abs=1e-6)


def test_one_phase_grows_alone(small):
    result = nosepoint.analyze(small, grow_phase=1)
    assert result.margin_mw == pytest.approx(0.9 * result.margin_percent / 100)
    assert result.weakest_phase == 1
    for share, solves in ((0.99, True), (1.01, False)):
        size = share * result.nose_multiplier
        try:
            engine = opendss(SMALL, f"edit load.b1 kw={900 * size} kvar={300 * size}")
        except Exception:  # it may raise where it diverges
            assert not solves
        else:
            assert engine.Solution.Converged() == solves
    assert nosepoint.find_nose(small, grow_phase=1, grow_buses=["c"]).outcome == "no_load"


def test_phases_stay_apart_behind_an_open_delta_regulator():
    feeder = loaded(IEEE37)
    noses = [nosepoint.find_nose(feeder, grow_phase=phase) for phase in (1, 2, 3)]
    # Every load is between two phases, so each grows twice.
    growing = sum(100 * nose.margin_mw / nose.margin_percent for nose in noses)
    assert growing == pytest.approx(2 * feeder.load_mw)


@pytest.mark.parametrize(
    ("name", "phase", "cause"),
    [("ieee33", 1, "is balanced"), ("ieee13", 4, "no phase 4"), ("ieee13", "a", "is a number")],
)
def test_a_phase_that_cannot_grow_is_refused(name, phase, cause):
    with pytest.raises(nosepoint.InputError, match=cause):
        nosepoint.find_nose(nosepoint.load(name), grow_phase=phase)


@pytest.mark.parametrize("options", [{}, {"grow_phase": 3}, {"scale_generation": True}])
def test_prices_are_the_slopes_of_the_margin(small, options):
    result, circuit = nosepoint.analyze(small, **options), small.circuit
    for one in (one for one in result.per_phase if one.bus == "d"):
        for kva, price in ((1, one.margin_lost_per_kw), (1j, one.margin_lost_per_kvar)):
            extra = Load("extra", "d", ((one.phase, 0),), 7.2, kva.real / 1e4, kva.imag / 1e4)
            more = replace(small, circuit=circuit.with_demand([*circuit.loads, extra]))
            lost = result.margin_percent - nosepoint.find_nose(more, **options).margin_percent
            assert 10 * lost == pytest.approx(price, rel=0.01, abs=1e-4)


def test_a_bus_s_price_is_for_its_own_loads(small):
    result = nosepoint.analyze(small)
    bus = next(bus for bus in result.per_bus if bus.bus == "c")
    more = nosepoint.find_nose(small.scaled(1.0001, ["c"])).margin_percent
    price = bus.margin_lost_per_kw * bus.load_mw + bus.margin_lost_per_kvar * bus.load_mvar
    assert result.margin_percent - more == pytest.approx(0.1 * price, rel=0.01)


def test_generation_grows_in_p_alone(small):
    nose = nosepoint.find_nose(small, scale_generation=True).nose_multiplier
    assert nose != pytest.approx(nosepoint.find_nose(small).nose_multiplier, rel=1e-3)
    assert nosepoint.find_nose(loaded_by(small, nose * 0.9999, True)).margin_percent > 0
    with pytest.raises(nosepoint.NoSolutionError, match="the nose is at"):
        nosepoint.analyze(loaded_by(small, nose * 1.0001, True))
    engine = opendss(SMALL, "set loadmult=2", "edit generator.pv kw=600 kvar=100")
    flow = nosepoint.power_flow(loaded_by(small, 2, True))
    assert [flow.voltages[bus] for bus in "bcd"] == pytest.approx(lowest_by_bus(engine), abs=1e-6)


EDITS = (
    "edit load.b1 kw=1800 kvar=600",
    "edit generator.pv kw=150 kvar=50",
    "new load.d bus1=d kv=12.47 kw=300 kvar=0 vminpu=0 vlowpu=0",
)


def test_a_profile_keeps_each_load_on_its_phase(small, tmp_path):
    path = tmp_path / "day.csv"
    path.write_text("hour,b,generation,d (kW)\n0,1,1,0\n1,2,0.5,300\n2,19,1,0\n")
    result = nosepoint.analyze_profile(small, nosepoint.load_profile(path, small))
    first, second, third = pickle.loads(pickle.dumps(result)).rows
    alone = nosepoint.analyze(small)
    assert first.margin_percent == pytest.approx(alone.margin_percent)
    assert (first.weakest_phase, first.min_voltage_phase) == (alone.weakest_phase, 3)
    assert first.max_unbalance_percent == pytest.approx(alone.max_unbalance_percent)
    assert second.min_voltage_pu == pytest.approx(min(lowest_by_bus(opendss(SMALL, *EDITS))))
    assert (third.solved, third.margin_percent < 0, result.worst) == (False, True, third)
    assert len(first) == 12
    assert result.to_dict()["rows"][0]["min_voltage_phase"] == 3


def test_many_power_flows_keep_each_load_on_its_phase(small):
    ids = [bus.id for bus in small.buses]
    b, c, d = map(ids.index, "bcd")
    own = np.array([bus[3:5] for bus in nosepoint.analyze(small).per_bus]).T
    p, q, made_p, made_q = (np.tile(row, (2, 1)) for row in (*own, *np.zeros_like(own)))
    p[:, b], q[0, b], p[0, d], made_p[0, c], made_q[0, c] = (1.8, 90), 0.6, 0.3, 0.15, 0.05
    flows = nosepoint.power_flows(
        small, load_mw=p, load_mvar=q, generation_mw=made_p, generation_mvar=made_q
    )
    assert flows.solved.tolist() == [True, False]
    expected = lowest_by_bus(opendss(SMALL, *EDITS))
    assert flows.voltage_pu[0, [b, c, d]] == pytest.approx(expected, abs=1e-6)


def test_switching_keeps_the_phases(small):
    flow = nosepoint.power_flow(small.switched(open=["tie"]))
    expected = lowest_by_bus(opendss(SMALL, "edit line.tie enabled=no"))
    assert [flow.voltages[bus] for bus in "bcd"] == pytest.approx(expected, abs=1e-6)


def test_the_command_s_options_keep_the_phases(script, capsys):
    options = ["--load", "1.5", "--source-voltage", "1.05", "--csv", "--per-phase"]
    assert main(["analyze", str(script), *options]) == 0
    out, err = capsys.readouterr()
    assert "5 buses (5 three-phase), 4 lines" in err
    assert "unbalanced and meshed" in err
    rows = [row for row in csv.DictReader(io.StringIO(out)) if row["bus"] == "d"]
    theirs = phasors(opendss(SMALL, "set loadmult=1.5", "edit vsource.source pu=1.05"), "d")
    expected = [abs(theirs[phase]) for phase in (1, 2, 3)]
    assert [float(row["voltage_pu"]) for row in rows] == pytest.approx(expected, abs=1e-6)


def test_the_text_and_the_plot_name_phases(capsys, tmp_path):
    assert main(["analyze", str(published(IEEE13)), "--plot", str(tmp_path / "pv.svg")]) == 0
    out = capsys.readouterr().out
    assert "0.96084 pu at bus 611, phase 3" in out
    assert "84.09 points of margin: a balanced equivalent would show 285.89%" in out
    assert "bus 675, phase 2" in (tmp_path / "pv.svg").read_text()
