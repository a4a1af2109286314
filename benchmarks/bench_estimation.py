"""The agents' processor time for a step that they must estimate, against that of an exact one."""

from __future__ import annotations

import random
import statistics
import sys
from collections.abc import Iterable
from pathlib import Path

from harness import Row, cpu_seconds

import nosepoint
from nosepoint.grid.model import Feeder
from nosepoint.grid.synthetic import random_feeder

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))
from support.estimating import Metered, readings_of

STEPS = 5


def run(quick: bool) -> Iterable[Row]:
    feeders = [nosepoint.load("ieee33"), random_feeder(100), random_feeder(1000)]
    per_bus = []
    for feeder in feeders[: 2 if quick else None]:
        buses = [bus.id for bus in feeder.buses]
        exact, full, thin = step_seconds(feeder, [(0, None), (0.005, None), (0.005, buses[::20])])
        for label, seconds in (("every bus", full), ("one bus in 20", thin)):
            work, met = (
                f"Estimated step, {len(buses):,} buses, {label} metered",
                seconds <= 3 * exact,
            )
            yield Row(work, seconds, "an exact step", exact, "s", "at most 3×", met)
        per_bus.append(full / len(buses))
    last, before = per_bus[-1], per_bus[-2]
    work = f"Estimated step for each bus, of {len(buses):,}"
    yield Row(work, last, "the next smaller feeder", before, "s", "within 2×", last <= 2 * before)


def step_seconds(feeder: Feeder, cases: list[tuple[float, list[str] | None]]) -> list[float]:
    """The median over a ramp of 1% steps from 80% of the nose. The cases take turns."""
    nose, dice = nosepoint.find_nose(feeder).nose_multiplier, random.Random(0)
    sites = [Metered(feeder, wire=True, meters=meters and tuple(meters)) for _, meters in cases]
    times: list[list[float]] = [[] for _ in cases]
    for step in range(STEPS + 1):
        loaded = feeder.scaled(0.8 * nose * 1.01**step)
        for (sigma, meters), site, spent in zip(cases, sites, times, strict=True):
            readings, start = readings_of(loaded, meters, sigma, dice), cpu_seconds()
            estimate = site.step(readings)
            spent.append(cpu_seconds() - start)
            assert estimate.margin.estimated == bool(sigma)
    return [statistics.median(spent[1:]) for spent in times]
