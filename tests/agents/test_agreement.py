"""Healthy agents against the reference table and the checker's sparse LU."""

import subprocess
import sys
from dataclasses import replace

import pytest

import nosepoint
from nosepoint.agents.alarm import next_alarm
from nosepoint.agents.settings import Settings
from nosepoint.broker.messages.control import Ramp, SetConsensus, Switch
from nosepoint.grid.synthetic import FEATURES, SHAPES, random_feeder
from nosepoint.simulator.scenario import Event, Scenario, ramp_scenario
from support.reference import RADIAL, RADIAL_CASES, load_case
from support.virtual import World


def assert_exact(world, record):
    assert (record.status, record.verdict) == ("ok", "agree"), record
    for estimate in world.estimates.values():
        assert estimate.vsia == pytest.approx(record.vsia.reference, abs=1e-9)
        assert estimate.vsi == pytest.approx(record.vsi.reference, abs=1e-9)
        nose = 100 + record.margin_percent.reference
        assert 100 + estimate.margin.percent == pytest.approx(nose, rel=1e-4)


@pytest.mark.parametrize("case", RADIAL_CASES)
def test_every_agent_is_exact_from_base_load_to_the_nose(case):
    nose = RADIAL[case]["nose_multiplier"]
    shares = (0.5, 0.9, 0.99, 0.999) if RADIAL[case]["buses"] < 200 else (0.999,)
    events = [Event(step, Ramp(to=share * nose)) for step, share in enumerate(shares, 1)]
    world = World(load_case(case), Scenario(period=0, events=tuple(events)))
    for _ in range(1 + len(shares)):
        record = world.steps()
        assert_exact(world, record)
        for estimate in world.estimates.values():
            found = record.load_multiplier * (1 + estimate.margin.percent / 100)
            assert found == pytest.approx(nose, rel=1e-4)
    assert {estimate.alarm for estimate in world.estimates.values()} == {"critical"}


@pytest.mark.parametrize("seed", range(24))
def test_random_feeders_up_to_collapse(seed):
    features = [name for bit, name in enumerate(FEATURES) if (seed * 11) >> bit & 1]
    buses = (2, 7, 12, 20)[seed // 6]
    sources = 2 if seed % 5 == 4 and buses > 2 else 1
    feeder = random_feeder(buses, seed, shape=SHAPES[seed % 4], sources=sources, features=features)
    nose = nosepoint.find_nose(feeder).nose_multiplier
    world = World(feeder, ramp_scenario(1, 0.995 * nose, 4), wire=True)
    for _ in range(4):
        record = world.steps()
        assert record.verdict == "agree", record
        assert record.margin_percent.min == pytest.approx(
            100 * (nose / record.load_multiplier - 1), abs=1e-2 * nose / record.load_multiplier
        )
    assert not record.dropped


def test_a_long_chain():
    world = World(random_feeder(100, shape="chain"))
    assert_exact(world, world.steps())


@pytest.mark.parametrize("difference", [0.0, 1e-5, 3e-4, 1e-2])
def test_two_laterals_that_collapse_at_nearly_the_same_load(difference):
    # Alone, a load P + jQ behind r + jx collapses at v / (2(rP + xQ + |z||S|)) times itself.
    nose = 1 / (2 * (0.05 * 0.8 + 0.1 * 0.6 + abs(0.05 + 0.1j)))
    weaker = 1 + difference
    feeder = nosepoint.Feeder(
        "fork",
        1.0,
        tuple(nosepoint.Bus(name) for name in "sab"),
        (nosepoint.Line("1", "s", "a", 0.05, 0.1), nosepoint.Line("2", "s", "b", 0.5, 1.0)),
        (nosepoint.Source("s"),),
        (nosepoint.Load("a", 0.8, 0.6), nosepoint.Load("b", 0.08 * weaker, 0.06 * weaker)),
    )
    record = World(feeder).steps()
    assert 1 + record.margin_percent.min / 100 == pytest.approx(nose / weaker, rel=1e-4)
    assert difference < 1e-4 or record.weakest_bus == "b"


def test_tree_consensus_is_exact_after_one_diameter_with_three_messages_a_line():
    world = World(nosepoint.load("ieee33"), Scenario(period=0.2))
    record = world.steps()
    agents = [host.service for host in world.network.agents.values()]
    world.network.run(lambda: agents[0].estimate(world.network.now).step == 1)
    world.network.run(seconds=20.5 * 0.001)  # the longest path has 20 lines, of 1 ms each
    for agent in agents:
        estimate = agent.estimate(world.network.now)
        assert estimate.step == 1
        assert estimate.vsia == pytest.approx(record.vsia.reference, abs=1e-12)
    assert world.agent("18").estimate(world.network.now).vsi is None  # that takes 34
    assert world.steps().messages <= 3 * 32


def test_agents_that_share_a_processor_send_two_messages_a_line():
    world = World(nosepoint.load("ieee33"), crowded=True)
    assert_exact(world, world.steps(2))
    assert world.records[-1].messages == 2 * 32


def test_a_step_of_a_ramp_takes_them_seven_messages_a_line_and_one_estimate_each():
    ramp = Scenario(period=0, events=tuple(Event(k, Ramp(to=1 + k / 100)) for k in (1, 2)))
    world = World(nosepoint.load("ieee33"), ramp, crowded=True)
    world.steps(2)
    sent = world.estimates["18"].sequence
    record = world.steps()
    assert_exact(world, record)
    assert record.messages + record.margin_messages == 7 * 32
    assert world.estimates["18"].sequence == sent + 1


@pytest.mark.parametrize("consensus", ["metropolis", "push-sum"])
@pytest.mark.parametrize("tolerance", [1e-3, 1e-7])
def test_iterative_consensus_stops_within_its_tolerance(consensus, tolerance):
    feeder = random_feeder(7, 3, sources=2)
    world = World(feeder, consensus=consensus, tolerance=tolerance, wire=True)
    record = world.steps()
    assert record.verdict == "agree"
    errors = [abs(one.vsia - record.vsia.reference) for one in world.estimates.values()]
    assert tolerance / 1e4 < max(errors) <= tolerance


def test_metropolis_is_the_textbook_iteration():
    import numpy as np

    feeder = random_feeder(5, 1, shape="chain")
    world = World(feeder, consensus="metropolis")
    sent = {}
    publish = world.network.publish

    def spy(address, message):
        if address[:3] == ("neighbour", "3", "2") and message.mix:
            sent[message.mix.round] = np.subtract(message.mix.sent, message.mix.before)
        publish(address, message)

    world.network.publish = spy
    world.steps()
    state = np.array([(0, 0)] + [(np.log(world.estimates[bus].term), 1) for bus in "2345"])
    weights = (np.eye(5, k=1) + np.eye(5, k=-1)) / 3
    weights += np.diag(1 - weights.sum(axis=1))
    for number in range(1, 20):
        assert sent[number] == pytest.approx(state[2] / 3, abs=1e-12)
        state = weights @ state


def test_the_algorithm_can_change_in_a_run():
    events = (
        Event(1, SetConsensus(algorithm="push-sum")),
        Event(2, SetConsensus(algorithm="tree")),
    )
    records = World(random_feeder(5), Scenario(steps=3, period=0, events=events)).finish()
    assert [record.verdict for record in records] == ["agree"] * 3
    assert records[1].messages > 20 * records[2].messages


def test_a_ramp_gives_its_direction_and_the_time_to_collapse():
    feeder, buses = nosepoint.load("ieee33"), ("18", "33")
    nose = nosepoint.find_nose(feeder, grow_buses=buses).nose_multiplier
    world = World(feeder, ramp_scenario(1, 4, 7, buses=buses, period=2.0), growth="ramp")
    first, *later = world.finish()
    assert first.seconds_to_collapse is None
    for record in later:
        assert record.verdict == "agree"
        # The multiplier rises by 0.5 every 2 s.
        expected = (nose - record.load_multiplier) * 4
        assert record.seconds_to_collapse == pytest.approx(expected, rel=1e-3)


def test_a_falling_load_does_not_hide_the_margin():
    world = World(nosepoint.load("ieee33"), ramp_scenario(3.6, 3.5, 3), growth="ramp")
    record = world.finish()[-1]
    assert (record.alarm, record.seconds_to_collapse) == ("critical", None)


def test_no_load_and_no_nose_are_reported_as_such():
    feeder = random_feeder(4)
    record = World(feeder, Scenario(load=0.0, period=0)).steps()
    assert (record.margin_outcome, record.verdict, record.alarm) == ("no_load", "agree", "normal")
    heaters = tuple(replace(load, p_impedance=1, q_impedance=1) for load in feeder.loads)
    record = World(replace(feeder, loads=heaters)).steps()
    assert (record.margin_outcome, record.margin_percent.min) == ("no_nose", None)


def test_a_nonpositive_term_is_a_state():
    # A heater of lower impedance than its supply: solvable, with φ′ = v − ℓ(x² + 2xX) < 0.
    feeder = nosepoint.Feeder(
        "heated",
        1.0,
        tuple(nosepoint.Bus(name) for name in "sab"),
        (nosepoint.Line("1", "s", "a", 0.0, 0.5), nosepoint.Line("2", "a", "b", 0.0, 0.4)),
        (nosepoint.Source("s"),),
        (nosepoint.Load("b", 0.01, 0.0),),
        shunts=(nosepoint.Shunt("heater", "b", 1.6, 0.0),),
    )
    world = World(feeder, wire=True)
    record = world.steps()
    assert world.estimates["b"].term < 0
    assert (record.status, record.verdict, record.vsia.max) == ("degraded", "agree", None)
    assert [(cause.bus, cause.reason) for cause in record.causes] == [("b", "nonpositive_term")]
    assert record.vsi.min == pytest.approx(record.vsi.reference)


def test_each_agent_holds_its_own_sensitivity():
    feeder = nosepoint.load("ieee33").scaled(3)
    world = World(feeder)
    world.steps()
    before = nosepoint.find_nose(feeder).nose_multiplier
    for bus in ("2", "18", "30"):
        more = replace(feeder, loads=(*feeder.loads, nosepoint.Load(bus, 0.001, 0.0)))
        lost = 100 * (before - nosepoint.find_nose(more).nose_multiplier)
        assert world.estimates[bus].margin_lost_per_kw == pytest.approx(lost, rel=0.05)


def test_alarms_have_hysteresis():
    alarm, seen = "normal", []
    for percent in (20.1, 19.9, 20.9, 21.1, 4.9, 5.9, 6.1, 30):
        alarm = next_alarm(alarm, percent, Settings())
        seen.append(alarm[0])
    assert "".join(seen) == "nwwnccwn"


def test_agents_find_their_new_parents():
    feeder = nosepoint.load("ieee33")
    # Bus 18 is fed from bus 33 instead, so buses 14 to 17 change direction; then all goes back.
    there, back = Switch(open=("13-14",), close=("36",)), Switch(open=("36",), close=("13-14",))
    world = World(feeder, Scenario(period=0, events=(Event(1, there), Event(3, back))), wire=True)
    before = world.steps()
    assert_exact(world, world.steps())
    assert [world.estimates[bus].parent for bus in ("14", "17", "18")] == ["15", "18", "33"]
    switched = nosepoint.analyze(feeder.switched(open=["13"], close=["36"]))
    assert world.estimates["1"].vsia == pytest.approx(switched.vsia, abs=1e-9)
    assert world.steps(2).vsia.min == pytest.approx(before.vsia.min, abs=1e-12)
    assert world.estimates["14"].parent == "13"


def test_buses_that_are_cut_off_say_so_and_come_back():
    events = (Event(1, Switch(open=("16-17",))), Event(2, Switch(close=("36",))))
    world = World(nosepoint.load("ieee33"), Scenario(period=0, events=events))
    record = world.steps(2)
    assert (record.status, record.verdict) == ("degraded", "agree")
    assert {bus for bus, one in world.estimates.items() if one.status == "cut_off"} == {"17", "18"}
    assert_exact(world, world.steps())


def test_agents_skip_to_the_newest_reading_and_say_so():
    ramp = Event(1, Ramp(to=3, steps=200))
    world = World(nosepoint.load("ieee33"), Scenario(period=0.01, wait=False, events=(ramp,)))
    agreed = set()
    world.network.run(lambda: agreed.add(world.agent("18").agreed_step), seconds=0.7)
    # Agreement takes 34 hops of 1 ms, so more than three readings arrive meanwhile.
    assert 10 < len(agreed) < 25
    assert world.estimates["18"].skipped > 30
    assert world.estimates["18"].margin.step > 20
    assert all(record.verdict != "disagree" for record in world.records)


def test_an_agent_needs_no_numerical_library():
    code = (
        "import sys, nosepoint.agents.agent;"
        "print([name for name in ('numpy', 'scipy', 'numba') if name in sys.modules])"
    )
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert result.stdout.strip() == "[]"
