"""Gives every profile a row for each time: one may have a row for each bus, or no times."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from nosepoint.grid.errors import InputError
from nosepoint.grid.formats.summary import Notes
from nosepoint.grid.formats.tables import times, titles, vocabulary
from nosepoint.grid.formats.tables.numbers import Cell, identifier, is_blank, is_number
from nosepoint.grid.formats.tables.series import names_time
from nosepoint.grid.formats.tables.sheets import Sheet, SheetRow

_NAMES_BUS = {"bus", "no", "id", "name", "load", "i", "time", "t", "h"}
BY_BUS = "each row was read as a bus, and each column as a time"
_UNIT = re.compile(r"(?i)(?<![a-z])(?:[km]?(?:w|var)h?|[km]va|percent)(?![a-z])|%")
_BRACKETED = re.compile(rf"(?i)[(\[](?:{_UNIT.pattern[4:]})[)\]]")
_SUMMARY = re.compile(r"(?i)(?:grand |daily )?(?:total|sum|mean|average|avg|max|min|peak|type)\b")
_FAULTY = re.compile(r"#[A-Z/0]+[!?]?|-?inf|\S{0,6} ?\d[.,]\d+")
_STEP = re.compile(r"(\D*)(\d+(?:\.\d+)?)(\D*)")
_STEP_WORDS = re.compile(r"(?<![a-z])(?:t|h|hr|hour|time|step|period)(?![a-z])|时", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Orientation:
    """``names`` are the user's headers for the first columns."""

    buses: set[str]
    names: Sequence[str]
    names_power: Callable[[str], bool]
    notes: Notes

    def by_time(self, sheet: Sheet) -> Sheet:
        rows = [row for row in sheet.rows if any(str(cell).strip("-–—_") for cell in row.cells)]
        start = next((k for k, row in enumerate(rows[:200]) if _is_step(row)), None)
        if start is None:
            return sheet
        if start and len(rows[start - 1].cells) >= len(rows[start].cells):
            top = start - 1
            top -= top > 0 and any(map(names_time, rows[top - 1].cells))  # above a row of units
        elif self._is_header(rows[start], rows[start + 1 :]):
            top = start
        else:
            top = start
            rows = [*rows[:start], SheetRow(0, [""] * len(rows[start].cells)), *rows[start:]]
        head = [*self.names, *map(identifier, rows[top].cells[len(self.names) :])]
        above, body = rows[:top], rows[top + 1 :]
        if not body:
            return sheet
        header = SheetRow(rows[top].number, head)
        if (key := self._bus_column(sheet, head, body)) is not None:
            unit = _unit_of_all(head[key], [" ".join(map(str, r.cells)) for r in above], sheet.name)
            return replace(sheet, rows=[*above, *self._transposed(sheet, header, body, key, unit)])
        if self._lacks_times(head, body):
            self.notes.warn("there is no time column, so the rows were taken as hours from 0")
            count = itertools.count()
            timed = [
                SheetRow(row.number, [float(next(count)) if _is_step(row) else "", *row.cells])
                for row in body
            ]
            return replace(sheet, rows=[*above, SheetRow(header.number, ["hour", *head]), *timed])
        return replace(sheet, rows=[*above, header, *body]) if self.names else sheet

    def _is_header(self, row: SheetRow, below: list[SheetRow]) -> bool:
        """Numbers are headers if they follow a word or a gap, or are buses above other values."""
        cells = [identifier(cell) for cell in row.cells]
        if any(map(names_time, cells)):
            return True
        if {"bus", "node"} & {cell.lower() for cell in cells}:
            return True
        if not _is_value(cells[0]) or all(map(times.is_spelled, cells)):
            return len(cells) > 1 and (not cells[0] or not self._bus(cells[0]))
        whole = all(identifier(each[0]).isdigit() for each in below[:50])
        return len(cells) > 1 and len({*cells} & self.buses) == len(cells) and not whole

    def _bus(self, cell: Cell) -> str:
        text = identifier(cell)
        bare = re.sub(r"(?i)^(?:bus|node)[ _]?", "", text)
        return next((name for name in (text, bare) if name in self.buses), "")

    def _bus_column(self, sheet: Sheet, head: list[str], body: list[SheetRow]) -> int | None:
        """The column of buses, if each row is a bus."""
        terms = [vocabulary.terms(_BRACKETED.sub("", header)) for header in head]
        named = [k for k, each in enumerate(terms) if "bus" in each and each <= _NAMES_BUS]
        if any(names_time(header) for k, header in enumerate(head) if k not in named):
            return None
        ids = [identifier(row[0]) for row in body if _holds_values(row)]
        if named and not times.is_spelled(body[0][0]):
            return named[0] if len(head) > 1 and len(named) == 1 else None
        if len(head) < 3 or not all(map(self._bus, ids)) or len({*ids}) < len(ids):
            return None
        steps = [_STEP.fullmatch(header) for header in head[1:]]
        if all(times.is_spelled(h) or _STEP_WORDS.search(h) for h in head[1:]):
            return 0
        if not any(map(is_number, ids)):
            return 0
        counted = [float(step[2]) for step in steps if step]
        if counted not in ([*range(len(steps))], [*range(1, len(steps) + 1)]):
            return None
        if terms[0] & {"no"} and ids == [str(k + 1) for k in range(len(ids))]:
            return None
        raise InputError(
            f"{sheet.where}: each row may be a time or a bus, as the first column does not say; "
            "give --profile-columns hour or --profile-columns bus"
        )

    def _transposed(
        self, sheet: Sheet, header: SheetRow, body: list[SheetRow], key: int, unit: str
    ) -> list[SheetRow]:
        steps: dict[str, dict[str, int]] = {}
        for place, text in enumerate(map(str, header.cells)):
            if place == key:
                continue
            if times.is_spelled(text):
                time, quantity = text, ""
            elif clock := re.fullmatch(r"(\D*)(\d\d?:\d\d)(\D*)", text) or _STEP.fullmatch(text):
                time, quantity = clock[2], _STEP_WORDS.sub("", f"{clock[1]} {clock[3]}")
            elif (
                (place < key and key < 3)
                or _SUMMARY.match(text)
                or not any(is_number(row[place]) for row in body)
            ):
                self.notes.add("ignored columns", text or f"column {place + 1}")
                continue
            else:
                raise InputError(
                    f"{sheet.place(header)}: each row is a bus, but column {text or place + 1!r} "
                    "names no time; headers are like '04:00', 'hour 4' or 'P4 (kW)'"
                )
            if steps.setdefault(time, {}).setdefault(quantity.strip(" _"), place) != place:
                raise InputError(f"{sheet.place(header)}: two columns are headed {text!r:.40}")
        quantities = list(dict.fromkeys(each for found in steps.values() for each in found))
        body = [row for row in body if _holds_values(row)]
        body = [row for row in body if self._bus(row[0]) or not _SUMMARY.match(str(row[0]))]
        if wide := [row for row in body if len(row.cells) > len(header.cells)]:
            raise InputError(f"{sheet.place(wide[0])}: more cells than headers")
        pairs = [(row, quantity) for row in body for quantity in quantities]
        names = [f"{self._bus(row[key]) or identifier(row[key])} {q}".strip() for row, q in pairs]
        names = [
            name if _UNIT.search(q) or "pu" in vocabulary.words(q) else f"{name} {unit}".strip()
            for name, (_, q) in zip(names, pairs, strict=True)
        ]
        self.notes.add(BY_BUS)
        rows = [SheetRow(header.number, ["time", *names])]
        for time, places in steps.items():
            cells = [row[places[q]] if q in places else "" for row, q in pairs]
            rows.append(SheetRow(header.number, [time, *cells]))
        return rows

    def _lacks_times(self, head: list[str], body: list[SheetRow]) -> bool:
        first = next((row for row in body if _holds_values(row)), body[0])
        above = (*head, *(cell for row in body[:20] for cell in row.cells[:20]))
        if any(map(names_time, above)) or any(map(times.is_time, map(identifier, first.cells))):
            return False
        place = next(k for k, cell in enumerate(first.cells) if cell != "")
        header = head[place] if place < len(head) else ""
        if len(first.cells) == place + 1 or header in self.buses or self.names_power(header):
            return is_number(first[place])
        try:
            values = [float(str(row[place]).replace(",", ".")) for row in body]
        except ValueError:
            return False
        return not all(map(float.is_integer, values)) and values != sorted(values)


def _unit_of_all(corner: str, above: list[str], name: str) -> str:
    """The unit over the buses, or else the only one of a title or of the sheet's name."""
    title = " ".join(above)[:2000]
    supply = titles.mentions_supply(title or name)
    side = "gen " * supply
    for text in (corner, title, name):
        units = {unit.lower(): unit for unit in _UNIT.findall(text)}
        # "100 kW" is a figure, and a title of both loads and generation does not say which.
        unclear = re.search(r"(?i)\d ?(?:[km]?(?:w|va)|%)", text)
        both = supply and re.search(r"(?i)load|demand", title or name)
        if len(units) == 1 and not unclear and (text is corner or not both):
            return f"{'' if both else side}({units.popitem()[1]})"
    return ""


def _is_value(cell: Cell) -> bool:
    return is_number(cell) or times.looks_like_time(cell)


def _is_step(row: SheetRow) -> bool:
    """A lone cell that should be a number counts, so that it is refused or named as missing."""
    faulty = len(row.cells) == 1 and (is_blank(row[0]) or bool(_FAULTY.fullmatch(str(row[0]))))
    return faulty or _holds_values(row)


def _holds_values(row: SheetRow) -> bool:
    cells = [cell for cell in row.cells[:50] if cell != ""]
    return 2 * sum(map(_is_value, cells)) >= max(len(cells), 1)
