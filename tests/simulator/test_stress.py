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


# What each of these seeds puts to the test.
GUARDED = {
    "regulators part two fits": [225, 242, 309, 820, 1846, 20827, 5492, 20025, 40202],
    "the checker uses a reading that has no phasors on a loop": [2056],
    "a fit goes on while its cost is falling": [5640],
    "the checker estimates no generation on an open phase": [2197],
    "an exact margin takes no direction from a noisy step": [20081, 40064],
    "a switch on a loop does not move a regulator off its voltage": [1780, 2821],
    "a regulator that reaches its limit on a loop is not taken for the nose": [4305],
    "a voltage limit that no load meets does not hold up the margin": [3953, 5360],
    "a block that answered a stand-in is not taken as checked by the bus itself": [9841],
    "a leader that returns does not resume its stand-in's search": [1513],
    "a search does not end while the source's voltage still moves": [3537],
    "an ideal source with one line owns up to a missing reading": [10062],
    "the checker leaves a false minimum that has a negative load": [10855],
    "ratings that the nose comes before do not hold up the margin": [12052, 13054, 14391],
    "the uncertainty is taken at the fold and not beside it": [16390],
    "a search for a rating does not swing across a regulator's limit for ever": [17022],
    "a fold that was reached from beyond is resumed": [17340],
    "a fit goes on while the common factor trades against a lone load": [17944],
    "a track that runs away names no limit": [6663],
}
SLOW = {5492, 20025, 40202}


@pytest.mark.parametrize(
    "seed",
    [
        (slow if seed in SLOW else pytest.param)(seed, id=f"{seed}: {what}")
        for what, seeds in GUARDED.items()
        for seed in seeds
    ],
)
def test_a_hard_seed_breaks_no_rule(seed):
    assert run_seed(seed).violation is None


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
