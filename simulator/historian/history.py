"""A historian's export as the readings of each instant."""

from __future__ import annotations

import itertools
import os
import re
import statistics
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nosepoint.agents import measurement
from nosepoint.agents.alignment import step_of
from nosepoint.agents.measurement import MAX_AGE, ROOT_3, heads, last_digit, measure, meter_bases
from nosepoint.broker.messages.reading import MeterValues, metered
from nosepoint.grid.errors import InputError, listing
from nosepoint.grid.formats import files
from nosepoint.grid.formats.summary import Notes, counted
from nosepoint.grid.formats.tables.sheets import read_sheets
from nosepoint.grid.model import Feeder
from nosepoint.grid.topology import topology
from nosepoint.simulator.checker.slips import slips_by_cause, unknown_bus
from nosepoint.simulator.historian.headers import ACTIVE, CURRENT, PER_UNIT, VOLTAGE, Column, Tags
from nosepoint.simulator.historian.table import Entry, Table, heading

_Key = tuple[str, int | str | None]  # a quantity and its phase
_SAMPLED = 200
_CURES = {
    measurement.VOLTS: "Name the unit in its header, as in voltage_v",
    measurement.KILOVOLTS: "Name the unit in its header, as in voltage_kv",
    measurement.PHASE_VOLTAGE: "Say so in its header, as in voltage_ln_kv",
    measurement.LINE_VOLTAGE: "Name both phases in its header, as in voltage_ab_kv",
    measurement.MEGAWATTS: "Name the units in the headers, as in p_mw and q_mvar",
    measurement.POWER_UNIT: "Name the units in the headers, as in p_mw",
}


@dataclass(slots=True)
class _Series:
    """One quantity of one phase of one meter. ``None`` is a gap."""

    place: str
    values: dict[float, float | None] = field(default_factory=dict)
    resolution: float = float("inf")
    times: list[float] = field(default_factory=list)
    period: float = 0.0
    blanks: int = 0

    def close(self) -> None:
        self.times = sorted(self.values)
        # A gap may shorten the period, but never lengthens it.
        good = [time for time in self.times if self.values[time] is not None]
        self.period = min(_period(self.times), _period(good))

    def at(self, time: float) -> tuple[float, float] | None:
        """A value and its age. It is held until the next is due, but never across a gap."""
        count = bisect_right(self.times, time + 1e-3)
        if not count or (value := self.values[last := self.times[count - 1]]) is None:
            return None
        age = max(time - last, 0.0)
        on_time = any(
            self.values[after] is not None and after - last < 1.5 * self.period
            for after in self.times[count : count + 1]
        )
        return (value, age) if age <= MAX_AGE and (age < self.period or on_time) else None


def _period(times: list[float]) -> float:
    return statistics.median_low([b - a for a, b in itertools.pairwise(times)] or [60.0])


@dataclass(frozen=True, repr=False)
class History:
    """``instants`` are seconds: since 1970, if the file has dates."""

    name: str
    instants: tuple[float, ...]
    notes: tuple[str, ...]
    _meters: dict[str, dict[_Key, _Series]]

    @property
    def meters(self) -> tuple[str, ...]:
        return tuple(self._meters)

    def at(self, time: float) -> dict[str, MeterValues]:
        """By bus, for the meters that have something to show."""
        shown = ((bus, _shown(series, time)) for bus, series in self._meters.items())
        return {bus: values for bus, values in shown if values is not None}


def _shown(meter: dict[_Key, _Series], time: float) -> MeterValues | None:
    found: dict[str, dict[int | str | None, float]] = defaultdict(dict)
    ages: dict[str, float] = defaultdict(float)
    resolutions: dict[str, float] = defaultdict(float)
    for (quantity, phase), series in meter.items():
        if held := series.at(time):
            found[quantity][phase] = held[0]
            ages[quantity] = max(ages[quantity], held[1])
            resolutions[quantity] = max(resolutions[quantity], series.resolution)
    shown: dict[str, Any] = {}
    for quantity, values in found.items():
        phases = {str(phase): value for phase, value in values.items() if isinstance(phase, int)}
        whole = values[None] if None in values else statistics.fmean(values.values())
        shown[quantity] = phases if phases and (len(phases) == 3 or None not in values) else whole
    return MeterValues.aged(shown, ages, resolutions=dict(resolutions)) if shown else None


def load_history(
    path: str | os.PathLike[str],
    feeder: Feeder,
    *,
    meters: Collection[str] | None = None,
    interval: float | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
) -> History:
    """With ``meters``, only they and the head are read. An ``interval`` groups the instants."""
    where, notes = os.fspath(path), Notes()
    sheets = read_sheets(files.read_bytes(Path(path)), where, encoding, sheet)
    tables = [one for one in sheets if heading(one)]
    if not tables:
        raise InputError(
            f"{where}: no readings: expected headers such as time, bus, voltage_kv, p_kw, q_kvar, "
            "current_a, and rows under them"
        )
    if len(tables) > 1:
        names = listing(one.name for one in tables)
        raise InputError(f"{where}: sheets {names} may each be the readings; give --readings-sheet")
    table = Table(tables[0], Tags(meter_bases(feeder)), decimal, notes)
    moments = table.moments(date_order)
    wanted = None if meters is None else {*meters, *heads(feeder)}
    found = _collect(table, [moment.seconds for moment in moments], feeder, wanted, notes)
    if not found:
        raise InputError(f"{where}: every reading is a gap, or of a bus that --meters leaves out")
    if absent := [bus for bus in meters or () if bus not in found]:
        raise InputError(f"{where}: no readings of bus {listing(absent)}, which --meters names")
    if unmetered := [bus for bus in heads(feeder) if bus not in found]:
        notes.warn("no readings of the feeder's head, so the margin is less certain", *unmetered)
    for bus, meter in found.items():
        _require_units(feeder, bus, meter)
    instants = {moment.seconds for moment in moments}
    if interval is not None:
        instants = {step_of(time, interval) * interval for time in instants}
    headline = (
        f"read {counted(len(found), 'meter')} at {counted(len(instants), 'instant')}, "
        f"from {min(moments).label} to {max(moments).label}"
    )
    history = History(Path(path).stem, tuple(sorted(instants)), (headline, *notes.lines()), found)
    _require_line_voltages(feeder, history, found)
    return history


def _collect(
    table: Table, times: list[float], feeder: Feeder, wanted: set[str] | None, notes: Notes
) -> dict[str, dict[_Key, _Series]]:
    bases, entries = meter_bases(feeder), list(table.entries())
    # Beside I_b and I_c, I_a is a phase's current, and not one in amperes.
    lettered = {(e.bus, e.column.phase) for e in entries if e.column.quantity == CURRENT}
    by_phase = {bus for bus, phase in lettered if phase in (2, 3) and (bus, 1) not in lettered}
    passing = {bus for bus, joined in topology(feeder).joins.items() if len(joined) > 1}
    passing -= set(heads(feeder))
    found: dict[str, dict[_Key, _Series]] = defaultdict(dict)
    for entry in entries:
        bus, column, row = entry.bus, entry.column, table.rows[entry.row]
        if wanted is not None and bus not in wanted:
            notes.add("left out by --meters", bus)
            continue
        if bus not in bases:
            raise InputError(
                f"{table.sheet.place(row)}: {unknown_bus(feeder, bus)} "
                "(--meters IDS reads only some buses)"
            )
        if (base := bases[bus]) is None:
            raise InputError(f"{feeder.name} has no base voltage at bus {bus}; give --base-kv")
        key = column.quantity, 1 if column.lone_a and bus in by_phase else column.phase
        if column.of_load and bus in passing and entry.value is not None:
            raise InputError(
                f"{table.sheet.where}, column {entry.header:.60}: bus {bus} feeds other buses, so "
                "its load is not the flow in its line; leave the column out, or name it p_kw or "
                "q_kvar if it is that flow"
            )
        if key not in found[bus]:
            found[bus][key] = _Series(f"{table.sheet.where}, column {entry.header:.60}")
        _enter(found[bus][key], times[entry.row], entry, _scale(column, base), table)
        found[bus][key].blanks += entry.cell == ""
    for bus, meter in found.items():
        for (quantity, _), series in meter.items():
            series.close()
            if series.blanks >= len(series.times) - 1 > 0 and _has_values(series):
                slow = f"bus {bus} {quantity} (every {series.period:g} s)"
                notes.add("mostly empty cells, read as a slow meter whose last value is held", slow)
    if silent := [bus for bus, meter in found.items() if not any(map(_has_values, meter.values()))]:
        notes.warn("buses with nothing but gaps, taken to have no meter", *silent)
    return {bus: meter for bus, meter in found.items() if bus not in silent}


def _has_values(series: _Series) -> bool:
    return any(value is not None for value in series.values.values())


def _scale(column: Column, base: measurement.MeterBase) -> float:
    """A single voltage is between lines, unless the bus has only one."""
    assert column.scale is not None
    to_earth = isinstance(column.phase, int) or len(base.phases) == 1
    if column.quantity == VOLTAGE and column.scale == PER_UNIT:
        return base.kv / ROOT_3 if to_earth else base.kv
    return column.scale * (ROOT_3 if column.to_earth and not to_earth else 1.0)


def _enter(series: _Series, time: float, entry: Entry, scale: float, table: Table) -> None:
    if entry.value is None:
        if entry.cell != "":
            series.values.setdefault(time, None)
        return
    value = float(f"{entry.value * scale:.12g}")
    if series.values.get(time) not in (None, value):
        raise InputError(
            f"{table.sheet.place(table.rows[entry.row])}: a second, different {entry.header:.40} "
            f"for bus {entry.bus} at this time; if the clocks went back, export the times in UTC"
        )
    series.values[time] = value
    digit = last_digit(entry.value)
    if isinstance(entry.cell, str):  # which keeps its trailing zeros
        decimals = re.search(r"[.,](\d+)$", entry.cell)
        digit = 10.0 ** -len(decimals[1]) if decimals else 1.0 if entry.cell.isdigit() else digit
    elif entry.value:
        digit = min(digit, 0.01 * abs(entry.value))
    series.resolution = min(series.resolution, digit * scale)


def _require_units(feeder: Feeder, bus: str, meter: dict[_Key, _Series]) -> None:
    """A slip in most of a meter's values is one in the file. Any other shows at its own step."""
    times = sorted({time for series in meter.values() for time in series.times})
    shown = [_shown(meter, time) for time in times[:: len(times) // _SAMPLED + 1]]
    readings = [metered(values, run="file", step=0) for values in shown if values]
    base = meter_bases(feeder)[bus]
    found = (measure(reading, base, feeder.base_mva, 0.005).slips for reading in readings)
    for slip, count in Counter(itertools.chain.from_iterable(found)).items():
        if slip in _CURES and 2 * count > len(readings):
            of_voltage = slip != measurement.POWER_UNIT
            place = next(s.place for key, s in meter.items() if (key[0] == VOLTAGE) == of_voltage)
            raise InputError(f"{place}: bus {bus}: {slip} {_CURES[slip]}")


def _require_line_voltages(
    feeder: Feeder, history: History, found: dict[str, dict[_Key, _Series]]
) -> None:
    """A lone voltage is judged at its highest, when the load is least able to explain it."""
    for bus, meter in found.items():
        series, base = meter.get((VOLTAGE, None)), meter_bases(feeder)[bus]
        values = [(kv, time) for time, kv in series.values.items() if kv] if series else []
        if series and base and values and max(values)[0] < 0.65 * base.kv:
            shown = history.at(max(values)[1])
            readings = {own: metered(shown[own], run="file", step=0) for own in shown}
            slips = slips_by_cause(feeder, readings, 0.005)
            for head in slips.get(slip := measurement.MEGAWATTS, ()):
                place = next(s.place for key, s in found[head].items() if key[0] == ACTIVE)
                raise InputError(f"{place}: bus {head}: {slip} {_CURES[slip]}")
            if bus in slips.get(measurement.PHASE_VOLTAGE, ()):
                slip = measurement.PHASE_VOLTAGE
                raise InputError(f"{series.place}: bus {bus}: {slip} {_CURES[slip]}")
