"""The last few power flows at which headrooms were tried, to start the next from."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

_Solved = TypeVar("_Solved")
_KEPT = 4  # two headrooms, of this step and of the last
_NEAR = 0.03  # of the loads


class RecentFlows(Generic[_Solved]):
    """A limit is met at nearly the same loads from step to step, and far from today's."""

    def __init__(self) -> None:
        self._kept: deque[tuple[object, NDArray[np.inexact], _Solved]] = deque(maxlen=_KEPT)

    def solve(
        self,
        key: object,
        loads: NDArray[np.inexact],
        solve_from: Callable[[_Solved | None], _Solved | None],
    ) -> _Solved | None:
        """``key`` and ``loads`` name the problem. ``solve_from`` gets a near solution, if any."""
        near, least = None, _NEAR * float(np.abs(loads).sum())
        for its_key, its_loads, solved in self._kept:
            apart = (
                float(np.abs(loads - its_loads).sum()) if its_loads.shape == loads.shape else least
            )
            if its_key == key and not apart:
                return solved
            if apart < least:
                near, least = solved, apart
        if (found := solve_from(near)) is not None:
            self._kept.append((key, loads, found))
        return found
