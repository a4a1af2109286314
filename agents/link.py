"""One end of a conversation with a neighbour: keeps each side's copy of the other's parts."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

from nosepoint.agents.pace import Pace
from nosepoint.broker.messages.neighbour import (
    Demand,
    Down,
    Finding,
    Grant,
    Leverage,
    Mix,
    Need,
    NeighbourMessage,
    Path,
    Place,
    Probe,
    Reach,
    Reply,
    Side,
    Stamp,
    Up,
)
from nosepoint.broker.service import Timing
from nosepoint.broker.stream import StreamTracker

LEGACY_PARTS = frozenset({"deputy", "place", "demand"})
STEP_PARTS = frozenset({"need", "grant", "up", "down", "side", "mix"})
MARGIN_PARTS = frozenset({"probe", "reply", "finding", "leverage"})
PARTS = LEGACY_PARTS | STEP_PARTS | MARGIN_PARTS | {"path", "reach"}
_UNSENT = math.inf


class Post(NamedTuple):
    """A message, the agent to send it to, and the field of ``Estimate`` that counts it."""

    via: str
    message: NeighbourMessage
    traffic: str


@dataclass(slots=True)
class Heard:
    """The neighbour's parts. Those in ``STEP_PARTS`` belong to ``stamp``."""

    stamp: Stamp | None = None
    live: bool = False
    deputy: str | None = None
    place: Place | None = None
    demand: Demand | None = None
    path: Path | None = None
    reach: Reach | None = None
    need: Need | None = None
    grant: Grant | None = None
    up: Up | None = None
    down: Down | None = None
    side: Side | None = None
    mix: Mix | None = None
    probe: Probe | None = None
    reply: Reply | None = None
    finding: Finding | None = None
    leverage: Leverage | None = None


class Link:
    """Sends a part until it is acknowledged, and everything now and then as a heartbeat.

    ``via`` is the agent that speaks for the neighbour: itself, or its deputy while it is silent.
    """

    def __init__(self, neighbour: str, origin: str, timing: Timing, now: float) -> None:
        self.neighbour = self.via = neighbour
        self.heard = Heard()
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
        self._pace = Pace(timing)
        self._sent_at = self._full_at = self._called_at = now

    def own_silence(self, now: float) -> float:
        """Seconds since the neighbour itself, and not its deputy, was heard."""
        return now - self._own_heard_at

    def put(self, name: str, part: object, *, urgent: bool = True) -> None:
        """Set one of our parts. One that is not urgent waits for a message that is going anyway."""
        if self._parts.get(name) != part:
            self._parts[name] = part
            self._pending[name] = _UNSENT
            if urgent:
                self.due = -math.inf

    def nudge(self) -> None:
        """Make sure that the neighbour learns our stamp, and whether it is live."""
        self._pending["stamp"] = _UNSENT
        self.due = -math.inf

    def begin_step(self) -> None:
        for name in STEP_PARTS.intersection(self._parts):
            del self._parts[name]
            self._pending.pop(name, None)

    def receive(self, message: NeighbourMessage, via: str, now: float) -> set[str] | str:
        """Take a message from the agent ``via``. Gives the names that changed, or a refusal."""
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
            self._pace.saw_gap(now)
        if message.ack_origin == self._origin and message.ack is not None:
            self._acknowledged(message.ack, now - message.held)
        if message.refill:
            self._pending["full"] = _UNSENT
            self.due = -math.inf
        elif message.confirm:
            self._owes_ack = True
            self.due = min(self.due, now + self._pace.ack_delay(hurry=message.hurry))
        return changed | self._merge(message)

    def flush(self, stamp: Stamp | None, acts_for: str | None, now: float) -> list[Post]:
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
        messages = [Post(self.via, message, traffic)]
        if call:
            self._called_at = now
            direct = message.model_copy(update={"meant_for": None})
            messages.append(Post(self.neighbour, direct, "other_messages"))
        self._sent_at, self._owes_ack = now, False
        if message.full:
            self._full_at = now
        hopeful = message.confirm and now - self.heard_at < timing.silence
        wait = self._pace.sent(self._sequence, now)
        self.due = now + (wait if hopeful else timing.heartbeat)
        return messages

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
            hurry=self._pace.hurried(now),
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

    def _start_afresh(self, stream: StreamTracker, via: str) -> set[str]:
        """Somebody else is speaking, or has lost their memory. Only the legacy outlives that."""
        before, self.heard = self.heard, Heard()
        self.heard.deputy, self.heard.place = before.deputy, before.place
        self.heard.demand = before.demand
        self._current, self.via, self._refill = stream, via, True
        self._pending["full"] = _UNSENT
        self.due = -math.inf
        return {"restart", "stamp", *PARTS}

    def _acknowledged(self, number: int, at: float) -> None:
        if number > self._sequence:
            return
        self._pace.acknowledged(number, at)
        if self._pending:
            self._pending = {name: first for name, first in self._pending.items() if first > number}
            if not (self._pending or self._refill or self._owes_ack):
                self.due = self._sent_at + self._timing.heartbeat

    def _merge(self, message: NeighbourMessage) -> set[str]:
        heard, changed = self.heard, set()
        names = PARTS.intersection(message.model_fields_set)
        if message.full:
            self._refill = False
            names |= PARTS - LEGACY_PARTS
        if message.stamp is not heard.stamp and message.stamp != heard.stamp:
            heard.stamp = message.stamp
            heard.need = heard.grant = heard.up = heard.down = heard.side = heard.mix = None
            changed.add("stamp")
        if message.live != heard.live:
            heard.live = message.live
            changed.add("live")
        for name in names:
            part = getattr(message, name)
            if part is not (known := getattr(heard, name)) and part != known:
                setattr(heard, name, part)
                changed.add(name)
        return changed


def _traffic(names: Collection[str]) -> str:
    """A message counts as what it is sent for, whatever else rides along."""
    if not STEP_PARTS.isdisjoint(names):
        return "messages"
    return "other_messages" if MARGIN_PARTS.isdisjoint(names) else "margin_messages"
