"""One end of a conversation with a neighbour: keeps each side's copy of the other's parts."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from typing import Any, Literal, NamedTuple

from nosepoint.agents.sweep.retransmission import RetransmissionTimer
from nosepoint.broker.messages.neighbour import NEWS_OF_PART, NeighbourMessage, News, Parts
from nosepoint.broker.messages.reading import Stamp
from nosepoint.broker.service import Timing
from nosepoint.broker.stream import StreamTracker

Traffic = Literal["messages", "margin_messages", "other_messages"]


def _parts(*kinds: News) -> frozenset[str]:
    return frozenset(name for name, kind in NEWS_OF_PART.items() if kind in kinds)


_PARTS = _parts(*News)
_BACKUP_PARTS = _parts(News.BACKUP)
_STEP_PARTS = _parts(News.ELIMINATION, News.AGREEMENT)
_MARGIN_PARTS = _parts(News.PROBE, News.REPLY, News.MARGIN)
_UNSENT = math.inf


class Outbound(NamedTuple):
    """A message, the buses to send it from and to, and the field of ``Estimate`` that counts it."""

    bus: str
    via: str
    message: NeighbourMessage
    traffic: Traffic


class Heard(Parts):
    """The neighbour's parts, and the step that it is at."""

    stamp: Stamp | None = None
    live: bool = False


class _Sender(Parts):
    """Hands on each part that is assigned to it, so that mypy checks the name and the type."""

    _put: Callable[[str, object, bool], None]
    _urgent: bool

    def __init__(self, put: Callable[[str, object, bool], None], *, urgent: bool) -> None:
        vars(self).update(_put=put, _urgent=urgent)

    def __setattr__(self, name: str, part: object) -> None:
        self._put(name, part, self._urgent)


class Link:
    """Sends a part until it is acknowledged, and everything now and then as a heartbeat.

    ``link.send.up = block`` sets one of our parts, and ``link.heard.up`` is the neighbour's.
    ``via`` is the agent that speaks for the neighbour: itself, or its backup while it is silent.
    """

    def __init__(self, bus: str, neighbour: str, origin: str, timing: Timing, now: float) -> None:
        self.bus = bus
        self.neighbour = self.via = neighbour
        self.heard = Heard()
        self.send: Parts = _Sender(self._put, urgent=True)
        self.heard_at = now
        self.due = now
        self.live = False
        self._origin, self._timing = origin, timing
        self._own, self._current = (StreamTracker(window=10**6),) * 2
        self._own_heard_at = now
        self._parts: dict[str, object] = {}
        # Each part that awaits an acknowledgement, with the first message that carried it.
        self._pending: dict[str, float] = {"full": _UNSENT}
        self._sequence = 0
        self._refill = True
        self._owes_ack = False
        self._timer = RetransmissionTimer(timing)
        self._sent_at = self._full_at = self._called_at = now

    def own_silence(self, now: float) -> float:
        """Seconds since the neighbour itself, and not its backup, was heard."""
        return now - self._own_heard_at

    @property
    def piggyback(self) -> Parts:
        """Like ``send``, but the part waits for a message that is going anyway."""
        return _Sender(self._put, urgent=False)

    def announce(self) -> None:
        """Make sure that the neighbour learns our stamp, and whether it is live."""
        self._pending["stamp"] = _UNSENT
        self.due = -math.inf

    def begin_step(self) -> None:
        for name in _STEP_PARTS.intersection(self._parts):
            del self._parts[name]
            self._pending.pop(name, None)

    def withdraw(self) -> None:
        """Take back all that was said of this step, but for the passes of its estimate."""
        for name in _STEP_PARTS.intersection(self._parts) - {"trial", "form"}:
            del self._parts[name]
            self._pending.pop(name, None)
            self._pending["full"] = _UNSENT

    def receive(self, message: NeighbourMessage, via: str, now: float) -> set[News] | str:
        """Take a message from the agent ``via``. Gives what is new in it, or a refusal."""
        stream = self._stream(via, now)
        if isinstance(stream, str):
            return stream
        expected = stream.number + 1
        admission = stream.admit(message.origin, message.sequence, now, self._timing.silence / 2)
        if admission not in ("next", "restart"):
            return admission
        self.heard_at = now
        if via == self.neighbour:
            self._own_heard_at = now
        changed = set()
        if admission == "restart" or stream is not self._current:
            changed = self._start_afresh(stream, via)
        elif message.sequence != expected:
            self._timer.saw_gap(now)
        if message.ack_origin == self._origin and message.ack is not None:
            self._acknowledged(message.ack, now - message.held)
        if message.refill:
            self._pending["full"] = _UNSENT
            self.due = -math.inf
        elif message.confirm:
            self._owes_ack = True
            self.due = min(self.due, now + self._timer.ack_delay(hurry=message.hurry))
        return changed | self._merge(message)

    def flush(self, stamp: Stamp | None, acts_for: str | None, now: float) -> list[Outbound]:
        """The message that is due, if any, with the agents to send it to."""
        timing, pending = self._timing, self._pending
        if now - self._sent_at >= timing.heartbeat or now - self._full_at >= 2 * timing.silence:
            pending.setdefault("full", _UNSENT)
        # A bridged neighbour is still called, or neither end would notice a mended line.
        call = self.via != self.neighbour and now - self._called_at >= timing.heartbeat
        if call:
            pending.setdefault("full", _UNSENT)
        self._sequence += 1
        traffic = _traffic([name for name, first in pending.items() if first == _UNSENT] or pending)
        for name, first in pending.items():
            pending[name] = min(first, self._sequence)
        message = self._message(stamp, acts_for, now)
        messages = [Outbound(self.bus, self.via, message, traffic)]
        if call:
            self._called_at = now
            direct = message.model_copy(update={"meant_for": None})
            messages.append(Outbound(self.bus, self.neighbour, direct, "other_messages"))
        self._sent_at, self._owes_ack = now, False
        if message.full:
            self._full_at = now
        hopeful = message.confirm and now - self.heard_at < timing.silence
        wait = self._timer.sent(self._sequence, now)
        self.due = now + (wait if hopeful else timing.heartbeat)
        return messages

    def _put(self, name: str, part: object, urgent: bool) -> None:
        if self._parts.get(name) != part:
            self._parts[name] = part
            self._pending[name] = _UNSENT
            if urgent:
                self.due = -math.inf

    def _message(self, stamp: Stamp | None, acts_for: str | None, now: float) -> NeighbourMessage:
        full = "full" in self._pending
        parts: dict[str, Any] = self._parts
        if not full:
            parts = {name: parts[name] for name in self._pending if name in parts}
        return NeighbourMessage(
            origin=self._origin,
            sequence=self._sequence,
            ack_origin=self._current.origin,
            ack=max(self._current.number, 0),
            held=round(now - self.heard_at, 4),
            confirm=bool(self._pending) or self._refill,
            hurry=self._timer.hurried(now),
            full=full,
            refill=self._refill,
            acts_for=acts_for,
            meant_for=None if self.via == self.neighbour else self.neighbour,
            stamp=stamp,
            live=self.live,
            **parts,
        )

    def _stream(self, via: str, now: float) -> StreamTracker | str:
        if via == self.neighbour:
            return self._own
        if via != self.heard.deputy:
            return "not_neighbour"
        if self.own_silence(now) < self._timing.silence / 2:
            return "superseded"
        return StreamTracker(window=10**6) if self._current is self._own else self._current

    def _start_afresh(self, stream: StreamTracker, via: str) -> set[News]:
        """Somebody else is speaking, or has lost their memory. Only BACKUP parts remain."""
        before, self.heard = self.heard, Heard()
        for name in _BACKUP_PARTS:
            setattr(self.heard, name, getattr(before, name))
        self._current, self.via, self._refill = stream, via, True
        self._pending["full"] = _UNSENT
        self.due = -math.inf
        return set(News)

    def _acknowledged(self, number: int, at: float) -> None:
        if number > self._sequence:
            return
        self._timer.acknowledged(number, at)
        if self._pending:
            self._pending = {name: first for name, first in self._pending.items() if first > number}
            if not (self._pending or self._refill or self._owes_ack):
                self.due = self._sent_at + self._timing.heartbeat

    def _merge(self, message: NeighbourMessage) -> set[News]:
        heard, changed = self.heard, set()
        names = _PARTS.intersection(message.model_fields_set)
        if message.full:
            self._refill = False
            names |= _PARTS - _BACKUP_PARTS
        if message.stamp is not heard.stamp and message.stamp != heard.stamp:
            heard.stamp = message.stamp
            for name in _STEP_PARTS:
                setattr(heard, name, None)
            changed.add(News.STAMP)
        if message.live != heard.live:
            heard.live = message.live
            changed.add(News.STAMP)
        for name in names:
            part = getattr(message, name)
            if part is not (known := getattr(heard, name)) and part != known:
                setattr(heard, name, part)
                changed.add(NEWS_OF_PART[name])
        return changed


def _traffic(names: Collection[str]) -> Traffic:
    """A message counts as what it is sent for, whatever else rides along."""
    if not _STEP_PARTS.isdisjoint(names):
        return "messages"
    return "other_messages" if _MARGIN_PARTS.isdisjoint(names) else "margin_messages"
