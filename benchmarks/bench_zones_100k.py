"""Time and memory of 100,000 buses in zones beside 10,000, live on Mosquitto."""

from __future__ import annotations

from collections.abc import Iterator

from harness import Row
from sites import LINEAR, generated, on_mosquitto


def run(quick: bool) -> Iterator[Row]:
    """Memory is what a bus adds to a feeder a tenth the size, since the interpreters' is large."""
    sizes, zone = ((10, 100, 1000), 50) if quick else ((1000, 10_000, 100_000), 500)
    costs = []
    for buses in sizes:
        with generated(buses) as feeder:
            costs.append(on_mosquitto(feeder, zone, steps=6))
        yield costs[-1].row(f"{buses:,} buses in {costs[-1].agents:,} zones, Mosquitto")
    memory = [1e3 * cost.last.megabytes.total() for cost in costs]
    figures = (
        ("Time a bus", "s", lambda k: costs[k].seconds / sizes[k]),
        ("Start-up a bus", "s", lambda k: costs[k].samples[0].seconds / sizes[k]),
        ("Memory a bus", "KB", lambda k: (memory[k] - memory[k - 1]) / (sizes[k] - sizes[k - 1])),
    )
    for name, unit, each in figures:
        work, beside, met = (
            f"{name} at {sizes[2]:,}",
            f"at {sizes[1]:,}",
            each(2) <= LINEAR * each(1),
        )
        yield Row(work, each(2), beside, each(1), unit, f"within {LINEAR}×", met)
