"""A feeder with other powers, capacitors or impedances, be it balanced or a circuit."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

from nosepoint.grid.model import Feeder, Generator, Load, Shunt
from nosepoint.grid.phases import model as phases
from nosepoint.grid.phases.edits import bank, legs_at, share

_Unit = TypeVar("_Unit", phases.Load, phases.Generator)
_Row = TypeVar("_Row", bound=Load | Generator | phases.Load | phases.Generator)
_ByBus = Mapping[str, float] | None


def with_powers(
    feeder: Feeder,
    loads: Sequence[Load] | None = None,
    generators: Sequence[Generator] | None = None,
) -> Feeder:
    """A copy with these tables. In its circuit, each unit keeps its phases and follows its bus.

    Power at a bus that has no such unit is constant, and is shared equally by its phases.
    """
    loads = feeder.loads if loads is None else tuple(loads)
    generators = feeder.generators if generators is None else tuple(generators)
    if (circuit := feeder.circuit) is not None:
        whole = circuit

        def load(bus: str) -> phases.Load:
            legs, kv = legs_at(whole, bus)
            return phases.Load(f"load added at {bus}", bus, legs, kv, 0.0, 0.0)

        def generator(bus: str) -> phases.Generator:
            return phases.Generator(f"generator added at {bus}", bus, legs_at(whole, bus)[0])

        circuit = circuit.with_demand(
            _followed(circuit.loads, feeder.loads, loads, load),
            _followed(circuit.generators, feeder.generators, generators, generator),
        )
    return replace(feeder, loads=loads, generators=generators, circuit=circuit)


def with_totals(
    feeder: Feeder,
    load_mw: _ByBus = None,
    load_mvar: _ByBus = None,
    generation_mw: _ByBus = None,
    generation_mvar: _ByBus = None,
) -> Feeder:
    """A copy with these totals at every bus, shared by its units in proportion."""
    loads = _set_by_bus(feeder.loads, load_mw, load_mvar, lambda bus: Load(bus, 0.0, 0.0))
    units = _set_by_bus(
        feeder.generators,
        generation_mw,
        generation_mvar,
        lambda bus: Generator(f"added at {bus}"[:128], bus),
    )
    return with_powers(feeder, loads, units)


def _set_by_bus(
    rows: Sequence[_Row], p_mw: _ByBus, q_mvar: _ByBus, new: Callable[[str], _Row]
) -> list[_Row]:
    served = {row.bus for row in rows}
    wanted = [bus for given in (p_mw, q_mvar) for bus, value in (given or {}).items() if value]
    result = [*rows, *(new(bus) for bus in dict.fromkeys(wanted) if bus not in served)]
    members: dict[str, list[int]] = defaultdict(list)
    for place, row in enumerate(result):
        members[row.bus].append(place)
    for bus, places in members.items():
        old = sum((complex(result[k].p_mw, result[k].q_mvar) for k in places), 0j)
        now = complex(p_mw[bus] if p_mw else old.real, q_mvar[bus] if q_mvar else old.imag)
        share(result, places, old, now)
    return result


def with_capacitors(feeder: Feeder, added: Sequence[Shunt]) -> Feeder:
    """A copy with these as well. In its circuit, each is shared equally by its bus's phases."""
    if (circuit := feeder.circuit) is not None:
        banks = [bank(circuit, one.id, one.bus, one.g_mw, one.b_mvar) for one in added]
        circuit = replace(circuit, elements=(*circuit.elements, *banks))
    return replace(feeder, shunts=(*feeder.shunts, *added), circuit=circuit)


def with_impedances(feeder: Feeder, factors: Mapping[str, float]) -> Feeder:
    """With the series impedances of these lines, or of its circuit's elements, multiplied."""
    if feeder.circuit is None:
        pairs = ((line, factors.get(line.id, 1.0)) for line in feeder.lines)
        lines = (replace(line, r_pu=line.r_pu * by, x_pu=line.x_pu * by) for line, by in pairs)
        return replace(feeder, lines=tuple(lines))
    elements = (
        replace(one, series=tuple(y / factors[one.id] for y in one.series))
        for one in feeder.circuit.elements
        if one.id in factors
    )
    return replace(feeder, circuit=feeder.circuit.with_elements(*elements))


def _followed(
    units: Sequence[_Unit],
    before: Sequence[Load | Generator],
    after: Sequence[Load | Generator],
    new: Callable[[str], _Unit],
) -> list[_Unit]:
    """Where the tables list the circuit's units one by one, each follows its own row."""
    buses = [unit.bus for unit in units]
    paired = buses == [row.bus for row in before] == [row.bus for row in after[: len(buses)]]

    def key(place: int, bus: str) -> tuple[str, int]:
        return bus, place if paired and place < len(buses) else -1

    totals: dict[tuple[str, int], list[complex]] = defaultdict(lambda: [0j, 0j])
    for side, rows in enumerate((before, after)):
        for place, row in enumerate(rows):
            totals[key(place, row.bus)][side] += complex(row.p_mw, row.q_mvar)
    members: dict[tuple[str, int], list[int]] = defaultdict(list)
    for place, bus in enumerate(buses):
        members[key(place, bus)].append(place)
    result = list(units)
    for group, (old, now) in totals.items():
        if now == old:
            continue
        if not members[group]:
            members[group].append(len(result))
            result.append(new(group[0]))
        share(result, members[group], old, now)
    return result
