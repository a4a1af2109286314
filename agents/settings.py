"""The choices that all agents of a site share."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal, get_args

from nosepoint.broker.messages.base import Algorithm
from nosepoint.broker.service import Timing
from nosepoint.grid.errors import InputError, listing
from nosepoint.grid.ratings import MAX_UNBALANCE_PERCENT, MIN_VOLTAGE_PU


@dataclass(frozen=True, slots=True)
class Protection:
    """Hold the margin between ``margin_percent`` and that plus ``band_percent``.

    ``buses`` are the controllable ones (``None``: all). Each can supply ``support_mvar``
    (``None``: as much as its own load draws) and shed ``max_shed`` of its load.
    """

    margin_percent: float = 15.0
    band_percent: float = 6.0
    buses: frozenset[str] | None = None
    support_mvar: float | None = None
    max_shed: float = 0.8


@dataclass(frozen=True, slots=True)
class Settings:
    """``tolerance`` is how far from the true VSIA an iterative consensus may stop.

    ``growth`` is the direction of the margin: in proportion to today's ``load``, or along the
    ``ramp`` of the last few steps. An alarm clears ``hysteresis_percent`` above its threshold.
    ``crowded`` agents share a processor, where fewer messages save more time than fewer hops.

    ``meters`` are the buses that have one, besides the sources (``None``: all). The three errors
    are relative standard deviations. Timestamped readings make a step every ``interval`` seconds
    (``None``: every second, or at each instant of a file).

    A voltage limit that is given replaces every bus's own.
    """

    consensus: Algorithm = "tree"
    tolerance: float = 1e-6
    growth: Literal["load", "ramp"] = "load"
    min_voltage_pu: float | None = None
    warning_percent: float = 20.0
    critical_percent: float = 5.0
    hysteresis_percent: float = 1.0
    crowded: bool = False
    protection: Protection | None = None
    timing: Timing = field(default_factory=Timing)
    meters: tuple[str, ...] | None = None
    meter_error: float = 0.005
    impedance_error: float = 0.05
    forecast_error: float = 0.3
    interval: float | None = None
    max_voltage_pu: float | None = None
    max_unbalance_percent: float = MAX_UNBALANCE_PERCENT

    @property
    def floor_pu(self) -> float:
        """The lower limit of a bus that has none of its own."""
        return self.min_voltage_pu or MIN_VOLTAGE_PU

    def __post_init__(self) -> None:
        if self.consensus not in (known := get_args(Algorithm)):
            raise InputError(f"consensus {self.consensus!r:.40} is not one of {listing(known)}")
        if (high := self.max_voltage_pu) and (low := self.min_voltage_pu or MIN_VOLTAGE_PU) >= high:
            raise InputError(
                f"the lower voltage limit ({low:g} pu) is not under the upper ({high:g} pu)"
            )
        if self.critical_percent > self.warning_percent:
            raise InputError(
                f"the critical threshold ({self.critical_percent:g}%) is above "
                f"the warning threshold ({self.warning_percent:g}%)"
            )
