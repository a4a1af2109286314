"""Single steps along the curve of solutions that a direction traces."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from nosepoint.grid.meshed import newton
from nosepoint.grid.meshed.equations import NodalState, drawn
from nosepoint.grid.meshed.network import Direction, Network
from nosepoint.grid.meshed.wiring import Floats, Numbers, Phasors

# A regulator changes mode only this far past the edge, so that rounding cannot make it chatter.
DEADBAND = 1e-8
_ITERATIONS = 8


@dataclass(eq=False)
class CurvePoint:
    """A solution at λ = ``multiplier``.

    ``place`` is its unknowns followed by the weighted λ − 1, and ``tangent`` the unit vector along
    which the curve leaves it. ``sign`` is that of the Jacobian's determinant. ``switched`` is the
    node whose regulator changed mode here.
    """

    path: PredictorCorrector
    multiplier: float
    place: Floats
    limit: Numbers
    tangent: Floats
    sign: int
    switched: int | None = None

    @functools.cached_property
    def state(self) -> NodalState:
        grid = self.path.network.moved(self.path.direction, self.multiplier)
        return NodalState(grid, self.place[:-1], self.limit)

    @property
    def rising(self) -> bool:
        return self.tangent.item(-1) > 0

    @property
    def orientation(self) -> int:
        """The same all along one smooth branch, folds included."""
        return self.sign if self.rising else -self.sign

    @property
    def fastest(self) -> int:
        """The unknown that moves most."""
        return int(abs(self.tangent[:-1]).argmax())

    @property
    def weakness(self) -> Floats:
        """|dV/dλ| by node, up to a common factor."""
        return abs(self.tangent[len(self.limit) : -1]) * self.state.magnitude


class _LostError(Exception):
    """A corrector failed inside a search."""


class PredictorCorrector:
    """Pseudo-arclength predictor and corrector."""

    def __init__(self, network: Network, direction: Direction) -> None:
        self.network, self.direction = network, direction
        # λ is measured by the voltage change that it would cause next door, so that the steps do
        # not depend on the direction's length.
        size = abs(direction.load[0] - direction.generation) + abs(direction.load[1:]).sum(axis=0)
        self.weight = float((size / network.wiring.stiffness)[~network.source].max()) or 1.0
        self._powers = _stacked(network)
        self._growth = _stacked(direction) / self.weight
        self._equations = network.pattern, network.wiring.shunt, network.controls

    def slope(self, state: NodalState) -> Floats:
        """The derivative of the mismatch by λ."""
        power = drawn(self.direction.load, state.magnitude) - self.direction.generation
        return state.equations(power)

    def begin(self, state: NodalState, multiplier: float) -> CurvePoint | None:
        place = np.concatenate([state.unknowns, [(multiplier - 1) * self.weight]])
        return self.correct(place, state.limit, _unit(len(place), -1))

    def correct(
        self, place: Floats, limit: Numbers, normal: Floats, iterations: int = _ITERATIONS
    ) -> CurvePoint | None:
        """Newton's method within the plane through ``place``. The tangent follows ``normal``."""
        place, tangent = place.copy(), np.empty(len(place))
        powers = self._powers, self._growth
        sign = newton.correct(
            limit, *self._equations, *powers, normal, iterations, 0, place, tangent
        )
        multiplier = 1 + place.item(-1) / self.weight
        return CurvePoint(self, multiplier, place, limit, tangent, sign) if sign else None

    def advance(self, start: CurvePoint, length: float, bend: Floats | None) -> CurvePoint | None:
        """``bend`` is a guess at half the curve's second derivative, across the tangent."""
        heading = start.tangent if bend is None else start.tangent + length * bend
        return self.correct(start.place + length * heading, start.limit, start.tangent)

    def locate(
        self, start: CurvePoint, end: CurvePoint, value: Callable[[CurvePoint], float]
    ) -> CurvePoint | None:
        """Where ``value``, whose sign differs at two neighbouring points, is zero."""
        length = float((end.place - start.place) @ start.tangent)
        seen = {0.0: start, length: end}

        def at(distance: float) -> float:
            if distance not in seen:
                near = min(seen, key=lambda known: abs(known - distance))
                heading = seen[near].tangent / (seen[near].tangent @ start.tangent)
                guess = seen[near].place + (distance - near) * heading
                if (point := self.correct(guess, start.limit, start.tangent)) is None:
                    raise _LostError
                seen[distance] = point
            return value(seen[distance])

        # At the very nose the Jacobian can be singular to the last digit: the best so far will do.
        with contextlib.suppress(_LostError):
            if length > 0:
                brentq(at, 0.0, length, xtol=1e-9 * length, disp=False)
        best = min(seen.values(), key=lambda point: abs(value(point)))
        return best if abs(value(best)) <= 1e-4 * abs(value(end) - value(start)) + 1e-9 else None

    def first_edge(self, start: CurvePoint, end: CurvePoint) -> CurvePoint | None:
        """The first point up to ``end`` at which a regulator must change mode, else ``end``."""
        if not self.network.limited:
            return end
        before = np.minimum(start.state.excess(), 0.0)
        for _ in range(_ITERATIONS):
            after = end.state.excess()
            if end.switched is not None:
                after[end.switched] = 0.0
            if not len(nodes := np.flatnonzero(after > DEADBAND)):
                return end
            shares = before[nodes] / (before[nodes] - after[nodes])
            edge = self._edge(start, end, int(nodes[shares.argmin()]), float(shares.min()))
            if edge is None:
                return None
            end = edge
        return None

    def switch(self, edge: CurvePoint) -> CurvePoint | None:
        """The same point in the regulator's new mode, heading away from the edge."""
        if (node := edge.switched) is None:
            return edge
        limit = edge.state.switched(np.array([node]))
        if (turned := self.correct(edge.place, limit, _unit(len(edge.place), -1), 0)) is None:
            return None
        state, count, tangent = turned.state, len(limit), turned.tangent
        if limit[node]:
            outward = limit[node] * tangent[count + node]
        else:
            rows, columns, values = state.derivatives()
            own = rows == count + node
            grown = drawn(self.direction.load, state.magnitude) - self.direction.generation
            more_q = (
                values[own] @ tangent[columns[own]] + grown[node].imag / self.weight * tangent[-1]
            )
            outward = edge.limit[node] * more_q
        return replace(turned, tangent=-tangent if outward > 0 else tangent, switched=node)

    def _edge(
        self, start: CurvePoint, end: CurvePoint, node: int, share: float
    ) -> CurvePoint | None:
        """At the edge a regulator is at its limit and at its set-point: solve for both at once."""
        limit, row = start.limit, len(start.limit) + node
        limited = limit if limit[node] else end.state.switched(np.array([node]))
        guess = start.place + share * (end.place - start.place)
        guess[row] = np.log(self.network.v_set[node])
        found = self.correct(guess, limited, _unit(len(guess), row))
        edge = found and self.correct(found.place, limit, start.tangent)
        if edge is None:
            return None
        reach = (edge.place - start.place) @ start.tangent
        inside = -1e-6 <= reach <= (end.place - start.place) @ start.tangent + 1e-6
        # A regulator that has just changed mode starts at its edge. If it is heading inward, the
        # crossing is further on, and a shorter step will find it.
        repeated = node == start.switched and reach < 1e-9
        return replace(edge, switched=node) if inside and not repeated else None


def solve_in_modes(state: NodalState, iterations: int) -> tuple[NodalState, int] | None:
    """The solution with the regulators as they are, and the sign of its Jacobian's determinant."""
    grid, place = state.network, np.concatenate([state.unknowns, [0.0]])
    powers, normal = _stacked(grid), _unit(len(place), -1)
    equations = grid.pattern, grid.wiring.shunt, grid.controls, powers, 0 * powers
    sign = newton.correct(state.limit, *equations, normal, iterations, 3, place, place.copy())
    return (NodalState(grid, place[:-1], state.limit), sign) if sign else None


def _stacked(powers: Network | Direction) -> Phasors:
    return np.concatenate([powers.load, powers.generation[None]], dtype=complex)


def _unit(size: int, row: int) -> Floats:
    vector = np.zeros(size)
    vector[row] = 1.0
    return vector
