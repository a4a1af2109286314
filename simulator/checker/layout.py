"""The tree that the switches make at a step, from the plant's word or from the switchgear's."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

from nosepoint.agents.settings import Settings
from nosepoint.broker.messages.reading import ClosedLines, Reading
from nosepoint.broker.messages.record import FeederMap, MapLine
from nosepoint.grid.errors import NotRadialError
from nosepoint.grid.model import Feeder, Line
from nosepoint.grid.topology import energised
from nosepoint.grid.tree import Row, Tree, tree
from nosepoint.simulator.reference import Oracle


class CheckedLayout:
    """One position of the switches. ``closed`` holds the ids of the closed lines."""

    def __init__(self, feeder: Feeder, energised_tree: Tree, closed: set[str]) -> None:
        self.tree = energised_tree
        self.oracle = Oracle(energised_tree)
        self.cut_off = frozenset(bus.id for bus in feeder.buses if bus.id not in self.tree.index)
        self._feeder, self._closed = feeder, closed

    def feeder_map(self, settings: Settings) -> FeederMap:
        feeder, rows = self._feeder, self.tree.rows
        parents = {row.id: rows[row.parent].id for row in rows[self.tree.sources :]}
        return FeederMap(
            name=feeder.name,
            base_mva=feeder.base_mva,
            parents={bus.id: parents.get(bus.id) for bus in feeder.buses},
            sources=tuple(source.bus for source in feeder.sources),
            lines=tuple(
                MapLine(
                    id=line.id,
                    from_bus=line.from_bus,
                    to_bus=line.to_bus,
                    closed=line.id in self._closed,
                )
                for line in feeder.lines
            ),
            warning_percent=settings.warning_percent,
            critical_percent=settings.critical_percent,
            min_voltage_pu=settings.min_voltage_pu,
            heartbeat=settings.timing.heartbeat,
        )


def switched_layout(feeder: Feeder) -> CheckedLayout:
    closed = {line.id for line in feeder.lines if line.closed}
    return CheckedLayout(feeder, tree(energised(feeder)), closed)


def wired_layout(feeder: Feeder, readings: Mapping[str, Reading]) -> CheckedLayout | None:
    """The layout that the wiring shows, or ``None`` while an energised bus's is missing."""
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
    return CheckedLayout(feeder, wired, _closed_lines(feeder, wired))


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
