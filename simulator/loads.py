"""The load multiplier of every bus, and the ramps that move it."""

from __future__ import annotations

import numpy as np

from nosepoint.broker.messages.control import Ramp
from nosepoint.grid.arrays import LOAD_P, LOAD_Q, Floats, tree_arrays
from nosepoint.grid.errors import listing
from nosepoint.grid.model import Feeder
from nosepoint.grid.tree import tree

_QUANTITIES = {"pq": [0, 1], "p": [0], "q": [1]}


class Ramps:
    """Arrays are 2 × buses: P then Q, in the row order of the feeder as loaded.

    Each cell is on one ramp at a time, so a new ramp takes over the cells that it names and
    leaves the others moving.
    """

    def __init__(self, feeder: Feeder, load: float) -> None:
        self._feeder = feeder
        self._weight = np.abs(tree_arrays(feeder).powers[[LOAD_P, LOAD_Q]])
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
        if (values == values[0]).all() or not weights.any():
            return float(values[0])
        return float(np.average(values, weights=weights))

    def start(self, ramp: Ramp) -> str:
        """Begin a ramp, which makes its first move at the next ``advance``, and describe it."""
        index = tree(self._feeder).index
        self._feeder.require_buses(ramp.buses or ())
        columns = [index[bus] for bus in ramp.buses or index]
        cells = np.zeros_like(self._newest)
        cells[np.ix_(_QUANTITIES[ramp.quantity], columns)] = True
        self._origin[cells], self._target[cells] = self.multipliers[cells], ramp.to
        self._steps[cells], self._done[cells] = ramp.steps, 0
        self._newest = cells
        what = {"pq": "the load", "p": "the active load", "q": "the reactive load"}[ramp.quantity]
        noun = "bus" if len(columns) == 1 else "buses"
        where = f"{noun} {listing(ramp.buses)}" if ramp.buses else "every bus"
        duration = "1 step" if ramp.steps == 1 else f"{ramp.steps:,} steps"
        idle = (
            "" if self._weight[cells].any() else "; there is no such load, so nothing will change"
        )
        return f"{what} at {where} goes to {ramp.to:g} times its base in {duration}{idle}"

    def advance(self, *, held: bool = False) -> None:
        """Make one move. While ``held``, only a ramp that was just started makes one."""
        self._done += (self._done == 0) if held else (self._done < self._steps)
        between = self._origin + (self._target - self._origin) * self._done / self._steps
        self.multipliers = np.where(self._done == self._steps, self._target, between)
