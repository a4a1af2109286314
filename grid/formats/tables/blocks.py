"""Finds the blocks of rows in a sheet, each with its title and its header if it has them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from nosepoint.grid.errors import InputError
from nosepoint.grid.formats.tables import titles, vocabulary
from nosepoint.grid.formats.tables.headers import Heading, classify, regrouped
from nosepoint.grid.formats.tables.numbers import Cell, identifier, is_blank, is_number
from nosepoint.grid.formats.tables.sheets import SPACES, Sheet, SheetRow

MAX_HEADER_CELLS = 200
MAX_TITLE_ROWS = 200
_TIES = re.compile(r"(?i)\b(ties?|tielines?|normally[- ]open|open (lines|switches|branches))\b")
_TIE_COMMENT = re.compile(r"(?i)% tie[- ]?(line|switch)")
_TOTAL = re.compile(r"(grand )?(total|sum)s?( [a-z ]*)?:?|合计|总计", re.IGNORECASE)
_COMMENT = re.compile(r"(?:[%#!]+|//)\s*")
_PLACE = {"bus", "location", "site"}
_BESIDE_PLACE = {"no", "id", "name", "load", "gen", "cap", "connected", "connection"}


@dataclass(slots=True)
class Block:
    """``ties`` holds the rows under a title of tie lines, and ``remarks`` all text nearby.

    ``basis`` says what gave the columns their roles.
    """

    sheet: Sheet
    top: SheetRow
    columns: list[Heading]
    title: str
    remarks: list[str]
    basis: str = "their header"
    rows: list[SheetRow] = field(default_factory=list)
    ties: set[int] = field(default_factory=set)
    totals: list[SheetRow] = field(default_factory=list)

    @property
    def place(self) -> str:
        return self.sheet.place(self.top)

    @property
    def headed(self) -> bool:
        return any(column.header for column in self.columns)

    @property
    def roles(self) -> list[str]:
        return [column.role for column in self.columns]

    @property
    def of_lines(self) -> bool:
        return {"from", "to"} <= {*self.roles}

    def ids(self, place: int) -> list[str]:
        return [identifier(row[place]) for row in self.rows]

    def assign(self, place: int, role: str) -> None:
        self.columns[place] = self.columns[place]._replace(role=role)

    def check_widths(self) -> None:
        width = len(self.columns)
        for row in self.rows:
            extra = [cell for cell in row.cells[width:] if is_number(cell)]
            if extra or (self.sheet.separator == SPACES and len(row.cells) != width):
                fix = "fill empty cells with '-', and name the columns with --columns"
                fix = "is the separator used inside a cell?" if extra else fix
                raise InputError(
                    f"{self.sheet.place(row)}: {len(row.cells)} cells under {width} headers; {fix}"
                )


def find_blocks(sheet: Sheet) -> list[Block]:
    blocks: list[Block] = []
    repeated = _totals_that_are_buses(sheet)
    remarks = list(sheet.remarks)
    title, ties, taken, known = sheet.name, False, -1, False
    for k, row in enumerate(sheet.rows):
        if k == taken:
            continue
        if not blocks and k >= MAX_TITLE_ROWS:
            break
        filled = [cell for cell in row.cells if cell != ""]
        worded = not any(map(is_number, filled))
        above = blocks[-1].rows[-1:] if blocks else []
        apart = row.number > above[0].number + 1 if above else not known
        columns, height = _header(sheet, k, apart or not known) if worded else ([], 1)
        if not columns and _is_remark(sheet, row, filled, worded, known):
            title = " ".join(map(str, filled))
            remarks.append(title)
            ties = bool(_TIES.search(title)) and len(title) < 40 and not title.startswith("#")
            continue
        bare = not known and (not blocks or (apart and len(row.cells) != len(blocks[-1].columns)))
        if columns or bare:
            if blocks:  # text between two tables is about the second
                cut = len(remarks) - _since(sheet, k, blocks[-1])
                remarks = remarks[cut:]
                del blocks[-1].remarks[cut:]
            headings = columns or [Heading("")] * min(len(row.cells), MAX_HEADER_CELLS)
            if title.startswith("%") and not blocks:  # a comment yields to a telling name
                tied = any(map(_TIE_COMMENT.match, remarks)) or _TIES.fullmatch(_bare(sheet.name))
                title = "ties" if tied else sheet.name if titles.subject(sheet.name) else title
            blocks.append(Block(sheet, row, headings, title, remarks))
            known, taken = is_table(columns), k + height - 1
            title, ties = "", bool(_TIES.fullmatch(_bare(title)))
            if columns:
                continue
        if _is_total(row, blocks[-1], repeated):
            blocks[-1].totals.append(row)
        else:
            blocks[-1].rows.append(row)
            blocks[-1].ties.update([row.number] * ties)
    return [block for block in blocks if block.rows]


def _since(sheet: Sheet, k: int, block: Block) -> int:
    """How many rows of text lie between the block and row ``k``."""
    last = max(row.number for row in (block.top, *block.rows[-1:], *block.totals[-1:]))
    count = sum(row.number > last for row in sheet.rows[max(k - MAX_TITLE_ROWS, 0) : k])
    return min(count, len(block.remarks))


def _is_remark(sheet: Sheet, row: SheetRow, filled: list[Cell], worded: bool, known: bool) -> bool:
    first, spaced = str(filled[0]), sheet.separator == SPACES
    if first.startswith("# ") or (sheet.separator in (SPACES, "\t") and first[0] in "%#"):
        return first[0] == "%" or first == "#" or first.startswith("# ") or not known
    if not known and sum(map(is_number, filled)) < max(2, len(filled) / 3):
        return True
    split = (spaced and len(row.cells) < 4) or str(row.cells[0]).count(" ") >= 3
    return worded and (len(filled) == 1 or split)


def _totals_that_are_buses(sheet: Sheet) -> set[Cell]:
    """A row of totals starts with its label. Further along a row, the word is an id."""
    rest = (cell for row in sheet.rows for cell in [c for c in row.cells[:8] if c != ""][1:])
    return {cell for cell in rest if isinstance(cell, str) and _TOTAL.fullmatch(cell)}


def _is_total(row: SheetRow, block: Block, ids: set[Cell]) -> bool:
    label = next(cell for cell in row.cells if cell != "")
    if label in ids or not _TOTAL.fullmatch(str(label)):
        return False
    roles = block.roles
    return not block.of_lines or any(is_blank(row[roles.index(end)]) for end in ("from", "to"))


def _bare(title: str) -> str:
    return re.sub(r"[ _-]*(lines?|switches|branches|data)\W*$", "", title, flags=re.IGNORECASE)


def names_place(column: Heading) -> bool:
    """Headers such as "Load bus" and "DG location"."""
    terms = vocabulary.terms(column.header)
    return bool(terms & _PLACE) and terms <= _PLACE | _BESIDE_PLACE


def keyed(columns: list[Heading]) -> list[Heading]:
    """MATPOWER's "bus_i" is a sending bus beside a "bus j", and otherwise the row's own bus."""
    roles = {column.role for column in columns}
    if "to" in roles:
        return columns

    def locates(column: Heading) -> bool:
        if column.role or "bus" in roles:
            return vocabulary.terms(column.header) == {"bus", "i"}
        return names_place(column)

    return [column._replace(role="bus") if locates(column) else column for column in columns]


def is_table(columns: list[Heading]) -> bool:
    roles = {column.role for column in keyed(columns)} - {""}
    if {"from", "to"} <= roles:
        return True
    data = roles - {"bus", "id", "name", "serial", "from", "to"}
    return bool(data) and not roles & {"from", "r"} and bool(roles & {"bus", "id", "name", "to"})


def _header(sheet: Sheet, k: int, may_start: bool) -> tuple[list[Heading], int]:
    """The columns if row ``k`` is a header, and whether it takes one row or two."""
    row, below = sheet.rows[k], sheet.rows[k + 1 : k + 4]
    if not 1 < len(row.cells) <= MAX_HEADER_CELLS or not below:
        return [], 1
    data = next((each for each in below if any(map(is_number, each.cells))), below[0])
    upper = _cells(sheet, row, len(data.cells))
    single = [classify(text) for text in upper]
    if len(below[0].cells) <= MAX_HEADER_CELLS and not any(map(is_number, below[0].cells)):
        under = _cells(sheet, below[0], len(data.cells))
        double = list(_joined(upper, under))
        aligned = sheet.separator != SPACES or len(under) == len(upper)
        better = _detail(double) > max(_detail(single), _detail([*map(classify, under)]))
        if aligned and better and (is_table(double) or data is below[-1] or data in below[1:2]):
            return double, 2
    fits = len(upper) == len(data.cells) or sheet.separator != SPACES
    if is_table(single) and (fits or not _COMMENT.match(str(row.cells[0]))):
        return single, 1
    starts = fits and data is below[0] and len(upper) >= len(data.cells)
    starts &= 2 * sum(map(is_blank, upper)) < len(upper)  # dashes are a rule, or empty cells
    return (single if starts and (may_start or _detail(single) > 3) else []), 1


def _cells(sheet: Sheet, row: SheetRow, width: int) -> list[str]:
    """A header's cells, without the mark of a comment, and with its phrases in one piece."""
    cells = [" ".join(str(cell).split()) for cell in row.cells]
    if mark := _COMMENT.match(cells[0]):
        if rest := cells[0][mark.end() :]:
            percent = mark[0] == "%" and classify(cells[0]).unit == "percent"
            cells[0] = cells[0] if percent else rest
        elif sheet.separator in (SPACES, "\t") and (len(cells) != width or mark[0] != "#"):
            del cells[0]
    return (sheet.separator == SPACES and regrouped(cells, width)) or cells


def _joined(upper: Sequence[str], lower: Sequence[str]) -> Iterator[Heading]:
    """A heading that spans columns stands over the first of them only."""
    group = ""
    for k in range(max(len(upper), len(lower))):
        top = upper[k] if k < len(upper) else ""
        bottom = lower[k] if k < len(lower) and not is_blank(lower[k]) else ""
        group = top or group
        readings = (f"{group} {bottom}" if bottom else top, bottom, top)
        columns = [classify(text.strip()) for text in readings]
        yield next((column for column in columns if column.role), columns[0])


def _detail(columns: list[Heading]) -> int:
    return sum(bool(column.role) + bool(column.unit) for column in columns)
