"""What a circuit's loads draw at 1 pu, which is how a feeder states its load."""

from __future__ import annotations

import math

import numpy as np

from nosepoint.grid.phases.demand import Demand
from nosepoint.grid.phases.elimination import Floats
from nosepoint.grid.phases.layout import Node
from nosepoint.grid.phases.network import LIVE_PU, summed

# Two phases are 120° apart, and the halves of a split winding 180°.
_SPLIT_RADIANS = math.radians(150)


def at_nominal(terms: Demand) -> Floats:
    """What each term draws at 1 pu, for a unit of its power."""
    grid, ends = terms.network, terms.terms[:, :2]
    idle = grid.measured(grid.idle)[ends]
    between = (abs(idle) > LIVE_PU).all(axis=1)
    split = abs(np.angle(idle[:, 0] * idle[:, 1].conj())) > _SPLIT_RADIANS
    # Two phases of a delta are also opposite, about their own mean, which is far from earth.
    split &= (abs(idle - grid.idle[ends]) < 0.1).all(axis=1)
    across = np.where(between, np.where(split, 2.0, math.sqrt(3)), 1.0)
    return np.asarray(across**terms.exponents, float)


def loads_by_phase(terms: Demand) -> dict[Node, complex]:
    """MW + jMVAr on each conductor. A leg between two phases gives half to each."""
    grid, ends = terms.network, terms.terms[:, :2]
    power = terms.power * at_nominal(terms) * (terms.owner < len(terms.circuit.loads))
    live = abs(grid.measured(grid.idle))[ends] > LIVE_PU
    shares = live / np.maximum(live.sum(axis=1, keepdims=True), 1)
    totals = summed(ends.ravel(), (power[:, None] * shares).ravel(), grid.earth + 1)
    return dict(zip(grid.nodes, totals[:-1].tolist(), strict=True))
