"""What a column's header, or a tag, says: the bus, the quantity, its unit and its phase."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from nosepoint.broker.messages.reading import QUANTITIES

VOLTAGE, ACTIVE, REACTIVE, CURRENT = QUANTITIES
PER_UNIT = 0.0  # as a scale: the bus's own base voltage
_UNITS = {
    "kv": (VOLTAGE, 1.0),
    **dict.fromkeys(("v", "volt", "volts"), (VOLTAGE, 1e-3)),
    "kw": (ACTIVE, 1.0),
    "mw": (ACTIVE, 1e3),
    **dict.fromkeys(("w", "watt", "watts"), (ACTIVE, 1e-3)),
    **dict.fromkeys(("kvar", "kvars"), (REACTIVE, 1.0)),
    **dict.fromkeys(("mvar", "mvars"), (REACTIVE, 1e3)),
    **dict.fromkeys(("var", "vars"), (REACTIVE, 1e-3)),
    **dict.fromkeys(("amp", "amps", "ampere", "amperes"), (CURRENT, 1.0)),
    "ka": (CURRENT, 1e3),
}
_NAMES = {
    **dict.fromkeys(("voltage", "u", "vm", "vmag", "vrms", "spannung", "tension"), VOLTAGE),
    **dict.fromkeys(("p", "active", "real", "wirkleistung"), ACTIVE),
    **dict.fromkeys(("q", "reactive", "blindleistung"), REACTIVE),
    **dict.fromkeys(("i", "current", "imag", "irms", "strom", "courant"), CURRENT),
}
_FILLER = {"bus", "node", "meter", "power", "flow", "at", "in", "of", "avg", "average", "mean"}
_FILLER |= {"rms", "mag", "magnitude", "total", "tot", "value", "pv", "line", "phase", "ph", "l"}
_FILLER |= {"ll", "measured", "net", "feeder", "to", "load"}
_PHASES = {"a": 1, "b": 2, "c": 3, "1": 1, "2": 2, "3": 3, "an": 1, "bn": 2, "cn": 3}
_PAIRS = ("ab", "bc", "ca", "ac")
_TOKEN = re.compile(r"[^\W\d_]+|\d+")
_LIKE_AN_ID = re.compile(r"(?![vuipq]\d)[^\W_]*\d[^\W_]*", re.IGNORECASE)
_GLUED = re.compile(r"(kv|kw|mw|kvar|mvar|[vuipq])(ab|bc|ca|ll|ln|[abc]n?|l)")
_RESPELT = (
    (r"p\. ?u\.?|per[ _-]unit", "pu"),
    (r"\b([km]) (?=w\b|v\b|var\b)", r"\1"),
    (r"(?<![a-z0-9])(3|three)[ _-]?(ph(ase)?|φ)(?![a-z])", " total "),
    (r"(line|phase|l|ph)[ _-](to[ _-])?(neutral|earth|ground|n|g|e)(?![a-z])", " ln "),
    (r"(phase|ph)[ _-](to[ _-])?(phase|ph)(?![a-z])", " ll "),
    (r"(?<![a-z])([abc])-([abcn])(?![a-z])", r"\1\2"),
    (r"l([123])[ _-]?n(?![a-z])", r"l\1"),
    (r"l1[ _-]?l2", " ab "),
    (r"l2[ _-]?l3", " bc "),
    (r"l3[ _-]?l1", " ca "),
)


class Column(NamedTuple):
    """``scale`` turns its numbers into the quantity's unit; ``None`` if the header has no unit.

    A ``phase`` that is text is a pair of phases. ``to_earth`` marks a phase voltage that names no
    phase, and ``lone_a`` a current whose A may be its phase as well as its unit. ``of_load`` marks
    a power that may be the bus's own load, and not the flow in its line.
    """

    quantity: str
    scale: float | None
    phase: int | str | None = None
    to_earth: bool = False
    lone_a: bool = False
    of_load: bool = False


def phase_named(text: str, quantity: str | None) -> int | str | None:
    """Raises ``ValueError`` for what is neither a phase nor the whole of this ``quantity``."""
    word = re.sub(r"phase|ph|[\W_]", "", text.lower()).removeprefix("l")
    # Read as the whole, a pair's power or the phases' mean would be a third of the load.
    shares = {ACTIVE: (*_PAIRS, "avg"), REACTIVE: (*_PAIRS, "avg"), CURRENT: _PAIRS}
    if word in shares.get(quantity or "", ()):
        raise ValueError(f"{quantity} is of phase A, B or C, or the total, and not {text!r:.40}")
    if word in ("", "abc", "total", "all", "sum", "avg", "123"):
        return None
    if word in _PAIRS:
        return word
    if word not in _PHASES:
        raise ValueError(f"{text!r:.40} is not a phase; write A, B, C or 1, 2, 3")
    return _PHASES[word]


def column_named(header: str) -> Column | None:
    """Unless it has a word that is not understood, such as the ``h`` of kWh or an angle."""
    text = unicodedata.normalize("NFKC", header[:200]).lower()
    for old, new in _RESPELT:
        text = re.sub(old, new, text)
    words: list[str] = []
    for word in _TOKEN.findall(text):
        glued = None if word in _FILLER or word in _UNITS else _GLUED.fullmatch(word)
        words += glued.groups() if glued else [word]
    # After the quantity, PV is a tag's "process value". Before it, that is a solar unit's own.
    solar = next((word for word in words if word == "pv" or word in _NAMES | _UNITS), "") == "pv"
    of_load = "load" in words and not {"flow", "line", "feeder"}.intersection(words)
    words = [word for word in words if word not in _FILLER]
    kinds = {_NAMES.get(word) or _UNITS[word][0] for word in words if word in _NAMES | _UNITS}
    kinds = kinds or ({CURRENT} if "a" in words else set())
    if len(kinds) != 1 or (solar and kinds != {VOLTAGE}):
        return None
    quantity = kinds.pop()
    rest = [word for word in words if word not in _NAMES and word not in _UNITS]
    # In "V (kV)" the first is the quantity's symbol.
    units = sorted((word for word in words if word in _UNITS), key=lambda word: word == "v")
    scale, lone_a = _UNITS[units[0]][1] if units else None, False
    if quantity == CURRENT and scale is None:
        scale, lone_a = 1.0, rest == ["a"]
        if "a" in rest:
            rest.remove("a")
    if quantity == VOLTAGE and "pu" in rest:
        scale = PER_UNIT
        rest.remove("pu")
    to_earth = "ln" in rest
    rest = [word for word in rest if word != "ln"]
    pairs = _PAIRS if quantity == VOLTAGE else ()
    if len(rest) > 1 or (rest and rest[0] not in (*_PHASES, *pairs)):
        return None
    phase = _PHASES.get(rest[0], rest[0]) if rest else None
    of_load &= quantity in (ACTIVE, REACTIVE)
    return Column(quantity, scale, phase, to_earth and phase is None, lone_a, of_load)


class Tags:
    """Finds a bus's id within a header, wherever the rest then names a quantity."""

    def __init__(self, buses: Iterable[str]) -> None:
        self._exact = set(buses)
        self._folded = {bus.casefold(): bus for bus in self._exact}

    def bus(self, name: str) -> str | None:
        """Case, leading zeros and a leading "bus" do not matter."""
        if name in self._exact:
            return name
        plain = re.sub(r"^(bus|node)[ _-]*", "", name.casefold())
        spellings = (name.casefold(), plain, plain.lstrip("0") or plain[-1:])
        return next((self._folded[one] for one in spellings if one in self._folded), None)

    def split(self, header: str) -> tuple[str, Column] | None:
        """The bus may be one that the feeder lacks. Raises ``ValueError`` if it may be two."""
        tokens = list(_TOKEN.finditer(header[:200]))[:24]
        found: dict[tuple[bool, bool, int], dict[str, Column]] = {}
        for first, opening in enumerate(tokens):
            for closing in tokens[first : first + 8]:
                start, end = opening.start(), closing.end()
                name, before, after = header[start:end], header[:start], header[end:]
                bus = self.bus(name)
                if not (bus or _LIKE_AN_ID.fullmatch(name)):
                    continue
                if column := column_named(f"{before} {after}"):
                    apart = not (before[-1:].isalnum() or after[:1].isalnum())
                    # In 632.1 the 1 is a phase, as OpenDSS writes it.
                    apart &= not re.search(r"(\d\.|\b(phase|ph)[ _]?)$", before.lower())
                    rank = apart, bus is not None, -len(name) if bus is None else 0
                    found.setdefault(rank, {})[bus or name] = column
        if not found:
            return None
        best = found[max(found)]
        if len(best) > 1:
            raise ValueError(f"it may be of bus {' or of bus '.join(best)}; name phases A, B, C")
        return next(iter(best.items()))
