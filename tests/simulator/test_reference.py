"""The reference calculation against tables, closed forms, finite differences and a nodal solver."""

import math
from dataclasses import replace

import numpy as np
import pytest

from nosepoint.grid.model import Bus, Feeder, Generator, Line, Load, Source
from nosepoint.grid.synthetic import FEATURES, random_feeder
from nosepoint.simulator.reference.curve import regulating_buses
from nosepoint.simulator.reference.equations import LoadDirection, V, W
from nosepoint.simulator.reference.jacobian import SparseJacobian
from support.checking import powers, readings_of, solved
from support.nodal import Nodal
from support.reference import RADIAL, load_case


def feeder_of(lines, loads, generators=()):
    """Lines are (from, to, r, x), and bus 0 is the source."""
    buses = tuple(Bus(str(bus)) for bus in range(len(lines) + 1))
    built = tuple(Line(str(to), str(start), str(to), r, x) for start, to, r, x in lines)
    return Feeder("test", 1.0, buses, built, (Source("0"),), tuple(loads), tuple(generators))


def one_line_nose(r, x, p, q):
    return 1 / (2 * (r * p + x * q + math.hypot(r, x) * math.hypot(p, q)))


@pytest.fixture
def factorisations(monkeypatch):
    calls, factorise = [], SparseJacobian.factorise
    monkeypatch.setattr(
        SparseJacobian, "factorise", lambda *given: calls.append(1) or factorise(*given)
    )
    return calls


@pytest.mark.parametrize("case", RADIAL)
def test_public_feeders_match_the_table(case):
    row, truth = RADIAL[case], solved(load_case(case))
    point = truth.oracle.at(readings_of(truth))
    assert point.lowest_voltage[0] == pytest.approx(row["min_voltage_pu"], abs=1e-7)
    assert point.load_mw == pytest.approx(row["load_mw"], rel=1e-5)
    assert point.vsi == pytest.approx(row["vsi"], abs=1e-9)
    assert point.vsia == pytest.approx(row["vsia"], abs=1e-9)
    # The table has six digits.
    assert point.nose().multiplier == pytest.approx(row["nose_multiplier"], rel=5e-6)


@pytest.mark.parametrize("seed", range(8))
def test_derivatives_match_finite_differences(seed):
    point = solved(random_feeder(9, seed, sources=1 + seed % 2, features=FEATURES))
    equations, state = point.oracle.equations, point.state
    demand = LoadDirection(point.load, point.load, point.generation)
    regulating, fed = regulating_buses(equations, state), equations.fed

    def residual(change, rise=0.0):
        return equations.residual(state + change, demand, 1 + rise)[:, fed]

    columns = []
    for bus in reversed(np.flatnonzero(fed)):
        for unknown in range(4):
            nudge = np.zeros_like(state)
            nudge[unknown, bus] = 1e-6
            if unknown == V and regulating[bus]:
                nudge[V, bus], nudge[W, bus] = 0, -1e-6
            columns.append((residual(nudge) - residual(-nudge))[:, ::-1].T.ravel() / 2e-6)
    dense = np.array(columns).T
    arguments = (state, equations.sending(state), point.load, regulating)
    assert point.oracle.jacobian.matrix(*arguments).toarray() == pytest.approx(dense, abs=1e-8)
    sign, logarithm = np.linalg.slogdet(dense)
    assert sign == 1
    assert point.vsi == pytest.approx(logarithm / fed.sum(), abs=1e-8)

    tangent = point.oracle.jacobian.factorise(*arguments).solve(
        -equations.by_multiplier(state, demand)
    )
    ahead, behind = residual(1e-3 * tangent, 1e-3), residual(-1e-3 * tangent, -1e-3)
    assert ahead - behind == pytest.approx(0, abs=1e-9)
    bend = equations.curvature(state, tangent, demand, 1.0)[:, fed]
    assert (ahead + behind - 2 * residual(0)) / 1e-6 == pytest.approx(bend, abs=1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_voltages_and_nose_match_a_nodal_solver(seed):
    feeder = random_feeder(6, seed, features=set(FEATURES) - {"switches"})
    point, nodal = solved(feeder), Nodal(feeder)
    order = [nodal.index[row.id] for row in point.oracle.tree.rows]
    assert np.sqrt(point.state[V]) == pytest.approx(nodal.base()[order], abs=1e-9)
    nose, near = point.nose(), nodal.base()
    for multiplier in np.linspace(1, 0.99 * nose.multiplier, 8):
        near = nodal.solve(near, -1, multiplier)
    peak = nodal.peak(near, nodal.index[nose.weakest_bus], -0.02)
    assert nose.multiplier == pytest.approx(peak, rel=1e-7)


@pytest.mark.parametrize("scale", [1e-6, 1e-2, 1.0, 2.3])
@pytest.mark.parametrize(
    ("r", "x", "p", "q"), [(0.05, 0.1, 1, 0.4), (0, 0.2, 1, 0), (0.1, 0, 1, 0), (0.05, 0.1, -1, 0)]
)
def test_one_line_has_the_closed_form(r, x, p, q, scale):
    nose = solved(feeder_of([(0, 1, r, x)], [Load("1", p * scale, q * scale)])).nose()
    assert nose.multiplier == pytest.approx(one_line_nose(r, x, p, q) / scale, rel=1e-8)
    assert nose.mw == pytest.approx((nose.multiplier - 1) * p * scale)


@pytest.mark.parametrize("excess", [0, 1e-9, 1e-6, 1e-5, 1e-2])
def test_the_first_of_two_laterals_decides(excess):
    """The second lateral has the flatter voltage until just before it collapses."""
    limit = one_line_nose(0.1, 0.02, 1, 0.2)
    load = one_line_nose(0.01, 0.1, 1, 0) / limit * (1 + excess)
    lines = [(0, 1, 0.1, 0.02), (0, 2, 0.01, 0.1)]
    nose = solved(feeder_of(lines, [Load("1", 1, 0.2), Load("2", load, 0)])).nose()
    assert nose.multiplier == pytest.approx(limit / (1 + excess), rel=1e-7)
    if excess >= 1e-6:
        assert nose.weakest_bus == "2"
        assert nose.could_be_weakest("1") == (excess < 1e-2)
    assert not nose.could_be_weakest("0")
    assert not nose.could_be_weakest("elsewhere")


@pytest.mark.parametrize(
    ("max_q", "expected"),
    [
        (1.0, math.sqrt(1 + 4 * 0.1 * 1.0) / 0.2),  # saturates early, then folds as a PQ bus
        (8.0, math.sqrt(1 - (1 - 0.1 * 8.0) ** 2) / 0.1),  # collapses on reaching the limit
        (None, 1 / 0.1),  # holds its voltage until the angle is 90°
    ],
)
def test_a_regulator_on_a_lossless_line_has_the_closed_form(max_q, expected):
    unit = Generator("g", "1", voltage_pu=1.0, max_q_mvar=max_q)
    nose = solved(feeder_of([(0, 1, 0, 0.1)], [Load("1", 1, 0)], [unit])).nose()
    assert nose.multiplier == pytest.approx(expected, rel=1e-8)
    assert (nose.end.beyond is not None) == (max_q == 8.0)


def test_twin_regulators_reach_their_limits_together():
    units = [Generator(bus, bus, voltage_pu=1.0, min_q_mvar=0.2, max_q_mvar=1.0) for bus in "12"]
    lines, loads = [(0, 1, 0, 0.1), (0, 2, 0, 0.1)], [Load(bus, 1, 0) for bus in "12"]
    nose = solved(feeder_of(lines, loads, units)).nose()
    assert nose.multiplier == pytest.approx(math.sqrt(1.4) / 0.2, rel=1e-7)


def test_a_regulator_behind_pure_resistance_keeps_its_determinant():
    unit = Generator("g", "2", voltage_pu=1.0)
    oracle = solved(feeder_of([(0, 1, 0.01, 0.1), (1, 2, 0.01, 0)], [], [unit])).oracle
    state = np.array([[1, 1, 0.9], [0.2, 0.2, 0.1], [1, 1, 1], [0, 1, 0.8], [0, 0, 0.0]])
    arguments = (state, np.ones(3), np.zeros((2, 3)), np.array([False, False, True]))
    determinant = np.linalg.det(oracle.jacobian.matrix(*arguments).toarray())
    assert oracle.jacobian.factorise(*arguments).pivots().prod() == pytest.approx(determinant)


def test_a_pivot_that_turns_with_its_ancestor_is_not_the_nose():
    unit = Generator("g", "2", voltage_pu=1.0, min_q_mvar=-1e3, max_q_mvar=1e3)
    feeder = feeder_of([(0, 1, 0.001, 0.05), (1, 2, 0.05, 0.01)], [Load("2", 1, 0)], [unit])
    nodal, nose = Nodal(feeder), solved(feeder).nose()
    assert nose.multiplier == pytest.approx(nodal.peak(nodal.base(), nodal.size + 2, -0.1), 1e-7)
    near = solved(feeder.scaled(0.99 * nose.multiplier))
    assert (near.pivots < 0).all()
    assert near.vsi == pytest.approx(math.log(near.pivots.prod()) / 2)


@pytest.mark.parametrize(
    ("line", "load", "outcome"),
    [
        ((0.05, 0.1), Load("1", 0, 0), "no_load"),
        ((0.05, 0.1), Load("0", 1, 0), "no_nose"),
        ((0, 0), Load("1", 1, 0), "no_nose"),
        ((0, 0.1), Load("1", 0, -1), "no_nose"),
        ((0.05, 0.1), Load("1", 1, 0.3, p_impedance=1, q_impedance=1), "no_nose"),
    ],
)
def test_a_curve_without_a_nose_is_reported(line, load, outcome):
    nose = solved(feeder_of([(0, 1, *line)], [load])).nose()
    assert (nose.outcome, nose.percent, nose.weakest_bus) == (outcome, None, None)


def test_readings_past_the_nose_give_a_negative_margin():
    limit = one_line_nose(0.05, 0.1, 1, 0.4)
    truth = solved(feeder_of([(0, 1, 0.05, 0.1)], [Load("1", 1, 0.4)]).scaled(0.999 * limit))
    readings = readings_of(truth)
    readings["1"] = readings["1"].model_copy(update={"l": readings["1"].l * 0.98})
    point = truth.oracle.at(readings)
    source_v = (1 + truth.state[V, 1] + truth.oracle.equations.drop(point.state)[1]) / 2
    expected = source_v * one_line_nose(0.05, 0.1, *point.load[:, 1])
    assert expected < 1
    assert point.nose().multiplier == pytest.approx(expected, rel=1e-8)


def test_two_laterals_on_their_low_voltage_branches_have_no_vsi():
    truth = solved(feeder_of([(0, 1, 0.1, 0), (0, 2, 0.1, 0)], [Load(bus, 1, 0) for bus in "12"]))
    readings, current = readings_of(truth), (1 + math.sqrt(0.6)) / 0.2
    low = {"v": (1 - 0.1 * current) ** 2, "p": current, "l": current**2}
    readings.update({bus: readings[bus].model_copy(update=low) for bus in "12"})
    point = truth.oracle.at(readings)
    assert point.pivots.prod() > 0
    assert (point.vsi, point.vsia) == (None, None)


def test_a_ramp_direction_grows_only_the_ramped_buses():
    feeder = load_case("case33bw")
    before = solved(feeder)
    after = before.oracle.solve(*powers(feeder.scaled(2, ["18", "33"])))
    nose = after.nose(since=before)
    limit = 2 + nose.mw / 0.15  # the two buses draw 150 kW
    assert solved(feeder.scaled(limit * (1 - 1e-6), ["18", "33"])) is not None
    assert solved(feeder.scaled(limit * (1 + 1e-6), ["18", "33"])) is None
    assert after.nose(since=solved(feeder)).multiplier == pytest.approx(nose.multiplier)
    assert after.nose(since=after).outcome == "no_load"


def test_a_warm_start_is_cheaper_and_finds_the_same_nose(factorisations):
    feeder = load_case("case69")
    oracle, warm, cold = solved(feeder).oracle, 0, 0
    # The weak spot moves from one lateral to another.
    for load in np.linspace(1, 40, 12):
        ramped = feeder.scaled(load, ["26", "27"])
        point, fresh = oracle.solve(*powers(ramped)), solved(ramped)
        factorisations.clear()
        found = point.nose().multiplier
        warm += len(factorisations)
        factorisations.clear()
        assert found == pytest.approx(fresh.nose().multiplier, rel=1e-7)
        cold += len(factorisations)
    assert warm < cold <= 12 * 12


@pytest.mark.parametrize("shape", ["chain", "star"])
def test_ten_thousand_buses_cause_no_fill(shape):
    feeder = random_feeder(10_000, shape=shape)
    # Move the source one line away, so that the star's hub is in the matrix.
    lines = (*feeder.lines, Line("0", "0", "1", 1e-7, 1e-7))
    feeder = replace(feeder, buses=(*feeder.buses, Bus("0")), lines=lines, sources=(Source("0"),))
    point = solved(feeder)
    equations, state = point.oracle.equations, point.state
    arguments = (state, equations.sending(state), point.load, regulating_buses(equations, state))
    assert point.oracle.jacobian.factorise(*arguments).lu.nnz < 40 * 10_000
    assert 0 <= point.vsia - point.vsi <= point.bounds.theorem
    assert point.nose().outcome == "found"
