"""A balanced feeder as a circuit of one conductor, which carries the whole power."""

from __future__ import annotations

import cmath
import math
from collections import defaultdict
from typing import NamedTuple

from nosepoint.grid import model as tables
from nosepoint.grid.lines import switch_impedance_pu
from nosepoint.grid.nodal.conductors import components
from nosepoint.grid.phases.model import Bus, Circuit, Element, Law, Load, Source, Terminal

LEG = (1, 0)


class Control(NamedTuple):
    """The generators that hold a bus's squared voltage, with their limits in MVAr."""

    v_set: float
    min_q: float
    max_q: float


def one_conductor(feeder: tables.Feeder) -> Circuit:
    """Every bus has one load, which bears its name. Generation is left to the readings."""
    loads = defaultdict(list)
    for load in feeder.loads:
        loads[load.bus].append(load)
    switch_pu = switch_impedance_pu(feeder)
    shunts = (
        Element(
            f"\0{shunt.id}",  # it may share its id with a line
            "reactor",
            (Terminal(shunt.bus, (1,)),),
            shunt=(complex(shunt.g_mw, shunt.b_mvar),),
        )
        for shunt in feeder.shunts
    )
    return Circuit(
        feeder.name,
        tuple(Bus(bus.id, 1.0, (1,)) for bus in feeder.buses),
        (*(_line(line, feeder.base_mva, switch_pu) for line in feeder.lines), *shunts),
        tuple(Source(s.bus, s.voltage_pu, (s.angle_degrees,)) for s in feeder.sources),
        tuple(_load(bus.id, loads[bus.id]) for bus in feeder.buses),
    )


def _line(line: tables.Line, base_mva: float, switch_pu: float) -> Element:
    turns = cmath.rect(line.tap, math.radians(line.shift_degrees))
    y = base_mva / (complex(line.r_pu, line.x_pu) or switch_pu)
    half = base_mva * complex(line.g_pu, line.b_pu) / 2
    ends = (line.from_bus, line.from_closed), (line.to_bus, line.to_closed)
    return Element(
        line.id,
        "line",
        tuple(Terminal(bus, (1,), () if closed else (1,)) for bus, closed in ends),
        (y / line.tap**2, -y / turns.conjugate(), -y / turns, y),
        (half / line.tap**2, 0j, 0j, half),
    )


def _load(bus: str, loads: list[tables.Load]) -> Load:
    active = [(load.p_mw, load.p_impedance, load.p_current) for load in loads]
    reactive = [(load.q_mvar, load.q_impedance, load.q_current) for load in loads]
    p_mw, q_mvar = (math.fsum(row[0] for row in rows) for rows in (active, reactive))
    return Load(bus, bus, (LEG,), 1.0, p_mw, q_mvar, _law(active, p_mw), _law(reactive, q_mvar))


def _law(rows: list[tuple[float, float, float]], total: float) -> Law:
    impedance, current = (sum(row[0] * row[k] for row in rows) / (total or 1) for k in (1, 2))
    shares = (1 - impedance - current, 0.0), (current, 1.0), (impedance, 2.0)
    return tuple(pair for pair in shares if pair[0])


def controls(feeder: tables.Feeder) -> dict[str, Control]:
    """Buses that closed switches join have one regulator between them, or none beside a source."""
    switches = (line for line in feeder.lines if line.closed and line.r_pu == line.x_pu == 0)
    group = components(
        [(bus.id, 1) for bus in feeder.buses],
        (((line.from_bus, 1), (line.to_bus, 1)) for line in switches),
    )
    held, found = {group[source.bus, 1] for source in feeder.sources}, dict[str, Control]()
    first: dict[int, str] = {}
    for unit in feeder.generators:
        if unit.voltage_pu is not None and group[unit.bus, 1] not in held:
            bus = first.setdefault(group[unit.bus, 1], unit.bus)
            v_set, low, high = found.get(bus, (unit.voltage_pu**2, 0.0, 0.0))
            low += -math.inf if unit.min_q_mvar is None else unit.min_q_mvar
            high += math.inf if unit.max_q_mvar is None else unit.max_q_mvar
            found[bus] = Control(v_set, low, high)
    return found
