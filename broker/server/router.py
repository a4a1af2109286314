"""What the clients share: sessions, subscriptions and retained messages. It has no I/O."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Protocol

from nosepoint.broker.frames import publish_frame
from nosepoint.broker.log import log
from nosepoint.broker.server.packets import Publication, topic_levels
from nosepoint.broker.server.trie import Trie

MOST_ABSENT = 10_000
MOST_FILTERS = 100_000
RETAINED_BYTES = 256 * 1024 * 1024
_BYTES_A_LEVEL = 300
_CACHED_ROUTES, _LONGEST_CACHED = 2**17, 256


class Peer(Protocol):
    def deliver(self, frame: bytes) -> None: ...

    def drop(self) -> None:
        """Hang up, and ``leave`` the router before returning."""


@dataclass(eq=False, slots=True)
class Session:
    """``unreleased`` holds the QoS 2 packets that were passed on and may yet be repeated."""

    identifier: bytes
    clean: bool
    peer: Peer | None = None
    filters: set[bytes] = field(default_factory=set)
    unreleased: set[bytes] = field(default_factory=set)


class Router:
    """Everything is delivered at QoS 0, so nothing is stored for a client that is away."""

    def __init__(self) -> None:
        self._present: dict[bytes, Session] = {}
        self._absent: dict[bytes, Session] = {}
        self._subscribers: Trie[set[Session]] = Trie()
        self._routes: dict[bytes, tuple[Session, ...]] = {}
        self._retained: Trie[bytes] = Trie()
        self._retained_bytes = 0
        self._warned = False

    def join(self, peer: Peer, identifier: bytes, clean: bool) -> tuple[Session, bool]:
        """The session, and whether it is an earlier one. Whoever held the id is dropped."""
        if (previous := self._present.get(identifier)) and previous.peer:
            previous.peer.drop()
        earlier = self._absent.pop(identifier, None)
        if earlier and clean:
            self._forget(earlier)
            earlier = None
        session = earlier or Session(identifier, clean)
        session.peer = peer
        if identifier:
            self._present[identifier] = session
        return session, earlier is not None

    def leave(self, session: Session, will: Publication | None) -> None:
        session.peer = None
        self._present.pop(session.identifier, None)
        if session.clean:
            self._forget(session)
        else:
            self._absent[session.identifier] = session
            if len(self._absent) > MOST_ABSENT:
                self._forget(self._absent.pop(next(iter(self._absent))))
        if will:
            self.publish(will)

    def subscribe(self, session: Session, pattern: bytes) -> bool:
        if len(session.filters) >= MOST_FILTERS and pattern not in session.filters:
            return False
        session.filters.add(pattern)
        self._subscribers.setdefault(pattern.split(b"/"), set()).add(session)
        self._routes.clear()
        return True

    def unsubscribe(self, session: Session, pattern: bytes) -> None:
        if pattern in session.filters:
            session.filters.remove(pattern)
            levels = pattern.split(b"/")
            sessions = self._subscribers.setdefault(levels, set())
            sessions.remove(session)
            if not sessions:
                self._subscribers.pop(levels)
            self._routes.clear()

    def retained(self, pattern: bytes) -> list[bytes]:
        return self._retained.matched_by(pattern.split(b"/"))

    def publish(self, message: Publication) -> None:
        self.forward(message.topic, publish_frame(message.topic, message.payload, False))
        if message.retain:
            self._retain(message)

    def forward(self, topic: bytes, frame: bytes) -> None:
        """Pass a plain PUBLISH on as it came, once to each subscriber. Checks the topic."""
        route = self._routes.get(topic)
        if route is None:
            route = tuple(set().union(*self._subscribers.matching(topic_levels(topic))))
            if len(self._routes) >= _CACHED_ROUTES:
                self._routes.clear()
            if len(topic) <= _LONGEST_CACHED:
                self._routes[topic] = route
        for session in route:
            if session.peer:
                session.peer.deliver(frame)

    def _retain(self, message: Publication) -> None:
        levels = message.topic.split(b"/")
        overhead = _BYTES_A_LEVEL * len(levels)
        if earlier := self._retained.pop(levels):
            self._retained_bytes -= len(earlier) + overhead
        if not message.payload:
            return
        frame = publish_frame(*message)
        if self._retained_bytes + len(frame) + overhead <= RETAINED_BYTES:
            self._retained_bytes += len(frame) + overhead
            self._retained.setdefault(levels, frame)
        elif not self._warned:
            self._warned = True
            log.warning("the broker is full of retained messages; it passes on but keeps no more")

    def _forget(self, session: Session) -> None:
        for pattern in list(session.filters):
            self.unsubscribe(session, pattern)
