"""VSI and VSIA from the nodal matrices.

    VSI = (ln det(Y + ∂I/∂V) − ln det Y_series + Σ ln |V|²) / n
    φ′ = |V|² − |Z·J|² − 2·Re[(Z·J)·conj(T·J)]

Determinants are of real matrices. ``J`` is the current that a bus's subtree draws from it, ``Z`` is
its impedance with all outside that subtree earthed, and ``Z + T`` is its block of Y⁻¹.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator, Mapping

import numpy as np
from scipy.sparse import block_diag, csc_matrix, csr_matrix, diags, identity, kron
from scipy.sparse.linalg import SuperLU, splu

from nosepoint.grid.nodal.equations import Equations, Linearised
from nosepoint.grid.nodal.network import Network, Phasors, Places
from nosepoint.simulator.reference.equations import Array

_SOLID_PU = 1e12  # earths an unfed phase, so that its shunts count for nothing


class Determinant:
    """A floating section's common voltage is made an unknown of its own, which leaves the
    determinant as it is. Otherwise its tiny admittance would be lost in the rounding of Y + N.
    """

    def __init__(self, equations: Equations, parent: Mapping[str, str | None]) -> None:
        self._equations, network = equations, equations.network
        count, rank = network.count, {bus: -number for number, bus in enumerate(parent)}
        tied = [(node, section[0]) for section in network.floating for node in section[1:]]
        rows, columns = np.array(tied, int).reshape(-1, 2).T
        common = kron(csc_matrix((np.ones(len(tied)), (rows, columns)), (count,) * 2), np.eye(2))
        common.resize(equations.size, equations.size)
        self._basis = csc_matrix(common + identity(equations.size))
        self._y = self._in_basis(equations.admittances)
        self._empty = _log_det(splu(self._y[: equations.split, : equations.split]))
        # Unless one conductor is earthed, a floating section's charging is set against nothing.
        # That is the last conductor of its first bus in the spanning tree.
        firsts = [max(s, key=lambda k: (rank[network.nodes[k][0]], k)) for s in network.floating]
        solid = _SOLID_PU * np.isin(range(count), network.unfed)
        earthing = diags(np.isin(range(count), firsts) + solid)
        series = network.series[:count, :count]
        whole, bare = (_log_det(splu(csc_matrix(y + earthing))) for y in (network.inner, series))
        self._shunts = 2 * (whole - bare)

    def _in_basis(self, entries: Array) -> csc_matrix:
        return csc_matrix(self._basis.T @ self._equations.matrix(entries) @ self._basis)

    def log_det(self, jacobian: Linearised) -> float:
        """ln[det(Y + ∂I/∂V) / det Y]."""
        floats = self._equations.network.floating
        lu = splu(self._y + self._in_basis(jacobian.slopes)) if floats else jacobian.lu.lu
        return _log_det(lu) - self._empty

    def vsi(self, jacobian: Linearised, voltages: Phasors) -> float:
        logs = 2 * np.log(abs(self._equations.network.gauge @ voltages))
        return (self.log_det(jacobian) + self._shunts + float(logs.sum())) / len(logs)


class DiagonalTerms:
    """φ′ on a spanning tree. ``parent`` lists parents first, and no line may join two subtrees."""

    def __init__(self, network: Network, parent: Mapping[str, str | None]) -> None:
        self._network = network
        rank = {bus: -number for number, bus in enumerate(parent)}
        ranks = np.array([rank[bus] for bus, _ in network.nodes[: network.count]])
        self._order = np.argsort(ranks, kind="stable")
        self._first = [*np.unique(ranks[self._order], return_index=True)[1].tolist(), network.count]
        y = csc_matrix(network.inner[self._order][:, self._order])
        self._lu = splu(y, "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})

    @functools.cached_property
    def _maps(self) -> tuple[csr_matrix, csr_matrix, csr_matrix]:
        """U, and what turns L⁻¹·I into Z·J and into (Z + T)·J. With Y = L·U, Z⁻¹ = L_jj·U_jj."""
        lu = self._lu
        # SuperLU may reorder subtrees, which changes no entry.
        lower, upper = (csr_matrix(m)[lu.perm_c][:, lu.perm_c] for m in (lu.L, lu.U))
        own, whole = zip(*_inverse_blocks(csr_matrix(lower.T), upper, self._first), strict=True)
        return upper, block_diag(own[::-1], "csr"), block_diag(whole[::-1], "csr")

    def at(self, voltages: Phasors, drawn: Phasors) -> Array:
        """For each gauged phase, given the currents that the loads draw from each node."""
        upper, *maps = self._maps
        gathered = upper @ self._lu.solve(drawn[self._order])
        drops = np.zeros((len(voltages), 2), complex)
        drops[self._order] = np.column_stack([to_drop @ gathered for to_drop in maps])
        own, whole = (self._network.gauge @ drops).T
        crossed = own * np.conj(whole - own)
        return np.asarray(
            abs(self._network.gauge @ voltages) ** 2 - abs(own) ** 2 - 2 * crossed.real
        )


def _inverse_blocks(
    lower: csr_matrix, upper: csr_matrix, first: list[int]
) -> Iterator[tuple[Phasors, Phasors]]:
    """For each bus from the last, U_jj⁻¹ and (Y⁻¹)_jj·L_jj. ``lower`` is L transposed.

    By Takahashi's recursion, a bus's part of Y⁻¹ follows from that of its front: the later nodes
    that it is tied to. Those all belong to the next bus among them, or to that one's own front.
    """
    spans = list(itertools.pairwise(first))
    owner = np.repeat(np.arange(len(spans)), np.diff(first))
    tied = [set(range(start, end)) for start, end in spans]
    for nodes, (start, end) in zip(tied, spans, strict=True):
        for factor in (lower, upper):
            nodes.update(factor.indices[factor.indptr[start] : factor.indptr[end]].tolist())
        if front := [node for node in nodes if node >= end]:
            tied[owner[min(front)]].update(front)
    inverses: dict[int, tuple[Places, Phasors]] = {}
    for bus, (start, end) in reversed(list(enumerate(spans))):
        places, size = np.array(sorted(tied[bus])), end - start
        low, up = (_dense(factor, start, end, places) for factor in (lower, upper))
        inverse = np.zeros((len(places),) * 2, complex)
        if len(places) > size:
            known, later = inverses[int(owner[places[size]])]
            at = np.searchsorted(known, places[size:])
            inverse[size:, size:] = later[at[:, None], at]
        by_lower, by_upper = np.linalg.inv([low[:, :size].T, up[:, :size]])
        inverse[size:, :size] = -inverse[size:, size:] @ low[:, size:].T @ by_lower
        inverse[:size] = -by_upper @ up[:, size:] @ inverse[size:]
        inverse[:size, :size] += by_upper @ by_lower
        inverses[bus] = places, inverse
        yield by_upper, inverse[:size, :size] @ low[:, :size].T


def _dense(matrix: csr_matrix, start: int, end: int, columns: Places) -> Phasors:
    """These rows, which have entries in these columns alone."""
    block, edges = np.zeros((end - start, len(columns)), complex), matrix.indptr[start : end + 1]
    rows, entries = np.repeat(np.arange(end - start), np.diff(edges)), slice(edges[0], edges[-1])
    block[rows, np.searchsorted(columns, matrix.indices[entries])] = matrix.data[entries]
    return block


def _log_det(lu: SuperLU) -> float:
    return float(np.log(abs(lu.U.diagonal())).sum())
