"""A balanced tree in the branch flow model, solved by the compiled sweeps."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from nosepoint.analysis.formulations.base import NO_NOSE_REASONS, Formulation, LowestVoltage
from nosepoint.analysis.results import DeterminantIndices, Nose, PowerFlow, PowerFlows, lowest
from nosepoint.grid import determinant, newton
from nosepoint.grid.arrays import GENERATION_P, LOAD_P, Floats, Indices, tree_arrays
from nosepoint.grid.bounds import Bounder
from nosepoint.grid.compiled import Kernel
from nosepoint.grid.errors import NoSolutionError
from nosepoint.grid.meshed.options import without_limits
from nosepoint.grid.model import Feeder, derived
from nosepoint.grid.nose import central
from nosepoint.grid.nose.steering import AT_FLOOR, AT_NOSE, OUTCOMES
from nosepoint.grid.phasors import phasors
from nosepoint.grid.profile import Profile
from nosepoint.grid.ratings import own_floors
from nosepoint.grid.tree import tree

_CURVE_POINTS = 41


@dataclass(eq=False)
class Radial(Formulation):
    """Only loads grow."""

    def __post_init__(self) -> None:
        if self.reactive_limits is not None and not self.reactive_limits:
            self.feeder = without_limits(self.feeder)
        self._grid = tree_arrays(self.feeder)
        self._powers = self._grid.powers

    def power_flow(self, tolerance: float = newton.TOLERANCE) -> PowerFlow:
        if (flow := self._flow(self._powers, tolerance)) is None:
            name, load_mw = self.feeder.name, self.feeder.load_mw
            raise NoSolutionError(
                f"{name}: the power flow has no solution at {load_mw:.6g} MW of load"
            )
        return flow

    def flow_at(self, multiplier: float) -> PowerFlow | None:
        return self._flow(self._powers_at(multiplier), newton.TOLERANCE)

    def _powers_at(self, multiplier: float) -> Floats:
        powers = self._powers.copy()
        powers[:2] += (multiplier - 1) * self._growth()[1]
        return powers

    def _flow(self, powers: Floats, tolerance: float) -> PowerFlow | None:
        feeder, grid = self.feeder, self._grid
        if (table := newton.solve_table(grid, powers, tolerance)) is None:
            return None
        out, (mw, mvar, loss) = phasors(grid, table, feeder.base_mva)
        return PowerFlow(
            feeder, grid.listed, out[0], out[1], out[2], float(mw), float(mvar), float(loss), table
        )

    def power_flows(self, tables: Mapping[int, Floats], tolerance: float) -> PowerFlows:
        feeder, grid, cases = self.feeder, self._grid, max(map(len, tables.values()))
        voltages, angles = np.full((2, cases, len(grid.ids)), np.nan)
        losses, powers, columns = np.full(cases, np.nan), self._powers.copy(), np.argsort(grid.rows)
        for case in range(cases):
            for row, values in tables.items():
                np.divide(values[case][columns], feeder.base_mva, out=powers[row])
            table = newton.solve_table(grid, powers, tolerance)
            if table is not None:
                out, totals = phasors(grid, table, feeder.base_mva)
                voltages[case], angles[case], losses[case] = out[0], out[1], totals[2]
        return PowerFlows(grid.listed, ~np.isnan(losses), voltages, angles, losses)

    @staticmethod
    def exact_vsi(flow: PowerFlow) -> float:
        assert flow._table is not None
        return determinant.index(tree_arrays(flow.feeder), flow._table)

    def indices(self, flow: PowerFlow) -> DeterminantIndices:
        grid, table = self._grid, flow._table
        assert table is not None
        fed = slice(grid.sources, None)
        vsi, pivots = determinant.eliminate(grid, table)
        terms = determinant.diagonal_terms(grid, table)[fed]
        positive = min(terms) > 0
        return DeterminantIndices(
            vsi,
            math.fsum(map(math.log, terms)) / len(terms) if positive else None,
            Bounder(tree(self.feeder)).at(table[:4], terms),
            dict(zip(grid.ids[fed], terms, strict=True)),
            dict(zip(grid.ids[fed], pivots[fed].tolist(), strict=True)),
            {} if positive else dict.fromkeys(("vsia", "gap"), "a diagonal term is not positive"),
        )

    def nose(self) -> Nose:
        grid, powers, base_mva = self._grid, self._powers, self.feeder.base_mva
        shares, growth = self._growth()
        end = central.follow(grid, powers, growth)
        if end.kind != AT_NOSE:
            outcome = OUTCOMES.get(end.kind, "failed")
            return Nose(outcome, reason=NO_NOSE_REASONS[outcome])
        grown, lost = end.multiplier - 1, np.empty((2, len(shares)))
        weakest, lowest_v, growing_p = _summary(
            end.by_bus, growth, shares, grid.parent, grid.rows, grown, base_mva, lost
        )
        figures = end.multiplier, 100 * grown, grown * float(growing_p) * base_mva
        return Nose("found", *figures, grid.ids[weakest], math.sqrt(lowest_v), lost[0], lost[1])

    def headroom_percent(self, limit_pu: float, nose: Nose) -> float | None:
        grid, own = self._grid, own_floors(self.feeder, limit_pu)
        floors = self.floors(limit_pu, grid.ids) if own else None
        end = central.follow(grid, self._powers, self._growth()[1], limit_pu, floors_pu=floors)
        if end.kind == AT_FLOOR:
            return 100 * (end.multiplier - 1)
        return nose.margin_percent if end.kind == AT_NOSE else None

    def pv_curve(self, nose_multiplier: float | None) -> tuple[Floats, Floats]:
        """From no growing load. Without a nose the curve ends at four times the load."""
        grid, last = self._grid, (nose_multiplier or 4.0) * (1 - 1e-6)
        loads, voltages = [], []
        # Voltage falls as the square root of the distance to the nose: space the points to match.
        for multiplier in last * (1 - np.linspace(1, 0, _CURVE_POINTS) ** 2):
            powers = self._powers_at(multiplier)
            if solution := newton.solve(grid, powers):
                loads.append(powers[LOAD_P].sum() * self.feeder.base_mva)
                voltages.append(np.sqrt(solution.v[grid.rows]))
        return np.array(loads), np.array(voltages).reshape(len(loads), len(grid.ids))

    def _growth(self) -> tuple[Floats, Floats]:
        """By row of the tree: 1 where the load grows, else 0; and the P and Q that grow."""
        if self.grow_buses is None:
            return _everywhere(self.feeder), self._powers[:2]
        index = tree(self.feeder).index
        shares = np.zeros(len(index))
        shares[[index[bus] for bus in self.grow_buses]] = 1.0
        return shares, self._powers[:2] * shares

    def _at_row(self, profile: Profile, row: int, load_multiplier: float) -> Self:
        feeder, moved = self.feeder, replace(self, reactive_limits=None)  # already applied
        index = tree(feeder).index
        powers = moved._powers = np.zeros((4, len(index)))
        sides = (
            (LOAD_P, profile.load_mva(row), load_multiplier),
            (GENERATION_P, profile.generation_mva(row), 1.0),
        )
        for first, by_bus, multiplier in sides:
            feeder_rows = [index[bus] for bus in by_bus]
            values = np.array(list(by_bus.values()), complex) * (multiplier / feeder.base_mva)
            powers[first, feeder_rows], powers[first + 1, feeder_rows] = values.real, values.imag
        return moved

    def _load_and_generation_mw(self) -> tuple[float, float]:
        powers, base_mva = self._powers, self.feeder.base_mva
        return float(powers[LOAD_P].sum()) * base_mva, float(powers[GENERATION_P].sum()) * base_mva

    def _lowest_voltage(self) -> LowestVoltage | None:
        if (solution := newton.solve(self._grid, self._powers)) is None:
            return None
        voltages = np.sqrt(solution.v[self._grid.rows])
        return LowestVoltage(float(voltages.min()), self._grid.listed[lowest(voltages)])


@derived
def _everywhere(feeder: Feeder) -> Floats:
    return np.ones(len(feeder.buses))


def _summarise(
    by_bus: Floats,
    growth: Floats,
    shares: Floats,
    parent: Indices,
    rows: Indices,
    grown: float,
    base_mva: float,
    lost: Floats,
) -> tuple[int, float, float]:
    """Fill in the margin lost, and give the weakest row, the lowest ``v`` and the growing P.

    On a small feeder, numpy's calls for this would take half as long as the continuation.
    """
    steepest, lowest_v, growing_p = 0.0, math.inf, 0.0
    for column in range(len(rows)):
        j = rows[column]
        # Load added today is multiplied on the way to the nose, if it is at a bus that grows.
        points_per_kw = (1 + grown * shares[j]) * (-100 / (1000 * base_mva))
        lost[0, column] = by_bus[central.BY_P, j] * points_per_kw + 0.0
        lost[1, column] = by_bus[central.BY_Q, j] * points_per_kw + 0.0
        steepest = max(steepest, by_bus[central.WEAKNESS, j])
        growing_p += growth[0, j]
        if parent[j] >= 0:
            lowest_v = min(lowest_v, by_bus[central.V, j])
    # Unloaded buses beyond the weakest tie with it, but for rounding: name the first.
    weakest = 0
    while by_bus[central.WEAKNESS, weakest] * (1 + 1e-9) < steepest:
        weakest += 1
    return weakest, lowest_v, growing_p


_summary = Kernel(_summarise, central)
