"""Voltage and thermal limits, against pandapower's and OpenDSS's own voltages and loadings."""

import copy
import dataclasses
import json
import random

import numpy as np
import pandapower
import pytest

import nosepoint
from nosepoint.agents.agent import Agent
from nosepoint.agents.spec import parse_spec, specs
from nosepoint.broker.messages.control import Ramp, Switch
from nosepoint.broker.messages.limits import (
    MAX_VIOLATIONS,
    LimitSummary,
    Violation,
    merge_limits,
)
from nosepoint.cli.main import main
from nosepoint.grid.model import Generator
from nosepoint.simulator.scenario import Scenario
from support.circuits import UNBALANCED, loaded, opendss, published
from support.random_feeders import small_feeder
from support.virtual import World

IEEE33 = nosepoint.load("ieee33")


def rated(feeder, mva, **others):
    lines = (
        dataclasses.replace(line, rating_mva=others.get(f"to{line.to_bus}", mva))
        for line in feeder.lines
    )
    return dataclasses.replace(feeder, lines=tuple(lines))


def chain(*ratings, **more):
    """1 MVA at the far end, so that each line carries a little over 1 pu."""
    lines = {(str(k), str(k + 1)): 0.01 + 0.01j for k in range(len(ratings))}
    loads = {str(k + 1): 0.02 for k in range(len(ratings))} | {str(len(ratings)): 0.8 + 0.6j}
    feeder = small_feeder(lines, loads, **more)
    return rated(feeder, None, **{f"to{k + 1}": mva for k, mva in enumerate(ratings)})


def settled(world, steps=1):
    record = world.steps(steps)
    assert (record.status, record.verdict) == ("ok", "agree")
    for estimate in world.estimates.values():
        assert estimate.limit_alarm == record.limit_alarm
        assert estimate.limits.violations == record.violations
    return record


def kinds(record):
    return {(one.kind, one.bus) for one in record.violations}


def town():
    """A tapped transformer, unequal cables in parallel, one drawn backwards, and an open tie."""
    net = pandapower.create_empty_network(sn_mva=5)
    high = pandapower.create_bus(net, 110)
    a, b, c, d = (pandapower.create_bus(net, 20, min_vm_pu=0.97, max_vm_pu=1.03) for _ in range(4))
    pandapower.create_ext_grid(net, high, vm_pu=1.02)
    pandapower.create_transformer(net, high, a, "25 MVA 110/20 kV", tap_pos=-2)
    for one, other, km, ka in ((a, b, 4, 0.3), (b, a, 7, 0.12), (c, b, 9, 0.1), (a, d, 6, 0.4)):
        pandapower.create_line_from_parameters(net, one, other, km, 0.3, 0.2, 250, ka)
    pandapower.create_line_from_parameters(net, c, d, 3, 0.3, 0.2, 250, 0.03, in_service=False)
    for bus, mw in ((b, 5), (c, 2), (d, 3)):
        pandapower.create_load(net, bus, mw, 0.4 * mw)
    return net


def flow(net, load):
    net = copy.deepcopy(net)
    net.load.scaling = load
    pandapower.runpp(net, tolerance_mva=1e-10, trafo_model="pi", numba=False)
    return net


def highest_loading(net):
    return max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max())


@pytest.mark.parametrize("looped", [False, True])
def test_violations_and_headrooms_are_those_of_pandapower(looped):
    net = town()
    net.trafo.pfe_kw = net.trafo.i0_percent = 0.0
    net.line.loc[4, "in_service"] = looped
    world = World(nosepoint.load(net), Scenario(0.5, period=0), wire=True)
    light = settled(world)
    assert {kind for kind, _ in kinds(light)} == {"overvoltage"}
    at_rating, at_floor = (
        flow(net, 0.5 + mw / 10) for mw in (light.thermal_headroom_mw, light.voltage_headroom_mw)
    )
    assert highest_loading(at_rating) == pytest.approx(100, abs=0.01)
    assert light.thermal_headroom_line.endswith(str(at_rating.res_line.loading_percent.idxmax()))
    assert at_floor.res_bus.vm_pu.min() == pytest.approx(0.97, abs=1e-5)
    assert light.voltage_headroom_bus == str(at_floor.res_bus.vm_pu.idxmin())
    assert (light.binding_limit, light.unrated_lines) == ("thermal" if looped else "voltage", 0)

    world.command(Ramp(to=2.6))
    heavy, truth = settled(world, 2), flow(net, 2.6)
    found = {kind: [v for v in heavy.violations if v.kind == kind] for kind, _ in kinds(heavy)}
    low = truth.res_bus.vm_pu[truth.res_bus.vm_pu < 0.97]
    assert {v.bus: v.value for v in found["undervoltage"]} == pytest.approx(
        {str(bus): value for bus, value in low.items()}, abs=1e-6
    )
    over = truth.res_line.loading_percent > 100
    amps = 1e3 * np.column_stack([truth.res_line.i_ka[over], truth.line.max_i_ka[over]])
    full = 25e3 / 110 / 3**0.5
    amps = [*amps.tolist(), [full * truth.res_trafo.loading_percent[0] / 100, full]]
    shown = sorted([v.value, v.limit] for v in found["overload"])
    np.testing.assert_allclose(shown, sorted(amps), rtol=1e-6)
    assert heavy.violations_total == len(low) + len(amps)
    assert heavy.thermal_headroom_mw == pytest.approx(light.thermal_headroom_mw - 21, abs=2e-3)
    assert (heavy.limit_alarm, heavy.alarm) == ("violated", "normal")


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.exhaustive] * ("13" not in name))
        for name, row in UNBALANCED.items()
        if int(row["buses"]) < 200
    ],
)
def test_loadings_and_voltages_are_those_of_opendss(name):
    feeder = loaded(name)
    engine = opendss(f'redirect "{published(name)}"')
    world = World(feeder, min_voltage_pu=0.98, max_voltage_pu=1.04, max_unbalance_percent=1.0)
    record = world.steps()
    assert record.verdict == "agree"
    rated_ids = {
        branch.id: bus
        for bus, spec in specs(feeder).items()
        for branch in spec.connections.branches
        if branch.rating
    }
    worst = 0.0
    for element in rated_ids:
        engine.Circuit.SetActiveElement(element if "." in element else f"line.{element}")
        phases = engine.CktElement.NumPhases()
        amps = engine.CktElement.CurrentsMagAng()[: 2 * phases : 2]
        worst = max(worst, 100 * max(amps) / feeder.circuit.element(element).rating_amps)
    shown = [estimate.loading_percent or 0.0 for estimate in world.estimates.values()]
    assert max(shown) == pytest.approx(worst, rel=2e-4)
    for one in record.violations:
        if one.bus.startswith("vsource."):  # inside the source, where OpenDSS has no bus
            continue
        engine.Circuit.SetActiveBus(one.bus)
        if one.kind == "unbalance":
            _, positive, negative = engine.Bus.SeqVoltages()
            assert one.value == pytest.approx(100 * negative / positive, abs=5e-3)
        elif one.kind != "overload" and not specs(feeder)[one.bus].connections.voltmeters:
            sizes = dict(zip(engine.Bus.Nodes(), engine.Bus.puVmagAngle()[::2], strict=True))
            assert one.value == pytest.approx(sizes[one.phase], abs=1e-4)
    assert record.violations


def test_lines_with_no_rating_are_unknown_and_never_safe():
    record = settled(World(IEEE33))
    assert (record.limit_alarm, record.limit_doubt, record.alarm) == (
        "unknown",
        "unrated",
        "normal",
    )
    assert (record.rated_lines, record.unrated_lines, record.thermal_headroom_mw) == (0, 32, None)
    assert (record.binding_limit, record.voltage_headroom_bus) == ("voltage", "18")
    assert settled(World(chain(5, None, 5))).limit_doubt == "unrated"
    assert settled(World(chain(5, 5, 5))).limit_alarm == "normal"
    assert settled(World(chain(5, None, 1))).limit_alarm == "violated"


def test_the_list_is_bounded_and_worst_first_and_ratings_cost_few_sweeps():
    load = Scenario(3.2, period=0)
    plain, record = (settled(World(one, load)) for one in (IEEE33, rated(IEEE33, 9.0)))
    assert len(record.violations) == MAX_VIOLATIONS < record.violations_total
    assert (plain.violations[0].bus, plain.violations[0].limit) == ("18", 0.9)
    assert plain.violations[0].value == pytest.approx(plain.min_voltage_pu)
    excess = [abs(one.value / one.limit - 1) for one in record.violations]
    assert excess == sorted(excess, reverse=True)
    assert record.messages == plain.messages
    assert record.sweeps <= plain.sweeps + 2


def test_summaries_merge_in_any_order_and_keep_the_worst_of_each_kind():
    dice = random.Random(1)

    def summary(number):
        kind, most = ("unbalance", 9) if number else ("overvoltage", 1.01)
        one = Violation(kind=kind, bus=str(number), value=dice.uniform(1, most), limit=1)
        return LimitSummary(violations=(one,), total=1, rated=1)

    parts = [summary(number) for number in range(90)]
    whole = merge_limits(parts)
    assert (whole.total, whole.violations[-1].kind) == (90, "overvoltage")
    while len(parts) > 1:
        dice.shuffle(parts)
        parts[:3] = [merge_limits(parts[:3])]
    assert parts == [whole]
    assert merge_limits([LimitSummary(rated=1), None]).alarm == "unknown"


def test_when_the_nose_comes_first_no_line_is_named():
    record = settled(World(chain(500, 500), min_voltage_pu=0.2))
    assert record.thermal_headroom_mw == record.voltage_headroom_mw == record.margin_mw
    assert (record.thermal_headroom_line, record.voltage_headroom_bus) == (None, None)
    assert record.binding_limit == "collapse"


@pytest.mark.parametrize("looped", [False, True])
def test_an_export_that_overloads_a_line_leaves_no_headroom(looped):
    feeder = chain(2.0, 50, 50, generators=(Generator("pv", "1", p_mw=3.0),))
    tie = dataclasses.replace(feeder.lines[2], id="tie", from_bus="1")
    world = World(dataclasses.replace(feeder, lines=(*feeder.lines, *[tie] * looped)))
    record = settled(world)
    assert kinds(record) == {("overload", "1")}
    assert (record.thermal_headroom_mw, record.binding_limit) == (None, "thermal")
    world.command(Ramp(to=2.3, steps=1))
    cured = settled(world, 2)
    assert (cured.limit_alarm, cured.thermal_headroom_bus) == ("normal", "1")
    assert cured.thermal_headroom_mw > 0


def test_the_ratings_follow_the_switches():
    feeder = chain(5, 5, 5)
    tie = dataclasses.replace(
        feeder.lines[0], id="tie", to_bus="3", rating_mva=0.5, from_closed=False, to_closed=False
    )
    world = World(dataclasses.replace(feeder, lines=(*feeder.lines, tie)), wire=True)
    assert settled(world).limit_alarm == "normal"
    world.command(Switch(close=("tie",)))
    looped = settled(world, 2)
    assert (kinds(looped), looped.rated_lines) == ({("overload", "3")}, 4)
    world.command(Switch(open=("2-3",)))
    moved = settled(world, 2)
    assert (kinds(moved), moved.thermal_headroom_line) == ({("overload", "3")}, "tie")
    assert moved.violations[0].value > looped.violations[0].value
    world.command(Switch(open=("tie",)))
    cut = world.steps(2)
    assert (cut.limit_alarm, cut.limit_doubt, cut.violations) == ("unknown", "uncertain", ())


@pytest.mark.parametrize("fault", ["crash", "gap"])
@pytest.mark.parametrize(("mva", "alarm"), [(5, "unknown"), (0.9, "violated")])
def test_a_bus_that_is_reconstructed_can_raise_the_alarm_but_not_clear_it(fault, mva, alarm):
    world = World(chain(5, mva, 5))
    before = settled(world)
    world.fault(fault, "2")
    record = world.steps(3)
    assert (record.status, record.limit_alarm) == ("degraded", alarm)
    assert kinds(record) == kinds(before)


@pytest.mark.parametrize("bus", ["633", pytest.param("634", marks=pytest.mark.exhaustive)])
def test_an_overload_stays_in_sight_with_a_dead_agent_at_either_end(bus):
    world = World(nosepoint.load("ieee13"))
    (before,) = (one for one in world.steps().violations if one.kind == "overload")
    world.fault("crash", bus)
    (after,) = (one for one in world.steps(2).violations if one.kind == "overload")
    assert (after.bus, after.phase, after.value) == ("634", 1, pytest.approx(before.value))


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["radial", "looped", "ieee13"])
def test_analyze_says_the_same(name):
    feeder = nosepoint.load(name) if name == "ieee13" else rated(IEEE33, 5.1, to18=0.09)
    feeder = feeder.switched(close=[feeder.lines[-1].id]) if name == "looped" else feeder
    record, central = World(feeder).steps(), nosepoint.analyze(feeder)
    assert (record.verdict, record.limit_alarm) == ("agree", "violated")
    places = (
        f"{kind}_headroom_{key}" for kind in ("thermal", "voltage") for key in ("bus", "phase")
    )
    for key in (
        *places,
        "thermal_headroom_line",
        "binding_limit",
        "violations_total",
        "unrated_lines",
    ):
        assert getattr(record, key) == getattr(central, key), key
    for key in ("thermal_headroom_mw", "voltage_headroom_mw"):
        assert getattr(record, key) == pytest.approx(getattr(central, key), abs=1e-3)
    for ours, theirs in zip(record.violations, central.violations, strict=False):
        assert (ours.kind, ours.bus, ours.phase) == (theirs.kind, theirs.bus, theirs.phase)
        assert (ours.value, ours.limit) == pytest.approx((theirs.value, theirs.limit))


def test_agents_that_are_cut_apart_say_unknown():
    world = World(chain(5, 5, 5))
    assert settled(world).limit_alarm == "normal"
    world.fault("partition", "2", "3")
    record = world.steps(3)
    assert record.limit_alarm == "unknown"
    assert {estimate.limit_alarm for estimate in world.estimates.values()} == {"unknown"}


def test_a_lost_phase_is_an_undervoltage():
    world = World(nosepoint.load("ieee13"), max_unbalance_percent=100.0)
    assert not [one for one in world.steps().violations if one.kind == "undervoltage"]
    world.command(Switch(open=("671684",), phase=1))
    record = world.steps(2)
    dead = {(one.bus, one.phase) for one in record.violations if one.value < 0.5}
    assert (dead, record.dissenters) == ({("684", 1), ("652", 1)}, ())


@pytest.mark.parametrize("looped", [False, True])
def test_an_estimate_gives_no_all_clear_for_a_line_that_no_meter_sees(looped):
    lines = {("0", "1"): 0.01 + 0.01j, ("1", "2"): 0.01 + 0.01j, ("1", "3"): 0.01 + 0.01j}
    lines |= {("0", "4"): 0.01j, ("4", "1"): 0.01j} if looped else {}
    feeder = small_feeder(lines, {"2": 0.5, "3": 0.5})

    def alarm(mva, meters):
        record = settled(World(rated(feeder, 5.0, to3=mva), meters=meters))
        return record.limit_alarm, record.limit_doubt

    assert alarm(0.6, ()) == ("unknown", "uncertain")
    assert alarm(0.6, ("3",)) == alarm(1.2, ()) == ("normal", None)
    assert alarm(0.4, ()) == ("violated", None)


def test_a_head_meter_that_shows_no_current_gives_no_all_clear():
    record = World(chain(5, 5, 5), Scenario(0.0, period=0), meters=()).steps()
    assert (record.limit_alarm, record.limit_doubt) == ("unknown", "uncertain")


def with_limits(**changes):
    return lambda e: {"limits": dataclasses.replace(e.limits, **changes)}


def with_headroom(key, **changes):
    def change(estimate):
        margin, own = estimate.margin, getattr(estimate.margin, key)
        values = {name: by(own) for name, by in changes.items()}
        new = {key: dataclasses.replace(own, **values)}
        if key == "voltage_headroom":
            new["voltage_headroom_percent"] = new[key].percent
        return {"margin": dataclasses.replace(margin, **new)}

    return change


def with_worst(**changes):
    def change(estimate):
        first, *rest = estimate.limits.violations
        return with_limits(violations=(dataclasses.replace(first, **changes), *rest))(estimate)

    return change


_FARTHER = {"percent": lambda h: h.percent + 0.2, "mw": lambda h: h.mw * (1 + 0.2 / h.percent)}
LIES = {
    "all clear": lambda e: with_limits(violations=(), total=0)(e) | {"limit_alarm": "normal"},
    "alarm": lambda e: {"limit_alarm": "normal"},
    "total": with_limits(total=9),
    "value": with_worst(value=620.0),
    "bus": with_worst(bus="0"),
    "thermal": with_headroom("thermal_headroom", **_FARTHER),
    "voltage": with_headroom("voltage_headroom", **_FARTHER),
    "mw": with_headroom("thermal_headroom", mw=lambda h: h.mw + 0.01),
    "line": with_headroom("thermal_headroom", line=lambda h: "0-1", bus=lambda h: "1"),
    "place": with_headroom("voltage_headroom", bus=lambda h: "1"),
    "binding": lambda e: {"margin": dataclasses.replace(e.margin, binding_limit="voltage")},
}


@pytest.mark.parametrize("looped", [False, True])
@pytest.mark.parametrize("lie", LIES)
def test_the_checker_rejects_wrong_limits(lie, looped):
    class Liar(Agent):
        def poll(self, now):
            return [
                out._replace(message=out.message.model_copy(update=LIES[lie](out.message)))
                if self.bus == "1" and out.address.kind == "estimate" and out.message.margin
                else out
                for out in super().poll(now)
            ]

    feeder = chain(5, 5, 0.9)
    tie = dataclasses.replace(feeder.lines[0], id="tie", to_bus="2")
    feeder = dataclasses.replace(feeder, lines=(*feeder.lines, *[tie] * looped))
    record = World(feeder, agent=Liar).steps()
    assert (record.verdict, record.dissenters) == ("disagree", ("1",))
    assert record.limit_alarm == "violated"


def test_a_spec_carries_its_rating_and_limits():
    text = {
        "id": "2",
        "parent": "1",
        "base_mva": 1,
        "line": {"r": 0.01, "ratings": [{"line": "L", "amps": 100, "current_pu": 2.2}]},
        "equipment": {"band": {"min_pu": 0.95}},
    }
    spec = parse_spec(json.dumps(text).encode(), "spec")
    assert (spec.line.unrated_lines, spec.equipment.band.max_pu) == (0, 1.1)
    for own in specs(nosepoint.load(town())).values():
        assert parse_spec(own.model_dump_json().encode(), "spec") == own


def test_a_flag_that_is_given_replaces_the_buses_own_limits(tmp_path, capsys):
    feeder = chain(5, 5, 5)
    buses = tuple(dataclasses.replace(bus, min_voltage_pu=0.96) for bus in feeder.buses)
    nosepoint.save(dataclasses.replace(feeder, buses=buses), path := tmp_path / "feeder.json")

    def run(*flags):
        main(["run", str(path), "--virtual", "--steps", "1", "--json", *flags])
        return json.loads(capsys.readouterr().out.splitlines()[-1])

    (violation,) = run()["violations"]
    assert list(violation) == ["kind", "bus", "phase", "value", "limit"]
    assert (violation["bus"], violation["limit"]) == ("3", 0.96)
    assert run("--min-voltage", "0.9")["limit_alarm"] == "normal"
    (violation,) = run("--min-voltage", "0.9", "--max-voltage", "0.99")["violations"]
    assert (violation["kind"], violation["bus"]) == ("overvoltage", "0")
    assert main(["run", str(path), "--min-voltage", "1", "--max-voltage", "0.9"]) == 2
    assert "not under the upper" in capsys.readouterr().err
    assert main(["run", str(path), "--virtual", "--steps", "1", "--max-voltage", "0.85"]) == 2
    assert "(0.9 pu) is not under the upper" in capsys.readouterr().err
    main(
        [
            "compose",
            str(path),
            "--min-voltage",
            "0.9",
            "--max-unbalance",
            "3",
            "-o",
            str(tmp_path / "c.yml"),
        ]
    )
    assert all(
        flag in (tmp_path / "c.yml").read_text()
        for flag in ("--min-voltage=0.9", "--max-unbalance=3")
    )
