"""One bus's rows of the nodal equations ``Y·V + I(V) = 0``, eliminated onto its front.

The *front* is the ancestors' conductors that the bus's subtree touches. With ``D`` the bus's own
block of ``Y`` once its children are eliminated, and ``J`` what its subtree draws:

    Z = D⁻¹      A = −Z·Y_own,front      B = −Y_front,own·Z      V = A·V_front − Z·J

That is done once for each layout. The loads' slopes are carried apart from ``Y``, so that a closed
switch does not swamp them. Loads are not analytic, so slopes are real matrices of twice the size.
"""

from __future__ import annotations

import copy
from array import array
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nosepoint.broker.messages.blocks import Subtree
from nosepoint.broker.messages.conductors import Branch, Connections, Node

Complexes = NDArray[np.complex128]
Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

# Holds a conductor that nothing feeds at 0 V.
LEAK_PU = 1e-9
# Earths such a phase in VSI's determinants, so that its shunts count for nothing.
_SOLID_PU = 1e12


class Factor(NamedTuple):
    """A linearisation, eliminated. ``pivot`` is ``1 + Z·N``, and ``onward`` goes to the parent."""

    pivot: Floats
    inverse: Floats
    gain: Floats
    lower: Floats
    onward: Floats


class Block:
    """``nodes`` is the bus's ``size`` conductors and then its front.

    A linearisation has a column for each real unknown (the bus's voltages, its regulator's output
    if it has one, the front's voltages), then one for the constant and one for a change in λ. It
    has a row for each unknown, and a last one for a linear function of the voltages.
    """

    def __init__(
        self, bus: str, own: Connections, ancestors: Iterable[str], below: Mapping[str, Subtree]
    ) -> None:
        self.bus, self.own, self.size = bus, own, len(own.conductors)
        known = {bus, *ancestors}
        # A branch belongs to the deepest of its buses.
        self.branches = [one for one in own.branches if known.issuperset(dict(one.nodes))]
        touched = [one.nodes for one in self.branches] + [part.front for part in below.values()]
        nodes = [*((bus, k) for k in own.conductors), *(n for some in touched for n in some)]
        self.index = {node: place for place, node in enumerate(dict.fromkeys(nodes))}
        self.nodes = list(self.index)
        self.front = tuple(self.nodes[self.size :])
        self.picks = {name: self.places(part.front) for name, part in below.items()}
        self.held, self.phases = self._own(own.held), self._own(own.phases)
        self.groups = [self._own(group) for group in own.unearthed]
        self._stretched = self._own(own.stretched)
        self._free = np.array([k for k in range(self.size) if k not in self.held], np.intp)
        self._factorise(self.stamped(), {name: part.admittance for name, part in below.items()})
        self._make_real()
        self._follow_sources(below)

    def _follow_sources(self, below: Mapping[str, Subtree]) -> None:
        """At no load, the bus's voltages are ``A·V_front + idle``, and it draws ``pulled`` more."""
        drawn, size = np.zeros(len(self.nodes), complex), self.size
        for name, at in self.picks.items():
            drawn[at] += unpacked(below[name].pulled) if below[name].pulled else 0
        self.idle, self.pulled = -self.z @ drawn[:size], drawn[size:] + self.b @ drawn[:size]
        if self.own.source:
            self.idle += self.lift @ unpacked(self.own.source)
            self.pulled += self.pull @ unpacked(self.own.source)

    def refactorised(self, y: Complexes, below: Mapping[str, Sequence[float]]) -> Block:
        """The same bus with other ``stamped`` matrices, which are used up, and other children's."""
        other = copy.copy(self)
        other._factorise(y, below)
        other.left, other.right = self.left.copy(), self.right.copy()
        other._fill_real()
        return other

    def places(self, nodes: Iterable[Node]) -> Indices:
        try:
            return np.array([self.index[node] for node in nodes], np.intp)
        except KeyError as error:
            raise ValueError(f"no conductor {error} at or before bus {self.bus}") from None

    def _own(self, conductors: Iterable[int]) -> list[int]:
        return [self.own.conductors.index(k) for k in conductors]

    def stamped(self) -> Complexes:
        """Its own branches' ``Y``, and the two matrices whose determinants VSI compares."""
        count = len(self.nodes)
        y = np.zeros((3, count, count), complex)
        for branch in self.branches:
            at, (series, shunt) = self.places(branch.nodes), matrices(branch)
            for layer, values in zip(y, (series + shunt, series + shunt, series), strict=True):
                np.add.at(layer, (at[:, None], at), values)
        own = self.own
        for first, conductors, earthing in (
            (0, own.dead, LEAK_PU),
            (1, own.pinned, 1.0),
            (1, own.unfed, _SOLID_PU),
        ):
            if places := self._own(conductors):
                y[first:, places, places] += earthing
        return y

    def _factorise(self, y: Complexes, below: Mapping[str, Sequence[float]]) -> None:
        size, count, free = self.size, len(self.nodes), self._free
        for name, at in self.picks.items():
            y[:, at[:, None], at] += unpacked(below[name]).reshape(3, len(at), len(at))
        d = y[:, free[:, None], free]
        z, a = np.zeros((size, size), complex), np.zeros((3, size, count - size), complex)
        z[free[:, None], free] = np.linalg.inv(d[0])
        a[:, free] = -np.linalg.solve(d, y[:, free, size:])
        self.z, self.a, self.b = z, a[0], np.zeros((count - size, size), complex)
        self.b[:, free] = -np.linalg.solve(d[0].T, y[0][size:, free].T).T
        self.reduced = y[:, size:, size:] + y[:, size:, :size] @ a
        logs = np.linalg.slogdet(d[1:])[1]
        self.log_shunts = 2 * float(logs[0] - logs[1])
        # What a source's voltages add to the bus's own, and the current that they draw in front.
        self.lift = (np.eye(size) - z @ y[0, :size, :size])[:, self.held]
        self.pull = y[0, size:, :size] @ self.lift

    def _make_real(self) -> None:
        own = 2 * self.size
        self.unknowns = n = own + (self.own.control is not None)
        rows = n + 2 * len(self.front) + 1
        self.shape = rows, rows + 1
        # The same Z, B and A, for the bus's own rows and columns of a linearisation.
        self.left, self.right = np.eye(rows, n), np.zeros((n, rows + 1 - n))
        self._fill_real()
        self.identity = np.eye(n)
        self.real_picks: dict[str, Indices] = {}
        self.scatter: dict[str, Indices] = {}
        for name, at in self.picks.items():
            first = 2 * at + (n - own) * (at >= self.size)
            real = self.real_picks[name] = (first[:, None] + np.arange(2)).ravel()
            across = np.concatenate([real, (rows - 1, rows)])
            self.scatter[name] = (across[:-1, None] * (rows + 1) + across).ravel()
        self.child_sizes = [len(places) for places in self.scatter.values()]

    def _fill_real(self) -> None:
        own, n = 2 * self.size, self.unknowns
        self.left[:own, :own], self.left[n:-1, :own] = _real(self.z), _real(self.b)
        self.right[:own, :-2] = _real(self.a)

    def inverse(self, front: Complexes) -> Complexes:
        """``Y⁻¹`` over ``nodes``, from that over the front (Takahashi's equations)."""
        front = front.reshape(len(self.front), len(self.front))
        across = self.a @ front
        return np.block([[self.z + across @ self.b, across], [front @ self.b, front]])

    def eliminate(
        self, own: Floats | None, below: Sequence[Sequence[float]], held: Complexes | None
    ) -> Factor:
        """``own`` is the bus's own linearisation, and is used up. ``below``: the children's."""
        n, slopes = self.unknowns, np.zeros(self.shape) if own is None else own
        flat = slopes.reshape(-1)
        for places, values in zip(self.scatter.values(), below, strict=True):
            flat[places] += np.asarray(values)
        slopes[:, n:] += slopes[:, :n].dot(self._from_front(held))
        carried = self.left.dot(slopes[:n])
        pivot, rest = carried[:n, :n] + self.identity, carried[n:] + slopes[n:]
        # A regulator at the end of a short line makes the next pivot ill-conditioned.
        # Multiplying by its inverse would then lose twice the digits that solving does.
        carried[:n, :n] = self.identity
        solved, lower = np.linalg.solve(pivot, carried[:n]), rest[:, :n].copy()
        inverse, gain = solved[:, :n], solved[:, n:]
        onward = rest[:, n:] - lower.dot(gain)
        if held is not None:
            onward[:-1, -2] += (self.pull @ held).view(float)
        return Factor(pivot, inverse, gain, lower, onward)

    def substitute(self, factor: Factor, known: Floats, held: Complexes | None) -> Floats:
        """Every column's value, from those of the front, the constant and λ."""
        return np.concatenate([(self._from_front(held) - factor.gain).dot(known), known])

    def adjoint(self, factor: Factor, front: Sequence[float]) -> Floats:
        """How the last row moves with a current drawn in each other row."""
        known = np.array([*front, 1.0])
        own = -known @ factor.lower @ factor.inverse
        return np.concatenate([np.concatenate([own, known]) @ self.left, known])

    def by_source(self, factor: Factor, front: Floats, held: Complexes) -> float:
        """How the last row moves as all of a source's voltages rise by a share of themselves."""
        known = np.array([*front, 1.0])
        own = (known @ factor.lower @ factor.inverse)[: 2 * self.size]
        return float(
            own @ (self.lift @ held).view(float) + known[:-1] @ (self.pull @ held).view(float)
        )

    def unstable(self, pivot: Floats) -> list[complex]:
        """The pivot's eigenvalues that have left the right half plane.

        With equal phases two cross zero together, so the determinant's sign would not show it.
        """
        if self.own.balanced:
            return [] if np.linalg.det(pivot) > 0 else [-1.0]
        rest = (pivot - self.identity).ravel()
        if rest.dot(rest) < 1:
            return []
        return [value for value in np.linalg.eigvals(pivot).tolist() if value.real <= 0]

    def measured(self, values: Sequence[complex]) -> list[complex]:
        """By live phase: from earth or, in a section with none, from the mean of the phases."""
        if self.groups:
            values = list(values)
            for group in self.groups:
                mean = sum(values[k] for k in group) / len(group)
                for k in group:
                    values[k] = (values[k] - mean) * (2 / 3**0.5 if k in self._stretched else 1)
        return [values[k] for k in self.phases]

    def _from_front(self, held: Complexes | None) -> Floats:
        if held is None:
            return self.right
        right = self.right.copy()
        right[: 2 * self.size, -2] = (self.lift @ held).view(float)
        return right


def matrices(branch: Branch) -> tuple[Complexes, Complexes]:
    shape = (len(branch.nodes),) * 2
    series = unpacked(branch.series).reshape(shape)
    return series, unpacked(branch.shunt).reshape(shape) if branch.shunt else 0 * series


def packed(values: Complexes | Floats) -> Sequence[float]:
    data = values.tobytes()
    if not np.isfinite(values).all():
        raise ValueError("a number is not finite")
    return array("d", data)


def unpacked(values: Sequence[float] | Sequence[tuple[float, float]]) -> Complexes:
    return np.array(values, float).reshape(-1).view(complex)


def _real(matrix: Complexes) -> Floats:
    result = np.empty((2 * matrix.shape[0], 2 * matrix.shape[1]))
    result[::2, ::2] = result[1::2, 1::2] = matrix.real
    result[1::2, ::2], result[::2, 1::2] = matrix.imag, -matrix.imag
    return result
