"""The simulation tester finds nothing in the real agents, and does find planted bugs."""

import functools

import pytest

from nosepoint.agents import node
from nosepoint.agents.formulation import bad_data, limits
from nosepoint.agents.sweep import blocks, link
from nosepoint.cli.main import main
from nosepoint.simulator.stress.trial import run_seed

slow = functools.partial(pytest.param, marks=pytest.mark.exhaustive)


@pytest.mark.parametrize("first", [*range(0, 80, 20), *map(slow, range(80, 200, 20))])
def test_the_rule_holds_and_the_agents_recover(first):
    outcomes = [run_seed(seed) for seed in range(first, first + 20)]
    assert [(one.seed, one.violation) for one in outcomes if one.violation] == []
    assert min(one.checks for one in outcomes) > 10


@pytest.mark.parametrize(
    "seed", [225, 242, 309, 820, 1846, 20827, *map(slow, (5492, 20025, 40202))]
)
def test_regulators_that_part_two_fits_break_no_rule(seed):
    assert run_seed(seed).violation is None


def test_the_checker_uses_a_reading_that_has_no_phasors_on_a_loop():
    assert run_seed(2056).violation is None


def test_a_fit_goes_on_while_its_cost_is_falling():
    assert run_seed(5640).violation is None


def test_the_checker_estimates_no_generation_on_an_open_phase():
    assert run_seed(2197).violation is None


@pytest.mark.parametrize("seed", [20081, 40064])
def test_an_exact_margin_takes_no_direction_from_a_noisy_step(seed):
    assert run_seed(seed).violation is None


@pytest.mark.parametrize("seed", [1780, 2821])
def test_a_switch_on_a_loop_does_not_move_a_regulator_off_its_voltage(seed):
    assert run_seed(seed).violation is None


def test_a_regulator_that_reaches_its_limit_on_a_loop_is_not_taken_for_the_nose():
    assert run_seed(4305).violation is None


@pytest.mark.parametrize("seed", [3953, 5360])
def test_a_voltage_limit_that_no_load_meets_does_not_hold_up_the_margin(seed):
    assert run_seed(seed).violation is None


def test_a_block_that_answered_a_stand_in_is_not_taken_as_checked_by_the_bus_itself():
    assert run_seed(9841).violation is None


def test_a_leader_that_returns_does_not_resume_its_stand_ins_search():
    assert run_seed(1513).violation is None


def test_a_search_does_not_end_while_the_sources_voltage_still_moves():
    assert run_seed(3537).violation is None


def test_an_ideal_source_with_one_line_owns_up_to_a_missing_reading():
    assert run_seed(10062).violation is None


def test_the_checker_leaves_a_false_minimum_that_has_a_negative_load():
    assert run_seed(10855).violation is None


@pytest.mark.parametrize("seed", [12052, 13054, 14391])
def test_ratings_that_the_nose_comes_before_do_not_hold_up_the_margin(seed):
    assert run_seed(seed).violation is None


def test_the_uncertainty_is_taken_at_the_fold_and_not_beside_it():
    assert run_seed(16390).violation is None


def test_a_search_for_a_rating_does_not_swing_across_a_regulators_limit_for_ever():
    assert run_seed(17022).violation is None


def test_a_fold_that_was_reached_from_beyond_is_resumed():
    assert run_seed(17340).violation is None


def test_a_fit_goes_on_while_the_common_factor_trades_against_a_lone_load():
    assert run_seed(17944).violation is None


def test_a_track_that_runs_away_names_no_limit():
    assert run_seed(6663).violation is None


def mix_steps(monkeypatch):
    for module in (node, blocks):
        monkeypatch.setattr(module, "same_step", lambda first, second: first is not None)


def trust_every_meter(monkeypatch):
    monkeypatch.setattr(bad_data, "confirms", lambda state, child: True)
    monkeypatch.setattr(bad_data, "is_balanced", lambda *_: True)


def overlook_overloads(monkeypatch):
    monkeypatch.setattr(limits.Watch, "current", lambda *_: None)


def never_take_a_neighbour_back(monkeypatch):
    receive = link.Link.receive

    def stubborn(self, message, via, now):
        return "old" if via != self.via == self.heard.deputy else receive(self, message, via, now)

    monkeypatch.setattr(link.Link, "receive", stubborn)


@pytest.mark.parametrize(
    ("plant_bug", "symptom"),
    [
        (mix_steps, "but the truth is"),
        (trust_every_meter, "but the truth is"),
        (overlook_overloads, "reference rejects"),
        (never_take_a_neighbour_back, "not all agents were exact"),
    ],
)
def test_a_planted_bug_is_caught(monkeypatch, capsys, plant_bug, symptom):
    plant_bug(monkeypatch)
    seed = next(seed for seed in range(100) if run_seed(seed).violation)
    assert main(["stress", "--seed", str(seed)]) == 1
    report = capsys.readouterr().out
    assert f"seed {seed}: " in report
    assert symptom in report


def test_a_seed_plays_the_same_every_time():
    assert run_seed(7) == run_seed(7)
