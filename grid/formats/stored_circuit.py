"""What a circuit in a file must keep to. One built in Python is trusted further, for speed."""

from __future__ import annotations

import cmath
import dataclasses
from collections.abc import Iterator
from typing import Any

from nosepoint.grid.errors import listing
from nosepoint.grid.phases import model
from nosepoint.grid.validation import MAX_BUSES, MAX_ID_LENGTH

TABLES: dict[str, Any] = {
    "buses": model.Bus,
    "elements": model.Element,
    "sources": model.Source,
    "loads": model.Load,
    "generators": model.Generator,
    "regulators": model.Regulator,
    "capacitor_controls": model.CapacitorControl,
}
MAX_CONDUCTORS = 128

_WORDS = {
    "kind": ("line", "transformer", "autotrans", "reactor", "capacitor", "source"),
    "quantity": ("voltage", "current", "kvar", "powerfactor", "time", "follow"),
    "phase": ("max", "min"),
    "pt_phase": ("avg", "max", "min"),
    "ct_phase": ("avg", "max", "min"),
}
_POSITIVE = {"taps", "pt_ratio", "ct_ratio", "min_tap", "max_tap", "tap_count", *_WORDS}
_LENGTHS = {"reverse": 4, "override_volts": 2}


def findings(circuit: model.Circuit) -> Iterator[str]:
    if len(circuit.buses) > MAX_BUSES:
        yield f"{len(circuit.buses):,} buses; the limit is {MAX_BUSES:,}"
    elements = {element.id: element for element in circuit.elements}
    buses = {bus.id: bus for bus in circuit.buses}
    for table in TABLES:
        for number, row in enumerate(getattr(circuit, table), 1):
            for cause in (*_values(row), *_wiring(row, elements, buses)):
                yield f"{table}, entry {number}: {cause}"


def _finite(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(map(cmath.isfinite if value and type(value[0]) is complex else _finite, value))
    return not isinstance(value, float) or cmath.isfinite(value)


def _values(row: Any) -> Iterator[str]:
    for field in dataclasses.fields(row):
        key, value = field.name, getattr(row, field.name)
        if value is field.default:
            continue
        if isinstance(value, str):
            if not (0 < len(value) <= 2 * MAX_ID_LENGTH and value.isprintable()):
                yield f"{key} must be printable text of 1 to {2 * MAX_ID_LENGTH} characters"
            if value not in _WORDS.get(key, (value,)):
                yield f"{key} is one of {listing(_WORDS[key])}, not {value!r:.40}"
        elif not _finite(value):
            yield f"{key} is not finite"
        elif key in _POSITIVE and min(value if key == "taps" else (value,), default=1) <= 0:
            yield f"{key} must be positive"
        elif key in _LENGTHS and len(value) not in (0, _LENGTHS[key]):
            yield f"{key} needs {_LENGTHS[key]} numbers"


def _wiring(
    row: Any, elements: dict[str, model.Element], buses: dict[str, model.Bus]
) -> Iterator[str]:
    if isinstance(row, model.Bus):
        if len(row.conductors) > MAX_CONDUCTORS or not all(0 < k < 2**31 for k in row.conductors):
            yield f"a bus has at most {MAX_CONDUCTORS} conductors, numbered from 1"
    elif isinstance(row, model.Element):
        if not 0 < len(row.ends) <= MAX_CONDUCTORS:
            yield f"its terminals need 1 to {MAX_CONDUCTORS} conductors in all"
        for end in row.terminals:
            if not end.conductors or not set(end.open) <= set(end.conductors):
                yield f"its terminal at bus {end.bus} has no conductors, or opens one that it lacks"
        if row.taps and len(row.taps) != len(row.terminals):
            yield "taps needs a number for each terminal"
    elif isinstance(row, model.Load):
        if not (row.p_law and row.q_law):
            yield "a law needs at least one pair of a share and an exponent"
    elif isinstance(row, model.Regulator):
        windings = len(elements[row.element].taps)
        if not (0 < row.winding <= windings and 0 < row.tap_winding <= windings):
            yield f"{row.element} has no taps, or no such winding"
        if row.bus and row.bus.bus not in buses:
            yield f"there is no bus {row.bus.bus}"
    elif isinstance(row, model.CapacitorControl):
        terminals = len(elements[row.watched].terminals)
        if not 0 < row.terminal <= terminals:
            yield f"{row.watched} has no terminal {row.terminal}"
