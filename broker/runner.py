"""Drives a service on an MQTT connection of its own: the sockets and the clock that it lacks."""

from __future__ import annotations

import asyncio
import contextlib
import functools
import math
import random
import time
from collections.abc import Callable
from typing import Self

from nosepoint.broker.codec import Rejection, decode, encode
from nosepoint.broker.connection import Connection, client_id
from nosepoint.broker.dialect import escapes_dots
from nosepoint.broker.endpoint import BrokerError, Endpoint, RefusedError
from nosepoint.broker.log import log
from nosepoint.broker.login import HungUpError, Packet
from nosepoint.broker.receipts import Receipts, retention_fault
from nosepoint.broker.service import Outgoing, Service
from nosepoint.broker.topics import (
    CHANNELS,
    EVERY_SITE,
    parse_topic,
    site_of,
    topic,
    topic_filter,
    without_dots,
)

FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS = 0.1, 1.0


_MOST_EXPLAINED = 3


@functools.lru_cache(maxsize=64)
def _explain(refusal: str) -> None:
    """Once, and not for each of a thousand agents."""
    if _explain.cache_info().currsize < _MOST_EXPLAINED:
        log.warning("%s; trying again", refusal)


class Runner:
    """Await ``run``, or use ``async with``, which enters once the subscriptions are in place.

    The first connection is tried for ``wait`` seconds; later ones, or all with ``None``, for ever.
    ``on_link`` hears whether the broker is there. The service is still polled while it is not, and
    what it sends then is lost. ``gate`` limits how many runners connect at a time.
    """

    def __init__(
        self,
        service: Service,
        endpoint: Endpoint,
        site: str,
        *,
        wait: float | None = 0.0,
        on_link: Callable[[bool], None] | None = None,
        gate: asyncio.Semaphore | None = None,
    ) -> None:
        self.service, self.endpoint, self.site = service, endpoint, site
        self.on_link = on_link
        self.online = False
        self.wait, self._gate = wait, gate
        self._identifier = client_id()
        self._connection: Connection | None = None
        self._timer: asyncio.Handle | None = None
        self._timer_at = math.inf
        self._unpolled = self._running = False
        self._failure: Exception | None = None
        self._started: asyncio.Future[None] | None = None
        self._receipts: dict[str, Receipts] = {}
        # The broker is asked about dots only once a topic has one, and what has waits until then.
        self._dotted = False
        self._escapes: bool | None = None
        self._asking: asyncio.Task[None] | None = None
        self._held: list[Outgoing] = []

    async def run(self) -> None:
        """Run until cancelled. An exception in the service ends it too, and is raised here."""
        started, pause = time.monotonic(), FIRST_RETRY_SECONDS
        try:
            while True:
                began = time.monotonic()
                try:
                    await self._stay_connected()
                except BrokerError as error:
                    if not self._running and self._gives_up(error, time.monotonic() - started):
                        raise
                    if isinstance(error, RefusedError):
                        _explain(str(error))
                else:
                    if time.monotonic() - began > LONGEST_RETRY_SECONDS:
                        pause = FIRST_RETRY_SECONDS
                if self._failure:
                    raise self._failure
                # Jitter keeps a feeder's agents from all knocking at the same moment.
                await asyncio.sleep(random.uniform(pause / 2, pause))
                pause = min(2 * pause, LONGEST_RETRY_SECONDS)
        finally:
            self._halt()

    def wake(self) -> None:
        """Poll soon, because the service was given something from outside."""
        if self._running:
            self._arm(-math.inf)

    def clock(self) -> float:
        """The time that the service sees."""
        return time.monotonic()

    def seconds_until(self, moment: float) -> float:
        return moment - self.clock()

    def send(self, outgoing: Outgoing) -> None:
        self._publish(outgoing)

    def crash(self) -> None:
        """Stop at once and drop the socket with no goodbye. Cancel ``run`` as well."""
        if self._connection:
            self._connection.abort()
        self._halt()

    async def __aenter__(self) -> Self:
        self._started = asyncio.get_running_loop().create_future()
        self._task = asyncio.create_task(self.run())
        try:
            await asyncio.wait((self._started, self._task), return_when=asyncio.FIRST_COMPLETED)
        except asyncio.CancelledError:
            self._task.cancel()
            raise
        if self._task.done():
            self._task.result()
        return self

    async def __aexit__(self, *_: object) -> None:
        self._task.cancel()
        await asyncio.wait((self._task,))
        if not self._task.cancelled():
            self._task.result()

    def _gives_up(self, error: BrokerError, waited: float) -> bool:
        return self.wait is not None and (isinstance(error, RefusedError) or waited >= self.wait)

    async def _connect(self) -> tuple[Connection, Packet | None]:
        service, site = self.service, self.site
        topics = [topic_filter(site, each) for each in service.subscriptions]
        own = topic(site, service.will.address) if service.will else ""
        self._dotted = self._dotted or any("." in name for name in (site, own, *topics))
        self._escapes = await escapes_dots(self.endpoint) if self._dotted else None
        will = self._packet(service.will) if service.will else None
        connection = self._connection = Connection(
            self.endpoint, self._receive, self._answer, identifier=self._identifier, will=will
        )
        try:
            await connection.open([without_dots(t) for t in topics] if self._escapes else topics)
        except HungUpError:
            if will and will[2] and (cause := await retention_fault(self.endpoint, will)):
                raise RefusedError(cause) from None
            raise
        return connection, will

    async def _stay_connected(self) -> None:
        service = self.service
        async with self._gate or contextlib.nullcontext():
            connection, will = await self._connect()
        try:
            self.online = self._running = True
            service.connected(self.clock())
            self._poll()
            if self._started and not self._started.done():
                self._started.set_result(None)
            if self.on_link:
                self.on_link(True)
            await asyncio.shield(connection.lost)
        finally:
            self.online = False
            if self._asking:
                self._asking.cancel()
                self._held.clear()
            if will:  # on a connection that is lost, the broker has sent it
                connection.send(*will)
            connection.close()
            if connection.shed:
                service.dropped["backlog"] += connection.shed
        if self.on_link and not self._failure:
            self.on_link(False)

    def _publish(self, outgoing: Outgoing) -> None:
        connection = self._connection
        if not (self.online and connection):
            return
        name, payload, retain = self._packet(outgoing)
        if self._escapes is None and "." in name:
            self._held.append(outgoing)
            self._asking = self._asking or asyncio.create_task(self._ask_about_dots(connection))
        elif not retain or CHANNELS[outgoing.address.kind].small:
            connection.send(name, payload, retain)
        else:
            if name not in self._receipts:
                self._receipts[name] = Receipts(self.endpoint, name)
            cause = self._receipts[name].send(connection, payload)
            if cause and (excuse := self.service.excuse(outgoing, cause)):
                connection.send(name, encode(outgoing.address.kind, excuse), retain)

    async def _ask_about_dots(self, connection: Connection) -> None:
        self._dotted = True
        try:
            self._escapes = await escapes_dots(self.endpoint)
        except BrokerError:
            connection.abort()
            return
        held, self._held = self._held, []
        for outgoing in held:
            self._publish(outgoing)

    def _packet(self, outgoing: Outgoing) -> Packet:
        address, message = outgoing
        kind, name = address.kind, topic(self.site, address)
        name = without_dots(name) if self._escapes else name
        return name, encode(kind, message), CHANNELS[kind].retained

    def _receive(self, name: str, payload: bytes, retained: bool) -> None:
        address = parse_topic(name)
        if address is None or self._failure:
            return
        if CHANNELS[address.kind].retained:
            if receipts := self._receipts.get(name):
                if not retained:
                    receipts.hear(payload)
                if address not in self.service.subscriptions:
                    return
            if not payload:  # somebody cleared it
                return
        elif retained:
            self.service.dropped["retained"] += 1
            return
        self._unpolled = True
        try:
            message = decode(address.kind, payload)
            if isinstance(message, Rejection):
                self.service.reject(address, message, self.clock())
            elif self.site == EVERY_SITE:
                self.service.receive_from(site_of(name), address, message, self.clock())
            else:
                self.service.receive(address, message, self.clock())
        except Exception as error:
            self._fail(error)

    def _answer(self) -> None:
        if self._unpolled and self._running:
            self._poll()

    def _poll(self) -> None:
        self._unpolled = False
        try:
            for outgoing in self.service.poll(self.clock()):
                self.send(outgoing)
        except Exception as error:
            self._fail(error)
        if self._running:
            self._arm(self.service.wake_at)

    def _arm(self, moment: float) -> None:
        """The timer is only ever brought forward. If it then rings early, it is set again."""
        if moment >= self._timer_at:
            return
        if self._timer:
            self._timer.cancel()
        # uvloop counts whole milliseconds, and would ring early.
        delay = max(0.0, self.seconds_until(moment) + 0.001)
        self._timer_at = moment
        self._timer = asyncio.get_running_loop().call_later(delay, self._ring)

    def _ring(self) -> None:
        asked = self._timer_at == -math.inf
        self._timer, self._timer_at = None, math.inf
        if not asked and self.clock() < self.service.wake_at:
            self._arm(self.service.wake_at)
            return
        # After a stall, the heartbeats that would avert a timeout are waiting in the socket.
        if self._connection:
            self._connection.drain()
        if self._running:
            self._poll()

    def _fail(self, error: Exception) -> None:
        self._failure = error
        self.crash()

    def _halt(self) -> None:
        self._running = self.online = False
        for receipts in self._receipts.values():
            receipts.close()
        if self._timer:
            self._timer.cancel()
        self._timer, self._timer_at = None, math.inf
