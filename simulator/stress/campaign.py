"""Runs many seeds, on several cores."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass

from nosepoint.simulator.stress.trial import TrialResult, run_seed

_QUEUED = 5000


@dataclass(slots=True)
class CampaignSummary:
    seeds: int = 0
    violations: int = 0
    checks: int = 0
    slowest_recovery_seconds: float = 0.0

    def add(self, outcome: TrialResult) -> None:
        self.seeds += 1
        self.checks += outcome.checks
        if outcome.violation:
            self.violations += 1
        else:
            slowest = max(self.slowest_recovery_seconds, outcome.recovery_seconds)
            self.slowest_recovery_seconds = slowest

    def __str__(self) -> str:
        return (
            f"seeds: {self.seeds:,}, checks: {self.checks:,}, violations: {self.violations:,}, "
            f"slowest recovery: {self.slowest_recovery_seconds:.1f} s"
        )


def outcomes(seeds: range, executor: Executor | None) -> Iterator[TrialResult]:
    play = executor.map if executor else map
    for first in range(0, len(seeds), _QUEUED):
        yield from play(_guarded, seeds[first : first + _QUEUED])


def _guarded(seed: int) -> TrialResult:
    """A crash is a finding too, and needs its seed."""
    try:
        return run_seed(seed)
    except Exception as error:
        return TrialResult(seed, f"crashed with {error!r}", 0, 0.0)
