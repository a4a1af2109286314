"""Gathers the readings of an agent's buses into steps.

A zone's may come in one message, or from each meter by itself. A step is then held back until the
last meter has spoken, for as long as a bus agent would wait for its own.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from nosepoint.agents.formulation.zone.readings import Readings
from nosepoint.agents.settings import Settings
from nosepoint.agents.sweep.schedule import BACKLOG, GRACE_HEARTBEATS
from nosepoint.broker.messages.reading import Reading, Stamp
from nosepoint.broker.messages.zone import ZoneReading

Gathered = tuple[Stamp, Readings]


@dataclass(slots=True)
class _Step:
    until: float  # infinite once it has been given out
    together: ZoneReading | None = None
    singly: dict[str, Reading] = field(default_factory=dict)
    given: Gathered | None = None


class Gatherer:
    """A reading that comes late, or again, gives its step out anew."""

    def __init__(self, buses: Sequence[str], metered: Collection[str], settings: Settings) -> None:
        self.wake_at = math.inf
        self.buses, self._settings = tuple(buses), settings
        self._metered = frozenset(metered)
        self._spoken: set[str] = set()  # the meters that send by themselves
        self._steps: dict[tuple[str, int], _Step] = {}
        self._taken: tuple[str, int] | None = None

    def hear(self, bus: str, reading: Reading, now: float) -> Gathered | None:
        step = self._step(reading, now)
        if step.singly.get(bus) != reading:
            step.singly[bus], step.given = reading, None
        if bus in self._metered:
            self._spoken.add(bus)
        return self._when_whole(step, reading.layout)

    def hear_zone(self, readings: ZoneReading, now: float) -> Gathered | None:
        if len(readings.missing) == len(self.buses):
            return None
        step = self._step(readings, now)
        if step.together != readings:
            step.together, step.given = readings, None
        return self._when_whole(step, readings.layout)

    def due(self, now: float) -> list[Gathered]:
        """The steps that have waited long enough."""
        if now < self.wake_at:
            return []
        overdue = [self._give(step) for step in self._steps.values() if step.until <= now]
        self.wake_at = min((step.until for step in self._steps.values()), default=math.inf)
        return overdue

    def begin(self, stamp: Stamp) -> Gathered | None:
        """The agent takes up a step: all before it can go, and what there is of it must do."""
        before, self._taken = self._taken, (stamp.run, stamp.step)
        # When steps start again, their numbers will come round with other readings.
        again = before is not None and (before[0] != stamp.run or before[1] > stamp.step)
        for key, held in list(self._steps.items()):
            passed = key[0] == stamp.run and key[1] < stamp.step
            if passed or (again and key != self._taken and held.until == math.inf):
                del self._steps[key]
        step = self._steps.get(self._taken)
        return self._give(step) if step and step.until < math.inf else None

    def _step(self, reading: Reading | ZoneReading, now: float) -> _Step:
        key = reading.run, reading.step
        if key not in self._steps:
            if len(self._steps) >= BACKLOG:
                del self._steps[next(iter(self._steps))]
            self._steps[key] = _Step(now + GRACE_HEARTBEATS * self._settings.timing.heartbeat)
        return self._steps[key]

    def _when_whole(self, step: _Step, layout: int) -> Gathered | None:
        awaited: Collection[str] = self._spoken
        if step.together:
            awaited = self._spoken.intersection(step.together.missing)
        elif layout:
            awaited = self.buses  # switchgear reports where there is no meter, too
        elif self._taken is None:
            awaited = self._metered
        whole = len(step.singly) >= len(awaited) and all(bus in step.singly for bus in awaited)
        if whole or step.until == math.inf:
            return self._give(step)
        self.wake_at = min(self.wake_at, step.until)
        return None

    def _give(self, step: _Step) -> Gathered:
        step.until = math.inf
        if step.given is None:
            readings = Readings(self.buses, step.together, dict(step.singly))
            step.given = self._stamp(step), readings
        return step.given

    def _stamp(self, step: _Step) -> Stamp:
        first = step.together or next(iter(step.singly.values()))
        collapsed = any(reading.state == "collapsed" for reading in step.singly.values())
        return Stamp(
            run=first.run,
            step=first.step,
            time=first.time,
            period=first.period,
            layout=first.layout,
            consensus=first.consensus or self._settings.consensus,
            collapsed=collapsed or bool(step.together and step.together.collapsed),
        )
