"""Carries an edit of a feeder's balanced tables over to its circuit, where its meaning is clear."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

from nosepoint.grid.errors import InputError
from nosepoint.grid.phases.layout import layout
from nosepoint.grid.phases.model import (
    Bus,
    Circuit,
    Element,
    Generator,
    Law,
    Leg,
    Load,
    Matrix,
    Source,
    as_shunt,
    delta,
    per_wiring,
    two_port,
    wye,
    zip_law,
)

# Rows of the tables of grid.model, which imports this module.
_Rows = Sequence[Any]
_Unit = TypeVar("_Unit", Load, Generator)
_NOTHING_MVA = 1e-12


class Tables(NamedTuple):
    base_mva: float
    buses: tuple[str, ...]
    lines: _Rows
    sources: _Rows
    loads: _Rows
    generators: _Rows
    shunts: _Rows


def carried_over(circuit: Circuit, old: Tables, new: Tables) -> Circuit:
    """A new circuit, edited as its tables were. An unclear edit raises ``InputError``."""
    if new.base_mva != old.base_mva or not set(new.buses) <= set(old.buses):
        raise InputError("the base changed, or a bus was added")
    if (old.lines, old.sources, old.shunts) != (new.lines, new.sources, new.shunts):
        circuit = circuit.with_elements(*_lines(circuit, old.lines, new.lines))
        circuit = replace(circuit, sources=tuple(_sources(circuit, old.sources, new.sources)))
        circuit = _with_shunts(circuit, old.shunts, new.shunts)
    held = {(row.id, row.voltage_pu) for row in old.generators}
    for row in new.generators:
        if row.voltage_pu is not None and (row.id, row.voltage_pu) not in held:
            raise InputError(f"generator {row.id} holds a new voltage")
    taken = {unit.id for unit in circuit.loads} | {unit.id for unit in circuit.generators}

    def unused(name: str) -> str:
        while name in taken:
            name += "'"
        taken.add(name)
        return name

    def load(row: Any) -> Load:
        name = unused(f"load added at {row.bus}")
        return Load(name, row.bus, *legs_at(circuit, row.bus), row.p_mw, row.q_mvar, *_laws(row))

    def generator(row: Any) -> Generator:
        legs = legs_at(circuit, row.bus)[0]
        return Generator(unused(row.id), row.bus, legs, row.p_mw, row.q_mvar)

    return circuit.with_demand(
        _units(circuit, circuit.loads, old.loads, new.loads, load),
        _units(circuit, circuit.generators, old.generators, new.generators, generator),
    )


def legs_at(circuit: Circuit, name: str) -> tuple[tuple[Leg, ...], float]:
    """A wye on the bus's fed phases, or a delta where there is no earth; and a leg's kV."""
    wiring, bus = layout(circuit), _buses(circuit).get(name)
    fed = [k for k in bus.phases if (name, k) in wiring.supply] if bus else []
    if bus is None or not fed:
        raise InputError(f"{circuit.name}: bus {name} has no phase that could take power")
    if len(fed) > 1 and any((name, fed[0]) in section for section in wiring.unearthed):
        return delta(fed), bus.phase_kv * 3**0.5
    return wye(fed, *bus.neutrals[:1]), bus.phase_kv


@per_wiring
def _buses(circuit: Circuit) -> dict[str, Bus]:
    return {bus.id: bus for bus in circuit.buses}


def bank(circuit: Circuit, name: str, bus: str, g_mw: float, b_mvar: float) -> Element:
    """A shunt that is shared equally by its bus's phases."""
    shunt = as_shunt(Load(name, bus, *legs_at(circuit, bus), g_mw, -b_mvar))
    return replace(shunt, kind="capacitor", shunt=(), steps=(shunt.shunt,), steps_on=(True,))


def share(rows: list[Any], places: Sequence[int], old: complex, now: complex) -> None:
    """Move these rows as their total moves: in proportion, or equally if it was nothing."""

    def moved(own: float, old: float, now: float) -> float:
        return own * now / old if abs(old) > _NOTHING_MVA else own + (now - old) / len(places)

    for place in places:
        row = rows[place]
        p_mw, q_mvar = moved(row.p_mw, old.real, now.real), moved(row.q_mvar, old.imag, now.imag)
        rows[place] = replace(row, p_mw=p_mw, q_mvar=q_mvar)


def _units(
    circuit: Circuit, units: Sequence[_Unit], old: _Rows, new: _Rows, added: Callable[[Any], _Unit]
) -> list[_Unit]:
    """Each follows its own row, or else its bus's total. They come in the order of the rows."""
    at: dict[str, tuple[list[Any], list[Any], list[Any]]] = defaultdict(lambda: ([], [], []))
    for side, rows in enumerate((units, old, new)):
        for row in rows:
            at[row.bus][side].append(row)
    edited: dict[str, list[_Unit]] = {}
    for bus, (own, before, after) in at.items():
        origins = _origins(before, after)
        if before == after:
            edited[bus] = own
        elif origins is not None and len(own) == len(before):
            edited[bus] = [
                added(row) if k is None else _moved(circuit, [own[k]], [before[k]], [row])[0]
                for k, row in zip(origins, after, strict=True)
            ]
        elif not Counter(before) - Counter(after):
            edited[bus] = own + [
                added(row) for row in (Counter(after) - Counter(before)).elements()
            ]
        elif own and after:
            edited[bus] = _moved(circuit, own, before, after)
        else:
            edited[bus] = [added(row) for row in after]
    ordered = [edited[row.bus].pop(0) for row in new if edited[row.bus]]
    return ordered + [unit for rest in edited.values() for unit in rest]


def _origins(before: _Rows, after: _Rows) -> list[int | None] | None:
    """The old place of each row at a bus, or ``None`` for a new row; ``None`` if it is unknown."""
    left = list(range(len(before)))
    found: list[int | None] = [None] * len(after)

    def match(same: Callable[[Any, Any], bool]) -> None:
        for place, row in enumerate(after):
            if found[place] is None:
                found[place] = k = next((k for k in left if same(before[k], row)), None)
                if k is not None:
                    left.remove(k)

    match(lambda a, b: a is b or getattr(a, "id", 0) == getattr(b, "id", 1))
    # Equal rows may be on different phases, so their order counts before their values do.
    match(lambda a, b: len(before) == len(after) or a == b)
    return None if left and None in found else found


def _moved(circuit: Circuit, units: list[Any], before: _Rows, after: _Rows) -> list[Any]:
    units = list(units)
    if isinstance(units[0], Load) and (laws := {*map(_laws, after)}) != {*map(_laws, before)}:
        if len(laws) > 1:
            raise InputError(f"the loads at bus {units[0].bus} have new, unequal ZIP shares")
        units = [_with_laws(_buses(circuit)[one.bus], one, *_laws(after[0])) for one in units]
    old, now = (sum(complex(row.p_mw, row.q_mvar) for row in rows) for rows in (before, after))
    share(units, range(len(units)), old, now)
    return units


def _laws(row: Any) -> tuple[Law, Law]:
    return zip_law(row.p_impedance, row.p_current), zip_law(row.q_impedance, row.q_current)


def _with_laws(bus: Bus, load: Load, p_law: Law, q_law: Law) -> Load:
    """The tables' shares are at 1 pu, so that becomes the load's rating."""
    spans = (math.sqrt(3), 2.0) if set(load.legs[0]) <= set(bus.phases) else (1.0,)
    kv = min((span * bus.phase_kv for span in spans), key=lambda kv: abs(kv - load.leg_kv))
    p, q = (sum(a * (kv / load.leg_kv) ** n for a, n in law) for law in (load.p_law, load.q_law))
    return Load(load.id, load.bus, load.legs, kv, p * load.p_mw, q * load.q_mvar, p_law, q_law)


def _sources(circuit: Circuit, old: _Rows, new: _Rows) -> Iterator[Source]:
    if [row.bus for row in old] != [row.bus for row in new] or len(old) != len(circuit.sources):
        raise InputError("a source was added, moved or removed")
    for source, was, now in zip(circuit.sources, old, new, strict=True):
        angles = tuple(a + (now.angle_degrees - was.angle_degrees) for a in source.angles_degrees)
        yield Source(source.bus, source.voltage_pu * (now.voltage_pu / was.voltage_pu), angles)


def _with_shunts(circuit: Circuit, old: _Rows, new: _Rows) -> Circuit:
    before, after = ({row.id: row for row in rows} for rows in (old, new))
    gone = {name for name in before if name not in after or after[name].bus != before[name].bus}
    gone = {circuit.element(name).id for name in gone}
    elements = {one.id: one for one in circuit.elements if one.id not in gone}
    for name, row in after.items():
        if name not in elements:
            elements[name] = bank(circuit, name, row.bus, row.g_mw, row.b_mvar)
        elif (was := before.get(name)) is None:
            raise InputError(f"the circuit has another element named {name}")
        elif was != row:
            one = elements[name]
            g, b = _ratio(name, was.g_mw, row.g_mw), _ratio(name, was.b_mvar, row.b_mvar)
            steps = tuple(_stretched(step, g, b) for step in one.steps)
            elements[name] = replace(one, shunt=_stretched(one.shunt, g, b), steps=steps)
    controls = tuple(c for c in circuit.capacitor_controls if not {c.element, c.watched} & gone)
    return replace(circuit, elements=tuple(elements.values()), capacitor_controls=controls)


def _lines(circuit: Circuit, old: _Rows, new: _Rows) -> Iterator[Element]:
    """The elements that change. A line that is removed stays in the circuit, open."""
    before, after = ({row.id: row for row in rows} for rows in (old, new))
    if added := [name for name in after if name not in before]:
        raise InputError(f"the phases of the new line {added[0]} are unknown")
    for name, was in before.items():
        now = after.get(name) or replace(was, from_closed=False, to_closed=False)
        if now == was:
            continue
        element = circuit.element(name)
        place = (was.from_bus, was.to_bus, was.shift_degrees)
        if place != (now.from_bus, now.to_bus, now.shift_degrees):
            raise InputError(f"line {name} has other buses, or another shift")
        if {end.bus for end in element.terminals} != {was.from_bus, was.to_bus}:
            raise InputError(f"line {name} is only a part of an element")
        if was.rating_mva != now.rating_mva:
            element = _rated(circuit, element, was.rating_mva, now.rating_mva)
        if (was.r_pu, was.x_pu) != (now.r_pu, now.x_pu):
            series = _series(element, complex(was.r_pu, was.x_pu), complex(now.r_pu, now.x_pu))
            element = replace(element, series=series)
        g, b = _ratio(name, was.g_pu, now.g_pu), _ratio(name, was.b_pu, now.b_pu)
        element = replace(element, shunt=_stretched(element.shunt, g, b))
        if was.tap != now.tap:
            if not element.taps or element.terminals[0].bus != was.from_bus:
                raise InputError(f"line {name} has no tap")
            element = element.at_tap(1, element.taps[0] * now.tap / was.tap)
        states = {
            was.from_bus: (was.from_closed, now.from_closed),
            was.to_bus: (was.to_closed, now.to_closed),
        }
        ends = []
        for end in element.terminals:
            closed, closes = states[end.bus]
            opened = () if closes else tuple(sorted(set(end.conductors)))
            ends.append(end if closed == closes else replace(end, open=opened))
        yield replace(element, terminals=tuple(ends))


def _rated(circuit: Circuit, element: Element, old: float | None, new: float | None) -> Element:
    first, second = element.rating_amps, element.second_rating_amps
    if not new or new < 0:
        return replace(element, rating_amps=None, second_rating_amps=None)
    if old and first:
        second = second and second * new / old
        return replace(element, rating_amps=first * new / old, second_rating_amps=second)
    end = element.terminals[0]
    bus = next(bus for bus in circuit.buses if bus.id == end.bus)
    count = len(set(end.conductors) & set(bus.phases)) or 1
    return replace(element, rating_amps=1e3 * new / (count * bus.phase_kv))


def _series(element: Element, old: complex, new: complex) -> Matrix:
    """With the resistances and the reactances, mutual ones too, each scaled as the table's."""
    if not old or not new:
        raise InputError(f"line {element.id} has no impedance to scale")
    if element.kind in ("transformer", "autotrans") or abs((new / old).imag) < 1e-12:
        return tuple(entry * old / new for entry in element.series)
    width = len(element.terminals[0].conductors)
    block = [element.series[2 * width * i + j] for i in range(width) for j in range(width)]
    if len(element.terminals) != 2 or any(
        abs(a - b) > 1e-9 * abs(block[0])
        for a, b in zip(two_port(block), element.series, strict=True)
    ):
        raise InputError(f"line {element.id} is more than an impedance")
    r, x = _ratio(element.id, old.real, new.real), _ratio(element.id, old.imag, new.imag)
    return two_port(_inverse(_stretched(_inverse(block), r, x)))


def _ratio(name: str, old: float, new: float) -> float:
    if old != new and not old:
        raise InputError(f"a value of {name} was zero, so it cannot be scaled")
    return new / old if old else 1.0


def _stretched(matrix: Matrix, real: float, imaginary: float) -> Matrix:
    return tuple(complex(entry.real * real, entry.imag * imaginary) for entry in matrix)


def _inverse(matrix: Sequence[complex]) -> Matrix:
    """By Gauss-Jordan, since the agents import this without numpy. A line needs no pivoting."""
    size = math.isqrt(len(matrix))
    rows = [
        [*matrix[k * size : (k + 1) * size], *(complex(j == k) for j in range(size))]
        for k in range(size)
    ]
    for k in range(size):
        if not rows[k][k]:
            raise InputError("a line's matrix is singular")
        unit = [entry / rows[k][k] for entry in rows[k]]
        rows = [[a - row[k] * b for a, b in zip(row, unit, strict=True)] for row in rows]
        rows[k] = unit
    return tuple(entry for row in rows for entry in row[size:])
