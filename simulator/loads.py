"""The load multiplier of every bus, and the ramps that move it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nosepoint.broker.messages.control import Ramp
from nosepoint.grid.arrays import Floats
from nosepoint.grid.errors import InputError, listing
from nosepoint.grid.model import Feeder, derived
from nosepoint.grid.phases.layout import layout
from nosepoint.grid.topology import topology

IDLE_RAMP = "; there is no such load, so nothing will change"
_QUANTITIES = {"pq": [0, 1], "p": [0], "q": [1]}


class Cells(NamedTuple):
    """The loads that move on their own: each bus's or, on a circuit, each leg of each load.

    ``phases`` are the source's that feed it, and ``powers`` is 2 × cells, per unit.
    """

    buses: list[str]
    phases: list[frozenset[int]]
    powers: Floats


@derived
def cells(feeder: Feeder) -> Cells:
    base = feeder.base_mva
    if feeder.circuit is None:
        index = {bus: column for column, bus in enumerate(topology(feeder).parent)}
        powers = np.zeros((2, len(index)))
        for own in feeder.loads:
            powers[:, index[own.bus]] += own.p_mw / base, own.q_mvar / base
        return Cells(list(index), [frozenset()] * len(index), powers)
    supply = layout(feeder.circuit).supply
    legs = [(load, leg) for load in feeder.circuit.loads for leg in load.legs]
    shares = [(load.p_mw / len(load.legs), load.q_mvar / len(load.legs)) for load, _ in legs]
    return Cells(
        [load.bus for load, _ in legs],
        [frozenset(n for k in leg for n in supply.get((load.bus, k), ())) for load, leg in legs],
        np.array(shares).reshape(-1, 2).T / base,
    )


class Ramps:
    """Arrays are 2 × ``cells``: P then Q.

    Each cell is on one ramp at a time, so a new ramp takes over the cells that it names and
    leaves the others moving.
    """

    def __init__(self, feeder: Feeder, load: float) -> None:
        self._feeder = feeder
        self._weight = np.abs(cells(feeder).powers)
        self._load = load
        self.reset()

    def reset(self) -> None:
        shape = self._weight.shape
        self.multipliers: Floats = np.full(shape, self._load, dtype=np.float64)
        self._origin = self.multipliers.copy()
        self._target = self.multipliers.copy()
        self._steps = np.ones(shape, dtype=np.int64)
        self._done = self._steps.copy()
        self._newest = np.ones(shape, dtype=np.bool_)

    @property
    def moving(self) -> bool:
        return bool((self._done < self._steps).any())

    @property
    def multiplier(self) -> float:
        """That of the newest ramp's loads. If they differ, their mean weighted by size."""
        values, weights = self.multipliers[self._newest], self._weight[self._newest]
        if not values.size:
            return self._load
        if (values == values[0]).all() or not weights.any():
            return float(values[0])
        return float(np.average(values, weights=weights))

    def start(self, ramp: Ramp) -> str:
        """Begin a ramp, which makes its first move at the next ``advance``, and describe it."""
        self._feeder.require_buses(ramp.buses or ())
        _require_phase(self._feeder, ramp.phase)
        buses, phases, _ = cells(self._feeder)
        wanted = set(ramp.buses or buses)
        chosen = np.zeros_like(self._newest)
        chosen[_QUANTITIES[ramp.quantity]] = [
            bus in wanted and (ramp.phase is None or ramp.phase in fed)
            for bus, fed in zip(buses, phases, strict=True)
        ]
        self._origin[chosen], self._target[chosen] = self.multipliers[chosen], ramp.to
        self._steps[chosen], self._done[chosen] = ramp.steps, 0
        self._newest = chosen if chosen.any() else self._newest
        what = {"pq": "the load", "p": "the active load", "q": "the reactive load"}[ramp.quantity]
        noun = "bus" if len(ramp.buses or ()) == 1 else "buses"
        where = f"{noun} {listing(ramp.buses)}" if ramp.buses else "every bus"
        where += f" on phase {ramp.phase}" if ramp.phase else ""
        duration = "1 step" if ramp.steps == 1 else f"{ramp.steps:,} steps"
        idle = "" if self._weight[chosen].any() else IDLE_RAMP
        return f"{what} at {where} goes to {ramp.to:g} times its base in {duration}{idle}"

    def advance(self, *, held: bool = False) -> None:
        """Make one move. While ``held``, only a ramp that was just started makes one."""
        self._done += (self._done == 0) if held else (self._done < self._steps)
        between = self._origin + (self._target - self._origin) * self._done / self._steps
        self.multipliers = np.where(self._done == self._steps, self._target, between)


def _require_phase(feeder: Feeder, phase: int | None) -> None:
    if phase is None:
        return
    if feeder.circuit is None:
        raise InputError(f"{feeder.name} is balanced, so a ramp cannot be limited to one phase")
    if not any(phase in fed for fed in layout(feeder.circuit).supply.values()):
        raise InputError(f"{feeder.name} has no phase {phase}")
