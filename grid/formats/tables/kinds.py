"""Which buses are sources and which hold their voltage, and the generators that follow."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from nosepoint.grid.errors import InputError, listing
from nosepoint.grid.formats.summary import Notes
from nosepoint.grid.formats.tables import equipment
from nosepoint.grid.formats.tables.entries import TableEntry
from nosepoint.grid.formats.tables.numbers import is_number
from nosepoint.grid.model import Generator

Rows = Sequence[tuple[TableEntry, str]]
_SOURCE = re.compile(
    r"(slack|swing|source|ref(erence)?|substation|sl|平衡)( ?(bus|node|节点))?|true|yes",
    re.IGNORECASE,
)
_HOLDS = re.compile(r"p[-/ ]?v( ?(bus|node|节点))?", re.IGNORECASE)
_LIMITS = ("min_q", "max_q", "min_p", "max_p")


class BusKinds:
    """MATPOWER marks the slack with 3, textbooks with 1, others with 0: the feeder says which."""

    def __init__(self, rows: Rows, roots: Sequence[str], stated: bool, notes: Notes) -> None:
        self.rows, self.notes = rows, notes
        self.coded: dict[str, set[str]] = defaultdict(set)
        for entry, bus in rows:
            if code := _code(entry):
                self.coded[code].add(bus)
        self.slack = self._slack({*roots}, stated)
        self.holding = self._holding()
        meanings = {self.slack: "the source", self.holding: "a PV bus"}
        for code in sorted(self.coded):
            notes.add("type codes", f"{code} is {meanings.get(code, 'a load bus')}")

    def _slack(self, roots: set[str], stated: bool) -> str | None:
        coded = self.coded
        if own := [code for code, buses in coded.items() if buses == roots]:
            return own[0]
        if any(_SOURCE.fullmatch(entry.text("type")) for entry, _ in self.rows):
            return None
        total = sum(map(len, coded.values()))
        usual = [code for code in "310" if code in coded and 2 * len(coded[code]) <= total]
        if not usual:
            return None
        code = min(usual, key=lambda each: len(coded[each]))
        loaded = {bus for entry, bus in self.rows if entry.value("p") or entry.value("s")}
        if stated:
            return None
        if len(roots) == 1 and not roots & coded[code] and coded[code] & loaded:
            first = next(entry for entry, _ in self.rows if _code(entry) == code)
            raise InputError(
                f"{first.place}: the source may be bus {listing(sorted(coded[code]), 4)}, of type "
                f"{code}, or bus {min(roots)}, which nothing feeds; give --source"
            )
        if len(roots) == 1 and coded[code] - roots & loaded:
            return None
        if len(roots) == 1 and not roots & coded[code]:
            text = f"the source was taken from type code {code}, though nothing feeds bus"
            self.notes.warn(text, *roots)
        return code

    def _holding(self) -> str | None:
        rest = {code: buses for code, buses in self.coded.items() if code != self.slack}
        supplied = {
            bus
            for entry, bus in self.rows
            if entry.value("pg") or entry.value("min_q") or entry.value("max_q")
        }
        if not supplied and not any(entry.has("voltage") for entry, _ in self.rows):
            return None
        if len(rest) == 1:
            return "2" if "2" in rest and rest["2"] <= supplied else None
        if self.slack == "3" or "0" in rest or len(rest) != 2:
            return "2"
        code = min(
            rest, key=lambda each: (not rest[each] <= supplied, len(rest[each]), each != "2")
        )
        if code != "2" and not rest[code] <= supplied:
            first = next(entry for entry, _ in self.rows if _code(entry) == code)
            raise first.fault(
                "type",
                f"code {' or '.join(sorted(rest))} may mark the PV buses; write PV and PQ, or "
                "skip the column with a '-' in --columns",
            )
        return code

    def of(self, entry: TableEntry) -> str:
        text, code = entry.text("type"), _code(entry)
        if _SOURCE.fullmatch(text) or (code and code == self.slack):
            return "source"
        if entry.table.subject == "generation" and not entry.has("voltage"):
            return ""  # here PV is photovoltaic
        return "pv" if _HOLDS.fullmatch(text) or (code and code == self.holding) else ""

    def generators(self, bases: equipment.Bases, sources: Sequence[str]) -> list[Generator]:
        """A bus's row may give the voltage, and a row of another table the power and limits."""
        at: dict[str, list[TableEntry]] = defaultdict(list)
        for entry, bus in self.rows:
            if entry.has("type", "voltage", "pg", "qg", "generator", *_LIMITS):
                at[bus].append(entry)
        units: list[Generator] = []
        for entry, bus in self.rows:
            if not entry.in_service or self.of(entry) == "source":
                continue
            others = [other for other in at.get(bus, ()) if other.table is not entry.table]
            marked = [other for other in others if self.of(other) == "pv" and other.in_service]
            regulates = self.of(entry) == "pv"
            if regulates and _yields_to(entry, others, bus, bases):
                continue
            if _lists_units(entry) and not regulates:
                typed = any(other.has("type") for other in (entry, *others))
                regulates = bool(marked) or (not typed and bus not in sources and _is_set(entry))
            unit = equipment.generator(entry, bus, bases, len(units) + 1, regulates, others)
            if unit:
                units.append(_with_limits(unit, others, bases))
        return units


def _code(entry: TableEntry) -> str:
    """Among lines a number is a type of cable, and among generators one of plant."""
    plant = entry.table.subject and not entry.has("voltage")
    text = "" if entry.table.of_lines or plant else entry.text("type")
    return text if text and is_number(text) else ""


def _lists_units(entry: TableEntry) -> bool:
    table = entry.table
    return not table.of_lines and "p" not in table.columns and entry.has("pg", "generator")


def _is_set(entry: TableEntry) -> bool:
    fixed = entry.has("power_factor") or (entry.value("qg") and not entry.has("min_q", "max_q"))
    return bool(equipment.setpoint(entry)) and not fixed


def _yields_to(
    entry: TableEntry, others: Sequence[TableEntry], bus: str, bases: equipment.Bases
) -> bool:
    """Whether a table of generators describes this PV bus's unit."""
    listed = [other for other in others if _lists_units(other)]
    if not listed or _lists_units(entry):
        return False
    own, theirs = bases.power(entry, "pg"), sum(bases.power(each, "pg") or 0 for each in listed)
    if own and abs(own - theirs) > 0.005 * abs(own):
        raise entry.fault(
            "pg", f"bus {bus} has another generation in {listed[0].place}; give each unit once"
        )
    return True


def _with_limits(
    unit: Generator, others: Sequence[TableEntry], bases: equipment.Bases
) -> Generator:
    for other in others:
        if other.has(*_LIMITS) and not _lists_units(other):
            limits = equipment.limits(other, bases).items()
            unit = replace(unit, **{k: v for k, v in limits if getattr(unit, k) in (None, ())})
    return unit
