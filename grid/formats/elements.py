"""A piece of equipment as another tool stores it: named fields, checked as they are read."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from nosepoint.grid.errors import InputError


def as_id(value: object) -> str:
    return f"{value:.0f}" if isinstance(value, float) and value.is_integer() else str(value)


def as_field(header: object) -> str:
    """A field's name, from a header that a spreadsheet's user may have retyped."""
    return "_".join(str(header).lower().split())


@dataclass(frozen=True, slots=True)
class NetElement:
    """One row of a table. A missing value is ``None`` or NaN."""

    where: str
    table: str
    index: str
    fields: Mapping[Any, Any]

    @property
    def label(self) -> str:
        return f"{self.table} {self.index}"

    def fault(self, cause: str) -> InputError:
        return InputError(f"{self.where}: {self.label}: {cause}")

    def get(self, name: str) -> Any:
        value = self.fields.get(name)
        return None if isinstance(value, float) and math.isnan(value) else value

    def limit(self, name: str) -> float | None:
        """A number that may be absent or infinite."""
        value = self.get(name)
        if value is not None and not isinstance(value, int | float):
            raise self.fault(f"{name} is {value!r:.40}, not a number")
        return None if value is None or abs(value) > 1e300 else float(value)

    def number(self, name: str, default: float | None = None) -> float:
        value = self.limit(name)
        if value is not None:
            return value
        if default is None or self.get(name) is not None:
            raise self.fault(f"{name} is missing or not finite")
        return default

    def positive(self, name: str, default: float | None = None) -> float:
        if (value := self.number(name, default)) <= 0:
            raise self.fault(f"{name} must be positive, not {value:g}")
        return value

    def flag(self, name: str, default: bool = False) -> bool:
        value = self.get(name)
        if value not in (None, True, False):
            raise self.fault(f"{name} is {value!r:.40}, not true or false")
        return default if value is None else bool(value)

    def for_drawing(self, *names: str) -> list[float] | None:
        """These numbers, if it has them all. A drawing is no reason to refuse a grid."""
        values = [self.get(name) for name in names]
        usable = all(isinstance(value, int | float) and abs(value) < 1e15 for value in values)
        return [float(value) for value in values] if usable else None

    def reference(self, name: str) -> str:
        return as_id(self.get(name))

    @property
    def in_service(self) -> bool:
        return self.flag("in_service", True)
