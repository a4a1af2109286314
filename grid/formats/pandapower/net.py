"""A net's tables as plain rows.

pandapower's own JSON reader imports and calls whatever classes a file names. Here a file is only
ever data: the ``_module`` and ``_class`` entries are compared, never resolved.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from nosepoint.grid.errors import InputError
from nosepoint.grid.formats.elements import NetElement, as_id
from nosepoint.grid.formats.native import parse_json


class Net:
    """``entries`` is a net object, or the ``_object`` of its JSON file."""

    def __init__(self, entries: Mapping[Any, Any], where: str) -> None:
        self.where, self._entries = where, entries
        self._tables: dict[str, list[NetElement]] = {}
        scalars = {key: _scalar(entries.get(key)) for key in ("name", "sn_mva", "f_hz", "version")}
        self.settings = NetElement(where, "the", "net", scalars)
        options = _scalar(entries.get("user_pf_options"))
        given = options if isinstance(options, dict) else {}
        self.options = NetElement(
            where, "user_pf_options", "", {key: _scalar(value) for key, value in given.items()}
        )

    @property
    def angles(self) -> bool:
        """Whether ``runpp`` takes the angles of external grids and the shifts of vector groups.

        It resolves "auto" only as an argument. Among a net's own options, that counts as true.
        """
        name = "calculate_voltage_angles"
        return self.options.get(name) == "auto" or self.options.flag(name, True)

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
            yield NetElement(self.where, table, as_id(index), fields)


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
        if value in ("true", "false"):
            return value == "true"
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
