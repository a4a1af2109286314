"""Splits a CSV file or a workbook into rows of cells, whatever its separator and encoding."""

from __future__ import annotations

import csv
import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nosepoint.grid.errors import InputError, listing, require
from nosepoint.grid.formats import files
from nosepoint.grid.formats.tables import times
from nosepoint.grid.formats.tables.numbers import Cell, is_number

MAX_CELLS = 5_000_000
MAX_COLUMNS = 16_384
MAX_UNZIPPED_BYTES = 128 * 2**20
SPACES = " "  # as a separator: columns aligned with any number of them

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
WORKBOOKS = (b"PK\x03\x04", _OLD_EXCEL)
_SPACED_CELL = re.compile(r'"[^"]*+"|\S++(?:[ \xa0]?[(\[][^)\]]{0,20}[)\]])?')
_INVISIBLE = " \t\n\r\xa0\u202f\u2009\u3000\u200b\u200e\u200f\ufeff"


@dataclass(frozen=True, slots=True)
class SheetRow:
    """A row that is not empty, without its trailing empty cells."""

    number: int
    cells: Sequence[Cell]

    def __getitem__(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True, slots=True)
class Sheet:
    """``separator`` is empty in a workbook. ``guessed`` says that the code page is a guess.

    A script's matrix has the script's bases as ``remarks``, and may be ``changed`` by a statement.
    """

    where: str
    name: str
    rows: list[SheetRow]
    separator: str = ""
    guessed: bool = False
    remarks: tuple[str, ...] = ()
    changed: str = ""

    def place(self, row: SheetRow) -> str:
        return f"{self.where}, {'line' if self.separator else 'row'} {row.number}"


def read_sheets(data: bytes, where: str, encoding: str | None, sheet: str | None) -> list[Sheet]:
    """Every sheet of the file, or the one named."""
    if data.startswith(WORKBOOKS):
        sheets = (_old_workbook if data.startswith(_OLD_EXCEL) else _workbook)(data, where)
        return chosen(sheets, sheet, where)
    if sheet is not None:
        raise InputError(f"{where}: a sheet is named, but this is not a workbook")
    text, guessed = files.decode(data, where, encoding)
    if guessed and (chinese := _as_chinese(data)):
        text, guessed = chinese, False
    if declared := re.match(r'"?sep=(.)"?[,;\t ]*(?=\n)', text, re.IGNORECASE):
        separator, text = declared[1], text[declared.end() :]
    else:  # to MATLAB's load, a tab is one more space
        separator = _separator(text)
        separator = SPACES if separator == "\t" and where.endswith(".m") else separator
    rows = _rows(_split(text, separator, where), where, [MAX_CELLS])
    return [Sheet(where, Path(where).stem, rows, separator, guessed)]


def chosen(sheets: list[Sheet], name: str | None, where: str) -> list[Sheet]:
    """``name`` is one sheet's, or lists several with commas."""
    if name is None:
        return sheets
    known = {each.name.lower() for each in sheets}
    wanted = {name.lower()} & known or {part.strip() for part in name.lower().split(",")}
    if wanted - known:
        names = listing(each.name for each in sheets)
        raise InputError(f"{where}: there is no sheet {name!r}, only {names}")
    return [each for each in sheets if each.name.lower() in wanted]


def _as_chinese(data: bytes) -> str:
    """Excel in China saves CSV as GBK. Other code pages do not spell our words by chance."""
    try:
        text = files.decode(data, "", "gb18030")[0]
    except InputError:
        return ""
    return text if any(word in text for word in ("节点", "母线", "电阻", "负荷", "有功")) else ""


def _separator(text: str) -> str:
    """The one that leaves the largest share of values. That sees through decimal commas."""
    lines = [line[:2000] for line in text[:200_000].split("\n") if line.strip()][:60]

    def share(separator: str) -> float:
        total = 0.0
        for line in lines:
            cells = [cell for _, cells in _split(line, separator, None) for cell in cells]
            if len(filled := [cell for cell in map(clean, cells) if cell]) > 1:
                total += 0.01 + sum(map(_is_value, filled)) / len(filled)
        return total * (0.6 if separator == SPACES else 0.95 if separator == "," else 1)

    return max((",", ";", "\t", "|", SPACES), key=share)


def _is_value(cell: Cell) -> bool:
    return is_number(cell) or bool(times.OUTLINE.fullmatch(str(cell)))


def _split(text: str, separator: str, where: str | None) -> Iterator[tuple[int, Sequence[str]]]:
    if separator == SPACES:
        yield from _spaced(enumerate(io.StringIO(text), 1))
        return
    # Were a quote left open, every row after it would vanish into one cell. The mark shows that.
    lines = itertools.chain(io.StringIO(text), ["\0"])
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for row in reader:
            if row and row[-1].endswith("\0"):
                if row != ["\0"] and where:
                    raise InputError(f"{where}, line {start}: a quotation mark is never closed")
                return
            yield start, row
            start = reader.line_num + 1
    except csv.Error as error:
        if where:
            raise InputError(f"{where}, line {start}: {error}") from None


def _spaced(lines: Iterable[tuple[int, str]]) -> Iterator[tuple[int, Sequence[str]]]:
    """A header whose wider gaps part it into as many cells as the next row has is parted there."""
    held: list[tuple[int, list[str], str]] = []
    for number, line in lines:
        found = itertools.islice(_SPACED_CELL.finditer(line), MAX_COLUMNS + 1)
        if not (cells := [cell[0].strip('"') for cell in found]):
            continue
        worded = line.lstrip()[0] in "%#" or 3 * sum(map(is_number, cells[:30])) < len(cells[:30])
        if worded and len(held) < 50:
            held.append((number, cells, line))
            continue
        for place, words, text in held:
            mark = re.match(r"\s*([%#!/]*)\s*", text)
            assert mark is not None
            phrases = re.split(r"[ \t]{2,}|\t", text[mark.end() :].rstrip())
            fits = len(phrases) == len(cells) < len(words) and not is_number(phrases[-1])
            yield place, [f"{mark[1]} {phrases[0]}".strip(), *phrases[1:]] if fits else words
        held.clear()
        yield number, cells
    yield from (each[:2] for each in held)


def spaced_rows(lines: Iterable[tuple[int, str]], where: str) -> list[SheetRow]:
    return _rows(_spaced(lines), where, [MAX_CELLS])


def clean(cell: Cell) -> Cell:
    if not isinstance(cell, str):
        return cell
    text = cell.strip(_INVISIBLE)
    # ="007" is how exports keep Excel from dropping zeros.
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def _rows(
    raw: Iterable[tuple[int, Sequence[Cell]]], where: str, budget: list[int]
) -> list[SheetRow]:
    rows = []
    for number, given in raw:
        budget[0] -= max(len(given), 4)
        if budget[0] < 0 or len(given) > MAX_COLUMNS:
            raise InputError(
                f"{where}: past the limit of {MAX_CELLS:,} cells, or {MAX_COLUMNS:,} columns"
            )
        cells = [clean(cell) for cell in given]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            rows.append(SheetRow(number, cells))
    return rows


def _workbook(data: bytes, where: str) -> list[Sheet]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if "[Content_Types].xml" not in archive.namelist():
                raise InputError(f"{where}: an archive, but not an xlsx workbook")
            if sum(member.file_size for member in archive.infolist()) > MAX_UNZIPPED_BYTES:
                raise InputError(f"{where}: unpacks to more than {MAX_UNZIPPED_BYTES >> 20} MB")
        openpyxl = require("openpyxl", "excel", f"reading {where}")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            return list(_worksheets(openpyxl, data, where))
    except (InputError, ImportError):
        raise
    except Exception as error:  # openpyxl and zipfile raise all kinds on a damaged file
        raise InputError(f"{where}: a damaged workbook ({error!s:.80})") from None


def _old_workbook(data: bytes, where: str) -> list[Sheet]:
    xlrd = require("xlrd", "excel", f"reading {where}")

    def cell_of(cell: Any) -> Cell:
        value, style = cell.value, book.format_map.get(book.xf_list[cell.xf_index].format_key)
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(value, book.datemode)
            value = moment.time() if value < 1 else moment
        elif cell.ctype == xlrd.XL_CELL_ERROR:
            value = xlrd.error_text_from_code[value]
        elif cell.ctype == xlrd.XL_CELL_BOOLEAN:
            value = bool(value)
        return _excel_cell(value, style.format_str if style else "")

    try:
        book = xlrd.open_workbook(
            file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
        )
        budget, found = [MAX_CELLS], []
        for sheet in book.sheets():
            place = f"{where}, sheet {sheet.name}"
            rows = enumerate(([*map(cell_of, row)] for row in sheet.get_rows()), 1)
            found.append(Sheet(place, sheet.name, _rows(rows, place, budget)))
    except InputError:
        raise
    except Exception as error:  # xlrd raises all kinds on a damaged file
        raise InputError(f"{where}: a damaged or encrypted workbook ({error!s:.80})") from None
    return found


def _worksheets(openpyxl: Any, data: bytes, where: str) -> Iterator[Sheet]:
    book, formulas = (
        openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
        for computed in (True, False)
    )
    budget = [MAX_CELLS]
    for sheet, typed in zip(book.worksheets, formulas.worksheets, strict=True):
        sheet.reset_dimensions()  # some writers state a wrong size
        typed.reset_dimensions()
        place = f"{where}, sheet {sheet.title}"
        yield Sheet(place, sheet.title, _rows(_worksheet_rows(sheet, typed), place, budget))


def _worksheet_rows(sheet: Any, typed: Any) -> Iterator[tuple[int, list[Cell]]]:
    """A formula that was never computed would read as empty, so it is given as its text."""
    as_typed, reached, formulas = typed.iter_rows(values_only=True), 0, ()
    for number, row in enumerate(sheet.iter_rows(), 1):
        cells = [_excel_cell(cell.value, cell.number_format or "") for cell in row]
        for column, cell in enumerate(row):
            if cell.value is None and cell.data_type == "n" and hasattr(cell, "column"):
                while reached < number:
                    formulas, reached = next(as_typed), reached + 1
                cells[column] = "" if formulas[column] is None else str(formulas[column])
        yield number, cells


def _excel_cell(value: object, style: str) -> Cell:
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, int | float) and not isinstance(value, bool):
        if "%" in style and '"' not in style:
            return f"{value * 100:.12e}%"
        return float(value)
    return "" if value is None else re.sub("_x000[9AD]_", " ", str(value))  # Excel's line breaks
