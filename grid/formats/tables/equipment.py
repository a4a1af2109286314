"""Turns rows into lines, loads, generators, shunts and sources."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any

from nosepoint.grid.errors import InputError
from nosepoint.grid.formats.options import Options
from nosepoint.grid.formats.summary import Notes
from nosepoint.grid.formats.tables.entries import RELATIVE, TableEntry
from nosepoint.grid.model import Generator, Line, Load, Shunt, Source

FREQUENCY_HZ = 50.0
ZIP_ROLES = ("p_impedance", "p_current", "q_impedance", "q_current")
_LIMITS = {"min_q": "min_q_mvar", "max_q": "max_q_mvar", "min_p": "min_p_mw", "max_p": "max_p_mw"}


class Bases:
    """The base power, and each bus's base voltage, from the file or else from the options."""

    def __init__(self, entries: list[tuple[TableEntry, str]], options: Options, where: str) -> None:
        self.where = where
        self.by_bus: dict[str, float] = {}
        powers = set()
        for entry, bus in entries:
            role = "voltage" if entry.unit("voltage") in ("kv", "v") else "base_kv"
            kv = entry.value("base_kv" if entry.has("base_kv") else role)
            if kv and (kv < 0 or self.by_bus.setdefault(bus, kv) != kv):
                raise InputError(f"{entry.place}: bus {bus} cannot have a base of {kv:g} kV")
            if (mva := entry.value("base_mva")) is not None:
                powers.add(mva)
        levels = set(self.by_bus.values())
        if (
            options.base_kv
            and levels
            and not any(math.isclose(options.base_kv, kv) for kv in levels)
        ):
            raise InputError(
                f"{where}: --base-kv is {options.base_kv:g}, but the file says {max(levels):g}"
            )
        powers.update([options.base_mva] if options.base_mva else [])
        if len(powers) > 1 or min(powers, default=1) <= 0:
            raise InputError(
                f"{where}: the base power must be one positive number, not {sorted(powers)[:3]}"
            )
        in_ohms = any(entry.unit("r") not in ("", *RELATIVE) for entry, _ in entries)
        self.default_kv = options.base_kv or (
            levels.pop() if in_ohms and len(levels) == 1 else None
        )
        self.given_mva = powers.pop() if powers else None
        self.mva = self.given_mva or 1.0

    def kv(self, bus: str) -> float | None:
        return self.by_bus.get(bus, self.default_kv)

    def needed_kv(self, bus: str) -> float:
        if kv := self.kv(bus):
            return kv
        raise InputError(
            f"{self.where}: bus {bus} has no base voltage; give --base-kv, line to line, as 12.66"
        )

    def needed_mva(self) -> float:
        if self.given_mva is None:
            raise InputError(f"{self.where}: values in per unit need their base; give --base-mva")
        return self.given_mva

    def power(self, entry: TableEntry, role: str) -> float | None:
        value = entry.value(role)
        return value * self.needed_mva() if value and entry.unit(role) == "pu" else value


def line(entry: TableEntry, name: str, bases: Bases, notes: Notes) -> Line:
    start, end = entry.text("from"), entry.text("to")

    def per_unit(role: str, exponent: int) -> float:
        value = entry.value(role)
        if value is None and role in ("r", "x"):
            raise entry.fault(role, "it has no value")
        if not value:
            return 0.0
        if entry.unit(role) in RELATIVE:
            bases.needed_mva()
            return value
        kv = bases.needed_kv(end)
        if not math.isclose(kv, bases.needed_kv(start)):
            raise entry.fault(role, "its ends are at different voltages, so give it in per unit")
        return float(value * (bases.mva / kv**2) ** exponent)

    if capacitance := per_unit("c", -1):
        notes.warn(f"capacitances were taken at {FREQUENCY_HZ:g} Hz; for another, give B in µS")
    states = [
        entry.switch("status"),
        entry.switch("open"),
        entry.row.number not in entry.table.ties,
    ]
    closed = False not in states
    return Line(
        name,
        start,
        end,
        r_pu=per_unit("r", 1),
        x_pu=per_unit("x", 1),
        b_pu=per_unit("b", -1) + 2 * per_unit("half_b", -1) + math.tau * FREQUENCY_HZ * capacitance,
        g_pu=per_unit("g", -1),
        tap=entry.value("tap") or 1.0,
        shift_degrees=entry.value("shift") or 0.0,
        from_closed=closed and entry.switch("from_closed") is not False,
        to_closed=closed and entry.switch("to_closed") is not False,
        rating_mva=_rating(entry, start, bases, notes),
    )


def _rating(entry: TableEntry, bus: str, bases: Bases, notes: Notes) -> float | None:
    if not entry.has("rating"):
        return None
    header, unit = entry.table.columns["rating"][1].header, entry.unit("rating")
    rating = bases.power(entry, "rating") if unit else None
    if not unit and re.fullmatch(r"(?i)rate[ _]?a|ampacity", header):
        unit = "a" if header[0] in "aA" else "mva"
        rating = (entry.value("rating") or 0) / (1e3 if unit == "a" else 1)
        notes.add(f"ratings were read in {unit.upper()}, by their header", header)
    elif not unit:
        notes.warn("ignored ratings with no unit; add (A) or (MVA) to their header", header)
    if rating and unit in ("a", "ka"):
        rating *= math.sqrt(3) * bases.needed_kv(bus)
    return rating or None


def _power_factor(entry: TableEntry) -> float | None:
    factor = entry.value("power_factor")
    if factor is not None and not 0 < abs(factor) <= 1:
        raise entry.fault("power_factor", f"{factor:g} is not a power factor")
    return factor


def _reactive(p: float, factor: float) -> float:
    return p * math.copysign(math.tan(math.acos(abs(factor))), factor)


def load(entry: TableEntry, bus: str, bases: Bases, notes: Notes) -> Load | None:
    p, q, s = (bases.power(entry, role) for role in "pqs")
    if q is None and (p or s):
        if factor := _power_factor(entry):
            p = (s or 0) * abs(factor) if p is None else p
            q = _reactive(p, factor)
        elif p is None:
            raise entry.fault("s", "apparent power needs a power factor column")
        elif s is not None and s >= abs(p):
            q = math.sqrt(s**2 - p**2)
        elif "q" in entry.table.columns and len(entry.row.cells) <= entry.table.columns["q"][0]:
            text = "rows that end before Q, which was taken as 0; is a cell missing further left?"
            notes.warn(text, f"row {entry.row.number}")
        else:
            notes.warn("loads with no reactive power were taken at unity power factor, at bus", bus)
    if not (p or q):
        return None
    return Load(bus, p or 0.0, q or 0.0, *(entry.value(role) or 0.0 for role in ZIP_ROLES))


def shunt(entry: TableEntry, bus: str, bases: Bases, number: int) -> Shunt | None:
    g, b = bases.power(entry, "gs") or 0.0, bases.power(entry, "bs") or 0.0
    name = entry.text("shunt")
    return Shunt(name or str(number), bus, g, b) if g or b or name else None


def limits(entry: TableEntry, bases: Bases) -> dict[str, Any]:
    try:
        cost = tuple(float(term) for term in entry.text("cost").strip("[]").split())
    except ValueError:
        raise entry.fault("cost", "expected coefficients separated by spaces") from None
    return {"cost": cost} | {name: bases.power(entry, role) for role, name in _LIMITS.items()}


def setpoint(entry: TableEntry) -> float | None:
    return None if entry.unit("voltage") in ("kv", "v") else entry.value("voltage")


def generator(
    entry: TableEntry,
    bus: str,
    bases: Bases,
    number: int,
    regulates: bool,
    others: Sequence[TableEntry],
) -> Generator | None:
    p, q = bases.power(entry, "pg") or 0.0, bases.power(entry, "qg") or 0.0
    if p and not entry.has("qg", "p", "s") and (factor := _power_factor(entry)):
        q = _reactive(p, factor)
    name = entry.text("generator")
    if not (p or q or regulates or name):
        return None
    given = (voltage for row in (entry, *others) if (voltage := setpoint(row)) is not None)
    voltage = next(given, None) if regulates else None
    if regulates and voltage is None:
        raise InputError(f"{entry.place}: bus {bus} is a PV bus, but has no voltage in per unit")
    return Generator(name or str(number), bus, p, q, voltage, **limits(entry, bases))


def source(entry: TableEntry, bus: str, bases: Bases) -> Source:
    voltage = setpoint(entry)
    angle = entry.value("angle") or 0.0
    return Source(bus, 1.0 if voltage is None else voltage, angle, **limits(entry, bases))


def voltage_limit(entry: TableEntry, role: str, kv: float | None, notes: Notes) -> float | None:
    """In per unit. A limit in volts is line to line, unless it only fits line to neutral."""
    limit = entry.value(role)
    if not limit or entry.unit(role) not in ("kv", "v"):
        return limit
    header = entry.table.columns[role][1].header
    if not kv:
        notes.warn("ignored voltage limits that need a base voltage; give --base-kv", header)
        return None
    if 0.8 <= math.sqrt(3) * limit / kv <= 1.2:
        notes.warn("voltage limits far under the base were read as line to neutral", header)
        return math.sqrt(3) * limit / kv
    return limit / kv
