"""Gives columns the roles that their headers leave open: from ``--columns``, or by their values.

Ends are ids that form a connected graph, and a table of buses is keyed by ids of that graph.
Where the values allow two readings, both are named and neither is taken.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Sequence

from nosepoint.grid.errors import InputError
from nosepoint.grid.formats.summary import Notes
from nosepoint.grid.formats.tables import titles, vocabulary
from nosepoint.grid.formats.tables.blocks import Block, is_table, keyed
from nosepoint.grid.formats.tables.headers import BY_PHASE, DIMENSION, Heading, classify, described
from nosepoint.grid.formats.tables.numbers import NumberReader, is_blank, is_number
from nosepoint.grid.formats.tables.states import is_closed

BY_FLAG, BY_VALUES, BY_BOTH = "--columns", "their values alone", "their header and values"
MAX_SEARCHED_COLUMNS = 16
_LOADS = {"p", "q", "s", *BY_PHASE}
_LABELS = ("", "id", "name", "serial")
_WITH_PHASES = re.compile(r"(?:[rxbc]0|phase|connection)\b", re.IGNORECASE)
_SKIPPED = ("", "-", "_", "skip", "ignore")


def settle(blocks: list[Block], descriptions: Sequence[str], notes: Notes) -> list[Block]:
    """The blocks that are tables of lines or of buses."""
    for description in descriptions:
        _describe(blocks, description)
    for block in blocks:
        block.columns = keyed(block.columns)
    if not any(block.of_lines for block in blocks):
        _check_textbook(blocks)
        for block in blocks:
            _find_lines(block)
    lines = [block for block in blocks if block.of_lines]
    ends = [pair for block in lines for pair in _ends(block)]
    loaded = any(_gives_loads(block) for block in blocks if is_table(block.columns))
    for block in blocks if lines else ():
        if block.of_lines:
            _read_switches(block, notes)
        elif block.basis != BY_FLAG:
            _find_buses(block, ends, loaded)
    tables = [block for block in blocks if is_table(block.columns)]
    _name_the_rest(blocks, tables, notes)
    return tables


def either(block: Block, cause: str, *readings: Sequence[Heading]) -> InputError:
    return InputError(f"{block.place}: {cause}; give {_flags(block, *readings)}")


def _flags(block: Block, *readings: Sequence[Heading]) -> str:
    """Small loads whose kW is only a guess are offered in MW as well."""
    offered = list(readings)
    loads = [k for k, c in enumerate(readings[0]) if c.role in ("p", "q")]
    stated = "power" in _stated_units(block) or any(block.columns[k].unit for k in loads)
    if loads and not stated and all((_size(block, k) or 0) < 10 * len(block.rows) for k in loads):
        large = [c._replace(unit="mw") if k in loads else c for k, c in enumerate(readings[0])]
        offered.insert(0, large)
    return " or ".join(f'--columns "{described(reading)}"' for reading in offered)


def _stated_units(block: Block) -> dict[str, tuple[str, float | None]]:
    return titles.units_in_name(block.sheet.name) | titles.units(block.remarks)


def _check_textbook(blocks: list[Block]) -> None:
    """Saadat's Power System Analysis has a layout that many scripts copy."""
    shapes = {(block.sheet.name.lower(), len(block.rows[0].cells)): block for block in blocks}
    lines, buses = shapes.get(("linedata", 6)), shapes.get(("busdata", 11))
    if lines and buses and {*buses.ids(1)} <= {*"012"}:
        unit = _stated_units(lines).get("impedance", ("pu",))[0]
        raise InputError(
            f"{lines.place}: the columns are not named; if they are as in Saadat's textbook, give "
            f'--columns "from, to, R ({unit}), X ({unit}), B/2 (pu), tap; bus, type, V (pu), '
            "angle (deg), P (MW), Q (MVAr), Pg (MW), Qg (MVAr), Qmin (MVAr), Qmax (MVAr), "
            'Qc (MVAr)"'
        )


def _with(block: Block, roles: dict[int, str]) -> list[Heading]:
    """The columns with these roles, and for a message a title's units or the usual ones."""
    usual = {"r": "ohm", "x": "ohm", "p": "kw", "q": "kvar"}
    stated = _stated_units(block)
    usual |= {role: stated[DIMENSION[role]][0] for role in usual if DIMENSION[role] in stated}
    columns = (c._replace(role=roles.get(k, c.role)) for k, c in enumerate(block.columns))
    return [c._replace(unit=c.unit or usual.get(c.role, "")) for c in columns]


def _gives_loads(block: Block) -> bool:
    return bool(_LOADS & {*block.roles}) and (block.of_lines or not titles.subject(block.title))


def _describe(blocks: list[Block], description: str) -> None:
    """It is for the first table that it fits, and for those that repeat that table's header."""
    names = [name.strip() for name in description.split(",")]
    columns = [Heading("-") if name in _SKIPPED else classify(name) for name in names]
    for name, column in zip(names, keyed(columns), strict=True):
        if not column.role and name not in _SKIPPED and not _WITH_PHASES.match(name):
            raise InputError(
                f"--columns: {name!r:.40} is not a role with its unit, such as from, to, bus, "
                "R (ohm), X (pu), P (kW), Q (MVAr) or status; '-' skips a column"
            )
    if not is_table(columns):
        raise InputError("--columns: a table needs 'from' and 'to', or 'bus' and a quantity")
    roles = [column.role for column in columns]
    free = [block for block in blocks if block.basis != BY_FLAG]
    fitting = [b for b in free if len(columns) in (len(b.columns), len(b.rows[0].cells))]
    if not fitting:
        widths = " or ".join(dict.fromkeys(str(len(block.rows[0].cells)) for block in free[:8]))
        found = f"the tables have {widths}" if free else "no table is left for it"
        raise InputError(f"--columns names {len(columns)} columns, but {found}")

    def suits(block: Block) -> tuple[bool, bool]:
        own = {"from", "to"} <= {*roles}
        joined = own and _is_graph(*(block.ids(roles.index(end)) for end in ("from", "to")))
        return block.of_lines == own or joined, not is_table(block.columns)

    chosen = max(fitting, key=suits)
    header, sheet = chosen.headed and chosen.columns, chosen.sheet
    for block in fitting:
        repeats = block.sheet is sheet and block.columns == header and block.of_lines
        if block is chosen or repeats:
            block.columns, block.basis = list(columns), BY_FLAG


def _ends(block: Block) -> list[tuple[str, str]]:
    starts, ends = (block.ids(block.roles.index(end)) for end in ("from", "to"))
    return list(zip(starts, ends, strict=True))


def _parts(pairs: Iterable[tuple[str, str]], buses: Iterable[str]) -> int:
    """How many islands the lines leave."""
    leader = {bus: bus for bus in buses}

    def find(bus: str) -> str:
        while leader[bus] != bus:
            leader[bus] = leader[leader[bus]]
            bus = leader[bus]
        return bus

    for start, end in pairs:
        leader[find(start)] = find(end)
    return sum(bus == other for bus, other in leader.items())


def _are_ids(cells: Sequence[str]) -> bool:
    return all(cell.isdigit() or not (is_blank(cell) or is_number(cell)) for cell in cells)


def _is_graph(starts: Sequence[str], ends: Sequence[str]) -> bool:
    """Connected, and with few enough loops to be a feeder."""
    buses, pairs = {*starts, *ends}, list(zip(starts, ends, strict=True))
    if not _are_ids([*buses]) or len(pairs) > 2 * len(buses) or any(a == b for a, b in pairs):
        return False
    return _parts(pairs, buses) == 1


def _counts(cells: Sequence[str]) -> bool:
    return any(cells == [str(k + first) for k in range(len(cells))] for first in (0, 1))


def _size(block: Block, place: int) -> float | None:
    """The sum of a column's magnitudes, if it holds only numbers."""
    cells = [row[place] for row in block.rows if not is_blank(row[place])]
    numbers = NumberReader(cells, "", None)
    try:
        return sum(abs(numbers.read(cell)) for cell in cells)
    except ValueError:
        return None


def _find_lines(block: Block) -> None:
    roles = block.roles
    if len(roles) < 4 or (is_table(block.columns) and not {"r", "x"} <= {*roles}):
        return
    free = [k for k, role in enumerate(roles) if role in (*_LABELS, "from", "to", "bus")]
    ids = {k: block.ids(k) for k in free[:MAX_SEARCHED_COLUMNS]}
    named = {k for k in ids if roles[k] in ("from", "to")}
    pairs = [p for p in itertools.combinations(ids, 2) if named <= {*p}]
    pairs = [(a, b) for a, b in pairs if _is_graph(ids[a], ids[b])]
    # A counter makes a chain with the receiving buses, so it is an end only if nothing else is.
    pairs = [p for p in pairs if not (_counts(ids[p[0]]) and (p[0] + 1, p[1]) in pairs)]
    pairs = [p for p in pairs if not (_counts(ids[p[0]]) and (p[1], p[1] + 1) in pairs)]
    if not {"r", "x"} <= {*roles}:
        pairs = [(a, b) for a, b in pairs if b == a + 1][:1]
    if not pairs:
        return
    if len(pairs) > 1:
        readings = (_with(block, {a: "from", b: "to"}) for a, b in pairs[:2])
        raise either(block, "two pairs of columns could be the lines' ends", *readings)
    a, b = pairs[0]
    one_way, other_way = (len({*ids[i]} - {*ids[j]}) == 1 for i, j in ((a, b), (b, a)))
    if named:
        a, b = (b, a) if roles[a] == "to" or roles[b] == "from" else (a, b)
    elif other_way and not one_way:
        a, b = b, a
    elif other_way and ids[a][0] != min({*ids[a], *ids[b]}, key=lambda bus: (len(bus), bus)):
        rest = _usual_order(block, b + 1, "rxpq")
        both = (_with(block, {i: "from", j: "to"} | rest) for i, j in ((a, b), (b, a)))
        raise either(block, "the lines form a chain that could be fed from either end", *both)
    block.assign(a, "from")
    block.assign(b, "to")
    block.basis = BY_BOTH
    if not {"r", "x"} <= {*roles}:
        _by_position(block, min(a, b), max(a, b) + 1, "rxpq")


def _usual_order(block: Block, start: int, order: str) -> dict[int, str]:
    free = [k for k in range(start, len(block.columns)) if not block.columns[k].role]
    wanted = [role for role in order if role not in block.roles]
    return dict(zip(free[: len(free) // 2 * 2], wanted, strict=False))


def _by_position(block: Block, first: int, start: int, order: str) -> None:
    """Papers print R, X, P, Q. That is taken only if the values agree: R > X and P > Q ≫ R."""
    roles = _usual_order(block, start, order)
    found = {role: _size(block, place) for place, role in roles.items()}
    sizes = {role: size for role, size in found.items() if size is not None}
    counted = first == 1 and len({*block.ids(0)}) == len(block.rows) and _are_ids(block.ids(0))
    rest = [k for k in range(len(block.columns)) if k < first - counted or k >= start]
    spare = [k for k in rest if k not in roles and _size(block, k) != 0]
    roles |= {0: "serial"} if counted else {}
    usual = _with(block, roles)
    for place in roles if not (block.headed or spare) else ():
        bad = [r for r in block.rows if not (is_number(r[place]) or is_blank(r[place]))]
        if 0 < len(bad) < len(block.rows) / 2 and roles[place] != "serial":
            cell = bad[0][place]
            raise InputError(f"{block.sheet.place(bad[0])}: {cell!r:.40} is not a number")
    # A comment that could not be lined up with the columns may still contradict the usual order.
    above = [classify(word).role for word in "".join(block.remarks[-1:]).split()[:40]]
    listed = [role for role in dict.fromkeys(above) if role in (*order, "length", "pg", "qg")]
    worded = block.headed or (len(listed) > 1 and listed != [*sizes])
    if worded or spare or not sizes or len(sizes) < len(found):
        cause = "the header is not understood" if worded else "there is no header"
        unsure = [k for k in rest if not block.columns[k].role][2 * (order[0] == "r") :]
        if len(listed) > 1 and not block.headed and listed != [*sizes]:
            places = range(start, len(block.columns))
            fits = len(listed) == len(places)
            named = dict(zip(places, listed if fits else itertools.repeat("?"), strict=False))
            usual, unsure = _with(block, roles | named), [k for k in unsure if k < start]
        for place in unsure if spare else ():
            usual[place] = Heading("", "?")
        raise InputError(
            f"{block.place}: {cause}, and the values do not show what each column holds; name "
            f"them with their units, as {_flags(block, usual)} ('-' skips a column)"
        )

    def swapped(*pairs: str) -> list[Heading]:
        other = {x: y for pair in pairs for x, y in zip(pair, pair[::-1], strict=True)}
        return _with(block, {k: other.get(role, role) for k, role in roles.items()})

    if {"r", "q"} <= {*sizes} and sizes["q"] < 2 * sizes["r"]:
        cause = "with no header, impedances cannot be told from loads, nor their units known"
        raise either(block, cause, usual, swapped("rp", "xq"))
    for pair in ("rx", "pq"):
        if pair[0] in sizes and sizes[pair[0]] <= sizes[pair[1]]:
            cause = f"with no header, {pair[0].upper()} cannot be told from {pair[1].upper()}"
            raise either(block, cause, usual, swapped(pair))
    block.columns = [Heading(f"column {k + 1}", c.role) for k, c in enumerate(usual)]
    block.basis = BY_VALUES


def _find_buses(block: Block, ends: list[tuple[str, str]], loaded: bool) -> None:
    """Find the column of buses, in a table whose header names none."""
    roles, supply = block.roles, titles.subject(block.title) or {"pg", "qg", "bs"} & {*block.roles}
    wanted = (not loaded and not supply) or (supply and block.headed) or is_table(block.columns)
    if not wanted or {"bus", "to", "from", "r"} & {*roles} or len(roles) < 2:
        return
    buses = {bus for pair in ends for bus in pair}
    free = [k for k, role in enumerate(roles) if role in _LABELS][:MAX_SEARCHED_COLUMNS]
    free = [k for k in free if "time" not in vocabulary.terms(block.columns[k].header)]
    ids = {k: block.ids(k) for k in (free if any(roles) else free[:2])}
    keys = [k for k in ids if {*ids[k]} <= buses and (roles[k] or len({*ids[k]}) == len(ids[k]))]
    if supply and not is_table(block.columns):
        keys = [k for k in keys if not _counts(ids[k])]  # these only number the units
    if len(keys) > 1 and ids[keys[0]] != ids[keys[1]]:
        if roles[keys[0]] != "serial" and (roles[keys[0]] or not _counts(ids[keys[0]])):
            readings = (_with(block, {k: "bus"}) for k in keys[:2])
            raise either(block, "two columns could name the buses", *readings)
        keys = keys[1:]
    if not keys:
        return
    key = keys[0] if any(roles) else keys[-1]
    labelled = roles[key] in ("id", "name") and len(ids[key]) != len(ends)
    whole = {*ids[key]} == buses or ids[key] == [end for _, end in ends]
    whole |= roles[key] in ("id", "name") and {*ids[key]} == {end for _, end in ends}
    if _counts(ids[key]) and not (whole or labelled):
        reading = _with(block, {key: "bus"} | _usual_order(block, key + 1, "pq"))
        raise InputError(
            f"{block.place}: column {key + 1} may name buses, or only count the rows; give "
            f'--columns "{described(reading)}" if it names them, or else add a column of buses'
        )
    if not any(roles) and len(block.rows) < len(buses) / 3:
        return  # too few of them to be the loads
    block.assign(key, "bus")
    block.basis = BY_BOTH
    if not any(role not in _LABELS for role in roles):
        _by_position(block, key, key + 1, "pq")


def _read_switches(block: Block, notes: Notes) -> None:
    """A 1 under "Switch" may mean closed, open, or only that there is one. The graph says which."""
    if "switch" not in block.roles:
        return
    place = block.roles.index("switch")
    words, ends = [word.lower() for word in block.ids(place)], _ends(block)
    buses = {bus for pair in ends for bus in pair}
    block.assign(place, "")
    marks = {word for word in words if word.strip("-–—")}
    if {"status", "open"} & {*block.roles} or any(is_closed(w, False) is None for w in marks):
        return

    def keeps_supply(role: str) -> bool:
        states = [is_closed(word, role == "open") is not False for word in words]
        closed = itertools.compress(ends, states)
        return not all(states) and _parts(closed, buses) == _parts(ends, buses)

    spelled = any(is_closed(w, False) == is_closed(w, True) for w in marks) or "off" in marks
    fitting = ["status"] if spelled else [role for role in ("status", "open") if keeps_supply(role)]
    if len(fitting) > 1:
        readings = (_with(block, {place: role}) for role in fitting)
        raise either(block, "a switch's 1 may mean closed or open", *readings)
    if fitting:
        block.assign(place, fitting[0])
        block.basis = block.basis if spelled else BY_BOTH
    else:
        block.columns[place] = Heading("-")
        notes.add("every switch was taken as closed, since opening those marked cuts buses off")


def _name_the_rest(blocks: list[Block], tables: list[Block], notes: Notes) -> None:
    """Beside a table that has no header, another block is as likely to be equipment."""
    guessed = {id(block.sheet) for block in tables if block.basis == BY_VALUES}
    read = {id(block.sheet) for block in tables}
    for block in blocks if tables else ():
        if is_table(block.columns):
            continue
        telling = titles.mentions_supply(block.title) or re.search(r"\btie", block.title, re.I)
        unnamed = not block.headed and guessed and (telling or id(block.sheet) in guessed)
        if unnamed or (id(block.sheet) in read and _LOADS & {*block.roles}):
            raise InputError(
                f"{block.place}: a table that is not understood, and may change the result; "
                "name its columns with --columns, or delete it"
            )
        if id(block.sheet) in read and len(block.rows) > 1:
            notes.warn("skipped, as they hold no bus or line table", block.place)
