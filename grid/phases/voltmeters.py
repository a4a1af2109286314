"""Each phase's voltage as an engineer measures it.

That is to the neutral where a wire or a load has one, to the next phase on a delta, and otherwise
to earth. A delta is a section with no earth, or one that is earthed off its centre.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nosepoint.grid.phases.elimination import Complexes, Floats, Indices
from nosepoint.grid.phases.layout import Node
from nosepoint.grid.phases.model import EARTH, Circuit, per_circuit, per_wiring
from nosepoint.grid.phases.network import Network, network

# At no load, the phases of a wye are much nearer to each other than this share. A high leg is not.
_UNEVEN = 0.25
_SQRT3 = math.sqrt(3)


@dataclass(frozen=True, slots=True, eq=False)
class Voltmeters:
    """One for each live phase, the sources' too, in the order of the circuit's buses.

    Each reads from ``nodes[k]`` to conductor ``to[k]`` of its bus. Those are ``plus`` and ``minus``
    in an array of voltages, and ``base`` between them reads as 1 pu.
    """

    nodes: list[Node]
    to: list[int]
    plus: Indices
    minus: Indices
    base: Floats

    def read(self, voltages: Complexes) -> Complexes:
        return np.asarray((voltages[self.plus] - voltages[self.minus]) / self.base, complex)


@per_circuit
def voltmeters(circuit: Circuit) -> Voltmeters:
    buses, known = network(circuit).buses, _by_returns(circuit)
    returns = frozenset(
        (load.bus, k)
        for load in circuit.loads
        if (neutrals := buses[load.bus].neutrals)
        for leg in load.legs
        for k in leg
        if k in neutrals
    )
    if returns not in known:
        known[returns] = _connected(circuit, returns)
    return known[returns]


@per_wiring
def _by_returns(circuit: Circuit) -> dict[frozenset[Node], Voltmeters]:
    return {}


def _connected(circuit: Circuit, returns: frozenset[Node]) -> Voltmeters:
    grid = network(circuit)
    index, idle = grid.index, grid.idle.tolist()
    live = {grid.nodes[k] for k in np.flatnonzero(grid.phases).tolist()}
    live.update(grid.nodes[grid.count :])
    # A transformer's own star point, which no wire leaves, is not what the customers see.
    wired = {
        (end.bus, k)
        for element in circuit.elements
        if element.kind == "line"
        for end in element.terminals
        for k in grid.buses[end.bus].neutrals
        if k in end.conductors
    }
    floating = {node for section in grid.layout.unearthed for node in section}
    rows: list[tuple[str, int, int, float]] = []
    for bus in circuit.buses:
        if not (phases := [k for k in bus.phases if (bus.id, k) in live]):
            continue
        neutrals = (k for used in (returns, wired) for k in bus.neutrals if (bus.id, k) in used)
        neutral = next(neutrals, EARTH)
        sizes = [abs(idle[index[bus.id, k]]) for k in phases]
        if len(phases) == 3 and min(sizes) < (1 - _UNEVEN) * max(sizes) and not neutral:
            delta = phases
        else:
            delta = [] if neutral else [k for k in phases if (bus.id, k) in floating]
        delta = delta if len(delta) > 1 else []
        rows += [(bus.id, k, neutral, 1.0) for k in phases if k not in delta]
        for first in range(0, len(delta), 3):
            rows += _between_phases(grid, bus.id, delta[first : first + 3])
    return Voltmeters(
        [(bus, phase) for bus, phase, _, _ in rows],
        [to for _, _, to, _ in rows],
        np.array([index[bus, phase] for bus, phase, _, _ in rows], np.int32),
        np.array([index.get((bus, to), grid.earth) for bus, _, to, _ in rows], np.int32),
        np.array([base for *_, base in rows]),
    )


def _between_phases(
    grid: Network, bus: str, phases: list[int]
) -> Iterator[tuple[str, int, int, float]]:
    for phase, other in zip(phases, (*phases[1:], phases[0]), strict=True):
        if phase != other:
            idle = abs(grid.idle[grid.index[bus, phase]] - grid.idle[grid.index[bus, other]])
            # Where the bus's base does not fit its line voltage, 1 pu is the voltage at no load.
            yield bus, phase, other, _SQRT3 if 0.75 < idle / _SQRT3 < 1.5 else float(idle)
