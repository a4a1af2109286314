"""When the plant may leave a step."""

from __future__ import annotations

import math

from nosepoint.broker.service import Timing

# Even with no period and nothing to wait for, a step leaves the runner time to read its inbox.
_SHORTEST_STEP = 1e-3
_START_UP_SECONDS = 60.0


class StepTimer:
    """A step lasts until its verdict is final and ``period`` has passed.

    The wait for a verdict is bounded. A checker that has been heard is given twice the agents'
    ``stall`` from its latest sign of progress. After that it is taken for absent, and
    the period alone sets the pace until it is heard again.
    """

    def __init__(self, timing: Timing, period: float, *, wait: bool, ends: bool) -> None:
        self._timing = timing
        self._period = period
        self._wait = wait
        # A run with an end could be over before a slow service has started; an endless one not.
        self._start_up = max(_START_UP_SECONDS, 4 * timing.stall) if ends else timing.silence
        self._began = self._give_up_at = -math.inf
        self._checker_heard = False
        self._final = False

    @property
    def missed_verdict(self) -> bool:
        return self._wait and not self._final

    def begin(self, now: float) -> None:
        if self._began == -math.inf:
            allowance = self._start_up if self._wait else 0.0
        else:
            self._checker_heard &= not self._wait or self._final or now < self._give_up_at
            # With no period, a heartbeat lets a checker that comes back be heard.
            unheard = self._period or self._timing.heartbeat
            allowance = 2 * self._timing.stall if self._checker_heard else unheard
        self._began, self._give_up_at, self._final = now, now + allowance, False

    def hear(self, now: float, *, current: bool, final: bool) -> None:
        """Take a record of this run, which is for the ``current`` step or an earlier one."""
        if current or not self._checker_heard:
            self._give_up_at = max(self._give_up_at, now + 2 * self._timing.stall)
        self._checker_heard = True
        self._final |= current and final

    def reconnect(self, now: float) -> None:
        """The broker is back. The time without it is not the checker's to answer for."""
        if self._checker_heard:
            self.hear(now, current=True, final=False)

    def next_step_at(self, *, commanded: bool = False) -> float:
        """A command cuts the period short, and the wait for the verdict to a few heartbeats."""
        verdict_at = self.verdict_at() if self._wait else self._began
        regular = max(verdict_at, self._began + max(self._period, _SHORTEST_STEP))
        if not commanded:
            return regular
        hurried = min(verdict_at, self._began + self._timing.silence)
        return min(regular, max(hurried, self._began + self._timing.resend))

    def verdict_at(self) -> float:
        """When there is no more reason to wait for this step's verdict."""
        return self._began if self._final else self._give_up_at
