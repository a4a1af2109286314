"""Power flows, in the user's units and under the user's ids."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from nosepoint.analysis.formulations.choice import formulate, formulation_for
from nosepoint.analysis.results import PowerFlow, PowerFlows
from nosepoint.grid import newton
from nosepoint.grid.arrays import Floats
from nosepoint.grid.errors import InputError
from nosepoint.grid.model import Feeder


def power_flow(
    feeder: Feeder,
    *,
    tolerance: float = newton.TOLERANCE,
    reactive_limits: bool | None = None,
    regulators: str = "hold",
) -> PowerFlow:
    """Solve a feeder. Past the nose this raises ``NoSolutionError``.

    ``tolerance`` bounds each equation's residual, relative to its terms; a meshed grid is always
    solved to rounding. Generators keep to their ``reactive_limits`` by default on a radial feeder,
    and not on a meshed grid. With ``regulators="act"``, an unbalanced feeder's taps and switched
    capacitors follow their controls.
    """
    _check(tolerance)
    return formulate(feeder, None, False, reactive_limits, None, regulators).power_flow(tolerance)


def exact_vsi(subject: Feeder | PowerFlow) -> float:
    """ln det J / n at a solved power flow, or at the one of a feeder."""
    flow = subject if isinstance(subject, PowerFlow) else power_flow(subject)
    return formulation_for(flow.feeder).exact_vsi(flow)


def power_flows(
    feeder: Feeder,
    *,
    load_mw: ArrayLike | None = None,
    load_mvar: ArrayLike | None = None,
    generation_mw: ArrayLike | None = None,
    generation_mvar: ArrayLike | None = None,
    tolerance: float = newton.TOLERANCE,
) -> PowerFlows:
    """Solve many cases. Each table has a row for a case, and a column for each of ``feeder.buses``.

    A table that is not given keeps the feeder's own values.
    """
    _check(tolerance)
    given = {
        "load_mw": load_mw,
        "load_mvar": load_mvar,
        "generation_mw": generation_mw,
        "generation_mvar": generation_mvar,
    }
    return formulate(feeder).power_flows(_tables(given, len(feeder.buses)), tolerance)


def _check(tolerance: float) -> None:
    if not 1e-15 <= tolerance <= 1e-4:
        raise InputError(f"the tolerance must be from 1e-15 to 1e-4, not {tolerance}")


def _tables(given: Mapping[str, ArrayLike | None], buses: int) -> dict[int, Floats]:
    """Each given table by its row of ``TreeArrays.powers``."""
    tables: dict[int, Floats] = {}
    for row, (name, values) in enumerate(given.items()):
        if values is None:
            continue
        try:
            table = tables[row] = np.asarray(values, np.float64)
        except (TypeError, ValueError):
            raise InputError(f"{name} is not a table of numbers") from None
        if table.ndim != 2 or table.shape[1] != buses:
            raise InputError(f"{name} must have the shape (cases, {buses}), not {table.shape}")
        if not np.isfinite(table).all():
            case, bus = np.argwhere(~np.isfinite(table))[0]
            raise InputError(f"{name}[{case}, {bus}] is {table[case, bus]}")
    if len({len(table) for table in tables.values()}) != 1:
        raise InputError(f"give one or more of {', '.join(given)}, with equal numbers of rows")
    return tables
