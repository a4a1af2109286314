"""The loops over a section's tree, which numba compiles. ``nodal.elimination`` has the method.

Each bus has a matrix of its ``Block.shape`` in one flat array. In ``fixed`` that is ``Block.left``
with ``Block.right`` beside it. In ``slopes`` it is the linearisation, and then its ``Factor``:

    inverse   gain
    lower     onward
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from nosepoint.agents.formulation.nodal.elimination import Complexes, Floats, Indices
from nosepoint.grid.compiled import Kernel, interpreted
from nosepoint.grid.nose import thermal
from nosepoint.grid.phases import elimination
from nosepoint.grid.phases.elimination import _current


class Blocks(NamedTuple):
    """By bus: its unknowns, its rows, and where its matrix, columns and ``scatter`` start.

    ``columns`` numbers each among the section's. ``scatter`` places ``onward`` in the parent's.
    """

    unknowns: Indices
    rows: Indices
    start: Indices
    first_column: Indices
    first_scatter: Indices
    columns: Indices
    scatter: Indices


def matrix(blocks: Blocks, values: Floats, j: int) -> Floats:
    rows = blocks.rows[j]
    return values[blocks.start[j] : blocks.start[j + 1]].reshape(rows, rows + 1)


def _linearise(
    ends: Indices, rows: Indices, exponents: Floats, powers: Complexes, growth: Complexes,
    voltages: Complexes, slopes: Floats,
) -> None:  # fmt: skip
    """Add ``loads.linearised`` to ``slopes``.

    ``rows`` has, for each conductor, where its first row starts, that row's length, and its own
    first column. Earth, which is last, has none.
    """
    for t in range(len(ends)):
        u, half = voltages[ends[t, 0]] - voltages[ends[t, 1]], exponents[t] / 2
        unit = _current(1 + 0j, exponents[t], u)
        current, inverse = powers[t].conjugate() * unit, u / (u.real**2 + u.imag**2)
        a, b = half * current * inverse.conjugate(), (half - 1) * current * inverse
        for near in range(2):
            if ends[t, near] == len(voltages) - 1:
                continue
            at, width, sign = rows[ends[t, near], 0], rows[ends[t, near], 1], 1.0 - 2 * near
            _add(slopes, at + width - 2, width, sign * (2 - exponents[t]) * current)
            _add(slopes, at + width - 1, width, sign * growth[t].conjugate() * unit)
            for far in range(2):
                if ends[t, far] != len(voltages) - 1:
                    to, both = at + rows[ends[t, far], 2], sign * (1.0 - 2 * far)
                    _add(slopes, to, width, both * (a + b))
                    _add(slopes, to + 1, width, both * 1j * (a - b))


def _add(slopes: Floats, at: int, width: int, value: complex) -> None:
    slopes[at] += value.real
    slopes[at + width] += value.imag


def _product(
    out: Floats, a: Floats, b: Floats, n: int, top: int, bottom: int, left: int, sign: float
) -> None:
    """``out[top:bottom, left:] += sign · a[top:bottom, :n] @ b[:n, left:]``."""
    for r in range(top, bottom):
        for c in range(left, out.shape[1]):
            total = 0.0
            for k in range(n):
                total += a[r & 0xFFFF, k] * b[k, c & 0xFFFF]  # masked, so not tested for a sign
            out[r, c] += sign * total


def _solve(lu: Floats, x: Floats, n: int) -> float:
    """Divide the first ``n`` rows of ``x`` by ``lu``, which is used up. Gives its determinant."""
    det = 1.0
    for k in range(n):
        best = k
        for r in range(k + 1, n):
            best = r if abs(lu[r, k]) > abs(lu[best, k]) else best
        if best != k:
            det = -det
            for c in range(n):
                lu[k, c], lu[best, c] = lu[best, c], lu[k, c]
            for c in range(x.shape[1]):
                x[k, c], x[best, c] = x[best, c], x[k, c]
        det *= lu[k, k]
        for r in range(k + 1, n):
            share = lu[r, k] / lu[k, k]
            for c in range(k + 1, n):
                lu[r, c] -= share * lu[k, c]
            for c in range(x.shape[1]):
                x[r, c] -= share * x[k, c]
    for k in range(n - 1, -1, -1):
        for r in range(k + 1, n):
            for c in range(x.shape[1]):
                x[k, c] -= lu[k, r] * x[r, c]
        inverse = 1.0 / lu[k, k]
        for c in range(x.shape[1]):
            x[k, c] *= inverse
    return det


def _eliminate(
    dets: Floats, strays: Floats, pivots: Floats, blocks: Blocks, fixed: Floats, slopes: Floats
) -> None:
    """``Block.eliminate`` from the leaves. ``strays`` gets each ``‖pivot − 1‖²``."""
    lu = np.empty((blocks.unknowns.max(), blocks.unknowns.max()))
    for j in range(len(dets) - 1, -1, -1):
        n, rows = blocks.unknowns[j], blocks.rows[j]
        s, m, p = matrix(blocks, slopes, j), matrix(blocks, fixed, j), matrix(blocks, pivots, j)
        _product(s, s, m, n, 0, rows, n, 1.0)
        _product(s, m, s, n, n, rows, 0, 1.0)
        _product(p, m, s, n, 0, n, 0, 1.0)
        for r in range(n):
            for c in range(n):
                strays[j] += p[r, c] ** 2
                s[r, c] = 1.0 if r == c else 0.0
                p[r, c] += s[r, c]
                lu[r, c] = p[r, c]
            for c in range(n, rows + 1):
                s[r, c] = p[r, c]
        dets[j] = _solve(lu, s, n)
        _product(s, s, s, n, n, rows, n, -1.0)
        at = blocks.first_scatter[j]
        for r in range(n, rows if j else n):
            for c in range(n, rows + 1):
                slopes[blocks.scatter[at]] += s[r, c]
                at += 1


def _substitute(x: Floats, blocks: Blocks, fixed: Floats, factors: Floats) -> None:
    """``Block.substitute`` from the head, for a value and a tangent."""
    for j in range(len(blocks.rows)):
        n, width, first = blocks.unknowns[j], blocks.rows[j] + 1, blocks.first_column[j]
        for r in range(n):
            value, tangent, at = 0.0, 0.0, blocks.start[j] + r * width
            for c in range(n, width):
                gain, known = fixed[at + c] - factors[at + c], blocks.columns[first + c]
                value, tangent = value + gain * x[known, 0], tangent + gain * x[known, 1]
            x[blocks.columns[first + r], 0], x[blocks.columns[first + r], 1] = value, tangent


def _adjoint(y: Floats, blocks: Blocks, fixed: Floats, factors: Floats) -> None:
    """``Block.adjoint`` from the head."""
    work = np.empty((2, blocks.unknowns.max()))
    for j in range(len(blocks.rows)):
        n, rows, first = blocks.unknowns[j], blocks.rows[j], blocks.first_column[j]
        s, m = matrix(blocks, factors, j), matrix(blocks, fixed, j)
        for k in range(n):
            work[0, k] = work[1, k] = 0.0
            for r in range(n, rows):
                work[0, k] -= y[blocks.columns[first + r]] * s[r, k]
        for k in range(n):
            for r in range(n):
                work[1, k] += work[0, r] * s[r, k]
        for k in range(n):
            for r in range(rows):
                known = work[1, r] if r < n else y[blocks.columns[first + r]]
                y[blocks.columns[first + k]] += known * m[r, k]


def _turn(turns: Complexes, first: Indices, above: Indices, overlaps: Complexes) -> None:
    """``Metering.turn`` from the head. Bus ``j``'s overlap has a part for each bus ``above``."""
    for j in range(len(first) - 1):
        overlap = 0j
        for k in range(first[j], first[j + 1]):
            overlap -= overlaps[k] * turns[above[k]]
        turns[j] = overlap / abs(overlap) if overlap != 0 else 1 + 0j


def _gather(values: Complexes, to: Indices, source: Indices, gains: Complexes) -> None:
    """Add rows to others, each times its gain, from the last entry to the first."""
    for k in range(len(to) - 1, -1, -1):
        for c in range(values.shape[1]):
            values[to[k], c] += gains[k] * values[source[k], c]


def _to_ratings(rooms: Floats, currents: Complexes, rates: Complexes) -> None:
    for k in range(len(rooms)):
        room = thermal.room_to_rating(currents[k], rates[k])
        rooms[k] = room if math.isfinite(abs(currents[k] + rates[k])) else math.nan


linearise = Kernel(_linearise, elimination)
eliminate = Kernel(_eliminate)
substitute = Kernel(_substitute)
adjoint = Kernel(_adjoint)
turn = Kernel(_turn)
gather = Kernel(_gather)
to_ratings = Kernel(_to_ratings, thermal)


@functools.cache
def load_kernels() -> None:
    """Run each on one bus with one unknown, so that no step has to wait for the compiler."""
    one, none, table = np.ones(1, np.intp), np.zeros(0, np.intp), np.zeros((0, 3), np.intp)
    blocks = Blocks(one, one + 1, np.array([0, 6], np.intp), one - 1, one - 1, np.arange(3), none)
    real, phasors = np.zeros(6), np.zeros(0, complex)
    with interpreted(False):
        linearise(table, table, real, phasors, phasors, phasors, real)
        eliminate(np.zeros(1), np.zeros(1), real.copy(), blocks, real, real.copy())
        substitute(np.zeros((3, 2)), blocks, real, real)
        adjoint(np.zeros(2), blocks, real, real)
        turn(phasors, none, none, phasors)
        gather(np.zeros((0, 2), complex), none, none, phasors)
        to_ratings(np.zeros(0), phasors, phasors)
