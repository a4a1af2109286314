"""The order in which nodes are eliminated, and where their entries go. A grid needs it once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from nosepoint.grid.meshed.wiring import Mask, NodalWiring, Numbers, Phasors
from nosepoint.grid.phases.elimination import Indices


class Pattern(NamedTuple):
    """Node ``i`` is number ``rank[i]`` in the layout of ``grid.phases.elimination``.

    A row of ``lines`` is the from node, the to node, and the places of the entries (from, to) and
    (to, from), or −1 at a source. A row of ``constants`` is that line's two ``factors`` and its
    series admittance. ``identity`` is the unit matrix on the pattern.
    """

    rank: Indices
    start: Indices
    front: Indices
    lines: Indices
    constants: Phasors
    identity: Phasors


def pattern(wires: NodalWiring, source: Mask) -> Pattern:
    count, coupled = len(source), ~source[wires.ends].any(axis=0)
    rank = _ranks(wires, source)
    one, other = rank[wires.ends[:, coupled]]
    low, high = np.minimum(one, other), np.maximum(one, other)
    start, front = _fronts(count, low, high)
    keys = np.repeat(np.arange(count), np.diff(start)) * count + front
    above = count + np.searchsorted(keys, low * count + high)
    places = np.full(wires.ends.shape, -1)
    places[:, coupled] = np.where(
        one == other, one, above + len(front) * np.array([one > other, one < other])
    )
    return Pattern(
        rank.astype(np.int32),
        start,
        front,
        np.ascontiguousarray(np.vstack([wires.ends, places]).T, np.int32),
        np.ascontiguousarray(np.vstack([wires.factors, 1 / wires.impedance]).T),
        np.concatenate([np.ones(count, complex), np.zeros(2 * len(front))]),
    )


def _ranks(wires: NodalWiring, source: Mask) -> Numbers:
    """SuperLU's minimum degree order for the lines' admittances.

    A series capacitor can cancel a node's own admittance. SuperLU then swaps that node's row with
    a later one. The elimination cannot, so such nodes go last, and in reverse.
    """
    count, y = len(source), 1 / wires.impedance
    rows, columns = wires.ends[[0, 1, 0, 1]].ravel(), wires.ends[[0, 1, 1, 0]].ravel()
    values = np.concatenate([y, y, -y, -y]) * (1 + 1e-9 * (rows == columns))
    kept, held = ~(source[rows] | source[columns]), np.flatnonzero(source)
    places = np.append(rows[kept], held), np.append(columns[kept], held)
    matrix = sparse.csc_matrix((np.append(values[kept], np.ones(len(held))), places), (count,) * 2)
    # Lines in parallel can cancel too, and then any order will do.
    matrix += 1e-30 * sparse.identity(count)
    factors = splu(matrix, "MMD_AT_PLUS_A", 1e-3, 1, 1, {"SymmetricMode": True})
    turn = np.where(factors.perm_r == factors.perm_c, factors.perm_c, 2 * count - factors.perm_c)
    return np.argsort(np.argsort(turn))


def _fronts(count: int, low: Numbers, high: Numbers) -> tuple[Indices, Indices]:
    """Eliminating a node joins its later neighbours, and the first of them inherits the rest."""
    later: list[set[int]] = [set() for _ in range(count)]
    for node, neighbour in zip(low.tolist(), high.tolist(), strict=True):
        later[node].add(neighbour)
    start, front = [0], []
    for node, neighbours in enumerate(later):
        if own := sorted(neighbours - {node}):
            later[own[0]].update(own)
            front += own
        start.append(len(front))
        neighbours.clear()
    return np.array(start, np.int32), np.array(front, np.int32)
