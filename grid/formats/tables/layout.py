"""Finds the tables in a sheet: under titles, one below another, or printed in two halves."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from nosepoint.grid.errors import InputError
from nosepoint.grid.formats.summary import Notes
from nosepoint.grid.formats.tables import titles
from nosepoint.grid.formats.tables.headers import Heading, classify, of_phase
from nosepoint.grid.formats.tables.numbers import Cell, is_blank, is_number
from nosepoint.grid.formats.tables.sheets import SPACES, Sheet, SheetRow

MAX_HEADER_CELLS = 200
MAX_TITLE_ROWS = 200
_TIES = re.compile(r"\b(tie|ties|normally[- ]open|open (lines|switches|branches))\b", re.IGNORECASE)
_TOTAL = re.compile(r"(grand )?(total|sum)s?( [a-z ]*)?:?", re.IGNORECASE)
_classify = functools.lru_cache(4096)(classify)


@dataclass(slots=True)
class EquipmentTable:
    """``columns`` maps a role to its position. ``ties`` holds the rows marked as tie lines."""

    sheet: Sheet
    columns: dict[str, tuple[int, Heading]]
    unknown: list[tuple[int, Heading]]
    rows: list[SheetRow] = field(default_factory=list)
    ties: set[int] = field(default_factory=set)
    totals: list[SheetRow] = field(default_factory=list)
    title: str = ""
    subject: titles.Supply | None = None

    @property
    def of_lines(self) -> bool:
        return "from" in self.columns

    @property
    def has_supply(self) -> bool:
        """Whether generators or capacitors have columns of their own."""
        return bool({*self.columns} & {"pg", "qg", "bs"})

    @property
    def has_states(self) -> bool:
        """Whether a column is headed as saying which rows are open."""
        return "status" in self.columns or "open" in self.columns

    def cell(self, row: SheetRow, role: str) -> Cell:
        return row[self.columns[role][0]] if role in self.columns else ""


def find_tables(sheet: Sheet, notes: Notes) -> Iterator[EquipmentTable]:
    current: list[EquipmentTable] = []
    repeated = _totals_that_are_buses(sheet)
    title, ties, width, taken, wordy = sheet.name, False, 0, -1, 0
    for k, row in enumerate(sheet.rows):
        if k == taken:
            continue
        filled = [cell for cell in row.cells if cell != ""]
        worded = not any(map(is_number, filled))
        wordy = 0 if current else wordy + 1
        if wordy > MAX_TITLE_ROWS:
            return
        if worded and (found := _header(row, sheet.rows[k + 1 : k + 2])):
            columns, height = found
            yield from current
            current = _side_by_side(sheet, row, _retitled(columns, title))
            for table in current:
                table.title, table.subject = title, titles.subject(title)
            width, taken, ties = len(columns), k + height - 1, bool(_TIES.fullmatch(_bare(title)))
            title = ""
        elif (worded and (len(filled) == 1 or _prose(sheet, row))) or str(filled[0]).startswith(
            "# "
        ):
            title = " ".join(map(str, filled))
            ties = bool(_TIES.search(title)) and len(title) < 40 and not title.startswith("#")
        elif current and not _is_total(row, current[0], repeated):
            _check_width(sheet, row, width)
            for table in current:
                if not all(is_blank(row[place]) for place, _ in table.columns.values()):
                    table.rows.append(row)
                    table.ties.update([row.number] * ties)
        elif current:
            notes.add("skipped rows of totals", f"row {row.number}")
            for table in current:
                table.totals.append(row)
    yield from current


def _totals_that_are_buses(sheet: Sheet) -> set[Cell]:
    """A row of totals starts with its label. Further along a row, the word is an id."""
    rest = (cell for row in sheet.rows for cell in [c for c in row.cells[:8] if c != ""][1:])
    return {cell for cell in rest if isinstance(cell, str) and _TOTAL.fullmatch(cell)}


def _is_total(row: SheetRow, table: EquipmentTable, ids: set[Cell]) -> bool:
    label = next(cell for cell in row.cells if cell != "")
    if label in ids or not _TOTAL.fullmatch(str(label)):
        return False
    return any(is_blank(table.cell(row, end)) for end in ("from", "to"))


def _bare(title: str) -> str:
    return re.sub(r"[ _-]*(lines?|switches|branches|data)\W*$", "", title, flags=re.IGNORECASE)


def _prose(sheet: Sheet, row: SheetRow) -> bool:
    """A remark that the separator happened to split."""
    first = str(row.cells[0])
    return (sheet.separator == SPACES and len(row.cells) < 4) or first.count(" ") >= 3


def _check_width(sheet: Sheet, row: SheetRow, width: int) -> None:
    extra = [cell for cell in row.cells[width:] if is_number(cell)]
    if extra or (sheet.separator == SPACES and len(row.cells) != width):
        fix = "fill empty cells with '-', and write headers without spaces"
        fix = "is the separator used inside a cell?" if extra else fix
        raise InputError(f"{sheet.place(row)}: {len(row.cells)} cells under {width} headers; {fix}")


def _keyed(columns: list[Heading]) -> list[Heading]:
    """MATPOWER's "bus_i" is a sending bus beside a "bus j", and otherwise the row's own bus."""
    if any(column.role == "to" for column in columns):
        return columns
    located = not any(column.role == "bus" for column in columns)
    others = r"|location|site|node[ _]?(no\.?|nr|number|id)?" * located
    own = re.compile(r"(bus|node)[ _]?i" + others, re.IGNORECASE)
    return [c._replace(role="bus") if own.fullmatch(c.header) else c for c in columns]


def _is_table(columns: list[Heading]) -> bool:
    roles = {column.role for column in _keyed(columns)} - {""}
    if {"from", "to"} <= roles:
        return True
    data = roles - {"bus", "id", "name", "serial", "from", "to"}
    return bool(data) and not roles & {"from", "r"} and bool(roles & {"bus", "id", "name", "to"})


def _header(row: SheetRow, below: list[SheetRow]) -> tuple[list[Heading], int] | None:
    """The columns, and whether the header takes one row or two."""
    if not 1 < len(row.cells) <= MAX_HEADER_CELLS:
        return None
    upper = [str(cell) for cell in row.cells]
    single = [_classify(text) for text in upper]
    if (
        below
        and len(below[0].cells) <= MAX_HEADER_CELLS
        and not any(map(is_number, below[0].cells))
    ):
        double = list(_joined(upper, below[0]))
        lower = [_classify(str(cell)) for cell in below[0].cells]
        if _is_table(double) and _detail(double) > max(_detail(single), _detail(lower)):
            return double, 2
    return (single, 1) if _is_table(single) else None


def _joined(upper: list[str], lower: SheetRow) -> Iterator[Heading]:
    """A heading that spans columns stands over the first of them only."""
    group = ""
    for k in range(max(len(upper), len(lower.cells))):
        top, bottom = (
            upper[k] if k < len(upper) else "",
            "" if is_blank(lower[k]) else str(lower[k]),
        )
        group = top or group
        readings = (f"{group} {bottom}" if bottom else top, bottom, top)
        columns = [_classify(text.strip()) for text in readings]
        yield next((column for column in columns if column.role), columns[0])


def _detail(columns: list[Heading]) -> int:
    return sum(bool(column.role) + bool(column.unit) for column in columns)


def _retitled(columns: list[Heading], title: str) -> list[Heading]:
    """Settle the headers whose meaning depends on the table."""
    columns = _keyed(columns)
    roles = {column.role for column in columns}
    if {"q_a", "q_b"} <= roles and "q_c" not in roles:  # here Qc is no capacitor
        columns = [(c.role == "bs" and of_phase(c.header)) or c for c in columns]
    if "to" in roles and "from" not in roles and "bus" in roles:
        return columns
    renamed = {"angle": "shift"} if "from" in roles and "type" not in roles else {}
    if "from" not in roles:
        key = next(role for role in ("bus", "to", "id", "name") if role in roles)
        renamed[key] = "bus"
        subject = titles.subject(title)
        if subject == "generation":
            renamed |= {"p": "pg", "q": "qg"}
        elif subject == "capacitors":
            renamed |= {"q": "bs"}
    return [column._replace(role=renamed.get(column.role, column.role)) for column in columns]


def _side_by_side(sheet: Sheet, row: SheetRow, columns: list[Heading]) -> list[EquipmentTable]:
    """A role that comes again starts a new table, provided that it is a whole one."""
    tables = [EquipmentTable(sheet, {}, [])]
    for place, column in enumerate(columns):
        table = tables[-1]
        apart = place and not columns[place - 1].header and column.role == "bus" and table.of_lines
        if column.role in table.columns or apart:
            rest = _retitled(columns[place:], "") if _is_table(columns[place:]) else []
            if not rest or not _is_table([kept for _, kept in table.columns.values()]):
                if column.role in ("name", "id", "serial", "type") or apart:
                    table.unknown.append((place, column))
                    continue
                other = table.columns[column.role][1].header
                raise InputError(
                    f"{sheet.place(row)}: columns {other!r} and {column.header!r} "
                    "give the same quantity; keep one"
                )
            tables.append(table := EquipmentTable(sheet, {}, []))
        if column.role:
            table.columns[column.role] = place, column
        else:
            table.unknown.append((place, column))
    return [table for table in tables if table.of_lines or "bus" in table.columns]
