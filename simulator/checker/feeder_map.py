"""The feeder as the views draw it."""

from __future__ import annotations

import math
from collections import Counter, defaultdict, deque
from collections.abc import Collection, Iterator, Mapping
from typing import Literal

from nosepoint.agents.settings import Settings
from nosepoint.broker.messages.record import FeederMap, MapLine
from nosepoint.grid.model import Feeder, derived
from nosepoint.grid.phases.model import Circuit
from nosepoint.grid.ratings import voltage_limits


def balanced_lines(feeder: Feeder, closed: Collection[str]) -> Iterator[MapLine]:
    for line in feeder.lines:
        yield MapLine(
            id=line.id, from_bus=line.from_bus, to_bus=line.to_bus, closed=line.id in closed
        )


def circuit_lines(circuit: Circuit) -> Iterator[MapLine]:
    """A transformer on three buses is a line from its first to each of the others."""
    phases = {bus.id: bus.phases for bus in circuit.buses}
    for element in circuit.elements:
        first, *others = element.terminals
        for far in {end.bus: end for end in others if end.bus != first.bus}.values():
            pairs = [(j, k) for j, k in zip(first.conductors, far.conductors, strict=False) if j]
            opened = tuple(j for j, k in pairs if j in first.open or k in far.open)
            closed = len(opened) < len(pairs)
            yield MapLine(
                id=element.id[:128],
                from_bus=first.bus,
                to_bus=far.bus,
                closed=closed,
                open_phases=opened if closed else (),
                phases=tuple(sorted(set(first.conductors) & set(phases[first.bus]))),
            )


def feeder_map(feeder: Feeder, lines: tuple[MapLine, ...], settings: Settings) -> FeederMap:
    model = feeder.circuit or feeder
    sources = tuple(source.bus for source in model.sources)
    ties = {line.id for line in feeder.lines if not line.closed}
    parents = _parents(sources, lines, ties)
    held = (bus for bus in feeder.circuit.buses if bus.id in sources) if feeder.circuit else ()
    places, (unit, lengths) = _places(feeder), _lengths(feeder)
    limits = voltage_limits(feeder, settings.min_voltage_pu, settings.max_voltage_pu)
    ((usual, _),) = Counter(limits.values()).most_common(1)
    meters = settings.meters
    return FeederMap(
        name=feeder.name,
        base_mva=feeder.base_mva,
        parents={bus.id: parents.get(bus.id) for bus in model.buses},
        sources=sources,
        lines=lines,
        warning_percent=settings.warning_percent,
        critical_percent=settings.critical_percent,
        min_voltage_pu=settings.floor_pu,
        heartbeat=settings.timing.heartbeat,
        phases=tuple(sorted({phase for bus in held for phase in bus.phases})),
        ties=tuple(sorted(ties)),
        meters=None if meters is None else tuple(dict.fromkeys((*sources, *meters))),
        places=places,
        lengths=tuple([lengths.get(line.id, 0.0) for line in lines]),
        length_unit=unit,
        usual_voltage_limits=usual,
        voltage_limits={bus: own for bus, own in limits.items() if own != usual},
    )


@derived
def _places(feeder: Feeder) -> dict[str, tuple[float, float]]:
    given = {**(feeder.circuit.places() if feeder.circuit else {}), **feeder.places}
    return {bus.id: given[bus.id] for bus in (feeder.circuit or feeder).buses if bus.id in given}


@derived
def _lengths(feeder: Feeder) -> tuple[Literal["km", "ohm", "pu"], Mapping[str, float]]:
    """Transformers and switches have no length, so a third of the lines are enough."""
    if 3 * len(feeder.lengths_km) > len(feeder.lines):
        return "km", feeder.lengths_km
    levels = {bus.base_kv for bus in feeder.buses}
    kv = levels.pop() if len(levels) == 1 else None
    scale = kv**2 / feeder.base_mva if kv else 1.0
    sizes = ((line.id, scale * math.hypot(line.r_pu, line.x_pu)) for line in feeder.lines)
    return "ohm" if kv else "pu", {line: float(f"{size:.4g}") for line, size in sizes}


def _parents(
    sources: tuple[str, ...], lines: tuple[MapLine, ...], ties: set[str]
) -> dict[str, str | None]:
    """A tie feeds a bus only if nothing else does, so that closing one does not redraw the map."""
    joined = defaultdict(list)
    for line in lines:
        if line.closed:
            joined[line.from_bus].append((line.to_bus, line.id in ties))
            joined[line.to_bus].append((line.from_bus, line.id in ties))
    parents: dict[str, str | None] = {}
    usual, spare = (
        deque[tuple[str, str | None]]((bus, None) for bus in sources),
        deque[tuple[str, str | None]](),
    )
    while usual or spare:
        bus, above = (usual or spare).popleft()
        if bus not in parents:
            parents[bus] = above
            for other, is_tie in joined[bus]:
                (spare if is_tie else usual).append((other, bus))
    return parents
