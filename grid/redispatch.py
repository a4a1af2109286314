"""Other powers for a feeder's loads and generators, in its tables and its circuit alike."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

from nosepoint.grid.errors import InputError
from nosepoint.grid.model import Feeder, Generator, Load, Shunt
from nosepoint.grid.phases import model as phases
from nosepoint.grid.phases.layout import layout

_Unit = TypeVar("_Unit", phases.Load, phases.Generator)
_Row = TypeVar("_Row", bound=Load | Generator | phases.Load | phases.Generator)
_ByBus = Mapping[str, float] | None
_NOTHING_MVA = 1e-12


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
        _share(result, places, old, now)
    return result


def with_capacitors(feeder: Feeder, added: Sequence[Shunt]) -> Feeder:
    """A copy with these as well. In its circuit, each is shared equally by its bus's phases."""
    if (circuit := feeder.circuit) is not None:
        banks = [_bank(circuit, shunt) for shunt in added]
        circuit = replace(circuit, elements=(*circuit.elements, *banks))
    return replace(feeder, shunts=(*feeder.shunts, *added), circuit=circuit)


def _bank(circuit: phases.Circuit, shunt: Shunt) -> phases.Element:
    legs, kv = legs_at(circuit, shunt.bus)
    wires = tuple(dict.fromkeys(k for leg in legs for k in leg))
    siemens = complex(shunt.g_mw, shunt.b_mvar) / len(legs) / kv**2
    step = tuple(
        siemens * sum(((i == a) - (i == b)) * ((j == a) - (j == b)) for a, b in legs)
        for i in wires
        for j in wires
    )
    ends = (phases.Terminal(shunt.bus, wires),)
    return phases.Element(shunt.id, "capacitor", ends, steps=(step,), steps_on=(True,))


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
        _share(result, members[group], old, now)
    return result


def _share(rows: list[_Row], places: list[int], old: complex, now: complex) -> None:
    """Move these rows as their total moves: in proportion, or equally if it was nothing."""

    def moved(own: float, old: float, now: float) -> float:
        return own * now / old if abs(old) > _NOTHING_MVA else own + (now - old) / len(places)

    for place in places:
        row = rows[place]
        p_mw, q_mvar = moved(row.p_mw, old.real, now.real), moved(row.q_mvar, old.imag, now.imag)
        rows[place] = replace(row, p_mw=p_mw, q_mvar=q_mvar)


def legs_at(circuit: phases.Circuit, name: str) -> tuple[tuple[phases.Leg, ...], float]:
    """A wye on the bus's fed phases, or a delta where there is no earth; and a leg's kV."""
    wiring, bus = layout(circuit), _buses(circuit).get(name)
    fed = [k for k in bus.phases if (name, k) in wiring.supply] if bus else []
    if bus is None or not fed:
        raise InputError(f"{circuit.name}: bus {name} has no phase that could take power")
    if len(fed) > 1 and any((name, fed[0]) in section for section in wiring.unearthed):
        return phases.delta(fed), bus.phase_kv * 3**0.5
    return phases.wye(fed, *bus.neutrals[:1]), bus.phase_kv


@phases.per_wiring
def _buses(circuit: phases.Circuit) -> dict[str, phases.Bus]:
    return {bus.id: bus for bus in circuit.buses}
