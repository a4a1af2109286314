"""Finds out why a broker does not pass on a retained topic. They are a site's largest.

MQTT 3.1.1 has no way to refuse a message: a broker drops it, or hangs up. So the sender listens to
its own topic, and follows up any message that is larger than all that have come back.
"""

from __future__ import annotations

import asyncio
import math
import time

from nosepoint.broker.connection import Connection, client_id
from nosepoint.broker.endpoint import BrokerError, Endpoint
from nosepoint.broker.log import log
from nosepoint.broker.login import HungUpError, Packet

ECHO_SECONDS = 2.0
RETRY_SECONDS = 30.0


class Receipts:
    """The fate of one topic's messages, over all of a service's connections."""

    def __init__(self, endpoint: Endpoint, topic: str) -> None:
        self._endpoint, self._topic = endpoint, topic
        self._connection: Connection | None = None
        self._inquiry: asyncio.Task[None] | None = None
        self._passed = self._largest = 0  # on this connection
        self._fatal = math.inf
        self._cause, self._limit, self._withheld_until = "", math.inf, -math.inf

    def send(self, connection: Connection, payload: bytes) -> str | None:
        """Returns the cause, if a message of this size is not expected to arrive."""
        size = len(payload)
        cause = self._cause if size >= self._limit else None
        if cause and time.monotonic() < self._withheld_until:
            return cause
        if connection is not self._connection:
            self._connection, self._passed, self._largest = connection, 0, 0
            connection.listen(self._topic)
        connection.send(self._topic, payload, True)
        self._largest = max(self._largest, size)
        if size > self._passed and (self._inquiry is None or self._inquiry.done()):
            self._inquiry = asyncio.create_task(self._follow(connection))
        return cause if size < self._fatal else None  # it will pass, or end the connection

    def hear(self, payload: bytes) -> None:
        self._passed = max(self._passed, len(payload))
        if self._passed >= self._fatal:
            self._fatal = math.inf
        if self._passed >= self._limit:
            log.info("the broker passes %s again", self._topic)
            self._limit = math.inf

    def close(self) -> None:
        if self._inquiry:
            self._inquiry.cancel()

    async def _follow(self, connection: Connection) -> None:
        size = self._largest
        try:
            await connection.round_trip()
            for _ in range(round(ECHO_SECONDS / 0.02)):
                if self._passed >= size:
                    break
                await asyncio.sleep(0.02)
            else:
                await connection.round_trip()
        except BrokerError:
            if connection.lost.done() and self._passed < self._largest:
                await self._hung_up(self._largest)
            return
        self._largest = 0
        if self._passed < size and not connection.shed:
            self._fatal, cause = math.inf, self._too_large("drops", size)
            if not self._passed:
                cause += ", or let this user read and write that topic"
            self._conclude(cause, size)

    async def _hung_up(self, size: int) -> None:
        before, self._fatal = self._fatal, min(self._fatal, size)
        if before == math.inf:  # once may be chance
            return
        try:
            cause = await retention_fault(self._endpoint, (self._topic, b"{}", True))
        except BrokerError:  # it is simply gone
            return
        self._withheld_until = time.monotonic() + RETRY_SECONDS
        self._conclude(cause or self._too_large("hangs up on", size), 0 if cause else size)

    def _too_large(self, does: str, size: int) -> str:
        return (
            f"the broker {does} a message of {size:,} bytes on {self._topic}; raise its packet "
            "limit (Mosquitto: max_packet_size and message_size_limit)"
        )

    def _conclude(self, cause: str, size: int) -> None:
        if self._limit == math.inf:
            log.warning("%s", cause)
        self._cause, self._limit = cause, min(size, self._limit)


async def retention_fault(endpoint: Endpoint, will: Packet) -> str | None:
    """The cause, if the broker takes this will only when it is not to be retained."""
    await _log_in(endpoint, (will[0], will[1], False))
    try:
        await _log_in(endpoint, will)
    except HungUpError:
        return (
            f"the broker at {endpoint.url} does not take retained messages, which {will[0]} "
            "needs; allow them (Mosquitto: retain_available true)"
        )
    return None


async def _log_in(endpoint: Endpoint, will: Packet) -> None:
    probe = Connection(endpoint, lambda *_: None, identifier=client_id(), will=will)
    await probe.open([])
    probe.close()
