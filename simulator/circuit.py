"""The power flow of an unbalanced or looped feeder at one step, as perfect meters would read it."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nosepoint.agents.connections import circuit_of
from nosepoint.broker.messages.conductors import CircuitState, Injection
from nosepoint.grid import model as tables
from nosepoint.grid.phases import flow
from nosepoint.grid.phases.controls import settle
from nosepoint.grid.phases.demand import demand as terms_of
from nosepoint.grid.phases.elimination import MINUS, PLUS, Complexes, Floats
from nosepoint.grid.phases.layout import energised, fed_legs
from nosepoint.grid.phases.model import Circuit, Generator, delta, wye
from nosepoint.grid.phases.network import network, summed
from nosepoint.grid.phases.state import State, converge
from nosepoint.grid.step import INSIDE_LIMITS
from nosepoint.simulator.demand import BusPowers
from nosepoint.simulator.exact import Indices, Measured, MeasuredPhasors
from nosepoint.simulator.loads import cells
from nosepoint.simulator.switchgear import Layout

_MAX_VOLTAGE_PU = 31.0
# Agents test a meter's currents against its voltages, so the flow is solved to rounding.
_TOLERANCE = 1e-12
_MAX_TRIMS = 8


class Solved(NamedTuple):
    """``generation`` is in MVA, for each of the generators of the state's circuit."""

    state: State
    generation: Complexes


class _Meters(NamedTuple):
    """What each bus's meter reads, bus by bus: ``nodes`` and ``phases`` of the network, and the
    ``ends`` of elements. A ``terminal`` is the ends of one element at one bus.
    """

    bus_of_node: Indices
    nodes: Indices
    phases: Indices
    ends: Indices
    terminal: Indices
    bus_of_terminal: Indices
    held: NDArray[np.bool_]


class CircuitFlow:
    """One layout. Each leg of a load or generator is a unit of its own, of 1 + j1 to be scaled."""

    def __init__(self, layout: Layout, *, supported: bool) -> None:
        self.layout, self.supported = layout, supported
        self._grid = network(whole := layout.circuit)
        self._buses = layout.index
        legs = [(load, leg) for load in whole.loads for leg in load.legs]
        columns: Iterable[int] = range(len(legs))
        if layout.loaded.circuit is None:
            order = {bus: column for column, bus in enumerate(cells(layout.loaded).buses)}
            columns = [order[load.bus] for load, _ in legs]
        fed = [
            (column, replace(load, id=str(column), legs=(leg,), p_mw=1, q_mvar=1))
            for column, (load, leg) in zip(columns, legs, strict=True)
            if leg in fed_legs(whole, load)
        ]
        self._cells = [column for column, _ in fed]
        # For each leg: its shares of its bus's P and Q of generation, and of its support.
        units = list(self._generator_legs(energised(whole)))
        self._shares = np.array([shares for _, shares in units], float).reshape(-1, 3).T
        self._at = [self._buses[unit.bus] for unit, _ in units]
        self.circuit = whole.with_demand(
            [load for _, load in fed],
            [replace(unit, id=str(k), p_mw=1, q_mvar=1) for k, (unit, _) in enumerate(units)],
        )
        self._terms = terms_of(self.circuit)
        self._controls = {
            bus: own.control for bus, own in layout.connections.items() if own.control
        }

    def _generator_legs(self, fed: Circuit) -> Iterable[tuple[Generator, tuple[float, ...]]]:
        if self.layout.loaded.circuit is None:
            yield from ((Generator("", bus, wye((1,))), (1, 1, 1)) for bus in self._buses)
            return
        loaded = circuit_of(self.layout.loaded).generators
        totals: dict[str, complex] = defaultdict(complex)
        count: dict[str, int] = defaultdict(int)
        for unit in loaded:
            totals[unit.bus] += complex(unit.p_mw, unit.q_mvar)
            count[unit.bus] += len(unit.legs)
        for unit in fed.generators:
            total, even, size = totals[unit.bus], 1 / count[unit.bus], len(unit.legs)
            p = unit.p_mw / size / total.real if total.real else even
            q = unit.q_mvar / size / total.imag if total.imag else even
            yield from ((replace(unit, legs=(leg,)), (p, q, 0)) for leg in unit.legs)
        for bus, own in self.layout.connections.items() if self.supported else ():
            spare = delta(own.unearthed[0]) if own.unearthed else wye(own.phases)
            legs = [load.between for load in own.loads] or spare
            yield from ((Generator("", bus, (leg,)), (0, 0, 1 / len(legs))) for leg in legs)

    def settled(self, demand: BusPowers, start: Solved | None) -> Circuit:
        """With the taps and capacitors where their controls take them."""
        power = self._power(demand, self._generation(demand))
        return settle(self.circuit, power, start.state if start else None).circuit

    def solve(self, demand: BusPowers, start: Solved | None) -> Solved | None:
        generation = self._generation(demand)
        if self._controls:
            state = self._regulated(demand, generation)
        else:
            power = self._power(demand, generation)
            state = flow.solve(self.circuit, power, start.state if start else None)
            if state is not None:
                closer = converge(self._terms, 0 * power, power, 1, state.u, tolerance=_TOLERANCE)
                state = closer or state
        if state is None or abs(state.voltages).max() > _MAX_VOLTAGE_PU:
            return None
        return Solved(state, generation)

    def _generation(self, demand: BusPowers) -> Complexes:
        support = np.zeros(len(self._buses))
        for bus, action in demand.actions.items():
            support[self._buses[bus]] = action.support_mvar
        p, q = demand.generation * demand.base_mva
        p, q, support = np.array([p, q - support, support])[:, self._at] * self._shares
        return np.asarray(p + 1j * (q + support), complex)

    def _power(self, demand: BusPowers, generation: Complexes) -> Complexes:
        p, q = demand.cells[:, self._cells] * demand.base_mva
        terms = self._terms
        units = np.concatenate([p + 1j * q, generation])[terms.owner]
        return np.asarray(terms.per_mw * units.real + 1j * terms.per_mvar * units.imag, complex)

    @functools.cached_property
    def _regulating(self) -> tables.Feeder:
        """With no generators but the regulators, each where its agent has it."""
        units = (
            tables.Generator(bus, bus, 0, 0, own.v_set**0.5, own.min_q, own.max_q)
            for bus, own in self._controls.items()
        )
        return replace(self.layout.feeder, generators=tuple(units))

    def _regulated(self, demand: BusPowers, generation: Complexes) -> State | None:
        """The nodal solver finds the regulators' output, which is added to ``generation``."""
        from nosepoint.grid.meshed.flow import solve
        from nosepoint.grid.meshed.network import network as nodal

        grid, terms = nodal(self._regulating, reactive_limits=True), self._terms
        wires, base = grid.wiring, demand.base_mva
        rows = [wires.bus_index[bus] for bus in self._buses]
        load, made = np.zeros_like(grid.load), np.zeros_like(grid.generation)
        owners = [wires.bus_index[unit.bus] for unit in self.circuit.loads]
        drawn = terms.owner < len(owners)
        at, exponents = np.array(owners)[terms.owner[drawn]], terms.exponents[drawn]
        power = self._power(demand, generation)[drawn] * abs(wires.bus_ratio[at]) ** exponents
        np.add.at(load, (exponents.astype(int), wires.bus_node[at]), power / base)
        np.add.at(made, wires.bus_node[rows], generation / base)
        if (found := solve(replace(grid, load=load, generation=made))) is None:
            return None
        output = base * found.supplied[[wires.node(bus) for bus in self._controls]].imag
        voltages = wires.at_buses(found.magnitude * np.exp(1j * found.angle))
        guess = np.append(voltages[[wires.bus_index[bus] for bus, _ in self._grid.nodes]], 0)
        return self._trimmed(demand, generation, output, terms.across(guess))

    def _trimmed(
        self, demand: BusPowers, generation: Complexes, output: Floats, u: Complexes
    ) -> State | None:
        """Newton's method on the regulators' ``output`` in MVAr, within their limits.

        The nodal solver merges the ends of a switch, which here has an impedance. Its drop would
        leave each regulator about 1e-8 off its voltage, and the readings would fit no power flow.
        """
        terms, controls = self._terms, self._controls.values()
        columns = [self._buses[bus] for bus in self._controls]
        places = [self._grid.index[bus, 1] for bus in self._controls]
        per_mvar = [1j * terms.per_mvar * (terms.owner == len(self._cells) + k) for k in columns]
        v_set = np.array([own.v_set for own in controls])
        low = np.array([-np.inf if own.min_q is None else own.min_q for own in controls])
        high = np.array([np.inf if own.max_q is None else own.max_q for own in controls])
        fixed = generation[columns]
        for _ in range(_MAX_TRIMS):
            output = output.clip(low, high)
            generation[columns] = fixed + 1j * output
            power = self._power(demand, generation)
            if (state := converge(terms, 0 * power, power, 1, u, tolerance=_TOLERANCE)) is None:
                return None
            u, voltages = state.u, state.voltages[places]
            short = v_set - abs(voltages) ** 2
            room = np.where(short > 0, high - output, output - low)
            free = np.flatnonzero(room > INSIDE_LIMITS * demand.base_mva)
            if (abs(short[free]) < _TOLERANCE).all():
                break
            moves = [state.response(terms.currents(per_mvar[k], u))[1][places] for k in free]
            slopes = 2 * (np.array(moves) * voltages.conj()).real.T
            output[free] += np.linalg.lstsq(slopes[free], short[free])[0]
        return state

    @functools.cached_property
    def _meters(self) -> _Meters:
        grid, own = self._grid, [self.layout.connections[bus] for bus in self._buses]

        def places(chosen: Iterable[tuple[int, ...]]) -> Indices:
            pairs = zip(self._buses, chosen, strict=True)
            return np.array([grid.index[bus, k] for bus, some in pairs for k in some], int)

        bus_of = np.array([*(self._buses.get(bus, -1) for bus, _ in grid.nodes), -1])
        node, first = grid.entries.node, grid.entries.first
        ends = np.flatnonzero(bus_of[node] >= 0)
        ends = ends[np.argsort(bus_of[node[ends]], kind="stable")]
        element = np.repeat(np.arange(len(first) - 1), np.diff(first))[ends]
        pairs, terminal = np.unique(bus_of[node[ends]] * len(first) + element, return_inverse=True)
        return _Meters(
            bus_of,
            places(one.conductors for one in own),
            places(one.phases or one.held for one in own),
            ends,
            terminal,
            pairs // len(first),
            np.array([bool(one.held) for one in own]),
        )

    def measure(self, solved: Solved, demand: BusPowers) -> Measured:
        state, grid, terms, base = solved.state, self._grid, self._terms, demand.base_mva
        bus_of, nodes, phases, ends, terminal, terminal_bus, held = self._meters
        size, voltages, end_nodes = len(held), state.voltages, grid.entries.node[ends]
        loads = terms.currents(state.power, state.u) * (terms.owner < len(self.circuit.loads))
        plus, minus = (summed(terms.terms[:, k], loads, grid.earth + 1) for k in (PLUS, MINUS))
        drawn = (plus - minus)[nodes]
        flowing = grid.end_currents_ka(voltages)[ends] * grid.kv[end_nodes]
        inflows = summed(terminal, -voltages[end_nodes] * flowing.conj() / base, len(terminal_bus))
        served = summed(bus_of[nodes], voltages[nodes] * drawn.conj() / base, size)
        made = demand.generation
        taken = np.asarray(summed(terminal_bus, inflows, size) + made[0] + 1j * made[1])
        output = served - taken
        power = np.where(held, output, summed(terminal_bus, inflows * (inflows.real > 0), size))
        v = np.full(size, np.inf)
        np.minimum.at(v, bus_of[phases], abs(grid.measured(voltages)[phases]) ** 2)
        v[np.isinf(v)] = 0.0
        ell = np.divide(abs(power) ** 2, v, out=np.zeros(size), where=(v > 0) & ~held)
        injections, regulated = self._injections(solved.generation), np.zeros(size)
        for bus in self._controls:
            supplied = sum(unit.q for unit in injections.get(bus, ())) / base
            regulated[self._buses[bus]] = supplied - made[1, self._buses[bus]]
        conductors = np.bincount(bus_of[nodes], minlength=size)
        # Meters share no reference for their angles: each takes its first conductor's.
        turns = np.exp(-1j * np.angle(voltages[nodes[conductors.cumsum() - conductors]]))
        phasors = MeasuredPhasors(
            conductors,
            np.bincount(bus_of[end_nodes], minlength=size),
            voltages[nodes] * turns[bus_of[nodes]],
            drawn * turns[bus_of[nodes]],
            flowing * turns[bus_of[end_nodes]],
            injections,
        )
        return Measured(np.vstack((v, power.real, power.imag, ell, made, regulated)), phasors)

    def report(self, demand: BusPowers) -> CircuitState | None:
        layout = self.layout
        if layout.loaded.circuit is None:
            return None
        legs = iter((demand.cells * demand.base_mva).T.tolist())
        return CircuitState(
            loads={
                load.id: tuple(tuple(next(legs)) for _ in load.legs)
                for load in layout.loaded.circuit.loads
            },
            generation=dict(self._injections(self._generation(demand))),
            open_phases=dict(layout.open_phases),
            taps=dict(layout.taps),
            steps_on=dict(layout.steps_on),
        )

    def _injections(self, generation: Complexes) -> Mapping[str, tuple[Injection, ...]]:
        found: dict[str, tuple[Injection, ...]] = defaultdict(tuple)
        for unit, power in zip(self.circuit.generators, generation.tolist(), strict=True):
            if power:
                found[unit.bus] += (Injection(between=unit.legs[0], p=power.real, q=power.imag),)
        return found
