"""Starting the embedded broker, and finding what runs on a broker."""

import argparse
import asyncio
import socket

import aiomqtt
import psutil
import pytest

from nosepoint.broker.embedded import EmbeddedBroker
from nosepoint.broker.endpoint import BrokerError, Endpoint, read_password
from nosepoint.broker.messages.record import FeederMap
from nosepoint.broker.runner import Runner
from nosepoint.broker.tap import Tap
from nosepoint.broker.topics import Address, topic
from nosepoint.cli.connection import add_broker_arguments, locate
from nosepoint.grid.errors import InputError
from support.brokers import Embedded, free_port
from support.waiting import eventually

LIMITS = {"warning_percent": 20, "critical_percent": 5, "min_voltage_pu": 0.9, "heartbeat": 0.4}
MAP = FeederMap(name="x", base_mva=1, parents={}, sources=(), lines=(), **LIMITS)


def test_a_busy_usual_port_gives_way_to_a_free_one_on_loopback():
    with socket.create_server(("127.0.0.1", 0)) as holder:
        busy = holder.getsockname()[1]
        with EmbeddedBroker(busy, fall_back=True) as broker:
            sockets = psutil.Process(broker.process.pid).net_connections()
    assert broker.port != busy
    assert [tuple(each.laddr) for each in sockets] == [("127.0.0.1", broker.port)]


async def test_the_only_site_is_found_and_a_live_one_beats_a_leftover(own_broker):
    parser = argparse.ArgumentParser()
    add_broker_arguments(parser)
    args = parser.parse_args(["--broker", own_broker.url])
    with pytest.raises(BrokerError, match="no feeder is running"):
        await locate(args)
    async with aiomqtt.Client("127.0.0.1", own_broker.port) as client:
        await client.publish(topic("a/b", Address("feeder")), MAP.model_dump_json(), 1, True)
        assert await locate(args) == (own_broker.endpoint, "a/b")

        await client.publish(topic("c", Address("feeder")), MAP.model_dump_json(), 1, True)
        with pytest.raises(InputError, match="choose a --site: a/b, c"):
            await locate(args)

        locating = asyncio.create_task(locate(args))
        while not locating.done():
            await client.publish(topic("c", Address("check")), "{}")
            await asyncio.sleep(0.05)
        assert locating.result() == (own_broker.endpoint, "c")


async def test_a_dashboard_waits_for_a_live_site_and_passes_over_the_last_feeders_map(own_broker):
    parser = argparse.ArgumentParser()
    add_broker_arguments(parser)
    args = parser.parse_args(["--broker", own_broker.url, "--wait", "60"])
    async with aiomqtt.Client("127.0.0.1", own_broker.port) as client:
        await client.publish(topic("old", Address("feeder")), MAP.model_dump_json(), 1, True)
        locating = asyncio.create_task(locate(args, "dashboard"))
        assert await locate(args) == (own_broker.endpoint, "old")
        while not locating.done():
            await client.publish(topic("new", Address("check")), "{}")
            await asyncio.sleep(0.05)
        assert locating.result() == (own_broker.endpoint, "new")


async def test_a_list_of_brokers_is_tried_in_turn_and_again_after_a_loss(site):
    with Embedded() as first, Embedded() as second:
        nobody = Endpoint(port=free_port())
        endpoint = Endpoint.parse(f"{nobody.url}, {first.url},{second.url}")
        assert Endpoint.parse(endpoint.url).nodes == [nobody, first.endpoint, second.endpoint]
        links = []
        async with Runner(Tap([], print), endpoint, site, on_link=links.append):
            first.kill()
            await eventually(lambda: links == [True, False, True])
    with pytest.raises(InputError, match="all mqtt:// or all mqtts://"):
        Endpoint.parse("mqtts://localhost,mqtt://localhost")


@pytest.mark.parametrize(
    ("text", "url"),
    [
        ("mqtt://grid.example", "mqtt://grid.example:1883"),
        ("mqtts://grid.example/", "mqtts://grid.example:8883"),
        ("localhost:99", "mqtt://localhost:99"),
        ("mqtt://me@[::1]:99", "mqtt://[::1]:99"),
    ],
)
def test_addresses(text, url):
    assert Endpoint.parse(text).url == url


@pytest.mark.parametrize("text", ["mqtt://", "mqtt://a:b", "mqtt://a/b", "mqtt://[", "mqtt://a..b"])
def test_bad_addresses(text):
    with pytest.raises(InputError, match="mqtt://HOST:PORT"):
        Endpoint.parse(text)


@pytest.mark.parametrize("content", [b"", b"\n", b"one\ntwo\n", b"\xff\xfe", b"x" * 10_000])
def test_a_password_file_holds_one_line(content, tmp_path):
    path = tmp_path / "password"
    path.write_bytes(b"\xef\xbb\xbf two words \r\n")
    assert read_password(path) == " two words "
    assert "two" not in repr(Endpoint(password=read_password(path)))
    path.write_bytes(content)
    with pytest.raises(InputError, match="one line"):
        read_password(path)
