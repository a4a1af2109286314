"""How far a step may go before a current reaches its rating. Currents are shares of the rating."""

from __future__ import annotations

import math
from collections.abc import Sequence

from nosepoint.grid.nose.linearise import Anchor
from nosepoint.grid.nose.step_limits import ParentChange
from nosepoint.grid.step import State

# A current as ``a·W + b·I``, from the voltage and the series current at the head of a bus's line.
Ammeter = tuple[complex, complex]


def room_to_rating(current: complex, rate: complex) -> float:
    """The last step with ``|current + step·rate| ≤ 1``: −∞ for an overload that less load keeps."""
    size = abs(current)
    excess, rising = size * size - 1, (current * rate.conjugate()).real
    if excess > 2e-6 and rising <= 1e-12:
        return -math.inf
    discriminant = rising * rising - abs(rate) ** 2 * excess
    if discriminant < 0:
        return (1 - size) * size / rising if rising > 1e-12 else math.inf
    gain = rising + math.sqrt(discriminant)
    return -excess / gain if gain > 1e-12 else math.inf


def rooms(
    ammeters: Sequence[Ammeter], ratio: float, anchor: Anchor, parent: ParentChange
) -> list[float]:
    """For each ammeter, from the point that Newton's correction leads to."""
    head = math.sqrt(ratio * parent.v)
    series = complex(anchor.point.state.p, -anchor.point.state.q) / head

    def moved(change: State, parent_dv: float) -> tuple[float, complex]:
        share = 0.5 * parent_dv / parent.v
        return head * share, complex(change.p, -change.q) / head - series * share

    head_shift, series_shift = moved(anchor.newton.state, parent.newton_v)
    head_rate, series_rate = moved(anchor.tangent.state, parent.tangent_v)
    head, series = head + head_shift, series + series_shift
    return [
        room_to_rating(a * head + b * series, a * head_rate + b * series_rate) for a, b in ammeters
    ]
