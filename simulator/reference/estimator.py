"""The estimated state of one layout, as a point like that of exact readings."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nosepoint.grid.estimation.feeders import of_tree
from nosepoint.grid.estimation.fit import Fit
from nosepoint.grid.estimation.meters import Meters, Row
from nosepoint.grid.estimation.model import Generation, Model, Priors
from nosepoint.grid.estimation.solver import estimate
from nosepoint.grid.nodal import balanced
from nosepoint.grid.nodal.conductors import walk
from nosepoint.grid.nodal.network import of_circuit
from nosepoint.simulator.reference.nodal.oracle import NodalOracle, NodalPoint
from nosepoint.simulator.reference.oracle import OperatingPoint, Oracle


class Estimated(NamedTuple):
    """``doubted`` are the buses whose meter or forecast was left out.

    ``blamed`` says that no few of them explain a conflict with the model. It is not ``settled`` if
    the search stopped short of a minimum, as it does at the nose.
    """

    point: OperatingPoint | NodalPoint | None = None
    margin_percent: float | None = None
    uncertainty_percent: float | None = None
    doubted: Sequence[str] = ()
    blamed: bool = False
    settled: bool = False


class Estimator:
    """A radial feeder is estimated as a circuit of one conductor, but keeps its own indices."""

    def __init__(self, oracle: Oracle | NodalOracle) -> None:
        self._oracle = oracle
        if isinstance(oracle, Oracle):
            # A load's ZIP shares need a load to belong to.
            rows = tuple(replace(row, load_p=1.0, load_q=1.0) for row in oracle.tree.rows)
            feeder = of_tree(replace(oracle.tree, rows=rows))
            circuit, self._controls = balanced.one_conductor(feeder), balanced.controls(feeder)
            self._network, self._demand = of_circuit(circuit)
            self._parent, self._by_phase = walk(circuit), False
        else:
            self._network, self._demand = oracle.network, oracle.demand
            self._parent, self._controls = oracle.parent, oracle.controls
            self._by_phase = oracle.by_phase

    def estimate(
        self,
        rows: Sequence[Row],
        forecast: Mapping[str, complex],
        generation: Generation,
        unsure: Collection[str],
        priors: Priors,
    ) -> Estimated:
        """``forecast`` is each bus's load in MVA or, on a circuit, its multiple of the model's."""
        loads = np.array([forecast.get(unit.bus, 0) for unit, _ in self._demand.legs], complex)
        loads *= self._demand.rated if self._by_phase else 1
        oracle = self._oracle
        generation = {
            (bus, leg): power
            for (bus, leg), power in generation.items()
            if power and bus in self._parent
            if isinstance(oracle, Oracle) or oracle.is_live(bus, leg)
        }
        model = Model(
            self._network, self._demand, self._controls, loads, generation, unsure, priors
        )
        meters = Meters(model, self._parent, {row.bus for row in rows}, isinstance(oracle, Oracle))
        live = [r for r in rows if (own := meters.phases.get(r.bus)) and r.phase in (None, *own)]
        if (found := estimate(model, meters, live)) is None:
            return Estimated()
        fit, dropped, freed = found
        return Estimated(
            self._point(fit),
            fit.margin_percent,
            fit.uncertainty_percent,
            (*dropped, *freed),
            fit.suspect is not None,
            fit.settled,
        )

    def _point(self, fit: Fit) -> OperatingPoint | NodalPoint | None:
        oracle, model, state = self._oracle, fit.model, fit.state
        loads = state.point.multiplier * model.loads(state.theta)
        generation, network = model.generation(state.theta), state.curve.equations.network
        if isinstance(oracle, NodalOracle):
            point = NodalPoint(oracle.on(network, model.impedances(state.theta)), loads, generation)
            return None if point.voltages is None else point
        tree, voltages = oracle.tree, state.voltages
        rows = [
            replace(row, v_set=abs(voltages[network.index[row.id, 1]]) ** 2)
            for row in tree.rows[: tree.sources]
        ]
        scales = model.impedances(state.theta)[::2].tolist()
        fed = zip(tree.rows[tree.sources :], scales, strict=False)
        rows += [replace(row, r=row.r * scale, x=row.x * scale) for row, scale in fed]

        def per_unit(power: complex) -> tuple[float, float]:
            return power.real / tree.base_mva, power.imag / tree.base_mva

        legs = zip(self._demand.legs, loads.tolist(), strict=True)
        return Oracle(replace(tree, rows=tuple(rows))).solve(
            {unit.bus: per_unit(power) for (unit, _), power in legs},
            {bus: per_unit(power) for (bus, _), power in generation.items()},
        )
