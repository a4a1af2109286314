"""Finds out whether a broker takes a ``.`` in a topic for an ordinary character.

RabbitMQ takes it for ``/``, and NATS before 2.10 refuses it. There it is written ``%2E``. All
clients of a site must come to the same answer, so it rests on what the broker does.
"""

from __future__ import annotations

import asyncio
import time

from nosepoint.broker.connection import DENIED, Connection, client_id
from nosepoint.broker.endpoint import BrokerError, Endpoint

_ECHO_SECONDS = 2.0
# Long enough to serve a process's agents, and short enough to notice a change of broker.
_REMEMBERED_SECONDS = 5.0
_answers: dict[str, tuple[bool, float]] = {}


async def escapes_dots(endpoint: Endpoint) -> bool:
    """Raises ``BrokerError``. It asks on a connection of its own, which the broker may close."""
    answer, expiry = _answers.get(endpoint.url, (False, 0.0))
    if time.monotonic() >= expiry:
        answer = await _ask(endpoint)
        _answers[endpoint.url] = answer, time.monotonic() + _REMEMBERED_SECONDS
    return answer


async def _ask(endpoint: Endpoint) -> bool:
    name, heard = client_id(), list[str]()
    plain, dotted = f"nosepoint/{name}/dot", f"nosepoint/{name}/d.t"
    probe = Connection(endpoint, lambda topic, *_: heard.append(topic), identifier=name)
    await probe.open([])
    try:
        granted = await probe.subscribe([plain, dotted], qos=2)
        if DENIED in granted:
            return granted[0] != DENIED
        if 2 in granted:  # RabbitMQ has no QoS 2, so Mosquitto is spared the message
            return False
        probe.send(dotted, b"{}")
        await probe.round_trip()
        for _ in range(round(_ECHO_SECONDS / 0.01)):
            if heard:
                return heard[0] != dotted
            await asyncio.sleep(0.01)
        return False
    except BrokerError:
        if not probe.lost.done():
            raise
        # Some brokers enforce their access rules by hanging up. One that has gone fails here.
        again = Connection(endpoint, lambda *_: None, identifier=name)
        await again.open([])
        again.close()
        return False
    finally:
        probe.close()
