"""Optimal power flow on the branch flow model, solved by Ipopt through CasADi.

The equations are those of ``grid.step``, with the cone ``u·ℓ = p² + q²`` kept as an equality.
Powers are per unit of the feeder's own size, so that tolerances mean the same on every feeder.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from nosepoint.grid.arrays import Floats, tree_arrays
from nosepoint.grid.determinant import impedances
from nosepoint.grid.errors import require
from nosepoint.grid.lines import feed
from nosepoint.grid.model import Feeder
from nosepoint.grid.step import Node
from nosepoint.grid.topology import topology
from nosepoint.grid.vsia import diagonal_term

Barrier = Literal["vsia", "vsi"]
# What to minimise: the objective; the breach of the limits; or the share of the load not served.
Aim = Literal["objective", "breach", "unserved"]

BREACHES = ("voltage", "rating", "source")
_AIMS = ("objective", "breach", "unserved")
_OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-9, "max_iter": 300, "bound_relax_factor": 0},
}


class Unit(NamedTuple):
    """A generator or source: its ranges in MW and MVAr, and its cost polynomial."""

    bus: str
    p_mw: tuple[float, float]
    q_mvar: tuple[float, float]
    cost: tuple[float, ...]


@dataclass(frozen=True)
class Optimum:
    """The powers are by unit, and the voltages in the feeder's order.

    ``breach`` is by how much each of ``BREACHES`` is exceeded: in pu of squared voltage, as a share
    of the squared rating, and as a share of the feeder's size.
    """

    objective: float
    p_mw: Floats
    q_mvar: Floats
    voltage_pu: Floats
    breach: Floats
    served: float
    blocks: Mapping[str, Floats]


class Programme:
    """``units`` begins with the sources. Without ``by_cost`` the objective is the loss in MW."""

    def __init__(
        self,
        feeder: Feeder,
        units: Sequence[Unit],
        voltage_pu: Floats,
        *,
        by_cost: bool,
        barrier: Barrier | None = None,
    ) -> None:
        ca = self._ca = require("casadi", "optimize", "'plan dispatch'")
        grid = self._grid = tree_arrays(feeder)
        self._mva = float(abs(grid.powers).sum()) * feeder.base_mva or feeder.base_mva
        self._scale = self._mva / feeder.base_mva
        self._fed = slice(grid.sources, len(grid.ids))
        self._node = Node(*grid.nodes)
        self._r = self._node.r * np.full(len(grid.ids), self._scale)
        self._x = self._node.x * np.full(len(grid.ids), self._scale)
        self._blocks: dict[str, tuple[Any, Floats, Floats, Floats]] = {}
        self._zero: list[Any] = []
        self._negative: list[Any] = []
        self._children = self._gather(grid.parent[self._fed].tolist())
        self._breach = self._block("breach", np.zeros(3), 0.0, math.inf)
        self._served = self._block("served", np.ones(1), 0.0, 1.0)
        made = self._units(units)
        self._flows(units, made)
        self._voltage_limits(voltage_pu)
        self._ratings(feeder)
        objective = ca.dot(self._r[self._fed], self._ell) * self._mva
        if by_cost:
            costs = (polynomial(u.cost, made[0][k] * self._mva) for k, u in enumerate(units))
            objective = ca.SX(sum(costs))
        index = self._barrier(barrier) if barrier else 0
        x, weights = ca.vertcat(*(b[0] for b in self._blocks.values())), ca.SX.sym("weights", 4)
        terms = ca.vertcat(objective, ca.sum1(self._breach), -self._served, -index)
        zero, negative = ca.vertcat(*self._zero), ca.vertcat(*self._negative)
        self._lower = np.repeat([0.0, -math.inf], [zero.numel(), negative.numel()])
        problem = {
            "x": x,
            "p": weights,
            "f": ca.dot(weights, terms),
            "g": ca.vertcat(zero, negative),
        }
        self._solver = ca.nlpsol("dispatch", "ipopt", problem, _OPTIONS)
        self._objective = ca.Function("objective", [x], [objective])

    def solve(
        self,
        aim: Aim,
        start: Optimum | None = None,
        *,
        breach: Floats | None = None,
        size: float = 1.0,
        weight: float = 0.0,
    ) -> Optimum | None:
        """Minimise ``objective/size − weight·index`` within the limits, widened by ``breach``."""
        guess, lower, upper = ({n: b[k] for n, b in self._blocks.items()} for k in (1, 2, 3))
        guess.update(start.blocks if start else {})
        if aim != "unserved":
            lower["served"] = upper["served"]
        if aim == "objective":
            lower["breach"] = upper["breach"] = np.zeros(3) if breach is None else breach
        factors = np.append([(aim == name) / size for name in _AIMS], weight) / (1 + weight)
        if aim == "unserved":
            factors[1] = 1e-8  # keeps the breaches from drifting away
        x0, lbx, ubx = (np.concatenate([t[n] for n in self._blocks]) for t in (guess, lower, upper))
        found = self._solver(x0=x0, p=factors, lbx=lbx, ubx=ubx, lbg=self._lower, ubg=0)
        if not self._solver.stats()["success"]:
            return None
        edges = np.cumsum([len(block[1]) for block in self._blocks.values()])[:-1]
        at = dict(zip(self._blocks, np.split(np.array(found["x"]).ravel(), edges), strict=True))
        return Optimum(
            float(self._objective(found["x"])),
            at["made_p"] * self._mva,
            at["made_q"] * self._mva,
            np.sqrt(at["v"])[self._grid.rows],
            at["breach"],
            float(at["served"][0]),
            at,
        )

    def _block(self, name: str, guess: Floats, lower: Floats | float, upper: Floats | float) -> Any:
        symbol, zeros = self._ca.SX.sym(name, len(guess)), np.zeros(len(guess))
        self._blocks[name] = symbol, guess, zeros + lower, zeros + upper
        return symbol

    def _free(self, name: str, guess: float = 0.0, lower: float = -math.inf) -> Any:
        """A variable for each line."""
        return self._block(name, np.full(self._children.size2(), guess), lower, math.inf)

    def _gather(self, rows: list[int]) -> Any:
        """The matrix that adds entry ``k`` of a vector to row ``rows[k]`` of the tree."""
        places = self._ca.Sparsity.triplet(
            len(self._grid.ids), len(rows), rows, list(range(len(rows)))
        )
        return self._ca.DM(places, 1.0)

    def _units(self, units: Sequence[Unit]) -> list[Any]:
        made, sources = [], self._grid.sources
        for name, ranges in (("p", [u.p_mw for u in units]), ("q", [u.q_mvar for u in units])):
            low, high = np.array(ranges).T / self._mva
            soft = np.arange(len(units)) < sources
            lower, upper = np.where(soft, -math.inf, low), np.where(soft, math.inf, high)
            power = self._block(f"made_{name}", np.clip(0.0, lower, upper), lower, upper)
            for k in range(sources):
                self._at_most(power[k], high[k], self._breach[2])
                self._at_most(-power[k], -low[k], self._breach[2])
            made.append(power)
        return made

    def _at_most(self, value: Any, limit: float, breach: Any) -> None:
        if limit < math.inf:
            self._negative.append(value - float(limit) - breach)

    def _flows(self, units: Sequence[Unit], made: list[Any]) -> None:
        ca, grid, fed = self._ca, self._grid, self._fed
        node: Any = self._node
        idle = np.array(node.v_set)
        for j in range(grid.sources, len(idle)):
            idle[j] = node.ratio[j] * idle[grid.parent[j]]
        held = grid.parent < 0
        v = self._v = self._block("v", idle, np.where(held, idle, 1e-4), np.where(held, idle, 1e4))
        p, q, ell = self._p, self._q, self._ell = [self._free(name) for name in ("p", "q", "ell")]
        u = self._u = v[grid.parent[fed].tolist()] * node.ratio[fed]
        r, x = self._r[fed], self._x[fed]
        self._zero += [v[fed] - u + 2 * (p * r + q * x) - ell * (r * r + x * x)]
        self._zero += [u * ell - p * p - q * q]
        row = {bus: number for number, bus in enumerate(grid.ids)}
        at_bus, self._slopes = self._gather([row[unit.bus] for unit in units]), []
        parts = (
            (p, r, grid.powers[0], node.p_impedance, node.p_current, node.g, made[0]),
            (q, x, grid.powers[1], node.q_impedance, node.q_current, -node.b, made[1]),
        )
        for flow, series, load, impedance, current, shunt, output in parts:
            size, shunt = self._served * (load / self._scale), shunt / self._scale
            drawn = size * (1 + (v - 1) * impedance + (ca.sqrt(v) - 1) * current) + v * shunt
            arriving = ca.vertcat(ca.SX(grid.sources, 1), flow - ell * series)
            self._zero.append(arriving + at_bus @ output - self._children @ flow - drawn)
            self._slopes.append(size * (0.5 / ca.sqrt(v) * current + impedance) + shunt)

    def _voltage_limits(self, voltage_pu: Floats) -> None:
        for row, (low, high) in zip(self._grid.rows.tolist(), voltage_pu, strict=True):
            if row >= self._grid.sources:
                self._at_most(-self._v[row], -(low**2) if low > 0 else math.inf, self._breach[0])
                self._at_most(self._v[row], high**2, self._breach[0])

    def _ratings(self, feeder: Feeder) -> None:
        """The apparent power at both ends. Parallel lines share it by their admittances."""
        grid, joins = self._grid, topology(feeder).joins
        for k, j in enumerate(range(grid.sources, len(grid.ids))):
            i = int(grid.parent[j])
            lines = joins[grid.ids[j]][grid.ids[i]]
            whole = feed(lines, grid.ids[j])
            limits = [
                line.rating_mva * (abs(own / whole.impedance) if whole.impedance else len(lines))
                for line in lines
                if line.rating_mva and line.rating_mva > 0
                if not (own := feed([line], grid.ids[j]).impedance) or whole.impedance
            ]
            if not limits:
                continue
            near, far = feed(lines, grid.ids[i]).shunt / self._scale, whole.shunt / self._scale
            p, q, ell, limit = self._p[k], self._q[k], self._ell[k], min(limits) / self._mva
            sent = p + near.real * self._v[i], q - near.imag * self._v[i]
            got = (
                p - ell * self._r[j] - far.real * self._v[j],
                q - ell * self._x[j] + far.imag * self._v[j],
            )
            for active, reactive in (sent, got):
                self._at_most((active**2 + reactive**2) / limit**2, 1.0, self._breach[1])

    def _barrier(self, barrier: Barrier) -> Any:
        """The mean logarithm of the terms. As variables, Ipopt keeps them positive."""
        terms = self._free("terms", 1.0, 0.0)
        self._zero.append(terms - (self._diagonal() if barrier == "vsia" else self._pivots(terms)))
        return self._ca.sum1(self._ca.log(terms)) / terms.numel()

    def _diagonal(self) -> Any:
        lines, paths = (self._scale * z[self._fed] for z in impedances(self._grid))
        return diagonal_term(self._v[self._fed], self._ell, lines, paths)

    def _pivots(self, pivots: Any) -> Any:
        """``step.eliminate``, with each bus's (a, b) as variables: the Hessian stays sparse."""
        fed, p, q, ell = self._fed, self._p, self._q, self._ell
        ratio: Any = self._node.ratio
        r, x, a, b = self._r[fed], self._x[fed], self._free("a"), self._free("b")
        A = (self._children @ a + self._slopes[0])[fed]
        B = (self._children @ b + self._slopes[1])[fed]
        z2, c = r * r + x * x, self._u - 2 * (p * r + q * x)
        m, s = 1 + 2 * (A * r + B * x), 2 * (p * A + q * B)
        kv, kl = (c + ell * z2) * ratio[fed], (s - m * ell) * ratio[fed]
        self._zero += [a * pivots - kl * r - A * kv, b * pivots - kl * x - B * kv]
        return m * c + s * z2


def polynomial(cost: Sequence[float], mw: Any) -> Any:
    total = 0.0
    for coefficient in cost:
        total = total * mw + coefficient
    return total
