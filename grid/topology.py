"""Which buses the closed lines connect to a source, and whether they form a tree."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

from nosepoint.grid.errors import InputError, listing
from nosepoint.grid.lines import stub_shunt
from nosepoint.grid.model import Feeder, Line, derived
from nosepoint.grid.phases import layout


@dataclass(frozen=True, slots=True)
class Topology:
    """A search outward from the sources.

    ``parent`` maps each energised bus to the bus that feeds it (``None`` for a source), parents
    before children. ``joins[a][b]`` holds the closed lines between two buses. ``loop`` is the
    buses of one loop, or of a path between two sources; it is empty on a radial feeder.
    """

    parent: dict[str, str | None]
    joins: dict[str, dict[str, list[Line]]]
    cut_off: tuple[str, ...]
    loop: tuple[str, ...]


@derived
def topology(feeder: Feeder) -> Topology:
    joins: dict[str, dict[str, list[Line]]] = {bus.id: {} for bus in feeder.buses}
    for line in feeder.lines:
        if line.closed:
            between = joins[line.from_bus].setdefault(line.to_bus, [])
            between.append(line)
            joins[line.to_bus][line.from_bus] = between
    parent: dict[str, str | None] = {source.bus: None for source in feeder.sources}
    loop: tuple[str, ...] = ()
    queue = list(parent)
    for bus in queue:
        for other in joins[bus]:
            if other not in parent:
                parent[other] = bus
                queue.append(other)
            elif not loop and other != parent[bus] and parent[other] != bus:
                loop = _loop_through(bus, other, parent)
    return Topology(parent, joins, tuple(bus for bus in joins if bus not in parent), loop)


def is_radial(feeder: Feeder) -> bool:
    """Parallel lines count as one."""
    return not topology(feeder).loop


def require_connected(feeder: Feeder) -> None:
    if island := topology(feeder).cut_off:
        raise InputError(
            f"{feeder.name}: an island: no closed line joins a source to bus {listing(island)}"
        )


def energised(feeder: Feeder) -> Feeder:
    """The feeder without its cut-off buses. A cable left open towards one stays, as a shunt."""
    fed = topology(feeder).parent
    if len(fed) == len(feeder.buses):
        return feeder
    stubs = (
        stub_shunt(line, feeder.base_mva)
        for line in feeder.lines
        if (line.from_bus in fed) != (line.to_bus in fed)
    )
    return replace(
        feeder,
        circuit=feeder.circuit and layout.energised(feeder.circuit),
        buses=tuple(bus for bus in feeder.buses if bus.id in fed),
        lines=tuple(line for line in feeder.lines if line.from_bus in fed and line.to_bus in fed),
        loads=tuple(load for load in feeder.loads if load.bus in fed),
        generators=tuple(unit for unit in feeder.generators if unit.bus in fed),
        shunts=tuple(shunt for shunt in (*feeder.shunts, *stubs) if shunt and shunt.bus in fed),
    )


def _loop_through(first: str, second: str, parent: dict[str, str | None]) -> tuple[str, ...]:
    def path(bus: str | None) -> list[str]:
        buses = []
        while bus is not None:
            buses.append(bus)
            bus = parent[bus]
        return buses

    left, right = path(first), path(second)
    junction = []
    while left and right and left[-1] == right[-1]:
        junction = [left.pop()]
        right.pop()
    return (*junction, *reversed(left), *right)


def idle_angles(feeder: Feeder) -> dict[str, float]:
    """Each bus's angle in degrees when nothing flows: its source's, plus the shifts on the way."""
    layout = topology(feeder)
    degrees = {source.bus: source.angle_degrees for source in feeder.sources}
    for bus, parent in layout.parent.items():
        if parent is not None:
            line = layout.joins[bus][parent][0]
            degrees[bus] = degrees[parent] + line.shift_degrees * (-1 if bus == line.to_bus else 1)
    return degrees


def lines_named(feeder: Feeder, names: Iterable[str]) -> set[str]:
    """The ids of lines that are given by id, or as ``FROM-TO``."""
    ids: set[str] = set()
    for name in names:
        lines = _names(feeder).get(name)
        if not lines and feeder.circuit is not None:  # OpenDSS's names have no case
            lines = _names(feeder).get(name.lower().removeprefix("line."))
        if not lines:
            raise InputError(f"{feeder.name} has no line {name}; give its id, or FROM-TO")
        if len({frozenset((line.from_bus, line.to_bus)) for line in lines}) > 1:
            choices = listing(line.label for line in lines)
            raise InputError(f"{name} could be any of {choices}; give its id")
        ids.update(line.id for line in lines)
    return ids


@derived
def _names(feeder: Feeder) -> dict[str, list[Line]]:
    """``FROM-TO`` names all the parallel lines between two buses. An id takes precedence."""
    names: dict[str, list[Line]] = {}
    for line in feeder.lines:
        for name in {f"{line.from_bus}-{line.to_bus}", f"{line.to_bus}-{line.from_bus}"}:
            names.setdefault(name, []).append(line)
    return names | {line.id: [line] for line in feeder.lines}
