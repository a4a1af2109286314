"""Turns a raw file into a feeder, as PSS/E solves it with taps and switched shunts locked."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from nosepoint.grid.errors import InputError, listing
from nosepoint.grid.formats.assembly import Assembly, from_magnitude, in_range
from nosepoint.grid.formats.elements import NetElement
from nosepoint.grid.formats.psse.raw import Raw
from nosepoint.grid.model import Bus, Feeder, Generator, Load, Shunt, Source

LOAD_BUS, SWING, ISOLATED = 1, 3, 4
_NOT_MODELLED: tuple[str, ...] = (
    "two-terminal dc",
    "vsc dc line",
    "multi-terminal dc",
    "facts device",
)
_NOT_MODELLED += ("gne device", "induction machine")
_UNUSED = ("area", "multi-section line", "zone", "inter-area transfer", "owner")


def read(text: str, name: str, where: str) -> Feeder:
    with in_range(where):
        return _RawReader(Raw(text, where)).feeder(name)


def _code(row: NetElement, name: str, default: int, allowed: range) -> int:
    if (code := row.number(name, default)) not in allowed:
        raise row.fault(f"{name} is {code:g}, not {allowed[0]} to {allowed[-1]}")
    return int(code)


def _pair(row: NetElement, real: str, imaginary: str) -> complex:
    return complex(row.number(real, 0), row.number(imaginary, 0))


class _RawReader:
    def __init__(self, raw: Raw) -> None:
        self.raw = raw
        self.grid = Assembly(raw.head.positive("SBASE", 100))
        self.notes = self.grid.notes
        self.rows = {row.index: row for row in raw["bus"]}
        self.kind = {bus: _code(row, "IDE", 1, range(1, 5)) for bus, row in self.rows.items()}
        self.seen: Counter[str] = Counter()

    def feeder(self, name: str) -> Feeder:
        self.remark()
        for row in self.raw["bus"]:
            self.add_bus(row)
        for row, bus in self.active("load"):
            self.add_load(row, bus)
        for row, bus in self.active("fixed shunt"):
            self.add_shunt(self.unique(row.label), bus, _pair(row, "GL", "BL"))
        for row, bus in self.active("switched shunt"):
            self.add_shunt(self.unique(row.label), bus, 1j * row.number("BINIT", 0))
            if row.number("MODSW", 1):
                self.notes.warn("switched shunts stay at BINIT, at bus", bus)
        self.add_generators()
        for row in (*self.raw["branch"], *self.raw["system switching device"]):
            self.add_branch(row)
        for row in self.raw["transformer"]:
            self.add_transformer(row)
        return self.grid.feeder(name)

    def remark(self) -> None:
        raw = self.raw
        rows = [row for section in _NOT_MODELLED for row in raw[section]]
        if active := [row.label for row in rows if row.number("STAT", 1)]:
            raise InputError(f"{raw.where}: not modelled: {listing(active)}")
        for row in rows:
            self.notes.add("left out elements that are out of service", row.label)
        if unused := [section for section in _UNUSED if raw[section]]:
            self.notes.add("data that this power flow does not use were left out", *unused)
        if raw["substation"]:
            self.notes.warn("substations' nodes and breakers were left out: each bus is one node")
        if not raw.version_stated:
            self.notes.warn(f"it states no version; its buses are written as in {raw.version}")
        if not raw.complete:
            self.notes.warn("the file ends before its switched shunts, with no Q: is it whole?")

    def unique(self, name: str) -> str:
        self.seen[name] += 1
        return name if self.seen[name] == 1 else f"{name} ({self.seen[name]})"

    def live(self, bus: str) -> bool:
        return self.kind.get(bus) != ISOLATED

    def active(self, section: str) -> Iterator[tuple[NetElement, str]]:
        for row in self.raw[section]:
            bus = self.grid.bus(row, "I")
            if _code(row, "STAT", 1, range(2)) and self.live(bus):
                yield row, bus
            else:
                self.notes.add("left out elements that are out of service", row.label)

    def add_bus(self, row: NetElement) -> None:
        row.positive("I")
        limits = row.limit("NVLO") or None, row.limit("NVHI") or None
        self.grid.add_bus(row, Bus(row.index, row.number("BASKV", 0) or None, *limits))
        if row.get("NAME") not in (None, row.index):
            self.grid.names[row.index] = row.get("NAME")
        self.add_shunt(row.index, row.index, _pair(row, "GL", "BL"))

    def add_shunt(self, name: str, bus: str, mva: complex) -> None:
        if mva:
            self.grid.shunts.append(Shunt(name, bus, mva.real, mva.imag))

    def add_load(self, row: NetElement, bus: str) -> None:
        """``YQ`` is a susceptance, so that a load which draws reactive power has it negative."""
        for power, shares in (
            (_pair(row, "PL", "QL"), (0.0, 0.0)),
            (_pair(row, "IP", "IQ"), (0.0, 1.0)),
            (_pair(row, "YP", "YQ").conjugate(), (1.0, 0.0)),
        ):
            if power:
                self.grid.loads.append(Load(bus, power.real, power.imag + 0.0, *shares, *shares))
        if not row.number("SCALE", 1):
            self.notes.add("loads that are not scalable grow with the rest", row.label)
        if row.number("DGENF", 0) and (made := _pair(row, "DGENP", "DGENQ")):
            self.grid.generators.append(
                Generator(self.unique(row.label), bus, made.real, made.imag)
            )

    def machine(self, row: NetElement, bus: str) -> Generator:
        p, q = row.number("PG", 0), row.number("QG", 0)
        low, high = row.limit("QB"), row.limit("QT")
        voltage = None if self.kind[bus] == LOAD_BUS else row.positive("VS", 1)
        mode = _code(row, "WMOD", 0, range(5))
        if mode in (2, 3):
            factor = row.number("WPF", 1)
            q = p * math.copysign(math.tan(math.acos(abs(factor))), factor)
            low, high = -abs(q), abs(q)
        if self.kind[bus] == LOAD_BUS:
            self.notes.warn("generators in service at load buses inject PG and QG", row.index)
        elif self.kind[bus] != SWING and (mode >= 3 or (low is not None and low == high)):
            voltage, q = None, q if mode >= 3 else low or 0.0
        elif self.kind[bus] != SWING and row.number("IREG", 0) not in (0, row.number("I")):
            voltage = self.rows[bus].positive("VM", 1)
            self.notes.warn(
                "remote regulation is not modelled; these hold their own bus at its saved voltage",
                f"generator {row.index}",
            )
        limits = low, high, row.limit("PB"), row.limit("PT")
        return Generator(self.unique(row.index), bus, p, q, voltage, *limits)

    def add_generators(self) -> None:
        setpoints: dict[str, float] = {}
        for row, bus in self.active("generator"):
            unit = self.machine(row, bus)
            if unit.voltage_pu and self.kind[bus] == SWING and bus not in setpoints:
                limits = unit.min_q_mvar, unit.max_q_mvar, unit.min_p_mw, unit.max_p_mw
                angle, setpoints[bus] = self.rows[bus].number("VA", 0), unit.voltage_pu
                self.grid.sources.append(Source(bus, unit.voltage_pu, angle, *limits))
                continue
            if unit.voltage_pu and setpoints.setdefault(bus, unit.voltage_pu) != unit.voltage_pu:
                self.notes.warn("generators' setpoints differ, and the first is used, at bus", bus)
                unit = replace(unit, voltage_pu=setpoints[bus])
            self.grid.generators.append(unit)
        for bus, row in self.rows.items():
            if self.kind[bus] == SWING and bus not in setpoints:
                raise row.fault("a swing bus with no generator in service")

    def add_branch(self, row: NetElement) -> None:
        ends = self.grid.bus(row, "I"), self.grid.bus(row, "J")
        closed = _code(row, "STAT", 1, range(3)) > 0 and all(map(self.live, ends))
        name = self.unique(row.index)
        self.grid.add_line(
            name,
            ends,
            complex(row.number("R", 0), row.number("X")),
            1j * row.number("B", 0),
            closed=(closed, closed),
            rating_mva=row.limit("RATE"),
        )
        for bus, end in zip(ends, "IJ", strict=True):
            mva = _pair(row, f"G{end}", f"B{end}") * self.grid.base_mva
            self.add_shunt(f"{name} at {bus}", bus, mva * closed)

    def rated_share(self, row: NetElement, winding: int, bus: str) -> float:
        """The winding's rated voltage over its bus's base."""
        rated = row.number(f"NOMV{winding}", 0)
        return rated / self.base_kv(row, bus) if rated else 1.0

    def base_kv(self, row: NetElement, bus: str) -> float:
        if math.isnan(kv := self.grid.kv(bus)):
            raise row.fault(f"its data are in kV, and bus {bus} has no BASKV")
        return kv

    def ratio(self, row: NetElement, winding: int, bus: str) -> float:
        """Per unit of the bus's base. By CW it is given so, in kV, or per unit of NOMV."""
        code = _code(row, "CW", 1, range(1, 4))
        if code == 2:
            kv = self.base_kv(row, bus)
            return row.positive(f"WINDV{winding}", kv) / kv
        ratio = row.positive(f"WINDV{winding}", 1)
        return ratio * self.rated_share(row, winding, bus) if code == 3 else ratio

    def leakage(self, row: NetElement, pair: int) -> complex:
        """By CZ: on the system's base, on the pair's own, or as watts of load loss and |Z|."""
        code = _code(row, "CZ", 1, range(1, 4))
        z = complex(row.number(f"R{pair}", 0), row.number(f"X{pair}"))
        if code == 1:
            return z
        rating = row.positive(f"SBASE{pair}", self.grid.base_mva)
        if code == 3:
            if (r := z.real / 1e6 / rating) > abs(z.imag):
                raise row.fault("its load loss is more than its impedance allows")
            z = from_magnitude(z.imag, r)
        return z * self.grid.base_mva / rating

    def magnetising_mva(self, row: NetElement, bus: str) -> complex:
        """By CM: an admittance on the system's base, or watts of loss and the exciting current."""
        given = _pair(row, "MAG1", "MAG2")
        if _code(row, "CM", 1, range(1, 3)) == 1 or not given:
            return given * self.grid.base_mva
        size = abs(given.imag) * row.positive("SBASE1", self.grid.base_mva)
        return from_magnitude(-size, given.real / 1e6) / self.rated_share(row, 1, bus) ** 2

    def add_transformer(self, row: NetElement) -> None:
        buses = [self.grid.bus(row, end) for end in ("IJK" if row.get("K") else "IJ")]
        name, status = self.unique(row.index), _code(row, "STAT", 1, range(2 * len(buses) - 1))
        # A status of 4, 2 or 3 takes out only the first, second or third of three windings.
        closed = [
            status not in (0, alone if len(buses) == 3 else 0) and self.live(bus)
            for bus, alone in zip(buses, (4, 2, 3), strict=False)
        ]
        ratios = [self.ratio(row, k, bus) for k, bus in enumerate(buses, 1)]
        if len(buses) == 2:
            closed = [all(closed)]
            arms = [(name, buses[1], self.leakage(row, 1), ratios[1])]
        else:
            star = f"transformer {name}"
            self.grid.add_star(row, star, self.grid.buses[buses[0]].base_kv)
            z = [self.leakage(row, pair) for pair in (1, 2, 3)]
            arms = [
                (f"{star} winding {k + 1}", star, (z[k] + z[k - 1] - z[k - 2]) / 2, 1.0)
                for k in range(3)
            ]
        tables = {table.get("I") for table in self.raw["impedance correction"]} - {0, None}
        for k, (arm, end, series, far_ratio) in enumerate(arms):
            if closed[k] and row.get(f"TAB{k + 1}") in tables:
                raise row.fault("its impedance correction table is not modelled")
            if closed[k] and row.number(f"COD{k + 1}", 0) > 0:
                self.notes.warn("tap controls are not run; taps stay as saved", name)
            self.grid.add_line(
                arm,
                (buses[k], end),
                series,
                closed=(closed[k], closed[k]),
                taps=(ratios[k], far_ratio),
                shift_degrees=row.number(f"ANG{k + 1}", 0),
                rating_mva=row.limit(f"RATE{k + 1}"),
            )
        if closed[0]:
            self.add_shunt(f"{name} core", buses[0], self.magnetising_mva(row, buses[0]))
