"""Load and generation profiles: over time, a column for each bus or one for all.

A column without a unit multiplies the feeder's own values. One with a unit, as ``18 (kW)``,
replaces them.
"""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from nosepoint.grid.errors import InputError, listing
from nosepoint.grid.formats import files
from nosepoint.grid.formats.options import Options, descriptions
from nosepoint.grid.formats.summary import Notes, counted
from nosepoint.grid.formats.tables.orientation import BY_BUS, Orientation
from nosepoint.grid.formats.tables.series import read_series
from nosepoint.grid.formats.tables.sheets import read_sheets
from nosepoint.grid.formats.tables.times import DATE_ORDERS
from nosepoint.grid.model import Feeder, Generator, Load, require_feeder
from nosepoint.grid.redispatch import with_powers

MAX_MULTIPLIER = 20.0
MIN_LOAD_SHARE = 0.01

_UNITS_MW = {"w": 1e-6, "kw": 1e-3, "mw": 1.0, "var": 1e-6, "kvar": 1e-3, "mvar": 1.0}
_TECHNOLOGIES = {"pv", "solar", "wind", "photovoltaic", "photovoltaics", "irradiance"}
_GENERATION = {*_TECHNOLOGIES, "generation", "generator", "generators", "gen", "sgen", "dg"}
_GENERATION |= {"pg", "qg"}
_REACTIVE = {"q", "qd", "qg", "ql", "qload", "reactive", "var", "kvar", "mvar"}
_FILLER = {"load", "loads", "demand", "all", "total", "multiplier", "mult", "factor", "scale"}
_FILLER |= {"scaling", "profile", "value", "bus", "node", "at", "in", "of", "p", "pd", "pl", "pu"}
_FILLER |= {"pload", "active", "real", "power", "percent", "system", "feeder", "shape", "output"}
_OTHER_UNITS = {"wh", "kwh", "mwh", "kvarh", "kva", "mva"}
_KEYWORDS = {*_OTHER_UNITS, *_UNITS_MW, *_GENERATION, *_REACTIVE, *_FILLER}
_SPACED_UNIT = re.compile(r"\b(?:p\. ?u|[km] ?w|[km] ?v ?a ?r)\b")
_NOT_POWER = re.compile(
    r"(?<=[(\[_])[av](?:[)\]]|$)|(?<![a-z])(?:k[av]|amps?|volts?|hz|pf|power.?factor|cos)(?![a-z])"
)
_PER_AREA = re.compile(r"/ ?m\^?[2²]")
_WORD = re.compile(r"[^\W\d_]+|\d+")


@dataclass(frozen=True, slots=True)
class _Column:
    """``values`` times ``unit_mw`` is power. With no unit they are multipliers."""

    header: str
    values: Sequence[float]
    unit_mw: float | None


@dataclass(slots=True)
class _Drive:
    """The columns that set the loads, or the generators, of one target."""

    active: _Column | None = None
    reactive: _Column | None = None
    members: list[int] = field(default_factory=list)


class _Side:
    """The loads or the generators: their own powers, and which columns drive which of them."""

    def __init__(self, buses: list[str], base: list[complex], drives: list[_Drive]) -> None:
        self.buses, self.base = buses, base
        self.drives = [(drive, sum(base[k] for k in drive.members)) for drive in drives]

    def powers(self, row: int) -> list[complex]:
        powers = list(self.base)
        for drive, total in self.drives:
            p_factor, p_rest = _split(drive.active, row, total.real, 1.0)
            q_factor, q_rest = _split(drive.reactive, row, total.imag, p_factor)
            rest = complex(p_rest, q_rest) / max(len(drive.members), 1)
            for k in drive.members:
                powers[k] = complex(powers[k].real * p_factor, powers[k].imag * q_factor) + rest
        return powers

    def by_bus(self, row: int) -> dict[str, complex]:
        totals = dict.fromkeys(self.buses, 0j)
        for bus, power in zip(self.buses, self.powers(row), strict=True):
            totals[bus] += power
        return totals


def _split(column: _Column | None, row: int, total: float, default: float) -> tuple[float, float]:
    """A factor on the members' own power, and a power to share out where they have none."""
    if column is None:
        return default, 0.0
    if column.unit_mw is None:
        return column.values[row], 0.0
    power = column.values[row] * column.unit_mw
    return (power / total, 0.0) if abs(total) > 1e-12 else (1.0, power)


@dataclass(frozen=True, repr=False)
class Profile:
    """A feeder's loads and generation over time. ``notes`` names gaps and duplicates."""

    name: str
    times: tuple[str, ...]
    seconds: tuple[float, ...]
    notes: tuple[str, ...]
    _feeder: Feeder
    _loads: _Side
    _generators: _Side

    def __len__(self) -> int:
        return len(self.times)

    def __repr__(self) -> str:
        return f"<Profile {self.name!r}: {counted(len(self), 'row')} from {self.times[0]}>"

    def load_mva(self, row: int) -> dict[str, complex]:
        """MW + jMVAr at 1 pu, for every bus that has a load."""
        return self._loads.by_bus(row)

    def generation_mva(self, row: int) -> dict[str, complex]:
        """MW + jMVAr for every bus that has a generator. A regulator's own MVAr is left out."""
        return self._generators.by_bus(row)

    def feeder_at(self, row: int) -> Feeder:
        """The feeder with the loads and generation of one row."""
        loads = zip(self._feeder.loads, self._loads.powers(row), strict=True)
        units = zip(self._feeder.generators, self._generators.powers(row), strict=True)
        return with_powers(
            self._feeder,
            tuple(replace(load, p_mw=s.real, q_mvar=s.imag) for load, s in loads),
            tuple(replace(unit, p_mw=s.real, q_mvar=s.imag) for unit, s in units),
        )


def load_profile(
    path: str | os.PathLike[str],
    feeder: Feeder,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
    columns: str | Sequence[str] | None = None,
) -> Profile:
    """Read a CSV or xlsx profile for ``feeder``.

    ``decimal`` (``"."`` or ``","``), ``date_order`` (``"dmy"``, ``"mdy"`` or ``"ymd"``) and
    ``sheet`` are needed only where the file is ambiguous; the error then says so. So is
    ``columns``, which heads the first columns anew: ``"hour, load (kW)"``, or ``"bus"``.
    """
    require_feeder(feeder)
    options = Options(decimal=decimal, encoding=encoding, sheet=sheet)
    if date_order not in (None, *DATE_ORDERS):
        raise InputError(f"date_order must be one of {listing(DATE_ORDERS)}, not {date_order!r}")
    where, notes = os.fspath(path), Notes()
    sheets = read_sheets(files.read_bytes(Path(path)), where, options.encoding, options.sheet)
    names = [name.strip() for text in descriptions(columns) for name in text.split(",")]
    orientation = Orientation({bus.id for bus in feeder.buses}, names, _names_power, notes)
    series = read_series([*map(orientation.by_time, sheets)], where, decimal, date_order, notes)
    plan = _Plan(feeder, where, series.times, notes)
    for header, values in series.columns:
        plan.add(header, values, alone=len(series.columns) == 1)
    whole, loads, generators = plan.sides()
    headline = (
        f"read a profile: {counted(len(series.times), 'row')} from {series.times[0]} to "
        f"{series.times[-1]}, {counted(len(series.columns), 'column')}"
    )
    lines = (headline, *notes.lines())
    return Profile(Path(path).stem, series.times, series.seconds, lines, whole, loads, generators)


class _Plan:
    """Matches headers to the feeder. A target is (side, "unit", "bus" or "all", id)."""

    def __init__(self, feeder: Feeder, where: str, times: Sequence[str], notes: Notes) -> None:
        self.feeder, self.where, self.times, self.notes = feeder, where, times, notes
        self.drives: dict[tuple[str, str, str], _Drive] = {}
        self.ids = {
            "bus": {bus.id for bus in feeder.buses},
            "unit": {unit.id for unit in feeder.generators if not unit.id.isdigit()},
        }
        self.spellings: dict[tuple[str, ...], list[tuple[str, str]]] = {}
        for kind, names in self.ids.items():
            for name in names:
                self.spellings.setdefault(_words(name), []).append((kind, name))

    def add(self, header: str, values: Sequence[float], alone: bool) -> None:
        kind, name, words = self.target(header, alone)
        side = "generation" if kind == "unit" or words & _GENERATION else "load"
        if energy := words & _OTHER_UNITS:
            raise InputError(
                f"{self.where}: column {header!r:.60} is in {min(energy)}; use kW or MW"
            )
        unit_mw = next((_UNITS_MW[word] for word in sorted(words) if word in _UNITS_MW), None)
        unlike = unit_mw is None and kind == "all" and _NOT_POWER.search(header.lower())
        if unlike or _PER_AREA.search(header):
            raise InputError(
                f"{self.where}: column {header!r:.60} is not a power; give kW or MW, "
                "or a multiplier with no unit"
            )
        column = _Column(header, values, unit_mw)
        drive = self.drives.setdefault((side, kind, name), _Drive())
        quantity = "reactive" if words & _REACTIVE else "active"
        if other := getattr(drive, quantity):
            raise InputError(
                f"{self.where}: columns {other.header!r:.60} and {header!r:.60} set the same {side}"
            )
        setattr(drive, quantity, column)
        self.check_size(column)
        if (side, quantity) == ("load", "active") and (least := min(values)) < 0:
            text = "negative loads, unless they stand for a missing value"
            self.notes.warn(text, f"{header} at {self.times[values.index(least)]}")
        if kind == "all" and unit_mw is not None:
            self.check_total(column, side, quantity)
        self.check_meaning(header, side, kind, name, words)
        verb = "multiply" if unit_mw is None else "set"
        whose = f"all {side}" if kind == "all" else f"the {side} of a bus or unit"
        self.notes.add(f"columns that {verb} {whose}", header or "(no header)")

    def target(self, header: str, alone: bool) -> tuple[str, str, set[str]]:
        """What a header names, and its other words."""
        for kind, names in self.ids.items():
            if header in names:
                return kind, header, set()
        words = _words(header)
        if words in (("bus",), ("node",)) and not alone:
            raise InputError(f"{self.where}: give each bus a column of its own, not a row")
        if not (words or alone):
            raise InputError(f"{self.where}: a column has no header; is the header row missing?")
        plain = [k for k, word in enumerate(words) if word not in _KEYWORDS]
        size = len(words) if len(words) < 30 else 0
        spans = [(a, b) for a in range(size) for b in range(a + 1, size + 1)]
        for start, end in sorted(spans, key=lambda span: span[0] - span[1]):
            matches = self.spellings.get(words[start:end], [])
            if plain and matches and start <= plain[0] and plain[-1] < end:
                exact = [match for match in matches if match[1] in header] or matches
                if len(exact) > 1:
                    rivals = listing(sorted(name for _, name in exact))
                    raise InputError(f"{self.where}: column {header!r:.60} may mean {rivals}")
                return *exact[0], {*words[:start], *words[end:]}
        names_bus = bool({"bus", "node"} & {*words}) or all(words[k].isdigit() for k in plain)
        if (alone and not (words and names_bus)) or (words and not plain):
            return "all", "", set(words)
        raise InputError(
            f"{self.where}: column {header!r:.60} names no bus or generator of {self.feeder.name}; "
            "headers are like 'load', 'generation', '18', '18 (kW)', '18 (kVAr)', 'gen 18 (MW)'"
        )

    def check_meaning(self, header: str, side: str, kind: str, name: str, words: set[str]) -> None:
        """Warn where a header may mean less than it is taken to."""
        if kind == "all" and words - _KEYWORDS:
            text = f"a lone column that names no bus id was taken as the feeder's whole {side}"
            self.notes.warn(text, header)
        if kind == "all" and words & _TECHNOLOGIES and len(self.feeder.generators) > 1:
            self.notes.warn("columns that drive every generator and store, of any kind", header)
        numbered = kind == "bus" and "load" in words and words.isdisjoint(("bus", "node"))
        if numbered and any("pandapower net" in note for note in self.feeder.notes):
            text = "headers read as a bus's index, not as a load's"
            self.notes.warn(text, f"{header} (bus {name})")

    def check_size(self, column: _Column) -> None:
        extreme = max(column.values, key=abs)
        peak = abs(extreme)
        if column.unit_mw is None and peak > MAX_MULTIPLIER:
            time = self.times[column.values.index(extreme)]
            if BY_BUS in self.notes.lines():
                raise InputError(
                    f"{self.where}: the row of bus {column.header:.60} has no unit, so it is a "
                    f"multiplier, but it reaches {extreme:g} at {time}; give --profile-columns "
                    '"bus (kW)", or with (MW) or (%), or correct that value'
                )
            raise InputError(
                f"{self.where}: column {column.header!r:.60} has no unit, so it is a multiplier, "
                f"but it reaches {extreme:g} at {time}; add (kW), (MW) or (%) to its header, "
                "or correct that row"
            )
        total = sum(abs(complex(load.p_mw, load.q_mvar)) for load in self.feeder.loads)
        if column.unit_mw and peak * column.unit_mw > MAX_MULTIPLIER * total > 0:
            text = f"check the unit of columns above {MAX_MULTIPLIER:g} times the feeder's load"
            self.notes.warn(text, column.header)

    def check_total(self, column: _Column, side: str, quantity: str) -> None:
        """MW headed as kW would pass for the whole feeder's power."""
        peak_mw = max(map(abs, column.values)) * (column.unit_mw or 0)
        small = peak_mw < MIN_LOAD_SHARE * self.feeder.load_mw
        if small and (side, quantity) == ("load", "active"):
            text = f"check the unit of a total under {MIN_LOAD_SHARE:.0%} of the feeder's load"
            self.notes.warn(text, column.header)

    def sides(self) -> tuple[Feeder, _Side, _Side]:
        """The feeder, with an empty load or generator where a column needs one, and its sides."""
        loads, units = list(self.feeder.loads), list(self.feeder.generators)
        served = {("load", load.bus) for load in loads} | {("generation", u.bus) for u in units}
        for side, kind, bus in self.drives:
            if kind == "bus" and (side, bus) not in served:
                if side == "load":
                    loads.append(Load(bus, 0.0, 0.0))
                else:
                    units.append(Generator(f"profile at {bus}"[:128], bus))
        fixed_q = [unit.q_mvar if unit.voltage_pu is None else 0.0 for unit in units]
        return (
            with_powers(self.feeder, loads, units),
            self.side("load", [("", x.bus, complex(x.p_mw, x.q_mvar)) for x in loads]),
            self.side(
                "generation",
                [(u.id, u.bus, complex(u.p_mw, q)) for u, q in zip(units, fixed_q, strict=True)],
            ),
        )

    def side(self, side: str, elements: list[tuple[str, str, complex]]) -> _Side:
        """Each element follows the most specific target that names it."""
        for k, (name, bus, _) in enumerate(elements):
            targets = ((side, "unit", name), (side, "bus", bus), (side, "all", ""))
            if chosen := next((key for key in targets if key in self.drives), None):
                self.drives[chosen].members.append(k)
        drives = [drive for key, drive in self.drives.items() if key[0] == side]
        for drive in drives:
            for column in filter(None, (drive.active, drive.reactive)):
                idle = column.unit_mw is None and not any(elements[k][2] for k in drive.members)
                if idle or not drive.members:
                    self.notes.warn(f"columns with no {side} to act on", column.header)
        return _Side([bus for _, bus, _ in elements], [power for *_, power in elements], drives)


def _names_power(header: str) -> bool:
    return bool(_KEYWORDS.intersection(_words(header)) - {"in", "at", "of", "value"})


def _words(text: str) -> tuple[str, ...]:
    return tuple(_WORD.findall(_SPACED_UNIT.sub(_unspaced, text.lower())))


def _unspaced(unit: re.Match[str]) -> str:
    return re.sub(r"\W", "", unit[0])
