"""The continuation for agents: a ``SearchBus`` at every bus, a ``Controller`` at the first source.

A sweep passes a vector down from parents to children, then one up. Both are opaque tuples of finite
floats, of a fixed size. Each bus must take each sweep exactly once. Sources are chained under the
first. The tracks share every sweep: one to the nose, one to the voltage limit and, if some line is
rated, one to the first rating. That one's part comes after ``DOWN_SIZE`` or ``UP_SIZE`` entries.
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
from nosepoint.grid.nose.thermal import Ammeter
from nosepoint.grid.step import Node, State

Vector: TypeAlias = tuple[float, ...]

DOWN_SIZE = 2 * DOWN_PART
UP_SIZE = 2 * UP_PART + 1
TOLERANCE = 8e-5
# An unloaded bus beyond the weakest ties with it, but for rounding.
TIE = 1 + 1e-9


class SearchResult(NamedTuple):
    """``multiplier`` is ``None`` unless the nose was found. An estimate adds its ``deviation``.

    ``limit_multiplier`` is where the first bus meets its voltage limit: the nose if that comes
    first, and ``None`` if even zero load breaks it. ``thermal_multiplier`` is the same for the
    ratings. ``scale`` is for ``SearchBus.sensitivity``.
    """

    outcome: Outcome
    multiplier: float | None
    limit_multiplier: float | None
    deviation: float | None
    sweeps: int
    scale: float
    weakest_phase: int | None = None
    thermal_multiplier: float | None = None


class SearchBus:
    """One bus's side of the search. Keep it from one search to the next, for the warm start."""

    __slots__ = ("_limit", "_nose", "_rated", "_thermal")

    def __init__(self) -> None:
        self._nose, self._limit, self._thermal = BusTrack(), BusTrack(), BusTrack()
        self._rated = False

    def start(
        self,
        node: Node,
        reading: State,
        *,
        load: tuple[float, float],
        growth: tuple[float, float],
        generation: tuple[float, float] = (0.0, 0.0),
        regulated_q: float = 0.0,
        same_line: bool = False,
        source_v: float | None = None,
        proportional: bool = True,
        ramp_scale: float = 0.0,
        ammeters: Sequence[Ammeter] = (),
        floor_pu: float = 0.0,
    ) -> None:
        """Pose the problem: the load at 1 pu will be ``load + (λ − 1)·growth``.

        ``source_v`` is the squared voltage that a source holds. ``proportional`` says that the
        growth is the load itself; ``ramp_scale`` that it is this multiple of the difference of two
        metered loads. Both matter only to the sensitivities. With ``same_line``, an impedance that
        differs from the last is a new estimate of it, and the warm start stands. ``floor_pu`` is
        the bus's own voltage limit, in place of the controller's.
        """
        if source_v is not None:
            node = Node(v_set=source_v)
        task = Task(node, source_v is not None, *load, *growth, *generation, floor_pu**2)
        meter = Meter(reading, regulated_q, proportional, ramp_scale)
        self._thermal.ammeters = ammeters
        for track in (self._nose, self._limit, self._thermal):
            track.start(task, meter, same_line)

    def down(self, down: Sequence[float]) -> Vector:
        """Take the parent's vector, and give the one for every child."""
        onward = self._nose.down(down[:DOWN_PART]) + self._limit.down(down[DOWN_PART:DOWN_SIZE])
        self._rated = len(down) > DOWN_SIZE
        return onward + self._thermal.down(down[DOWN_SIZE:]) if self._rated else onward

    @property
    def up_size(self) -> int:
        """Of the vectors that answer the last one down."""
        return UP_SIZE + UP_PART * self._rated

    def rooms(self) -> tuple[list[float], list[float]]:
        """The steps to the voltage limit and to each ammeter's rating, where a track may end."""
        return self._limit.rooms(), self._thermal.rooms() if self._rated else []

    def up(self, upward: Sequence[Sequence[float]]) -> tuple[Vector, int | None]:
        """Merge the children's vectors, and say which has the weakest bus (``None``: this one)."""
        weakness, winner = self._nose.weakness, None
        for number, up in enumerate(upward):
            if up[UP_SIZE - 1] > weakness * TIE:
                weakness, winner = up[UP_SIZE - 1], number
        nose = self._nose.up([up[:UP_PART] for up in upward])
        limit = self._limit.up([up[UP_PART : UP_SIZE - 1] for up in upward])
        thermal = self._thermal.up([up[UP_SIZE:] for up in upward]) if self._rated else ()
        return (*nose, *limit, weakness, *thermal), winner

    def sensitivity(self, scale: float) -> tuple[float, float]:
        """∂λ*/∂P and ∂λ*/∂Q for load added here today, per unit, after a nose was found."""
        by_p, by_q = (scale * price for price in self._nose.load_prices)
        return (by_p, by_q) if math.isfinite(by_p + by_q) else (0.0, 0.0)

    def slopes(self, scale: float) -> Vector:
        """∂λ* by the load's P and Q, the generation's, and ln z or else a source's ``v``."""
        return tuple(scale * slope for slope in self._nose.slopes)


class Controller:
    """Turns each merged reply into the next order. Keep it from one search to the next."""

    def __init__(self) -> None:
        self._nose, self._limit, self._thermal = Track(), Track(), Track()
        self._tracks = [self._nose, self._limit]
        self._sweeps = 0
        self._slope = 0.0

    def start(
        self, min_voltage_pu: float = 0.9, cold: bool = False, *, rated: bool = False
    ) -> Vector:
        floor = max(min_voltage_pu**2, 1e-12)
        for track, level in ((self._nose, 0.0), (self._limit, floor)):
            warm = not cold and track.ending in (AT_NOSE, AT_FLOOR, UNDER_FLOOR)
            steering.begin(track, WARM if warm else READING, TOLERANCE, level)
        thermal, self._tracks = self._thermal, [self._nose, self._limit]
        if rated:
            warm = not cold and thermal.ending in (AT_NOSE, AT_FLOOR)
            steering.begin(thermal, WARM if warm else READING, TOLERANCE, 1.0)
            self._tracks.append(thermal)
        else:
            thermal.ending = steering.FAILED
        self._sweeps = 0
        return self._down()

    def advance(self, up: Sequence[float]) -> Vector | SearchResult:
        self._sweeps += 1
        parts = up[:UP_PART], up[UP_PART : UP_SIZE - 1], up[UP_SIZE:]
        for track, part in zip(self._tracks, parts, strict=False):
            if track.kind == IDLE:
                continue
            report, slope = unpack_up(track.kind, part)
            try:
                if isinstance(report, Subtree):
                    steering.after_linearising(track, report)
                else:
                    steering.after_limits(track, report)
                    if track is self._nose:
                        self._slope = slope
            except (ArithmeticError, ValueError):
                steering.restart(track)
        thermal = self._thermal
        if (thermal.kind, thermal.ending, thermal.origin) == (IDLE, UNDER_FLOOR, WARM):
            # At a lighter load than today's, an export may overload a line.
            steering.restart(thermal)
        if all(track.kind == IDLE for track in self._tracks):
            return self._result()
        return self._down()

    def _down(self) -> Vector:
        return sum((pack(steering.order(track), DOWN_PART) for track in self._tracks), ())

    def _result(self) -> SearchResult:
        outcome = steering.OUTCOMES.get(self._nose.ending, "failed")
        if outcome == "found" and not math.isfinite(self._nose.result):
            outcome = "failed"
        nose = self._nose.result if outcome == "found" else None
        end = math.inf if nose is None else nose
        limit, thermal = (
            {AT_FLOOR: min(track.result, end), AT_NOSE: nose}.get(track.ending)
            for track in (self._limit, self._thermal)
        )
        scale = -1.0 / self._slope if nose is not None and abs(self._slope) > 1e-150 else 0.0
        return SearchResult(outcome, nose, limit, None, self._sweeps, scale, None, thermal)
