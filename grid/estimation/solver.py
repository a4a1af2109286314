"""An estimate: the best fit, once the meters and forecasts that conflict with it are left out."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nosepoint.grid.estimation.fit import Fit
from nosepoint.grid.estimation.meters import Meters, Row
from nosepoint.grid.estimation.model import Model, State
from nosepoint.grid.estimation.modes import best_fit

_MOST_DROPPED, _MOST_FREED, _FEWEST_KEPT = 3, 6, 3


class Estimate(NamedTuple):
    """``fit`` leaves out the ``dropped`` meters, and the forecasts that were ``freed``."""

    fit: Fit
    dropped: list[str]
    freed: list[str]


def estimate(
    model: Model, meters: Meters, rows: Sequence[Row], start: State | None = None
) -> Estimate | None:
    """If a few bad meters or forecasts do not explain a conflict, the model is to blame.

    All are then kept, and the fit still has a ``suspect``. ``start`` is ``model.as_forecast()``.
    """
    if not rows or not (start := start or model.as_forecast()):
        return None
    dropped, freed = list[str](), list[str]()
    try:
        whole = fit = best_fit(model, meters, rows, start)
        while fit.suspect:
            bus, forecast = fit.suspect
            if forecast:
                model = model.freed(bus)
            else:
                rows = [row for row in rows if row.bus != bus]
            (freed if forecast else dropped).append(bus)
            too_few = not forecast and len({row.bus for row in rows}) < _FEWEST_KEPT
            if too_few or len(dropped) > _MOST_DROPPED or len(freed) > _MOST_FREED:
                return Estimate(whole, [], [])
            fit = best_fit(model, meters, rows, start)
    except (RuntimeError, np.linalg.LinAlgError):  # a singular matrix, from absurd readings
        return None
    return Estimate(fit, dropped, freed)
