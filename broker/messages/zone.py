"""The readings and the estimates of a whole zone, each as one message of columns."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Self

from pydantic import Field, model_validator

from nosepoint.broker.messages.base import Algorithm, Cause, Count, Id, Message, part
from nosepoint.broker.messages.columns import (
    Column,
    Counts,
    FiniteColumn,
    counts,
    known,
    pack,
    require_length,
    unpack,
)
from nosepoint.broker.messages.conductors import Connections, Injection, Phasor, Phasors
from nosepoint.broker.messages.estimate import Estimate, PhaseEstimate
from nosepoint.broker.messages.reading import ClosedLines, Equipment, MeterValues, PerUnit, Reading

STAMP = ("run", "step", "time", "period", "consensus", "layout")
READING_COLUMNS = (
    *("v", "p", "q", "l", "generation_p", "generation_q", "regulated_q"),
    *("support_mvar", "shed_fraction"),
)
ESTIMATE_COLUMNS = (
    *("voltage_pu", "p", "q", "load_p", "load_q", "term", "pivot"),
    *("margin_lost_per_kw", "margin_lost_per_kvar", "loading_percent"),
)
UNWIRED = ClosedLines(lines={}, equipment=Equipment())
_HIGHEST = {"v": 1e3, "support_mvar": 1e9, "shed_fraction": 1.0}
_MOST_CONDUCTORS = 64


@part
class PhasorColumns:
    """Each bus's ``Phasors`` in turn. A phasor is two numbers: its real and imaginary parts."""

    conductors: Counts = Field(description="For each bus, how many voltages and load currents")
    ends: Counts = Field(description="For each bus, how many branch currents")
    voltages: FiniteColumn
    load_currents: FiniteColumn
    branch_currents: FiniteColumn
    generation: dict[Id, tuple[Injection, ...]] = Field(default_factory=dict)

    def __post_init__(self) -> None:
        conductors, ends = sum(counts(self.conductors)), sum(counts(self.ends))
        require_length("voltages", self.voltages, 2 * conductors, optional=False)
        require_length("load_currents", self.load_currents, 2 * conductors, optional=False)
        require_length("branch_currents", self.branch_currents, 2 * ends, optional=False)

    def by_bus(self, buses: Sequence[str]) -> Iterator[Phasors | None]:
        """``None`` for a bus with no conductors."""
        columns = self.voltages, self.load_currents, self.branch_currents
        voltages, loads, branches = map(_pairs, columns)
        for bus, size, ends in zip(buses, counts(self.conductors), counts(self.ends), strict=True):
            own = Phasors(
                voltages=tuple(itertools.islice(voltages, size)),
                load_currents=tuple(itertools.islice(loads, size)),
                branch_currents=tuple(itertools.islice(branches, ends)),
                generation=self.generation.get(bus, ()),
            )
            yield own if size else None


class ZoneReading(Message):
    """One zone at one step: a ``Reading`` for each of ``buses``, as columns. An empty one is 0."""

    run: Id
    step: Count
    time: PerUnit = 0.0
    period: float = Field(default=1.0, ge=0, le=86400)
    consensus: Algorithm | None = None
    layout: Count = 0
    sigma: float = Field(default=0.0, ge=0, le=1)
    collapsed: bool = False
    buses: tuple[Id, ...] = Field(
        min_length=1, description="The whole zone, in the order of its spec"
    )
    v: FiniteColumn = b""
    p: FiniteColumn = b""
    q: FiniteColumn = b""
    l: FiniteColumn = b""  # noqa: E741
    generation_p: FiniteColumn = b""
    generation_q: FiniteColumn = b""
    regulated_q: FiniteColumn = b""
    support_mvar: FiniteColumn = b""
    shed_fraction: FiniteColumn = b""
    phasors: PhasorColumns | None = None
    missing: tuple[Id, ...] = Field(
        default=(), description="Those with no reading; their rows are ignored"
    )
    cut_off: tuple[Id, ...] = ()
    meters: dict[Id, MeterValues] = Field(default={}, description="As a reading's meter")
    wiring: dict[Id, ClosedLines] = Field(default={}, description="Unless layout is 0")
    connections: dict[Id, Connections] = Field(
        default={}, description="In its place, on an unbalanced or looped feeder"
    )

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        size, phasors = len(self.buses), self.phasors
        for name in READING_COLUMNS:
            require_length(name, getattr(self, name), size)
        for name, highest in _HIGHEST.items():
            values = unpack(getattr(self, name))
            if values and not 0 <= min(values) <= max(values) <= highest:
                raise ValueError(f"{name} must be from 0 to {highest:g}")
        if phasors and not len(phasors.conductors) == len(phasors.ends) == 2 * size:
            raise ValueError(f"the phasors need {size} counts of conductors and of ends")
        switched = {*self.missing, *self.cut_off, *self.wiring, *self.connections}
        named = switched.union(self.meters, phasors.generation if phasors else ())
        if named and (strangers := named.difference(self.buses)):
            raise ValueError(f"bus {min(strangers)} is not among the buses")
        if self.layout and not switched.issuperset(self.buses):
            raise ValueError("a layout other than 0 needs the wiring of every bus")
        return self

    @classmethod
    def of(cls, buses: Sequence[str], readings: Mapping[str, Reading]) -> Self:
        """From one step's readings, of which at least one is for these buses."""
        own = {bus: readings[bus] for bus in buses if bus in readings}
        rows = [own.get(bus) for bus in buses]
        stamp = {key: getattr(next(iter(own.values())), key) for key in STAMP}
        columns: dict[str, Any] = {
            name: pack(getattr(row, name) if row else 0.0 for row in rows)
            for name in READING_COLUMNS
        }
        fed = {bus: row for bus, row in own.items() if row.state != "cut_off"}
        return cls(
            **stamp,
            **columns,
            buses=tuple(buses),
            sigma=max((row.sigma for row in fed.values()), default=0.0),
            collapsed=any(row.state == "collapsed" for row in fed.values()),
            phasors=_joined(buses, [row.phasors if row else None for row in rows]),
            missing=tuple(bus for bus in buses if bus not in own),
            cut_off=tuple(bus for bus in own if bus not in fed),
            meters={bus: row.meter for bus, row in own.items() if row.meter is not None},
            wiring={bus: r.wiring for bus, r in fed.items() if r.wiring and not r.connections},
            connections={bus: row.connections for bus, row in fed.items() if row.connections},
        )

    def readings(self) -> dict[str, Reading]:
        """The same as one message for each bus. This is slow."""
        shared, size = {key: getattr(self, key) for key in STAMP}, len(self.buses)
        columns = [unpack(getattr(self, name)) or [0.0] * size for name in READING_COLUMNS]
        phasors = self.phasors.by_bus(self.buses) if self.phasors else [None] * size
        missing, cut_off, found = set(self.missing), set(self.cut_off), {}
        for bus, own, *row in zip(self.buses, phasors, *columns, strict=True):
            if bus in missing:
                continue
            state = "cut_off" if bus in cut_off else "collapsed" if self.collapsed else "live"
            unwired = bus in cut_off or bus in self.connections
            found[bus] = Reading(
                **shared,
                **dict(zip(READING_COLUMNS, row, strict=True)),
                state=state,  # type: ignore[arg-type]
                sigma=self.sigma if state == "live" and bus not in self.meters else 0.0,
                phasors=own,
                wiring=UNWIRED if unwired else self.wiring.get(bus),
                connections=self.connections.get(bus),
                meter=self.meters.get(bus),
            )
        return found


@part
class EstimateColumns:
    """What an ``Estimate`` says of one bus, for each of ``buses``. An empty column is unknown."""

    buses: tuple[Id, ...] = Field(
        min_length=1,
    )
    parent: tuple[Id | None, ...] = ()
    voltage_pu: Column = b""
    p: Column = b""
    q: Column = b""
    load_p: Column = b""
    load_q: Column = b""
    term: Column = b""
    pivot: Column = b""
    margin_lost_per_kw: Column = b""
    margin_lost_per_kvar: Column = b""
    loading_percent: Column = b""
    phase_counts: Counts = Field(default=b"", description="For each bus, how many live phases")
    phase: Column = Field(default=b"", description="Each bus's live phases in turn")
    phase_voltage_pu: Column = b""
    phase_term: Column = b""

    def __post_init__(self) -> None:
        for name in ESTIMATE_COLUMNS:
            require_length(name, getattr(self, name), len(self.buses))
        if len(self.parent) not in (0, len(self.buses)):
            raise ValueError("parent needs an id or null for each bus")
        sizes = counts(self.phase_counts)
        if sizes and (len(sizes) != len(self.buses) or max(sizes) > _MOST_CONDUCTORS):
            raise ValueError(f"phase_counts needs a count up to {_MOST_CONDUCTORS} for each bus")
        for name in ("phase", "phase_voltage_pu", "phase_term"):
            require_length(name, getattr(self, name), sum(sizes), optional=name == "phase_term")

    def by_bus(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """Each bus with its fields of an ``Estimate``."""
        size = len(self.buses)
        columns = [known(getattr(self, name), size) for name in ESTIMATE_COLUMNS]
        total = len(self.phase) // 8
        by_phase = self.phase, self.phase_voltage_pu, self.phase_term
        phases = zip(*(known(column, total) for column in by_phase), strict=True)
        sizes = counts(self.phase_counts) or [0] * size
        parents = self.parent or [None] * size
        for bus, parent, count, *row in zip(self.buses, parents, sizes, *columns, strict=True):
            values: dict[str, Any] = dict(zip(ESTIMATE_COLUMNS, row, strict=True), parent=parent)
            values["phases"] = tuple(
                PhaseEstimate(phase=int(phase), voltage_pu=voltage, term=term)
                for phase, voltage, term in itertools.islice(phases, count)
                if phase is not None and voltage is not None and 0 <= phase <= 2**53
            )
            yield bus, values


class ZoneEstimate(Estimate):
    """A zone's whole view. What differs from bus to bus is in ``columns``.

    Switching or a loop may part a zone into sections, each with a status of its own. Then this
    describes the first, and each bus is in one of them. The counters are the first's.
    """

    columns: EstimateColumns
    others: tuple[ZoneEstimate, ...] = Field(default=(), description="The other sections")

    @model_validator(mode="after")
    def _is_flat(self) -> Self:
        if any(section.others for section in self.others):
            raise ValueError("only the first section lists the others")
        return self

    @property
    def sections(self) -> tuple[ZoneEstimate, ...]:
        return (self, *self.others)

    def by_bus(self) -> dict[str, Estimate]:
        """The same as one message for each bus. This is slow."""
        found = {}
        for section in self.sections:
            fields = {key: getattr(section, key) for key in Estimate.model_fields}
            shared = Estimate.model_construct(**fields)
            for bus, own in section.columns.by_bus():
                if section.status == "cut_off":
                    own["causes"] = (Cause(bus=bus, reason="cut_off"),)
                found[bus] = shared.model_copy(update=own)
        return found


def sections(estimate: Estimate) -> Sequence[Estimate]:
    """A bus's agent has the one."""
    return estimate.sections if isinstance(estimate, ZoneEstimate) else (estimate,)


def _pairs(column: bytes) -> Iterator[Phasor]:
    values = iter(unpack(column))
    return zip(values, values, strict=True)


def _joined(buses: Sequence[str], phasors: list[Phasors | None]) -> PhasorColumns | None:
    given = {bus: own for bus, own in zip(buses, phasors, strict=True) if own}

    def column(groups: Iterable[tuple[Phasor, ...]]) -> bytes:
        return pack(value for group in groups for pair in group for value in pair)

    if not given:
        return None
    return PhasorColumns(
        conductors=pack((len(own.voltages) if own else 0 for own in phasors), "H"),
        ends=pack((len(own.branch_currents) if own else 0 for own in phasors), "H"),
        voltages=column(own.voltages for own in given.values()),
        load_currents=column(own.load_currents for own in given.values()),
        branch_currents=column(own.branch_currents for own in given.values()),
        generation={bus: own.generation for bus, own in given.items() if own.generation},
    )
