"""Seeded unbalanced circuits, with every kind of element."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from nosepoint.grid import model as tables
from nosepoint.grid.phases.model import (
    CONSTANT_POWER,
    Bus,
    Circuit,
    Element,
    Generator,
    Law,
    Leg,
    Load,
    Matrix,
    Source,
    Terminal,
    delta,
    two_port,
    wye,
)

_Option = TypeVar("_Option")
# A winding is its terminal's number, its two conductors, and its rated voltage.
_Winding = tuple[int, Sequence[int], float]

_LAWS: list[Law] = [CONSTANT_POWER] * 4
_LAWS += [((1.0, 2.0),), ((1.0, 0.8),), ((0.5, 0.0), (0.3, 1.0), (0.2, 2.0))]
_COILS: dict[str, tuple[Leg, ...]] = {
    "wye": wye((1, 2, 3)),
    "delta": delta((1, 2, 3)),
    "open wye": wye((1, 2)),
    "open delta": delta((1, 2, 3))[:2],
}


def random_circuit(buses: int, seed: int) -> Circuit:
    """Laterals, neutrals, windings of all kinds, capacitors, reactors, generators and loops.

    A second source may add a bus.
    """
    draw = _Draw(seed)
    while len(draw.buses) < buses:
        draw.branch()
    draw.ties()
    while not draw.loads:
        draw.equip(draw.buses[1], draw.zone["1"], bare=True)
    return Circuit(
        f"circuit of {len(draw.buses)} buses, seed {seed}",
        tuple(draw.buses),
        tuple(draw.elements),
        tuple(draw.sources),
        tuple(draw.loads),
        tuple(draw.generators),
    )


def as_feeder(circuit: Circuit) -> tables.Feeder:
    """Its balanced tables name the buses, lines and loads, and their impedances are arbitrary."""
    return tables.Feeder(
        circuit.name,
        1.0,
        tuple(tables.Bus(bus.id, math.sqrt(3) * bus.phase_kv) for bus in circuit.buses),
        tuple(
            tables.Line(own.id, *ends, 0.01, 0.02, from_closed=own.closed, to_closed=own.closed)
            for own in circuit.elements
            if (ends := (own.terminals[0].bus, own.terminals[-1].bus))[0] != ends[1]
        ),
        tuple(tables.Source(source.bus, source.voltage_pu) for source in circuit.sources),
        tuple(tables.Load(load.bus, load.p_mw, load.q_mvar) for load in circuit.loads),
        tuple(tables.Generator(u.id, u.bus, u.p_mw, u.q_mvar) for u in circuit.generators),
        circuit=circuit,
    )


class _Draw:
    """In per unit: every bus has 1 kV to earth. ``zone`` names the winding that feeds a bus."""

    def __init__(self, seed: int) -> None:
        self.dice, self.zone = np.random.default_rng(seed), {"0": "wye"}
        self.buses, self.sources = [Bus("0", 1.0)], [Source("0", self.dice.uniform(1, 1.05))]
        self.elements, self.loads = list[Element](), list[Load]()
        self.generators = list[Generator]()

    def pick(self, options: Sequence[_Option]) -> _Option:
        return options[int(self.dice.integers(len(options)))]

    def add(self, kind: str, ends: Sequence[Terminal], series: Matrix = (), **more: Any) -> None:
        name = f"{kind}{len(self.elements)}"
        self.elements.append(Element(name, kind, tuple(ends), series, **more))

    def line(self, near: Terminal, far: Terminal) -> None:
        unit, dice = np.eye(len(near.conductors)), self.dice
        mutual = dice.uniform(0.2, 0.45, unit.shape)
        shape = unit + (mutual + mutual.T) / 2 * (1 - unit)
        z = dice.uniform(0.01, 0.06) * (unit + 0.4) + 1j * dice.uniform(0.01, 0.1) * shape
        charging = two_port((1j * dice.uniform(0, 2e-3) * unit).ravel().tolist(), 0)
        self.add("line", (near, far), two_port(np.linalg.inv(z).ravel().tolist()), shunt=charging)

    def transformer(self, ends: Sequence[Terminal], cores: Sequence[Sequence[_Winding]]) -> None:
        rows = [(side, k) for side, end in enumerate(ends) for k in end.conductors]
        y = -1e-6j * np.eye(len(rows))
        for core in cores:
            coils = np.zeros((len(core), len(rows)))
            for coil, (side, leg, volts) in zip(coils, core, strict=True):
                coil[[rows.index((side, k)) for k in leg]] = 1 / volts, -1 / volts
            star = (np.eye(len(core)) - 1 / len(core)) / complex(*self.dice.uniform(0.005, 0.03, 2))
            y += coils.T @ star @ coils
        self.add("transformer", ends, tuple(y.ravel().tolist()), taps=(1.0,) * len(ends))

    def bank(self, above: str, name: str, earthed: bool) -> str:
        """Three phases. The result is the kind of the far winding."""
        pairs = [("delta", "wye"), ("delta", "delta")]
        pairs += [("wye", "wye"), ("wye", "delta"), ("open wye", "open delta")] * earthed
        near, far = self.pick(pairs)
        ends = (
            Terminal(above, (1, 2, 0) if near == "open wye" else (1, 2, 3, 0)),
            Terminal(name, (1, 2, 3, 0)),
        )
        cores = [
            [(side, leg, math.sqrt(3) if leg[1] else 1.0) for side, leg in enumerate(legs)]
            for legs in zip(_COILS[near], _COILS[far], strict=True)
        ]
        self.transformer(ends, cores)
        return far.removeprefix("open ")

    def branch(self) -> None:
        above, name = self.pick(self.buses), str(len(self.buses))
        zone, phases, neutrals = self.zone[above.id], above.phases, tuple[int, ...]()
        kind = self.pick(["line"] * 4 + ["lateral", "neutral", "bank", "regulator", "split"])
        earthed = zone.startswith("wye")
        if kind == "bank" and len(phases) == 3:
            zone = f"{self.bank(above.id, name, earthed)} {name}"
        elif kind == "regulator" and earthed:
            for k in phases:
                core = [(0, (k, 0), 1.0), (1, (k, 0), self.dice.uniform(1, 1.05))]
                self.transformer([Terminal(above.id, (k, 0)), Terminal(name, (k, 0))], [core])
        elif kind == "split" and earthed:
            k, phases, zone = self.pick(phases), (1, 2), f"split {name}"
            ends = Terminal(above.id, (k, 0)), Terminal(name, (1, 0)), Terminal(name, (0, 2))
            self.transformer(ends, [[(side, end.conductors, 1) for side, end in enumerate(ends)]])
        elif kind == "neutral" and earthed:
            neutrals = (4,)
            near = Terminal(above.id, (*phases, 4 if above.neutrals else 0))
            self.line(near, Terminal(name, (*phases, 4)))
            self.add("reactor", [Terminal(name, (4,)), Terminal(name, (0,))], two_port([2.0]))
        else:
            if kind == "lateral" and earthed:
                phases = self.pick([phases[:1], phases[-1:], phases[:2], phases[-2:]])
            self.line(Terminal(above.id, phases), Terminal(name, phases))
        self.zone[name] = zone
        self.buses.append(Bus(name, 1.0, phases, neutrals))
        self.equip(self.buses[-1], zone)

    def equip(self, bus: Bus, zone: str, *, bare: bool = False) -> None:
        dice, ring = self.dice, delta(bus.phases) if len(bus.phases) > 1 else ()
        star = () if zone.startswith("delta") else wye(bus.phases, *bus.neutrals)
        across = 2.0 if zone.startswith("split") else math.sqrt(3)
        legs, kv = self.pick([own for own in ((star, 1.0), (ring, across)) if own[0]])
        for leg in legs if dice.random() < 0.85 else ():
            power = dice.uniform(0.01, 0.25), dice.uniform(-0.02, 0.1)
            laws = self.pick(_LAWS), self.pick(_LAWS)
            self.loads.append(Load(f"load{len(self.loads)}", bus.id, (leg,), kv, *power, *laws))
        if bare:
            return
        if dice.random() < 0.2:
            self.generators.append(Generator(f"pv{bus.id}", bus.id, legs, dice.uniform(0, 0.2)))
        if star and dice.random() < 0.25:
            step = tuple((0.03j * np.eye(len(bus.phases))).ravel().tolist())
            on = (True, bool(dice.random() < 0.5))
            self.add("capacitor", [Terminal(bus.id, bus.phases)], steps=(step, step), steps_on=on)

    def ties(self) -> None:
        pairs = [(self.pick(self.buses), self.pick(self.buses)) for _ in range(self.pick(range(4)))]
        if self.dice.random() < 0.15:
            fed = self.pick([bus for bus in self.buses if self.zone[bus.id] == "wye"])
            if fed.id != "0":
                self.buses.append(Bus("second", 1.0))
                self.sources.append(Source("second", self.sources[0].voltage_pu))
                self.zone["second"] = "wye"
                pairs.append((self.buses[-1], fed))
        for one, other in pairs:
            shared = tuple(k for k in one.phases if k in other.phases)
            if shared and one is not other and self.zone[one.id] == self.zone[other.id]:
                self.line(Terminal(one.id, shared), Terminal(other.id, shared))
