"""The nose of a circuit: where it is, the curve that leads to it, and what moves it."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from nosepoint.grid.phases import flow
from nosepoint.grid.phases.continuation import TOLERANCE, Path, follow
from nosepoint.grid.phases.demand import demand
from nosepoint.grid.phases.elimination import MINUS, PLUS, Complexes, Floats
from nosepoint.grid.phases.model import Circuit
from nosepoint.grid.phases.network import summed
from nosepoint.grid.phases.state import State


@dataclass(frozen=True, slots=True, eq=False)
class Collapse:
    """The terms draw ``held + λ·growth``, and ``shares`` is 1 for those that grow.

    ``path`` is ``None`` if nothing grows, or if there is no solution even without what does.
    """

    outcome: Literal["found", "no_load", "no_nose", "failed"]
    held: Complexes
    growth: Complexes
    shares: Floats
    path: Path | None = None

    @property
    def state(self) -> State:
        """The last solution, which is within the tolerance of the nose if one was found."""
        if self.path is None:
            raise ValueError(f"the search has no solution: its outcome is {self.outcome}")
        return self.path.last.state

    @property
    def multiplier(self) -> float | None:
        return self.state.multiplier if self.outcome == "found" else None


def find_nose(
    circuit: Circuit,
    buses: Collection[str] | None = None,
    phase: int | None = None,
    *,
    power: Complexes | None = None,
    shares: Floats | None = None,
    start: State | None = None,
    tolerance: float = TOLERANCE,
) -> Collapse:
    """Scale the loads, or those that ``Demand.growing`` picks, to the first singular point.

    ``shares`` gives any other direction, by term. ``power`` and ``start`` are as for ``solve``.
    The multiplier is under 1 if the loads are already too large.
    """
    terms = demand(circuit)
    power = terms.power if power is None else power
    shares = terms.growing(buses, phase) if shares is None else shares
    growth = power * shares
    held = power - growth
    if not growth.any():
        return Collapse("no_load", held, growth, shares)
    if (base := flow.solve(circuit, power, start)) is not None:
        base = replace(base, multiplier=1.0)
    elif (base := flow.solve(circuit, held)) is not None:
        base = replace(base, multiplier=0.0)
    else:
        return Collapse("failed", held, growth, shares)
    path = follow(base, held, growth, tolerance=tolerance)
    if path.ending == "no_nose" or path.ending == "failed":
        return Collapse(path.ending, held, growth, shares, path)
    return Collapse("found", held, growth, shares, path)


def movement(nose: Collapse) -> Complexes:
    """The direction of dV/dλ at the nose; at a double root, that in which the phases part."""
    state, terms = nose.state, nose.state.demand
    double = nose.path is not None and nose.path.ending == "double"
    drawn = nose.path.last.mode if nose.path and double else terms.currents(nose.growth, state.u)
    return state.response(drawn)[1]


def pv_curve(nose: Collapse, points: int = 40) -> list[State]:
    """Solutions from λ = 0 to the nose, closer together where the curve bends."""
    last = nose.state
    states = [last]
    for multiplier in last.multiplier * (1 - np.linspace(0, 1, points)[1:] ** 2):
        assert nose.path is not None
        below = [known for known in nose.path.states if known.multiplier <= multiplier]
        power = nose.held + multiplier * nose.growth
        state = flow.solve(last.demand.circuit, power, below[-1] if below else None)
        if state is None:  # the generation that is held needs some load
            break
        states.append(replace(state, multiplier=float(multiplier)))
    return states[::-1]


class Sensitivities(NamedTuple):
    """Derivatives of the nose's multiplier.

    ``by_mw`` and ``by_mvar`` are by today's P and Q of each load, and then of each generator.
    ``by_current`` is the left null vector ``w``, by conductor: a further current ``I`` drawn at the
    nose, in per unit, moves the multiplier by Re Σ conj(w)·I.
    """

    by_mw: Floats
    by_mvar: Floats
    by_current: Complexes


def adjoint(state: State) -> Complexes:
    """The factors of the transposed Jacobian, for ``Network.solved``."""
    grid = state.demand.network
    # The adjoint of a slope (a, b) is (conj a, b), and transposing swaps Ã with B̃.
    diagonal, upper, lower = np.split(state.factors, [grid.count, grid.count + len(grid.front)])
    factors = np.concatenate([diagonal, lower, upper])
    factors[:, 0] = factors[:, 0].conj()
    return factors


def sensitivities(nose: Collapse) -> Sensitivities | None:
    """``None`` unless the path folds. At a double root, any imbalance costs as its square root."""
    if nose.path is None or nose.path.ending != "fold":
        return None
    state = nose.state
    terms, grid = state.demand, state.demand.network
    factors = adjoint(state)
    (a, b), size, drawn = state.slopes.T, grid.earth + 1, nose.path.last.tangent
    for _ in range(2):  # inverse iteration
        injected = summed(terms.terms[:, PLUS], drawn, size)
        null = grid.solved(injected - summed(terms.terms[:, MINUS], drawn, size), factors)
        across = terms.across(null)
        drawn = a.conj() * across + b * across.conj()
    null /= -np.vdot(across, terms.currents(nose.growth, state.u)).real
    # A term's power s draws conj(s)·unit, and is multiplied on the way to the nose if it grows.
    unit = terms.currents(np.ones_like(state.power), state.u)
    worth = terms.across(null).conj() * unit * (1 + (state.multiplier - 1) * nose.shares)
    count = len(terms.circuit.loads) + len(terms.circuit.generators)
    return Sensitivities(
        np.bincount(terms.owner, worth.real * terms.per_mw, count).astype(float),
        np.bincount(terms.owner, worth.imag * terms.per_mvar, count).astype(float),
        null,
    )
