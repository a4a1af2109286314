"""The exact VSI at a solved state, beside SciPy's sparse LU of the full Jacobian."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np
from harness import Row, race, require_agreement, speedup
from scipy.sparse import csc_matrix
from scipy.sparse.linalg import splu

import nosepoint
from nosepoint.grid.arrays import tree_arrays

SETTINGS = [
    {"permc_spec": order, **tuning}
    for order in ("NATURAL", "COLAMD")
    for tuning in ({}, {"relax": 1, "panel_size": 1})
]


def run(quick: bool) -> Iterator[Row]:
    for case in ("case69", "case533mt_hi", "case1197"):
        flow = nosepoint.power_flow(nosepoint.load(f"matpower:{case}"))
        ours, matrix = functools.partial(nosepoint.exact_vsi, flow), jacobian(flow)
        calls = [functools.partial(lu_vsi, matrix, settings) for settings in SETTINGS]
        seconds, *others = race(ours, *calls, budget=0.1 if quick else 0.6)
        note = require_agreement("VSI", max(abs(ours() - call()) for call in calls), 1e-12)
        note += "; SciPy's time leaves out assembling the matrix"
        yield speedup(f"Exact VSI, {case}", seconds, "SciPy splu", min(others), 50, note)


def lu_vsi(matrix: csc_matrix, settings: dict[str, object]) -> float:
    return float(
        np.log(np.abs(splu(matrix, **settings).U.diagonal())).sum() / (matrix.shape[0] / 4)
    )


def jacobian(flow: nosepoint.PowerFlow) -> csc_matrix:
    """By (p, q, v, ℓ) of each bus, leaves first. The loads must be of constant power."""
    grid, entries = tree_arrays(flow.feeder), []
    (v, p, q, ell), last = flow._table[:4], len(grid.ids) - 1
    for j in range(grid.sources, last + 1):
        (r, x, ratio, g, b), i = grid.nodes[:5, j], grid.parent[j]
        own, above = 4 * (last - j), 4 * (last - i)
        block = [
            [1, 0, -g, -r],
            [0, 1, b, -x],
            [2 * r, 2 * x, 1, -r * r - x * x],
            [-2 * p[j], -2 * q[j], 0, ratio * v[i]],
        ]
        entries += [(own + m, own + n, block[m][n]) for m, n in np.argwhere(block)]
        if i >= grid.sources:
            entries += [(above, own, -1), (above + 1, own + 1, -1)]
            entries += [(own + 2, above + 2, -ratio), (own + 3, above + 2, ratio * ell[j])]
    rows, columns, values = zip(*entries, strict=True)
    return csc_matrix((values, (rows, columns)))
