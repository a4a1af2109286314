"""What a title, a sheet's name or a type says: what a table holds, its units and its bases."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Literal

from nosepoint.grid.formats.tables import vocabulary

Supply = Literal["generation", "capacitors"]

RENAME = "if it is generation, rename the column 'Pg (kW)'; if capacitors, 'Qc (kVAr)'"
_SUPPLIES: dict[Supply, re.Pattern[str]] = {
    "generation": re.compile(
        r"s?gen(s|erators?|eration)?|dgs?|ders?|pvs?|solar|wind|wt|diesel|chp|photovoltaics?"
        r"|发电机?(数据)?|分布式电源",
        re.IGNORECASE,
    ),
    "capacitors": re.compile(r"cap(s|acitors?)?", re.IGNORECASE),
}
_LOADS = re.compile(r"load|demand|bus|node|cont", re.IGNORECASE)
_FILLER = re.compile(
    r"table|[ivx]+|data|units?|banks?|plants?|farms?|turbines?|systems?|installed|existing|shunt"
    r"|distributed|list|sizes?|locations?|ratings?|parameters|output|of|the|and",
    re.IGNORECASE,
)
_ABOUT = dict.fromkeys(("r", "x", "impedance", "line"), "impedance")
_ABOUT |= dict.fromkeys(("p", "q", "load", "power"), "power") | {"v": "voltage"}
_DIMENSION_OF_UNIT = dict.fromkeys(("kw", "kvar", "mw", "mvar"), "power")
_DIMENSION_OF_UNIT |= dict.fromkeys(("ohm", "ohms", "mohm"), "impedance")
_NUMBER = r"(\d{1,6}(?:\.\d+|,\d{1,2}(?!\d))?)"
_FIGURE = re.compile(rf"(?<![\d.,]){_NUMBER}[ -]?(mva|kva|kv)(?![a-z])(?! ?(?:base)? ?[=:])")
_NAMED_FIGURE = re.compile(rf"(mva|kva|kv)(?: ?base|b)?[ )\]=:]*{_NUMBER}")


def supply_named(word: str) -> Supply | None:
    return next((kind for kind, pattern in _SUPPLIES.items() if pattern.fullmatch(word)), None)


def subject(title: str) -> Supply | None:
    """The supply that a title is about, if it is about nothing else."""
    kinds = _kinds(title)
    return kinds.pop() if len(kinds) == 1 else None


def mentions_supply(title: str) -> bool:
    return any(_kinds(title))


def mentions_loads(title: str) -> bool:
    return bool(_LOADS.search(title))


def _kinds(title: str) -> set[Supply | None]:
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?i)data", " ", title[:200]))
    return {supply_named(word) for word in words if not _FILLER.fullmatch(word)}


def units(remarks: Iterable[str]) -> dict[str, tuple[str, float | None]]:
    """The unit that a text such as "R and X in ohm/km, loads in MW" gives each dimension."""
    found: dict[str, tuple[str, float | None]] = {}
    for remark in remarks:
        tokens = re.findall(r"[^\W\d_]+|\d+", vocabulary.spelled(remark[:500]))
        about: set[str] = set()
        for before, word, *after in zip(
            ["", *tokens], tokens, [*tokens[1:], ""], [*tokens[2:], "", ""], strict=False
        ):
            about |= {_ABOUT.get(vocabulary.TERMS.get(word, ""), "")} - {""}
            own = _DIMENSION_OF_UNIT.get(word)
            if not own and word != "pu":
                continue
            if not before.isdigit():  # "3715 kW" is a figure, and no unit of a column
                per = vocabulary.LENGTHS_KM.get(after[1]) if after[0] == "per" else None
                for dimension in [own] if own else about or ["impedance"]:
                    found.setdefault(dimension, (word, per and 1 / per))
            about = set()
    return found


def units_in_name(name: str) -> dict[str, tuple[str, float | None]]:
    """The units in a name such as "Lines (pu)", "Buses (pu)" or "ieee33_ohm"."""
    text = re.sub(r"\d+[ -]*(?=pu|ohm)", " ", vocabulary.spelled(name))
    terms = vocabulary.terms(name)
    of_buses = terms & {"bus", "gen", "cap"} and not re.search(r"\d[ _-]?(bus|node)", name.lower())
    return units([f"load {text}" if of_buses and not terms & {*_ABOUT} else text])


def bases(remarks: Iterable[str]) -> tuple[set[float], set[float]]:
    """The base powers in MVA, and the base voltages in kV, that the text states."""
    found: dict[str, set[float]] = {"mva": set(), "kva": set(), "kv": set()}
    for remark in remarks:
        text = vocabulary.spelled(remark[:500])
        if re.search(r"base|\bpu\b|\b[sv]b\b|基准", text):
            figures = _FIGURE.findall(text) or [pair[::-1] for pair in _NAMED_FIGURE.findall(text)]
            for value, unit in figures:
                found[unit].add(float(value.replace(",", ".")))
    return (found["mva"] | {kva / 1000 for kva in found["kva"]}) - {0}, found["kv"] - {0}
