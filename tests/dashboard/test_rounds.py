"""A rerun is the agents' own consensus, on the terms that they reported."""

import math

import numpy as np
import pytest

from nosepoint import load
from nosepoint.dashboard import rounds
from nosepoint.dashboard.rounds import NoRerunError, Rerun, Terms
from nosepoint.grid.vsia import LogSum
from support.boards import parents_of, watched
from support.meshes import all_closed
from support.reference import load_case


def terms_of(world, viewer):
    world.steps(2)
    world.network.run(lambda: viewer.history and viewer.history[-1] == world.records[-1])
    scene = viewer.scene()
    return Terms.of(scene.board, scene.agents, scene.feeder)


def finished(terms, algorithm):
    rerun = Rerun(terms, algorithm)
    while not rerun.over:
        rerun.advance(1000)
    return rerun


@pytest.fixture(scope="module")
def small():
    world, _, viewer = watched(load_case("case12da"))
    return terms_of(world, viewer)


@pytest.mark.parametrize(
    "feeder",
    [
        pytest.param(lambda: load("ieee33"), id="radial"),
        pytest.param(lambda: load("ieee13"), id="unbalanced"),
        pytest.param(lambda: load_case("case16ci"), id="three sources"),
        pytest.param(lambda: all_closed(load_case("case16ci")), id="meshed"),
    ],
)
def test_tree_ends_on_the_checkers_value_with_one_message_each_way(feeder):
    world, _, viewer = watched(feeder())
    terms = terms_of(world, viewer)
    rerun = finished(terms, "tree")
    assert rerun.agreed
    assert rerun.messages == 2 * (world.records[-1].agents - 1)
    assert terms.depth <= rerun.round <= 2 * terms.depth
    assert rerun.snapshots[0].farthest > 1e-3 > 1e-9 > rerun.snapshots[-1].farthest
    assert set(rerun.snapshots[-1].decades) == {"0"}


def test_metropolis_is_the_textbook_iteration(small):
    buses = list(small.buses)
    joined = np.array([[small.parents[one] == other for other in buses] for one in buses])
    joined |= joined.T
    degrees = joined.sum(axis=0)
    weights = joined / (1 + np.maximum.outer(degrees, degrees))
    weights += np.diag(1 - weights.sum(axis=0))
    masses = np.array([small.sums[bus][:2] for bus in buses])
    rerun = finished(small, "metropolis")
    assert len(rerun.snapshots) > 30
    for kept in rerun.snapshots[2:-1]:
        # The first round only tells each agent its neighbours' degrees.
        value, weight = (np.linalg.matrix_power(weights, kept.at - 1) @ masses).T
        assert kept.traces == pytest.approx(value / weight, abs=1e-6)


@pytest.mark.parametrize("algorithm", ["metropolis", "push-sum"])
def test_the_iterative_ones_stop_by_themselves_or_at_the_limit(small, algorithm, monkeypatch):
    rerun = finished(small, algorithm)
    assert rerun.agreed
    assert rerun.snapshots[-1].farthest <= 1e-6
    monkeypatch.setattr(rounds, "MAX_TURNS", 600)
    cut = finished(small, algorithm)
    assert (cut.agreed, cut.round) == (False, 49)


def test_a_long_chain_keeps_few_rounds_and_few_traces():
    parents = parents_of(2000)
    sums = {bus: LogSum(-int(bus) / 2000, 1, False) for bus in parents}
    mean = math.fsum(own.total for own in sums.values()) / 2000
    rerun = finished(Terms(0, mean, tuple(parents), sums, parents, 1999), "tree")
    assert (rerun.round, rerun.agreed) == (1999, True)
    assert len(rerun.snapshots) <= 41
    assert len(rerun.snapshots[-1].traces) <= rounds.MAX_TRACES
    assert rerun.snapshots[-1].decades == "0" * 2000


def test_there_is_no_rerun_without_a_dead_agents_term():
    world, _, viewer = watched(load_case("case12da"))
    world.steps()
    world.fault("crash", "5")
    world.steps()
    with pytest.raises(NoRerunError, match="bus 5 has not reported its term"):
        terms_of(world, viewer)
