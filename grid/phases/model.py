"""A circuit conductor by conductor, under its owner's ids.

A phase is spelt as the number of its conductor at its bus: 1, 2, 3 and so on. Conductor 0 is earth.
A matrix is in siemens, flat, row by row, over the conductors of each terminal in turn.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from nosepoint.grid import collector
from nosepoint.grid.errors import InputError, listing

EARTH = 0
Matrix = tuple[complex, ...]
Leg = tuple[int, int]
# Pairs (share, exponent): at ``u`` times its rated voltage, a load draws Σ share·u^exponent.
Law = tuple[tuple[float, float], ...]
CONSTANT_POWER: Law = ((1.0, 0.0),)
IMPEDANCE: Law = ((1.0, 2.0),)

_Derived = TypeVar("_Derived")


@dataclass(frozen=True, slots=True)
class Bus:
    """``phase_kv`` is the base voltage, from a phase to earth."""

    id: str
    phase_kv: float
    phases: tuple[int, ...] = (1, 2, 3)
    neutrals: tuple[int, ...] = ()
    x: float | None = None
    y: float | None = None

    @property
    def conductors(self) -> tuple[int, ...]:
        return self.phases + self.neutrals


@dataclass(frozen=True, slots=True)
class Terminal:
    """``open`` lists those of ``conductors`` that are disconnected."""

    bus: str
    conductors: tuple[int, ...]
    open: tuple[int, ...] = ()


@dataclass(frozen=True, slots=True)
class Element:
    """A line, transformer, autotrans, reactor, capacitor or source impedance, as ``kind`` says.

    Its matrices are those with every conductor closed, and an empty one is zero. ``shunt`` is line
    charging, magnetising current and shunt reactors; ``series`` keeps the tiny admittance that ties
    a winding to earth. A capacitor bank adds each of its ``steps`` that is in ``steps_on``.
    A transformer has a terminal for each winding, and ``taps`` says where its matrices hold.
    ``rating_amps`` is for a conductor of the first terminal. The second terminal is limited only
    if it has ``second_rating_amps``.
    """

    id: str
    kind: str
    terminals: tuple[Terminal, ...]
    series: Matrix = ()
    shunt: Matrix = ()
    rating_amps: float | None = None
    switch: bool = False
    taps: tuple[float, ...] = ()
    steps: tuple[Matrix, ...] = ()
    steps_on: tuple[bool, ...] = ()
    second_rating_amps: float | None = None

    @property
    def ends(self) -> list[tuple[str, int]]:
        """The bus and conductor of each row of the matrices."""
        return [(end.bus, conductor) for end in self.terminals for conductor in end.conductors]

    @property
    def closed(self) -> bool:
        return not any(end.open for end in self.terminals)

    @property
    def open_phases(self) -> tuple[int, ...]:
        """The conductors that are open at any terminal, numbered as at the first."""
        first = self.terminals[0].conductors
        opened = {
            number
            for end in self.terminals
            for number, own in zip(first, end.conductors, strict=False)
            if number and own in end.open
        }
        return tuple(sorted(opened))

    def admittance(self, *, shunts: bool = True) -> Matrix:
        """The matrix as it stands: an open conductor is eliminated, and its row is zero."""
        size = sum(len(end.conductors) for end in self.terminals)
        steps = (step for step, on in zip(self.steps, self.steps_on, strict=True) if on)
        parts = [part for part in (self.series, *((self.shunt, *steps) if shunts else ())) if part]
        y = [sum(entries, 0j) for entries in zip(*parts, strict=True)] or [0j] * size**2
        scale, everywhere = [abs(entry) for entry in y[:: size + 1]], range(size)
        states = (number in end.open for end in self.terminals for number in end.conductors)
        for k in (k for k, is_open in enumerate(states) if is_open):
            row, column, pivot = y[k * size : (k + 1) * size], y[k::size], y[k * size + k]
            inverse = 1 / pivot if abs(pivot) > 1e-13 * scale[k] else 0j
            y = [
                0j if k in (i, j) else y[i * size + j] - column[i] * inverse * row[j]
                for i in everywhere
                for j in everywhere
            ]
        return tuple(y)

    def switched(self, closed: bool, phases: Collection[int] | None = None) -> Element:
        """Opened or closed at every terminal. ``phases`` are numbered as at the first."""
        first = self.terminals[0].conductors
        if phases is not None and (absent := [k for k in phases if k == EARTH or k not in first]):
            raise InputError(f"{self.id} has no phase {listing(map(str, absent))}")
        terminals = []
        for end in self.terminals:
            pairs = zip(first, end.conductors, strict=False)
            moved = set(end.conductors if phases is None else (k for j, k in pairs if j in phases))
            opened = set(end.open) - moved if closed else set(end.open) | moved
            terminals.append(replace(end, open=tuple(sorted(opened))))
        return replace(self, terminals=tuple(terminals))

    def at_step(self, count: int) -> Element:
        """A capacitor bank with its first ``count`` steps in use."""
        return replace(self, steps_on=tuple(k < count for k in range(len(self.steps))))

    def at_tap(self, winding: int, tap: float) -> Element:
        """With winding 1, 2, ... at another ratio to its rated voltage."""
        if self.kind != "transformer" or not 0 < winding <= len(self.taps) or not tap > 0:
            raise InputError(f"{self.id} has no tap {tap:g} on winding {winding}")
        owner = [k for k, end in enumerate(self.terminals, 1) for _ in end.conductors]
        turns = [self.taps[winding - 1] / tap if k == winding else 1.0 for k in owner]
        size = len(owner)

        def scaled(y: Matrix) -> Matrix:
            new = [entry * turns[k // size] * turns[k % size] for k, entry in enumerate(y)]
            # What a winding draws when all its conductors rise together passes through no coil.
            for i in range(size if y else 0):
                earthing = sum(y[i * size + j] for j in range(size) if owner[j] == owner[i])
                new[i * size + i] += earthing * (1 - turns[i] ** 2)
            return tuple(new)

        taps = (*self.taps[: winding - 1], tap, *self.taps[winding:])
        return replace(self, series=scaled(self.series), shunt=scaled(self.shunt), taps=taps)


@dataclass(frozen=True, slots=True)
class Load:
    """Demand shared equally by ``legs``, each between two conductors, with ``leg_kv`` across it."""

    id: str
    bus: str
    legs: tuple[Leg, ...]
    leg_kv: float
    p_mw: float
    q_mvar: float
    p_law: Law = CONSTANT_POWER
    q_law: Law = CONSTANT_POWER


@dataclass(frozen=True, slots=True)
class Generator:
    """A generator, PV system or store. It holds its output, shared equally by ``legs``."""

    id: str
    bus: str
    legs: tuple[Leg, ...]
    p_mw: float = 0.0
    q_mvar: float = 0.0


@dataclass(frozen=True, slots=True)
class Source:
    """Holds each of its bus's phases at an angle. A source's impedance is an element."""

    bus: str
    voltage_pu: float = 1.0
    angles_degrees: tuple[float, ...] = (0.0, -120.0, 120.0)


@dataclass(frozen=True, slots=True)
class Regulator:
    """Moves ``tap_winding`` of ``element`` to keep ``winding``, or ``bus``, in a band.

    Volts are those behind the potential transformer. ``r_volts`` and ``x_volts`` compensate for the
    line's drop at ``ct_amps``. ``phase`` counts the winding's phases from 1, or is max or min.
    ``reverse`` is (volts, band_volts, r_volts, x_volts) for reverse flow, if it heeds that.
    """

    id: str
    element: str
    winding: int = 2
    tap_winding: int = 2
    volts: float = 120.0
    band_volts: float = 3.0
    pt_ratio: float = 60.0
    ct_amps: float = 300.0
    r_volts: float = 0.0
    x_volts: float = 0.0
    z_volts: float = 0.0
    limit_volts: float | None = None
    phase: int | str = 1
    bus: Terminal | None = None
    bus_pt_ratio: float = 60.0
    min_tap: float = 0.9
    max_tap: float = 1.1
    tap_count: int = 32
    max_tap_change: int = 16
    delay_seconds: float = 15.0
    reverse: tuple[float, ...] = ()
    reverse_kw: float = 100.0


@dataclass(frozen=True, slots=True)
class CapacitorControl:
    """Switches the steps of ``element`` by a ``quantity`` read at a terminal of ``watched``.

    That is voltage, current, kvar, powerfactor or time. A phase counts the terminal's from 1, or is
    avg, max or min. Outside ``override_volts``, the voltage decides.
    """

    id: str
    element: str
    watched: str
    terminal: int = 1
    quantity: str = "voltage"
    on: float = 300.0
    off: float = 200.0
    pt_ratio: float = 60.0
    ct_ratio: float = 60.0
    pt_phase: int | str = 1
    ct_phase: int | str = 1
    override_volts: tuple[float, ...] = ()
    override_bus: Terminal | None = None
    on_delay_seconds: float = 15.0
    off_delay_seconds: float = 15.0


@dataclass(frozen=True, repr=False)
class Circuit:
    """A validated, immutable network. The solvers hold its taps and capacitors where they are."""

    name: str
    buses: tuple[Bus, ...]
    elements: tuple[Element, ...]
    sources: tuple[Source, ...]
    loads: tuple[Load, ...] = ()
    generators: tuple[Generator, ...] = ()
    regulators: tuple[Regulator, ...] = ()
    capacitor_controls: tuple[CapacitorControl, ...] = ()
    _derived: dict[object, Any] = field(default_factory=dict, init=False, compare=False)
    _of_wiring: dict[object, Any] = field(default_factory=dict, init=False, compare=False)
    _equivalent: list[Any] = field(default_factory=list, init=False, compare=False)

    def __post_init__(self) -> None:
        for finding in _findings(self):
            raise InputError(f"{self.name}: {finding}")

    def __repr__(self) -> str:
        return f"<Circuit {self.name!r}: {len(self.buses)} buses, {len(self.loads)} loads>"

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_derived": {}, "_of_wiring": {}}

    def heads(self) -> dict[str, str]:
        """Where each source is metered: after its own impedance, if it has one."""
        found = {}
        for source in self.sources:
            own = [e for e in self.elements if any(end.bus == source.bus for end in e.terminals)]
            ends = own[0].terminals if len(own) == 1 and own[0].kind == "source" else ()
            found[source.bus] = next((end.bus for end in ends if end.bus != source.bus), source.bus)
        return found

    def first_given_with(self, equivalent: _Derived) -> _Derived:
        """The balanced equivalent that the circuit stands for: this one, if it has none yet."""
        if not self._equivalent:
            self._equivalent.append(equivalent)
        first: _Derived = self._equivalent[0]
        return first

    def element(self, name: str) -> Element:
        """By its id, or as OpenDSS names it: ``Line.Sw1`` for ``sw1``."""
        known, lower = _elements(self), name.lower()
        for spelling in (name, lower, lower.removeprefix("line.")):
            if spelling in known:
                return known[spelling]
        raise InputError(f"{self.name} has no line {name}")

    def places(self) -> dict[str, tuple[float, float]]:
        """The x and y of each bus that has them."""
        return {
            bus.id: (bus.x, bus.y) for bus in self.buses if bus.x is not None and bus.y is not None
        }

    def with_elements(self, *changed: Element) -> Circuit:
        """A copy with these in place of the elements of the same ids."""
        new = {self.element(element.id).id: element for element in changed}
        return replace(self, elements=tuple(new.get(old.id, old) for old in self.elements))

    def with_demand(
        self, loads: Sequence[Load] | None = None, generators: Sequence[Generator] | None = None
    ) -> Circuit:
        """A copy with other loads or generators, which keeps the factorised network."""
        copy = replace(
            self,
            loads=self.loads if loads is None else tuple(loads),
            generators=self.generators if generators is None else tuple(generators),
        )
        object.__setattr__(copy, "_of_wiring", self._of_wiring)
        return copy

    def scaled(self, multiplier: float, buses: Collection[str] | None = None) -> Circuit:
        """A copy with P and Q of every load, or of those at ``buses``, multiplied."""
        return self.with_demand(
            [
                replace(load, p_mw=load.p_mw * multiplier, q_mvar=load.q_mvar * multiplier)
                if buses is None or load.bus in buses
                else load
                for load in self.loads
            ]
        )

    def adjusted(
        self,
        open_phases: Mapping[str, Collection[int]],
        taps: Mapping[str, Sequence[float]],
        steps_on: Mapping[str, tuple[bool, ...]],
    ) -> Circuit:
        """A copy with, by element, these phases opened, its windings' taps and its steps in use."""
        moved = []
        for name in {*open_phases, *taps, *steps_on}:
            element = self.element(name).switched(False, open_phases.get(name, ()))
            for winding, tap in enumerate(taps.get(name, ()), 1):
                element = element.at_tap(winding, tap)
            moved.append(replace(element, steps_on=steps_on.get(name, element.steps_on)))
        return self.with_elements(*moved)

    def switched(
        self,
        open: Collection[str] = (),
        close: Collection[str] = (),
        phases: Collection[int] | None = None,
    ) -> Circuit:
        """A copy with these elements, or only their ``phases``, opened or closed."""
        states = dict.fromkeys(open, False) | dict.fromkeys(close, True)
        return self.with_elements(
            *(self.element(name).switched(closed, phases) for name, closed in states.items())
        )


def _cached(store: str) -> Callable[[Callable[[Circuit], _Derived]], Callable[[Circuit], _Derived]]:
    def decorate(build: Callable[[Circuit], _Derived]) -> Callable[[Circuit], _Derived]:
        @functools.wraps(build)
        def once(circuit: Circuit) -> _Derived:
            results: dict[object, _Derived] = getattr(circuit, store)
            if build not in results:
                with collector.paused():
                    results[build] = build(circuit)
            return results[build]

        vars(once)["store"] = store
        return once

    return decorate


def per_circuit(build: Callable[[Circuit], _Derived]) -> Callable[[Circuit], _Derived]:
    """Decorate a function of a circuit so that it runs once."""
    return _cached("_derived")(build)


def per_wiring(build: Callable[[Circuit], _Derived]) -> Callable[[Circuit], _Derived]:
    """The same for one that reads no load or generator: copies by ``with_demand`` share it."""
    return _cached("_of_wiring")(build)


def remember(circuit: Circuit, function: Callable[[Circuit], _Derived], result: _Derived) -> None:
    """Give a function under ``per_circuit`` or ``per_wiring`` a result found more cheaply."""
    getattr(circuit, vars(function)["store"])[vars(function)["__wrapped__"]] = result


@per_wiring
def _elements(circuit: Circuit) -> dict[str, Element]:
    return {element.id: element for element in circuit.elements}


def zip_law(impedance: float, current: float) -> Law:
    terms = ((impedance, 2.0), (current, 1.0), (1 - impedance - current, 0.0))
    return tuple(term for term in terms if term[0])


def wye(phases: Sequence[int], neutral: int = EARTH) -> tuple[Leg, ...]:
    return tuple((phase, neutral) for phase in phases)


def delta(phases: Sequence[int]) -> tuple[Leg, ...]:
    """Two conductors make one leg."""
    ring = tuple(zip(phases, (*phases[1:], phases[0]), strict=True))
    return ring[:1] if len(ring) == 2 else ring


def as_shunt(load: Load) -> Element:
    """The admittance that draws a load's power at its rated voltage."""
    y = complex(load.p_mw, -load.q_mvar) / len(load.legs) / load.leg_kv**2
    conductors = tuple(dict.fromkeys(k for leg in load.legs for k in leg if k != EARTH))
    signs = [[(k == a) - (k == b) for a, b in load.legs] for k in conductors]
    matrix = tuple(y * sum(map(int.__mul__, one, other)) for one in signs for other in signs)
    kind = "capacitor" if load.q_mvar < 0 else "reactor"
    return Element(load.id, kind, (Terminal(load.bus, conductors),), shunt=matrix)


def two_port(y: Sequence[complex], across: float = -1.0) -> Matrix:
    """``[[y, −y], [−y, y]]``: a series admittance. With ``across`` 0, a shunt at each end."""
    size = math.isqrt(len(y))
    rows = [list(y[k * size : (k + 1) * size]) for k in range(size)]
    far = [[across * entry for entry in row] for row in rows]
    halves = (*zip(rows, far, strict=True), *zip(far, rows, strict=True))
    return tuple(entry for left, right in halves for entry in left + right)


def _findings(circuit: Circuit) -> Iterator[str]:
    units: tuple[Load | Generator, ...] = (*circuit.loads, *circuit.generators)
    for noun, ids in (
        ("bus", [bus.id for bus in circuit.buses]),
        ("element", [element.id for element in circuit.elements]),
        ("load", [load.id for load in circuit.loads]),
        ("generator", [unit.id for unit in circuit.generators]),
        ("source at bus", [source.bus for source in circuit.sources]),
    ):
        if len(set(ids)) < len(ids):
            ids.sort()
            twice = next(name for k, name in enumerate(ids) if name == ids[k + 1])
            yield f"{noun} {twice} is listed more than once"
    at = {bus.id: {EARTH, *bus.phases, *bus.neutrals} for bus in circuit.buses}
    nowhere: set[int] = set()
    for bus in circuit.buses:
        if not 0 < bus.phase_kv < math.inf:
            yield f"bus {bus.id}: phase_kv must be positive, not {bus.phase_kv}"
        if len(at[bus.id]) != 1 + len(bus.phases) + len(bus.neutrals):
            yield f"bus {bus.id}: a conductor is 0, which is earth, or is listed twice"
    if not circuit.sources:
        yield "no source"
    held = {bus.id: len(bus.phases) for bus in circuit.buses}
    for source in circuit.sources:
        if held.get(source.bus) != len(source.angles_degrees) or not source.voltage_pu > 0:
            yield f"source at bus {source.bus}: it needs a bus, a voltage and an angle for a phase"
    for element in circuit.elements:
        size = 0
        for end in element.terminals:
            size += len(end.conductors)
            if not at.get(end.bus, nowhere).issuperset(end.conductors):
                yield f"{element.id}: there is no bus {end.bus} with conductors {end.conductors}"
        for matrix in (element.series, element.shunt, *element.steps):
            if matrix and len(matrix) != size * size:
                yield f"{element.id}: its matrix needs {size}×{size} entries, not {len(matrix)}"
        if len(element.steps) != len(element.steps_on):
            yield f"{element.id}: steps_on needs an entry for each step"
    for unit in units:
        there = at.get(unit.bus, nowhere)
        if not unit.legs or any(a == b or a not in there or b not in there for a, b in unit.legs):
            yield f"{unit.id}: there is no bus {unit.bus} with the legs {unit.legs}"
        if not math.isfinite(unit.p_mw + unit.q_mvar):
            yield f"{unit.id}: its power is not finite"
        if isinstance(unit, Load) and not 0 < unit.leg_kv < math.inf:
            yield f"{unit.id}: leg_kv must be positive, not {unit.leg_kv}"
    known = {element.id for element in circuit.elements}
    used = [(control.id, control.element) for control in circuit.regulators]
    used += [(c.id, name) for c in circuit.capacitor_controls for name in (c.element, c.watched)]
    yield from (f"{user}: there is no element {name}" for user, name in used if name not in known)
