"""Follows the verdicts of one run, for its output and its exit code."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Callable

from pydantic import BaseModel

from nosepoint.broker.log import log
from nosepoint.broker.messages.record import Record
from nosepoint.broker.service import Outgoing, Service
from nosepoint.broker.topics import Address


class Results(Service):
    """Hands each final record of ``run`` to ``on_result``, once."""

    subscriptions = (Address("check"),)

    def __init__(
        self,
        run: str,
        on_result: Callable[[Record], None] | None = None,
        slow_seconds: float = math.inf,
    ) -> None:
        super().__init__()
        self._slow_seconds = slow_seconds
        self._open: tuple[tuple[str, int], float] | None = None
        self.verdicts: Counter[str] = Counter()
        self.ended = False
        self._run, self._on_result = run, on_result
        self._seen: deque[tuple[str, int]] = deque(maxlen=64)
        self._warnings = Warnings()

    def receive(self, address: Address, message: BaseModel, now: float) -> None:
        assert isinstance(message, Record)
        self._warnings.hear(message)
        # A plant that restarts by command adds a count to its run id.
        own = message.run.partition(".")[0] == self._run
        if not own or (message.run, message.step) in self._seen:
            return
        if not message.final:
            self._warn_if_slow(message, now)
            return
        self._seen.append((message.run, message.step))
        self.verdicts[message.verdict] += 1
        self.ended |= message.last
        if self._on_result:
            self._on_result(message)

    def poll(self, now: float) -> list[Outgoing]:
        return []

    def _warn_if_slow(self, record: Record, now: float) -> None:
        """Says once that a step drags on. The iterative algorithms are slow by nature."""
        step = (record.run, record.step)
        if self._open is None or self._open[0] != step:
            self._open = (step, now)
        waited = now - self._open[1]
        if waited > self._slow_seconds and record.consensus == "tree":
            self._slow_seconds = math.inf
            log.warning(
                "step %d has no result after %.0f s; "
                "on a busy machine or a slow network, raise --heartbeat",
                record.step,
                waited,
            )


class Warnings:
    """Logs a checker's warning, such as of a duplicate agent, when it first appears."""

    def __init__(self) -> None:
        self._told: deque[str] = deque(maxlen=256)

    def hear(self, record: Record) -> None:
        for warning in record.warnings:
            if warning not in self._told:
                self._told.append(warning)
                log.warning("%s", warning)
