"""Which agents are there, and the newest word of each."""

from __future__ import annotations

import math
from collections.abc import Container, Iterable
from dataclasses import dataclass, field

from nosepoint.broker.messages.estimate import Estimate, Status
from nosepoint.broker.service import Timing
from nosepoint.broker.stream import ADMITTED, Admission, StreamTracker
from nosepoint.simulator.checker.duplicates import DuplicateDetector

_CONNECT_SECONDS = 30.0


@dataclass(slots=True)
class Member:
    """``joined_at`` is when it last started, or came back from silence."""

    estimate: Estimate | None = None
    heard_at: float | None = None
    joined_at: float = -math.inf
    left: bool = False
    sequence: StreamTracker = field(default_factory=StreamTracker)
    boots: DuplicateDetector = field(default_factory=DuplicateDetector)


class Membership:
    """Silence is counted from ``listening_since`` at the earliest, a stall from ``started_at``."""

    def __init__(self, buses: Iterable[str], timing: Timing) -> None:
        self.members = {bus: Member() for bus in buses}
        self.started_at = math.inf
        self.listening_since = -math.inf
        self._timing = timing
        self._connecting = max(_CONNECT_SECONDS, 4 * timing.stall)

    def hear_estimate(self, bus: str, estimate: Estimate, now: float) -> Admission:
        member, silence = self.members[bus], self._timing.silence
        member.boots.hear(estimate.boot, now)
        admission = member.sequence.admit(estimate.boot, estimate.sequence, now, silence)
        if admission in ADMITTED:
            if admission == "restart" or member.heard_at is None or now - member.heard_at > silence:
                member.joined_at = now
            member.estimate, member.heard_at, member.left = estimate, now, False
        return admission

    def hear_status(self, bus: str, status: Status, now: float) -> None:
        member = self.members[bus]
        if status.online:
            member.heard_at, member.joined_at, member.left = now, now, False
        elif status.boot == member.sequence.origin:  # a will can come after the next boot
            member.left = True

    def absent(self, named: Container[str], now: float) -> set[str]:
        """Agents not worth waiting for. Those that others have ``named`` dead get less time."""
        timing, absent = self._timing, set()
        for bus, member in self.members.items():
            if member.heard_at is None:
                since = self.started_at
                allowed = 2 * timing.stall if bus in named else self._connecting
            else:
                since = max(member.heard_at, self.listening_since)
                allowed = timing.silence / 2 if bus in named or member.left else timing.silence
            if now - since > allowed:
                absent.add(bus)
        return absent

    def lags(self, bus: str, opened_at: float, now: float) -> bool:
        """Whether an agent that is heard has had time enough to take up a step."""
        member = self.members[bus]
        joined_at = min(member.joined_at, self._last_call(opened_at))
        since = max(opened_at, joined_at, self.listening_since)
        return member.heard_at is not None and now - since > self._timing.stall

    def any_rejoining(self, named: Iterable[str], opened_at: float, now: float) -> bool:
        """Whether an agent that others still name dead has only just come back."""
        joined = (self.members[bus].joined_at for bus in named if bus in self.members)
        return any(now - self._timing.silence < at < self._last_call(opened_at) for at in joined)

    def _last_call(self, opened_at: float) -> float:
        """An agent that keeps restarting must not hold a step for ever."""
        return opened_at + self._connecting

    def duplicated(self, now: float) -> list[str]:
        since, overlap = now - self._timing.silence, self._timing.heartbeat
        return [
            bus for bus, member in self.members.items() if member.boots.duplicates(since, overlap)
        ]
