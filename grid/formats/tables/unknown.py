"""Columns that their headers do not explain: read by what they hold, refused, or named."""

from __future__ import annotations

import re
from collections.abc import Collection, Container, Sequence
from dataclasses import replace

from nosepoint.grid.errors import InputError
from nosepoint.grid.formats.summary import Notes
from nosepoint.grid.formats.tables import vocabulary
from nosepoint.grid.formats.tables.blocks import MAX_HEADER_CELLS, MAX_TITLE_ROWS
from nosepoint.grid.formats.tables.headers import classify
from nosepoint.grid.formats.tables.layout import EquipmentTable
from nosepoint.grid.formats.tables.numbers import Cell, identifier, is_blank, is_number
from nosepoint.grid.formats.tables.sheets import Sheet, SheetRow
from nosepoint.grid.formats.tables.states import open_words

_DATE = re.compile(r"\d\d?-(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)", re.IGNORECASE)
_PART = r"\d*[.,]?\d+(?:[eE][-+]?\d+)?"
_COMPLEX = re.compile(rf"([-+]?{_PART})([-+])(?:1?[ij]\*?({_PART})|({_PART})\*?[ij])")
_ENDS = re.compile(r"(\w{1,60}) ?(?:[-–—→]|->) ?(\w{1,60})")
_PAIRS = {
    r"r ?\+ ?j ?x|z": r"R \1,X \1",
    r"p ?\+ ?j ?q": r"P \1,Q \1",
    r"from ?[-–] ?to|ends": "from,to",
}


def mark_ties(table: EquipmentTable, notes: Notes) -> None:
    """Any column of a line table may say which lines are open, as 'Type' or 'Switch' often do."""
    if not table.of_lines or table.has_states:
        return
    typed = [table.columns["type"]] if "type" in table.columns else []
    for place, column in (*typed, *table.unknown):
        words = {row.number: str(row[place]).lower() for row in table.rows}
        opening = open_words(set(words.values()))
        if ties := {row for row, word in words.items() if word in opening}:
            table.ties |= ties
            table.unknown = [other for other in table.unknown if other[0] != place]
            notes.add("took open lines from the column", column.header[:60] or str(place + 1))


def with_pairs_apart(description: str) -> str:
    """In ``--columns``, a column of two values stands for the two that are made of it."""
    for pair, both in _PAIRS.items():
        whole = rf"(?i)(?<![^,]) *(?:{pair}) *([(\[][^,]*)?(?![^,])"
        description = re.sub(whole, both, description)
    return description


def with_ends_apart(sheet: Sheet, widths: Collection[int]) -> Sheet:
    """Make two columns of one that names both ends of each line, as in 1-2.

    ``widths`` are those of the lists in ``--columns``, of which one must then fit.
    """
    for k, row in enumerate(sheet.rows[:MAX_TITLE_ROWS]):
        if any(map(is_number, row.cells)):
            paired = [n for n, cell in enumerate(row.cells) if _ENDS.fullmatch(str(cell))]
            if len(paired) == 1 and len(row.cells) + 1 in widths and len(row.cells) not in widths:
                start = k - (k > 0 and len(sheet.rows[k - 1].cells) == len(row.cells))
                rows = [
                    _with_ends(sheet, each, paired[0], heading=n < k)
                    for n, each in enumerate(sheet.rows[start:], start)
                ]
                return replace(sheet, rows=sheet.rows[:start] + rows)
            continue
        if widths:
            continue
        roles = [classify(str(cell)).role for cell in row.cells[:MAX_HEADER_CELLS]]
        if {"r", "x"} <= {*roles} and "from" not in roles and k + 1 < len(sheet.rows):
            below = sheet.rows[k + 1]
            named = (n for n, role in enumerate(roles) if role in ("", "id", "name", "bus"))
            pairs = (n for n in named if _ENDS.fullmatch(str(below[n])))
            if (place := next(pairs, None)) is None:
                continue
            rows = [_with_ends(sheet, each, place, heading=each is row) for each in sheet.rows[k:]]
            return replace(sheet, rows=sheet.rows[:k] + rows)
    return sheet


def with_complex_apart(sheet: Sheet) -> Sheet:
    """Make two columns of one that holds R + jX or P + jQ."""
    rows = list(sheet.rows)
    for k, row in enumerate(sheet.rows):
        parts = {n: two for n, cell in enumerate(row.cells) if (two := _complex(cell))}
        if not parts:
            continue
        if k and not any(map(is_number, rows[k - 1].cells)):
            rows[k - 1] = _headed_apart(rows[k - 1], len(row.cells), parts)
        cells = [part for n, cell in enumerate(row.cells) for part in parts.get(n, (cell,))]
        rows[k] = SheetRow(row.number, cells)
        for near in sheet.rows[max(k - 1, 0) : k + 2]:
            if len(near.cells) == len(row.cells) and any(is_number(near[n]) for n in parts):
                raise InputError(f"{sheet.place(near)}: write each complex value whole, as 5+0j")
    return replace(sheet, rows=rows)


def _complex(cell: Cell) -> tuple[str, str] | None:
    if not isinstance(cell, str) or len(cell) > 60 or not ("j" in cell or "i" in cell):
        return None
    found = _COMPLEX.fullmatch(cell.replace(" ", "").strip("()"))
    return (found[1], found[2] + (found[3] or found[4])) if found else None


def _headed_apart(row: SheetRow, width: int, places: Container[int]) -> SheetRow:
    if len(row.cells) != width:
        return row
    cells: list[Cell] = []
    for n, cell in enumerate(row.cells):
        unit = re.search(r"[(\[].*", str(cell))
        pair = "RX" if vocabulary.terms(str(cell)) & {"r", "impedance", "ohm", "ohms"} else "PQ"
        name = re.sub(r"(?i)\b[rp] ?\+ ?[ij]\*?[xq]|[(\[].*|\b[zs]\b|impedance", "", str(cell))
        own = re.sub(r"(?i)\b([km]?)w ?\+ ?[ij] ?\1var", r"\1W", unit[0]) if unit else ""
        both = [f"{name} {symbol} {own}".strip() for symbol in pair]
        cells += both if n in places else [cell]
    return SheetRow(row.number, cells)


def _with_ends(sheet: Sheet, row: SheetRow, place: int, *, heading: bool) -> SheetRow:
    cell = str(row[place])
    if _DATE.fullmatch(cell):
        raise InputError(
            f"{sheet.place(row)}: a spreadsheet has made {cell} of a line's "
            "ends; format the column as text, and type it again"
        )
    if heading:
        ends: Sequence[str] = ("from", "to")
    elif found := _ENDS.fullmatch(cell):
        ends = found.groups()
    else:
        return row
    return SheetRow(row.number, [*row.cells[:place], *ends, *row.cells[place + 1 :]])


def check_unknown(table: EquipmentTable, notes: Notes) -> None:
    """A column that looks like equipment is refused. Any other is named."""
    for place, column in table.unknown:
        cells = [row[place] for row in table.rows if not is_blank(row[place])]
        numeric = any(is_number(cell) and identifier(cell) != "0" for cell in cells)
        terms = vocabulary.terms(column.header)
        reactive = terms & {"q", "kvar", "mvar", "var"} or len(terms) == 1
        limit = table.has_supply and reactive and terms & {"min", "max", "limit"}
        if numeric and (column.electrical or limit):
            raise InputError(
                f"{table.sheet.where}: the column {column.header!r:.60} is not understood, and may "
                "change the result; rename it, or give it a role or a '-' in --columns"
            )
        if cells:
            name = column.header or f"column {place + 1}"
            (notes.warn if numeric and column.header else notes.add)("ignored columns", name[:60])
