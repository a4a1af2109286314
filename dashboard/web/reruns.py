"""Reruns for the page. They are worked on only while a browser asks, and share the processor."""

from __future__ import annotations

import asyncio
import secrets
import time
from dataclasses import dataclass, field

from nosepoint.broker.messages.base import Algorithm
from nosepoint.dashboard.rounds import NoRerunError, Rerun, Terms
from nosepoint.dashboard.viewer import Scene

_KEPT_STEPS = 4
_TURNS = 100
_SLICE_SECONDS = 0.005
_REQUEST_SECONDS = 0.25


@dataclass(slots=True)
class _Step:
    run: str
    terms: Terms
    reruns: dict[Algorithm, Rerun] = field(default_factory=dict)


class Reruns:
    def __init__(self) -> None:
        self._steps: dict[str, _Step] = {}
        self._working = asyncio.Lock()

    async def answer(
        self, scene: Scene, key: str, algorithm: Algorithm, known: int
    ) -> dict[str, object]:
        """The snapshots after the first ``known``. An unknown ``key`` gets the newest result's."""
        if key not in self._steps:
            key, known = self._newest(scene), 0
        step = self._steps[key] = self._steps.pop(key)
        if algorithm not in step.reruns:
            step.reruns[algorithm] = Rerun(step.terms, algorithm)
        rerun = step.reruns[algorithm]
        await self._work_on(rerun)
        return {
            "key": key,
            "run": step.run,
            "step": step.terms.step,
            "reference": step.terms.reference,
            "agents": len(step.terms.sums),
            "rounds": rerun.round,
            "messages": rerun.messages,
            "over": rerun.over,
            "agreed": rerun.agreed,
            "known": known,
            "snapshots": [each._asdict() for each in rerun.snapshots[known:]],
        }

    def _newest(self, scene: Scene) -> str:
        board = scene.board
        if not board.decided or scene.feeder is None:
            raise NoRerunError("no step has a result now")
        for key, step in self._steps.items():
            if (step.run, step.terms.step) == (board.run, board.step):
                return key
        key = secrets.token_hex(6)
        self._steps[key] = _Step(board.run, Terms.of(board, scene.agents, scene.feeder))
        if len(self._steps) > _KEPT_STEPS:
            del self._steps[next(iter(self._steps))]
        return key

    async def _work_on(self, rerun: Rerun) -> None:
        """The monitor may be on this very loop, and gets at least half of its time."""
        deadline = time.monotonic() + _REQUEST_SECONDS
        while not rerun.over and time.monotonic() < deadline:
            async with self._working:
                began = time.thread_time()
                while not rerun.over and time.thread_time() - began < _SLICE_SECONDS:
                    rerun.advance(_TURNS)
                await asyncio.sleep(time.thread_time() - began)
