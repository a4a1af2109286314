"""The exact determinant and the diagonal terms at a given state, by one pass each."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from nosepoint.grid import arrays, step, vsia
from nosepoint.grid.arrays import Floats, Indices, TreeArrays, node_at
from nosepoint.grid.compiled import Kernel
from nosepoint.grid.newton import ELL, REGULATED, P, Q, V
from nosepoint.grid.step import State


def index(grid: TreeArrays, table: Floats) -> float:
    """VSI at a solution from ``newton.solve_table``."""
    return _kernel(grid.parent, grid.nodes, grid.powers, table, np.empty((3, len(grid.parent))))


def eliminate(grid: TreeArrays, table: Floats) -> tuple[float, Floats]:
    """The same with the pivots (1 at a source), from one pass."""
    work = np.empty((3, len(grid.parent)))
    return _kernel(grid.parent, grid.nodes, grid.powers, table, work), work[2]


def impedances(grid: TreeArrays) -> tuple[Any, Any]:
    """Complex arrays of each bus's line, and of the path from the source to that line's head."""
    node: Any = step.Node(*grid.nodes)
    lines = node.r + 1j * node.x
    rows = zip(grid.parent.tolist(), lines.tolist(), node.ratio.tolist(), strict=True)
    return lines, np.array(vsia.path_impedances(rows))


def diagonal_terms(grid: TreeArrays, table: Floats) -> list[float]:
    """φ′_jj for every bus (1 at a source)."""
    terms = vsia.diagonal_term(table[V], table[ELL], *impedances(grid))
    return [1.0] * grid.sources + list(terms[grid.sources :].tolist())


def _eliminate(
    parent: Indices, nodes: Floats, powers: Floats, table: Floats, work: Floats
) -> float:
    total, product, fed = 0.0, 1.0, 0
    for j in range(len(parent)):
        work[0, j] = work[1, j] = 0.0
    for j in range(len(parent) - 1, -1, -1):
        pivot, i = 1.0, parent[j]
        if i >= 0:
            state = State(table[V, j], table[P, j], table[Q, j], table[ELL, j])
            load_p, load_q, output = powers[0, j], powers[1, j], table[REGULATED, j]
            factor = step.metered_factor(
                node_at(nodes, j), state, load_p, load_q, output, work[0, j], work[1, j]
            )
            pivot = factor.pivot
            work[0, i] += factor.gain.p
            work[1, i] += factor.gain.q
            fed += 1
        work[2, j] = pivot
        # A logarithm costs more than the elimination, so take one only before an overflow.
        product *= abs(pivot)
        if not 1e-100 < product < 1e100:
            total, product = total + math.log(product), 1.0
    return (total + math.log(product)) / fed


_kernel = Kernel(_eliminate, step, arrays)
