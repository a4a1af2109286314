"""Reads a user's zones: a table of bus and zone, a map of zone to buses, or a list of switches."""

from __future__ import annotations

import json
import os
import pathlib
import re
import unicodedata
from collections.abc import Iterator
from typing import Any

from nosepoint.grid.errors import InputError
from nosepoint.grid.formats import files
from nosepoint.grid.formats.outline import Outline, Path
from nosepoint.grid.formats.tables.numbers import Cell
from nosepoint.grid.formats.tables.sheets import WORKBOOKS, Sheet, SheetRow, read_sheets
from nosepoint.grid.model import Feeder
from nosepoint.grid.topology import lines_named
from nosepoint.grid.zones import Zones, between, named

MAX_BYTES = 8 * 2**20
_LONGEST_LABEL = 128
_HEADER_ROWS = 20
_OUTLINE = re.compile(r"\s*(#.*\n\s*)*([{\[]|---|- |[^\n,;\t]+:( +\[| *\n +\S))")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A)")  # and not a spreadsheet's error
_RANGE = re.compile(r"([0-9]{1,9}) *(?:-|–|\.\.) *([0-9]{1,9})")
# The first that fits a heading says what it is over.
_HEADINGS = {
    "from": r"(bus |node )?from( bus| node)?|fbus|frombus",
    "to": r"(bus |node )?to( bus| node)?|tbus|tobus",
    "bus": r"(bus|buses|busbar|node|nodes) ?(id|ids|i|no|nr|num|number|name|names)?",
    "zone": r"(zone|section|area|region|segment|group)s? ?(id|no|nr|num|number|name|label)?",
    "switch": r"(line|branch|switch|recloser|breaker|sectionali[sz]er|boundary|boundarie|device)"
    r"(s|es)? ?(id|no|nr|num|number|name)?",
}


def read_zones(path: str | os.PathLike[str], feeder: Feeder) -> Zones:
    """Every error names the file, the place and the cause."""
    name, data = os.fspath(path), files.read_bytes(pathlib.Path(path))
    if len(data) > MAX_BYTES:
        raise InputError(f"{name}: larger than the limit of {MAX_BYTES >> 20} MB for zones")
    found = _Entries(feeder)
    text = "" if data.startswith(WORKBOOKS) else files.decode(data, name)[0]
    if name.lower().endswith((".json", ".yaml", ".yml")) or _OUTLINE.match(text[:2000]):
        _read_outline(Outline(text, name), name, found)
    else:
        _read_table(read_sheets(data, name, None, None), found)
    try:
        return found.zones()
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def dumps(zones: Zones) -> str:
    """JSON that reads back as the same zones."""
    labels = {head: label for label, head in zones.labels.items()}
    members = {labels.get(head, head): buses for head, buses in zones.members.items()}
    return json.dumps({"version": 1, "zones": members}, ensure_ascii=False) + "\n"


class _Entries:
    """What a file has said so far, by the feeder's own ids."""

    def __init__(self, feeder: Feeder) -> None:
        self.unnamed = False  # the labels are only the zones' places in a list
        self._feeder = feeder
        self._zone: dict[str, str] = {}
        self._switches: set[str] = set()
        self._ids = {bus.id for bus in feeder.buses}
        self._spellings: dict[str, set[str]] = {}
        for bus, name in (*((bus, bus) for bus in self._ids), *feeder.bus_names.items()):
            if bus in self._ids:
                self._spellings.setdefault(_plain(name), set()).add(bus)

    def find(self, name: str) -> str | None:
        """By its id or else, if that fits one bus only, by its name or another spelling."""
        fits = {name} if name in self._ids else self._spellings.get(_plain(name), set())
        return min(fits) if len(fits) == 1 else None

    def assign(self, buses: str, label: str, place: str) -> None:
        if not buses or not label:
            what = f"bus {buses:.60} has no zone" if buses else f"zone {label:.60} has no bus"
            raise InputError(f"{place}: {what}")
        if len(label) > _LONGEST_LABEL or not label.isprintable():
            raise InputError(f"{place}: a zone's name is at most {_LONGEST_LABEL} plain characters")
        for name in self._listed(buses):
            if (bus := self.find(name)) is None:
                raise InputError(f"{place}: {self._feeder.name} has no bus {name!r:.60}")
            if bus in self._zone:
                raise InputError(f"{place}: bus {bus} is already in zone {self._zone[bus]}")
            self._zone[bus] = label

    def bound(self, line: str, place: str) -> None:
        try:
            self._switches |= lines_named(self._feeder, [line[:300]])
        except InputError as error:
            raise InputError(f"{place}: {error}") from None

    def zones(self) -> Zones:
        if bool(self._zone) == bool(self._switches):
            raise InputError("expected either buses with their zones, or the lines between zones")
        if self._switches:
            zones = between(self._feeder, self._switches)
            if len(zones.members) == 1:
                raise InputError(
                    "this list divides nothing, as its lines are open or unfed: "
                    "name a closed line between two zones"
                )
            return zones
        zones = named(self._feeder, self._zone)
        return Zones(zones.members) if self.unnamed else zones

    def _listed(self, text: str) -> Iterator[str]:
        """One bus, or several, or a range of numbers such as 19-22."""
        if self.find(text):
            yield text
            return
        for part in filter(None, map(str.strip, re.split("[,;]", text))):
            whole = self.find(part) or _RANGE.fullmatch(part)
            words = part.split()
            for word in [part] if whole or not self._begins_a_list(words[0]) else words:
                span = None if self.find(word) else _RANGE.fullmatch(word)
                numbers = range(int(span[1]), int(span[2]) + 1) if span else ()
                yield from map(str, numbers) if numbers else [word]

    def _begins_a_list(self, word: str) -> bool:
        return bool(self.find(word) or _RANGE.fullmatch(word))


def _plain(name: str) -> str:
    """Without case, or what a spreadsheet does to a whole number."""
    name = unicodedata.normalize("NFKC", name).casefold()
    if re.fullmatch(r"[0-9]{1,15}(\.[0-9]*)?(e\+?[0-9]{1,2})?", name) and float(name).is_integer():
        return f"{float(name):.0f}"
    return name


def _heading(text: str) -> str | None:
    words = " ".join(re.findall("[a-z]+", re.sub(r"[(\[].*", "", text[:100].lower())))
    return next((kind for kind, form in _HEADINGS.items() if re.fullmatch(form, words)), None)


def _text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def _read_table(sheets: list[Sheet], found: _Entries) -> None:
    """Of several sheets, the first with a column of zones counts, or else the first of switches."""
    tables = [(sheet, *_header(sheet.rows)) for sheet in sheets if sheet.rows]
    if not tables:
        return
    sheet, columns, rows = max(tables, key=lambda table: ("zone" in table[1], bool(table[1])))
    header = sheet.rows[-len(rows) - 1].cells if columns else None
    rows = [row for row in rows if row.cells != header and not _COMMENT.match(_text(row[0]))]
    spelt: dict[str, str] = {}
    if not columns and len(rows) > 1 and max(len(row.cells) for row in rows) > 1:
        firsts = [_text(row[0]) for row in rows]
        by_bus = len(set(firsts)) > len({_text(row[1]) for row in rows})
        columns = {"bus": 0, "zone": 1} if by_bus else {"zone": 0, "bus": 1}
        header = sheet.rows[0].cells[:2]
    for row in rows:
        own, place = {kind: _text(row[k]) for kind, k in columns.items()}, sheet.place(row)
        if "zone" in own:
            label = own["zone"]
            if (
                first := spelt.setdefault(" ".join(_plain(label).rstrip(".").split()), label)
            ) != label:
                raise InputError(
                    f"{place}: is zone {label!r:.60} zone {first!r:.60}? Spell it alike"
                )
            # A zone's buses may run on, past the last heading.
            last = header is not None and columns["bus"] == len(header) - 1
            more = map(_text, row.cells[columns["bus"] + 1 :]) if last else ()
            for buses in (own["bus"], *filter(None, more)):
                found.assign(buses, label, place)
        elif "from" in own:
            found.bound("-".join(found.find(end) or end for end in own.values()), place)
        else:
            for line in own.values() if own else filter(None, map(_text, row.cells)):
                found.bound(line, place)


def _header(rows: list[SheetRow]) -> tuple[dict[str, int], list[SheetRow]]:
    """The columns that matter, and the rows below their headings."""
    for wanted in (("bus", "zone"), ("from", "to"), ("switch",)):
        for number, row in enumerate(rows[:_HEADER_ROWS]):
            kinds = [_heading(_text(cell)) for cell in row.cells]
            titled = not any(re.search("[0-9]", _text(cell)) for cell in row.cells[:1])
            if titled and all(kind in kinds for kind in wanted):
                return {kind: kinds.index(kind) for kind in wanted}, rows[number + 1 :]
    return {}, rows


def _read_outline(outline: Outline, name: str, found: _Entries) -> None:
    def place(path: Path) -> str:
        return f"{name}, line {outline.line(path)}"

    def texts(value: Any, path: Path) -> Iterator[tuple[str, str]]:
        listed = isinstance(value, list)
        for number, item in enumerate(value if listed else [value]):
            at = (*path, number) if listed else path
            if not isinstance(item, str):
                raise InputError(f"{place(at)}: expected an id, or a list of ids")
            yield item, place(at)

    def record(item: dict[str, Any], path: Path) -> None:
        keys = {"zone" if key in ("name", "id") else _heading(key): key for key in item}
        if not isinstance(label := item.get(keys.get("zone", "")), str) or "bus" not in keys:
            raise InputError(f"{place(path)}: expected the keys zone and buses")
        for buses, at in texts(item[keys["bus"]], (*path, keys["bus"])):
            found.assign(buses, label, at)

    root, path = outline.root, Path()
    if isinstance(root, dict):
        if isinstance(root.get("version"), str) and root.pop("version") != "1":
            raise InputError(f"{place(('version',))}: only version 1 is known")
        inner = [key for key, value in root.items() if not isinstance(value, str)]
        if len(inner) == 1 and _heading(inner[0]) and not re.search("[0-9]", inner[0]):
            root, path = root[inner[0]], (inner[0],)
    if isinstance(root, dict):
        by_bus = all(isinstance(value, str) for value in root.values())
        by_bus = by_bus and 2 * sum(bool(found.find(key)) for key in root) > len(root)
        for key, value in root.items():
            for text, at in texts(value, (*path, key)):
                buses, label = (key, text) if by_bus else (text, key)
                found.assign(buses, label, at)
    elif isinstance(root, list) and root and all(isinstance(item, dict) for item in root):
        for number, item in enumerate(root):
            record(item, (*path, number))
    elif isinstance(root, list) and all(isinstance(item, list) for item in root):
        found.unnamed = True
        for number, item in enumerate(root):
            entries = list(texts(item, (*path, number)))
            if path and _heading(str(path[0])) == "switch":
                found.bound("-".join(text for text, _ in entries), place((*path, number)))
            for buses, at in entries if not path or _heading(str(path[0])) != "switch" else ():
                found.assign(buses, str(number + 1), at)
    elif root is not None:
        for line, at in texts(root, path):
            found.bound(line, at)
