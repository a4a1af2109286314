"""The power flow of a radial feeder by Newton's method, in O(n) an iteration.

An iterate counts only while its pivots show it to be on the operable branch, which rules out
low-voltage solutions.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from nosepoint.grid import arrays, step
from nosepoint.grid.arrays import Floats, Indices, TreeArrays, node_at
from nosepoint.grid.compiled import Kernel
from nosepoint.grid.step import FIXED, REGULATING, Node, State, Unpaired

TOLERANCE = 1e-12
MAX_ITERATIONS = 40
SMALLEST_STRIDE = 1e-7

# Rows of a solution. The first four are a State.
V, P, Q, ELL, REGULATED, MODE = range(6)
# Columns of the work table. On the way up they gather the children's p, q, a, b, α′, β′ and
# Unpaired. Then they hold the bus's gain, its offset, and a regulator's B and β; at last its δv.
_GAIN, _OFFSET, _UNPAIRED, _DV, _B, _BETA = 0, 4, 6, 7, 8, 9


class Solution(NamedTuple):
    """Per unit, in the order of the tree. At a source, ``p`` and ``q`` are its whole output."""

    v: Floats
    p: Floats
    q: Floats
    ell: Floats
    regulated_q: Floats


def solve(grid: TreeArrays, powers: Floats | None = None) -> Solution | None:
    """The operable solution, or ``None`` past the nose. ``powers`` replaces ``grid.powers``."""
    table = solve_table(grid, grid.powers if powers is None else powers, TOLERANCE)
    return None if table is None else Solution(*table[:MODE])


def solve_table(grid: TreeArrays, powers: Floats, tolerance: float) -> Floats | None:
    """The same as rows ``V`` to ``REGULATED``. ``tolerance`` bounds each relative residual."""
    if powers.shape != grid.powers.shape:
        raise ValueError(f"powers must have the shape {grid.powers.shape}, not {powers.shape}")
    table, work = np.empty((6, len(grid.parent))), np.empty((len(grid.parent), 10))
    powers = np.ascontiguousarray(powers, np.float64)
    return table if _kernel(grid.parent, grid.nodes, powers, tolerance, table, work) else None


def _solve(
    parent: Indices, nodes: Floats, powers: Floats, tolerance: float, table: Floats, work: Floats
) -> bool:
    """Try the whole load at once; failing that, raise every power from zero in strides."""
    reached, stride = 0.0, 1.0
    saved = table
    while stride > SMALLEST_STRIDE:
        share = min(1.0, reached + stride)
        if reached == 0.0:
            _start(parent, nodes, powers, share, table)
        else:
            _copy(saved, table)
        if not _iterate(parent, nodes, powers, share, tolerance, table, work):
            stride = 0.5 * (share - reached)
        elif share == 1.0:
            return True
        else:
            reached, saved = share, table.copy()
    return False


def _copy(source: Floats, target: Floats) -> None:
    # Slice assignment would triple the time that numba takes to compile this module.
    for row in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[row, j] = source[row, j]


def _start(parent: Indices, nodes: Floats, powers: Floats, share: float, table: Floats) -> None:
    """No-load voltages, then backward-forward passes: each costs a fraction of an iteration."""
    regulated = False
    for j in range(len(parent)):
        node, i = node_at(nodes, j), parent[j]
        table[V, j] = node.v_set if i < 0 else node.ratio * table[V, i]
        table[P, j] = table[Q, j] = table[ELL, j] = 0.0
        table[REGULATED, j] = min(max(0.0, node.min_q), node.max_q)
        table[MODE, j] = FIXED if i < 0 else step.regulator_mode(node, table[REGULATED, j])
        regulated |= table[MODE, j] != FIXED
    for number in range(2):
        _sum_flows(parent, nodes, powers, share, table)
        if regulated:
            return
        for j in range(len(parent)):
            node, i = node_at(nodes, j), parent[j]
            if i >= 0:
                u = node.ratio * table[V, i]
                flows = State(0.0, table[P, j], table[Q, j], table[ELL, j])
                table[V, j] = max(u - step.sending_voltage(node, flows), 0.25 * u)
            if number == 0:
                table[P, j] = table[Q, j] = 0.0


def _sum_flows(parent: Indices, nodes: Floats, powers: Floats, share: float, table: Floats) -> None:
    for j in range(len(parent) - 1, -1, -1):
        node, i, v = node_at(nodes, j), parent[j], table[V, j]
        if i >= 0:
            p, q = _net_demand(node, v, powers, j, share)
            p, q = p + table[P, j], q + table[Q, j] - table[REGULATED, j]
            ell = (p * p + q * q) * (1.0 / v)
            table[P, j], table[Q, j], table[ELL, j] = p + node.r * ell, q + node.x * ell, ell
            table[P, i] += table[P, j]
            table[Q, i] += table[Q, j]


def _net_demand(node: Node, v: float, powers: Floats, j: int, share: float) -> tuple[float, float]:
    p, q = step.demand(node, v, share * powers[0, j], share * powers[1, j])
    return p - share * powers[2, j], q - share * powers[3, j]


def _iterate(
    parent: Indices,
    nodes: Floats,
    powers: Floats,
    share: float,
    tolerance: float,
    table: Floats,
    work: Floats,
) -> bool:
    for j in range(len(parent)):
        _clear(work, j)
    for iteration in range(MAX_ITERATIONS):
        if not _eliminate(parent, nodes, powers, share, table, work):
            return False
        # Regulators that all change mode at once can go round in a cycle.
        switches = len(parent) if iteration < MAX_ITERATIONS // 4 else 1
        positive, converged = _back_substitute(parent, nodes, tolerance, switches, table, work)
        if converged or not positive:
            return positive
    return False


def _clear(work: Floats, j: int) -> None:
    for column in range(_UNPAIRED + 1):
        work[j, column] = 0.0


def _eliminate(
    parent: Indices, nodes: Floats, powers: Floats, share: float, table: Floats, work: Floats
) -> bool:
    """Factorise from the leaves up, and say whether the point is on the operable branch."""
    for j in range(len(parent) - 1, -1, -1):
        node, i = node_at(nodes, j), parent[j]
        state = State(table[V, j], table[P, j], table[Q, j], table[ELL, j])
        own_p, own_q = _net_demand(node, state.v, powers, j, share)
        drawn_p, drawn_q = own_p + work[j, 0], own_q + work[j, 1] - table[REGULATED, j]
        if i < 0:
            table[P, j], table[Q, j] = drawn_p + work[j, 4], drawn_q + work[j, 5]
            if work[j, _UNPAIRED] != 0.0:
                return False
            continue
        u, regulating = node.ratio * table[V, i], table[MODE, j] == REGULATING
        g = step.residuals(node, state, u, drawn_p, drawn_q)
        A, B = step.demand_slope(node, state.v, share * powers[0, j], share * powers[1, j])
        factor = step.eliminate(node, state, u, A + work[j, 2], B + work[j, 3], regulating)
        if not 0.0 < abs(factor.pivot) < math.inf:
            return False
        right = State(g.v, g.p + work[j, 4], g.q + work[j, 5], g.ell)
        offset = step.offset(node, state, factor, right, node.v_set - state.v)
        work[i, 0] += state.p
        work[i, 1] += state.q
        work[i, 2] += factor.gain.p
        work[i, 3] += factor.gain.q
        work[i, 4] += offset.p
        work[i, 5] += offset.q
        if factor.pivot < 0.0 or work[j, _UNPAIRED] != 0.0:
            below = Unpaired(work[j, _UNPAIRED], work[j, _B], work[j, _BETA])
            _gather(work, i, step.unpaired(node, state, factor, below))
        _store(work, j, _GAIN, factor.gain)
        _store(work, j, _OFFSET, offset)
        if regulating:
            work[j, _B], work[j, _BETA] = factor.B, right.q
    return True


def _gather(work: Floats, i: int, unpaired: Unpaired) -> None:
    if work[i, _UNPAIRED] == 0.0:
        work[i, _B] = work[i, _BETA] = 0.0
    work[i, _UNPAIRED] += unpaired.pivots
    work[i, _B] += unpaired.a
    work[i, _BETA] += unpaired.b


def _back_substitute(
    parent: Indices, nodes: Floats, tolerance: float, switches: int, table: Floats, work: Floats
) -> tuple[bool, bool]:
    """Take the step from the sources down. Say if voltages stay positive, and if it was the last.

    The residuals after a step are its own second-order terms, so no further pass is needed.
    """
    converged = True
    for j in range(len(parent)):
        i = parent[j]
        if i < 0:
            _clear(work, j)
            work[j, _DV] = 0.0
            continue
        change = step.shifted(_load(work, j, _OFFSET), _load(work, j, _GAIN), work[i, _DV])
        state = State(table[V, j], table[P, j], table[Q, j], table[ELL, j])
        v, p, q, ell = step.shifted(state, change, 1.0)
        table[V, j], table[P, j], table[Q, j], table[ELL, j] = v, p, q, ell
        if not v > 0.0:
            return False, False
        residual = change.p**2 + change.q**2 - nodes[2, j] * work[i, _DV] * change.ell
        converged &= abs(residual) <= tolerance * (p * p + q * q + 1e-12)
        converged &= change.v**2 <= tolerance * v * v
        if table[MODE, j] != FIXED and _regulate(nodes, j, change, switches > 0, table, work):
            converged, switches = False, switches - 1
        _clear(work, j)
        work[j, _DV] = change.v
    return True, converged


def _regulate(
    nodes: Floats, j: int, change: State, may_switch: bool, table: Floats, work: Floats
) -> bool:
    """Update a regulator's output, and say whether its mode no longer holds."""
    node, mode = node_at(nodes, j), table[MODE, j]
    if mode == REGULATING:
        table[REGULATED, j] += step.regulator_change(node, work[j, _B], work[j, _BETA], change)
    wanted, output = step.regulate(node, mode, table[V, j], table[REGULATED, j])
    if may_switch:
        table[MODE, j], table[REGULATED, j] = wanted, output
    return bool(wanted != mode)


def _store(work: Floats, j: int, first: int, state: State) -> None:
    work[j, first], work[j, first + 1], work[j, first + 2], work[j, first + 3] = state


def _load(work: Floats, j: int, first: int) -> State:
    return State(work[j, first], work[j, first + 1], work[j, first + 2], work[j, first + 3])


_kernel = Kernel(_solve, step, arrays)
