"""The dashboard topic: every result, estimates as they converge, and never an old alarm."""

from typing import get_type_hints

import pytest

from nosepoint.broker.codec import encode
from nosepoint.broker.messages.base import Cause
from nosepoint.broker.messages.columns import pack
from nosepoint.broker.messages.control import Ramp
from nosepoint.broker.messages.dashboard import AgentView
from nosepoint.broker.messages.estimate import Estimate, Margin, Status
from nosepoint.broker.messages.plant import AppliedAction
from nosepoint.broker.messages.zone import ESTIMATE_COLUMNS, EstimateColumns, ZoneEstimate
from nosepoint.dashboard import wording
from nosepoint.dashboard.service import TOPIC
from nosepoint.simulator.scenario import Event, Scenario
from support.boards import OVERLOADED, UNRATED, Stage, parents_of, record, unfinished, watched
from support.reference import load_case


def assert_claims_nothing(board, outage):
    assert (board.status, board.alarm, board.verdict) == ("stale", "unknown", "incomplete")
    assert board.outage == outage
    assert not board.final
    assert board.margin_percent.min is None
    assert board.weakest_bus is None


def test_it_starts_and_dies_claiming_nothing():
    stage = Stage()
    assert_claims_nothing(stage.sent[0], "waiting for the checker")
    assert_claims_nothing(stage.service.will.message, "the dashboard service has stopped")


def test_every_result_goes_out_at_once_however_fast_they_come():
    stage = Stage().draw()
    for step in range(50):
        stage.step(step)
        stage.say("check", record(step))
    assert [board.record() for board in stage.sent[1:] if board.final] == [
        record(step) for step in range(50)
    ]


def test_estimates_are_seen_converging_at_a_throttled_rate():
    stage = Stage().draw()
    stage.say("check", unfinished(0))
    del stage.sent[:]
    for tick in range(1, 1001):
        stage.wait(0.001)
        stage.estimate("1", status="converging", vsia=-0.25 + 1 / tick)
        stage.poll()
    running = [board.estimates["1"].vsia for board in stage.sent]
    assert 9 <= len(running) <= 11
    assert running == sorted(set(running), reverse=True)
    assert stage.sent[-1].elapsed_seconds == pytest.approx(1, abs=0.11)


@pytest.mark.parametrize(
    ("silent", "outage"),
    [
        ("check", "the checker is silent"),
        ("plant", "the plant is silent"),
        ("estimate", "every agent is silent"),
    ],
)
def test_it_goes_stale_when_any_input_falls_silent_and_recovers(silent, outage):
    stage = Stage().draw()
    stage.step()
    inputs = {
        "check": lambda: stage.say("check", record()),
        "plant": stage.plant,
        "estimate": lambda: stage.estimate("1"),
    }
    others = [speak for kind, speak in inputs.items() if kind != silent]
    stage.wait(1.9, lambda: [speak() for speak in others])
    assert stage.sent[-1].alarm == "normal"
    stage.wait(0.7, lambda: [speak() for speak in others])
    assert_claims_nothing(stage.sent[-1], outage)
    stage.step()
    assert (stage.sent[-1].alarm, stage.sent[-1].outage) == ("normal", None)
    assert len(stage.results) == 1


@pytest.mark.parametrize(
    "consensus", ["tree", "metropolis", pytest.param("push-sum", marks=pytest.mark.exhaustive)]
)
def test_healthy_steps_are_never_stale_however_slow(consensus):
    ramp = Event(1, Ramp(to=1.1, steps=3))
    scenario = Scenario(steps=2, period=0, events=(ramp,))
    world, boards, _ = watched(load_case("case12da"), scenario, consensus=consensus)
    world.finish()
    world.network.run(seconds=0.1)
    first = next(index for index, board in enumerate(boards) if board.final)
    assert {(board.status, board.alarm) for board in boards[first:]} == {("ok", "normal")}
    assert {board.limit_doubt for board in boards[first:]} == {"unrated"}
    results = {result.step: result for result in world.records}
    for board in boards[first:]:
        assert board.record() == results[board.step].model_copy(update={"final": board.final})
        assert not board.final or {view.step for view in board.estimates.values()} == {board.step}
    distances = [board.progress.distance for board in boards if board.open_step == 1]
    assert distances[-1] <= 1e-6
    assert consensus == "tree" or distances[0] > 100 * distances[-1]


@pytest.mark.parametrize(
    ("news", "shown"),
    [
        ({"causes": [Cause(bus="1", reason="unreachable")]}, (1, "stale", "unknown")),
        ({"converging": 0}, (1, "stale", "unknown")),
        ({"verdict": "disagree"}, (1, "stale", "unknown")),
        ({"status": "collapsed", "alarm": "critical"}, (1, "collapsed", "critical")),
        ({"alarm": "critical"}, (0, "ok", "critical")),
        (OVERLOADED, (0, "ok", "normal")),
    ],
)
def test_bad_news_of_an_unfinished_step_goes_out_at_once(news, shown):
    stage = Stage().draw()
    stage.step(0)
    stage.say("check", unfinished(1, **news))
    board = stage.sent[-1]
    assert (board.step, board.status, board.alarm) == shown
    assert (board.open_step, board.limit_alarm) == (1, news.get("limit_alarm", "unknown"))
    stage.say("check", unfinished(1))
    stage.wait(0.2)
    assert (stage.sent[-1].alarm, stage.sent[-1].limit_alarm) != ("normal", "unknown")


@pytest.mark.parametrize("zoned", [False, True])
@pytest.mark.parametrize(
    ("word", "state"),
    [
        ({"voltage_pu": 0.95, "loading_percent": 100}, "normal"),
        ({"loading_percent": 151}, "unknown"),
        ({"voltage_pu": 0.89}, "unknown"),
        ({"voltage_pu": 1.11}, "unknown"),
        ({"status": "cut_off"}, "unknown"),
        ({"status": "stale"}, "unknown"),
        ({"alarm": "warning"}, "warning"),
    ],
)
def test_no_all_clear_stands_beside_an_agents_word_of_trouble(word, state, zoned, monkeypatch):
    stage = Stage().draw(usual_voltage_limits=(0.9, 1.1))
    stage.say("check", record(0, limit_alarm="normal"))
    fields = {"boot": "agent", "sequence": 1, "run": "run", "step": 1, "status": "converging"}
    if zoned:
        monkeypatch.setattr("nosepoint.dashboard.estimates._MOST_LISTED", 0)
        figures = {key: pack([word[key]]) for key in word.keys() & set(ESTIMATE_COLUMNS)}
        said = ZoneEstimate(**fields | word, columns=EstimateColumns(buses=("2",), **figures))
    else:
        said = Estimate(**fields | word)
    stage.say("zone_estimate" if zoned else "estimate", said, "2")
    stage.say("check", unfinished(1))
    stage.wait(0.6)
    board = stage.sent[-1]
    assert (board.step, board.open_step, bool(board.zones)) == (0, 1, zoned)
    assert wording.state(board) == state
    unheeding = board.model_copy(update=dict(record(0, limit_alarm="normal", final=False)))
    stage.viewer.accept(TOPIC, unheeding)
    assert wording.state(stage.viewer.scene().board) == state


@pytest.mark.parametrize(
    "news",
    [
        {"causes": [Cause(bus="2", reason="cut_off")]},
        {"causes": [Cause(bus="2", reason="bad_meter")]},
        {"warnings": ["phase 2 is open"]},
        {"limit_doubt": "uncertain"},
    ],
)
def test_new_trouble_takes_the_all_clear_away_at_once_and_old_trouble_does_not(news):
    stage = Stage().draw()
    stage.step(0, **UNRATED)
    stage.say("check", unfinished(1, **news))
    assert wording.state(stage.sent[-1]) == "unknown"
    assert stage.sent[-1].warnings[0].startswith("at step 1, ")
    stage.step(1, **UNRATED | news)
    stage.say("check", unfinished(2, **news))
    stage.wait(0.2)
    assert stage.sent[-1].record() == record(1, final=False, **UNRATED | news)


def test_a_violation_is_raised_long_before_a_slow_consensus_ends():
    scenario = Scenario(steps=2, period=0, events=(Event(1, Ramp(to=2.5)),))
    world, boards, _ = watched(load_case("case12da"), scenario, consensus="metropolis")
    world.finish()
    during = [board for board in boards if (board.step, board.open_step) == (0, 1)]
    assert world.records[0].violations_total == 0
    assert len(during) > 4
    assert {board.violations for board in during[2:]} == {world.records[1].violations} != {()}
    assert {record.verdict for record in world.records} == {"agree"}


def test_a_view_copies_only_what_an_estimate_has_and_with_its_type():
    shown, said = get_type_hints(AgentView), get_type_hints(Estimate)
    assert shown.pop("phases") == said["phases"] | None
    different = {name for name in shown if shown[name] != said.get(name)}
    assert different == {"status", "margin_step", "margin_percent"}


def test_real_meters_need_no_plant():
    stage = Stage().draw()
    stage.wait(10, lambda: (stage.estimate("1"), stage.say("check", record())))
    assert stage.sent[-1].alarm == "normal"


def test_a_finished_run_says_so():
    stage = Stage().draw()
    stage.step(last=True)
    stage.wait(3)
    assert_claims_nothing(stage.sent[-1], "the run has ended")


def test_stragglers_change_nothing():
    stage = Stage().draw()
    stage.step(4)
    stage.say("check", record(0, run="next", alarm="critical"))
    for straggler in (record(4), record(5), unfinished(0, run="next")):
        stage.say("check", straggler)
    stage.wait(0.6)
    assert (stage.sent[-1].run, stage.sent[-1].alarm) == ("next", "critical")
    assert [(each.run, each.step) for each in stage.results] == [("run", 4), ("next", 0)]


def test_a_revision_outranks_repeats_of_the_result_until_it_is_withdrawn():
    stage = Stage().draw()
    stage.step()
    revision = unfinished(0, revised=True)
    stage.say("check", revision)
    since = len(stage.sent) - 1
    stage.wait(3, lambda: (stage.step(), stage.say("check", revision)))
    assert {board.alarm for board in stage.sent[since:]} == {"unknown"}
    stage.wait(2, stage.step)
    assert stage.sent[-1].alarm == "normal"
    assert len(stage.results) == 1


def test_agents_that_are_dead_silent_or_of_another_run_stand_out():
    stage = Stage(parents_of(5)).draw()
    stage.step()

    def speak():
        for bus in "012":
            stage.estimate(bus)
        stage.estimate("3", run="earlier")
        stage.estimate("stranger")
        stage.say("status", Status(boot="agent", online=False), "1")
        stage.say("status", Status(boot="its predecessor", online=False), "2")
        stage.plant()
        stage.say("check", record())

    stage.wait(3, speak)
    stage.wait(0.5)
    views = stage.sent[-1].estimates
    assert [view.status for view in views.values()] == ["ok", "dead", "ok", "stale", "dead"]
    assert [view.alarm for view in views.values()][3:] == ["unknown", "unknown"]
    assert [view.vsia for view in views.values()] == [-0.25, None, -0.25, None, None]


def test_advice_names_the_most_sensitive_buses_that_can_follow_it():
    stage = Stage(parents_of(8)).draw()
    actions = {"3": AppliedAction(support_mvar=0.2)}
    stage.plant(1, actions=actions)
    exceptions = {
        5: {"load_p": 0},
        6: {"margin": Margin(step=0, status="ok", outcome="found")},
        7: {"status": "stale"},
    }
    for bus in range(8):
        figures = {"load_p": 1, "margin_lost_per_kw": bus, "margin_lost_per_kvar": bus - 3}
        stage.estimate(str(bus), 1, **figures | exceptions.get(bus, {}))
    stage.say("check", record(1))
    board = stage.sent[-1]
    assert list(board.advice.per_kw_shed.items()) == [("4", 4), ("3", 3), ("2", 2)]
    assert list(board.advice.per_kvar_support.items()) == [("5", 2), ("4", 1)]
    assert board.actions == actions


def test_advice_counts_an_agent_that_has_begun_the_next_step():
    stage = Stage().draw()
    stage.plant(1)
    held = Margin(step=1, status="ok", outcome="found")
    stage.estimate("1", 1, load_p=1, margin_lost_per_kw=1)
    stage.estimate("2", 2, status="converging", margin=held, load_p=1, margin_lost_per_kw=2)
    stage.say("check", record(1))
    assert list(stage.sent[-1].advice.per_kw_shed) == ["2", "1"]


def test_size_is_linear_and_the_rate_falls_to_match_on_a_deep_chain():
    sizes, rates = [], []
    for buses in (1000, 10_000):
        stage = Stage(parents_of(buses)).draw(heartbeat=50)
        stage.step()
        assert len(stage.sent[-1].estimates) == buses
        sizes.append(len(encode("dashboard", stage.sent[-1])))
        rates.append(sizes[-1] / (stage.service.wake_at - stage.now))
    assert sizes[1] / sizes[0] == pytest.approx(10, rel=0.05)
    assert rates[1] == pytest.approx(rates[0], rel=0.05)
