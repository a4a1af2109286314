"""What one step's readings amount to: VSIA, VSI and the nose."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from nosepoint.broker.messages.plant import PlantState
from nosepoint.broker.messages.reading import Reading
from nosepoint.grid.bounds import Bounder, GapBounds
from nosepoint.grid.tree import Tree
from nosepoint.simulator.reference.columns import Columns
from nosepoint.simulator.reference.curve import SolutionCurve, SolvedPoint, regulating_buses
from nosepoint.simulator.reference.equations import Array, Equations, L, LoadDirection, P, Q, V, W
from nosepoint.simulator.reference.jacobian import SparseJacobian
from nosepoint.simulator.reference.nose import NO_LOAD, ReferenceNose, find_nose
from nosepoint.simulator.reference.recent import RecentFlows

Powers = Mapping[str, tuple[float, float]]

_FAR_BELOW = 0.5  # of the squared voltage


class Loaded(Protocol):
    """A point of any layout, with or without a loop."""

    @property
    def loads_mva(self) -> Mapping[Any, complex]: ...


class Oracle:
    """The reference for one tree. It remembers the last nose, to start the next search there."""

    def __init__(self, tree: Tree) -> None:
        self.tree = tree
        self.equations = Equations(tree)
        self.jacobian = SparseJacobian(self.equations)
        self.last_nose: SolvedPoint | None = None
        self.recent = RecentFlows[SolvedPoint]()
        upstream = [0j] * len(tree.rows)
        for bus, row in enumerate(tree.rows[tree.sources :], tree.sources):
            above = tree.rows[row.parent]
            upstream[bus] = row.ratio * (upstream[row.parent] + complex(above.r, above.x))
        self.upstream = np.array([np.real(upstream), np.imag(upstream)])

    @functools.cached_property
    def bounder(self) -> Bounder:
        return Bounder(self.tree)

    def at(self, readings: Mapping[str, Reading], fallback: Loaded | None = None) -> OperatingPoint:
        """The point that ``readings`` show. A bus that has none is taken from ``fallback``."""
        columns = []
        for index, row in enumerate(self.tree.rows):
            if isinstance(fallback, OperatingPoint) and row.id not in readings:
                columns.append((*fallback.state[:, index], *fallback.generation[:, index]))
                continue
            seen = readings[row.id]
            flows = (seen.p, seen.q, seen.v, seen.l, seen.regulated_q)
            columns.append((*flows, seen.generation_p, seen.generation_q))
        table = np.array(columns).T.copy()
        return OperatingPoint(self, table[: W + 1], table[W + 1 :])

    def at_columns(self, columns: Columns) -> OperatingPoint:
        state = columns.table("p", "q", "v", "l", "regulated_q")
        return OperatingPoint(self, state, columns.table("generation_p", "generation_q"))

    def truth(self, plant: PlantState) -> OperatingPoint | None:
        return self.solve(plant.loads, plant.generation)

    @np.errstate(all="ignore")
    def solve(self, loads: Powers, generation: Powers) -> OperatingPoint | None:
        """What exact meters would show under these per-unit powers; ``None`` if nothing works."""
        equations, sources = self.equations, self.tree.sources
        load, output = (
            np.array([powers.get(row.id, (0, 0)) for row in self.tree.rows], float).T
            for powers in (loads, generation)
        )
        demand = LoadDirection(load, load, output)
        curve = SolutionCurve(equations, self.jacobian, demand, equations.v_set[:sources])
        point = curve.settle_from_flat(1.0)
        if point is None:
            return None
        point.state[:V, :sources] -= equations.residual(point.state, demand, 1.0)[:V, :sources]
        return OperatingPoint(self, point.state, output)


class OperatingPoint:
    """One step's readings as arrays over the tree's rows. Each result is computed when first used.

    ``terms`` (φ′) and ``pivots`` leave out the sources. An index is ``None`` where it is undefined.
    """

    tolerance, misfit = 1e-9, 0.0
    lowest_phase = unbalance = None

    @np.errstate(all="ignore")
    def __init__(self, oracle: Oracle, state: Array, generation: Array) -> None:
        equations = oracle.equations
        self.oracle, self.state, self.generation = oracle, state, generation
        self.load = equations.supply(state, generation) / equations.zip_factor(state[V])
        upstream = (equations.impedance * oracle.upstream).sum(axis=0)
        self.terms: Array = (state[V] - (equations.z2 + 2 * upstream) * state[L])[equations.fed]
        self.vsia = _mean_log(self.terms)
        self._noses: dict[bytes, ReferenceNose] = {}

    @functools.cached_property
    @np.errstate(all="ignore")
    def pivots(self) -> Array:
        equations, state = self.oracle.equations, self.state
        u, regulating = state[V] + equations.drop(state), regulating_buses(equations, state)
        factors = self.oracle.jacobian.factorise(state, u, self.load, regulating)
        return factors.pivots() if factors else np.zeros_like(self.terms)

    @functools.cached_property
    @np.errstate(all="ignore")
    def conflict(self) -> float:
        """How far the readings are from the lines' equations, as a share of ``v`` or of ``u·ℓ``."""
        equations, state = self.oracle.equations, self.state
        u, square = equations.sending(state), state[P] ** 2 + state[Q] ** 2
        misses = state[V] + equations.drop(state) - u, (u * state[L] - square) / (square + 1e-2)
        return float(abs(np.array(misses)[:, equations.fed]).max())

    @functools.cached_property
    def vsi(self) -> float | None:
        operable = self.oracle.equations.is_operable(self.pivots) and self._upper_branch is None
        return _mean_log(np.abs(self.pivots)) if operable else None

    @functools.cached_property
    @np.errstate(all="ignore")
    def _upper_branch(self) -> Array | None:
        """The operable state, if negative pivots show and the readings lie far below it.

        Two buses past their noses, one above the other, give a pair of pivots like a harmless one.
        """
        if self.pivots.min() > 0:
            return None
        point = self._curve(self.load).settle_from_flat(1.0)
        return (
            point.state if point and (self.state[V] < _FAR_BELOW * point.state[V]).any() else None
        )

    def _curve(self, growth: Array) -> SolutionCurve:
        demand = LoadDirection(self.load, growth, self.generation)
        return SolutionCurve(
            self.oracle.equations, self.oracle.jacobian, demand, self._source_voltages()
        )

    @functools.cached_property
    def bounds(self) -> GapBounds:
        return self.oracle.bounder.at(self.state[[V, P, Q, L]], self.terms)

    @property
    def load_mw(self) -> float:
        """The total demand at 1 pu voltage."""
        return float(self.load[P].sum()) * self.oracle.tree.base_mva

    @functools.cached_property
    def loads_mva(self) -> Mapping[str, complex]:
        tree = self.oracle.tree
        powers = tree.base_mva * (self.load[P] + 1j * self.load[Q])
        return dict(zip(tree.index, powers.tolist(), strict=True))

    @property
    def lowest_voltage(self) -> tuple[float, str]:
        """In per unit, with its bus."""
        bus = int(self.state[V].argmin())
        return float(np.sqrt(self.state[V, bus])), self.oracle.tree.rows[bus].id

    @np.errstate(all="ignore")
    def nose(self, since: Loaded | None = None) -> ReferenceNose:
        """Loads grow in proportion, or as they did ``since`` an earlier point."""
        growth = self.load if since is None else self._growth_since(since)
        key = b"" if since is None else growth.tobytes()
        if key not in self._noses:
            oracle, upper = self.oracle, self._upper_branch
            start = self.state if upper is None else upper
            if len(self._noses) > 3:
                self._noses.clear()
            self._noses[key] = find_nose(self._curve(growth), start, oracle.last_nose)
            oracle.last_nose = self._noses[key].end.point
        return self._noses[key]

    @np.errstate(all="ignore")
    def grown(
        self, multiplier: float, since: Loaded | None = None, *, careful: bool
    ) -> tuple[Array, Array] | None:
        """The state at that λ and its tangent: from a near one or, if ``careful``, from afar."""
        curve = self._curve(self.load if since is None else self._growth_since(since))

        def solve_from(near: SolvedPoint | None) -> SolvedPoint | None:
            start = near.state if near else self.state
            return curve.settle(start, multiplier, regulating_buses(curve.equations, start))

        if careful:
            point = curve.settle_from_flat(multiplier) or curve.walk(self.state, 1.0, multiplier)
        else:
            loads = curve.demand.at(multiplier)
            point = self.oracle.recent.solve((self, since, multiplier), loads, solve_from)
        return (point.state, point.tangent) if point else None

    def _growth_since(self, since: Loaded) -> Array:
        """The change of each load, scaled to be as large in all as the loads are."""
        if isinstance(since, OperatingPoint) and since.oracle is self.oracle:
            before = since.load
        else:
            powers = np.array([since.loads_mva.get(row.id, 0j) for row in self.oracle.tree.rows])
            before = np.array([powers.real, powers.imag]) / self.oracle.tree.base_mva
        change: Array = self.load - before
        size = float(np.hypot(*change).sum())
        return change * (float(np.hypot(*self.load).sum()) / size if size >= NO_LOAD else 0.0)

    def _source_voltages(self) -> Array:
        """Each source's ``v`` as the mean of what all its buses' readings imply for it."""
        equations = self.oracle.equations
        drops = equations.down_from_sources(equations.drop(self.state) * equations.fed)
        implied = (self.state[V] + drops) / equations.gain
        return np.bincount(equations.source_of, implied) / np.bincount(equations.source_of)


def _mean_log(factors: Array) -> float | None:
    defined = factors.min() > 0 and np.isfinite(factors).all()
    return float(np.log(factors).mean()) if defined else None
