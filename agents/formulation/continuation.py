"""One bus's part in a search for the nose: how it is posed, and on a balanced radial feeder."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from nosepoint.agents.formulation.state import BusSnapshot, constants, variables
from nosepoint.broker.messages.blocks import LoadGrowth
from nosepoint.grid.nose.distributed import DOWN_SIZE, UP_SIZE, SearchBus


class PosedSearch:
    """``snapshots`` are the bus's recent steps; ``snapshot`` is the one that is being searched."""

    snapshot: BusSnapshot
    since: BusSnapshot | None

    def __init__(self, snapshots: Mapping[int, BusSnapshot]) -> None:
        super().__init__()
        self.degraded = False
        self._snapshots = snapshots
        self._growth = 0j

    def pose(self, run: str, step: int, since_step: int | None) -> bool:
        today = self._snapshots.get(step)
        since = None if since_step is None else self._snapshots.get(since_step)
        if today is None or today.stamp.run != run or (since_step is None) != (not since):
            return False
        self.snapshot, self.since = today, since
        self._growth = today.load - since.load if since else today.load
        self.degraded = today.degraded or bool(since and since.degraded)
        return True

    def total_growth(self, below: Sequence[LoadGrowth]) -> LoadGrowth:
        return LoadGrowth(
            p=self._growth.real + sum(part.p for part in below),
            q=self._growth.imag + sum(part.q for part in below),
            size=abs(self._growth) + sum(part.size for part in below),
            load_size=abs(self.snapshot.load) + sum(part.load_size for part in below),
        )


class RadialSearch(PosedSearch, SearchBus):
    down_size, up_size = DOWN_SIZE, UP_SIZE

    def share(self, vector: Sequence[float], child: str, /) -> Sequence[float]:
        return vector

    def begin(self, scale: float | None) -> None:
        today, growth = self.snapshot, self._growth * (1.0 if scale is None else scale)
        state = today.state
        assert today.place is not None
        self.start(
            constants(today.place),
            variables(state),
            load=(today.load.real, today.load.imag),
            growth=(growth.real, growth.imag),
            generation=(state.generation.real, state.generation.imag),
            regulated_q=state.regulated_q,
            sigma=state.sigma,
            source_v=today.v_mean if today.place.source else None,
            proportional=scale is None,
            ramp_scale=scale or 0.0,
        )
