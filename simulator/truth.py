"""The power flow at one step, as perfect meters would read it."""

from __future__ import annotations

import numpy as np

from nosepoint.broker.messages.conductors import CircuitState
from nosepoint.grid.arrays import tree_arrays
from nosepoint.grid.newton import solve
from nosepoint.simulator.circuit import CircuitFlow, Solved
from nosepoint.simulator.demand import BusPowers
from nosepoint.simulator.exact import Measured
from nosepoint.simulator.switchgear import Layout

_MAX_SQUARED_VOLTAGE = 1e3


class Truth:
    """Solves each step, and keeps what makes the next one quick."""

    def __init__(self) -> None:
        self._flow: CircuitFlow | None = None
        self._solved: Solved | None = None

    def regulated(self, layout: Layout, demand: BusPowers) -> Layout:
        """The layout once its regulators and capacitor controls have acted."""
        flow = self._flow_of(layout, demand)
        settled = flow.settled(demand, self._solved)
        return layout if settled is flow.circuit else layout.with_controls_of(settled)

    def operate(self, layout: Layout, demand: BusPowers) -> Measured | None:
        """``None`` if there is no solution, or its voltages are beyond what any meter reads."""
        if layout.by_conductor:
            flow = self._flow_of(layout, demand)
            self._solved = flow.solve(demand, self._solved)
            return flow.measure(self._solved, demand) if self._solved else None
        self._flow = self._solved = None
        solution = solve(tree_arrays(layout.feeder), np.vstack((demand.load, demand.generation)))
        if not solution or solution.v.max() > _MAX_SQUARED_VOLTAGE:
            return None
        flows = solution.v, solution.p, solution.q, solution.ell
        return Measured(np.vstack((*flows, demand.generation, solution.regulated_q)))

    def report(self, layout: Layout, demand: BusPowers) -> CircuitState | None:
        return self._flow_of(layout, demand).report(demand) if layout.by_conductor else None

    def _flow_of(self, layout: Layout, demand: BusPowers) -> CircuitFlow:
        flow, supported = self._flow, bool(demand.actions)
        if flow is None or flow.layout is not layout or flow.supported < supported:
            flow = self._flow = CircuitFlow(layout, supported=supported)
        return flow
