"""A grid as per-unit arrays by node, and the directions in which its powers can move."""

from __future__ import annotations

import cmath
import functools
import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from nosepoint.grid.errors import InputError
from nosepoint.grid.meshed.options import limits_apply
from nosepoint.grid.meshed.pattern import Pattern, pattern
from nosepoint.grid.meshed.wiring import Floats, Mask, NodalWiring, Phasors, wiring
from nosepoint.grid.model import Feeder, derived

Quantity = Literal["pq", "p", "q"]


@dataclass(frozen=True, eq=False)
class Direction:
    """What λ + 1 adds to λ, in the shapes of ``Network.load`` and ``Network.generation``."""

    load: Phasors
    generation: Phasors

    def __neg__(self) -> Direction:
        return Direction(-self.load, -self.generation)


@dataclass(frozen=True, eq=False)
class Network:
    """Shared by every user of the feeder: vary it with ``dataclasses.replace``, which is cheap.

    A node draws ``load[0] + load[1]·|V| + load[2]·|V|²``. ``generation`` is the generators' P,
    and the Q of those that do not regulate. ``v_set`` is the magnitude that a source or regulator
    holds, and 0 elsewhere. ``min_q`` and ``max_q`` bind the regulators, and may be infinite.
    """

    name: str
    base_mva: float
    wiring: NodalWiring
    pattern: Pattern
    source: Mask
    v_set: Floats
    min_q: Floats
    max_q: Floats
    load: Phasors
    generation: Phasors

    @property
    def ids(self) -> tuple[str, ...]:
        return self.wiring.ids

    @property
    def load_mw(self) -> float:
        return float(self.load.real.sum()) * self.base_mva

    @functools.cached_property
    def limited(self) -> bool:
        """Whether any regulator can meet a reactive limit."""
        bounded = np.isfinite(self.min_q) | np.isfinite(self.max_q)
        return bool((bounded & (self.min_q < self.max_q)).any())

    @functools.cached_property
    def controls(self) -> Floats:
        """As the kernels take them."""
        return np.array([self.source, self.v_set, self.min_q, self.max_q], float)

    def moved(self, direction: Direction, multiplier: float) -> Network:
        """The grid at λ = ``multiplier``; it is itself at λ = 1."""
        if multiplier == 1:
            return self
        return replace(
            self,
            load=self.load + (multiplier - 1) * direction.load,
            generation=self.generation + (multiplier - 1) * direction.generation,
        )


def network(feeder: Feeder, *, reactive_limits: bool | None = None) -> Network:
    """Without ``reactive_limits`` every regulator holds its voltage, whatever that takes."""
    return _limited(feeder) if limits_apply(feeder, reactive_limits) else _unlimited(feeder)


def growth(
    feeder: Feeder,
    buses: Collection[str] | None = None,
    *,
    quantity: Quantity = "pq",
    scale_generation: bool = False,
) -> Direction:
    """Every load, or those at ``buses``, in proportion to itself.

    With ``scale_generation`` the generators' P grows at the rate of the total active load.
    Otherwise the sources supply all of the growth.
    """
    grid = _limited(feeder)
    if buses:
        feeder.require_buses(buses)
    load = grid.load if buses is None else _loads(feeder, grid.wiring, set(buses))
    load = np.asarray({"pq": load, "p": load.real, "q": 1j * load.imag}[quantity], complex)
    total, rate = grid.load.real.sum(), 0.0
    if scale_generation and total:
        rate = load.real.sum() / total
    return Direction(load, np.asarray(rate * grid.generation.real, complex))


def without_losses(feeder: Feeder) -> Feeder:
    """The feeder with no resistance in its lines and no conductance in its shunts."""
    return replace(
        feeder,
        lines=tuple(replace(line, r_pu=0.0, g_pu=0.0) for line in feeder.lines),
        shunts=tuple(replace(shunt, g_mw=0.0) for shunt in feeder.shunts),
    )


@derived
def _unlimited(feeder: Feeder) -> Network:
    grid = _limited(feeder)
    unlimited = np.full(len(grid.ids), np.inf)
    return replace(grid, min_q=-unlimited, max_q=unlimited)


@derived
def _limited(feeder: Feeder) -> Network:
    wires = wiring(feeder)
    count, base = len(wires.ids), feeder.base_mva
    source, generation = np.zeros(count, bool), np.zeros(count, complex)
    v_set, min_q, max_q = np.zeros((3, count))
    for slack in feeder.sources:
        node, ratio = wires.node(slack.bus), wires.bus_ratio[wires.bus_index[slack.bus]]
        voltage = cmath.rect(slack.voltage_pu, math.radians(slack.angle_degrees)) / ratio
        if source[node] and abs(voltage - cmath.rect(v_set[node], wires.idle_angle[node])) > 1e-9:
            raise InputError(
                f"{feeder.name}: closed switches join the sources at buses {wires.ids[node]} and "
                f"{slack.bus}, whose voltages differ"
            )
        source[node], v_set[node] = True, abs(voltage)
    for unit in feeder.generators:
        node = wires.node(unit.bus)
        if unit.voltage_pu is None:
            generation[node] += complex(unit.p_mw, unit.q_mvar) / base
            continue
        held = unit.voltage_pu / abs(wires.bus_ratio[wires.bus_index[unit.bus]])
        if v_set[node] and not math.isclose(v_set[node], held, rel_tol=1e-9):
            raise InputError(
                f"{feeder.name}: generator {unit.id} holds bus {wires.ids[node]} at {held:g} pu, "
                f"but another holds it at {v_set[node]:g} pu"
            )
        v_set[node] = held
        generation[node] += unit.p_mw / base
        min_q[node] += -math.inf if unit.min_q_mvar is None else unit.min_q_mvar / base
        max_q[node] += math.inf if unit.max_q_mvar is None else unit.max_q_mvar / base
    if source.all():
        raise InputError(
            f"{feeder.name}: every bus is a source or switched to one, so there is nothing to solve"
        )
    load, order = _loads(feeder, wires, None), pattern(wires, source)
    return Network(feeder.name, base, wires, order, source, v_set, min_q, max_q, load, generation)


def _loads(feeder: Feeder, wires: NodalWiring, buses: Collection[str] | None) -> Phasors:
    table = np.zeros((3, len(wires.ids)), complex)
    for load in feeder.loads:
        if buses is None or load.bus in buses:
            p, q, node = load.p_mw, load.q_mvar, wires.node(load.bus)
            ratio = abs(wires.bus_ratio[wires.bus_index[load.bus]])
            current = complex(p * load.p_current, q * load.q_current)
            impedance = complex(p * load.p_impedance, q * load.q_impedance)
            table[:, node] += (
                complex(p, q) - current - impedance,
                current * ratio,
                impedance * ratio**2,
            )
    table /= feeder.base_mva
    return table
