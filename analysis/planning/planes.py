"""Planes that touch the set of good actions, and linear programmes over them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from nosepoint.grid.arrays import Floats

# Planes approach a curved edge from outside, so each aims this far inside it.
AIM = 2e-6
_MOST_KEPT = 400
_ENTERING = 30

Levels = Mapping[str, float]


class CuttingPlane(NamedTuple):
    """A move ``d`` reaches ``level`` if ``value + (slope + level·tilt)·d ≥ level``."""

    value: float
    slope: Floats
    tilt: Floats | float = 0.0


class Linearisation(NamedTuple):
    """A goal's exact value, to be raised; −∞ where it is unknown. Its planes, the worst first."""

    value: float
    planes: tuple[CuttingPlane, ...] = ()


class Planes:
    """One goal's planes, each as ``slope·x + offset + level·(tilt·x + tilt_offset) ≥ 0``."""

    def __init__(self, size: int) -> None:
        self._table = np.zeros((_MOST_KEPT, 2, size + 1))
        self._used, self._count = np.zeros(_MOST_KEPT), 0

    def correct(self, x: Floats, value: float) -> None:
        """Move back the planes by which ``x`` would fall short of the value that it does reach."""
        table = self._table[: self._count]
        if math.isfinite(value):
            slack = (table @ np.append(x, 1.0)) @ (1.0, value)
            table[:, 0, -1] -= np.where(slack < -AIM / 4, slack, 0.0)

    def learn(self, x: Floats, reading: Linearisation) -> None:
        """Add the reading's planes, in place of those that have been idle longest."""
        self.correct(x, reading.value)
        for plane in reading.planes:
            place = int(self._used.argmin())
            self._used[place], self._count = self._used.max() + 1, max(self._count, place + 1)
            tilt = plane.tilt + 0 * x
            self._table[place, 0] = np.append(plane.slope, plane.value - plane.slope @ x)
            self._table[place, 1] = np.append(tilt, -1 - tilt @ x)

    def rows(self, level: float) -> Floats:
        """``rows·(x, 1) ≥ 0``."""
        table = self._table[: self._count]
        # A voltage that a source holds may lie on its limit, and nothing can move it inside.
        aim = AIM * (abs(table[:, :, :-1]).max(axis=(1, 2)) > 1e-9)
        return np.asarray(table[:, 0] + (level + aim)[:, None] * table[:, 1], float)

    def keep(self, x: Floats, level: float) -> None:
        """Mark the planes that bind at ``x`` as the last to be replaced."""
        self._used[np.flatnonzero(self.rows(level) @ np.append(x, 1.0) < AIM)] = self._used.max()


def minimise(
    cost: Floats, rows: Floats, lower: Floats, upper: Floats, likely: Floats
) -> Floats | None:
    """Minimise ``cost·x`` with ``rows·(x, 1) ≥ 0``.

    The rows are dense and few buses act, so only the entries that are not zero in ``likely`` take
    part, and then those that the prices show to be worth it.
    """
    chosen = (likely > 0) | (lower > 0)
    if not chosen.any() or len(cost) <= _ENTERING:
        chosen[:] = True
    while True:
        box = np.column_stack([lower, upper])[chosen]
        matrix = -rows[:, :-1][:, chosen]
        found = linprog(cost[chosen], matrix, rows[:, -1], bounds=box, options={"presolve": False})
        if not found.success:
            if chosen.all():
                return None
            chosen[:] = True
            continue
        saving = (-found.ineqlin.marginals @ rows[:, :-1] - cost) / (abs(cost) + 1e-12)
        entering = np.flatnonzero(~chosen & (upper > 0) & (saving > 1e-5))
        if not len(entering):
            x = np.zeros(len(cost))
            x[chosen] = found.x
            return np.clip(x, lower, upper)
        chosen[entering[np.argsort(-saving[entering])[:_ENTERING]]] = True
