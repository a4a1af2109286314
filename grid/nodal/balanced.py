"""A balanced feeder as a circuit of one conductor, which carries the whole power."""

from __future__ import annotations

import cmath
import math
from collections import defaultdict

from nosepoint.grid import model as tables
from nosepoint.grid.lines import series_admittance_pu, switch_impedance_pu
from nosepoint.grid.nodal.conductors import walk
from nosepoint.grid.phases.model import Bus, Circuit, Element, Law, Load, Source, Terminal
from nosepoint.grid.regulators import Control as Control
from nosepoint.grid.regulators import regulators

LEG = (1, 0)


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
    y = base_mva * series_admittance_pu(line, switch_pu)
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
    if not any(unit.voltage_pu for unit in feeder.generators):
        return {}
    return regulators(feeder, walk(one_conductor(feeder)))
