"""The network that the switches make at a step, from the plant's word or from the switchgear's."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from nosepoint.agents.settings import Settings
from nosepoint.broker.messages.conductors import Branch, CircuitState
from nosepoint.broker.messages.plant import PlantState
from nosepoint.broker.messages.reading import ClosedLines, Reading
from nosepoint.broker.messages.record import MapLine
from nosepoint.broker.messages.zone import ZoneReading
from nosepoint.grid.errors import NotRadialError
from nosepoint.grid.model import Feeder, Line, derived
from nosepoint.grid.nodal.network import Places
from nosepoint.grid.phases.model import Circuit
from nosepoint.grid.redispatch import with_impedances
from nosepoint.grid.topology import energised, is_radial, require_connected
from nosepoint.grid.tree import Row, Tree, tree
from nosepoint.simulator.checker.feeder_map import balanced_lines, circuit_lines
from nosepoint.simulator.checker.limits import LimitCheck
from nosepoint.simulator.checker.open_phases import OpenPhases, open_phases
from nosepoint.simulator.reference import Estimator, NodalOracle, Oracle
from nosepoint.simulator.reference.columns import Columns
from nosepoint.simulator.reference.instruments import NodalInstruments, RadialInstruments


class Terminals(NamedTuple):
    """``ends`` is the conductor of each of a bus's branch currents, and whether that feeds it."""

    conductors: tuple[int, ...]
    ends: list[tuple[int, bool]]
    source: bool


class CheckedLayout:
    """One position of the switches, taps and capacitors. ``buses`` are energised, source first."""

    def __init__(
        self, feeder: Feeder, oracle: Oracle | NodalOracle, lines: Iterable[MapLine]
    ) -> None:
        self.oracle, self.lines = oracle, tuple(lines)
        self.open_phases = OpenPhases()
        self.buses = (oracle.tree.index if isinstance(oracle, Oracle) else oracle.parent).keys()
        self.cut_off = frozenset(bus.id for bus in (feeder.circuit or feeder).buses).difference(
            self.buses
        )
        self.circuit = oracle.circuit if isinstance(oracle, NodalOracle) else None
        self._true: tuple[Mapping[str, float], Oracle | NodalOracle] = {}, oracle
        self._feeder = feeder
        self._rows: Places | None = None
        self._limits: LimitCheck | None = None

    @functools.cached_property
    def listed(self) -> list[str]:
        """Every bus, in the feeder's own order."""
        return [bus.id for bus in self._feeder.buses]

    def columns(self, zones: Sequence[ZoneReading]) -> Columns:
        """``zones`` are all of them, in the same order at every step."""
        if self._rows is None:
            self._rows = Columns.rows(zones, self.buses)
        return Columns(zones, self._rows)

    def limits(self, settings: Settings) -> LimitCheck:
        """Made once: a checker's settings do not change."""
        self._limits = self._limits or LimitCheck(self._feeder, self._instruments(), settings)
        return self._limits

    def _instruments(self) -> RadialInstruments | NodalInstruments:
        feeder, oracle = self._feeder, self.oracle
        if feeder.circuit is None:
            pairs = zip(feeder.lines, self.lines, strict=True)
            moved = [now for loaded, now in pairs if loaded.closed != now.closed]
            opened, closed = ([one.id for one in moved if one.closed == to] for to in (False, True))
            feeder = feeder.switched(opened, closed) if moved else feeder
        if isinstance(oracle, Oracle):
            return RadialInstruments(feeder, oracle.tree)
        as_loaded = feeder.circuit is None or oracle.circuit is feeder.circuit
        return NodalInstruments(feeder, oracle, oracle if as_loaded else _loaded_oracle(feeder))

    @functools.cached_property
    def estimator(self) -> Estimator:
        return Estimator(self.oracle)

    @functools.cached_property
    def terminals(self) -> dict[str, Terminals]:
        """Of a layout with phases or loops."""
        assert isinstance(self.oracle, NodalOracle)
        circuit, parent = self.oracle.circuit, self.oracle.parent
        held = {source.bus for source in circuit.sources}
        found = {bus.id: Terminals(bus.conductors, [], bus.id in held) for bus in circuit.buses}
        for terminals in (element.terminals for element in circuit.elements):
            nodes = [(t.bus, k) for t in terminals for k in t.conductors if k and k not in t.open]
            for bus, k in nodes:
                found[bus].ends.append((k, parent.get(bus) in dict(nodes)))
        return found

    def true_oracle(self, plant: PlantState) -> Oracle | NodalOracle:
        """With the impedances that the plant has, and that the agents are not told of."""
        if plant.impedances != self._true[0]:
            self._true = plant.impedances, plant_layout(self._feeder, plant, true=True).oracle
        return self._true[1]


@derived
def _loaded_oracle(feeder: Feeder) -> NodalOracle:
    return NodalOracle(feeder, feeder.circuit)


def loaded_layout(feeder: Feeder) -> CheckedLayout:
    if feeder.circuit:
        return _circuit_layout(feeder, feeder.circuit)
    require_connected(feeder)
    return _balanced_layout(feeder, feeder)


def plant_key(plant: PlantState) -> object:
    """All that the plant says has moved since loading, or ``None`` if nothing has."""
    state = plant.circuit or CircuitState()
    moved = plant.opened, plant.closed, state.open_phases, state.taps, state.steps_on
    return moved if any(moved) else None


def plant_layout(feeder: Feeder, plant: PlantState, *, true: bool = False) -> CheckedLayout:
    scales = {name: scale for name, scale in plant.impedances.items() if true and scale > 0}
    real = with_impedances(feeder, scales) if scales else feeder
    if real.circuit is None:
        return _balanced_layout(feeder, real.switched(plant.opened, plant.closed))
    state = plant.circuit or CircuitState()
    circuit = real.circuit.switched(plant.opened, (*plant.closed, *state.open_phases))
    return _circuit_layout(feeder, circuit.adjusted(state.open_phases, state.taps, state.steps_on))


def _balanced_layout(feeder: Feeder, switched: Feeder) -> CheckedLayout:
    """A feeder that was loaded with a loop keeps the nodal indices, as its agents do."""
    looped = not (is_radial(feeder) and is_radial(switched))
    oracle = NodalOracle(switched, None) if looped else Oracle(tree(energised(switched)))
    closed = {line.id for line in switched.lines if line.closed}
    return CheckedLayout(feeder, oracle, balanced_lines(feeder, closed))


def _circuit_layout(
    feeder: Feeder, circuit: Circuit, branches: Iterable[Branch] | None = None
) -> CheckedLayout:
    oracle = NodalOracle(feeder, circuit, branches)
    layout = CheckedLayout(feeder, oracle, circuit_lines(circuit))
    layout.open_phases = open_phases(feeder.circuit or circuit, circuit, oracle)
    return layout


def wired_layout(feeder: Feeder, readings: Mapping[str, Reading]) -> CheckedLayout | None:
    """The layout that the readings show, or ``None`` while an energised bus's is missing."""
    if any(reading.connections for reading in readings.values()):
        return _connected_layout(feeder, readings)
    return None if feeder.circuit or not is_radial(feeder) else _tree_layout(feeder, readings)


def _connected_layout(feeder: Feeder, readings: Mapping[str, Reading]) -> CheckedLayout | None:
    """A conductor that its branch leaves out is open. The branch's matrix holds its tap."""
    given = {bus: seen.connections for bus, seen in readings.items() if seen.connections}
    branches = {branch.id: branch for own in given.values() for branch in own.branches}
    needed = {bus for branch in branches.values() for bus, _ in branch.nodes}
    if not given.keys() >= needed | {source.bus for source in (feeder.circuit or feeder).sources}:
        return None

    def is_closed(name: str, node: tuple[str, int], as_loaded: bool) -> bool:
        if node[0] not in given:
            return as_loaded and name not in branches
        return name in branches and node in branches[name].nodes

    if feeder.circuit is None:
        lines = tuple(
            replace(
                line,
                from_closed=is_closed(line.id, (line.from_bus, 1), line.from_closed),
                to_closed=is_closed(line.id, (line.to_bus, 1), line.to_closed),
            )
            for line in feeder.lines
        )
        return _balanced_layout(feeder, replace(feeder, lines=lines))
    elements = []
    for element in feeder.circuit.elements:
        terminals = []
        for end in element.terminals:
            states = (
                (k, is_closed(element.id, (end.bus, k), k not in end.open))
                for k in end.conductors
                if k
            )
            terminals.append(replace(end, open=tuple(k for k, closed in states if not closed)))
        elements.append(replace(element, terminals=tuple(terminals)))
    return _circuit_layout(feeder, feeder.circuit.with_elements(*elements), branches.values())


def _tree_layout(feeder: Feeder, readings: Mapping[str, Reading]) -> CheckedLayout | None:
    wirings = {bus: reading.wiring for bus, reading in readings.items() if reading.wiring}
    loaded = tree(feeder)
    rows = [replace(row) for row in loaded.rows[: loaded.sources]]
    index = {row.id: number for number, row in enumerate(rows)}
    for number, row in enumerate(rows):
        if row.id not in wirings:
            return None
        _equip(row, wirings[row.id])
        for other in wirings[row.id].lines:
            if other not in index:
                if other not in wirings or not (line := wirings[other].lines.get(row.id)):
                    return None
                index[other] = len(rows)
                rows.append(Row(other, number, line.r, line.x, line.ratio))
            elif index[other] != row.parent:
                raise NotRadialError(f"the closed lines form a loop through bus {other}")
    if len(rows) == loaded.sources:
        raise NotRadialError("no closed line leaves a source")
    wired = Tree(feeder.name, feeder.base_mva, tuple(rows), loaded.sources, index)
    return CheckedLayout(
        feeder, Oracle(wired), balanced_lines(feeder, _closed_lines(feeder, wired))
    )


def _equip(row: Row, wiring: ClosedLines) -> None:
    own = wiring.equipment
    row.g, row.b = own.g, own.b
    row.p_impedance, row.p_current = own.p_impedance, own.p_current
    row.q_impedance, row.q_current = own.q_impedance, own.q_current
    if row.parent >= 0 and own.v_set > 0:
        row.v_set = own.v_set
        row.min_q = -math.inf if own.min_q is None else own.min_q
        row.max_q = math.inf if own.max_q is None else own.max_q


def _closed_lines(feeder: Feeder, wired: Tree) -> set[str]:
    """Wiring names neighbours, not lines. Where it cannot tell, a line is taken to be as loaded."""

    def ends(line: Line) -> frozenset[str]:
        return frozenset((line.from_bus, line.to_bus))

    rows = wired.rows
    joined = {frozenset((row.id, rows[row.parent].id)) for row in rows[wired.sources :]}
    newly_joined = joined - {ends(line) for line in feeder.lines if line.closed}
    return {
        line.id
        for line in feeder.lines
        if ends(line) in newly_joined
        or (line.closed and (ends(line) in joined or not any(b in wired.index for b in ends(line))))
    }
