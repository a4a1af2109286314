"""MATLAB scripts that assign tables, such as ``linedata`` and ``busdata``. None of it is run."""

from __future__ import annotations

import re
from collections.abc import Iterator

from nosepoint.grid.errors import InputError
from nosepoint.grid.formats import files
from nosepoint.grid.formats.matlab.syntax import without_block_comments
from nosepoint.grid.formats.summary import Notes
from nosepoint.grid.formats.tables import sheets
from nosepoint.grid.formats.tables.layout import EquipmentTable
from nosepoint.grid.formats.tables.sheets import SPACES, Sheet

MAX_MATRICES = 100
_MATRIX = re.compile(
    r"^[ \t]*+([A-Za-z][\w.]{0,60}+)[ \t]*+=[ \t]*+(?:\.\.\.\s*+)?\[((?:[^\]\[%]++|%[^\n]*+)*+)\]"
    r"([^\n;%]*+)",
    re.MULTILINE,
)
_CASE = re.compile(
    r"^[ \t]*+(?:mpc\.|\w++\.(?:version|gen)\b|(?:gen|chgtab)[ \t]*+=)", re.MULTILINE
)
_BASE = re.compile(
    r"(?<![\w.])(base_?(?:mva|kva|kv)|(?:mva|kva|kv|[svu])_?b(?:ase)?)[ \t]*+=[ \t]*+"
    r"(\d++\.?\d*+(?:e[-+]?\d)?)[ \t]*+(?:[;,]|$)[ \t]*+(?:%([^\n]*+))?",
    re.MULTILINE | re.IGNORECASE,
)
_CONVERSION = re.compile(r"base|\b(?:[zs]|[mk]va)_?b\b|[*/] ?(?:1000|1e-?[36]|0?\.001)\b", re.I)


def is_script(text: str) -> bool:
    """Whether it assigns matrices, and is no MATPOWER case."""
    case = re.search(r"^[ \t]*+[\w.]*?\bbranch[ \t]*+=", text, re.MULTILINE) or "mpc." in text
    case = case or "chgtab" in text
    return not (case and _CASE.search(text)) and bool(_MATRIX.search(text))


def sheets_of(data: bytes, where: str, encoding: str | None, sheet: str | None) -> list[Sheet]:
    """The matrices of a script, or else the sheets of a table file."""
    if b"[" in data and not data.startswith(sheets.WORKBOOKS):
        text = files.decode(data, where, encoding)[0]
        if is_script(text):
            return sheets.chosen(_matrices(text, where), sheet, where)
    return sheets.read_sheets(data, where, encoding, sheet)


def _matrices(text: str, where: str) -> list[Sheet]:
    """A sheet for each matrix, under the comments that stand just above it."""
    text = without_block_comments(text)
    code = re.sub(r"(?m)^[ \t]*+(?:%|function\b).*+", "", text)
    bases, found = tuple(_bases(code)), dict[str, Sheet]()
    start, line = 0, 1
    for match in _MATRIX.finditer(text):
        name, body, after = match.groups()
        above = text[start : match.start()].split("\n")[:-1]
        line += text.count("\n", start, match.start())
        first = line + text.count("\n", match.start(), match.start(2))
        lines = [*_comments(above, line), *_rows(body, first)]
        line, start = line + match[0].count("\n"), match.end()
        if sum(not each.startswith("%") for _, each in lines) < 2:
            continue
        if len(found) == MAX_MATRICES:
            raise InputError(f"{where}: past the limit of {MAX_MATRICES} matrices")
        if name in found:
            raise InputError(f"{where}, line {first}: {name} is assigned twice; keep one")
        rows = sheets.spaced_rows(lines, where)
        changes = _changes(code, name, after)
        found[name] = Sheet(where, name, rows, SPACES, remarks=bases, changed=changes)
    return list(found.values())


def _comments(above: list[str], line: int) -> Iterator[tuple[int, str]]:
    for number, text in list(enumerate(above, line - len(above)))[-20:]:
        if text.lstrip().startswith("%") and re.search(r"[^\W\d_]", text):
            yield number, _undecorated(text)


def _undecorated(comment: str) -> str:
    return "% " + re.sub(r"[-=*_]{2,}|\|", "  ", comment).strip("% \t")


def _rows(body: str, first: int) -> Iterator[tuple[int, str]]:
    carried, started = "", False
    for number, text in enumerate(body.split("\n"), first):
        text, mark, comment = text.partition("%")
        if mark and not started and not text.strip(". \t") and re.search(r"[^\W\d_]", comment):
            yield number, _undecorated(comment)
        text, continued, _ = text.partition("...")
        *whole, carried = (f"{carried} {text}" + ("" if continued else ";")).split(";")
        for row in filter(str.strip, whole):
            started = True
            yield number, row.replace(",", " ")


def _changes(code: str, name: str, after: str) -> str:
    """A statement that alters the matrix; if there is one, not a mere change of units."""
    pattern = rf"(?<![\w.]){re.escape(name)}[ \t]*+(?:\([^=\n]{{0,80}})?=(?![=\s.]*+\[|=)[^\n;%]*+"
    statements = [f"{name} = […]{after}"] * bool(after.strip(" \t,")) + re.findall(pattern, code)
    statements += re.findall(rf"(?<![\w.]){re.escape(name)}\([^=\n]{{0,80}}=\s*+\[[^\n]*+", code)
    statements += re.findall(rf"{re.escape(name)}\s*+=\s*+\[\s*+{re.escape(name)}\b[^\n]*+", code)
    return min(statements, key=lambda each: bool(_CONVERSION.search(each)), default="").strip()


def check_changes(table: EquipmentTable, notes: Notes) -> None:
    """A matrix is read as written, which is right if the script only converts its units."""
    if not (statement := table.sheet.changed):
        return
    relative = any(c.unit == "pu" and c.role in "rxpq" for c in table.headings)
    if relative or not _CONVERSION.search(statement):
        raise InputError(
            f"{table.sheet.where}: the script changes a table after giving it ({statement:.60}); "
            "write the final values into the matrix"
        )
    notes.warn("read as written, before what seems a change of units", statement[:60])


def _bases(code: str) -> Iterator[str]:
    """As a title would state them. ``Sb`` needs a comment, unless only VA fits its size."""
    for name, value, comment in _BASE.findall(code):
        unit = re.search(r"mva|kva|kv", name, re.I) or re.search(r"\b(mva|kva|kv)\b", comment, re.I)
        if unit and float(value) < (1200 if unit[0].lower() != "kva" else 1e6):
            yield f"base {float(value):g} {unit[0]}"
        elif name[0] in "sS" and float(value) >= 1e6:
            yield f"base {float(value) / 1e6:g} MVA"
        elif name[0] in "vVuU" and float(value) >= 1200:
            yield f"base {float(value) / 1e3:g} kV"
