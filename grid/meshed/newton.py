"""Newton's method on the nodal power balance, as loops that numba compiles.

With x = ln|V| + jθ and M_ik = V_i·conj(Y_ik·V_k), a node's power changes by
dS_i = S_i·dx_i + Σ M_ik·conj(dx_k). So each entry of the Jacobian is a pair (a, b), as the slopes
of ``grid.phases.elimination`` are, and that module factorises it as ``identity + (J − identity)``.

The arrays are those of ``Network``, ``Direction``, ``NodalState`` and ``CurvePoint``.
"""

from __future__ import annotations

import math

import numpy as np

from nosepoint.grid.compiled import Kernel
from nosepoint.grid.meshed.pattern import Pattern
from nosepoint.grid.meshed.wiring import Floats, Mask, Numbers, Phasors
from nosepoint.grid.phases import elimination
from nosepoint.grid.phases.elimination import _eliminate, _factorise, _square, _substitute

# The last Newton step. The error that it leaves is about its square.
TOLERANCE = 1e-8
# Plain Python raises an error where a voltage overflows.
_MOST_LOGARITHM = 100.0
# Rows of ``Network.controls``.
SOURCE, V_SET, MIN_Q, MAX_Q = range(4)
# What a node holds.
_NOTHING, _MAGNITUDE, _VOLTAGE = range(3)


def _holds(limit: Numbers, controls: Floats) -> Numbers:
    holds = np.empty(len(limit), np.intp)
    for i in range(len(limit)):
        holds[i] = _MAGNITUDE if controls[V_SET, i] > 0.0 and limit[i] == 0 else _NOTHING
        if controls[SOURCE, i]:
            holds[i] = _VOLTAGE
    return holds


def _add(f: Phasors, at: int, a: complex, b: complex, row: int, column: int) -> None:
    """A node that holds its magnitude has only its angle to move, and only its P to balance."""
    if column == _MAGNITUDE:
        a, b = 0.5 * (a - b), 0.5 * (b - a)
    if row == _MAGNITUDE:
        a = 0.5 * (a + b.conjugate())
        b = a.conjugate()
    f[at, 0] += a
    f[at, 1] += b


def _linearise(
    holds: Numbers, grid: Pattern, shunt: Phasors, load: Phasors, unknowns: Floats, f: Phasors
) -> tuple[Phasors, Floats]:
    """Put J − identity in ``f``. Return what each node sends out or draws, and its |V|."""
    count, lines, constants = len(holds), grid.lines, grid.constants
    voltage, size = np.empty(count, np.complex128), np.empty(count)
    sent, own = np.empty(count, np.complex128), np.empty(count, np.complex128)
    for at in range(len(f)):
        f[at, 0] = f[at, 1] = 0.0
    for i in range(count):
        size[i], angle = math.exp(unknowns[count + i]), unknowns[i]
        voltage[i] = complex(size[i] * math.cos(angle), size[i] * math.sin(angle))
        sent[i] = own[i] = size[i] * size[i] * shunt[i].conjugate()
    for line in range(len(lines)):
        i, k, y = lines[line, 0], lines[line, 1], constants[line, 2].conjugate()
        near, far = constants[line, 0] * voltage[i], constants[line, 1] * voltage[k]
        # One current for both ends keeps a very short line's rounding error from the other lines.
        current, across = (near - far).conjugate() * y, near * far.conjugate()
        sent[i] += near * current
        sent[k] -= far * current
        own[i] += _square(near) * y
        own[k] += _square(far) * y
        if lines[line, 2] >= 0:
            _add(f, lines[line, 2], 0j, -across * y, holds[i], holds[k])
            _add(f, lines[line, 3], 0j, -across.conjugate() * y, holds[k], holds[i])
    for i in range(count):
        at, half = grid.rank[i], size[i] * (0.5 * load[1, i] + size[i] * load[2, i])
        if holds[i] != _VOLTAGE:
            _add(f, at, sent[i] + half, own[i] + half, holds[i], holds[i])
            f[at, 0] -= 1.0
        if holds[i] == _MAGNITUDE:
            # In place of its Q comes d ln|V| = 0, scaled like its P.
            weight = 0.5j * (abs(own[i].real) + abs(own[i].imag) + 1.0)
            _add(f, at, weight, weight, _NOTHING, _NOTHING)
        sent[i] += _drawn(load, i, size[i])
    return sent, size


def _drawn(load: Phasors, i: int, size: float) -> complex:
    power: complex = load[0, i] + size * (load[1, i] + size * load[2, i])
    return power


def _factors(grid: Pattern, f: Phasors) -> int:
    """Factorise in place, and return the determinant's sign: 0 if the matrix is singular."""
    count, sign = len(grid.rank), 1
    pivots, spare = np.empty((2, count)), np.empty((count, 2), np.complex128)
    _eliminate(grid.start, grid.front, grid.identity, f, pivots, spare)
    for p in range(count):
        if not 0.0 < abs(pivots[0, p]) < math.inf:
            return 0
        if pivots[0, p] < 0.0:
            sign = -sign
    return sign


def _cancel(holds: Numbers, grid: Pattern, f: Phasors, power: Phasors, out: Floats) -> None:
    """Put in ``out`` the change of the unknowns that cancels ``power`` where it must balance."""
    count = len(holds)
    x = np.empty(count, np.complex128)
    for i in range(count):
        p = power[i].real if holds[i] != _VOLTAGE else 0.0
        x[grid.rank[i]] = complex(-p, -power[i].imag if holds[i] == _NOTHING else 0.0)
    _substitute(grid.start, grid.front, f, x)
    for i in range(count):
        change = x[grid.rank[i]]
        out[i], out[count + i] = change.imag, change.real if holds[i] == _NOTHING else 0.0


def _correct(
    limit: Numbers,
    grid: Pattern,
    shunt: Phasors,
    controls: Floats,
    powers: Phasors,
    growth: Phasors,
    normal: Floats,
    iterations: int,
    patience: int,
    place: Floats,
    tangent: Floats,
) -> int:
    """Move ``place`` to a solution within the plane through it, and fill in ``tangent``.

    ``powers`` and ``growth`` have the three rows of load and one of generation, and the grid has
    ``powers + place[-1]·growth``. Steps must shrink once ``patience`` of them have been taken.
    With no ``iterations``, ``place`` is taken for a solution. Returns the sign of the Jacobian's
    determinant, or 0 on failure.
    """
    count, holds, last = len(limit), _holds(limit, controls), 1.0
    f, now = np.empty((len(grid.identity), 2), np.complex128), np.empty((4, count), np.complex128)
    step, slope = np.empty(len(place)), np.empty(count, np.complex128)
    for i in range(count):
        if not (abs(place[i]) < math.inf and place[count + i] < _MOST_LOGARITHM):
            return 0
        # A guess from a point in other modes may have moved a voltage that is held in these.
        if iterations and holds[i] != _NOTHING:
            place[count + i] = math.log(controls[V_SET, i])
    for iteration in range(max(iterations, 1)):
        for row in range(4):
            for i in range(count):
                now[row, i] = powers[row, i] + place[-1] * growth[row, i]
        mismatch, size = _linearise(holds, grid, shunt, now, place, f)
        sign = _factors(grid, f)
        for i in range(count):
            slope[i] = _drawn(growth, i, size[i]) - growth[3, i]
            mismatch[i] -= now[3, i]
            if limit[i]:
                mismatch[i] -= 1j * controls[MAX_Q if limit[i] > 0 else MIN_Q, i]
        _cancel(holds, grid, f, mismatch, step)
        _cancel(holds, grid, f, slope, tangent)
        step[-1], tangent[-1] = 0.0, 1.0
        along = off = length = largest = 0.0
        for k in range(len(place)):
            along += normal[k] * tangent[k]
            off += normal[k] * step[k]
            length += tangent[k] * tangent[k]
        if not (sign and along and length + abs(off) < math.inf):
            return 0
        share, scale = off / along, math.copysign(1.0 / math.sqrt(length), along)
        for k in range(len(place)):
            change = step[k] - share * tangent[k] if iterations else 0.0
            largest = max(largest, abs(change) / (max(1.0, abs(place[k])) if k == 2 * count else 1))
            place[k] += change
            tangent[k] *= scale
        if not largest < (last if iteration >= patience else 1.0):
            return 0
        if largest < TOLERANCE:
            return sign
        last = largest
    return 0


def _inverse_row(
    limit: Numbers,
    grid: Pattern,
    shunt: Phasors,
    controls: Floats,
    load: Phasors,
    unknowns: Floats,
    row: int,
) -> Phasors:
    """A row of J⁻¹: by node, its entry for P + j·its entry for Q."""
    count, below, holds = len(limit), len(grid.front), _holds(limit, controls)
    f, x = np.empty((len(grid.identity), 2), np.complex128), np.zeros(count, np.complex128)
    # At the very nose the Jacobian can be singular to the last digit.
    for shift in (0.0, 1e-12):
        _linearise(holds, grid, shunt, load, unknowns, f)
        # The transpose of (a, b) is (conj(a), b).
        for p in range(count):
            f[p, 0], f[p, 1] = f[p, 0].conjugate(), f[p, 1] * (1.0 + shift) + 1e-2j * shift
        for up in range(count, count + below):
            low = up + below
            f[up, 0], f[low, 0] = f[low, 0].conjugate(), f[up, 0].conjugate()
            f[up, 1], f[low, 1] = f[low, 1], f[up, 1]
        if _factors(grid, f):
            break
    x[grid.rank[row % count]] = 1j if row < count else 1.0
    _substitute(grid.start, grid.front, f, x)
    result = np.empty(count, np.complex128)
    for i in range(count):
        own = x[grid.rank[i]]
        result[i] = complex(own.real, own.imag if holds[i] == _NOTHING else 0.0)
    return result


def _spread(fixed: Mask, grid: Pattern, drop: Floats, injected: Floats) -> Floats:
    """Potentials, 0 where ``fixed``, in a grid of conductances |y| with a ``drop`` in each line."""
    count, rank, lines = len(fixed), grid.rank, grid.lines
    y, x = np.zeros(len(grid.identity), np.complex128), np.zeros(count, np.complex128)
    for line in range(len(lines)):
        i, k = lines[line, 0], lines[line, 1]
        conductance = math.sqrt(_square(grid.constants[line, 2]))
        if i != k:
            y[rank[i]] += conductance
            y[rank[k]] += conductance
            x[rank[i]] -= conductance * drop[line]
            x[rank[k]] += conductance * drop[line]
            if not (fixed[i] or fixed[k]):
                y[lines[line, 2]] -= conductance
                y[lines[line, 3]] -= conductance
    for i in range(count):
        x[rank[i]] += injected[i]
        if fixed[i]:
            y[rank[i]], x[rank[i]] = 1.0, 0.0
    _factorise(grid.start, grid.front, y)
    f, result = np.zeros((len(y), 2), np.complex128), np.empty(count)
    for at in range(len(y)):
        f[at, 0] = y[at]
    _substitute(grid.start, grid.front, f, x)
    for i in range(count):
        result[i] = x[rank[i]].real
    return result


correct = Kernel(_correct, elimination)
inverse_row = Kernel(_inverse_row, elimination)
spread = Kernel(_spread, elimination)
