"""Weighted least squares by Gauss-Newton, the margin's variance, and the test for bad meters."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_matrix, csr_matrix, vstack
from scipy.sparse.linalg import splu

from nosepoint.grid.estimation.meters import Meters, Row
from nosepoint.grid.estimation.model import SHARED, Model, Slopes, State
from nosepoint.grid.nodal.continuation import End
from nosepoint.grid.nodal.network import Array

SUSPECT = 4.5
_CRITICAL = 1e-3  # a residual with so little of its reading's variance tests nothing
_TESTED = 256  # each costs a solve, so only the largest residuals are normalised
# Where a meter and a forecast are equally suspect, dropping the meter could hide a real load.
_FORECAST_FIRST = 1.05
_GROSS = 10.0  # times the cost of a sound fit: only the worst residual then matters
_STRETCHED = 3.0  # deviations: a load so far under its forecast is about to turn negative
SETTLED, _PATIENCE, _ITERATIONS, _HALVINGS = 1e-4, 15, 40, 12


class Suspect(NamedTuple):
    """A bus's meter, or the forecast of its load."""

    bus: str
    forecast: bool


class Posterior:
    """The linearised problem, with the power flow ``F`` as a constraint and ``H`` the readings'.

        [ I_θ  Hᵀ  Fᵀ ]
        [ H    −I  0  ]
        [ F    0   0  ]

    It is as sparse as the feeder once the two common factors, which touch every bus, are bordered.
    """

    def __init__(self, model: Model, at: Slopes, readings: csr_matrix) -> None:
        self.width, self.count = model.width, readings.shape[0]
        below = vstack([readings, at.equations], "csr").tocoo()
        self._size = size = self.width + below.shape[0]
        self._shared = shared = slice(model.states, model.states + SHARED)
        dense = (below.col >= shared.start) & (below.col < shared.stop)
        self._border = np.zeros((size, SHARED))
        rows, columns, values = self.width + below.row, below.col, below.data
        self._border[rows[dense], columns[dense] - shared.start] = values[dense]
        rows, columns, values = rows[~dense], columns[~dense], values[~dense]
        diagonal = np.arange(model.states, self.width + self.count)
        places = (
            np.concatenate([rows, columns, diagonal]),
            np.concatenate([columns, rows, diagonal]),
        )
        values = np.concatenate([values, values, np.where(diagonal < self.width, 1.0, -1.0)])
        self._matrix = csc_matrix((values, places), (size, size))
        self._lu = splu(self._matrix, relax=1, panel_size=1)
        self._through = self._refined(self._border)
        self._corner = np.eye(SHARED) - self._border.T @ self._through

    def _refined(self, right: Array) -> Array:
        """A closed switch puts entries of 1e10 beside those of 1."""
        first = self._lu.solve(right)
        return np.asarray(first + self._lu.solve(right - self._matrix @ first), float)

    def solve(self, pull: Array, misses: Array | float = 0.0) -> Array:
        """``M⁻¹·(pull + Hᵀ·misses)``, with the states that follow from it. Columns are cases."""
        right = np.zeros((self._size, *pull.shape[1:]))
        right[: self.width], right[self.width : self.width + self.count] = pull, misses
        shared = np.linalg.solve(self._corner, right[self._shared] - self._through.T @ right)
        solved = self._refined(right) - self._through @ shared
        solved[self._shared] = shared
        return np.asarray(solved[: self.width], float)

    def deviation(self, gradient: Array) -> float:
        variance = float(gradient @ self.solve(gradient))
        return math.sqrt(variance) if variance >= 0 else math.inf


class Fit:
    """The state that best explains ``rows``. ``settled`` is false if the search was cut short.

    It is cut short as soon as its cost plainly will not come under ``ceiling``.
    """

    def __init__(
        self,
        model: Model,
        meters: Meters,
        rows: Sequence[Row],
        start: State,
        ceiling: float = math.inf,
    ) -> None:
        self.model, self.rows, self._ceiling = model, rows, ceiling
        # A search that may not cross the nose can stall against it, on its way to a sound state.
        self._search(meters, start, crossing=True)
        if self.cost > ceiling:
            return
        # A current's size hides its direction, and can hold the search where a flow is reversed.
        signed = [row for row in rows if row.quantity != "i"]
        if not self.settled and self._is_gross and 0 < len(signed) < len(rows):
            self._search(meters, Fit(model, meters, signed, start).state, crossing=True)
        if self.state.is_across_the_nose_from(start):
            self._search(meters, start, crossing=False)

    @property
    def is_poor(self) -> bool:
        """A sound fit costs about one for each row, and stretches no one prior to its limit."""
        stretched = abs(self.state.theta).max(initial=0.0) > _STRETCHED
        return not self.settled or self.cost > 2 * len(self.rows) or bool(stretched)

    @property
    def _is_gross(self) -> bool:
        return self.cost > _GROSS * (len(self.rows) + 10)

    @np.errstate(all="ignore")
    def _search(self, meters: Meters, start: State, *, crossing: bool) -> None:
        model, rows = self.model, self.rows
        self.state: State = start
        self.settled = False
        select, at = meters.select(rows), model.slopes(start)
        shown = np.array([row.value / row.deviation for row in rows])
        self.misses: Array = shown - select @ meters.read(at)
        self.cost: float = float(self.misses @ self.misses + start.theta @ start.theta)
        for iteration in range(_ITERATIONS):
            self._readings = select @ meters.slopes(at)
            self.posterior = Posterior(model, at, self._readings)
            pull = np.append(np.zeros(model.states), -self.state.theta)
            step = self.posterior.solve(pull, self.misses)
            gain = np.sum(step[model.states :] ** 2) + np.sum((self._readings @ step) ** 2)
            self.settled = bool(gain < 100 * SETTLED)
            hopeless = self._is_gross and (gain < self.cost / 100 or iteration >= _PATIENCE)
            if self.cost > self._ceiling:  # the linearised problem would gain that much
                doubt = 2 if iteration >= 2 else 100
                hopeless |= bool(self.cost - gain > doubt * self._ceiling) or iteration >= 10
            if gain < SETTLED or hopeless:
                return
            for halvings in range(_HALVINGS):
                state = model.moved(self.state, step / 2**halvings)
                if state and (crossing or not state.is_across_the_nose_from(start)):
                    at = model.slopes(state)
                    misses = shown - select @ meters.read(at)
                    if (cost := float(misses @ misses + state.theta @ state.theta)) < self.cost:
                        self.state, self.misses, self.cost = state, misses, cost
                        break
            else:
                return

    @functools.cached_property
    @np.errstate(all="ignore")
    def nose(self) -> End:
        return self.state.curve.follow(self.state.point)

    @property
    def margin_percent(self) -> float | None:
        if self.nose.ending in ("failed", "no_nose"):
            return None
        return 100 * (self.nose.point.multiplier / self.state.point.multiplier - 1)

    @functools.cached_property
    @np.errstate(all="ignore")
    def uncertainty_percent(self) -> float | None:
        """One standard deviation of the margin."""
        if self.margin_percent is None:
            return None
        deviation = self.posterior.deviation(self.model.margin_gradient(self.state, self.nose))
        return deviation if math.isfinite(deviation) else None

    @functools.cached_property
    def suspect(self) -> Suspect | None:
        """The meter or forecast with the largest normalised residual, if that is too large."""
        if self.cost < SUSPECT**2:  # which bounds the square of every one
            return None
        model, theta = self.model, self.state.theta
        rows = np.argsort(-abs(self.misses))[:_TESTED]
        loads = np.array(list(model.bus_of_load), int)
        loads = loads[np.argsort(-abs(theta[loads]))[:_TESTED]]
        slopes = np.hstack([self._readings[rows].T.toarray(), np.zeros((model.width, len(loads)))])
        slopes[model.states + loads, len(rows) + np.arange(len(loads))] = 1
        spare = 1 - np.sum(slopes * self.posterior.solve(slopes), axis=0)
        normalised = abs(np.append(self.misses[rows], _FORECAST_FIRST * theta[loads]))
        normalised /= np.sqrt(np.where(spare > _CRITICAL, spare, np.inf))
        if normalised[worst := int(normalised.argmax())] <= SUSPECT:
            return None
        if worst < len(rows):
            return Suspect(self.rows[rows[worst]].bus, forecast=False)
        return Suspect(model.bus_of_load[loads[worst - len(rows)]], forecast=True)
