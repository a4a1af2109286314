"""What a header says of its column: a role, from the set of its terms, and a unit."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from nosepoint.grid.formats.tables import vocabulary
from nosepoint.grid.formats.tables.vocabulary import LENGTHS_KM, POWER_OF_UNIT, TERMS, UNITS

_BUS = "bus end no id name line"
_LOAD = "load power nominal peak to end bus d l j value"
_UNIT = "gen g power output size rated"
# Role: its dimension, the sets of terms that name it, and those that may stand beside them.
# The first that fits wins.
_RATINGS = "rating|rate|rate a|limit|capacity|i max|s max|current max|current nominal|i nominal"
_ROLES = {
    "from_closed": ("none", "from closed", ""),
    "to_closed": ("none", "to closed", ""),
    "from": ("none", "from|source|f bus|f b|se|s n|i|bus 1|bus a", f"{_BUS} i"),
    "to": ("none", "to|t bus|t b|re|r n|j|bus 2|bus b", f"{_BUS} j"),
    "bus": ("none", "bus", "no id"),
    "name": ("none", "name", "bus line"),
    "id": ("none", "line|id", "no id"),
    "serial": ("none", "no|s r", "s l r"),
    "r": ("impedance", "r", "line series impedance 1 ij"),
    "x": ("impedance", "x", "line series impedance 1 ij l"),
    "half_b": ("admittance", "b 2|b half", "line 1"),
    "b": ("admittance", "b", "line total 1 c"),
    "g": ("admittance", "g", "line"),
    "c": ("capacitance", "c", "line 1"),
    "length": ("length", "length|l", "line"),
    "tap": ("share", "tap", "transformer turns set"),
    "shift": ("angle", "shift", "phase"),
    "angle": ("angle", "angle|va", "source v"),
    "status": ("none", "status|closed|service|enabled", "line switch"),
    "open": ("none", "open|tie|out service", "normally line switch"),
    "switch": ("none", "switch", "line"),
    "rating": ("rating", _RATINGS, "line thermal max i current"),
    "p_impedance": ("share", "p impedance", "const"),
    "p_current": ("share", "p current|const i p", ""),
    "q_impedance": ("share", "q impedance", "const"),
    "q_current": ("share", "q current|const i q", ""),
    "p": ("power", "p|p size|p rating", _LOAD),
    "q": ("power", "q|q size|q rating", _LOAD),
    "s": ("power", "s|s size", _LOAD),
    "power_factor": ("share", "pf|power factor|p f", "load"),
    "generator": ("none", "gen id|gen name", ""),
    "pg": ("power", "p g|p gen", _UNIT),
    "qg": ("power", "q g|q gen", _UNIT),
    "min_q": ("power", "min q", f"{_UNIT} limit"),
    "max_q": ("power", "max q", f"{_UNIT} limit"),
    "min_p": ("power", "min p", f"{_UNIT} limit"),
    "max_p": ("power", "max p", f"{_UNIT} limit"),
    "cost": ("none", "cost polynomial", ""),
    "shunt": ("none", "shunt id|shunt name", ""),
    "gs": ("power", "gs|shunt g|shunt p", ""),
    "bs": ("power", "bs|shunt b|q c|cap", "shunt bank size q"),
    "base_kv": ("voltage", "base v|nominal v|v n|v level|base kv|nominal kv|nominal|base|kv", ""),
    "base_mva": ("power", "base", "s power"),
    "min_voltage": ("voltage", "min v", ""),
    "max_voltage": ("voltage", "max v", ""),
    "voltage": ("voltage", "v", "set source bus gen"),
    "east": ("place", "longitude|x coordinate|x m|x ft|x bus", "bus"),
    "north": ("place", "latitude|y coordinate", "bus"),
    "type": ("none", "type|slack", "bus"),
}
_NAMES = [
    (role, {*needed.split()}, {*needed.split(), *beside.split()})
    for role, (_, names, beside) in _ROLES.items()
    for needed in names.split("|")
]
BY_PHASE = tuple(f"{role}_{phase}" for role in "pqs" for phase in "abc")
ZERO_SEQUENCE = ("r0", "x0", "b0", "c0")
DIMENSION = {role: dimension for role, (dimension, _, _) in _ROLES.items()}
DIMENSION |= {role: DIMENSION[role[0]] for role in (*BY_PHASE, *ZERO_SEQUENCE)}
DIMENSION |= {"phase": "none", "connection": "none"}
_PHASES = dict(zip("abc123", "abcabc", strict=True))
_PER_LENGTH = ("impedance", "admittance", "capacitance")
_BASE = re.compile(
    r"(?:\b(?:on|a|and|[sv]? ?base)\b[ =:]*)*"
    r"(?<![\d.])\d+(?:[.,]\d+)?[ -]?(?:[mk]va|kv)\b(?: base)?"
)
_RESULTS = ("loss", "flow", "max", "min", "zero", "result")
_SHOWN = {"kw": "kW", "mw": "MW", "w": "W", "kvar": "kVAr", "mvar": "MVAr", "kva": "kVA"}
_SHOWN |= {"mva": "MVA", "kv": "kV", "percent": "%", "id": "line", "serial": "no"}
_SHOWN |= {"half_b": "B/2", "generator": "gen id", "shunt": "shunt id", "cost": "cost polynomial"}
_SHOWN |= {"east": "x coordinate", "north": "y coordinate"}
_SHOWN |= {role: role.title() for role in (*"rxbgcpqs", "pg", "qg", *ZERO_SEQUENCE)}


class Heading(NamedTuple):
    """``role`` is empty if unknown. ``per_km`` converts a value per length to one per km."""

    header: str
    role: str = ""
    unit: str = ""
    per_km: float | None = None

    @property
    def electrical(self) -> bool:
        """Whether an unknown column could be equipment, and not a result or a remark."""
        words = vocabulary.words(self.header)
        result = any(word in self.header.lower() for word in _RESULTS)
        zero = "0" in words and bool({*words} & {*"rxbc"})
        return bool({*POWER_OF_UNIT, "ohm", "ohms"} & {*words}) and not (result or zero)

    @property
    def described(self) -> str:
        """As ``--columns`` takes it."""
        name, unit = _SHOWN.get(self.role, self.role or "-"), self.unit
        if self.role in ("q", "qg", "min_q", "max_q", "bs", "q_a", "q_b", "q_c"):
            unit = {"kw": "kvar", "mw": "mvar", "w": "var"}.get(unit, unit)
        per = (f"/{word}" for word, km in LENGTHS_KM.items() if 1 / km == self.per_km)
        unit = _SHOWN.get(unit, unit) + next(per, "")
        return f"{name} ({unit})" if unit and self.role else name


def described(columns: Sequence[Heading]) -> str:
    return ", ".join(column.described for column in columns[:40])


@functools.lru_cache(4096)
def classify(header: str) -> Heading:
    words = vocabulary.words(header)
    if {"pu", "percent"} & {*words}:  # the reader takes the base from the header's text
        words = vocabulary.words(_BASE.sub(" ", vocabulary.spelled(header[:200])))
    whole = _named(header, words)
    return whole if whole.role else of_phase(header) or whole


def of_phase(header: str) -> Heading | None:
    """Headers such as "Pa", "Q_2 (kVAr)" and "Ph-1 kW"."""
    words = vocabulary.words(header)
    if len(marks := [word for word in words if word in _PHASES]) != 1:
        return None
    rest = _named(header, [word for word in words if word not in (*marks, "phase", "ph", "n")])
    role = f"{rest.role}_{_PHASES[marks[0]]}"
    return rest._replace(role=role) if role in BY_PHASE else None


def _named(header: str, words: list[str]) -> Heading:
    per_km = None
    if len(words) > 2 and words[-2] == "per" and words[-1] in LENGTHS_KM:
        words, per_km = words[:-2], 1 / LENGTHS_KM[words[-1]]
    if words in (["end"], ["end", "bus"], ["end", "node"]):
        return Heading(header, "to")
    if words == ["active"]:
        return Heading(header, "status")
    for unit, terms in _readings(words):
        for role, needed, allowed in _NAMES:
            dimension = DIMENSION[role]
            fits = needed <= terms <= allowed and (not unit or unit in UNITS[dimension])
            if fits and (not per_km or dimension in _PER_LENGTH):
                return Heading(header, role, unit or "kv" * ("kv" in terms), per_km)
    return Heading(header)


def _readings(words: list[str]) -> Iterator[tuple[str, set[str]]]:
    """A unit and the other terms. In "DG (kVAr)" only the unit says which power it is."""
    terms = [TERMS.get(word, word) for word in words]
    if not (len(words) > 1 and words[-1] == "v" and "v" in terms[:-1]):  # "Voltage (V)"
        yield "", {*terms}
    for k in reversed(range(len(words))):
        if any(words[k] in units for units in UNITS.values()):
            rest = {*terms[:k], *terms[k + 1 :]}
            yield words[k], rest
            if words[k] in POWER_OF_UNIT:
                yield words[k], rest | {POWER_OF_UNIT[words[k]]}


def regrouped(words: Sequence[str], width: int) -> list[str] | None:
    """Headers of several words, where spaces also part the columns: the one way that reads."""

    def ways(start: int, taken: tuple[Heading, ...]) -> Iterator[tuple[Heading, ...]]:
        if len(taken) == width or start == len(words):
            yield from [taken] * (len(taken) == width and start == len(words))
            return
        for end in range(start + 1, min(start + 4, len(words)) + 1):
            column = classify(" ".join(words[start:end]))
            unit_first = end > start + 1 and words[start].lower() == column.unit
            if column.role and not unit_first and all(column.role != c.role for c in taken):
                yield from ways(end, (*taken, column))

    if not width < len(words) <= 24:
        return None
    found = {tuple(column[1:] for column in way): way for way in ways(0, ())}
    return [column.header for column in found.popitem()[1]] if len(found) == 1 else None
