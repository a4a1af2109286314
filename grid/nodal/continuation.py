"""Follows the power flow as λ rises, up to its first singular point.

A determinant's sign misses a double root, and a long step lands on another branch. So a step from
the Jacobian ``J`` to ``J + Δ`` is kept only if the spectral radius of ``J⁻¹·Δ`` is under 1, when no
matrix between the two is singular. The steps then shrink towards a singular point of any kind.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import lapack

from nosepoint.grid.nodal.equations import Equations, Linearised, Loading
from nosepoint.grid.nodal.network import Array, Phasors, Places

CLOSE = 1e-7
_AIM, _MOST = 0.75, 0.92  # of the spectral radius
_STRIDE = 0.4  # of any term's voltage
_NO_VOLTAGE, _HIGHEST_MULTIPLIER = 1e-4, 1e6
_LIMIT_TOLERANCE = 1e-9
_ATTEMPTS = 400  # absurd readings must not stall the checker
_MODES = 6
_NEAR = 0.997
_SAME_PU, _SMALL_MOVE = 1e-9, 0.05

Ending = Literal["singular", "limit", "no_voltage", "reached", "no_nose", "failed"]


@dataclass(frozen=True, slots=True)
class Point:
    """A solution. ``u`` is the terms' voltages, and ``tangent`` is dx/dλ."""

    x: Array
    multiplier: float
    modes: Places
    u: Phasors
    jacobian: Linearised
    tangent: Array


class End(NamedTuple):
    """``near`` is the other points within a hair of the last, at which another bus may lead."""

    ending: Ending
    point: Point
    near: list[Point]


class Curve:
    """The solutions of one set of equations as λ moves their loading."""

    def __init__(self, equations: Equations, loading: Loading) -> None:
        self.equations, self.loading = equations, loading
        self._idle = equations.terms.across(loading.idle)

    def voltages(self, point: Point) -> Phasors:
        return self.loading.idle + self.equations.change(point.x)

    def _across(self, x: Array) -> Phasors:
        return self.equations.terms.across(self.equations.change(x))

    def correct(
        self, x: Array, multiplier: float, modes: Places, normal: Phasors | None = None
    ) -> Point | None:
        """Newton's method at this λ, or with λ free and no movement of ``u`` along ``normal``."""
        equations, u, before = self.equations, self._idle + self._across(x), math.inf
        for _ in range(12):
            power = equations.power(self.loading, multiplier, x)
            if (jacobian := equations.linearise(u, power, modes)) is None:
                return None
            x = equations.newton(jacobian, x, u, power, modes)
            tangent = jacobian.lu.solve(-equations.drawn(self.loading.growth, u))
            moved = self._idle + self._across(x) - u
            if normal is not None:
                along = self._across(tangent)
                rise = -np.vdot(normal, moved).real / np.vdot(normal, along).real
                x, multiplier, moved = x + rise * tangent, multiplier + rise, moved + rise * along
            u, size = u + moved, abs(moved / u).max(initial=0)
            # What is left is the square of the last correction, unless rounding has taken over.
            if size < 1e-8 or before / 2 < size < 1e-6:
                return Point(x, float(multiplier), modes, u, jacobian, tangent)
            if not size < 2 * before:
                return None
            before = size
        return None

    def settle(self, x: Array, multiplier: float, modes: Places) -> Point | None:
        """The solution near ``x`` with every regulator in its right mode, on whatever branch."""
        for attempt in range(10 + 4 * len(modes)):
            if (point := self.correct(x, multiplier, modes)) is None:
                return None
            slack = self._slack(point)
            if not (wrong := np.flatnonzero(slack < -_LIMIT_TOLERANCE)).size:
                return point
            # Switching all at once is quick, but can go round in circles.
            chosen = wrong if attempt < 3 else slack.argmin(0, keepdims=True)
            x, modes = point.x, self.equations.switched(point.x, modes, chosen)
        return None

    def follow(self, point: Point, until: float = math.inf) -> End:
        """From an operable point to λ = ``until`` at most."""
        soft, length = _noise(self.equations.size), math.inf
        gap, near = math.inf, list[Point]()
        ending: Ending = "failed"
        for _ in range(_ATTEMPTS + 20 * len(point.modes)):
            scale, speed = max(abs(point.multiplier), 1e-3), self.speed(point)
            if point.multiplier > _HIGHEST_MULTIPLIER or not speed > 0:
                ending = "no_nose"
                break
            if self._has_no_voltage(point):
                ending = "no_voltage"
                break
            length = min(length, _STRIDE)
            step = min(length / speed, until - point.multiplier)
            arriving, length = step == until - point.multiplier, step * speed
            new = self._advance(point, step, arriving)
            radius = complex(math.inf)
            if new and point.multiplier < new.multiplier <= until + 1e-12:
                radius, soft = self._radius(point.jacobian, new.jacobian, soft)
            if new is None or not abs(radius) < _MOST:
                if step < CLOSE * scale:  # rounding hides the rest
                    ending = "singular" if gap < 1e-4 else "failed"
                    break
                length *= max(_AIM / abs(radius), 0.3) if math.isfinite(abs(radius)) else 0.4
                continue
            if self._slack(new).min(initial=0) < -_LIMIT_TOLERANCE:
                event, beyond = self._meet_limit(point, new, step)
                if event and not (beyond and self._holds(beyond, event)):
                    ending, point, near = "limit", event, [beyond] if beyond else []
                    break
                point, length = beyond or point, length if beyond else length / 2
                continue
            # A further step as long would have the eigenvalue μ/(1 + μ).
            point, room = new, length * abs(1 + radius) / max(abs(radius), 1e-9)
            gap = room / max(self.speed(point) * abs(point.multiplier), 1e-300)
            near = [*(old for old in near if old.multiplier > _NEAR * point.multiplier), point]
            if arriving or (gap < CLOSE and radius.real < 0):
                ending = "reached" if arriving else "singular"
                break
            length = min(_AIM * room, 3 * length)
        return End(ending, point, near)

    def speed(self, point: Point) -> float:
        """The fastest relative change of a term's voltage with λ."""
        return float(abs(self._across(point.tangent) / point.u).max(initial=0))

    def _slack(self, point: Point) -> Array:
        return self.equations.slack(point.x, point.u, point.modes)

    def _has_no_voltage(self, point: Point) -> bool:
        """A load whose current does not fall with its voltage has no solution past zero."""
        drawing = self.equations.power(self.loading, point.multiplier, point.x) != 0
        stiff = drawing & (self.equations.terms.exponent <= 1)
        return bool((abs(point.u[stiff]) < _NO_VOLTAGE).any())

    def _advance(self, point: Point, step: float, at_this_load: bool = False) -> Point | None:
        along = self._across(point.tangent)
        normal = None if at_this_load else along
        new = self.correct(
            point.x + step * point.tangent, point.multiplier + step, point.modes, normal
        )
        astray = new and abs(new.u - point.u - step * along).max() > step * abs(along).max() + 1e-7
        return None if astray else new

    def _radius(self, old: Linearised, new: Linearised, basis: Array) -> tuple[complex, Array]:
        """The largest eigenvalue of J⁻¹·Δ, by subspace iteration."""
        change = self.equations.matrix(new.slopes - old.slopes)
        # The noise keeps every mode in sight, also those that symmetry leaves unexcited.
        image = old.lu.solve(change @ (basis + 0.1 * _noise(len(basis))))
        for _ in range(3):
            basis = lapack.dorgqr(*lapack.dgeqrf(image)[:2])[0]
            image = old.lu.solve(change @ basis)
        values = np.linalg.eigvals(np.nan_to_num(basis.T @ image))
        return complex(values[abs(values).argmax()]), basis

    def _meet_limit(
        self, start: Point, past: Point, step: float
    ) -> tuple[Point | None, Point | None]:
        """Where the first regulator changes its mode, and the same state in the new one."""
        low, high, before, after = 0.0, step, np.maximum(self._slack(start), 0), self._slack(past)
        for attempt in range(60):
            shares = np.where(after < -_LIMIT_TOLERANCE, before / (before - after), np.inf)
            which, share = shares.argmin(0, keepdims=True), float(np.nan_to_num(shares.min()))
            # A regulator that has only just changed starts with no slack, and may gain some first.
            middle = low + (high - low) * (0.5 if attempt % 3 == 2 or share < 1e-6 else share)
            if (event := self._advance(start, middle)) is None:
                return None, None
            slack = self._slack(event)
            if slack.min() < -_LIMIT_TOLERANCE:
                high, after = middle, slack
            elif slack[which] > _LIMIT_TOLERANCE:
                low, before = middle, np.maximum(slack, 0)
            else:
                break
        else:
            return None, None
        modes = self.equations.switched(event.x, event.modes, which)
        return event, self.correct(event.x, event.multiplier, modes)

    def _holds(self, beyond: Point, event: Point) -> bool:
        """Whether more load keeps the regulator that has just changed in its new mode."""
        nudge = 1e-6 / max(self.speed(beyond), 1e-6) * beyond.tangent
        slack = self.equations.slack(beyond.x + nudge, beyond.u + self._across(nudge), beyond.modes)
        return bool((slack >= self._slack(beyond))[beyond.modes != event.modes].all())


@np.errstate(all="ignore")
def solve(equations: Equations, loading: Loading, multiplier: float) -> Point | None:
    """The operable solution, which is the one that the path from no load at all comes to."""
    power = loading.fixed + multiplier * loading.growth
    ramp = Curve(equations, Loading(loading.idle, 0 * power, power))
    point = ramp.settle(np.zeros(equations.size), 0.0, np.zeros_like(equations.regulators.term))
    if point and ramp.speed(point) > 0:
        end = ramp.follow(point, 1.0)
        point = end.point if end.ending == "reached" else None
    return point and Curve(equations, loading).correct(point.x, multiplier, point.modes)


@np.errstate(all="ignore")
def solve_after(equations: Equations, loading: Loading, old: Loading, point: Point) -> Point | None:
    """The solution at λ = 1 that ``point``, an operable one of ``old``, moves to with its loads.

    ``None`` where only the path from no load can tell: after a long move, or with regulators.
    """
    if point.modes.size or abs(loading.idle - old.idle).max() > _SAME_PU:
        return None
    before = old.fixed + old.growth
    change = loading.fixed + loading.growth - before
    shift = Curve(equations, Loading(loading.idle, before, change))
    point = replace(point, multiplier=0.0, tangent=_tangent(equations, point, change))
    if (move := shift.speed(point)) < _SAME_PU:
        return Curve(equations, loading).correct(point.x, 1.0, point.modes)
    if not move < _SMALL_MOVE or (end := shift.follow(point, 1.0)).ending != "reached":
        return None
    return replace(
        end.point, multiplier=1.0, tangent=_tangent(equations, end.point, loading.growth)
    )


def _tangent(equations: Equations, point: Point, growth: Phasors) -> Array:
    return point.jacobian.lu.solve(-equations.drawn(growth, point.u))


@np.errstate(all="ignore")
def find_nose(equations: Equations, loading: Loading) -> End | None:
    """From λ = 1 or, if that has no solution, from a lighter load."""
    starts = (solve(equations, loading, multiplier) for multiplier in (1.0, 0.0, 0.5))
    start = next(filter(None, starts), None)
    return Curve(equations, loading).follow(start) if start else None


@functools.lru_cache(maxsize=8)
def _noise(size: int) -> Array:
    return np.random.default_rng(0).standard_normal((size, min(size, _MODES))) / math.sqrt(size)
