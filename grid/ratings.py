"""What each line may carry, and the voltages that each bus must keep to.

A loading is a current over its rating, and is 1 at the limit. A rating of ``None`` is unknown.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

from nosepoint.grid.model import Bus, Feeder, Line, derived
from nosepoint.grid.phases.model import EARTH, Circuit, Element, Terminal, per_wiring


class _Usual(float):
    """A default, which gives way to a bus's own limit. The same figure from a user does not."""


MIN_VOLTAGE_PU: float = _Usual(0.9)
MAX_VOLTAGE_PU: float = _Usual(1.1)
MAX_UNBALANCE_PERCENT = 2.0
# The headroom goes to this share of a bus's own limit, so that one which is held there has room.
JUST_UNDER = 1 - 2e-7
# Files say "no limit" with 9900 MVA, 99999 kA and the like. No real line comes near either figure.
PLACEHOLDER_MVA, PLACEHOLDER_AMPS = 9_899.0, 10_000.0
# The readers name such an impedance, and the bus behind it, after their element.
_WITH_INNER_BUS = ("vsource.", "source ", "xward ")


@derived
def line_ratings(feeder: Feeder) -> dict[str, float | None]:
    """In MVA at 1 pu, for each closed line that is watched: the limit on ``|S|/|V|`` at both ends.

    A switch with no rating is not watched, nor is the impedance inside a source or a ward.
    """
    ratings = {}
    for line in feeder.lines:
        rating = rating_mva(feeder, line)
        inner = line.id in (line.from_bus, line.to_bus) and line.id.startswith(_WITH_INNER_BUS)
        if line.closed and (rating or ((line.r_pu or line.x_pu) and not inner)):
            ratings[line.id] = rating
    return ratings


def rating_mva(feeder: Feeder, line: Line) -> float | None:
    real = (line.rating_mva or 0) > 0 and line.id not in placeholders(feeder)
    return line.rating_mva if real else None


@derived
def placeholders(feeder: Feeder) -> dict[str, Line]:
    """The lines whose rating only stands for "no limit"."""
    kv = {bus.id: bus.base_kv or math.inf for bus in feeder.buses}
    return {
        line.id: line
        for line in feeder.lines
        if line.rating_mva
        and is_placeholder(line.rating_mva, max(kv[line.from_bus], kv[line.to_bus]))
    }


def is_placeholder(mva: float, highest_kv: float) -> bool:
    return mva >= min(PLACEHOLDER_MVA, math.sqrt(3) * highest_kv * PLACEHOLDER_AMPS / 1e3)


@per_wiring
def conductor_ratings(circuit: Circuit) -> dict[str, tuple[float, ...] | None]:
    """For each element that is watched, the amps that may enter at each of ``Element.ends``.

    An end with no limit has infinity. Shunts, sources, open elements and switches with no rating
    are not watched.
    """
    phases = {bus.id: bus.phases for bus in circuit.buses}

    def limits(element: Element) -> tuple[float, ...]:
        given = dict(enumerate((element.rating_amps, element.second_rating_amps)))
        return tuple(
            (given.get(number) or math.inf)
            if k in phases[end.bus] or (k != EARTH and element.kind == "line")
            else math.inf
            for number, end in enumerate(element.terminals)
            for k in end.conductors
        )

    return {
        element.id: limits(element) if element.rating_amps else None
        for element in circuit.elements
        if element.kind != "source" and (element.rating_amps or not element.switch)
        if len({end.bus for end in element.terminals if _conducts(end, phases[end.bus])}) > 1
    }


def _conducts(end: Terminal, phases: tuple[int, ...]) -> bool:
    return any(k in phases and k not in end.open for k in end.conductors)


def voltage_limits(
    feeder: Feeder, min_voltage_pu: float | None = None, max_voltage_pu: float | None = None
) -> dict[str, tuple[float, float]]:
    """By bus: the limit that is given here, else the bus's own, else 0.9 and 1.1 pu.

    Two equal limits are a set-point, and 0 and 2 pu are the formats' way to say "no limit".
    """
    given = [None if isinstance(x, _Usual) else x for x in (min_voltage_pu, max_voltage_pu)]
    limits = {}
    inner = (Bus(bus.id) for bus in feeder.circuit.buses) if feeder.circuit else ()
    for bus in ({bus.id: bus for bus in inner} | {bus.id: bus for bus in feeder.buses}).values():
        low, high = bus.min_voltage_pu or 0.0, bus.max_voltage_pu or math.inf
        if has_swapped_limits(bus):
            low, high = high, low
        elif low >= high:
            low, high = 0.0, math.inf
        limits[bus.id] = (
            given[0] or (low if low > 0 else float(MIN_VOLTAGE_PU)),
            given[1] or (high if 0 < high < 2 else float(MAX_VOLTAGE_PU)),
        )
    return limits


def has_swapped_limits(bus: Bus) -> bool:
    return 0 < (bus.max_voltage_pu or 0.0) < (bus.min_voltage_pu or 0.0)


def own_floors(feeder: Feeder, min_voltage_pu: float) -> Mapping[str, float]:
    """The voltage at which the headroom ends, for each bus where it is not ``min_voltage_pu``."""
    return _own_floors(feeder) if isinstance(min_voltage_pu, _Usual) else {}


@derived
def _own_floors(feeder: Feeder) -> dict[str, float]:
    limits = voltage_limits(feeder).items()
    return {bus: JUST_UNDER * low for bus, (low, _) in limits if low != MIN_VOLTAGE_PU}
