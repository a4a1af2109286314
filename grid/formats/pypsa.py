"""Reads the folder of PyPSA's ``export_to_csv_folder``, with the meaning that ``pf`` gives it."""

from __future__ import annotations

import csv
import importlib.util
import io
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from nosepoint.grid.errors import InputError, MissingExtraError, listing
from nosepoint.grid.formats import files
from nosepoint.grid.formats.assembly import Assembly, from_magnitude, in_range
from nosepoint.grid.formats.elements import NetElement, as_field
from nosepoint.grid.model import Bus, Feeder, Generator, Load, Shunt, Source

_BRANCHES = ("lines", "transformers")
_UNITS = ("generators", "storage_units", "stores")
_CONVERTERS = ("links", "processes")
_TABLES = ("buses", *_BRANCHES, "loads", "shunt_impedances", *_UNITS, *_CONVERTERS)
_SERIES = ("p_set", "q_set", "v_mag_pu_set", "phase_shift", "s_max_pu", "p_min_pu", "p_max_pu")
_TEXTS = ("bus", "bus0", "bus1", "type", "carrier", "control", "model")
_READ = {"", "name", "active", "sign", "v_nom", "v_mag_pu_min", "v_mag_pu_max", *_SERIES, *_TEXTS}
_READ |= {"r", "x", "g", "b", "s_nom", "length", "num_parallel", "p_nom", "marginal_cost"}
_READ |= {"tap_ratio", "tap_side", "tap_position", "marginal_cost_quadratic", "s_max_pu", "y"}
_WORDS = {"": None, "true": True, "false": False}


def is_export(folder: Path) -> bool:
    def header(table: str) -> set[bytes]:
        path = folder / f"{table}.csv"
        start = files.read_bytes(path)[:4000].replace(b"\0", b"") if path.is_file() else b""
        return set(re.findall(rb"\w+", start.lower().lstrip().partition(b"\n")[0]))

    joined = any({b"bus0", b"bus1"} <= header(table) for table in (*_BRANCHES, "links"))
    return joined and not header("buses").isdisjoint((b"name", b"v_nom", b"bus"))


def read(folder: Path, encoding: str | None) -> Feeder:
    with in_range(str(folder)):
        return _FolderReader(folder, encoding).feeder(folder.resolve().name)


def _value(cell: str, column: str) -> object:
    if column in _TEXTS:
        return cell or None
    try:
        return cell if "_" in cell else float(cell)
    except ValueError:
        return _WORDS.get(cell.lower(), cell)


def _table(path: Path, encoding: str | None) -> list[NetElement]:
    """The first column holds the names, unless a later one is headed ``name``."""
    if not path.is_file():
        return []
    text = files.decode(files.read_bytes(path), str(path), encoding)[0]
    separator = max(",;\t", key=text.lstrip().partition("\n")[0].count)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    try:
        lines = [(reader.line_num, [x.strip() for x in row]) for row in reader if "".join(row)]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from None
    if not lines:
        raise InputError(f"{path}: the file is empty")
    # A time series is headed by names, and any other table by attributes.
    head = lines[0][1] if "-" in path.stem else [as_field(cell) for cell in lines[0][1]]
    if len(set(filter(None, head))) < len(list(filter(None, head))):
        raise InputError(f"{path}: a column is given twice")
    key, rows = head.index("name") if "name" in head else 0, []
    for number, cells in lines[1:]:
        if len(cells) != len(head):
            raise InputError(f"{path}, line {number}: {len(cells)} cells under {len(head)} headers")
        fields = {column: _value(x, column) for column, x in zip(head, cells, strict=True)}
        kind = path.stem.removesuffix("es" if path.stem in ("buses", "processes") else "s")
        rows.append(NetElement(f"{path}, line {number}", kind, cells[key], fields))
    return rows


class _FolderReader:
    def __init__(self, folder: Path, encoding: str | None) -> None:
        self.folder, self.encoding, self.grid = folder, encoding, Assembly(1.0)
        self.notes = self.grid.notes
        self.used: set[str] = set()
        self.tables = {table: self.file(table) for table in _TABLES}
        self.types: dict[str, dict[str, NetElement]] = {}
        self.other_carriers: set[str] = set()
        self.choose_snapshot()

    def file(self, stem: str) -> list[NetElement]:
        self.used.add(stem)
        return _table(self.folder / f"{stem}.csv", self.encoding)

    def choose_snapshot(self) -> None:
        """Of several, the one with the most load."""
        series = {
            (table, column): rows
            for table in _TABLES
            for column in _SERIES
            if (rows := self.file(f"{table}-{column}"))
        }
        if len({len(rows) for rows in series.values()}) > 1:
            raise InputError(f"{self.folder}: its time series differ in length")
        names = [row.index for row in self.tables["loads"]]
        totals = [
            sum(row.number(x, 0) for x in names) for row in series.get(("loads", "p_set"), ())
        ]
        at = totals.index(max(totals)) if totals else 0
        for (table, column), rows in series.items():
            self.tables[table] = [
                replace(row, fields={**row.fields, column: rows[at].get(row.index)})
                if rows[at].get(row.index) is not None
                else row
                for row in self.tables[table]
            ]
            if len(rows) > 1:
                which = "which has the most load" if totals else "the first"
                self.notes.warn(f"of {len(rows):,} snapshots it took number {at + 1}, {which}")

    def feeder(self, name: str) -> Feeder:
        self.add_buses()
        for row in self.tables["lines"]:
            self.add_line(row)
        for row in self.tables["transformers"]:
            self.add_transformer(row)
        for row, bus in self.active("loads"):
            if row.get("p_set") is None:
                self.notes.warn("as in pf, loads with no p_set draw no power", row.index)
            power = -row.number("sign", -1) * _power(row)
            self.grid.loads.append(Load(bus, power.real, power.imag))
        for row, bus in self.active("shunt_impedances"):
            mva = complex(row.number("g", 0), row.number("b", 0)) * self.grid.kv(bus) ** 2
            self.grid.shunts.append(Shunt(row.index, bus, mva.real, mva.imag))
        self.add_generators()
        for row in (row for table in _CONVERTERS for row in self.tables[table]):
            if row.flag("active", True) and row.number("p_set", 0):
                raise row.fault("links that carry power are not modelled")
            self.notes.warn("links with no p_set carry nothing, and were left out", row.index)
        unused = sorted(
            path.name for path in self.folder.glob("*.csv") if path.stem not in self.used
        )
        for table, rows in self.tables.items():
            if ignored := [key for row in rows[:1] for key in row.fields if key not in _READ]:
                self.notes.add(f"columns of {table}.csv that were left out", *ignored)
        if unused:
            self.notes.add("files that a power flow does not use were left out", *unused)
        return self.grid.feeder(name)

    def add_buses(self) -> None:
        rows = [row for table in _BRANCHES for row in self.tables[table]]
        wired = {row.reference(end) for row in rows for end in ("bus0", "bus1")}
        for row in self.tables["buses"]:
            if row.get("carrier") == "DC" and row.index in wired:
                raise row.fault("DC grids are not modelled")
            if row.get("carrier") not in (None, "AC") and row.index not in wired:
                self.other_carriers.add(row.index)
                self.notes.warn(
                    "left out buses that are not AC, with all that is on them", row.index
                )
                continue
            if row.get("v_nom") is None:
                self.notes.warn("as in PyPSA, a bus with no v_nom has 1 kV", row.index)
            limits = row.limit("v_mag_pu_min") or None, row.limit("v_mag_pu_max") or None
            self.grid.add_bus(row, Bus(row.index, row.positive("v_nom", 1), *limits))
            if (at := row.for_drawing("x", "y")) and any(at):  # the default is 0, 0
                self.grid.places[row.index] = at[0], at[1]

    def active(self, *tables: str) -> Iterator[tuple[NetElement, str]]:
        for row in (row for table in tables for row in self.tables[table]):
            if not row.flag("active", True):
                self.notes.add("left out elements that are not active", row.label)
            elif row.reference("bus") not in self.other_carriers:
                yield row, self.grid.bus(row, "bus")

    def standard_type(self, row: NetElement) -> NetElement:
        """An export leaves out the types that come with PyPSA. The package is only located."""
        stem, spec = f"{row.table}_types", importlib.util.find_spec("pypsa")
        if stem not in self.types:
            folders = (spec and spec.submodule_search_locations) or ()
            paths = [path for folder in folders for path in Path(folder).rglob(f"s*/{stem}.csv")]
            found = [*(kind for path in paths for kind in _table(path, None)), *self.file(stem)]
            self.types[stem] = {kind.index: kind for kind in found}
        if kind := self.types[stem].get(row.get("type")):
            return kind
        error = row.fault(f"its type {row.get('type')!r:.60} is not in {stem}.csv")
        if spec is None:
            raise MissingExtraError(f"{error}; for PyPSA's standard types, run: pip install pypsa")
        raise error

    def add_line(self, row: NetElement) -> None:
        ends = self.grid.bus(row, "bus0"), self.grid.bus(row, "bus1")
        series, shunt = _series(row), complex(row.number("g", 0), row.number("b", 0))
        rating = row.limit("s_nom") or 0
        if row.get("type"):
            kind, length = self.standard_type(row), row.number("length", 0)
            parallel = row.positive("num_parallel", 1)
            series = complex(kind.number("r_per_length", 0), kind.number("x_per_length", 0))
            series *= length / parallel
            farads = kind.number("c_per_length", 0) * 1e-9 * length * parallel
            shunt = complex(shunt.real, 2 * math.pi * kind.number("f_nom", 50) * farads)
            of_type = math.sqrt(3) * self.grid.kv(ends[0]) * (kind.limit("i_nom") or 0) * parallel
            if of_type and not rating:
                rating = of_type
                self.notes.add("lines with no s_nom are rated by their type's i_nom", row.index)
        if (km := row.for_drawing("length")) and km[0] > 0:
            self.grid.lengths_km[row.index] = km[0]
        if not series:
            raise row.fault("it has no impedance: give r and x, or a type and a length")
        ohms, closed = self.grid.base_ohm(ends[0]), row.flag("active", True)
        rating *= row.number("s_max_pu", 1)
        self.grid.add_line(
            row.index, ends, series / ohms, shunt * ohms, closed=(closed, closed), rating_mva=rating
        )

    def add_transformer(self, row: NetElement) -> None:
        series, shunt = _series(row), complex(row.number("g", 0), row.number("b", 0))
        kind, ratio, parallel = row, row.number("tap_ratio", 1) or 1.0, 1.0
        if row.get("type"):
            kind, parallel = self.standard_type(row), row.positive("num_parallel", 1)
            series = from_magnitude(kind.number("vsc"), kind.number("vscr", 0)) / 100 / parallel
            losses = kind.number("pfe", 0) / 1000 / kind.positive("s_nom")
            shunt = from_magnitude(-kind.number("i0", 0) / 100, losses) * parallel
            steps = row.number("tap_position", 0) - kind.number("tap_neutral", 0)
            ratio = 1 + steps * kind.number("tap_step", 0) / 100
        rating, closed = kind.positive("s_nom"), row.flag("active", True)
        series, shunt = series / rating, shunt * rating
        if row.get("model") in (None, "t"):
            factor = 1 + series * shunt / 4
            series, shunt = series * factor, shunt / factor
        self.grid.add_line(
            row.label,
            (self.grid.bus(row, "bus0"), self.grid.bus(row, "bus1")),
            series,
            shunt,
            closed=(closed, closed),
            taps=(1.0, ratio) if kind.number("tap_side", 0) else (ratio, 1.0),
            shift_degrees=kind.number("phase_shift", 0),
            rating_mva=rating * parallel * row.number("s_max_pu", 1),
        )

    def parts(self) -> dict[str, str]:
        """For each bus, one bus that stands for its connected part of the grid."""
        near: dict[str, list[str]] = {bus: [] for bus in self.grid.buses}
        for line in self.grid.lines:
            if line.closed:
                near[line.from_bus].append(line.to_bus)
                near[line.to_bus].append(line.from_bus)
        part: dict[str, str] = {}
        for first in near:
            queue = [first]
            for bus in queue:
                if bus not in part:
                    part[bus] = first
                    queue += near[bus]
        return part

    def add_generators(self) -> None:
        """Each part has one slack: its first ``Slack`` generator. Further ones hold a voltage."""
        part, units = self.parts(), list(self.active(*_UNITS))
        setpoint = {row.index: row.positive("v_mag_pu_set", 1) for row in self.tables["buses"]}
        machines = [(row, bus) for row, bus in units if row.table == "generator"]
        slacks: dict[str, NetElement] = {}
        for row, bus in sorted(machines, key=lambda unit: unit[0].get("control") != "Slack"):
            if row.get("control") not in (None, "PQ", "PV", "Slack"):
                raise row.fault(f"control is {row.get('control')!r:.20}, not PQ, PV or Slack")
            if slacks.setdefault(part[bus], row) is row and row.get("control") != "Slack":
                self.notes.warn("with no Slack, the first generator is the source", row.index)
        if not machines:
            raise InputError(
                f"{self.folder}: no source: generators.csv needs a generator whose control is "
                f"Slack, at one of the buses {listing(self.grid.buses, 4)}"
            )
        for row, bus in units:
            size, machine = row.limit("p_nom") or None, row.table == "generator"
            low = size and size * row.number("p_min_pu", 0 if machine else -1)
            high = size and size * row.number("p_max_pu", 1)
            cost = row.number("marginal_cost_quadratic", 0), row.number("marginal_cost", 0), 0.0
            rest = None, None, low, high, cost if any(cost) else ()
            if slacks.get(part[bus]) is row:
                self.grid.sources.append(Source(bus, setpoint[bus], 0.0, *rest))
                continue
            if machine and (size or row.flag("p_nom_extendable")) and row.get("p_set") is None:
                self.notes.warn("as in pf, generators with no p_set give no power", row.index)
            power = row.number("sign", 1) * _power(row)
            voltage = setpoint[bus] if machine and row.get("control") in ("PV", "Slack") else None
            name = row.index if machine else row.label
            self.grid.generators.append(
                Generator(name, bus, power.real, power.imag, voltage, *rest)
            )


def _power(row: NetElement) -> complex:
    return complex(row.number("p_set", 0), row.number("q_set", 0))


def _series(row: NetElement) -> complex:
    return complex(row.number("r", 0), row.number("x", 0))
