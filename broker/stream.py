"""Follows one numbered stream of messages through restarts, stragglers and forgeries."""

from __future__ import annotations

import math
from typing import Literal

Admission = Literal["restart", "next", "repeat", "old", "superseded", "far_future"]
ADMITTED = ("restart", "next", "repeat")
_REMEMBERED = 8


class StreamTracker:
    """Tracks the newest ``(origin, number)``: a run and its step, or a boot and its sequence.

    A new origin takes over at once, and stragglers from the origins before it are refused. So is a
    leap of more than ``window``. No refusal is for ever: once the stream that is being followed
    has been quiet for ``quiet`` seconds, anything but a straggler's first try starts a new one.
    """

    __slots__ = ("_refused_at", "_retired", "heard_at", "number", "origin", "window")

    def __init__(self, window: int = 1000) -> None:
        self.window = window
        self.origin: str | None = None
        self.number = -1
        self.heard_at = -math.inf
        self._retired: tuple[str, ...] = ()
        self._refused_at: float | None = None

    def admit(self, origin: str, number: int, now: float, quiet: float) -> Admission:
        """Judge a message. Act on it if it is a ``restart``, the ``next`` or a ``repeat``."""
        admission = self._judge(origin, number)
        if admission in ("old", "superseded", "far_future"):
            # Only a sender that is still there keeps trying; a delayed message comes once.
            if self._refused_at is None:
                self._refused_at = now
            if now - self.heard_at < quiet or now - self._refused_at < quiet / 2:
                return admission
            admission = "restart"
        if origin != self.origin and self.origin is not None:
            earlier = (name for name in self._retired if name != origin)
            self._retired = (self.origin, *earlier)[:_REMEMBERED]
        self.origin, self.number, self.heard_at, self._refused_at = origin, number, now, None
        return admission

    def _judge(self, origin: str, number: int) -> Admission:
        if origin != self.origin:
            return "superseded" if origin in self._retired else "restart"
        if number > self.number:
            return "far_future" if number - self.number > self.window else "next"
        return "repeat" if number == self.number else "old"
