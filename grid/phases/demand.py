"""Loads and generators as terms: each draws ``s·|u|^e`` between two conductors, in per unit."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from nosepoint.grid.errors import InputError, listing
from nosepoint.grid.phases.elimination import Complexes, Floats, Indices
from nosepoint.grid.phases.layout import fed_legs, layout, require_fed
from nosepoint.grid.phases.model import (
    CONSTANT_POWER,
    Circuit,
    Element,
    Generator,
    Load,
    per_circuit,
    remember,
)
from nosepoint.grid.phases.network import Network, network


@dataclass(frozen=True, slots=True, eq=False)
class Demand:
    """``owner`` is each term's place in the circuit's loads and then its generators.

    ``power`` is ``s``: ``per_mw·P + j·per_mvar·Q`` of its owner. A generator's shares are negative.
    """

    circuit: Circuit
    network: Network
    terms: Indices
    exponents: Floats
    owner: Indices
    per_mw: Floats
    per_mvar: Floats
    power: Complexes
    idle: Complexes

    def across(self, voltages: Complexes) -> Complexes:
        return voltages[self.terms[:, 0]] - voltages[self.terms[:, 1]]

    def currents(self, power: Complexes, u: Complexes) -> Complexes:
        return power.conj() * u * abs(u) ** (self.exponents - 2)

    def scaled(self, loads: float | Floats = 1.0, generators: float | Floats = 1.0) -> Complexes:
        """The terms' powers with a multiplier for all loads or for each, and so for generators."""
        count = len(self.circuit.loads)
        multipliers = np.empty(count + len(self.circuit.generators))
        multipliers[:count], multipliers[count:] = loads, generators
        return self.power * multipliers[self.owner]

    def growing(self, buses: Collection[str] | None = None, phase: int | None = None) -> Floats:
        """1 for each term of the loads, or of those at ``buses`` or on ``phase``; else 0.

        ``phase`` is the source's, so it takes in all of a service transformer on that phase, and
        both legs of a delta load that touch it.
        """
        loads, grid = self.circuit.loads, self.network
        chosen = self.owner < len(loads)
        if buses is not None:
            wanted = dict.fromkeys([buses] if isinstance(buses, str) else buses)
            if unknown := [str(bus) for bus in wanted if bus not in grid.buses]:
                raise InputError(f"{grid.name} has no bus {listing(unknown)}")
            chosen &= np.isin(self.owner, [k for k, load in enumerate(loads) if load.bus in wanted])
        if phase is not None:
            fed = np.array([*(phase in grid.layout.supply.get(n, ()) for n in grid.nodes), False])
            if not fed.any():
                raise InputError(f"{grid.name} has no phase {phase!r}")
            chosen &= fed[self.terms[:, 0]] | fed[self.terms[:, 1]]
        return chosen.astype(float)


@per_circuit
def demand(circuit: Circuit) -> Demand:
    require_fed(circuit)
    grid = network(circuit)
    units: tuple[Load | Generator, ...] = (*circuit.loads, *circuit.generators)
    rows = []
    for number, unit in enumerate(units):
        laws, ratio, sign = (CONSTANT_POWER, CONSTANT_POWER), 1.0, -1.0
        if isinstance(unit, Load):
            laws, sign = (unit.p_law, unit.q_law), 1.0
            ratio = grid.buses[unit.bus].phase_kv / unit.leg_kv
        parts: dict[float, list[float]] = {}
        for side, law in enumerate(laws):
            for share, exponent in law:
                part = parts.setdefault(exponent, [0.0, 0.0])
                part[side] += sign * share * ratio**exponent / len(unit.legs)
        for leg in unit.legs if unit.p_mw or unit.q_mvar else fed_legs(circuit, unit):
            plus, minus = (grid.index[unit.bus, k] if k else grid.earth for k in leg)
            rows += [
                (plus, minus, number, exponent, p, q, unit.p_mw, unit.q_mvar)
                for exponent, (p, q) in parts.items()
            ]
    table = np.array(rows, float).reshape(-1, 8).T.copy()
    one, other, owner = table[:3].astype(np.int32)
    exponents, per_mw, per_mvar, p_mw, q_mvar = table[3:]
    corners = ((one, one), (other, other), (one, other), (other, one))
    terms = np.column_stack([one, other, *(grid.places(*corner) for corner in corners)])
    power, idle = per_mw * p_mw + 1j * per_mvar * q_mvar, grid.idle[one] - grid.idle[other]
    if (dead := np.flatnonzero(abs(idle) < 1e-3)).size:
        unit = units[owner[dead[0]]]
        raise InputError(f"{grid.name}: {unit.id} at bus {unit.bus} has no voltage across it")
    return Demand(circuit, grid, terms, exponents, owner, per_mw, per_mvar, power, idle)


def retuned(circuit: Circuit, *changed: Element) -> Circuit:
    """``with_elements`` for other taps or capacitor steps. It keeps the layout and the terms."""
    old, copy = demand(circuit), circuit.with_elements(*changed)
    pairs = enumerate(zip(circuit.elements, copy.elements, strict=True))
    grid = old.network.retuned({k: new for k, (before, new) in pairs if new is not before})
    remember(copy, layout, grid.layout)
    remember(copy, network, grid)
    remember(copy, demand, replace(old, circuit=copy, network=grid, idle=old.across(grid.idle)))
    return copy
