"""How a bus, or a compiled section, obeys the orders of ``steering``, whatever its arithmetic.

After the orders, a vector down holds the front's voltages and tangent for each track that needs
them. A vector up holds a ``Report`` and the eliminated linearisation for each that is not idle.
"""

from __future__ import annotations

import cmath
import math
from abc import ABC, abstractmethod
from array import array
from collections.abc import Iterable, Sequence
from typing import Any, Generic, Literal, Protocol, TypeVar

import numpy as np

from nosepoint.agents.formulation.nodal.elimination import Floats, Indices
from nosepoint.agents.formulation.nodal.steering import (
    CROSSING,
    FAR,
    Action,
    Finding,
    Order,
    Report,
)
from nosepoint.grid import step

Vector = Sequence[float]
Limit = Literal["voltage", "thermal"]

BROKEN = Report(moved=FAR)
_ORDER, _REPORT = len(Order._fields), len(Report._fields)
_HEAD = 1 + 3 * _ORDER
_SOLVING = (Action.CORRECT, Action.ADVANCE, Action.FINISH)
_NEAR = 1e-3  # as a share of λ: no track ends farther from its limit
_AT_FLOOR_PU = 1e-6


class Boundary(Protocol):
    """As a ``Block`` has them."""

    shape: tuple[int, int]
    real_picks: dict[str, Indices]
    child_sizes: list[int]

    @property
    def front(self) -> Sequence[object]: ...


class Problem(Protocol):
    """``basis`` is the same object while the layout lasts. ``growth`` is the size of the loads'."""

    @property
    def block(self) -> Boundary: ...

    @property
    def basis(self) -> object: ...

    @property
    def growth(self) -> float: ...


_Problem = TypeVar("_Problem", bound=Problem)
_Factor = TypeVar("_Factor")
_Whose = TypeVar("_Whose")
_Track = TypeVar("_Track", bound="Track[Any, Any]")


class Track(ABC, Generic[_Problem, _Factor]):
    """``solved`` has a row for each column of the linearisation: its value, and its tangent.

    ``rooms`` is the growth that is left to each phase's voltage limit, or each conductor's rating.
    """

    def __init__(self, limit: Limit | None = None) -> None:
        self.limit = limit
        self.rooms: Vector | Floats = ()
        self.order, self.report = Order(), Report()
        self.factor: _Factor | None = None
        self.solved: Floats | None = None
        self._basis: object = None
        self._multiplier = math.nan

    @property
    def near(self) -> float:
        """The track cannot end at a limit whose room is larger than this."""
        return _NEAR * max(self.order.multiplier, 1)

    def down(self, problem: _Problem, order: Order, front: Vector, floor: float) -> None:
        self.order, self.report, self.solved, self.rooms = order, Report(), None, ()
        if (action := order.action) == Action.IDLE:
            return
        if action in (Action.START, Action.EMPTY):
            self._start(problem)
            self._basis = problem.basis
        elif self._basis is not problem.basis:
            self.report = BROKEN  # it has restarted, or the layout has changed
        elif action == Action.WARM and order.multiplier != self._multiplier:
            self.report = BROKEN  # a stand-in for the leader has searched since, and moved on
        elif action == Action.RETRY:
            self._predict(order.sigma)
        if action != Action.FINISH:
            self._multiplier = order.multiplier
        if action in _SOLVING:
            self.solved = np.zeros((problem.block.shape[1], 2))
            try:
                if self.factor is None or self.report is BROKEN:
                    raise ValueError("nothing to solve")
                known = np.array([*front, 1.0, 0.0, order.change, 1.0]).reshape(-1, 2)
                self.solved = self._substitute(problem, self.factor, known)
                self._move(problem, self.solved, floor)
            except (ArithmeticError, ValueError):
                self.report = BROKEN

    def up(self, problem: _Problem, below: Sequence[Vector]) -> array[float]:
        if self.report is not BROKEN:
            try:
                self.factor, onward, unstable = self._eliminate(
                    problem, [up[_REPORT:] for up in below]
                )
                turned = sum(abs(cmath.phase(value)) - CROSSING for value in unstable)
                own = [turned, self.report[1], problem.growth, *self.report[3:]]
                for up in below:
                    own = [
                        own[0] + up[0], own[1] + up[1], own[2] + up[2], own[3] + up[3],
                        max(own[4], up[4]), max(own[5], up[5]), min(own[6], up[6]),
                        min(own[7], up[7]),
                    ]  # fmt: skip
                if math.isfinite(sum(own) + np.vdot(onward, onward)):
                    return array("d", own) + array("d", onward.tobytes())
            except (ArithmeticError, ValueError):
                pass
        self.factor, rows = None, 2 * len(problem.block.front) + 1
        return array("d", [*BROKEN, *[0.0] * (rows * (rows + 1))])

    @abstractmethod
    def adjoint(self, problem: _Problem, factor: _Factor, front: Vector) -> Floats: ...

    @abstractmethod
    def _start(self, problem: _Problem) -> None:
        """Go to the readings, and forget the anchor."""

    @abstractmethod
    def _predict(self, sigma: float) -> None: ...

    @abstractmethod
    def _substitute(self, problem: _Problem, factor: _Factor, known: Floats) -> Floats: ...

    @abstractmethod
    def _move(self, problem: _Problem, solved: Floats, floor: float) -> None:
        """Take up a solution, and set the ``rooms`` and the ``report``."""

    @abstractmethod
    def _eliminate(
        self, problem: _Problem, below: Sequence[Vector]
    ) -> tuple[_Factor, Floats, Iterable[complex]]:
        """With what goes to the parent, and the pivots' unstable eigenvalues."""


class TrackedSearch(ABC, Generic[_Problem, _Track, _Whose]):
    """The three tracks, to the nose, the voltage limit and the first rating."""

    down_sizes, up_size = (), None
    _problem: _Problem
    _tracks: tuple[_Track, _Track, _Track]
    _adjoint: Floats | None = None

    def down(self, vector: Vector, /) -> Vector:
        problem, at = self._problem, _HEAD
        width, self._adjoint = 2 * len(problem.block.front), None
        for number, track in enumerate(self._tracks):
            order = Order(*vector[1 + number * _ORDER : 1 + (number + 1) * _ORDER])
            end = at + 2 * width * (order.action in _SOLVING)
            track.down(problem, order, vector[at:end], vector[0])
            at = end
        nose = self._tracks[0]
        if nose.order.action == Action.FINISH:
            self._adjoint = np.zeros(problem.block.shape[0])
            if nose.factor is not None:
                self._adjoint = nose.adjoint(problem, nose.factor, vector[at:])
        return tuple(vector[:_HEAD])

    def share(self, vector: Vector, child: str, /) -> Vector:
        at = self._problem.block.real_picks[child]
        vector = tuple(vector)
        for track in self._tracks:
            if track.solved is not None:
                vector += tuple(track.solved[at].ravel().tolist())
        return vector if self._adjoint is None else vector + tuple(self._adjoint[at].tolist())

    def up(self, vectors: Sequence[Vector], /) -> tuple[Vector, _Whose | None]:
        if self._adjoint is not None:
            if any(len(up) != len(Finding._fields) for up in vectors):
                raise ValueError("a finding of another size")
            return self._finish(self._adjoint, vectors)
        sizes = [_REPORT + size for size in self._problem.block.child_sizes]
        active = [track for track in self._tracks if track.order.action != Action.IDLE]
        if [len(up) for up in vectors] != [len(active) * size for size in sizes]:
            raise ValueError("a reply of another size than its front's")
        result = array("d")
        for k, track in enumerate(active):
            parts = [up[k * n : (k + 1) * n] for up, n in zip(vectors, sizes, strict=True)]
            result += track.up(self._problem, parts)
        return result, None

    @abstractmethod
    def _finish(self, adjoint: Floats, below: Sequence[Vector]) -> tuple[Vector, _Whose]:
        """Price the loads, and give the subtree's ``Finding`` with whose it is."""


def held_at(node: step.Node, floor: float) -> bool:
    return 0 <= math.sqrt(node.v_set) - floor < _AT_FLOOR_PU


def room_while_held(node: step.Node, output: float, rate: float) -> float:
    """A bus that is held at its limit leaves it once the regulator's output can rise no more."""
    _, most = step.regulator_band(node, step.REGULATING)
    return min((most - output) / rate, FAR) if rate > 1e-12 else FAR


def weaker(below: Vector, own: Vector) -> bool:
    """Of two findings. An unloaded bus beyond the weakest ties with it, but for rounding."""
    return below[0] > own[0] * (1 + 1e-9)
