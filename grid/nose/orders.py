"""What the controller of a continuation tells every bus at the start of a sweep."""

from __future__ import annotations

from typing import NamedTuple

# Kinds of order. WARM to MOVE put each bus at a point and linearise there; LIMITS bounds the step.
IDLE, WARM, READING, FLAT, MOVE, LIMITS = 0.0, 1.0, 2.0, 3.0, 4.0, 5.0
# What a step expects to end on: the fold, a regulator's change of mode, or the voltage limit.
NOTHING, FOLD, CORNER, FLOOR = 0.0, 1.0, 2.0, 3.0


class Order(NamedTuple):
    """A MOVE goes from the last anchor by ``damping·(newton + step·tangent)``.

    With ``hold`` set, regulators do not take the change of mode that growth leads to. ``mark``
    identifies the buses that the ``aim`` concerns. A point has converged once no voltage would
    move by more than ``radius``. ``floor`` is the squared voltage limit of a bus that has none of
    its own, or 0 on the way to the nose.
    """

    kind: float
    multiplier: float
    step: float
    damping: float
    hold: float
    aim: float
    mark: float
    radius: float
    floor: float
