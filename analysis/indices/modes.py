"""The polar power flow Jacobian and its critical modes, all from one sparse factorisation."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from nosepoint.analysis.indices.index import NotApplicableError
from nosepoint.grid.meshed.equations import NodalState, factorise
from nosepoint.grid.meshed.wiring import Floats, Mask, Phasors, Sparse

# ARPACK needs more dimensions than it has vectors.
_FEWEST_FOR_ARPACK = 21


class Singular(NamedTuple):
    """The smallest singular value: J·right = value·left."""

    value: float
    left: Floats
    right: Floats


class Jacobian:
    """J = ∂(P, Q)/∂(θ, |V|). Vectors have a place for every angle, then for every magnitude."""

    def __init__(self, state: NodalState) -> None:
        if (factors := factorise(state.jacobian())) is None:
            raise NotApplicableError("the Jacobian is singular")
        self.factors, self._free, self._scale = factors, state.free, _scale(state)

    def solve(self, powers: Floats) -> Floats:
        return np.asarray(self._scale * self.factors.solve(powers * self._free), float)

    def solve_transposed(self, weights: Floats) -> Floats:
        return np.asarray(self.factors.solve(weights * self._scale * self._free, "T"), float)

    @cached_property
    def singular(self) -> Singular:
        square, vector = _dominant(lambda x: self.solve(self.solve_transposed(x)), self._free)
        value, right = abs(square) ** -0.5, (vector / vector[abs(vector).argmax()]).real
        right = right / np.linalg.norm(right)
        return Singular(value, value * self.solve_transposed(right), right)

    def reduced_mode(self) -> tuple[float, Floats]:
        """The eigenvalue of J_R nearest to zero, and each node's participation in it.

        J_R = J_QV − J_Qθ·J_Pθ⁻¹·J_PV is dense, but its inverse is the QV block of J⁻¹.
        """
        count = len(self._free) // 2
        magnitudes = self._free & (np.arange(2 * count) >= count)
        inverse, right = _dominant(self.solve, magnitudes)
        _, left = _dominant(self.solve_transposed, magnitudes)
        participation = abs(left * right)[count:]
        return (1 / inverse).real, participation / participation.sum()


def polar_matrix(state: NodalState) -> Sparse:
    return state.jacobian() @ sparse.diags(1 / _scale(state))


def _scale(state: NodalState) -> Floats:
    """The solver's unknown is ln|V|, and d|V| = |V|·dln|V|."""
    return np.concatenate([np.ones(len(state.limit)), state.magnitude])


def _dominant(apply: Callable[[Floats], Floats], kept: Mask) -> tuple[complex, Phasors]:
    """The largest eigenvalue of a linear map restricted to ``kept``, and its vector."""
    size = int(kept.sum())

    def restricted(part: Floats) -> Floats:
        whole = np.zeros(len(kept))
        whole[kept] = part.ravel()
        return apply(whole)[kept]

    if size < _FEWEST_FOR_ARPACK:
        values, vectors = np.linalg.eig(np.array([*map(restricted, np.eye(size))]).T)
    else:
        operator = LinearOperator((size, size), restricted, dtype=float)
        start = np.random.default_rng(0).uniform(0.5, 1.5, size)
        try:
            values, vectors = eigs(operator, 1, v0=start, tol=1e-12, maxiter=300)
        except ArpackError:
            raise NotApplicableError("the eigenvalue iteration did not converge") from None
    largest, vector = abs(values).argmax(), np.zeros(len(kept), complex)
    vector[kept] = vectors[:, largest]
    return complex(values[largest]), vector
