"""The branch flow equations of a whole feeder, and their derivatives.

Every array has one column for each row of the tree, sources first. A state has five rows: ``p``,
``q``, ``v``, ``ℓ`` and ``w``, the output of the bus's voltage regulator. With ``u = t·v_parent``
and children ``k``, each bus that is not a source has

    p − r·ℓ − Σp_k − P(v) = 0                v − u + 2(r·p + x·q) − z²·ℓ = 0
    q − x·ℓ − Σq_k − Q(v) + w = 0            u·ℓ − p² − q² = 0

While a bus regulates, its ``v`` is held and ``w`` is the unknown; otherwise the reverse.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_matrix, identity
from scipy.sparse.linalg import splu

from nosepoint.grid.tree import Tree

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

P, Q, V, L, W = range(5)


class LoadDirection(NamedTuple):
    """Rows of P and Q. The load at 1 pu voltage is ``load + (λ − 1)·growth``."""

    load: Array
    growth: Array
    generation: Array

    def at(self, multiplier: float) -> Array:
        return self.load + (multiplier - 1) * self.growth


class Equations:
    """A tree's constants as arrays. Pairs of rows hold the active and the reactive quantity."""

    def __init__(self, tree: Tree) -> None:
        def table(*names: str) -> Array:
            return np.array([[getattr(row, name) for row in tree.rows] for name in names], float)

        self.tree = tree
        self.size, self.sources = len(tree.rows), tree.sources
        self.fed = np.arange(self.size) >= self.sources
        self.parent = np.array([max(row.parent, 0) for row in tree.rows])
        self.impedance = table("r", "x")
        self.z2 = (self.impedance**2).sum(axis=0)
        self.ratio, self.v_set, self.min_q, self.max_q = table("ratio", "v_set", "min_q", "max_q")
        self.shunt = table("g", "b") * [[1], [-1]]
        self.z_share = table("p_impedance", "q_impedance")
        self.i_share = table("p_current", "q_current")
        self.constant_power = not (self.z_share.any() or self.i_share.any())
        self.regulators = np.flatnonzero(self.fed & (self.v_set > 0) & (self.min_q < self.max_q))
        below = self.parent[self.sources :]
        self._feeding = np.concatenate([below, below + self.size])
        links = self.ratio[self.fed], (np.flatnonzero(self.fed), below)
        paths = identity(self.size, format="csc") - csc_matrix(links, (self.size,) * 2)
        self._paths = splu(paths, "NATURAL", diag_pivot_thresh=0, relax=1)
        # For each bus, its ``v`` over its source's when nothing flows, and that source.
        sources = (~self.fed).astype(np.float64)
        self.gain = self.down_from_sources(sources)
        numbered = self.down_from_sources(sources * np.arange(self.size, dtype=np.float64))
        self.source_of = np.rint(numbered / self.gain).astype(int)

    def down_from_sources(self, values: Array) -> Array:
        """For each bus, the sum over its path, with each term referred to it through the taps."""
        sums: Array = self._paths.solve(values)
        return sums

    def zip_factor(self, v: Array) -> Array | float:
        """What a load draws at ``v``, as a share of what it draws at 1 pu."""
        if self.constant_power:
            return 1.0
        factor: Array = 1 + self.z_share * (v - 1) + self.i_share * (np.sqrt(v) - 1)
        return factor

    def zip_slope(self, v: Array) -> Array | float:
        if self.constant_power:
            return 0.0
        slope: Array = self.z_share + self.i_share / (2 * np.sqrt(v))
        return slope

    def supply(self, state: Array, generation: Array) -> Array:
        """The power left for each bus's load."""
        onward = np.bincount(self._feeding, state[:2, self.sources :].ravel(), 2 * self.size)
        left: Array = state[:2] - self.impedance * state[L] - onward.reshape(2, -1)
        left += generation - self.shunt * state[V]
        left[Q] += state[W]
        return left

    def drop(self, state: Array) -> Array:
        """``u − v`` across each bus's line."""
        flow = self.impedance * state[:2]
        drop: Array = 2 * (flow[P] + flow[Q]) - self.z2 * state[L]
        return drop

    def sending(self, state: Array) -> Array:
        """``u``, from the parent's voltage."""
        u: Array = self.ratio * state[V][self.parent]
        return u

    def is_operable(self, pivots: Array) -> bool:
        """Whether no part of the feeder is past a nose, given a pivot for each bus but the sources.

        The sign of the determinant would not tell: two laterals past their noses make it positive.
        Nor need every pivot be positive. Behind a regulator or under reverse flow one can pass
        through zero while an ancestor's passes through infinity, and their product stays put.
        """
        if pivots.min() > 0:
            return True
        parent, unpaired = self.parent.tolist(), [0] * self.size
        for bus, pivot in reversed(list(enumerate(pivots.tolist(), self.sources))):
            if not pivot > 0:
                unpaired[bus] += -1 if unpaired[bus] else 1
            unpaired[parent[bus]] += unpaired[bus]
        return not any(unpaired[: self.sources])

    def residual(self, state: Array, demand: LoadDirection, multiplier: float) -> Array:
        u, residual = self.sending(state), np.empty((4, self.size))
        drawn = demand.at(multiplier) * self.zip_factor(state[V])
        residual[:2] = self.supply(state, demand.generation) - drawn
        residual[2] = state[V] - u + self.drop(state)
        residual[3] = u * state[L] - state[P] ** 2 - state[Q] ** 2
        return residual

    def by_multiplier(self, state: Array, demand: LoadDirection) -> Array:
        """The residual's derivative by λ."""
        slope = np.zeros((4, self.size))
        slope[:2] = -demand.growth * self.zip_factor(state[V])
        return slope

    def curvature(
        self, state: Array, tangent: Array, demand: LoadDirection, multiplier: float
    ) -> Array:
        """The residual's second derivative along ``tangent``, which is d(state)/dλ."""
        bend = np.zeros((4, self.size))
        bend[3] = 2 * (self.sending(tangent) * tangent[L] - tangent[P] ** 2 - tangent[Q] ** 2)
        if not self.constant_power:
            v, dv = state[V], tangent[V]
            bend[:2] = demand.at(multiplier) * self.i_share * dv**2 / (4 * v**1.5)
            bend[:2] -= 2 * demand.growth * self.zip_slope(v) * dv
        return bend
