"""Reduces lines to the one form that the branch flow model uses."""

from __future__ import annotations

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

from nosepoint.grid.errors import InputError, NotRadialError
from nosepoint.grid.model import Feeder, Line, Shunt


class FeedingLine(NamedTuple):
    """The closed lines between two buses, as seen from the bus that they feed.

    An ideal transformer at the feeding end turns its squared voltage ``v`` into ``ratio·v`` and
    delays the angle by ``shift_degrees``. Then comes ``impedance``. ``shunt`` is the admittance
    ``g + jb`` that the lines put at the fed bus.
    """

    impedance: complex
    ratio: float
    shift_degrees: float
    shunt: complex


def feed(lines: Sequence[Line], bus: str) -> FeedingLine:
    """Merge parallel ``lines``, with taps at either end, into one line that feeds ``bus``."""
    parts = [_single(line, bus) for line in lines]
    first = parts[0]
    if len(parts) == 1:
        return first
    shunt = sum(part.shunt for part in parts)
    for line, part in zip(lines, parts, strict=True):
        if abs(math.remainder(part.shift_degrees - first.shift_degrees, 360)) > 1e-9:
            raise NotRadialError(f"{line.label} is parallel to one with another phase shift")
    if solid := [part for part in parts if part.impedance == 0]:
        if any(not math.isclose(part.ratio, solid[0].ratio) for part in parts):
            raise InputError(f"{lines[0].label}: a closed switch shorts a transformer")
        return solid[0]._replace(shunt=shunt)
    admittance = sum(1 / part.impedance for part in parts)
    if admittance == 0:
        raise InputError(f"{lines[0].label}: the parallel lines' admittances cancel")
    if all(part.ratio == first.ratio for part in parts):
        return first._replace(impedance=1 / admittance, shunt=shunt)
    # Unequal taps circulate a current. The summed two-port is still a π section, whose shunt
    # at this bus is its own admittance less the transfer admittance.
    transfer = sum(math.sqrt(part.ratio) / part.impedance for part in parts)
    return FeedingLine(1 / transfer, 1.0, first.shift_degrees, shunt + admittance - transfer)


def stub_shunt(line: Line, base_mva: float) -> Shunt | None:
    """The shunt that a line open at exactly one end amounts to at its other end."""
    half = complex(line.g_pu, line.b_pu) / 2
    if line.from_closed == line.to_closed or half == 0:
        return None
    admittance = base_mva * (half + half / (1 + half * complex(line.r_pu, line.x_pu)))
    if line.from_closed:
        admittance /= line.tap**2
    bus = line.from_bus if line.from_closed else line.to_bus
    return Shunt(f"open line {line.id}"[:128], bus, admittance.real, admittance.imag)


def _single(line: Line, bus: str) -> FeedingLine:
    impedance, half = complex(line.r_pu, line.x_pu), complex(line.g_pu, line.b_pu) / 2
    square = line.tap**2
    if bus == line.to_bus:
        return FeedingLine(impedance, 1 / square, line.shift_degrees, half)
    # The tap is at the fed end: refer the π section through it.
    return FeedingLine(impedance * square, square, -line.shift_degrees, half / square)


def switch_impedance_pu(feeder: Feeder) -> float:
    """What a switch is given in an admittance matrix, which cannot hold a zero impedance.

    With a much smaller or larger share of the median, rounding or the impedance itself would show
    in VSI's eighth digit. A line with less is given it too, or it would swamp its neighbours.
    The agents and the checker must use the same.
    """
    sizes = [size for line in feeder.lines if (size := math.hypot(line.r_pu, line.x_pu))]
    return 5e-7 * statistics.median(sizes or [1e-2])


def is_switch(line: Line, switch_pu: float) -> bool:
    return math.hypot(line.r_pu, line.x_pu) < switch_pu


def series_admittance_pu(line: Line, switch_pu: float) -> complex:
    return 1 / (switch_pu if is_switch(line, switch_pu) else complex(line.r_pu, line.x_pu))
