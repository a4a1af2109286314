"""Turns a MATPOWER case into a feeder, with the meaning that ``runpf`` gives it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from nosepoint.grid.errors import InputError, listing
from nosepoint.grid.formats.matpower.case import NOT_MODELLED, POWERMODELS, Case, Rows
from nosepoint.grid.formats.summary import Notes
from nosepoint.grid.model import Bus, Feeder, Generator, Line, Load, Shunt, Source
from nosepoint.grid.topology import is_radial

PQ, PV, SLACK, ISOLATED = 1, 2, 3, 4
_USED: tuple[str, ...] = (
    "version",
    "baseMVA",
    "bus",
    "gen",
    "branch",
    "branch_g",
    "gencost",
    *NOT_MODELLED,
)
_USED += (*POWERMODELS, "bus_name")
# Other fields that are tables may be equipment of some extension, so they earn a warning.
_HARMLESS = ("areas", "time_elapsed", "gentype", "genfuel", "ne_branch", "dclinecost", "A", "N")
# By the width of pandapower's bus table: the impedance and current shares of P, then of Q.
_ZIP_COLUMNS = {15: (14, 13, 14, 13), 16: (14, 13, 14, 13), 18: (14, 13, 17, 16)}


def read(case: Case, name: str, where: str) -> Feeder:
    feeder = _CaseReader(case, where).feeder(name)
    limited = [
        unit.id
        for unit in feeder.generators
        if unit.voltage_pu and (unit.min_q_mvar, unit.max_q_mvar) != (None, None)
    ]
    if not (limited and is_radial(feeder)):
        return feeder
    note = (
        "reactive limits apply, which runpf ignores by default (as does --no-reactive-limits), "
        f"to generator {listing(limited, 8)}"
    )
    return replace(feeder, notes=(*feeder.notes, note))


def _limit(value: float) -> float | None:
    return None if math.isinf(value) else value


class _CaseReader:
    def __init__(self, case: Case, where: str) -> None:
        self.case, self.where, self.notes = case, where, Notes()
        self.bus_rows = self.table("bus", 10, 13)
        numbers = [row[0] for row in self.bus_rows]
        self.check_buses(numbers)
        names = self.ids("bus", [f"{number:.0f}" for number in numbers])
        self.name_of = dict(zip(numbers, names, strict=True))
        self.type_of = {name: row[1] for name, row in zip(names, self.bus_rows, strict=True)}

    def table(self, name: str, needed: int, width: int) -> Rows:
        rows = self.case.matrices[name]
        if rows and len(rows[0]) < needed:
            raise InputError(
                f"{self.where}: mpc.{name} has {len(rows[0])} columns; it needs at least {needed}"
            )
        filler = {"gen": math.inf}.get(name, 0.0)
        return [(*row[:width], *[filler] * (width - len(row))) for row in rows]

    def ids(self, table: str, default: list[str]) -> Sequence[str]:
        """MATPOWER has only numbers. A case that we wrote keeps the ids in fields of its own."""
        key = f"nosepoint_{table}_id"
        ids = self.case.texts.get(key, default)
        if len(ids) != len(default):
            raise InputError(
                f"{self.where}: mpc.{key} has {len(ids)} ids for {len(default)} rows of "
                f"mpc.{table}; complete it or delete it"
            )
        return ids

    def check_buses(self, numbers: list[float]) -> None:
        for index, row in enumerate(self.bus_rows, 1):
            place = f"{self.where}: mpc.bus, row {index}"
            if not row[0].is_integer():
                raise InputError(f"{place}: the bus number {row[0]:g} is not a whole number")
            if row[1] not in (PQ, PV, SLACK, ISOLATED):
                raise InputError(f"{place}: bus {row[0]:.0f} has type {row[1]:g}, not 1, 2, 3 or 4")
        if twice := [f"{number:.0f}" for number, n in Counter(numbers).items() if n > 1]:
            raise InputError(f"{self.where}: mpc.bus lists bus {listing(twice)} more than once")

    def bus(self, number: float, table: str, row: int) -> str:
        if number not in self.name_of:
            raise InputError(f"{self.where}: mpc.{table}, row {row}: there is no bus {number:.15g}")
        return self.name_of[number]

    def in_service(self, status: float, table: str, row: int) -> bool:
        if math.isnan(status) or (table in ("branch", "switch") and status not in (0, 1)):
            raise InputError(
                f"{self.where}: mpc.{table}, row {row}: status {status:g} is not 0 or 1"
            )
        return status > 0

    def feeder(self, name: str) -> Feeder:
        self.check_fields()
        base = [cell for row in self.case.matrices["baseMVA"] for cell in row]
        if len(base) != 1:
            raise InputError(f"{self.where}: mpc.baseMVA must be one number")
        rows = {self.name_of[row[0]]: row for row in self.bus_rows if row[1] != ISOLATED}
        for bus, kind in self.type_of.items():
            if kind == ISOLATED:
                self.notes.add(
                    "left out isolated buses (type 4), with all that is on them", f"bus {bus}"
                )
        sources, generators = self.split(list(self.units()), rows)
        generators += self.storage()
        lines = (*self.lines(), *self.switches())
        loads = tuple(load for load in self.loads() if load.bus in rows)
        names = self.case.texts.get("bus_name", ())
        return Feeder(
            name=self.case.texts.get("nosepoint_name", (name,))[0],
            base_mva=base[0],
            buses=tuple(
                Bus(bus, row[9] or None, _limit(row[12]) or None, _limit(row[11]) or None)
                for bus, row in rows.items()
            ),
            lines=lines,
            sources=tuple(sources),
            loads=loads,
            generators=tuple(generators),
            shunts=tuple(Shunt(bus, bus, *row[4:6]) for bus, row in rows.items() if any(row[4:6])),
            credit=" ".join(self.case.texts.get("nosepoint_credit", ())),
            notes=self.notes.lines(),
            bus_names=dict(zip(self.type_of, map(str.strip, names), strict=True))
            if len(names) == len(self.type_of)
            else {},
        )

    def loads(self) -> Iterator[Load]:
        """pandapower puts ZIP shares where MATPOWER puts the prices of a solved case."""
        exported = "internal" in self.case.others or "bus_dc" in self.case.matrices
        for bus, row in zip(self.type_of, self.case.matrices["bus"], strict=True):
            columns = _ZIP_COLUMNS.get(len(row), ()) if exported else ()
            if any(row[2:4]):
                yield Load(bus, row[2], row[3], *(row[k] for k in columns))

    def extension(self, name: str, widths: tuple[int, ...]) -> Rows:
        rows = self.case.matrices.get(name, [])
        if name in (*self.case.others, *self.case.texts) or (rows and len(rows[0]) not in widths):
            raise InputError(
                f"{self.where}: mpc.{name} is not PowerModels' table of {widths[0]} columns, "
                "and no other is modelled"
            )
        return rows

    def storage(self) -> Iterator[Generator]:
        """PowerModels counts ``ps`` and ``qs`` as drawn from the bus, losses included."""
        for k, row in enumerate(self.extension("storage", (17, 16)), 1):
            bus, name = self.bus(row[0], "storage", k), f"storage {k}"
            if not self.in_service(row[-1], "storage", k):
                self.notes.add("left out generators that are out of service", name)
            elif self.type_of[bus] != ISOLATED:
                self.notes.add("storage holds its ps and qs while the loads grow", name)
                limits = map(_limit, (-row[11], -row[10], -row[5], row[6]))
                low_q, high_q, low_p, high_p = limits
                yield Generator(name, bus, -row[1], -row[2], None, low_q, high_q, low_p, high_p)

    def switches(self) -> Iterator[Line]:
        for k, row in enumerate(self.extension("switch", (7,)), 1):
            ends = self.bus(row[0], "switch", k), self.bus(row[1], "switch", k)
            closed = all(self.in_service(row[column], "switch", k) for column in (4, 6))
            if all(self.type_of[bus] != ISOLATED for bus in ends):
                self.notes.add("switches became lines", f"switch {k}")
                line = Line(f"switch {k}", *ends, 0.0, 0.0, rating_mva=_limit(row[5]) or None)
                yield replace(line, from_closed=closed, to_closed=closed)

    def check_fields(self) -> None:
        case = self.case
        for name, what in NOT_MODELLED.items():
            rows = case.matrices.get(name, [])
            if name == "dcline":
                rows = [row for row in rows if len(row) < 3 or row[2] != 0]
            if rows or name in case.others:
                raise InputError(f"{self.where}: mpc.{name}: {what} are not modelled")
        for name in (*case.matrices, *case.texts, *case.others):
            if name in _USED or name.startswith("nosepoint"):
                continue
            if name not in _HARMLESS and any(len(row) > 2 for row in case.matrices.get(name, ())):
                self.notes.warn("as by runpf, tables that may hold equipment were left out", name)
            else:
                self.notes.add("fields that a power flow does not use were left out", name)
        if "gencost" in case.others:
            self.notes.warn("mpc.gencost could not be evaluated, so costs were left out")
        if "internal" in case.others and "tcsc" in case.matrices:
            self.notes.warn(
                "pandapower's export subtracts static generators from the loads, so they grow "
                "together, and drops ZIP shares unless voltage_depend_loads=True; "
                "pandapower.to_json keeps them apart"
            )

    def conductances(self, count: int) -> Sequence[float]:
        """MATPOWER has no column for them, so pandapower writes a vector of its own."""
        values = [cell for row in self.case.matrices.get("branch_g", ()) for cell in row]
        if values and len(values) != count:
            self.notes.warn("mpc.branch_g does not match mpc.branch, so iron losses were left out")
        return values if len(values) == count else [0.0] * count

    def lines(self) -> Iterator[Line]:
        rows = self.table("branch", 11, 11)
        ids = self.ids("branch", [str(k + 1) for k in range(len(rows))])
        conductances = self.conductances(len(rows))
        for k, (name, row) in enumerate(zip(ids, rows, strict=True), 1):
            start, end = self.bus(row[0], "branch", k), self.bus(row[1], "branch", k)
            closed = self.in_service(row[10], "branch", k)
            if ISOLATED not in (self.type_of[start], self.type_of[end]):
                yield Line(
                    name,
                    start,
                    end,
                    r_pu=row[2],
                    x_pu=row[3],
                    b_pu=row[4],
                    g_pu=conductances[k - 1],
                    tap=row[8] or 1.0,
                    shift_degrees=row[9],
                    from_closed=closed,
                    to_closed=closed,
                    rating_mva=_limit(row[5]) or None,
                )

    def units(self) -> Iterator[Generator]:
        rows = self.table("gen", 8, 10)
        ids = self.ids("gen", [str(k + 1) for k in range(len(rows))])
        for k, (name, row) in enumerate(zip(ids, rows, strict=True), 1):
            bus = self.bus(row[0], "gen", k)
            if not self.in_service(row[7], "gen", k):
                self.notes.add("left out generators that are out of service", f"generator {name}")
            elif self.type_of[bus] != ISOLATED:
                yield Generator(
                    name,
                    bus,
                    p_mw=row[1],
                    q_mvar=row[2],
                    voltage_pu=None if self.type_of[bus] == PQ else row[5],
                    min_q_mvar=_limit(row[4]),
                    max_q_mvar=_limit(row[3]),
                    min_p_mw=_limit(row[9]),
                    max_p_mw=_limit(row[8]),
                    cost=self.cost(k - 1, len(rows), name),
                )

    def cost(self, index: int, units: int, name: str) -> tuple[float, ...]:
        rows = self.case.matrices.get("gencost", [])
        if not rows:
            return ()
        if len(rows) not in (units, 2 * units) or len(rows[0]) < 4:
            self.notes.warn("mpc.gencost does not match mpc.gen, so costs were left out")
            return ()
        if len(rows) == 2 * units:
            self.notes.warn("costs of reactive power are not modelled and were left out")
        model, _, _, count, *terms = rows[index]
        if model == 2 and count in range(len(terms) + 1):
            return tuple(terms[: int(count)])
        self.notes.warn("left out costs that are not polynomials, of generators", name)
        return ()

    def split(
        self, units: list[Generator], rows: dict[str, Sequence[float]]
    ) -> tuple[list[Source], list[Generator]]:
        """At a slack bus the first unit balances the grid. At any bus the last sets the voltage."""
        setpoint = {unit.bus: unit.voltage_pu for unit in units}
        sources: dict[str, Source] = {}
        generators = []
        for unit in units:
            voltage = setpoint[unit.bus]
            if unit.voltage_pu != voltage:
                self.notes.warn(
                    "generators' setpoints differ, and the last is used, at bus", unit.bus
                )
            if voltage is not None and self.type_of[unit.bus] == SLACK and unit.bus not in sources:
                limits = unit.min_q_mvar, unit.max_q_mvar, unit.min_p_mw, unit.max_p_mw
                sources[unit.bus] = Source(unit.bus, voltage, rows[unit.bus][8], *limits, unit.cost)
            else:
                generators.append(replace(unit, voltage_pu=voltage))
        idle = [bus for bus in rows if self.type_of[bus] != PQ and bus not in setpoint]
        if not sources and (slacks := [bus for bus in idle if self.type_of[bus] == SLACK]):
            raise InputError(
                f"{self.where}: no source: slack bus {listing(slacks)} has no generator in service"
            )
        for bus in idle:
            self.notes.add(
                "PV or slack buses with no generator in service became load buses", f"bus {bus}"
            )
        return list(sources.values()), generators
