"""What each bus is expected to draw and generate: the feeder's own figures, or a profile's."""

from __future__ import annotations

import re
from bisect import bisect_right
from collections import defaultdict
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from pydantic import Field, model_validator

from nosepoint.broker.messages.base import part
from nosepoint.broker.messages.reading import CALENDAR, PerUnit
from nosepoint.grid.model import Feeder

if TYPE_CHECKING:
    from nosepoint.grid.profile import Profile


@part
class Forecast:
    """Per unit on the feeder's base, at 1 pu voltage, and without a voltage regulator's share."""

    load_p: PerUnit = 0.0
    load_q: PerUnit = 0.0
    generation_p: PerUnit = 0.0
    generation_q: PerUnit = 0.0
    times: tuple[float, ...] = Field(default=(), description="From when each row holds, in order")
    rows: tuple[tuple[PerUnit, PerUnit, PerUnit, PerUnit], ...] = Field(
        default=(), description="The four powers, by a profile"
    )
    start: float = Field(default=0.0, description="When the profile begins, in seconds since 1970")
    daily: bool = Field(default=False, description="It has no dates, and holds for any day (UTC)")

    @model_validator(mode="after")
    def _has_a_time_for_each_row(self) -> Forecast:
        if len(self.times) != len(self.rows):
            raise ValueError("times and rows must be as many")
        return self

    def at(self, time: float) -> Forecast:
        """The powers for a step's time. Outside its profile's dates, they are the feeder's."""
        if not self.rows:
            return self
        if time > CALENDAR:
            time = (time - self.start) % 86400 if self.daily else time - self.start
            last_step = self.times[-1] - self.times[max(len(self.times) - 2, 0)]
            if not 0 <= time <= self.times[-1] + last_step:
                return self
        p, q, made_p, made_q = self.rows[max(bisect_right(self.times, time) - 1, 0)]
        return Forecast(load_p=p, load_q=q, generation_p=made_p, generation_q=made_q)


def forecasts(feeder: Feeder, profile: Profile | None = None) -> dict[str, Forecast]:
    """For every bus."""
    base = feeder.base_mva
    drawn: dict[str, complex] = defaultdict(complex)
    made: dict[str, complex] = defaultdict(complex)
    for load in feeder.loads:
        drawn[load.bus] += complex(load.p_mw, load.q_mvar)
    for unit in feeder.generators:
        made[unit.bus] += complex(unit.p_mw, 0.0 if unit.voltage_pu else unit.q_mvar)
    table = [(drawn, made)]
    if profile is not None:
        table += [(profile.load_mva(k), profile.generation_mva(k)) for k in range(len(profile))]
    start, daily = _start(profile.times[0]) if profile else (0.0, False)
    found = {}
    for bus in feeder.buses:
        pairs = ((loads.get(bus.id, 0j), units.get(bus.id, 0j)) for loads, units in table)
        own, *rows = (
            (a.real / base, a.imag / base, b.real / base, b.imag / base) for a, b in pairs
        )
        moves = profile is not None and any(row != own for row in rows)
        found[bus.id] = Forecast(
            load_p=own[0],
            load_q=own[1],
            generation_p=own[2],
            generation_q=own[3],
            times=profile.seconds if profile and moves else (),
            rows=tuple(rows) if moves else (),
            start=start if moves else 0.0,
            daily=daily and moves,
        )
    return found


def _start(label: str) -> tuple[float, bool]:
    """A profile's first time is a date, a time of day, or a count from midnight."""
    if clock := re.fullmatch(r"(\d+):(\d\d)(?::([\d.]+))?", label):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3] or 0), True
    if "T" not in label:
        return 0.0, True
    moment = datetime.fromisoformat(label)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp(), False
