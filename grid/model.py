"""The feeder as its owner describes it: tables of equipment, under the owner's own ids.

Powers are in MW and MVAr. Impedances and admittances are per unit on ``Feeder.base_mva``.
"""

from __future__ import annotations

import functools
import math
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from nosepoint.grid.errors import InputError, listing
from nosepoint.grid.phases.edits import Tables, carried_over
from nosepoint.grid.phases.model import Circuit
from nosepoint.grid.validation import MAX_BUSES, bad_ids, bad_value

_Derived = TypeVar("_Derived")

EQUIVALENT = "this is a balanced equivalent"
BALANCED = (
    f"warning: {EQUIVALENT}; the weakest phase of the real circuit may collapse well before it"
)


@dataclass(frozen=True, slots=True)
class Bus:
    """A node. Its voltage range is watched, and binds optimisation, but never a power flow."""

    id: str
    base_kv: float | None = None
    min_voltage_pu: float | None = None
    max_voltage_pu: float | None = None


@dataclass(frozen=True, slots=True)
class Line:
    """A line, cable, transformer or switch, in MATPOWER's branch model.

    From ``from_bus``: an ideal transformer ``tap∠shift_degrees : 1``, then a π section with
    ``r + jx`` in series and half of ``g + jb`` at each end. A switch has zero impedance.
    A line open at one end still draws its charging current through the other.
    ``rating_mva`` is the most current that either end may carry, as MVA at 1 pu.
    """

    id: str
    from_bus: str
    to_bus: str
    r_pu: float
    x_pu: float
    b_pu: float = 0.0
    g_pu: float = 0.0
    tap: float = 1.0
    shift_degrees: float = 0.0
    from_closed: bool = True
    to_closed: bool = True
    rating_mva: float | None = None

    @property
    def closed(self) -> bool:
        return self.from_closed and self.to_closed

    @property
    def label(self) -> str:
        return f"line {self.id} (bus {self.from_bus} to bus {self.to_bus})"


@dataclass(frozen=True, slots=True)
class Load:
    """Demand at 1 pu voltage. The ZIP shares are fractions; the rest is constant power."""

    bus: str
    p_mw: float
    q_mvar: float
    p_impedance: float = 0.0
    p_current: float = 0.0
    q_impedance: float = 0.0
    q_current: float = 0.0


@dataclass(frozen=True, slots=True)
class Shunt:
    """A fixed admittance, signed as in MATPOWER: at 1 pu it draws ``g_mw``, supplies ``b_mvar``."""

    id: str
    bus: str
    g_mw: float = 0.0
    b_mvar: float = 0.0


@dataclass(frozen=True, slots=True)
class Generator:
    """Generation or storage. It holds its output while the loads grow.

    With ``voltage_pu`` set it regulates its bus within its reactive limits and ``q_mvar`` is
    unused. A limit of ``None`` is no limit. ``cost`` is a polynomial in MW, highest power first.
    """

    id: str
    bus: str
    p_mw: float = 0.0
    q_mvar: float = 0.0
    voltage_pu: float | None = None
    min_q_mvar: float | None = None
    max_q_mvar: float | None = None
    min_p_mw: float | None = None
    max_p_mw: float | None = None
    cost: tuple[float, ...] = ()


@dataclass(frozen=True, slots=True)
class Source:
    """A slack bus. Its limits and cost bind optimisation only, never a power flow."""

    bus: str
    voltage_pu: float = 1.0
    angle_degrees: float = 0.0
    min_q_mvar: float | None = None
    max_q_mvar: float | None = None
    min_p_mw: float | None = None
    max_p_mw: float | None = None
    cost: tuple[float, ...] = ()


@dataclass(frozen=True, repr=False)
class Feeder:
    """A validated, immutable network, radial or meshed.

    ``notes`` says what an import read, merged or approximated. An unbalanced feeder has its whole
    model in ``circuit``, and its balanced equivalent in the other fields. ``scaled`` and
    ``switched`` change both. A copy with other tables has the edit carried over to its circuit,
    or, if its meaning there is not clear, loses the circuit with a warning.
    ``bus_names`` has, by id, the names of a file that both numbers and names its buses.
    ``places`` has the x and y of buses, and ``lengths_km`` the lengths of lines, for drawing.
    """

    name: str
    base_mva: float
    buses: tuple[Bus, ...]
    lines: tuple[Line, ...]
    sources: tuple[Source, ...]
    loads: tuple[Load, ...] = ()
    generators: tuple[Generator, ...] = ()
    shunts: tuple[Shunt, ...] = ()
    credit: str = ""
    notes: tuple[str, ...] = field(default=(), compare=False)
    circuit: Circuit | None = None
    bus_names: Mapping[str, str] = field(default_factory=dict, compare=False)
    places: Mapping[str, tuple[float, float]] = field(default_factory=dict, compare=False)
    lengths_km: Mapping[str, float] = field(default_factory=dict, compare=False)
    _derived: dict[object, Any] = field(default_factory=dict, init=False, compare=False)

    def __post_init__(self) -> None:
        for finding in _findings(self):
            raise InputError(f"{self.name}: {finding}")
        if self.circuit is None:
            return
        rows = (self.lines, self.sources, self.loads, self.generators, self.shunts)
        tables = Tables(self.base_mva, tuple([bus.id for bus in self.buses]), *map(tuple, rows))
        if (first := self.circuit.first_given_with(tables)) == tables:
            return
        circuit = None
        try:
            circuit = carried_over(self.circuit, first, tables)
            circuit.first_given_with(tables)
        except InputError as error:
            warnings.warn(
                f"{self.name}: an edit of its balanced tables does not fit its circuit ({error}), "
                "so its phases are dropped, and results are those of a balanced equivalent. Edit "
                "its circuit too, or call balanced() first",
                stacklevel=4,
            )
            object.__setattr__(self, "notes", (*self.notes, BALANCED))
        object.__setattr__(self, "circuit", circuit)

    def __repr__(self) -> str:
        return f"<Feeder {self.name!r}: {len(self.buses)} buses, {self.load_mw:g} MW>"

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_derived": {}}

    @property
    def load_mw(self) -> float:
        """The total demand at 1 pu voltage."""
        return math.fsum(load.p_mw for load in self.loads)

    def require_buses(self, buses: Collection[str]) -> None:
        """Refuse ids that are not buses of this feeder."""
        known = {bus.id for bus in self.buses}
        if unknown := [str(bus) for bus in buses if bus not in known]:
            raise InputError(f"{self.name} has no bus {listing(unknown)}")

    def bus_ids(self, buses: Collection[str]) -> tuple[str, ...]:
        """The distinct ids of buses given by id or by name. An id goes before a name."""
        given = as_ids(buses)
        known = {bus.id for bus in self.buses}
        owners: dict[str, list[str]] = {}
        for bus, name in self.bus_names.items():
            if bus in known and name not in known:
                owners.setdefault(name, []).append(bus)
        for name in given:
            if len(owners.get(name, ())) > 1:
                raise InputError(
                    f"{self.name}: buses {listing(owners[name])} are all named {name}; give an id"
                )
        found = as_ids([owners.get(name, [name])[0] for name in given])
        self.require_buses(found)
        return found

    def balanced(self) -> Feeder:
        """The balanced equivalent alone, which may overstate the margin by far."""
        return replace(self, circuit=None, notes=(*self.notes, BALANCED)) if self.circuit else self

    def scaled(self, multiplier: float, buses: Collection[str] | None = None) -> Feeder:
        """A copy with P and Q of every load, or of those at ``buses``, multiplied."""
        chosen = None if buses is None else dict.fromkeys(self.bus_ids(buses))
        loads = tuple(
            replace(load, p_mw=load.p_mw * multiplier, q_mvar=load.q_mvar * multiplier)
            if chosen is None or load.bus in chosen
            else load
            for load in self.loads
        )
        circuit = self.circuit and self.circuit.scaled(multiplier, chosen)
        return replace(self, loads=loads, circuit=circuit)

    def switched(self, open: Collection[str] = (), close: Collection[str] = ()) -> Feeder:
        """A copy with the lines of these ids opened or closed at both ends."""
        open, close = dict.fromkeys(as_ids(open)), dict.fromkeys(as_ids(close))
        known = {line.id for line in self.lines}
        if whole := self.circuit:  # which knows OpenDSS's own names
            open, close = ({whole.element(name).id for name in names} for names in (open, close))
        if unknown := [name for name in (*open, *close) if name not in known]:
            raise InputError(f"{self.name} has no line {listing(unknown)}")
        lines = tuple(
            replace(line, from_closed=line.id in close, to_closed=line.id in close)
            if line.id in open or line.id in close
            else line
            for line in self.lines
        )
        return replace(self, lines=lines, circuit=whole and whole.switched(open, close))


def require_feeder(value: object) -> None:
    """A name, a path or a pandapower net is easily passed where its feeder belongs."""
    if not isinstance(value, Feeder):
        raise InputError(
            f"expected a Feeder, not {type(value).__name__}; read it first with nosepoint.load(...)"
        )


def as_ids(given: Collection[str]) -> tuple[str, ...]:
    """Distinct ids, as text. A lone id is one id, not a collection of letters."""
    return tuple(dict.fromkeys(map(str, (given,) if isinstance(given, str | int) else given)))


def derived(build: Callable[[Feeder], _Derived]) -> Callable[[Feeder], _Derived]:
    """Decorate a function of a feeder so that it runs once per feeder."""

    @functools.wraps(build)
    def once(feeder: Feeder) -> _Derived:
        try:
            result: _Derived = feeder._derived[build]
        except KeyError:
            result = feeder._derived[build] = build(feeder)
        return result

    return once


_Element = Bus | Line | Load | Shunt | Generator | Source


def _findings(feeder: Feeder) -> Iterator[str]:
    """The faults of a feeder, naming the equipment by the user's own ids."""
    if len(feeder.buses) > MAX_BUSES:
        yield f"{len(feeder.buses):,} buses; the limit is {MAX_BUSES:,}"
    if not (math.isfinite(feeder.base_mva) and feeder.base_mva > 0):
        yield f"base_mva must be positive, not {feeder.base_mva}"
    if not feeder.buses:
        yield "no buses"
    yield from bad_ids("bus", (bus.id for bus in feeder.buses))
    yield from bad_ids("line", (line.id for line in feeder.lines))
    yield from bad_ids("generator", (unit.id for unit in feeder.generators))
    yield from bad_ids("shunt", (shunt.id for shunt in feeder.shunts))
    if not feeder.sources:
        yield f"no source (slack bus) feeds buses {listing(bus.id for bus in feeder.buses)}"
    yield from bad_ids("source at bus", (source.bus for source in feeder.sources))
    drawn = (*feeder.places.items(), *((name, (km,)) for name, km in feeder.lengths_km.items()))
    for name, values in drawn:
        if not all(abs(value) < 1e15 for value in values):
            yield f"the place or length of {name!r:.60} is out of range"
    known = {bus.id for bus in feeder.buses}
    tables: tuple[tuple[_Element, ...], ...] = (
        feeder.buses,
        feeder.lines,
        feeder.sources,
        feeder.loads,
        feeder.generators,
        feeder.shunts,
    )
    for table in tables:
        for element in table:
            if cause := bad_value(element, known) or _contradiction(element):
                yield f"{_label(element)}: {cause}"


def _contradiction(element: _Element) -> str | None:
    if isinstance(element, Line) and element.from_bus == element.to_bus:
        return "it joins a bus to itself"
    if isinstance(element, Generator):
        low, high = element.min_q_mvar, element.max_q_mvar
        if low is not None and high is not None and low > high:
            return f"min_q_mvar {low:g} is above max_q_mvar {high:g}"
    return None


def _label(element: _Element) -> str:
    if isinstance(element, Line):
        return element.label
    if isinstance(element, Bus):
        return f"bus {element.id}"
    kind = type(element).__name__.lower()
    if isinstance(element, Generator | Shunt):
        return f"{kind} {element.id} at bus {element.bus}"
    return f"{kind} at bus {element.bus}"
