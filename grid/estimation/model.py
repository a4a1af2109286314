"""A feeder whose loads, impedances and source voltages are uncertain.

    P = c·P̂·(1 + a)    Q = c·Q̂·(1 + a + b)
    z = ẑ·(1 + k + e)    |V| = |V̂|·(1 + s)    G = Ĝ·(1 + g)

The unknowns ``θ`` are ``c − 1``, ``k`` and each ``a``, ``b``, ``e``, ``s`` and ``g``, in units of
their prior deviations. A derivative has a column for each of the flow's ``x``, then of ``θ``.
"""

from __future__ import annotations

import copy
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_matrix, csr_matrix, vstack

from nosepoint.grid.nodal import continuation
from nosepoint.grid.nodal.balanced import LEG, Control
from nosepoint.grid.nodal.continuation import Curve, End, Point
from nosepoint.grid.nodal.equations import Equations, Loading, Regulators, with_generation
from nosepoint.grid.nodal.network import Array, Demand, Network, Phasors, Places
from nosepoint.grid.phases.model import Leg

Generation = dict[tuple[str, Leg], complex]
Modes = tuple[int, ...]

COMMON_LOAD, COMMON_IMPEDANCE, SHARED = 0, 1, 2
_FREE, _FREED, _SOURCE_ERROR, _REACTIVE_SHARE = 100.0, 30.0, 0.05, 1 / 3


class Priors(NamedTuple):
    """Relative standard deviations of an impedance, and of a load against its forecast."""

    impedance_error: float = 0.05
    forecast_error: float = 0.3


@dataclass(frozen=True, slots=True)
class State:
    """The power flow under ``theta``. Along ``curve``, λ is the common factor ``c``."""

    theta: Array
    curve: Curve
    point: Point

    @property
    def voltages(self) -> Phasors:
        return self.curve.voltages(self.point)

    @property
    def modes(self) -> Modes:
        return tuple(self.point.modes.tolist())

    def is_across_the_nose_from(self, other: State) -> bool:
        """There, more load moves the voltages the other way."""
        split = self.curve.equations.split
        return bool(self.point.tangent[:split] @ other.point.tangent[:split] < 0)


class Slopes(NamedTuple):
    """``currents`` flow into each element's series part, then its shunt, then each term."""

    voltages: Phasors
    currents: Phasors
    by_voltage: csr_matrix
    by_current: csr_matrix
    equations: csr_matrix


class Model:
    """``forecast`` is by leg of ``demand``. Generation is exact except at the ``unsure`` buses."""

    def __init__(
        self,
        network: Network,
        demand: Demand,
        controls: Mapping[str, Control],
        forecast: Phasors,
        generation: Generation,
        unsure: Collection[str],
        priors: Priors,
    ) -> None:
        self.network, self.demand, self.forecast = network, demand, forecast
        dead = {network.nodes[k] for k in network.unfed}
        self._generation = {(bus, LEG): 0j for bus in controls} | {
            (bus, leg): power
            for (bus, leg), power in generation.items()
            if dead.isdisjoint((bus, k) for k in leg)  # it trips with either conductor, as a load
        }
        self._output = np.array(list(self._generation.values()), complex)
        self.terms, self._regulators = with_generation(
            network, demand.terms, self._generation, controls.values()
        )
        self.states = 2 * network.count + len(controls)
        self._wire()

        deviations = [_FREE, priors.impedance_error]

        def unknowns(keys: Collection[object], deviation: float) -> Places:
            known: dict[object, int] = {}
            places = [known.setdefault(key, len(deviations) + len(known)) for key in keys]
            deviations.extend([deviation] * len(known))
            return np.array(places, int)

        pairs = [(unit.bus, frozenset(leg)) for unit, leg in demand.legs]
        self._a = unknowns(pairs, priors.forecast_error)
        self._b = unknowns(pairs, priors.forecast_error * _REACTIVE_SHARE)
        self.bus_of_load = {
            k: bus
            for own in (self._a, self._b)
            for k, (bus, _) in zip(own.tolist(), pairs, strict=True)
        }
        self._e = unknowns(self.owner.tolist(), priors.impedance_error)
        self._s = unknowns([bus for bus, _ in network.nodes[network.count :]], _SOURCE_ERROR)
        self._g = unknowns([bus for bus, _ in self._generation], priors.forecast_error)
        self._unsure = np.array([bus in unsure for bus, _ in self._generation], bool)
        self.deviations: Array = np.array(deviations)
        self.width = self.states + len(deviations)
        inner, held = np.arange(network.count), np.arange(network.count, network.earth)
        self._by_voltage = sparse(
            (network.earth + 1, self.width),
            (inner, 2 * inner, np.ones(len(inner))),
            (inner, 2 * inner + 1, np.full(len(inner), 1j)),
            (held, self.states + self._s, network.held * _SOURCE_ERROR),
        )
        self._series_slopes = (self._series @ self._by_voltage).tocoo()
        self._shunt_slopes = (self._shunt @ self._by_voltage).tocoo()
        self._across = (
            self._by_voltage[self.terms.plus] - self._by_voltage[self.terms.minus]
        ).tocoo()

    def _wire(self) -> None:
        """An *end* is one row of an element's matrix. ``incidence`` sums currents by node."""
        network, (places, whole, series) = self.network, self.network.elements
        sizes = np.array([len(own) for own in places])
        self.node: Places = np.array([k for own in places for k in own], int)
        self.owner: Places = np.repeat(np.arange(len(places)), sizes)
        self.buses = [{network.nodes[k][0] for k in own if k < network.earth} for own in places]
        self._joins = np.array([len(buses) > 1 for buses in self.buses])[self.owner]
        ends, count = np.arange(len(self.node)), len(self.node)
        rows = np.repeat(ends, sizes[self.owner])
        columns = np.array([k for own in places for _ in own for k in own], int)
        shape = count, network.earth + 1
        self._series = sparse(shape, (rows, columns, series))
        self._shunt = sparse(shape, (rows, columns, whole - series))
        self._entries = rows, columns
        terms = 2 * count + np.arange(len(self.terms.plus))
        self.incidence = sparse(
            (network.earth + 1, 2 * count + len(terms)),
            (self.node, ends, np.ones(count)),
            (self.node, count + ends, np.ones(count)),
            (self.terms.plus, terms, np.ones(len(terms))),
            (self.terms.minus, terms, -np.ones(len(terms))),
        )
        self._kirchhoff = self.incidence[: network.count]
        self._interleaved = np.arange(2 * network.count).reshape(2, -1).T.ravel()

    def freed(self, bus: str) -> Model:
        """A copy that all but ignores the forecast of this bus's load."""
        new = copy.copy(self)
        new.deviations = self.deviations.copy()
        new.deviations[[k for k, own in self.bus_of_load.items() if own == bus]] = _FREED
        return new

    def loads(self, theta: Array) -> Phasors:
        """Each leg's power at its rated voltage, without the common factor."""
        a, b = ((theta * self.deviations)[own] for own in (self._a, self._b))
        return np.asarray(self.forecast * (1 + a) + 1j * self.forecast.imag * b, complex)

    def generation(self, theta: Array) -> Generation:
        output = self._output * (1 + self._unsure * (theta * self.deviations)[self._g])
        return dict(zip(self._generation, output.tolist(), strict=True))

    def impedances(self, theta: Array) -> Array:
        """At each end, its element's impedance over the model's."""
        values = theta * self.deviations
        return np.asarray(1 + self._joins * (values[COMMON_IMPEDANCE] + values[self._e]), float)

    def curve(self, theta: Array) -> Curve:
        network, (rows, columns) = self.network, self._entries
        added = network.elements.series * (1 / self.impedances(theta) - 1)[rows]
        network = network.changed(
            csc_matrix((added, (self.node[rows], columns)), network.whole.shape),
            network.held * (1 + _SOURCE_ERROR * theta[self._s]),
        )
        loads = self.demand.power(self.loads(theta))
        output = np.array(list(self.generation(theta).values()), complex)
        loading = Loading(
            network.idle(network.held), np.append(0 * loads, -output), np.append(loads, 0 * output)
        )
        return Curve(Equations(network, self.terms, self._regulators), loading)

    @property
    def mode_choices(self) -> list[Modes]:
        """For each regulator: 0 is regulating, and ±1 is at a limit that it has."""
        limits = zip(self._regulators.min_q, self._regulators.max_q, strict=True)
        return [
            (0, *(mode for mode, q in ((-1, low), (1, high)) if low < high and np.isfinite(q)))
            for low, high in limits
        ]

    def pinned(self, modes: Modes) -> Model:
        """A copy whose regulators stay in these modes, if they have a choice."""
        model, (term, *settings) = copy.copy(self), self._regulators
        own = np.array(settings)
        for which, (mode, choices) in enumerate(zip(modes, self.mode_choices, strict=True)):
            if len(choices) > 1 and mode:  # one whose voltage is out of reach stays at that limit
                own[0, which] = np.inf if mode > 0 else 0.0
            elif len(choices) > 1:
                own[1:, which] = -np.inf, np.inf
        model._regulators = Regulators(term, *own)
        return model

    def wanted_modes(self, pinned: State) -> Modes:
        """Those that the regulators would change to, at a pinned model's solution."""
        equations, point = self.curve(pinned.theta).equations, pinned.point
        wrong = np.flatnonzero(equations.slack(point.x, point.u, point.modes) < -1e-9)
        return tuple(equations.switched(point.x, point.modes, wrong).tolist())

    def adopted(self, state: State, modes: Modes) -> State | None:
        """The solution near another model's, from these modes of the regulators."""
        curve = self.curve(state.theta)
        found = curve.settle(state.point.x, state.point.multiplier, np.array(modes, int))
        return _state(state.theta.copy(), curve, found) if found else None

    def as_forecast(self, factor: float = 1.0) -> State | None:
        """With the loads at this multiple of their forecast, or less if that has no solution."""
        theta = np.zeros(len(self.deviations))
        curve = self.curve(theta)
        for halvings in range(12):
            if point := continuation.solve(curve.equations, curve.loading, factor / 2**halvings):
                return _state(theta, curve, point)
        return None

    def moved(self, state: State, step: Array) -> State | None:
        """The solution near ``state + step``, on either side of the nose.

        The common factor gives way, not the voltages: near the nose only they are well posed.
        """
        theta, before = state.theta + step[self.states :], state.point
        if not np.isfinite(step).all() or self.impedances(theta).min() < 0.05:
            return None
        try:
            curve = self.curve(theta)
        except RuntimeError:  # SuperLU's word for a singular matrix
            return None
        x, split = before.x + step[: self.states], 2 * self.network.count
        x[:split] += (state.curve.loading.idle - curve.loading.idle)[: split // 2].view(float)
        along = self.terms.across(curve.equations.change(before.tangent))
        factor = 1 + _FREE * theta[COMMON_LOAD]
        point = curve.correct(x, factor, before.modes, along if along.any() else None)
        if point and curve.equations.slack(point.x, point.u, point.modes).min(initial=0) < -1e-9:
            point = curve.settle(point.x, point.multiplier, point.modes)
        return _state(theta, curve, point) if point and point.multiplier > 0 else None

    def slopes(self, state: State) -> Slopes:
        theta, point, voltages, terms = state.theta, state.point, state.voltages, self.terms
        scale, count, first = self.impedances(theta), len(self.node), self.states
        series, ends = self._series @ voltages / scale, np.arange(count)
        softer, u, loading = -series / scale * self._joins, point.u, state.curve.loading
        drawn = terms.currents(state.curve.equations.power(loading, point.multiplier, point.x), u)
        unit, half = terms.currents(np.ones(len(u), complex), u), terms.exponent / 2
        by_u, by_conjugate = half * drawn / u, (half - 1) * drawn / u.conj()
        own, leg = 2 * count + np.arange(len(u)), self.demand.leg
        loads, forecast = slice(len(leg)), self.demand.power(self.forecast) * point.multiplier
        outputs, regulated = slice(len(leg), None), self._regulators.term
        extra = np.arange(first - len(regulated), first)

        def by(rows: Places, unknown: Places, values: Phasors) -> tuple[Places, Places, Phasors]:
            return rows, first + unknown, values * self.deviations[unknown]

        one, other, across = self._series_slopes, self._shunt_slopes, self._across
        by_current = sparse(
            (2 * count + len(u), self.width),
            (one.row, one.col, one.data / scale[one.row]),
            (count + other.row, other.col, other.data),
            (
                own[across.row],
                across.col,
                by_u[across.row] * across.data + by_conjugate[across.row] * across.data.conj(),
            ),
            (own[regulated], extra, 1j * unit[regulated]),
            by(ends, self._e, softer),
            by(ends, np.full(count, COMMON_IMPEDANCE), softer),
            by(own, np.full(len(u), COMMON_LOAD), unit * loading.growth.conj()),
            by(own[loads], self._a[leg], unit[loads] * forecast.conj()),
            by(own[loads], self._b[leg], unit[loads] * -1j * forecast.imag),
            by(own[outputs], self._g, -unit[outputs] * self._output.conj() * self._unsure),
        )
        balance = self._kirchhoff @ by_current
        rows = vstack([balance.real, balance.imag], "csr")[self._interleaved]
        if regulated.size:
            rows = vstack([rows, self._regulating(point, point.modes)], "csr")
        currents = np.concatenate([series, self._shunt @ voltages, drawn])
        return Slopes(voltages, currents, self._by_voltage, by_current, rows)

    def _regulating(self, point: Point, modes: Places) -> csr_matrix:
        """The slope of each regulator's squared voltage in mode 0, and else of its output."""
        term, rows = self._regulators.term, np.arange(len(modes))
        at, by_v = 2 * self.terms.plus[term], 2 * point.u[term] * (modes == 0)
        return sparse(
            (len(modes), self.width),
            (rows, at, by_v.real),
            (rows, at + 1, by_v.imag),
            (rows, self.states - len(modes) + rows, (modes**2).astype(float)),
        )

    def margin_gradient(self, state: State, end: End) -> Array:
        """The slope of the margin in percent, given the nose of ``state.curve``.

        With F = 0 the power flow and ``w`` its left null vector there, dλ = −w·F_θ dθ / w·F_λ.
        Where a regulator's limit ends the curve, ``w`` keeps that regulator on its threshold.
        """
        nose, equations = end.point, state.curve.equations
        kept = nose.tangent
        if end.ending == "limit":
            which = abs(equations.slack(nose.x, nose.u, nose.modes)).argmin()
            kept = self._regulating(nose, 1 - nose.modes**2)[which].toarray()[0, : self.states]
        null = nose.jacobian.lu.solve(kept, "T")
        pull = (self.slopes(State(state.theta, state.curve, nose)).equations.T @ null)[
            self.states :
        ]
        by_theta, factor = -pull * _FREE / pull[COMMON_LOAD], state.point.multiplier
        by_theta[COMMON_LOAD] = -_FREE * nose.multiplier / factor
        return np.append(np.zeros(self.states), 100 * by_theta / factor)


def _state(theta: Array, curve: Curve, point: Point) -> State:
    theta[COMMON_LOAD] = (point.multiplier - 1) / _FREE
    return State(theta, curve, point)


def sparse(shape: tuple[int, int], *parts: tuple[Places, Places, Array | Phasors]) -> csr_matrix:
    """From lists of rows, columns and values."""
    rows, columns, values = (np.concatenate(own) for own in zip(*parts, strict=True))
    kept = values != 0
    return csr_matrix((values[kept], (rows[kept], columns[kept])), shape)
