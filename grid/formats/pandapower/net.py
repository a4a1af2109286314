"""A net's tables as plain rows.

pandapower's own JSON reader imports and calls whatever classes a file names. Here a file is only
ever data: the ``_module`` and ``_class`` entries are compared, never resolved.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from nosepoint.grid.errors import InputError
from nosepoint.grid.formats.native import parse_json


def _index(value: object) -> str:
    return f"{value:.0f}" if isinstance(value, float) and value.is_integer() else str(value)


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

    def allowed_share(self) -> float:
        """Of a branch's rating, as pandapower's optimal power flow takes it."""
        return self.number("df", 1) * (self.limit("max_loading_percent") or 100) / 100

    def reference(self, name: str) -> str:
        return _index(self.get(name))

    @property
    def in_service(self) -> bool:
        return self.flag("in_service", True)


class Net:
    """``entries`` is a net object, or the ``_object`` of its JSON file."""

    def __init__(self, entries: Mapping[Any, Any], where: str) -> None:
        self.where, self._entries = where, entries
        self._tables: dict[str, list[NetElement]] = {}
        scalars = {key: _scalar(entries.get(key)) for key in ("name", "sn_mva", "f_hz", "version")}
        self.settings = NetElement(where, "the", "net", scalars)
        options = _scalar(entries.get("user_pf_options"))
        self.options = NetElement(
            where, "user_pf_options", "", options if isinstance(options, dict) else {}
        )

    def table_names(self) -> list[str]:
        return [
            str(name)
            for name, value in self._entries.items()
            if not str(name).startswith(("res_", "_"))
            and (_is_frame(value) or _is_json_frame(value))
        ]

    def __getitem__(self, table: str) -> list[NetElement]:
        if table not in self._tables:
            try:
                self._tables[table] = list(self._elements(table))
            except InputError:
                raise
            except (KeyError, TypeError, ValueError, AttributeError):
                raise InputError(f"{self.where}: the table {table:.40} is damaged") from None
        return self._tables[table]

    def _elements(self, table: str) -> Iterator[NetElement]:
        frame = self._entries.get(table)
        if frame is None:
            return
        if _is_frame(frame):
            split = frame.astype(object).where(frame.notna(), None).to_dict("split")
        else:
            split = frame["_object"]
            if isinstance(split, str):
                split = parse_json(split, f"{self.where}: table {table:.40}")
            if frame.get("orient") == "columns":
                split = _by_rows(split)
        for index, row in zip(split["index"], split["data"], strict=True):
            fields = dict(zip(split["columns"], row, strict=True))
            yield NetElement(self.where, table, _index(index), fields)


def _by_rows(columns: dict[str, dict[str, Any]]) -> dict[str, Any]:
    index = list(next(iter(columns.values()), ()))
    data = [[column[key] for column in columns.values()] for key in index]
    return {"columns": list(columns), "index": index, "data": data}


def _is_frame(value: object) -> bool:
    return hasattr(value, "notna") and hasattr(value, "columns")


def _is_json_frame(value: object) -> bool:
    return isinstance(value, dict) and value.get("_class") in ("DataFrame", "GeoDataFrame")


def _scalar(value: Any) -> Any:
    """Unwrap a numpy number, in memory or as JSON."""
    if isinstance(value, dict) and "_object" in value:
        value = value["_object"]
        if isinstance(value, str) and value.replace(".", "", 1).isdecimal():
            return float(value)
    return value.item() if getattr(value, "shape", None) == () else value


def is_net(value: object) -> bool:
    return isinstance(value, Mapping) and _is_frame(value.get("bus"))


def json_entries(document: Any, where: str) -> Mapping[Any, Any] | None:
    """The net in a JSON document, if it holds one. Early 2.x files have other wrappings."""
    if isinstance(document, dict) and document.get("_class") == "pandapowerNet":
        document = document.get("_object")
        if isinstance(document, str):
            document = parse_json(document, where)
    return document if isinstance(document, dict) and _is_json_frame(document.get("bus")) else None
