"""The continuation for agents: a ``SearchBus`` at every bus, a ``Controller`` at the first source.

A sweep passes a vector down from parents to children, then one up. Both are opaque tuples of finite
floats, of a fixed size. Each bus must take each sweep exactly once. Sources are chained under the
first. Two tracks share every sweep: one to the nose, and one to the voltage limit.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from nosepoint.grid.nose import steering
from nosepoint.grid.nose.bus_track import DOWN_PART, UP_PART, BusTrack, Meter, pack, unpack_up
from nosepoint.grid.nose.linearise import Subtree, Task
from nosepoint.grid.nose.orders import IDLE, READING, WARM
from nosepoint.grid.nose.steering import AT_FLOOR, AT_NOSE, UNDER_FLOOR, Outcome, Track
from nosepoint.grid.step import Node, State

Vector: TypeAlias = tuple[float, ...]

DOWN_SIZE = 2 * DOWN_PART
UP_SIZE = 2 * UP_PART + 1
TOLERANCE = 8e-5


class SearchResult(NamedTuple):
    """``multiplier`` and its standard ``deviation`` are ``None`` unless the nose was found.

    ``limit_multiplier`` is where the lowest voltage meets the limit: the nose if that comes
    first, and ``None`` if even zero load breaks it. ``scale`` is for ``SearchBus.sensitivity``.
    """

    outcome: Outcome
    multiplier: float | None
    limit_multiplier: float | None
    deviation: float | None
    sweeps: int
    scale: float
    weakest_phase: int | None = None


class SearchBus:
    """One bus's side of the search. Keep it from one search to the next, for the warm start."""

    __slots__ = ("_limit", "_nose")

    def __init__(self) -> None:
        self._nose, self._limit = BusTrack(), BusTrack()

    def start(
        self,
        node: Node,
        reading: State,
        *,
        load: tuple[float, float],
        growth: tuple[float, float],
        generation: tuple[float, float] = (0.0, 0.0),
        regulated_q: float = 0.0,
        sigma: float = 0.0,
        source_v: float | None = None,
        proportional: bool = True,
        ramp_scale: float = 0.0,
    ) -> None:
        """Pose the problem: the load at 1 pu will be ``load + (λ − 1)·growth``.

        ``source_v`` is the squared voltage that a source holds. ``proportional`` says that the
        growth is the load itself; ``ramp_scale`` that it is this multiple of the difference of two
        metered loads. Both matter only to the sensitivities and the deviation.
        """
        if source_v is not None:
            node = Node(v_set=source_v)
        task = Task(node, source_v is not None, *load, *growth, *generation)
        meter = Meter(reading, regulated_q, sigma, proportional, ramp_scale)
        self._nose.start(task, meter)
        self._limit.start(task, meter)

    def down(self, down: Sequence[float]) -> Vector:
        """Take the parent's vector, and give the one for every child."""
        return self._nose.down(down[:DOWN_PART]) + self._limit.down(down[DOWN_PART:])

    def up(self, upward: Sequence[Sequence[float]]) -> tuple[Vector, int | None]:
        """Merge the children's vectors, and say which has the weakest bus (``None``: this one)."""
        weakness, winner = self._nose.weakness, None
        for number, up in enumerate(upward):
            # An unloaded bus beyond the weakest ties with it, but for rounding.
            if up[-1] > weakness * (1 + 1e-9):
                weakness, winner = up[-1], number
        nose = self._nose.up([up[:UP_PART] for up in upward])
        limit = self._limit.up([up[UP_PART:-1] for up in upward])
        return (*nose, *limit, weakness), winner

    def sensitivity(self, scale: float) -> tuple[float, float]:
        """∂λ*/∂P and ∂λ*/∂Q for load added here today, per unit, after a nose was found."""
        by_p, by_q = (scale * price for price in self._nose.load_prices)
        return (by_p, by_q) if math.isfinite(by_p + by_q) else (0.0, 0.0)


class Controller:
    """Turns each merged reply into the next order. Keep it from one search to the next."""

    def __init__(self) -> None:
        self._nose, self._limit = Track(), Track()
        self._sweeps = 0
        self._slope = self._variance = 0.0

    def start(self, min_voltage_pu: float = 0.9, cold: bool = False) -> Vector:
        floor = max(min_voltage_pu**2, 1e-12)
        for track, level in ((self._nose, 0.0), (self._limit, floor)):
            warm = not cold and track.ending in (AT_NOSE, AT_FLOOR, UNDER_FLOOR)
            steering.begin(track, WARM if warm else READING, TOLERANCE, level)
        self._sweeps = 0
        return self._down()

    def advance(self, up: Sequence[float]) -> Vector | SearchResult:
        self._sweeps += 1
        for track, part in ((self._nose, up[:UP_PART]), (self._limit, up[UP_PART:-1])):
            if track.kind == IDLE:
                continue
            report, slope, variance = unpack_up(track.kind, part)
            try:
                if isinstance(report, Subtree):
                    steering.after_linearising(track, report)
                else:
                    steering.after_limits(track, report)
                    if track is self._nose:
                        self._slope, self._variance = slope, variance
            except (ArithmeticError, ValueError):
                steering.restart(track)
        if self._nose.kind == self._limit.kind == IDLE:
            return self._result()
        return self._down()

    def _down(self) -> Vector:
        nose, limit = (
            pack(steering.order(track), DOWN_PART) for track in (self._nose, self._limit)
        )
        return nose + limit

    def _result(self) -> SearchResult:
        outcome = steering.OUTCOMES.get(self._nose.ending, "failed")
        if outcome == "found" and not math.isfinite(self._nose.result):
            outcome = "failed"
        nose = self._nose.result if outcome == "found" else None
        limit = {AT_FLOOR: self._limit.result, AT_NOSE: nose}.get(self._limit.ending)
        if nose is None:
            return SearchResult(outcome, None, limit, None, self._sweeps, 0.0)
        scale = -1.0 / self._slope if abs(self._slope) > 1e-150 else 0.0
        deviation = min(abs(scale) * math.sqrt(abs(self._variance)), steering.MOST_MULTIPLIER)
        limit = None if limit is None else min(limit, nose)
        return SearchResult(outcome, nose, limit, deviation, self._sweeps, scale)
