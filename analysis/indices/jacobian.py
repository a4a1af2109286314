"""Indices of the power flow Jacobian. All of them reach their critical value at a fold."""

from __future__ import annotations

import numpy as np

from nosepoint.analysis.indices.index import Figures, NotApplicableError, levelled
from nosepoint.analysis.indices.modes import polar_matrix
from nosepoint.analysis.indices.snapshot import Snapshot
from nosepoint.grid.meshed.equations import NodalState


def min_eigenvalue(at: Snapshot) -> Figures:
    """By bus, the participation factors."""
    at.require_load_bus()
    value, participation = at.jacobian.reduced_mode()
    return at.at_loads(participation, value=value)


def min_singular_value(at: Snapshot) -> Figures:
    return _with_singular_vector(at, at.jacobian.singular.value)


def test_function(at: Snapshot) -> Figures:
    """|e_cᵀ·J·J_cc⁻¹·e_c|, which is 1/|(J⁻¹)_cc|, at the voltage that leads the critical mode."""
    at.require_load_bus()
    count = len(at.state.limit)
    mode = np.where(at.state.held, -1.0, abs(at.jacobian.singular.right[count:]))
    row, unit = count + levelled(mode).argmax(), np.zeros(2 * count)
    unit[row] = 1.0
    return _with_singular_vector(at, 1 / abs(at.jacobian.solve(unit)[row]))


def second_order(at: Snapshot) -> Figures:
    """σ_max/(dσ_max/dλ) of J⁻¹, which is −σ/(dσ/dλ) for J's smallest singular value σ.

    dσ = leftᵀ·dJ·right, with dJ from a central difference along the tangent.
    """
    singular, state = at.jacobian.singular, at.state
    step = 1e-5 / abs(at.tangent).max()
    ahead, behind = (
        NodalState(
            state.network.moved(at.direction, 1 + h), state.unknowns + h * at.tangent, state.limit
        )
        for h in (step, -step)
    )
    change = singular.left @ ((polar_matrix(ahead) - polar_matrix(behind)) @ singular.right)
    if not change < 0:
        raise NotApplicableError("the smallest singular value does not fall as this load grows")
    return _with_singular_vector(at, -singular.value * 2 * step / change)


def tangent_vector(at: Snapshot) -> Figures:
    return at.at_loads(1 / abs(at.tangent[len(at.state.limit) :] * at.state.magnitude))


def sensitivity(at: Snapshot) -> Figures:
    """d(all reactive generation)/d(a bus's reactive load), for every bus from one solve."""
    count = len(at.state.limit)
    rows, columns, values = at.state.derivatives()
    generating = (rows >= count) & ~at.state.free[rows]
    gradient = np.bincount(columns[generating], values[generating], 2 * count) * at.state.free
    return at.at_loads(-at.jacobian.factors.solve(gradient, "T")[count:])


def _with_singular_vector(at: Snapshot, value: float) -> Figures:
    mode = abs(at.jacobian.singular.right[len(at.state.limit) :])
    return Figures(at.state.network.ids, np.where(at.state.held, np.nan, mode), float(value))
