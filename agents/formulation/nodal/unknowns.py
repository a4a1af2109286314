"""One bus's unknowns and readings, linearised for a step of Gauss-Newton.

Each unknown is in units of its own deviation. With ``c`` and ``k`` common to the feeder:

    P = c·P_f·(1 + a)      Q = c·Q_f·(1 + a + b)      Y = series/(1 + k + e) + shunt

and generation that no meter declares is ``1 + g`` times its forecast, a source's voltage ``1 + s``.
The voltages are unknowns too, held to the nodal equations, so a step needs no power flow.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from nosepoint.agents.formulation.nodal import loads
from nosepoint.agents.formulation.nodal.elimination import (
    LEAK_PU,
    Block,
    Complexes,
    Floats,
    matrices,
    unpacked,
)
from nosepoint.agents.formulation.nodal.gaussian import Columns, Eliminated
from nosepoint.agents.formulation.nodal.loads import Term, regulator
from nosepoint.agents.formulation.nodal.rows import Gauge, Row, linearised
from nosepoint.agents.formulation.nodal.walk import Equations
from nosepoint.broker.messages.conductors import Injection
from nosepoint.grid import step

SOURCE_ERROR, REACTIVE_SHARE = 0.05, 1 / 3
_OPEN = 1e9


class Prior(NamedTuple):
    """``sizes`` are the forecast's, by leg. Generation is ``declared`` by a meter, or forecast.

    ``opened`` is a line that is taken to be open, though the model has it closed.
    """

    sizes: Sequence[complex]
    declared: tuple[Injection, ...]
    generation: tuple[Injection, ...]
    load_error: float
    generation_error: float
    impedance_error: float
    opened: int | None = None


class Point(NamedTuple):
    """``voltages`` are the bus's and its front's. ``local`` is a and b by leg, e by line, g, s."""

    voltages: Complexes
    local: Floats
    load_factor: float
    impedance_change: float
    output: float = 0.0
    mode: float = 0.0


class Linearised(NamedTuple):
    """``drawn`` is the subtree's current from its front, and ``cost`` the bus's own squares."""

    eliminated: Eliminated
    drawn: Complexes
    cost: float


class Unknowns:
    """For one layout. ``lines`` are the ids of the branches whose impedance is in doubt.

    ``last`` is the latest estimate, for the next one to start from.
    """

    def __init__(self, equations: Equations, base_mva: float) -> None:
        self.equations, self.base_mva = equations, base_mva
        block, own = equations.block, equations.block.own
        count = len(block.nodes)
        lines = [one for one in block.branches if len(dict(one.nodes)) > 1]
        self.lines = [one.id for one in lines]
        # Another way leads from the subtree to a source, so any of them could be open.
        self.looped = len(dict(block.front)) > 1 or bool(block.pulled.any())
        self._series = np.zeros((len(lines), count, count), complex)
        self._fixed = np.zeros((count, count), complex)
        for branch in block.branches:
            at, (series, shunt) = np.ix_(*[block.places(branch.nodes)] * 2), matrices(branch)
            varies = branch.id in self.lines
            np.add.at(self._series[lines.index(branch)] if varies else self._fixed, at, series)
            np.add.at(self._fixed, at, shunt)
        dead = [own.conductors.index(k) for k in own.dead]
        self._fixed[dead, dead] += LEAK_PU
        self.gauge = Gauge(block, equations.parent, lines, self._series)
        self._legs = legs = 2 * len(own.loads)
        self.of_lines = slice(legs, legs + len(lines))
        self._local = legs + len(lines) + 2
        self.columns = Columns(
            block.unknowns, self._local, 2 * len(block.front), list(block.real_picks.values())
        )
        self.children = dict(zip(block.picks, self.columns.children, strict=True))
        self.local = slice(block.unknowns, block.unknowns + self._local)
        self.control = regulator(own.control, base_mva) if own.control else None
        self._source = unpacked(own.source)
        if len(own.source) != len(own.held):
            raise ValueError("a source's voltages are not given")
        self._stamped = block.stamped()
        self.last: Point | None = None
        # Where the voltages are among the variables, and the currents among the equations.
        self._rows = np.r_[: 2 * block.size, block.unknowns : self.columns.rows]
        self.voltage_columns = self.columns.state[self._rows]

    def unloaded(self, front: Complexes) -> Point:
        block = self.equations.block
        own = block.a @ front + block.idle
        mode = step.REGULATING if self.control else step.FIXED
        return Point(np.concatenate([own, front]), np.zeros(self._local), 1, 0, 0, mode)

    def moved(self, point: Point, aim: Floats, share: float, *, pinned: bool = False) -> Point:
        """A ``share`` of the way to ``aim``, which is the solution of the linearised problem."""
        voltages = point.voltages + share * aim[self.voltage_columns].view(complex)
        local = point.local + share * (aim[self.local] - point.local)
        output, mode = point.output, point.mode
        if self.control:
            output += share * aim[2]
        if self.control and not pinned:
            mode, output = step.regulate(self.control, mode, abs(voltages[0]) ** 2, output)
        common = point.load_factor + share * aim[-3], point.impedance_change + share * aim[-2]
        return Point(voltages, local, *common, output, mode)

    def shares(self, point: Point, prior: Prior) -> list[complex]:
        """The legs' sizes, over the common factor."""
        errors = (prior.load_error * point.local[: self._legs]).tolist()
        return [
            complex(size.real * (1 + a), size.imag * (1 + a + REACTIVE_SHARE * b))
            for size, a, b in zip(prior.sizes, errors[::2], errors[1::2], strict=True)
        ]

    def impedances(self, point: Point, prior: Prior) -> Floats:
        """Each line's, over the model's."""
        found = 1 + point.impedance_change + prior.impedance_error * point.local[self.of_lines]
        if prior.opened is not None:
            found[prior.opened] = _OPEN
        return found

    def generation(self, point: Point, prior: Prior) -> tuple[Injection, ...]:
        gain = 1 + prior.generation_error * float(point.local[-2])
        return prior.declared + tuple(
            Injection(between=one.between, p=one.p * gain, q=one.q * gain)
            for one in prior.generation
        )

    def block(self, point: Point, prior: Prior, below: Mapping[str, Sequence[float]]) -> Block:
        """With the impedances of ``point``, and the children's admittances with theirs."""
        change = _weighted(1 / self.impedances(point, prior) - 1, self._series)
        return self.equations.block.refactorised(self._stamped + change, below)

    def terms(self, point: Point, prior: Prior) -> list[Term]:
        own = self.equations.loads
        terms = own.terms([point.load_factor * share for share in self.shares(point, prior)])
        terms += own.generation(self.generation(point, prior))
        if self.control:
            terms.append(Term(0, 1, 0.0, -1j * point.output * self.base_mva))
        return terms

    def inflow(self, point: Point, prior: Prior) -> complex:
        """The metered power. A source's is that of the last linearisation."""
        block, gauge = self.equations.block, self.gauge
        y = gauge.shunt + _weighted(1 / self.impedances(point, prior), gauge.series)
        currents = self._output if block.held else y.dot(point.voltages)
        return complex(np.vdot(currents, point.voltages[: block.size]))

    def linearise(
        self, point: Point, prior: Prior, rows: Sequence[Row], below: Sequence[Floats]
    ) -> Linearised:
        """Each of ``below`` is what a child's subtree now draws from its front, then its form."""
        block, columns = self.equations.block, self.columns
        size, voltages, impedances = block.size, point.voltages, self.impedances(point, prior)
        if impedances.size and impedances.min() < 0.05:
            raise ValueError("an impedance has all but vanished")
        at, gains = [*voltages[:size].tolist(), 0j], 1 / impedances
        # By node and by variable: the current that leaves, and how it moves.
        currents = self._by_loads(point, prior, at, 1.0)
        self._add_branches(currents, self._series, self._fixed, gains, prior, voltages)
        if self.control:
            currents[0, 2] = 1j * self.base_mva / at[0].conjugate()
        if terms := self.terms(point, prior):
            currents[:size, -1] += loads.currents(terms, at)
        drawn = currents[:, -1].copy()
        equations = np.zeros((columns.rows, columns.count))
        equations[self._rows[::2]], equations[self._rows[1::2]] = currents.real, currents.imag
        if terms:
            own = slice(2 * size)
            equations[own, own] += loads.linearised(block, terms, at)[own, own]
        equations[:, -1] -= equations[:, self.local].dot(point.local)
        forms = []
        for places, part in zip(block.picks.values(), below, strict=True):
            drawn[places] += part[: 2 * len(places)].view(complex)
            forms.append(part[2 * len(places) :])
        costs, cost = columns.gather(equations, forms), float(point.local.dot(point.local))
        self._output = drawn[:size]
        if rows:
            if block.held:
                flows = equations[: 2 * size : 2] + 1j * equations[1 : 2 * size : 2]
                now = drawn[:size]
            else:
                flows, gauge = np.zeros((size, columns.count), complex), self.gauge
                self._add_branches(flows, gauge.series, gauge.shunt, gains, prior, voltages)
                now = flows[:, -1].copy()
                flows[:, -1] -= flows[:, self.local].dot(point.local)
            fitted, misfit = linearised(rows, voltages[:size], now, flows)
            costs.insert(0, fitted)
            cost += misfit
        self._constrain(point, equations)
        stacked = np.concatenate(costs) if costs else np.zeros((0, columns.count))
        return Linearised(Eliminated(columns, equations, stacked), drawn[size:], cost)

    def _add_branches(
        self,
        currents: Complexes,
        series: Complexes,
        fixed: Complexes,
        gains: Floats,
        prior: Prior,
        voltages: Complexes,
    ) -> None:
        y, by_line = fixed + _weighted(gains, series), series.dot(voltages).T * -(gains**2)
        currents[:, self.voltage_columns[::2]], currents[:, self.voltage_columns[1::2]] = y, 1j * y
        first = self.columns.own + self._legs
        currents[:, first : first + len(gains)] = prior.impedance_error * by_line
        currents[:, -2], currents[:, -1] = by_line.sum(axis=1), y.dot(voltages)

    def _by_loads(self, point: Point, prior: Prior, at: list[complex], grown: float) -> Complexes:
        """How each node's current moves with loads, ``grown`` by this factor, and generation."""
        own, columns, size = self.equations.loads, self.columns, self.equations.block.size
        result = np.zeros((len(point.voltages), columns.count), complex)
        first = columns.own
        if self._legs and any(prior.sizes):
            by_leg = []
            error = prior.load_error * point.load_factor
            rows = zip(own.legs, own.ends, prior.sizes, self.shares(point, prior), strict=True)
            for leg, (plus, minus), forecast, share in rows:
                u, of_p, of_q = at[plus] - at[minus], 0j, 0j
                for exponent, p, q in leg.terms:
                    unit = grown * u * abs(u) ** (exponent - 2)
                    of_p, of_q = of_p + p * unit, of_q - 1j * q * unit
                by_p, by_q = error * forecast.real * of_p, error * forecast.imag * of_q
                by_factor = share.real * of_p + share.imag * of_q
                by_leg.append((by_p + by_q, REACTIVE_SHARE * by_q, by_factor))
            table = own.incidence[:, :, None] * np.array(by_leg)
            result[:size, first : first + self._legs] = table[:, :, :2].reshape(size, -1)
            result[:size, -3] = table[:, :, 2].sum(axis=1)
        if prior.generation:
            made = loads.currents(own.generation(prior.generation), at)
            result[:size, first + self._local - 2] = prior.generation_error * made
        return result

    def _constrain(self, point: Point, equations: Floats) -> None:
        """A source's conductors and a regulator have equations of their own."""
        column = self.columns.own + self._local - 1
        for place, model in zip(self.equations.block.held, self._source.tolist(), strict=True):
            rows, off = equations[2 * place : 2 * place + 2], point.voltages[place] - model
            rows[:] = 0
            rows[0, 2 * place] = rows[1, 2 * place + 1] = 1
            rows[:, column] = -SOURCE_ERROR * model.real, -SOURCE_ERROR * model.imag
            rows[:, -1] = off.real, off.imag
        if self.control and point.mode == step.REGULATING:
            v = point.voltages[0]
            equations[2, :2] = 2 * v.real, 2 * v.imag
            equations[2, -1] = abs(v) ** 2 - self.control.v_set
        elif self.control:
            equations[2, 2] = 1

    def gradient(self, point: Point, prior: Prior, nose: Floats) -> Floats:
        """Of the nose by the variables, from what ``NodalSearch.gradient`` gives."""
        (grown, by_source), (voltages, worth) = nose[:2], nose[2:].view(complex).reshape(2, -1)
        at = [*voltages[: self.equations.block.size].tolist(), 0j]
        currents, gains = self._by_loads(point, prior, at, grown), 1 / self.impedances(point, prior)
        self._add_branches(currents, self._series, self._fixed, gains, prior, voltages)
        gradient: Floats = worth.conj().dot(currents).real.copy()
        gradient[self.columns.state] = gradient[-1] = 0
        by_source *= SOURCE_ERROR / (1 + SOURCE_ERROR * point.local[-1])
        gradient[self.local.stop - 1] = by_source
        return gradient

    def change(self, before: Point, after: Point, prior: Prior) -> tuple[float, float]:
        """The largest relative change of a phase's voltage, and of any voltage or factor."""
        block, size = self.equations.block, self.equations.block.size
        old, new = (block.measured(one.voltages[:size].tolist()) for one in (before, after))
        voltage = max(
            [0.0, *(abs(b - a) / max(abs(a), 0.05) for a, b in zip(old, new, strict=True))]
        )
        moves = [
            voltage,
            float(before.mode != after.mode),
            abs(after.load_factor - before.load_factor) / max(abs(after.load_factor), 0.05),
            abs(after.impedance_change - before.impedance_change),
        ]
        steps = abs(after.local - before.local).tolist()
        moves += [prior.impedance_error * one for one in steps[self.of_lines]]
        if self._legs:
            pairs = zip(
                self.shares(before, prior), self.shares(after, prior), prior.sizes, strict=True
            )
            moves += [abs(b - a) / max(abs(b), abs(size)) for a, b, size in pairs if size]
        return voltage, max(moves)


def _weighted(weights: Floats, stack: Complexes) -> Complexes:
    _, rows, columns = stack.shape
    total: Complexes = weights.dot(stack.reshape(len(stack), rows * columns))
    return total.reshape(rows, columns)
