"""The compiled case for a section of an unbalanced or looped feeder: ``NodalStep`` on arrays."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from nosepoint.agents.formulation.nodal.bus import AT_THE_ROOT, NodalBus
from nosepoint.agents.formulation.nodal.elimination import Complexes, Floats, packed
from nosepoint.agents.formulation.state import BusSnapshot, BusState
from nosepoint.agents.formulation.zone.compiled import Unsuited
from nosepoint.agents.formulation.zone.nodal_grid import Grid, across
from nosepoint.agents.formulation.zone.nodal_kernels import load_kernels as load_kernels
from nosepoint.agents.formulation.zone.nodal_limits import Gauges
from nosepoint.agents.formulation.zone.nodal_loads import Legs, spread
from nosepoint.agents.formulation.zone.nodal_meters import Meters, Turned, require
from nosepoint.agents.formulation.zone.nodal_search import CompiledSearch, State
from nosepoint.agents.formulation.zone.shape import Shape
from nosepoint.broker.messages.base import merge_causes
from nosepoint.broker.messages.blocks import FrontVoltages, NodalBlock
from nosepoint.broker.messages.limits import merge_limits
from nosepoint.broker.messages.reading import Stamp
from nosepoint.broker.messages.zone import ZoneReading
from nosepoint.grid import step, vsia


class NodalSection:
    def __init__(self, shape: Shape) -> None:
        load_kernels()  # a switch may have closed a loop in a radial feeder
        buses = [bus for bus in shape.buses if isinstance(bus, NodalBus)]
        equations = [bus.topology.equations for bus in buses if bus.topology.equations]
        grid = self.grid = Grid(shape, equations, buses[0].base_mva)
        self.meters, self.legs = Meters(grid), Legs(grid)
        self.gauges = Gauges(grid, buses)
        self.own_drops = grid.on_own(block.z for block in grid.blocks)
        self.whole_drops = grid.on_own(one.drops[one.block.size :] for one in equations)
        self.log_shunts = sum(block.log_shunts for block in grid.blocks)

    def begin_step(self, stamp: Stamp, readings: ZoneReading, rows: Sequence[int]) -> _Step:
        return _Step(self, stamp, readings, rows)

    def search(self) -> CompiledSearch:
        return CompiledSearch(self.grid, self.legs, self.gauges)


class _Step:
    """``state`` is the one that the ``block`` rests on."""

    state: State

    def __init__(
        self, home: NodalSection, stamp: Stamp, readings: ZoneReading, rows: Sequence[int]
    ) -> None:
        if readings.phasors is None:
            raise Unsuited
        self.block: NodalBlock | None = None
        self.snapshot: BusSnapshot | None = None
        self.log_sum: vsia.LogSum | None = None
        self.answers: dict[str, FrontVoltages] = {}
        self._home, self._stamp, self._phasors, self._rows = home, stamp, readings.phasors, rows
        self._p, self._q, self._l, self._regulated_q = (
            np.frombuffer(column, "<f8").take(rows) if column else np.zeros(len(rows))
            for column in (readings.p, readings.q, readings.l, readings.regulated_q)
        )
        self._above: FrontVoltages | None = None
        self._blocks: Mapping[str, NodalBlock] | None = None
        self._columns: dict[str, bytes] = {}

    def columns(self) -> Mapping[str, bytes]:
        return self._columns

    @np.errstate(all="ignore")
    def advance(self, blocks: Mapping[str, NodalBlock], answer: FrontVoltages | None, /) -> bool:
        grid = self._home.grid
        above = AT_THE_ROOT if grid.blocks[0].own.root else answer
        for up in blocks.values():
            require(not up.rough)
            require(not up.doubts and all(cause.reason != "bad_meter" for cause in up.causes))
        try:
            if above is not None and above != self._above:
                self._metered = self._read(above)
                self._above, self._blocks = above, None
            if self._above is None or len(blocks) < len(grid.tree.exits) or blocks == self._blocks:
                return False
            self._conclude(*self._metered, blocks)
        except (ArithmeticError, ValueError):
            raise Unsuited from None
        self._blocks = blocks
        return True

    def _read(self, above: FrontVoltages) -> tuple[Turned, Complexes, State]:
        """With what each conductor's loads and generators draw together."""
        home, grid, row = self._home, self._home.grid, self._home.grid.tree.row
        turned = home.meters.turned(self._phasors, self._rows, above)
        voltages = turned.voltages
        sizes = home.legs.fit(voltages, turned.loads)
        generation = grid.terms(
            (row[bus], term)
            for bus, units in self._phasors.generation.items()
            if bus in row
            for term in grid.equations[row[bus]].loads.generation(units)
        )
        currents = (generation.power / across(generation.ends, voltages)).conj()
        require(np.isfinite(currents))
        drawn = turned.loads + spread(generation.ends, currents, len(voltages))[: len(grid.own)]
        home.meters.require_balance(turned, drawn)
        self.answers = home.meters.answers(turned)
        outputs = self._regulated_q[grid.outputs.bus]
        modes = list(map(step.regulator_mode, grid.regulators.values(), outputs.tolist()))
        sources, load = grid.with_sources(voltages), home.legs.rated(sizes)
        return turned, drawn, State(voltages, sources, sizes, load, generation, modes, outputs)

    def _conclude(
        self, turned: Turned, drawn: Complexes, state: State, blocks: Mapping[str, NodalBlock]
    ) -> None:
        home, grid, voltages = self._home, self._home.grid, state.voltages
        below = [blocks[name] for name in grid.tree.exits]
        beyond, onward, slack = home.meters.summed(turned, drawn, blocks)
        terms = home.legs.terms(state.sizes, np.zeros_like(state.sizes)).then(state.generation)
        slopes = (up.slopes for up in below)
        factors = grid.eliminate(
            state.sources, terms, voltages, state.modes, state.outputs, None, slopes
        )
        require([value.imag for value in factors.unstable])
        sizes = np.abs(grid.measured(voltages))
        own, whole = (grid.measured(by(beyond)) for by in (home.own_drops, home.whole_drops))
        phase_terms = sizes**2 - abs(whole) ** 2 + abs(whole - own) ** 2
        log_terms = float(np.log(phase_terms).sum())
        log_det = float(np.log(abs(factors.pivots)).sum() + 2 * np.log(sizes).sum())
        require(math.isfinite(log_terms + log_det + slack))
        watched, loadings = home.gauges.read(voltages)
        causes, suspect = merge_causes(up.causes for up in below), any(up.suspect for up in below)
        limits = merge_limits([*watched, *(up.limits for up in below)])
        self.block = NodalBlock(
            slopes=packed(factors.onward),
            drawn=packed(onward),
            slack=slack,
            log_det=log_det + home.log_shunts + sum(up.log_det for up in below),
            phases=len(sizes) + sum(up.phases for up in below),
            causes=causes,
            suspect=suspect,
            limits=limits,
        )
        self.state, self.log_sum = state, vsia.LogSum(log_terms, len(sizes), False)
        lowest = self._tabulate(sizes, phase_terms, factors.pivots, loadings)
        p, q, ell, output = (float(x[0]) for x in (self._p, self._q, self._l, self._regulated_q))
        head = BusState(lowest**2, p, q, ell, 0j, output)
        self.snapshot = BusSnapshot(
            self._stamp, None, head, complex(state.load[0]), head.v, bool(causes), suspect,
            (0.0, 0.0), limits=limits,
        )  # fmt: skip

    def _tabulate(self, sizes: Floats, terms: Floats, pivots: Floats, loadings: Floats) -> float:
        """Fill the columns, and give the head's lowest voltage."""
        grid, state = self._home.grid, self.state
        runs = grid.measured.rows
        lowest = runs.reduce(np.minimum, sizes)
        for j in grid.held:
            if not grid.blocks[j].phases:
                lowest[j] = abs(state.voltages[grid.own[j]][grid.blocks[j].held]).min()
        columns = {"voltage_pu": lowest, "p": self._p, "q": self._q, "pivot": pivots}
        columns |= {"load_p": state.load.real, "load_q": state.load.imag}
        columns |= {"term": runs.reduce(np.minimum, terms, math.nan)}
        columns |= {"loading_percent": 100 * loadings}
        self._columns = {}
        if not grid.balanced.any():
            columns |= {"phase": grid.phases, "phase_voltage_pu": sizes, "phase_term": terms}
            self._columns["phase_counts"] = runs.counts.astype("<u2").tobytes()
        self._columns |= {name: own.astype("<f8").tobytes() for name, own in columns.items()}
        return float(lowest[0])
