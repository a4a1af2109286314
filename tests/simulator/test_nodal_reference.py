"""The nodal reference against the tables, and the sweep against the nodal reference."""

import csv

import numpy as np
import pytest

import nosepoint
from nosepoint.broker.messages.plant import PlantState
from nosepoint.grid.decoupled import decoupled
from nosepoint.grid.nodal import continuation
from nosepoint.grid.nodal.conductors import walk
from nosepoint.grid.phases import flow, indices, margin
from nosepoint.grid.phases.layout import energised, layout
from nosepoint.grid.synthetic import FEATURES, random_feeder
from nosepoint.grid.tree import tree
from nosepoint.simulator.reference import NodalOracle, Oracle
from nosepoint.simulator.reference.nodal.indices import Determinant, DiagonalTerms
from support.checking import powers
from support.circuits import UNBALANCED, live_voltages, loaded, phasors
from support.random_circuits import mixed, nodal, nodal_nose, symmetric, tilted
from support.reference import TESTS

QUICK = ("4Bus-OYOD-UnBal", "13Bus", "37Bus")
with (TESTS / "data/looped.csv").open(newline="") as file:
    LOOPED = list(csv.DictReader(file))


def seeds(quick, more):
    return [range(quick), pytest.param(range(quick, more), marks=pytest.mark.exhaustive)]


def solved(circuit):
    equations, loading = nodal(circuit)
    point = continuation.solve(equations, loading, 1.0)
    return equations, point, point and loading.idle + equations.change(point.x)


def assert_same_state(circuit, vsi_within=1e-8):
    state, (equations, point, voltages) = flow.solve(energised(circuit)), solved(circuit)
    assert (state is None) == (point is None), circuit
    if state is None:
        return
    assert list(walk(circuit).items()) == list(layout(circuit).parent.items()), circuit
    network, terms = equations.network, equations.terms
    magnitudes = dict(zip(network.gauged, abs(network.gauge @ voltages), strict=False))
    assert live_voltages(state) == pytest.approx(magnitudes, abs=1e-7), circuit
    # As in a run, both take the same voltages: behind a closed switch each solver rounds by 1e-8.
    solution = phasors(state)
    same = np.array([*(solution[node] for node in network.nodes), 0])
    vsi = Determinant(equations, layout(circuit).parent).vsi(point.jacobian, same)
    assert indices.vsi(state) == pytest.approx(vsi, abs=vsi_within), circuit
    power = sum(nodal(circuit)[1][1:])
    drawn = terms.by_node(terms.currents(power, point.u), len(voltages))
    diagonal = DiagonalTerms(network, layout(circuit).parent).at(voltages, drawn)
    expected = dict(zip(network.gauged, diagonal, strict=False))
    assert indices.diagonal_terms(state) == pytest.approx(expected, abs=1e-6), circuit


def assert_same_nose(circuit, label=None):
    nose, end = margin.find_nose(energised(circuit)), nodal_nose(circuit)
    if end.ending == "no_nose":
        assert nose.outcome in ("no_nose", "no_load"), label or circuit
    else:
        # The sweep stops at 0.001 pu where a load's voltage runs out, and the reference goes on.
        close = 5e-3 if nose.path.ending == "zero_voltage" else 1e-5
        assert end.ending != "failed", label or circuit
        assert nose.multiplier == pytest.approx(end.point.multiplier, rel=close), label or circuit


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.exhaustive] * (not any(x in name for x in QUICK)))
        for name in UNBALANCED
    ],
)
def test_published_circuits(name):
    row, circuit = UNBALANCED[name], loaded(name).circuit
    equations, point, voltages = solved(circuit)
    log_det = Determinant(equations, layout(circuit).parent).log_det(point.jacobian)
    assert log_det == pytest.approx(float(row["log_det"]), abs=1e-5)
    nose = nodal_nose(circuit).point.multiplier
    assert nose == pytest.approx(float(row["nose_multiplier"]), abs=1e-5)
    if row["min_voltage_pu"]:
        lowest = abs(equations.network.gauge @ voltages).min()
        assert lowest == pytest.approx(float(row["min_voltage_pu"]), abs=1e-6)
    assert_same_state(circuit)


@pytest.mark.parametrize("row", LOOPED, ids=lambda row: row["case"])
def test_loops(row):
    feeder = nosepoint.load(f"matpower:{row['case']}")
    circuit = decoupled(feeder.switched(close=[line.id for line in feeder.lines]))
    equations, point, voltages = solved(circuit)
    assert abs(voltages[:-1]).min() == pytest.approx(float(row["min_voltage_pu"]), abs=1e-6)
    vsi = Determinant(equations, layout(circuit).parent).vsi(point.jacobian, voltages)
    assert vsi == pytest.approx(float(row["vsi"]), abs=1e-9)
    nose = nodal_nose(circuit).point.multiplier
    assert nose == pytest.approx(float(row["nose_multiplier"]), abs=1e-5)


@pytest.mark.parametrize("chosen", seeds(40, 1000), ids=str)
def test_the_sweep_agrees_on_circuits_with_every_kind_of_element(chosen):
    for seed in chosen:
        assert_same_state(mixed(seed))
        assert_same_nose(mixed(seed))


@pytest.mark.parametrize("chosen", seeds(12, 300), ids=str)
def test_the_sweep_agrees_with_one_phase_of_a_line_open(chosen):
    for seed in chosen:
        circuit, dice = mixed(seed), np.random.default_rng(seed)
        lines = [element for element in circuit.elements if element.kind == "line"]
        if wide := [line for line in lines if len(line.terminals[0].conductors) > 2]:
            line = wide[dice.integers(len(wide))]
            opened = circuit.switched(open=[line.id], phases=line.terminals[0].conductors[:1])
            # The dead phase may be earthed by a mere 1e-6, which costs digits.
            assert_same_state(opened, vsi_within=1e-7)


@pytest.mark.parametrize("spread", [0, 1e-5, 1e-3, 0.05])
@pytest.mark.parametrize("chosen", seeds(8, 400), ids=str)
def test_the_sweep_agrees_on_equal_and_nearly_equal_phases(chosen, spread):
    for seed in chosen:
        assert_same_nose(symmetric(seed, spread), seed)


@pytest.mark.parametrize(
    ("seed", "near_miss", "fold"), [(85, 2.2764, 2.62861), (92, 5.5838, 6.73113)]
)
def test_a_near_miss_of_equal_phases_is_not_singular(seed, near_miss, fold):
    """As the imbalance goes to zero the nose goes to the fold, though 0.01% ends it at the miss."""
    circuit = symmetric(seed, 0)
    for imbalance, nose, close in ((0, fold, 1e-5), (1e-8, fold, 1e-5), (1e-4, near_miss, 1e-2)):
        assert nodal_nose(tilted(circuit, imbalance)).point.multiplier == pytest.approx(
            nose, rel=close
        )
        assert margin.find_nose(tilted(circuit, imbalance)).multiplier == pytest.approx(
            nose, rel=close
        )


@pytest.mark.parametrize("chosen", seeds(25, 500), ids=str)
def test_on_a_balanced_tree_it_gives_the_branch_flow_figures(chosen):
    """With taps, shunts, ZIP loads, several sources, and regulators that reach their limits."""
    features = [feature for feature in FEATURES if feature != "switches"]
    for seed in chosen:
        feeder = random_feeder(4 + seed % 9, seed, sources=1 + seed % 2, features=features)
        loads, generation = powers(feeder.scaled(1 + seed % 3))
        plant = PlantState(
            run="run", step=0, load_multiplier=1, load_mw=1, loads=loads, generation=generation
        )
        ours, theirs = NodalOracle(feeder, None).truth(plant), Oracle(tree(feeder)).truth(plant)
        assert ours.vsi == pytest.approx(theirs.vsi, abs=1e-9), seed
        assert ours.lowest_voltage[0] == pytest.approx(theirs.lowest_voltage[0], abs=1e-9), seed
        assert ours.nose().mw == pytest.approx(theirs.nose().mw, rel=1e-5), seed
        assert ours.nose().could_be_weakest(theirs.nose().weakest_bus), seed
