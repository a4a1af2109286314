"""A circuit whose regulators and switched capacitors act."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from nosepoint.analysis.formulations.unbalanced import Unbalanced
from nosepoint.analysis.results import Nose
from nosepoint.grid.phases import flow, margin
from nosepoint.grid.phases.controls import settle
from nosepoint.grid.phases.ramp import Ramp, ramp
from nosepoint.grid.phases.state import State


class Acting(Unbalanced):
    def nose(self) -> Nose:
        return replace(super().nose(), controls=tuple(self._ramp.travel()))

    @cached_property
    def collapse(self) -> margin.Collapse:
        return self._ramp.nose

    @cached_property
    def _ramp(self) -> Ramp:
        return ramp(self.circuit, shares=self._shares())

    def _solved(self, tolerance: float) -> State | None:
        """A load that today's taps cannot carry may still be reached by a ramp."""
        return settle(self.circuit).state or ramp(self.circuit).state_at(1.0)

    def _at(self, multiplier: float, near: State | None) -> State | None:
        return self._ramp.state_at(float(multiplier))

    def _way_up(self) -> list[State]:
        return list(self._ramp.trail)

    def _curve(self) -> list[State]:
        trail = self._way_up()
        lighter = (self._at(k, None) for k in np.linspace(0, trail[0].multiplier, 8)[:-1])
        # The continuation takes long steps once the controls have run out.
        between = []
        for multiplier in trail[-1].multiplier * (1 - np.linspace(0, 1, 40)[1:] ** 2):
            if below := [known for known in trail if known.multiplier < multiplier]:
                power = self.collapse.held + multiplier * self.collapse.growth
                if state := flow.solve(below[-1].demand.circuit, power, below[-1]):
                    between.append(replace(state, multiplier=float(multiplier)))
        return [*filter(None, lighter), *sorted(trail + between, key=lambda one: one.multiplier)]
