"""Writes a feeder as one flat table, in the form that papers print.

A line's row also holds its receiving bus and that bus's first load. Sources, generators, shunts and
further loads have rows of their own, with no sending bus. Columns that nothing needs are left out.
"""

from __future__ import annotations

from nosepoint.grid.errors import InputError, listing
from nosepoint.grid.formats.cells import csv_cell, csv_line
from nosepoint.grid.formats.summary import Notes
from nosepoint.grid.formats.tables.equipment import ZIP_ROLES
from nosepoint.grid.formats.tables.numbers import identifier
from nosepoint.grid.formats.tables.sheets import clean
from nosepoint.grid.model import Bus, Feeder, Generator, Line, Load, Source

_Row = dict[str, object]
_FIRST = ("line", "from", "to", "r_ohm", "x_ohm", "r_pu", "x_pu", "p_kw", "q_kvar", "status")


def render(feeder: Feeder, notes: Notes) -> str:
    _check_ids(feeder)
    if not feeder.lines:
        raise InputError(f"{feeder.name} has no lines, so it cannot be a table of lines")
    if feeder.credit:
        notes.warn("CSV has no place for the credit", feeder.credit)
    if any(not (load.p_mw or load.q_mvar) for load in feeder.loads):
        notes.add("loads of zero were left out")
    rows = _rows(feeder)
    used = {"p_kw": None, "q_kvar": None}
    used |= {key: None for row in rows for key, value in row.items() if value is not None}
    headers = [key for key in _FIRST if key in used] + [key for key in used if key not in _FIRST]
    return csv_line(headers) + "".join(csv_line(map(row.get, headers)) for row in rows)


def _check_ids(feeder: Feeder) -> None:
    tables = (feeder.buses, feeder.lines, feeder.generators, feeder.shunts)
    ids = [element.id for table in tables for element in table]
    changed = [x for x in ids if identifier(clean(csv_cell(x))) != x or not x.strip("-–—")]
    changed += [x for x in ids if x.startswith("# ")]  # the row would be a comment
    if changed:
        raise InputError(
            f"{feeder.name}: the ids {listing(map(repr, changed))} would read back differently "
            "from CSV; write JSON instead"
        )


def _tidy(value: float | None, scale: float = 1.0) -> float | None:
    """Converting units leaves noise in the last digit, which would hide that R is 0.0922."""
    if value is None:
        return None
    exact = value * scale
    short = float(f"{exact:.12g}")
    return short if abs(short - exact) <= 1e-15 * abs(exact) else exact


def _rows(feeder: Feeder) -> list[_Row]:
    levels = {bus.base_kv for bus in feeder.buses}
    kv = levels.pop() if len(levels) == 1 else None
    base_ohm = kv and kv**2 / feeder.base_mva
    rows = [_source(source) | {"base_mva": feeder.base_mva} for source in feeder.sources]
    rows += [
        _line(line, base_ohm) | {"length_km": feeder.lengths_km.get(line.id)}
        for line in feeder.lines
    ]
    home: dict[object, _Row] = {}
    for row in sorted(rows, key=lambda row: row.get("status") == "open"):
        home.setdefault(row["to"], row)
    for bus in feeder.buses:
        if bus.id not in home:
            rows.append(home.setdefault(bus.id, {"to": bus.id}))
        home[bus.id] |= _bus(bus)
        home[bus.id] |= zip(
            ("x_coordinate", "y_coordinate"), feeder.places.get(bus.id, ()), strict=False
        )
    for load in feeder.loads:
        if "p_kw" in home[load.bus]:
            rows.append({"to": load.bus} | _load(load))
        elif load.p_mw or load.q_mvar:
            home[load.bus] |= _load(load)
    rows += map(_generator, feeder.generators)
    rows += (
        {
            "to": x.bus,
            "shunt_id": x.id,
            "gs_kw": _tidy(x.g_mw, 1e3),
            "bs_kvar": _tidy(x.b_mvar, 1e3),
        }
        for x in feeder.shunts
    )
    return rows


def _line(line: Line, base_ohm: float | None) -> _Row:
    series, shunt = ("ohm", "us") if base_ohm else ("pu", "pu")
    half_open = line.from_closed != line.to_closed
    return {
        "line": line.id,
        "from": line.from_bus,
        "to": line.to_bus,
        f"r_{series}": _tidy(line.r_pu, base_ohm or 1),
        f"x_{series}": _tidy(line.x_pu, base_ohm or 1),
        f"b_{shunt}": _tidy(line.b_pu or None, 1e6 / base_ohm if base_ohm else 1),
        f"g_{shunt}": _tidy(line.g_pu or None, 1e6 / base_ohm if base_ohm else 1),
        "status": None if half_open else "closed" if line.closed else "open",
        "from_closed": line.from_closed if half_open else None,
        "to_closed": line.to_closed if half_open else None,
        "tap": None if line.tap == 1 else line.tap,
        "shift_degrees": line.shift_degrees or None,
        "rating_mva": line.rating_mva,
    }


def _bus(bus: Bus) -> _Row:
    return {
        "base_kv": bus.base_kv,
        "min_voltage_pu": bus.min_voltage_pu,
        "max_voltage_pu": bus.max_voltage_pu,
    }


def _load(load: Load) -> _Row:
    shares: _Row = {name: getattr(load, name) or None for name in ZIP_ROLES}
    return {"p_kw": _tidy(load.p_mw, 1e3), "q_kvar": _tidy(load.q_mvar, 1e3), **shares}


def _limits(unit: Generator | Source) -> _Row:
    return {
        "voltage_pu": unit.voltage_pu,
        "min_q_mvar": unit.min_q_mvar,
        "max_q_mvar": unit.max_q_mvar,
        "min_p_mw": unit.min_p_mw,
        "max_p_mw": unit.max_p_mw,
        "cost_polynomial": f"[{' '.join(map(str, unit.cost))}]" if unit.cost else None,
    }


def _source(source: Source) -> _Row:
    angle = source.angle_degrees or None
    return {"to": source.bus, "type": "source", "angle_degrees": angle, **_limits(source)}


def _generator(unit: Generator) -> _Row:
    return {
        "to": unit.bus,
        "type": None if unit.voltage_pu is None else "PV",
        "generator_id": unit.id,
        "pg_kw": _tidy(unit.p_mw, 1e3),
        "qg_kvar": _tidy(unit.q_mvar, 1e3),
        **_limits(unit),
    }
