"""The CPU time of a step on IEEE 123, beside that on a balanced feeder of as many buses."""

from __future__ import annotations

import statistics
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from harness import Row

import nosepoint

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

from support.circuit_site import Site
from support.reference import OUTSIDE_FEEDERS


def run(quick: bool) -> Iterator[Row]:
    """The plant and every agent, margin included, with each message encoded and decoded."""
    script = OUTSIDE_FEEDERS / "opendss/ieee/123Bus/IEEE123Master.dss"
    feeder = nosepoint.load(script if script.exists() and not quick else "ieee13")
    sites = Site(feeder, wire=True), Site(feeder.balanced(), wire=True)
    times: tuple[list[float], list[float]] = [], []
    for step in range(4 if quick else 12):
        for site, taken in zip(sites, times, strict=True):
            start = time.process_time()
            estimates = site.at(1 + 0.02 * step)
            taken.append(time.process_time() - start)
            if any(estimate.status != "ok" for estimate in estimates.values()):
                raise AssertionError(f"step {step} is not ok")
    ours, peer = (statistics.median(taken[1:]) for taken in times)
    work, note = f"A step on {feeder.name}", f"{len(feeder.buses)} buses, in a uniform ramp"
    yield Row(work, ours, "balanced", peer, "s", "at most 3× as long", ours <= 3 * peer, note)
