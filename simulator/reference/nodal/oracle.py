"""What one step's readings amount to on a feeder with phases or loops."""

from __future__ import annotations

import copy
import functools
from collections.abc import Iterable, Mapping

import numpy as np

from nosepoint.broker.messages.conductors import Branch, Injection
from nosepoint.broker.messages.plant import PlantState
from nosepoint.broker.messages.reading import Reading
from nosepoint.grid.bounds import GapBounds
from nosepoint.grid.errors import InputError
from nosepoint.grid.estimation.model import Generation
from nosepoint.grid.model import Feeder
from nosepoint.grid.nodal import balanced, continuation
from nosepoint.grid.nodal.conductors import Node, walk
from nosepoint.grid.nodal.equations import Equations, Loading, with_generation
from nosepoint.grid.nodal.network import Network, Phasors, Places, of_circuit
from nosepoint.grid.phases.model import Circuit, Leg
from nosepoint.simulator.reference.columns import Columns
from nosepoint.simulator.reference.equations import Array
from nosepoint.simulator.reference.nodal.fit import LoadFit
from nosepoint.simulator.reference.nodal.indices import Determinant, DiagonalTerms
from nosepoint.simulator.reference.nodal.nose import NodalNose, nose_at
from nosepoint.simulator.reference.nose import NO_LOAD
from nosepoint.simulator.reference.oracle import Loaded
from nosepoint.simulator.reference.recent import RecentFlows

_UNSETTLED_PU = 1e-5  # loads that the readings leave open count as a small misfit
_FAR_PU = 0.05  # voltages so far from the flow may be on another branch, or a bad meter's
_DEAD_PU = 1e-3
_TURN = np.exp(2j * np.pi / 3)


class NodalOracle:
    """The reference for one position of the switches, taps and capacitors.

    ``branches`` replace the matrices of the circuit's elements. Powers are in MVA throughout.
    """

    def __init__(
        self, feeder: Feeder, circuit: Circuit | None, branches: Iterable[Branch] | None = None
    ) -> None:
        self.base_mva, self.by_phase = feeder.base_mva, circuit is not None
        self.controls = {} if circuit else balanced.controls(feeder)
        circuit = circuit or balanced.one_conductor(feeder)
        self.circuit, self.parent = circuit, walk(circuit)
        branches = None if branches is None else list(branches)
        self.element_ids = [one.id for one in branches or ()] or [e.id for e in circuit.elements]
        self.impedances: Array | None = None  # at each end of each element, over the model's
        try:
            self.network, self.demand = of_circuit(circuit.with_demand(generators=()), branches)
            self.diagonal = DiagonalTerms(self.network, self.parent)
        except RuntimeError:  # SuperLU's word for a singular matrix
            raise InputError(f"{feeder.name}: some conductor's voltage is undefined") from None
        self.controls = {bus: own for bus, own in self.controls.items() if bus in self.parent}
        index = self.network.index
        self.places = {
            bus.id: [index[bus.id, k] for k in bus.conductors]
            for bus in circuit.buses
            if bus.id in self.parent
        }
        self.bus_of_node = np.unique([bus for bus, _ in self.network.nodes], return_inverse=True)[1]
        self.number = {bus: number for number, bus in enumerate(self.parent)}
        self._idle = self.network.idle(self.network.held)
        self._fit = LoadFit(self.network, self.demand)
        self._generating = dict.fromkeys((bus, balanced.LEG) for bus in self.controls)
        self._model: tuple[Equations, Determinant] | None = None
        self._solved: tuple[Equations, Loading, continuation.Point] | None = None
        self.recent = RecentFlows[continuation.Point]()
        self.last_nose: tuple[Loading, NodalNose] | None = None

    def on(self, network: Network, impedances: Array | None = None) -> NodalOracle:
        """A copy with other impedances and source voltages."""
        new = copy.copy(self)
        new.impedances = impedances
        new.network, new.diagonal = network, DiagonalTerms(network, self.parent)
        new.recent = RecentFlows()
        new._generating, new._model, new.last_nose = dict(self._generating), None, None
        return new

    @functools.cached_property
    def three_phase(self) -> tuple[list[str], Places]:
        """The buses with three live phases, and a row of nodes for each."""
        live, index = set(self.network.gauged), self.network.index
        buses = [bus for bus in self.parent if all((bus, k) in live for k in (1, 2, 3))]
        return buses, np.array([[index[bus, k] for k in (1, 2, 3)] for bus in buses], int)

    def is_live(self, bus: str, leg: Leg) -> bool:
        """Whether there is a voltage across it. A term on any other would spoil later steps."""
        one, other = (self._idle[self.network.index.get((bus, k), -1)] for k in leg)
        return bool(abs(one - other) > _DEAD_PU)

    def model(self, generation: Generation) -> tuple[Equations, Determinant, Phasors]:
        """With a term for each place that has generated so far, and those terms' powers."""
        if self._model is None or not self._generating.keys() >= generation.keys():
            self._generating.update(dict.fromkeys(generation))
            network, legs, controls = self.network, self._generating, self.controls.values()
            equations = Equations(
                network, *with_generation(network, self.demand.terms, legs, controls)
            )
            self._model = equations, Determinant(equations, self.parent)
        return *self._model, -np.array(
            [generation.get(key, 0) for key in self._generating], complex
        )

    def solve(self, equations: Equations, loading: Loading) -> continuation.Point | None:
        """The operable power flow: on from the last one, or else from no load."""
        last, point = self._solved, None
        if last and last[0] is equations:
            point = continuation.solve_after(equations, loading, *last[1:])
        point = point or continuation.solve(equations, loading, 1.0)
        self._solved = (equations, loading, point) if point else None
        return point

    @np.errstate(all="ignore")
    def at(
        self, readings: Mapping[str, Reading], fallback: Loaded | None = None
    ) -> NodalPoint | None:
        """The point that ``readings`` show. A bus that has none is taken from ``fallback``."""
        network, generation = self.network, Generation()
        voltages, currents = np.zeros((2, network.earth + 1), complex)
        for bus, places in self.places.items():
            seen = readings[bus].phasors if bus in readings else None
            if seen and len(seen.voltages) == len(seen.load_currents) == len(places):
                voltages[places] = [complex(*pair) for pair in seen.voltages]
                currents[places] = [complex(*pair) for pair in seen.load_currents]
                self._generate(generation, bus, seen.generation, readings[bus].regulated_q)
            elif isinstance(fallback, NodalPoint) and fallback.voltages is not None:
                voltages[places] = fallback.voltages[places]
                currents[places] = fallback.load_currents[places]
                generation |= {key: s for key, s in fallback.generation.items() if key[0] == bus}
            else:
                return None
        sigma = max((seen.sigma for seen in readings.values()), default=0.0)
        return self._point(voltages, currents, generation, sigma)

    @np.errstate(all="ignore")
    def at_columns(self, columns: Columns) -> NodalPoint | None:
        (counts, places), number = self._in_turn, self.number
        if (phasors := columns.phasors(counts)) is None:
            return None
        read, generation = np.zeros((2, self.network.earth + 1), complex), Generation()
        read[:, places], units, (regulated,) = (
            phasors,
            columns.generation,
            columns.table("regulated_q"),
        )
        for bus in sorted((units.keys() | self.controls) & number.keys(), key=number.__getitem__):
            self._generate(generation, bus, units.get(bus, ()), regulated[number[bus]])
        return self._point(read[0], read[1], generation, 0.0)

    @functools.cached_property
    def _in_turn(self) -> tuple[Places, Places]:
        """For the buses of ``parent``: how many nodes each has, and those nodes."""
        places = [self.places[bus] for bus in self.parent]
        return np.array([*map(len, places)]), np.concatenate(places).astype(int)

    def _generate(
        self, generation: Generation, bus: str, units: Iterable[Injection], regulated_q: float
    ) -> None:
        for unit in units:
            key = bus, unit.between
            generation[key] = generation.get(key, 0) + complex(unit.p, unit.q)
        if bus in self.controls:  # its regulator's share is found anew
            key = bus, balanced.LEG
            generation[key] = generation.get(key, 0) - 1j * self.base_mva * regulated_q

    def _point(
        self, voltages: Phasors, currents: Phasors, generation: Generation, sigma: float
    ) -> NodalPoint | None:
        rated, settled = self._fit.rated(voltages, currents)
        if not np.isfinite(rated).all():
            return None
        point = NodalPoint(self, rated, generation, voltages)
        point.misfit = max(point.misfit, sigma, 0.0 if settled else _UNSETTLED_PU)
        return point

    def truth(self, plant: PlantState) -> NodalPoint | None:
        """What exact meters would show under the plant's loads; ``None`` if nothing works."""
        legs, generation = self.demand.legs, Generation()
        if state := plant.circuit:
            rated = [
                complex(*own[unit.legs.index(leg)])
                if len(own := state.loads.get(unit.id, ())) == len(unit.legs)
                else 0j
                for unit, leg in legs
            ]
            for bus, units in state.generation.items():
                for unit in units:
                    key = bus, unit.between
                    generation[key] = generation.get(key, 0) + complex(unit.p, unit.q)
        else:
            rated = [self.base_mva * complex(*plant.loads.get(u.bus, (0, 0))) for u, _ in legs]
            for bus, power in plant.generation.items():
                generation[bus, balanced.LEG] = self.base_mva * complex(*power)
        point = NodalPoint(self, np.array(rated, complex), generation)
        return None if point.voltages is None else point

    def aligned(self, voltages: Phasors, onto: Phasors) -> Phasors:
        """Each bus's phasors, turned together. Meters share no reference for their angles."""
        overlap = np.zeros(len(self.places), complex)
        np.add.at(overlap, self.bus_of_node, (onto * voltages.conj())[:-1])
        turns: Phasors = np.append(np.exp(1j * np.angle(overlap))[self.bus_of_node], 0)
        return voltages * turns


class NodalPoint:
    """The power flow under the loads and the sources' voltages that were read.

    ``rated`` is each leg's power at its rated voltage. ``misfit`` is how far the other ``measured``
    voltages lie from that flow. Without a solution, ``voltages`` and the indices are ``None``.
    """

    tolerance = 1e-8

    @np.errstate(all="ignore")
    def __init__(
        self,
        oracle: NodalOracle,
        rated: Phasors,
        generation: Generation,
        measured: Phasors | None = None,
    ) -> None:
        network = oracle.network
        self.oracle, self._rated = oracle, rated
        self.generation = {key: s for key, s in generation.items() if s and oracle.is_live(*key)}
        self._equations, self._determinant, self._supplied = oracle.model(self.generation)
        held = network.held
        if measured is not None:
            nominal = np.concatenate([np.zeros(network.count), held, [0]])
            held = oracle.aligned(measured, nominal)[network.count : network.earth]
        self._idle, self._noses = network.idle(held), dict[bytes, NodalNose]()
        self._shown = measured
        self.voltages: Phasors | None = None
        self.vsi: float | None = None
        self.vsia: float | None = None
        self.misfit = np.inf
        self._start: tuple[Array, Places] | None = None
        if point := oracle.solve(self._equations, self._loading(rated)):
            self._start = x, _ = point.x, point.modes
            self.voltages = self._shown = self._idle + self._equations.change(x)
            self.misfit = 0.0
            if measured is not None:
                x, self._shown = self._with_angles(measured, self.voltages, point)
            self._find_indices(
                self._shown if self.misfit < _FAR_PU else self.voltages, x, point.modes
            )

    def _with_angles(
        self, measured: Phasors, solved: Phasors, point: continuation.Point
    ) -> tuple[Array, Phasors]:
        """The voltages that were read, with each bus's angle from the power flow.

        Near the nose, mere rounding of the loads moves that flow far along its tangent. So it is
        first slid along the tangent to the magnitudes that were read.
        """
        oracle, gauge = self.oracle, self.oracle.network.gauge
        self.misfit = float(abs(gauge @ (oracle.aligned(measured, solved) - solved)).max())
        tangent, now = self._equations.change(point.tangent), gauge @ solved
        slopes = (gauge @ tangent * now.conj()).real / abs(now)
        slide = slopes @ (abs(gauge @ measured) - abs(now)) / max(slopes @ slopes, 1e-6)
        return point.x + slide * point.tangent, oracle.aligned(measured, solved + slide * tangent)

    def _find_indices(self, voltages: Phasors, x: Array, modes: Places) -> None:
        oracle, equations, size = self.oracle, self._equations, len(voltages)
        u = equations.terms.across(voltages)
        power = equations.power(self._loading(self._rated), 1.0, x)
        drawn, loads = equations.terms.currents(power, u), oracle.demand.terms
        self.load_currents = loads.by_node(drawn[: len(loads.plus)], size)
        diagonal = oracle.diagonal.at(voltages, equations.terms.by_node(drawn, size))
        self.vsia = float(np.log(diagonal).mean()) if diagonal.min() > 0 else None
        if jacobian := equations.linearise(u, power, modes):
            # A regulator's pivot is ∂v/∂w, with w per unit of the feeder's base.
            rebased = np.count_nonzero(modes == 0) * np.log(oracle.base_mva) / len(diagonal)
            self.vsi = self._determinant.vsi(jacobian, voltages) + float(rebased)

    def _loading(self, growth: Phasors) -> Loading:
        power = self.oracle.demand.power
        fixed = np.concatenate([power(self._rated - growth), self._supplied])
        return Loading(self._idle, fixed, np.concatenate([power(growth), 0 * self._supplied]))

    @property
    def bounds(self) -> GapBounds:
        shape = "is unbalanced" if self.oracle.by_phase else "has a loop"
        return GapBounds(None, None, None, False, f"the feeder {shape}")

    @property
    def load_mw(self) -> float:
        return float(self._rated.real.sum())

    @functools.cached_property
    def loads_mva(self) -> Mapping[object, complex]:
        """By bus if the feeder is balanced, and otherwise by load and leg."""
        keys = [
            (u.id, leg) if self.oracle.by_phase else u.bus for u, leg in self.oracle.demand.legs
        ]
        return dict(zip(keys, self._rated.tolist(), strict=True))

    @functools.cached_property
    def _lowest(self) -> tuple[float, Node]:
        network = self.oracle.network
        sizes, nodes = abs(network.gauge @ self._shown), network.gauged
        if not self.oracle.by_phase:  # as on a radial feeder, a source may be the lowest
            sizes, nodes = abs(np.asarray(self._shown)[:-1]), network.nodes
        # Unloaded buses beyond one tie with it but for rounding: take the nearest.
        tied = {nodes[k] for k in np.flatnonzero(sizes <= sizes.min() * (1 + 1e-9))}
        order = self.oracle.number
        return float(sizes.min()), min(tied, key=lambda node: (order[node[0]], node[1]))

    @property
    def lowest_voltage(self) -> tuple[float, str]:
        return self._lowest[0], self._lowest[1][0]

    @property
    def lowest_phase(self) -> int | None:
        return self._lowest[1][1] if self.oracle.by_phase else None

    @functools.cached_property
    @np.errstate(all="ignore")
    def unbalance(self) -> tuple[float, str] | None:
        """The largest ratio of negative to positive sequence, with its bus."""
        buses, nodes = self.oracle.three_phase
        if not buses:
            return None
        phasors = np.asarray(self._shown)[nodes]
        one, other = (abs(phasors @ turn ** np.arange(3)) for turn in (_TURN, _TURN.conjugate()))
        ratios = np.nan_to_num(np.minimum(one, other) / np.maximum(one, other))
        return float(ratios.max()), buses[int((ratios >= ratios.max() - 1e-9).argmax())]

    @np.errstate(all="ignore")
    def nose(self, since: Loaded | None = None) -> NodalNose:
        """Loads grow in proportion, or as they did ``since`` an earlier point."""
        growth = self._rated if since is None else self._growth_since(since)
        key = b"" if since is None else growth.tobytes()
        if key not in self._noses:
            if len(self._noses) > 3:
                self._noses.clear()
            self._noses[key] = self._find_nose(growth)
        return self._noses[key]

    @np.errstate(all="ignore")
    def grown(
        self, multiplier: float, since: Loaded | None = None, *, careful: bool
    ) -> tuple[Phasors, Phasors] | None:
        """The voltages at that λ and their tangent: from near by or, if ``careful``, no load."""
        loading = self._loading(self._rated if since is None else self._growth_since(since))
        curve, point = continuation.Curve(self._equations, loading), None
        if careful:
            point = continuation.solve(self._equations, loading, multiplier)
        elif today := self._start:

            def solve_from(near: continuation.Point | None) -> continuation.Point | None:
                x, modes = (near.x, near.modes) if near else today
                return curve.settle(x, multiplier, modes)

            loads = loading.fixed + multiplier * loading.growth
            point = self.oracle.recent.solve((self, since, multiplier), loads, solve_from)
        return (curve.voltages(point), self._equations.change(point.tangent)) if point else None

    def _growth_since(self, since: Loaded) -> Phasors:
        """The change of each load, scaled to be as large in all as the loads are, bus by bus."""
        before = since.loads_mva
        change = self._rated - np.array([before.get(key, 0) for key in self.loads_mva], complex)
        buses = np.unique([unit.bus for unit, _ in self.oracle.demand.legs], return_inverse=True)[1]
        size, whole = (
            float(np.hypot(np.bincount(buses, s.real), np.bincount(buses, s.imag)).sum())
            for s in (change, self._rated)
        )
        return np.asarray(change * (whole / size if size >= NO_LOAD * self.oracle.base_mva else 0))

    def _find_nose(self, growth: Phasors) -> NodalNose:
        oracle, loading = self.oracle, self._loading(growth)
        if abs(growth).sum() < NO_LOAD * oracle.base_mva:
            return NodalNose("no_load")
        if self._start and oracle.last_nose and (ratio := _ratio(loading, oracle.last_nose[0])):
            return oracle.last_nose[1].from_load(ratio)
        curve = continuation.Curve(self._equations, loading)
        if self._start and (point := curve.correct(self._start[0], 1.0, self._start[1])):
            end: continuation.End | None = curve.follow(point)
        else:
            end = continuation.find_nose(self._equations, loading)
        nose = nose_at(curve, end, float(growth.real.sum()))
        oracle.last_nose = (loading, nose) if nose.outcome == "found" else None
        return nose


def _ratio(new: Loading, old: Loading) -> float | None:
    """The new growth over the old, if both run along one line, as in a uniform ramp."""
    if new.growth.shape != old.growth.shape:
        return None
    ratio = float(np.vdot(old.growth, new.growth).real / np.vdot(old.growth, old.growth).real)
    pairs = (new.idle, old.idle), (new.fixed, old.fixed), (new.growth, ratio * old.growth)
    same = all(abs(one - other).max() <= 1e-9 * abs(one).max() for one, other in pairs)
    return ratio if same and ratio > 0 else None
