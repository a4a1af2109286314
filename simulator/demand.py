"""What each bus draws and generates at one step: base or profile, ramps, then set-points."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from nosepoint.broker.messages.estimate import Setpoint
from nosepoint.broker.messages.plant import AppliedAction
from nosepoint.grid.arrays import Floats, tree_arrays
from nosepoint.grid.tree import Tree, tree
from nosepoint.simulator.loads import Ramps
from nosepoint.simulator.switchgear import Layout

if TYPE_CHECKING:
    from nosepoint.grid.profile import Profile


@dataclass(frozen=True, slots=True)
class BusPowers:
    """``load`` and ``generation`` are P and Q per unit at 1 pu voltage, by row of ``tree``."""

    tree: Tree
    load: Floats
    generation: Floats
    multiplier: float
    actions: dict[str, AppliedAction]

    def report(self) -> dict[str, Any]:
        """Its share of the fields of a ``PlantState``."""
        return {
            "load_multiplier": self.multiplier,
            "load_mw": float(self.load[0].sum()) * self.tree.base_mva,
            "loads": self._by_bus(self.load),
            "generation": self._by_bus(self.generation),
            "shed_mw": sum(action.shed_mw for action in self.actions.values()),
            "support_mvar": sum(action.support_mvar for action in self.actions.values()),
            "actions": self.actions,
        }

    def _by_bus(self, powers: Floats) -> dict[str, tuple[float, float]]:
        cells = zip(self.tree.index, *powers.tolist(), strict=True)
        return {bus: (p, q) for bus, p, q in cells if p or q}


def demand_at(
    layout: Layout,
    ramps: Ramps,
    setpoints: Mapping[str, Setpoint],
    profile: Profile | None,
    row: int,
) -> BusPowers:
    loaded, fed = tree(layout.loaded), layout.tree
    load, generation = np.split(tree_arrays(layout.loaded).powers, 2)
    multiplier = ramps.multiplier
    if profile is not None:
        base_p = load[0].sum()
        load = _per_unit(loaded, profile.load_mva(row))
        generation = _per_unit(loaded, profile.generation_mva(row))
        multiplier *= float(load[0].sum() / base_p) if base_p else 1.0
    columns = [loaded.index[bus] for bus in fed.index]
    load, generation = (load * ramps.multipliers)[:, columns], generation[:, columns]
    actions = {}
    for bus in sorted(setpoints.keys() & fed.index.keys()):
        wish, column = setpoints[bus], fed.index[bus]
        actions[bus] = AppliedAction(
            shed_fraction=wish.shed_fraction,
            shed_mw=load[0, column] * wish.shed_fraction * fed.base_mva,
            support_mvar=wish.support_mvar,
        )
        load[:, column] *= 1 - wish.shed_fraction
        generation[1, column] += wish.support_mvar / fed.base_mva
    return BusPowers(fed, load, generation, multiplier, actions)


def _per_unit(layout: Tree, mva: Mapping[str, complex]) -> Floats:
    powers = np.array([mva.get(bus, 0j) for bus in layout.index]) / layout.base_mva
    return np.array([powers.real, powers.imag])
