"""The reproductions by name."""

from __future__ import annotations

import numbers
import os
from collections.abc import Collection, Sequence
from concurrent.futures import Executor
from dataclasses import replace

from nosepoint.analysis.equivalent import as_balanced
from nosepoint.analysis.studies.published.report import StudyReport
from nosepoint.analysis.studies.published.sampling import Progress, Sampler
from nosepoint.grid.errors import InputError
from nosepoint.grid.formats import load
from nosepoint.grid.model import Feeder

Grid = Feeder | str | os.PathLike[str]

INSTANCES = 1000
MOST_INSTANCES = 100_000
_OPTIONS = {
    "determinant-index": {"feeder", "ramp_buses", "instances"},
    "reactive-stress": {"grids", "instances"},
    "index-comparison": set(),
    "node-index": set(),
}


def study(
    name: str,
    feeder: Grid | None = None,
    *,
    ramp_buses: Collection[str] | None = None,
    grids: Sequence[Grid] | None = None,
    instances: int | None = None,
    seed: int = 0,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> StudyReport:
    """Reproduce ``determinant-index``, ``reactive-stress``, ``index-comparison`` or ``node-index``.

    ``feeder`` and ``ramp_buses`` belong to the first, and ``grids`` to the second. Both draw
    ``instances`` random cases (1,000 by default), on ``executor`` if there is one; the result
    depends only on ``seed``. ``progress(stage, done, total)`` is called as the work goes on.
    """
    if name not in _OPTIONS:
        raise InputError(f"there is no study {name!r}; choose from {', '.join(_OPTIONS)}")
    given = {"feeder": feeder, "ramp_buses": ramp_buses, "grids": grids, "instances": instances}
    for option, value in given.items():
        if value is not None and option not in _OPTIONS[name]:
            raise InputError(f"the study {name} takes no {option}")
    count = _whole("instances", INSTANCES if instances is None else instances, 1, MOST_INSTANCES)
    progress = progress or (lambda stage, done, total: None)
    sampler = Sampler(_whole("seed", seed, 0, 2**64), executor, progress)
    # Each is imported only now, because they need SciPy and ``import nosepoint`` must be quick.
    if name == "determinant-index":
        from nosepoint.analysis.studies.published import determinant

        subject, mark = as_balanced(load("ieee33" if feeder is None else feeder))
        report = determinant.reproduce(subject, ramp_buses, count, sampler)
        return replace(report, balanced_equivalents={subject.name: mark} if mark else {})
    if name == "reactive-stress":
        from nosepoint.analysis.studies.published import stress

        return stress.reproduce([grids] if isinstance(grids, _ONE_GRID) else grids, count, sampler)
    if name == "index-comparison":
        from nosepoint.analysis.studies.published import comparison

        return comparison.reproduce(progress)
    from nosepoint.analysis.studies.published import node

    return node.reproduce(progress)


_ONE_GRID = (Feeder, str, os.PathLike)


def _whole(name: str, value: object, low: int, high: int) -> int:
    if not isinstance(value, numbers.Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low:,} to {high:,}, not {value!r}")
    return int(value)
