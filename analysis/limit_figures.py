"""What ``analyze`` says of voltage and thermal limits, under the keys of the checker's record."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from nosepoint.analysis.formulations.base import Formulation
from nosepoint.analysis.limits import (
    LineFigures,
    Reach,
    Violation,
    least_room,
    per_line,
    thermal_reach,
    violations,
    voltage_reach,
)
from nosepoint.analysis.results import Nose, PowerFlow
from nosepoint.grid.headroom import Headroom, bus_place, in_order, line_place, sentence
from nosepoint.grid.model import BALANCED
from nosepoint.grid.ratings import own_floors, voltage_limits

_NEVER_MET = "no amount of the growing load meets the limit"


class Limits(NamedTuple):
    min_voltage_pu: float
    max_voltage_pu: float
    max_unbalance_percent: float


@dataclass(frozen=True, kw_only=True)
class LimitFigures:
    """``limit_alarm`` is ``violated``, ``normal``, or ``unknown`` for the ``limit_doubt``.

    That is ``unrated`` lines, or the ``uncertain`` phases behind a balanced equivalent. A headroom
    equals the margin, and has no place, if the nose comes first. ``binding_limit`` is ``thermal``,
    ``voltage`` or ``collapse``: the first of those that are known. ``headroom_text`` puts the three
    in a sentence.
    """

    limit_alarm: str = "unknown"
    limit_doubt: str | None = None
    violations: tuple[Violation, ...] = field(default=(), repr=False)
    violations_total: int = 0
    rated_lines: int = 0
    unrated_lines: int = 0
    voltage_headroom_mw: float | None = None
    voltage_headroom_bus: str | None = None
    voltage_headroom_phase: int | None = None
    thermal_headroom_percent: float | None = None
    thermal_headroom_mw: float | None = None
    thermal_headroom_line: str | None = None
    thermal_headroom_bus: str | None = None
    thermal_headroom_phase: int | None = None
    binding_limit: str | None = None
    headroom_text: str = field(default="", repr=False)
    per_line: tuple[LineFigures, ...] = field(default=(), repr=False)


def limit_figures(
    formulation: Formulation,
    flow: PowerFlow,
    nose: Nose,
    voltage_headroom_percent: float | None,
    limits: Limits,
) -> tuple[LimitFigures, float, dict[str, str]]:
    """The figures, the voltage headroom's limit, and by key why each figure is ``None``."""
    feeder, currents = formulation.feeder, formulation.currents(flow)
    bands = voltage_limits(feeder, limits.min_voltage_pu, limits.max_voltage_pu)
    broken = violations(flow, currents, bands, limits.max_unbalance_percent)
    lines = per_line(currents)
    unrated = sum(line.rating_amps is None for line in lines)
    doubt = "uncertain" if BALANCED in feeder.notes else "unrated" if unrated else None
    voltage = voltage_reach(formulation, voltage_headroom_percent, nose, limits.min_voltage_pu)
    thermal = thermal_reach(formulation, currents, nose)
    voltage_mw, thermal_mw = (_in_mw(reach, formulation, nose) for reach in (voltage, thermal))
    mw, bus, phase = voltage_mw, voltage.bus, voltage.phase
    if mw is None and (stuck := _stuck(formulation, flow, limits.min_voltage_pu)):
        mw, (bus, phase) = -math.inf, stuck
    limit_pu, _ = bands[bus or nose.weakest_bus or flow.min_voltage_bus]
    headrooms = (
        _thermal(thermal, thermal_mw, lines, broken),
        Headroom("voltage", mw, bus and bus_place(bus, phase), limit_pu),
        Headroom("collapse", nose.margin_mw),
    )
    figures = LimitFigures(
        limit_alarm="violated" if broken else "unknown" if doubt else "normal",
        limit_doubt=None if broken else doubt,
        violations=broken,
        violations_total=len(broken),
        rated_lines=len(lines) - unrated,
        unrated_lines=unrated,
        voltage_headroom_mw=voltage_mw,
        voltage_headroom_bus=voltage.bus,
        voltage_headroom_phase=voltage.phase,
        thermal_headroom_percent=thermal.percent,
        thermal_headroom_mw=thermal_mw,
        thermal_headroom_line=thermal.line,
        thermal_headroom_bus=thermal.bus,
        thermal_headroom_phase=thermal.phase,
        binding_limit=next((first.kind for first in in_order(*headrooms)), None),
        headroom_text=sentence(*headrooms, unrated_lines=unrated),
        per_line=lines,
    )
    return figures, limit_pu, _reasons(figures, voltage, thermal)


def _in_mw(reach: Reach, formulation: Formulation, nose: Nose) -> float | None:
    if reach.percent == nose.margin_percent:
        return nose.margin_mw
    return reach.percent and reach.percent / 100 * formulation.growing_mw()


def _thermal(
    reach: Reach, mw: float | None, lines: tuple[LineFigures, ...], broken: tuple[Violation, ...]
) -> Headroom:
    line, phase = reach.line, reach.phase
    if mw is None and (worst := next((one for one in broken if one.line), None)):
        mw, line, phase = -math.inf, worst.line, worst.phase
    places = (line_place(x.feeding_bus, x.bus, phase, line) for x in lines if x.line == line)
    return Headroom("thermal", mw, next(places, None))


def _stuck(
    formulation: Formulation, flow: PowerFlow, limit_pu: float
) -> tuple[str, int | None] | None:
    """Where no lighter load lifts a voltage to its limit, given that there is no headroom."""
    if (now := least_room(formulation, flow, limit_pu))[0] >= 0:
        return None
    # Where limits differ, less load may well clear the bus that is worst today.
    if own_floors(formulation.feeder, limit_pu) and (idle := formulation.flow_at(0.0)):
        unloaded = least_room(formulation, idle, limit_pu)
        return (unloaded if unloaded[0] < 0 else now)[1:]
    return now[1:]


def _reasons(figures: LimitFigures, voltage: Reach, thermal: Reach) -> dict[str, str]:
    reasons = {"limit_doubt": "the limit alarm is not unknown", "binding_limit": "no limit is met"}
    unset = [key for key, value in vars(figures).items() if value is None]
    unset += ["voltage_headroom_percent"] * (voltage.percent is None)
    for kind, reach, unmet in (
        ("voltage", voltage, _NEVER_MET),
        ("thermal", thermal, _NEVER_MET if figures.rated_lines else "no line has a rating"),
    ):
        placeless = "the model is balanced" if reach.bus else "the nose comes first"
        keys = (key for key in unset if key.startswith(kind))
        reasons |= dict.fromkeys(keys, unmet if reach.percent is None else placeless)
    return {key: reasons[key] for key in unset}
