"""What every formulation gives, in the user's units and under the user's ids."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from nosepoint.grid.arrays import Floats
from nosepoint.grid.bounds import GapBounds
from nosepoint.grid.model import Feeder
from nosepoint.grid.nose.steering import Outcome


@dataclass(repr=False, eq=False)
class PowerFlow:
    """The operable solution. Every array is in the order of ``bus_ids``, which is the feeder's.

    ``source_mw`` and ``source_mvar`` are the sources' total output. ``loss_mw`` is the loss in
    lines and transformers. ``regulated_mvar`` is what each bus's voltage regulator supplies.
    """

    feeder: Feeder
    bus_ids: tuple[str, ...]
    voltage_pu: Floats
    angle_degrees: Floats
    regulated_mvar: Floats
    source_mw: float
    source_mvar: float
    loss_mw: float
    _table: Floats | None = field(default=None)

    @property
    def min_voltage_pu(self) -> float:
        return float(self.voltage_pu.min())

    @property
    def min_voltage_bus(self) -> str:
        return self.bus_ids[lowest(self.voltage_pu)]

    @functools.cached_property
    def voltages(self) -> dict[str, float]:
        """The voltage in pu by bus id."""
        return dict(zip(self.bus_ids, self.voltage_pu.tolist(), strict=True))

    def __repr__(self) -> str:
        return (
            f"<PowerFlow: {len(self.bus_ids)} buses, lowest voltage "
            f"{self.min_voltage_pu:.5f} pu at bus {self.min_voltage_bus}>"
        )


@dataclass(frozen=True, eq=False)
class PowerFlows:
    """A row for each case, and a column for each of ``bus_ids``. Unsolved rows hold NaN."""

    bus_ids: tuple[str, ...] = field(repr=False)
    solved: np.ndarray[tuple[int], np.dtype[np.bool_]]
    voltage_pu: Floats
    angle_degrees: Floats
    loss_mw: Floats


@dataclass(frozen=True, eq=False)
class Nose:
    """The figures are ``None`` unless ``outcome`` is ``found``; ``reason`` then says why.

    ``nose_multiplier`` scales the growing loads; it is under 1 if they are already too large.
    ``weakest_bus`` has the largest |dV/dλ| at the nose, and ``nose_voltage_pu`` is the lowest
    voltage there. The arrays, in the order of ``feeder.buses``, are the points of margin lost for
    a kW or a kVAr added to today's load.
    """

    outcome: Outcome
    nose_multiplier: float | None = None
    margin_percent: float | None = None
    margin_mw: float | None = None
    weakest_bus: str | None = None
    nose_voltage_pu: float | None = None
    margin_lost_per_kw: Floats | None = field(default=None, repr=False)
    margin_lost_per_kvar: Floats | None = field(default=None, repr=False)
    reason: str | None = None


class DeterminantIndices(NamedTuple):
    """``terms`` and ``pivots`` are by bus id, without the sources.

    ``reasons`` says, by the keys of ``analyze``, why a figure is missing.
    """

    vsi: float | None
    vsia: float | None
    bounds: GapBounds | None
    terms: dict[str, float]
    pivots: dict[str, float]
    reasons: dict[str, str]


class RowFigures(NamedTuple):
    """One row. Past the nose it is not ``solved``: it has no voltages, and a negative margin."""

    time: str
    load_mw: float
    generation_mw: float
    solved: bool
    min_voltage_pu: float | None
    min_voltage_bus: str | None
    outcome: Outcome
    nose_multiplier: float | None
    margin_percent: float | None
    margin_mw: float | None
    weakest_bus: str | None
    voltage_headroom_percent: float | None


def lowest(voltage_pu: Floats) -> int:
    """Unloaded buses beyond the lowest share its voltage but for rounding: take the first."""
    return int(np.argmax(voltage_pu <= voltage_pu.min() + 1e-13))
