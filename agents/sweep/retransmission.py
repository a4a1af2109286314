"""How soon a link sends again, and how long it may sit on an acknowledgement."""

from __future__ import annotations

import math

from nosepoint.broker.service import Timing

_LOSSY_HEARTBEATS = 60
_HURRY = 1 / 16


class RetransmissionTimer:
    """On a sound line it is unhurried, so that acknowledgements ride on other messages.

    On a slow host it slows down further, since early repeats would only add to the queue. A gap in
    the neighbour's numbers is real loss: then it asks for answers at once, and repeats quickly.
    """

    __slots__ = ("_lossy_until", "_repeats", "_round_trip", "_timed", "_timing")

    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        self._round_trip = 0.0
        self._timed: tuple[int, float] | None = None  # a message, and when it was sent
        self._lossy_until = -math.inf
        self._repeats = 0

    def hurried(self, now: float) -> bool:
        return now < self._lossy_until

    def saw_gap(self, now: float) -> None:
        self._lossy_until = now + _LOSSY_HEARTBEATS * self._timing.heartbeat

    def sent(self, number: int, now: float) -> float:
        """Note a message, and give the time to wait for its acknowledgement."""
        if self._timed is None:
            self._timed = number, now
        self._repeats = min(self._repeats + 1, 8)
        if not self.hurried(now):
            return self._unhurried
        quick = (_HURRY * self._timing.resend + 2 * self._round_trip) * 1.5 ** (self._repeats - 1)
        return min(quick, self._unhurried)

    def acknowledged(self, number: int, at: float) -> None:
        """``at`` leaves out the time for which the neighbour held its answer."""
        self._repeats = 0
        if self._timed is not None and number >= self._timed[0]:
            if number == self._timed[0]:
                self._round_trip += (max(at - self._timed[1], 0.0) - self._round_trip) / 2
            self._timed = None

    def ack_delay(self, *, hurry: bool) -> float:
        return 0.0 if hurry else self._unhurried / 2

    @property
    def _unhurried(self) -> float:
        return min(self._timing.resend + 4 * self._round_trip, self._timing.heartbeat)
