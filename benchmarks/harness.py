"""What every benchmark module uses: a row of the table, and a timer."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from typing import NamedTuple


class Row(NamedTuple):
    """One measurement. ``met`` is ``None`` where there is no target, and ``peer`` where no peer."""

    work: str
    ours: float
    peer_name: str = ""
    peer: float | None = None
    unit: str = "s"
    target: str = ""
    met: bool | None = None
    note: str = ""


def cpu_seconds() -> float:
    """Of this thread, and of the child processes that have ended."""
    spent = os.times()
    return spent.children_user + spent.children_system + time.thread_time()


def race(
    *contenders: Callable[[], object],
    budget: float = 1.0,
    clock: Callable[[], float] = time.perf_counter,
) -> list[float]:
    """Each contender's shortest call. They take turns, so that a busy spell slows them alike."""
    best = [float("inf")] * len(contenders)
    for work in contenders:
        work()
    for _ in range(3):
        for number, work in enumerate(contenders):
            end = clock() + budget / 3
            while True:
                start = clock()
                work()
                stop = clock()
                best[number] = min(best[number], stop - start)
                if stop >= end:
                    break
    return best


def speedup(
    work: str, ours: float, peer_name: str, peer: float, factor: float | None, note: str = ""
) -> Row:
    """A row whose target, if any, is to be ``factor`` times as fast as the peer."""
    if factor is None:
        return Row(work, ours, peer_name, peer, note=note)
    return Row(work, ours, peer_name, peer, "s", f"{factor:g}× faster", peer >= factor * ours, note)


def require_agreement(what: str, difference: float, tolerance: float) -> str:
    """Refuse to time answers that differ. The result is a note for the row."""
    if not difference <= tolerance:
        raise AssertionError(f"{what}: the answers differ by {difference:.1e}, over {tolerance:g}")
    return f"agree to {difference:.0e}"
