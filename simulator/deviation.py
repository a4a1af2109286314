"""How a simulated feeder differs from its model: in its impedances, and in its loads."""

from __future__ import annotations

import random
from dataclasses import replace

import numpy as np

from nosepoint.grid.model import Feeder
from nosepoint.grid.redispatch import with_impedances
from nosepoint.simulator.loads import cells
from nosepoint.simulator.switchgear import Layout

# A draw is cut off here, so that no line or load changes its sign.
_LEAST = 0.1


class Deviation:
    """Drawn once from the seed, as the estimator expects: each line by itself and all together,
    and each load, with a third as much again on its reactive part.

    ``impedances`` are factors by line, and ``loads`` are 2 × the ramps' cells.
    """

    def __init__(
        self, feeder: Feeder, impedance_error: float, load_error: float, seed: int
    ) -> None:
        dice = random.Random(f"deviation {seed}")
        self.impedances: dict[str, float] = {}
        self._model = self._true = feeder
        self._last: tuple[Layout, Layout] | None = None
        if impedance_error:
            common = dice.gauss(1.0, impedance_error)
            self.impedances = {
                name: max(dice.gauss(common, impedance_error), _LEAST) for name in _lines(feeder)
            }
            self._true = with_impedances(feeder, self.impedances)
        active = [dice.gauss(1.0, load_error) for _ in cells(feeder).buses]
        reactive = [dice.gauss(factor, load_error / 3) for factor in active]
        self.loads = np.maximum([active, reactive], _LEAST)

    def true(self, layout: Layout) -> Layout:
        """The same switches and taps, on the lines as they really are."""
        if self._true is self._model:
            return layout
        if self._last is None or self._last[0] is not layout:
            self._last = layout, replace(layout, loaded=self._true)
        return self._last[1]

    def modelled(self, true: Layout, before: Layout) -> Layout:
        """The reverse, for a layout that has come of ``before``."""
        if true is self.true(before):
            return before
        return true if self._true is self._model else replace(true, loaded=self._model)


def _lines(feeder: Feeder) -> list[str]:
    if feeder.circuit is None:
        return [line.id for line in feeder.lines]
    return [one.id for one in feeder.circuit.elements if len({e.bus for e in one.terminals}) > 1]
