"""One bus of a balanced radial feeder in the linearised least-squares problem.

A subtree leaves a symmetric form in ``t = (δv_parent, δc, δk, 1, μp, μq)``: ``c`` and ``k`` are the
common factors of the loads and the impedances, and ``μ`` prices the power that enters its line.

    [ J   −Aᵀ ]     J: its cost in the first four.  A: the power that it is then expected to take.
    [ −A  −S  ]     S: the covariance of that power, which is 0 where there is no load.

Children's forms add up, and the bus's own load is one more such term. What is left to eliminate
is ``ν``: two errors in all that power, and one in the line's impedance or the source's voltage.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from nosepoint.agents.formulation.gaussian import Elimination, Row, dot
from nosepoint.grid.step import State

SIZE = 6
V, C, K, ONE, MU_P, MU_Q = range(SIZE)


class Response(NamedTuple):
    """The change in a bus's state that its equations call for, and for a unit of each cause."""

    alone: State
    parent: State
    p: State
    q: State
    error: State  # its own unknown: the line's impedance, or the source's voltage


class Observation(NamedTuple):
    """A reading's misfit in deviations, and its slopes in the state and the parent's ``v``."""

    misfit: float
    v: float = 0.0
    p: float = 0.0
    q: float = 0.0
    parent: float = 0.0


class BusForm:
    """``beyond`` is the form of all that the bus feeds, and ``deviation`` that of its own unknown.

    ``intake`` is the power that enters its line at the point; a source has no line. A linear
    function is a row over ``x = (ν, t)``, and ``onward`` has the children's ``t`` as such rows.
    """

    def __init__(
        self,
        beyond: Sequence[Row],
        response: Response,
        deviation: float,
        observations: Sequence[Observation],
        intake: complex | None,
    ) -> None:
        source = intake is None
        first = math.sqrt(max(-beyond[MU_P][MU_P], 0.0))
        shared = -beyond[MU_P][MU_Q] / first if first else 0.0
        second = math.sqrt(max(-beyond[MU_Q][MU_Q] - shared * shared, 0.0))
        _, cp, kp, mp, *_ = beyond[MU_P]
        _, cq, kq, mq, *_ = beyond[MU_Q]
        # Each column below is followed by two more, for a unit of active and of reactive power.
        v, p, q = (
            [
                *(first * by_p + shared * by_q, second * by_q, deviation * error, parent),
                *(-cp * by_p - cq * by_q, (0.0 if source else error) - kp * by_p - kq * by_q),
                *(alone - mp * by_p - mq * by_q, by_p, by_q),
            ]
            for alone, parent, by_p, by_q, error in list(zip(*response, strict=True))[:3]
        )
        rows = []
        for misfit, by_v, by_p, by_q, by_parent in observations:
            row = [by_v * a + by_p * b + by_q * c for a, b, c in zip(v, p, q, strict=True)]
            row[3 + V] += by_parent
            row[3 + ONE] += misfit
            rows.append(row)
        matrix = _squares(rows, v, beyond)
        sent = [(0.0, 0.0) if source else (-a, -b) for a, b in zip(p, q, strict=True)]
        if intake is not None:
            sent[3 + ONE] = (-intake.real - p[3 + ONE], -intake.imag - q[3 + ONE])
        self._v_by_power = v[7:]
        self._stiffness = [row[7:] for row in matrix[7:]]
        whole = [[*row[:7], *price] for row, price in zip(matrix, sent, strict=True)]
        prices = [[-x for x in row] for row in whole[7:]]
        whole[7:] = [[*side[:7], 0.0, 0.0] for side in zip(*sent, strict=True)]
        self.elimination = Elimination(whole, 3)
        self.p, self.q, own_v, *self.misfits = ([*row[:7], 0.0, 0.0] for row in (p, q, v, *rows))
        self.onward = [own_v, *_UNITS, *prices]

    def covariances(self, above: Sequence[Row]) -> tuple[list[list[float]], list[float]]:
        """From that of ``t``: that of the children's ``t``, and each fitted reading's variance.

        These are blocks of the whole problem's inverse, so that of ``μ`` is negative.
        """
        parts = [self.elimination.project(row) for row in (*self.onward, *self.misfits)]
        left = [[*errors, *slopes] for errors, slopes in parts]
        right = [[*errors, *[dot(row, slopes) for row in above]] for errors, slopes in parts]
        onward = [[dot(one, other) for other in right[:SIZE]] for one in left[:SIZE]]
        for i, by_power in enumerate(self._v_by_power):
            onward[V][MU_P + i] += by_power
            onward[MU_P + i][V] += by_power
            for j, stiffness in enumerate(self._stiffness[i]):
                onward[MU_P + i][MU_P + j] -= stiffness
        return onward, list(map(dot, left[SIZE:], right[SIZE:]))

    def power_variance(self, above: Sequence[Row]) -> float:
        """From the covariance of ``t``: the summed variances of the line's P and Q."""
        total = 0.0
        for errors, slopes in map(self.elimination.project, (self.p, self.q)):
            total += dot(errors, errors) + dot(slopes, [dot(row, slopes) for row in above])
        return total

    def spread(self, gradient: Row, by_own: float) -> tuple[float, Row]:
        """Eliminate a gradient in the children's ``t`` and the last ν: a variance, and one in t."""
        function = [dot(gradient, column) for column in zip(*self.onward, strict=True)]
        function[2] += by_own
        errors, slopes = self.elimination.project(function)
        power = gradient[MU_P:]
        direct = 2 * gradient[V] * dot(power, self._v_by_power)
        direct -= dot(power, [dot(row, power) for row in self._stiffness])
        return dot(errors, errors) + direct, slopes


_UNITS = [[float(i == 3 + j) for i in range(3 + SIZE)] for j in (C, K, ONE)]


def _squares(rows: Sequence[Row], v: Row, beyond: Sequence[Row]) -> list[list[float]]:
    """The readings' squares, and the children's cost with its δv written out as ``v``."""
    vv, *with_v = beyond[V][:4]
    cross = [0.0, 0.0, 0.0, 0.0, *with_v, 0.0, 0.0]
    pull = [vv * a + b for a, b in zip(v, cross, strict=True)]
    matrix = [
        [a * x + b * y for x, y in zip(pull, v, strict=True)] for a, b in zip(v, cross, strict=True)
    ]
    if rows:
        columns = list(zip(*rows, strict=True))
        for i, column in enumerate(columns):
            for j in range(i + 1):
                matrix[i][j] = matrix[j][i] = matrix[i][j] + dot(column, columns[j])
    for i in (C, K, ONE):
        for j in (C, K, ONE):
            matrix[3 + i][3 + j] += beyond[i][j]
    return matrix
