"""Points on the curve of power flow solutions, found by Newton's method on the full Jacobian."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nosepoint.simulator.reference.equations import Array, Equations, L, LoadDirection, Mask, V, W
from nosepoint.simulator.reference.jacobian import SparseJacobian

Coordinate = tuple[int, int]

LIMIT_TOLERANCE = 1e-9
# What is left after the last correction is its square. Only limits and truths need the finer one.
_FINE, _COARSE = 1e-8, 1e-5
_CORRECTIONS, _CORRECTIONS_FROM_AFAR = 8, 40


@dataclass(frozen=True, slots=True)
class SolvedPoint:
    """A solution, with the state's two derivatives by λ. ``operable``: short of any nose."""

    state: Array
    multiplier: float
    regulating: Mask
    tangent: Array
    second: Array
    operable: bool

    @property
    def voltage_slopes(self) -> Array:
        """|dV/dλ| of each bus."""
        slopes: Array = np.abs(self.tangent[V]) / (2 * np.sqrt(self.state[V]))
        return slopes


class SolutionCurve:
    """The solutions of one feeder as λ moves its loads in one direction."""

    def __init__(
        self, equations: Equations, jacobian: SparseJacobian, demand: LoadDirection, source_v: Array
    ) -> None:
        self.equations, self.demand = equations, demand
        self._jacobian, self._source_v = jacobian, source_v
        # These turn p, q and v into voltages, so that they can be compared on any base.
        z = np.sqrt(equations.z2)
        self.weights = np.array([z, z, np.ones_like(z)])

    def correct(
        self,
        guess: Array,
        multiplier: float,
        regulating: Mask,
        held: Coordinate | None = None,
        corrections: int = _CORRECTIONS,
    ) -> SolvedPoint | None:
        """Solve from ``guess``, at this λ or else with λ free and one coordinate ``held``.

        Holding a coordinate keeps the problem regular at the nose. The bordered system is solved
        by block elimination, so it needs no matrix but the SparseJacobian.
        """
        equations, demand, state = self.equations, self.demand, guess.copy()
        state[V, : equations.sources] = self._source_v
        state[V, regulating] = equations.v_set[regulating]
        last = _COARSE if held and not equations.regulators.size else _FINE
        for _ in range(corrections):
            if not state[V].min() > 0:
                return None
            u, load = equations.sending(state), demand.at(multiplier)
            factors = self._jacobian.factorise(state, u, load, regulating)
            if factors is None:
                return None
            change = factors.solve(-equations.residual(state, demand, multiplier))
            tangent = factors.solve(-equations.by_multiplier(state, demand))
            if held is not None:
                rise = float(-change[held] / tangent[held])
                change += rise * tangent
                multiplier += rise
            state += change
            if np.abs(change[:L] * self.weights).max() < last * state[V].max():
                operable = state[V].min() > 0 and equations.is_operable(factors.pivots())
                second = factors.solve(-equations.curvature(state, tangent, demand, multiplier))
                return SolvedPoint(state, multiplier, regulating, tangent, second, operable)
        return None

    def settle(self, guess: Array, multiplier: float, regulating: Mask) -> SolvedPoint | None:
        """The operable solution at this λ with every regulator within its limits, if any."""
        for attempt in range(10 + 4 * len(self.equations.regulators)):
            point = self.correct(guess, multiplier, regulating, None, _CORRECTIONS_FROM_AFAR)
            if point is None or not point.operable:
                return None
            slack = self.slack(point)
            wrong = np.flatnonzero(slack < -LIMIT_TOLERANCE)
            if not wrong.size:
                return point
            # Switching all at once is quick, but can go round in circles.
            chosen = wrong if attempt < 3 else [slack.argmin()]
            guess, regulating = self.switched(point, self.equations.regulators[chosen].tolist())
        return None

    def settle_from_flat(self, multiplier: float) -> SolvedPoint | None:
        """Start with no flows: first with the regulators at work, then at each limit."""
        equations = self.equations
        flat = np.zeros((5, equations.size))
        flat[V] = self._source_v[equations.source_of] * equations.gain
        outputs = [np.zeros(equations.size)]
        if equations.regulators.size:
            outputs += [equations.max_q, equations.min_q]
        for output in outputs:
            finite = np.where(np.isfinite(output), output, 0)
            flat[W] = np.clip(finite, equations.min_q, equations.max_q)
            if point := self.settle(flat, multiplier, regulating_buses(equations, flat)):
                return point
        return None

    def walk(self, state: Array, start: float, end: float) -> SolvedPoint | None:
        """From one λ to another in strides that shrink, as the end may lie near the nose."""
        point = None
        for left in (*0.7 ** np.arange(1, 20), 0.0):
            regulating = regulating_buses(self.equations, state)
            if (point := self.settle(state, end - left * (end - start), regulating)) is None:
                break
            state = point.state
        return point

    def slack(self, point: SolvedPoint) -> Array:
        """How far each regulator is from having to change its mode; negative once it must."""
        equations, buses = self.equations, self.equations.regulators
        w, low, high = point.state[W, buses], equations.min_q[buses], equations.max_q[buses]
        sag = equations.v_set[buses] - point.state[V, buses]
        limited = np.where(high - w < w - low, sag, -sag)
        slack: Array = np.where(point.regulating[buses], np.minimum(high - w, w - low), limited)
        return slack

    def nearest_limit(self, state: Array, bus: int) -> float:
        low, high = float(self.equations.min_q[bus]), float(self.equations.max_q[bus])
        return high if high - state[W, bus] < state[W, bus] - low else low

    def switched(self, point: SolvedPoint, buses: list[int]) -> tuple[Array, Mask]:
        """The point's state and modes, with these regulators put at a limit or taken off it."""
        state, regulating = point.state.copy(), point.regulating.copy()
        for bus in buses:
            state[W, bus] = self.nearest_limit(state, bus)
            regulating[bus] = not regulating[bus]
        return state, regulating


def regulating_buses(equations: Equations, state: Array) -> Mask:
    """Those whose regulator is inside its limits."""
    room = np.minimum(equations.max_q - state[W], state[W] - equations.min_q)
    regulating: Mask = equations.fed & (equations.v_set > 0) & (room > LIMIT_TOLERANCE)
    return regulating
