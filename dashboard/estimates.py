"""What each agent last said, and which of them have fallen silent."""

from __future__ import annotations

import heapq
import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field

from nosepoint.broker.messages.dashboard import Advice, AgentView, Progress
from nosepoint.broker.messages.estimate import Estimate, PhaseEstimate, Status
from nosepoint.broker.messages.record import Record
from nosepoint.broker.stream import ADMITTED, Admission, StreamTracker

MAX_AGENTS = 200_000
_ADVISED = 3
_NO_LOAD_PU = 1e-9
_COPIED = [name for name in AgentView.__annotations__ if name in Estimate.model_fields]
# Six figures are more than a view shows, and they halve the payload. VSIA and its terms keep all of
# theirs, since the views show how far they are from the reference.
_EXACT = ("vsia", "term")
_DEAD = AgentView(status="dead")
_ELSEWHERE = AgentView(status="stale")


@dataclass(slots=True)
class _LastHeard:
    # An agent's sequence may leap during an outage; only its order matters here.
    stream: StreamTracker = field(default_factory=lambda: StreamTracker(window=2**32))
    estimate: Estimate | None = None
    earlier: Estimate | None = None  # its last word on the step before
    viewed: tuple[Estimate, AgentView] | None = None


class LatestEstimates:
    def __init__(self) -> None:
        self._entries: dict[str, _LastHeard] = {}
        self._buses: Collection[str] | None = None
        self.heard_at = -math.inf

    def expect(self, buses: Collection[str]) -> None:
        """From now on list exactly these buses, in this order."""
        self._buses = buses
        self._entries = {bus: self._entries.get(bus) or _LastHeard() for bus in buses}

    def hear(self, bus: str, estimate: Estimate, now: float, quiet: float) -> Admission | None:
        """Take an estimate. The result is ``None`` for a bus that is not on the feeder."""
        entry = self._entries.get(bus)
        if entry is None:
            if self._buses is not None or len(self._entries) >= MAX_AGENTS:
                return None
            entry = self._entries[bus] = _LastHeard()
        standing = entry.stream.admit(estimate.boot, estimate.sequence, now, quiet)
        if standing in ADMITTED:
            if entry.estimate and entry.estimate.step != estimate.step:
                entry.earlier = entry.estimate
            entry.estimate, self.heard_at = estimate, now
        return standing

    def note(self, bus: str, status: Status) -> None:
        """A last will counts only against the boot that left it, not against its successor."""
        entry = self._entries.get(bus)
        if entry and not status.online and status.boot == entry.stream.origin:
            entry.estimate = entry.earlier = None

    def views(self, run: str, step: int, since: float) -> dict[str, AgentView]:
        """Every agent, as of that step if it has just left it. One not heard ``since`` is dead."""
        return {bus: _view(entry, run, step, since) for bus, entry in self._entries.items()}

    def advice(self, record: Record, since: float) -> Advice:
        """The most sensitive buses, among the agents that hold the record's margin.

        An agent that has begun the next step still holds it.
        """
        holders = [
            (bus, estimate)
            for bus, estimate in self._living(since)
            if estimate.run == record.run
            and estimate.status in ("ok", "degraded", "converging")
            and estimate.margin is not None
            and estimate.margin.step == record.margin_step
        ]
        return Advice(
            per_kw_shed=_best(
                (bus, estimate.margin_lost_per_kw)
                for bus, estimate in holders
                if estimate.load_p is None or estimate.load_p > _NO_LOAD_PU
            ),
            per_kvar_support=_best((bus, each.margin_lost_per_kvar) for bus, each in holders),
        )

    def _living(self, since: float) -> Iterable[tuple[str, Estimate]]:
        for bus, entry in self._entries.items():
            if entry.estimate is not None and entry.stream.heard_at > since:
                yield bus, entry.estimate


def running(views: Mapping[str, AgentView], step: int) -> list[float | None]:
    """Each agent's estimate of that step's VSIA."""
    return [view.vsia if view.step == step else None for view in views.values()]


def progress(record: Record, views: Mapping[str, AgentView]) -> Progress:
    held = [vsia for vsia in running(views, record.step) if vsia is not None]
    reference, distance = record.vsia.reference, None
    if held and reference is not None:
        farthest = max(max(held) - reference, reference - min(held))
        distance = float(f"{min(farthest, 1e300):.1e}")
    return Progress(
        step=record.step,
        converging=record.converging,
        distance=distance,
        min=min(held, default=None),
        max=max(held, default=None),
        reference=reference,
        consensus=record.consensus,
    )


def _best(gains: Iterable[tuple[str, float | None]]) -> dict[str, float]:
    useful = ((bus, gain) for bus, gain in gains if gain is not None and gain > 0)
    return dict(heapq.nlargest(_ADVISED, useful, key=lambda pair: pair[1]))


def _view(entry: _LastHeard, run: str, step: int, since: float) -> AgentView:
    estimate, earlier = entry.estimate, entry.earlier
    if estimate is None or entry.stream.heard_at <= since:
        return _DEAD
    if estimate.run != run:
        return _ELSEWHERE
    if earlier and (earlier.run, earlier.step) == (run, step) and estimate.status != "stale":
        estimate = earlier
    if entry.viewed is None or entry.viewed[0] is not estimate:
        entry.viewed = (estimate, _shortened(estimate))
    return entry.viewed[1]


def _shortened(estimate: Estimate) -> AgentView:
    values = {name: getattr(estimate, name) for name in _COPIED}
    if margin := estimate.margin:
        values |= {"margin_step": margin.step, "margin_percent": margin.percent}
    for name, value in values.items():
        if isinstance(value, float) and name not in _EXACT:
            values[name] = float(f"{value:.6g}")
    values["phases"] = tuple(map(_short_phase, estimate.phases)) or None
    return AgentView(**values)


def _short_phase(own: PhaseEstimate) -> PhaseEstimate:
    return PhaseEstimate(phase=own.phase, voltage_pu=float(f"{own.voltage_pu:.6g}"), term=own.term)
