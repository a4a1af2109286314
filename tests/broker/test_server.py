"""The embedded broker under odd clients. What takes ``broker`` holds for Mosquitto too."""

import asyncio
import random
import resource
import signal
import subprocess

import aiomqtt
import psutil
import pytest

from nosepoint.broker.embedded import EmbeddedBroker
from nosepoint.broker.server import client, router
from nosepoint.broker.server.packets import Publication
from support.brokers import Embedded, require_program
from support.waiting import TIMEOUT, eventually, until
from support.wire import (
    GOODBYE,
    PING,
    Wire,
    connect,
    message,
    packet,
    publish,
    string,
    subscribe,
    unsubscribe,
)

ACCEPTED = (0x20, b"\0\0")
FORBIDDEN = {
    "topic not UTF-8": publish(b"a/\xff"),
    "topic with NUL": publish("a/\0"),
    "topic with a noncharacter": publish("a/\uffff"),
    "topic with a wildcard": publish("a/+"),
    "empty topic": publish(""),
    "topic of 1,000 levels": publish("a/" * 1000),
    "topic past the packet's end": packet(0x30, b"\0\x09a"),
    "QoS 3": publish("a", qos=3),
    "packet id 0": packet(0x32, string("a") + b"\0\0"),
    "# in the middle": subscribe("a/#/b"),
    "+ in a word": subscribe("a+"),
    "no filter": packet(0x82, b"\0\7"),
    "second CONNECT": connect(),
    "reserved type": b"\xf0\0",
    "five bytes of length": b"\x30\xff\xff\xff\xff\x01",
    "256 MB announced": b"\x30\xff\xff\xff\x7f",
}


def listening(broker, pattern):
    wire = Wire(broker.port)
    assert wire.ask(connect(), subscribe(pattern)) == [ACCEPTED, (0x90, b"\0\7\0")]
    return wire


@pytest.mark.parametrize("name", ["état/cuisine", "計器/⚡", "/", "a//b/", " ", "a.b/$c"])
def test_mosquittos_own_client_publishes_any_topic(broker, site, name):
    topic = f"{site}/{name}"
    command = [require_program("mosquitto_pub"), "-h", "127.0.0.1", "-p", str(broker.port)]
    with listening(broker, f"{site}/#") as reader:
        for qos, version in (("0", "mqttv311"), ("1", "mqttv31"), ("2", "mqttv311")):
            flags = ["-q", qos, "-V", version, "-t", topic, "-m", "é"]
            subprocess.run([*command, *flags], check=True, timeout=TIMEOUT)
            assert reader.read() == message(topic, "é".encode())


async def test_paho_subscribes_and_publishes_at_every_qos(broker, site):
    async with aiomqtt.Client("127.0.0.1", broker.port, identifier=f"{site}/é") as paho:
        await paho.subscribe(f"{site}/+/cuisine", qos=2)
        for qos in range(3):
            await paho.publish(f"{site}/état/cuisine", b"x" * 10**qos * 1000, qos)
            assert len((await anext(paho.messages)).payload) == 10**qos * 1000


def test_a_meter_that_reconnects_takes_over_and_the_old_will_is_sent(broker, site):
    with listening(broker, site) as reader, Wire(broker.port) as old, Wire(broker.port) as new:
        assert old.ask(connect("meter/18", will=(site, "gone"))) == [ACCEPTED]
        assert new.ask(connect("meter/18"), publish(site, b"back")) == [ACCEPTED]
        assert old.read() is None
        assert reader.ask() == [message(site, b"gone"), message(site, b"back")]


@pytest.mark.parametrize("fault", FORBIDDEN)
def test_a_forbidden_packet_ends_its_own_connection_alone(broker, site, fault):
    with listening(broker, site) as reader, Wire(broker.port) as odd:
        # Mosquitto 2.0.11 loses the will at a second CONNECT, against section 3.1.2.5.
        will = (site, "gone") if isinstance(broker, Embedded) or fault != "second CONNECT" else None
        assert odd.ask(connect(will=will)) == [ACCEPTED]
        assert odd.ask(FORBIDDEN[fault])[-1:] == [None]
        if will:
            assert reader.read() == message(site, b"gone")
        assert reader.ask(publish(site)) == [message(site)]


def test_empty_ids_do_not_collide_and_cannot_last(broker):
    with Wire(broker.port) as one, Wire(broker.port) as two, Wire(broker.port) as lasting:
        assert one.ask(connect()) == two.ask(connect()) == [ACCEPTED]
        assert one.ask() == []
        lasting.send(connect(clean=False))
        assert (lasting.read(), lasting.read()) == ((0x20, b"\0\2"), None)


def test_a_repeat_at_qos_2_is_passed_on_once(broker, site):
    once = publish(site, b"1", qos=2)
    with listening(broker, site) as reader, Wire(broker.port) as writer:
        writer.ask(connect(), once, bytes([once[0] | 8]) + once[1:], packet(0x62, b"\0\7"))
        assert reader.ask() == [message(site, b"1")]


def test_a_wildcard_does_not_match_a_leading_dollar(broker, site):
    with listening(broker, f"+/{site}") as wild, listening(broker, f"$a/{site}") as exact:
        assert exact.ask(publish(f"$a/{site}", b"1")) == [message(f"$a/{site}", b"1")]
        assert wild.ask() == []


def test_a_silent_client_is_dropped_after_its_keepalive(embedded, site):
    hello = connect(will=(site, "gone"), keepalive=1)
    with listening(embedded, site) as reader, Wire(embedded.port, hello):
        assert reader.read() == message(site, b"gone")


def test_every_retained_message_is_replayed(broker, site):
    topics = [f"{site}/{bus}" for bus in range(1000)]
    with Wire(broker.port) as wire:
        wire.ask(connect(), *(publish(topic, b"1", retain=True) for topic in topics))
        heard = wire.ask(subscribe(f"{site}/+"))[1:]
        wire.ask(*(publish(topic, retain=True) for topic in topics))
    assert sorted(heard) == sorted(message(topic, b"1", True) for topic in topics)


def conversation(broker, site, seed):
    """What four clients hear after each of their random acts."""
    dice, wires, transcript = random.Random(seed), {}, []

    def name(*levels):
        return "/".join([site, *dice.choices(["a", "é", "", *levels], k=dice.randint(0, 2))])

    patterns = [name("+", "+") + dice.choice(["", "/#"]) for _ in range(6)]
    for turn in range(150):
        who, act, heard = dice.randrange(4), dice.random(), {}
        payload = dice.choice([b"", b"%d" % turn, b"%d" % turn])
        if who not in wires:
            wires[who] = Wire(broker.port)
            will = dice.choice([None, (name(), b"will %d" % turn)])
            heard[who] = wires[who].ask(connect(f"{site}/{who}", clean=act < 0.4, will=will))
        elif act < 0.1:
            wires[who].send(dice.choice([b"", GOODBYE]))
            wires.pop(who).hang_up()
        elif act < 0.4:
            request = dice.choice([subscribe, subscribe, unsubscribe])
            heard[who] = wires[who].ask(request(dice.choice(patterns)))
        else:
            qos = dice.randrange(3)
            release = packet(0x62, b"\0\7") * (qos == 2)
            heard[who] = wires[who].ask(
                publish(name(), payload, qos=qos, retain=act > 0.8), release
            )
        # As sets: a broker may send a message once, or once for each filter that matches.
        transcript.append({each: {*heard.get(each, ()), *wires[each].ask()} for each in wires})
    for wire in wires.values():
        wire.hang_up()
    return transcript


@pytest.mark.parametrize("seed", range(8))
def test_random_conversations_go_as_on_mosquitto(embedded, mosquitto, site, seed):
    ours, theirs = (conversation(each, site, seed) for each in (embedded, mosquitto))
    assert ours == theirs
    assert sum(first == 0x30 for turn in ours for heard in turn.values() for first, _ in heard) > 10


def test_garbled_packets_and_resets_disturb_nobody_else(capfd):
    dice = random.Random(0)
    sound = [
        *(publish("état/cuisine", b"21", qos=qos, retain=qos == 1) for qos in range(3)),
        *(subscribe("état/#"), subscribe("+/+"), unsubscribe("+/+"), packet(0x62, b"\0\7"), PING),
    ]
    with Embedded() as broker, listening(broker, "$calm") as bystander:
        process = psutil.Process(broker.pid)
        files = process.num_fds()
        for turn in range(1000):
            hello = connect("meter/18", clean=dice.random() < 0.5, will=("état/gone", "x"))
            data = bytearray(hello + b"".join(dice.choices(sound, k=6)))
            for _ in range(dice.randrange(4)):
                at = dice.randrange(len(data))
                data[at : at + dice.randrange(3)] = dice.randbytes(dice.randrange(3))
            cut = dice.randrange(len(data))
            odd = Wire(broker.port, data[:cut])
            odd.send(data[cut:] * (turn % 5 > 0))
            dice.choice([odd.reset, odd.hang_up, odd.hang_up])()
            assert bystander.ask(publish("$calm", b"%d" % turn)) == [message("$calm", b"%d" % turn)]
        until(lambda: process.num_fds() == files)
    told = capfd.readouterr().err.splitlines()
    assert 0 < len(told) <= 21
    assert all(line.startswith("nosepoint: the broker ") for line in told), told


def test_mqtt_5_and_other_protocols_are_refused_in_words(capfd):
    with Embedded() as broker:
        command = [require_program("mosquitto_pub"), "-h", "127.0.0.1", "-p", str(broker.port)]
        done = subprocess.run(
            [*command, "-V", "5", "-t", "a", "-n"], capture_output=True, text=True
        )
        with Wire(broker.port, b"GET / HTTP/1.1\r\n\r\n") as browser:
            assert browser.read() is None
    assert done.returncode
    assert "protocol version" in done.stderr.lower()
    assert capfd.readouterr().err.splitlines() == [
        "nosepoint: the broker dropped a client: it asked for MQTT version 5, not 3.1.1",
        "nosepoint: the broker dropped a client: it does not speak plain MQTT",
    ]


def test_a_slow_reader_loses_its_oldest_messages_and_delays_nobody(capfd):
    megabyte, count = bytes(2**20), 2 * client.BACKLOG_BYTES // 2**20
    with Embedded() as broker, listening(broker, "a") as slow, listening(broker, "a") as quick:
        for number in range(count):
            quick.send(publish("a", bytes([number]) + megabyte))
            assert quick.read()[1][3] == number
        numbers = []
        while numbers[-1:] != [count - 1]:
            numbers.append(slow.read()[1][3])
        assert slow.ask(publish("a")) == [message("a")]
    assert numbers == sorted(set(numbers))
    assert count / 2 - 2 < len(numbers) < count
    assert "is too slow to read" in capfd.readouterr().err


def test_retained_messages_have_a_limit_and_clearing_one_makes_room(monkeypatch):
    monkeypatch.setattr(router, "RETAINED_BYTES", 25_000)
    shared = router.Router()
    for topic, size in ((b"a", 10_000), (b"b", 10_000), (b"c", 10_000), (b"a", 0), (b"d", 10_000)):
        shared.publish(Publication(topic, bytes(size), True))
    assert shared.retained(b"#") == [publish(topic, bytes(10_000), retain=True) for topic in "bd"]


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_a_broker_out_of_files_says_so_and_recovers(capfd):
    with Embedded() as broker, listening(broker, "a") as early:
        resource.prlimit(broker.pid, resource.RLIMIT_NOFILE, (40, 40))
        crowd = [Wire(broker.port, connect()) for _ in range(50)]
        until(lambda: "no open file left" in capfd.readouterr().err)
        assert early.ask(publish("a")) == [message("a")]
        for wire in crowd[:-1]:
            wire.reset()
        with crowd[-1] as late:
            assert late.read() == ACCEPTED


@pytest.mark.parametrize(
    ("number", "told"),
    [
        (signal.SIGKILL, "was killed"),
        (signal.SIGTERM, "was killed"),
        (signal.SIGSTOP, "has not answered for 2 s"),
    ],
)
async def test_a_dead_or_hung_broker_comes_back_on_its_port(number, told, monkeypatch):
    warnings = []
    monkeypatch.setattr(client.log, "warning", lambda text, *parts: warnings.append(text % parts))
    with EmbeddedBroker() as broker:
        broker.timeout, first, port = 2, broker.process, broker.port
        supervising = asyncio.create_task(broker.supervise())
        first.send_signal(number)
        await eventually(lambda: broker.process is not first and broker.latest)
        supervising.cancel()
        with Wire(port) as wire:
            assert wire.ask(connect()) == [ACCEPTED]
    assert warnings == [f"the broker process {told}; starting it again"]
    assert first.poll() is not None
