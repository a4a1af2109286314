"""One bus's part in a search for the nose: how it is posed, and on a balanced radial feeder."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

from nosepoint.agents.formulation.limits import ammeters
from nosepoint.agents.formulation.state import BusSnapshot, constants, variables
from nosepoint.broker.messages.blocks import LoadGrowth
from nosepoint.broker.messages.limits import Nearest
from nosepoint.grid.nose.bus_track import DOWN_PART
from nosepoint.grid.nose.distributed import DOWN_SIZE, SearchBus


def posed_steps(
    snapshots: Mapping[int, BusSnapshot], run: str, step: int, since_step: int | None
) -> tuple[BusSnapshot, BusSnapshot | None] | None:
    """Today's snapshot and that at the start of the ramp, unless one that is needed is gone."""
    today = snapshots.get(step)
    since = None if since_step is None else snapshots.get(since_step)
    if today is None or today.stamp.run != run or (since_step is None) != (not since):
        return None
    return today, since


def spread_through(
    snapshot: BusSnapshot,
    gradient: Callable[[], Sequence[float]],
    below: Mapping[str, Sequence[float]],
) -> Sequence[float] | None:
    """A subtree's part in the variance of the nose, if this bus's fit can add its own."""
    try:
        vector = snapshot.fit.spread(gradient(), below) if snapshot.fit else None
    except (ArithmeticError, ValueError):
        return None
    return vector if vector and math.isfinite(sum(vector)) else None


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
        if not (posed := posed_steps(self._snapshots, run, step, since_step)):
            return False
        self.snapshot, self.since = today, since = posed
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

    def gradient(self, scale: float) -> Sequence[float]:
        """The nose's slopes in this bus's unknowns, as its fit's ``spread`` takes them."""
        raise ValueError("this formulation has no estimate")

    def spread(self, scale: float, below: Mapping[str, Sequence[float]]) -> Sequence[float] | None:
        return spread_through(self.snapshot, lambda: self.gradient(scale), below)


class RadialSearch(PosedSearch, SearchBus):
    down_sizes = DOWN_SIZE, DOWN_SIZE + DOWN_PART

    def __init__(self, bus: str, snapshots: Mapping[int, BusSnapshot], floor_pu: float) -> None:
        super().__init__(snapshots)
        self._bus, self._lines, self._floor_pu = bus, list[str](), floor_pu
        self._layout: int | None = None

    def nearest(self) -> list[Nearest]:
        voltage, thermal = self.rooms()
        found = [
            Nearest(kind="voltage", room=x, bus=self._bus) for x in voltage if abs(x) < math.inf
        ]
        return found + [
            Nearest(kind="thermal", room=room, bus=self._bus, line=line)
            for room, line in zip(thermal, self._lines, strict=False)
            if abs(room) < math.inf
        ]

    def gradient(self, scale: float) -> Sequence[float]:
        return self.slopes(scale)

    def share(self, vector: Sequence[float], child: str, /) -> Sequence[float]:
        return vector

    def begin(self, scale: float | None) -> None:
        today, growth = self.snapshot, self._growth * (1.0 if scale is None else scale)
        state = today.state
        assert today.place is not None
        before, self._layout = self._layout, today.place.layout
        rated = ammeters(today.place.line)
        self._lines = [line for line, _ in rated]
        self.start(
            constants(today.place),
            variables(state),
            load=(today.load.real, today.load.imag),
            growth=(growth.real, growth.imag),
            generation=(state.generation.real, state.generation.imag),
            regulated_q=state.regulated_q,
            same_line=before == self._layout,
            source_v=today.v_mean if today.place.source else None,
            proportional=scale is None,
            ramp_scale=scale or 0.0,
            ammeters=[ammeter for _, ammeter in rated],
            floor_pu=self._floor_pu,
        )
