"""One MQTT connection, from its opening to its loss."""

from __future__ import annotations

import asyncio
import secrets
import socket
import ssl
import time
from collections import deque
from collections.abc import Callable, Sequence

from nosepoint.broker.endpoint import BrokerError, Endpoint, RefusedError
from nosepoint.broker.frames import Splitter, packet, publish_frame, read_publish
from nosepoint.broker.login import ANSWER_SECONDS, Login, Packet
from nosepoint.broker.watchdog import unwatch, watch

BACKLOG_BYTES = 32 * 1024 * 1024
DENIED = 0x80
_READ_BYTES = 64 * 1024
_READS_PER_TURN = 16
_NOT_NOW = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)
_SUBSCRIBE, _SUBACK, _PINGRESP = 0x82, 0x90, 0xD0
_PINGREQ, _DISCONNECT = b"\xc0\x00", b"\xe0\x00"
# When each node last failed this process, so that a thousand agents need not each wait for it.
_failed_at: dict[str, float] = {}


class Connection:
    """Calls ``on_message(topic, payload, retained)`` for all that has come, then ``on_drained``.

    Nothing is queued on the way in. On the way out, what the socket will not take waits in a
    backlog that sheds its oldest messages. A connection is used once: after a loss, make another.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        on_message: Callable[[str, bytes, bool], None],
        on_drained: Callable[[], None] = lambda: None,
        *,
        identifier: str,
        will: Packet | None = None,
    ) -> None:
        self._loop = asyncio.get_running_loop()
        self.lost: asyncio.Future[None] = self._loop.create_future()
        self.heard = False
        self.shed = 0
        self._endpoint, self._deliver, self._on_drained = endpoint, on_message, on_drained
        self._identifier, self._will = identifier, will
        self._login: Login | None = None
        self._socket: socket.socket | None = None
        self._splitter = Splitter()
        self._unsent: bytes | memoryview = b""  # begun, or not to be shed
        self._backlog: deque[bytes] | None = None
        self._backlog_bytes = 0
        self._pings = 0
        self._awaited: tuple[int, asyncio.Future[bytes]] | None = None

    async def open(self, topics: Sequence[str]) -> None:
        """Connect and subscribe, or raise ``BrokerError``."""
        try:
            self._socket = await self._log_in()
            self._socket.setblocking(False)
            if not self._endpoint.tls:
                self._login = None
            watch(self, self._endpoint, self._loop)
            self._loop.add_reader(self._socket.fileno(), self._on_readable)
            if self.lost.done():
                raise self._broken("was left")
            codes = await self.subscribe(topics) if topics else b""
            for topic, code in zip(topics, codes, strict=False):
                if code == DENIED:
                    url = self._endpoint.url
                    raise RefusedError(f"the broker at {url} does not allow reading {topic}")
        except BaseException as error:
            if isinstance(error, BrokerError):
                _failed_at[self._endpoint.url] = time.monotonic()
            self.abort()
            raise

    async def _log_in(self) -> socket.socket:
        """At the first node that answers. Those that have failed are tried last."""
        nodes = sorted(self._endpoint.nodes, key=lambda node: _failed_at.get(node.url, -1.0))
        for node in nodes:
            self._endpoint, self._login = node, Login(node, self._identifier, self._will)
            try:
                return await self._login.connect()
            except BrokerError as error:
                if node is nodes[-1] or isinstance(error, RefusedError):
                    raise
                _failed_at[node.url] = time.monotonic()
        raise AssertionError("an endpoint has a node")

    async def subscribe(self, topics: Sequence[str], qos: int = 0) -> bytes:
        """For each topic, the QoS that the broker grants, or ``DENIED``."""
        self._insist(_subscribe_frame(topics, qos))
        return (await self._answer(_SUBACK))[2:]

    def listen(self, topic: str) -> None:
        """Subscribe in time for the next message sent, with no wait for the answer."""
        self._insist(_subscribe_frame([topic], 0))

    async def round_trip(self) -> None:
        """Return once the broker has read all that was sent, or raise ``BrokerError``."""
        self._pings += 1
        self._queue(_PINGREQ)
        await self._answer(_PINGRESP)

    def ping(self) -> None:
        self._pings += 1
        self._insist(_PINGREQ)

    def send(self, topic: str, payload: bytes, retain: bool = False) -> None:
        self._queue(publish_frame(topic, payload, retain))

    def drain(self) -> None:
        """Hand over what has arrived. A flood is cut short, so that the others get their turn."""
        for _ in range(_READS_PER_TURN):
            if self._socket is None:
                return
            try:
                chunk = self._socket.recv(_READ_BYTES)
            except _NOT_NOW:
                return
            except OSError:
                chunk = b""
            if not chunk:
                self.abort()
                return
            self.heard = True
            self._parse(chunk)
            if len(chunk) < _READ_BYTES and not self._endpoint.tls:
                return

    def close(self) -> None:
        """Leave with a goodbye, so that the broker discards the will."""
        self._insist(_DISCONNECT)
        self.abort()

    def abort(self) -> None:
        """Drop the socket, as a crash would."""
        dropped, self._socket = self._socket, None
        if dropped is not None:
            unwatch(self, self._endpoint, self._loop)
            if not self._loop.is_closed():
                self._loop.remove_reader(dropped.fileno())
                self._loop.remove_writer(dropped.fileno())
            dropped.close()
        if not self.lost.done():
            self.lost.set_result(None)

    async def _answer(self, kind: int) -> bytes:
        answer: asyncio.Future[bytes] = self._loop.create_future()
        self._awaited = (kind, answer)
        await asyncio.wait(
            (answer, self.lost), timeout=ANSWER_SECONDS, return_when="FIRST_COMPLETED"
        )
        self._awaited = None
        if not answer.done():
            raise self._broken("closed the connection" if self.lost.done() else "did not answer")
        return answer.result()

    def _broken(self, what: str) -> BrokerError:
        return BrokerError(f"the broker at {self._endpoint.url} accepted the login, but {what}")

    def _on_readable(self) -> None:
        self.drain()
        self._on_drained()

    def _parse(self, chunk: bytes) -> None:
        try:
            frames = self._splitter.feed(chunk)
        except ValueError:
            self.abort()
            return
        for frame, body in frames:
            if message := read_publish(frame, body):
                self._deliver(*message)
                continue
            if frame[0] == _PINGRESP:
                self._pings -= 1
                if self._pings > 0:
                    continue
            if self._awaited and self._awaited[0] == frame[0]:
                self._awaited[1].set_result(frame[body:])
                self._awaited = None

    def _queue(self, frame: bytes) -> None:
        backlog = self._backlog
        if backlog is None:
            self._write(frame)
            return
        backlog.append(frame)
        self._backlog_bytes += len(frame)
        while self._backlog_bytes > BACKLOG_BYTES and len(backlog) > 1:
            self._backlog_bytes -= len(backlog.popleft())
            self.shed += 1

    def _insist(self, frame: bytes) -> None:
        """Send ahead of the backlog."""
        if self._backlog is None:
            self._write(frame)
        else:
            self._unsent = bytes(self._unsent) + frame

    def _write(self, data: bytes | memoryview) -> None:
        if self._socket is None:
            return
        try:
            sent = self._socket.send(data)
        except _NOT_NOW:
            sent = 0
        except OSError:  # the reader will meet it too, after what is still to be read
            sent = len(data)
        if sent < len(data):
            self._unsent = memoryview(data)[sent:]
            if self._backlog is None:
                self._backlog = deque()
                self._loop.add_writer(self._socket.fileno(), self._on_writable, self._backlog)

    def _on_writable(self, backlog: deque[bytes]) -> None:
        self.heard = True  # the broker has made room, though a ping may be stuck in the queue
        unsent, self._unsent = self._unsent, b""
        self._write(unsent)
        while backlog and not self._unsent:
            self._backlog_bytes -= len(backlog[0])
            self._write(backlog.popleft())
        if not self._unsent and self._socket is not None:
            self._backlog = None
            self._loop.remove_writer(self._socket.fileno())


def client_id() -> str:
    """Unique, so that a duplicate is noticed by its peers and not fought over by the broker."""
    return f"nosepoint{secrets.token_hex(7)}"


def _subscribe_frame(topics: Sequence[str], qos: int) -> bytes:
    """Section 3.8 of MQTT 3.1.1. One is awaited at a time, so its number is always 1."""
    names = (topic.encode() for topic in topics)
    body = b"\x00\x01" + b"".join(len(name).to_bytes(2) + name + bytes((qos,)) for name in names)
    return packet(_SUBSCRIBE, body)
