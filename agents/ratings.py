"""Cuts a feeder's ratings and voltage limits into what each bus knows of its own."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

from nosepoint.broker.messages.limits import BranchRating, LineRating, VoltageBand
from nosepoint.broker.messages.reading import Impedance
from nosepoint.grid.lines import feed
from nosepoint.grid.model import Feeder, Line, derived
from nosepoint.grid.phases.model import Circuit
from nosepoint.grid.ratings import conductor_ratings, line_ratings, voltage_limits


@derived
def bands(feeder: Feeder) -> dict[str, VoltageBand]:
    """Of the buses whose limits are not the usual ones."""
    band = functools.cache(lambda low, high: VoltageBand(min_pu=low, max_pu=high))
    usual, found = VoltageBand(), voltage_limits(feeder).items()
    return {bus: own for bus, limits in found if (own := band(*limits)) != usual}


def rated_line(feeder: Feeder, lines: Sequence[Line], bus: str) -> Impedance:
    """The closed ``lines`` that feed ``bus``, as one, with each one's share of the current."""
    whole, known = feed(lines, bus), line_ratings(feeder)
    switches = sum(not (line.r_pu or line.x_pu) for line in lines)
    ratings = []
    for line in lines:
        if not (mva := known.get(line.id)):
            continue
        part = feed([line], bus)
        turns, shunt = math.sqrt(part.ratio / whole.ratio), part.shunt
        by_voltage, by_current = 0j, 1 / max(switches, 1) + 0j
        if part.impedance:
            by_voltage, by_current = (turns - 1) / part.impedance, whole.impedance / part.impedance
        tap = math.sqrt(part.ratio)
        near = by_voltage - shunt, by_current + shunt * whole.impedance
        far = tap * (by_voltage + shunt * turns), tap * by_current
        ends = tuple(((a.real, a.imag), (b.real, b.imag)) for a, b in dict.fromkeys((near, far)))
        amps, current = _amps(feeder, line, mva), mva / feeder.base_mva
        ratings.append(LineRating(line=line.id[:128], amps=amps, current_pu=current, ends=ends))
    return Impedance(
        r=whole.impedance.real,
        x=whole.impedance.imag,
        ratio=whole.ratio,
        ratings=tuple(ratings),
        unrated=sum(known.get(line.id, 0) is None for line in lines),
    )


def branch_ratings(feeder: Feeder, circuit: Circuit) -> dict[str, BranchRating | None]:
    """By watched element, with a current for each of its ``ends``. ``None`` is unknown."""
    if feeder.circuit is None:
        return _balanced_ratings(feeder)
    kv = {bus.id: bus.phase_kv for bus in circuit.buses}
    found: dict[str, BranchRating | None] = {}
    for name, amps in conductor_ratings(circuit).items():
        element, found[name] = circuit.element(name), None
        if amps and element.rating_amps:
            limits = (
                limit * kv[bus] / 1e3 for limit, (bus, _) in zip(amps, element.ends, strict=True)
            )
            currents = tuple(limit if math.isfinite(limit) else 0.0 for limit in limits)
            found[name] = BranchRating(amps=element.rating_amps, currents=currents)
    return found


@derived
def _balanced_ratings(feeder: Feeder) -> dict[str, BranchRating | None]:
    ties = [line.id for line in feeder.lines if not line.closed]
    known = line_ratings(feeder.switched(close=ties) if ties else feeder)
    return {
        line.id: BranchRating(amps=_amps(feeder, line, mva), currents=(mva, mva)) if mva else None
        for line in feeder.lines
        if (mva := known.get(line.id, 0)) != 0
    }


@derived
def _base_kv(feeder: Feeder) -> dict[str, float]:
    return {bus.id: bus.base_kv or 1.0 for bus in feeder.buses}


def _amps(feeder: Feeder, line: Line, mva: float) -> float:
    return float(f"{1e3 * mva / (math.sqrt(3) * _base_kv(feeder)[line.from_bus]):.9g}")
