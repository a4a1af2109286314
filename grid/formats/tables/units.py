"""Units that headers leave out: a neighbour's, a title's, or those that make a feeder."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

from nosepoint.grid.errors import InputError
from nosepoint.grid.formats.summary import Notes
from nosepoint.grid.formats.tables import inference, titles
from nosepoint.grid.formats.tables.entries import RELATIVE
from nosepoint.grid.formats.tables.headers import DIMENSION, Heading, described
from nosepoint.grid.formats.tables.layout import EquipmentTable
from nosepoint.grid.formats.tables.numbers import identifier, is_blank
from nosepoint.grid.formats.tables.vocabulary import UNITS

# A unit for each dimension.
Reading = dict[str, str]
USUAL = {"impedance": "ohm", "power": "kw", "capacitance": "nf", "length": "km"}
# The largest voltage drop of a feeder lies between these, in pu.
LEAST_DROP, MOST_DROP = 0.001, 0.5
LEAST_DROP_WITH_NO_HEADER = 0.01
_SHOWN = {"ohm": "ohms", "kw": "kW or kVAr", "kvar": "kW or kVAr", "mw": "MW or MVAr"}
_SHOWN |= {"mvar": "MW or MVAr", "pu": "per unit"}


def _unstated(table: EquipmentTable) -> Iterator[tuple[int, Heading, bool]]:
    """The columns that need a unit, and whether they hold anything but zeros."""
    for role, (place, column) in list(table.columns.items()):
        if not column.unit and DIMENSION[role] in (*USUAL, "admittance") and role != "base_mva":
            cells = (row[place] for row in table.rows)
            yield place, column, any(identifier(c) != "0" and not is_blank(c) for c in cells)


def _give(table: EquipmentTable, place: int, column: Heading, unit: str) -> None:
    table.columns[column.role] = place, column._replace(unit=unit)


def from_context(table: EquipmentTable, file: str, general: Sequence[str], notes: Notes) -> None:
    """A column without a unit takes its neighbour's, as X does R's, a title's, or a name's."""
    given = {DIMENSION[role]: col for role, (_, col) in reversed(table.columns.items()) if col.unit}
    titled = titles.units(general) | titles.units(table.block.remarks)
    stated = titles.units_in_name(file) | titles.units_in_name(table.sheet.name) | titled
    for place, column, used in _unstated(table):
        dimension = DIMENSION[column.role]
        if dimension in given:
            near = given[dimension]
            _give(table, place, column._replace(per_km=column.per_km or near.per_km), near.unit)
            if used:
                _say(near.unit, column, notes)
        elif dimension in stated and used:
            unit, per_km = stated[dimension]
            _give(table, place, column._replace(per_km=column.per_km or per_km), unit)
            by = "a title" if dimension in titled else "the name of the sheet or file"
            notes.add(f"read as {_SHOWN.get(unit, unit)}, as {by} says", column.header)


def _say(unit: str, column: Heading, notes: Notes) -> None:
    notes.warn(f"columns with no unit were read as {_SHOWN.get(unit, unit)}", column.header)


def assume(table: EquipmentTable, reading: Reading, notes: Notes) -> None:
    relative = "r" in table.columns and (table.columns["r"][1].unit or reading["impedance"])
    for place, column, used in _unstated(table):
        dimension = DIMENSION[column.role]
        if used and dimension == "admittance" and relative not in RELATIVE:
            raise InputError(
                f"{table.sheet.where}: the column {column.header!r} needs a unit: S, µS or pu"
            )
        unit = reading.get(dimension) or (relative if used else "") or "s"
        _give(table, place, column, unit)
        if used:
            _say(unit, column, notes)
    if "length" in table.columns and not any(col.per_km for _, col in table.columns.values()):
        notes.add(
            "lengths were not used for impedances, as no header is per length, like 'R (ohm/km)'"
        )


def left_open(tables: Sequence[EquipmentTable]) -> dict[str, EquipmentTable]:
    """The dimensions of impedances and loads that still have no unit, and a table with each."""
    return {
        DIMENSION[column.role]: table
        for table in reversed(tables)
        for _, column, used in _unstated(table)
        if used and column.role[0] in "rxpqs" and column.role not in ("pg", "qg")
    }


def choose(
    tables: Sequence[EquipmentTable], tried: Reading, drop: float, mva: float | None, kv: float
) -> Reading:
    """The units under which the loads drop the voltage as on a feeder.

    ``drop`` is that under ``tried``. Per unit is a candidate only if a base power is known.
    """
    unsettled = left_open(tables)
    impedances, powers = {tried["impedance"]: 1.0}, {"kw": 1.0}
    if "impedance" in unsettled and mva and tried["impedance"] == "ohm":
        impedances["pu"] = kv**2 / mva
    if "power" in unsettled:
        powers |= {"mw": 1e3, "w": 1e-3} | ({"pu": 1e3 * mva} if mva and mva != 1 else {})
    drops = {(z, s): drop * impedances[z] * powers[s] for z in impedances for s in powers}
    drops.pop(("pu", "w"), None)  # nobody writes those together
    bare = any(table.block.basis == inference.BY_VALUES for table in tables)
    fitting = [units for units, found in drops.items() if LEAST_DROP <= found <= MOST_DROP]
    first = next(iter(drops))
    if not (bare or mva) and (not fitting or (drop < 1 and not _small_loads(unsettled))):
        return tried  # the usual units, unless the loads' own size speaks against them
    if not bare and (not fitting or fitting == [first]):
        return tried
    if len(fitting) == 1:
        (z, s), sure = fitting[0], not bare or drops[fitting[0]] >= LEAST_DROP_WITH_NO_HEADER
        # Small loads beside impedances of no unit may as well both be per unit, of some base.
        if sure and (s in ("kw", "pu") or (s == "mw" and (mva or "impedance" not in unsettled))):
            return tried | {"impedance": z, "power": s}
    others = (("pu", "kw" if first in fitting else "pu"), first)
    both = list(dict.fromkeys(itertools.chain(fitting, others, [("ohm", "mw")])))[:2]
    involved = {id(table): table for table in unsettled.values() or tables}.values()
    flags = (
        "; ".join(described(_under(table, {"impedance": z, "power": s})) for table in involved)
        for z, s in both
    )
    raise InputError(
        f"{next(iter(involved)).block.place}: no unit is given, and the values do not settle it; "
        "give "
        + " or ".join(f'--columns "{flag}"' for flag in flags)
        + ("" if mva else " (per unit needs --base-mva)")
    )


def _small_loads(unsettled: dict[str, EquipmentTable]) -> bool:
    """Whether no load has two digits before the point, as in MW or per unit."""
    if (table := unsettled.get("power")) is None:
        return False
    cells = (identifier(table.cell(row, role)) for row in table.rows for role in "ps")
    return not any(len(cell) > 1 and cell[:2].isdigit() for cell in cells)


def _under(table: EquipmentTable, reading: Reading) -> list[Heading]:
    return [
        column._replace(unit=column.unit or reading.get(DIMENSION.get(column.role, ""), ""))
        for column in table.headings
    ]


def in_per_unit(tables: Sequence[EquipmentTable]) -> bool:
    based = [name for name, units in UNITS.items() if "pu" in units]
    return any(
        column.unit in RELATIVE and DIMENSION[role] in {*based} - {"voltage", "share"}
        for table in tables
        for role, (_, column) in table.columns.items()
    )
