"""The margin at every row of a load and generation profile, and the worst row."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nosepoint.analysis.equivalent import BalancedEquivalent, as_record, compared
from nosepoint.analysis.formulations.choice import formulate
from nosepoint.analysis.operating_point import JSON_VERSION, check_voltage_limit
from nosepoint.analysis.results import Nose, RowFigures
from nosepoint.grid.errors import InputError
from nosepoint.grid.model import BALANCED, Feeder
from nosepoint.grid.profile import Profile
from nosepoint.grid.ratings import MIN_VOLTAGE_PU, own_floors


@dataclass(frozen=True)
class ProfileAnalysis:
    """``worst`` is the earliest row with the least margin, or ``None`` if no row has a nose.

    With ``own_voltage_limits``, some buses have their own in place of ``voltage_limit_pu``.
    """

    feeder: str
    profile: str
    grow_buses: tuple[str, ...] | None
    voltage_limit_pu: float
    worst: RowFigures | None
    rows: tuple[RowFigures, ...] = field(repr=False)
    grow_phase: int | None = None
    balanced_equivalent: BalancedEquivalent | None = None
    regulators: str = "hold"
    own_voltage_limits: bool = False

    def to_dict(self) -> dict[str, Any]:
        """Plain values, as in the JSON."""
        return {
            "version": JSON_VERSION,
            **vars(self),
            "grow_buses": self.grow_buses and list(self.grow_buses),
            "worst": self.worst and self.worst.to_dict(),
            "rows": [row.to_dict() for row in self.rows],
            **as_record(self.balanced_equivalent),
        }


def analyze_profile(
    feeder: Feeder,
    profile: Profile,
    *,
    load_multiplier: float = 1.0,
    grow_buses: Collection[str] | None = None,
    grow_phase: int | None = None,
    min_voltage_pu: float = MIN_VOLTAGE_PU,
    scale_generation: bool = False,
    reactive_limits: bool | None = None,
    regulators: str = "hold",
) -> ProfileAnalysis:
    """The margin at each row, with its loads times ``load_multiplier``."""
    formulation = formulate(
        feeder, grow_buses, scale_generation, reactive_limits, grow_phase, regulators
    )
    if not isinstance(profile, Profile):
        raise InputError(
            f"expected a Profile, not {type(profile).__name__}; "
            "read it first with nosepoint.load_profile(path, feeder)"
        )
    check_voltage_limit(min_voltage_pu)
    rows = tuple(
        formulation.profile_row(profile, row, load_multiplier, min_voltage_pu)
        for row in range(len(profile))
    )
    ranked = [row for row in rows if row.margin_percent is not None or not row.solved]
    worst = min(ranked, key=_severity, default=None)
    mark = None
    if feeder.circuit is None and BALANCED in feeder.notes:
        shown = worst or rows[0]
        mark = compared(
            Nose(shown.outcome, margin_percent=shown.margin_percent), None, shown.load_mw
        )
    return ProfileAnalysis(
        feeder.name,
        profile.name,
        formulation.grow_buses,
        float(min_voltage_pu),
        worst,
        rows,
        formulation.grow_phase,
        mark,
        regulators,
        bool(own_floors(feeder, min_voltage_pu)),
    )


def _severity(row: RowFigures) -> tuple[bool, float]:
    return row.solved, -np.inf if row.margin_percent is None else row.margin_percent
