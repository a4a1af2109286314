"""Commands on the control topic, as JSON that anybody could type."""

import json
import pickle
import random
import statistics
from dataclasses import replace

import pytest

from nosepoint.broker.codec import decode, encode
from nosepoint.broker.messages.control import Fault, Faults, Ramp, SetConsensus, Switch, Transport
from nosepoint.grid.errors import InputError
from nosepoint.grid.model import Bus
from nosepoint.simulator import commands
from nosepoint.simulator.faults import ActiveFaults
from nosepoint.simulator.plant import Plant
from nosepoint.simulator.scenario import Event, Scenario, ramp_scenario
from support.bench import TIMING, Bench, ieee33


@pytest.fixture
def bench():
    bench = Bench()
    bench.step()
    return bench


def fault(bench, kind, **keys):
    ack = bench.send(json.dumps({"command": "fault", "kind": kind, **keys}))
    assert ack.accepted, ack.detail
    bench.step()
    return bench.network.faults


def measured(reading):
    return [reading.v, reading.p, reading.q, reading.l]


def test_a_plain_ramp(bench):
    ack = bench.send('{"command":"ramp","to":2}')
    assert (ack.accepted, ack.id) == (True, None)
    assert ack.detail == "the load at every bus goes to 2 times its base in 1 step"
    assert bench.step().load_mw == pytest.approx(7.43)


@pytest.mark.parametrize(("waited", "then_reset", "load"), [(1, 0, 2), (3, 0, 2), (1, 1, 1.1)])
def test_an_acknowledged_ramp_wins_over_the_scenarios(waited, then_reset, load):
    bench = Bench(ramp_scenario(1, 2, 11, period=1))
    bench.step(waited)
    assert bench.send('{"command":"ramp","to":2}').accepted
    if then_reset:
        assert bench.send('{"command":"reset"}').accepted
    assert bench.step().load_multiplier == pytest.approx(load)


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        ("", "not a command: Invalid JSON"),
        ("[" * 5000, "not a command: Invalid JSON"),
        (" " * 2**21, "the limit is 1,048,576"),
        ('{"to": 2}', "'command'"),
        ('{"command": "ramp", "to": 2, "bus": [18]}', "ramp.bus: Extra inputs"),
        ('{"command": "ramp", "to": NaN}', "ramp.to"),
        ('{"command": "ramp", "to": true}', "expected a number"),
        ('{"command": "ramp", "to": 2, "version": 2}', "only 1 is known"),
        ('{"command": "ramp", "to": 2, "buses": [18, 99]}', "ieee33 has no bus 99"),
        ('{"command": "ramp", "to": 2, "buses": ["\\u001b[2J"]}', "no bus  [2J"),
        ('{"command": "switch"}', "name at least one line"),
        ('{"command": "switch", "open": [7], "phase": 1}', "one phase cannot be switched"),
        ('{"command": "ramp", "to": 2, "phase": 1}', "cannot be limited to one phase"),
        ('{"command": "switch", "open": ["1-2"]}', "cut off every bus"),
        ('{"command": "switch", "open": [7], "close": ["8-7"]}', "both opened and closed"),
        ('{"command": "switch", "open": [7, "1-33"]}', "ieee33 has no line 1-33"),
        ('{"command": "switch", "open": ["%s"]}' % ("x" * 9000), "has no line xxx"),
        ('{"command": "fault", "kind": "loss", "value": 30}', "from 0 to 1"),
        ('{"command": "fault", "kind": "loss"}', "loss needs a value"),
        ('{"command": "fault", "kind": "noise", "value": 0.1, "buses": [7]}', "takes no buses"),
        ('{"command": "fault", "kind": "crash"}', "crash needs buses"),
        ('{"command": "fault", "kind": "crash", "buses": [7, 70]}', "no bus 70"),
        ('{"command": "fault", "kind": "gap", "buses": [7], "value": 1}', "takes no value"),
        ('{"command": "fault", "kind": "gap", "buses": [7], "quantity": "v"}', "only when a bias"),
        ('{"command": "fault", "kind": "cut", "buses": [7, 7]}', "two different buses"),
        ('{"command": "fault", "kind": "revive", "clear": true}', "cannot be cleared"),
    ],
    ids=lambda text: text[:60].strip(),
)
def test_a_rejected_command_gives_its_reason_and_changes_nothing(bench, payload, reason):
    before = bench.state
    ack = bench.send(payload)
    assert not ack.accepted
    assert reason in ack.detail
    assert bench.step().model_copy(update={"step": 0, "time": 0}) == before
    assert bench.state.time == pytest.approx(1, abs=0.01)
    assert bench.network.faults == Faults(run="run")


def test_a_repeated_id_is_answered_again_and_acts_once(bench):
    crash = '{"command": "fault", "kind": "crash", "buses": [7], "id": "a"}'
    assert bench.send(crash) == bench.send(crash)
    assert bench.acks[-1].id == "a"
    assert bench.plant.faults.crashes == {"7": 1}
    assert "used for another command" in bench.send('{"command": "pause", "id": "a"}').detail


def test_pause_holds_the_scenario_but_not_the_operator():
    bench = Bench(ramp_scenario(1, 2, 5, period=1))
    bench.step(2)
    bench.send('{"command": "pause"}')
    bench.wait(5)
    assert (bench.state.step, bench.messages("plant")[-1].paused) == (1, True)
    bench.send('{"command": "ramp", "to": 0, "buses": [18]}')
    bench.wait(0.01)
    assert (bench.state.step, bench.state.paused) == (2, True)
    assert bench.state.load_mw == pytest.approx(1.25 * 3.625)
    bench.wait(5)
    bench.send('{"command": "resume"}')
    loads = [state.load_mw / 3.625 for state in bench.finish().states[2:]]
    assert loads == pytest.approx([1.25, 1.5, 1.75, 2])


def test_reset_returns_to_the_start():
    events = (
        Event(1, Ramp(to=3, steps=9)),
        Event(1, Switch(open=("7",), close=("33",))),
        Event(1, Fault(kind="noise", value=0.01)),
        Event(1, Fault(kind="crash", buses=("7",))),
        Event(2, Transport(command="pause")),
    )
    bench = Bench(Scenario(load=1.2, events=events))
    assert bench.step(3).paused
    bench.send('{"command": "reset"}')
    assert bench.step(2).model_copy(update={"step": 0, "time": 0}) == bench.states[0]
    assert measured(bench.readings[-1]["18"]) == measured(bench.readings[0]["18"])
    assert not bench.network.faults.dead


def test_the_consensus_command_reaches_every_reading(bench):
    bench.send('{"command": "consensus", "algorithm": "push-sum"}')
    bench.step()
    algorithms = [{r.consensus for r in readings.values()} for readings in bench.readings]
    assert algorithms == [{None}, {"push-sum"}]


def test_network_faults_start_and_end_one_by_one(bench):
    for kind in ("loss", "delay", "duplicate", "reorder"):
        assert getattr(fault(bench, kind, value=0.25), kind) == 0.25
    assert (fault(bench, "loss", clear=True).loss, bench.network.faults.delay) == (0, 0.25)
    fault(bench, "cut", buses=[3, 2])
    assert fault(bench, "cut", buses=[4, 5]).cuts == {("3", "2"), ("4", "5")}
    assert fault(bench, "cut", buses=[3, 2], clear=True).cuts == {("4", "5")}
    assert fault(bench, "partition", buses=[17, 18]).partition == {"17", "18"}
    assert not fault(bench, "partition", clear=True).partition
    fault(bench, "skew", buses=[6, 7], value=2)
    assert fault(bench, "skew", buses=[6], clear=True).skew == {"7": 2}
    fault(bench, "crash", buses=[7, 8, 9])
    assert fault(bench, "revive", buses=[8]).dead == {"7", "9"}
    assert not fault(bench, "revive").dead
    fault(bench, "crash", buses=[7])
    cleared = fault(bench, "clear")
    assert cleared == Faults(run="run", sequence=17, crashes={"7": 2, "8": 1, "9": 1})


def test_the_end_of_a_fault_reaches_a_host_that_missed_it(bench):
    fault(bench, "loss", value=1)
    bench.network.outage = True
    bench.plant.submit(Fault(kind="clear"), bench.network.now)
    bench.wait(1)
    assert bench.network.faults.loss == 1
    bench.network.outage = False
    bench.wait(TIMING.heartbeat + 0.01)
    assert bench.network.faults.loss == 0


def test_the_fault_book_always_fits_a_message():
    names = tuple(f"{number:0120}" for number in range(5000))
    active = ActiveFaults(replace(ieee33(), buses=(*ieee33().buses, *map(Bus, names))), "run")
    active.enter(Fault(kind="crash", buses=names[:2000]))
    with pytest.raises(InputError, match="too many faults"):
        active.enter(Fault(kind="crash", buses=names))
    assert len(decode("faults", encode("faults", active.network)).dead) == 2000


def noisy(seed, steps=3, sigma=0.01):
    events = [Event(1, Fault(kind="noise", value=sigma))]
    return Bench(ramp_scenario(steps=steps, period=0.6, events=events), seed=seed).finish()


def test_noise_is_relative_independent_and_declared():
    exact, *rest = noisy(1, steps=31).readings
    errors = [
        [seen / true - 1 for seen, true in zip(measured(r), measured(exact[bus]), strict=True)]
        for readings in rest
        for bus, r in readings.items()
        if bus != "1"
    ]
    columns = list(zip(*errors, strict=True))
    for column, other in zip(columns, columns[1:] + columns[:1], strict=True):
        assert statistics.fmean(column) == pytest.approx(0, abs=0.0013)
        assert statistics.stdev(column) == pytest.approx(0.01, rel=0.1)
        assert abs(statistics.correlation(column, other)) < 0.13
    assert {r.sigma for r in rest[0].values()} == {0.01}


def test_noise_is_fixed_by_the_seed_and_the_same_in_a_repeat():
    bench = noisy(1)
    assert bench.readings == noisy(1).readings != noisy(2).readings
    repeats = [m for address, m in bench.heard if address.bus == "18" and m.step == 1]
    assert repeats == [bench.readings[1]["18"]] * 2


def test_wild_noise_still_gives_valid_readings():
    bench = noisy(1, sigma=1)
    assert [len(readings) for readings in bench.readings] == [33] * 3
    assert min(reading.v for reading in bench.readings[-1].values()) == 0


def test_bias(bench):
    exact = bench.readings[0]
    fault(bench, "bias", buses=[7], value=0.1)
    fault(bench, "bias", buses=[8], value=-0.5, quantity="q")
    seen = bench.readings[-1]
    assert measured(seen["7"]) == pytest.approx([1.1 * x for x in measured(exact["7"])])
    assert measured(seen["8"]) == [exact["8"].v, exact["8"].p, exact["8"].q / 2, exact["8"].l]
    assert measured(seen["9"]) == measured(exact["9"])
    fault(bench, "bias", buses=[7], clear=True)
    assert measured(bench.readings[-1]["7"]) == measured(exact["7"])
    assert bench.state.bad_meters == {"8": "bias"}


def test_a_frozen_meter_keeps_its_values_while_step_and_time_go_on():
    events = [
        Event(2, Fault(kind="freeze", buses=("7",))),
        Event(2, Fault(kind="gap", buses=("9",))),
        Event(4, Fault(kind="freeze", clear=True)),
    ]
    bench = Bench(ramp_scenario(1, 2, 5, period=1, events=events)).finish()
    seen = [readings["7"] for readings in bench.readings]
    assert measured(seen[1]) == measured(seen[2]) == measured(seen[3])
    assert seen[0].v > seen[1].v > seen[4].v
    assert [(r.step, round(r.time)) for r in seen] == [(n, n) for n in range(5)]
    assert ["9" in readings for readings in bench.readings] == [True, True, False, False, False]
    assert bench.states[3].bad_meters == {"7": "freeze", "9": "gap"}


def random_command(dice, name):
    buses = tuple(str(dice.randint(1, 34)) for _ in range(dice.randint(0, 2)))
    lines = [(str(dice.randint(1, 37)),), (str(dice.randint(1, 37)), str(dice.randint(1, 37)))]
    kinds = Fault.model_fields["kind"].annotation.__args__
    value = dice.choice([None, None, 0.2, 1, 10, -1])
    return dice.choice(
        [
            Ramp(id=name, to=dice.choice([0, 1, 3, 1e6]), steps=2, buses=buses or None),
            Switch(id=name, open=lines[0], close=lines[1]),
            Transport(id=name, command=dice.choice(["pause", "resume", "reset"])),
            SetConsensus(id=name, algorithm="tree"),
            *[Fault(id=name, kind=dice.choice(kinds), buses=buses, value=value)] * 4,
        ]
    )


def test_any_commands_leave_valid_messages_and_bounded_memory(monkeypatch):
    monkeypatch.setattr(commands, "REMEMBERED_IDS", 20)
    plant, dice = Plant(ieee33(), Scenario(wait=False), TIMING, "run"), random.Random(1)
    sizes = []
    for now in range(300):
        plant.submit(random_command(dice, str(now)), now)
        if now % 100 == 99:
            plant.submit(Transport(command="reset"), now)
        for address, message in plant.poll(now):
            assert decode(address.kind, encode(address.kind, message)) == message
        assert plant.wake_at > now
        if now % 100 == 99:
            sizes.append(len(pickle.dumps(plant)))
    assert max(sizes) < 1.05 * min(sizes)
