"""The check behind every recommendation: a fresh power flow and continuation of the new feeder."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

from nosepoint.analysis.indices.index import NotApplicableError
from nosepoint.analysis.indices.stress import reactive_stress
from nosepoint.analysis.margin import find_nose
from nosepoint.analysis.power_flow import power_flow
from nosepoint.grid.errors import InputError, NoSolutionError
from nosepoint.grid.model import Feeder
from nosepoint.grid.nose.steering import Outcome

JSON_VERSION = 1


@dataclass(frozen=True)
class MarginOptions:
    """How the margin is measured, with the meanings that ``find_nose`` gives these names."""

    scale_generation: bool = False
    reactive_limits: bool | None = None


@dataclass(frozen=True)
class Assessment:
    """How a feeder stands. The voltages are ``None`` if its load is past the nose.

    ``stress`` is the reactive stress Δ, where it was asked for and is defined. On an unbalanced
    feeder, the voltages are the lowest and highest of any phase.
    """

    load_mw: float
    outcome: Outcome
    margin_percent: float | None
    weakest_bus: str | None = None
    min_voltage_pu: float | None = None
    min_voltage_bus: str | None = None
    max_voltage_pu: float | None = None
    loss_mw: float | None = None
    stress: float | None = None
    weakest_phase: int | None = None
    min_voltage_phase: int | None = None

    @property
    def rank(self) -> float:
        """The margin for comparisons: infinite without a nose, and lowest if it is unknown."""
        if self.margin_percent is not None:
            return self.margin_percent
        return -math.inf if self.outcome == "failed" or self.min_voltage_pu is None else math.inf


def assess(feeder: Feeder, growth: MarginOptions, *, stress: bool = False) -> Assessment:
    limits = growth.reactive_limits
    nose = find_nose(feeder, scale_generation=growth.scale_generation, reactive_limits=limits)
    known = Assessment(feeder.load_mw, nose.outcome, nose.margin_percent, nose.weakest_bus)
    known = dataclasses.replace(known, weakest_phase=nose.weakest_phase)
    try:
        flow = power_flow(feeder, reactive_limits=limits)
    except NoSolutionError:
        return known
    readings = flow.voltage_pu if flow._phases is None else abs(flow._phases.readings)
    return dataclasses.replace(
        known,
        min_voltage_pu=flow.min_voltage_pu,
        min_voltage_bus=flow.min_voltage_bus,
        min_voltage_phase=flow.min_voltage_phase,
        max_voltage_pu=float(readings.max()),
        loss_mw=flow.loss_mw,
        stress=_stress(feeder, limits) if stress else None,
    )


def _stress(feeder: Feeder, reactive_limits: bool | None) -> float | None:
    try:
        return reactive_stress(feeder, reactive_limits=reactive_limits).delta
    except (NotApplicableError, NoSolutionError):
        return None


class JsonResult:
    """A result whose attributes are the keys of the command's JSON."""

    def to_dict(self) -> dict[str, Any]:
        """Plain values, as in the JSON. A feeder is given by its name."""
        return {"version": JSON_VERSION, **_plain(self)}


def _plain(value: Any) -> Any:
    if isinstance(value, Feeder):
        return value.name
    if dataclasses.is_dataclass(value):
        return {item.name: _plain(getattr(value, item.name)) for item in dataclasses.fields(value)}
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


def check_range(name: str, value: float | None, low: float, high: float) -> None:
    if value is not None and not (isinstance(value, int | float) and low <= value <= high):
        raise InputError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}")
