"""nosepoint's own JSON format: the tables of the model, with defaults left out.

Version 1 holds a balanced feeder, and is still written for one, so that every release opens it.
Version 2 holds a circuit, and under ``balanced_equivalent`` the tables of version 1.
Either may hold ``places`` and ``lengths_km``, but the first release refuses those keys.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

from nosepoint.grid.errors import InputError
from nosepoint.grid.formats import records, stored_circuit
from nosepoint.grid.model import Bus, Feeder, Generator, Line, Load, Shunt, Source
from nosepoint.grid.phases.model import Circuit

FORMAT = "nosepoint-feeder"
VERSION = 2
TABLES: dict[str, Any] = {
    "buses": Bus,
    "lines": Line,
    "sources": Source,
    "loads": Load,
    "generators": Generator,
    "shunts": Shunt,
}
_HEAD = {"name": str, "base_mva": float, "credit": str, "notes": tuple[str, ...]}
_DRAWING: dict[str, Any] = {"places": tuple[float, float], "lengths_km": float}
_EQUIVALENT = "balanced_equivalent"


def dumps(feeder: Feeder, *, drawing: bool = True) -> str:
    head = {"format": FORMAT, "version": VERSION if feeder.circuit else 1}
    head |= {key: getattr(feeder, key) for key in _HEAD}
    entries = [f'  "{key}": {records.text(value)}' for key, value in head.items() if value]
    if circuit := feeder.circuit:
        for finding in stored_circuit.findings(circuit):
            raise InputError(f"{feeder.name}: {finding}")
        if circuit.name != feeder.name:
            entries.append(f'  "circuit_name": {records.text(circuit.name)}')
        entries += records.tables(circuit, stored_circuit.TABLES, "  ")
        equivalent = ",\n".join(records.tables(feeder, TABLES, "    "))
        entries.append(f'  "{_EQUIVALENT}": {{\n{equivalent}\n  }}')
    else:
        entries += records.tables(feeder, TABLES, "  ")
    for key, values in _drawing(feeder).items() if drawing else ():
        rows = (
            f"    {records.text(name)}: {records.text(value)}" for name, value in values.items()
        )
        entries += [f'  "{key}": {{\n' + ",\n".join(rows) + "\n  }"] * bool(values)
    return "{\n" + ",\n".join(entries) + "\n}\n"


def _drawing(feeder: Feeder) -> dict[str, Mapping[str, Any]]:
    """Without the places that a circuit's buses hold themselves."""
    held = feeder.circuit.places() if feeder.circuit else {}
    places = {bus: at for bus, at in feeder.places.items() if held.get(bus) != at}
    return {"places": places, "lengths_km": feeder.lengths_km}


def parse_json(text: str, where: str) -> Any:
    """Any JSON document. A key given twice is refused, since one of its values would be lost."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        for key, value in pairs:
            if key in entries:
                raise ValueError(f"the key {key!r:.40} is given twice in one object")
            entries[key] = value
        return entries

    try:
        return json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        place = f"{where}, line {error.lineno}, column {error.colno}"
        raise InputError(f"{place}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{where}: JSON nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{where}: {error}") from None


def read(document: dict[str, Any], name: str, where: str) -> Feeder:
    version = document.get("version")
    if version not in (1, VERSION) or isinstance(version, bool):
        raise InputError(
            f"{where}: format version {version!r:.20}; this nosepoint reads versions 1 to {VERSION}"
        )
    keys = TABLES if version == 1 else (*stored_circuit.TABLES, "circuit_name", _EQUIVALENT)
    needed = {"base_mva"} if version == 1 else {"base_mva", _EQUIVALENT}
    records.check_keys(document, {"format", "version", *_HEAD, *_DRAWING, *keys}, needed, where)
    head: dict[str, Any] = {"name": name, "notes": ()}
    for key in _HEAD.keys() & document.keys():
        head[key] = records.reader(_HEAD[key])(document[key], where, key)
    for key, kind in _DRAWING.items():
        if not isinstance(given := document.get(key, {}), dict):
            raise InputError(f"{where}: {key} must be an object")
        head[key] = {x: records.reader(kind)(value, where, key) for x, value in given.items()}
    if version == 1:
        return Feeder(**head, **records.read_tables(document, TABLES, where))
    circuit = _circuit(document, head["name"], where)
    head["places"] = circuit.places() | head["places"]
    place = f"{where}: {_EQUIVALENT}"
    records.check_keys(document[_EQUIVALENT], set(TABLES), {"buses", "sources"}, place)
    tables = records.read_tables(document[_EQUIVALENT], TABLES, place)
    return Feeder(**head, **tables, circuit=circuit)


def _circuit(document: dict[str, Any], name: str, where: str) -> Circuit:
    name = records.reader(str)(document.get("circuit_name", name), where, "circuit_name")
    tables = records.read_tables(document, stored_circuit.TABLES, where)
    try:
        circuit = Circuit(name, **tables)
    except InputError as error:
        cause = " ".join(str(error).removeprefix(f"{name}: ").split())
        raise InputError(f"{where}: {cause:.300}") from None
    for finding in stored_circuit.findings(circuit):
        raise InputError(f"{where}: {finding}")
    return circuit
