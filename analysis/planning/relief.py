"""The least load to shed, or the least reactive support, that restores the margin."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from nosepoint.analysis.equivalent import BalancedEquivalent, mark_of
from nosepoint.analysis.formulations.choice import formulate
from nosepoint.analysis.planning.verify import (
    Assessment,
    JsonResult,
    MarginOptions,
    assess,
    check_range,
)
from nosepoint.grid.arrays import Floats
from nosepoint.grid.errors import InputError, NosepointError
from nosepoint.grid.model import Feeder, Generator, Shunt, require_feeder
from nosepoint.grid.phases.edits import legs_at
from nosepoint.grid.redispatch import with_capacitors, with_powers
from nosepoint.grid.topology import is_radial

if TYPE_CHECKING:
    from nosepoint.analysis.planning.controls import ControlKind, Controls
    from nosepoint.analysis.planning.cuts import CuttingPlaneSearch

MAX_MARGIN_PERCENT = 1e4
# With no limit given, a bus may still take only this many times the whole apparent load.
MOST_SUPPORT = 10.0
# The best that can be reached is eased by this much, so that nothing is spent on its last digit.
_EASE = 1e-4
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Target:
    """The voltage limits and the reactive stress Δ apply at today's load."""

    margin_percent: float
    min_voltage_pu: float | None = None
    max_voltage_pu: float | None = None
    stress: float | None = None

    def __post_init__(self) -> None:
        check_range("the margin in percent", self.margin_percent, 0, MAX_MARGIN_PERCENT)
        check_range("the lowest voltage in pu", self.min_voltage_pu, 0.01, 2)
        check_range(
            "the highest voltage in pu", self.max_voltage_pu, self.min_voltage_pu or 0.01, 2
        )
        check_range("the stress", self.stress, 0, 100)

    def missed_by(self, now: Assessment) -> tuple[str, ...]:
        """The names of the attributes that are not met."""
        excess = {"margin_percent": (self.margin_percent - now.rank) / 100}
        for name, sign in (("min_voltage_pu", -1), ("max_voltage_pu", 1), ("stress", 1)):
            limit, value = getattr(self, name), getattr(now, name)
            if limit is not None:
                excess[name] = math.inf if value is None else sign * (value - limit)
        return tuple(name for name, amount in excess.items() if amount > _ROUNDING)


@dataclass(frozen=True)
class CorrectiveAction:
    """Load dropped or support added at a bus. ``share`` is the part of its load that is shed."""

    bus: str
    mw: float
    mvar: float
    share: float | None


@dataclass(frozen=True)
class Plan(JsonResult):
    """``feeder`` is the result, and ``after`` comes from a fresh continuation of it.

    Unless ``reached``, the plan is the best that can be done, and ``missed`` names the parts of
    ``target`` that it fails. ``uniform_mw`` is the cut that restores the margin alone if every
    load loses the same share.
    """

    feeder: Feeder
    kind: str
    target: Target
    reached: bool
    missed: tuple[str, ...]
    before: Assessment
    after: Assessment
    total_mw: float
    total_mvar: float
    uniform_mw: float | None
    actions: tuple[CorrectiveAction, ...] = field(repr=False)
    notes: tuple[str, ...] = ()
    balanced_equivalent: BalancedEquivalent | None = None


def plan_shed(
    feeder: Feeder,
    margin_percent: float = 20.0,
    *,
    min_voltage_pu: float | None = None,
    stress: float | None = None,
    buses: Collection[str] | None = None,
    protected: Collection[str] = (),
    weights: Mapping[str, float] | None = None,
    max_shed: float = 1.0,
    scale_generation: bool = False,
    reactive_limits: bool | None = None,
) -> Plan:
    """The least weighted MW to drop. A bus keeps its power factor, and loses at most ``max_shed``.

    Load is shed only at ``buses`` (by default anywhere), and never at ``protected`` ones. A bus's
    weight is the cost of one of its MW, and is 1 unless given.
    """
    require_feeder(feeder)
    target = Target(margin_percent, min_voltage_pu, None, stress)
    check_range("the largest share to shed", max_shed, 0, 1)
    loads = _loads(feeder)
    costs = {
        bus: weight * loads[bus].real
        for bus, weight in _candidates(feeder, buses, protected, weights).items()
        if loads[bus].real > 0
    }
    growth = MarginOptions(scale_generation, reactive_limits)
    return _plan(feeder, growth, target, "shed", costs, max_shed, 1.0)


def plan_support(
    feeder: Feeder,
    margin_percent: float = 20.0,
    *,
    min_voltage_pu: float | None = None,
    max_voltage_pu: float | None = None,
    stress: float | None = None,
    buses: Collection[str] | None = None,
    protected: Collection[str] = (),
    weights: Mapping[str, float] | None = None,
    max_mvar: float | None = None,
    capacitors: bool = False,
    scale_generation: bool = False,
    reactive_limits: bool | None = None,
) -> Plan:
    """The least weighted MVAr to add, at most ``max_mvar`` at a bus.

    Support is a constant injection, as from an inverter, or with ``capacitors`` a shunt rated at
    1 pu. ``buses``, ``protected`` and ``weights`` are as for ``plan_shed``.
    """
    require_feeder(feeder)
    target = Target(margin_percent, min_voltage_pu, max_voltage_pu, stress)
    check_range("the most MVAr at a bus", max_mvar, 0, 1e9)
    unit_mvar = sum(map(abs, _loads(feeder).values())) or feeder.base_mva
    most = MOST_SUPPORT if max_mvar is None else min(max_mvar / unit_mvar, MOST_SUPPORT)
    costs = _candidates(feeder, buses, protected, weights)
    costs = {bus: cost for bus, cost in costs.items() if _takes_power(feeder, bus)}
    kind: ControlKind = "capacitor" if capacitors else "inverter"
    growth = MarginOptions(scale_generation, reactive_limits)
    return _plan(feeder, growth, target, kind, costs, most, unit_mvar)


def _loads(feeder: Feeder) -> dict[str, complex]:
    loads = {bus.id: 0j for bus in feeder.buses}
    for load in feeder.loads:
        loads[load.bus] += complex(load.p_mw, load.q_mvar)
    return loads


def _candidates(
    feeder: Feeder,
    buses: Collection[str] | None,
    protected: Collection[str],
    weights: Mapping[str, float] | None,
) -> dict[str, float]:
    """The weight of each bus where action is allowed. Action at a source changes nothing."""
    weighed = {feeder.bus_ids(bus)[0]: weight for bus, weight in (weights or {}).items()}
    allowed = [bus.id for bus in feeder.buses] if buses is None else feeder.bus_ids(buses)
    for bus, weight in weighed.items():
        check_range(f"the weight of bus {bus}", weight, 1e-3, 1e3)
    barred = {*feeder.bus_ids(protected), *(source.bus for source in feeder.sources)}
    return {bus: weighed.get(bus, 1.0) for bus in allowed if bus not in barred}


def _takes_power(feeder: Feeder, bus: str) -> bool:
    """In a circuit, a transformer's star point does not, nor a bus with an earthed phase."""
    if feeder.circuit is None:
        return True
    from nosepoint.grid.phases.network import LIVE_PU, network

    grid = network(feeder.circuit)
    try:
        legs = legs_at(feeder.circuit, bus)[0]
    except InputError:
        return False
    idle = [[grid.idle[grid.index.get((bus, k), grid.earth)] for k in leg] for leg in legs]
    return all(abs(one - other) > LIVE_PU for one, other in idle)


def _plan(
    feeder: Feeder,
    growth: MarginOptions,
    target: Target,
    kind: ControlKind,
    costs: Mapping[str, float],
    most: float,
    unit_mvar: float,
) -> Plan:
    from nosepoint.analysis.planning.cuts import CuttingPlaneSearch

    if target.stress is not None and feeder.circuit is not None:
        raise InputError(f"{feeder.name}: the reactive stress is defined for balanced feeders only")
    stressed = target.stress is not None or not (feeder.circuit or is_radial(feeder))
    before = assess(feeder, growth, stress=stressed)
    if before.outcome == "failed":
        raise NosepointError(f"{feeder.name}: no nose was found, so there is no margin to plan for")
    if target.stress is not None and before.stress is None and before.min_voltage_pu is not None:
        raise InputError(f"{feeder.name}: the reactive stress is not defined on this grid")
    amounts, notes = {}, []
    if target.missed_by(before) and not (costs and most):
        notes.append("there is no bus at which action is allowed and has an effect")
    elif target.missed_by(before):
        controls = _controls(feeder, growth, kind, list(costs), unit_mvar)
        upper = np.full(len(costs), float(most))
        search = CuttingPlaneSearch(
            controls.evaluate, np.array([*costs.values()]), upper, controls.reach
        )
        x = _search(search, target)
        amounts = {
            bus: unit_mvar * size for bus, size in zip(costs, x.tolist(), strict=True) if size
        }
        if x.any() and (gap := 1 - search.bound / (search.cost @ x)) > 0.01:
            notes.append(f"the search could not rule out a plan that is up to {gap:.1%} smaller")
    result, actions = _shed(feeder, amounts) if kind == "shed" else _support(feeder, amounts, kind)
    after = assess(result, growth, stress=stressed) if actions else before
    missed = target.missed_by(after)
    if (after.max_voltage_pu or 0) > max(1.1, (before.max_voltage_pu or 0) + _ROUNDING):
        notes.append(f"the plan raises the highest voltage to {after.max_voltage_pu:.3f} pu")
    return Plan(
        feeder=result,
        kind=kind,
        target=target,
        reached=not missed,
        missed=missed,
        before=before,
        after=after,
        total_mw=math.fsum(action.mw for action in actions),
        total_mvar=math.fsum(action.mvar for action in actions),
        uniform_mw=_uniform_mw(before, target, growth) if kind == "shed" else None,
        actions=tuple(sorted(actions, key=lambda action: (-action.mw, -action.mvar))),
        notes=tuple(notes),
        balanced_equivalent=mark_of(feeder, growth.scale_generation, growth.reactive_limits),
    )


def _controls(
    feeder: Feeder, growth: MarginOptions, kind: ControlKind, buses: list[str], unit_mvar: float
) -> Controls[Any]:
    from nosepoint.analysis.formulations.unbalanced import Unbalanced
    from nosepoint.analysis.planning.controls import BalancedControls
    from nosepoint.analysis.planning.phase_controls import PhaseControls

    if isinstance(model := formulate(feeder, None, growth.scale_generation), Unbalanced):
        return PhaseControls(model, kind, buses, unit_mvar)
    return BalancedControls(feeder, growth, kind, buses, unit_mvar)


def _search(search: CuttingPlaneSearch, target: Target) -> Floats:
    """Meet every goal. Failing that, go as far as possible with each, within those before it."""
    from nosepoint.analysis.planning.controls import MARGIN, MAX_VOLTAGE, MIN_VOLTAGE, STRESS

    wanted = {
        MAX_VOLTAGE: None if target.max_voltage_pu is None else -target.max_voltage_pu - 1e-9,
        MARGIN: 1 + target.margin_percent / 100,
        MIN_VOLTAGE: target.min_voltage_pu,
        STRESS: None if target.stress is None else -target.stress,
    }
    levels = {goal: level for goal, level in wanted.items() if level is not None}
    x, reached = np.zeros(len(search.cost)), dict[str, float]()
    if (repaired := search.repair(x, levels)) is not None:
        return search.cheapest(levels, repaired)
    for goal, level in levels.items():
        x, value = search.furthest(goal, {**reached, goal: level}, x)
        if value > -math.inf:
            reached[goal] = level if value >= level else value - _EASE * abs(value)
    return search.cheapest(reached, x) if reached else x


def _uniform_mw(before: Assessment, target: Target, growth: MarginOptions) -> float | None:
    if before.margin_percent is None or growth.scale_generation:
        return None
    kept = (100 + before.margin_percent) / (100 + target.margin_percent)
    return before.load_mw * max(0.0, 1 - kept)


def _shed(feeder: Feeder, shares: Mapping[str, float]) -> tuple[Feeder, list[CorrectiveAction]]:
    whole = _loads(feeder)
    actions = [
        CorrectiveAction(bus, share * whole[bus].real, share * whole[bus].imag, share)
        for bus, share in shares.items()
    ]
    kept = [1 - shares.get(load.bus, 0.0) for load in feeder.loads]
    loads = tuple(
        replace(load, p_mw=load.p_mw * share, q_mvar=load.q_mvar * share)
        for load, share in zip(feeder.loads, kept, strict=True)
    )
    return with_powers(feeder, loads), actions


def _support(
    feeder: Feeder, mvar: Mapping[str, float], kind: ControlKind
) -> tuple[Feeder, list[CorrectiveAction]]:
    actions = [CorrectiveAction(bus, 0.0, amount, None) for bus, amount in mvar.items()]
    taken = {*(unit.id for unit in feeder.generators), *(shunt.id for shunt in feeder.shunts)}
    free = (name for number in itertools.count(1) if (name := f"support {number}") not in taken)
    if kind == "capacitor":
        shunts = (Shunt(next(free), bus, b_mvar=amount) for bus, amount in mvar.items())
        return with_capacitors(feeder, list(shunts)), actions
    units = (Generator(next(free), bus, q_mvar=amount) for bus, amount in mvar.items())
    return with_powers(feeder, generators=(*feeder.generators, *units)), actions
