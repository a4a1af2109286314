"""Tables that give each phase its own load. Every line has three phases, and is transposed."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace

from nosepoint.grid.decoupled import decoupled
from nosepoint.grid.errors import InputError
from nosepoint.grid.formats import sequences
from nosepoint.grid.formats.summary import Notes
from nosepoint.grid.formats.tables import equipment
from nosepoint.grid.formats.tables.entries import TableEntry
from nosepoint.grid.formats.tables.headers import BY_PHASE, ZERO_SEQUENCE, classify
from nosepoint.grid.formats.tables.layout import EquipmentTable
from nosepoint.grid.model import Feeder, Line, Load
from nosepoint.grid.phases.model import Element

# Usual for a line with an earth return. Taking 1 would hide most of what the imbalance costs.
Z0_OVER_Z1 = 3
_ZERO = re.compile(r"(?<![^\W_])([rxbc])[ _]?0(?![^\W_])", re.IGNORECASE)
_CONNECTION = re.compile(r"(load)?[ _]?(conn|connection|model)", re.IGNORECASE)
_MODEL = re.compile(r"(?:(y|yg|wye|star)|(d|δ|delta))(?:[ -]*(pq|i|z))?")


def settle(tables: Sequence[EquipmentTable]) -> None:
    """Keep the columns of phases that make a set, and claim those that only matter with them."""
    for table in tables:
        headers = " ".join(column.header for _, column in table.unknown)
        whole = any(all(f"{role}_{k}" in table.columns for k in "abc") for role in "ps")
        if not whole or re.search(r"\bP_?4", headers, re.IGNORECASE):  # hours, or cases
            table.unknown += [table.columns.pop(role) for role in BY_PHASE if role in table.columns]
        elif table.subject and not table.of_lines and not table.has_supply:
            raise InputError(
                f"{table.sheet.where}: only loads are read by phase, not {table.subject}"
            )
        if not table.of_lines and not table.subject and {"p", "s"} & {*table.columns}:
            for place, column in table.unknown:
                letters = "".join(str(row[place]) for row in table.rows).lower()
                if column.header.lower() in ("phase", "phases") and re.fullmatch(
                    "[abcn -]+", letters
                ):
                    table.columns["phase"] = place, column
    if not any(map(_has_phases, tables)):
        return
    for table in tables:
        for place, column in table.unknown:
            if _has_phases(table) and _CONNECTION.fullmatch(column.header):
                table.columns.setdefault("connection", (place, column))
            elif table.of_lines and _ZERO.search(column.header):
                like = classify(_ZERO.sub(r"\1", column.header))
                if (role := f"{like.role}0") in ZERO_SEQUENCE:
                    zero = like._replace(header=column.header, role=role)
                    table.columns.setdefault(role, (place, zero))
        claimed = {place for place, _ in table.columns.values()}
        table.unknown = [other for other in table.unknown if other[0] not in claimed]


def _has_phases(table: EquipmentTable) -> bool:
    return any(role in table.columns for role in (*BY_PHASE, "phase"))


def _seen_as(entry: TableEntry, roles: dict[str, str], hidden: Sequence[str] = ()) -> TableEntry:
    """The row with other columns in these roles, so that the usual rules read them."""
    given = entry.table.columns
    columns = {role: given[role] for role in given if role not in (*roles, *hidden)}
    columns |= {role: given[other] for role, other in roles.items() if other in given}
    return replace(entry, table=replace(entry.table, columns=columns))


class PhaseLoads:
    """Reads each row's load, and remembers how its phases share it."""

    def __init__(self, bases: equipment.Bases, notes: Notes) -> None:
        self.bases, self.notes = bases, notes
        self.found: list[tuple[Load, list[complex], bool]] = []

    @property
    def uneven(self) -> bool:
        return any(len(set(powers)) > 1 for _, powers, _ in self.found)

    def load(self, entry: TableEntry, bus: str) -> Load | None:
        if entry.has(*BY_PHASE):
            load, powers = self._by_columns(entry, bus)
        else:
            load, powers = equipment.load(entry, bus, self.bases, self.notes), [0j] * 3
        if load is None:
            return None
        word = entry.text("connection").lower() or "y"
        if not (model := _MODEL.fullmatch(word)):
            raise entry.fault(
                "connection", f"{word!r:.40} is not Y or D, with -PQ, -I or -Z if any"
            )
        if model[3] == "z":
            load = replace(load, p_impedance=1.0, q_impedance=1.0)
        elif model[3] == "i":
            load = replace(load, p_current=1.0, q_current=1.0)
        if (named := set(entry.text("phase").lower()) & set("abc")) and not any(powers):
            if model[2] and len(named) == 1:
                raise entry.fault("phase", "a delta load needs two phases or three")
            if model[2] and len(named) == 2:
                named = {leg[0] for leg in ("ab", "bc", "ca") if set(leg) == named}
            powers = [complex(load.p_mw, load.q_mvar) / len(named) * (k in named) for k in "abc"]
        if len(set(powers)) > 1 and not entry.has("connection"):
            self.notes.add("loads are from phase to earth, unless a 'connection' column says delta")
        self.found.append((load, powers, bool(model[2])))
        return load

    def _by_columns(self, entry: TableEntry, bus: str) -> tuple[Load | None, list[complex]]:
        views = (_seen_as(entry, {role: f"{role}_{k}" for role in "pqs"}) for k in "abc")
        parts = [equipment.load(view, bus, self.bases, self.notes) for view in views]
        powers = [complex(part.p_mw, part.q_mvar) if part else 0j for part in parts]
        total = sum(powers)
        for role, found in (("p", total.real), ("q", total.imag)):
            stated = self.bases.power(entry, role)
            if stated and not math.isclose(stated, found, rel_tol=0.01):
                raise entry.fault(role, "it is not the sum of the phases' columns")
        like = next(filter(None, parts), None)
        return like and replace(like, p_mw=total.real, q_mvar=total.imag), powers

    def with_circuit(self, feeder: Feeder, rows: Sequence[TableEntry]) -> Feeder:
        """``rows`` are those of its lines. A feeder whose phases are all alike stays balanced."""
        if not self.uneven:
            return feeder
        try:
            plain = decoupled(feeder)
        except InputError as error:
            raise InputError(f"{error}; --balanced sums the phases") from None
        kv = {bus.id: bus.phase_kv for bus in plain.buses}
        lines = [
            self._line(*each, kv) for each in zip(plain.elements, feeder.lines, rows, strict=False)
        ]
        loads = (
            part
            for number, (load, powers, is_delta) in enumerate(self.found, 1)
            for part in sequences.loads(
                f"load {number}", load, powers, kv[load.bus], is_delta=is_delta
            )
        )
        elements = (*lines, *plain.elements[len(lines) :])
        self.notes.add("read by phase: every line has three, and each source is ideal and earthed")
        return replace(feeder, circuit=replace(plain, elements=elements, loads=tuple(loads)))

    def _line(self, plain: Element, line: Line, row: TableEntry, kv: dict[str, float]) -> Element:
        ratio = line.tap * kv[line.from_bus] / kv[line.to_bus]
        wound, label = ratio != 1 or line.shift_degrees, f"line {line.id}"
        series, shunt = complex(line.r_pu, line.x_pu), complex(line.g_pu, line.b_pu)
        given = {role[0]: role for role in ZERO_SEQUENCE if row.has(role)}
        charged = {"b", "c"} & {*given}
        view = _seen_as(row, given, ("b", "c", "half_b") if charged else ())
        zero = equipment.line(view, line.id, self.bases, self.notes)
        if ("r" in given) != ("x" in given):
            raise row.fault(given.get("r", "x0"), "R0 and X0 are needed together")
        if "r" in given and (zero.r_pu or zero.x_pu):
            series = complex(zero.r_pu, zero.x_pu)
        elif series and not wound:
            series *= Z0_OVER_Z1
            text = (
                f"with no R0 and X0, the margin rests on taking them as {Z0_OVER_Z1} times R and X"
            )
            self.notes.warn(text, label)
        if shunt and not charged:
            self.notes.add("with no B0 or C0, charging is the same in zero sequence", label)
        base_ohm = 3 * kv[line.to_bus] ** 2 / self.bases.mva
        if not wound:
            return sequences.line(
                plain, series * base_ohm, complex(zero.g_pu, zero.b_pu) / base_ohm
            )
        y = 1 / (series * base_ohm) if series else sequences.positive(plain.series)[3]
        text = "with Z0 = Z1 unless given, transformers were taken as"
        if round(line.shift_degrees / 30) % 2:
            self.notes.warn(f"{text} delta to earthed wye", label)
            return sequences.transformer(plain, (0j, 0j, 0j, y))
        self.notes.warn(f"{text} earthed wye on both sides", label)
        ratio *= (-1) ** round(line.shift_degrees / 60)
        return sequences.transformer(plain, (y / ratio**2, -y / ratio, -y / ratio, y))
