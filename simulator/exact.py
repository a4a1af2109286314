"""One step's readings as perfect meters would give them, as arrays."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nosepoint.broker.messages.conductors import Injection
from nosepoint.broker.messages.reading import Reading
from nosepoint.broker.messages.zone import READING_COLUMNS, PhasorColumns, ZoneReading
from nosepoint.grid.arrays import Floats
from nosepoint.grid.phases.elimination import Complexes
from nosepoint.simulator.demand import BusPowers
from nosepoint.simulator.switchgear import Layout

Indices = NDArray[Any]


class MeasuredPhasors(NamedTuple):
    """As in ``PhasorColumns``, for every energised bus."""

    conductors: Indices
    ends: Indices
    voltages: Complexes
    load_currents: Complexes
    branch_currents: Complexes
    generation: Mapping[str, tuple[Injection, ...]]


class Measured(NamedTuple):
    """``table`` has a row for each of ``READING_COLUMNS`` but the set-point's two."""

    table: Floats
    phasors: MeasuredPhasors | None = None


class Section:
    """Where some buses stand among a layout's energised ones. A cut-off bus is past the last."""

    def __init__(self, buses: Sequence[str], layout: Layout) -> None:
        self.buses, self.layout = tuple(buses), layout
        index = layout.index
        self.places = np.array([index.get(bus, len(index)) for bus in buses], int)
        self.switches: dict[str, Any] = {"cut_off": tuple(b for b in buses if b not in index)}
        if layout.number and layout.by_conductor:
            self.switches["connections"] = self.own(layout.connections)
        elif layout.number:
            self.switches["wiring"] = self.own(layout.wirings)
        self._spans: tuple[Indices, ...] | None = None

    def own(self, by_bus: Mapping[str, Any]) -> dict[str, Any]:
        return {bus: by_bus[bus] for bus in self.buses if bus in by_bus} if by_bus else {}

    def phasors(self, whole: MeasuredPhasors) -> PhasorColumns:
        if self._spans is None:  # a layout's counts never change
            self._spans = (*self._span(whole.conductors), *self._span(whole.ends))
        conductors, nodes, ends, currents = self._spans
        return PhasorColumns(
            conductors=conductors.astype("<u2").tobytes(),
            ends=ends.astype("<u2").tobytes(),
            voltages=whole.voltages[nodes].tobytes(),
            load_currents=whole.load_currents[nodes].tobytes(),
            branch_currents=whole.branch_currents[currents].tobytes(),
            generation=self.own(whole.generation),
        )

    def _span(self, counts: Indices) -> tuple[Indices, Indices]:
        """Our buses' counts, and the places of what they count."""
        own = np.append(counts, 0)[self.places]
        first = np.append(0, counts.cumsum())[self.places]
        return own, np.repeat(first - (own.cumsum() - own), own) + np.arange(own.sum())


class ExactReadings:
    """``stamp`` holds the fields that all readings share. A collapse has no ``measured``."""

    def __init__(
        self, layout: Layout, demand: BusPowers, measured: Measured | None, stamp: Mapping[str, Any]
    ) -> None:
        self.layout, self._measured, self.stamp = layout, measured, stamp
        self._table = table = np.zeros((len(READING_COLUMNS), len(layout.buses) + 1))
        if measured:
            table[:-2, :-1] = measured.table
        for bus, action in demand.actions.items():
            table[-2:, layout.index[bus]] = action.support_mvar, action.shed_fraction
        self._used = [(name, k) for k, name in enumerate(READING_COLUMNS) if table[k].any()]

    def of(self, section: Section) -> ZoneReading:
        own, phasors = self._table[:, section.places], self._measured and self._measured.phasors
        columns: Iterable[tuple[str, Any]] = ((name, own[k].tobytes()) for name, k in self._used)
        return ZoneReading(
            **self.stamp,
            **section.switches,
            **dict(columns),
            buses=section.buses,
            collapsed=self._measured is None,
            phasors=section.phasors(phasors) if phasors else None,
        )

    @functools.cached_property
    def by_bus(self) -> dict[str, Reading]:
        """For every bus, energised or not."""
        layout = self.layout
        return self.of(Section((*layout.buses, *layout.cut_off), layout)).readings()
