"""The root's part in the search for the first singular point, and for the limits on the way.

Each sweep is one Newton step. A solution is picked out by its distance ``σ`` from an *anchor*,
along the anchor's tangent and mostly at the loads that move fastest there. ``σ`` moves as λ
does at the anchor, so ``ρ = dλ/dσ`` falls from 1 to 0 at a fold.

At no load the pivots' eigenvalues are in the right half plane. One that leaves it through zero
marks a singular point, also where two do so together as the phases part: halving closes in on it. A
complex pair may leave it harmlessly: the search follows such a pair in short steps.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Sequence
from enum import IntEnum
from typing import NamedTuple, TypeVar

from nosepoint.grid.nose.distributed import SearchResult, Vector
from nosepoint.grid.nose.steering import Outcome

# As shares of λ: how near to the nose a search ends, and how near it aims.
TOLERANCE, STANDOFF = 4e-6, 5e-7
_AT_LIMIT = 5 * TOLERANCE  # likewise, the room that counts as none
MAX_MULTIPLIER = 1e6
MAX_SWEEPS = 1000
# A load that is not an impedance has no solution past zero voltage, whether or not the path folds.
COLLAPSED_PU = 1e-3
# As shares of a load's voltage: the longest step, and how far an earlier nose may have moved.
_STRIDE, _DRIFT = 0.2, 0.03
# Likewise, how far a fold may have moved in all since the way to it was found clear of a limit.
_STILL_CLEAR = 0.01
# What an eigenvalue adds to ``turned`` by passing through zero; and the most that a step may add.
CROSSING, _TURN = math.pi / 2, 0.3
FAR = 1e9
# Half steps towards a wall before it is tried again; and reversals before a limit is given up.
_HALVINGS, _SWINGS = 3, 4


class Action(IntEnum):
    IDLE = 0
    START = 1  # from the readings
    EMPTY = 2  # from no load
    WARM = 3  # from where the last search ended
    CORRECT = 4
    ADVANCE = 5  # anchor at the solution, and predict
    RETRY = 6  # predict again from the anchor
    FINISH = 7


class Order(NamedTuple):
    """Solve the last linearisation with λ moved by ``change``; linearise at ``multiplier``."""

    action: float = Action.IDLE
    multiplier: float = 0.0
    change: float = 0.0
    sigma: float = 0.0


class Report(NamedTuple):
    """A subtree at one sweep. ``moved`` and ``speed`` are shares of a load's voltage.

    ``weight`` is the scale of ``σ``, and ``room`` the growth to the track's limit, to first order.
    ``turned`` is the angles by which the pivots' eigenvalues are past the imaginary axis, summed.
    """

    turned: float = 0.0
    switched: float = 0.0
    growth: float = 0.0
    weight: float = 0.0
    moved: float = 0.0
    speed: float = 0.0
    lowest: float = FAR
    room: float = FAR


class Finding(NamedTuple):
    """A subtree at the last sweep."""

    weakness: float
    phase: float


_Result = TypeVar("_Result")
_Steps = Generator[Order, Sequence[float], _Result]


class _Track:
    """``result`` is the λ at which it ended, by its ``ending``."""

    def __init__(self, *, limit: bool) -> None:
        self.ending, self.result, self.slope = "", 0.0, 0.0
        self._limit, self._report = limit, Report()
        self._multiplier = self._sigma = self._offset = self._curvature = 0.0
        self._weight = self._anchor_speed = self._turned = self._travelled = 0.0
        self._kinked = False

    def run(self, *, cold: bool) -> _Steps[None]:
        before, self.ending = "" if cold else self.ending, ""
        if before in ("floor", "fold") and (yield from self._resume(at_fold=before == "fold")):
            if before == "floor":
                stands = (yield from self._climb()) == "floor"
            else:
                stands = not self._limit or self._is_still_clear()
            if stands:
                self.ending = before
                return
        self.ending = (yield from self._begin()) or (yield from self._climb())
        self._travelled = 0.0

    def finish(self) -> Order:
        """At a fixed λ so near the fold, the last small residual would move the voltages far."""
        return Order(Action.FINISH, self.result, self._pending if self.slope else 0.0)

    def _is_still_clear(self) -> bool:
        """A current may peak short of the fold, so the room at the fold is not proof by itself."""
        return self._travelled < _STILL_CLEAR and self._report.room > _AT_LIMIT * self.result

    @property
    def _pending(self) -> float:
        """The change in λ that keeps the solution at ``σ``."""
        return (self._sigma * self._weight - self._offset) / self.slope if self._weight else 0.0

    @property
    def _rho(self) -> float:
        return self._weight / self.slope

    def _ask(self, action: Action, multiplier: float, change: float = 0.0) -> _Steps[bool]:
        self._multiplier = multiplier
        *report, self._offset, self.slope = yield Order(action, multiplier, change, self._sigma)
        self._report = Report(*report)
        self._travelled += self._report.moved
        if action == Action.ADVANCE:
            self._weight, self._anchor_speed = self._report.weight, self._report.speed
        return self._report.moved < FAR and bool(self.slope or not self._weight)

    def _converge(self, tolerance: float, reach: float, sweeps: int = 8) -> _Steps[bool]:
        """Newton's method. The error that it leaves is about the square of ``tolerance``."""
        change = 0.0
        for _ in range(4 * sweeps):
            change, last = self._pending, change
            if self._report.switched and abs(change + last) < 1e-3 * abs(change):
                return False  # the regulators go back and forth between two modes
            if not (yield from self._ask(Action.CORRECT, self._multiplier + change, change)):
                return False
            if self._report.switched:
                self._kinked, reach = True, max(reach, _STRIDE)
            elif self._report.moved <= tolerance:
                return True
            elif self._report.moved > reach or not (sweeps := sweeps - 1):
                return False
        return False

    def _begin(self) -> _Steps[str]:
        """Find a first solution: with less load, if noise has put the readings past the nose."""
        self._weight = self._turned = 0.0
        for action, multiplier in (
            (Action.START, 1.0),
            *((Action.EMPTY, k) for k in (0.8, 0.4, 0)),
        ):
            if not (yield from self._ask(action, multiplier)):
                continue
            if self._report.growth < 1e-12:
                return "no_load"
            if (yield from self._converge(1e-4, math.inf, 15)) and not self._report.turned:
                return ""
        return "failed"

    def _resume(self, *, at_fold: bool) -> _Steps[bool]:
        """Follow the last search's end to today's loads, if it has not moved far."""
        self._kinked = False
        if not (yield from self._ask(Action.WARM, self._multiplier)) or not self._report.growth:
            return False
        for _ in range(5):
            if not (yield from self._converge(3e-4, _DRIFT)) or self._kinked:
                return False
            if not at_fold:
                return not self._report.turned and self._rho > 0
            # Near a fold λ* − λ = curvature·λ/speed², with the speed by ln λ.
            multiplier = self._multiplier + self._pending
            speed = self._anchor_speed / self._rho * multiplier
            turn = self._report.turned - self._turned - CROSSING * (speed < 0)
            if multiplier <= 0 or abs(turn) > _TURN / 10:
                return False
            if speed > 0 and (left := self._curvature / speed**2) < TOLERANCE:
                self.result = multiplier * (1 + left)
                return True
            distance = 2 * self._curvature / speed - 2 * math.sqrt(self._curvature * STANDOFF)
            if abs(distance) > _DRIFT:
                return False
            self._sigma += distance / self._anchor_speed
        return False

    def _climb(self) -> _Steps[str]:
        left = wall = math.inf
        halvings, swings, last = 0, 0, 0.0
        while True:
            report, base = self._report, self._multiplier + self._pending
            along = self._anchor_speed / self._rho if self._weight else 0.0
            speed = max(report.speed, along)
            scale, self.result = max(base, 1e-3), base
            if self._limit and abs(report.room) < _AT_LIMIT * scale:
                self.result = self._multiplier + report.room
                return "floor"
            if self._limit and report.room < 0 and base < TOLERANCE:
                return "under"
            if left < TOLERANCE * scale:
                self.result, self._curvature = base + left, left * along**2 * scale
                return "fold"
            if report.lowest < COLLAPSED_PU:
                return "edge"
            if base > MAX_MULTIPLIER or not speed > 0:
                return "no_nose"
            aim = 2 * left * min(0.95, 1 - math.sqrt(STANDOFF * scale / left))
            stride = _DRIFT if self._turned else _STRIDE
            # A step can fail for its length alone. So a wall that keeps giving way is tried again.
            share = 1.0 if halvings == _HALVINGS else 0.5
            step = min(stride / speed, aim, max(share * wall / speed, TOLERANCE * scale))
            if self._limit:
                step = max(min(step, report.room), -_STRIDE / speed, -base)
                # A current or voltage that turns short of its limit would draw it to and fro.
                if step * last < 0 and abs(step) > abs(last) / 2:
                    step, swings = -last / 2, swings + 1
                if swings > _SWINGS:
                    return "under"
                last = step
            blocked = yield from self._step(base, step, speed)
            if blocked is None:
                return "edge" if self._report.moved < FAR else "failed"
            halvings = halvings + 1 if wall < blocked == math.inf and share < 1 else 0
            wall = min(wall, blocked) - self._sigma * speed
            wall, rho = wall if wall > 1e-15 else math.inf, self._rho
            folding = rho < 1 and self._sigma > 0 and not self._kinked
            left = rho**2 * self._sigma / (2 * (1 - rho)) if folding else math.inf

    def _step(self, base: float, step: float, speed: float) -> _Steps[float | None]:
        """Move on, by less if need be. Gives the distance that failed; ``None`` if any does."""
        action, change, wall = Action.ADVANCE, self._pending, math.inf
        while True:
            self._sigma, self._kinked, length = step, False, abs(step) * speed
            solved = (yield from self._ask(action, base + step, change)) and (
                yield from self._converge(min(2e-3, 0.05 * length) + 1e-7, 0.7 * length + 1e-3)
            )
            turned = self._report.turned
            turn = turned - self._turned
            followed = not (turned or turn) or (abs(turn) < _TURN and length < 1.01 * _DRIFT)
            if solved and followed and self._rho > 0:
                self._turned = turned
                return wall
            action = Action.RETRY
            if abs(step) < 2 * TOLERANCE * max(base, 1e-3):
                if self._kinked and (yield from self._round_corner(base + step)):
                    return length
                self._sigma = 0.0
                yield from self._ask(action, base)
                return None
            if solved and self._rho < 0 and abs(turn - CROSSING) < _TURN and not self._kinked:
                step *= max(0.95 / (1 - self._rho), 0.1)
            else:
                wall, step = length, step / 2

    def _round_corner(self, multiplier: float) -> _Steps[bool]:
        """Hold λ instead of ``σ``, which a regulator's change of mode can turn back harmlessly."""
        weight, self._weight = self._weight, 0.0
        solved = (yield from self._ask(Action.RETRY, multiplier)) and (
            yield from self._converge(1e-7, _DRIFT, 2)
        )
        if solved and not self._report.turned:
            return True
        self._weight = weight
        return False


_OUTCOMES: dict[str, Outcome] = {
    "fold": "found", "edge": "found", "no_load": "no_load", "no_nose": "no_nose",
}  # fmt: skip


class NodalController:
    """Turns each merged reply into the next orders. Keep it from one search to the next.

    Three tracks share every sweep: to the nose, the voltage limit and the first rating. A vector
    down is the voltage limit and an order for each. At the root, one up has a ``Report`` and the
    two coefficients of ``σ`` for each track that is not idle.
    """

    def __init__(self) -> None:
        self._tracks = _Track(limit=False), _Track(limit=True), _Track(limit=True)
        self._runs: list[_Steps[None]] = []
        self._orders: list[Order] = []
        self._floor, self._sweeps = 0.0, 0

    def start(
        self, min_voltage_pu: float = 0.9, cold: bool = False, *, rated: bool = False
    ) -> Vector:
        self._floor, self._sweeps = min_voltage_pu, 0
        self._runs = [track.run(cold=cold) for track in self._tracks]
        self._orders = [next(run) for run in self._runs]
        if not rated:
            self._orders[-1] = Order()
        return self._down()

    def advance(self, up: Sequence[float]) -> Vector | SearchResult:
        self._sweeps += 1
        if self._orders[0].action == Action.FINISH:
            return self._result(Finding(*up[: len(Finding._fields)]))
        size = len(Report._fields) + 2
        for number, run in enumerate(self._runs):
            if self._orders[number].action != Action.IDLE:
                part, up = up[:size], up[size:]
                try:
                    if len(part) < size or self._sweeps > MAX_SWEEPS:
                        raise StopIteration
                    self._orders[number] = run.send(part)
                except (StopIteration, ArithmeticError):
                    self._orders[number] = Order()
        if all(order.action == Action.IDLE for order in self._orders):
            if _OUTCOMES.get(self._tracks[0].ending) != "found":
                return self._result(None)
            self._orders[0] = self._tracks[0].finish()
        return self._down()

    def _down(self) -> Vector:
        return (self._floor, *(float(value) for order in self._orders for value in order))

    def _result(self, finding: Finding | None) -> SearchResult:
        nose, *others = self._tracks

        def end(track: _Track) -> float | None:
            if track.ending not in ("floor", "fold", "edge"):
                return None
            if finding is None:
                return track.result
            return min(track.result, nose.result) if track.ending == "floor" else nose.result

        limit, thermal = map(end, others)
        if finding is None:
            outcome = _OUTCOMES.get(nose.ending, "failed")
            return SearchResult(outcome, None, limit, None, self._sweeps, 0.0, None, thermal)
        scale, phase = -1 / nose.slope if nose.slope else 0.0, int(finding.phase) or None
        return SearchResult("found", nose.result, limit, 0.0, self._sweeps, scale, phase, thermal)
