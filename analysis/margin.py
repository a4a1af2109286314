"""The load margin: how far the loads can grow before the power flow has no solution."""

from __future__ import annotations

from collections.abc import Collection

from nosepoint.analysis.formulations.choice import formulate
from nosepoint.analysis.results import Nose
from nosepoint.grid.model import Feeder


def find_nose(
    feeder: Feeder,
    *,
    grow_buses: Collection[str] | None = None,
    grow_phase: int | None = None,
    scale_generation: bool = False,
    reactive_limits: bool | None = None,
    regulators: str = "hold",
) -> Nose:
    """Scale every load, or those at ``grow_buses``, to the point of collapse.

    On an unbalanced feeder, ``grow_phase`` (1, 2 or 3) keeps the growth to the loads that this
    phase of the source feeds.
    Generators hold their P, unless ``scale_generation`` makes it grow as the total load does.
    ``reactive_limits`` and ``regulators`` are as for ``power_flow``.
    """
    return formulate(
        feeder, grow_buses, scale_generation, reactive_limits, grow_phase, regulators
    ).nose()
