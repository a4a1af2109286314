"""Block elimination over a spanning tree with fronts, as loops that numba compiles.

Conductors are numbered from the leaves, a bus's together. Eliminating them one by one eliminates
the bus's block. Conductor ``p`` touches ``front[start[p]:start[p + 1]]``: the rest of its bus, then
its bus's front. A matrix on this pattern is one array: the diagonal, then the entries (p, k) in the
order of ``front``, then the entries (k, p).

``Y`` is factorised once, into ``Z = 1/D``, ``A = −Z·Y_pk`` and ``B = −Y_kp·Z``. The loads' slopes
``N`` are carried apart from it, so that neither a closed switch nor a section with no earth swamps
them. Loads are not analytic: a slope is a pair (a, b), which maps ``x`` to ``a·x + b·conj(x)``.

A term of demand draws ``s·|u|^e`` at the voltage ``u`` between two conductors.

``grid.meshed.newton`` compiles the loops that factorise and substitute into its own kernels.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from nosepoint.grid.compiled import Kernel

Complexes = NDArray[np.complex128]
Floats = NDArray[np.float64]
Indices = NDArray[np.int32]

# Columns of the table of terms: two conductors, and the places of their four entries (or −1).
PLUS, MINUS, AT_PLUS, AT_MINUS, AT_ACROSS, AT_BACK = range(6)
MAX_ITERATIONS = 30


def _square(x: complex) -> float:
    return x.real * x.real + x.imag * x.imag


def _factorise(start: Indices, front: Indices, y: Complexes) -> None:
    """Turn ``y`` into Z, A and B. A zero pivot leaves a Z that is not finite."""
    count, below = len(start) - 1, len(front)
    for p in range(count):
        z = y[p].conjugate() * (1.0 / _square(y[p]))
        y[p] = z
        for m in range(start[p], start[p + 1]):
            y[count + below + m] *= -z
        for m in range(start[p], start[p + 1]):
            i = front[m]
            y[i] += y[count + below + m] * y[count + m]
            at = start[i]
            for n in range(m + 1, start[p + 1]):
                while front[at] != front[n]:
                    at += 1
                y[count + at] += y[count + below + m] * y[count + n]
                y[count + below + at] += y[count + below + n] * y[count + m]
        for m in range(start[p], start[p + 1]):
            y[count + m] *= -z


def _at(table: Indices, k: int) -> int:
    """The mask changes nothing, but spares each use of the index a test for a negative one."""
    return int(table[k]) & 0x7FFFFFFF


def _carry(f: Complexes, to: int, low: int, up: int, a: complex, b: complex, by: complex) -> None:
    """N_ik += B̃_i·N′_pk + N_ip·A_k, where N_ip is (a, b)."""
    f[to, 0] += f[low, 0] * f[up, 0] + f[low, 1] * f[up, 1].conjugate() + a * by
    f[to, 1] += f[low, 0] * f[up, 1] + f[low, 1] * f[up, 0].conjugate() + b * by.conjugate()


def _eliminate(
    start: Indices, front: Indices, y: Complexes, f: Complexes, pivots: Floats, spare: Complexes
) -> None:
    """Turn the slopes ``f`` into the factors of ``Y + N``: G = (D + N_pp)⁻¹, Ã and B̃.

    ``pivots`` gets det(1 + Z·N_pp) in its first row, and half the trace in its second.
    """
    count, below = len(start) - 1, len(front)
    for p in range(count):
        z, na, nb = y[p], f[p, 0], f[p, 1]
        first, last = _at(start, p), _at(start, p + 1)
        own, other = 1.0 + z * na, z * nb
        pivot = _square(own) - _square(other)
        pivots[0, p], pivots[1, p] = pivot, own.real
        inverse = 1.0 / pivot
        ga, gb = own.conjugate() * z * inverse, -other * z.conjugate() * inverse
        f[p, 0], f[p, 1] = ga, gb
        for m in range(first, last):
            up, low = count + m, count + below + m
            f[up, 0] += na * y[up]
            f[up, 1] += nb * y[up].conjugate()
            spare[m - first, 0], spare[m - first, 1] = f[low, 0], f[low, 1]
            a, b = f[low, 0] + y[low] * na, f[low, 1] + y[low] * nb
            f[low, 0] = y[low] - a * ga - b * gb.conjugate()
            f[low, 1] = -a * gb - b * ga.conjugate()
        for m in range(first, last):
            i, up, low = _at(front, m), count + m, count + below + m
            a, b = spare[m - first, 0], spare[m - first, 1]
            _carry(f, i, low, up, a, b, y[up])
            at = _at(start, i)
            for n in range(m + 1, last):
                while _at(front, at) != _at(front, n):
                    at += 1
                _carry(f, count + at, low, count + n, a, b, y[count + n])
                c, d = spare[n - first, 0], spare[n - first, 1]
                _carry(f, count + below + at, count + below + n, up, c, d, y[up])
        for up in range(count + first, count + last):
            a, b = f[up, 0], f[up, 1]
            f[up, 0] = y[up] - ga * a - gb * b.conjugate()
            f[up, 1] = -ga * b - gb * a.conjugate()


def _substitute(start: Indices, front: Indices, f: Complexes, x: Complexes) -> None:
    """Turn injected currents into voltages. Sources and earth, which come last, stay at 0."""
    count, below = len(start) - 1, len(front)
    for p in range(count):
        own = x[p]
        for m in range(_at(start, p), _at(start, p + 1)):
            low = count + below + m
            x[_at(front, m)] += f[low, 0] * own + f[low, 1] * own.conjugate()
    for p in range(count, len(x)):
        x[p] = 0.0
    for p in range(count - 1, -1, -1):
        own = f[p, 0] * x[p] + f[p, 1] * x[p].conjugate()
        for m in range(_at(start, p), _at(start, p + 1)):
            above = x[_at(front, m)]
            own += f[count + m, 0] * above + f[count + m, 1] * above.conjugate()
        x[p] = own


def _respond(
    start: Indices, front: Indices, terms: Indices, f: Complexes, drawn: Complexes, x: Complexes
) -> None:
    """Put the conductors' change of voltage in ``x``, and the terms' own in place of ``drawn``."""
    for p in range(len(x)):
        x[p] = 0.0
    for t in range(len(terms)):
        x[terms[t, PLUS]] -= drawn[t]
        x[terms[t, MINUS]] += drawn[t]
    _substitute(start, front, f, x)
    for t in range(len(terms)):
        drawn[t] = x[terms[t, PLUS]] - x[terms[t, MINUS]]


def _current(power: complex, exponent: float, u: complex) -> complex:
    """conj(s·|u|^e / u)."""
    v = _square(u)
    if exponent == 0.0:
        return power.conjugate() * u * (1.0 / v)
    return power.conjugate() * u * (1.0 if exponent == 2.0 else v ** (0.5 * exponent - 1.0))


def _slopes(
    terms: Indices, exponents: Floats, u: Complexes, drawn: Complexes, own: Complexes, f: Complexes
) -> None:
    for k in range(len(f)):
        f[k, 0] = f[k, 1] = 0.0
    for t in range(len(terms)):
        half, scaled = 0.5 * exponents[t], drawn[t] * (1.0 / _square(u[t]))
        a, b = half * scaled * u[t].conjugate(), (half - 1.0) * scaled * u[t]
        own[t, 0], own[t, 1] = a, b
        for column in range(AT_PLUS, AT_BACK + 1):
            at, sign = terms[t, column], 1.0 - 2.0 * (column >= AT_ACROSS)
            if at >= 0:
                f[at, 0] += sign * a
                f[at, 1] += sign * b


def _newton(
    start: Indices,
    front: Indices,
    y: Complexes,
    terms: Indices,
    exponents: Floats,
    idle: Complexes,
    held: Complexes,
    growth: Complexes,
    multiplier: float,
    pinned: int,
    normal: complex,
    tolerance: float,
    earlier: Complexes,
    u: Complexes,
    x: Complexes,
    own: Complexes,
    f: Complexes,
    pivots: Floats,
    spare: Complexes,
) -> tuple[int, float]:
    """Solve for the terms' voltages ``u``, with powers ``held + multiplier·growth``.

    If ``pinned`` is a term, the multiplier is free and that term's voltage cannot move along
    ``normal``. ``idle`` is ``u`` at no load, and ``x`` gets the conductors' change from no load.
    ``earlier`` is empty, or the factors for the slopes ``own``. They are kept while they converge
    fast, and ``f`` and ``own`` are left as at the solution. Returns the count of iterations, or −1
    on failure, and the multiplier.
    """
    size = len(u)
    drawn, along = np.empty(size, np.complex128), np.empty(size, np.complex128)
    x_along = np.empty(len(x) if pinned >= 0 else 0, np.complex128)
    before, done, fresh = math.inf, False, len(earlier) == 0
    for iteration in range(MAX_ITERATIONS):
        for t in range(size):
            drawn[t] = _current(held[t] + multiplier * growth[t], exponents[t], u[t])
        if fresh or done:
            _slopes(terms, exponents, u, drawn, own, f)
            _eliminate(start, front, y, f, pivots, spare)
            if done:
                return iteration, multiplier
            earlier = f
        for t in range(size):
            drop = u[t] - idle[t]
            drawn[t] -= own[t, 0] * drop + own[t, 1] * drop.conjugate()
        _respond(start, front, terms, earlier, drawn, x)
        extra = 0.0
        if pinned >= 0:
            for t in range(size):
                along[t] = _current(growth[t], exponents[t], u[t])
            _respond(start, front, terms, earlier, along, x_along)
            missing = u[pinned] - idle[pinned] - drawn[pinned]
            extra = (missing * normal.conjugate()).real / (along[pinned] * normal.conjugate()).real
            multiplier += extra
            for t in range(size):
                drawn[t] += extra * along[t]
            for p in range(len(x)):
                x[p] += extra * x_along[p]
        moved, total = 0.0, 0.0
        for t in range(size):
            change = _square(idle[t] + drawn[t] - u[t])
            moved, total = max(moved, change), total + change
            u[t] = idle[t] + drawn[t]
        moved = math.sqrt(moved)
        if not total < math.inf or (fresh and iteration > 3 and moved > 2.0 * before):
            break
        rate = moved / before if iteration else 1.0
        done = moved * min(1.0, 2.0 * rate) <= tolerance
        fresh, before = moved > 0.05 or (iteration > 0 and rate > 0.1), moved
    return -1, multiplier


def _arnoldi(
    start: Indices,
    front: Indices,
    terms: Indices,
    exponents: Floats,
    f: Complexes,
    own: Complexes,
    u: Complexes,
    growing: Complexes,
    tangent: Complexes,
    x: Complexes,
    basis: Complexes,
    hessenberg: Floats,
) -> int:
    """Extend ``basis[0]`` by the real map −J⁻¹·dJ/dλ, and return how many columns that filled.

    As λ grows, the terms draw ``growing`` more and ``u`` moves along ``tangent``. Their slopes
    ``own`` are a = h·i/u and b = (h − 1)·i/conj(u), with h half the exponent.
    """
    size = len(u)
    change, image = np.empty((size, 2), np.complex128), np.empty(size, np.complex128)
    for t in range(size):
        half, inverse = 0.5 * exponents[t], u[t].conjugate() * (1.0 / _square(u[t]))
        relative = tangent[t] * inverse
        swell = (exponents[t] - 2.0) * relative.real
        change[t, 0] = half * growing[t] * inverse + own[t, 0] * swell
        change[t, 1] = (half - 1.0) * growing[t] * inverse.conjugate()
        change[t, 1] += own[t, 1] * (swell + 2j * relative.imag)
    for k in range(len(basis) - 1):
        for t in range(size):
            image[t] = change[t, 0] * basis[k, t] + change[t, 1] * basis[k, t].conjugate()
        _respond(start, front, terms, f, image, x)
        largest = length = 0.0
        for j in range(k + 1):
            share = 0.0
            for t in range(size):
                share += (basis[j, t].conjugate() * image[t]).real
            for t in range(size):
                image[t] -= share * basis[j, t]
            hessenberg[j, k], largest = share, max(largest, abs(share))
        for t in range(size):
            length += _square(image[t])
        hessenberg[k + 1, k] = length = math.sqrt(length)
        if not length > 1e-7 * largest:
            return k + 1
        for t in range(size):
            basis[k + 1, t] = image[t] * (1.0 / length)
    return len(basis) - 1


def _drops(
    start: Indices, front: Indices, y: Complexes, first: Indices, x: Complexes, out: Complexes
) -> None:
    """For the currents drawn ``x``, put ``Z·J`` in ``out[0]`` and ``(Z + T)·J`` in ``out[1]``.

    Bus ``j`` has conductors ``first[j]:first[j + 1]``. ``Z + T`` is its block of ``Y⁻¹``, whose
    entries on the pattern follow from the root down (Takahashi's equations).
    """
    count, below = len(start) - 1, len(front)
    inverse = np.zeros(len(y), np.complex128)
    for p in range(count - 1, -1, -1):
        for m in range(start[p], start[p + 1]):
            i, up, low = front[m], count + m, count + below + m
            inverse[up] += y[up] * inverse[i]
            inverse[low] += inverse[i] * y[low]
            at = start[i]
            for n in range(m + 1, start[p + 1]):
                while front[at] != front[n]:
                    at += 1
                ik, ki = inverse[count + at], inverse[count + below + at]
                inverse[count + n] += y[up] * ik
                inverse[up] += y[count + n] * ki
                inverse[low] += ik * y[count + below + n]
                inverse[count + below + n] += ki * y[low]
        inverse[p] = y[p]
        for m in range(start[p], start[p + 1]):
            inverse[p] += y[count + m] * inverse[count + below + m]
    for j in range(len(first) - 1):
        end = first[j + 1]
        for p in range(first[j], end):
            out[1, p] += inverse[p] * x[p]
            for m in range(start[p], start[p] + end - p - 1):
                out[1, p] += inverse[count + m] * x[front[m]]
                out[1, front[m]] += inverse[count + below + m] * x[p]
        for p in range(first[j], end):
            for m in range(start[p], start[p + 1]):
                x[front[m]] += y[count + below + m] * x[p]
        for p in range(end - 1, first[j] - 1, -1):
            out[0, p] = y[p] * x[p]
            for m in range(start[p], start[p] + end - p - 1):
                out[0, p] += y[count + m] * out[0, front[m]]


factorise = Kernel(_factorise)
substitute = Kernel(_substitute)
respond = Kernel(_respond)
newton = Kernel(_newton)
arnoldi = Kernel(_arnoldi)
drops = Kernel(_drops)
