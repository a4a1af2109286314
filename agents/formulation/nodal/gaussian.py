"""One bus's part of a linear least-squares problem under the nodal equations, in square-root form.

Given the readings in a subtree, the current that it draws from its front is

    L·w + N·y,      with w standard normal, and y = (front's voltages, common unknowns, 1)

and those readings cost ``|R·y|²``. A bus solves its own equations exactly, so a bus with no load
needs no made-up weight. It folds its readings in by QR, so a switch's admittance is never squared.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

import numpy as np

from nosepoint.agents.formulation.nodal.elimination import Floats, Indices

# The unknowns that every bus shares: the factor on all loads, and that on all impedances.
COMMON = 2


class Columns:
    """The order of a bus's variables: ``own`` state, hidden ones, front, common, and a constant.

    The hidden ones are standard normal: the bus's ``local`` unknowns, and then each child's ``w``.
    ``picks`` are the children's fronts, among the rows: the bus's own, and then its front's.
    """

    def __init__(self, own: int, local: int, front: int, picks: Sequence[Indices]) -> None:
        self.own, self.front = own, front
        self.hidden = local + sum(map(len, picks))
        self.known = start = own + self.hidden
        self.count = start + front + COMMON + 1
        self.rows = own + front
        self.state = np.r_[:own, start : start + front]
        self.picks, self.children = picks, []
        first, common = own + local, np.arange(start + front, self.count)
        for at in picks:
            self.children.append(np.r_[first : first + len(at), self.state[at], common])
            first += len(at)
        self.scatter = [
            (at[:, None] * self.count + columns).ravel()
            for at, columns in zip(picks, self.children, strict=True)
        ]

    def gather(self, equations: Floats, below: Sequence[Floats]) -> list[Floats]:
        """Add the children's currents to the ``equations``, and give their costs' rows."""
        flat, costs = equations.reshape(-1), []
        for at, columns, places, part in zip(
            self.picks, self.children, self.scatter, below, strict=True
        ):
            flat[places] += part[: len(places)]
            size = len(at) + COMMON + 1
            rows = np.zeros((size, self.count))
            rows[:, columns[len(at) :]] = part[len(places) :].reshape(size, size)
            costs.append(rows)
        return costs


class Eliminated:
    """``equations`` are zero in the bus's own rows, and ``costs`` are rows to be made small.

    ``onward`` is ``[L N]`` and then ``R``. Every variable is ``spread·η + gain·y``, where ``η`` is
    standard normal and ``w = basisᵀ·η``.
    """

    def __init__(self, columns: Columns, equations: Floats, costs: Floats) -> None:
        own, hidden, front = columns.own, columns.hidden, columns.front
        self._columns, free = columns, columns.count - own
        state = -np.linalg.solve(equations[:own, :own], equations[:own, own:])
        drawn = equations[own:, own:] + equations[own:, :own].dot(state)
        self._costs = costs[:, own:] + costs[:, :own].dot(state)
        stack = np.zeros((max(hidden + len(costs), free), free))
        stack.reshape(-1)[: hidden * (free + 1) : free + 1] = 1.0
        stack[hidden : hidden + len(costs)] = self._costs
        triangle = triangular(stack)
        # The free variables, from η and y.
        self._free = solved = np.eye(free)
        solved[:hidden, :hidden] = root = np.linalg.inv(triangle[:hidden, :hidden])
        solved[:hidden, hidden:] = -root.dot(triangle[:hidden, hidden:])
        self._all = np.vstack([state.dot(solved), solved])
        drawn = drawn.dot(solved)
        onward = np.zeros((front, front + free - hidden))
        onward[:, front:] = drawn[:, hidden:]
        if hidden <= front:
            self._basis, onward[:, :hidden] = np.eye(hidden, front), drawn[:, :hidden]
        else:
            self._basis, upper = np.linalg.qr(drawn[:, :hidden].T)
            onward[:, :front] = upper.T
        self.onward = np.concatenate([onward.ravel(), triangle[hidden:, hidden:].ravel()])

    def _lifted(self, above: Floats) -> Floats:
        front = self._columns.front
        return np.concatenate([self._basis.dot(above[:front]), above[front:]])

    def mean(self, above: Floats) -> Floats:
        """Every variable, from the parent's ``(w, y)``."""
        values: Floats = self._all.dot(self._lifted(above))
        return values

    def misfits(self, values: Floats, rows: int) -> Floats:
        """The first ``rows`` costs, at these ``values`` of the variables."""
        misfits: Floats = self._costs[:rows].dot(values[self._columns.own :])
        return misfits

    def scatter(self, above: Floats, rows: int) -> tuple[Floats, Floats]:
        """A root of every variable's covariance, from one of ``(w, y)``'s.

        With it come the variances of the first ``rows`` costs.
        """
        hidden = self._columns.hidden
        unseen = np.eye(len(self._free), hidden)
        unseen[:hidden] -= self._basis.dot(self._basis.T)
        root = np.hstack([self._lifted(above), unseen])
        fitted = self._costs[:rows].dot(self._free).dot(root)
        return self._all.dot(root), (fitted * fitted).sum(axis=1)

    def project(self, gradient: Floats) -> tuple[Floats, float]:
        """A linear function of the variables in terms of ``(w, y)``, and the variance left."""
        hidden, row = self._columns.hidden, gradient.dot(self._all)
        seen = row[:hidden].dot(self._basis)
        unseen = row[:hidden] - self._basis.dot(seen)
        return np.concatenate([seen, row[hidden:]]), float(unseen.dot(unseen))


def triangular(rows: Floats) -> Floats:
    """The ``R`` of their QR factors, which has the same sums of squares."""
    return cast("Floats", np.linalg.qr(rows, mode="r"))


def square_root(wide: Floats) -> Floats:
    """A square matrix with the same ``A·Aᵀ``."""
    size = len(wide)
    result = np.zeros((size, size))
    upper = triangular(wide.T)
    result[:, : len(upper)] = upper.T
    return result
