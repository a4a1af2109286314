"""What each bus draws and generates at one step: base or profile, ramps, then set-points."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from nosepoint.broker.messages.estimate import Setpoint
from nosepoint.broker.messages.plant import AppliedAction, PowerColumns
from nosepoint.grid.arrays import Floats
from nosepoint.grid.errors import InputError
from nosepoint.grid.model import Feeder, derived
from nosepoint.simulator.loads import Ramps, cells
from nosepoint.simulator.switchgear import Layout

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from nosepoint.grid.profile import Profile


@dataclass(frozen=True, slots=True)
class BusPowers:
    """``load`` and ``generation`` are P and Q per unit at 1 pu voltage, for each of ``buses``.

    ``cells`` is that load as the ramps divide it.
    """

    buses: tuple[str, ...]
    base_mva: float
    cells: Floats
    load: Floats
    generation: Floats
    multiplier: float
    actions: dict[str, AppliedAction]

    def report(self, order: NDArray[np.int_] | None = None) -> dict[str, Any]:
        """Its share of the fields of a ``PlantState``: as columns, if given their buses' order."""
        powers: dict[str, Any]
        if order is None:
            powers = {"loads": self._by_bus(self.load), "generation": self._by_bus(self.generation)}
        else:
            table = np.pad(np.vstack((self.load, self.generation)), ((0, 0), (0, 1)))[:, order]
            load_p, load_q, made_p, made_q = (row.tobytes() if row.any() else b"" for row in table)
            own = PowerColumns(
                load_p=load_p, load_q=load_q, generation_p=made_p, generation_q=made_q
            )
            powers = {"powers": own}
        return powers | {
            "load_multiplier": self.multiplier,
            "load_mw": float(self.load[0].sum()) * self.base_mva,
            "shed_mw": sum(action.shed_mw for action in self.actions.values()),
            "support_mvar": sum(action.support_mvar for action in self.actions.values()),
            "actions": self.actions,
        }

    def _by_bus(self, powers: Floats) -> dict[str, tuple[float, float]]:
        columns = zip(self.buses, *powers.tolist(), strict=True)
        return {bus: (p, q) for bus, p, q in columns if p or q}


def demand_at(
    layout: Layout,
    ramps: Ramps,
    setpoints: Mapping[str, Setpoint],
    profile: Profile | None,
    row: int,
    deviation: Floats | float = 1.0,
) -> BusPowers:
    loaded, base = layout.loaded, layout.loaded.base_mva
    load, made, multiplier = cells(loaded).powers, _generation_mva(loaded), ramps.multiplier
    if profile is not None:
        base_p = load[0].sum()
        load, made = _spread(loaded, profile, row), profile.generation_mva(row)
        multiplier *= float(load[0].sum() / base_p) if base_p else 1.0
    load = load * deviation
    index, at = layout.index, layout.cell_buses
    load, generation = load * ramps.multipliers * layout.fed, np.zeros((2, len(index)))
    fed = [bus for bus in made if bus in index]
    generation[:, [index[bus] for bus in fed]] = _per_unit(fed, made, base)
    actions = {}
    for bus in sorted(filter(index.__contains__, setpoints)):
        wish, own = setpoints[bus], at == index[bus]
        actions[bus] = AppliedAction(
            shed_fraction=wish.shed_fraction,
            shed_mw=load[0, own].sum() * wish.shed_fraction * base,
            support_mvar=wish.support_mvar,
        )
        load[:, own] *= 1 - wish.shed_fraction
        generation[1, index[bus]] += wish.support_mvar / base
    by_bus = np.array([np.bincount(at, side, len(index) + 1)[:-1] for side in load], float)
    return BusPowers(layout.buses, base, load, by_bus, generation, multiplier, actions)


@derived
def _generation_mva(feeder: Feeder) -> dict[str, complex]:
    """Without what a voltage regulator supplies."""
    made: dict[str, complex] = {}
    for unit in (feeder.circuit or feeder).generators:
        q = 0.0 if getattr(unit, "voltage_pu", None) else unit.q_mvar
        made[unit.bus] = made.get(unit.bus, 0j) + complex(unit.p_mw, q)
    return made


def _spread(feeder: Feeder, profile: Profile, row: int) -> Floats:
    """A bus's load in a profile is shared by its legs as the circuit's own is."""
    buses, _, powers = cells(feeder)
    mva = profile.load_mva(row)
    wanted = _per_unit(buses, mva, feeder.base_mva)
    if feeder.circuit is None:
        return wanted
    # A profile is of the balanced equivalent's loads, which are those at 1 pu and not as rated.
    base: dict[str, complex] = {}
    for load in feeder.loads:
        base[load.bus] = base.get(load.bus, 0j) + complex(load.p_mw, load.q_mvar)
    totals = _per_unit(buses, base, feeder.base_mva)
    lacking = {bus for bus, power in mva.items() if power} - set(buses)
    made = profile.generation_mva(row)
    lacking.update(bus for bus in made.keys() - _generation_mva(feeder).keys() if made[bus])
    lacking.update(buses[k] for k in np.flatnonzero(((totals == 0) & (wanted != 0)).any(axis=0)))
    if lacking:
        raise InputError(
            f"{profile.name}: bus {min(lacking)} has no such load or generator in {feeder.name}, "
            "so there is no telling which phases would carry it"
        )
    return np.asarray(powers * wanted / np.where(totals == 0, 1.0, totals), float)


def _per_unit(buses: Iterable[str], mva: Mapping[str, complex], base_mva: float) -> Floats:
    powers = np.array([mva.get(bus, 0j) for bus in buses], complex)
    return np.array([powers.real / base_mva, powers.imag / base_mva])
