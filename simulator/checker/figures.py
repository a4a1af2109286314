"""The numbers of a step's record: the agents' range beside the reference and the truth."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import asdict
from typing import Any

from nosepoint.broker.messages.estimate import Estimate, Margin
from nosepoint.broker.messages.record import Bounds, Spread
from nosepoint.grid.bounds import VSIA_THRESHOLD
from nosepoint.simulator.checker.step import Reference, Step
from nosepoint.simulator.checker.verdict import Judge, nose_of

Fields = dict[str, Any]

_LARGEST_COUNT = 2**53
_REASONS_KEPT, _REASON_LENGTH = 32, 64


def feeder_figures(step: Step, reference: Reference) -> Fields:
    """What the plant and the readings say, whatever the agents do."""
    fields: Fields = {"time": step.header.time}
    if point := reference.point:
        fields["min_voltage_pu"], fields["min_voltage_bus"] = point.lowest_voltage
        fields["min_voltage_phase"] = point.lowest_phase
        if point.unbalance:
            ratio, fields["max_unbalance_bus"] = point.unbalance
            fields["max_unbalance_percent"] = 100 * ratio
        fields["load_mw"] = _finite(point.load_mw)
        gap = _difference(point.vsia, point.vsi)
        fields["bounds"] = Bounds(gap=gap, **asdict(point.bounds))
    if plant := step.plant:
        fields.update(last=plant.last, load_multiplier=plant.load_multiplier, load_mw=plant.load_mw)
    return fields


def index_figures(estimates: Collection[Estimate], reference: Reference) -> Fields:
    finished = [estimate for estimate in estimates if estimate.status in ("ok", "degraded")]
    fields: Fields = {
        name: _spread(
            [getattr(estimate, name) for estimate in estimates],
            [getattr(estimate, name) for estimate in finished],
            getattr(reference.point, name, None),
            getattr(reference.truth, name, None),
        )
        for name in ("vsia", "vsi")
    }
    if held := _known(estimate.vsia for estimate in finished):
        fields["vsia_alarm"] = min(held) < VSIA_THRESHOLD
    return fields


def margin_figures(step: Step, estimates: Collection[Estimate], judge: Judge) -> Fields:
    """The newest margin that agents hold. Where they differ, the details are the lowest one's."""
    if step.collapsed:
        return {}
    margins = [e.margin for e in estimates if e.margin and e.margin.step <= step.number]
    number = max((margin.step for margin in margins), default=step.number)
    margins = [margin for margin in margins if margin.step == number]
    lowest = min(margins, key=_percent, default=None)
    since = lowest.since_step if lowest else None
    nose, bases = judge.nose(number, since), judge.references(number, since)
    true = nose_of([basis.truth or basis.point for basis in bases]) if bases[0].truth else None
    percents = [margin.percent for margin in margins]
    fields: Fields = {
        "margin_percent": _spread(
            percents, percents, nose.percent if nose else None, true.percent if true else None
        ),
        "nose_voltage_pu": nose.voltage_pu if nose else None,
    }
    if lowest:
        fields.update(
            margin_mw=lowest.mw,
            margin_step=lowest.step,
            margin_outcome=lowest.outcome,
            margin_uncertainty_percent=lowest.uncertainty_percent,
            sweeps=lowest.sweeps,
            weakest_bus=lowest.weakest_bus,
            weakest_phase=lowest.weakest_phase,
            voltage_headroom_percent=lowest.voltage_headroom_percent,
            seconds_to_collapse=lowest.seconds_to_collapse,
        )
    return fields


def traffic_figures(step: Step, newest: Collection[Estimate], own_drops: Counter[str]) -> Fields:
    """``newest`` is each agent's last estimate of any step, since drops and skips are totals."""
    estimates, dropped = step.estimates.values(), Counter(own_drops)
    for estimate in newest:
        for reason, count in estimate.dropped.items():
            dropped[reason[:_REASON_LENGTH]] += count
    return {
        "messages": _count(sum(estimate.messages for estimate in estimates)),
        "margin_messages": _count(sum(estimate.margin_messages for estimate in estimates)),
        "seconds": max(_known(estimate.seconds for estimate in estimates), default=None),
        "skipped_steps": max((estimate.skipped for estimate in newest), default=0),
        "dropped": {reason: _count(count) for reason, count in dropped.most_common(_REASONS_KEPT)},
    }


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


def _count(total: int) -> int:
    return min(total, _LARGEST_COUNT)
