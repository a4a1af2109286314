"""A solution seen line by line: along the actual flow, or away from the source."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nosepoint.grid.arrays import TreeArrays, tree_arrays
from nosepoint.grid.meshed.equations import NodalState
from nosepoint.grid.meshed.wiring import Floats, Mask, Numbers, Phasors
from nosepoint.grid.model import Feeder


@dataclass(frozen=True, eq=False)
class Flows:
    """The phasors at the two ends of each series impedance, past any tap and line charging."""

    ids: tuple[str, ...]
    impedance: Phasors
    sending: Phasors
    receiving: Phasors
    receiving_node: Numbers
    backward: Mask

    @property
    def current(self) -> Phasors:
        return (self.sending - self.receiving) / self.impedance

    @property
    def received(self) -> Phasors:
        return self.receiving * self.current.conj()

    @property
    def delta(self) -> Floats:
        """The angle by which the sending end leads."""
        return np.angle(self.sending / self.receiving)


def line_flows(state: NodalState, backward: Mask | None = None) -> Flows:
    """Each line along its active power, or along its reactive power if it carries no other."""
    wires = state.network.wiring
    ends = wires.factors * state.voltage[wires.ends]
    if backward is None:
        power = ends.mean(axis=0) * wires.line_currents(state.voltage).conj()
        backward = np.where(abs(power.real) > 1e-7 * abs(power), power.real, power.imag) < 0
    sending, receiving = np.where(backward, ends[::-1], ends)
    node = np.where(backward, wires.ends[0], wires.ends[1])
    return Flows(wires.line_ids, wires.impedance, sending, receiving, node, backward)


class BranchState(NamedTuple):
    """The branch flow model's variables, in the order of the tree.

    ``table`` has the rows v, p, q and ℓ, and ``u`` is the squared voltage that feeds each line.
    A switch is not a ``line``, and is given no flow: every index multiplies that by its impedance.
    """

    grid: TreeArrays
    node: Numbers
    line: Mask
    u: Floats
    table: Floats


def branch_state(feeder: Feeder, state: NodalState) -> BranchState:
    grid, wires = tree_arrays(feeder), state.network.wiring
    buses = np.argsort(grid.rows)
    voltage, node = wires.at_buses(state.voltage)[buses], wires.bus_node[buses]
    r, x, ratio = grid.nodes[:3]
    sending = voltage[grid.parent] * np.sqrt(ratio) * np.exp(-1j * np.radians(grid.shift_degrees))
    line = (grid.parent >= 0) & (node != node[grid.parent])
    current = np.where(line, sending - voltage, 0.0) / np.where(line, r + 1j * x, 1.0)
    sent = sending * current.conj()
    table = np.array([abs(voltage) ** 2, sent.real, sent.imag, abs(current) ** 2])
    return BranchState(grid, node, line, abs(sending) ** 2, table)
