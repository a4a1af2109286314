"""Reactive stress: Simpson-Porco, Dörfler and Bullo, Nature Communications 7:10790 (2016).

With ``B_ij = b_ij·cos(θ_i − θ_j)`` split into load nodes L and voltage-holding nodes G:

    V* = −B_LL⁻¹·B_LG·V_G      Q_crit = ¼·diag(V*)·B_LL·diag(V*)      Δ = ‖Q_crit⁻¹·Q_L‖∞
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from nosepoint.analysis.equivalent import BalancedEquivalent, as_balanced
from nosepoint.analysis.indices.index import NotApplicableError
from nosepoint.grid.arrays import Floats
from nosepoint.grid.errors import InputError
from nosepoint.grid.model import Feeder, require_feeder

if TYPE_CHECKING:
    from nosepoint.grid.meshed.equations import NodalState


@dataclass(frozen=True, eq=False, repr=False)
class ReactiveStress:
    """The arrays are in the order of ``bus_ids``: the buses whose voltage nothing holds.

    ``stiffness_mvar`` is Q_crit, a SciPy sparse matrix. ``stress`` is Q_crit⁻¹·Q_L, positive
    where reactive demand pulls the voltage under its open-circuit value.
    """

    bus_ids: tuple[str, ...]
    voltage_pu: Floats
    open_circuit_pu: Floats
    stiffness_mvar: Any
    stress: Floats
    balanced_equivalent: BalancedEquivalent | None = None

    @property
    def delta(self) -> float:
        """Δ. Under 1, the decoupled reactive power flow has a unique high-voltage solution."""
        return float(abs(self.stress).max())

    @property
    def weakest_bus(self) -> str:
        return self.bus_ids[int(np.argmax(abs(self.stress) >= self.delta * (1 - 1e-9)))]

    @property
    def predicted_deviation(self) -> float | None:
        """The bound (1 − √(1 − Δ))/2 on |V − V*|/V*; ``None`` once Δ passes 1."""
        return (1 - math.sqrt(1 - self.delta)) / 2 if self.delta <= 1 else None

    @property
    def exact_deviation(self) -> float:
        """The largest |V − V*|/V* in the AC power flow."""
        return float(abs(self.voltage_pu / self.open_circuit_pu - 1).max())

    def stress_per_mvar(self, bus: str) -> Floats:
        """The stress added at ``bus`` by one MVAr of demand at each of ``bus_ids``.

        It is a row of −Q_crit⁻¹, from one sparse solve.
        """
        from scipy.sparse.linalg import splu

        if bus not in self.bus_ids:
            raise InputError(f"bus {bus} is not among the load buses")
        unit = np.zeros(len(self.bus_ids))
        unit[self.bus_ids.index(bus)] = -1.0
        return np.asarray(splu(self.stiffness_mvar).solve(unit), float)

    def __repr__(self) -> str:
        note = f"; {self.balanced_equivalent.note}" if self.balanced_equivalent else ""
        return f"<ReactiveStress: delta {self.delta:.4f} at bus {self.weakest_bus}{note}>"


def reactive_stress(
    feeder: Feeder, *, lossless: bool = False, reactive_limits: bool | None = None
) -> ReactiveStress:
    """The stress at the feeder's AC power flow. Past the nose this raises ``NoSolutionError``.

    ``lossless`` first removes every resistance and shunt conductance, as the theorem assumes.
    ``reactive_limits`` is as for ``power_flow``.
    """
    from nosepoint.grid.meshed.flow import solved
    from nosepoint.grid.meshed.network import network, without_losses

    require_feeder(feeder)
    feeder, mark = as_balanced(feeder, reactive_limits=reactive_limits)
    subject = without_losses(feeder) if lossless else feeder
    found = stress_at(solved(network(subject, reactive_limits=reactive_limits)))
    return replace(found, balanced_equivalent=mark)


def stress_at(state: NodalState) -> ReactiveStress:
    """The stress at a solution. A regulator at its limit counts as a load."""
    from scipy import sparse

    from nosepoint.grid.meshed.equations import factorise

    grid, loads = state.network, np.flatnonzero(~state.held)
    if not len(loads):
        raise NotApplicableError("a source or generator holds the voltage of every bus")
    if len(cut_off := _behind_resistance(state)):
        raise NotApplicableError(
            f"bus {grid.ids[cut_off[0]]} is joined to the generators by resistance alone"
        )
    coupling = _coupling(state)[loads]
    among_loads = coupling[:, loads]
    if (factors := factorise(among_loads)) is None:
        raise NotApplicableError("some load is joined to the generators by resistance alone")
    open_circuit = factors.solve(-(coupling @ np.where(state.held, state.magnitude, 0.0)))
    if not open_circuit.min() > 1e-9:
        bus = grid.ids[loads[open_circuit.argmin()]]
        raise NotApplicableError(f"the open-circuit voltage of bus {bus} is not positive")
    stress = 4 * factors.solve(state.injection.imag[loads] / open_circuit) / open_circuit
    scale = sparse.diags(open_circuit)
    stiffness = (scale @ among_loads @ scale * (grid.base_mva / 4)).tocsc()
    ids = tuple(grid.ids[node] for node in loads)
    return ReactiveStress(ids, state.magnitude[loads], open_circuit, stiffness, stress)


def _behind_resistance(state: NodalState) -> Any:
    """The nodes that no path of reactance joins to a held one. Rounding can hide that from LU."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    wires = state.network.wiring
    start, end = wires.ends[:, abs(wires.impedance.imag) > 1e-6 * abs(wires.impedance)]
    graph = sparse.csr_matrix((np.ones(len(start)), (start, end)), (len(wires.ids),) * 2)
    parts = connected_components(graph, directed=False)[1]
    return np.flatnonzero(~np.isin(parts, parts[state.held]))


def _coupling(state: NodalState) -> Any:
    """B. A phase shifter's own angle is taken out of θ_i − θ_j, which keeps B symmetric."""
    from scipy import sparse

    wires = state.network.wiring
    (start, end), count = wires.ends, len(wires.ids)
    turned = wires.factors * np.exp(1j * state.angle)[wires.ends]
    susceptance = (1 / wires.impedance).imag
    mutual = -susceptance * (turned[0] * turned[1].conj()).real
    own = susceptance * abs(wires.factors) ** 2
    nodes = np.arange(count)
    rows = np.concatenate([start, end, start, end, nodes])
    columns = np.concatenate([end, start, start, end, nodes])
    values = np.concatenate([mutual, mutual, own[0], own[1], wires.shunt.imag])
    return sparse.csr_matrix((values, (rows, columns)), (count, count))
