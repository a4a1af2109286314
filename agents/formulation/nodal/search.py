"""One bus's arithmetic in the search for the nose. ``steering`` has the method.

After the orders, a vector down holds the front's voltages and tangent for each track that needs
them. A vector up holds a ``Report`` and the eliminated linearisation for each that is not idle.
"""

from __future__ import annotations

import cmath
import math
from array import array
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from nosepoint.agents.formulation.continuation import PosedSearch
from nosepoint.agents.formulation.nodal import loads
from nosepoint.agents.formulation.nodal.elimination import Block, Complexes, Factor, Floats, packed
from nosepoint.agents.formulation.nodal.limits import Ammeters
from nosepoint.agents.formulation.nodal.loads import Term, regulator
from nosepoint.agents.formulation.nodal.state import NodalState
from nosepoint.agents.formulation.nodal.steering import (
    CROSSING,
    FAR,
    Action,
    Finding,
    Order,
    Report,
)
from nosepoint.agents.formulation.state import BusSnapshot
from nosepoint.broker.messages.limits import Nearest
from nosepoint.grid import step
from nosepoint.grid.nose.thermal import room_to_rating

_ORDER, _REPORT = len(Order._fields), len(Report._fields)
_HEAD = 1 + 3 * _ORDER
_SOLVING = (Action.CORRECT, Action.ADVANCE, Action.FINISH)
_BROKEN = Report(moved=FAR)
_NEAR = 1e-3  # as a share of λ: no track ends farther from its limit


class _Problem(NamedTuple):
    """``legs`` is the ends of those that draw or grow; ``fading``, of those that need a voltage."""

    state: NodalState
    terms: list[Term]
    legs: list[tuple[int, int]]
    fading: list[tuple[int, int]]
    growth: float
    control: step.Node | None
    base_mva: float
    ammeters: Ammeters


class _Point(NamedTuple):
    """The bus's voltages and then earth's, with its regulator's output and mode."""

    voltages: list[complex]
    output: float = 0.0
    mode: float = 0.0


class _Track:
    """``solved`` has a row for each column of the linearisation: its value, and its tangent.

    ``rooms`` is the growth that is left to each phase's voltage limit, or each conductor's rating.
    """

    def __init__(self, limit: Literal["voltage", "thermal"] | None = None) -> None:
        self.limit, self.rooms = limit, list[float]()
        self.order, self.report = Order(), Report()
        self.factor: Factor | None = None
        self.solved: Floats | None = None
        self.point, self.tangent = _Point([]), _Point([])
        self._anchor = self.point, self.tangent
        self._distance: Floats | None = None
        self._equations: object = None
        self._multiplier = math.nan

    def down(self, problem: _Problem, order: Order, front: Sequence[float], floor: float) -> None:
        self.order, self.report, self.solved, self.rooms = order, Report(), None, []
        action, state = order.action, problem.state
        if action in (Action.START, Action.EMPTY):
            mode = step.regulator_mode(problem.control, state.regulated_q) if problem.control else 0
            self.point, self._distance = _Point(state.own, state.regulated_q, mode), None
            self._equations = state.equations.loads
        elif self._equations is not state.equations.loads:
            self.report = _BROKEN  # it has restarted, or the layout has changed
        elif action == Action.WARM and order.multiplier != self._multiplier:
            self.report = _BROKEN  # a stand-in for the leader has searched since, and moved on
        elif action == Action.RETRY:
            self._predict(order.sigma)
        if action != Action.FINISH:
            self._multiplier = order.multiplier
        if action in _SOLVING:
            block = state.equations.block
            self.solved = np.zeros((block.shape[1], 2))
            try:
                if self.factor is None or self.report is _BROKEN:
                    raise ValueError("nothing to solve")
                known = np.array([*front, 1.0, 0.0, order.change, 1.0]).reshape(-1, 2)
                self.solved = block.substitute(self.factor, known, state.held)
                self._move(problem, self.solved, floor)
            except (ArithmeticError, ValueError):
                self.report = _BROKEN

    def _move(self, problem: _Problem, solved: Floats, floor: float) -> None:
        block, before = problem.state.equations.block, self.point
        v, t = solved[: 2 * block.size].T.copy().view(complex).tolist()
        v.append(0j)
        t.append(0j)
        output, rate = solved[2].tolist() if problem.control else (0.0, 0.0)
        self.tangent = _Point(t, rate)
        if self.order.action == Action.FINISH:
            return
        mode, moved, speed, old = before.mode, 0.0, 0.0, before.voltages
        if problem.control and self.order.action == Action.CORRECT:
            mode, output = step.regulate(problem.control, mode, abs(v[0]) ** 2, output)
        self.point = _Point(v, output, mode)
        for plus, minus in problem.legs:
            size = abs(u := v[plus] - v[minus])
            moved = max(moved, abs(u - old[plus] + old[minus]) / size)
            speed = max(speed, abs(t[plus] - t[minus]) / size)
        lowest = min([FAR, *(abs(v[plus] - v[minus]) for plus, minus in problem.fading)])
        if self.limit == "voltage":
            for own, slope in problem.ammeters.instruments.fed_phases(v, t):
                fall, above = -(slope * own.conjugate()).real / abs(own), abs(own) - floor
                self.rooms.append(
                    above / fall if fall > 1e-12 else math.copysign(FAR, above + 1e-9)
                )
        elif self.limit == "thermal" and problem.ammeters.matrix.size:
            currents = problem.ammeters.matrix.dot(_phasors(block, solved)).tolist()
            self.rooms = [max(room_to_rating(*pair), -FAR) for pair in currents]
        room = min([FAR, *self.rooms])
        weight = self._take_anchor(problem) if self.order.action == Action.ADVANCE else 0.0
        switched = float(mode != before.mode)
        self.report = Report(0.0, switched, 0.0, weight, min(moved, FAR), speed, lowest, room)

    def _take_anchor(self, problem: _Problem) -> float:
        """Set this bus's share of ``σ``, predict, and give its share of the scale."""
        self._anchor = self.point, self.tangent
        block, v, t = problem.state.equations.block, self.point.voltages, self.tangent.voltages
        normal, weight, offset = [0j] * len(v), 0.0, 0.0
        for plus, minus in problem.legs:
            u, slope = v[plus] - v[minus], t[plus] - t[minus]
            along = slope * abs(slope / u) ** 4 / abs(u) ** 2
            normal[plus] += along
            normal[minus] -= along
            weight += abs(slope / u) ** 6
            offset += (along.conjugate() * u).real
        self._distance = np.zeros(block.shape[1])
        self._distance[: 2 * block.size] = np.array(normal[:-1]).view(float)
        self._distance[-2] = -offset
        self._predict(self.order.sigma)
        return weight

    def _predict(self, sigma: float) -> None:
        point, tangent = self._anchor
        voltages = [v + sigma * t for v, t in zip(point.voltages, tangent.voltages, strict=True)]
        self.point = _Point(voltages, point.output + sigma * tangent.output, point.mode)

    def up(self, problem: _Problem, below: Sequence[Sequence[float]]) -> array[float]:
        block = problem.state.equations.block
        if self.report is not _BROKEN:
            try:
                factor = self.factor = self._eliminate(problem, [up[_REPORT:] for up in below])
                own = [
                    sum(abs(cmath.phase(value)) - CROSSING for value in block.unstable(factor)),
                    self.report[1],
                    problem.growth,
                    *self.report[3:],
                ]
                for up in below:
                    own = [
                        own[0] + up[0], own[1] + up[1], own[2] + up[2], own[3] + up[3],
                        max(own[4], up[4]), max(own[5], up[5]), min(own[6], up[6]),
                        min(own[7], up[7]),
                    ]  # fmt: skip
                if math.isfinite(sum(own) + np.vdot(factor.onward, factor.onward)):
                    return array("d", own) + array("d", factor.onward.tobytes())
            except (ArithmeticError, ValueError):
                pass
        self.factor, rows = None, 2 * len(block.front) + 1
        return array("d", [*_BROKEN, *[0.0] * (rows * (rows + 1))])

    def _eliminate(self, problem: _Problem, below: Sequence[Sequence[float]]) -> Factor:
        block, (voltages, output, mode) = problem.state.equations.block, self.point
        terms, control, empty = problem.terms, problem.control, self.order.action == Action.EMPTY
        if control:
            terms = [*terms, Term(0, 1, 0.0, -1j * output * problem.base_mva)]
        slopes = loads.linearised(
            block, [] if empty else terms, voltages, self.order.multiplier - 1
        )
        if control:
            v_set = control.v_set if mode == step.REGULATING and not empty else None
            loads.regulated(slopes, voltages[0], output, v_set, problem.base_mva)
        if self._distance is not None:
            slopes[-1] = self._distance
        return block.eliminate(slopes, below, problem.state.held)


def _phasors(block: Block, solved: Floats) -> Complexes:
    """A row for each conductor of the bus and its front: its voltage, and its tangent."""
    rows = np.concatenate([solved[: 2 * block.size], solved[block.unknowns : -2]])
    return np.asarray(rows[::2] + 1j * rows[1::2], complex)


class NodalSearch(PosedSearch):
    """Keep it from one search to the next, for the warm start."""

    down_sizes, up_size = (), None

    def __init__(self, snapshots: Mapping[int, BusSnapshot], base_mva: float) -> None:
        super().__init__(snapshots)
        self._base_mva, self._tracks = base_mva, (_Track(), _Track("voltage"), _Track("thermal"))
        self._adjoint: Floats | None = None
        self._prices, self._scale = 0j, 1.0

    def begin(self, scale: float | None) -> None:
        state: NodalState = self.snapshot.detail
        own, control, base = (
            state.equations.loads,
            state.equations.block.own.control,
            self._base_mva,
        )
        growth, self._scale = state.sizes, 1.0 if scale is None else scale
        if self.since is not None:
            pairs = zip(state.sizes, self.since.detail.sizes, strict=True)
            growth = [(now - then) * self._scale for now, then in pairs]
        terms = own.terms(state.sizes, growth) + own.generation(state.generation)
        if control:
            terms.append(Term(0, 1, 0.0, 1j * state.regulated_q * base))
        self._problem = _Problem(
            state,
            terms,
            list({term[:2]: None for term in terms}),
            list({term[:2]: None for term in terms if term.exponent <= 1 and term.power}),
            0.0 if state.held is not None else sum(abs(term.growth) for term in terms),
            regulator(control, base) if control else None,
            base,
            self.snapshot.ammeters,
        )
        self._prices = 0j

    def down(self, vector: Sequence[float], /) -> Sequence[float]:
        block, at = self._problem.state.equations.block, _HEAD
        width, self._adjoint = 2 * len(block.front), None
        for number, track in enumerate(self._tracks):
            order = Order(*vector[1 + number * _ORDER : 1 + (number + 1) * _ORDER])
            end = at + 2 * width * (order.action in _SOLVING)
            if order.action == Action.IDLE:
                track.order, track.solved, track.rooms = order, None, []
            else:
                track.down(self._problem, order, vector[at:end], vector[0])
            at = end
        nose = self._tracks[0]
        if nose.order.action == Action.FINISH:
            factor = nose.factor
            self._adjoint = (
                block.adjoint(factor, vector[at:]) if factor else np.zeros(block.shape[0])
            )
        return tuple(vector[:_HEAD])

    def share(self, vector: Sequence[float], child: str, /) -> Sequence[float]:
        at = self._problem.state.equations.block.real_picks[child]
        vector = tuple(vector)
        for track in self._tracks:
            if track.solved is not None:
                vector += tuple(track.solved[at].ravel().tolist())
        return vector if self._adjoint is None else vector + tuple(self._adjoint[at].tolist())

    def up(self, vectors: Sequence[Sequence[float]], /) -> tuple[Sequence[float], int | None]:
        if self._adjoint is not None:
            return self._finish(self._adjoint, vectors)
        sizes = [_REPORT + size for size in self._problem.state.equations.block.child_sizes]
        active = [track for track in self._tracks if track.order.action != Action.IDLE]
        if [len(up) for up in vectors] != [len(active) * size for size in sizes]:
            raise ValueError("a reply of another size than its front's")
        result = array("d")
        for k, track in enumerate(active):
            parts = [up[k * n : (k + 1) * n] for up, n in zip(vectors, sizes, strict=True)]
            result += track.up(self._problem, parts)
        return result, None

    def nearest(self) -> list[Nearest]:
        block, instruments = self._problem.state.equations.block, self._problem.ammeters.instruments
        found = []
        for track in self._tracks:
            room = min(track.rooms, default=math.inf)
            if track.solved is None or not abs(room) < _NEAR * max(track.order.multiplier, 1):
                continue
            first = next(k for k, own in enumerate(track.rooms) if own <= room + 1e-8)
            if track.limit == "voltage":
                phase = None if block.own.balanced else block.own.phases[first]
                found.append(Nearest(kind="voltage", room=room, bus=block.bus, phase=phase))
            else:
                line, _, phase = instruments.conductors[first]
                fed, name = (
                    instruments.fed_bus(line, _phasors(block, track.solved)[:, 0]),
                    line.id[:128],
                )
                found.append(Nearest(kind="thermal", room=room, bus=fed, phase=phase, line=name))
        return found

    def sensitivity(self, scale: float) -> tuple[float, float]:
        """∂λ*/∂P and ∂λ*/∂Q for load added here today, per unit, after a nose was found."""
        prices = scale * self._prices
        return (prices.real, prices.imag) if math.isfinite(abs(prices)) else (0.0, 0.0)

    def gradient(self, scale: float) -> Sequence[float]:
        """After a nose was found: the growth's share, a source's, then voltages and their worth."""
        state, track, adjoint = self._problem.state, self._tracks[0], self._adjoint
        block, (factor, solved) = state.equations.block, (track.factor, track.solved)
        if adjoint is None or factor is None or solved is None or track.report is _BROKEN:
            raise ValueError("the search has not ended at a nose")
        n, multiplier = block.unknowns, track.order.multiplier
        source = 0.0 if state.held is None else block.by_source(factor, adjoint[n:-1], state.held)
        rows = np.r_[: 2 * block.size, n : block.shape[0] - 1]
        head = [1 + (multiplier - 1) * self._scale, scale * source]
        return packed(np.concatenate([head, solved[rows, 0], scale * adjoint[rows]]))

    def _finish(
        self, adjoint: Floats, below: Sequence[Sequence[float]]
    ) -> tuple[Sequence[float], int | None]:
        state, track = self._problem.state, self._tracks[0]
        block, voltages = state.equations.block, track.point.voltages
        finding, winner = Finding(0.0, 0.0), None
        if track.report is not _BROKEN:
            moves = zip(*map(block.measured, (voltages, track.tangent.voltages)), strict=True)
            speeds = [abs((t * v.conjugate()).real) / abs(v) for v, t in moves]
            weakness, phase = max(zip(speeds, block.own.phases, strict=True), default=(0.0, 0))
            worth = [*adjoint[: 2 * block.size].view(complex).tolist(), 0j]
            self._price(worth, voltages, track.order.multiplier)
            finding = Finding(weakness, 0 if block.own.balanced else phase)
        for number, up in enumerate(below):
            if len(up) != len(finding):
                raise ValueError("a finding of another size")
            # An unloaded bus beyond the weakest ties with it, but for rounding.
            if up[0] > finding.weakness * (1 + 1e-9):
                finding, winner = finding._replace(weakness=up[0], phase=up[1]), number
        return tuple(finding), winner

    def _price(self, worth: list[complex], voltages: list[complex], multiplier: float) -> None:
        """Set the prices of a load like the bus's own."""
        state = self._problem.state
        own, block = state.equations.loads, state.equations.block

        def price(ends: tuple[int, int], exponent: float) -> complex:
            u = voltages[ends[0]] - voltages[ends[1]]
            across = worth[ends[0]] - worth[ends[1]]
            return across.conjugate() * u * math.pow(abs(u), exponent - 2)

        total, prices = own.rated([1 + 1j] * len(own.legs)), 0j
        for leg, ends in zip(own.legs, own.ends, strict=True):
            by = [(price(ends, exponent), p, q) for exponent, p, q in leg.terms]
            by_p, by_q = sum(w.real * p for w, p, _ in by), sum(w.imag * q for w, _, q in by)
            prices += complex(by_p / (total.real or math.inf), by_q / (total.imag or math.inf))
        # With no P or no Q of its own, the load is taken as constant power.
        legs = own.ends or [(k, block.size) for k in block.phases]
        if legs and not (total.real and total.imag):
            plain = sum(price(ends, 0.0) for ends in legs) / len(legs)
            prices += complex(0 if total.real else plain.real, 0 if total.imag else plain.imag)
        self._prices = prices * self._base_mva * (1.0 if self.since else multiplier)
