"""The alarm that each agent raises for itself."""

from __future__ import annotations

from nosepoint.agents.settings import Settings
from nosepoint.broker.messages.base import Alarm
from nosepoint.broker.messages.estimate import BACK_FED, Margin

# The gross error that a meter is allowed, where no other would expose it.
UNSEEN_ERROR = 0.2
_TWO_METERS = 8  # quantities
_LOOSE = 0.03  # of the load at the nose: no meter then sees the drop to the weak part of the feeder
UNCHECKED = (
    f"too few meters check each other: if one is {UNSEEN_ERROR:.0%} off, the margin may be under "
    "the warning threshold; 'nosepoint plan meters' says where to add one"
)


def caveats(margin: Margin) -> tuple[str, ...]:
    """Why this margin may raise an alarm, but cannot give the all-clear."""
    return (UNCHECKED,) * margin.unchecked + (BACK_FED,) * margin.back_fed


def is_unchecked(percent: float, deviation: float, quantities: int, settings: Settings) -> bool:
    """Whether the all-clear for an estimate from so many ``quantities`` hangs on one meter.

    A meter's phases do not check each other: one wrong ratio setting scales them all.
    """
    nose, warning = 100 + percent - 2 * deviation, 100 + settings.warning_percent
    exposed = quantities > _TWO_METERS and deviation < _LOOSE * (100 + percent)
    return not exposed and (1 - UNSEEN_ERROR) * nose < warning <= nose


def next_alarm(before: Alarm, margin_percent: float, settings: Settings) -> Alarm:
    """An alarm rises at its threshold, and clears only ``hysteresis_percent`` above it."""
    slack = settings.hysteresis_percent
    if margin_percent < settings.critical_percent + slack * (before == "critical"):
        return "critical"
    if margin_percent < settings.warning_percent + slack * (before in ("critical", "warning")):
        return "warning"
    return "normal"
