"""The nodal power balance and its Jacobian.

The unknowns are every node's angle, then every node's ln|V|; the equations are every node's P,
then its Q. Where a source or a regulator holds an unknown, the matrix has a row and a column of
the identity, so nothing is renumbered when a regulator meets its limit.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from nosepoint.grid.meshed.network import Network
from nosepoint.grid.meshed.wiring import Floats, Mask, Numbers, Phasors, Sparse


@dataclass(frozen=True, eq=False)
class NodalState:
    """Voltages on a network. ``limit`` is +1 or −1 where a regulator is at that reactive limit."""

    network: Network
    unknowns: Floats
    limit: Numbers

    @property
    def angle(self) -> Floats:
        """In radians, not wrapped."""
        return self.unknowns[: len(self.limit)]

    @functools.cached_property
    def magnitude(self) -> Floats:
        return np.exp(self.unknowns[len(self.limit) :])

    @functools.cached_property
    def voltage(self) -> Phasors:
        return np.asarray(self.magnitude * np.exp(1j * self.angle), complex)

    @functools.cached_property
    def held(self) -> Mask:
        """The sources, and the regulators within their limits. The other nodes are load nodes."""
        return np.asarray((self.network.v_set > 0) & (self.limit == 0))

    @functools.cached_property
    def free(self) -> Mask:
        """The unknowns that nothing holds, and so the equations in force."""
        return ~np.concatenate([self.network.source, self.held])

    @functools.cached_property
    def injection(self) -> Phasors:
        """What each node sends into lines and shunts."""
        return self.network.wiring.injections(self.voltage)

    @functools.cached_property
    def supplied(self) -> Phasors:
        """What a node needs beyond its fixed generation: a source's or a regulator's output."""
        return self.injection + drawn(self.network.load, self.magnitude) - self.network.generation

    @property
    def loss(self) -> float:
        """The active loss in series impedances."""
        wires = self.network.wiring
        return float(abs(wires.line_currents(self.voltage)) ** 2 @ wires.impedance.real)

    def equations(self, power: Phasors) -> Floats:
        """A power by node as a vector over the equations, with 0 at those not in force."""
        return np.where(self.free, np.concatenate([power.real, power.imag]), 0.0)

    def jacobian(self) -> Sparse:
        """The derivative of ``equations(supplied)``, with the identity for what is held."""
        rows, columns, values = self.derivatives()
        kept, fixed = self.free[rows] & self.free[columns], np.flatnonzero(~self.free)
        places = np.concatenate([rows[kept], fixed]), np.concatenate([columns[kept], fixed])
        values = np.concatenate([values[kept], np.ones(len(fixed))])
        return sparse.csc_matrix((values, places), (len(self.free),) * 2)

    def derivatives(self) -> tuple[Numbers, Numbers, Floats]:
        """Rows, columns and values of d(supplied)/d(unknowns); repeated places add up.

        With M_ik = V_i·conj(Y_ik·V_k): dS/dθ = j(diag S − M) and dS/dln|V| = diag S + M.
        """
        i, k, admittance = self.network.wiring.entries
        count, load, size = len(self.limit), self.network.load, self.magnitude
        mutual = self.voltage[i] * (admittance * self.voltage[k]).conj()
        by_angle = 1j * np.concatenate([-mutual, self.injection])
        by_size = np.concatenate([mutual, self.injection + size * (load[1] + 2 * size * load[2])])
        i, k = np.concatenate([i, np.arange(count)]), np.concatenate([k, np.arange(count)])
        return (
            np.concatenate([i, i, i + count, i + count]),
            np.concatenate([k, k + count, k, k + count]),
            np.concatenate([by_angle.real, by_size.real, by_angle.imag, by_size.imag]),
        )

    def excess(self) -> Floats:
        """By node, how far a regulator is past the edge of its mode; negative within it.

        One that regulates must be within its limits. One at its upper limit must be under its
        set-point, and one at its lower limit above it.
        """
        grid, q = self.network, self.supplied.imag
        excess = np.where(
            self.limit == 0,
            np.maximum(q - grid.max_q, grid.min_q - q),
            self.limit * (self.magnitude - grid.v_set),
        )
        return np.where(
            ~grid.source & (grid.min_q < grid.max_q) & (grid.v_set > 0), excess, -np.inf
        )

    def switched(self, nodes: Numbers) -> Numbers:
        """``limit`` once these regulators have gone to their nearer limit, or have left it."""
        grid, q, limit = self.network, self.supplied.imag[nodes], self.limit.copy()
        nearer = np.where(q - grid.max_q[nodes] > grid.min_q[nodes] - q, 1, -1)
        limit[nodes] = np.where(limit[nodes] == 0, nearer, 0)
        return limit


def drawn(load: Phasors, magnitude: Floats) -> Phasors:
    """What ZIP loads draw at these voltages."""
    power: Phasors = load[0] + magnitude * (load[1] + magnitude * load[2])
    return power


def factorise(matrix: Sparse) -> Any | None:
    """SuperLU's factors, or ``None`` if the matrix is singular."""
    if not np.isfinite(matrix.data).all():
        return None
    try:
        # A grid's factors have almost no dense blocks, so looking for them only costs time.
        return splu(matrix.tocsc(), diag_pivot_thresh=0.1, relax=1, panel_size=1)
    except RuntimeError:
        return None
