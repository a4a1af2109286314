"""Splits a raw file into its sections, and names the fields of each record by the version."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from nosepoint.grid.errors import InputError
from nosepoint.grid.formats.elements import NetElement

VERSIONS = range(30, 36)
_TOKEN = re.compile(r"""'(?:[^']++|'')*+'|"[^"]*+"|[,/'"]|[^\s,/'"]++""")
_NUMBER = re.compile(r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eEdD][-+]?\d++)?")
_TEXTS = ("NAME", "ID", "CKT")
_END_OF = re.compile(r"end of ([a-z -]+?) data", re.IGNORECASE)
# Sections whose closing comments show whether the version was taken rightly.
_TELLING = ("bus", "load", "fixed shunt", "generator", "branch", "transformer", "switched shunt")
_OF_MANY_LINES = ("multi-terminal dc", "gne device")  # refused, so their first line is enough
_OWNERS = "_ " * 8


def _layouts(version: int) -> dict[str, str]:
    """The sections in order, with the leading fields of their records. ``_`` is one not needed."""

    def since(first: int, fields: str, before: str = "") -> str:
        return fields if version >= first else before

    rates = "RATE " + "_ " * (11 if version >= 34 else 2)
    shunt = {"switched shunt": f"I {since(35, 'ID')} MODSW {since(32, '_ STAT')} _ _ _ "}
    shunt["switched shunt"] += f"{since(35, '_')} _ _ BINIT"
    return {
        "bus": f"I NAME BASKV IDE {since(31, '_ _ _ VM VA NVHI NVLO', 'GL BL _ _ VM VA')}",
        "load": f"I ID STAT _ _ PL QL IP IQ YP YQ _ SCALE _ {since(34, 'DGENP DGENQ DGENF')}",
        **({"fixed shunt": "I ID STAT GL BL"} if version >= 31 else {}),
        "generator": f"I ID PG QG QT QB VS IREG {since(35, '_')} _ _ _ _ _ _ STAT _ PT PB "
        f"{since(35, '_')} {_OWNERS} WMOD WPF",
        "branch": f"I J CKT R X B {since(34, 'NAME')} {rates} GI BI GJ BJ STAT",
        **({"system switching device": f"I J CKT X {rates} STAT"} if version >= 34 else {}),
        "transformer": "I J K CKT CW CZ CM MAG1 MAG2 _ NAME STAT",
        "area": "I",
        "two-terminal dc": "NAME STAT",
        "vsc dc line": "NAME STAT",
        **(shunt if version == 30 else {}),
        "impedance correction": "I",
        "multi-terminal dc": "NAME",
        "multi-section line": "I",
        "zone": "I",
        "inter-area transfer": "I",
        "owner": "I",
        "facts device": "NAME _ _ STAT",
        **(shunt if version >= 31 else {}),
        "gne device": "NAME",
        "induction machine": "I ID STAT",
        "substation": "I",
    }


def _tokens(line: str) -> list[str | None]:
    """Commas or blanks separate values, two commas leave a default, and ``/`` starts a comment."""
    values: list[str | None] = []
    awaited = True
    for token in _TOKEN.findall(line):
        if token == "/":
            break
        if token != ",":
            values.append(token)
        elif awaited:
            values.append(None)
        awaited = token == ","
    return values


def _named(layout: str, values: list[str | None]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, token in zip(layout.split(), values, strict=False):
        if token is not None:
            text = (token[1:-1].replace("''", "'") if token[0] in "'\"" else token).strip()
            numeric = name not in _TEXTS and _NUMBER.fullmatch(text)
            fields[name] = float(text.lower().replace("d", "e")) if numeric else text or None
    return fields


class Raw:
    """``complete`` is false if the file stops before its switched shunts, with no ``Q``."""

    def __init__(self, text: str, where: str) -> None:
        self.where, self.complete = where, True
        numbered = enumerate(text.rstrip().split("\n"), 1)
        lines = [(k, line) for k, line in numbered if not line.lstrip().startswith("@!")]
        while not lines[0][1].strip():
            del lines[0]
        first = lines[0][1]
        self.head = NetElement(where, "line", "1", _named("IC SBASE REV", _tokens(first)))
        if self.head.number("IC", 0):
            raise self.head.fault("IC is not 0: it holds changes to a case, not a whole one")
        body = [(k, line) for k, line in lines[3:] if line.strip()]
        self.version, self.version_stated = self._version(first, body)
        start = _tokens(body[0][1])[:1] if body else []
        self._lines = iter(body)
        self.sections: dict[str, list[NetElement]] = {}
        self._ended = False
        if self.version >= 34 and start and (start == ["0"] or str(start[0])[0].isalpha()):
            list(self._records("system-wide", "NAME"))
        for name, layout in _layouts(self.version).items():
            self.sections[name] = [] if self._ended else list(self._records(name, layout))

    def __getitem__(self, section: str) -> list[NetElement]:
        return self.sections.get(section, [])

    def _version(self, first: str, body: list[tuple[int, str]]) -> tuple[int, bool]:
        comment = re.search(r"(?:PSS\S{0,5}E|RAW|\bREV|VERSION)[- ]?(\d\d)\b", first, re.IGNORECASE)
        stated = self.head.number("REV", 0) or (int(comment[1]) if comment else 0)
        version = stated or {9: 32, 11: 30, 13: 33}.get(len(_tokens(body[0][1])) if body else 0)
        if version is None or version not in VERSIONS:
            raise InputError(
                f"{self.where}: a PSS/E raw file of "
                + (f"version {stated:g}" if stated else "no stated version")
                + "; versions 30 to 35 are read. In PSS/E, save it as one of those"
            )
        return int(version), bool(stated)

    def _records(self, section: str, layout: str) -> Iterator[NetElement]:
        first = 0
        for number, line in self._lines:
            values, place = _tokens(line), f"{self.where}, line {number}"
            if values in (["Q"], ["q"]):
                self._ended = True
                return
            if not values:
                continue
            if values[0] == "0" and not any(_NUMBER.fullmatch(x or "") for x in values[1:]):
                said = _END_OF.search(line)
                if said and said[1].lower() in _TELLING and said[1].lower() != section:
                    raise InputError(
                        f"{place}: the {said[1].lower()} data end where version {self.version} "
                        f"has its {section} data; check the version in line 1"
                    )
                return
            if "'" in values or '"' in values:
                raise InputError(f"{place}: a quotation mark is never closed")
            fields = _named(layout, values)
            for more in self._continued(section, fields):
                if (following := next(self._lines, None)) is None:
                    raise InputError(f"{place}: the file ends within this record")
                fields |= _named(more, _tokens(following[1]))
            for end in "IJK":  # a minus sign only marks the metered end
                if isinstance(fields.get(end), float):
                    fields[end] = abs(fields[end])
            parts = (fields.get(key) for key in ("I", "J", "K", "ID", "CKT"))
            index = "-".join(f"{x:.0f}" if isinstance(x, float) else x for x in parts if x)
            if section not in _OF_MANY_LINES or number == (first := first or number):
                yield NetElement(
                    place, section, index or fields.get("NAME") or f"in line {number}", fields
                )
            if section == "substation":  # they nest sections of their own, and come last
                return
        self._ended, self.complete = True, "switched shunt" in self.sections
        if "transformer" not in self.sections:
            raise InputError(f"{self.where}: the file ends within its {section} data")

    def _continued(self, section: str, fields: dict[str, Any]) -> list[str]:
        if section != "transformer":
            return ["", ""] if section in ("two-terminal dc", "vsc dc line") else []
        rates = "_ " * (11 if self.version >= 34 else 2)
        control = "_ " * (7 if self.version >= 35 else 6)
        windings = [
            f"WINDV{k} NOMV{k} ANG{k} RATE{k} {rates} COD{k} {control} TAB{k}" for k in "123"
        ]
        if fields.get("K"):
            return ["R1 X1 SBASE1 R2 X2 SBASE2 R3 X3 SBASE3", *windings]
        return ["R1 X1 SBASE1", windings[0], "WINDV2 NOMV2"]
