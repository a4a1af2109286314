"""One bus's arithmetic in the search for the nose. ``steering`` has the method."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from nosepoint.agents.formulation.continuation import PosedSearch
from nosepoint.agents.formulation.limits import own_floor
from nosepoint.agents.formulation.metering import Metering
from nosepoint.agents.formulation.nodal import loads
from nosepoint.agents.formulation.nodal.elimination import Block, Complexes, Factor, Floats, packed
from nosepoint.agents.formulation.nodal.limits import Ammeters
from nosepoint.agents.formulation.nodal.loads import Loads, Term, regulator
from nosepoint.agents.formulation.nodal.state import NodalState
from nosepoint.agents.formulation.nodal.steering import FAR, Action, Finding, Report
from nosepoint.agents.formulation.nodal.tracks import (
    BROKEN,
    Track,
    TrackedSearch,
    Vector,
    held_at,
    room_while_held,
    weaker,
)
from nosepoint.agents.formulation.state import BusSnapshot
from nosepoint.broker.messages.limits import Nearest
from nosepoint.grid import step
from nosepoint.grid.nose.thermal import room_to_rating


class _Problem(NamedTuple):
    """``legs`` is the ends of those that draw or grow; ``fading``, of those that need a voltage."""

    block: Block
    basis: Loads
    state: NodalState
    terms: list[Term]
    legs: list[tuple[int, int]]
    fading: list[tuple[int, int]]
    growth: float
    control: step.Node | None
    base_mva: float
    ammeters: Ammeters
    own_floor: float


class _Point(NamedTuple):
    """The bus's voltages and then earth's, with its regulator's output and mode."""

    voltages: list[complex]
    output: float = 0.0
    mode: float = 0.0


class _Track(Track[_Problem, Factor]):
    point = tangent = _Point([])
    _anchor = point, tangent
    _distance: Floats | None = None

    def adjoint(self, problem: _Problem, factor: Factor, front: Vector) -> Floats:
        return problem.block.adjoint(factor, front)

    def _start(self, problem: _Problem) -> None:
        state = problem.state
        mode = step.regulator_mode(problem.control, state.regulated_q) if problem.control else 0
        self.point, self._distance = _Point(state.own, state.regulated_q, mode), None

    def _substitute(self, problem: _Problem, factor: Factor, known: Floats) -> Floats:
        return problem.block.substitute(factor, known, problem.state.held)

    def _move(self, problem: _Problem, solved: Floats, floor: float) -> None:
        block, before = problem.block, self.point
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
        rooms = self.rooms = list[float]()
        if self.limit == "voltage":
            floor = problem.own_floor or floor
            for own, slope in problem.ammeters.instruments.fed_phases(v, t):
                fall, above = -(slope * own.conjugate()).real / abs(own), abs(own) - floor
                rooms.append(above / fall if fall > 1e-12 else math.copysign(FAR, above + 1e-9))
            if (
                problem.control
                and mode == step.REGULATING
                and held_at(problem.control, problem.own_floor)
            ):
                rooms[0] = room_while_held(problem.control, output, rate)
        elif self.limit == "thermal" and problem.ammeters.matrix.size:
            currents = problem.ammeters.matrix.dot(_phasors(block, solved)).tolist()
            rooms += [max(room_to_rating(*pair), -FAR) for pair in currents]
        room = min([FAR, *rooms])
        weight = self._take_anchor(problem) if self.order.action == Action.ADVANCE else 0.0
        switched = float(mode != before.mode)
        self.report = Report(0.0, switched, 0.0, weight, min(moved, FAR), speed, lowest, room)

    def _take_anchor(self, problem: _Problem) -> float:
        """Set this bus's share of ``σ``, predict, and give its share of the scale."""
        self._anchor = self.point, self.tangent
        block, v, t = problem.block, self.point.voltages, self.tangent.voltages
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

    def _eliminate(
        self, problem: _Problem, below: Sequence[Vector]
    ) -> tuple[Factor, Floats, list[complex]]:
        block, (voltages, output, mode) = problem.block, self.point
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
        factor = block.eliminate(slopes, below, problem.state.held)
        return factor, factor.onward, block.unstable(factor.pivot)


def _phasors(block: Block, solved: Floats) -> Complexes:
    """A row for each conductor of the bus and its front: its voltage, and its tangent."""
    rows = np.concatenate([solved[: 2 * block.size], solved[block.unknowns : -2]])
    return np.asarray(rows[::2] + 1j * rows[1::2], complex)


class NodalSearch(PosedSearch, TrackedSearch[_Problem, _Track, int | None]):
    """Keep it from one search to the next, for the warm start."""

    def __init__(
        self, snapshots: Mapping[int, BusSnapshot], base_mva: float, metering: Metering
    ) -> None:
        super().__init__(snapshots)
        self._settings = metering.settings
        self._base_mva, self._tracks = base_mva, (_Track(), _Track("voltage"), _Track("thermal"))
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
            state.equations.block,
            own,
            state,
            terms,
            list({term[:2]: None for term in terms}),
            list({term[:2]: None for term in terms if term.exponent <= 1 and term.power}),
            0.0 if state.held is not None else sum(abs(term.growth) for term in terms),
            regulator(control, base) if control else None,
            base,
            self.snapshot.ammeters,
            own_floor(state.equations.block.own.band, self._settings),
        )
        self._prices = 0j

    def nearest(self) -> list[Nearest]:
        block, instruments = self._problem.block, self._problem.ammeters.instruments
        return [
            instruments.nearest(track.limit, track.rooms, _phasors(block, track.solved)[:, 0])
            for track in self._tracks
            if track.limit and track.solved is not None
            if abs(min(track.rooms, default=math.inf)) < track.near
        ]

    def sensitivity(self, scale: float) -> tuple[float, float]:
        """∂λ*/∂P and ∂λ*/∂Q for load added here today, per unit, after a nose was found."""
        prices = scale * self._prices
        return (prices.real, prices.imag) if math.isfinite(abs(prices)) else (0.0, 0.0)

    def gradient(self, scale: float) -> Sequence[float]:
        """After a nose was found: the growth's share, a source's, then voltages and their worth."""
        state, track, adjoint = self._problem.state, self._tracks[0], self._adjoint
        block, (factor, solved) = state.equations.block, (track.factor, track.solved)
        if adjoint is None or factor is None or solved is None or track.report is BROKEN:
            raise ValueError("the search has not ended at a nose")
        n, multiplier = block.unknowns, track.order.multiplier
        source = 0.0 if state.held is None else block.by_source(factor, adjoint[n:-1], state.held)
        rows = np.r_[: 2 * block.size, n : block.shape[0] - 1]
        head = [1 + (multiplier - 1) * self._scale, scale * source]
        return packed(np.concatenate([head, solved[rows, 0], scale * adjoint[rows]]))

    def _finish(self, adjoint: Floats, below: Sequence[Vector]) -> tuple[Vector, int | None]:
        state, track = self._problem.state, self._tracks[0]
        block, voltages = state.equations.block, track.point.voltages
        finding, winner = Finding(0.0, 0.0), None
        if track.report is not BROKEN:
            moves = zip(*map(block.measured, (voltages, track.tangent.voltages)), strict=True)
            speeds = [abs((t * v.conjugate()).real) / abs(v) for v, t in moves]
            weakness, phase = max(zip(speeds, block.own.phases, strict=True), default=(0.0, 0))
            worth = [*adjoint[: 2 * block.size].view(complex).tolist(), 0j]
            self._price(worth, voltages, track.order.multiplier)
            finding = Finding(weakness, 0 if block.own.balanced else phase)
        for number, up in enumerate(below):
            if weaker(up, finding):
                finding, winner = finding._replace(weakness=up[0], phase=up[1]), number
        return tuple(finding), winner

    def _price(self, worth: list[complex], voltages: list[complex], multiplier: float) -> None:
        """Set the prices of a load like the bus's own."""
        prices = 0j
        for plus, minus, exponent, power, _ in self._problem.basis.added:
            u, across = voltages[plus] - voltages[minus], worth[plus] - worth[minus]
            price = across.conjugate() * u * math.pow(abs(u), exponent - 2)
            prices += complex(price.real * power.real, price.imag * power.imag)
        self._prices = prices * self._base_mva * (1.0 if self.since else multiplier)
