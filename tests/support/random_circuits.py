"""Seeded circuits, and the nodal reference's view of one."""

import dataclasses
import math

import numpy as np

from nosepoint.grid.phases.model import (
    Bus,
    Circuit,
    Element,
    Generator,
    Load,
    Source,
    Terminal,
    delta,
    two_port,
    wye,
)
from nosepoint.simulator.reference.nodal import continuation
from nosepoint.simulator.reference.nodal.equations import Equations, Loading
from nosepoint.simulator.reference.nodal.network import of_circuit


def nodal(circuit):
    """Its equations, with every load growing."""
    network, demand = of_circuit(circuit)
    growth = demand.power(demand.rated * [isinstance(unit, Load) for unit, _ in demand.legs])
    loading = Loading(network.idle(network.held), demand.power(demand.rated) - growth, growth)
    return Equations(network, demand.terms), loading


def nodal_nose(circuit):
    return continuation.find_nose(*nodal(circuit))


def tilted(circuit, imbalance):
    """With that much more load on the legs that start at phase 1."""
    gains = [1 + imbalance * (load.legs[0][0] == 1) for load in circuit.loads]
    return circuit.with_demand(
        [
            dataclasses.replace(load, p_mw=gain * load.p_mw, q_mvar=gain * load.q_mvar)
            for load, gain in zip(circuit.loads, gains, strict=False)
        ]
    )


def symmetric(seed, spread=None):
    """A few transposed lines, some in loops, with wye and delta loads that are nearly equal."""
    dice = np.random.default_rng(seed)
    count, drawn = dice.integers(2, 12), dice.choice([0, 1e-5, 1e-3, 0.05, 0.5])
    spread = drawn if spread is None else spread
    shape = np.eye(3) + (dice.choice([1, 3, 3 + 0.3j, 2 - 1j, 6]) - 1) / 3
    pairs = [(dice.integers(0, j), j) for j in range(1, count)]
    pairs += [dice.choice(count, 2, replace=False) for _ in range(dice.integers(0, 3))]
    lines, loads = [], []
    for number, pair in enumerate(pairs):
        y = np.linalg.inv(complex(*dice.uniform(0.01, 0.1, 2)) * shape).ravel().tolist()
        ends = tuple(Terminal(str(bus), (1, 2, 3)) for bus in pair)
        lines.append(Element(str(number), "line", ends, two_port(y)))
    for bus in map(str, range(1, count)):
        power = complex(dice.uniform(0, 0.4), dice.uniform(-0.05, 0.2))
        law, is_delta = ((1.0, float(dice.choice([0, 0, 0, 1, 2, 0.8]))),), dice.random() < 0.3
        for k in (1, 2, 3):
            s = power * (1 + spread * dice.uniform(-1, 1))
            leg, kv = ((k, k % 3 + 1), math.sqrt(3)) if is_delta else ((k, 0), 1.0)
            loads.append(Load(f"{bus}.{k}", bus, (leg,), kv, s.real, s.imag, law, law))
    buses = tuple(Bus(str(bus), 1.0) for bus in range(count))
    return Circuit("drawn", buses, tuple(lines), (Source("0"),), tuple(loads))


_LAWS = [((1.0, 0.0),)] * 4 + [((1.0, 2.0),), ((1.0, 0.8),), ((0.5, 0.0), (0.3, 1.0), (0.2, 2.0))]
_TAKES = {
    "wye": [(1, 0), (2, 0), (3, 0)],
    "delta": [(1, 2), (2, 3), (3, 1)],
    "open wye": [(1, 0), (2, 0)],
    "open delta": [(1, 2), (2, 3)],
}


def mixed(seed, most_buses=12):
    """Laterals, neutrals, all windings, capacitors, reactors, generators, loops, two sources."""
    draw = _Draw(np.random.default_rng(seed))
    for _ in range(draw.dice.integers(2, most_buses)):
        draw.branch()
    draw.ties()
    loads = draw.loads or [Load("only", "1", ((draw.buses[1].phases[0], 0),), 1.0, 0.1, 0.03)]
    tables = draw.buses, draw.elements, draw.sources, loads, draw.generators
    return Circuit(f"mixed {seed}", *map(tuple, tables))


class _Draw:
    """In per unit: every bus has 1 kV to earth. ``zone`` names the winding that feeds a bus."""

    def __init__(self, dice):
        self.dice, self.zone = dice, {"0": "wye"}
        self.buses, self.sources = [Bus("0", 1.0)], [Source("0", dice.uniform(1, 1.05))]
        self.elements, self.loads, self.generators = [], [], []

    def pick(self, options):
        return options[self.dice.integers(len(options))]

    def add(self, kind, ends, series=(), shunt=(), **more):
        name = f"{kind}{len(self.elements)}"
        self.elements.append(Element(name, kind, tuple(ends), series, shunt, **more))

    def line(self, one, other, near, far):
        size, dice = len(near), self.dice
        mutual = dice.uniform(0.2, 0.45, (size, size))
        shape = np.eye(size) + (mutual + mutual.T) / 2 * (1 - np.eye(size))
        z = dice.uniform(0.01, 0.06) * (np.eye(size) + 0.4) + 1j * dice.uniform(0.01, 0.1) * shape
        charging = two_port((1j * dice.uniform(0, 2e-3) * np.eye(size)).ravel().tolist(), 0)
        ends = Terminal(one, near), Terminal(other, far)
        self.add("line", ends, two_port(np.linalg.inv(z).ravel().tolist()), charging)

    def transformer(self, ends, cores, **more):
        """A core lists its windings as (terminal, leg, rated voltage)."""
        rows = [(side, k) for side, end in enumerate(ends) for k in end.conductors]
        y = -1e-6j * np.eye(len(rows))
        for core in cores:
            coils = np.zeros((len(core), len(rows)))
            for coil, (side, (plus, minus), volts) in zip(coils, core, strict=False):
                coil[[rows.index((side, plus)), rows.index((side, minus))]] = 1 / volts, -1 / volts
            star = (np.eye(len(core)) - 1 / len(core)) / complex(*self.dice.uniform(0.005, 0.03, 2))
            y += coils.T @ star @ coils
        self.add("transformer", ends, tuple(y.ravel().tolist()), taps=(1.0,) * len(ends), **more)

    def branch(self):
        above, name = self.pick(self.buses), str(len(self.buses))
        zone, phases, neutrals = self.zone[above.id], above.phases, ()
        kind = self.pick(["line"] * 4 + ["lateral", "neutral", "bank", "regulator", "split"])
        earthed = zone.startswith("wye")
        if kind == "bank" and len(phases) == 3:
            pairs = [("delta", "wye"), ("delta", "delta")]
            pairs += [("wye", "wye"), ("wye", "delta"), ("open wye", "open delta")] * earthed
            pair = self.pick(pairs)
            ends = [Terminal(bus, (1, 2, 3, 0)) for bus in (above.id, name)]
            if pair[0] == "open wye":
                ends[0] = Terminal(above.id, (1, 2, 0))
            legs = zip(*(_TAKES[winding] for winding in pair), strict=False)
            cores = [[(n, leg, 3**0.5 if leg[1] else 1) for n, leg in enumerate(c)] for c in legs]
            self.transformer(ends, cores)
            zone = f"{pair[1].removeprefix('open ')} {name}"
        elif kind == "regulator" and earthed:
            for k in phases:
                ends = Terminal(above.id, (k, 0)), Terminal(name, (k, 0))
                self.transformer(ends, [[(0, (k, 0), 1), (1, (k, 0), self.dice.uniform(1, 1.05))]])
        elif kind == "split" and earthed:
            k, phases, zone = self.pick(phases), (1, 2), f"split {name}"
            ends = Terminal(above.id, (k, 0)), Terminal(name, (1, 0)), Terminal(name, (0, 2))
            self.transformer(ends, [[(n, end.conductors, 1) for n, end in enumerate(ends)]])
        elif kind == "neutral" and earthed:
            neutrals = (4,)
            self.line(above.id, name, (*phases, 4 if above.neutrals else 0), (*phases, 4))
            self.add("reactor", [Terminal(name, (4,)), Terminal(name, (0,))], two_port([2.0]))
        else:
            if kind == "lateral" and earthed:
                phases = self.pick([phases[:1], phases[-1:], phases[:2], phases[-2:]])
            self.line(above.id, name, phases, phases)
        self.zone[name] = zone
        self.buses.append(Bus(name, 1.0, phases, neutrals))
        self.equip(self.buses[-1], zone)

    def equip(self, bus, zone):
        dice, ring = self.dice, delta(bus.phases) if len(bus.phases) > 1 else ()
        star = () if zone.startswith("delta") else wye(bus.phases, *bus.neutrals)
        across = 2.0 if zone.startswith("split") else math.sqrt(3)
        for legs, kv in self.pick([c for c in ([(star, 1.0)], [(ring, across)]) if c[0][0]]):
            for leg in legs if dice.random() < 0.85 else ():
                power = dice.uniform(0.01, 0.25), dice.uniform(-0.02, 0.1)
                laws = self.pick(_LAWS), self.pick(_LAWS)
                self.loads.append(Load(f"load{len(self.loads)}", bus.id, (leg,), kv, *power, *laws))
            if dice.random() < 0.2:
                self.generators.append(Generator(f"pv{bus.id}", bus.id, legs, dice.uniform(0, 0.2)))
        if star and dice.random() < 0.25:
            step = tuple((0.03j * np.eye(len(bus.phases))).ravel().tolist())
            on = (True, bool(dice.random() < 0.5))
            self.add("capacitor", [Terminal(bus.id, bus.phases)], steps=(step, step), steps_on=on)

    def ties(self):
        if self.dice.random() < 0.15:
            self.buses.append(Bus("second", 1.0))
            self.sources.append(Source("second", self.sources[0].voltage_pu))
            self.zone["second"] = "wye"
        for _ in range(self.dice.integers(0, 4) + len(self.sources) - 1):
            one, other = (
                self.buses[-1] if self.dice.random() < 0.5 else self.pick(self.buses),
                self.pick(self.buses),
            )
            shared = tuple(k for k in one.phases if k in other.phases)
            if shared and one is not other and self.zone[one.id] == self.zone[other.id]:
                self.line(one.id, other.id, shared, shared)
