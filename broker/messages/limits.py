"""Voltage and thermal limits: which are broken now, and how far the load is from breaking one."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Annotated, Literal

from pydantic import Field

from nosepoint.broker.messages.base import Count, Id, part

LimitAlarm = Literal["normal", "violated", "unknown"]
ViolationKind = Literal["undervoltage", "overvoltage", "overload", "unbalance"]
Binding = Literal["thermal", "voltage", "collapse"]

MAX_VIOLATIONS = 20
# An unloaded bus beyond the nearest to a limit ties with it, but for this much rounding.
NEAREST_TIE = 1e-8

_Limit = Annotated[float, Field(gt=0, le=1e15)]
_Gain = tuple[float, float]


@part
class VoltageBand:
    """A bus's own limits."""

    min_pu: _Limit = 0.9
    max_pu: _Limit = 1.1


@part
class LineRating:
    """Of one line of a balanced radial feeder."""

    line: Id
    amps: _Limit
    current_pu: _Limit = Field(description="The same, per unit")
    ends: tuple[tuple[_Gain, _Gain], ...] = Field(
        default=(((0.0, 0.0), (1.0, 0.0)),),
        min_length=1,
        max_length=2,
        description="Each end's current is a·W + b·I, for complex a and b. W and I are the voltage "
        "and the current at the head of the series impedance, with parallel lines merged",
    )


@part
class BranchRating:
    """Of one line or transformer of an unbalanced or looped feeder."""

    amps: _Limit = Field(description="At its first terminal")
    currents: tuple[Annotated[float, Field(ge=0, le=1e15)], ...] = Field(
        description="Per unit, what may enter at each of its nodes; 0 is no limit"
    )


@part
class Violation:
    """A voltage in per unit, a current in amperes, or an unbalance in percent, past its limit."""

    kind: ViolationKind
    bus: Id = Field(description="For a line, the bus that it feeds")
    phase: Count | None = Field(default=None, description="Null if balanced, and for an unbalance")
    value: float = Field(ge=0)
    limit: float = Field(gt=0)


Violations = Annotated[tuple[Violation, ...], Field(max_length=MAX_VIOLATIONS)]


@part
class LimitSummary:
    """What some buses and their lines make of their limits. Two of these merge into one."""

    violations: Violations = Field(default=(), description="The worst, worst first")
    total: Count = Field(default=0, description="Violations, listed or not")
    rated: Count = Field(default=0, description="Lines and transformers whose current is watched")
    unrated: Count = Field(default=0, description="Those whose rating is unknown")
    uncertain: Count = Field(
        default=0,
        description="Buses that show no violation, though the readings leave room for one",
    )
    partial: bool = Field(default=False, description="Some agent is too old to watch its limits")
    back_fed: bool = Field(default=False, description="An open phase's loads may still be fed")

    @property
    def alarm(self) -> LimitAlarm:
        if self.total:
            return "violated"
        return "unknown" if self.unrated or self.uncertain or self.partial else "normal"


@part
class Headroom:
    """The load's growth to a limit, and where that is met: nowhere, if the nose comes first."""

    percent: float
    mw: float
    bus: Id | None = Field(default=None, description="For a line, the bus that it feeds")
    phase: Count | None = None
    line: Id | None = None


@part
class Nearest:
    """In a sweep of the search: where in a subtree a limit is met first, after this much growth."""

    kind: Literal["thermal", "voltage"]
    room: float
    bus: Id
    phase: Count | None = None
    line: Id | None = None


def worst_first(violations: Iterable[Violation]) -> tuple[Violation, ...]:
    """By the share of the limit that is passed, and cut to size. The worst of each kind stays."""
    ranked = sorted(violations, key=_rank)
    if len(ranked) > MAX_VIOLATIONS:
        heads = {one.kind: place for place, one in reversed(list(enumerate(ranked)))}.values()
        kept = list(dict.fromkeys([*heads, *range(MAX_VIOLATIONS)]))[:MAX_VIOLATIONS]
        return tuple(ranked[place] for place in sorted(kept))
    return tuple(ranked)


def _rank(one: Violation) -> tuple[float, str, int, str, float]:
    return -abs(one.value / one.limit - 1), one.bus, one.phase or 0, one.kind, one.limit


def merge_limits(parts: Iterable[LimitSummary | None]) -> LimitSummary:
    """In any order and grouping. ``None`` is a part that says nothing of its limits."""
    given = [part or _SILENT for part in parts]
    if len(telling := [part for part in given if part != _NOTHING]) < 2:
        return telling[0] if telling else _NOTHING
    return LimitSummary(
        violations=worst_first(one for part in telling for one in part.violations),
        total=sum(part.total for part in telling),
        rated=sum(part.rated for part in telling),
        unrated=sum(part.unrated for part in telling),
        uncertain=sum(part.uncertain for part in telling),
        partial=any(part.partial for part in telling),
        back_fed=any(part.back_fed for part in telling),
    )


_NOTHING, _SILENT = LimitSummary(), LimitSummary(partial=True)
