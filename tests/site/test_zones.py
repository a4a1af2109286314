"""A whole site in zones: its commands, its faults, its dashboard, and services that differ."""

import functools
import json
import re

import pytest

import nosepoint
from nosepoint.agents.agent import Agent
from nosepoint.agents.settings import Settings
from nosepoint.agents.shards import hosted_specs
from nosepoint.agents.zone_spec import parse_agent_spec
from nosepoint.broker.log import log
from nosepoint.broker.messages.control import Fault, Ramp
from nosepoint.broker.topics import Address
from nosepoint.cli.main import main
from nosepoint.dashboard import estimates, wording
from nosepoint.dashboard.service import DashboardService
from nosepoint.dashboard.viewer import Viewer
from nosepoint.grid.formats.zones import read_zones
from nosepoint.grid.synthetic import random_feeder
from nosepoint.grid.zones import divide
from nosepoint.simulator.checker import Checker
from nosepoint.simulator.checker.step import Step
from nosepoint.simulator.network import VirtualNetwork
from nosepoint.simulator.plant import Plant
from nosepoint.simulator.scenario import Event, Scenario
from nosepoint.site.plant import suggest_zones
from support.checkout import ROOT
from support.compose import mounts, parse
from support.reference import RADIAL
from support.sites import Observer, sound
from support.virtual import World

IEEE33 = nosepoint.load("ieee33")
FILE = ROOT / "docs" / "examples" / "zones.yaml"
ZONES = read_zones(FILE, IEEE33)


def run(capsys, *arguments):
    assert main(["run", *map(str, arguments), "--virtual", "--json"]) == 0
    return [json.loads(line) for line in capsys.readouterr().out.splitlines()]


def test_a_scenario_kills_a_zone_by_name_and_the_record_names_its_buses(capsys, tmp_path):
    events = [
        {"step": 1, "command": "fault", "kind": "crash", "zones": "east"},
        {"step": 2, "command": "fault", "kind": "revive", "buses": "30"},
    ]
    (tmp_path / "s.json").write_text(json.dumps({"version": 1, "steps": 4, "events": events}))
    first, dead, _, back = run(capsys, "ieee33", "--zones", FILE, "--scenario", tmp_path / "s.json")
    nose = 1 + first["margin_percent"]["min"] / 100
    assert nose == pytest.approx(RADIAL["case33bw"]["nose_multiplier"], rel=1e-4)
    assert (first["agents"], first["verdict"], back["verdict"]) == (3, "agree", "agree")
    assert (dead["status"], dead["alarm"], dead["reporting"]) == ("stale", "unknown", 2)
    assert sorted(int(cause["bus"]) for cause in dead["causes"]) == list(range(26, 34))


@pytest.mark.exhaustive
def test_a_site_in_zones_runs_on_the_embedded_broker(spawn):
    flags = ("--zone-size", 10, "--steps", 2, "--ramp-to", 2, "--port", 0, "--heartbeat", 20)
    process = spawn("run", "ieee33", "--json", *flags)
    assert process.wait() == 0, process.stderr
    assert [(one["agents"], one["verdict"]) for one in process.records] == [(3, "agree")] * 2


@pytest.mark.exhaustive
def test_a_historians_readings_reach_the_zones(capsys):
    flags = ("ieee33", "--readings", ROOT / "docs" / "examples" / "historian.csv", "--steps", 1)
    (alone,), (zoned,) = run(capsys, *flags), run(capsys, *flags, "--zone-size", 10)
    assert zoned["verdict"] == alone["verdict"] == "agree"
    assert zoned["margin_mw"] == pytest.approx(alone["margin_mw"], rel=1e-3)


@pytest.mark.parametrize(
    ("zones", "fault", "complaint"),
    [
        (None, Fault(kind="crash", zones="east"), "has no zones"),
        (ZONES, Fault(kind="crash", zones="west"), "no zone west, only trunk, "),
        (ZONES, Fault(kind="cut", buses=("7", "8")), "in one zone"),
    ],
)
def test_a_fault_that_fits_no_zone_is_refused(zones, fault, complaint):
    ack = Plant(IEEE33, Scenario(), Settings().timing, "r", zones=zones).submit(fault, 0.0)
    assert not ack.accepted
    assert complaint in ack.detail


def test_a_meter_in_a_zone_freezes_at_its_last_value():
    events = (Event(1, Ramp(to=2)), Event(1, Fault(kind="freeze", buses="18")))
    plant = Plant(IEEE33, Scenario(wait=False, events=events), Settings().timing, "r", zones=ZONES)
    before, after = (
        dict(plant.poll(now))[Address("zone_reading", "7")].readings() for now in (0, 1)
    )
    assert after["18"].v == before["18"].v
    assert after["17"].v < before["17"].v - 0.1


@pytest.mark.parametrize("name", ["ieee33", "ieee13"])
def test_the_checker_reads_the_same_from_columns_and_unpacks_none(name, monkeypatch):
    feeder, scenario = nosepoint.load(name), Scenario(period=0, events=(Event(1, Ramp(to=1.05)),))
    alone = World(feeder, scenario).steps(2)
    world = World(feeder, scenario, zones=divide(feeder, 6))
    monkeypatch.setattr(Step, "readings", property(lambda step: pytest.fail("unpacked")))
    record = world.steps(2)
    assert sound(record)
    for key in ("vsia", "vsi", "margin_percent"):
        assert getattr(record, key).reference == pytest.approx(getattr(alone, key).reference)


def test_the_checker_rejects_a_zone_that_is_wrong():
    class Wrong(Agent):
        def poll(self, now):
            return [(address, self._spoil(message)) for address, message in super().poll(now)]

        def _spoil(self, message):
            wrong = self.bus == "26" and getattr(message, "vsi", None)
            return message.model_copy(update={"vsi": message.vsi + 1e-6}) if wrong else message

    record = World(IEEE33, zones=ZONES, agent=Wrong).steps()
    assert (record.verdict, record.dissenters, record.alarm) == ("disagree", ("26",), "unknown")


@pytest.mark.parametrize("odd", ["plant", "agents", "checker"])
@pytest.mark.parametrize("theirs", [None, divide(IEEE33, 5)], ids=["buses", "fives"])
def test_services_with_other_zones_are_named_at_once(odd, theirs):
    zones = dict.fromkeys(("plant", "agents", "checker"), ZONES) | {odd: theirs}
    network, settings, seen = VirtualNetwork(), Settings(), Observer(["check"])
    network.add(lambda boot: seen)
    network.add(lambda boot: Checker(IEEE33, settings, zones=zones["checker"]))
    for spec in hosted_specs(IEEE33, zones["agents"]):
        network.add(functools.partial(Agent, spec, settings), spec.id)
    network.add(lambda boot: Plant(IEEE33, Scenario(), settings.timing, "r", zones=zones["plant"]))
    assert network.run(lambda: len(seen.results) == 2, seconds=5)
    for record in seen.results:
        assert record.alarm == "unknown"
        assert record.status != "ok"
        subject = "the agent at bus" if odd == "agents" else "the plant has other zones"
        assert any(subject in warning and "--zone-size" in warning for warning in record.warnings)
        if odd == "plant" and theirs:
            assert any("the sender of bus 1's readings has other" in w for w in record.warnings)


@pytest.mark.parametrize("most", [2000, 10])
def test_the_views_see_every_bus_and_those_of_a_dead_zone_as_dead(most, monkeypatch):
    monkeypatch.setattr(estimates, "_MOST_LISTED", most)

    def watch(zones):
        world = World(IEEE33, Scenario(period=60), zones=zones, wire=True)
        viewer = Viewer(lambda: world.network.now)
        world.network.add(lambda boot: DashboardService(boot))
        world.network.add(lambda boot: viewer)
        world.network.run(seconds=2)
        return world, viewer

    alone, (world, viewer) = watch(None)[1].scene(), watch(ZONES)
    scene = viewer.scene()
    assert bool(scene.board.zones) == (most == 10) != bool(scene.board.estimates)
    assert scene.agents.keys() == alone.agents.keys()
    for bus, view in list(alone.agents.items())[1:]:
        assert (scene.agents[bus].status, scene.agents[bus].parent) == (view.status, view.parent)
        for key in ("voltage_pu", "term", "margin_lost_per_kw"):
            assert getattr(scene.agents[bus], key) == pytest.approx(getattr(view, key), rel=1e-4)
    assert list(scene.board.advice.per_kw_shed) == list(alone.board.advice.per_kw_shed)
    world.fault("crash", "30")
    world.network.run(seconds=10)
    dead = [bus for bus, view in viewer.scene().agents.items() if view.status == "dead"]
    assert sorted(dead) == sorted(ZONES.members["26"])
    assert "31 and 2 more: agent unreachable" in "".join(wording.notices(viewer.scene().board))


def test_compose_gives_each_zone_a_container_a_spec_and_a_login(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    flags = ["ieee33", "--zones", str(FILE)]
    assert main(["credentials", *flags]) == 0
    assert main(["compose", "ieee33", "--credentials", "credentials"]) == 2
    assert main(["compose", *flags, "--credentials", "credentials", "-o", "site.yml"]) == 0
    services = parse("site.yml")
    assert {name for name in services if name.startswith("bus-")} == {"bus-1", "bus-7", "bus-26"}
    for spec in hosted_specs(IEEE33, ZONES):
        own = services[f"bus-{spec.id}"]
        assert parse_agent_spec(mounts(own)[own["command"][2]].read_bytes(), "spec") == spec
    for name in ("plant", "checker"):
        (flag,) = (word for word in services[name]["command"] if word.startswith("--zones="))
        assert read_zones(mounts(services[name])[flag.partition("=")[2]], IEEE33) == ZONES


@pytest.mark.parametrize(
    ("buses", "period", "advice"),
    [(33, 0.01, ""), (500, 2, ""), (500, 0, ""), (500, 1, "1.5 s of one core.* --zone-size 50")],
)
def test_a_feeder_too_large_for_its_period_is_told_a_zone_size(buses, period, advice, monkeypatch):
    said = []
    monkeypatch.setattr(log, "warning", lambda text, *values: said.append(text % values))
    suggest_zones(random_feeder(buses), period)
    assert [bool(re.search(advice, line)) for line in said] == [True] * bool(advice)
