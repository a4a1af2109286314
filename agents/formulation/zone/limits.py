"""``Watch`` for many exact values at once: only the worst become objects."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from nosepoint.agents.formulation.limits import excess, violation
from nosepoint.broker.messages.limits import (
    MAX_VIOLATIONS,
    LimitSummary,
    ViolationKind,
    worst_first,
)
from nosepoint.grid.arrays import Floats


def broken(
    kind: ViolationKind,
    values: Floats,
    limits: Floats,
    place: Callable[[int], tuple[str, int | None]],
) -> LimitSummary:
    """The violations of one kind. ``place`` gives the bus and the phase of an entry."""
    past = np.flatnonzero(excess(kind, values, limits) > 0)
    total = len(past)
    if total > MAX_VIOLATIONS:
        shares = abs(values[past] / limits[past] - 1)
        # Those that tie with the last, as they will be rounded, are ranked by name.
        past = past[shares >= np.partition(shares, -MAX_VIOLATIONS)[-MAX_VIOLATIONS] - 1e-7]
    found = (violation(kind, *place(k), values[k], limits[k]) for k in past.tolist())
    return LimitSummary(violations=worst_first(found), total=total)
