"""The power flow at one step, as perfect meters would read it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from nosepoint.broker.messages.reading import ClosedLines, Equipment, Reading
from nosepoint.grid.arrays import tree_arrays
from nosepoint.grid.newton import Solution, solve
from nosepoint.simulator.demand import BusPowers
from nosepoint.simulator.switchgear import Layout

_MAX_SQUARED_VOLTAGE = 1e3
_NOTHING = {"v": 0.0, "p": 0.0, "q": 0.0, "l": 0.0}
_COLUMNS = (*_NOTHING, "regulated_q", "generation_p", "generation_q")


def operate(layout: Layout, demand: BusPowers) -> Solution | None:
    """The solution, unless there is none or its voltages are beyond what any meter reads."""
    solution = solve(tree_arrays(layout.feeder), np.vstack((demand.load, demand.generation)))
    return solution if solution and solution.v.max() <= _MAX_SQUARED_VOLTAGE else None


def exact_readings(
    layout: Layout, demand: BusPowers, solution: Solution | None, stamp: Mapping[str, Any]
) -> dict[str, Reading]:
    """A reading for every bus, energised or not. ``stamp`` holds the fields that all share."""
    buses = layout.tree.index
    fields: dict[str, dict[str, Any]]
    if solution is None:
        fields = {bus: {**_NOTHING, "state": "collapsed"} for bus in buses}
    else:
        flows = (solution.v, solution.p, solution.q, solution.ell, solution.regulated_q)
        rows = np.vstack((*flows, demand.generation)).T.tolist()
        fields = {bus: dict(zip(_COLUMNS, rows[row], strict=True)) for bus, row in buses.items()}
    for bus, action in demand.actions.items():
        fields[bus].update(support_mvar=action.support_mvar, shed_fraction=action.shed_fraction)
    for bus, wiring in layout.wirings.items():
        fields[bus]["wiring"] = wiring
    for bus in layout.cut_off:
        unwired = ClosedLines(lines={}, equipment=Equipment())
        fields[bus] = {**_NOTHING, "state": "cut_off", "wiring": unwired}
    return {bus: Reading(**stamp, **own) for bus, own in fields.items()}
