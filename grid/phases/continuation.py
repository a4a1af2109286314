"""Follows the power flow as demand grows, up to its first singular point.

The determinant cannot be trusted to show that point. With equal phases the root is double and its
sign stays; with nearly equal ones a long step lands on the symmetric branch, past the nose. So each
point estimates the nearest roots ``d`` of ``det(J + d·dJ/dλ) = 0``, by Arnoldi's method, and the
next step stops short of them. The path closes in from the operable side, and never crosses.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from nosepoint.grid.phases import elimination
from nosepoint.grid.phases.demand import Demand
from nosepoint.grid.phases.elimination import Complexes
from nosepoint.grid.phases.state import State, converge

TOLERANCE = 1e-8
MAX_MULTIPLIER = 1e6
MAX_STEPS = 300
# Equal phases can pass near a complex pair of roots with no singular point. A miss counts as a hit
# only where rounding cannot tell them apart: an imbalance of about its square makes it a fold.
NEAR_MISS = 1e-6
# A load that is not an impedance has no solution past zero voltage, whether or not the path folds.
COLLAPSED_PU = 1e-3

Ending = Literal["fold", "double", "zero_voltage", "reached", "no_nose", "failed"]


@dataclass(frozen=True, slots=True, eq=False)
class Point:
    """``tangent`` is du/dλ. ``roots`` is the steps in λ to singular points, nearest first."""

    state: State
    tangent: Complexes
    roots: Complexes
    mode: Complexes


@dataclass(frozen=True, slots=True, eq=False)
class Path:
    """``states`` rise in λ, and ``last`` is the point of the last."""

    ending: Ending
    states: list[State]
    last: Point


def follow(
    start: State,
    held: Complexes,
    growth: Complexes,
    until: float = math.inf,
    tolerance: float = TOLERANCE,
) -> Path:
    """From ``start``, which draws ``held + start.multiplier·growth``, to λ = ``until`` at most."""
    demand, states = start.demand, [start]
    point = _survey(start, growth, None)
    reach = 0.7
    for _ in range(MAX_STEPS):
        state, root = point.state, complex(point.roots[0])
        scale = max(state.multiplier, 1e-3)
        speeds = abs(point.tangent / state.u)
        fastest = int(speeds.argmax())
        near = abs(root) * max(speeds[fastest], 1 / scale) < NEAR_MISS
        missed = near and abs(root.imag) > 0.1 * abs(root.real)
        distance = root.real if missed else abs(root)
        if distance < tolerance * scale and (missed or root.real > 0):
            return Path("double" if missed else _kind(point), states, point)
        if state.multiplier > MAX_MULTIPLIER or not speeds[fastest] > 0:
            return Path("no_nose", states, point)
        if ((abs(state.u) < COLLAPSED_PU) & (demand.exponents <= 1) & (state.power != 0)).any():
            return Path("zero_voltage", states, point)
        step = min(reach * distance, 0.3 / speeds[fastest])
        arriving = state.multiplier + step >= until
        step = until - state.multiplier if arriving else step
        pinned = (-1, 0j) if arriving else (fastest, complex(point.tangent[fastest]))
        new = _advance(point, held, growth, step, pinned)
        if new is not None and arriving:
            return Path("reached", [*states, new.state], new)
        if new is None or new.state.multiplier > until:
            reach = 0.5 * step / distance
            if reach < 1e-4 or distance < 1e2 * tolerance * scale:  # rounding hides the rest
                close = distance < 1e-4 * scale
                return Path(_kind(point) if close else "failed", states, point)
            continue
        # As the estimates come true, go nearer to them.
        left = 1 - step / distance
        error = abs(abs(new.roots[0]) * speeds[fastest] ** -1 * abs(new.tangent[fastest])
                    / abs(state.u[fastest]) / distance - left)  # fmt: skip
        reach = min(max(0.7, 1 - 2 * error), 0.98 if new.state.plain else 0.4, 3 * reach)
        point = new
        states.append(new.state)
    return Path("failed", states, point)


def _kind(point: Point) -> Ending:
    """At a fold the voltages move as √d; at a double root, as d."""
    speed = float(abs(point.tangent / point.state.u).max())
    return "fold" if speed**2 * abs(point.roots[0]) * point.state.multiplier > 1e-5 else "double"


def _advance(
    point: Point, held: Complexes, growth: Complexes, step: float, pinned: tuple[int, complex]
) -> Point | None:
    old = point.state
    guess = old.u + step * point.tangent
    state = converge(old.demand, held, growth, old.multiplier + step, guess, None, pinned, 1e-9)
    if state is None or not state.positive or state.multiplier <= old.multiplier:
        return None
    if abs(state.u - guess).max() > 0.7 * step * abs(point.tangent).max() + 1e-8:
        return None
    new = _survey(state, growth, point.mode)
    # In the new point's own λ, a step towards a fold is shorter by the ratio of the tangents.
    taken = step * min(1.0, abs(point.tangent).max() / abs(new.tangent).max())
    # Once the pivots no longer vouch for the branch, no root may be within a step of either end.
    return new if state.plain or abs(new.roots[0]) > taken else None


def _survey(state: State, growth: Complexes, mode: Complexes | None) -> Point:
    demand, u = state.demand, state.u
    growing = demand.currents(growth, u)
    tangent = state.response(growing)[0]
    size = min(4 if state.plain and mode is not None else 8 if state.plain else 24, 2 * len(u))
    basis, hessenberg = np.empty((size + 1, len(u)), complex), np.zeros((size + 1, size))
    # The noise keeps every mode in sight, also those that symmetry leaves unexcited.
    seed = _unit(tangent / max(abs(tangent).max(), 1e-300) if mode is None else mode)
    basis[0] = _unit(seed + (1.0 if mode is None else 0.1) * _noise(len(u)))
    grid = demand.network
    size = elimination.arnoldi(
        grid.start, grid.front, demand.terms, demand.exponents, state.factors, state.slopes,
        u, growing, tangent, np.empty_like(state.voltages), basis, hessenberg,
    )  # fmt: skip
    if not np.isfinite(hessenberg).all():
        hessenberg = np.nan_to_num(hessenberg)
    values, vectors = np.linalg.eig(hessenberg[:size, :size])
    order = np.argsort(-abs(values))
    roots = 1 / np.where(abs(values) > 1e-30, values, 1e-30)[order].astype(complex)
    mode = (vectors[:, order[0]].real @ basis[:size].view(float)).view(complex)
    return Point(state, tangent, roots, mode)


def _unit(vector: Complexes) -> Complexes:
    return vector / max(math.sqrt(np.vdot(vector, vector).real), 1e-300)


@functools.lru_cache(maxsize=8)
def _noise(size: int) -> Complexes:
    return _unit(np.random.default_rng(0).standard_normal(2 * size).view(complex))


def unloaded(demand: Demand) -> State:
    """The state with no load and no generation."""
    nothing = np.zeros_like(demand.power)
    state = converge(demand, nothing, nothing, 0.0, demand.idle)
    assert state is not None
    return state
