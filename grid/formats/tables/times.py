"""The time column of a profile, in the usual spellings."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta, timezone
from typing import NamedTuple

from nosepoint.grid.errors import InputError
from nosepoint.grid.formats.tables.numbers import Cell, is_number

DATE_ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = "january february march april may june july august september october november december"
# The outline of a date or a time, valid or not. It spans no separator of cells but a space.
OUTLINE = re.compile(r"\d+[-/.]\w+[-/.]\d+(?:[T ][\d:.+Z]+)?|\d+:\d\d[\d:]*")
_CLOCK = re.compile(
    r"(?:(?<![\d:])(?P<h>\d{1,4})(?:[:h](?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m))"
    r" ?(?:(?P<half>[ap])\.?m\.?)?)"
    r" ?(?:(?P<utc>z|utc|gmt)? ?(?:(?P<sign>[-+])(?P<zh>\d\d?):?(?P<zm>\d\d)?)?)(?![\d:])"
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[t :_]?(\d\d)(\d\d)?(\d\d)?(z|[-+]\d{4})?)?")
_FILLER = re.compile(r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|t|st|nd|rd|th|at|of|uhr|[年月日]")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EXCEL_EPOCH = datetime(1899, 12, 30)


class Moment(NamedTuple):
    seconds: float
    label: str


class _Stamp(NamedTuple):
    """``dates`` holds (year, month, day) under each order that the spelling allows."""

    dates: dict[str, tuple[int, int, int]]
    clock: float | None
    zone: timezone | None


def _stamp(cell: str) -> _Stamp | None:
    text = " ".join(cell[:80].lower().split())
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second, offset = compact.groups("00")
        text = f"{year}-{month}-{day} {hour}:{minute}:{second}{offset if compact[7] else ''}"
    clock, zone = None, None
    if found := _CLOCK.search(text):
        hours, minutes = int(found["h"]), int(found["m"] or 0)
        seconds = float((found["s"] or "0").replace(",", "."))
        if minutes > 59 or seconds >= 61 or (found["half"] and hours > 12):
            return None
        if found["half"]:
            hours = hours % 12 + 12 * (found["half"] == "p")
        clock = 3600 * hours + 60 * minutes + seconds
        if found["utc"] or found["sign"]:
            shift = timedelta(hours=int(found["zh"] or 0), minutes=int(found["zm"] or 0))
            if shift > timedelta(hours=14):
                return None
            zone = timezone(-shift if found["sign"] == "-" else shift)
        text = f"{text[: found.start()]} {text[found.end() :]}"
    parts = [part for part in re.findall(r"[0-9]+|[^\W0-9_]+", text) if not _FILLER.fullmatch(part)]
    dates = _dates(parts, dotted=text.count(".") >= 2)
    if (parts and not dates) or (not parts and clock is None) or (dates and (clock or 0) > 86400):
        return None
    return _Stamp(dates, clock, zone)


def _dates(parts: list[str], dotted: bool) -> dict[str, tuple[int, int, int]]:
    if len(parts) != 3:
        return {}
    # A two-digit year comes first only if the user says so, and dots mean day first.
    orders = ["ymd"] if len(parts[0]) == 4 else ["dmy"] if dotted else ["dmy", "mdy"]
    if not all(part.isdigit() for part in parts):
        orders = ["ymd"] if len(parts[0]) == 4 else ["dmy", "mdy"]
    dates = {}
    for order in DATE_ORDERS:
        year, month, day = (parts[order.index(letter)] for letter in "ymd")
        names = [k for k, name in enumerate(_MONTHS.split(), 1) if name.startswith(month)]
        try:
            number = names[0] if names and len(month) >= 3 else int(month)
            full = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 70 else 1900)
            datetime(full, number, int(day))
        except (ValueError, OverflowError):
            continue
        if len(year) in (2, 4) and len(day) <= 2 and 1000 < full < 9999:
            dates[order if order in orders else f"{order}?"] = full, number, int(day)
    return dates


def is_time(cell: object) -> bool:
    return isinstance(cell, str) and _stamp(cell) is not None


def is_spelled(cell: Cell) -> bool:
    """A date or a time that cannot be taken for a number, as 20240101 can."""
    return is_time(cell) and not is_number(cell)


def looks_like_time(cell: Cell) -> bool:
    """Valid or not, so that a row with a faulty one is refused and not taken for a title."""
    return bool(OUTLINE.match(str(cell))) or is_time(cell)


def read_stamps(
    cells: Sequence[str], order: str | None, place: Callable[[int], str]
) -> list[Moment]:
    """Dates, with or without times, or times of day alone. ``place`` names a row's line."""
    stamps = []
    for row, cell in enumerate(cells):
        if (stamp := _stamp(cell)) is None:
            raise InputError(f"{place(row)}: {cell!r:.40} is not a date or a time")
        stamps.append(stamp)
        if bool(stamp.dates) != bool(stamps[0].dates):
            raise InputError(f"{place(row)}: of {cell!r} and {cells[0]!r}, only one has a date")
        if (stamp.zone is None) != (stamps[0].zone is None):
            raise InputError(
                f"{place(row)}: of {cell!r} and {cells[0]!r}, only one has a time zone"
            )
    if not stamps[0].dates:
        return _times_of_day([stamp.clock or 0.0 for stamp in stamps])
    dates = _resolved(stamps, cells, order, place)
    return [
        _moment(datetime(*date, tzinfo=stamp.zone) + timedelta(seconds=stamp.clock or 0))
        for date, stamp in zip(dates, stamps, strict=True)
    ]


def _resolved(
    stamps: list[_Stamp], cells: Sequence[str], order: str | None, place: Callable[[int], str]
) -> list[tuple[int, int, int]]:
    """One order must fit the whole column. A date that starts with its year fits any."""
    fitting = [order] if order else ["dmy", "mdy"]

    def under(stamp: _Stamp, order_: str) -> tuple[int, int, int] | None:
        dates = stamp.dates
        return dates.get("ymd") or dates.get(order_) or (dates.get(f"{order_}?") if order else None)

    for row, stamp in enumerate(stamps):
        fitting = [candidate for candidate in fitting if under(stamp, candidate)]
        if not fitting:
            wanted = f"the order {order}" if order else "the order of those above; see --date-order"
            raise InputError(f"{place(row)}: {cells[row]!r} is not a date in {wanted}")
    for row, stamp in enumerate(stamps):
        if under(stamp, fitting[0]) != under(stamp, fitting[-1]):
            raise InputError(
                f"{place(row)}: {cells[row]!r} may have the day or the month first; "
                "give --date-order dmy or --date-order mdy"
            )
    return [date for stamp in stamps if (date := under(stamp, fitting[0]))]


def _moment(time: datetime) -> Moment:
    seconds = (time.replace(tzinfo=time.tzinfo or UTC) - _EPOCH).total_seconds()
    return Moment(seconds, time.isoformat())


def _times_of_day(clocks: list[float]) -> list[Moment]:
    moments, day = [], 0
    for before, clock in zip([clocks[0], *clocks], clocks, strict=False):
        day += before - clock > 12 * 3600
        minutes, seconds = divmod(clock, 60)
        label = f"{minutes // 60:02.0f}:{minutes % 60:02.0f}" + (
            f":{seconds:02g}" if seconds else ""
        )
        moments.append(Moment(day * 86400 + clock, f"day {day + 1} {label}" if day else label))
    return moments


def read_counts(values: Sequence[float], unit_seconds: float | None) -> tuple[list[Moment], str]:
    """Plain numbers, and a remark on what they were taken for if the header does not say."""
    low, high = min(values), max(values)
    if unit_seconds in (None, 1, 0.001):
        for scale in (1, 1000):
            if 3e8 * scale < low and high < 5e9 * scale:
                times = (_EPOCH + timedelta(seconds=value / scale) for value in values)
                return list(map(_moment, times)), "times were read as Unix timestamps"
    if unit_seconds is None and low > 25_000 and high < 75_000:
        times = (_EXCEL_EPOCH + timedelta(seconds=round(value * 86400)) for value in values)
        return list(map(_moment, times)), "times were read as Excel's day numbers"
    moments = [Moment(value * (unit_seconds or 3600), f"{value:.12g}") for value in values]
    return moments, "" if unit_seconds else "the times have no unit, and were read as hours"


def duration(seconds: float) -> str:
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= size and seconds % size == 0:
            return f"{seconds / size:g} {unit}"
    return f"{seconds:g} s"
