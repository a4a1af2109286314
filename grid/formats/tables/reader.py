"""Builds a feeder from its tables.

A row of a line table is a line, and whatever else it holds is at the receiving bus. A row with no
sending bus, like any row of a bus table, only describes its bus.
"""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from nosepoint.grid.errors import InputError, listing
from nosepoint.grid.formats.options import Options
from nosepoint.grid.formats.summary import Notes, largest_drop
from nosepoint.grid.formats.tables import (
    blocks,
    equipment,
    inference,
    kinds,
    layout,
    phases,
    scripts,
    titles,
    twins,
    units,
    unknown,
    vocabulary,
)
from nosepoint.grid.formats.tables.entries import RELATIVE, TableEntry
from nosepoint.grid.formats.tables.headers import BY_PHASE, described
from nosepoint.grid.formats.tables.numbers import NumberReader
from nosepoint.grid.formats.tables.sheets import Sheet
from nosepoint.grid.model import BALANCED, Bus, Feeder, Line, Load, Shunt, Source
from nosepoint.grid.topology import topology

EXPECTED = "a header such as 'from, to, R (ohm), X (ohm), P (kW), Q (kVAr)'"
MAX_TOTALS = 4
MAX_NOTE_ROWS = 20
_KILOVOLTS = re.compile(r"(?<![\d.])(\d{1,3}(?:[.,]\d{1,4})?)[ -]?kV\b", re.IGNORECASE)
_IDS = ("from", "to", "bus", "id", "name", "serial", "generator", "shunt", "cost")
_DEMAND = ("p", "q", *BY_PHASE)


def read(sheets: list[Sheet], name: str, where: str, options: Options) -> Feeder:
    notes = Notes()
    tables = _tables(sheets, where, options, notes)
    _check_base_kv(tables, options.base_kv, notes)
    _explain_titles(tables, notes)
    try:
        return _Reader(tables, sheets, where, options, notes).feeder(name)
    except ArithmeticError:
        raise InputError(f"{where}: a value is too large or too small") from None


class _Reader:
    """Settles the tables' units and bases, for which it may have to try a feeder first."""

    def __init__(
        self,
        tables: list[layout.EquipmentTable],
        sheets: list[Sheet],
        where: str,
        options: Options,
        notes: Notes,
    ) -> None:
        self.tables, self.where, self.options, self.notes = tables, where, options, notes
        # A sheet of a few lines of text beside the tables is about them all.
        used = {id(table.sheet) for table in tables}
        aside = (s for s in sheets if id(s) not in used and len(s.rows) < MAX_NOTE_ROWS)
        self.remarks = [" ".join(map(str, row.cells)) for sheet in aside for row in sheet.rows]
        self.remarks += [remark for table in tables for remark in table.block.remarks]
        file = Path(where).stem
        names = (file, *(table.sheet.name for table in tables))
        self.remarks += [name for name in names if "pu" in vocabulary.words(name)]
        headings = (column for table in tables for _, column in table.columns.values())
        based = [f"base {column.header}" for column in headings if column.unit in RELATIVE]
        if any(len(found) > 1 for found in titles.bases(based)):
            raise InputError(f"{where}: the headers state different bases; convert them to one")
        self.remarks += based
        self.numbers = []
        for table in tables:
            places = [place for role, (place, _) in table.columns.items() if role not in _IDS]
            cells = (row[place] for row in table.rows for place in places)
            self.numbers.append(NumberReader(cells, table.sheet.separator, options.decimal))
            unknown.mark_ties(table, notes)
            twins.settle(table, self.numbers[-1], options, notes)
            unknown.check_unknown(table, notes)
            first = next(other for other in tables if other.sheet is table.sheet)
            units.from_context(table, file, first.block.remarks, notes)
        self.powers, levels = titles.bases(self.remarks)
        self.levelled = any(
            "base_kv" in table.columns or any(c.unit in ("kv", "v") for c in table.headings)
            for table in tables
        )
        if len(levels) == 1 and not (options.base_kv or self.levelled):
            self.options = replace(options, base_kv=min(levels))
            notes.add(f"the base voltage is {min(levels):g} kV, as the file says")

    def feeder(self, name: str) -> Feeder:
        reading = dict(units.USUAL)
        bare = any(table.block.basis == inference.BY_VALUES for table in self.tables)
        if bare or units.left_open(self.tables):
            mva = self.options.base_mva or min(self.powers, default=None)
            if mva and not (self.options.base_kv or self.levelled):
                reading["impedance"] = "pu"
            copies = [replace(table, columns=dict(table.columns)) for table in self.tables]
            trial = self.build(copies, reading, name, Notes())
            if drop := largest_drop(trial)[0]:
                kv = max(bus.base_kv or 0 for bus in trial.buses)
                mva = mva or (trial.base_mva if trial.base_mva != 1 else None)
                reading = units.choose(self.tables, reading, drop, mva, kv)
        return self.build(self.tables, reading, name, self.notes)

    def build(
        self, tables: list[layout.EquipmentTable], reading: units.Reading, name: str, notes: Notes
    ) -> Feeder:
        entries, totals, options = [], [], self.options
        for table, numbers in zip(tables, self.numbers, strict=True):
            units.assume(table, reading, notes)
            entries += [TableEntry(table, row, numbers) for row in table.rows]
            totals += [TableEntry(table, row, numbers) for row in table.block.totals[:MAX_TOTALS]]
            basis = table.block.basis
            (notes.warn if basis == inference.BY_VALUES else notes.add)(
                f"{'lines' if table.of_lines else 'buses'} were read by {basis} as "
                f'"{described(table.headings)}"'
            )
        if self.powers and units.in_per_unit(tables):
            stated = self.powers | {options.base_mva or min(self.powers)}
            if len(stated) > 1 and options.base_mva not in self.powers:
                found = listing(f"{mva:g}" for mva in sorted(stated))
                raise InputError(
                    f"{self.where}: the base power may be {found} MVA; --base-mva must be one "
                    "that the file states"
                )
            options = replace(options, base_mva=options.base_mva or min(stated))
            notes.add(f"the base power is {options.base_mva:g} MVA, as the file says")
        _check_totals(entries, totals[:MAX_TOTALS], notes)
        return _Builder(entries, self.where, options, notes).feeder(name)


def _tables(
    sheets: list[Sheet], where: str, options: Options, notes: Notes
) -> list[layout.EquipmentTable]:
    lists = [*map(unknown.with_pairs_apart, options.columns)]
    widths = {description.count(",") + 1 for description in lists}
    sheets = [unknown.with_ends_apart(unknown.with_complex_apart(s), widths) for s in sheets]
    found = [block for sheet in sheets for block in blocks.find_blocks(sheet)]
    found = inference.settle(found, lists, notes)
    tables = [table for block in found for table in layout.tables_of(block)]
    for block in found:
        for row in block.totals:
            notes.add("skipped rows of totals", f"row {row.number}")
    used = {id(table.sheet) for table in tables}
    for sheet in sheets:
        if sheet.rows and id(sheet) not in used:
            notes.warn("skipped, as they hold no bus or line table", sheet.name or sheet.where)
    for table in tables:
        scripts.check_changes(table, notes)
    phases.settle(tables)
    of_lines = [table for table in tables if table.of_lines]
    if not of_lines:
        raise InputError(
            f"{where}: not MATPOWER, JSON or OpenDSS, and no table of lines: expected {EXPECTED}, "
            "and rows under it; --columns names the columns of any table"
        )
    for table in of_lines:
        if missing := [role.upper() for role in ("to", "r", "x") if role not in table.columns]:
            raise InputError(
                f"{table.sheet.where}: no column for {listing(missing)}; expected {EXPECTED}"
                + _not_understood([table])
                + "; --sheet NAME,NAME reads only those sheets" * (len(used) > 2)
            )
    closed = (t for t in of_lines if any(row.number not in t.ties for row in t.rows))
    rivals = {table.sheet.name or table.sheet.where for table in closed}
    if len(rivals) > 1:
        raise InputError(
            f"{where}: {listing(sorted(rivals))} each hold lines; name one file, or give --sheet"
        )
    if not any(role in table.columns for table in tables for role in (*_DEMAND, "s", "pg")):
        raise InputError(
            f"{where}: no column of loads, such as 'P (kW)'; if they are in another file, "
            "give it with --bus-table, or else name them with --columns" + _not_understood(tables)
        )
    return tables


def _not_understood(tables: list[layout.EquipmentTable]) -> str:
    headers = listing(repr(column.header[:40]) for table in tables for _, column in table.unknown)
    return f" (not understood: {headers}; see --columns)" if headers else ""


def _explain_titles(tables: list[layout.EquipmentTable], notes: Notes) -> None:
    """Say where a title decided what a table holds, and where loads may be something else."""
    loaded = False
    for table in tables:
        title, powers = table.block.title[:60], {*table.columns} & {*_DEMAND, "s"}
        follows_loads, loaded = loaded, loaded or bool(powers)
        if table.of_lines:
            continue
        if table.has_supply and table.subject and not powers:
            notes.add(f"read as {table.subject}, by its title or name", title)
        elif powers and not table.has_supply:
            unexplained = follows_loads and not titles.mentions_loads(title)
            if unexplained or powers == {"q"} or titles.mentions_supply(title):
                notes.warn(f"tables read as loads ({titles.RENAME})", title or "untitled")


def _check_base_kv(
    tables: list[layout.EquipmentTable], base_kv: float | None, notes: Notes
) -> None:
    """A wrong base voltage changes every result, and a title often gives the right one."""
    sheet, first = tables[0].sheet, tables[0].rows[0].number
    above = itertools.takewhile(lambda row: row.number < first, sheet.rows)
    lines = ((sheet.separator or " ").join(map(str, row.cells))[:500] for row in above)
    stated = [found for line in lines for found in _KILOVOLTS.findall(line)]
    # A comma is a decimal mark, or a separator that happens to stand before the figure.
    levels = [float(kv) for text in stated for kv in (text.replace(",", "."), text.split(",")[-1])]
    if base_kv and levels and not any(math.isclose(kv, base_kv, rel_tol=0.01) for kv in levels):
        notes.warn(f"--base-kv is {base_kv:g}, but the title says {stated[-1]} kV")


def _check_totals(entries: list[TableEntry], totals: list[TableEntry], notes: Notes) -> None:
    """A printed total shows a row that was lost or mistyped in copying."""
    for total, role in ((total, role) for total in totals for role in _DEMAND):
        try:
            printed = total.value(role)
        except InputError:
            continue
        if not printed:
            continue
        table, end = total.table, total.row.number
        start = max((row.number for row in table.block.totals if row.number < end), default=0)
        above = [e for e in entries if e.table.sheet is table.sheet and e.row.number < end]
        own = [entry for entry in above if entry.table is table]
        # It may be a subtotal, or cover both halves of a table printed side by side.
        groups = own, [entry for entry in own if entry.row.number > start], above
        sums = [sum(entry.value(role) or 0 for entry in group) for group in groups]
        if not any(math.isclose(printed, found, rel_tol=0.005) for found in sums):
            notes.warn(
                f"the column {table.columns[role][1].header:.40} adds up to "
                f"{sums[0] / printed:.1%} of its total in row {end}: is a row missing or mistyped?"
            )


def _bus_of(entry: TableEntry) -> str:
    role = "to" if entry.table.of_lines else "bus"
    if not (bus := entry.text(role)):
        raise entry.fault(role, "it is empty")
    return bus


def _is_line(entry: TableEntry) -> bool:
    """Papers give the source a row of its own, fed from nothing or from a bus 0."""
    if not entry.table.of_lines:
        return False
    if entry.text("from") in ("", "0") and not entry.has("r", "x"):
        return False
    if not entry.text("from"):
        if entry.value("r") or entry.value("x"):
            raise entry.fault("from", "it is empty")
        return False
    return True


def _only_places(table: layout.EquipmentTable) -> bool:
    return "east" in table.columns and {*table.columns} <= {*_IDS[2:6], "east", "north"}


def _places(entries: list[tuple[TableEntry, str]], notes: Notes) -> dict[str, tuple[float, float]]:
    places = {}
    for entry, bus in entries:
        x, y = entry.for_drawing("east"), entry.for_drawing("north")
        if x is not None and y is not None:
            places[bus] = x, y
        elif entry.has("east", "north"):
            notes.add("left out coordinates that are not two numbers, of bus", bus)
    return places


class _Builder:
    def __init__(
        self, entries: list[TableEntry], where: str, options: Options, notes: Notes
    ) -> None:
        self.where, self.options, self.notes = where, options, notes
        everything = [(entry, _bus_of(entry)) for entry in entries]
        self.places = _places(everything, notes)
        # A list of places may name buses that the feeder lacks.
        self.entries = [pair for pair in everything if not _only_places(pair[0].table)]
        self.bases = equipment.Bases(self.entries, options, where)
        self.by_phase = phases.PhaseLoads(self.bases, notes)
        self.lines = self.read_lines()
        self.buses = self.read_buses()

    def read_lines(self) -> list[tuple[TableEntry, Line]]:
        rows = [entry for entry, _ in self.entries if _is_line(entry)]
        choices = ([entry.text(role) for entry in rows] for role in ("id", "name", "serial"))
        numbered = [str(k + 1) for k in range(len(rows))]
        names = next((ids for ids in choices if all(ids) and len({*ids}) == len(ids)), numbered)
        if names is numbered and any(entry.has("id") for entry in rows):
            self.notes.warn("line ids are missing or repeated, so the lines were numbered in order")
        return [
            (entry, equipment.line(entry, name, self.bases, self.notes))
            for entry, name in zip(rows, names, strict=True)
        ]

    def read_buses(self) -> dict[str, Bus]:
        buses: dict[str, Bus] = {}
        for entry, bus in self.entries:
            for name in (entry.text("from"), bus) if _is_line(entry) else (bus,):
                if name not in buses:
                    buses[name] = Bus(name, self.bases.kv(name))
                    if entry.table.sheet.guessed and not name.isascii():
                        self.notes.warn("not Unicode, so read as Windows-1252; see --encoding")
            if entry.has("min_voltage", "max_voltage"):
                low, high = (
                    equipment.voltage_limit(entry, role, self.bases.kv(bus), self.notes)
                    for role in ("min_voltage", "max_voltage")
                )
                buses[bus] = replace(buses[bus], min_voltage_pu=low, max_voltage_pu=high)
        return buses

    def feeder(self, name: str) -> Feeder:
        stated = self.options.source
        kind = kinds.BusKinds(self.entries, stated or self.roots(), bool(stated), self.notes)
        marked = {bus: entry for entry, bus in self.entries if kind.of(entry) == "source"}
        chosen = stated or tuple(marked) or self.unfed()
        generators = kind.generators(self.bases, chosen)
        shunts: list[Shunt] = []
        for entry, bus in self.entries:
            if not entry.in_service:
                self.notes.add("left out what is out of service at bus", bus)
                continue
            shunt = equipment.shunt(entry, bus, self.bases, len(shunts) + 1)
            shunts += [shunt] if shunt else []
            if shunt and shunt.b_mvar < 0 and entry.table.subject == "capacitors":
                self.notes.warn(
                    "capacitors with a negative size were read as reactors, at bus", bus
                )
        feeder = Feeder(
            name=name,
            base_mva=self.bases.mva,
            buses=tuple(self.buses.values()),
            lines=tuple(line for _, line in self.lines),
            sources=tuple(self.source(bus, marked.get(bus)) for bus in chosen),
            loads=tuple(self.loads()),
            generators=tuple(generators),
            shunts=tuple(shunts),
            places={bus: at for bus, at in self.places.items() if bus in self.buses},
            lengths_km=dict(self.lengths_km()),
        )
        feeder = self.with_ties_open(feeder)
        self.check_directions(feeder)
        self.check_loops(feeder)
        if not self.options.balanced:
            feeder = self.by_phase.with_circuit(feeder, [entry for entry, _ in self.lines])
        summed = [BALANCED] * (self.options.balanced and self.by_phase.uneven)
        return replace(feeder, notes=(*self.notes.lines(), *summed))

    def lengths_km(self) -> Iterator[tuple[str, float]]:
        for entry, line in self.lines:
            if km := entry.for_drawing("length"):
                yield line.id, abs(km)
            elif km is None and entry.has("length"):
                self.notes.add("left out lengths that are not numbers, of line", line.id)

    def roots(self) -> list[str]:
        ends = {line.to_bus for _, line in self.lines if line.closed}
        starts = dict.fromkeys(line.from_bus for _, line in self.lines if line.closed)
        return [bus for bus in starts if bus not in ends]

    def unfed(self) -> tuple[str, ...]:
        roots = self.roots()
        if len(roots) != 1:
            self.check_reversed()
            cause = (
                f"nothing feeds buses {listing(roots)}" if roots else "every bus is fed by a line"
            )
            raise InputError(
                f"{self.where}: {cause}, so the source is unclear; give --source, unless a row is "
                "missing or has its ends swapped"
            )
        self.notes.add(f"the source is bus {roots[0]}, which nothing feeds")
        return tuple(roots)

    def check_reversed(self) -> None:
        """No --source helps where every line is written from its load towards the source."""
        closed = [(entry, line) for entry, line in self.lines if line.closed]
        starts = {line.from_bus for _, line in closed}
        sinks = {line.to_bus for _, line in closed} - starts
        fits = len(sinks) == 1 and {*self.options.source} <= sinks and len(starts) == len(closed)
        if fits and any(entry.has(*_DEMAND, "s") for entry, _ in closed):
            block, other = closed[0][0].table.block, {"from": "to", "to": "from"}
            swapped = [c._replace(role=other.get(c.role, c.role)) for c in block.columns]
            raise InputError(
                f"{self.where}: every line points towards bus {min(sinks)}; if that is the source "
                f'and the loads are at the other ends, give --columns "{described(swapped)}"'
            )

    def second_load(self, entry: TableEntry, other: TableEntry, bus: str) -> InputError:
        sheet, fix = entry.table.sheet, "give each bus's load once"
        if sheet is not other.table.sheet and sheet.where.startswith(self.where):
            if ", sheet " in sheet.where or sheet.where == other.table.sheet.where:
                names = dict.fromkeys(each.table.sheet.name for each, _ in self.entries)
                kept = ",".join(name for name in names if name != sheet.name)
                fix = f'name the sheets to read, as --sheet "{kept:.200}"'
        elif _is_line(entry) and _is_line(other):
            self.check_reversed()
            fix = "a line's load is at its 'to' bus, so swap the ends or give the load once"
        return InputError(
            f"{entry.place}: bus {bus} already has a load ({other.place}); "
            f"{fix} or, {titles.RENAME}"
        )

    def source(self, bus: str, entry: TableEntry | None) -> Source:
        if bus not in self.buses:
            raise InputError(f"{self.where}: there is no bus {bus} to be the source")
        entry = entry or next((e for e, at in self.entries if at == bus and e.has("voltage")), None)
        return equipment.source(entry, bus, self.bases) if entry else Source(bus)

    def loads(self) -> list[Load]:
        """Rows of one bus add up, unless one may just be repeating the other."""
        loads = []
        first: dict[str, TableEntry] = {}
        for entry, bus in self.entries:
            if not entry.in_service:
                continue
            if not (load := self.by_phase.load(entry, bus)):
                continue
            kind = entry.text("type")
            if titles.supply_named(kind) and not (entry.table.has_supply or entry.has("voltage")):
                raise entry.fault(
                    "type",
                    f"bus {bus} is a {kind!r}, but its power is in a column of loads; "
                    + titles.RENAME,
                )
            other = first.setdefault(bus, entry)
            if other is not entry:
                if _is_line(entry) or entry.table is not other.table:
                    raise self.second_load(entry, other, bus)
                if not entry.has("phase") or entry.text("phase") == other.text("phase"):
                    self.notes.warn("added up the loads of several rows, at bus", bus)
            loads.append(load)
        if len(loads) > 2 and all(load.p_mw <= 0 for load in loads):
            self.notes.warn("no load is positive; if the table gives injections, change their sign")
        return loads

    def with_ties_open(self, feeder: Feeder) -> Feeder:
        """Papers list tie lines last, with the load cells empty and no word on their state."""
        states = ("status", "open", "from_closed", "to_closed")
        tail: list[str] = []
        for entry, line in reversed(self.lines):
            columns = entry.table.columns
            if not {"p", "p_a"} & {*columns} or entry.has(*_DEMAND) or {*states} & {*columns}:
                break
            tail.insert(0, line.id)
        if not tail or not topology(feeder).loop:
            return feeder
        fed = {source.bus for source in feeder.sources}
        ties = []
        for _, line in self.lines:
            if line.id in tail and line.to_bus in fed:
                ties.append(line.id)
            fed.add(line.to_bus)
        opened = feeder.switched(open=ties)
        if topology(opened).loop or topology(opened).cut_off:
            return feeder
        text = "took the last lines, which have no load and close loops, as open ties"
        self.notes.warn(
            f"{text} (a 'status' column overrides this)", *(f"line {tie}" for tie in ties)
        )
        return opened

    def check_loops(self, feeder: Feeder) -> None:
        """A tie line that is taken for closed overstates the margin."""
        stated = any(entry.table.has_states for entry, _ in self.lines)
        if not stated and (loop := topology(feeder).loop):
            text = "closed lines form a loop; if one is an open tie, add a 'status' column. Buses"
            self.notes.warn(text, *loop)

    def check_directions(self, feeder: Feeder) -> None:
        found = topology(feeder)
        for entry, line in () if found.loop else self.lines:
            backwards = line.closed and found.parent.get(line.from_bus) == line.to_bus
            if backwards and any(map(entry.value, _DEMAND)):
                text = "lines that point towards the source; their load was put at their 'to' bus"
                self.notes.warn(text, f"line {line.id}")
