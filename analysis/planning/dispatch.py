"""Dispatches generators for the least loss or cost, with VSIA or VSI as a barrier."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from nosepoint.analysis.equivalent import BalancedEquivalent, as_balanced
from nosepoint.analysis.operating_point import analyze
from nosepoint.analysis.planning.opf import BREACHES, Barrier, Optimum, Programme, Unit, polynomial
from nosepoint.analysis.planning.verify import (
    Assessment,
    JsonResult,
    MarginOptions,
    assess,
    check_range,
)
from nosepoint.analysis.power_flow import power_flow
from nosepoint.grid.arrays import Floats
from nosepoint.grid.errors import (
    InputError,
    NosepointError,
    NoSolutionError,
    NotRadialError,
    listing,
)
from nosepoint.grid.model import Feeder, Generator, Source, require_feeder
from nosepoint.grid.topology import is_radial

Objective = Literal["cost", "losses"]

DEFAULT_WEIGHT = 0.1
MAX_BUSES = 20_000
SWEEP = (0.0, 0.1, 0.3, 0.6, 1.0, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 6.0, 8.0, 10.0, 15.0, 30.0, 100.0)
_AGREEMENT_PU = 1e-5


@dataclass(frozen=True)
class SetPoint:
    """A generator's output, with the voltage of its bus. A source has no ``id``."""

    id: str | None
    bus: str
    p_mw: float
    q_mvar: float
    voltage_pu: float


@dataclass(frozen=True)
class Dispatched:
    """The optimum at one weight of the barrier. ``cost`` is per hour, if every unit has a cost."""

    weight: float
    cost: float | None
    vsi: float | None
    vsia: float | None
    after: Assessment
    set_points: tuple[SetPoint, ...] = field(repr=False)


@dataclass(frozen=True)
class Dispatch(JsonResult):
    """``feeder`` has the set-points of ``chosen``. ``curve`` has each weight solved, from 0 up.

    Unless ``reached``, no dispatch keeps the limits that ``missed`` names, and they were widened
    as little as possible.
    """

    feeder: Feeder
    objective: Objective
    barrier: Barrier
    reached: bool
    missed: tuple[str, ...]
    before: Assessment
    chosen: Dispatched
    curve: tuple[Dispatched, ...] = field(repr=False)
    notes: tuple[str, ...] = ()
    balanced_equivalent: BalancedEquivalent | None = None

    @property
    def after(self) -> Assessment:
        return self.chosen.after


def plan_dispatch(
    feeder: Feeder,
    *,
    objective: Objective | None = None,
    barrier: Barrier = "vsia",
    weight: float = DEFAULT_WEIGHT,
    sweep: Sequence[float] = (),
    min_voltage_pu: float | None = None,
    max_voltage_pu: float | None = None,
) -> Dispatch:
    """Minimise ``objective/|its plain optimum| − weight·barrier``; weight 0 is the plain OPF.

    The objective is the cost if every source and movable generator has one, and else the losses.
    ``sweep`` is more weights to solve. The voltage limits replace the buses' own.
    """
    require_feeder(feeder)
    _check(feeder, objective, barrier, [weight, *sweep])
    feeder, mark = as_balanced(feeder)
    units = [_source(source) for source in feeder.sources] + [_unit(g) for g in feeder.generators]
    unpriced = _check_units(feeder, units, objective)
    notes = [mark.note] if mark else []
    if objective is None and unpriced:
        notes.append(f"minimising the losses, because there is no cost for {listing(unpriced, 3)}")
    objective = objective or ("losses" if unpriced else "cost")
    limits = _voltage_limits(feeder, min_voltage_pu, max_voltage_pu)
    by_cost, weights = objective == "cost", sorted({0.0, weight, *sweep})
    plain, breach = _plain_optimum(feeder, Programme(feeder, units, limits, by_cost=by_cost))
    optima = {0.0: plain}
    if len(weights) > 1:
        programme = Programme(feeder, units, limits, by_cost=by_cost, barrier=barrier)
        last, size = plain, abs(plain.objective) if abs(plain.objective) > 1e-9 else 1.0
        for each in weights[1:]:
            if found := programme.solve("objective", last, breach=breach, size=size, weight=each):
                last = optima[each] = found
    checked = {w: _verified(feeder, units, found, w, not unpriced) for w, found in optima.items()}
    if (chosen := checked.get(weight)) is None:
        raise NosepointError(
            f"{feeder.name}: at weight {weight:g} Ipopt found no optimum that a power flow confirms"
        )
    curve = tuple(point for point in checked.values() if point)
    if skipped := [f"{each:g}" for each in weights if not checked.get(each)]:
        notes.append(f"no confirmed optimum at weight {listing(skipped)}")
    missed = tuple(name for name, amount in zip(BREACHES, breach, strict=True) if amount > 1e-5)
    result, before = _applied(feeder, chosen.set_points), assess(feeder, MarginOptions())
    return Dispatch(
        result, objective, barrier, not missed, missed, before, chosen, curve, tuple(notes), mark
    )


def _check(feeder: Feeder, objective: str | None, barrier: str, weights: list[float]) -> None:
    if objective not in (None, "cost", "losses"):
        raise InputError(f"the objective is 'cost' or 'losses', not {objective!r}")
    if barrier not in ("vsia", "vsi"):
        raise InputError(f"the barrier is 'vsia' or 'vsi', not {barrier!r}")
    for weight in weights:
        check_range("the barrier's weight", weight, 0, 1e6)
    if len(feeder.buses) > MAX_BUSES:
        raise InputError(f"{feeder.name}: dispatch takes at most {MAX_BUSES:,} buses")
    if not is_radial(feeder):
        raise NotRadialError(
            f"{feeder.name} is meshed, and dispatch on the branch flow model needs a radial feeder"
        )


def _check_units(feeder: Feeder, units: list[Unit], objective: str | None) -> list[str]:
    """Refuse a feeder with nothing to decide, and name the units that lack a cost."""
    labels = [f"the source at bus {source.bus}" for source in feeder.sources]
    labels += [f"generator {unit.id}" for unit in feeder.generators]
    for label, unit in zip(labels, units, strict=True):
        if unit.p_mw[0] > unit.p_mw[1] or unit.q_mvar[0] > unit.q_mvar[1]:
            raise InputError(f"{feeder.name}: {label}: a lower limit is above its upper limit")
    if all(
        u.p_mw[0] == u.p_mw[1] and u.q_mvar[0] == u.q_mvar[1] for u in units[len(feeder.sources) :]
    ):
        raise InputError(
            f"{feeder.name} has no dispatchable generator: give one max_p_mw or reactive limits, "
            "or add one with --generator BUS:MW:MVAR:COST"
        )
    unpriced = [
        label
        for label, unit in zip(labels, units, strict=True)
        if not unit.cost and unit.p_mw[0] < unit.p_mw[1]
    ]
    if objective == "cost" and unpriced:
        raise InputError(
            f"{feeder.name}: there is no cost for {listing(unpriced, 3)}; choose the losses"
        )
    return unpriced


def _range(low: float | None, high: float | None) -> tuple[float, float]:
    return -math.inf if low is None else low, math.inf if high is None else high


def _source(source: Source) -> Unit:
    active = _range(source.min_p_mw, source.max_p_mw)
    return Unit(source.bus, active, _range(source.min_q_mvar, source.max_q_mvar), source.cost)


def _unit(unit: Generator) -> Unit:
    """Without an upper limit the output is fixed, except the MVAr of a voltage regulator."""

    def span(value: float, low: float | None, high: float | None) -> tuple[float, float]:
        return (value, value) if high is None else (min(0.0, high) if low is None else low, high)

    reactive = span(unit.q_mvar, unit.min_q_mvar, unit.max_q_mvar)
    if unit.voltage_pu is not None:
        reactive = _range(unit.min_q_mvar, unit.max_q_mvar)
    return Unit(unit.bus, span(unit.p_mw, unit.min_p_mw, unit.max_p_mw), reactive, unit.cost)


def _voltage_limits(feeder: Feeder, low: float | None, high: float | None) -> Floats:
    check_range("the lowest voltage in pu", low, 0, 2)
    check_range("the highest voltage in pu", high, low or 0.01, 2)
    return np.array(
        [
            _range(
                bus.min_voltage_pu if low is None else low,
                bus.max_voltage_pu if high is None else high,
            )
            for bus in feeder.buses
        ]
    )


def _plain_optimum(feeder: Feeder, programme: Programme) -> tuple[Optimum, Floats]:
    """The optimum with no barrier, and how far the limits had to be widened for it."""
    if found := programme.solve("objective"):
        return found, np.zeros(3)
    if (nearest := programme.solve("breach")) is None:
        most = programme.solve("unserved")
        if most and most.served < 1 - 1e-5:
            raise NoSolutionError(
                f"{feeder.name}: no dispatch gives a power flow solution at {feeder.load_mw:.6g} "
                f"MW; the best one carries {100 * most.served:.4g}% of that load"
            )
        nearest = most and programme.solve("breach", most)
    if nearest:
        # An interior-point method needs some room between the limits.
        breach = np.where(nearest.breach > 1e-7, nearest.breach * (1 + 1e-4) + 1e-6, 0.0)
        if found := programme.solve("objective", nearest, breach=breach):
            return found, breach
    raise NosepointError(
        f"{feeder.name}: Ipopt found no optimum; check that no cost falls without limit"
    )


def _applied(feeder: Feeder, points: Sequence[SetPoint]) -> Feeder:
    """A regulator is given the voltage at which it makes its share of reactive power."""
    units = tuple(
        replace(
            unit,
            p_mw=point.p_mw,
            q_mvar=point.q_mvar,
            voltage_pu=None if unit.voltage_pu is None else point.voltage_pu,
        )
        for unit, point in zip(feeder.generators, points[len(feeder.sources) :], strict=True)
    )
    return replace(feeder, generators=units)


def _verified(
    feeder: Feeder, units: list[Unit], found: Optimum, weight: float, priced: bool
) -> Dispatched | None:
    """``None`` if the optimum is not the operable power flow of its own set-points."""
    voltages = dict(zip((bus.id for bus in feeder.buses), found.voltage_pu.tolist(), strict=True))
    ids = [None] * len(feeder.sources) + [unit.id for unit in feeder.generators]
    outputs = list(zip(ids, units, found.p_mw.tolist(), found.q_mvar.tolist(), strict=True))
    points = tuple(SetPoint(name, u.bus, p, q, voltages[u.bus]) for name, u, p, q in outputs)
    result = _applied(feeder, points)
    try:
        if abs(power_flow(result).voltage_pu - found.voltage_pu).max() > _AGREEMENT_PU:
            return None
    except NoSolutionError:
        return None
    cost = math.fsum(polynomial(unit.cost, p) for _, unit, p, _ in outputs) if priced else None
    figures = analyze(result)
    return Dispatched(
        weight, cost, figures.vsi, figures.vsia, assess(result, MarginOptions()), points
    )
