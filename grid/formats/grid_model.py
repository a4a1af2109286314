"""Reads power-grid-model's JSON input, with the meaning of its symmetric power flow."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from nosepoint.grid.errors import InputError, listing
from nosepoint.grid.formats.assembly import Assembly, from_magnitude, in_range
from nosepoint.grid.formats.elements import NetElement, as_id
from nosepoint.grid.model import BALANCED, Bus, Feeder, Generator, Load, Shunt, Source

FREQUENCY_HZ = 50.0
IDEAL_SOURCE_VA = 1e15  # from this short-circuit power, a source's impedance moves no voltage
CONSTANT_POWER, CONSTANT_IMPEDANCE, CONSTANT_CURRENT = 0, 1, 2
_BRANCHES = ("line", "link", "generic_branch", "transformer")
_MODELLED = ("node", *_BRANCHES, "three_winding_transformer", "source", "shunt")
_APPLIANCES = ("sym_load", "asym_load", "sym_gen", "asym_gen")
_INFINITE = {"inf": math.inf, "+inf": math.inf, "-inf": -math.inf}


def is_dataset(document: Any) -> bool:
    """Files from before the format had a version are the tables alone."""
    if not isinstance(document, dict):
        return False
    nodes = document.get("node")
    bare = isinstance(nodes, list) and any(isinstance(x, dict) and "u_rated" in x for x in nodes)
    return bare or {"type", "is_batch", "data"} <= document.keys()


def read(document: dict[str, Any], name: str, where: str) -> Feeder:
    if document.get("type", "input") != "input" or document.get("is_batch"):
        raise InputError(
            f"{where}: power-grid-model's {document.get('type')!s:.20} data, or a batch; "
            "give the input data of one grid"
        )
    with in_range(where):
        return _DatasetReader(_tables(document, where), where).feeder(name)


def _tables(document: dict[str, Any], where: str) -> dict[str, list[NetElement]]:
    """A row is an object, or a list in the order that ``attributes`` gives."""
    tables: dict[str, list[NetElement]] = {}
    try:
        for table, rows in document.get("data", document).items():
            for row in rows:
                if not isinstance(row, dict):
                    row = dict(zip(document["attributes"][table], row, strict=True))
                fields = {
                    k: _INFINITE.get(x, x) if isinstance(x, str) else x for k, x in row.items()
                }
                element = NetElement(where, table, as_id(row["id"]), fields)
                tables.setdefault(table, []).append(element)
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(
            f"{where}: each component needs an id, in rows that fit its attributes"
        ) from None
    ids = Counter(row.index for rows in tables.values() for row in rows)
    if twice := [name for name, count in ids.items() if count > 1]:
        raise InputError(f"{where}: the id {listing(twice, 4)} is used more than once")
    return tables


def _status(row: NetElement, column: str = "status") -> bool:
    row.number(column)
    return row.flag(column)


def _tap(row: NetElement) -> tuple[float, float, float]:
    """The position within its range, the nominal one, and the volts that it adds to its side."""
    low, high, nominal = row.number("tap_min"), row.number("tap_max"), row.number("tap_nom", 0)
    position = sorted((low, row.number("tap_pos", nominal), high))[1]
    return (
        position,
        nominal,
        (position - nominal) * row.number("tap_size") * (1 if high > low else -1),
    )


def _at_tap(row: NetElement, column: str) -> float:
    """``uk`` or ``pk``, which run linearly from the nominal tap to each end."""
    (position, nominal, _), value = _tap(row), row.number(column)
    if position == nominal:
        return value
    end = "max" if (position - nominal) * (row.number("tap_max") - nominal) > 0 else "min"
    share = (position - nominal) / (row.number(f"tap_{end}") - nominal)
    return value + share * (row.number(f"{column}_{end}", value) - value)


def _winding_volts(row: NetElement, count: int) -> list[float]:
    if (side := row.number("tap_side")) not in range(count):
        raise row.fault(f"tap_side is {side:g}, not 0 to {count - 1}")
    return [row.positive(f"u{k + 1}") + _tap(row)[2] * (k == side) for k in range(count)]


def _leakage(row: NetElement, suffix: str, rating_va: float) -> complex:
    return from_magnitude(_at_tap(row, f"uk{suffix}"), _at_tap(row, f"pk{suffix}") / rating_va)


class _DatasetReader:
    def __init__(self, tables: dict[str, list[NetElement]], where: str) -> None:
        self.tables, self.where, self.grid = tables, where, Assembly(1.0)
        self.notes = self.grid.notes

    def feeder(self, name: str) -> Feeder:
        self.remark()
        for row in self.tables.get("node", ()):
            self.grid.add_bus(row, Bus(row.index, row.positive("u_rated") / 1e3))
        for row in (row for table in _BRANCHES for row in self.tables.get(table, ())):
            self.add_branch(row)
        for row in self.tables.get("three_winding_transformer", ()):
            self.add_three_windings(row)
        for row, bus in self.active("source"):
            self.add_source(row, bus)
        for row, bus in self.active("shunt"):
            mva = complex(row.number("g1"), row.number("b1")) * self.grid.kv(bus) ** 2
            self.grid.shunts.append(Shunt(row.index, bus, mva.real, mva.imag))
        for row, bus in self.active(*_APPLIANCES):
            self.add_appliance(row, bus)
        feeder = self.grid.feeder(name)
        summed = any("phases were summed" in note for note in feeder.notes)
        return replace(feeder, notes=(*feeder.notes, BALANCED)) if summed else feeder

    def remark(self) -> None:
        refused = []
        for table, rows in self.tables.items():
            if table in (*_MODELLED, *_APPLIANCES):
                continue
            active = [row.label for row in rows if row.flag("status", True)]
            if table.endswith("_sensor") or table == "fault" or not active:
                self.notes.add("components that a power flow does not use were left out", table)
            elif table == "transformer_tap_regulator":
                self.notes.warn("tap controls are not run; taps stay as saved", *active)
            else:
                refused += active
        if refused:
            raise InputError(f"{self.where}: not modelled: {listing(refused)}")

    def active(self, *tables: str) -> Iterator[tuple[NetElement, str]]:
        for row in (row for table in tables for row in self.tables.get(table, ())):
            if _status(row):
                yield row, self.grid.bus(row, "node")
            else:
                self.notes.add("left out elements that are out of service", row.label)

    def add_branch(self, row: NetElement) -> None:
        ends = self.grid.bus(row, "from_node"), self.grid.bus(row, "to_node")
        kv, ohms = [self.grid.kv(bus) for bus in ends], self.grid.base_ohm(ends[1])
        series, shunt, taps, shift, rating_va = 0j, 0j, (1.0, 1.0), 0.0, row.limit("sn") or 0
        if row.table == "transformer":
            volts, rating_va = _winding_volts(row, 2), row.positive("sn")
            taps = volts[0] / kv[0] / 1e3, volts[1] / kv[1] / 1e3
            series, shunt = _leakage(row, "", rating_va) * 1e6 / rating_va, _core(row, rating_va)
            shift = 30 * row.number("clock")
        elif row.table != "link":
            series = complex(row.number("r1"), row.number("x1")) / ohms
        if row.table == "generic_branch":
            shunt = complex(row.number("g1", 0), row.number("b1", 0)) * ohms
            taps, shift = (row.positive("k", 1), 1.0), math.degrees(row.number("theta", 0))
        elif row.table == "line":
            if not math.isclose(*kv):
                raise row.fault(f"it joins nodes {ends[0]} and {ends[1]}, whose u_rated differ")
            susceptance = 2 * math.pi * FREQUENCY_HZ * row.number("c1") * ohms
            shunt = susceptance * complex(row.number("tan1", 0), 1)
            rating_va = math.sqrt(3) * kv[0] * 1e3 * (row.limit("i_n") or 0)
            if susceptance:
                self.notes.add(f"the file holds no frequency; charging is at {FREQUENCY_HZ:g} Hz")
        self.grid.add_line(
            row.index,
            ends,
            series,
            shunt,
            closed=(_status(row, "from_status"), _status(row, "to_status")),
            taps=taps,
            shift_degrees=shift,
            rating_mva=rating_va / 1e6,
        )

    def add_three_windings(self, row: NetElement) -> None:
        """As power-grid-model does, the star is formed of |Z| and of R, each by itself."""
        buses = [self.grid.bus(row, f"node_{k}") for k in "123"]
        ratings, volts = [row.positive(f"sn_{k}") for k in "123"], _winding_volts(row, 3)
        star = f"transformer {row.index}"
        self.grid.add_star(row, star, self.grid.kv(buses[0]))
        bases = {pair: min(ratings[int(k) - 1] for k in pair) for pair in ("12", "23", "13")}
        size = [_at_tap(row, f"uk_{pair}") / base for pair, base in bases.items()]
        real = [_at_tap(row, f"pk_{pair}") / base**2 for pair, base in bases.items()]
        turns = [u / self.grid.kv(bus) / 1e3 for u, bus in zip(volts, buses, strict=True)]
        for k, bus in enumerate(buses):
            arm = from_magnitude(*((x[k] + x[k - 1] - x[k - 2]) / 2 for x in (size, real)))
            self.grid.add_line(
                f"{star} winding {k + 1}",
                (bus, star),
                arm * 1e6,
                0j if k else _core(row, ratings[0]),
                closed=(_status(row, f"status_{k + 1}"), True),
                taps=(turns[k], turns[0]),
                shift_degrees=-30 * row.number(f"clock_1{k + 1}") if k else 0.0,
                rating_mva=ratings[k] / 1e6,
            )

    def add_source(self, row: NetElement, bus: str) -> None:
        voltage, angle = row.positive("u_ref"), math.degrees(row.number("u_ref_angle", 0))
        power_va = math.inf if row.get("sk") == math.inf else row.positive("sk", 1e10)
        if power_va < IDEAL_SOURCE_VA:
            ratio = row.number("rx_ratio", 0.1)
            series = complex(ratio, 1) / math.hypot(ratio, 1) * 1e6 / power_va
            self.grid.add_bus(row, Bus(row.label, self.grid.kv(bus)))
            self.grid.add_line(row.label, (row.label, bus), series, closed=(True, True))
            self.notes.add("sources gained a bus of their name, behind their impedance", row.label)
            bus = row.label
        self.grid.sources.append(Source(bus, voltage, angle))

    def add_appliance(self, row: NetElement, bus: str) -> None:
        p, q = (self.total(row, column) / 1e6 for column in ("p_specified", "q_specified"))
        if (kind := row.number("type")) not in range(3):
            raise row.fault(f"type is {kind:g}, not 0, 1 or 2")
        if row.table.endswith("load"):
            shares = float(kind == CONSTANT_IMPEDANCE), float(kind == CONSTANT_CURRENT)
            self.grid.loads.append(Load(bus, p, q, *shares, *shares))
        elif kind == CONSTANT_POWER:
            self.grid.generators.append(Generator(row.index, bus, p, q))
        elif kind == CONSTANT_IMPEDANCE:
            self.grid.shunts.append(Shunt(row.index, bus, -p, q))
            self.notes.add("generators of constant impedance became shunts", row.label)
        else:
            raise row.fault("a generator of constant current is not modelled")

    def total(self, row: NetElement, column: str) -> float:
        if row.table.startswith("sym"):
            return row.number(column)
        if not isinstance(given := row.get(column), list) or len(given) != 3:
            raise row.fault(f"{column} must be a list of three numbers")
        phases = [replace(row, fields={column: value}).number(column) for value in given]
        if len(set(phases)) > 1:
            self.notes.warn("the model is balanced: phases were summed", row.label)
        return sum(phases)


def _core(row: NetElement, rating_va: float) -> complex:
    """The magnetising admittance, per unit on 1 MVA."""
    return from_magnitude(-row.number("i0") * rating_va, row.number("p0")) / 1e6
