"""``RadialSearch`` for a whole section, whether its steps were compiled or went bus by bus."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from nosepoint.agents.formulation.continuation import RadialSearch, spread_through
from nosepoint.agents.formulation.state import BusSnapshot, constants, variables
from nosepoint.agents.formulation.zone.by_bus import Vector, spread_up
from nosepoint.agents.formulation.zone.compiled import total_growth
from nosepoint.agents.formulation.zone.shape import Shape
from nosepoint.broker.messages.blocks import LoadGrowth
from nosepoint.broker.messages.limits import NEAREST_TIE, Nearest
from nosepoint.grid.arrays import Floats
from nosepoint.grid.nose.section import GROWTH_P, LOAD_P, SearchSection, SectionArrays

_LOAD, _GROWTH = slice(LOAD_P, LOAD_P + 2), slice(GROWTH_P, GROWTH_P + 2)


class CompiledSearch:
    """``lines`` has each ammeter's bus, by its row, and the id of its line."""

    down_sizes = RadialSearch.down_sizes

    def __init__(
        self, shape: Shape, grid: SectionArrays, lines: Sequence[tuple[int, str]], floors_pu: Floats
    ) -> None:
        self._shape, self._lines, self._search = shape, lines, SearchSection(grid, floors_pu)
        self._grid = grid
        self._shares: dict[str, Vector] = {}

    @property
    def up_size(self) -> int:
        return self._search.up_size

    def pose(self, today: BusSnapshot, since: BusSnapshot | None) -> bool:
        self._snapshot, self._today = today, _problem(today)
        self._growth = self._today[_LOAD] - (_problem(since)[_LOAD] if since else 0)
        return True

    def total_growth(self, below: Sequence[LoadGrowth]) -> LoadGrowth:
        growth, load = (p + 1j * q for p, q in (self._growth, self._today[_LOAD]))
        return total_growth(growth, load, below)

    def begin(self, scale: float | None) -> None:
        problem = self._today.copy()
        problem[_GROWTH] = self._growth * (1.0 if scale is None else scale)
        nodes = self._grid.nodes
        if self._snapshot.fit:
            places = (bus.place for bus in self._snapshot.by_bus())
            nodes = np.array([constants(place) for place in places if place], float).T.copy()
        self._search.start(nodes, problem, scale)

    def down(self, vector: Vector, /) -> Vector:
        self._shares = dict(zip(self._shape.exits, self._search.down(vector), strict=True))
        return vector

    def share(self, vector: Vector, child: str, /) -> Vector:
        return self._shares[child]

    def up(self, vectors: Sequence[Vector], /) -> tuple[Vector, int | str]:
        vector, weakest = self._search.up(vectors)
        return vector, self._shape.names[weakest] if weakest >= 0 else -1 - weakest

    def nearest(self) -> list[Nearest]:
        (voltage, thermal), names = self._search.rooms(), self._shape.names
        found = [Nearest(kind="voltage", room=x, bus=names[j]) for j, x in _first(voltage)]
        for k, room in _first(thermal):
            j, line = self._lines[k]
            found.append(Nearest(kind="thermal", room=room, bus=names[j], line=line))
        return found

    def spread(self, scale: float, below: Mapping[str, Vector], /) -> Vector | None:
        if self._snapshot.fit is None:
            return None
        buses, slopes = self._snapshot.by_bus(), self._search.slopes(scale)
        return spread_up(
            self._shape, below, lambda j, own: spread_through(buses[j], slopes[j].tolist, own)
        )

    def sensitivities(self, scale: float) -> Sequence[complex]:
        found: list[complex] = self._search.sensitivities(scale).tolist()
        return found


def _problem(snapshot: BusSnapshot) -> Floats:
    """The rows that ``SearchSection.start`` takes, with no growth yet."""
    if snapshot.detail.compiled:
        found: Floats = snapshot.detail.compiled.problem
        return found
    columns = []
    for bus in snapshot.by_bus():
        state, load = bus.state, bus.load
        made = state.generation.real, state.generation.imag, state.regulated_q
        columns.append((*variables(state), *made, load.real, load.imag, 0.0, 0.0))
    return np.array(columns, float).T.copy()


def _first(rooms: Floats | None) -> list[tuple[int, float]]:
    """The least that is finite, if any, and its place: of several that tie, the first."""
    if rooms is None or not (finite := np.isfinite(rooms)).any():
        return []
    k = int((finite & (rooms <= rooms[finite].min() + NEAREST_TIE)).argmax())
    return [(k, float(rooms[k]))]
