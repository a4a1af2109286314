"""What shedding or reactive support does to the margin, the voltages and the stress."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Generic, Literal, TypeVar

import numpy as np

from nosepoint.analysis.indices.index import NotApplicableError
from nosepoint.analysis.indices.stress import stress_at
from nosepoint.analysis.planning.planes import CuttingPlane, Levels, Linearisation
from nosepoint.analysis.planning.verify import MarginOptions
from nosepoint.grid.arrays import GENERATION_Q, Floats, tree_arrays
from nosepoint.grid.meshed.continuation import nose_sensitivity
from nosepoint.grid.meshed.equations import NodalState, drawn, factorise
from nosepoint.grid.meshed.flow import solve, trace
from nosepoint.grid.meshed.network import Direction, Network, network
from nosepoint.grid.meshed.options import on_tree
from nosepoint.grid.meshed.wiring import Numbers, Phasors
from nosepoint.grid.model import Feeder
from nosepoint.grid.nose import central
from nosepoint.grid.nose.steering import AT_NOSE, NO_LOAD, NO_NOSE
from nosepoint.grid.step import Node
from nosepoint.grid.topology import topology

ControlKind = Literal["shed", "inverter", "capacitor"]
_State = TypeVar("_State")

# The goals. Each is a value to raise, so the last two are negated.
MARGIN, MIN_VOLTAGE, MAX_VOLTAGE, STRESS = "margin", "min_voltage", "max_voltage", "stress"

_MOST_PLANES = 4
# Roughly how far one step of support may raise its own bus's voltage.
_MOST_RISE_PU = 0.1
UNKNOWN = Linearisation(-math.inf)
_B, _Q_IMPEDANCE, _Q_CURRENT = map(Node._fields.index, ("b", "q_impedance", "q_current"))


class Controls(ABC, Generic[_State]):
    """An action has an entry for each of ``buses``: the share shed, or support in ``unit_mvar``."""

    def __init__(
        self, feeder: Feeder, kind: ControlKind, buses: Sequence[str], unit_mvar: float
    ) -> None:
        self._kind, self._unit = kind, unit_mvar / feeder.base_mva
        self.reach = np.ones(len(buses))
        if kind != "shed":
            self.reach = _MOST_RISE_PU / self._unit / _path_impedances(feeder, buses)
        self._last: _State | None = None

    def evaluate(self, x: Floats, levels: Levels) -> dict[str, Linearisation]:
        readings = dict.fromkeys(levels, UNKNOWN)
        if MARGIN in levels:
            readings[MARGIN] = self._margin(x)
        if set(levels) == {MARGIN} or readings.get(MARGIN, Linearisation(1.0)).value < 1:
            return readings
        if (state := self._solved(x, self._last)) is None:
            return readings
        self._last = state
        for goal, sign in ((MIN_VOLTAGE, 1.0), (MAX_VOLTAGE, -1.0)):
            if goal in levels:
                readings[goal] = self._voltage(state, sign, levels[goal])
        if STRESS in levels:
            readings[STRESS] = self._stress(state, levels[STRESS])
        return readings

    def _margin_plane(self, multiplier: float, gain: Floats) -> Linearisation:
        """Load that is shed today would have grown on the way to the nose; support holds."""
        if not np.isfinite(gain).all():
            return Linearisation(multiplier)
        slope, tilt = (0 * gain, gain) if self._kind == "shed" else (gain, 0 * gain)
        return Linearisation(multiplier, (CuttingPlane(multiplier, slope, tilt),))

    @abstractmethod
    def _margin(self, x: Floats) -> Linearisation: ...

    @abstractmethod
    def _solved(self, x: Floats, near: _State | None) -> _State | None: ...

    @abstractmethod
    def _voltage(self, state: _State, sign: float, level: float) -> Linearisation: ...

    def _stress(self, state: _State, level: float) -> Linearisation:
        return UNKNOWN


class BalancedControls(Controls[NodalState]):
    def __init__(
        self,
        feeder: Feeder,
        growth: MarginOptions,
        kind: ControlKind,
        buses: Sequence[str],
        unit_mvar: float,
    ) -> None:
        super().__init__(feeder, kind, buses, unit_mvar)
        self._growth = growth
        self._grid = network(feeder, reactive_limits=growth.reactive_limits)
        wires = self._grid.wiring
        places = np.array([wires.bus_index[bus] for bus in buses], np.intp)
        self._nodes, self._ratio = wires.bus_node[places], abs(wires.bus_ratio[places])
        self._relief = self._relief_table(feeder, buses)
        plain = not growth.scale_generation and growth.reactive_limits is not False
        self._tree = tree_arrays(feeder) if plain and on_tree(feeder) else None
        self._rows = places if self._tree is None else self._tree.rows[places]

    def _margin(self, x: Floats) -> Linearisation:
        return self._radial_margin(x) if self._tree else self._meshed_margin(x)

    def _solved(self, x: Floats, near: NodalState | None) -> NodalState | None:
        return solve(self._network(x), near)

    def _relief_table(self, feeder: Feeder, buses: Sequence[str]) -> Phasors:
        """The demand that a unit of each control takes off its node, as in ``Network.load``."""
        table = np.zeros((3, len(buses)), complex)
        if self._kind == "shed":
            column = {bus: number for number, bus in enumerate(buses)}
            for load in (load for load in feeder.loads if load.bus in column):
                p, q = load.p_mw / feeder.base_mva, load.q_mvar / feeder.base_mva
                current = complex(p * load.p_current, q * load.q_current)
                impedance = complex(p * load.p_impedance, q * load.q_impedance)
                power = complex(p, q) - current - impedance
                table[:, column[load.bus]] += (power, current, impedance)
        else:
            table[2 if self._kind == "capacitor" else 0] = 1j * self._unit
        return np.asarray(table * self._ratio ** np.arange(3)[:, None], complex)

    def _network(self, x: Floats) -> Network:
        grid, relief = self._grid, np.zeros_like(self._grid.load)
        for part, amounts in zip(relief, self._relief * x, strict=True):
            np.add.at(part, self._nodes, amounts)
        if self._kind == "shed":
            return replace(grid, load=grid.load - relief)
        if self._kind == "inverter":
            return replace(grid, generation=grid.generation + relief[0])
        return replace(grid, wiring=replace(grid.wiring, shunt=grid.wiring.shunt + relief[2]))

    def _relieved(self, state: NodalState) -> Phasors:
        return drawn(self._relief, state.magnitude[self._nodes])

    def _radial_margin(self, x: Floats) -> Linearisation:
        assert self._tree is not None
        grid, rows = self._tree, self._rows
        powers, nodes = grid.powers.copy(), grid.nodes.copy()
        if self._kind == "shed":
            powers[:2, rows] *= 1 - x
        else:
            target = powers[GENERATION_Q] if self._kind == "inverter" else nodes[_B]
            target[rows] += self._unit * x
        end = central.follow(replace(grid, nodes=nodes), powers, powers[:2])
        if end.kind != AT_NOSE:
            return Linearisation(math.inf) if end.kind in (NO_LOAD, NO_NOSE) else UNKNOWN
        voltage, _, by_p, by_q = end.by_bus
        if self._kind == "shed":
            gain = -(by_p * grid.powers[0] + by_q * grid.powers[1])[rows]
        else:
            # The sensitivities are to load with the bus's own dependence on voltage.
            v, own = voltage[rows], nodes[:, rows]
            share = 1 + own[_Q_IMPEDANCE] * (v - 1) + own[_Q_CURRENT] * (np.sqrt(v) - 1)
            gain = -self._unit * by_q[rows] / share * (v if self._kind == "capacitor" else 1)
        return self._margin_plane(end.multiplier, gain)

    def _meshed_margin(self, x: Floats) -> Linearisation:
        grid = self._network(x)
        growing = np.asarray(self._growth.scale_generation * grid.generation.real, complex)
        curve = trace(grid, Direction(grid.load, growing))
        if curve.nose is None:
            return UNKNOWN if curve.outcome == "failed" else Linearisation(math.inf)
        prices = nose_sensitivity(curve)[self._nodes]
        gain = -(prices.conj() * self._relieved(curve.nose.state)).real
        return self._margin_plane(curve.nose.multiplier, gain)

    def _voltage(self, state: NodalState, sign: float, level: float) -> Linearisation:
        """A row of J⁻¹ is the change of one ln|V| with the power injected anywhere."""
        wires, count = state.network.wiring, len(state.magnitude)
        values = np.asarray(sign * abs(wires.at_buses(state.voltage)), float)
        # No action moves a voltage that is held, and it would hide the room at the other buses.
        values[state.held[wires.bus_node]] = math.inf
        if state.held.all() or (factors := factorise(state.jacobian())) is None:
            return Linearisation(float(values.min()))
        planes, relieved = [], self._relieved(state)
        for bus in worst(values, level):
            unit = np.zeros(2 * count)
            unit[count + wires.bus_node[bus]] = values[bus]
            row = factors.solve(unit, "T") * state.free
            slope = row[self._nodes] * relieved.real + row[count + self._nodes] * relieved.imag
            planes.append(CuttingPlane(float(values[bus]), slope))
        return Linearisation(float(values.min()), tuple(planes))

    def _stress(self, state: NodalState, level: float) -> Linearisation:
        """A row of the inverse stiffness matrix is the relief of one bus by a MVAr anywhere."""
        try:
            stress = stress_at(state)
        except NotApplicableError:
            return UNKNOWN
        values, planes = -abs(stress.stress), []
        mvar = self._relieved(state).imag * state.network.base_mva
        for bus in worst(values, level):
            row = np.zeros(len(state.held))
            row[~state.held] = stress.stress_per_mvar(stress.bus_ids[bus])
            slope = np.sign(stress.stress[bus]) * row[self._nodes] * mvar
            planes.append(CuttingPlane(float(values[bus]), slope))
        return Linearisation(-stress.delta, tuple(planes))


def _path_impedances(feeder: Feeder, buses: Sequence[str]) -> Floats:
    layout, total = topology(feeder), dict[str, float]()
    for bus, parent in layout.parent.items():
        total[bus] = 1e-6
        if parent is not None:
            line = layout.joins[bus][parent][0]
            total[bus] = total[parent] + math.hypot(line.r_pu, line.x_pu)
    return np.array([total[bus] for bus in buses])


def worst(values: Floats, level: float) -> Numbers:
    """The lowest, and a few spread over the others that are under the level."""
    order = np.argsort(values, kind="stable")[: max(1, np.count_nonzero(values < level))]
    return order[:: math.ceil(len(order) / _MOST_PLANES)]
