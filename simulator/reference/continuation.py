"""Follows the curve to its nose, parametrised by whichever coordinate moves fastest.

In that coordinate λ is smooth through the nose, so its maximum is found by Newton's method. Each
step stops a little short, and only operable points are kept. The last λ is therefore a proven
lower bound, whichever lateral gives way first, and what is added to it is under 2e-8 of it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nosepoint.broker.messages.estimate import Outcome
from nosepoint.simulator.reference.curve import (
    LIMIT_TOLERANCE,
    Coordinate,
    SolutionCurve,
    SolvedPoint,
)
from nosepoint.simulator.reference.equations import Array, L, V, W

_CLOSE = 2e-8
_STRIDE = 0.5  # in squared voltage
_LOWEST_V, _HIGHEST_V, _HIGHEST_MULTIPLIER = 1e-4, 1e4, 1e12
_ATTEMPTS = 150  # far more than a feeder needs: absurd readings must not stall the checker


class End(NamedTuple):
    """Where the curve was left. ``beyond`` is the same state once a limit has made it collapse."""

    outcome: Outcome
    multiplier: float = math.nan
    point: SolvedPoint | None = None
    beyond: SolvedPoint | None = None


class _Parabola:
    """The curve near a point. A step ``h`` moves the ``held`` coordinate by ``h`` times its slope.

    λ(h) = λ + h − κ·h²/2, where κ is that coordinate's second derivative over its first. For a
    voltage the coordinate is √v, in which the curve is much nearer a parabola.
    """

    def __init__(self, curve: SolutionCurve, point: SolvedPoint) -> None:
        self.point, self._curve = point, curve
        self.scale = max(abs(point.multiplier), 1e-3)
        speeds = np.abs(point.tangent[:L]) * curve.weights
        row, bus = divmod(int(speeds.argmax()), speeds.shape[1])
        self.speed = float(speeds[row, bus]) / float(point.state[V].max())
        # Where nothing moves much, λ itself is the best parameter.
        self.held: Coordinate | None = (row, bus) if self.speed * self.scale > 0.02 else None
        self.kappa = float(point.second[row, bus] / point.tangent[row, bus]) if self.held else 0.0
        if self.held and row == V:
            self.kappa -= float(point.tangent[V, bus] / (2 * point.state[V, bus]))
        self._bend = point.second - self.kappa * point.tangent
        self.remaining = 1 / (2 * self.kappa) if self.kappa > 0 else math.inf

    def stride(self) -> float:
        """A step that stays where the parabola can be trusted, and short of its vertex."""
        fall = float((-self.point.tangent[V] / self.point.state[V]).max())
        step = 1 / max(self.speed / _STRIDE, fall / 0.7, -self.kappa, 0.01 / max(self.scale, 1))
        return min(step, (1 - self.shortfall()) / self.kappa) if self.kappa > 0 else step

    def shortfall(self) -> float:
        """The share of the way to the vertex that is left for the next step."""
        cubic_error = self.speed / self.kappa
        return min(0.1, max(cubic_error, math.sqrt(0.2 * _CLOSE * self.scale / self.remaining)))

    def advance(self, step: float) -> SolvedPoint | None:
        point = self.point
        guess = point.state + step * point.tangent + step**2 / 2 * self._bend
        multiplier = point.multiplier + step - self.kappa * step**2 / 2
        return self._curve.correct(guess, multiplier, point.regulating, self.held)


def climb(curve: SolutionCurve, point: SolvedPoint) -> End:
    """From an operable point to the greatest λ."""
    attempts = iter(range(_ATTEMPTS + 20 * len(curve.equations.regulators)))
    while True:
        v = point.state[V]
        if v.min() < _LOWEST_V or v.max() > _HIGHEST_V or point.multiplier > _HIGHEST_MULTIPLIER:
            return End("no_nose")
        parabola = _Parabola(curve, point)
        if parabola.remaining < _CLOSE * parabola.scale:
            return End("found", point.multiplier + parabola.remaining, point)
        reached = _step(curve, parabola, attempts)
        if isinstance(reached, End):
            return reached
        point = reached


def resume(curve: SolutionCurve, earlier: SolvedPoint) -> SolvedPoint | None:
    """An operable point next to the nose, from one next to the nose of a similar curve."""
    speeds = np.abs(earlier.tangent[:L]) * curve.weights
    held = divmod(int(speeds.argmax()), speeds.shape[1])
    point = curve.correct(earlier.state, earlier.multiplier, earlier.regulating, held)
    return _before_nose(curve, point) if point else None


def _before_nose(curve: SolutionCurve, point: SolvedPoint) -> SolvedPoint | None:
    """A point that is near a nose if it is operable, or else one back across that nose."""
    parabola = _Parabola(curve, point)
    if parabola.remaining > 0.05 * parabola.scale:
        return None
    if point.operable:
        return point
    back = parabola.advance((1 + parabola.shortfall()) / parabola.kappa)
    return back if back and back.operable else None


def _step(curve: SolutionCurve, parabola: _Parabola, attempts: Iterator[int]) -> SolvedPoint | End:
    start, step = parabola.point, parabola.stride()
    for _ in attempts:
        point = parabola.advance(step)
        step /= 2
        if point and not point.operable:
            point = _before_nose(curve, point)
        if point is None or point.multiplier <= start.multiplier:
            continue
        if not curve.equations.regulators.size or curve.slack(point).min() >= -LIMIT_TOLERANCE:
            return point
        if event := _meet_limit(curve, start, point):
            return event
    return End("failed")


def _meet_limit(
    curve: SolutionCurve, start: SolvedPoint, past: SolvedPoint
) -> SolvedPoint | End | None:
    """Stop where the first regulator changes its mode, and change it. ``None`` asks for less."""
    before, after = np.maximum(curve.slack(start), 0), curve.slack(past)
    shares = np.where(after < -LIMIT_TOLERANCE, np.nan_to_num(before / (before - after)), np.inf)
    bus, share = int(curve.equations.regulators[shares.argmin()]), float(shares.min())
    guess: Array = start.state + share * (past.state - start.state)
    if start.regulating[bus]:
        held, guess[W, bus] = (W, bus), curve.nearest_limit(past.state, bus)
    else:
        held, guess[V, bus] = (V, bus), curve.equations.v_set[bus]
    multiplier = start.multiplier + share * (past.multiplier - start.multiplier)
    event = curve.correct(guess, multiplier, start.regulating, held)
    if event is None or not event.operable or curve.slack(event).min() < -LIMIT_TOLERANCE:
        return None
    early = start.multiplier - _CLOSE * max(abs(start.multiplier), 1)
    if not early <= event.multiplier <= past.multiplier or not _pressing(curve, event, bus):
        return None
    state, regulating = curve.switched(event, [bus])
    beyond = curve.correct(state, event.multiplier, regulating)
    if beyond and beyond.operable and not _pressing(curve, beyond, bus):
        return beyond
    return End("found", event.multiplier, event, beyond)  # neither mode can take more load


def _pressing(curve: SolutionCurve, point: SolvedPoint, bus: int) -> bool:
    """Whether more load takes a regulator that is on the edge of its mode out of that mode."""
    upper = curve.nearest_limit(point.state, bus) == curve.equations.max_q[bus]
    push = point.tangent[W if point.regulating[bus] else V, bus]
    return bool(push > 0 if upper else push < 0)
