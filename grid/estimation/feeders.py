"""The uncertain model of a feeder of any kind, with its own loads as the forecast."""

from __future__ import annotations

import math
from collections.abc import Iterable

from nosepoint.grid import model as tables
from nosepoint.grid.errors import InputError
from nosepoint.grid.estimation.meters import Meters
from nosepoint.grid.estimation.model import Generation, Model, Priors
from nosepoint.grid.nodal import balanced
from nosepoint.grid.nodal.conductors import walk
from nosepoint.grid.nodal.network import of_circuit
from nosepoint.grid.topology import is_radial, require_connected
from nosepoint.grid.tree import Tree, tree


def of_tree(radial: Tree) -> tables.Feeder:
    """Line ``k`` feeds row ``sources + k``. Charging and parallel lines are already merged."""
    base, rows, fed = radial.base_mva, radial.rows, radial.rows[radial.sources :]

    def limit(value: float) -> float | None:
        return base * value if math.isfinite(value) else None

    return tables.Feeder(
        radial.name,
        base,
        tuple(tables.Bus(row.id) for row in rows),
        tuple(
            tables.Line(row.id, rows[row.parent].id, row.id, row.r, row.x, tap=row.ratio**-0.5)
            for row in fed
        ),
        tuple(tables.Source(row.id, math.sqrt(row.v_set)) for row in rows[: radial.sources]),
        tuple(
            tables.Load(
                row.id, base * row.load_p, base * row.load_q,
                row.p_impedance, row.p_current, row.q_impedance, row.q_current,
            )
            for row in rows
        ),
        tuple(
            tables.Generator(
                row.id, row.id, 0, 0, math.sqrt(row.v_set), limit(row.min_q), limit(row.max_q)
            )
            for row in fed
            if row.v_set
        ),
        tuple(tables.Shunt(r.id, r.id, base * r.g, base * r.b) for r in rows if r.g or r.b),
    )  # fmt: skip


def generation_of(feeder: tables.Feeder) -> Generation:
    """In MVA, without what a voltage regulator supplies."""
    found = Generation()
    if feeder.circuit:
        for unit in feeder.circuit.generators:
            for leg in unit.legs:
                share = complex(unit.p_mw, unit.q_mvar) / len(unit.legs)
                found[unit.bus, leg] = found.get((unit.bus, leg), 0) + share
    else:
        for own in feeder.generators:
            power = complex(own.p_mw, own.q_mvar if own.voltage_pu is None else 0)
            found[own.bus, balanced.LEG] = found.get((own.bus, balanced.LEG), 0) + power
    return found


class UncertainFeeder:
    """``heads`` are the buses that always have a meter, and ``buses`` all that could have one."""

    def __init__(self, feeder: tables.Feeder, priors: Priors) -> None:
        generation, circuit, controls = generation_of(feeder), feeder.circuit, {}
        self._radial = circuit is None and is_radial(feeder)
        if circuit is None:
            require_connected(feeder)
            feeder = of_tree(tree(feeder)) if self._radial else feeder
            circuit, controls = balanced.one_conductor(feeder), balanced.controls(feeder)
        try:
            network, demand = of_circuit(circuit.with_demand(generators=()))
        except RuntimeError:  # SuperLU's word for a singular matrix
            raise InputError(f"{feeder.name}: some conductor's voltage is undefined") from None
        self._parent, metered = walk(circuit), circuit.heads()
        live = {bus for bus, _ in network.gauged}
        self.heads = list(metered.values())
        self.buses = [bus for bus in self._parent if bus in live or bus in self.heads]
        generation = {key: power for key, power in generation.items() if key[0] in self.buses}
        self.model = Model(
            network, demand, controls, demand.rated, generation, self._parent, priors
        )

    def meters(self, buses: Iterable[str]) -> Meters:
        return Meters(self.model, self._parent, buses, self._radial)
