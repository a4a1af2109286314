"""Holds an agent's readings, and picks the step to work on."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Generic, TypeVar

from nosepoint.broker.messages.reading import Stamp, step_window
from nosepoint.broker.service import Timing
from nosepoint.broker.stream import ADMITTED, StreamTracker

BACKLOG = 256
GRACE_HEARTBEATS = 1.5  # the wait for a reading that a neighbour already has

_Readings = TypeVar("_Readings")


class Schedule(Generic[_Readings]):
    """An agent finishes its step before it takes the newest reading, or no step would ever end.

    It leaves a step early only to join a neighbour that is further on. If its own meter has
    nothing for that step after a short wait, it takes part without a reading.
    """

    def __init__(self, timing: Timing, *, has_meter: bool) -> None:
        self.wake_at = math.inf
        self._timing = timing
        self._meter = StreamTracker()
        self._readings: dict[int, tuple[Stamp, _Readings]] = {}
        self._grace = GRACE_HEARTBEATS * timing.heartbeat if has_meter else 0.0
        self._waiting_since: float | None = None
        self.newest_at = -math.inf

    @property
    def has_read(self) -> bool:
        return self.newest_at > -math.inf

    def add(self, stamp: Stamp, reading: _Readings, now: float) -> str | None:
        """Keep a reading, or say why it is refused."""
        self._meter.window = step_window(stamp.run)
        admission = self._meter.admit(stamp.run, stamp.step, now, self._timing.silence)
        if admission not in ADMITTED:
            return admission
        if admission == "restart":
            self._readings.clear()
        if admission != "repeat":
            self.newest_at = now
        self._readings[stamp.step] = stamp, reading
        if len(self._readings) > BACKLOG:
            del self._readings[next(iter(self._readings))]
        return None

    def newest(self, now: float) -> Stamp | None:
        """The meter's latest step, unless the next is overdue."""
        if self._meter.number not in self._readings:
            return None
        stamp = self._readings[self._meter.number][0]
        shelf_life = self._timing.silence + 2 * stamp.period
        return stamp if now - self._meter.heard_at < shelf_life else None

    def reading(self, stamp: Stamp) -> _Readings | None:
        """The reading of this step. Older ones are of no more use."""
        if stamp.run != self._meter.origin:
            return None
        for step in [step for step in self._readings if step < min(stamp.step, self._meter.number)]:
            del self._readings[step]
        return self._readings.get(stamp.step, (None, None))[1]

    def is_far_future(self, stamp: Stamp, now: float) -> bool:
        own = self.newest(now)
        return (
            own is not None and own.run == stamp.run and stamp.step - own.step > self._meter.window
        )

    def choose(
        self,
        current: Stamp | None,
        leads: Sequence[Stamp],
        free: bool,
        now: float,
        *,
        hurry: bool = False,
    ) -> Stamp | None:
        """``leads`` are the neighbours' live steps; ``free`` says that ``current`` may be left.

        In a ``hurry``, it does not wait for a meter that has never spoken.
        """
        own = self.newest(now)
        anchor = own or current
        run = anchor.run if anchor else None
        lead = max(leads, key=lambda stamp: (stamp.run == run, stamp.step), default=None)
        if own is not None and lead is not None and lead.run != own.run:
            lead = None
        if lead is not None and (own is None or lead.step > own.step):
            return self._follow(
                current, lead, 0.0 if hurry and not self.has_read else self._grace, now
            )
        self._waiting_since, self.wake_at = None, math.inf
        if own is None:
            return current
        if current is None or current.run != own.run or current.step > own.step:
            return own
        if lead is not None and lead.step > current.step:
            return self._readings.get(lead.step, (own,))[0]
        return own if free or own.step == current.step else current

    def _follow(self, current: Stamp | None, lead: Stamp, grace: float, now: float) -> Stamp | None:
        if current is None or not same_step(current, lead):
            if self._waiting_since is None:
                self._waiting_since = now
            self.wake_at = self._waiting_since + grace
            if now < self.wake_at:
                return current
            current = lead
        self._waiting_since, self.wake_at = None, math.inf
        return current


def same_step(first: Stamp | None, second: Stamp) -> bool:
    """Real meters stamp one step with slightly different times, so those do not count."""
    return (
        first is not None
        and first.step == second.step
        and first.run == second.run
        and first.layout == second.layout
        and first.consensus == second.consensus
    )
