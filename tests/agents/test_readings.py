"""Readings in real units: their errors, their steps, and the slips that people make in them."""

import functools
import json
import math

import pytest

import nosepoint
from nosepoint.agents.agent import Agent
from nosepoint.agents.measurement import measure, meter_bases
from nosepoint.agents.settings import Settings
from nosepoint.agents.spec import specs
from nosepoint.broker.codec import Rejection, decode
from nosepoint.broker.messages.reading import MeterValues, metered
from nosepoint.broker.service import Timing
from nosepoint.broker.tap import Tap
from nosepoint.broker.topics import Address
from nosepoint.cli.main import main
from nosepoint.simulator.checker import Checker
from nosepoint.simulator.checker.slips import find_slips
from nosepoint.simulator.network import VirtualNetwork
from nosepoint.simulator.plant import Plant
from nosepoint.simulator.scenario import Scenario
from support.checkout import ROOT

IEEE33 = nosepoint.load("ieee33")
NOSE = 3.6222  # pandapower's, as a multiple of the load
START = 1784041200
METERS = ("1", "9", "16", "31")


@functools.cache
def exact(load):
    plant = Plant(IEEE33, Scenario(load), Timing(), "run")
    plant.poll(0)
    return plant.readings


def in_units(bus, load):
    seen, kva = exact(load)[bus], 1000 * IEEE33.base_mva
    current = math.sqrt(seen.l or (seen.p**2 + seen.q**2) / seen.v) * kva / math.sqrt(3) / 12.66
    return {
        "voltage_kv": round(12.66 * math.sqrt(seen.v), 3),
        "p_kw": round(seen.p * kva, 1),
        "q_kvar": round(seen.q * kva, 1),
        "current_a": round(current, 1),
    }


class Site:
    def __init__(self, **chosen):
        settings = Settings(**chosen)
        self.network = network = VirtualNetwork()
        self.heard = []
        network.add(lambda _: Tap([Address("check")], lambda _, one: self.heard.append(one)))
        network.add(lambda _: Checker(IEEE33, settings))
        for bus, spec in specs(IEEE33, settings.meters).items():
            network.add(functools.partial(Agent, spec, settings), bus)

    def send(self, bus, **payload):
        self.network.publish(Address("reading", bus), json.dumps(payload).encode())

    def run(self, seconds):
        self.network.run(seconds=seconds)
        return list({record.step: record for record in self.heard if record.final}.values())


def measured(bus="18", feeder=IEEE33, **values):
    reading = metered(MeterValues(**values), run="run", step=0)
    return measure(reading, meter_bases(feeder)[bus], feeder.base_mva, 0.005)


@pytest.mark.parametrize("time", ["2026-07-14T17:00:00+02:00", "2026-07-14 15:00", START * 1000])
def test_timestamps(time):
    assert decode("reading", json.dumps({"time": time, "p_kw": 1}).encode()).timestamp == START


@pytest.mark.parametrize(
    "payload", ['{"p_kw": 1}', '{"p_kw": 1, "time": "noon"}', '{"p_kw": NaN, "time": 1}']
)
def test_bad_samples_are_rejected(payload):
    assert isinstance(decode("reading", payload.encode()), Rejection)


def test_real_units_give_the_per_unit_reading():
    seen, total = exact(2)["9"], measured("9", **in_units("9", 2)).total
    expected = [math.sqrt(seen.v), seen.p, seen.q, math.sqrt(seen.l)]
    assert [one.value for one in total] == pytest.approx(expected, rel=1e-3)


def test_rounding_and_age_add_to_the_error():
    def sigma_kv(**values):
        return 12.66 * measured(**values).total.voltage.sigma

    assert sigma_kv(voltage_kv=12.001) == pytest.approx(0.06, rel=1e-3)
    assert sigma_kv(voltage_kv=12) == pytest.approx(math.hypot(0.06, 12**-0.5), rel=1e-3)
    aged = math.hypot(0.06, 0.096, 0.96)  # the meter, the random walk and the ramp
    assert sigma_kv(voltage_kv=12.001, age=240) == pytest.approx(aged, rel=1e-3)


def test_phases_are_to_earth_and_on_one_mva():
    found = measured("684", nosepoint.load("ieee13"), voltage_kv=[2.4, None, 2.3], p_kw={"c": 170})
    assert found.phases[1].voltage.value == pytest.approx(2.4 / 2.40178, rel=1e-5)
    assert (found.phases[1].p, found.phases[3].p.value) == (None, 0.17)


@pytest.mark.parametrize("load", [0.05, 1, 3, 3.62])
def test_true_readings_are_no_slip_even_at_the_nose(load):
    def readings(*keys):
        shown = {bus: in_units(bus, load) for bus in exact(load)}
        kept = {b: {k: v[k] for k in (v if b == "1" else keys or v)} for b, v in shown.items()}
        return {bus: metered(MeterValues(**own), run="r", step=0) for bus, own in kept.items()}

    for step in (exact(load), readings(), readings("voltage_kv")):
        assert find_slips(IEEE33, step, 0.005) == []


def test_meters_at_their_own_moments_and_rates_make_the_same_steps():
    site = Site(meters=METERS, interval=5)
    rates = {"1": (2, 0), "9": (5, 1), "16": (10, 3), "31": (7, 4)}
    for second in range(16):
        for bus, (period, offset) in rates.items():
            if second % period == offset:
                site.send(bus, timestamp=START + second + 0.5, **in_units(bus, 3))
        site.run(1)
    records = site.run(3)
    assert [record.time - START for record in records] == [5, 10, 15]
    for record in records:
        assert (record.status, record.verdict, record.missed_steps) == ("ok", "agree", 0)
        assert record.margin_percent.min == pytest.approx(100 * (NOSE / 3 - 1), abs=0.5)


def test_hourly_timestamps_are_no_leap():
    site = Site(meters=METERS)
    for hour, load in enumerate((1, 3.5)):
        for bus in METERS:
            site.send(bus, timestamp=START + 3600 * hour, **in_units(bus, load))
        records = site.run(3)
    assert [(r.alarm, r.verdict) for r in records] == [("normal", "agree"), ("critical", "agree")]


@pytest.mark.parametrize(
    ("bus", "slip", "cause"),
    [
        ("9", lambda v: v | {"voltage_kv": 1000 * v["voltage_kv"]}, "volts for kV"),
        ("9", lambda v: v | {"voltage_kv": v["voltage_kv"] / 3**0.5}, "a phase voltage for a line"),
        pytest.param(
            "16",
            lambda v: {"voltage_kv": v["voltage_kv"] / 3**0.5},
            "a phase voltage for a line",
            marks=pytest.mark.exhaustive,
        ),
        ("1", lambda v: v | {"p_kw": -v["p_kw"], "q_kvar": -v["q_kvar"]}, "reversed current"),
    ],
)
def test_a_live_slip_is_named_and_gives_no_all_clear(bus, slip, cause):
    site = Site(meters=METERS)
    for own in METERS:
        site.send(own, timestamp=START, **(slip if own == bus else dict)(in_units(own, 1)))
    site.send("Bus09", timestamp=START, voltage_kv=12)
    assert site.network.run(lambda: site.heard and site.heard[-1].final, seconds=30)
    (record,) = site.run(0)
    assert record.alarm != "normal"
    assert [text.startswith(f"bus {bus}: ") for text in record.warnings if cause in text] == [True]
    assert any("has no bus 'Bus09'; is it bus 9?" in text for text in record.warnings)


@pytest.mark.parametrize("sigma", [0, pytest.param(0.005, marks=pytest.mark.exhaustive)])
def test_an_unsquared_v_is_named(sigma):
    site = Site()
    for bus, seen in exact(1).items():
        flows = {"p": seen.p, "q": seen.q, "l": seen.l}
        site.send(bus, run="r", step=0, period=9, sigma=sigma, v=math.sqrt(seen.v), **flows)
    (record,) = site.run(4)
    assert record.alarm != "normal"
    assert any("unsquared" in text for text in record.warnings)


def printed(capsys, *flags):
    assert main(["run", *map(str, flags), "--virtual", "--json"]) == 0
    return [json.loads(line) for line in capsys.readouterr().out.splitlines()]


def test_a_replay_has_a_record_for_each_instant(capsys):
    records = printed(capsys, "--readings", ROOT / "docs" / "examples" / "historian.csv")
    assert [record["time"] - START for record in records] == [900 * k for k in range(6)]
    assert {record["verdict"] for record in records} == {"agree"}
    assert (records[0]["alarm"], records[-1]["alarm"]) == ("normal", "critical")
    assert {record["margin_percent"]["true"] for record in records} == {None}


def test_an_imperfect_plant_is_off_its_model_and_within_the_band(capsys):
    flags = ("--imperfect", "--meters", "9,16,31", "--load", 2.5, "--steps", 1, "--seed", 3)
    (record,) = printed(capsys, *flags)
    margin, sigma = record["margin_percent"], record["margin_uncertainty_percent"]
    assert abs(margin["true"] - 100 * (NOSE / 2.5 - 1)) > 2 * sigma
    assert abs(margin["true"] - margin["min"]) < 2 * sigma


def test_only_the_buses_with_a_meter_publish():
    plant = Plant(IEEE33, Scenario(), Timing(), "run", meters=["18"])
    plant.poll(0)
    assert plant.readings == {bus: exact(1)[bus] for bus in ("1", "18")}


@pytest.mark.exhaustive
def test_a_site_recovers_from_one_timestamp_far_ahead():
    site = Site(meters=METERS)
    site.send("9", timestamp=START + 86400, **in_units("9", 1))
    for second in range(0, 50, 5):
        site.run(5)
        if second == 5:
            assert site.heard[-1].alarm == "unknown"
            assert "a wrong clock or time zone" in site.heard[-1].warnings[0]
        for bus in METERS:
            site.send(bus, timestamp=START + second, **in_units(bus, 3.5))
    records = site.run(4)
    last = records[-1]
    assert (last.time - START, last.alarm, last.verdict) == (45, "critical", "agree")


@pytest.mark.exhaustive
def test_slow_and_unlisted_meters_do_not_split_agents_and_checker():
    site = Site(meters=("9", "16"))
    for second in range(0, 20, 5):
        for bus in ("1", "9", "31"):
            site.send(bus, timestamp=START + second, **in_units(bus, 3))
        site.run(3)
        site.send("16", timestamp=START + second, **in_units("16", 3))
        records = site.run(2)
    assert "disagree" not in [record.verdict for record in records]
    assert records[-1].margin_percent.min == pytest.approx(100 * (NOSE / 3 - 1), abs=0.5)
    assert records[-1].status == "ok"
