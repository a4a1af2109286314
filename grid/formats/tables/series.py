"""A profile's table: times and columns of numbers, sorted, with its gaps named."""

from __future__ import annotations

import itertools
import re
from array import array
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from nosepoint.grid.errors import InputError, listing
from nosepoint.grid.formats.summary import Notes
from nosepoint.grid.formats.tables import times, vocabulary
from nosepoint.grid.formats.tables.numbers import (
    Cell,
    NumberReader,
    identifier,
    is_blank,
    is_number,
)
from nosepoint.grid.formats.tables.sheets import SPACES, Sheet, SheetRow
from nosepoint.grid.formats.tables.times import Moment

_UNIT_SECONDS = {
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("s", "sec", "second", "seconds"), 1.0),
    **dict.fromkeys(("day", "days"), 86400.0),
    "ms": 0.001,
}
_TIME_WORDS = {"t", "datum", "uhrzeit", *_UNIT_SECONDS}
_INDEX = re.compile(r"|index|no\.?|#|row|unnamed: ?0", re.IGNORECASE)
_POWER_UNIT = re.compile(r"(?<![a-z])[km](?:w|var)(?![a-z])", re.IGNORECASE)
_PERCENT = re.compile(r"%|percent", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class TimeSeries:
    """``columns`` pairs a header with its values. Percentages are already fractions."""

    times: tuple[str, ...]
    seconds: tuple[float, ...]
    columns: list[tuple[str, Sequence[float]]]


def _words(cell: Cell) -> list[str]:
    return re.findall(r"[^\W_]+", str(cell).lower())


def names_time(cell: Cell) -> bool:
    words = _words(cell)
    if not 0 < len(words) < 7 or any(map(str.isdigit, words)):
        return False
    return words[0] in (*_TIME_WORDS, "utc", "local") or vocabulary.TERMS.get(words[0]) == "time"


def _is_data(row: SheetRow) -> bool:
    """Generous, so that a first row with a faulty cell is refused and not taken for a title."""
    values = sum(is_number(cell) or times.looks_like_time(cell) for cell in row.cells[:50])
    timed = times.is_spelled(row[0]) and len(row.cells) > 1
    return (values >= 2 or timed) and not any(map(names_time, row.cells))


def _split(sheet: Sheet) -> tuple[list[str], list[SheetRow]] | None:
    """The headers, with a row of units under them joined on, and the rows of data."""
    rows = sheet.rows
    start = next((k for k, row in enumerate(rows[:200]) if _is_data(row)), None)
    if start is None:
        return None
    if start + 1 < len(rows) and _first_column(rows[start]) > _first_column(rows[start + 1]):
        start += 1  # bus numbers as headers, and none over the times
    above = [row for row in rows[:start] if len(row.cells) > 1][-2:]
    named = [k for k, row in enumerate(above) if any(map(names_time, row.cells))]
    if named and named[-1] == 0 and len(above) == 2 and is_number(above[1][0]):
        return _headed(above[:1], rows[rows.index(above[1]) :])  # a faulty first row
    heading = above[named[0] :] if named else above[-1:]
    if len(heading) == 2 and len(heading[0].cells) < len(heading[1].cells) and len(named) == 2:
        heading = heading[1:]  # the upper one is a title
    return _headed(heading, rows[start:])


def _headed(heading: list[SheetRow], rows: list[SheetRow]) -> tuple[list[str], list[SheetRow]]:
    width = max(len(row.cells) for row in heading or rows[:1])
    headers = [" ".join(identifier(row[k]) for row in heading).strip() for k in range(width)]
    repeated = [row.cells for row in heading]
    return headers, [row for row in rows if row.cells not in repeated]


def _first_column(row: SheetRow) -> int:
    return next(k for k, cell in enumerate(row.cells) if cell != "")


def read_series(
    sheets: list[Sheet], where: str, decimal: str | None, date_order: str | None, notes: Notes
) -> TimeSeries:
    found = [(sheet, table) for sheet in sheets if (table := _split(sheet))]
    timed = [(sheet, table) for sheet, table in found if any(map(names_time, table[0]))] or found
    if not timed:
        raise InputError(f"{where}: no profile: expected a time column, then columns of numbers")
    if len(timed) > 1:
        names = listing(sheet.name for sheet, _ in timed)
        raise InputError(f"{where}: sheets {names} may each be the profile; give --profile-sheet")
    sheet, (headers, rows) = timed[0]
    above = itertools.takewhile(lambda row: row not in rows[:1], sheet.rows[:200])
    titles = (str(cell) for row in above for cell in row.cells)
    if not any(map(_POWER_UNIT.search, headers)) and any(map(_POWER_UNIT.search, titles)):
        notes.warn("a unit in the title was not used, so the columns multiply; put it in a header")
    return _SeriesReader(sheet, headers, rows, decimal, notes).series(date_order)


class _SeriesReader:
    def __init__(
        self,
        sheet: Sheet,
        headers: list[str],
        rows: list[SheetRow],
        decimal: str | None,
        notes: Notes,
    ) -> None:
        self.sheet, self.headers, self.notes = sheet, headers, notes
        self.rows = [row for row in rows if not self.is_remark(row)]
        if not self.rows:
            raise InputError(f"{sheet.where}: the profile has no rows")
        for row in self.rows:
            if len(row.cells) > len(headers):
                hint = "separate them by commas" if sheet.separator == SPACES else "quote numbers"
                raise InputError(
                    f"{sheet.place(row)}: {len(row.cells)} cells under {len(headers)} headers; "
                    f"name every column, and {hint} if cells hold the separator"
                )
        self.time_columns = self.find_time_columns()
        self.columns = [k for k in range(len(headers)) if self.holds_values(k)]
        if not self.columns:
            raise InputError(f"{sheet.where}: no column of numbers beside the time")
        cells = (cell for row in self.rows for cell in row.cells)
        self.numbers = NumberReader(cells, sheet.separator, decimal)

    def is_remark(self, row: SheetRow) -> bool:
        first = row[_first_column(row)]
        alone = sum(cell != "" for cell in row.cells) == 1
        summary = _words(first)[:1] in (["total"], ["sum"], ["mean"], ["average"], ["max"])
        remark = summary or (alone and not is_number(first) and not times.is_time(first))
        if remark := remark or str(first).startswith("#"):
            self.notes.add("skipped lines that are not data", f"line {row.number}")
        return remark

    def find_time_columns(self) -> list[int]:
        """One column, or a date and then a time of day or an hour."""
        first = self.rows[0]
        spelled = [k for k, cell in enumerate(first.cells) if times.is_time(cell)]
        spelled = [k for k in spelled if not is_number(first[k]) or k == 0]
        named = [k for k, header in enumerate(self.headers) if names_time(header)]
        if not spelled:
            if len(named) > 1:
                names = listing(self.headers[k] for k in named)
                raise InputError(f"{self.sheet.where}: the time is split over {names}; join them")
            return named or [_first_column(first)]
        pair = [*spelled, *(k for k in named if _UNIT_SECONDS.get(self.unit(k)) == 3600)]
        dated = [k for k in spelled if ":" not in str(first[k]).replace("T00:00:00", "")]
        for other in pair:
            if dated and other != dated[0] and len(str(first[other])) < 12:
                return [dated[0], other]
        return spelled[:1]

    def unit(self, column: int) -> str:
        return next((word for word in _words(self.headers[column]) if word in _UNIT_SECONDS), "")

    def holds_values(self, column: int) -> bool:
        header = self.headers[column]
        if column in self.time_columns or all(row[column] == "" for row in self.rows):
            if header and column not in self.time_columns:
                self.notes.warn("ignored empty columns", header)
            return False
        index = column < self.time_columns[0] and _INDEX.fullmatch(header)
        worded = not any(re.match(r"[-+−(]?[.,]?\d|=", str(row[column])) for row in self.rows)
        if index or names_time(header) or worded or times.is_spelled(self.rows[0][column]):
            self.notes.add("ignored columns", header or f"column {column + 1}")
            return False
        return True

    def number(self, row: SheetRow, column: int) -> float:
        cell = row[column]
        signed = isinstance(cell, str) and cell.endswith("%")
        try:
            value = self.numbers.read(str(cell)[:-1].rstrip() if signed else cell)
        except ValueError as error:
            name = self.headers[column] or str(column + 1)
            raise InputError(f"{self.sheet.place(row)}, column {name:.40}: {error}") from None
        return value / 100 if signed or _PERCENT.search(self.headers[column]) else value

    def moments(self, date_order: str | None) -> list[Moment]:
        column, rows = self.time_columns[0], self.rows
        cells = [identifier(row[column]) for row in rows]
        if is_number(rows[0][column]) and not times.is_time(cells[0]):
            values = [self.number(row, column) for row in rows]
            moments, remark = times.read_counts(values, _UNIT_SECONDS.get(self.unit(column)))
            if remark:
                self.notes.add(remark)
            return moments
        for other in self.time_columns[1:]:
            clocks = (identifier(row[other]) for row in rows)
            cells = [
                f"{date.removesuffix('T00:00:00')} {clock}{':00' * clock.isdigit()}"
                for date, clock in zip(cells, clocks, strict=True)
            ]
        return times.read_stamps(cells, date_order, lambda k: self.sheet.place(rows[k]))

    def series(self, date_order: str | None) -> TimeSeries:
        entries = []
        for moment, row in zip(self.moments(date_order), self.rows, strict=True):
            if any(is_blank(row[column]) for column in self.columns):
                self.notes.warn("left out rows with a value missing", _named(moment, row))
            else:
                values = array("d", (self.number(row, column) for column in self.columns))
                entries.append((moment, row, values))
        if not entries:
            raise InputError(f"{self.sheet.where}: every row has a value missing")
        if any(b[0].seconds < a[0].seconds for a, b in itertools.pairwise(entries)):
            self.notes.add("the rows were sorted by time")
            entries.sort(key=lambda entry: entry[0].seconds)
        groups = [list(group) for _, group in itertools.groupby(entries, lambda e: e[0].seconds)]
        step = _name_gaps([group[0][0] for group in groups], self.notes)
        kept = [entry for group in groups for entry in self.distinct(group, step)]
        columns = zip(self.columns, zip(*(values for _, values in kept), strict=True), strict=True)
        return TimeSeries(
            tuple(moment.label for moment, _ in kept),
            tuple(moment.seconds - kept[0][0].seconds for moment, _ in kept),
            [(self.headers[column], array("d", values)) for column, values in columns],
        )

    def distinct(
        self, group: list[tuple[Moment, SheetRow, array[float]]], step: float
    ) -> list[tuple[Moment, array[float]]]:
        """Rows of one time. Those that differ are all kept: either may be the worst hour."""
        kept: dict[bytes, array[float]] = {}
        for moment, row, values in group:
            if values.tobytes() in kept:
                self.notes.warn("dropped duplicate rows", _named(moment, row))
            elif kept:
                self.notes.warn("duplicate times with other values, all kept", _named(moment, row))
            kept[values.tobytes()] = values
        seconds, label = group[0][0]
        return [
            (Moment(seconds + step * k / len(kept), f"{label} ({k + 1})" if k else label), values)
            for k, values in enumerate(kept.values())
        ]


def _named(moment: Moment, row: SheetRow) -> str:
    return f"{moment.label} (line {row.number})"


def _name_gaps(moments: list[Moment], notes: Notes) -> float:
    """Warn of intervals longer than the usual one, and return the shortest."""
    intervals = [b.seconds - a.seconds for a, b in itertools.pairwise(moments)]
    if not intervals:
        return 3600.0
    counts = Counter(round(interval, 3) for interval in intervals)
    usual = min(counts, key=lambda interval: (-counts[interval], interval))
    for before, after in itertools.pairwise(moments):
        if after.seconds - before.seconds > 1.5 * usual > 0:
            text = f"gaps in the usual step of {times.duration(usual)}"
            notes.warn(text, f"{before.label} to {after.label}")
    return min(intervals)
