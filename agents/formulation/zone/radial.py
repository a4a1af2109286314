"""The compiled case for a section of a balanced radial feeder: ``RadialStep`` on arrays."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nosepoint.agents.formulation import bad_data
from nosepoint.agents.formulation.limits import ammeters, own_floor, voltage_band
from nosepoint.agents.formulation.radial import RadialBus
from nosepoint.agents.formulation.state import BusSnapshot, BusState, constants, parent_voltage
from nosepoint.agents.formulation.zone.compiled import Unsuited
from nosepoint.agents.formulation.zone.limits import broken
from nosepoint.agents.formulation.zone.radial_search import CompiledSearch
from nosepoint.agents.formulation.zone.shape import Shape
from nosepoint.broker.messages.base import merge_causes
from nosepoint.broker.messages.blocks import Place, RadialBlock
from nosepoint.broker.messages.limits import LimitSummary, merge_limits
from nosepoint.broker.messages.reading import Stamp
from nosepoint.broker.messages.zone import ZoneReading
from nosepoint.grid import arrays, step, vsia
from nosepoint.grid.arrays import Floats, Indices, node_at
from nosepoint.grid.compiled import Kernel, interpreted
from nosepoint.grid.nose.bus_track import DOWN_PART
from nosepoint.grid.nose.orders import FLAT
from nosepoint.grid.nose.section import (
    GENERATION_P,
    GENERATION_Q,
    GROWTH_Q,
    LOAD_P,
    LOAD_Q,
    REGULATED_Q,
    SearchSection,
    SectionArrays,
)

_READ = ("v", "p", "q", "l", "generation_p", "generation_q", "regulated_q")
# What a step works out for each bus: its children's p, q, a and b summed, then its own.
_P, _Q, _A, _B, _TERM, _PIVOT, _HEAD = range(7)


class RadialSection:
    def __init__(self, shape: Shape) -> None:
        buses = [bus for bus in shape.buses if isinstance(bus, RadialBus)]
        places = [bus.topology.place for bus in buses if bus.topology.place]
        rated = [ammeters(place.line) if not place.source else [] for place in places]
        self.shape, self.head = shape, places[0]
        self.grid = SectionArrays(
            np.array(shape.parent, np.int32),
            np.array([constants(place) for place in places], float).T.copy(),
            np.array([place.source for place in places]),
            np.array(list(shape.exits.values()), np.int32),
            np.array([gains for own in rated for _, gains in own], complex).reshape(-1, 2),
            np.cumsum([0, *map(len, rated)], dtype=np.int32),
        )
        self.unloaded = np.array([place.unloaded for place in places])
        self.paths = np.array([bus.topology.path for bus in buses], complex)
        # Other sources hang from the first, though no line joins them.
        self.fed = {name: j for name, j in shape.exits.items() if name in places[j].children}
        self._lines = [(j, line) for j, own in enumerate(rated) for line, _ in own]
        self._watch(buses, places)

    def _watch(self, buses: Sequence[RadialBus], places: Sequence[Place]) -> None:
        bands = [voltage_band(bus.band, bus.metering.settings) for bus in buses]
        self._low, self._high = np.array(bands).T
        self._floors = np.array([own_floor(bus.band, bus.metering.settings) for bus in buses])
        lines = [(j, place.line) for j, place in enumerate(places) if not place.source]
        ratings = [(j, rating) for j, line in lines for rating in line.ratings]
        self._rated = np.array([j for j, _ in ratings], np.intp)
        self._amps = np.array([rating.amps for _, rating in ratings])
        self._first_end = np.cumsum([0, *(len(rating.ends) for _, rating in ratings)])[:-1]
        self._gauged = np.array([j for j, _ in self._lines], np.intp)
        unrated = sum(line.unrated_lines for _, line in lines)
        self._counts = LimitSummary(rated=len(ratings), unrated=unrated)

    def begin_step(self, stamp: Stamp, readings: ZoneReading, rows: Sequence[int]) -> _Step:
        return _Step(self, stamp, readings, rows)

    def search(self) -> CompiledSearch:
        return CompiledSearch(self.shape, self.grid, self._lines, self._floors)

    def limits(self, problem: Floats, head: Floats) -> tuple[list[LimitSummary], Floats | None]:
        """With each bus's loading, if some line is rated. ``head`` is the ``u`` of each line."""
        names, voltages = self.shape.names, np.sqrt(problem[0])
        found = [
            self._counts,
            broken("undervoltage", voltages, self._low, lambda j: (names[j], None)),
            broken("overvoltage", voltages, self._high, lambda j: (names[j], None)),
        ]
        if not len(self._rated):
            return found, None
        at, gains = self._gauged, self.grid.ammeters
        sending = np.sqrt(np.maximum(head[at], 1e-12))
        series = (problem[1, at] - 1j * problem[2, at]) / sending
        shares = np.maximum.reduceat(
            abs(gains[:, 0] * sending + gains[:, 1] * series), self._first_end
        )
        amps, rated = self._amps, self._rated
        found.append(broken("overload", amps * shares, amps, lambda k: (names[rated[k]], None)))
        loadings = np.full(len(names), math.nan)
        np.fmax.at(loadings, rated, shares)
        return found, loadings


class _Step:
    """``problem`` has the rows that ``SearchSection.start`` takes, but for the growth."""

    def __init__(
        self, home: RadialSection, stamp: Stamp, readings: ZoneReading, rows: Sequence[int]
    ) -> None:
        self.block: RadialBlock | None = None
        self.snapshot: BusSnapshot | None = None
        self.log_sum: vsia.LogSum | None = None
        self.answers: dict[str, Any] = {}
        self._home, self._stamp = home, stamp
        self._blocks: Mapping[str, RadialBlock] | None = None
        self._columns: dict[str, bytes] = {}
        problem = np.zeros((GROWTH_Q + 1, len(readings.buses)))
        for k, name in enumerate(_READ):
            if column := getattr(readings, name):
                problem[k] = np.frombuffer(column, "<f8")
        self.problem = problem.take(rows, axis=1)

    def columns(self) -> Mapping[str, bytes]:
        return self._columns

    def advance(self, blocks: Mapping[str, RadialBlock], answer: object, /) -> bool:
        home, grid = self._home, self._home.grid
        if len(blocks) < len(grid.exits) or blocks == self._blocks:
            return False
        problem, found = self.problem.copy(), np.zeros((_HEAD + 1, len(grid.parent) + 1))
        for name, j in home.fed.items():
            up = blocks[name]
            troubled = up.rebuilt or up.doubted or up.outvoted or up.unpaired
            if troubled or not bad_data.agree(problem[0, j], up.v_seen):
                raise Unsuited
            found[:_TERM, j] += up.p, up.q, up.a, up.b
        terms, log_terms, log_det = _kernel(
            grid.parent, grid.nodes, grid.source, home.unloaded, home.paths, problem, found
        )
        if not math.isfinite(log_terms + log_det):
            raise Unsuited
        watched, loadings = home.limits(problem, found[_HEAD])
        self._conclude(problem, found, blocks, watched, terms, log_det)
        self.problem, self._blocks = problem, blocks
        self.log_sum = vsia.LogSum(log_terms, terms, False)
        columns = {"voltage_pu": np.sqrt(problem[0]), "p": problem[1], "q": problem[2]}
        columns |= {"load_p": problem[LOAD_P], "load_q": problem[LOAD_Q]}
        columns |= {"term": found[_TERM, :-1], "pivot": found[_PIVOT, :-1]}
        columns |= {} if loadings is None else {"loading_percent": 100 * loadings}
        self._columns = {name: own.astype("<f8").tobytes() for name, own in columns.items()}
        return True

    def _conclude(
        self,
        problem: Floats,
        found: Floats,
        blocks: Mapping[str, RadialBlock],
        watched: list[LimitSummary],
        buses: int,
        log_det: float,
    ) -> None:
        """The head's block and snapshot."""
        place, below, own = self._home.head, blocks.values(), problem[:, 0].tolist()
        state = BusState(
            own[0], own[1], own[2], own[3],
            complex(own[GENERATION_P], own[GENERATION_Q]), own[REGULATED_Q],
        )  # fmt: skip
        causes, suspect = merge_causes(up.causes for up in below), any(up.suspect for up in below)
        limits = merge_limits([*watched, *(up.limits for up in below)])
        v_seen = parent_voltage(state, place.line)
        self.block = RadialBlock(
            p=state.p,
            q=state.q,
            a=float(found[_A, -1]),
            b=float(found[_B, -1]),
            log_det=log_det + sum(up.log_det for up in below),
            buses=buses + sum(up.buses for up in below),
            v_seen=v_seen,
            v_sigma=0.0,
            v_mean=v_seen,
            rebuilt=False,
            vouched=bool(place.children),
            causes=causes,
            suspect=suspect,
            limits=limits,
        )
        load = complex(own[LOAD_P], own[LOAD_Q])
        self.snapshot = BusSnapshot(
            self._stamp, place, state, load, state.v, bool(causes), suspect, (0.0, 0.0),
            limits=limits,
        )  # fmt: skip


def _eliminate(
    parent: Indices,
    nodes: Floats,
    source: Any,
    unloaded: Any,
    paths: Any,
    problem: Floats,
    found: Floats,
) -> tuple[int, float, float]:
    """The buses that have a φ′, Σ ln φ′ and Σ ln pivot: NaN unless every check is passed."""
    terms, log_terms, log_det = 0, 0.0, 0.0
    for j in range(len(parent) - 1, -1, -1):
        node, i, x = node_at(nodes, j), parent[j], problem[:, j]
        state = step.State(x[0], x[1], x[2], x[3])
        if not state.v > 0.0:
            return 0, math.nan, math.nan
        onward_p = found[_P, j] - x[GENERATION_P]
        onward_q = found[_Q, j] - x[GENERATION_Q] - x[REGULATED_Q]
        load_p, load_q = step.metered_load(node, state, onward_p, onward_q)
        x[LOAD_P], x[LOAD_Q] = load_p, load_q
        term = pivot = math.nan
        if source[j]:
            shunt_p, shunt_q = step.demand(node, state.v, 0.0, 0.0)
            intake_p = state.p - shunt_p + x[GENERATION_P]
            intake_q = state.q - shunt_q + x[GENERATION_Q] + x[REGULATED_Q]
            sound = bad_data.agree(intake_p, found[_P, j]) and bad_data.agree(
                intake_q, found[_Q, j]
            )
            sound = sound or not unloaded[j]
        else:
            u = found[_HEAD, j] = step.sending_voltage(node, state)
            factor = step.metered_factor(
                node, state, load_p, load_q, x[REGULATED_Q], found[_A, j], found[_B, j]
            )
            pivot = factor.pivot
            term = vsia.diagonal_term(state.v, state.ell, complex(node.r, node.x), paths[j])
            sound = bad_data.agree(u * state.ell, state.p**2 + state.q**2)
            sound = sound and (i < 0 or bad_data.agree(problem[0, i], u / node.ratio))
            sound = sound and pivot > 0.0 and term > 0.0
            if sound:
                terms, log_terms = terms + 1, log_terms + math.log(term)
                log_det += math.log(pivot)
            found[_P, i] += state.p
            found[_Q, i] += state.q
            found[_A, i] += factor.gain.p
            found[_B, i] += factor.gain.q
        if not (sound and math.isfinite(load_p + load_q)):
            return 0, math.nan, math.nan
        found[_TERM, j], found[_PIVOT, j] = term, pivot
    return terms, log_terms, log_det


_kernel = Kernel(_eliminate, step, arrays, vsia, bad_data)


@functools.cache
def load_kernels() -> None:
    """Run each on a lone source, so that no step has to wait for the compiler."""
    source, nobody = np.ones(1, bool), np.zeros(0, np.int32)
    grid = SectionArrays(
        np.full(1, -1, np.int32), np.ones((len(step.Node._fields), 1)), source,
        nobody, np.zeros((0, 2), complex), np.zeros(2, np.int32),
    )  # fmt: skip
    problem, found = np.ones((GROWTH_Q + 1, 1)), np.zeros((_HEAD + 1, 2))
    search = SearchSection(grid)
    with interpreted(False):
        _kernel(grid.parent, grid.nodes, source, source, np.zeros(1, complex), problem, found)
        search.down((FLAT, *[0.0] * (2 * DOWN_PART - 1)))
        search.up([])
