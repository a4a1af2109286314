"""The balanced equivalent of an OpenDSS circuit.

Let ``u`` hold the voltages of an element's conductors at no load, as whole base voltages at whole
multiples of 30°. If each bus's phases then move together, by one per-unit voltage, the element's
admittance matrix ``Y`` becomes ``uᴴ·Y·u`` between its buses. For a three-phase line that is its
positive sequence. The same rule serves single-phase laterals, any winding connection and
centre-tapped transformers.
"""

from __future__ import annotations

import itertools
import math
import statistics
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from nosepoint.grid.formats.opendss.circuit import Imported
from nosepoint.grid.formats.summary import Notes, without_dead_buses
from nosepoint.grid.model import Bus, Feeder, Generator, Line, Load, Shunt, Source
from nosepoint.grid.phases import model as phases

BASE_MVA = 1.0


class Equivalent:
    def __init__(self, imported: Imported, notes: Notes) -> None:
        self.imported, self.circuit, self.notes = imported, imported.circuit, notes
        self.kv = {bus.id: bus.phase_kv * math.sqrt(3) for bus in self.circuit.buses}

    def feeder(self) -> Feeder:
        lines, shunts, partial = [], [], set()
        rows = self.imported.found["elements"].values()
        for element, row in itertools.zip_longest(self.circuit.elements, rows):
            buses, y = self.reduced(element)
            closed = [True] * len(element.terminals)
            if not element.closed:
                closed = list(self.ends_closed(element, row["phases"]))
            if element.kind == "source":
                impedance = 1 / y[0][0]
                name, r_pu = element.id, max(impedance.real, 0.0)
                lines.append(Line(name, name, buses[0], r_pu, impedance.imag))
            elif len(buses) > 2:
                first, *others = self.star(element, buses, y, closed)
                lines += replace(first, rating_mva=self.rating_mva(element, row)), *others
            elif len(buses) == 2:
                lines.append(_line(element, buses, y, closed, self.rating_mva(element, row)))
                partial.update([element.id] if row["phases"] < 3 else [])
            elif buses and all(closed) and (not element.steps or any(element.steps_on)):
                own = BASE_MVA * y[0][0]
                shunts.append(Shunt(element.id, buses[0], own.real, own.imag))
        units = {row["name"]: row for row in self.imported.found["units"]}
        limits = self.imported.found["voltage_limits"]
        lengths = {
            name.removeprefix("line."): float(f"{row['km']:.6g}")
            for name, row in self.imported.found["elements"].items()
            if 0 < row.get("km", 0) < 1e15
        }
        return without_dead_buses(
            Feeder(
                self.circuit.name,
                BASE_MVA,
                tuple(Bus(bus, float(f"{base:.12g}"), *limits) for bus, base in self.kv.items()),
                tuple(_with_banks_evened(lines, partial, self.notes)),
                tuple(
                    Source(s.bus, s.voltage_pu, s.angles_degrees[0]) for s in self.circuit.sources
                ),
                tuple(map(self.load, self.circuit.loads)),
                tuple(self.generator(unit, units.get(unit.id)) for unit in self.circuit.generators),
                tuple(shunts),
                places=self.circuit.places(),
                lengths_km=lengths,
            )
        )

    def rating_mva(self, element: phases.Element, row: dict[str, Any]) -> float | None:
        """With the rated current in every phase. A single winding may be between two."""
        end = element.terminals[0]
        u = [self.imported.pattern.get(end.bus, {}).get(k, 0j) for k in end.conductors]
        single = element.kind == "transformer" and row["phases"] == 1
        volts = abs(u[0] - u[1]) if single else sum(map(abs, u))
        return float(f"{(element.rating_amps or 0) * volts / 1e6:.12g}") or None

    def ends_closed(self, element: phases.Element, count: int) -> Iterator[bool]:
        for end in element.terminals:
            opened = {number in end.open for number in end.conductors[:count]}
            if len(opened) > 1:
                self.notes.warn("open on only some phases, but taken as closed", element.id)
            yield False in opened

    def reduced(self, element: phases.Element) -> tuple[list[str], list[list[complex]]]:
        """The element's distinct buses, and its per-unit admittances between them."""
        pattern, ends = self.imported.pattern, element.terminals
        u = [[pattern.get(end.bus, {}).get(k, 0j) for k in end.conductors] for end in ends]
        if element.kind == "line":
            ratio = self.kv[ends[1].bus] / self.kv[ends[0].bus]
            u[1] = [volts * ratio for volts in u[0]]
        live: dict[str, list[tuple[int, complex]]] = {}
        size = 0
        for end, row in zip(ends, u, strict=True):
            if any(row):
                live.setdefault(end.bus, []).extend([x for x in enumerate(row, size) if x[1]])
            size += len(row)
        whole = element.series
        if element.steps or not whole:
            whole = element.switched(True).admittance()
        elif element.shunt:
            whole = tuple(map(complex.__add__, whole, element.shunt))
        return list(live), [
            [
                sum([a.conjugate() * whole[i * size + j] * b for i, a in one for j, b in other])
                / (BASE_MVA * 1e6)
                for other in live.values()
            ]
            for one in live.values()
        ]

    def star(
        self, element: phases.Element, buses: list[str], y: list[list[complex]], closed: list[bool]
    ) -> Iterator[Line]:
        """A winding for each bus, to a new bus in the middle. With three, that is exact."""
        self.notes.add("a transformer on three or more buses became a star", element.id)
        self.kv[element.id] = self.kv[buses[0]]
        ratios = _ratios(y)
        mesh = [[-entry * ratios[i] * ratios[j] for j, entry in enumerate(row)]
                for i, row in enumerate(y)]  # fmt: skip
        states = dict(zip((end.bus for end in element.terminals), closed, strict=True))
        for i, bus in enumerate(buses):
            j, k = (i + 1) % len(buses), (i + 2) % len(buses)
            # A star's arms give the mesh y_ij = y_i·y_j / Σy.
            arm = sum(mesh[i]) - mesh[i][i] + mesh[i][j] * mesh[i][k] / mesh[j][k]
            name, impedance = f"{element.id}.{i + 1}" if i else element.id, 1 / arm
            r_pu = max(impedance.real, 0.0)
            yield Line(
                name, bus, element.id, r_pu, impedance.imag, tap=ratios[i], from_closed=states[bus]
            )

    def load(self, load: phases.Load) -> Load:
        ratio = self.kv[load.bus] / load.leg_kv
        if len(load.legs) == 1:
            u, (a, b) = self.imported.pattern[load.bus], load.legs[0]
            ratio = abs(u.get(a, 0) - u.get(b, 0)) / (load.leg_kv * 1e3)
        elif load.legs[0][1] == load.legs[1][1]:
            ratio /= math.sqrt(3)
        if load.p_law == load.q_law == phases.CONSTANT_POWER:
            return Load(load.bus, load.p_mw, load.q_mvar)
        if any(n not in (0, 1, 2) for _, n in load.p_law + load.q_law):
            text = "exponential loads became ZIP loads of equal slope and curvature"
            self.notes.add(text, load.id.removeprefix("load."))
        (p, *p_shares), (q, *q_shares) = (
            _rebased(_polynomial(law), ratio) for law in (load.p_law, load.q_law)
        )
        return Load(load.bus, p * load.p_mw, q * load.q_mvar, *p_shares, *q_shares)

    def generator(self, unit: phases.Generator, row: dict[str, Any] | None) -> Generator:
        if not row or not row["regulates"]:
            return Generator(unit.id, unit.bus, unit.p_mw, unit.q_mvar)
        kv, voltage_pu, low, high = row["regulates"]
        voltage_pu *= kv * (1 if row["phases"] > 1 else math.sqrt(3)) / self.kv[unit.bus]
        return Generator(unit.id, unit.bus, unit.p_mw, 0.0, voltage_pu, low / 1e3, high / 1e3)


def _line(
    element: phases.Element,
    buses: list[str],
    y: list[list[complex]],
    closed: list[bool],
    rating_mva: float | None,
) -> Line:
    """The tap and π section with this admittance matrix."""
    tap = 1.0 if element.kind == "line" else math.sqrt(abs(y[1][1] / y[0][0]))
    series = -(y[0][1] + y[1][0]) / 2 * tap
    shunt = y[0][0] * tap**2 + y[1][1] - 2 * series
    shunt = 0j if abs(shunt) < 1e-12 * abs(series) else shunt
    impedance = 1 / series
    return Line(
        element.id,
        buses[0],
        buses[1],
        r_pu=0.0 if abs(impedance.real) < 1e-9 * abs(impedance) else impedance.real,
        x_pu=impedance.imag,
        b_pu=shunt.imag,
        g_pu=shunt.real,
        tap=tap,
        from_closed=closed[0],
        to_closed=all(closed[1:]),
        rating_mva=rating_mva,
    )


def _ratios(y: list[list[complex]]) -> list[float]:
    """The windings' voltages when the first is at 1 pu and the others are open."""
    import numpy as np

    matrix = np.array(y)
    return [1.0, *abs(np.linalg.solve(matrix[1:, 1:], matrix[1:, 0])).tolist()]


def _polynomial(law: phases.Law) -> list[float]:
    """The impedance, current and power terms with the same value, slope and curvature."""
    terms = [0.0, 0.0, 0.0]
    for share, n in law:
        for k, part in enumerate((n * (n - 1) / 2, n * (2 - n), (n - 1) * (n - 2) / 2)):
            terms[k] += share * part
    return terms


def _with_banks_evened(lines: list[Line], partial: set[str], notes: Notes) -> list[Line]:
    """Give a bank of single-phase regulators, and any jumper beside it, the bank's mean tap.

    They are on different phases. As parallel lines with unequal taps they would short each other.
    """
    banks: dict[frozenset[str], list[Line]] = {}
    for line in lines:
        if line.id in partial and line.closed:
            banks.setdefault(frozenset((line.from_bus, line.to_bus)), []).append(line)
    evened: dict[str, Line] = {}
    for bank in banks.values():
        sense = {line.id: 1 if line.from_bus == bank[0].from_bus else -1 for line in bank}
        taps = [line.tap ** sense[line.id] for line in bank if line.id.startswith("transformer.")]
        if taps and len(bank) > 1:
            notes.add("banks of single-phase transformers took their mean tap", *sense)
            tap = statistics.fmean(taps)
            evened |= {line.id: replace(line, tap=tap ** sense[line.id]) for line in bank}
    return [evened.get(line.id, line) for line in lines]


def _rebased(terms: list[float], ratio: float) -> tuple[float, float, float]:
    """The power at 1 pu, where the load sees ``ratio`` times its rating, and its two shares."""
    impedance, current = terms[0] * ratio**2, terms[1] * ratio
    total = impedance + current + terms[2]
    return (total, impedance / total + 0.0, current / total + 0.0) if total else (0.0, 0.0, 0.0)
