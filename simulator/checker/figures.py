"""The numbers of a step's record: the agents' range beside the reference and the truth."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import asdict

from nosepoint.broker.messages.estimate import Estimate, Margin
from nosepoint.broker.messages.record import Bounds, Spread
from nosepoint.grid.bounds import VSIA_THRESHOLD
from nosepoint.simulator.checker.step import Reference, Step
from nosepoint.simulator.checker.verdict import Judge, nose_of
from nosepoint.simulator.reference import Nose, Point

_LARGEST_COUNT = 2**53
_REASONS_KEPT, _REASON_LENGTH = 32, 64


def load_mw(step: Step, point: Point | None) -> float | None:
    """What the plant says, or else the readings."""
    if step.plant:
        return step.plant.load_mw
    return _finite(point.load_mw) if point else None


def bounds(point: Point | None) -> Bounds:
    if point is None:
        return Bounds()
    return Bounds(gap=_difference(point.vsia, point.vsi), **asdict(point.bounds))


def index_spread(
    index: Callable[[Estimate | Point], float | None],
    estimates: Collection[Estimate],
    reference: Reference,
) -> Spread:
    return _spread(
        [index(estimate) for estimate in estimates],
        [index(estimate) for estimate in _finished(estimates)],
        index(reference.point) if reference.point else None,
        index(reference.truth) if reference.truth else None,
    )


def vsia_alarm(estimates: Collection[Estimate]) -> bool | None:
    held = _known(estimate.vsia for estimate in _finished(estimates))
    return min(held) < VSIA_THRESHOLD if held else None


def newest_margin(
    step: Step, estimates: Collection[Estimate], judge: Judge
) -> tuple[Spread, Margin | None, Nose | None]:
    """The range of the newest margin that agents hold, the lowest one, and the checker's nose."""
    if step.collapsed:
        return Spread(), None, None
    margins = [e.margin for e in estimates if e.margin and e.margin.step <= step.number]
    number = max((margin.step for margin in margins), default=step.number)
    margins = [margin for margin in margins if margin.step == number]
    lowest = min(margins, key=_percent, default=None)
    since = lowest.since_step if lowest else None
    nose, bases = judge.nose(number, since), judge.references(number, since)
    true = nose_of([basis.truth or basis.point for basis in bases]) if bases[0].truth else None
    percents = [margin.percent for margin in margins]
    spread = _spread(
        percents, percents, nose.percent if nose else None, true.percent if true else None
    )
    return spread, lowest, nose


def slowest(estimates: Iterable[Estimate]) -> float | None:
    return max(_known(estimate.seconds for estimate in estimates), default=None)


def dropped(newest: Iterable[Estimate], own: Counter[str]) -> dict[str, int]:
    """``newest`` is each agent's last estimate of any step, since its drops are totals."""
    counts = Counter(own)
    for estimate in newest:
        for reason, count in estimate.dropped.items():
            counts[reason[:_REASON_LENGTH]] += count
    return {reason: capped(count) for reason, count in counts.most_common(_REASONS_KEPT)}


def _finished(estimates: Iterable[Estimate]) -> Iterable[Estimate]:
    return (estimate for estimate in estimates if estimate.status in ("ok", "degraded"))


def _spread(
    values: list[float | None],
    finished: list[float | None],
    reference: float | None,
    true: float | None,
) -> Spread:
    errors = _known(_difference(value, reference) for value in set(finished))
    return Spread(
        min=min(_known(values), default=None),
        max=max(_known(values), default=None),
        reference=reference,
        protocol_error=max(map(abs, errors), default=None),
        true=true,
        meter_error=_difference(reference, true),
    )


def _percent(margin: Margin) -> float:
    return math.inf if margin.percent is None else margin.percent


def _known(values: Iterable[float | None]) -> list[float]:
    return [value for value in values if value is not None]


def _difference(first: float | None, second: float | None) -> float | None:
    return None if first is None or second is None else _finite(first - second)


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def capped(total: int) -> int:
    return min(total, _LARGEST_COUNT)
