"""Eliminates a few unknowns from a small quadratic form, in plain floats."""

from __future__ import annotations

import math
from collections.abc import Sequence
from operator import mul

Row = Sequence[float]


def dot(one: Row, other: Row) -> float:
    total: float = sum(map(mul, one, other))
    return total


def packed(matrix: Sequence[Row]) -> tuple[float, ...]:
    """A symmetric matrix's lower triangle, row by row."""
    return tuple([x for i, row in enumerate(matrix) for x in row[: i + 1]])


def unpacked(entries: Row, size: int) -> list[list[float]]:
    if 2 * len(entries) != size * (size + 1):
        raise ValueError("a form of the wrong size")
    starts = [i * (i + 1) // 2 for i in range(size)]
    return [
        [*entries[at : at + i + 1], *[entries[later + i] for later in starts[i + 1 :]]]
        for i, at in enumerate(starts)
    ]


class Elimination:
    """Minimises ``xᵀ·matrix·x + |ν|²`` over ``ν``, the first ``count`` entries of ``x``.

    Each ν is an unknown divided by its prior deviation, so every pivot is at least 1, however
    well or badly that unknown is known. ``rest`` is the form that is left in the other entries.
    """

    __slots__ = ("_pivots", "rest")

    def __init__(self, matrix: list[list[float]], count: int) -> None:
        self._pivots: list[tuple[float, list[float]]] = []
        for _ in range(count):
            pivot = matrix[0][0] + 1.0
            gains = [x / pivot for x in matrix[0][1:]]
            self._pivots.append((math.sqrt(pivot), gains))
            matrix = [_less(row, gains) for row in matrix[1:]]
        self.rest = matrix

    def solve(self, rest: Row) -> list[float]:
        """All of ``x``, from its other entries."""
        x = list(rest)
        for _, gains in reversed(self._pivots):
            x.insert(0, -dot(gains, x))
        return x

    def project(self, function: Row) -> tuple[list[float], Row]:
        """A linear function of ``x``: its independent errors, and its slopes in the others."""
        errors = []
        for root, gains in self._pivots:
            errors.append(function[0] / root)
            function = _less(function, gains)
        return errors, function


def _less(row: Row, gains: Row) -> list[float]:
    first = row[0]
    return [x - first * gain for x, gain in zip(row[1:], gains, strict=True)]
