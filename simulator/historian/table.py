"""Finds the values in a historian's table, which has a row, a column or a tag for each meter."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from nosepoint.grid.errors import InputError, listing
from nosepoint.grid.formats.summary import Notes
from nosepoint.grid.formats.tables import times
from nosepoint.grid.formats.tables.numbers import (
    Cell,
    NumberReader,
    identifier,
    is_blank,
    is_number,
)
from nosepoint.grid.formats.tables.sheets import Sheet, SheetRow
from nosepoint.simulator.historian.headers import Column, Tags, column_named, phase_named

_TIME_UNITS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "min": 60.0, "minutes": 60.0}
_TIME_UNITS |= {"h": 3600.0, "hour": 3600.0, "hours": 3600.0, "epoch": 1.0, "unix": 1.0}
_ROLES = {
    "time": r"((utc|local|reading|sample|event) ?)?"
    r"(time|date|date ?time|time ?stamp|ts|t|zeit|zeitstempel|datum|uhrzeit|epoch|hour)( .*)?",
    "bus": r"(bus|node|meter|location)( ?(id|name|no|number))?|id",
    "phase": r"phases?|ph",
    "tag": r"(tag|point|signal|quantity|measurement|variable|channel|attribute)( ?name)?|name",
    "value": r"value|val|reading",
    "unit": r"units?|uom|eng ?units?",
    "quality": r"quality|status|flag",
}
_BAD_QUALITY = re.compile(
    r"bad|invalid|fail|error|time ?out|questionable|uncertain|suspect|stale|off|false|lost|missing"
    r"|comm|no ?data|not ",
    re.IGNORECASE,
)
# What loggers write where they have no value.
_SENTINELS = (-9999.0, -99999.0, -999999.0, -32768.0)
_MOST_TITLES = 200


class Entry(NamedTuple):
    """One cell. ``value`` is as written, or ``None`` at a gap. ``bus`` may be unknown.

    An empty cell is no report at all, as between those of a slow meter.
    """

    row: int
    bus: str
    column: Column
    value: float | None
    header: str
    cell: Cell


def _role(header: str) -> str | None:
    words = " ".join(re.findall(r"[^\W_]+", header[:100].lower()))
    return next((role for role, form in _ROLES.items() if re.fullmatch(form, words)), None)


def _is_data(row: SheetRow) -> bool:
    cells = row.cells[:50]
    timed = any(map(times.looks_like_time, cells))
    named = any(_role(str(cell)) == "time" for cell in cells)
    return not named and len(cells) > 1 and (timed or sum(map(is_number, cells)) >= 2)


def heading(sheet: Sheet) -> tuple[list[str], list[SheetRow]] | None:
    """The headers, and the rows of data. A row of buses above, or of units below, is joined on."""
    rows = sheet.rows
    for k, row in enumerate(rows[:_MOST_TITLES]):
        named = len(row.cells) > 1 and any(_role(str(cell)) == "time" for cell in row.cells)
        if not named or any(map(times.is_time, row.cells)):
            continue
        end = next((j for j in range(k + 1, min(k + 4, len(rows))) if _is_data(rows[j])), None)
        if end is None:
            continue
        lines = [line for line in rows[k:end] if len(line.cells) > 1]
        if any(_role(str(cell)) == "time" for line in lines[1:] for cell in line.cells):
            continue  # this one is a title
        if k and len(rows[k - 1].cells) > 1 and (rows[k - 1][0] == "" or _is_buses(rows[k - 1])):
            lines.insert(0, rows[k - 1])
        repeated = [line.cells for line in lines]
        return _joined(lines), [line for line in rows[end:] if line.cells not in repeated]
    return None


def _is_buses(row: SheetRow) -> bool:
    return _role(str(row[0])) == "bus"


def _joined(lines: list[SheetRow]) -> list[str]:
    """A merged cell in the top row of a wide table stands over the columns that follow it."""
    width = max(len(line.cells) for line in lines)
    grid = [[identifier(line[k]) for k in range(width)] for line in lines]
    wide = not any(_role(cell) in ("bus", "tag") for line in grid for cell in line[1:])
    for k in range(2, width) if len(grid) > 1 and wide else ():
        if not grid[0][k] and grid[1][k] and _role(grid[0][k - 1]) is None:
            grid[0][k] = grid[0][k - 1]
    headers = []
    for cells in zip(*grid, strict=True):
        timed = [cell for cell in cells if _role(cell) == "time"]
        parts = cells[cells.index(timed[0]) :] if timed else cells
        headers.append(" ".join(cell for cell in parts if not is_blank(cell)))
    return headers


class Table:
    def __init__(self, sheet: Sheet, tags: Tags, decimal: str | None, notes: Notes) -> None:
        found = heading(sheet)
        assert found is not None
        self.sheet, self._tags, self._notes = sheet, tags, notes
        self._headers = found[0]
        self._roles: dict[str, list[int]] = {}
        for k, header in enumerate(self._headers):
            if role := _role(header):
                self._roles.setdefault(role, []).append(k)
        self.rows = [row for row in found[1] if not self._is_remark(row)]
        if not self.rows:
            raise InputError(f"{sheet.where}: there are no readings under the headers")
        for row in self.rows:
            if len(row.cells) > len(self._headers):
                raise InputError(
                    f"{sheet.place(row)}: {len(row.cells)} cells under {len(self._headers)} "
                    "headers; name every column, and quote numbers that hold the separator"
                )
        apart = {k for role in ("time", "bus", "tag") for k in self._roles.get(role, ())}
        cells = (cell for row in self.rows for k, cell in enumerate(row.cells) if k not in apart)
        self._numbers = NumberReader(cells, sheet.separator, decimal)
        self._named: dict[tuple[str, bool], tuple[str | None, Column] | None] = {}

    def _is_remark(self, row: SheetRow) -> bool:
        filled = [str(cell) for cell in row.cells if cell != ""]
        summary = re.match(r"#|(total|sum|mean|average|max|min)\b", filled[0], re.IGNORECASE)
        alone = len(filled) == 1 and not is_number(filled[0]) and not times.is_time(filled[0])
        if summary or alone:
            self._notes.add("skipped lines that are not data", f"line {row.number}")
        return bool(summary or alone)

    def moments(self, date_order: str | None) -> list[times.Moment]:
        """One for each row."""
        first, *others = self._roles["time"]
        cells = [identifier(row[first]) for row in self.rows]
        if is_number(self.rows[0][first]) and not times.is_time(cells[0]):
            words = re.findall("[a-z]+", self._headers[first].lower())
            unit = next((_TIME_UNITS[word] for word in words if word in _TIME_UNITS), None)
            numbers = NumberReader([row[first] for row in self.rows], self.sheet.separator, None)
            values = [self._read(numbers, row, first) for row in self.rows]
            moments, remark = times.read_counts(values, unit)
            if remark:
                self._notes.add(remark)
            return moments
        if others and (":" not in cells[0].replace("T00:00:00", "") or len(cells[0]) < 13):
            pairs = zip(cells, (identifier(row[others[0]]) for row in self.rows), strict=True)
            cells = [
                f"{a.removesuffix('T00:00:00')} {b.removesuffix('T00:00:00')}{':00' * b.isdigit()}"
                for a, b in pairs
            ]
        distinct = {cell: row for row, cell in reversed(list(enumerate(cells)))}
        rows = sorted(distinct.values())
        read = times.read_stamps(
            [cells[k] for k in rows], date_order, lambda k: self.sheet.place(self.rows[rows[k]])
        )
        by_text = dict(zip((cells[k] for k in rows), read, strict=True))
        return [by_text[cell] for cell in cells]

    def entries(self) -> Iterator[Entry]:
        roles = {role: columns[0] for role, columns in self._roles.items()}
        tagged = "tag" in roles and "value" in roles
        columns: Sequence[int] = [roles["value"]] if tagged else self._value_columns("bus" in roles)
        for number, row in enumerate(self.rows):
            own = {role: identifier(row[k]) for role, k in roles.items() if role != "value"}
            bad = bool(_BAD_QUALITY.search(own.get("quality", "")))
            for k in columns:
                header = f"{own['tag']} {own.get('unit', '')}" if tagged else self._headers[k]
                if (named := self._name(header.strip(), "bus" in roles)) is None:
                    continue
                bus, column = named[0] or own["bus"], named[1]
                if not bus:
                    raise InputError(f"{self.sheet.place(row)}: the bus is missing")
                value = None if bad else self._value(row, k)
                if "phase" in own and column.phase is None:
                    column = self._on_phase(column, own["phase"], row, given=value is not None)
                yield Entry(number, self._tags.bus(bus) or bus, column, value, header, row[k])

    def _value_columns(self, long: bool) -> list[int]:
        used = {k for columns in self._roles.values() for k in columns}
        found = [k for k, h in enumerate(self._headers) if k not in used and self._name(h, long)]
        if not found:
            example = "voltage_kv, p_kw, q_kvar or current_a"
            raise InputError(
                f"{self.sheet.where}: no readings among the columns {listing(self._headers)}; "
                f"expected a bus column with {example}, or headers such as '18 voltage_kv'"
            )
        return found

    def _name(self, header: str, long: bool) -> tuple[str | None, Column] | None:
        if (header, long) not in self._named:
            place = f"{self.sheet.where}, column {header:.60}"
            named: tuple[str | None, Column] | None
            try:
                column = column_named(header) if long else None
                named = (None, column) if column else None if long else self._tags.split(header)
            except ValueError as error:
                raise InputError(f"{place}: {error}") from None
            if named is None and header:
                self._notes.warn("not used, as they name no voltage, power or current", header)
            elif named and named[1].scale is None:
                raise InputError(f"{place}: it has no unit; add one, such as (kV), (kW) or (kvar)")
            self._named[header, long] = named
        return self._named[header, long]

    def _on_phase(self, column: Column, text: str, row: SheetRow, *, given: bool) -> Column:
        try:
            phase = phase_named(text, column.quantity if given else None)
        except ValueError as error:
            raise InputError(f"{self.sheet.place(row)}: {error}") from None
        return column._replace(phase=phase, lone_a=False, to_earth=column.to_earth and not phase)

    def _value(self, row: SheetRow, k: int) -> float | None:
        """Words are a historian's account of a gap. Anything with a digit must be a number."""
        cell = row[k]
        if isinstance(cell, str) and not cell.startswith("=") and not is_number(cell):
            coded = re.fullmatch(r"\[-?\d+\] .*|#DIV/0!|-?1\.#\w+|[A-Za-z_ ]{3,}\(\w+\)", cell)
            if coded or not re.search(r"\d", cell):
                if cell:
                    self._notes.add("taken for gaps", cell[:40])
                return None
        value = self._read(self._numbers, row, k)
        if value in _SENTINELS or abs(value) > 1e9:
            self._notes.add("taken for gaps", f"{value:g}")
            return None
        return value

    def _read(self, numbers: NumberReader, row: SheetRow, k: int) -> float:
        try:
            return numbers.read(row[k])
        except ValueError as error:
            place = f"{self.sheet.place(row)}, column {self._headers[k]:.40}"
            raise InputError(f"{place}: {error}") from None
