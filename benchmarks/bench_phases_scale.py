"""Time and memory for a bus of an unbalanced circuit, at 5,000 and at 50,000 buses."""

from __future__ import annotations

import gc
import tracemalloc
from collections.abc import Iterator
from dataclasses import replace

from harness import Row, cpu_seconds

import nosepoint
from nosepoint.grid.decoupled import decoupled
from nosepoint.grid.phases.model import Circuit, Element, two_port, wye
from nosepoint.grid.synthetic import random_feeder

# A bus may cost this much more in a circuit ten times the size.
LINEAR = 1.5
MUTUAL = 0.3
WORK = ("Set-up and first power flow", "A later power flow", "The nose", "Peak memory")


def run(quick: bool) -> Iterator[Row]:
    small, large = (100, 1_000) if quick else (5_000, 50_000)
    nosepoint.find_nose(unbalanced(10))
    for work, few, many in zip(WORK, costs(small), costs(large), strict=True):
        unit, met = "KB" if "memory" in work else "s", many <= LINEAR * few
        work, target = f"{work}, for each of {large:,} buses", f"within {LINEAR}×"
        yield Row(work, many, f"{small:,} buses", few, unit, target, met)


def unbalanced(buses: int) -> nosepoint.Feeder:
    """A random tree with coupled phases, and each bus's load on one of them."""

    def coupled(line: Element) -> Element:
        y = [line.series[0] * (1 if i == j else -MUTUAL) for i in range(3) for j in range(3)]
        return replace(line, series=two_port(y))

    feeder = random_feeder(buses)
    equal = decoupled(feeder)
    loads = tuple(replace(load, legs=wye([1 + k % 3])) for k, load in enumerate(equal.loads))
    lines = tuple(map(coupled, equal.elements))
    return replace(feeder, circuit=Circuit(equal.name, equal.buses, lines, equal.sources, loads))


def costs(buses: int) -> list[float]:
    """Each is the best of three, from a copy that has nothing cached."""
    original, runs = unbalanced(buses), []

    def fresh() -> nosepoint.Feeder:
        return replace(original, circuit=replace(original.circuit))

    for _ in range(3):
        feeder, seconds = fresh(), []
        gc.collect()
        for work in (nosepoint.power_flow, nosepoint.power_flow, nosepoint.find_nose):
            start = cpu_seconds()
            result = work(feeder)
            seconds.append(cpu_seconds() - start)
        if result.outcome != "found":
            raise AssertionError(f"no nose at {buses:,} buses: {result.reason}")
        runs.append(seconds)
    feeder = fresh()
    tracemalloc.start()
    nosepoint.find_nose(feeder)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [cost / buses for cost in (*map(min, zip(*runs, strict=True)), peak / 1e3)]
