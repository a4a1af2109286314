"""Makes steps of readings that come with a timestamp alone, each meter at its own rate.

Step ``k`` is the instant ``k · interval``, and holds each meter's last values from before it. The
rule looks only at timestamps, so every agent and the checker get the same steps without conferring.
"""

from __future__ import annotations

import math
from bisect import bisect_right, insort
from collections import defaultdict, deque
from operator import itemgetter
from typing import Any

from nosepoint.agents.measurement import MAX_AGE
from nosepoint.agents.settings import Settings
from nosepoint.broker.messages.reading import (
    ALIGNED,
    QUANTITIES,
    MeterValues,
    Quantity,
    Reading,
    Sample,
    metered,
)

_KEPT = 256  # values of one quantity, and steps that are waiting
_FIRST_PERIOD = 10.0  # how soon the next step is expected, until the meters' rate is known
_TIME = itemgetter(0)


def step_of(timestamp: float, interval: float) -> int:
    return math.ceil(timestamp / interval - 1e-6)


class _Meter:
    def __init__(self) -> None:
        self.values: dict[str, list[tuple[float, Quantity]]] = defaultdict(list)
        self.sigma = self.newest = 0.0
        self.given = -1  # the last step that it has a reading for

    def at(self, time: float) -> MeterValues | None:
        """A value is overdue, and left out, once its meter has missed two reports."""
        shown: dict[str, Any] = {}
        ages = {}
        for name, series in self.values.items():
            if count := bisect_right(series, time + 1e-3, key=_TIME):
                del series[: max(count - 2, 0)]
                (before, _), (last, value) = series[0], series[min(count, 2) - 1]
                limit = 2 * (last - before) + _FIRST_PERIOD if before < last else MAX_AGE
                if time - last <= min(limit, MAX_AGE):
                    shown[name], ages[name] = value, max(time - last, 0.0)
        return MeterValues.aged(shown, ages) if shown else None


class Aligner:
    """For one bus or for many. A step waits two heartbeats past its instant for slow messages.

    ``late`` is the last step for which a value came after its reading was made. ``behind`` has
    the seconds by which a meter's last report was older than the step, if too old to be used.
    """

    def __init__(self, settings: Settings) -> None:
        self.wake_at = math.inf
        self.late = self._step = -1
        self.behind: dict[str, float] = {}
        self._interval, self._timing = settings.interval or 1.0, settings.timing
        self._meters: dict[str, _Meter] = defaultdict(_Meter)
        self._waiting: dict[int, float] = {}
        self._opened: deque[float] = deque(maxlen=4)
        self._stepped_at = -math.inf
        self._period = _FIRST_PERIOD

    @property
    def outvoted(self) -> bool:
        """Whether half of the meters are behind, so that the step's own time is in doubt."""
        return 2 * len(self.behind) >= len(self._meters) > 0

    def hear(self, bus: str, sample: Sample, now: float) -> Reading | None:
        """A reading comes back at once if the sample names its step, or the step lacks one."""
        values = {name: getattr(sample, name) for name in QUANTITIES}
        if sample.run is not None and sample.step is not None:
            stamp = {"run": sample.run, "step": sample.step, "time": sample.timestamp or 0.0}
            return metered(MeterValues(**values), **stamp, period=sample.period, sigma=sample.sigma)
        assert sample.timestamp is not None
        step = step_of(sample.timestamp, self._interval)
        if step < self._step and now - self._stepped_at > 2 * self._period + self._timing.silence:
            # The clock that led was wrong, or a recording has begun again.
            self._meters.clear()
            self.behind.clear()
            self._step = -1
        meter = self._meters[bus]
        meter.sigma = sample.sigma
        for name, value in values.items():
            series = meter.values[name]
            if value is not None and all(time != sample.timestamp for time, _ in series[-4:]):
                insort(series, (sample.timestamp, value), key=_TIME)
                if len(series) > _KEPT:
                    del series[len(series) // 2]
        self.behind.pop(bus, None)
        time = self._step * self._interval
        if step < self._step and sample.timestamp >= meter.newest and meter.at(time) is None:
            self.behind[bus] = time - sample.timestamp
        meter.newest = max(meter.newest, sample.timestamp)
        if step > self._step:
            if step not in self._waiting and len(self._waiting) < _KEPT:
                ahead = step * self._interval - sample.timestamp
                self._waiting[step] = now + ahead + 2 * self._timing.heartbeat
                self.wake_at = min(self._waiting.values())
        elif meter.given < self._step:
            return self._reading(meter)
        else:
            self.late = self._step
        return None

    def due(self, now: float) -> dict[str, Reading]:
        """The readings of the newest step whose wait is over, if there is one."""
        if now < self.wake_at:
            return {}
        soon = now + self._timing.resend
        self._opened.append(now)
        times = list(self._opened)
        gaps = [b - a for a, b in zip(times, times[1:], strict=False)]  # noqa: RUF007
        period = max(self._interval, *gaps or [_FIRST_PERIOD])
        return self.join(max(k for k, at in self._waiting.items() if at <= soon), period, now)

    def join(self, step: int, period: float, now: float) -> dict[str, Reading]:
        """The readings of a step that has begun elsewhere, unless it has here too."""
        if step <= self._step:
            return {}
        self._step, self._period, self._stepped_at = step, min(period, 86400.0), now
        self._waiting = {k: at for k, at in self._waiting.items() if k > step}
        self.wake_at = min(self._waiting.values(), default=math.inf)
        readings = ((bus, self._reading(meter)) for bus, meter in self._meters.items())
        return {bus: reading for bus, reading in readings if reading is not None}

    def _reading(self, meter: _Meter) -> Reading | None:
        time = min(self._step * self._interval, 1e15)
        if (values := meter.at(time)) is None:
            return None
        meter.given = self._step
        stamp = {"run": ALIGNED, "step": self._step, "time": time, "period": self._period}
        return metered(values, **stamp, sigma=meter.sigma)
