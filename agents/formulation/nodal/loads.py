"""A bus's loads: their sizes from the meter's currents, and their slopes.

A *term* draws ``s·|u|^e`` at the voltage ``u`` between two conductors. A leg's *size* is the
multiplier of its nominal P, plus ``j`` times that of its Q.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from nosepoint.agents.formulation.nodal.elimination import Block, Complexes, Floats
from nosepoint.broker.messages.conductors import Injection, VoltageControl
from nosepoint.grid import step


class Term(NamedTuple):
    """``plus`` and ``minus`` are places among the bus's conductors; earth comes after them."""

    plus: int
    minus: int
    exponent: float
    power: complex
    growth: complex = 0j


class Loads:
    def __init__(self, block: Block) -> None:
        self._block, self.legs = block, block.own.loads
        self._place = {k: place for place, k in enumerate((*block.own.conductors, 0))}
        self.ends = [self._ends(leg.between) for leg in self.legs]
        incidence = np.zeros((block.size + 1, len(self.legs)))
        for leg, (plus, minus) in enumerate(self.ends):
            incidence[plus, leg], incidence[minus, leg] = 1, -1
        self.incidence = incidence[:-1]
        self._rank = int(np.linalg.matrix_rank(self.incidence)) if self.legs else 0
        # Legs that form no ring are told apart by the conductors' currents alone.
        self.ringed = self._rank < len(self.legs)
        self.separate = np.zeros(self.incidence.T.shape, complex)
        if self.legs and not self.ringed:
            self.separate += np.linalg.pinv(self.incidence)

    def _ends(self, between: tuple[int, int]) -> tuple[int, int]:
        if not self._place.keys() >= set(between):
            raise ValueError(f"no conductors {between}")
        return self._place[between[0]], self._place[between[1]]

    def rated(self, sizes: Sequence[complex]) -> complex:
        """The whole load in MVA, at its rated voltage."""
        pairs = zip(self.legs, sizes, strict=True)
        return sum((_sized(*leg.rated, size) for leg, size in pairs), 0j)

    def terms(self, sizes: Sequence[complex], growth: Sequence[complex] = ()) -> list[Term]:
        rows = zip(self.legs, self.ends, sizes, growth or [0j] * len(sizes), strict=True)
        return [
            Term(*ends, exponent, _sized(p, q, size), _sized(p, q, more))
            for leg, ends, size, more in rows
            if size or more
            for exponent, p, q in leg.terms
        ]

    @functools.cached_property
    def added(self) -> list[Term]:
        """One MW and one MVAr of a load like the bus's own or, if it has none, constant power."""
        total, block = self.rated([1 + 1j] * len(self.legs)), self._block
        size = complex(1 / (total.real or math.inf), 1 / (total.imag or math.inf))
        plain = complex(not total.real, not total.imag)
        ends = (self.ends or [(k, block.size) for k in block.phases]) if plain else []
        return self.terms([size] * len(self.legs)) + [
            Term(*pair, 0.0, plain / len(ends)) for pair in ends
        ]

    def generation(self, injections: Iterable[Injection]) -> list[Term]:
        return [Term(*self._ends(one.between), 0.0, -complex(one.p, one.q)) for one in injections]

    def fit(
        self, voltages: Sequence[complex], currents: Complexes, error: float
    ) -> tuple[list[complex], bool]:
        """The legs' sizes, and whether the currents, with this relative ``error``, settle them.

        A current could circle a delta unseen, so there the simplest pattern of sizes that explains
        the reading is taken. It must leave an equation to spare, or it would explain any reading.
        """
        if not self.legs:
            return [], True
        across = [voltages[plus] - voltages[minus] for plus, minus in self.ends]
        nominal = [
            sum(complex(p, q) * abs(u) ** exponent for exponent, p, q in leg.terms)
            for leg, u in zip(self.legs, across, strict=True)
        ]
        if not self.ringed:
            own = self.separate.dot(currents).tolist()
            powers = (u * current.conjugate() for u, current in zip(across, own, strict=True))
            return [
                complex(s.real / n.real if n.real else 0, s.imag / n.imag if n.imag else 0)
                for s, n in zip(powers, nominal, strict=True)
            ], True
        unit, powers_at = self.incidence / np.conj(across), np.array(nominal)
        columns = np.hstack([unit * powers_at.real, unit * (-1j * powers_at.imag)])
        matrix = np.vstack([columns.real, columns.imag])
        wanted, count = np.concatenate([currents.real, currents.imag]), len(self.legs)
        slack = (error + 1e-10) * float(np.linalg.norm(wanted))
        for pattern in self._patterns:
            values, _, rank, _ = np.linalg.lstsq(matrix @ pattern, wanted, rcond=1e-9)
            sizes = pattern @ values
            unique = rank == np.count_nonzero((matrix @ pattern).any(axis=0))
            if unique and np.linalg.norm(matrix @ sizes - wanted) <= slack:
                return (sizes[:count] + 1j * sizes[count:]).tolist(), True
        sizes = self._patterns[0] @ np.linalg.lstsq(matrix @ self._patterns[0], wanted)[0]
        sizes += np.linalg.lstsq(matrix, wanted - matrix @ sizes, rcond=1e-9)[0]
        return (sizes[:count] + 1j * sizes[count:]).tolist(), False

    @functools.cached_property
    def _patterns(self) -> list[Floats]:
        """Labels for each leg's P and then each leg's Q. Those of one label have one size."""
        count = len(self.legs)
        touching = [[int(k != 0) for k in row] for row in self.incidence.tolist()]
        same, other = [0] * count, [2] * count
        labels = [same + same, same + other, *(row + row for row in touching)]
        labels += [*(row + other for row in touching), *(other + row for row in touching)]
        labels += [2 * list(range(count)), *(row + [2 + k for k in row] for row in touching)]
        patterns = [np.equal.outer(row, np.unique(row)).astype(float) for row in labels]
        return [pattern for pattern in patterns if pattern.shape[1] < 2 * self._rank]


def currents(terms: Iterable[Term], voltages: Sequence[complex]) -> Complexes:
    """What the terms draw from each conductor. ``voltages`` ends with earth's."""
    drawn = [0j] * len(voltages)
    for plus, minus, exponent, power, _ in terms:
        u = voltages[plus] - voltages[minus]
        current = power.conjugate() * u * abs(u) ** (exponent - 2)
        drawn[plus] += current
        drawn[minus] -= current
    return np.array(drawn[:-1], complex)


def linearised(
    block: Block, terms: Sequence[Term], voltages: Sequence[complex], grown: float = 0.0
) -> Floats:
    """The terms' currents near these voltages, when they have ``grown`` by λ − 1.

    A current ``i`` moves by ``a·du + b·conj(du)``, with ``a = (e/2)·i/u`` and
    ``b = (e/2 − 1)·i/conj(u)``.
    """
    size, slopes = block.size, np.zeros(block.shape)
    if not terms:
        return slopes
    # Each entry is a column's effect on one conductor's current. The last two are earth's.
    rows = [[0j] * (2 * size + 4) for _ in voltages]
    for plus, minus, exponent, power, growth in terms:
        u = voltages[plus] - voltages[minus]
        unit = u * abs(u) ** (exponent - 2)
        current = (power + grown * growth).conjugate() * unit
        a, b = exponent / 2 * current / u, (exponent / 2 - 1) * current / u.conjugate()
        by_real, by_imaginary = a + b, 1j * (a - b)
        for row, sign in ((rows[plus], 1), (rows[minus], -1))[: 1 + (minus < size)]:
            row[2 * plus] += sign * by_real
            row[2 * plus + 1] += sign * by_imaginary
            row[2 * minus] -= sign * by_real
            row[2 * minus + 1] -= sign * by_imaginary
            row[-2] += sign * (2 - exponent) * current
            row[-1] += sign * growth.conjugate() * unit
    own, table = 2 * size, np.array(rows[:-1]).T.copy().view(float).T
    slopes[:own, :own], slopes[:own, -2:] = table[:, :own], table[:, -2:]
    return slopes


def regulator(control: VoltageControl, base_mva: float) -> step.Node:
    low = -math.inf if control.min_q is None else control.min_q / base_mva
    high = math.inf if control.max_q is None else control.max_q / base_mva
    return step.Node(v_set=control.v_set, min_q=low, max_q=high)


def regulated(
    slopes: Floats, voltage: complex, output: float, v_set: float | None, base_mva: float
) -> None:
    """Add a balanced bus's regulator, which holds ``v_set`` or else its per-unit ``output``.

    The slopes of that output at a fixed size must be among the terms' already.
    """
    current = 1j * base_mva / voltage.conjugate()
    slopes[:2, 2] = current.real, current.imag
    slopes[:2, -2] -= output * slopes[:2, 2]
    if v_set is None:
        slopes[2, -2] = -output
    else:  # the elimination adds 1 to the diagonal
        slopes[2, :3] = 2 * voltage.real, 2 * voltage.imag, -1.0
        slopes[2, -2] = -(abs(voltage) ** 2) - v_set


def _sized(p: float, q: float, size: complex) -> complex:
    return complex(p * size.real, q * size.imag)
