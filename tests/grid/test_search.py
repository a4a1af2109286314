"""The agents' continuation, driven by plain calls."""

import math
import random
import statistics
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import nosepoint
from nosepoint import Generator
from nosepoint.grid import newton, step
from nosepoint.grid.nose import central
from nosepoint.grid.nose.distributed import SearchBus
from nosepoint.grid.nose.steering import AT_FLOOR, AT_NOSE, MAX_SWEEPS
from nosepoint.grid.synthetic import FEATURES, random_feeder
from support.checking import solved
from support.random_feeders import mixed_feeder, scaled_powers, small_feeder, twin_laterals
from support.reference import RADIAL, load_case
from support.search import Search

IEEE33 = nosepoint.load("ieee33")


def central_nose(search, powers, growth=None):
    return central.follow(search.grid, powers, powers[:2] if growth is None else growth).multiplier


def limited(max_q_mvar):
    """A regulator at the far end. With a large limit, reaching it is the collapse."""
    unit = Generator("g", "2", voltage_pu=1.0, min_q_mvar=-1.0, max_q_mvar=max_q_mvar)
    lines = {(0, 1): 0.01 + 0.1j, (1, 2): 0.01 + 0.1j}
    return small_feeder(lines, {1: 0.2 + 0.1j, 2: 1 + 0.2j}, generators=(unit,))


@pytest.mark.parametrize("case", RADIAL)
def test_reference_noses_from_cold(case):
    feeder, nose = load_case(case), RADIAL[case]["nose_multiplier"]
    search = Search(feeder)
    for load in (1.0, 0.999 * nose) if len(feeder.buses) < 200 else (1.0,):
        result = search.run(scaled_powers(feeder, load), cold=True)
        assert result.multiplier * load == pytest.approx(nose, rel=2e-5)
        assert result.sweeps <= 25


@pytest.mark.parametrize("buses", [slice(None), [7, 17, 24, 30]], ids=["uniform", "four"])
def test_a_ramp_starts_warm(buses):
    search, powers, sweeps = Search(IEEE33), scaled_powers(IEEE33, 3.0), []
    for _ in range(12):
        powers[:2, buses] *= 1.01
        result = search.run(powers)
        assert result.multiplier == pytest.approx(central_nose(search, powers), rel=2e-5)
        sweeps.append(result.sweeps)
    assert statistics.median(sweeps) <= 5 < sweeps[0]


@pytest.mark.parametrize("load", [0.5, 1.0, 1.01, 3.0])
def test_loads_that_keep_their_proportions_take_two_sweeps(load):
    warm, cold, powers = Search(IEEE33), Search(IEEE33), scaled_powers(IEEE33, load)
    warm.run()
    result, expected = warm.run(powers), cold.run(powers)
    assert result.sweeps == 2
    assert result.multiplier * load == pytest.approx(RADIAL["case33bw"]["nose_multiplier"], 2e-5)
    assert result.limit_multiplier == pytest.approx(expected.limit_multiplier, rel=1e-5)
    assert warm.weakest == cold.weakest
    for ours, theirs in zip(warm.buses, cold.buses, strict=True):
        assert ours.slopes(result.scale) == pytest.approx(theirs.slopes(expected.scale), rel=0.02)


@pytest.mark.parametrize("seed", range(10))
def test_a_slow_drift_is_followed_though_searches_end_at_their_first_point(seed):
    feeder, rng = mixed_feeder(seed), np.random.default_rng(seed)
    search, shares = Search(feeder), rng.uniform(-1, 1, len(feeder.buses))
    for drift in (0.0, *np.geomspace(1e-6, 1e-2, 9)):
        powers = scaled_powers(feeder, 1 + drift * shares)
        assert search.run(powers).multiplier == pytest.approx(central_nose(search, powers), 4e-5)


@pytest.mark.parametrize("seed", range(60))
def test_random_feeders_match_sparse_lu_and_survive_surprises(seed):
    feeder, rng = mixed_feeder(seed), np.random.default_rng(seed)
    search, expected = Search(feeder, wire=True), solved(feeder).nose()
    assert search.run().multiplier == pytest.approx(expected.multiplier, rel=4e-5)
    assert expected.could_be_weakest(search.weakest)
    count = len(feeder.buses)
    for surprise in ("drift", "jump", "direction", "amnesia"):
        spread = 0.7 if surprise == "jump" else 0.02
        powers = scaled_powers(feeder, rng.uniform(1 - spread, 1 + spread, count))
        growth = (
            powers[:2] * 10 ** rng.uniform(-4, 0, count) if surprise == "direction" else powers[:2]
        )
        if surprise == "amnesia":
            search.buses[rng.integers(count)] = SearchBus()
        result = search.run(powers, growth)
        assert result.multiplier == pytest.approx(central_nose(search, powers, growth), rel=4e-5)
        floor = central.follow(search.grid, powers, growth, 0.9)
        limit = {AT_FLOOR: floor.multiplier, AT_NOSE: result.multiplier}.get(floor.kind)
        assert result.limit_multiplier == pytest.approx(limit, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("seed", [1611, 2875, 3454, 3487, 8182, 22246])
def test_a_search_that_long_steps_lead_astray_starts_again_with_short_ones(seed):
    shape = ("tree", "chain", "star")[seed % 3]
    feeder = random_feeder(3 + seed % 18, seed, features=FEATURES, shape=shape)
    expected = solved(feeder).nose().multiplier
    assert nosepoint.find_nose(feeder).nose_multiplier == pytest.approx(expected, rel=1e-8)
    assert Search(feeder).run().multiplier == pytest.approx(expected, rel=4e-5)


def test_a_regulator_behind_a_line_with_no_reactance():
    unit = Generator("g", "2", 0.1, voltage_pu=1.0, min_q_mvar=-2.0, max_q_mvar=2.0)
    lines = {(0, 1): 0.01 + 0.05j, (1, 2): 0.02 + 0j}
    feeder = small_feeder(lines, {1: 0.5 + 0.2j, 2: 0.5 + 0.2j}, generators=(unit,))
    expected = solved(feeder).nose().multiplier
    assert nosepoint.find_nose(feeder).nose_multiplier == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("trunk", [0j, 1e-5 + 1e-5j, 1e-3 + 1e-3j, 0.02 + 0.02j])
def test_two_laterals_that_collapse_together(trunk):
    search = Search(twin_laterals(0.0, trunk))
    for difference in (0.0, 1e-5, -1e-4, 1e-3, -1e-2, 1e-2):
        feeder = twin_laterals(difference, trunk)
        result = search.run(scaled_powers(feeder, 1.0))
        assert result.multiplier == pytest.approx(solved(feeder).nose().multiplier, rel=2e-5)
        if abs(difference) >= 1e-3:
            assert search.weakest == ("5" if difference > 0 else "3")


@pytest.mark.parametrize("max_q_mvar", [0.3, 3.0], ids=["fold", "corner"])
def test_collapse_after_or_at_a_reactive_limit(max_q_mvar):
    feeder = limited(max_q_mvar)
    search, expected = Search(feeder), solved(feeder).nose()
    assert expected.voltage_pu > 0.8 if max_q_mvar == 3.0 else expected.voltage_pu < 0.7
    for load in (1.0, 1.01, 1.02):
        result = search.run(scaled_powers(feeder, load))
        assert result.multiplier * load == pytest.approx(expected.multiplier, rel=2e-5)
    assert result.sweeps <= 5


@pytest.mark.parametrize(
    "feeder", [IEEE33, limited(3.0), random_feeder(12, 3, sources=2, features=FEATURES)]
)
def test_sensitivities_match_finite_differences(feeder):
    search = Search(feeder)
    scale, powers = search.run().scale, search.grid.powers
    found = np.array([bus.sensitivity(scale) for bus in search.buses]).T
    expected = np.zeros_like(found)
    for place in np.ndindex(found.shape):
        nudged = powers.copy()
        nudged[place] += 1e-6
        expected[place] = (central_nose(search, nudged) - central_nose(search, powers)) / 1e-6
    assert found == pytest.approx(expected, abs=0.02 * abs(expected).max())


@pytest.mark.parametrize("feeder", [IEEE33, random_feeder(12, 3, sources=2, features=FEATURES)])
def test_the_slopes_in_impedance_and_source_voltage_match_finite_differences(feeder):
    search = Search(feeder)
    grid, scale, fields = search.grid, search.run().scale, step.Node._fields
    nose = central.follow(grid, grid.powers, grid.powers[:2]).multiplier
    expected = []
    for bus in range(len(feeder.buses)):
        nodes = grid.nodes.copy()
        if bus < grid.sources:
            nodes[fields.index("v_set"), bus] += 1e-5
        else:
            nodes[:2, bus] *= 1 + 1e-5
        nudged = central.follow(replace(grid, nodes=nodes), grid.powers, grid.powers[:2])
        expected.append((nudged.multiplier - nose) / 1e-5)
    found = [bus.slopes(scale)[-1] for bus in search.buses]
    assert found == pytest.approx(expected, rel=0.02, abs=0.005 * nose)


@pytest.mark.parametrize("excess", [1.001, 1.1, 30.0])
def test_loads_past_the_nose_give_a_multiplier_under_one(excess):
    search, nose = Search(IEEE33), RADIAL["case33bw"]["nose_multiplier"]
    edge = newton.solve(search.grid, scaled_powers(IEEE33, 0.9999 * nose))
    search.pose(scaled_powers(IEEE33, excess * nose), solution=edge._replace(v=0.98 * edge.v))
    assert search.sweep().multiplier == pytest.approx(1 / excess, rel=2e-5)


def test_the_voltage_limit():
    search = Search(IEEE33)
    for limit in (0.9, 0.95, 0.6):
        multiplier = search.run(min_voltage_pu=limit).limit_multiplier
        lowest = nosepoint.power_flow(IEEE33.scaled(multiplier)).min_voltage_pu
        assert lowest == pytest.approx(limit, abs=1e-5)
    under_the_nose = search.run(min_voltage_pu=0.3)
    assert under_the_nose.limit_multiplier == under_the_nose.multiplier
    assert search.run(min_voltage_pu=1.02).limit_multiplier is None


def test_no_load_and_no_nose():
    assert Search(IEEE33.scaled(0)).run().outcome == "no_load"
    assert Search(small_feeder({(0, 1): 0.1j}, {0: 1})).run().outcome == "no_nose"
    assert Search(small_feeder({(0, 1): 0j}, {1: 1})).run().outcome == "no_nose"


@pytest.mark.parametrize("seed", range(40))
def test_garbage_ends_in_a_result_and_leaves_no_trace(seed):
    feeder, rng = mixed_feeder(seed, sizes=(2, 5)), random.Random(seed)
    search = Search(feeder, wire=True)
    expected = search.run().multiplier
    powers, readings = search.grid.powers.copy(), np.array(newton.solve(search.grid))
    for table in rng.choices([powers, readings], k=3):
        junk = rng.choice([0.0, -1.0, 1e15, -1e200, 1e-300, math.nan, math.inf])
        table[rng.randrange(4), rng.randrange(len(feeder.buses))] = junk
    search.pose(powers, solution=newton.Solution(*readings))
    assert search.sweep(cold=seed % 2).sweeps <= MAX_SWEEPS + 1
    assert search.run().multiplier == pytest.approx(expected, rel=4e-5)


def test_it_needs_no_numpy():
    code = "import sys, nosepoint.grid.nose.distributed; sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
