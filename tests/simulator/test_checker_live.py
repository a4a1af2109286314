"""The checker between the real plant and real agents, on the virtual network."""

from dataclasses import replace

import pytest

from nosepoint.agents.agent import Agent
from nosepoint.grid import vsia
from nosepoint.grid.synthetic import FEATURES, random_feeder
from nosepoint.simulator.scenario import ramp_scenario
from support.virtual import World

FEEDER = random_feeder(10, features=FEATURES)


def corrupting(change):
    """Agents of which bus 7's alone changes its estimates on their way out."""

    class Corrupted(Agent):
        def poll(self, now):
            return [
                sent._replace(message=sent.message.model_copy(update=change(sent.message)))
                if self.bus == "7" and sent.address.kind == "estimate" and sent.message.margin
                else sent
                for sent in super().poll(now)
            ]

    return Corrupted


def test_sound_agents_agree_all_the_way_to_collapse():
    records = World(FEEDER, ramp_scenario(1.0, 30.0, 4), wire=True).finish()
    assert [record.step for record in records] == list(range(len(records)))
    assert {record.verdict for record in records} == {"agree"}
    assert (records[0].status, records[0].alarm) == ("ok", "normal")
    assert (records[-1].status, records[-1].alarm) == ("collapsed", "critical")


@pytest.mark.parametrize(
    "change",
    [
        lambda estimate: {"vsia": estimate.vsia + 1e-8},
        lambda estimate: {"vsi": estimate.vsi + 1e-8},
        lambda estimate: {"margin": replace(estimate.margin, percent=estimate.margin.percent + 1)},
    ],
    ids=["vsia", "vsi", "margin"],
)
def test_one_corrupted_agent_turns_the_verdict_to_disagree(change):
    record = World(FEEDER, agent=corrupting(change)).steps()
    assert (record.verdict, record.dissenters, record.alarm) == ("disagree", ("7",), "unknown")


def test_agents_that_agree_on_one_agents_wrong_term_are_all_caught(monkeypatch):
    right = vsia.diagonal_term
    (line,) = (line for line in FEEDER.lines if line.id == "10")

    def wrong(v, ell, impedance, path):
        error = 1.000001 if impedance.real == pytest.approx(line.r_pu) else 1
        return right(v, ell, impedance, path) * error

    monkeypatch.setattr(vsia, "diagonal_term", wrong)
    record = World(FEEDER).steps()
    assert record.vsia.max - record.vsia.min < 1e-12
    assert record.vsia.protocol_error == pytest.approx(1e-6 / 9, rel=1e-3)
    assert (record.verdict, len(record.dissenters)) == ("disagree", 10)
