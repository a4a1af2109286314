"""Makes tables of a block, which may be printed in two halves, or give a quantity twice."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field

from nosepoint.grid.formats.tables import inference, titles, vocabulary
from nosepoint.grid.formats.tables.blocks import Block, is_table, keyed, names_place
from nosepoint.grid.formats.tables.headers import BY_PHASE, Heading, of_phase
from nosepoint.grid.formats.tables.numbers import Cell, identifier, is_blank
from nosepoint.grid.formats.tables.sheets import Sheet, SheetRow

_KEYS = ("from", "to", "bus", "id", "name", "serial")
_POWERS = {"p", "q", "s", "pg", "qg", "gs", "bs", *BY_PHASE}
_AT_BUS = _POWERS | {"power_factor", "voltage", "min_voltage", "max_voltage", "base_kv"}
_AT_BUS |= {"min_q", "max_q", "min_p", "max_p", "generator", "shunt", "cost"}
_AT_BUS |= {"p_impedance", "p_current", "q_impedance", "q_current", "east", "north"}


@dataclass(slots=True)
class EquipmentTable:
    """``columns`` maps a role to its position, and ``twins`` are those that repeat a role.

    ``ties`` holds the rows marked as tie lines.
    """

    block: Block
    columns: dict[str, tuple[int, Heading]] = field(default_factory=dict)
    unknown: list[tuple[int, Heading]] = field(default_factory=list)
    twins: list[tuple[int, Heading]] = field(default_factory=list)
    rows: list[SheetRow] = field(default_factory=list)
    ties: set[int] = field(default_factory=set)
    subject: titles.Supply | None = None

    @property
    def sheet(self) -> Sheet:
        return self.block.sheet

    @property
    def of_lines(self) -> bool:
        return "from" in self.columns

    @property
    def has_supply(self) -> bool:
        """Whether generators or capacitors have columns of their own."""
        return bool({*self.columns} & {"pg", "qg", "bs"})

    @property
    def has_states(self) -> bool:
        """Whether a column is headed as saying which rows are open."""
        return "status" in self.columns or "open" in self.columns

    @property
    def headings(self) -> list[Heading]:
        """Each column of the block, as this table reads it."""
        read = dict(self.columns.values())
        return [read.get(k, Heading("")) for k in range(len(self.block.columns))]

    def cell(self, row: SheetRow, role: str) -> Cell:
        return row[self.columns[role][0]] if role in self.columns else ""


def tables_of(block: Block) -> list[EquipmentTable]:
    block.check_widths()
    tables = _side_by_side(block, _retitled(block.columns, block.title))
    tables = [part for table in tables for part in (table, *_buses_beside(table))]
    for table in tables:
        places = [place for place, _ in table.columns.values()]
        table.rows = [row for row in block.rows if not all(is_blank(row[k]) for k in places)]
        table.ties = block.ties & {row.number for row in table.rows}
        table.subject = titles.subject(block.title)
    return [table for table in tables if table.rows]


def _buses_beside(table: EquipmentTable) -> list[EquipmentTable]:
    """Take from a table of lines the powers that have a column of buses of their own."""
    block, columns, found = table.block, table.columns, []
    if not {"from", "to"} <= {*columns}:
        return []
    starts, ends = (block.ids(columns[end][0]) for end in ("from", "to"))
    buses = {*starts, *ends}
    labels = [columns[role] for role in _KEYS[2:] if role in columns]
    for place, column in sorted((*labels, *table.unknown), key=lambda each: -each[0]):
        cells = (row[place] for row in block.rows)
        pairs = [
            (identifier(c), end) for c, end in zip(cells, ends, strict=True) if not is_blank(c)
        ]
        ids = [bus for bus, _ in pairs]
        if not _POWERS & {*columns} or all(bus == end for bus, end in pairs):
            continue
        after = [c.role for k, c in sorted(columns.values()) if k > place]
        own = [*itertools.takewhile(lambda role: role in (*_AT_BUS, "type", "name"), after)]
        named, beside = column.role == "bus" or names_place(column), bool(_POWERS & {*own})
        unique = beside and {*ids} <= buses and len({*ids}) == len(ids) >= len(ends) / 2
        if not (buses & {*ids} if named else unique and block.basis != inference.BY_FLAG):
            continue
        if not named and place < columns["to"][0]:
            continue
        if not (named and (beside or block.basis == inference.BY_FLAG)):
            cause = f"the loads may be at the 'to' bus, or at that in column {place + 1}"
            rest = block.columns[:place], block.columns[place + 1 :]
            both = ([*rest[0], Heading("", role), *rest[1]] for role in ("", "bus"))
            raise inference.either(block, cause, *both)
        if columns.get(column.role) == (place, column):
            del columns[column.role]
        table.unknown = [other for other in table.unknown if other[0] != place]
        moved = {role: columns.pop(role) for role in (own if beside else _AT_BUS & {*columns})}
        twins = [twin for twin in table.twins if twin[1].role in moved]
        table.twins = [twin for twin in table.twins if twin not in twins]
        key = {"bus": (place, column._replace(role="bus"))}
        found.append(EquipmentTable(block, key | moved, twins=twins))
    return found


def _retitled(columns: list[Heading], title: str) -> list[Heading]:
    """Settle the headers whose meaning depends on the table."""
    columns = keyed(columns)
    roles = {column.role for column in columns}
    if {"q_a", "q_b"} <= roles and "q_c" not in roles:  # here Qc is no capacitor
        columns = [(c.role == "bs" and of_phase(c.header)) or c for c in columns]
    if "to" in roles and "from" not in roles and "bus" in roles:
        return columns
    renamed = {"angle": "shift"} if "from" in roles and "type" not in roles else {}
    if "from" not in roles:
        key = next(role for role in ("bus", "to", "id", "name") if role in roles)
        renamed |= {key: "bus", "switch": "status"}
        if {"east", "north"} <= {*map(_axis, columns)}:
            columns = [Heading(c.header, axis) if (axis := _axis(c)) else c for c in columns]
        subject = titles.subject(title)
        if subject == "generation":
            renamed |= {"p": "pg", "q": "qg"}
            sized = any(c.role == "rating" and c.unit in ("kw", "mw") for c in columns)
            renamed |= {"rating": "pg"} if sized and not roles & {"p", "pg"} else {}
        elif subject == "capacitors":
            renamed |= {"q": "bs"}
    return [column._replace(role=renamed.get(column.role, column.role)) for column in columns]


def _axis(column: Heading) -> str | None:
    """Of a header such as "x" or "Bus Y (m)"."""
    words = {*vocabulary.words(column.header)} - {"bus", "node", *vocabulary.UNITS["place"]}
    return {"x": "east", "y": "north"}.get("".join(words))


def _side_by_side(block: Block, columns: list[Heading]) -> list[EquipmentTable]:
    """A role that comes again starts a new table, provided that it is a whole one."""
    tables = [EquipmentTable(block)]
    for place, column in enumerate(columns):
        table = tables[-1]
        apart = place and not columns[place - 1].header and column.role == "bus" and table.of_lines
        if column.role in table.columns or apart:
            leads = column.role in (*_KEYS, next(iter(table.columns)))
            kept = [heading for _, heading in table.columns.values()]
            if not (leads and is_table(columns[place:]) and is_table(kept)):
                label = column.role in ("name", "id", "serial", "type") or apart
                (table.unknown if label else table.twins).append((place, column))
                continue
            tables.append(table := EquipmentTable(block))
        if column.role:
            table.columns[column.role] = place, column
        elif column.header != "-":
            table.unknown.append((place, column))
    return [table for table in tables if table.of_lines or "bus" in table.columns]
