"""Numbers and ids as they are typed: decimal commas, digit groups, dashes for nothing."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable

from nosepoint.grid.formats.cells import unguarded

Cell = str | float

_BLANKS = frozenset(("", "-", "--", "---", "–", "—", "−", "_", "n/a", "na", "nan", "null", "none"))
_TIDY = str.maketrans({"−": "-", "–": "-", "’": " ", "'": " "})
_AS_WRITTEN = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} ]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}


def is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and (len(cell) < 5 and cell.lower() in _BLANKS)


def identifier(cell: Cell) -> str:
    """A bus or line id. A spreadsheet turns 18 into 18.0, which is the same bus."""
    if not isinstance(cell, str):
        return f"{cell:.15g}"
    whole = re.fullmatch(r"(\d+)[.,]0{1,2}", cell)
    return whole[1] if whole else unicodedata.normalize("NFC", unguarded(cell))


def _readings(text: str) -> dict[str, float]:
    """The value under each decimal mark that the text allows."""
    if len(text) > 60:
        return {}
    if not text.isascii() or "'" in text:
        text = unicodedata.normalize("NFKC", text).translate(_TIDY).strip()
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    return {
        mark: float(text.replace(group, "").replace(" ", "").replace(",", "."))
        for mark, group in (".,", ",.")
        if _AS_WRITTEN[mark].fullmatch(text)
    }


def is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(_readings(cell.removesuffix("%").rstrip()))


class NumberReader:
    """Reads a table's numbers. ``1,234`` means what the table's other cells say that it means."""

    def __init__(self, cells: Iterable[Cell], separator: str, decimal: str | None) -> None:
        self._given = self._mark = decimal
        if decimal is None:
            marks: set[str] = set()
            for cell in cells:
                if isinstance(cell, str) and ("," in cell or ("." in cell and "." not in marks)):
                    readings = _readings(cell.removesuffix("%").rstrip())
                    marks.update(readings if len(readings) == 1 else ())
            self._mark = next(iter(marks)) if len(marks) == 1 else None
            # With no evidence, 1.234 is a decimal wherever commas are not the custom.
            self._point_is_decimal = not marks and separator != ";"

    def read(self, cell: Cell) -> float:
        """Raises ``ValueError`` with the cause. The caller knows the place."""
        value = self._of_text(cell) if isinstance(cell, str) else cell
        if not math.isfinite(value):
            raise ValueError(f"{cell!r:.40} is too large")
        return value

    def _of_text(self, text: str) -> float:
        readings = _readings(text)
        if self._mark in readings:
            return readings[self._mark]
        if not readings:
            if text.startswith("="):
                raise ValueError(f"the formula {text!r:.40} has no value; save it from Excel")
            raise ValueError(f"{text!r:.40} is not a number")
        if self._given:
            raise ValueError(f"{text!r} is not a number with the decimal mark '{self._given}'")
        if len(set(readings.values())) == 1 or ("." in text and self._point_is_decimal):
            return next(iter(readings.values()))
        raise ValueError(
            f"{text!r} may be {readings['.']:g} or {readings[',']:g}; "
            "give the decimal mark with --decimal"
        )
