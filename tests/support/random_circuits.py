"""Seeded circuits, and the nodal reference's view of one."""

import dataclasses
import math

import numpy as np

from nosepoint.grid.phases.model import (
    Bus,
    Circuit,
    Element,
    Load,
    Source,
    Terminal,
    two_port,
)
from nosepoint.simulator.reference.nodal import continuation
from nosepoint.simulator.reference.nodal.equations import Equations, Loading
from nosepoint.simulator.reference.nodal.network import of_circuit
from nosepoint.simulator.stress.circuits import random_circuit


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


def mixed(seed):
    return random_circuit(3 + seed % 10, seed)
