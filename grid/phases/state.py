"""A solution of the power flow, with its factorised Jacobian."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nosepoint.grid.phases import elimination
from nosepoint.grid.phases.demand import Demand
from nosepoint.grid.phases.elimination import Complexes, Floats

TOLERANCE = 1e-10


@dataclass(frozen=True, slots=True, eq=False)
class State:
    """``voltages`` is per unit, in the order of ``demand.network.nodes``, with earth last.

    The terms draw ``power`` at the voltages ``u``, with ``slopes``. ``multiplier`` is how far along
    its direction of growth a continuation found it, and otherwise 1.
    """

    demand: Demand
    power: Complexes
    multiplier: float
    voltages: Complexes
    u: Complexes
    slopes: Complexes
    factors: Complexes
    pivots: Floats
    iterations: int

    @property
    def plain(self) -> bool:
        """Every pivot's eigenvalues are in the right half plane, as they are at no load."""
        return bool(self.pivots.min() > 0)

    @property
    def positive(self) -> bool:
        """The sign of the determinant. It does not change at a double root."""
        return not np.count_nonzero(self.pivots[0] <= 0) % 2

    def response(self, drawn: Complexes) -> tuple[Complexes, Complexes]:
        """How the terms' voltages, and the conductors', move if the terms draw this much more."""
        grid, across = self.demand.network, drawn.copy()
        voltages = np.empty(grid.earth + 1, complex)
        terms = self.demand.terms
        elimination.respond(grid.start, grid.front, terms, self.factors, across, voltages)
        return across, voltages


def converge(
    demand: Demand,
    held: Complexes,
    growth: Complexes,
    multiplier: float,
    guess: Complexes,
    near: State | None = None,
    pinned: tuple[int, complex] = (-1, 0j),
    tolerance: float = TOLERANCE,
) -> State | None:
    """Newton's method, on whatever branch it finds.

    It begins with the factors of ``near``, or from no load with those of the network alone.
    """
    grid, u = demand.network, guess.copy()
    if near is None:
        slopes = np.zeros((len(u), 2), complex)
        earlier = grid.unloaded_factors if guess is demand.idle else grid.unloaded_factors[:0]
    else:
        slopes, earlier = near.slopes.copy(), near.factors
    factors = np.empty(grid.unloaded_factors.shape, complex)
    voltages, pivots = np.empty(grid.earth + 1, complex), np.empty((2, grid.count))
    iterations, multiplier = elimination.newton(
        grid.start, grid.front, grid.factors, demand.terms, demand.exponents, demand.idle,
        held, growth, float(multiplier), *pinned, tolerance, earlier,
        u, voltages, slopes, factors, pivots, np.empty((grid.widest, 2), complex),
    )  # fmt: skip
    if iterations < 0:
        return None
    voltages += grid.idle
    power = held + multiplier * growth
    return State(demand, power, multiplier, voltages, u, slopes, factors, pivots, iterations)
