"""Kirchhoff's current law at every node, and its real Jacobian.

    Y·(V − V_idle) + I(V) = 0

The unknowns ``x`` are the real and imaginary part of each ``V − V_idle``, and then ``w``, the
reactive output of each regulating generator. Its equation holds either ``|V|²`` or ``w``.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_matrix
from scipy.sparse.linalg import SuperLU, splu

from nosepoint.grid.nodal.network import Array, Network, Phasors, Places, Terms
from nosepoint.grid.phases.model import Leg
from nosepoint.grid.regulators import Control


class Regulators(NamedTuple):
    """Each adds its output to a constant-power ``term``. ``v_set`` is a squared voltage."""

    term: Places = np.zeros(0, int)
    v_set: Array = np.zeros(0)
    min_q: Array = np.zeros(0)
    max_q: Array = np.zeros(0)


def with_generation(
    network: Network, loads: Terms, legs: Collection[tuple[str, Leg]], controls: Collection[Control]
) -> tuple[Terms, Regulators]:
    """A constant-power term after the loads' for each of ``legs``. The first are regulated."""
    ends = [[network.index.get((bus, k), network.earth) for k in leg] for bus, leg in legs]
    plus, minus = np.hstack([[loads.plus, loads.minus], np.reshape(ends, (-1, 2)).T]).astype(int)
    limits = np.array(list(controls)).reshape(-1, 3).T
    return (
        Terms(plus, minus, np.append(loads.exponent, np.zeros(len(ends)))),
        Regulators(len(loads.plus) + np.arange(len(controls)), *limits),
    )


class Loading(NamedTuple):
    """The terms draw ``fixed + λ·growth``, from a network with the voltages ``idle`` at no load."""

    idle: Phasors
    fixed: Phasors
    growth: Phasors


class Factors(NamedTuple):
    """Of a matrix whose rows and columns were both put in ``order``, which ``back`` undoes."""

    lu: SuperLU
    order: Places
    back: Places

    def solve(self, right: Array, trans: str = "N") -> Array:
        solved: Array = self.lu.solve(right[self.order], trans)[self.back]
        return solved


class Linearised(NamedTuple):
    """``lu`` factorises Y + N, and ``slopes`` is N's entries, on the equations' pattern."""

    slopes: Array
    lu: Factors


class Equations:
    """A regulator's mode is 0 while it holds its voltage, and ±1 at its upper or lower limit."""

    def __init__(self, network: Network, terms: Terms, regulators: Regulators | None = None):
        self.network, self.terms, self.regulators = network, terms, regulators or Regulators()
        self.split = 2 * network.count
        self.size = self.split + len(self.regulators.term)
        y, (plus, minus, _) = network.inner.tocoo(), terms
        rows = np.concatenate([plus, minus, plus, minus])
        columns = np.concatenate([plus, minus, minus, plus])
        inside = np.flatnonzero(np.maximum(rows, columns) < network.count)
        self._term = inside % max(len(plus), 1)
        self._sign = np.where(inside < 2 * len(plus), 1.0, -1.0)
        at, own = 2 * plus[self.regulators.term], np.arange(self.split, self.size)
        border = (own, at), (own, at + 1), (at, own), (at + 1, own), (own, own)
        keys = [
            np.concatenate([j.astype(int) * self.size + i for i, j in places])
            for places in (
                _blocks(y.row, y.col),
                (*_blocks(rows[inside], columns[inside]), *border),
            )
        ]
        pattern, place = np.unique(np.concatenate(keys), return_inverse=True)
        self._place = place[len(keys[0]) :]
        self.admittances: Array = np.bincount(
            place[: len(keys[0])], _real(y.data, 0 * y.data), len(pattern)
        ).astype(float)
        self._matrix = csc_matrix(
            (self.admittances, np.divmod(pattern, self.size)[::-1]), (self.size,) * 2
        )
        self._ordered: tuple[csc_matrix, Places, Places, Places] | None = None

    def matrix(self, entries: Array) -> csc_matrix:
        """It is overwritten by the next call."""
        self._matrix.data = entries
        return self._matrix

    def change(self, x: Array) -> Phasors:
        """What ``x`` adds to the voltages."""
        voltages = np.zeros(self.network.earth + 1, complex)
        voltages[: self.network.count] = x[: self.split].view(complex)
        return voltages

    def power(self, loading: Loading, multiplier: float, x: Array) -> Phasors:
        power = loading.fixed + multiplier * loading.growth
        power[self.regulators.term] -= 1j * x[self.split :]
        return power

    def linearise(self, u: Phasors, power: Phasors, modes: Places) -> Linearised | None:
        """``None`` if the Jacobian is singular or not finite."""
        current, half = self.terms.currents(power, u), self.terms.exponent / 2
        by_u, by_conjugate = half * current / u, (half - 1) * current / u.conj()
        values = _real(self._sign * by_u[self._term], self._sign * by_conjugate[self._term])
        if modes.size:
            own = u[self.regulators.term]
            by_x, by_w = 2 * own * (modes == 0), 1j / own.conj()
            values = np.concatenate([values, by_x.real, by_x.imag, by_w.real, by_w.imag, modes**2])
        slopes = np.bincount(self._place, values, len(self.admittances)).astype(float)
        if not np.isfinite(slopes).all():
            return None
        try:
            return Linearised(slopes, self._factorise(self.admittances + slopes))
        except RuntimeError:
            return None

    def _factorise(self, entries: Array) -> Factors:
        """Half of SuperLU's time goes on an ordering, so the first is kept. It still pivots."""
        if self._ordered is None:
            back = splu(self.matrix(entries), relax=1, panel_size=1).perm_c.astype(int)
            order = np.argsort(back)
            numbered = self.matrix(np.arange(1.0, len(entries) + 1))[order][:, order]
            numbered.sort_indices()
            self._ordered = numbered, numbered.data.astype(int) - 1, order, back
        matrix, places, order, back = self._ordered
        matrix.data = entries[places]
        return Factors(splu(matrix, "NATURAL", relax=1, panel_size=1), order, back)

    def drawn(self, power: Phasors, u: Phasors) -> Array:
        """The currents that these powers draw, in the rows of the equations."""
        by_node = self.terms.by_node(self.terms.currents(power, u), self.network.earth + 1)
        rows = np.zeros(self.size)
        rows[: self.split] = by_node[: self.network.count].view(float)
        return rows

    def newton(self, at: Linearised, x: Array, u: Phasors, power: Phasors, modes: Places) -> Array:
        """The next ``x``. It never forms Y·x, whose rounding a closed switch would make large."""
        rest, (term, v_set, min_q, max_q) = self.drawn(power, u), self.regulators
        if modes.size:
            limit = np.where(modes > 0, max_q, min_q)
            rest[self.split :] = np.where(modes, x[self.split :] - limit, abs(u[term]) ** 2 - v_set)
        following: Array = at.lu.solve(self.matrix(at.slopes) @ x - rest)
        return following

    def slack(self, x: Array, u: Phasors, modes: Places) -> Array:
        """How far each regulator is from having to change its mode; negative once it must."""
        w, (term, v_set, min_q, max_q) = x[self.split :], self.regulators
        room = np.minimum(max_q - w, w - min_q)
        return np.where(modes, modes * (v_set - abs(u[term]) ** 2), room)

    def switched(self, x: Array, modes: Places, which: Places) -> Places:
        """The modes, with these regulators put at their nearer limit or taken off it."""
        w, new = x[self.split :], modes.copy()
        nearer = np.where(self.regulators.max_q - w < w - self.regulators.min_q, 1, -1)
        new[which] = np.where(modes, 0, nearer)[which]
        return new


def _blocks(rows: Places, columns: Places) -> list[tuple[Places, Places]]:
    return [(2 * rows + i, 2 * columns + j) for i in (0, 1) for j in (0, 1)]


def _real(a: Phasors, b: Phasors) -> Array:
    """The map ``z → a·z + b·conj(z)``, in the order of ``_blocks``."""
    both, less = a + b, a - b
    return np.concatenate([both.real, -less.imag, both.imag, less.real])
