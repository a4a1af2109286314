"""Assembles the feeder, and refuses the elements that it cannot hold."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from nosepoint.grid.errors import InputError, listing
from nosepoint.grid.formats.assembly import in_range
from nosepoint.grid.formats.elements import NetElement
from nosepoint.grid.formats.pandapower import phases
from nosepoint.grid.formats.pandapower.branches import Branches, places
from nosepoint.grid.formats.pandapower.net import Net
from nosepoint.grid.formats.summary import WARNING, Notes, without_dead_buses
from nosepoint.grid.model import BALANCED, Bus, Feeder, Generator, Line, Load, Shunt, Source

_MODELLED = {"bus", "line", "trafo", "trafo3w", "impedance", "switch", "ext_grid", "gen", "sgen"}
_MODELLED |= {"load", "motor", "storage", "shunt", "ward", "xward"}
_MODELLED |= {"asymmetric_load", "asymmetric_sgen"}
_CONNECTIONS = ("bus", "from_bus", "hv_bus", "bus_dc", "from_bus_dc")
_UNMODELLED_OPTIONS = ("distributed_slack", "tdpf", "enforce_p_lims")


def read(net: Net, name: str, balanced: bool = False) -> Feeder:
    _refuse_unmodelled(net)
    with in_range(net.where):
        reader = _NetReader(net)
        return reader.with_phases(reader.feeder(name), balanced)


def _refuse_unmodelled(net: Net) -> None:
    if str(net.settings.get("version")).startswith(("0.", "1.")):
        raise InputError(f"{net.where}: from pandapower 1; open and save it with a later version")
    active = [
        row.label
        for table in net.table_names()
        if table not in _MODELLED
        for row in net[table]
        if "in_service" in row.fields and any(key in row.fields for key in _CONNECTIONS)
        if row.in_service
    ]
    active += [f"the option {name}" for name in _UNMODELLED_OPTIONS if net.options.flag(name)]
    if active:
        raise InputError(f"{net.where}: not modelled: {listing(active)}")


def _power(row: NetElement) -> complex:
    if row.table == "motor":
        p = row.number("pn_mech_mw") * row.number("loading_percent", 100)
        p /= row.positive("efficiency_percent", 100)
        if (factor := row.positive("cos_phi")) > 1:
            raise row.fault("cos_phi is above 1")
        power = complex(p, abs(p) * math.tan(math.acos(factor)))
    elif row.table in phases.ASYMMETRIC:
        power = sum(complex(row.number(f"p_{k}_mw"), row.number(f"q_{k}_mvar")) for k in "abc")
    else:
        power = complex(row.number("p_mw"), 0 if row.table == "gen" else row.number("q_mvar"))
    return power * row.number("scaling", 1)


def _named(row: NetElement) -> bool:
    return row.get("name") is not None and row.reference("name").strip() not in ("", row.index)


def _on_curve(row: NetElement, net: Net) -> NetElement:
    """The generator with the reactive limits that its capability curve gives at its power."""
    if not row.flag("reactive_capability_curve") or not net["q_capability_characteristic"]:
        return row
    import numpy as np

    curve = row.reference("id_q_capability_characteristic")
    table = net["q_capability_curve_table"]
    points = [point for point in table if point.reference("id_q_capability_curve") == curve]
    powers = [point.number("p_mw") for point in points]
    if not points or powers != sorted(powers):
        raise row.fault(f"q_capability_curve_table has no curve {curve:.20} of rising p_mw")
    limits = {
        f"{end}_q_mvar": float(
            np.interp(row.number("p_mw"), powers, [p.number(f"q_{end}_mvar") for p in points])
        )
        for end in ("min", "max")
    }
    return replace(row, fields={**row.fields, **limits})


class _NetReader:
    def __init__(self, net: Net) -> None:
        self.net, self.notes = net, Notes()
        self.grid = Branches(net, self.notes)
        self.costs = {
            f"{row.get('et')} {row.reference('element')}": tuple(
                row.number(term, 0) for term in ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur")
            )
            for row in net["poly_cost"]
        }

    def active(self, *tables: str) -> Iterator[tuple[NetElement, str]]:
        for table in tables:
            for row in self.net[table]:
                bus = self.grid.bus(row)
                if row.in_service and bus not in self.grid.off:
                    yield row, bus
                else:
                    self.notes.add("left out elements that are out of service", row.label)

    def feeder(self, name: str) -> Feeder:
        loads, generators = [load for _, load in self.loads()], list(self.generators())
        shunts = [*self.grid.shunts, *self.shunts()]
        generators += self.equivalents()
        node = self.grid.untangle()
        sources = self.sources(node)
        self.compare_shares(loads, generators, node)
        self.remark()
        if len({source.angle_degrees for source in sources}) > 1:
            self.notes.warn(
                "the sources' angles differ, and are used; runpp drops them if it is called with "
                'calculate_voltage_angles=False, or "auto" below 70 kV'
            )
        feeder = Feeder(
            name=name,
            base_mva=self.grid.base_mva,
            buses=tuple(self.grid.buses.values()),
            lines=tuple(self.grid.lines),
            sources=sources,
            loads=tuple(loads),
            generators=tuple(generators),
            shunts=tuple(shunts),
            notes=self.notes.lines(),
            bus_names={row.index: row.reference("name") for row in self.net["bus"] if _named(row)},
            places=places(self.net),
            lengths_km=self.grid.lengths_km,
        )
        return without_dead_buses(feeder)

    def with_phases(self, feeder: Feeder, balanced: bool) -> Feeder:
        """A net that only ``runpp`` can solve still opens, and says what it lacks."""
        rows = self.active(*phases.ASYMMETRIC)
        uneven = [row.label for row, _ in rows if len(set(phases.powers(row))) > 1]
        if not uneven:
            return feeder
        summed = f"{WARNING}the model is balanced: phases were summed: {listing(uneven, 8)}"
        if not balanced:
            notes, held = Notes(), {bus.id for bus in feeder.buses}
            grids = [
                (row, bus)
                for row, bus in self.active("ext_grid", "gen")
                if bus in held and (row.table == "ext_grid" or row.flag("slack"))
            ]
            try:
                circuit = phases.circuit(self.net, feeder, list(self.loads()), grids, notes)
            except InputError as error:
                cause = str(error).removeprefix(f"{self.net.where}: ")
                summed += f"; no zero-sequence model can be built: {cause}"
            else:
                return replace(feeder, circuit=circuit, notes=(*feeder.notes, *notes.lines()))
        return replace(feeder, notes=(*feeder.notes, summed, BALANCED))

    def compare_shares(
        self, loads: list[Load], generators: list[Generator], node: dict[str, str]
    ) -> None:
        """``runpp`` gives the mean of a busbar's shares to all of its load and fixed generation."""
        kinds = defaultdict(set)
        for load in loads:
            kinds[node[load.bus]].add(
                (load.p_impedance, load.p_current, load.q_impedance, load.q_current)
            )
        for unit in generators:
            if unit.voltage_pu is None and (unit.p_mw or unit.q_mvar):
                kinds[node[unit.bus]].add((0, 0, 0, 0))
        if mixed := [bus for bus, shares in kinds.items() if len(shares) > 1]:
            self.notes.warn(
                "each load keeps its own ZIP shares; runpp averages them over a bus's loads and "
                "static generators, so its voltages differ, at bus",
                *mixed,
            )

    def remark(self) -> None:
        if not self.net.options.flag("ac", True):
            self.notes.warn("the option ac=False was left out: every power flow here is AC")
        if not self.net.angles:
            self.notes.add(
                "by calculate_voltage_angles, sources' angles and vector groups were left out"
            )
        for row in self.net["controller"]:
            if row.in_service:
                self.notes.warn(
                    "controllers are not run; taps and setpoints stay as saved", row.label
                )
        reactive = ("cq1_eur_per_mvar", "cq2_eur_per_mvar2")
        if self.net["pwl_cost"] or any(r.get(k) for r in self.net["poly_cost"] for k in reactive):
            self.notes.warn("piecewise linear and reactive costs were left out")

    def loads(self) -> Iterator[tuple[NetElement, Load]]:
        depend = self.net.options.flag("voltage_depend_loads", True)
        for row, bus in self.active("load", "motor", "asymmetric_load"):
            power = _power(row)
            shares = [
                row.number(f"const_{kind}_{part}_percent", row.number(f"const_{kind}_percent", 0))
                for part in "pq"
                for kind in "zi"
            ]
            shares = [share / 100 * depend for share in shares]
            yield row, Load(bus, power.real, power.imag, *shares)
        for row, bus in self.active("ward", "xward"):
            yield row, Load(bus, row.number("ps_mw"), row.number("qs_mvar"))

    def unit(self, row: NetElement, bus: str, power: complex) -> Generator:
        limits = [row.limit(key) for key in ("min_q_mvar", "max_q_mvar", "min_p_mw", "max_p_mw")]
        cost = self.costs.get(row.label, ())
        if row.table == "storage":  # pandapower counts charging as positive
            limits = [None if limits[k] is None else -(limits[k] or 0.0) for k in (1, 0, 3, 2)]
            power, cost = -power, cost and (cost[0], -cost[1], cost[2])
        low_q, high_q, low_p, high_p = limits
        return Generator(
            row.label, bus, power.real, power.imag, None, low_q, high_q, low_p, high_p, cost
        )

    def generators(self) -> Iterator[Generator]:
        for given, bus in self.active("sgen", "asymmetric_sgen", "storage"):
            row = _on_curve(given, self.net)
            unit = self.unit(row, bus, _power(row))
            if row.table == "sgen" and self.net.options.flag("enforce_q_lims"):
                low, high = row.number("min_q_mvar", -math.inf), row.number("max_q_mvar", math.inf)
                clipped = min(max(row.number("q_mvar"), low), high)
                unit = replace(unit, q_mvar=clipped * row.number("scaling", 1))
            yield unit
        for row, bus in self.active("gen"):
            if row.flag("slack"):
                continue
            unit = self.unit(_on_curve(row, self.net), bus, _power(row))
            leeway = self.net.options.number("delta_q", 0)
            unit = replace(
                unit,
                voltage_pu=row.positive("vm_pu"),
                min_q_mvar=None if unit.min_q_mvar is None else unit.min_q_mvar - leeway,
                max_q_mvar=None if unit.max_q_mvar is None else unit.max_q_mvar + leeway,
            )
            if (unit.min_q_mvar, unit.max_q_mvar) != (None, None):
                self.notes.add("generators' reactive limits were read, as with enforce_q_lims=True")
            yield unit

    def shunts(self) -> Iterator[Shunt]:
        for row, bus in self.active("shunt"):
            if row.flag("step_dependency_table"):
                raise row.fault("a step characteristic table is not modelled")
            kv = self.grid.kv(bus)
            scale = row.number("step", 1) * (kv / row.positive("vn_kv", kv)) ** 2
            yield Shunt(
                row.label, bus, row.number("p_mw", 0) * scale, -row.number("q_mvar") * scale
            )
        for row, bus in self.active("ward", "xward"):
            yield Shunt(row.label, bus, row.number("pz_mw"), -row.number("qz_mvar"))

    def equivalents(self) -> list[Generator]:
        """An extended ward holds a voltage behind an impedance."""
        units = []
        for row, bus in self.active("xward"):
            r, x = (row.number(key) / self.grid.base_ohm(bus) for key in ("r_ohm", "x_ohm"))
            self.grid.buses[row.label] = Bus(row.label, self.grid.kv(bus))
            self.grid.lines.append(Line(row.label, bus, row.label, r, x))
            units.append(Generator(row.label, row.label, voltage_pu=row.positive("vm_pu")))
            self.notes.add("extended wards gained an inner bus of their name", row.label)
        return units

    def sources(self, node: dict[str, str]) -> tuple[Source, ...]:
        sources: dict[str, Source] = {}
        for row, bus in self.active("ext_grid", "gen"):
            if row.table == "gen" and not row.flag("slack"):
                continue
            unit = self.unit(row, bus, 0)
            limits = unit.min_q_mvar, unit.max_q_mvar, unit.min_p_mw, unit.max_p_mw
            angle = row.number("va_degree", 0) if self.net.angles else 0.0
            source = Source(bus, row.positive("vm_pu"), angle, *limits, unit.cost)
            first = sources.setdefault(node[bus], source)
            if (first.voltage_pu, first.angle_degrees) != (source.voltage_pu, source.angle_degrees):
                raise row.fault(f"its voltage differs from that of the source at bus {first.bus}")
            if first is not source:
                self.notes.add("merged sources that are on one busbar", row.label)
        return tuple(sources.values())
