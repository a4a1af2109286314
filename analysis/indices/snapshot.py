"""One solved operating point, with the work that several indices share done once."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nosepoint.analysis.indices.flows import BranchState, Flows, branch_state, line_flows
from nosepoint.analysis.indices.impedances import Impedances
from nosepoint.analysis.indices.index import Figures, NotApplicableError
from nosepoint.analysis.indices.modes import Jacobian
from nosepoint.grid.meshed.equations import NodalState, drawn
from nosepoint.grid.meshed.flow import solve
from nosepoint.grid.meshed.network import Direction
from nosepoint.grid.meshed.path import PredictorCorrector
from nosepoint.grid.meshed.wiring import Floats, Mask, Phasors
from nosepoint.grid.model import Feeder
from nosepoint.grid.topology import is_radial

# The phasors that a meter would have sent last: this many, this far apart in λ.
SAMPLES = 4
SAMPLE_SPACING = 1e-4


@dataclass(frozen=True, eq=False)
class Snapshot:
    """``feeder`` gives only the lines and shunts: the powers are those of ``state.network``.

    ``direction`` is the way in which the load is moving.
    """

    feeder: Feeder
    state: NodalState
    direction: Direction

    def at_loads(self, figures: Floats, **rest: Any) -> Figures:
        """Figures by node, kept where nothing holds the voltage."""
        self.require_load_bus()
        return Figures(self.state.network.ids, np.where(self.state.held, np.nan, figures), **rest)

    def require_load_bus(self) -> None:
        if self.state.held.all():
            raise NotApplicableError("a source or generator holds the voltage of every bus")

    @cached_property
    def lines(self) -> Flows:
        return line_flows(self.state)

    @cached_property
    def branches(self) -> BranchState:
        if not is_radial(self.feeder):
            raise NotApplicableError("it needs a radial feeder, and this grid is meshed")
        try:
            return branch_state(self.feeder, self.state)
        except ValueError as error:  # what a tree refuses, such as a negative resistance
            raise NotApplicableError(str(error)) from None

    @cached_property
    def impedances(self) -> Impedances:
        self.require_load_bus()
        return Impedances(self.state)

    @cached_property
    def jacobian(self) -> Jacobian:
        return Jacobian(self.state)

    @cached_property
    def demand(self) -> Phasors:
        """What each node draws, less the generation that holds no voltage."""
        grid, state = self.state.network, self.state
        at_limit = np.where(state.limit != 0, state.supplied.imag, 0.0)
        return drawn(grid.load, state.magnitude) - grid.generation - 1j * at_limit

    @cached_property
    def tangent(self) -> Floats:
        """The derivative of the unknowns by λ."""
        slope = PredictorCorrector(self.state.network, self.direction).slope(self.state)
        if not slope.any():
            raise NotApplicableError("it needs a growing load, and the direction changes nothing")
        return np.asarray(self.jacobian.factors.solve(-slope), float)

    @cached_property
    def growing(self) -> Mask:
        return np.asarray(self.direction.load.any(axis=0) & ~self.state.held)

    @cached_property
    def history(self) -> tuple[NodalState, ...]:
        """The last few solutions along the direction, ending with this one."""
        states = [self.state]
        for back in SAMPLE_SPACING * np.arange(1, SAMPLES):
            grid = self.state.network.moved(self.direction, 1 - back)
            change = np.clip(back * self.tangent, -0.01, 0.01)
            guess = NodalState(grid, self.state.unknowns - change, self.state.limit)
            if (state := solve(grid, guess)) is None:
                raise NotApplicableError("the power flow has no solution just before this load")
            states.insert(0, state)
        return tuple(states)

    @cached_property
    def load_phasors(self) -> tuple[Phasors, Phasors]:
        """Voltages and load currents, a row for each sample. NaN where the load stands still."""
        voltage = np.array([state.voltage for state in self.history])
        power = np.array([drawn(state.network.load, state.magnitude) for state in self.history])
        return voltage, np.where(self.growing, (power / voltage).conj(), np.nan)
