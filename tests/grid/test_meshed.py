"""The sparse power flow and continuation, against MATPOWER, pandapower and the tree solvers."""

import copy
import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

import nosepoint
from nosepoint import Generator, InputError, Line, Load, NoSolutionError, Source
from nosepoint.analysis.formulations.meshed import Meshed
from nosepoint.grid.meshed import flow
from nosepoint.grid.meshed.equations import NodalState, factorise
from nosepoint.grid.meshed.network import growth, network
from nosepoint.grid.meshed.newton import inverse_row
from nosepoint.grid.meshed.options import loaded, on_tree
from nosepoint.grid.meshed.path import PredictorCorrector
from support.meshes import all_closed, ring, with_ties
from support.outside_nets import outside_net, outside_nose, solved, voltage_gaps
from support.random_feeders import mixed_feeder, small_feeder, twin_laterals
from support.reference import MESHED, RADIAL, load_case


def two_bus_nose(z, load):
    return 1 / (2 * (abs(z * load) + (z * load.conjugate()).real))


@pytest.mark.parametrize("case", MESHED)
def test_noses_of_matpower(case):
    nose = nosepoint.find_nose(load_case(case), scale_generation=True)
    assert nose.nose_multiplier == pytest.approx(MESHED[case]["nose_multiplier"], rel=1e-5)


@pytest.mark.parametrize("case", ["case16am", "case18", "case33bw", "case141"])
def test_radial_references_on_the_sparse_solver(case):
    feeder, expected = load_case(case), RADIAL[case]
    lowest = Meshed(feeder, reactive_limits=None).power_flow().min_voltage_pu
    assert lowest == pytest.approx(expected["min_voltage_pu"], abs=1e-7)
    nose = Meshed(feeder, None, False, None).nose()
    assert nose.nose_multiplier == pytest.approx(expected["nose_multiplier"], rel=1e-5)


@pytest.fixture(scope="module")
def stressed_39():
    import pandapower.networks

    net = pandapower.networks.case39()
    net.load.q_mvar *= 1.5
    return net, nosepoint.load(net)


@pytest.mark.parametrize("limits", [False, True])
def test_voltages_of_pandapower_with_generators(limits, stressed_39):
    net, feeder = stressed_39
    at_limit = flow.solved(network(feeder, reactive_limits=True)).limit
    assert np.count_nonzero(at_limit) >= 2
    theirs, ours = (
        solved(net, enforce_q_lims=limits),
        Meshed(feeder, reactive_limits=limits).power_flow(),
    )
    assert ours.voltage_pu == pytest.approx(theirs.res_bus.vm_pu.to_numpy(), abs=1e-8)
    assert ours.angle_degrees == pytest.approx(theirs.res_bus.va_degree.to_numpy(), abs=1e-6)
    assert ours.source_mw == pytest.approx(theirs.res_ext_grid.p_mw.sum(), abs=1e-5)
    made = ours.regulated_mvar[net.gen.bus.to_numpy()]
    assert made == pytest.approx(theirs.res_gen.q_mvar.to_numpy(), abs=1e-5)


def test_a_meshed_pandapower_net_with_shifts_switches_stubs_and_two_sources():
    import pandapower

    net = copy.deepcopy(outside_net("cigre-mv-all"))
    net.switch.loc[net.switch.name.isin(["S1", "S2"]), "closed"] = True
    net.trafo.loc[0, "shift_degree"] += 2
    behind = pandapower.create_bus(net, 20)
    pandapower.create_switch(net, 9, behind, "b")
    pandapower.create_load(net, behind, 0.3, 0.1)
    pandapower.create_shunt(net, 5, -0.2, 0.01)
    for second_source in (False, True):
        if second_source:
            pandapower.create_ext_grid(net, 12, 1.0, va_degree=-35)
        feeder = nosepoint.load(net)
        assert not on_tree(feeder)
        assert any(line.from_closed != line.to_closed for line in feeder.lines)
        assert max(voltage_gaps(feeder, net, calculate_voltage_angles=True)) < 1e-7
    assert nosepoint.find_nose(feeder).nose_multiplier == pytest.approx(outside_nose(net), rel=1e-5)


@pytest.mark.parametrize("seed", range(16))
def test_the_tree_solvers_agree(seed):
    """Taps, shifts, ZIP loads, switches, regulators with limits, several sources."""
    feeder = mixed_feeder(seed, sizes=(3, 6, 12))
    ours, theirs = Meshed(feeder, reactive_limits=True).power_flow(), nosepoint.power_flow(feeder)
    for name in ("voltage_pu", "angle_degrees", "source_mw", "loss_mw"):
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name), abs=1e-8)
    margin, expected = Meshed(feeder, None, False, True), nosepoint.analyze(feeder)
    assert margin.nose().nose_multiplier == pytest.approx(expected.nose_multiplier, rel=1e-6)
    assert margin.nose().margin_mw == pytest.approx(expected.margin_mw, rel=1e-6)
    assert margin.headroom_percent(0.9, margin.nose()) == pytest.approx(
        expected.voltage_headroom_percent, rel=1e-5
    )


def test_a_voltage_limit_met_just_before_a_reactive_limit():
    """The search between two points must not follow the tangent of the second one's modes."""
    unit = Generator("g", "1", voltage_pu=1.0, max_q_mvar=0.45)
    feeder = small_feeder({(0, 1): 0.1j, (1, 2): 0.2j}, {2: 0.2 + 0.1j}, generators=(unit,))
    margin = Meshed(feeder, None, False, True)
    edge = next(point for point in margin.curve.points if point.switched is not None)
    limit = edge.state.magnitude.min() + 0.002
    grown = feeder.scaled(1 + margin.headroom_percent(limit, margin.nose()) / 100)
    assert nosepoint.power_flow(grown).min_voltage_pu == pytest.approx(limit, abs=1e-8)


@pytest.mark.parametrize("seed", range(6))
def test_the_nose_is_where_the_power_flow_ends(seed):
    feeder = with_ties(mixed_feeder(seed, sizes=(8,)), seed)
    nose = nosepoint.find_nose(feeder, reactive_limits=True).nose_multiplier
    nosepoint.power_flow(feeder.scaled(nose * (1 - 1e-5)), reactive_limits=True)
    with pytest.raises(NoSolutionError):
        nosepoint.power_flow(feeder.scaled(nose * (1 + 1e-5)), reactive_limits=True)


def test_the_jacobian_is_the_derivative():
    grid = network(with_ties(mixed_feeder(3, sizes=(12,)), 3))
    rng = np.random.default_rng(0)
    grid = replace(grid, load=grid.load + 0.01 * rng.random(grid.load.shape) * (1 + 1j))
    state = flow.solved(grid)
    move = rng.normal(size=len(state.free)) * state.free
    ahead, behind = (
        NodalState(grid, state.unknowns + h * move, state.limit) for h in (1e-6, -1e-6)
    )
    change = state.equations(ahead.supplied - behind.supplied) / 2e-6
    assert state.jacobian() @ move == pytest.approx(change, rel=1e-6, abs=1e-7)


def test_both_branches_of_a_symmetric_ring_are_those_of_two_buses():
    z, load = 0.02 + 0.2j, 0.4 + 0.2j
    curve = flow.trace(network(ring(load, z)), growth(ring(load, z)), through=True)
    assert curve.nose.multiplier == pytest.approx(two_bus_nose(z, load), rel=1e-10)
    assert curve.points[-1].multiplier <= 1
    for point in curve.points:
        product = z * np.conj(load * point.multiplier)
        half = 0.5 - product.real
        root = math.sqrt(max(half**2 - abs(product) ** 2, 0))
        expected = half + (root if point in curve.upper else -root)
        assert point.state.magnitude[1] ** 2 == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("difference", [0, 1e-6, 1e-3])
@pytest.mark.parametrize("trunk", [0, 1e-4])
def test_two_laterals_that_collapse_together(difference, trunk):
    feeder = twin_laterals(difference, trunk * (1 + 1j))
    ours = Meshed(feeder, None, False, None).nose().nose_multiplier
    assert ours == pytest.approx(nosepoint.find_nose(feeder).nose_multiplier, rel=1e-6)


def test_a_low_voltage_start_still_gives_the_high_solution():
    grid = network(load_case("case9"))
    curve = flow.trace(grid, growth(load_case("case9")), through=True)
    low = curve.points[len(curve.upper) + 2].state
    high = flow.solve(low.network, low)
    assert high.magnitude.min() > curve.nose.state.magnitude.min() > low.magnitude.min()


def test_raising_the_powers_gradually_finds_the_same_solution():
    grid = network(load_case("case39"), reactive_limits=True)
    assert flow._gradual(flow._idle(grid)).voltage == pytest.approx(flow.solved(grid).voltage)


def test_a_nose_caused_by_a_reactive_limit():
    """At 1 pu behind X, P = sin δ/X needs Q = (1 − cos δ)/X. Past 60° losing control collapses."""
    unit = Generator("g", "1", voltage_pu=1.0, max_q_mvar=(1 - math.cos(1.2)) / 0.5)
    feeder = small_feeder({(0, 1): 0.5j}, {1: 1 + 0j}, generators=(unit,))
    margin = Meshed(feeder, None, False, True)
    assert margin.curve.nose.switched == 1
    assert margin.nose().nose_multiplier == pytest.approx(math.sin(1.2) / 0.5, rel=1e-9)
    assert Meshed(feeder, None, False, False).nose().nose_multiplier == pytest.approx(2)


@pytest.mark.parametrize("limits", [False, True])
def test_margin_lost_is_the_derivative_of_the_nose(limits):
    feeder, options = load_case("case9"), {"reactive_limits": limits, "scale_generation": True}
    nose = nosepoint.find_nose(feeder, **options)
    for added, lost in ((1, nose.margin_lost_per_kw), (1j, nose.margin_lost_per_kvar)):
        more = replace(feeder, loads=(*feeder.loads, Load("9", added.real / 1e3, added.imag / 1e3)))
        change = nose.margin_percent - nosepoint.find_nose(more, **options).margin_percent
        assert lost[8] == pytest.approx(change, rel=1e-3)


def test_a_load_past_the_nose_has_a_negative_margin():
    feeder = loaded(load_case("case9"), 4, scale_generation=True)
    nose = nosepoint.find_nose(feeder, scale_generation=True).nose_multiplier
    assert nose == pytest.approx(MESHED["case9"]["nose_multiplier"] / 4, rel=1e-5)


@pytest.mark.parametrize(
    ("changes", "outcome", "words"),
    [
        ({"loads": ()}, "no_load", "changes nothing"),
        ({"loads": (Load("0", 1, 1),)}, "no_nose", "changes nothing"),
        ({"generators": tuple(Generator(b, b, 0.4) for b in "12")}, "no_nose", "changes nothing"),
        (
            {"loads": (Load("1", 0, 1),), "generators": (Generator("g", "1", voltage_pu=1.0),)},
            "no_nose",
            "changes nothing",
        ),
        ({"loads": (Load("1", 1, 0.5, 1, 0, 1, 0),)}, "no_nose", "under 0.01 pu"),
    ],
)
def test_the_continuation_ends_and_says_why(changes, outcome, words):
    nose = nosepoint.find_nose(replace(ring(0.4 + 0j), **changes), scale_generation=True)
    assert (nose.outcome, nose.nose_multiplier) == (outcome, None)
    assert words in nose.reason


@pytest.mark.parametrize("seed", range(12))
def test_a_series_capacitor_that_cancels_the_lines_beside_it(seed):
    """Whichever bus comes first, no pivot may be the zero that the two leave."""
    sections = [0.25j, 0.125j, -0.125j, 0.25j] if seed % 2 else [0.125j, 0.125j, -0.25j, 0.5j]
    buses = [0, *map(int, np.random.default_rng(seed).permutation([1, 2, 3, 4]))]
    lines = dict(zip(itertools.pairwise(buses), sections, strict=True))
    feeder = small_feeder(lines | {(0, buses[-1]): 0.5j}, {buses[-1]: 0.4 + 0.1j})
    feeder = replace(feeder, buses=tuple(sorted(feeder.buses, key=lambda bus: bus.id)))
    nose = nosepoint.find_nose(feeder).nose_multiplier
    assert nose == pytest.approx(two_bus_nose(0.25j, 0.4 + 0.1j), rel=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_the_compiled_factors_are_those_of_superlu(seed):
    feeder = with_ties(mixed_feeder(seed, sizes=(12, 30)), seed)
    grid, direction = network(feeder, reactive_limits=True), growth(feeder)
    point = flow.trace(grid, direction).upper[-2]
    state, factors = point.state, factorise(point.state.jacobian())
    slope = PredictorCorrector(grid, direction).slope(state)
    expected = factors.solve(-slope) / point.path.weight
    assert point.tangent[:-1] / point.tangent[-1] == pytest.approx(expected, rel=1e-5, abs=1e-9)
    row = int(abs(expected).argmax())
    left = factors.solve(np.eye(len(slope))[row], "T") * state.free
    equations = grid.pattern, grid.wiring.shunt, grid.controls, state.network.load
    ours = inverse_row(state.limit, *equations, state.unknowns, row)
    assert np.concatenate([ours.real, ours.imag]) == pytest.approx(left, abs=1e-10)


def test_a_loop_of_switches_is_one_node():
    z, load = 0.1 + 0.2j, 0.1 + 0.05j
    feeder = small_feeder({(0, 1): z, (1, 2): 0j, (2, 3): 0j, (3, 1): 0j}, {2: load, 3: load})
    assert len(network(feeder).ids) == 2
    assert nosepoint.find_nose(feeder).nose_multiplier == pytest.approx(two_bus_nose(z, 2 * load))


def test_parallel_lines_of_unequal_phase_shift_are_a_mesh():
    feeder = small_feeder({(0, 1): 0.1j}, {})
    feeder = replace(feeder, lines=(*feeder.lines, Line("b", "0", "1", 0, 0.1, shift_degrees=20)))
    result = nosepoint.power_flow(feeder)
    assert result.voltage_pu[1] == pytest.approx(math.cos(math.radians(10)))
    assert result.angle_degrees[1] == pytest.approx(-10)


def test_closing_the_ties_of_ieee33():
    """Baran and Wu's feeder is known to lose 123.3 kW with every tie closed."""
    result = nosepoint.power_flow(all_closed(nosepoint.load("ieee33")))
    assert result.loss_mw == pytest.approx(0.1233, abs=5e-5)


SWITCH = Line("s", "1", "2", 0, 0)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"lines": ring().lines[2:]}, "an island"),
        (
            {"lines": (*ring().lines, SWITCH, replace(SWITCH, id="t", tap=1.1))},
            "short a transformer",
        ),
        (
            {"lines": (*ring().lines, SWITCH), "sources": (Source("1"), Source("2", 1.0, 5))},
            "sources at buses 1 and 2, whose voltages differ",
        ),
        ({"generators": (Generator("g", "0", voltage_pu=1.1),)}, "another holds it at 1 pu"),
        ({"sources": tuple(map(Source, "012"))}, "nothing to solve"),
    ],
)
def test_impossible_grids_are_refused(changes, words):
    with pytest.raises(InputError, match=words):
        nosepoint.power_flow(replace(ring(), **changes))
