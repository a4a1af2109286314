"""What shedding or reactive support does to a circuit's margin and to each phase's voltage."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from nosepoint.analysis.formulations.unbalanced import Unbalanced
from nosepoint.analysis.planning.controls import UNKNOWN, ControlKind, Controls, worst
from nosepoint.analysis.planning.planes import CuttingPlane, Linearisation
from nosepoint.grid.arrays import Floats
from nosepoint.grid.phases import flow, margin
from nosepoint.grid.phases.demand import demand
from nosepoint.grid.phases.edits import legs_at
from nosepoint.grid.phases.elimination import Complexes
from nosepoint.grid.phases.model import CONSTANT_POWER, Load
from nosepoint.grid.phases.state import State
from nosepoint.grid.phases.voltmeters import voltmeters

# An imbalance of this share turns the double root of equal phases into a fold, which has slopes.
_NUDGE = 1e-5


class PhaseControls(Controls[State]):
    """A bus's loads are shed alike, and its support is shared equally by its phases.

    Support enters as a load that does not grow, so that all trials share one factorised network.
    """

    def __init__(
        self, model: Unbalanced, kind: ControlKind, buses: Sequence[str], unit_mvar: float
    ) -> None:
        super().__init__(model.feeder, kind, buses, unit_mvar)
        circuit, self._meters = model.circuit, voltmeters(model.circuit)
        count, column = len(circuit.loads), {bus: k for k, bus in enumerate(buses)}
        if kind != "shed":
            law = ((1.0, 2.0),) if kind == "capacitor" else CONSTANT_POWER
            added = (
                Load(f"\0{bus}", bus, *legs_at(circuit, bus), 0.0, -unit_mvar, law, law)
                for bus in buses
            )
            circuit = circuit.with_demand((*circuit.loads, *added))
        self._terms = terms = demand(circuit)
        places = [column.get(load.bus, len(buses)) for load in circuit.loads]
        self._column = np.array(places + [len(buses)] * len(circuit.generators), int)[terms.owner]
        own, is_support = terms.owner < count, terms.owner < len(circuit.loads)
        is_support &= ~own
        self._power = terms.power * ~is_support
        self._relief = terms.power * own if kind == "shed" else -terms.power * is_support
        self._shares = np.asarray(own | model.scale_generation & (self._power.imag == 0), float)
        self._shares[is_support] = 0.0

    def _powers(self, x: Floats) -> Complexes:
        return np.asarray(self._power - self._relief * np.append(x, 0.0)[self._column], complex)

    def _solved(self, x: Floats, near: State | None) -> State | None:
        return flow.solve(self._terms.circuit, self._powers(x), near)

    def _gains(self, state: State, by_current: Complexes) -> Floats:
        """By control, for a figure that a further current ``I`` moves by Re Σ conj(w)·I."""
        spared = self._terms.currents(self._relief, state.u)
        gains = -(self._terms.across(by_current).conj() * spared).real
        return np.bincount(self._column, gains, len(self.reach) + 1)[:-1].astype(float)

    def _margin(self, x: Floats) -> Linearisation:
        terms, power = self._terms, self._powers(x)
        nose = margin.find_nose(terms.circuit, power=power, shares=self._shares)
        if (multiplier := nose.multiplier) is None:
            return UNKNOWN if nose.outcome == "failed" else Linearisation(math.inf)
        if nose.path is not None and nose.path.ending == "double":
            power *= 1 + _NUDGE * np.random.default_rng(0).standard_normal(len(power))
            nose = margin.find_nose(terms.circuit, power=power, shares=self._shares)
        if nose.multiplier is None:
            return Linearisation(multiplier)
        state = nose.state
        if (slopes := margin.sensitivities(nose)) is not None:
            return self._margin_plane(multiplier, self._gains(state, slopes.by_current))
        # The curve ends where a voltage reaches zero: the margin moves so as to keep it there.
        row = self._row(state, int(abs(self._meters.read(state.voltages)).argmin()))
        fall = -np.vdot(terms.across(row), terms.currents(nose.growth, state.u)).real
        return self._margin_plane(multiplier, self._gains(state, row / fall))

    def _row(self, state: State, meter: int) -> Complexes:
        """The change in one voltmeter's reading with the current drawn anywhere."""
        grid, meters = self._terms.network, self._meters
        reading = meters.read(state.voltages)[meter]
        unit = np.zeros(grid.earth + 1, complex)
        unit[[meters.plus[meter], meters.minus[meter]]] = -reading, reading
        unit[grid.count :] = 0.0
        return grid.solved(unit / (abs(reading) * meters.base[meter]), margin.adjoint(state))

    def _voltage(self, state: State, sign: float, level: float) -> Linearisation:
        values = np.asarray(sign * abs(self._meters.read(state.voltages)), float)
        values[self._meters.plus >= self._terms.network.count] = math.inf
        planes = (
            CuttingPlane(float(values[meter]), sign * self._gains(state, self._row(state, meter)))
            for meter in worst(values, level)
        )
        return Linearisation(float(values.min()), tuple(planes))
