"""A step of 10,000 buses in zones beside one agent a bus, live on Mosquitto."""

from __future__ import annotations

from collections.abc import Iterator

from harness import Row
from sites import beside_bus_agents, generated


def run(quick: bool) -> Iterator[Row]:
    buses, size = (100, 20) if quick else (10_000, 500)
    with generated(buses) as feeder:
        yield beside_bus_agents(f"{buses:,} buses", feeder, size, 50, peer_steps=2)
