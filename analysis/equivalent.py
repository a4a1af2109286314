"""For what can use only a circuit's balanced equivalent: the equivalent, and how wrong it is."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import asdict, dataclass
from typing import Any

from nosepoint.analysis.formulations.choice import formulate
from nosepoint.analysis.results import Nose
from nosepoint.grid.errors import InputError
from nosepoint.grid.model import BALANCED, EQUIVALENT, Feeder

KEY = "balanced_equivalent"
_NO_MARGIN = {"no_load": "undefined (no load)", "no_nose": "unlimited", "failed": "unknown"}


@dataclass(frozen=True)
class BalancedEquivalent:
    """Marks a result that is of a circuit's balanced equivalent. ``note`` says so in words.

    ``true_margin_percent`` is that of the whole circuit. It is ``None`` if there is no nose, or if
    the feeder was balanced before it was passed.
    """

    balanced_margin_percent: float | None
    true_margin_percent: float | None
    note: str


def as_balanced(
    feeder: Feeder,
    grow_buses: Collection[str] | None = None,
    scale_generation: bool = False,
    reactive_limits: bool | None = None,
) -> tuple[Feeder, BalancedEquivalent | None]:
    """The feeder to work on, and what the result must carry if that is not the real one."""
    if feeder.circuit is None and BALANCED not in feeder.notes:
        return feeder, None
    options = grow_buses, scale_generation, reactive_limits
    balanced = feeder.balanced()
    true = None if feeder.circuit is None else _nose(feeder, *options)
    return balanced, compared(_nose(balanced, *options), true, feeder.load_mw)


def mark_of(
    feeder: Feeder, scale_generation: bool, reactive_limits: bool | None
) -> BalancedEquivalent | None:
    """For what works on the phases if it has them: the mark, if it was given the equivalent."""
    if feeder.circuit is not None:
        return None
    return as_balanced(feeder, None, scale_generation, reactive_limits)[1]


def compared(balanced: Nose, true: Nose | None, load_mw: float) -> BalancedEquivalent:
    real = "may be far smaller" if true is None else f"is {_margin(true)}"
    note = (
        f"{EQUIVALENT}: at {load_mw:.4g} MW its load margin is {_margin(balanced)}, and that of "
        f"the unbalanced circuit {real}"
    )
    return BalancedEquivalent(balanced.margin_percent, true.margin_percent if true else None, note)


def as_record(mark: BalancedEquivalent | None) -> dict[str, Any]:
    """What a result's JSON gains."""
    return {} if mark is None else {KEY: asdict(mark)}


def as_lines(mark: BalancedEquivalent | None) -> list[str]:
    """What a result's text gains."""
    return [] if mark is None else [f"Warning: {mark.note}."]


def _nose(
    feeder: Feeder, buses: Collection[str] | None, scale_generation: bool, limits: bool | None
) -> Nose:
    formulation = formulate(feeder, buses, scale_generation, limits)
    try:
        return formulation.nose()
    except InputError as error:  # one model may refuse what the other takes
        return Nose("failed", reason=str(error))


def _margin(nose: Nose) -> str:
    if nose.margin_percent is None:
        return _NO_MARGIN[nose.outcome]
    return f"{nose.margin_percent:.2f}%"
