"""Drives the distributed search over a whole feeder, with plain calls in place of messages."""

import json
import math

from nosepoint.grid import newton, step
from nosepoint.grid.arrays import tree_arrays
from nosepoint.grid.nose.distributed import (
    DOWN_SIZE,
    UP_SIZE,
    Controller,
    SearchBus,
    SearchResult,
)


class Search:
    """Keeps its buses between calls, so that the second one starts warm."""

    def __init__(self, feeder, wire=False):
        self.grid = tree_arrays(feeder)
        self.nodes = [step.Node(*column) for column in self.grid.nodes.T.tolist()]
        self.buses = [SearchBus() for _ in self.nodes]
        self.controller = Controller()
        self.wire = wire
        self.above = [max(parent, 0) for parent in self.grid.parent.tolist()]
        self.below = [[] for _ in self.nodes]
        for bus, parent in enumerate(self.above[1:], 1):
            self.below[parent].append(bus)
        self.weakest = None

    def run(self, powers=None, growth=None, *, min_voltage_pu=0.9, cold=False):
        """Search from the solved state. ``growth`` is a 2 × n array; by default, the loads."""
        self.pose(powers, growth)
        return self.sweep(min_voltage_pu, cold)

    def pose(self, powers=None, growth=None, *, solution=None):
        powers = self.grid.powers if powers is None else powers
        solution = solution or newton.solve(self.grid, powers)
        readings = zip(*(column.tolist() for column in solution[:5]), strict=True)
        directions = (powers[:2] if growth is None else growth).T.tolist()
        for j, (reading, own) in enumerate(zip(readings, powers.T.tolist(), strict=True)):
            self.buses[j].start(
                self.nodes[j],
                step.State(*reading[:4]),
                load=own[:2],
                growth=directions[j],
                generation=own[2:],
                regulated_q=reading[4],
                source_v=self.nodes[j].v_set if j < self.grid.sources else None,
                proportional=growth is None,
            )

    def sweep(self, min_voltage_pu=0.9, cold=False):
        out = self.controller.start(min_voltage_pu, cold)
        count = len(self.buses)
        while not isinstance(out, SearchResult):
            downward, upward, names = [], [None] * count, list(self.grid.ids)
            for j, bus in enumerate(self.buses):
                downward.append(
                    self._sent(bus.down(downward[self.above[j]] if j else out), DOWN_SIZE)
                )
            for j in reversed(range(count)):
                up, winner = self.buses[j].up([upward[k] for k in self.below[j]])
                upward[j] = self._sent(up, UP_SIZE)
                if winner is not None:
                    names[j] = names[self.below[j][winner]]
            self.weakest = names[0]
            out = self.controller.advance(upward[0])
        assert all(x is None or math.isfinite(x) for x in out[1:])
        return out

    def _sent(self, message, size):
        assert len(message) == size
        return json.loads(json.dumps(message, allow_nan=False)) if self.wire else message
