"""How well an index followed a ramp to collapse."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nosepoint.analysis.indices.definition import Index
from nosepoint.analysis.indices.index import IndexValue, levelled
from nosepoint.grid.arrays import Floats

RANKED = 5


@dataclass(frozen=True)
class Score:
    """A score that cannot be given is ``None``.

    ``last`` is the value just before the nose. ``linearity`` is R² of a straight line through the
    values at the evenly spaced loads. ``alarm_multiplier`` is the load at which the index first
    reaches ``alarm_level``, and ``alarm_percent`` that load as a share of the nose's. ``ranking``
    is the weakest elements just before the nose, and ``rank_correlation`` compares the order of
    all of them with the exact one. ``reason`` says why the index is missing at some or all loads.
    """

    values: tuple[float | None, ...]
    first: float | None
    last: float | None
    linearity: float | None
    alarm_level: float | None
    alarm_multiplier: float | None
    alarm_percent: float | None
    ranking: tuple[str, ...]
    rank_correlation: float | None
    reason: str | None


def score(
    index: Index,
    results: Sequence[IndexValue],
    multipliers: Floats,
    even: np.ndarray[tuple[int], np.dtype[np.bool_]],
    nose: float,
    weakness: Mapping[str, float],
    alarm_share: float,
) -> Score:
    """``weakness`` is the exact figure of each element, the weakest having the highest."""
    values = np.array([result.value for result in results], float)
    known = ~np.isnan(values)
    level = alarm_level(index, values[known][0], alarm_share) if known.any() else None
    alarm = None
    if level is not None:
        excess = (values[known] - level) * (1 if index.rises else -1)
        alarm = first_crossing(multipliers[known], excess, nose)
    return Score(
        tuple(result.value for result in results),
        results[0].value,
        results[-1].value,
        linearity(multipliers[even & known], values[even & known]),
        level,
        alarm,
        None if alarm is None else 100 * alarm / nose,
        tuple(results[-1].by_element)[:RANKED],
        rank_correlation(results[-1].by_element, weakness),
        next((result.reason for result in results if result.reason), None),
    )


def alarm_level(index: Index, first: float, share: float) -> float:
    """The authors' threshold, or else ``share`` of the way from ``first`` to the critical value.

    The way to an infinite critical value is measured on the reciprocal.
    """
    if index.threshold is not None:
        return index.threshold
    if math.isinf(index.critical):
        return float(first / (1 - share))
    return float(first + share * (index.critical - first))


def first_crossing(multipliers: Floats, excess: Floats, nose: float) -> float | None:
    """Where ``excess`` reaches 0, interpolated in √(nose − λ), in which a fold is smooth."""
    if not (excess >= 0).any():
        return None
    if (after := int(np.argmax(excess >= 0))) == 0:
        return float(multipliers[0])
    pair = slice(after - 1, after + 1)
    return nose - float(np.interp(0.0, excess[pair], np.sqrt(nose - multipliers[pair]))) ** 2


def linearity(multipliers: Floats, values: Floats) -> float | None:
    if len(values) < 3 or np.ptp(values) <= 1e-9 * abs(values).max():
        return None
    return float(np.corrcoef(multipliers, values)[0, 1] ** 2)


def rank_correlation(figures: Mapping[str, float], weakness: Mapping[str, float]) -> float | None:
    """Spearman's ρ: 1 if ``figures``, which begin with the weakest, are in the exact order."""
    shared = [element for element in figures if element in weakness]
    if len(shared) < 3:
        return None
    own = np.array([figures[element] for element in shared])
    exact = np.array([weakness[element] for element in shared])
    ranks = _ranks(own if own[0] > own[-1] else -own), _ranks(exact)
    return float(np.corrcoef(*ranks)[0, 1]) if all(map(np.ptp, ranks)) else None


def _ranks(figures: Floats) -> Floats:
    """Ties share their mean rank."""
    _, group, sizes = np.unique(levelled(figures), return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(sizes) - (sizes - 1) / 2)[group], float)
