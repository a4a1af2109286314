"""What a column of a feeder table holds, and in which unit, from its header."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

_LENGTHS_KM = {"km": 1.0, "m": 1e-3, "mi": 1.609344, "kft": 0.3048, "ft": 0.0003048}
_LENGTHS_KM |= {"mile": 1.609344, "miles": 1.609344, "feet": 0.0003048, "meters": 1e-3}
_LENGTHS_KM |= {"metres": 1e-3, "meter": 1e-3, "metre": 1e-3}
_RELATIVE = {"pu": 1.0, "percent": 0.01}
# For each dimension, the size of its units in ohms, siemens, farads, MW, kV, km, kA or degrees.
UNITS: dict[str, dict[str, float]] = {
    "impedance": {"ohm": 1.0, "ohms": 1.0, "mohm": 1e-3, "mohms": 1e-3, "milliohm": 1e-3}
    | _RELATIVE,
    "admittance": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "siemens": 1.0, "mho": 1.0} | _RELATIVE,
    "capacitance": {"nf": 1e-9, "uf": 1e-6, "pf": 1e-12},
    "power": {"w": 1e-6, "var": 1e-6, "va": 1e-6, "mw": 1.0, "mvar": 1.0, "mva": 1.0, "pu": 1.0}
    | {"kw": 1e-3, "kvar": 1e-3, "kva": 1e-3},
    "rating": {"kva": 1e-3, "mva": 1.0, "mw": 1.0, "kw": 1e-3, "a": 1e-3, "ka": 1.0, "pu": 1.0},
    "voltage": {"kv": 1.0, "v": 1e-3} | _RELATIVE,
    "length": _LENGTHS_KM,
    "angle": {"deg": 1.0, "degree": 1.0, "degrees": 1.0, "rad": 57.29577951308232},
    "share": _RELATIVE,
    "none": {},
}
_BUS = r"(?:bus|node|end|nd)*(?:no|nr|num|number|id|name|index)?"
_AT = r"(?:at|of)?(?:(?:receiving|rec|recv|to)(?:end|bus|node)*)?"


def _load(symbol: str, words: str) -> str:
    core = f"(?:{symbol}[dl]?|{words})"
    before = f"(?:nominal|peak)?{_AT}(?:load|demand)?{_AT}"
    return f"{before}{core}(?:power|load|demand|{symbol}[dl]?)*{_AT}"


# The first match wins. A pattern is matched against the header's letters, without its unit.
_ROLES: dict[str, tuple[str, str]] = {
    "from_closed": ("none", "fromclosed"),
    "to_closed": ("none", "toclosed"),
    "from": (
        "none",
        f"{_BUS}(?:from|fr|frm|sending|send|sen|start|source|parent|upstream|von|de){_BUS}i?"
        "|fbus|fb|se|sn|i|(?:bus|node)[1a]|(?:bus|node)i",
    ),
    "to": (
        "none",
        f"{_BUS}(?:to|receiving|receive|recieving|recv|rec|end|target|child|downstream|nach){_BUS}j?"
        "|tbus|tb|re|rn|j|(?:bus|node)[2bj]",
    ),
    "bus": ("none", "(?:bus|node)(?:no|nr|num|number|id|index)?"),
    "name": ("none", "(?:bus|node|line|branch)?name"),
    "id": ("none", "(?:line|branch|br|section)(?:no|nr|num|number|id)?|id"),
    "serial": ("none", "(?:s|sl|sr)?(?:no|nr)|number|index"),
    "r": ("impedance", "(?:line|branch|br|series|impedance)*(?:r|r1|rij|res|resistance)r?"),
    "x": ("impedance", "(?:line|branch|br|series|impedance)*(?:x|x1|xl|xij|reactance)x?"),
    "half_b": ("admittance", "b2|12b|halfb|half(?:line)?charging(?:b|susceptance)?"),
    "b": ("admittance", "(?:line|branch|br|total)*(?:b|b1|bc|susceptance|charging)b?"),
    "g": ("admittance", "(?:line|branch)?(?:g|conductance)"),
    "c": ("capacitance", "(?:line|branch)?(?:c|c1|capacitance)"),
    "length": ("length", "(?:line|branch|section)?(?:length|len|l|distance)"),
    "tap": ("share", "(?:transformer|tr)?(?:tap|ratio|tapratio|turnsratio|tapsetting)"),
    "shift": ("angle", "(?:phase)?shift"),
    "angle": ("angle", "(?:source|voltage)?angle|va"),
    "status": (
        "none",
        "(?:line|branch|br|switch)?(?:status|state|closed)|inservice|enabled|active",
    ),
    "open": ("none", "(?:is|normally)?open|tie(?:line|switch)?|outofservice"),
    "rating": (
        "rating",
        "rating|ratea?|(?:line|thermal)?(?:limit|capacity)|ampacity|[is]max|max[is]",
    ),
    "p_impedance": ("share", "pimpedance|constzp"),
    "p_current": ("share", "pcurrent|constip"),
    "q_impedance": ("share", "qimpedance|constzq"),
    "q_current": ("share", "qcurrent|constiq"),
    "p": ("power", _load("p", "real|active")),
    "q": ("power", _load("q", "reactive")),
    "s": ("power", _load("s", "apparent")),
    "power_factor": ("share", "(?:load)?(?:pf|powerfactor|cosphi|cosφ)"),
    "generator": ("none", "(?:generator|gen)(?:id|name)"),
    "pg": ("power", "pg|p(?:gen|dg|pv)|(?:gen|generation|generator|dg|pv|solar|wind)p"),
    "qg": ("power", "qg|q(?:gen|dg|pv)|(?:gen|generation|generator|dg|pv|solar|wind)q"),
    "min_q": ("power", "minq|qg?min"),
    "max_q": ("power", "maxq|qg?max"),
    "min_p": ("power", "minp|pg?min"),
    "max_p": ("power", "maxp|pg?max"),
    "cost": ("none", "costpolynomial"),
    "shunt": ("none", "shunt(?:id|name)"),
    "gs": ("power", "gs|shunt[gp]"),
    "bs": ("power", "bs|shuntb|qc|qcap|(?:shunt)?cap(?:acitor)?s?(?:bank|size|q)?"),
    "base_kv": ("voltage", "(?:base|nominal|rated)(?:voltage|v)?|[vu](?:n|nom|base)|voltagelevel"),
    "base_mva": ("power", "base|sbase|basepower"),
    "min_voltage": ("share", "min(?:voltage|v|vm)|vmin"),
    "max_voltage": ("share", "max(?:voltage|v|vm)|vmax"),
    "voltage": (
        "voltage",
        "(?:set|source|bus)?(?:voltage|v|vm|vg|u)(?:set|setpoint|mag|magnitude)?",
    ),
    "type": ("none", "(?:bus|node)?(?:type|code)|(?:is)?slack"),
}
DIMENSION = {role: dimension for role, (dimension, _) in _ROLES.items()}
BY_PHASE = tuple(f"{role}_{phase}" for role in "pqs" for phase in "abc")
ZERO_SEQUENCE = ("r0", "x0", "b0", "c0")
DIMENSION |= {role: DIMENSION[role[0]] for role in (*BY_PHASE, *ZERO_SEQUENCE)}
DIMENSION |= {"phase": "none", "connection": "none"}
_PHASE = re.compile(
    r"\b((?:[pqs](?:d|load)?|[km](?:w|var?))?)(?:(?:phase|ph|l) ?)?([abc123])n?(?: phase| ph)?\b"
)
_PATTERNS = {role: re.compile(pattern) for role, (_, pattern) in _ROLES.items()}
_POWER_ROLE = {"kw": "p", "mw": "p", "w": "p", "kvar": "q", "mvar": "q", "var": "q"}
_POWER_ROLE |= {"kva": "s", "mva": "s"}
_SPELLINGS = (
    (r"[ωΩ]", " ohm "),
    (r"\bm  ?ohm", " mohm"),
    (r"[μµ]", "u"),
    (r"%", " percent "),
    (r"°", " deg "),
    (r"\bp\. ?u\b|\bper[ -]?unit\b", " pu "),
    (r"\b([km]) ?v ?a ?r\b", r" \1var "),
    (r"\b([km]) w\b", r"\1w"),
    (r"\b1000 ?ft\b", " kft "),
    (r"/(?= ?(?:km|m|mi|miles?|k?ft)\b)", " per "),
    (r"\bin\b(?! service)", " "),
)
_RESULTS = re.compile(r"loss|flow|max|min|zero|result|^[rxbc]0$")


class Heading(NamedTuple):
    """``role`` is empty if unknown. ``per_km`` converts a value per length to one per km."""

    header: str
    role: str = ""
    unit: str = ""
    per_km: float | None = None

    @property
    def electrical(self) -> bool:
        """Whether an unknown column could be equipment, and not a result or a remark."""
        words = _words(self.header)
        units = {*_POWER_ROLE, "ohm", "ohms"}
        return bool(units & {*words}) and not any(map(_RESULTS.search, words))


def _words(header: str) -> list[str]:
    text = unicodedata.normalize("NFKC", header[:200]).lower().replace("_", " ")
    for pattern, spelling in _SPELLINGS:
        text = re.sub(pattern, spelling, text)
    return re.findall(r"[^\W_]+", text)


def classify(header: str) -> Heading:
    whole = _classify(header)
    return whole if whole.role else of_phase(header) or whole


def of_phase(header: str) -> Heading | None:
    """Headers such as "Pa", "Q_2 (kVAr)" and "Ph-1 kW"."""
    text = " ".join(_words(header))
    if len(marks := _PHASE.findall(text)) != 1:
        return None
    rest = _classify(_PHASE.sub(r"\1 ", text))
    role = f"{rest.role}_{marks[0][1].translate(str.maketrans('123', 'abc'))}"
    return Heading(header, role, rest.unit) if role in BY_PHASE else None


def _classify(header: str) -> Heading:
    words, per_km = _words(header), None
    if len(words) > 2 and words[-2] == "per" and words[-1] in _LENGTHS_KM:
        words, per_km = words[:-2], 1 / _LENGTHS_KM[words[-1]]
    letters = "".join(words)
    if not 0 < len(letters) < 60:
        return Heading(header)
    if words == ["b", "us"]:  # microsiemens, not a bus
        return Heading(header, "b", "us", per_km)
    for role, pattern in _PATTERNS.items():
        if per_km and DIMENSION[role] not in ("impedance", "admittance", "capacitance"):
            continue
        if pattern.fullmatch(letters):
            return Heading(header, role, "", per_km)
    for role, pattern in _PATTERNS.items():
        for unit in UNITS[DIMENSION[role]]:
            # A unit of one letter must be a word of its own: "Pa" is not P in amperes.
            if unit in words or len(unit) > 1:
                rest = [letters.removesuffix(unit), "".join(w for w in words if w != unit)]
                if any(text != letters and pattern.fullmatch(text) for text in rest):
                    return Heading(header, role, unit, per_km)
    return _by_unit(header, words)


def _by_unit(header: str, words: list[str]) -> Heading:
    """Headers such as "Load (kW)" and "DG (kVAr)", where only the unit says which power it is."""
    if words == ["kv"]:
        return Heading(header, "base_kv", "kv")
    unit = next((word for word in words if word in _POWER_ROLE), "")
    rest = "".join(word for word in words if word != unit)
    if unit and re.fullmatch(
        f"(?:nominal|peak)?{_AT}(?:load|demand|power)*{_AT}|size|rating", rest
    ):
        return Heading(header, _POWER_ROLE[unit], unit)
    if (
        unit
        and _POWER_ROLE[unit] != "s"
        and re.fullmatch("gen|generat(ion|or)|dg|pv|solar|wind", rest)
    ):
        return Heading(header, _POWER_ROLE[unit] + "g", unit)
    return Heading(header)
