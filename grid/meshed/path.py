"""Single steps along the curve of solutions that a direction traces."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from nosepoint.grid.meshed.equations import NodalState, determinant_sign, drawn, factorise
from nosepoint.grid.meshed.network import Direction, Network
from nosepoint.grid.meshed.wiring import Floats, Numbers

# The last Newton step. The error that it leaves is about its square.
TOLERANCE = 1e-8
# A regulator changes mode only this far past the edge, so that rounding cannot make it chatter.
DEADBAND = 1e-8
_ITERATIONS = 8


@dataclass(frozen=True, eq=False)
class CurvePoint:
    """A solution at λ = ``multiplier``.

    ``place`` is its unknowns followed by the weighted λ − 1, and ``tangent`` the unit vector along
    which the curve leaves it. ``sign`` is that of the Jacobian's determinant. ``switched`` is the
    node whose regulator changed mode here.
    """

    multiplier: float
    state: NodalState
    place: Floats
    tangent: Floats
    sign: int
    switched: int | None = None

    @property
    def rising(self) -> bool:
        return bool(self.tangent[-1] > 0)

    @property
    def orientation(self) -> int:
        """The same all along one smooth branch, folds included."""
        return self.sign if self.rising else -self.sign

    @property
    def weakness(self) -> Floats:
        """|dV/dλ| by node, up to a common factor."""
        return abs(self.tangent[len(self.state.limit) : -1]) * self.state.magnitude


class _LostError(Exception):
    """A corrector failed inside a search."""


class PredictorCorrector:
    """Pseudo-arclength predictor and corrector."""

    def __init__(self, network: Network, direction: Direction) -> None:
        self.network, self.direction = network, direction
        # λ is measured by the voltage change that it would cause next door, so that the steps do
        # not depend on the direction's length.
        size = abs(direction.load[0] - direction.generation) + abs(direction.load[1:]).sum(axis=0)
        stiffness = np.maximum(abs(network.wiring.admittance.diagonal()), 1e-9)
        self.weight = float((size / stiffness)[~network.source].max()) or 1.0

    def state(self, place: Floats, limit: Numbers) -> NodalState:
        return NodalState(
            self.network.moved(self.direction, self._multiplier(place)), place[:-1], limit
        )

    def slope(self, state: NodalState) -> Floats:
        """The derivative of the mismatch by λ."""
        power = drawn(self.direction.load, state.magnitude) - self.direction.generation
        return state.equations(power)

    def begin(self, state: NodalState, multiplier: float) -> CurvePoint | None:
        place = np.append(state.unknowns, (multiplier - 1) * self.weight)
        return self.correct(place, state.limit, _unit(len(place), -1))

    def correct(self, place: Floats, limit: Numbers, normal: Floats) -> CurvePoint | None:
        """Newton's method within the plane through ``place``. The tangent follows ``normal``."""
        # A guess from a point in other modes may have moved a voltage that is held in these.
        held = np.flatnonzero((self.network.v_set > 0) & (limit == 0))
        place, last = place.copy(), 1.0
        place[len(limit) + held] = np.log(self.network.v_set[held])
        for _ in range(_ITERATIONS):
            state = self.state(place, limit)
            if (factors := factorise(state.jacobian())) is None:
                return None
            step = np.append(factors.solve(-state.mismatch()), 0.0)
            tangent = np.append(factors.solve(-self.slope(state) / self.weight), 1.0)
            if not (along := float(normal @ tangent)):
                return None
            tangent /= along
            step -= (normal @ step) * tangent
            size = max(abs(step[:-1]).max(), abs(step[-1]) / max(1.0, abs(place[-1])))
            if not size < last:
                return None
            place, last = place + step, size
            if size < TOLERANCE:
                tangent /= np.linalg.norm(tangent)
                state, sign = self.state(place, limit), determinant_sign(factors)
                return CurvePoint(self._multiplier(place), state, place, tangent, sign)
        return None

    def advance(self, start: CurvePoint, length: float) -> CurvePoint | None:
        return self.correct(start.place + length * start.tangent, start.state.limit, start.tangent)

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
                if (point := self.correct(guess, start.state.limit, start.tangent)) is None:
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
        state, count = NodalState(edge.state.network, edge.state.unknowns, limit), len(limit)
        if (factors := factorise(state.jacobian())) is None:
            return None
        tangent = np.append(factors.solve(-self.slope(state) / self.weight), 1.0)
        if limit[node]:
            outward = limit[node] * tangent[count + node]
        else:
            rows, columns, values = state.derivatives()
            own = rows == count + node
            grown = drawn(self.direction.load, state.magnitude) - self.direction.generation
            more_q = values[own] @ tangent[columns[own]] + grown[node].imag / self.weight
            outward = edge.state.limit[node] * more_q
        tangent /= np.linalg.norm(tangent) * (-1 if outward > 0 else 1)
        return replace(edge, state=state, tangent=tangent, sign=determinant_sign(factors))

    def _edge(
        self, start: CurvePoint, end: CurvePoint, node: int, share: float
    ) -> CurvePoint | None:
        """At the edge a regulator is at its limit and at its set-point: solve for both at once."""
        limit, row = start.state.limit, len(start.state.limit) + node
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

    def _multiplier(self, place: Floats) -> float:
        return 1 + float(place[-1]) / self.weight


def _unit(size: int, row: int) -> Floats:
    vector = np.zeros(size)
    vector[row] = 1.0
    return vector
