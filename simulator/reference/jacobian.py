"""The full 4n × 4n Jacobian as a sparse matrix, factorised by SuperLU."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_matrix
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from nosepoint.simulator.reference.equations import Array, Equations, L, Mask, P, Q, V, W

# Each entry is (equation, unknown). These lie in a bus's own 4 × 4 block,
_OWN = ((0, P), (0, V), (0, L), (1, Q), (1, V), (1, L))
_OWN_LINE = ((2, P), (2, Q), (2, V), (2, L), (3, P), (3, Q), (3, L))
# these tie its equations to its parent's voltage, and these its flows to its parent's balances.
_TO_PARENT = ((2, V), (3, V))
_FROM_PARENT = ((0, P), (1, Q))


@dataclass(frozen=True, slots=True)
class Factors:
    """One factorised Jacobian."""

    lu: SuperLU
    regulating: Mask
    sources: int

    def solve(self, right: Array) -> Array:
        """The change of state that changes the residual by ``right``."""
        unknowns = self.lu.solve(right[:, : self.sources - 1 : -1].T.ravel())
        change = np.zeros((5, right.shape[1]))
        change[:4, : self.sources - 1 : -1] = unknowns.reshape(-1, 4).T
        if self.regulating.any():
            change[W] = -change[V] * self.regulating
            change[V, self.regulating] = 0
        return change

    def pivots(self) -> Array:
        """A factor of the determinant for each bus but the sources.

        Leaves come first, so the factors of a subtree multiply to that subtree's own determinant.
        """
        pivots: Array = self.lu.U.diagonal().reshape(-1, 4).prod(axis=1)[::-1]
        order = self.lu.perm_r
        if (order != np.arange(len(order))).any():
            # An exact zero on the diagonal made SuperLU swap rows, so only the whole sign is known.
            sign = np.sign(pivots).prod() * _parity(order)
            pivots = np.abs(pivots)
            pivots[0] *= sign
        return pivots


class SparseJacobian:
    """Lays out the pattern once. Each factorisation only fills in the numbers."""

    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        buses = np.flatnonzero(equations.fed)
        self._inner = buses[equations.parent[buses] >= equations.sources]
        first = 4 * (equations.size - 1 - np.arange(equations.size))
        own, child, parent = first[buses], first[self._inner], first[equations.parent[self._inner]]
        places = [(own + row, own + column) for row, column in (*_OWN, *_OWN_LINE)]
        places += [(child + row, parent + column) for row, column in _TO_PARENT]
        places += [(parent + row, child + column) for row, column in _FROM_PARENT]
        rows, columns = np.concatenate(places, axis=1)
        numbers = np.arange(1.0, len(rows) + 1)
        self._matrix = csc_matrix((numbers, (rows, columns)), shape=(4 * len(buses),) * 2)
        self._order = self._matrix.data.astype(int) - 1

    def matrix(self, state: Array, u: Array, load: Array, regulating: Mask) -> csc_matrix:
        """At a regulating bus the column of ``v`` is that of ``−w``.

        That has the same determinant as replacing its reactive balance by ``v = v_set``, and the
        same pattern as any other bus. The matrix is overwritten by the next call.
        """
        equations, inner = self._equations, self._inner
        (r, x), free, one = equations.impedance, 1.0 - regulating, np.ones(equations.size)
        by_v = -(equations.shunt + load * equations.zip_slope(state[V])) * free
        balances = (one, by_v[P], -r, one, by_v[Q] - regulating, -x)
        line = (2 * r, 2 * x, free, -equations.z2, -2 * state[P], -2 * state[Q], u)
        ratio = (equations.ratio * free[equations.parent])[inner]
        own = np.array((*balances, *line))[:, equations.sources :].ravel()
        values = np.concatenate((own, -ratio, ratio * state[L][inner], -one[inner], -one[inner]))
        self._matrix.data[:] = values[self._order]
        return self._matrix

    def factorise(self, state: Array, u: Array, load: Array, regulating: Mask) -> Factors | None:
        """``None`` if the matrix is singular or not finite."""
        matrix = self.matrix(state, u, load, regulating)
        if not np.isfinite(matrix.data).all():
            return None
        try:
            # Keeping the order keeps the fill constant per bus, even at a hub with many lines.
            lu = splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1)
        except RuntimeError:
            return None
        return Factors(lu, regulating, self._equations.sources)


def _parity(order: NDArray[np.int_]) -> int:
    size = len(order)
    cycles, _ = connected_components(csc_matrix((np.ones(size), (np.arange(size), order))))
    return -1 if (size - cycles) % 2 else 1
