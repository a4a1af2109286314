"""``Instruments`` for all of a section's buses at once, on an exact state."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from nosepoint.agents.formulation.limits import own_floor, voltage_band
from nosepoint.agents.formulation.nodal.bus import NodalBus
from nosepoint.agents.formulation.nodal.elimination import Complexes, Floats
from nosepoint.agents.formulation.nodal.limits import DEAD_PU, SEQUENCES
from nosepoint.agents.formulation.zone.limits import broken
from nosepoint.agents.formulation.zone.nodal_grid import Grid, Stack
from nosepoint.agents.formulation.zone.nodal_meters import require
from nosepoint.broker.messages.limits import LimitSummary


class Gauges:
    """``fed`` reads the voltmeters of the live phases, and ``ammeters`` the shares of ratings."""

    def __init__(self, grid: Grid, buses: Sequence[NodalBus]) -> None:
        own, settings = [bus.instruments() for bus in buses], buses[0].metering.settings
        self._grid, self.instruments = grid, own
        self._voltmeters = grid.on_own(one.voltmeters[:, :-1] for one in own)
        self.fed = grid.on_own(one.voltmeters[: len(one.block.phases), :-1] for one in own)
        self.ammeters = Stack([one.ammeters(None).matrix for one in own], grid.nodes, grid.earth)
        self._phases = [
            (one.block.bus, None if one.block.own.balanced else phase)
            for one in own
            for phase in one.phases
        ]
        bands = np.array([voltage_band(block.own.band, settings) for block in grid.blocks])
        self._low, self._high = bands[self._voltmeters.rows.owner].T
        floors = np.array([own_floor(block.own.band, settings) for block in grid.blocks])
        self.own_floors = floors[self.fed.rows.owner]
        self._full = [j for j, one in enumerate(own) if len(one.three) == 3]
        three = [grid.conductors[j][own[j].three] for j in self._full]
        self._three = np.array(three, np.intp).reshape(-1, 3)
        self._unbalance = np.full(len(three), settings.max_unbalance_percent)
        # A line has one violation for each phase, at whichever end is worse.
        rated = [(j, line, phase) for j, one in enumerate(own) for line, _, phase in one.conductors]
        lines = {(line.id, phase): (j, line, phase) for j, line, phase in rated}
        number = {key: k for k, key in enumerate(lines)}
        self._lines = list(lines.values())
        self._line = np.array([number[line.id, phase] for _, line, phase in rated], np.intp)
        self._amps = np.array([line.rating.amps for _, line, _ in self._lines if line.rating])
        self._counts = LimitSummary(
            rated=sum(one.rated for one in own),
            unrated=sum(one.unrated for one in own),
            back_fed=any(one.block.own.back_fed for one in own),
        )

    def read(self, voltages: Complexes) -> tuple[list[LimitSummary], Floats]:
        """With each bus's loading, which is NaN if it has no rated line."""
        grid, sizes = self._grid, np.abs(self._voltmeters(voltages))
        small, large = np.sort(abs(voltages[self._three] @ SEQUENCES.T)).T
        unbalance = np.where(large > DEAD_PU, 100 * small / large, 0.0)
        shares, worst = abs(self.ammeters(voltages)), np.zeros(len(self._lines))
        require(math.isfinite(sizes.sum() + unbalance.sum() + shares.sum()))
        np.maximum.at(worst, self._line, shares)

        def overloaded(k: int) -> tuple[str, int | None]:
            j, line, phase = self._lines[k]
            return self.instruments[j].fed_bus(line, voltages[grid.nodes[j]]), phase

        names, full = grid.tree.names, self._full
        return [
            self._counts,
            broken("undervoltage", sizes, self._low, self._phases.__getitem__),
            broken("overvoltage", sizes, self._high, self._phases.__getitem__),
            broken("unbalance", unbalance, self._unbalance, lambda k: (names[full[k]], None)),
            broken("overload", self._amps * worst, self._amps, overloaded),
        ], self.ammeters.rows.reduce(np.maximum, shares, math.nan)
