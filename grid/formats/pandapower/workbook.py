"""The workbooks of ``pandapower.to_excel``: a sheet for each table, with its index in column A."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from nosepoint.grid.errors import InputError
from nosepoint.grid.formats.tables.sheets import Sheet

_WORDS = {"": None, "true": True, "false": False, "inf": float("inf"), "-inf": float("-inf")}


def entries(sheets: Sequence[Sheet]) -> dict[str, Any] | None:
    """The net as its JSON file would hold it, if the sheets are pandapower's."""
    named = {sheet.name: sheet for sheet in sheets if sheet.rows and not sheet.separator}
    if not ("bus" in named and "vn_kv" in named["bus"].rows[0].cells):
        return None
    if named.keys().isdisjoint(("dtypes", "ext_grid")):
        return None
    found: dict[str, Any] = {}
    for name, sheet in named.items():
        head, *rows = sheet.rows
        if head[0] not in ("", "index") and name in ("bus", "line", "trafo", "load"):
            raise InputError(f"{sheet.where}: column A must hold the index, as to_excel writes it")
        columns, index = list(head.cells[1:]), [row[0] for row in rows]
        data = [[_value(row[k], head[k]) for k in range(1, len(head.cells))] for row in rows]
        if name not in ("parameters", "user_pf_options"):
            table = {"columns": columns, "index": index, "data": data}
            found[name] = {"_class": "DataFrame", "_object": table}
        elif columns == ["parameter"]:  # early versions list them downwards
            found |= {str(key): row[0] for key, row in zip(index, data, strict=True)}
        elif data:
            values = dict(zip(map(str, columns), data[0], strict=True))
            found |= values if name == "parameters" else {name: values}
    return found


def _value(cell: object, column: object) -> object:
    if isinstance(cell, str) and column != "name":
        return _WORDS.get(cell.lower(), cell)
    return None if cell == "" else cell
