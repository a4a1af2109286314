"""The runner against real brokers."""

import asyncio
import signal
import socket
from dataclasses import replace

import aiomqtt
import psutil
import pytest

from nosepoint.broker import connection
from nosepoint.broker.endpoint import BrokerError, Endpoint
from nosepoint.broker.messages.control import Ack
from nosepoint.broker.messages.estimate import Status
from nosepoint.broker.messages.reading import Reading
from nosepoint.broker.messages.record import FeederMap
from nosepoint.broker.runner import Runner
from nosepoint.broker.service import Outgoing
from nosepoint.broker.tap import Tap
from nosepoint.broker.topics import Address, topic
from support.brokers import Embedded
from support.waiting import eventually

ACK = Address("ack")


class Client(Runner):
    def __init__(self, endpoint, site, *subscriptions, **options):
        self.heard = []
        tap = Tap(subscriptions, lambda address, message: self.heard.append((address, message)))
        super().__init__(tap, endpoint, site, **options)

    def say(self, address, message):
        self.service.outbox.append(Outgoing(address, message))
        self.wake()


def ack(detail="yes"):
    return Ack(accepted=True, detail=detail)


def feeder_map(buses):
    return FeederMap(
        name="x",
        base_mva=1,
        parents={f"{bus:0100}": None for bus in range(buses)},
        sources=(),
        lines=(),
        warning_percent=20,
        critical_percent=5,
        min_voltage_pu=0.9,
        heartbeat=1,
    )


async def publish(broker, name, payload, retain=False):
    async with aiomqtt.Client("127.0.0.1", broker.port) as stranger:
        await stranger.publish(name, payload, qos=1, retain=retain)


async def test_awkward_ids_arrive_as_sent_and_match_nothing_else(broker, site):
    names = ["a/b", "+", "#", "$SYS", "é %2F"]
    async with (
        Client(broker.endpoint, f"{site}/#", Address("status")) as every,
        Client(broker.endpoint, f"{site}/#", Address("status", "+")) as one,
    ):
        for name in names:
            one.say(Address("status", name), Status(boot="b", online=True))
        await eventually(lambda: len(every.heard) == len(names) and one.heard)
    assert [address.bus for address, _ in every.heard] == names
    assert [address.bus for address, _ in one.heard] == ["+"]


async def test_a_burst_arrives_whole_and_in_order(broker, site):
    async with Client(broker.endpoint, site, ACK) as client:
        for count in range(2000):
            client.say(ACK, ack(f"{count:01000}"))
        await eventually(lambda: len(client.heard) == 2000)
    assert [int(message.detail) for _, message in client.heard] == list(range(2000))


async def test_an_observer_of_all_readings_may_fall_far_behind(broker, site):
    reading = Reading(run="r", step=0, v=1, p=0, q=0, l=0)
    async with Client(broker.endpoint, site, Address("reading")) as client:
        for bus in range(5000):
            client.say(Address("reading", str(bus)), reading)
        await eventually(lambda: len(client.heard) == 5000)


async def test_a_map_of_ten_megabytes_is_retained(broker, site):
    sent = feeder_map(100_000)
    async with Client(broker.endpoint, site, Address("feeder")) as first:
        first.say(Address("feeder"), sent)
        await eventually(lambda: first.heard)
    async with Client(broker.endpoint, site, Address("feeder")) as late:
        await eventually(lambda: late.heard)
    assert late.heard[0][1] == sent


async def test_a_retained_command_is_obeyed_only_by_who_heard_it_live(broker, site):
    control = Address("control")
    async with Client(broker.endpoint, site, control) as early:
        await publish(broker, topic(site, control), '{"command": "pause"}', retain=True)
        await eventually(lambda: early.heard)
    async with Client(broker.endpoint, site, control) as late:
        await eventually(lambda: late.service.dropped["retained"])
    assert late.heard == []


async def test_bad_payloads_are_counted_and_passed_over(broker, site):
    async with Client(broker.endpoint, site, ACK) as client:
        for payload in (b"\xff", b"", b'{"version": 2}', b" " * 70_000, ack().model_dump_json()):
            await publish(broker, topic(site, ACK), payload)
        await eventually(lambda: client.heard)
    assert client.service.dropped == {"malformed": 2, "unknown_version": 1, "oversized": 1}


@pytest.mark.parametrize("crash", [True, False])
async def test_the_will_is_sent_however_a_service_ends(broker, site, crash):
    will = Outgoing(Address("status", "7"), Status(boot="b", online=False))
    mortal = Client(broker.endpoint, site)
    mortal.service.will = will
    async with Client(broker.endpoint, site, Address("status")) as watcher:
        async with mortal:
            if crash:
                mortal.crash()
        await eventually(lambda: watcher.heard)
    assert watcher.heard == [will]


async def test_it_subscribes_again_after_the_broker_restarts(own_broker, site):
    links = []
    async with Client(own_broker.endpoint, site, ACK, on_link=links.append) as client:
        own_broker.kill()
        await eventually(lambda: not client.online)
        client.say(ACK, ack("lost"))
        await eventually(lambda: not client.service.outbox)
        own_broker.start()
        await eventually(lambda: client.online)
        client.say(ACK, ack("heard"))
        await eventually(lambda: client.heard)
    assert [message.detail for _, message in client.heard] == ["heard"]
    assert links == [True, False, True]


async def test_a_stalled_broker_costs_the_oldest_messages(own_broker, site, monkeypatch):
    monkeypatch.setattr(connection, "BACKLOG_BYTES", 100_000)
    async with Client(own_broker.endpoint, site, ACK) as client:
        psutil.Process(own_broker.pid).send_signal(signal.SIGSTOP)
        for count in range(8000):
            client.say(ACK, ack(f"{count:02000}"))
        await eventually(lambda: not client.service.outbox)
        psutil.Process(own_broker.pid).send_signal(signal.SIGCONT)
        await eventually(lambda: client.heard and int(client.heard[-1][1].detail) == 7999)
    assert client.service.dropped["backlog"] > 1000


async def test_an_error_in_the_service_is_raised_by_run(embedded, site):
    tap = Tap([ACK], lambda *_: 1 / 0)
    tap.outbox.append(Outgoing(ACK, ack()))
    with pytest.raises(ZeroDivisionError):
        await asyncio.wait_for(Runner(tap, embedded.endpoint, site).run(), 60)


async def test_an_unreachable_broker_is_named(site):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        endpoint = Endpoint(port=deaf.getsockname()[1])
        with pytest.raises(BrokerError, match=f"cannot reach the broker at {endpoint.url}: "):
            await Client(endpoint, site).run()


async def test_a_server_that_is_no_broker_is_named(site):
    def answer(_, writer):
        writer.write(b"HTTP/1.1 400 Bad Request\r\n\r\n" * 9)
        writer.close()

    async with await asyncio.start_server(answer, "127.0.0.1", 0) as server:
        endpoint = Endpoint(port=server.sockets[0].getsockname()[1])
        with pytest.raises(BrokerError, match="closed the connection"):
            await Client(endpoint, site).run()


async def test_the_embedded_broker_checks_passwords(site):
    with Embedded(users={"Bus-1.a": 'se"cr\\et'}) as broker:
        async with Client(replace(broker.endpoint, username="Bus-1.a", password='se"cr\\et'), site):
            pass
        for login in ({}, {"username": "Bus-1.a", "password": "wrong"}):
            with pytest.raises(BrokerError, match=r"refused .*: not authorized"):
                await Client(replace(broker.endpoint, **login), site).run()
