"""The passive grid: buses merged across closed switches into nodes, and the admittances between."""

from __future__ import annotations

import cmath
import functools
import math
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from nosepoint.grid.errors import InputError
from nosepoint.grid.lines import stub_shunt
from nosepoint.grid.model import Feeder, Line
from nosepoint.grid.topology import idle_angles, require_connected, topology

Floats: TypeAlias = NDArray[np.float64]
Phasors: TypeAlias = NDArray[np.complex128]
Numbers: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = Any

# Beside a larger admittance than this, a node's other lines would be lost to rounding.
SWITCH_PU = 1e-11


@dataclass(frozen=True, eq=False)
class NodalWiring:
    """Per unit. Without switches, node ``k`` is ``feeder.buses[k]``.

    ``ids`` names each node after one of its buses. A bus's voltage is its ``bus_ratio`` times that
    of its ``bus_node``; the ratio is 1 unless a switch has a tap. The lines are the closed ones
    with an impedance. That impedance lies between the voltages ``factors · V[ends]``, where row 0
    is the from end. ``charging`` is the admittance at each of those ends, which ``shunt``
    includes. ``idle_angle`` is a node's angle when nothing flows, along one path from a source.
    """

    ids: tuple[str, ...]
    bus_index: dict[str, int]
    bus_node: Numbers
    bus_ratio: Phasors
    line_ids: tuple[str, ...]
    ends: Numbers
    factors: Phasors
    impedance: Phasors
    charging: Phasors
    shunt: Phasors
    idle_angle: Floats

    def node(self, bus: str) -> int:
        return int(self.bus_node[self.bus_index[bus]])

    def at_buses(self, voltage: Phasors) -> Phasors:
        """Node voltages as bus voltages, in the order of ``feeder.buses``."""
        return voltage[..., self.bus_node] * self.bus_ratio

    @functools.cached_property
    def incidence(self) -> Sparse:
        """Turns node voltages into the drop along each line's impedance."""
        lines = np.tile(np.arange(len(self.line_ids)), 2)
        values = (self.factors * [[1], [-1]]).ravel()
        shape = len(self.line_ids), len(self.ids)
        return sparse.csr_matrix((values, (lines, self.ends.ravel())), shape)

    @functools.cached_property
    def _gather(self) -> Sparse:
        return self.incidence.conj().T.tocsr()

    @functools.cached_property
    def admittance(self) -> Sparse:
        """The nodal admittance matrix Y."""
        series = self._gather @ self.incidence.multiply(1 / self.impedance[:, None])
        return (series + sparse.diags(self.shunt)).tocsr()

    @functools.cached_property
    def stiffness(self) -> Floats:
        """|Y_ii|, kept from 0."""
        return np.asarray(np.maximum(abs(self.admittance.diagonal()), 1e-9), float)

    @functools.cached_property
    def entries(self) -> tuple[Numbers, Numbers, Phasors]:
        """Y's rows, columns and values."""
        matrix = self.admittance.tocoo()
        return matrix.row, matrix.col, matrix.data

    def line_currents(self, voltage: Phasors) -> Phasors:
        """The current in each series impedance, away from the from end."""
        currents: Phasors = self.incidence @ voltage / self.impedance
        return currents

    def injections(self, voltage: Phasors) -> Phasors:
        """The power that each node sends into lines and shunts.

        Summed line by line and not as Y·V, the rounding error of a very short line is equal and
        opposite at its ends, so the rest of the grid does not feel it.
        """
        current: Phasors = self._gather @ self.line_currents(voltage) + self.shunt * voltage
        return voltage * current.conj()


def wiring(feeder: Feeder) -> NodalWiring:
    """An island is refused."""
    require_connected(feeder)
    merged = _merge(feeder)
    ids = tuple(bus.id for bus in feeder.buses if merged[bus.id][0] == bus.id)
    number = {bus: k for k, bus in enumerate(ids)}
    index = {bus.id: k for k, bus in enumerate(feeder.buses)}
    node = np.array([number[merged[bus][0]] for bus in index], np.intp)
    ratio = np.array([merged[bus][1] for bus in index], complex)
    lines = [line for line in feeder.lines if line.closed and not _is_switch(line)]
    buses = np.array([(index[line.from_bus], index[line.to_bus]) for line in lines], np.intp)
    buses = buses.reshape(-1, 2).T
    factors = ratio[buses]
    factors[0] /= np.array([_tap(line) for line in lines], complex)
    impedance = np.array([complex(line.r_pu, line.x_pu) for line in lines], complex)
    shunt = np.zeros(len(ids), complex)
    np.add.at(shunt, node, _bus_shunts(feeder, index) * abs(ratio) ** 2)
    angles = idle_angles(feeder)
    idle = np.radians([angles[bus] for bus in ids])
    names = tuple(line.id for line in lines)
    charging = np.array([complex(line.g_pu, line.b_pu) / 2 for line in lines], complex)
    ends = node[buses]
    return NodalWiring(
        ids, index, node, ratio, names, ends, factors, impedance, charging, shunt, idle
    )


def _is_switch(line: Line) -> bool:
    return math.hypot(line.r_pu, line.x_pu) < SWITCH_PU


def _tap(line: Line) -> complex:
    return cmath.rect(line.tap, math.radians(line.shift_degrees))


def _merge(feeder: Feeder) -> dict[str, tuple[str, complex]]:
    """For each bus, the bus that names its node, and the ratio of their voltages."""
    layout = topology(feeder)
    held = [source.bus for source in feeder.sources]
    held += [unit.bus for unit in feeder.generators if unit.voltage_pu is not None]
    merged: dict[str, tuple[str, complex]] = {}
    for root in (*held, *layout.parent):
        if root in merged:
            continue
        merged[root], queue = (root, 1 + 0j), [root]
        for bus in queue:
            for other, lines in layout.joins[bus].items():
                for line in filter(_is_switch, lines):
                    ratio = merged[bus][1] * _tap(line) ** (1 if bus == line.to_bus else -1)
                    if other not in merged:
                        merged[other] = root, ratio
                        queue.append(other)
                    elif not cmath.isclose(merged[other][1], ratio):
                        raise InputError(
                            f"{feeder.name}: {line.label}: closed switches short a transformer"
                        )
    return merged


def _bus_shunts(feeder: Feeder, index: dict[str, int]) -> Phasors:
    shunts = np.zeros(len(index), complex)
    for line in feeder.lines:
        if line.closed and (half := complex(line.g_pu, line.b_pu) / 2):
            shunts[index[line.from_bus]] += half / line.tap**2
            shunts[index[line.to_bus]] += half
    stubs = (stub_shunt(line, feeder.base_mva) for line in feeder.lines if not line.closed)
    for shunt in (*feeder.shunts, *stubs):
        if shunt:
            shunts[index[shunt.bus]] += complex(shunt.g_mw, shunt.b_mvar) / feeder.base_mva
    return shunts
