"""One row of a feeder table, read in the units of its headers."""

from __future__ import annotations

import math
from dataclasses import dataclass

from nosepoint.grid.errors import InputError
from nosepoint.grid.formats.tables.headers import DIMENSION
from nosepoint.grid.formats.tables.layout import EquipmentTable
from nosepoint.grid.formats.tables.numbers import NumberReader, identifier, is_blank
from nosepoint.grid.formats.tables.sheets import SheetRow
from nosepoint.grid.formats.tables.states import is_closed
from nosepoint.grid.formats.tables.vocabulary import UNITS

RELATIVE = ("pu", "percent")


@dataclass(frozen=True, slots=True)
class TableEntry:
    table: EquipmentTable
    row: SheetRow
    numbers: NumberReader

    @property
    def place(self) -> str:
        return self.table.sheet.place(self.row)

    @property
    def in_service(self) -> bool:
        """A line's state is its own, and not that of what stands at its end."""
        return self.table.of_lines or False not in (self.switch("status"), self.switch("open"))

    def fault(self, role: str, cause: str) -> InputError:
        header = self.table.columns[role][1].header.removeprefix("column ")
        return InputError(f"{self.place}, column {header:.40}: {cause}")

    def has(self, *roles: str) -> bool:
        return any(not is_blank(self.table.cell(self.row, role)) for role in roles)

    def text(self, role: str) -> str:
        """An id. Only a dash means none here, since a bus may well be called NA."""
        text = identifier(self.table.cell(self.row, role))
        return text if text.strip("-–—") else ""

    def unit(self, role: str) -> str:
        return self.table.columns[role][1].unit if role in self.table.columns else ""

    def value(self, role: str) -> float | None:
        """In its dimension's own unit, or per unit. A value per length is for the whole line."""
        cell = self.table.cell(self.row, role)
        if is_blank(cell):
            return None
        column = self.table.columns[role][1]
        scale = UNITS[DIMENSION[role]].get(column.unit, 1.0)
        if isinstance(cell, str) and cell.endswith("%"):
            limit = role in ("min_voltage", "max_voltage") and not column.unit
            if column.unit not in RELATIVE and DIMENSION[role] != "share" and not limit:
                raise self.fault(role, f"{cell!r:.40} is not a number")
            cell, scale = cell[:-1].rstrip(), 0.01
        try:
            value = self.numbers.read(cell)
        except ValueError as error:
            raise self.fault(role, str(error)) from None
        if column.per_km:
            if (length := self.value("length")) is None:
                raise self.fault(role, "it is per length, and the row has no length")
            value *= column.per_km * length
        # Dividing keeps 90 kW at exactly the float 0.09, which multiplying by 0.001 does not.
        return value / round(1 / scale) if math.log10(scale) % 1 == 0 else value * scale

    def for_drawing(self, role: str) -> float | None:
        """A drawing is no reason to refuse a feeder."""
        try:
            value = self.value(role)
        except InputError:
            return None
        return value if value is not None and abs(value) < 1e15 else None

    def switch(self, role: str) -> bool | None:
        """Whether the cell says "closed". In a column headed "open", yes means open."""
        word = self.text(role).lower()
        if not word:
            return None
        if (closed := is_closed(word, yes_means_open=role == "open")) is None:
            raise self.fault(role, f"{word!r:.40} is neither closed (1) nor open (0)")
        return closed
