"""A bus's voltmeters, and the ammeters of the lines that join it to its ancestors."""

from __future__ import annotations

import cmath
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nosepoint.agents.formulation.limits import SIGMAS, Gauged, Watch
from nosepoint.agents.formulation.nodal.elimination import Block, Complexes, Floats, matrices
from nosepoint.agents.formulation.nodal.metering import norm
from nosepoint.agents.formulation.nodal.state import NodalState
from nosepoint.broker.messages.conductors import Branch
from nosepoint.broker.messages.limits import NEAREST_TIE, LimitSummary, Nearest

_TURN = cmath.rect(1, 2 * math.pi / 3)
SEQUENCES = np.array([[1, _TURN, _TURN**2], [1, _TURN**2, _TURN]])
DEAD_PU = 1e-3


class Uncertainty(NamedTuple):
    """Of an estimate: each line's impedance over the model's, and a root of the covariance.

    That has a row for each of the voltages of the bus and its front, and one for each such factor.
    """

    scales: Mapping[str, float]
    voltages: Complexes
    by_line: Mapping[str, Floats]


class Conductor(NamedTuple):
    """Where a rated current enters a line: at ``row`` of its matrices."""

    line: Branch
    row: int
    phase: int | None


@dataclass(frozen=True, slots=True, eq=False)
class Ammeters:
    """``matrix`` turns the voltages of the bus and its front into shares of the ratings."""

    instruments: Instruments
    matrix: Complexes


class Instruments:
    """For one layout. ``looped`` says that a closed loop runs through the bus's lines."""

    def __init__(self, block: Block, *, looped: bool) -> None:
        self.block, self._looped = block, looped
        own = block.own
        lines = [one for one in block.branches if len(dict(one.nodes)) > 1 and not one.exempt]
        self.rated = sum(one.rating is not None for one in lines)
        self.unrated = len(lines) - self.rated
        self.conductors = [
            Conductor(line, row, None if own.balanced else line.nodes[row][1])
            for line in lines
            for row, limit in enumerate(line.rating.currents if line.rating else ())
            if limit
        ]
        self._series, self._shunt = np.zeros((2, len(self.conductors), len(block.nodes)), complex)
        for number, (line, row, _) in enumerate(self.conductors):
            assert line.rating is not None
            for table, y in zip((self._series, self._shunt), matrices(line), strict=True):
                np.add.at(
                    table[number], block.places(line.nodes), y[row] / line.rating.currents[row]
                )
        meters = {k: (k, 0, 1.0) for k in (*own.phases, *own.held)}
        meters |= {meter[0]: meter for meter in own.voltmeters}
        self.phases = list(meters)
        self.voltmeters = np.zeros((len(meters), block.size + 1))
        for line_of, (phase, to, base) in zip(self.voltmeters, meters.values(), strict=True):
            line_of[own.conductors.index(phase)] = 1 / base
            line_of[own.conductors.index(to) if to else -1] = -1 / base
        self._fed = [
            (k, own.conductors.index(to) if (to := meters[phase][1]) else -1, meters[phase][2])
            for k, phase in zip(block.phases, own.phases, strict=True)
        ]
        self.three = [own.conductors.index(k) for k in (1, 2, 3) if k in meters]
        self._modelled = Ammeters(self, self._series + self._shunt)

    def ammeters(self, spread: Uncertainty | None) -> Ammeters:
        if spread is None or not self.conductors:
            return self._modelled
        series = self._series / self._scales(spread.scales)
        return Ammeters(self, np.asarray(series + self._shunt, complex))

    def fed_phases(self, v: list[complex], t: list[complex]) -> list[tuple[complex, complex]]:
        """For each of ``own.phases``: what its voltmeter reads of two vectors that end in earth."""
        return [((v[k] - v[to]) / base, (t[k] - t[to]) / base) for k, to, base in self._fed]

    def _scales(self, scales: Mapping[str, float]) -> Floats:
        return np.array([scales[one.line.id] for one in self.conductors]).reshape(-1, 1)

    def fed_bus(self, line: Branch, voltages: Complexes) -> str:
        """This bus or, in a loop, the end at which power leaves the line."""
        if not self._looped:
            return self.block.bus
        at = voltages[self.block.places(line.nodes)]
        entering = dict.fromkeys(dict(line.nodes), 0.0)
        powers = (at * matrices(line)[0].dot(at).conj()).real.tolist()
        for (bus, _), power in zip(line.nodes, powers, strict=True):
            entering[bus] += power
        return min(entering, key=entering.__getitem__)

    def nearest(self, kind: str, rooms: Sequence[float] | Floats, voltages: Complexes) -> Nearest:
        """The least of ``rooms``, which is by phase or by rated conductor."""
        block, room = self.block, float(min(rooms))
        first = next(k for k, own in enumerate(rooms) if own <= room + NEAREST_TIE)
        if kind == "voltage":
            phase = None if block.own.balanced else block.own.phases[first]
            return Nearest(kind="voltage", room=room, bus=block.bus, phase=phase)
        line, _, phase = self.conductors[first]
        fed = self.fed_bus(line, voltages)
        return Nearest(kind="thermal", room=room, bus=fed, phase=phase, line=line.id[:128])

    def read(
        self,
        watch: Watch,
        state: NodalState,
        ammeters: Ammeters,
        spread: Uncertainty | None,
        *,
        rough: bool,
    ) -> LimitSummary:
        """With a ``rough`` front, some ancestor's voltages are reconstructed."""
        size, balanced = self.block.size, self.block.own.balanced
        own, meters = state.voltages[:size], self.voltmeters[:, :size]
        errors = None if spread is None else spread.voltages[:size]
        moves = None if errors is None else meters.dot(errors)
        for phase, gauged in zip(self.phases, _sizes(meters.dot(own), moves), strict=True):
            watch.voltage(Gauged(*gauged, None if balanced else phase))
        if len(self.three) == 3:
            moves = None if errors is None else SEQUENCES.dot(errors[self.three])
            (small, deviation), (large, _) = sorted(_sizes(SEQUENCES.dot(own[self.three]), moves))
            if large > DEAD_PU:
                watch.unbalance(Gauged(100 * small / large, 100 * deviation / large))
        watch.uncertain |= bool(state.reconstructed) or not state.settled
        if self.conductors:
            self._read_currents(watch, state, ammeters.matrix, spread, rough=rough)
        return watch.summary(
            rated=self.rated, unrated=self.unrated, back_fed=self.block.own.back_fed
        )

    def _read_currents(
        self,
        watch: Watch,
        state: NodalState,
        ammeters: Complexes,
        spread: Uncertainty | None,
        *,
        rough: bool,
    ) -> None:
        voltages, moves = state.voltages, None
        if spread:
            softer = self._series.dot(voltages)[:, None] / self._scales(spread.scales) ** 2
            by_line = np.array([spread.by_line[one.line.id] for one in self.conductors])
            moves = ammeters.dot(spread.voltages) - softer * by_line
        elif state.sent is None or (rough and self._looped):
            # Across a short line, a voltage that is only guessed would show any current at all.
            if state.branches is None:
                return
            voltages = self._by_own_meter(state, state.branches)
        currents = ammeters.dot(voltages)
        worst: dict[tuple[str, int | None], tuple[float, float, Branch]] = {}
        for (line, _, phase), gauged in zip(self.conductors, _sizes(currents, moves), strict=True):
            if gauged >= worst.get((line.id, phase), (0.0, 0.0))[:2]:
                worst[line.id, phase] = (*gauged, line)
        for (_, phase), (loading, deviation, line) in worst.items():
            assert line.rating is not None
            fed = self.fed_bus(line, voltages) if loading > 1 else self.block.bus
            watch.current(fed, Gauged(loading, deviation, phase), line.rating.amps)

    def _by_own_meter(self, state: NodalState, branches: Complexes) -> Complexes:
        """The voltages, with the front's moved to what the bus's own currents imply."""
        block, rows, shown = self.block, [], []
        ends = ((line, row) for line in block.own.branches for row, _ in enumerate(line.nodes))
        here = ((line, row) for line, row in ends if line.nodes[row][0] == block.bus)
        for (line, row), current in zip(here, branches.tolist(), strict=True):
            if line in block.branches:
                y = np.zeros(len(block.nodes), complex)
                np.add.at(y, block.places(line.nodes), np.add(*matrices(line))[row])
                rows.append(y / (scale := norm(y) or 1.0))
                shown.append(current / scale)
        table, voltages = np.array(rows), state.voltages.copy()
        left = shown - table.dot(voltages)
        voltages[block.size :] += np.linalg.lstsq(table[:, block.size :], left, rcond=1e-6)[0]
        return voltages


def _sizes(values: Complexes, errors: Complexes | None) -> list[tuple[float, float]]:
    """Each phasor's magnitude and its deviation. Near zero, an error at right angles counts too."""
    if errors is None:
        return [(abs(value), 0.0) for value in values.tolist()]
    found = []
    for value, error in zip(values.tolist(), errors, strict=True):
        turned = error * cmath.rect(SIGMAS, -cmath.phase(value))
        reach = math.hypot(abs(value) + norm(turned.real), norm(turned.imag))
        found.append((abs(value), (reach - abs(value)) / SIGMAS))
    return found
