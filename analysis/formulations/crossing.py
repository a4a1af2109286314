"""The load at which a limit is met, between one that keeps it and one that does not."""

from __future__ import annotations

from collections.abc import Callable


def crossing(
    room: Callable[[float], float | None], low: tuple[float, float], high: tuple[float, float]
) -> float:
    """Where ``room`` falls to zero. The ends are a multiplier and its room; no solution has none.

    Regula falsi, with the Illinois rule: an end that stays put twice counts for half.
    """
    (start, above), (end, below), side = low, high, 0
    for _ in range(60):
        multiplier = start + (end - start) * above / (above - below)
        left = below if (found := room(multiplier)) is None else found
        if abs(left) < 1e-10 or end - start < 1e-10:
            break
        if left > 0:
            start, above, below, side = multiplier, left, below / (2 if side > 0 else 1), 1
        else:
            end, below, above, side = multiplier, left, above / (2 if side < 0 else 1), -1
    return multiplier
