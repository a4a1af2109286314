"""A meter's values as rows of the least squares: magnitudes by conductor, and never an angle.

The flows are those into the bus, at its own terminals, from the branches that join it to its
parent. At a source they are its whole output.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nosepoint.agents.formulation.nodal import loads
from nosepoint.agents.formulation.nodal.elimination import (
    Block,
    Complexes,
    Floats,
    matrices,
    unpacked,
)
from nosepoint.agents.measurement import FLOOR, Measurement
from nosepoint.broker.messages.conductors import Branch, Phasors

VOLTAGE, ACTIVE, REACTIVE, CURRENT = range(4)


class Row(NamedTuple):
    """Over several of the bus's conductors, a power is their sum and a magnitude their mean."""

    kind: int
    places: Sequence[int]
    value: float
    sigma: float


class Gauge:
    """The metered current is ``(Σ series/impedance + shunt)·V``, with a ``series`` for each line.

    It is not ``complete`` at a transformer's middle winding, where it rests on a bus further down.
    """

    def __init__(
        self, block: Block, parent: str | None, lines: Sequence[Branch], series: Complexes
    ) -> None:
        self._block, size = block, block.size
        feeding = [one for one in block.own.branches if parent in dict(one.nodes)]
        self.complete = bool(block.held) or all(one in lines for one in feeding)
        self.places = block.held or block.phases
        self.series = -series[:, :size] * np.array([one in feeding for one in lines])[:, None, None]
        self.shunt = np.zeros((size, len(block.nodes)), complex)
        for branch in (one for one in feeding if one in lines):
            at = block.places(branch.nodes)
            own = at < size
            np.add.at(self.shunt, np.ix_(at[own], at), -matrices(branch)[1][own])
        branches = block.own.branches
        ends = [(one, node) for one in branches for node in one.nodes if node[0] == block.bus]
        self._inflow = np.zeros((size, len(ends)), complex)
        for column, (branch, node) in enumerate(ends):
            self._inflow[block.index[node], column] = 1 if block.held else -(branch in feeding)

    def of_values(self, measured: Measurement, base_mva: float) -> list[Row]:
        return self._usable(self._of_values(measured, base_mva))

    def _of_values(self, measured: Measurement, base_mva: float) -> Iterator[Row]:
        block = self._block
        for conductor, values in measured.phases.items():
            places = [k for k in self.places if block.own.conductors[k] == conductor]
            yield from (Row(kind, places, *one) for kind, one in enumerate(values) if one)
        scales = (1, base_mva, base_mva, base_mva if block.own.balanced else base_mva / 3)
        for kind, (one, scale) in enumerate(zip(measured.total, scales, strict=True)):
            if one:
                yield Row(kind, self.places, one.value * scale, one.sigma * scale)

    def of_phasors(self, phasors: Phasors, own: loads.Loads, error: float) -> list[Row]:
        """None, if they are not of this bus's conductors."""
        block, voltages = self._block, unpacked(phasors.voltages)
        sizes = len(voltages), len(phasors.load_currents), len(phasors.branch_currents)
        if sizes != (block.size, *self._inflow.shape):
            return []
        currents = self._inflow.dot(unpacked(phasors.branch_currents))
        if block.held and voltages[block.held].all():
            made = loads.currents(own.generation(phasors.generation), [*voltages.tolist(), 0j])
            currents += unpacked(phasors.load_currents) + made
        rows = []
        for k in self.places:
            v, i = complex(voltages[k]), complex(currents[k])
            power = v * i.conjugate()
            for kind, value in enumerate((abs(v), power.real, power.imag, abs(i))):
                size = max(abs(value), 0.1 * abs(power) * (kind in (ACTIVE, REACTIVE)))
                rows.append(Row(kind, [k], value, math.hypot(error * size, FLOOR)))
        return self._usable(iter(rows))

    def _usable(self, rows: Iterator[Row]) -> list[Row]:
        return [row for row in rows if row.places and (self.complete or row.kind == VOLTAGE)]


def linearised(
    rows: Sequence[Row], voltages: Complexes, currents: Complexes, flows: Complexes
) -> tuple[Floats, float]:
    """Each row's misfit as a function of the variables, and the sum of their squares at present.

    ``flows`` is such a function for the ``currents``. The bus's voltages are the first variables.
    """
    v, i, size = voltages.tolist(), currents.tolist(), len(voltages)
    # A row moves by the real part of these weights times the changes in I and in V.
    by_current, by_voltage = np.zeros((2, len(rows), size), complex)
    misfits = []
    for number, (kind, places, value, sigma) in enumerate(rows):
        misfit = -value / sigma
        for k in places:
            if kind in (ACTIVE, REACTIVE):
                turn = (1 if kind == ACTIVE else -1j) / sigma
                by_voltage[number, k] = turn * i[k].conjugate()
                by_current[number, k] = (turn * v[k]).conjugate()
                misfit += (turn * v[k] * i[k].conjugate()).real
            else:
                weights, phasor = (by_voltage, v[k]) if kind == VOLTAGE else (by_current, i[k])
                misfit += abs(phasor) / sigma / len(places)
                # Rounding in a switch's Y·V gives a current this small any direction.
                if abs(phasor) > FLOOR / 10:
                    weights[number, k] = phasor.conjugate() / abs(phasor) / sigma / len(places)
        misfits.append(misfit)
    fitted: Floats = by_current.dot(flows).real.copy()
    fitted[:, : 2 * size] += by_voltage.conj().view(float)
    fitted[:, -1] += misfits - by_current.dot(currents).real
    return fitted, math.fsum(misfit * misfit for misfit in misfits)
