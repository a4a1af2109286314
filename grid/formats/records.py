"""Dataclasses as JSON objects, with defaults left out, and back by their fields' annotations."""

from __future__ import annotations

import dataclasses
import functools
import json
import math
import types
import typing
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from nosepoint.grid.errors import InputError, listing
from nosepoint.grid.phases.model import Matrix, two_port

# How a matrix of half the size stands for a line's: see ``two_port``.
_PLACES = {"between": -1.0, "each_end": 0.0}
_EXPECTED = {str: "text", bool: "true or false", float: "a number", int: "a whole number"}
_Reader = Callable[[Any, str, str], Any]


def text(value: object) -> str:
    return json.dumps(value, ensure_ascii=False, default=lambda number: number.item())


def tables(owner: object, kinds: Mapping[str, Any], indent: str) -> Iterator[str]:
    """One element to a line, so that two versions of a feeder compare well."""
    for table in kinds:
        if rows := [f"{indent}  {text(_plain(row))}" for row in getattr(owner, table)]:
            yield f'{indent}"{table}": [\n' + ",\n".join(rows) + f"\n{indent}]"


def _plain(value: Any, kind: str = "") -> Any:
    if kind == "Matrix":
        return _matrix_entry(value)
    if isinstance(value, tuple | list):
        return [_plain(item, "Matrix" if "Matrix" in kind else "") for item in value]
    if not dataclasses.is_dataclass(value):
        return value
    return {
        field.name: _plain(given, str(field.type))
        for field in dataclasses.fields(value)
        if (given := getattr(value, field.name)) != field.default
    }


def _matrix_entry(y: Sequence[complex]) -> dict[str, object]:
    entry: dict[str, object] = {}
    size = math.isqrt(len(y))
    corner = [y[i * size + j] for i in range(size // 2) for j in range(size // 2)]
    for place, across in _PLACES.items():
        if y and two_port(corner, across) == tuple(y):
            entry["place"], y, size = place, corner, size // 2
            break
    rows = [y[k * size : (k + 1) * size] for k in range(size)]
    entry["g"] = [[number.real + 0.0 for number in row] for row in rows]
    entry["b"] = [[number.imag + 0.0 for number in row] for row in rows]
    return entry


def read_tables(document: dict[str, Any], kinds: Mapping[str, Any], where: str) -> dict[str, Any]:
    found = {}
    for table, kind in kinds.items():
        rows, read = document.get(table, []), reader(kind)
        if not isinstance(rows, list):
            raise InputError(f"{where}: {table} must be a list")
        found[table] = tuple(
            [read(row, f"{where}: {table}, entry {k}", "") for k, row in enumerate(rows, 1)]
        )
    return found


def check_keys(entry: Any, known: set[str], needed: set[str], where: str) -> None:
    if not isinstance(entry, dict):
        raise InputError(f"{where}: must be an object")
    if unknown := entry.keys() - known:
        raise InputError(
            f"{where}: unknown key {min(unknown)!r:.40}; the keys are {listing(sorted(known), 24)}"
        )
    if missing := needed - entry.keys():
        raise InputError(f"{where}: {listing(sorted(missing))} is missing")


@functools.cache
def reader(kind: Any) -> _Reader:
    """A function of a JSON value, its place and its key, which gives a ``kind`` or refuses."""
    parts = typing.get_args(kind)
    if kind == Matrix:
        return _matrix
    if dataclasses.is_dataclass(kind):
        return _record(kind)
    if typing.get_origin(kind) is tuple:
        return _sequence(reader(parts[0]), None if parts[-1] is ... else len(parts))
    if types.NoneType in parts:
        read = reader(parts[0])
        return lambda value, where, key: None if value is None else read(value, where, key)
    return functools.partial(_scalar, parts or (kind,))


def _record(kind: Any) -> _Reader:
    readers = {key: reader(hint) for key, hint in typing.get_type_hints(kind).items()}
    needed = {f.name for f in dataclasses.fields(kind) if f.default is dataclasses.MISSING}
    known = set(readers)

    def read(row: Any, where: str, key: str) -> Any:
        place = f"{where}: {key}" if key else where
        check_keys(row, known, needed, place)
        return kind(**{name: readers[name](value, place, name) for name, value in row.items()})

    return read


def _sequence(item: _Reader, length: int | None) -> _Reader:
    def read(value: Any, where: str, key: str) -> Any:
        if type(value) is not list or length not in (None, len(value)):
            expected = "hold pairs" if length else "be a list"
            raise InputError(f"{where}: {key} must {expected}, not {value!r:.40}")
        return tuple([item(entry, where, key) for entry in value])

    return read


def _scalar(kinds: tuple[type, ...], value: Any, where: str, key: str) -> Any:
    given = type(value)
    if float in kinds and (given is float or (given is int and abs(value) < 1e308)):
        return float(value)
    if int in kinds and given is float and value.is_integer():
        return int(value)
    if given in kinds and given is not str:
        return value
    if str in kinds and given in (str, int):
        return str(value).encode("utf-8", "replace").decode()
    raise InputError(f"{where}: {key} must be {_EXPECTED[kinds[0]]}, not {value!r:.40}")


def _matrix(value: Any, where: str, key: str) -> Matrix:
    where = f"{where}: {key}"
    check_keys(value, {"place", "g", "b"}, {"g", "b"}, where)
    g, b = (reader(tuple[tuple[float, ...], ...])(value[part], where, part) for part in "gb")
    if any(len(row) != len(g) for row in (b, *g, *b)):
        raise InputError(f"{where}: g and b must be square, and of one size")
    y = tuple([entry for rows in zip(g, b, strict=True) for entry in map(complex, *rows)])
    if "place" not in value:
        return y
    if value["place"] not in tuple(_PLACES):
        raise InputError(f"{where}: place is {' or '.join(_PLACES)}, not {value['place']!r:.40}")
    return two_port(y, _PLACES[value["place"]])
