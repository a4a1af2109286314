"""Writes a balanced feeder as three equal phases that do not touch."""

from __future__ import annotations

import cmath
import math

from nosepoint.grid import model as balanced
from nosepoint.grid.errors import InputError, listing
from nosepoint.grid.lines import series_admittance_pu, switch_impedance_pu
from nosepoint.grid.phases.model import (
    Bus,
    Circuit,
    Element,
    Generator,
    Load,
    Matrix,
    Source,
    Terminal,
    wye,
    zip_law,
)
from nosepoint.grid.ratings import rating_mva

_PHASES = (1, 2, 3)


def decoupled(feeder: balanced.Feeder, phases: tuple[int, ...] = _PHASES) -> Circuit:
    """A bus with no base voltage is given 1 kV between lines. One phase carries all the power."""
    held = {source.bus for source in feeder.sources}
    regulating = [unit for unit in feeder.generators if unit.voltage_pu and unit.bus not in held]
    if regulating:
        raise InputError(
            f"{feeder.name}: the model by phases holds every generator's output, so it cannot "
            f"regulate a voltage with {listing(unit.id for unit in regulating)}"
        )
    kv = {bus.id: bus.base_kv or 1.0 for bus in feeder.buses}
    switch_pu = switch_impedance_pu(feeder)
    elements = [
        _line(line, kv, feeder.base_mva, phases, switch_pu, rating_mva(feeder, line))
        for line in feeder.lines
    ]
    taken = {element.id for element in elements}
    for shunt in feeder.shunts:
        y = _spread([[complex(shunt.g_mw, shunt.b_mvar) / kv[shunt.bus] ** 2]], phases)
        name = f"shunt {shunt.id}" if shunt.id in taken else shunt.id
        kind = "capacitor" if shunt.b_mvar > 0 else "reactor"
        elements.append(Element(name, kind, (Terminal(shunt.bus, phases),), shunt=y))
    return Circuit(
        feeder.name,
        tuple(Bus(bus, base / math.sqrt(len(phases)), phases) for bus, base in kv.items()),
        tuple(elements),
        tuple(
            Source(
                s.bus,
                s.voltage_pu,
                tuple(s.angle_degrees + turn for turn in (0, -120, 120)[: len(phases)]),
            )
            for s in feeder.sources
        ),
        tuple(
            Load(
                str(number),
                load.bus,
                wye(phases),
                kv[load.bus] / math.sqrt(len(phases)),
                load.p_mw,
                load.q_mvar,
                zip_law(load.p_impedance, load.p_current),
                zip_law(load.q_impedance, load.q_current),
            )
            for number, load in enumerate(feeder.loads, 1)
        ),
        tuple(Generator(u.id, u.bus, wye(phases), u.p_mw, u.q_mvar) for u in feeder.generators),
    )


def _spread(y: list[list[complex]], phases: tuple[int, ...]) -> Matrix:
    return tuple(
        entry if i == j else 0j for row in y for i in phases for entry in row for j in phases
    )


def _line(
    line: balanced.Line,
    kv: dict[str, float],
    base_mva: float,
    phases: tuple[int, ...],
    switch_pu: float,
    rating_mva: float | None,
) -> Element:
    impedance, half = complex(line.r_pu, line.x_pu), complex(line.g_pu, line.b_pu) / 2
    y = series_admittance_pu(line, switch_pu)
    turns = (
        1 / (cmath.rect(line.tap, math.radians(line.shift_degrees)) * kv[line.from_bus]),
        1 / kv[line.to_bus],
    )

    def siemens(own: complex, across: complex) -> Matrix:
        return _spread(
            [
                [base_mva * turns[i].conjugate() * (own if i == j else across) * turns[j]
                 for j in (0, 1)]
                for i in (0, 1)
            ],
            phases,
        )  # fmt: skip

    ends = ((line.from_bus, line.from_closed), (line.to_bus, line.to_closed))
    amps = [rating_mva and rating_mva * 1e3 / (math.sqrt(len(phases)) * kv[bus]) for bus, _ in ends]
    return Element(
        line.id,
        "line",
        tuple(Terminal(bus, phases, () if closed else phases) for bus, closed in ends),
        siemens(y, -y),
        siemens(half, 0j) if half else (),
        rating_amps=amps[0],
        switch=not impedance,
        second_rating_amps=amps[1],
    )
