"""Turns a bus's phasors to the source's reference, and tests them against its neighbours'.

The branches to the parent obey ``I = Y·V`` at both ends, which gives the turn between the two
meters' references. What is left over after that turn is the test.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from nosepoint.agents.formulation.nodal.elimination import Block, Complexes, Floats, matrices
from nosepoint.broker.messages.conductors import Branch

# What rounding leaves in ``Y·V``, as a share of ``Y``; and in a sum of currents.
_ROUNDING, _EXACT = 1e-12, 1e-8
# The same for the branches to the parent, and for a tie, whose turns around the loop add up.
TURN_SLACK, TIE_SLACK = 10 * _ROUNDING, 100 * _ROUNDING
_Sizes = TypeVar("_Sizes", float, Floats)  # of one bus, or of many


class _Ends(NamedTuple):
    """Rows of ``own·[V, I] + front·[V_front, I_parent] = 0``, and the size of their ``Y``."""

    own: Complexes
    front: Complexes
    scale: float


class Metering:
    """``ends`` counts the meter's branch currents, and ``toward[child]`` picks that child's."""

    def __init__(self, block: Block, parent: str | None) -> None:
        self._block, self._parent, bus = block, parent, block.bus
        branches, size = block.own.branches, block.size
        self._ends = _ends_at(branches, bus)
        self.ends = len(self._ends)
        self.toward = {
            child: [k for k, (one, _) in enumerate(self._ends) if child in dict(one.nodes)]
            for child in block.picks
        }
        self.sum = np.zeros((size, self.ends), complex)
        for column, (one, row) in enumerate(self._ends):
            self.sum[block.index[one.nodes[row]], column] = 1
        self.free = np.ones(size)
        self.free[block.held] = 0
        parts = {id(one): matrices(one) for one in branches}
        self.scale = sum(norm(parts[id(one)][0]) for one in branches)
        self._y = {key: series + shunt for key, (series, shunt) in parts.items()}
        feeding = self._feeding = [one for one in branches if parent in dict(one.nodes)]
        self._above = _ends_at(feeding, parent)
        self.both = self._rows(feeding, with_parent=True)
        owned = {one.id for one in block.branches}
        ties = [one for one in block.branches if len(dict(one.nodes)) > 1 and one not in feeding]
        self.ties = self._rows(ties, with_parent=False) if ties else None
        # The parent's currents into the branches that this bus has eliminated, as Y·V.
        self.seen = [k for k, (one, _) in enumerate(self._above) if one.id in owned]
        y = np.zeros((len(self.seen), len(block.nodes)), complex)
        for line, (one, row) in zip(y, (self._above[k] for k in self.seen), strict=True):
            np.add.at(line, block.places(one.nodes), self._y[id(one)][row])
        self._by_own, self._by_front = y[:, :size], y[:, size:]
        self.unloaded = self._by_front + self._by_own @ block.a
        self.by_drawn = -self._by_own @ block.z
        self.stiffness = norm(self.unloaded)

    @functools.cached_property
    def _near(self) -> _Ends:
        return self._rows(self._feeding, with_parent=False)

    def _rows(self, branches: Sequence[Branch], *, with_parent: bool) -> _Ends:
        block, size = self._block, self._block.size
        names = {one.id for one in branches}
        near = [(k, end) for k, end in enumerate(self._ends) if end[0].id in names]
        far = [(self.ends + k, end) for k, end in enumerate(self._above) if with_parent]
        nodes = [*block.nodes, *(node for one in branches for node in one.nodes)]
        index = {node: place for place, node in enumerate(dict.fromkeys(nodes))}
        y = np.zeros((len(near) + len(far), len(index)), complex)
        metered = np.zeros((len(y), self.ends + len(far)))
        for line, (column, (one, row)) in enumerate([*near, *far]):
            np.add.at(y[line], [index[node] for node in one.nodes], self._y[id(one)][row])
            metered[line, column] = -1
        own = np.hstack([y[:, :size], metered[:, : self.ends]])
        front = np.hstack([y[:, size : len(block.nodes)], metered[:, self.ends :]])
        # A transformer's third winding may be further down, where the voltages are not known yet.
        if (unknown := y[:, len(block.nodes) :]).size:
            basis, values, _ = np.linalg.svd(unknown)
            rest = basis[:, np.count_nonzero(values > 1e-13 * values[0]) :].conj().T
            own, front = rest @ own, rest @ front
        return _Ends(own, front, norm(y))

    def balances(self, branches: Complexes, drawn: Complexes) -> bool:
        """Whether the meter's own currents add up to nothing, on all but a source's conductors."""
        left = (self.sum.dot(branches) + drawn) * self.free
        return norm(left) <= balance_slack(self.scale, norm(branches) + norm(drawn))

    def turn(
        self, own: Complexes, front: Complexes, sent: Complexes | None
    ) -> tuple[complex, bool]:
        """For ``own`` voltages and currents: the turn, and whether the parent's meter agrees.

        ``sent`` is the parent's currents, unless it has no meter to go by.
        """
        rows = self._near if sent is None else self.both
        near = rows.own.dot(own)
        far = rows.front.dot(front if sent is None else np.concatenate([front, sent]))
        overlap = -complex(np.vdot(near, far))
        turn = overlap / abs(overlap) if overlap else 1.0
        return turn, sent is None or norm(near * turn + far) <= TURN_SLACK * rows.scale

    def ties_agree(self, own: Complexes, front: Complexes) -> bool:
        if (rows := self.ties) is None:
            return True
        return norm(rows.own.dot(own) + rows.front.dot(front)) <= TIE_SLACK * rows.scale

    def unexplained(
        self, front: Complexes, sent: Complexes, drawn: Complexes, held: Complexes | None
    ) -> Complexes:
        """What the parent sends, less what it would if the subtree drew ``drawn`` at this bus."""
        left: Complexes = sent[self.seen] - self.unloaded.dot(front) - self.by_drawn.dot(drawn)
        return left if held is None else left - self._by_own @ self._block.lift @ held

    def seen_from_parent(self, guess: Complexes, front: Complexes, sent: Complexes) -> Complexes:
        """The bus's voltages by the parent's meter, and as guessed where that says nothing."""
        left = sent[self.seen] - self._by_own @ guess - self._by_front @ front
        return guess + np.linalg.lstsq(self._by_own, left, rcond=1e-6)[0] if left.size else guess


def balance_slack(scale: _Sizes, currents: _Sizes) -> _Sizes:
    """What a meter's own currents may leave over."""
    return _EXACT * currents + _ROUNDING * scale + _EXACT


def summing_slack(scale: _Sizes, drawn: _Sizes, pulled: _Sizes) -> _Sizes:
    """What one bus adds to the error of the current that a subtree draws."""
    return 1e-14 * scale + 1e-7 * (drawn + pulled)


def parent_slack(stiffness: _Sizes, sent: _Sizes) -> _Sizes:
    """What the parent's own meter may leave unexplained."""
    return 10 * _EXACT * (2 * stiffness + sent) + 10 * _EXACT


def norm(values: Complexes) -> float:
    return math.sqrt(np.vdot(values, values).real)


def _ends_at(branches: Sequence[Branch], bus: str | None) -> list[tuple[Branch, int]]:
    return [(one, row) for one in branches for row, node in enumerate(one.nodes) if node[0] == bus]
