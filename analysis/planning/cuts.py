"""Finds the cheapest action that meets some goals, by cutting planes.

The loads that a grid can carry form a nearly convex set. Each exact evaluation gives a plane that
touches the set, and a linear programme over those planes bounds the cost from below. Repairing its
answer, one plane at a time, gives an action that does meet the goals, and so a bound from above.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Mapping

import numpy as np

from nosepoint.analysis.planning.planes import AIM, Levels, Linearisation, Planes, minimise
from nosepoint.grid.arrays import Floats

# The search ends when its two bounds are this close. It asks for less as the work adds up.
GAP = 5e-4
_PATIENT_ROUNDS, _PATIENT_EVALUATIONS = 12, 200
# A plan with fewer sites is preferred if it costs at most this much more.
TIDY = 2e-3
_MAX_ROUNDS = 150
_MAX_REPAIRS = 2000


class CuttingPlaneSearch:
    """An action ``x`` has entries from 0 to ``upper``, and costs ``cost·x``.

    ``reach`` is how far an entry may move on the strength of one plane. ``bound`` is the least
    cost that the planes allowed in the last search.
    """

    def __init__(
        self,
        evaluate: Callable[[Floats, Levels], Mapping[str, Linearisation]],
        cost: Floats,
        upper: Floats,
        reach: Floats,
    ) -> None:
        self.cost, self.bound = cost / cost.max(), 0.0
        self._evaluate, self._upper, self._reach, self._evaluations = evaluate, upper, reach, 0
        self._planes: dict[str, Planes] = defaultdict(lambda: Planes(len(cost)))
        self._last: tuple[Floats, Mapping[str, Linearisation]] | None = None

    def repair(self, x: Floats, levels: Levels) -> Floats | None:
        """Add to ``x`` what is cheapest for the worst plane, until the goals are met."""
        readings, radius = self._read(x, levels), 1.0
        for _ in range(_MAX_REPAIRS):
            if not (missed := [goal for goal in levels if readings[goal].value < levels[goal]]):
                return x
            goal = next((goal for goal in missed if readings[goal].planes), None)
            if goal is None or radius < 1e-3:
                break
            plane, level = readings[goal].planes[0], levels[goal] + AIM
            gains = plane.slope + level * plane.tilt
            if np.maximum(gains, 0.0) @ (self._upper - x) < level - plane.value:
                break
            room = np.minimum(self._upper - x, radius * self._reach)
            step = self._knapsack(gains, radius * (level - plane.value), room)
            after = self._read(trial := x + step, levels)
            if after[goal].value < plane.value - 1e-4:
                radius /= 2
            else:
                x, readings, radius = trial, after, min(2 * radius, 1.0)
        return None

    def cheapest(self, levels: Levels, known: Floats) -> Floats:
        """The cheapest action that meets the levels, as ``known`` does. Then its tidiest form."""
        best, self.bound = self._descend(levels, known)
        spent, allowed = self.cost * best, self._upper
        # A search that took long has many weak spots, and each needs its own site.
        for share in (0.3, 0.1, 0.02) if self._evaluations < _PATIENT_EVALUATIONS else ():
            kept = spent >= share * spent.max()
            if not spent[~kept].any():
                break
            self._upper, most = allowed * kept, (1 + TIDY) * spent.sum()
            if (fewer := self.repair(best * kept, levels)) is not None:
                fewer, _ = self._descend(levels, fewer, most)
                if self.cost @ fewer <= most:
                    best = fewer
                    break
        self._upper = allowed
        return best

    def furthest(self, goal: str, levels: Levels, start: Floats) -> tuple[Floats, float]:
        """Take ``goal`` as near as possible to its level, keeping the others as ``start`` does."""
        known = self._read(start, levels)
        best, value, radius = start, known[goal].value, 1.0
        for _ in range(_MAX_ROUNDS):
            if not -math.inf < value < levels[goal] or radius < 1e-5:
                break
            now = {**levels, goal: value}
            self._admit(best, known)
            if (x := self._ascent(goal, now, best, radius * self._reach)) is None:
                break
            readings = self._read(x, now)
            if all(readings[name].value >= level for name, level in now.items()):
                best, known, value, radius = x, readings, readings[goal].value, min(2 * radius, 4.0)
            else:
                radius *= 0.7 if readings[goal].planes else 0.25
        return best, value

    def _descend(
        self, levels: Levels, best: Floats, most: float = math.inf
    ) -> tuple[Floats, float]:
        """Each trial lies between the two bounds' actions: nearer the good one after a miss."""
        trust, bound, lowest, begun = 1.0, 0.0, best, self._evaluations
        known = self._read(best, levels)
        for done in range(_MAX_ROUNDS):
            self._admit(best, known)
            if not best.any() or (found := self._lowest(levels, best + lowest)) is None:
                return best, float(self.cost @ best)
            lowest, bound = found, float(self.cost @ found)
            work = done / _PATIENT_ROUNDS, (self._evaluations - begun) / _PATIENT_EVALUATIONS
            gap = GAP * (1 + work[0] ** 2 + work[1] ** 2)
            if bound >= min((1 - gap) * (self.cost @ best), most):
                break
            x = self.repair(trust * lowest + (1 - trust) * best, levels)
            if x is not None and self.cost @ x < self.cost @ best:
                best, known, trust = x, self._read(x, levels), min(1.5 * trust, 1.0)
            else:
                trust = max(trust / 2, 0.05)
        return best, bound

    def _read(self, x: Floats, levels: Levels) -> Mapping[str, Linearisation]:
        if self._last and self._last[0] is x and self._last[1].keys() == levels.keys():
            return self._last[1]
        readings = self._evaluate(x, levels)
        self._last = x, readings
        self._evaluations += 1
        for goal, reading in readings.items():
            self._planes[goal].learn(x, reading)
        return readings

    def _admit(self, x: Floats, readings: Mapping[str, Linearisation]) -> None:
        """Where the set is not convex, a plane from far away may exclude the best action so far."""
        for goal, reading in readings.items():
            self._planes[goal].correct(x, reading.value)

    def _knapsack(self, gains: Floats, needed: float, room: Floats) -> Floats:
        useful = np.flatnonzero((gains > 1e-9 * abs(gains).max()) & (room > 0))
        order = useful[np.argsort(self.cost[useful] / gains[useful], kind="stable")]
        gained = np.concatenate([[0.0], np.cumsum(gains[order] * room[order])])
        step = np.zeros(len(room))
        step[order] = np.clip((needed - gained[:-1]) / gains[order], 0.0, room[order])
        return step

    def _lowest(self, levels: Levels, likely: Floats) -> Floats | None:
        rows = np.vstack([self._planes[goal].rows(level) for goal, level in levels.items()])
        x = minimise(self.cost, rows, 0 * self._upper, self._upper, likely)
        if x is not None:
            for goal, level in levels.items():
                self._planes[goal].keep(x, level)
        return x

    def _ascent(self, goal: str, levels: Levels, around: Floats, radius: Floats) -> Floats | None:
        """The action near ``around`` that is deepest inside the goal's planes, if it gains."""
        rows = [
            np.insert(self._planes[name].rows(level), -1, -float(name == goal), axis=1)
            for name, level in levels.items()
        ]
        found = minimise(
            np.append(1e-6 * self.cost / (self.cost @ self._upper), -1.0),
            np.vstack(rows),
            np.append(np.maximum(around - radius, 0.0), 0.0),
            np.append(np.minimum(around + radius, self._upper), 1e3),
            np.append(around, 1.0),
        )
        return found[:-1] if found is not None and found[-1] > 2e-5 else None
