"""The power flow of a circuit, and what can be read from a solution."""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numpy as np

from nosepoint.grid.phases.continuation import follow, unloaded
from nosepoint.grid.phases.demand import demand
from nosepoint.grid.phases.elimination import Complexes, Floats
from nosepoint.grid.phases.layout import Node
from nosepoint.grid.phases.model import Circuit
from nosepoint.grid.phases.network import summed
from nosepoint.grid.phases.state import TOLERANCE, State, converge


def solve(
    circuit: Circuit,
    power: Complexes | None = None,
    start: State | None = None,
    tolerance: float = TOLERANCE,
) -> State | None:
    """The operable solution, or ``None`` past the first singular point.

    ``power`` replaces the circuit's own, as from ``demand(circuit).scaled``. ``start`` is a nearby
    solution, which may be of a copy with other loads, taps or switches.
    """
    terms = demand(circuit)
    power = terms.power if power is None else np.ascontiguousarray(power, complex)
    if power.shape != terms.power.shape:
        raise ValueError("power needs an entry for each term of the demand")
    guess, near = terms.idle, None
    if start and (start.demand is terms or np.array_equal(start.demand.terms, terms.terms)):
        guess, near = start.u, start if start.demand.network is terms.network else None
    nothing = np.zeros(len(power), complex)
    state = converge(terms, nothing, power, 1.0, guess, near, tolerance=tolerance)
    if state is not None and state.plain:
        return state
    # Newton's method failed, or may be on another branch: come up from no load instead.
    path = follow(unloaded(terms), nothing, power, until=1.0)
    return path.last.state if path.ending == "reached" else None


def lowest(state: State) -> tuple[Node, float]:
    grid = state.demand.network
    values = np.where(grid.phases, abs(grid.measured(state.voltages)), math.inf)
    place = first_of(-values)
    return grid.nodes[place], float(values[place])


def first_of(values: Floats) -> int:
    """The largest. Unloaded buses beyond one tie with it but for rounding: take the nearest."""
    best = values.max()
    return int(np.flatnonzero(values >= best - 1e-9 * abs(best))[-1])


def unbalance(state: State) -> dict[str, float]:
    """Negative over positive sequence, at each bus whose phases 1, 2 and 3 are live."""
    grid = state.demand.network
    places = np.array(
        [[grid.index.get((bus, k), grid.earth) for k in (1, 2, 3)] for bus in grid.layout.parent]
    )
    live = grid.phases[places].all(axis=1)
    turn = cmath.rect(1, math.tau / 3)
    sequences = abs(
        state.voltages[places[live]] @ np.array([[1, 1], [turn, turn**2], [turn**2, turn]])
    )
    ratios = sequences.min(axis=1) / sequences.max(axis=1)  # the phases may turn either way
    buses = (bus for bus, kept in zip(grid.layout.parent, live, strict=True) if kept)
    return dict(zip(buses, ratios.tolist(), strict=True))


class Flows(NamedTuple):
    """What enters each end of each element: element ``k`` has ``first[k]:first[k + 1]``.

    ``served_mva`` is by load, then by generator.
    """

    first: list[int]
    mva: Complexes
    served_mva: Complexes


def flows(state: State) -> Flows:
    terms, grid = state.demand, state.demand.network
    ka = grid.end_currents_ka(state.voltages)
    mva = (state.voltages * grid.kv)[grid.entries.node] * ka.conj()
    units = len(terms.circuit.loads) + len(terms.circuit.generators)
    served = summed(terms.owner, state.power * abs(state.u) ** terms.exponents, units)
    return Flows(grid.entries.first.tolist(), mva, served)
