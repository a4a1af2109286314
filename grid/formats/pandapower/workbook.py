"""The workbooks of ``pandapower.to_excel``: a sheet for each table, with its index in column A."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from nosepoint.grid.errors import InputError
from nosepoint.grid.formats.elements import as_field
from nosepoint.grid.formats.tables.sheets import Sheet

_WORDS = {"": None, "true": True, "false": False, "inf": float("inf"), "-inf": float("-inf")}


def entries(sheets: Sequence[Sheet]) -> dict[str, Any] | None:
    """The net as its JSON file would hold it, if the sheets are pandapower's."""
    named = {sheet.name: sheet for sheet in sheets if sheet.rows and not sheet.separator}
    if "bus" not in named or named.keys().isdisjoint(("dtypes", "ext_grid")):
        return None
    found: dict[str, Any] = {}
    for name, sheet in named.items():
        head, *rows = sheet.rows
        columns, index = [as_field(cell) for cell in head.cells[1:]], [row[0] for row in rows]
        if name == "bus" and (as_field(head[0]) not in ("", "index") or "vn_kv" not in columns):
            raise InputError(
                f"{sheet.where}: pandapower's to_excel puts the index in column A, and headers "
                "such as vn_kv in the first row"
            )
        data = [[_value(row[k], column) for k, column in enumerate(columns, 1)] for row in rows]
        if name not in ("parameters", "user_pf_options"):
            table = {"columns": columns, "index": index, "data": data}
            found[name] = {"_class": "DataFrame", "_object": table}
        elif columns == ["parameter"]:  # early versions list them downwards
            found |= {str(key): row[0] for key, row in zip(index, data, strict=True)}
        elif data:
            values = dict(zip(columns, data[0], strict=True))
            found |= values if name == "parameters" else {name: values}
    return found


def _value(cell: object, column: object) -> object:
    if isinstance(cell, str) and column != "name":
        return _WORDS.get(cell.lower(), cell)
    return None if cell == "" else cell
