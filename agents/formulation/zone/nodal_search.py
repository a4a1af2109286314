"""``NodalSearch`` for a section whose steps were compiled."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from nosepoint.agents.formulation.nodal.elimination import Complexes, Floats, Indices
from nosepoint.agents.formulation.nodal.steering import FAR, Action, Report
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
from nosepoint.agents.formulation.zone import nodal_kernels as kernels
from nosepoint.agents.formulation.zone.compiled import total_growth
from nosepoint.agents.formulation.zone.nodal_grid import Factors, Grid, Terms, across
from nosepoint.agents.formulation.zone.nodal_limits import Gauges
from nosepoint.agents.formulation.zone.nodal_loads import Legs, sized, spread
from nosepoint.broker.messages.blocks import LoadGrowth
from nosepoint.broker.messages.limits import NEAREST_TIE, Nearest
from nosepoint.grid import step


class State(NamedTuple):
    """A section at one step. ``load`` is by bus, and ``modes`` and ``outputs`` by regulator."""

    voltages: Complexes
    sources: tuple[Floats, Floats]
    sizes: Complexes
    load: Complexes
    generation: Terms
    modes: list[float]
    outputs: Floats


class _Problem(NamedTuple):
    """``terms`` ends with one for each regulator, which takes back its output of today."""

    block: Grid
    basis: Gauges
    growth: float
    state: State
    terms: Terms
    legs: Indices
    fading: Indices


class _Point(NamedTuple):
    voltages: Complexes
    outputs: Floats
    modes: Sequence[float] = ()


class _Track(Track[_Problem, Factors]):
    point = tangent = _Point(np.zeros(0, complex), np.zeros(0))
    _anchor = point, tangent
    _distance: tuple[Complexes, float] | None = None

    def adjoint(self, problem: _Problem, factor: Factors, front: Vector) -> Floats:
        return problem.block.adjoint(factor, front)

    def _start(self, problem: _Problem) -> None:
        state = problem.state
        self.point, self._distance = _Point(state.voltages, state.outputs, state.modes), None

    def _predict(self, sigma: float) -> None:
        point, tangent = self._anchor
        voltages = point.voltages + sigma * tangent.voltages
        self.point = _Point(voltages, point.outputs + sigma * tangent.outputs, point.modes)

    def _substitute(self, problem: _Problem, factor: Factors, known: Floats) -> Floats:
        return problem.block.substitute(factor, known)

    @np.errstate(all="ignore")
    def _move(self, problem: _Problem, solved: Floats, floor: float) -> None:
        grid, before, action = problem.block, self.point, self.order.action
        phasors = 2 * (grid.earth + 1)
        v, t = solved[:phasors].T.copy().view(complex)
        outputs, rates = solved[phasors:-2].T.copy()
        self.tangent = _Point(t, rates)
        if action == Action.FINISH:
            return
        modes = list(before.modes)
        for k, (j, node) in enumerate(grid.regulators.items() if action == Action.CORRECT else ()):
            size = abs(v[grid.own.first[j]]) ** 2
            modes[k], outputs[k] = step.regulate(node, modes[k], size, outputs[k])
        self.point = _Point(v, outputs, modes)
        u, slope = across(problem.legs, v), across(problem.legs, t)
        sizes = abs(u)
        moved = (abs(u - across(problem.legs, before.voltages)) / sizes).max(initial=0.0)
        speeds, lowest = abs(slope) / sizes, sizes[problem.fading].min(initial=FAR)
        speed, room, weight = speeds.max(initial=0.0), FAR, 0.0
        if self.limit:
            rooms = self.rooms = _rooms(
                problem.basis, v, t, floor if self.limit == "voltage" else None
            )
            for k, (j, node) in enumerate(
                grid.regulators.items() if self.limit == "voltage" else ()
            ):
                for row in range(len(rooms))[problem.basis.fed.rows[j]]:
                    if modes[k] == step.REGULATING and held_at(node, problem.basis.own_floors[row]):
                        rooms[row] = room_while_held(node, outputs[k], rates[k])
            room = rooms.min(initial=FAR)
        if not math.isfinite(moved + speed + room):
            raise ArithmeticError("a load has no voltage")
        if action == Action.ADVANCE:
            along = slope * speeds**4 / sizes**2
            normal = spread(problem.legs, along, len(v))[: len(grid.own)]
            self._distance, weight = (normal, (along.conj() * u).real.sum()), (speeds**6).sum()
            self._anchor = self.point, self.tangent
            self._predict(self.order.sigma)
        switched = sum(new != old for new, old in zip(modes, before.modes, strict=True))
        self.report = Report(0.0, switched, 0.0, weight, min(moved, FAR), speed, lowest, room)

    @np.errstate(all="ignore")
    def _eliminate(
        self, problem: _Problem, below: Sequence[Vector]
    ) -> tuple[Factors, Floats, list[complex]]:
        grid, terms, (voltages, outputs, modes) = problem.block, problem.terms, self.point
        power = terms.power + (self.order.multiplier - 1) * terms.growth
        power[len(power) - len(outputs) :] -= grid.outputs.power * outputs
        terms = terms._replace(power=power)
        if self.order.action == Action.EMPTY:
            terms, modes = terms.where(np.zeros(len(power), bool)), [step.FIXED] * len(modes)
        factors = grid.eliminate(
            problem.state.sources, terms, voltages, modes, outputs, self._distance, below
        )
        return factors, factors.onward, factors.unstable


def _rooms(gauges: Gauges, v: Complexes, t: Complexes, floor: float | None) -> Floats:
    """By live phase to its own limit or the ``floor``, or else to the ratings."""
    if floor is None:
        rooms = np.empty(len(gauges.ammeters.rows))
        kernels.to_ratings(rooms, gauges.ammeters(v), gauges.ammeters(t))
        return np.maximum(rooms, -FAR)
    own, floors = gauges.fed(v), np.where(gauges.own_floors > 0, gauges.own_floors, floor)
    fall, above = -(gauges.fed(t) * own.conj()).real / abs(own), abs(own) - floors
    return np.where(fall <= 1e-12, np.copysign(FAR, above + 1e-9), above / fall)


class CompiledSearch(TrackedSearch[_Problem, _Track, int | str]):
    def __init__(self, grid: Grid, legs: Legs, gauges: Gauges) -> None:
        self._grid, self._legs, self._gauges = grid, legs, gauges
        self._tracks = _Track(), _Track("voltage"), _Track("thermal")
        self._prices = np.zeros(len(grid.blocks), complex)

    def pose(self, today: BusSnapshot, since: BusSnapshot | None) -> bool:
        self._today: State = today.detail.compiled.state
        self._since: State | None = since.detail.compiled.state if since else None
        return True

    def total_growth(self, below: Sequence[LoadGrowth]) -> LoadGrowth:
        load = self._today.load
        return total_growth(load - self._since.load if self._since else load, load, below)

    def begin(self, scale: float | None) -> None:
        grid, state, growth = self._grid, self._today, self._today.sizes
        if self._since is not None:
            growth = (growth - self._since.sizes) * (1.0 if scale is None else scale)
        undone = grid.outputs._replace(power=grid.outputs.power * state.outputs)
        terms = self._legs.terms(state.sizes, growth).then(state.generation, undone)
        _, first, leg = np.unique(
            terms.ends @ [grid.earth + 1, 1], return_index=True, return_inverse=True
        )
        fading = leg[(terms.exponents <= 1) & (terms.power != 0)]
        size = float(abs(terms.growth[~np.isin(terms.bus, grid.held)]).sum())
        self._problem = _Problem(grid, self._gauges, size, state, terms, terms.ends[first], fading)
        self._prices = np.zeros(len(grid.blocks), complex)

    def nearest(self) -> list[Nearest]:
        gauges, found = self._gauges, []
        for track in self._tracks:
            if not (track.limit and len(rooms := np.asarray(track.rooms))):
                continue
            runs = (gauges.fed if track.limit == "voltage" else gauges.ammeters).rows
            least = runs.reduce(np.minimum, rooms, math.inf)
            least[~(abs(least) < track.near)] = math.inf
            if (room := least.min()) < math.inf and track.solved is not None:
                j = int((least <= room + NEAREST_TIE).argmax())
                at = 2 * self._grid.nodes[j]
                voltages = track.solved[at, 0] + 1j * track.solved[at + 1, 0]
                found.append(gauges.instruments[j].nearest(track.limit, rooms[runs[j]], voltages))
        return found

    def spread(self, scale: float, below: Mapping[str, Vector], /) -> None:
        """Exact readings have no variance to give."""

    @np.errstate(all="ignore")
    def sensitivities(self, scale: float) -> Sequence[complex]:
        prices = scale * self._prices
        found: list[complex] = np.where(np.isfinite(prices), prices, 0).tolist()
        return found

    @np.errstate(all="ignore")
    def _finish(self, adjoint: Floats, below: Sequence[Vector]) -> tuple[Vector, int | str]:
        grid, track, tree = self._grid, self._tracks[0], self._grid.tree
        weakness, phases = np.zeros((2, len(grid.blocks)))
        if track.report is not BROKEN:
            voltages, runs = track.point.voltages, grid.measured.rows
            v, t = grid.measured(voltages), grid.measured(track.tangent.voltages)
            speeds = abs((t * v.conj()).real) / abs(v)
            weakness = runs.reduce(np.maximum, speeds)
            phases = runs.reduce(np.maximum, grid.phases * (speeds == weakness[runs.owner]))
            phases[grid.balanced] = 0
            self._price(adjoint[: 2 * len(voltages)].view(complex), voltages)
        weakest: dict[str, tuple[Vector, int | str]] = {
            name: (up, k) for k, (name, up) in enumerate(zip(tree.exits, below, strict=True))
        }
        findings = np.column_stack([weakness, phases]).tolist()
        for name, children, own in reversed(
            [*zip(tree.names, tree.children, findings, strict=True)]
        ):
            weakest[name] = own, name
            for child in children:
                if weaker(weakest[child][0], weakest[name][0]):
                    weakest[name] = weakest[child]
        finding, whose = weakest[tree.names[0]]
        return tuple(finding), whose

    def _price(self, worth: Complexes, voltages: Complexes) -> None:
        added, base = self._legs.added, self._grid.base_mva
        u = across(added.ends, voltages)
        prices = across(added.ends, worth).conj() * u * abs(u) ** (added.exponents - 2)
        self._prices = np.zeros(len(self._prices), complex)
        np.add.at(self._prices, added.bus, sized(prices, added.power))
        self._prices *= base * (1.0 if self._since else self._tracks[0].order.multiplier)
