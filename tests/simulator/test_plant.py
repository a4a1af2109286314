"""What the plant publishes, against MATPOWER's figures and the network's own equations."""

import math

import pytest

from nosepoint.agents.spec import wirings
from nosepoint.broker.messages.control import Fault, Ramp, Switch
from nosepoint.broker.messages.estimate import Setpoint
from nosepoint.broker.messages.plant import PlantState
from nosepoint.broker.topics import Address
from nosepoint.grid.errors import InputError, NoSolutionError
from nosepoint.grid.model import Bus, Feeder, Line, Load, Source
from nosepoint.grid.synthetic import FEATURES, random_feeder
from nosepoint.grid.topology import energised
from nosepoint.grid.tree import tree
from nosepoint.simulator.plant import Plant
from nosepoint.simulator.scenario import Event, Scenario, ramp_scenario
from nosepoint.simulator.switchgear import Layout
from support.bench import TIMING, Bench, ieee33
from support.reference import RADIAL

CASE = RADIAL["case33bw"]
LAYOUT = 175565335315746  # pinned: the number must not vary between processes


def lowest_voltage(readings):
    return min((math.sqrt(r.v), bus) for bus, r in readings.items() if r.state == "live")


def losses_kw(bench):
    return 1000 * (bench.readings[-1]["1"].p * ieee33().base_mva - bench.state.load_mw)


def multiples(state, bus):
    row = tree(ieee33()).rows[tree(ieee33()).index[bus]]
    p, q = state.loads[bus]
    return pytest.approx((p / row.load_p, q / row.load_q))


def assert_physical(feeder, state, readings):
    """The four branch flow equations hold between the readings and the published truth."""
    rows = tree(energised(feeder.switched(state.opened, state.closed))).rows
    for number, row in enumerate(rows):
        own = readings[row.id]
        children = [readings[other.id] for other in rows if other.parent == number]
        load_p, load_q = state.loads.get(row.id, (0, 0))
        assert state.generation.get(row.id, (0, 0)) == (own.generation_p, own.generation_q)
        square, linear = own.v - 1, math.sqrt(own.v) - 1
        p = load_p * (1 + row.p_impedance * square + row.p_current * linear) + row.g * own.v
        q = load_q * (1 + row.q_impedance * square + row.q_current * linear) - row.b * own.v
        p += row.r * own.l + sum(child.p for child in children) - own.generation_p
        q += row.x * own.l + sum(child.q for child in children) - own.generation_q
        assert (own.p, own.q) == pytest.approx((p, q - own.regulated_q), abs=1e-9)
        if row.parent >= 0:
            u = row.ratio * readings[rows[row.parent].id].v
            drop = 2 * (row.r * own.p + row.x * own.q) - (row.r**2 + row.x**2) * own.l
            assert (own.v, u * own.l) == pytest.approx((u - drop, own.p**2 + own.q**2), abs=1e-9)


def test_base_load_matches_matpower():
    bench = Bench(ramp_scenario(steps=1)).finish()
    voltage, bus = lowest_voltage(bench.readings[0])
    assert (voltage, bus) == (pytest.approx(CASE["min_voltage_pu"], abs=1e-6), "18")
    assert (bench.state.load_mw, bench.state.last) == (pytest.approx(3.715), True)
    assert [address.kind for address, _ in bench.heard] == ["faults", "plant", *["reading"] * 33]


@pytest.mark.parametrize("seed", range(6))
def test_readings_obey_the_network_equations(seed):
    feeder = random_feeder(25, seed, sources=1 + seed % 2, features=FEATURES)
    events = (
        Event(1, Ramp(to=1.5, steps=2)),
        Event(2, Ramp(to=0.3, buses=("9", "20"), quantity="q")),
        Event(3, Switch(open=(feeder.lines[-1].id,))),
    )
    bench = Bench(Scenario(steps=4, period=0, events=events), feeder).finish()
    assert len(bench.states) == 4
    for state, readings in zip(bench.states, bench.readings, strict=True):
        assert_physical(feeder, state, readings)


def test_steps_include_both_ends():
    bench = Bench(ramp_scenario(0.7, 2.8, 4)).finish()
    assert [state.load_multiplier for state in bench.states] == pytest.approx([0.7, 1.4, 2.1, 2.8])
    assert bench.state.load_multiplier == 2.8
    assert [(s.step, s.last) for s in bench.states] == [(n, n == 3) for n in range(4)]


def test_a_ramp_with_an_end_stops_just_past_matpowers_nose():
    nose = CASE["nose_multiplier"]
    bench = Bench(ramp_scenario(nose - 3e-4, nose + 5e-4, 5)).finish()
    assert [(s.collapsed, s.last) for s in bench.states] == [(False, False)] * 2 + [(True, True)]
    assert {reading.state for reading in bench.readings[-1].values()} == {"collapsed"}


def test_an_endless_run_recovers_from_collapse():
    bench = Bench(Scenario(events=(Event(1, Ramp(to=5)),)))
    state = bench.step(3)
    assert (state.collapsed, state.last) == (True, False)
    bench.send('{"command": "ramp", "to": 1}')
    assert not bench.step().collapsed
    assert lowest_voltage(bench.readings[-1]) == lowest_voltage(bench.readings[0])


def test_no_solution_at_the_start_is_an_error():
    with pytest.raises(NoSolutionError, match="ieee33 has no power flow solution at 4 times"):
        Plant(ieee33(), Scenario(load=4), TIMING, "run")


def test_a_ramp_moves_only_its_buses_and_quantity():
    bench = Bench(ramp_scenario(1.5, 3, 2, buses=["18", "33"], quantity="q")).finish()
    assert [multiples(bench.state, bus) for bus in ("18", "33")] == [(1.5, 3)] * 2
    assert multiples(bench.state, "17") == (1.5, 1.5)
    assert bench.state.load_multiplier == 3


def test_a_second_ramp_takes_over_its_own_buses_only():
    events = (Event(1, Ramp(to=3, steps=4)), Event(3, Ramp(to=1, steps=2, buses=("18",))))
    states = Bench(Scenario(steps=6, period=0, events=events)).finish().states
    assert [multiples(state, "18") for state in states] == [(k, k) for k in (1, 1.5, 2, 1.5, 1, 1)]
    assert [multiples(state, "17") for state in states] == [(k, k) for k in (1, 1.5, 2, 2.5, 3, 3)]
    assert [state.ramping for state in states[1:]] == [True, True, True, False, False]


def test_reconfiguration_gives_the_published_optimum():
    """The well-known least-loss layout of this feeder: 202.68 kW fall to 139.55 kW."""
    bench = Bench()
    bench.step()
    assert losses_kw(bench) == pytest.approx(202.68, abs=0.01)
    command = '{"command": "switch", "open": [7, 9, "14-15", "33-32"], "close": [33, 34, 35, 36]}'
    assert bench.send(command).accepted
    state = bench.step()
    assert losses_kw(bench) == pytest.approx(139.55, abs=0.01)
    assert lowest_voltage(bench.readings[-1]) == (pytest.approx(0.9378, abs=1e-4), "32")
    switched = ieee33().switched(state.opened, state.closed)
    assert {bus: r.wiring for bus, r in bench.readings[-1].items()} == wirings(switched)
    assert {reading.layout for reading in bench.readings[-1].values()} == {state.layout} != {0}


def test_cut_off_buses_say_so_and_come_back():
    bench = Bench()
    bench.step()
    assert "bus 17, 18 cut off" in bench.send('{"command": "switch", "open": ["16-17"]}').detail
    assert bench.step().load_mw == pytest.approx(3.715 - 0.06 - 0.09)
    assert {bus for bus, r in bench.readings[-1].items() if r.state == "cut_off"} == {"17", "18"}
    bench.send('{"command": "switch", "close": ["16-17"]}')
    assert bench.step().layout == 0
    assert {(r.state, r.wiring) for r in bench.readings[-1].values()} == {("live", None)}


def test_a_layouts_number_depends_on_the_positions_alone():
    loaded = Layout(ieee33())
    direct = loaded.switched(Switch(open=("7",), close=("33",)))
    roundabout = loaded.switched(Switch(open=("7", "9", "34"))).switched(Switch(close=("9", "33")))
    assert direct.number == roundabout.number == LAYOUT
    assert loaded.switched(Switch(open=("7",))).number not in (0, LAYOUT)


def test_a_line_name_covers_parallel_lines_and_is_never_guessed():
    ends = [("s", "a"), ("a", "s"), ("s", "a-b"), ("a-b", "c"), ("s", "b-c"), ("a", "b-c")]
    lines = tuple(Line(str(n), *pair, 0.1, 0.1, to_closed=n < 5) for n, pair in enumerate(ends))
    buses = tuple(map(Bus, ("s", "a", "a-b", "c", "b-c")))
    layout = Layout(Feeder("f", 1, buses, lines, (Source("s"),), (Load("c", 0.1, 0),)))
    assert layout.switched(Switch(open=("s-a",))).opened == ("0", "1")
    with pytest.raises(InputError, match=r"a-b-c could be any of line 3 .* line 5"):
        layout.switched(Switch(open=("a-b-c",)))


def test_an_event_that_an_operator_has_spoilt_is_skipped():
    lines = tuple(Line(bus, "s", bus, 0.01, 0.01) for bus in "ab")
    feeder = Feeder("f", 1, tuple(map(Bus, "sab")), lines, (Source("s"),), (Load("a", 0.1, 0),))
    bench = Bench(Scenario(events=(Event(3, Switch(open=("a",))),)), feeder=feeder)
    bench.step()
    assert bench.send('{"command": "switch", "open": ["b"]}').accepted
    assert bench.step(4).opened == ("b",)
    assert bench.plant.notices[0].startswith("the switch at step 3 is skipped: that would")


def test_a_restart_begins_a_new_run_and_the_scenario_goes_on():
    events = [Event(1, Fault(kind="loss", value=0.1)), Event(2, Fault(kind="plant-restart"))]
    bench = Bench(ramp_scenario(1, 2.5, 4, events=events)).finish()
    found = [(state.run, state.step, state.load_multiplier) for state in bench.states]
    assert found == [("run", 0, 1), ("run", 1, 1.5), ("run.1", 0, 2), ("run.1", 1, 2.5)]
    assert (bench.network.faults.run, bench.network.faults.loss) == ("run.1", 0.1)
    assert not bench.plant.notices


def test_another_plant_is_reported_once():
    bench = Bench()
    other = PlantState(run="other", step=0, load_multiplier=1, load_mw=1)
    for _ in range(3):
        bench.network.publish(Address("plant"), other)
    bench.wait(0.1)
    assert [line[:27] for line in bench.plant.notices] == ["another plant (run 'other')"]


def ask(bench, bus="18", **fields):
    usual = {"boot": "a", "sequence": 5, "run": bench.state.run, "step": bench.state.step}
    bench.network.publish(Address("setpoint", bus), Setpoint(**usual | fields))


def test_set_points_act_from_the_next_step():
    bench = Bench(Scenario(load=2), accept_setpoints=True)
    bench.step()
    ask(bench, shed_fraction=0.25, support_mvar=0.3)
    bench.wait(0.7)
    assert [state.shed_mw for state in bench.messages("plant")] == [0, 0]
    state = bench.step()
    assert multiples(state, "18") == (1.5, 1.5)
    assert (state.shed_mw, state.support_mvar) == pytest.approx((0.045, 0.3))
    assert (state.load_mw, state.load_multiplier) == pytest.approx((7.43 - 0.045, 2))
    assert list(state.actions) == ["18"]
    reading = bench.readings[-1]["18"]
    assert (reading.shed_fraction, reading.support_mvar) == (0.25, 0.3)
    assert reading.generation_q == pytest.approx(0.3 / ieee33().base_mva)
    assert_physical(ieee33(), state, bench.readings[-1])
    ask(bench, sequence=6)
    assert bench.step().actions == {}


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"sequence": 4}, "old"),
        ({"run": "earlier"}, "other_run"),
        ({"step": 99}, "far_future"),
        ({"bus": "nowhere"}, "unknown_bus"),
        ({"support_mvar": 1e300}, "malformed"),
    ],
)
def test_a_bad_set_point_is_counted_and_dropped(fields, reason):
    bench = Bench(accept_setpoints=True)
    bench.step()
    ask(bench, shed_fraction=0.5)
    ask(bench, **{"sequence": 6, "shed_fraction": 1} | fields)
    assert bench.step().shed_mw == pytest.approx(0.045)
    assert bench.plant.dropped == {reason: 1}


def test_reset_clears_set_points_and_their_stragglers():
    bench = Bench(accept_setpoints=True)
    bench.step()
    ask(bench, shed_fraction=0.5)
    assert bench.step().actions
    bench.send('{"command": "reset"}')
    ask(bench, shed_fraction=0.5, sequence=6)
    assert not bench.step(2).actions


def test_set_points_are_not_heard_unless_accepted():
    bench = Bench()
    bench.step()
    ask(bench, shed_fraction=1)
    assert bench.step().shed_mw == 0
