"""Many power flows of a circuit, with their losses, against OpenDSS."""

import numpy as np
import pytest

import nosepoint
from nosepoint.grid.phases import flow
from nosepoint.grid.phases.demand import retuned
from support.circuits import opendss
from support.reading import written

SCRIPT = """Clear
New Circuit.town basekv=11 pu=1.02 r1=0 x1=0.6 r0=0 x0=0.6
New Transformer.reg buses=[sourcebus A] kvs=[11 11] kvas=[8000 8000] xhl=2 %noloadloss=0.2
New Line.one A B r1=0.9 x1=1 r0=2.7 x0=3.3
New Line.two B C r1=0.6 x1=0.7 r0=1.8 x0=2.2
New Load.b phases=1 bus1=B.2 kv=6.35 kw=700 kvar=200 model=5
New Load.c bus1=C kv=11 kw=900 kvar=300 conn=delta
New Load.d phases=1 bus1=C.1 kv=6.35 kw=300 kvar=60
New Generator.sun bus1=B kv=11 kw=300 kvar=50
New Capacitor.bank bus1=C kv=11 kvar=400
Set voltagebases=[11]
Calcv
"""
# What to multiply by bus (or to add, at A), and the same in OpenDSS's words.
CASES = (
    ({}, ()),
    ({"c": 2.0}, ("edit load.c kw=1800 kvar=300", "edit load.d kw=600 kvar=60")),
    ({"a": 0.6}, ("new load.a bus1=A kv=11 kw=600 kvar=0 vminpu=0",)),
    ({"b": 0.0}, ("edit load.b kw=1e-12 kvar=200",)),
)


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    return nosepoint.load(written(tmp_path_factory.mktemp("town"), SCRIPT, "master.dss"))


def test_rows_that_scale_add_or_remove_load_match_opendss(town):
    ids = [bus.id for bus in town.buses]
    base = {bus: sum(load.p_mw for load in town.loads if load.bus == bus) for bus in ids}
    rows = [base | {bus: x * (base[bus] or 1) for bus, x in by.items()} for by, _ in CASES]
    table = [list(row.values()) for row in rows]
    flows = nosepoint.power_flows(town, load_mw=[*table, 100 * np.array(table[0])])
    assert np.isnan(flows.loss_mw[-1])
    for case, (_, edits) in enumerate(CASES):
        engine = opendss(SCRIPT, *edits)
        assert flows.loss_mw[case] == pytest.approx(engine.Circuit.Losses()[0] / 1e6, abs=1e-7)
        for bus in "abc":
            engine.Circuit.SetActiveBus(bus)
            lowest = min(engine.Bus.puVmagAngle()[::2])
            assert flows.voltage_pu[case, ids.index(bus)] == pytest.approx(lowest, abs=1e-7)


def test_a_retuned_circuit_solves_from_no_load_as_a_new_one_does(town):
    tapped = town.circuit.element("transformer.reg").at_tap(2, 1.05)
    ours, new = retuned(town.circuit, tapped), town.circuit.with_elements(tapped)
    assert flow.solve(ours).voltages == pytest.approx(flow.solve(new).voltages, abs=1e-9)
