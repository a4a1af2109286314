"""What an index is: its formula and source, and how its figures become one value."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nosepoint.analysis.indices.index import (
    Element,
    Figures,
    IndexValue,
    NotApplicableError,
    levelled,
)
from nosepoint.analysis.indices.snapshot import Snapshot


@dataclass(frozen=True)
class Index:
    """``rises`` says which way the index moves under stress.

    ``threshold`` is an alarm level that its authors give. ``undefined`` is the reason to report
    when no bus or line has a figure.
    """

    name: str
    title: str
    compute: Callable[[Snapshot], Figures]
    formula: str
    source: str
    inputs: str
    validity: str
    critical: float
    rises: bool
    element: Element = "bus"
    threshold: float | None = None
    undefined: str = "no bus carries load"

    def evaluate(self, snapshot: Snapshot) -> IndexValue:
        critical = self.critical if math.isfinite(self.critical) else None
        try:
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                found = self.compute(snapshot)
        except NotApplicableError as error:
            return IndexValue(None, None, self.element, critical, str(error))
        ranked = _ranked(found, self.rises if found.value is None else found.highest)
        weakest = next(iter(ranked), None)
        value = ranked[weakest] if found.value is None and weakest else found.value
        if value is None or not math.isfinite(value):
            return IndexValue(None, None, self.element, critical, self.undefined)
        details = dict(found.details)
        return IndexValue(float(value), weakest, self.element, critical, None, details, ranked)


def _ranked(found: Figures, highest: bool) -> dict[str, float]:
    defined = np.flatnonzero(np.isfinite(found.figures))
    keys = levelled(found.figures[defined]) * (-1 if highest else 1)
    order = defined[np.argsort(keys, kind="stable")]
    ranked: dict[str, float] = {}
    for place, figure in zip(order.tolist(), found.figures[order].tolist(), strict=True):
        ranked.setdefault(found.ids[place], figure + 0.0)
    return ranked
