"""The net's buses, and what joins them: lines, transformers, impedances and switches."""

from __future__ import annotations

import contextlib
import json
import math
from dataclasses import replace

from nosepoint.grid.errors import InputError
from nosepoint.grid.formats.elements import NetElement
from nosepoint.grid.formats.pandapower import transformers
from nosepoint.grid.formats.pandapower.net import Net
from nosepoint.grid.formats.summary import Notes
from nosepoint.grid.model import Bus, Line, Shunt
from nosepoint.grid.ratings import is_placeholder

_SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}


class Branches:
    """Buses that are out of service stay for now, with every line open towards them."""

    def __init__(self, net: Net, notes: Notes) -> None:
        self.net, self.notes = net, notes
        self.base_mva = net.settings.positive("sn_mva")
        self.buses = {row.index: _bus(row) for row in net["bus"]}
        if len(self.buses) != len(net["bus"]):
            raise InputError(f"{net.where}: the bus table has an index more than once")
        self.off = {row.index for row in net["bus"] if not row.in_service}
        self.lines: list[Line] = []
        self.shunts: list[Shunt] = []
        self.lengths_km: dict[str, float] = {}
        self.opened = {
            (_SWITCHED.get(str(row.get("et"))), row.reference("element"), row.reference("bus"))
            for row in net["switch"]
            if not row.flag("closed", True)
        }
        self.switch_ka: dict[tuple[str | None, str, str], float] = {}
        for row in net["switch"]:
            if (table := _SWITCHED.get(str(row.get("et")))) and (ka := row.limit("in_ka") or 0) > 0:
                at = table, row.reference("element"), row.reference("bus")
                self.switch_ka[at] = min(ka, self.switch_ka.get(at, ka))
        for table, add in (
            ("line", self.add_line),
            ("trafo", self.add_trafo),
            ("trafo3w", self.add_trafo3w),
            ("impedance", self.add_impedance),
            ("switch", self.add_switch),
        ):
            for element in net[table]:
                add(element)

    def bus(self, element: NetElement, column: str = "bus") -> str:
        if (bus := element.reference(column)) not in self.buses:
            raise element.fault(f"there is no bus {bus:.40}")
        return bus

    def kv(self, bus: str) -> float:
        return self.buses[bus].base_kv or math.nan

    def base_ohm(self, bus: str) -> float:
        return self.kv(bus) ** 2 / self.base_mva

    def add(self, element: NetElement, line: Line) -> None:
        """A cable to a dead bus stays charged from its other end. Other branches go out whole."""
        ends = (line.from_bus, line.to_bus)
        live = element.in_service and (element.table == "line" or self.off.isdisjoint(ends))
        opened = {bus for bus in ends if (element.table, element.index, bus) in self.opened}
        if opened and self.net.options.flag("neglect_open_switch_branches"):
            live = False
        start, end = (live and bus not in self.off and bus not in opened for bus in ends)
        rating = self.rating_with_switches(element, line)
        self.lines.append(replace(line, from_closed=start, to_closed=end, rating_mva=rating))

    def rating_with_switches(self, element: NetElement, line: Line) -> float | None:
        """A switch's rating can lower its branch's, but says nothing of one that is unknown."""
        rating = line.rating_mva
        # One rating serves both ends, whose currents are as 1/tap to 1.
        for bus, ratio in ((line.from_bus, line.tap), (line.to_bus, 1 / line.tap)):
            if (ka := self.switch_ka.get((element.table, element.index, bus))) is None:
                continue
            limit = math.sqrt(3) * self.kv(bus) * ka * max(ratio, 1)
            highest_kv = max(self.kv(line.from_bus), self.kv(line.to_bus))
            if not rating or is_placeholder(rating, highest_kv):
                self.notes.warn("a switch's in_ka is not watched on an unrated line", element.label)
            elif limit < rating:
                rating = limit
                self.notes.add("ratings are lowered to a switch's in_ka", element.label)
        return rating

    def allowed(self, row: NetElement) -> float:
        """The share of a branch's rating, as pandapower's optimal power flow takes it."""
        if (percent := row.limit("max_loading_percent") or 100) != 100:
            self.notes.add("ratings are scaled by max_loading_percent", row.label)
        return row.number("df", 1) * percent / 100

    def add_line(self, row: NetElement) -> None:
        start, end = self.bus(row, "from_bus"), self.bus(row, "to_bus")
        length, parallel = row.number("length_km"), row.positive("parallel", 1)
        series = length / parallel / self.base_ohm(start)
        shunt = length * parallel * self.base_ohm(start)
        resistance = row.number("r_ohm_per_km")
        if self.net.options.flag("consider_line_temperature"):
            heating = row.number("temperature_degree_celsius", 20) - 20
            resistance *= 1 + row.number("alpha", 4e-3) * heating
        omega = 2 * math.pi * self.net.settings.positive("f_hz", 50)
        current_ka = (row.limit("max_i_ka") or 0) * parallel
        line = Line(
            row.index,
            start,
            end,
            r_pu=resistance * series,
            x_pu=row.number("x_ohm_per_km") * series,
            b_pu=omega * row.number("c_nf_per_km", 0) * 1e-9 * shunt,
            g_pu=row.number("g_us_per_km", 0) * 1e-6 * shunt,
            rating_mva=math.sqrt(3) * self.kv(start) * current_ka * self.allowed(row) or None,
        )
        self.add(row, line)
        self.lengths_km[line.id] = abs(length)

    def ends(self, row: NetElement, high: str, low: str) -> dict[str, float]:
        if high == low:
            raise row.fault(f"it joins bus {high} to itself")
        return {high: self.kv(high), low: self.kv(low)}

    def add_trafo(self, row: NetElement) -> None:
        ends = self.ends(row, self.bus(row, "hv_bus"), self.bus(row, "lv_bus"))
        windings = transformers.two_windings(row, self.net, self.notes)
        rated_kv = row.positive("vn_hv_kv"), row.positive("vn_lv_kv")
        self.add(row, windings.line(row.label, ends, self.net, self.allowed(row), rated_kv))

    def add_trafo3w(self, row: NetElement) -> None:
        star = row.label
        self.buses[star] = Bus(star, self.kv(self.bus(row, "hv_bus")))
        self.notes.add(
            "three-winding transformers became three lines and a bus of their name", star
        )
        for side, windings in transformers.three_windings(row, self.net, self.notes):
            bus = self.bus(row, f"{side}_bus")
            ends = self.ends(row, bus, star) if side == "hv" else self.ends(row, star, bus)
            kv = row.positive(f"vn_{side}_kv")
            rated_kv = (kv, 0.0) if side == "hv" else (0.0, kv)
            self.add(
                row, windings.line(f"{star} {side}", ends, self.net, self.allowed(row), rated_kv)
            )

    def add_impedance(self, row: NetElement) -> None:
        start, end = self.bus(row, "from_bus"), self.bus(row, "to_bus")
        r, x, rating = row.number("rft_pu"), row.number("xft_pu"), row.positive("sn_mva")
        if row.in_service and (row.number("rtf_pu", r), row.number("xtf_pu", x)) != (r, x):
            raise row.fault("an impedance that differs by direction is not modelled")
        scale = self.base_mva / rating
        self.add(row, Line(row.label, start, end, r * scale, x * scale))
        for bus, side in ((start, "f"), (end, "t")):
            g, b = row.number(f"g{side}_pu", 0) * rating, row.number(f"b{side}_pu", 0) * rating
            if (g or b) and self.lines[-1].closed:
                self.shunts.append(Shunt(f"{row.label} at {bus}", bus, g, b))

    def add_switch(self, row: NetElement) -> None:
        if row.get("et") != "b":
            if str(row.get("et")) not in _SWITCHED:
                raise row.fault(f"its element type is {row.get('et')!r:.20}, not b, l, t or t3")
            return
        start, end = self.bus(row), self.bus(row, "element")
        ratio = self.net.options.number("switch_rx_ratio", 2)
        x = max(row.number("z_ohm", 0), 0) / self.base_ohm(start) / math.hypot(1, ratio)
        closed = row.flag("closed", True) and self.off.isdisjoint((start, end))
        if closed and not math.isclose(self.kv(start), self.kv(end)):
            raise row.fault(f"it joins buses {start} and {end}, whose vn_kv differ")
        if start != end:
            line = Line(row.label, start, end, x * ratio, x, from_closed=closed, to_closed=closed)
            rating = math.sqrt(3) * self.kv(start) * (row.limit("in_ka") or 0)
            self.lines.append(replace(line, rating_mva=rating or None))
            self.notes.add("bus-to-bus switches became lines", row.label)

    def untangle(self) -> dict[str, str]:
        """Remove the loops that exist only through closed switches, and name each bus's node.

        Two transformers between coupled busbars are parallel lines. Neither change alters a
        voltage.
        """
        leader = {bus: bus for bus in self.buses}

        def node(bus: str) -> str:
            while leader[bus] != bus:
                leader[bus] = leader[leader[bus]]
                bus = leader[bus]
            return bus

        for k, line in enumerate(self.lines):
            if line.closed and line.id.startswith("switch") and line.r_pu == line.x_pu == 0:
                if node(line.from_bus) == node(line.to_bus):
                    self.lines[k] = replace(line, from_closed=False, to_closed=False)
                    self.notes.add("opened switches that only close a ring of switches", line.id)
                leader[node(line.from_bus)] = node(line.to_bus)
        first: dict[frozenset[str], dict[str, str]] = {}
        for k, line in enumerate(self.lines):
            start, end = node(line.from_bus), node(line.to_bus)
            if line.closed and start != end:
                at = first.setdefault(
                    frozenset((start, end)), {start: line.from_bus, end: line.to_bus}
                )
                if (at[start], at[end]) != (line.from_bus, line.to_bus):
                    self.lines[k] = replace(line, from_bus=at[start], to_bus=at[end])
                    self.notes.add(
                        "moved across closed switches, beside their parallel twins", line.id
                    )
        return {bus: node(bus) for bus in self.buses}


def places(net: Net) -> dict[str, tuple[float, float]]:
    """From the GeoJSON points of pandapower 3, or the table of earlier versions."""
    rows = list(net["bus_geodata"]) if "bus_geodata" in net.table_names() else []
    for row in net["bus"]:
        with contextlib.suppress(ValueError, TypeError, KeyError, RecursionError):
            point = json.loads(geo) if isinstance(geo := row.get("geo"), str) else geo
            rows.append(replace(row, fields=dict(zip("xy", point["coordinates"], strict=False))))
    return {row.index: (at[0], at[1]) for row in rows if (at := row.for_drawing("x", "y"))}


def _bus(row: NetElement) -> Bus:
    low, high = row.limit("min_vm_pu"), row.limit("max_vm_pu")
    return Bus(row.index, row.positive("vn_kv"), low or None, high or None)
