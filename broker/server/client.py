"""One client's connection, as the server sees it. Nothing that it sends can end another's."""

from __future__ import annotations

import asyncio
import hmac
import math
from collections import deque
from dataclasses import dataclass, field
from typing import cast

from nosepoint.broker.frames import PUBLISH, RETAIN, Splitter, packet
from nosepoint.broker.log import log
from nosepoint.broker.server import packets
from nosepoint.broker.server.packets import Connect, ConnectRefusedError, Fields, Publication
from nosepoint.broker.server.router import Router, Session

CONNECT_SECONDS = 30.0
BACKLOG_BYTES = 64 * 1024 * 1024
_LARGEST_REQUEST = 1024 * 1024  # any packet but a PUBLISH
_MOST_COMPLAINTS = 20


@dataclass
class Server:
    """``users`` maps names to passwords; with none, anyone is admitted."""

    users: dict[bytes, bytes]
    largest_packet: int
    router: Router = field(default_factory=Router)
    clients: set[Client] = field(default_factory=set)
    _complaints: set[str] = field(default_factory=set)

    def tick(self, seconds: float) -> None:
        """Silence is counted in ticks, so that a stall of ours is not held against the clients."""
        for client in list(self.clients):
            if client.silent > client.timeout:
                client.drop()
            client.silent += seconds

    def admits(self, request: Connect) -> bool:
        if not self.users:
            return True
        password = self.users.get(request.username or b"")
        return password is not None and hmac.compare_digest(password, request.password or b"")

    def complain(self, text: str) -> None:
        """Once, for a client that is dropped tends to come back and do the same."""
        if text not in self._complaints and len(self._complaints) < _MOST_COMPLAINTS:
            self._complaints.add(text)
            log.warning("the broker %s", text)
            if len(self._complaints) == _MOST_COMPLAINTS:
                log.warning("the broker will report no more trouble with its clients")


class Client(asyncio.Protocol):
    """What the client is slow to read waits in a backlog, which sheds its oldest messages."""

    def __init__(self, server: Server) -> None:
        self.silent, self.timeout = 0.0, CONNECT_SECONDS
        self._server, self._splitter = server, Splitter()
        self._session: Session | None = None
        self._will: Publication | None = None
        self._backlog: deque[bytes] | None = None
        self._backlog_bytes = 0
        self._paused = self._ended = self._spoke = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast("asyncio.Transport", transport)
        self._server.clients.add(self)

    def connection_lost(self, exc: Exception | None) -> None:
        self._leave()

    def data_received(self, data: bytes) -> None:
        session, forward = self._session, self._server.router.forward
        largest = self._server.largest_packet
        try:
            if not self._spoke and data[0] != packets.CONNECT:
                raise ValueError("it does not speak plain MQTT")
            self._spoke = True
            for frame, body in self._splitter.feed(data):
                if self._ended:
                    return
                if session is None:
                    session = self._connect(Fields(frame, body))
                elif frame[0] == PUBLISH and len(frame) <= largest:  # nearly all of the traffic
                    end = body + 2 + int.from_bytes(frame[body : body + 2])
                    if end > len(frame):
                        raise ValueError("a packet is cut short")
                    forward(frame[body + 2 : end], frame)
                else:
                    self._check_size(frame[0], len(frame))
                    self._obey(session, frame, Fields(frame, body))
            if unfinished := self._splitter.unfinished:
                self._check_size(*unfinished)
        except ValueError as error:
            self._refuse(error)
        if session:
            self.silent = 0.0

    def deliver(self, frame: bytes) -> None:
        backlog = self._backlog
        if backlog is None:
            if not self._transport.is_closing():
                self._transport.write(frame)
            return
        backlog.append(frame)
        self._backlog_bytes += len(frame)
        while self._backlog_bytes > BACKLOG_BYTES and len(backlog) > 1:
            self._backlog_bytes -= len(backlog.popleft())
            self._server.complain(f"is discarding messages that {self._name} is too slow to read")

    def pause_writing(self) -> None:
        self._paused = True
        if self._backlog is None:
            self._backlog = deque()

    def resume_writing(self) -> None:
        # A turn later: the transport is in the middle of its own writing.
        self._paused = False
        asyncio.get_running_loop().call_soon(self._catch_up)

    def drop(self) -> None:
        self._leave()
        if self._paused:
            self._transport.abort()
        else:  # so that a last answer gets out, if the client reads at all
            self._transport.close()
            asyncio.get_running_loop().call_later(1.0, self._transport.abort)

    @property
    def _name(self) -> str:
        identifier = self._session.identifier.decode() if self._session else ""
        return f"client '{identifier:.60}'" if identifier else "a client"

    def _leave(self) -> None:
        if not self._ended:
            self._ended, self._backlog = True, None
            self._server.clients.discard(self)
            if self._session:
                self._server.router.leave(self._session, self._will)

    def _catch_up(self) -> None:
        while self._backlog and not (self._paused or self._transport.is_closing()):
            self._backlog_bytes -= len(self._backlog[0])
            self._transport.write(self._backlog.popleft())
        if not self._paused:
            self._backlog = None

    def _refuse(self, error: ValueError) -> None:
        if isinstance(error, ConnectRefusedError):
            self._answer(packets.CONNACK, bytes((0, error.code)))
        if not self._ended:
            self._server.complain(f"dropped {self._name}: {error}")
            self.drop()

    def _answer(self, kind: int, body: bytes = b"") -> None:
        """Answers go ahead of the backlog and are never shed, so they need a limit of their own."""
        if self._transport.get_write_buffer_size() > self._server.largest_packet + _LARGEST_REQUEST:
            self.drop()
        elif not self._transport.is_closing():
            self._transport.write(packet(kind, body))

    def _check_size(self, first: int, size: int) -> None:
        publishing = self._session and first & 0xF0 == PUBLISH
        limit = self._server.largest_packet if publishing else _LARGEST_REQUEST
        if size > limit:
            raise ValueError(f"a packet is larger than the limit of {limit:,} bytes")

    def _connect(self, fields: Fields) -> Session:
        request = packets.read_connect(fields)
        if not self._server.admits(request):
            raise ConnectRefusedError(packets.NOT_AUTHORISED, "its user name or password is wrong")
        self._session, resumed = self._server.router.join(self, request.identifier, request.clean)
        self._will, self.timeout = request.will, 1.5 * request.keepalive or math.inf
        self._answer(packets.CONNACK, bytes((resumed, 0)))
        return self._session

    def _obey(self, session: Session, frame: bytes, fields: Fields) -> None:
        router = self._server.router
        match frame[0]:
            case first if first & 0xF0 == PUBLISH:
                self._publish(session, frame, fields)
            case packets.PUBREL:
                number = fields.packet_id()
                fields.end()
                session.unreleased.discard(number)
                self._answer(packets.PUBCOMP, number)
            case packets.SUBSCRIBE:
                self._subscribe(session, fields)
            case packets.UNSUBSCRIBE:
                number = fields.packet_id()
                for pattern in packets.read_filters(fields, with_qos=False):
                    router.unsubscribe(session, pattern)
                self._answer(packets.UNSUBACK, number)
            case packets.PINGREQ:
                fields.end()
                self._answer(packets.PINGRESP)
            case packets.DISCONNECT:
                fields.end()
                self._will = None
                self.drop()
            case packets.PUBACK | packets.PUBREC | packets.PUBCOMP:
                pass  # left over from a session on another broker: we send nothing that needs one
            case first:
                raise ValueError(f"it sent a packet of type {first:#04x}, which is out of place")

    def _publish(self, session: Session, frame: bytes, fields: Fields) -> None:
        qos, topic = frame[0] >> 1 & 3, fields.string()
        if qos == 3:
            raise ValueError("it published at QoS 3")
        number = fields.packet_id() if qos else b""
        if qos < 2 or number not in session.unreleased:
            retain = bool(frame[0] & RETAIN)
            self._server.router.publish(Publication(topic, frame[fields.position :], retain))
        if qos == 2:
            session.unreleased.add(number)
        if qos:
            self._answer(packets.PUBREC if qos == 2 else packets.PUBACK, number)

    def _subscribe(self, session: Session, fields: Fields) -> None:
        router, number = self._server.router, fields.packet_id()
        patterns = packets.read_filters(fields, with_qos=True)
        codes = bytes(0 if router.subscribe(session, each) else 0x80 for each in patterns)
        self._answer(packets.SUBACK, number + codes)
        for pattern in dict.fromkeys(patterns):
            if pattern in session.filters:
                for frame in router.retained(pattern):
                    self.deliver(frame)
