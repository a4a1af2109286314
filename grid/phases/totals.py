"""What the sources supply and the network loses, without visiting every element."""

from __future__ import annotations

import numpy as np

from nosepoint.grid.phases.elimination import Complexes, Indices
from nosepoint.grid.phases.model import Circuit, per_wiring
from nosepoint.grid.phases.network import network
from nosepoint.grid.phases.state import State


def supply_and_loss(state: State) -> tuple[complex, float]:
    """In MVA and MW. A shunt's own power is no loss, as in a balanced model."""
    terms, volts = state.demand, state.voltages
    rows, columns, weights = _edges(terms.circuit)
    entering, shunts = (weights @ (volts[rows] * volts[columns].conj())).tolist()
    served = state.power * abs(state.u) ** terms.exponents
    there = served[np.minimum(terms.terms[:, 0], terms.terms[:, 1]) >= terms.network.count]
    supplied = entering + complex(there.sum())
    return supplied, (supplied - shunts - complex(served.sum())).real


@per_wiring
def _edges(circuit: Circuit) -> tuple[Indices, Indices, Complexes]:
    """The entries of conj(Y), in per unit, in the sources' rows and in elements on one bus."""
    grid = network(circuit)
    node, first, row, column, _, whole = grid.entries
    alone = [len({end.bus for end in element.terminals}) == 1 for element in circuit.elements]
    kinds = np.array([(node >= grid.count) & (node < grid.earth), np.repeat(alone, np.diff(first))])
    kept = np.flatnonzero((kinds[0] | kinds[1])[row])
    rows, columns = node[row[kept]], node[column[kept]]
    return (
        rows,
        columns,
        kinds[:, row[kept]] * whole[kept].conj() * grid.kv[rows] * grid.kv[columns],
    )
