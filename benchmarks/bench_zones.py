"""A step in zones, live on Mosquitto: case1197 beside bus agents, IEEE 8500 beside OpenDSS.

A step runs from one checked margin to the next, with plant, checker and dashboard service.
"""

from __future__ import annotations

from collections.abc import Iterator

import peers
from bench_phases import TOLERANCE, script, tuned_search
from harness import Row, race, speedup
from sites import beside_bus_agents, on_mosquitto


def run(quick: bool) -> Iterator[Row]:
    feeder, size = ("ieee69", 20) if quick else ("matpower:case1197", 100)
    yield beside_bus_agents(feeder.removeprefix("matpower:"), feeder, size, 15, peer_steps=5)
    yield from circuit(*(("IEEE 123", 50) if quick else ("IEEE 8500", 500)))


def circuit(name: str, size: int) -> Iterator[Row]:
    cost = on_mosquitto(script(name), size, steps=10)
    nose = 1 + cost.samples[0].record["margin_percent"]["min"] / 100
    search, note = tuned_search(peers.opendss(script(name), TOLERANCE), nose)
    (peer,) = race(search, budget=0.3)
    work = f"A step of {name} in {cost.agents} zones of {size}"
    yield speedup(work, cost.seconds, "OpenDSS, bisection", peer, 5, f"{note}; {cost.facts}")
    yield Row("The same", cost.seconds, target="under 1 s", met=cost.seconds < 1)
    if name == "IEEE 8500":
        # The checker finds its nose afresh whenever the loads change their proportions.
        cost = on_mosquitto(script(name), size, "--ramp-phase", 1, steps=6)
        met = cost.seconds < 1
        yield Row("The same, ramping one phase", cost.seconds, target="under 1 s", met=met)
