"""Columns that say the same thing twice. If they agree, to their printed digits, one is kept."""

from __future__ import annotations

import math
import statistics
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

from nosepoint.grid.errors import InputError
from nosepoint.grid.formats.options import Options
from nosepoint.grid.formats.summary import Notes
from nosepoint.grid.formats.tables import vocabulary
from nosepoint.grid.formats.tables.entries import RELATIVE, TableEntry
from nosepoint.grid.formats.tables.headers import DIMENSION, Heading
from nosepoint.grid.formats.tables.layout import EquipmentTable
from nosepoint.grid.formats.tables.numbers import NumberReader, identifier, is_number

Column = tuple[int, Heading]
# A value, and half of its last printed digit.
Printed = tuple[float, float] | None
TOLERANCE = 0.01
_AGREED = "columns that repeat another, and agree with it"


def settle(table: EquipmentTable, numbers: NumberReader, options: Options, notes: Notes) -> None:
    for twin in table.twins:
        role = twin[1].role
        pair = sorted((table.columns[role], twin), key=lambda each: _doubt(each[1], options))
        if row := _disagreement(table, pair, numbers, options):
            raise InputError(
                f"{table.sheet.where}: columns {pair[0][1].header!r:.40} and "
                f"{pair[1][1].header!r:.40} give the same quantity, and differ in row {row}; "
                "keep one, or skip the other with a '-' in --columns"
            )
        table.columns[role] = pair[0]
        notes.add(_AGREED, pair[1][1].header)
    for column in list(table.unknown):
        if column[1].electrical and _is_derived(table, column, numbers):
            table.unknown.remove(column)
            notes.add(_AGREED, column[1].header)


def _doubt(column: Heading, options: Options) -> tuple[bool, bool, bool]:
    """The column to keep is the one that needs least else to be read."""
    only_per_unit = bool(options.base_mva) and not options.base_kv
    return not column.unit, (column.unit in RELATIVE) != only_per_unit, bool(column.per_km)


def _printed(table: EquipmentTable, column: Column, numbers: NumberReader) -> list[Printed]:
    role = column[1].role
    view = replace(table, columns=table.columns | {role: column})
    found: list[Printed] = []
    for row in table.rows:
        if not (value := TableEntry(view, row, numbers).value(role)):
            found.append(None if value is None else (0.0, 0.0))
            continue
        digits = Decimal(f"{numbers.read(str(row[column[0]]).rstrip('% ')):.12g}")
        last = 10.0 ** min(int(digits.as_tuple().exponent), 0)
        found.append((value, abs(value / float(digits)) * last / 2))
    return found


def _disagreement(
    table: EquipmentTable, pair: Sequence[Column], numbers: NumberReader, options: Options
) -> int | None:
    (_, kept), (_, other) = pair
    if DIMENSION[kept.role] == "none":  # ids or states, which need only match one to one
        forth: dict[str, str] = {}
        back: dict[str, str] = {}
        for row in table.rows:
            a, b = (identifier(row[place]) for place, _ in pair)
            if forth.setdefault(a, b) != b or back.setdefault(b, a) != a:
                return row.number
        return None
    first, second = (_printed(table, column, numbers) for column in pair)
    both = [(a[0], b[0]) for a, b in zip(first, second, strict=True) if a and b and a[0] * b[0] > 0]
    ratio = statistics.median(a / b for a, b in both) if both else 1.0
    if (kept.unit in RELATIVE) == (other.unit in RELATIVE) and other.unit:
        ratio = 1.0
    elif not other.unit and kept.unit not in RELATIVE:
        ratio = 10.0 ** round(math.log10(ratio))
    elif other.unit and DIMENSION[kept.role] == "impedance" and options.base_kv:
        ratio = options.base_kv**2 / options.base_mva if options.base_mva else ratio
    return _differs(table, first, [b and (b[0] * ratio, b[1] * ratio) for b in second])


def _differs(table: EquipmentTable, first: list[Printed], second: list[Printed]) -> int | None:
    finest = min((each[1] for each in second if each and each[1]), default=0.0)
    for row, a, b in zip(table.rows, first, second, strict=True):
        value, slack = a or (0.0, 0.0)
        if b and abs(value - b[0]) > TOLERANCE * abs(value) + slack + (b[1] or finest):
            return row.number
    return None


def _is_derived(table: EquipmentTable, column: Column, numbers: NumberReader) -> bool:
    """Whether it is the magnitude of P and Q or of R and X, or a total that is just P or Q."""
    place, heading = column
    words = vocabulary.words(heading.header)
    unit = next(word for word in words if word in (*vocabulary.POWER_OF_UNIT, "ohm", "ohms"))
    role = vocabulary.POWER_OF_UNIT.get(unit, "r")
    roles = {"s": "pq", "r": "rx"}.get(role, role)
    numeric = all(is_number(row[place]) or row[place] == "" for row in table.rows)
    if not numeric or not {*roles} <= {*table.columns} or (roles == role and "total" not in words):
        return False
    parts = [_printed(table, table.columns[each], numbers) for each in roles]
    sizes: list[Printed] = [
        (math.hypot(*(x[0] for x in row if x)), sum(x[1] for x in row if x))
        for row in zip(*parts, strict=True)
    ]
    stated = _printed(table, (place, Heading(heading.header, role, unit)), numbers)
    return _differs(table, sizes, [x and (abs(x[0]), x[1]) for x in stated]) is None
