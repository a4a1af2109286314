"""The embedded broker's CPU time for a message, beside Mosquitto's.

Clients on bare sockets stand in a ring, and each sends 200-byte messages to the next. The brokers
take turns, and the least of three rounds counts.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import psutil
from harness import Row
from sites import open_broker

from nosepoint.broker.loop import allow_connections
from support.wire import Wire, connect, message, publish, subscribe

PAYLOAD = b"m" * 200


def run(quick: bool) -> Iterator[Row]:
    clients, messages = (50, 10_000) if quick else (1000, 50_000)
    allow_connections(clients)
    with open_broker("embedded") as ours, open_broker("Mosquitto") as peer:
        for burst in (1, 10):
            rounds = [
                [cost(broker.port, broker.pid, clients, burst, messages) for broker in (ours, peer)]
                for _ in range(3)
            ]
            mine, theirs = map(min, zip(*rounds, strict=True))
            work = f"Broker CPU a message, {clients:,} clients, {burst} at a time"
            yield Row(work, mine, "Mosquitto", theirs)


def cost(port: int, pid: int, clients: int, burst: int, messages: int) -> float:
    process, laps = psutil.Process(pid), messages // (clients * burst)
    topics = [f"ring/bus/{number}/inbox" for number in range(clients)]
    with contextlib.ExitStack() as stack:
        wires = [stack.enter_context(Wire(port, connect())) for _ in topics]
        for wire, topic in zip(wires, topics, strict=True):
            wire.ask(subscribe(topic))
        before = sum(process.cpu_times()[:2])
        for _ in range(laps):
            for number, wire in enumerate(wires):
                wire.send(publish(topics[number - 1], PAYLOAD) * burst)
            for wire, topic in zip(wires, topics, strict=True):
                if [wire.read() for _ in range(burst)] != [message(topic, PAYLOAD)] * burst:
                    raise AssertionError(f"a message on {topic} was lost or changed")
        return (sum(process.cpu_times()[:2]) - before) / (laps * clients * burst)
