"""VSI and VSIA for a circuit. On three equal, decoupled phases they are the balanced ones.

    VSI = (ln det(Y + ∂I/∂V) − ln det Y_series + Σ ln v) / n
    φ′ = |V|² − |Z·J|² − 2·Re[(Z·J)·conj(T·J)]

The sum is over the ``n`` live phases that are not a source's, and ``v = |V|²``. ``J`` is what a
bus's subtree draws, ``Z`` its impedance with its front earthed, and ``Z + T`` its block of ``Y⁻¹``.
The published bound on VSIA − VSI is proved for balanced radial feeders only.
"""

from __future__ import annotations

import numpy as np

from nosepoint.grid.phases import elimination
from nosepoint.grid.phases.elimination import MINUS, PLUS, Floats
from nosepoint.grid.phases.layout import Node
from nosepoint.grid.phases.network import summed
from nosepoint.grid.phases.state import State


def log_det(state: State) -> float:
    """ln[det(Y + ∂I/∂V) / det Y]."""
    return float(np.log(abs(state.pivots[0])).sum())


def pivots(state: State) -> dict[str, float]:
    """det(1 + Z·N) for each bus, and 1 at a source. Their product is the determinant."""
    grid = state.demand.network
    products = np.ones(len(grid.bus_ids))
    np.multiply.at(products, np.repeat(range(len(products)), np.diff(grid.first)), state.pivots[0])
    return dict(zip(grid.bus_ids[::-1], products[::-1].tolist(), strict=True))


def vsi(state: State) -> float:
    grid = state.demand.network
    logs = 2 * np.log(abs(grid.measured(state.voltages)[grid.phases]))
    return (log_det(state) + grid.log_shunts + float(logs.sum())) / len(logs)


def vsia(state: State) -> float | None:
    """The mean of ln φ′, or ``None`` if a term is not positive."""
    terms = _terms(state)[state.demand.network.phases]
    return float(np.log(terms).mean()) if terms.min() > 0 else None


def diagonal_terms(state: State) -> dict[Node, float]:
    """φ′ for each live phase."""
    grid, terms = state.demand.network, _terms(state).tolist()
    return {grid.nodes[k]: terms[k] for k in np.flatnonzero(grid.phases)[::-1].tolist()}


def _terms(state: State) -> Floats:
    grid, terms = state.demand.network, state.demand.terms
    currents, size = state.demand.currents(state.power, state.u), grid.earth + 1
    drawn = summed(terms[:, PLUS], currents, size) - summed(terms[:, MINUS], currents, size)
    drops = np.zeros((2, size), complex)
    elimination.drops(grid.start, grid.front, grid.factors, grid.first, drawn, drops)
    voltage, own, whole = map(grid.measured, (state.voltages, *drops))
    return np.asarray(abs(voltage) ** 2 - abs(whole) ** 2 + abs(whole - own) ** 2, float)
