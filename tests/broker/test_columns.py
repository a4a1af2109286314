"""A zone's readings and estimates as columns."""

import json
import math

import numpy as np
import pytest

import nosepoint
from nosepoint.broker.codec import Rejection, decode, encode
from nosepoint.broker.messages.control import Fault, Switch
from nosepoint.broker.messages.zone import EstimateColumns, ZoneEstimate, ZoneReading
from nosepoint.broker.service import Timing
from nosepoint.broker.topics import Address, parse_topic, topic
from nosepoint.simulator.plant import Plant
from nosepoint.simulator.scenario import Event, Scenario

TWO = {"run": "r", "step": 3, "buses": ["a", "b"], "v": [1.0, 0.9], "p": [0.5, 0.25]}


@pytest.mark.parametrize(
    ("name", "command", "meters"),
    [
        ("ieee33", Switch(open=["6-7"]), None),
        ("ieee33", Switch(close=["21-8"]), ["18"]),
        ("ieee33", Fault(kind="gap", buses=["3"]), None),
        ("ieee13", Fault(kind="noise", value=0.01), None),
        ("ieee13", Switch(open=["671-684"]), None),
    ],
)
def test_columns_hold_all_that_readings_do(name, command, meters):
    feeder, scenario = nosepoint.load(name), Scenario(events=(Event(0, command, "it"),))
    plant = Plant(feeder, scenario, Timing(), "r", meters=meters)
    plant.poll(0.0)
    sent = ZoneReading.of([bus.id for bus in feeder.buses], plant.readings)
    heard = decode("zone_reading", encode("zone_reading", sent))
    assert heard == sent
    assert heard.readings() == plant.readings


def test_a_column_may_be_a_list_and_reads_as_an_array():
    reading = decode("zone_reading", json.dumps(TWO).encode())
    assert np.frombuffer(reading.p).tolist() == [0.5, 0.25]
    assert (reading.readings()["b"].v, reading.readings()["b"].q) == (0.9, 0.0)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"v": [1.0]}, "v has 1 numbers, and needs 2"),
        ({"v": [1.0, -0.1]}, "v must be from 0 to 1000"),
        ({"p": [1.0, None]}, "must be finite"),
        ({"p": [1.0, -1e16]}, "must be finite"),
        ({"p": [1.0, "x"]}, "expected numbers"),
        ({"p": "AAAA"}, "base64"),
        ({"p": "é!"}, "p: "),
        ({"p": {}}, "base64"),
        ({"missing": ["c"]}, "bus c is not among"),
        ({"layout": 4}, "needs the wiring"),
    ],
)
def test_a_bad_reading_is_refused_with_its_cause(change, cause):
    found = decode("zone_reading", json.dumps(TWO | change).encode())
    assert isinstance(found, Rejection)
    assert cause in found.detail


def test_an_estimate_gives_each_bus_its_row():
    columns = EstimateColumns(
        buses=("a", "b"),
        voltage_pu=[1.0, math.nan],
        phase_counts=[0, 2],
        phase=[1, 3],
        phase_voltage_pu=[0.9, 0.8],
    )
    shared = {"boot": "x", "sequence": 1}
    unfed = ZoneEstimate(**shared, status="cut_off", columns=EstimateColumns(buses=("c",)))
    sent = ZoneEstimate(**shared, status="ok", vsia=-0.1, columns=columns, others=(unfed,))
    a, b, c = decode("zone_estimate", encode("zone_estimate", sent)).by_bus().values()
    assert (a.voltage_pu, a.vsia, a.phases, b.voltage_pu) == (1.0, -0.1, (), None)
    assert [(own.phase, own.voltage_pu) for own in b.phases] == [(1, 0.9), (3, 0.8)]
    assert (c.status, c.vsia, c.causes[0].bus) == ("cut_off", None, "c")


def test_a_zones_topics_go_by_its_head():
    address = Address("zone_estimate", "a/1")
    assert topic("s", address) == "nosepoint/s/zone/a%2F1/estimate"
    assert parse_topic(topic("s", address)) == address
