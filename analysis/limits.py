"""The voltage and thermal limits that a feeder breaks, and the load at which it meets one."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from nosepoint.analysis.formulations.base import Formulation
from nosepoint.analysis.formulations.crossing import crossing
from nosepoint.analysis.results import Nose, PowerFlow, lowest
from nosepoint.grid.loading import Currents, Watched

# A voltage that is held at its limit is not past it.
_ROUNDING = 1e-9
# With no nose, an overload is looked for up to 2²⁰ times the load.
_DOUBLINGS = 20


class Violation(NamedTuple):
    """A voltage in pu, a current in amperes or an unbalance in percent, past its limit.

    ``kind`` is undervoltage, overvoltage, overload or unbalance. An overload names its ``line``,
    and the ``bus`` that this feeds.
    """

    kind: str
    bus: str
    phase: int | None
    value: float
    limit: float
    line: str | None = None


class LineFigures(NamedTuple):
    """A closed line or transformer, which feeds ``bus``, on its most loaded ``phase``.

    The current is that of its worse end, referred to its first side. Where the rating is unknown,
    so is the loading.
    """

    line: str
    feeding_bus: str
    bus: str
    phase: int | None
    current_amps: float
    rating_amps: float | None
    loading_percent: float | None


class Reach(NamedTuple):
    """The growth at which a limit is met, and where: nowhere if the nose comes first."""

    percent: float | None = None
    bus: str | None = None
    phase: int | None = None
    line: str | None = None


def per_line(currents: Currents) -> tuple[LineFigures, ...]:
    worst: dict[str, tuple[Watched, float]] = {}
    for one, amps in zip(currents.watched, currents.amps.tolist(), strict=True):
        if one.line not in worst or amps > worst[one.line][1] * (1 + _ROUNDING):
            worst[one.line] = one, amps
    return tuple(
        LineFigures(*one[:4], amps, rating := one.rating_amps, rating and 100 * amps / rating)
        for one, amps in worst.values()
    )


def violations(
    flow: PowerFlow,
    currents: Currents,
    limits: Mapping[str, tuple[float, float]],
    max_unbalance_percent: float,
) -> tuple[Violation, ...]:
    """The worst first, by the share of its limit that each passes."""
    found = list(_of_voltages(flow, limits))
    for k in np.flatnonzero(currents.loading > 1 + _ROUNDING).tolist():
        one, amps = currents.watched[k], float(currents.amps[k])
        assert one.rating_amps is not None
        found.append(Violation("overload", one.bus, one.phase, amps, one.rating_amps, one.line))
    for bus, percent in flow.unbalance_percent.items():
        if percent > max_unbalance_percent:
            found.append(Violation("unbalance", bus, None, percent, max_unbalance_percent))
    return tuple(sorted(found, key=lambda one: -round(abs(one.value / one.limit - 1), 9)))


def _by_phase(flow: PowerFlow) -> Mapping[str, Mapping[int, float] | Mapping[None, float]]:
    return flow.phase_voltages or {bus: {None: voltage} for bus, voltage in flow.voltages.items()}


def _of_voltages(flow: PowerFlow, limits: Mapping[str, tuple[float, float]]) -> Iterator[Violation]:
    for bus, phases in _by_phase(flow).items():
        low, high = limits[bus]
        for phase, voltage in phases.items():
            if voltage < low - _ROUNDING:
                yield Violation("undervoltage", bus, phase, voltage, low)
            elif voltage > high + _ROUNDING:
                yield Violation("overvoltage", bus, phase, voltage, high)


def voltage_reach(
    formulation: Formulation, percent: float | None, nose: Nose, limit_pu: float
) -> Reach:
    if percent is None or percent == nose.margin_percent:
        return Reach(percent)
    flow = formulation.flow_at(1 + percent / 100)
    return Reach(percent, *least_room(formulation, flow, limit_pu)[1:]) if flow else Reach(percent)


def least_room(
    formulation: Formulation, flow: PowerFlow, limit_pu: float
) -> tuple[float, str, int | None]:
    """The least height of a voltage above its limit, with its bus and phase. No source counts."""
    model = formulation.feeder.circuit or formulation.feeder
    sources, by_phase = {source.bus for source in model.sources}, _by_phase(flow).items()
    nodes = [(bus, phase, pu) for bus, phases in by_phase for phase, pu in phases.items()]
    nodes = [node for node in nodes if node[0] not in sources] or nodes
    floors = formulation.floors(limit_pu, (bus for bus, _, _ in nodes))
    rooms = np.array([pu for _, _, pu in nodes]) - floors
    k = lowest(rooms + limit_pu)
    return float(rooms[k]), *nodes[k][:2]


def thermal_reach(formulation: Formulation, now: Currents, nose: Nose) -> Reach:
    """To the first overload, or back to the nearest lighter load that has none.

    A current is nearly convex in the load, so a few trials bracket the crossing, even where
    generation makes the current fall before it rises.
    """
    if np.isnan(now.loading).all() or nose.outcome == "no_load":
        return Reach()
    seen = {1.0: now}

    def room(multiplier: float) -> float | None:
        if multiplier not in seen:
            if (flow := formulation.flow_at(multiplier)) is None:
                return None
            seen[multiplier] = formulation.currents(flow, multiplier)
        return 1 - float(np.nanmax(seen[multiplier].loading))

    last = 1.0, room(1.0) or 0.0
    within = last[1] >= 0
    for multiplier in _heavier(nose) if within else np.linspace(1, 0, 33)[1:].tolist():
        if (left := room(multiplier)) is None:
            continue
        if (left >= 0) != within:
            met = crossing(room, *sorted((last, (multiplier, left))))
            # Where a tap's move makes the current jump, the line is the one just past the limit.
            past = (k for k in seen if (room(k) or 0.0) < _ROUNDING)
            at = seen[min(past, key=lambda k: abs(k - met))]
            one = at.watched[int(np.argmax(at.loading >= np.nanmax(at.loading) - _ROUNDING))]
            return Reach(100 * (met - 1), one.bus, one.phase, one.line)
        last = multiplier, left
    return Reach(nose.margin_percent if within else None)


def _heavier(nose: Nose) -> Iterator[float]:
    if nose.nose_multiplier is None:
        yield from (2.0 ** (k / 2) for k in range(1, 2 * _DOUBLINGS + 1))
        return
    # Near the nose a current rises as a square root, and a power flow may fail.
    for short in (0.75, 0.5, 0.25, 0.1, 1e-2, 1e-4, 1e-6, 1e-8):
        yield nose.nose_multiplier - short * (nose.nose_multiplier - 1)
