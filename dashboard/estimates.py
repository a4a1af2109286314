"""What each agent last said, and which of them have fallen silent."""

from __future__ import annotations

import heapq
import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from nosepoint.broker.messages.columns import known
from nosepoint.broker.messages.dashboard import Advice, AgentView, Progress, ZoneView
from nosepoint.broker.messages.estimate import Estimate, Status
from nosepoint.broker.messages.record import Record
from nosepoint.broker.messages.zone import EstimateColumns, ZoneEstimate, sections
from nosepoint.broker.stream import ADMITTED, Admission, StreamTracker
from nosepoint.dashboard.views import ZoneViews, view_of

MAX_AGENTS = 200_000
_ADVISED = 3
_NO_LOAD_PU = 1e-9
_MOST_LISTED = 2000  # buses in zones; beyond that, a view for each would hold up the site
_DEAD = AgentView(status="dead")
_ELSEWHERE = AgentView(status="stale")


@dataclass(slots=True)
class _LastHeard:
    # An agent's sequence may leap during an outage; only its order matters here.
    stream: StreamTracker = field(default_factory=lambda: StreamTracker(window=2**32))
    estimate: Estimate | None = None
    earlier: Estimate | None = None  # its last word on the step before
    viewed: tuple[Estimate, AgentView] | None = None


class Views(NamedTuple):
    """A board's two fields. ``shared`` has a view for each agent, or section of a zone."""

    estimates: dict[str, AgentView]
    zones: tuple[ZoneView, ...]
    shared: Collection[AgentView]


class LatestEstimates:
    def __init__(self) -> None:
        self._entries: dict[str, _LastHeard] = {}
        self._buses: Collection[str] | None = None
        self._zoned = False
        self.heard_at = -math.inf

    def expect(self, buses: Collection[str]) -> None:
        """From now on list exactly these buses, in this order."""
        self._buses = buses
        self._entries = {bus: entry for bus, entry in self._entries.items() if bus in buses}

    def hear(self, bus: str, estimate: Estimate, now: float, quiet: float) -> Admission | None:
        """Take an estimate. The result is ``None`` for a bus that is not on the feeder."""
        entry = self._entries.get(bus)
        if entry is None:
            full = len(self._entries) >= MAX_AGENTS
            if full if self._buses is None else bus not in self._buses:
                return None
            entry = self._entries[bus] = _LastHeard()
        standing = entry.stream.admit(estimate.boot, estimate.sequence, now, quiet)
        if standing in ADMITTED:
            if entry.estimate and entry.estimate.step != estimate.step:
                entry.earlier = entry.estimate
            entry.estimate, self.heard_at = estimate, now
            self._zoned = isinstance(estimate, ZoneEstimate)
        return standing

    def note(self, bus: str, status: Status) -> None:
        """A last will counts only against the boot that left it, not against its successor."""
        entry = self._entries.get(bus)
        if entry and not status.online and status.boot == entry.stream.origin:
            entry.estimate = entry.earlier = None

    def views(self, run: str, step: int, since: float) -> Views:
        """Every agent, as of that step if it has just left it. One not heard ``since`` is dead."""
        entries, buses = self._entries, self._buses
        if not self._zoned:
            listed = entries if buses is None else buses
            views = {bus: _view(entries.get(bus), run, step, since) for bus in listed}
            return Views(views, (), views.values())
        words = (_word(entry, run, step, since) for entry in entries.values())
        heard = (word for word in words if isinstance(word, ZoneEstimate))
        zones = [_zone_view(section, run) for word in heard for section in word.sections]
        count = sum(len(zone.columns.buses) for zone in zones)
        if buses and count != len(buses):
            living = {bus for zone in zones for bus in zone.columns.buses}
            if dead := tuple(bus for bus in buses if bus not in living):
                zones.append(ZoneView(view=_DEAD, columns=EstimateColumns(buses=dead)))
        shared = [zone.view for zone in zones]
        if max(count, len(buses or ())) > _MOST_LISTED:
            return Views({}, tuple(zones), shared)
        by_bus = ZoneViews(zones).by_bus
        return Views({bus: by_bus[bus] for bus in buses or by_bus}, (), shared)

    def advice(self, record: Record, since: float) -> Advice:
        """The most sensitive buses, among the agents that hold the record's margin.

        An agent that has begun the next step still holds it.
        """
        holders = [
            figures
            for bus, estimate in self._living(since)
            if estimate.run == record.run
            and estimate.status in ("ok", "degraded", "converging")
            and estimate.margin is not None
            and estimate.margin.step == record.margin_step
            for figures in _figures(bus, estimate)
        ]
        loaded = (row for row in holders if row[1] is None or row[1] > _NO_LOAD_PU)
        return Advice(
            per_kw_shed=_best((bus, per_kw) for bus, _, per_kw, _ in loaded),
            per_kvar_support=_best((bus, per_kvar) for bus, _, _, per_kvar in holders),
        )

    def _living(self, since: float) -> Iterable[tuple[str, Estimate]]:
        for bus, entry in self._entries.items():
            if entry.estimate is not None and entry.stream.heard_at > since:
                yield from ((bus, section) for section in sections(entry.estimate))


def running(views: Iterable[AgentView], step: int) -> list[float | None]:
    """Each agent's estimate of that step's VSIA."""
    return [view.vsia if view.step == step else None for view in views]


def progress(record: Record, views: Iterable[AgentView]) -> Progress:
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


def _word(entry: _LastHeard, run: str, step: int, since: float) -> Estimate | None:
    """``None`` if the agent is dead."""
    estimate, earlier = entry.estimate, entry.earlier
    if estimate is None or entry.stream.heard_at <= since:
        return None
    left = earlier and (earlier.run, earlier.step) == (run, step) and estimate.status != "stale"
    return earlier if left and estimate.run == run else estimate


def _view(entry: _LastHeard | None, run: str, step: int, since: float) -> AgentView:
    if entry is None or (estimate := _word(entry, run, step, since)) is None:
        return _DEAD
    if estimate.run != run:
        return _ELSEWHERE
    if entry.viewed is None or entry.viewed[0] is not estimate:
        entry.viewed = (estimate, view_of(estimate))
    return entry.viewed[1]


def _zone_view(section: ZoneEstimate, run: str) -> ZoneView:
    if section.run == run:
        return ZoneView(view=view_of(section), columns=section.columns)
    return ZoneView(view=_ELSEWHERE, columns=EstimateColumns(buses=section.columns.buses))


def _figures(bus: str, estimate: Estimate) -> Iterable[tuple[Any, ...]]:
    """Each bus with its load, and the margin that it loses per kW and per kVAr."""
    names = ("load_p", "margin_lost_per_kw", "margin_lost_per_kvar")
    if not isinstance(estimate, ZoneEstimate):
        return [(bus, *(getattr(estimate, name) for name in names))]
    buses = estimate.columns.buses
    columns = (known(getattr(estimate.columns, name), len(buses)) for name in names)
    return zip(buses, *columns, strict=True)
