"""Picks the buses whose meters would narrow the margin's uncertainty most."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from nosepoint.analysis.planning.verify import JsonResult, check_range
from nosepoint.grid.errors import InputError, listing
from nosepoint.grid.model import Feeder, as_ids, require_feeder

# Of the load at the nose: just short of the usual warning, where the uncertainty decides.
LOADING = 0.8
MAX_COUNT = 1000


@dataclass(frozen=True)
class MeterPlan(JsonResult):
    """``meters`` are the new ones, best first, and ``existing`` includes the head's.

    ``uncertainty_percent`` is the margin's standard deviation in points after each new meter.
    All hold with the loads at ``load_multiplier`` times the feeder's, and this ``margin_percent``.
    """

    feeder: Feeder
    existing: tuple[str, ...]
    meters: tuple[str, ...]
    load_multiplier: float
    margin_percent: float
    uncertainty_before_percent: float
    uncertainty_percent: tuple[float, ...]


def plan_meters(
    feeder: Feeder,
    count: int = 3,
    *,
    meters: Collection[str] = (),
    meter_error: float = 0.005,
    impedance_error: float = 0.05,
    forecast_error: float = 0.3,
) -> MeterPlan:
    """Add ``count`` meters to the head's and to ``meters``, each where it helps most.

    A meter reads voltage, current and both powers on each phase. The errors are relative standard
    deviations. Fewer are added if the buses run out.
    """
    from nosepoint.grid.estimation.feeders import UncertainFeeder
    from nosepoint.grid.estimation.model import Priors
    from nosepoint.grid.estimation.siting import Siting

    require_feeder(feeder)
    check_range("count", count, 0, MAX_COUNT)
    if count != int(count):
        raise InputError(f"count must be a whole number, not {count}")
    check_range("meter_error", meter_error, 0, 1)
    check_range("impedance_error", impedance_error, 0, 1)
    check_range("forecast_error", forecast_error, 0, 1)
    uncertain = UncertainFeeder(feeder, Priors(impedance_error, forecast_error))
    existing, known = as_ids((*uncertain.heads, *as_ids(meters))), set(uncertain.buses)
    if unknown := [bus for bus in existing if bus not in known]:
        raise InputError(f"{feeder.name} has no energised bus {listing(unknown)} to meter")
    with np.errstate(all="ignore"):
        state = uncertain.model.as_forecast()
        end = state.curve.follow(state.point) if state else None
        if end is None or end.ending in ("failed", "no_nose"):
            raise InputError(f"{feeder.name} has no nose, so there is no margin to measure")
        if (state := uncertain.model.as_forecast(LOADING * end.point.multiplier)) is None:
            raise InputError(f"{feeder.name} has no power flow at {LOADING:.0%} of its nose")
        siting = Siting(uncertain, state, end, meter_error)
        chosen = siting.choose(existing, int(count))
        before, *after = (
            siting.deviation([*existing, *chosen[:k]]) for k in range(len(chosen) + 1)
        )
    margin = 100 * (end.point.multiplier / state.point.multiplier - 1)
    return MeterPlan(
        feeder, existing, tuple(chosen), state.point.multiplier, margin, before, tuple(after)
    )
