"""The published OpenDSS circuits, and OpenDSS's own solution of a script."""

import csv
import functools

import numpy as np
import pytest

import nosepoint
from nosepoint.grid.phases import flow, margin
from support.reference import OUTSIDE_FEEDERS, TESTS

with (TESTS / "data/unbalanced.csv").open(newline="") as file:
    UNBALANCED = {row["file"]: row for row in csv.DictReader(file)}

IEEE13 = "ieee/13Bus/IEEE13Nodeckt.dss"
IEEE37 = "ieee/37Bus/ieee37.dss"


def published(name):
    path = OUTSIDE_FEEDERS / "opendss" / name
    if not path.exists():
        pytest.skip("set NOSEPOINT_TEST_FEEDERS to a folder that holds EPRI's circuits in opendss/")
    return path


@functools.cache
def loaded(name):
    return nosepoint.load(published(name))


def opendss(script, *then):
    """Solved with its controls settled and then held, and with loads that keep their laws."""
    import opendssdirect

    engine = opendssdirect.NewContext()
    engine.Basic.AllowChangeDir(False)
    engine.Text.Commands(script)
    engine.Text.Commands("set maxiterations=2000 maxcontroliter=100 tolerance=1e-10\nsolve")
    engine.Text.Commands("set controlmode=off\nbatchedit load..* vminpu=0 vlowpu=0 vmaxpu=9")
    engine.Text.Commands("\n".join([*then, "solve"]))
    return engine


def distance_pu(state, engine):
    """The largest distance between a conductor's phasor and OpenDSS's."""
    grid, volts = state.demand.network, engine.Circuit.AllBusVolts()
    gaps = []
    for k, node in enumerate(engine.Circuit.AllNodeNames()):
        bus, _, number = node.rpartition(".")
        ours = state.voltages[grid.index.get((bus, int(number)), grid.earth)]
        gaps.append(abs(ours - complex(*volts[2 * k : 2 * k + 2]) / grid.buses[bus].phase_kv / 1e3))
    return max(gaps)


def phasors(state):
    """Per unit and to earth, for every conductor that is reached."""
    return dict(zip(state.demand.network.nodes, state.voltages[:-1].tolist(), strict=True))


def live_voltages(state):
    """Per unit, for each live phase but the sources', as ``Network.measured`` takes them."""
    grid = state.demand.network
    values = abs(grid.measured(state.voltages)).tolist()
    return {grid.nodes[k]: values[k] for k in np.flatnonzero(grid.phases)[::-1].tolist()}


def weakest_node(nose):
    """The bus and phase whose voltage falls fastest at the nose."""
    grid = nose.state.demand.network
    change, now = grid.measured(margin.movement(nose)), grid.measured(nose.state.voltages)
    speed = abs((change * np.exp(-1j * np.angle(now))).real) * grid.phases
    return grid.nodes[flow.first_of(speed)]
