"""When the plant moves on."""

import itertools

import pytest

from nosepoint.simulator.scenario import Scenario, ramp_scenario
from support.bench import TIMING, Bench


def gaps(bench):
    return pytest.approx([b - a for a, b in itertools.pairwise(bench.began)], abs=0.01)


def silent_after_one_verdict(scenario):
    bench = Bench(scenario, checking=False)
    bench.step()
    bench.judge()
    bench.step()
    return bench


@pytest.mark.parametrize("period", [0, 0.3, 20])
def test_a_step_lasts_its_period_when_the_verdict_is_quick(period):
    bench = Bench(ramp_scenario(steps=3, period=period)).finish()
    assert gaps(bench) == [period] * 2
    assert not bench.plant.notices


def test_a_held_step_is_repeated_unchanged():
    bench = Bench(Scenario(period=10))
    bench.wait(2.2)
    assert bench.messages("plant") == [bench.state] * 5
    assert bench.messages("reading") == list(bench.readings[0].values()) * 5


def test_it_waits_as_long_as_a_consensus_is_in_progress():
    bench = silent_after_one_verdict(Scenario(period=0))
    for _ in range(10):
        bench.judge(final=False)
        bench.wait(TIMING.stall)
    assert bench.state.step == 1
    bench.judge()
    bench.wait(0.01)
    assert bench.state.step == 2


@pytest.mark.parametrize(
    "record", [{"step": 0}, {"step": 2}, {"run": "other"}, {"final": False, "revised": True}]
)
def test_other_records_neither_release_a_step_nor_hold_it_for_ever(record):
    bench = silent_after_one_verdict(Scenario(period=0))
    while len(bench.began) == 2 and bench.network.now < 60:
        bench.judge(**record)
        bench.wait(0.25)
    assert gaps(bench) == [0, 2 * TIMING.stall]


def test_it_goes_on_without_a_checker_and_waits_again_for_one_that_returns():
    bench = silent_after_one_verdict(Scenario(period=1))
    bench.step(3)
    bench.judge(final=False)
    bench.wait(5)
    bench.judge()
    bench.step()
    assert gaps(bench) == [1, 2 * TIMING.stall, 1, 1, 5]
    assert list(bench.plant.notices) == ["no verdict came for step 1; going on without"]


def test_a_broker_outage_does_not_use_up_the_wait():
    bench = silent_after_one_verdict(Scenario(period=0))
    bench.wait(10)
    bench.plant.connected(bench.network.now)
    bench.wait(10)
    assert bench.state.step == 1


def test_a_run_with_an_end_gives_slow_services_time_to_start():
    bench = Bench(ramp_scenario(steps=3), checking=False)
    bench.wait(45)
    assert len(bench.states) == 1
    bench.checking = True
    assert len(bench.finish().states) == 3
    assert not bench.plant.notices


def test_a_run_with_an_end_ends_with_no_checker_at_all():
    bench = Bench(ramp_scenario(steps=3), checking=False).finish()
    assert gaps(bench) == [60, TIMING.heartbeat]


def test_the_last_step_is_held_for_its_verdict():
    bench = silent_after_one_verdict(ramp_scenario(steps=2))
    bench.wait(5)
    assert (bench.state.last, bench.plant.finished) == (True, False)
    assert bench.send('{"command": "ramp", "to": 2}').detail == "the run has reached its last step"
    bench.judge()
    bench.wait(0.01)
    assert bench.plant.finished


def test_no_wait_paces_by_the_period_alone():
    bench = Bench(Scenario(steps=4, period=0.2, wait=False), checking=False)
    bench.step()
    bench.judge(final=False)
    assert gaps(bench.finish()) == [0.2] * 3


def test_a_command_cuts_short_a_long_period_and_a_slow_consensus():
    bench = Bench(Scenario(period=600), checking=False)
    bench.step()
    bench.judge(final=False)
    bench.send('{"command": "consensus", "algorithm": "tree"}')
    bench.step()
    bench.judge()
    bench.wait(1)
    bench.send('{"command": "ramp", "to": 2}')
    bench.wait(5)
    assert gaps(bench) == [TIMING.silence, 1]
