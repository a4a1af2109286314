"""A circuit as arrays, with its admittance matrix factorised.

Per unit is on each bus's ``phase_kv`` and on 1 MVA for a conductor, so a power is in MVA.
"""

from __future__ import annotations

import cmath
import copy
import itertools
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nosepoint.grid.errors import InputError
from nosepoint.grid.phases import elimination
from nosepoint.grid.phases.elimination import Complexes, Floats, Indices
from nosepoint.grid.phases.layout import Node, layout
from nosepoint.grid.phases.model import Circuit, Element, Matrix, per_wiring

# Under this at no load, a conductor is a return or an earthed corner, whatever its number.
LIVE_PU = 0.4
# Holds a conductor that nothing feeds at 0 V, where it would have no voltage at all.
LEAK_PU = 1e-9
# A solid earth: beside it, even a closed switch is nothing.
SOLID_PU = 1e12
MAX_ENTRIES = 20_000_000


class Entries(NamedTuple):
    """The elements' matrices, in siemens. An *end* is a row of one, as in ``Element.ends``.

    ``node`` is each end's place in the voltages, and ``first`` each element's first end.
    """

    node: Indices
    first: Indices
    row: Indices
    column: Indices
    series: Complexes
    whole: Complexes


class Network:
    """``nodes`` lists every reached conductor, in the order of all arrays of voltages.

    The first ``count`` are unknown, from the leaves; then come the sources'. Arrays have one more
    entry, which is 0, for earth and for whatever is not reached. ``idle`` is the voltages at no
    load, and ``phases`` marks the live phase conductors that are not a source's.
    """

    def __init__(self, circuit: Circuit) -> None:
        self.name, self.layout = circuit.name, layout(circuit)
        self.buses = {bus.id: bus for bus in circuit.buses}
        held = {
            (source.bus, k): cmath.rect(source.voltage_pu, math.radians(angle))
            for source in circuit.sources
            for k, angle in zip(self.buses[source.bus].phases, source.angles_degrees, strict=True)
        }
        self.bus_ids = list(reversed(self.layout.parent))
        blocks = [
            [(bus, k) for k in self.buses[bus].conductors if (bus, k) not in held]
            for bus in self.bus_ids
        ]
        self.nodes: list[Node] = [*itertools.chain.from_iterable(blocks), *held]
        self.index = {node: number for number, node in enumerate(self.nodes)}
        self.earth, self.count = len(self.nodes), len(self.nodes) - len(held)
        if not self.count:
            raise InputError(f"{self.name}: every bus is a source, so there is nothing to solve")
        self.first: Indices = np.cumsum([0, *map(len, blocks)], dtype=np.int32)
        self.kv: Floats = np.array([*(self.buses[bus].phase_kv for bus, _ in self.nodes), 1.0])
        self._make_pattern()
        self.entries = self._entries(circuit)
        self._fed = np.array([node in self.layout.supply for node in self.nodes[: self.count]])
        self.factors = self._factorised(self.entries.whole)
        if (bad := np.flatnonzero(~np.isfinite(self.factors[: self.count]))).size:
            bus, conductor = self.nodes[bad[0]]
            raise InputError(
                f"{self.name}: conductor {conductor} of bus {bus} has no voltage: its section "
                "needs some admittance to earth, and every admittance must be finite"
            )
        self._solve_no_load(list(held.values()))
        self._find_phases()

    def retuned(self, changed: Mapping[int, Element]) -> Network:
        """A copy with other matrices for the elements at these places, on the same conductors."""
        new = copy.copy(self)
        vars(new).pop("log_shunts", None)
        series, whole = self.entries.series.copy(), self.entries.whole.copy()
        for number, element in changed.items():
            own = slice(*np.searchsorted(self.entries.row, self.entries.first[number : number + 2]))
            series[own], whole[own] = element.admittance(shunts=False), element.admittance()
        new.entries = self.entries._replace(series=series, whole=whole)
        new.factors = new._factorised(whole)
        new._solve_no_load(self.idle[self.count : self.earth].tolist())
        return new

    def _make_pattern(self) -> None:
        front: list[int] = []
        start, first = [0], self.first.tolist()
        for number, bus in enumerate(self.bus_ids):
            above = [k for node in self.layout.front[bus] if (k := self.index[node]) < self.count]
            touched = [*range(first[number], first[number + 1]), *sorted(above)]
            for own in range(1, first[number + 1] - first[number] + 1):
                front += touched[own:]
                start.append(len(front))
            if len(front) > MAX_ENTRIES:
                raise InputError(
                    f"{self.name} is too meshed: its fronts pass {MAX_ENTRIES:,} entries in all"
                )
        self.start: Indices = np.array(start, np.int32)
        self.front: Indices = np.array(front, np.int32)
        widths = np.diff(self.start)
        self.widest = int(widths.max())
        self._keys = np.repeat(np.arange(self.count), widths) * self.count + self.front

    def places(self, rows: Indices, columns: Indices) -> Indices:
        """Where these entries are in a matrix on the pattern; −1 at a source or at earth."""
        low, high = np.minimum(rows, columns).astype(np.int64), np.maximum(rows, columns)
        found = self.count + np.searchsorted(self._keys, low * self.count + high)
        found = np.where(rows == columns, rows, found + len(self.front) * (rows > columns))
        return np.where(high < self.count, found, -1).astype(np.int32)

    def _entries(self, circuit: Circuit) -> Entries:
        node: list[int] = []
        first, series, shunt = [0], [], []
        index, earth = self.index, self.earth
        for element in circuit.elements:
            plain = not element.steps
            for end in element.terminals:
                node += [
                    earth if k in end.open else index.get((end.bus, k), earth)
                    for k in end.conductors
                ]
                plain = plain and not end.open
            first.append(len(node))
            zero = (0j,) * (first[-1] - first[-2]) ** 2
            own, rest = element.series or zero, element.shunt or zero
            if not plain:
                own = element.admittance(shunts=False)
                rest = tuple(a - b for a, b in zip(element.admittance(), own, strict=True))
            series.append(own)
            shunt.append(rest)
        starts = np.array(first, np.int32)
        sizes = np.diff(starts)
        widths = np.repeat(sizes, sizes)
        row = np.repeat(np.arange(len(node), dtype=np.int32), widths)
        offsets = np.cumsum(widths) - widths - np.repeat(starts[:-1], sizes)
        column = (np.arange(len(row)) - offsets[row]).astype(np.int32)
        own_part = _packed(series, len(row))
        whole = own_part + _packed(shunt, len(row))
        return Entries(np.array(node, np.int32), starts, row, column, own_part, whole)

    def _factorised(
        self, siemens: Complexes, pinned: Sequence[int] = (), unfed: Sequence[int] = ()
    ) -> Complexes:
        rows, columns = self.entries.node[self.entries.row], self.entries.node[self.entries.column]
        kept = np.maximum(rows, columns) < self.count
        rows, columns = rows[kept], columns[kept]
        values = siemens[kept] * self.kv[rows] * self.kv[columns]
        y = summed(self.places(rows, columns), values, self.count + 2 * len(self.front))
        for section in self.layout.unearthed:
            if not any(node in self.layout.supply for node in section):
                y[[self.index[node] for node in section]] += LEAK_PU
        y[list(pinned)] += 1.0
        y[list(unfed)] += SOLID_PU
        elimination.factorise(self.start, self.front, y)
        return y

    def _solve_no_load(self, held: list[complex]) -> None:
        self.unloaded_factors = np.column_stack([self.factors, np.zeros_like(self.factors)])
        known = np.zeros(self.earth + 1, complex)
        known[self.count : self.earth] = held
        drawn = summed(self.entries.node, self.end_currents_ka(known), self.earth + 1) * self.kv
        self.idle: Complexes = known + self.solved(-drawn, self.unloaded_factors)

    def solved(self, injected: Complexes, factors: Complexes) -> Complexes:
        """The change in voltages for these currents, given the factors of ``Y + N``."""
        voltages = injected.astype(complex)
        elimination.substitute(self.start, self.front, factors, voltages)
        return voltages

    def end_currents_ka(self, voltages: Complexes) -> Complexes:
        """The current into each end of each element."""
        node, _, row, column, _, whole = self.entries
        return summed(row, whole * (voltages * self.kv)[node][column], len(node))

    def _find_phases(self) -> None:
        groups: dict[tuple[int, str], list[int]] = {}
        for number, section in enumerate(self.layout.unearthed):
            for node in section:
                if node in self.layout.supply:
                    groups.setdefault((number, node[0]), []).append(self.index[node])
        self.floating = floating = [group for group in groups.values() if len(group) > 1]
        self._floating = np.array([k for group in floating for k in group], np.int32)
        self._sizes = np.array([len(group) for group in floating], np.int32)
        self._group = np.repeat(np.arange(len(floating), dtype=np.int32), self._sizes)
        self._stretch = np.ones(len(self._floating))
        # Two of three phases are √3/2 from their mean; the halves of one winding are a whole 1.
        pairs = self._sizes[self._group] == 2
        short = abs(self.measured(self.idle)[self._floating]) < 0.94
        self._stretch[pairs & short] = 2 / math.sqrt(3)
        self.phases: NDArray[np.bool_] = abs(self.measured(self.idle)) > LIVE_PU
        self.phases[: self.count] &= self._fed
        self.phases[self.count :] = False

    def marks(self) -> dict[str, list[int]]:
        """The places of the conductors that the equations treat specially, by kind."""
        sections = [[self.index[node] for node in section] for section in self.layout.unearthed]
        fed = {self.index[node] for node in self.layout.supply}
        return {
            "phases": np.flatnonzero(self.phases).tolist(),
            "held": list(range(self.count, self.earth)),
            "stretched": self._floating[self._stretch != 1].tolist(),
            "pinned": [max(section) for section in sections],
            "dead": [k for section in sections if fed.isdisjoint(section) for k in section],
            "unfed": self._unfed(),
        }

    def _unfed(self) -> list[int]:
        others = ((k, self.nodes[k]) for k in np.flatnonzero(~self._fed).tolist())
        return [k for k, (bus, conductor) in others if conductor in self.buses[bus].phases]

    def measured(self, voltages: Complexes) -> Complexes:
        """From earth; or, where a section has no earth, from the mean of the bus's phases."""
        if not self._floating.size:
            return voltages
        own, result = voltages[self._floating], voltages.copy()
        means = summed(self._group, own, len(self._sizes)) / self._sizes
        result[self._floating] = (own - means[self._group]) * self._stretch
        return result

    @cached_property
    def log_shunts(self) -> float:
        """ln det Y − ln det Y_series, as real matrices.

        Both earth one conductor of each section that has no earth. Otherwise they would compare
        its charging with the tiny admittance that keeps it from floating. Both earth every
        phase that nothing feeds, solidly, so that its shunts count for nothing.
        """
        pinned = [max(self.index[node] for node in section) for section in self.layout.unearthed]
        earths = pinned, self._unfed()
        whole = self._factorised(self.entries.whole, *earths) if any(earths) else self.factors
        series = self._factorised(self.entries.series, *earths)
        return 2 * float(np.log(abs(series[: self.count] / whole[: self.count])).sum())


def summed(places: Indices, values: Complexes, size: int) -> Complexes:
    total = np.empty(size, complex)
    total.real = np.bincount(places, values.real, size)
    total.imag = np.bincount(places, values.imag, size)
    return total


def _packed(matrices: Sequence[Matrix], size: int) -> Complexes:
    return np.fromiter(itertools.chain.from_iterable(matrices), complex, size)


@per_wiring
def network(circuit: Circuit) -> Network:
    return Network(circuit)
