"""A circuit conductor by conductor, radial or looped, solved by block elimination."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nosepoint.analysis.formulations.base import NO_NOSE_REASONS, Formulation
from nosepoint.analysis.formulations.crossing import crossing
from nosepoint.analysis.formulations.scaling import scaling_by_bus
from nosepoint.analysis.results import (
    DeterminantIndices,
    Nose,
    PhaseFlow,
    PowerFlow,
    PowerFlows,
)
from nosepoint.grid.arrays import Floats, Indices
from nosepoint.grid.errors import NoSolutionError
from nosepoint.grid.loading import Currents, circuit_currents
from nosepoint.grid.model import Feeder, derived
from nosepoint.grid.newton import TOLERANCE
from nosepoint.grid.phases import flow as solver
from nosepoint.grid.phases import indices, margin
from nosepoint.grid.phases.demand import demand
from nosepoint.grid.phases.elimination import Complexes
from nosepoint.grid.phases.layout import Node
from nosepoint.grid.phases.model import Circuit, per_circuit, per_wiring
from nosepoint.grid.phases.network import network
from nosepoint.grid.phases.nominal import at_nominal
from nosepoint.grid.phases.state import State
from nosepoint.grid.phases.totals import supply_and_loss
from nosepoint.grid.phases.voltmeters import Voltmeters, voltmeters
from nosepoint.grid.redispatch import with_totals
from nosepoint.grid.topology import require_connected, topology

# Beside a switch's microhms, rounding leaves Newton's steps about this large.
_LEAST_TOLERANCE = 1e-11
# A curve with no nose is drawn up to this λ.
_FURTHEST = 4.0


class Unbalanced(Formulation):
    """Taps and capacitors are held. So is generators' Q, so they have no limits to meet."""

    def power_flow(self, tolerance: float = TOLERANCE) -> PowerFlow:
        feeder, state = self.feeder, self._solved(tolerance)
        if state is None:
            raise NoSolutionError(
                f"{feeder.name}: the power flow has no solution at {feeder.load_mw:.6g} MW of load"
            )
        return self._flow(state)

    def flow_at(self, multiplier: float) -> PowerFlow | None:
        lighter = [state for state in self._way_up() if state.multiplier <= multiplier]
        state = self._at(multiplier, lighter[-1] if lighter else self._start)
        return None if state is None else self._flow(state)

    def currents(self, flow: PowerFlow, multiplier: float = 1.0) -> Currents:
        return circuit_currents(_state(flow), self.circuit)

    def growing_mw(self) -> float:
        return self._load_mw(self.collapse.growth)

    def _flow(self, state: State) -> PowerFlow:
        feeder, readings = self.feeder, self._meters.read(state.voltages)
        supplied, loss = supply_and_loss(state)
        return PowerFlow(
            feeder,
            self._places.bus_ids,
            *self._by_bus(state, readings),
            np.zeros(len(feeder.buses)),
            supplied.real,
            supplied.imag,
            loss,
            _phases=PhaseFlow(state, self._meters, readings),
        )

    def _by_bus(self, state: State, readings: Complexes) -> tuple[Floats, Floats]:
        """The magnitude and angle of each bus's lowest phase."""
        magnitudes = np.abs(readings)
        chosen = self._places.lowest(magnitudes)
        # As in a balanced model, an angle leaves out the phase's own turn and the windings' shifts.
        turned = readings[chosen] * _turns(state.demand.circuit)[chosen]
        return magnitudes[chosen], np.angle(turned, deg=True) + self.feeder.sources[0].angle_degrees

    def power_flows(self, tables: Mapping[int, Floats], tolerance: float) -> PowerFlows:
        feeder, ids, cases = self.feeder, self._places.bus_ids, max(map(len, tables.values()))
        voltages, angles = np.full((2, cases, len(ids)), np.nan)
        losses, start, scaling = np.full(cases, np.nan), None, scaling_by_bus(feeder)
        for case in range(cases):
            if (power := scaling.power(tables, case)) is not None:
                state = solver.solve(self.circuit, power, start, max(tolerance, _LEAST_TOLERANCE))
                if state is not None:
                    readings = self._meters.read(state.voltages)
                    voltages[case], angles[case] = self._by_bus(state, readings)
                    start, losses[case] = state, supply_and_loss(state)[1]
                continue
            given = {
                row: dict(zip(ids, t[case].tolist(), strict=True)) for row, t in tables.items()
            }
            moved = replace(self, feeder=with_totals(feeder, *map(given.get, range(4))))
            moved._start = start
            try:
                flow = moved.power_flow(tolerance)
            except NoSolutionError:
                continue
            start = _state(flow)
            voltages[case], angles[case] = flow.voltage_pu, flow.angle_degrees
            losses[case] = flow.loss_mw
        return PowerFlows(ids, ~np.isnan(losses), voltages, angles, losses)

    @staticmethod
    def exact_vsi(flow: PowerFlow) -> float:
        return indices.vsi(_state(flow))

    def indices(self, flow: PowerFlow) -> DeterminantIndices:
        state = _state(flow)
        vsia, by_phase = indices.vsia(state), indices.diagonal_terms(state)
        terms: dict[str, float] = {}
        for (bus, _), term in by_phase.items():
            terms[bus] = min(term, terms.get(bus, math.inf))
        reasons = {"bounds": "the bound is proved for balanced feeders only"}
        if vsia is None:
            reasons |= dict.fromkeys(("vsia", "gap"), "a diagonal term is not positive")
        pivots = {bus: pivot for bus, pivot in indices.pivots(state).items() if bus in terms}
        return DeterminantIndices(indices.vsi(state), vsia, None, terms, pivots, reasons, by_phase)

    def nose(self) -> Nose:
        collapse = self.collapse
        if collapse.multiplier is None:
            return Nose(collapse.outcome, reason=NO_NOSE_REASONS[collapse.outcome])
        state, grown = collapse.state, collapse.multiplier - 1
        bus, phase = self._weakest()
        nose = Nose(
            "found",
            collapse.multiplier,
            100 * grown,
            grown * self.growing_mw(),
            bus,
            self._lowest(state),
            weakest_phase=phase,
        )
        slopes = margin.sensitivities(collapse)
        return nose if slopes is None else self._with_prices(nose, slopes)

    def headroom_percent(self, limit_pu: float, nose: Nose) -> float | None:
        if not (states := self._way_up()):
            return None
        floors = self.floors(limit_pu, (bus for bus, _ in self._meters.nodes))
        under = next((k for k, at in enumerate(states) if self._lowest(at, floors) < 0), None)
        if under is None:
            return nose.margin_percent
        low, high = states[under - 1] if under else self._at(0.0, None), states[under]
        if low is None or self._lowest(low, floors) < 0:
            return None

        def room(multiplier: float) -> float | None:
            state = self._at(multiplier, low)
            return None if state is None else self._lowest(state, floors)

        ends = [(end.multiplier, self._lowest(end, floors)) for end in (low, high)]
        return 100 * (crossing(room, *ends) - 1)

    def pv_curve(self, nose_multiplier: float | None) -> tuple[Floats, Floats]:
        """From no growing load."""
        loads, readings = self.phase_curves()
        rows = [row[self._places.lowest(row)] for row in readings]
        return loads, np.array(rows).reshape(len(loads), len(self.feeder.buses))

    def phase_curves(self) -> tuple[Floats, Floats]:
        """As ``pv_curve``, with a column for each phase of each bus."""
        if self.collapse.outcome == "found":
            states = self._curve()
        else:
            steps = (self._at(multiplier, None) for multiplier in np.linspace(0, _FURTHEST, 21))
            states = [state for state in steps if state is not None]
        readings = np.array([abs(self._meters.read(state.voltages)) for state in states])
        loads = np.array([self._load_mw(state.power) for state in states])
        return loads, np.asarray(readings.reshape(len(loads), len(self._meters.nodes)), float)

    @cached_property
    def circuit(self) -> Circuit:
        require_connected(self.feeder)
        circuit = self.feeder.circuit
        assert circuit is not None
        if not (self.scale_generation and circuit.generators):
            return circuit
        # Only a generator's P grows, so its Q becomes a unit of its own.
        units = circuit.generators
        active = [replace(unit, q_mvar=0.0) for unit in units]
        reactive = [replace(unit, id=f"{unit.id} (Q)", p_mw=0.0) for unit in units]
        return circuit.with_demand(generators=active + reactive)

    @cached_property
    def collapse(self) -> margin.Collapse:
        """The one continuation that the nose, the headroom and the curve are read from."""
        return margin.find_nose(self.circuit, shares=self._shares(), start=self._start)

    def _way_up(self) -> list[State]:
        return self.collapse.path.states if self.collapse.path else []

    def _curve(self) -> list[State]:
        return margin.pv_curve(self.collapse)

    def _shares(self) -> Floats:
        terms = demand(self.circuit)
        shares = terms.growing(self.grow_buses, self.grow_phase)
        if self.scale_generation and (total := self._load_mw(terms.power)):
            active = (terms.owner >= len(self.circuit.loads)) & (terms.power.imag == 0)
            shares[active] = self._load_mw(terms.power * shares) / total
        return shares

    # A solution near the one that is wanted.
    _start: State | None = None

    def _solved(self, tolerance: float) -> State | None:
        tolerance = max(tolerance, _LEAST_TOLERANCE)
        self._start = solver.solve(self.circuit, None, self._start, tolerance)
        return self._start

    def _at(self, multiplier: float, near: State | None) -> State | None:
        power = self.collapse.held + multiplier * self.collapse.growth
        state = solver.solve(self.circuit, power, near)
        return state and replace(state, multiplier=float(multiplier))

    @cached_property
    def _meters(self) -> Voltmeters:
        return voltmeters(self.circuit)

    @cached_property
    def _places(self) -> _Places:
        known, ids = _known_places(self.circuit), _bus_ids(self.feeder)
        if (places := known.get(self._meters)) is None or places.bus_ids != ids:
            places = known[self._meters] = _placed(self.feeder, self._meters)
        return places

    def _lowest(self, state: State, above: Floats | float = 0.0) -> float:
        """Of the buses that are not sources."""
        fed = self._meters.plus < state.demand.network.count
        return float((abs(self._meters.read(state.voltages)) - above)[fed].min())

    def _weakest(self) -> Node:
        """Unloaded buses beyond the weakest tie with it, but for rounding: name the nearest."""
        meters, now = self._meters, self._meters.read(self.collapse.state.voltages)
        speed = abs(
            (meters.read(margin.movement(self.collapse)) * np.exp(-1j * np.angle(now))).real
        )
        tied = np.flatnonzero(speed >= speed.max() * (1 - 1e-9))
        return meters.nodes[int(tied[meters.plus[tied].argmax()])]

    def _load_mw(self, power: Complexes) -> float:
        terms = demand(self.circuit)
        return float((power.real * at_nominal(terms))[terms.owner < len(self.circuit.loads)].sum())

    def _with_prices(self, nose: Nose, slopes: margin.Sensitivities) -> Nose:
        """A phase's price is for constant power across its voltmeter.

        A bus's is for its own loads in proportion, or for its phases equally if it has none.
        """
        state, meters, places = self.collapse.state, self._meters, self._places
        terms, count = state.demand, len(places.bus_ids)
        grows = np.ones(len(meters.nodes), bool)
        if self.grow_buses is not None or self.grow_phase is not None:
            grows[:] = list(map(self._grows, meters.nodes, meters.to))
        # A power s draws conj(s/u), and is multiplied on the way to the nose where loads grow.
        worth = (meters.read(slopes.by_current) / meters.read(state.voltages)).conj()
        worth *= 1 + (state.multiplier - 1) * grows
        column = {bus: k for k, bus in enumerate(places.bus_ids)}
        loads = terms.circuit.loads
        at = np.array([column.get(load.bus, count) for load in loads], int)
        # A load's own MW is at its rated voltage, and the feeder's is at 1 pu.
        nominal = at_nominal(terms)
        sides = (
            (worth.real, slopes.by_mw, terms.per_mw, [load.p_mw for load in loads]),
            (worth.imag, slopes.by_mvar, terms.per_mvar, [load.q_mvar for load in loads]),
        )
        by_bus, by_phase = [], []
        for of_phase, of_load, per_unit, sizes in sides:
            weights = abs(np.array(sizes, float))
            rebased = np.bincount(terms.owner, per_unit * nominal, len(loads))[: len(loads)]
            total = np.bincount(at, weights * rebased, count + 1)[:count]
            own = np.bincount(at, weights * of_load[: len(loads)], count + 1)[:count]
            prices = np.divide(own, total, out=places.mean(of_phase), where=total > 0)
            by_bus.append(prices * (-100 / 1000) + 0.0)
            by_phase.append(of_phase * (-100 / 1000) + 0.0)
        return replace(
            nose,
            margin_lost_per_kw=by_bus[0],
            margin_lost_per_kvar=by_bus[1],
            _lost_by_phase=np.array(by_phase),
        )

    def _grows(self, node: Node, to: int) -> bool:
        if self.grow_buses is not None and node[0] not in self._growing_buses:
            return False
        supply = demand(self.circuit).network.layout.supply
        return self.grow_phase is None or any(
            self.grow_phase in supply.get(end, ()) for end in (node, (node[0], to))
        )

    @cached_property
    def _growing_buses(self) -> frozenset[str]:
        return frozenset(self.grow_buses or ())


@dataclass(frozen=True, slots=True)
class _Places:
    """Row ``k`` of ``meters`` lists the voltmeters of bus ``k``, padded with its first."""

    bus_ids: tuple[str, ...]
    meters: Indices
    counts: Indices

    def lowest(self, magnitudes: Floats) -> Indices:
        chosen: Indices = self.meters[
            np.arange(len(self.meters)), magnitudes[self.meters].argmin(axis=1)
        ]
        return chosen

    def mean(self, values: Floats) -> Floats:
        used = np.arange(self.meters.shape[1]) < self.counts[:, None]
        return np.asarray((values[self.meters] * used).sum(axis=1) / self.counts, float)


@derived
def _bus_ids(feeder: Feeder) -> tuple[str, ...]:
    return tuple(bus.id for bus in feeder.buses)


@per_wiring
def _known_places(circuit: Circuit) -> dict[Voltmeters, _Places]:
    return {}


def _placed(feeder: Feeder, meters: Voltmeters) -> _Places:
    """A bus with no live phase, such as a transformer's star point, reads as the one before it."""
    own: dict[str, list[int]] = {}
    for number, (bus, _) in enumerate(meters.nodes):
        own.setdefault(bus, []).append(number)
    for bus, parent in topology(feeder).parent.items():
        if bus not in own:
            own[bus] = [0] if parent is None else own[parent]
    rows = [own[bus.id] for bus in feeder.buses]
    width = max(map(len, rows))
    return _Places(
        _bus_ids(feeder),
        np.array([row + row[:1] * (width - len(row)) for row in rows], np.int32),
        np.array([len(row) for row in rows], np.int32),
    )


@per_circuit
def _turns(circuit: Circuit) -> Complexes:
    return voltmeters(circuit).read(network(circuit).idle).conj()


def _state(flow: PowerFlow) -> State:
    assert flow._phases is not None
    return flow._phases.state
