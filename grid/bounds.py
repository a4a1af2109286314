"""How far VSIA can lie above VSI: Theorem 10 and Conjecture 11 of Aolaritei et al. (2017).

Both rest on ρ, the spectral radius of diag⁻¹·offdiag of the reduced Jacobian φ′. That matrix is
dense, but a product with it is two passes over the tree, which is all that Arnoldi's method needs.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nosepoint.grid.tree import Row, Tree

VSIA_THRESHOLD = -0.8  # the alarm level that Aolaritei, Bolognani and Dörfler propose
Array = NDArray[np.float64]
_Pass = Callable[[Array], Array]

_DENSE_LINES = 80  # up to here all eigenvalues cost less than starting ARPACK
_ROUNDING = 1e-12


@dataclass(frozen=True, slots=True)
class GapBounds:
    """Limits on VSIA − VSI: ``theorem`` is −ρ·ln(1 − ρ), and ``conjecture`` that over n.

    They are ``None`` unless ρ < 1, and promise nothing unless ``assumptions_hold``.
    """

    spectral_radius: float | None
    theorem: float | None
    conjecture: float | None
    assumptions_hold: bool
    broken_assumption: str | None


class Bounder:
    """Keeps what all states of one tree share."""

    def __init__(self, tree: Tree) -> None:
        self._rows = rows = tree.rows[tree.sources :]
        self._sources, self._dense = tree.sources, len(rows) <= _DENSE_LINES
        self._r, self._x, ratio = np.array([(k.r, k.x, k.ratio) for k in rows]).T[:, :, None]
        parent = np.array([row.parent for row in rows]) - tree.sources
        self._passes = (_dense_passes if self._dense else _sparse_passes)(parent, ratio[:, 0])
        flaws = ((number, _flaw(row)) for number, row in enumerate(rows))
        self._flaw = next((found for found in flaws if found[1]), (len(rows), None))
        self._start = np.linspace(1, 2, len(rows))

    def at(self, table: Array, terms: ArrayLike) -> GapBounds:
        """At a state: ``v, p, q, ℓ`` for each row of the tree, and φ′ for the fed rows."""
        state = table[:, self._sources :]
        try:
            with np.errstate(all="raise", under="ignore"):
                radius = self._spectral_radius(state, np.reshape(terms, (-1, 1)))
        except (FloatingPointError, np.linalg.LinAlgError):
            radius = None  # readings far from any physical state
        broken = self._broken_assumption(state)
        if radius is None or radius >= 1:
            return GapBounds(radius, None, None, False, broken or "ρ is not known to be below 1")
        theorem = -radius * math.log1p(-radius)
        return GapBounds(radius, theorem, theorem / state.shape[1], broken is None, broken)

    def _broken_assumption(self, state: Array) -> str | None:
        """At the first bus that breaks one."""
        first, flaw = self._flaw
        p, q = state[1:3, :first]
        for bus in np.flatnonzero(np.minimum(p, q) < -_ROUNDING)[:1]:
            kind = "active" if p[bus] < q[bus] else "reactive"
            return f"{kind} power flows back from bus {self._rows[bus].id}"
        return flaw

    def _spectral_radius(self, state: Array, diagonal: Array) -> float | None:
        if not diagonal.min() > _ROUNDING:
            return None
        r, x, (over_subtree, along_path) = self._r, self._x, self._passes
        p, q, current = state[1:, :, None]
        z2, path_r, path_x = r * r + x * x, along_path(r) - r, along_path(x) - x
        own = 2 * (r * p + x * q + current * (r * path_r + x * path_x))

        def product(dl: Array) -> Array:
            dp, dq = over_subtree(r * dl), over_subtree(x * dl)
            rise = z2 * dl - 2 * (r * dp + x * dq)
            du = along_path(rise) - rise
            result: Array = (current * du - 2 * (p * dp + q * dq) + own * dl) / diagonal
            return result

        if self._dense:
            return float(np.abs(np.linalg.eigvals(product(np.eye(len(r))))).max())
        return _largest_eigenvalue(product, self._start)


def _flaw(row: Row) -> str | None:
    """The proof needs φ′ to be the whole Schur complement, with no positive off-diagonal entry."""
    if row.g or row.b:
        return f"bus {row.id} has a shunt or line charging"
    if row.p_impedance or row.p_current or row.q_impedance or row.q_current:
        return f"the load at bus {row.id} depends on its voltage"
    if row.v_set:
        return f"bus {row.id} has a voltage regulator"
    return f"the line to bus {row.id} has a negative reactance" if row.x < 0 else None


def _dense_passes(parent: NDArray[np.int_], ratio: Array) -> tuple[_Pass, _Pass]:
    """Sums over each bus's subtree, and over its path with each term referred through the taps."""
    path = np.eye(len(parent))
    for bus, above in enumerate(parent.tolist()):
        if above >= 0:
            path[bus] += ratio[bus] * path[above]
    subtree = (path.T != 0).astype(float)
    return subtree.__matmul__, path.__matmul__


def _sparse_passes(parent: NDArray[np.int_], ratio: Array) -> tuple[_Pass, _Pass]:
    """The same two sums, as triangular solves. SciPy is slow to import, so it waits until here."""
    from scipy.sparse import csc_matrix, identity
    from scipy.sparse.linalg import splu

    size, fed = len(parent), np.flatnonzero(parent >= 0)

    def solver(weights: Array, rows: NDArray[np.int_], columns: NDArray[np.int_]) -> _Pass:
        links = csc_matrix((weights, (rows, columns)), shape=(size, size))
        matrix = identity(size, format="csc") - links
        solve: _Pass = splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=0, relax=1).solve
        return solve

    return solver(np.ones(len(fed)), parent[fed], fed), solver(ratio[fed], fed, parent[fed])


def _largest_eigenvalue(product: _Pass, start: Array) -> float | None:
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    size = len(start)
    if np.abs(product(product(start[:, None]))).max() < _ROUNDING**2:
        return 0.0  # no load, or no line feeds another: Arnoldi would have nothing to work on
    operator = LinearOperator((size, size), lambda dl: product(dl.reshape(-1, 1)), dtype=float)
    try:
        values = eigs(
            operator, 1, v0=start, ncv=10, tol=1e-9, maxiter=120, return_eigenvectors=False
        )
    except ArpackError:
        return None
    return float(abs(values[0]))
