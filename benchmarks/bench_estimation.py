"""The agents' processor time for a step that they must estimate, against that of an exact one."""

from __future__ import annotations

import random
import statistics
import sys
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from bench_phases import FEEDERS
from harness import Row, cpu_seconds

import nosepoint
from nosepoint.grid.model import Feeder, Generator
from nosepoint.grid.synthetic import random_feeder

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))
from support.estimating import Metered, readings_of
from support.meshes import all_closed, with_ties

STEPS = 5


class Cost(NamedTuple):
    """The medians of a step's processor time, and of its fit's passes."""

    seconds: float
    passes: float


def families(quick: bool) -> Iterator[tuple[str, list[Feeder]]]:
    """Each kind of feeder, from the smallest up."""
    ieee33, sizes = nosepoint.load("ieee33"), (100,) if quick else (100, 1000)
    yield "radial", [ieee33, *map(random_feeder, sizes)]
    yield "one regulator", [regulated(ieee33, "18")]
    yield "three regulators", [regulated(ieee33, "18", "25", "33")]
    looped = [] if quick else [with_ties(random_feeder(150), 0)]
    yield "looped", [all_closed(ieee33), *looped]
    larger = [] if quick else [Path(FEEDERS, "opendss/ieee/123Bus/IEEE123Master.dss")]
    yield "unbalanced", [*map(nosepoint.load, ("ieee13", *filter(Path.exists, larger)))]


def regulated(feeder: Feeder, *buses: str) -> Feeder:
    units = (Generator(bus, bus, 0, 0, 0.95, -0.3, 0.6) for bus in buses)
    return replace(feeder, generators=tuple(units))


def run(quick: bool) -> Iterable[Row]:
    for kind, feeders in families(quick):
        per_bus = []
        for feeder in feeders:
            buses = [bus.id for bus in feeder.buses]
            exact, full, thin = step_costs(
                feeder, [(0, None), (0.005, None), (0.005, buses[::-20])]
            )
            for label, (seconds, passes) in (("every bus", full), ("one bus in 20", thin)):
                work = f"Estimated step, {kind}, {len(buses):,} buses, {label} metered"
                met, note = seconds <= 3 * exact.seconds, f"{passes:g} passes"
                yield Row(
                    work, seconds, "an exact step", exact.seconds, "s", "at most 3×", met, note
                )
            per_bus.append(full.seconds / len(buses))
        if len(per_bus) > 1:
            before, last = per_bus[-2:]
            work, met = (
                f"Estimated step for each bus, {kind}, of {len(buses):,}",
                last <= 2 * before,
            )
            yield Row(work, last, "the next smaller feeder", before, "s", "within 2×", met)


def step_costs(feeder: Feeder, cases: list[tuple[float, list[str] | None]]) -> list[Cost]:
    """Over a ramp of 1% steps from 80% of the nose. The cases take turns."""
    nose, dice = nosepoint.find_nose(feeder).nose_multiplier, random.Random(0)
    sites = [Metered(feeder, wire=True, meters=meters and tuple(meters)) for _, meters in cases]
    costs: list[list[Cost]] = [[] for _ in cases]
    for step in range(STEPS + 1):
        loaded = feeder.scaled(0.8 * nose * 1.01**step)
        for (sigma, meters), site, spent in zip(cases, sites, costs, strict=True):
            readings, start = readings_of(loaded, meters, sigma, dice), cpu_seconds()
            estimate = site.step(readings)
            spent.append(Cost(cpu_seconds() - start, site.passes))
            assert estimate.margin.estimated == bool(sigma)
    return [Cost(*map(statistics.median, zip(*spent[1:], strict=True))) for spent in costs]
