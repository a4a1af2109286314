"""The power flow at one step, as perfect meters would read it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from nosepoint.broker.messages.conductors import CircuitState
from nosepoint.broker.messages.reading import ClosedLines, Equipment, Reading
from nosepoint.grid.arrays import tree_arrays
from nosepoint.grid.newton import solve
from nosepoint.simulator.circuit import CircuitFlow, Solved
from nosepoint.simulator.demand import BusPowers
from nosepoint.simulator.switchgear import Layout

_MAX_SQUARED_VOLTAGE = 1e3
_NOTHING = {"v": 0.0, "p": 0.0, "q": 0.0, "l": 0.0}
_COLUMNS = (*_NOTHING, "regulated_q", "generation_p", "generation_q")

Measured = dict[str, dict[str, Any]]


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
        """By bus, unless there is no solution or its voltages are beyond what any meter reads."""
        if layout.by_conductor:
            flow = self._flow_of(layout, demand)
            self._solved = flow.solve(demand, self._solved)
            return flow.fields(self._solved, demand) if self._solved else None
        self._flow = self._solved = None
        solution = solve(tree_arrays(layout.feeder), np.vstack((demand.load, demand.generation)))
        if not solution or solution.v.max() > _MAX_SQUARED_VOLTAGE:
            return None
        flows = (solution.v, solution.p, solution.q, solution.ell, solution.regulated_q)
        rows = zip(layout.buses, np.vstack((*flows, demand.generation)).T.tolist(), strict=True)
        return {bus: dict(zip(_COLUMNS, row, strict=True)) for bus, row in rows}

    def report(self, layout: Layout, demand: BusPowers) -> CircuitState | None:
        return self._flow_of(layout, demand).report(demand) if layout.by_conductor else None

    def _flow_of(self, layout: Layout, demand: BusPowers) -> CircuitFlow:
        flow, supported = self._flow, bool(demand.actions)
        if flow is None or flow.layout is not layout or flow.supported < supported:
            flow = self._flow = CircuitFlow(layout, supported=supported)
        return flow


def exact_readings(
    layout: Layout, demand: BusPowers, measured: Measured | None, stamp: Mapping[str, Any]
) -> dict[str, Reading]:
    """A reading for every bus, energised or not. ``stamp`` holds the fields that all share."""
    fields = measured or {bus: {**_NOTHING, "state": "collapsed"} for bus in layout.buses}
    unwired = ClosedLines(lines={}, equipment=Equipment())
    for bus, action in demand.actions.items():
        fields[bus].update(support_mvar=action.support_mvar, shed_fraction=action.shed_fraction)
    for bus, wiring in layout.wirings.items():
        fields[bus]["wiring"] = wiring
    if layout.by_conductor and layout.number:
        for bus, own in layout.connections.items():
            fields[bus].update(wiring=unwired, connections=own)
    for bus in layout.cut_off:
        fields[bus] = {**_NOTHING, "state": "cut_off", "wiring": unwired}
    return {bus: Reading(**stamp, **own) for bus, own in fields.items()}
