"""The first source's part in the search for the nose: it starts each search, and steers it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Protocol

from nosepoint.agents.alarm import is_unchecked
from nosepoint.agents.formulation.bad_data import SIGMAS
from nosepoint.agents.formulation.state import BusSnapshot
from nosepoint.agents.settings import Settings
from nosepoint.broker.messages.blocks import LoadGrowth
from nosepoint.broker.messages.estimate import Margin
from nosepoint.broker.messages.limits import Binding, Headroom, Nearest
from nosepoint.broker.messages.neighbour import MarginResult, Probe, Reply
from nosepoint.grid.nose.distributed import SearchResult, Vector

# The ramp is observed over this many steps.
RAMP_STEPS = 5


class Steering(Protocol):
    """A formulation's own way from each merged reply to the next vector."""

    def start(self, min_voltage_pu: float, /, *, rated: bool) -> Vector: ...

    def advance(self, up: Sequence[float], /) -> Vector | SearchResult: ...


class Leader:
    """Runs one search at a time, always on the newest step, so a slow one skips steps."""

    controller: Steering

    def __init__(self, base_mva: float, settings: Settings, boot: str) -> None:
        self.wake_at = math.inf
        self._base_mva, self._settings = base_mva, settings
        self._jobs = (f"{boot}.{number}" for number in itertools.count())
        self._running: BusSnapshot | None = None
        self._since: BusSnapshot | None = None
        self._scale = 1.0
        self._found: tuple[Reply, SearchResult] | None = None  # and awaits its variance
        self._growth_p = 0.0
        self._nearest: dict[str, Nearest] = {}
        self._heard_at = 0.0
        self._given_up = 0
        self._oldest = 0  # no bus can look back further than this step

    def schedule(self, snapshot: BusSnapshot, at: float) -> None:
        """There is a new snapshot, or a better one for a step that was already searched."""
        running = self._running
        if running and (
            running.stamp.run != snapshot.stamp.run or running.stamp.step >= snapshot.stamp.step
        ):
            self._running = None
        self.wake_at = min(self.wake_at, at)

    def abandon(self) -> None:
        self._running, self.wake_at, self._oldest = None, math.inf, 0

    def busy(self, now: float) -> bool:
        """Whether a search is under way. One that has gone quiet is given up, and begun again.

        Each new try may take twice as long, or a host that is merely slow would never finish one.
        """
        allowed = 2 * self._settings.timing.silence * 2**self._given_up
        if self._running and now - self._heard_at >= allowed:
            self._running, self.wake_at = None, now
            self._given_up = min(self._given_up + 1, 8)
        return self._running is not None

    def begin(self, snapshots: Mapping[int, BusSnapshot], now: float) -> Probe:
        snapshot = self._running = snapshots[max(snapshots)]
        self.wake_at, self._heard_at = math.inf, now
        self._since = (
            self._ramp_start(snapshot, snapshots) if self._settings.growth == "ramp" else None
        )
        return self._first_probe(snapshot)

    def steer(self, probe: Probe, reply: Reply, now: float) -> Probe | MarginResult | None:
        snapshot, self._heard_at = self._running, now
        if snapshot is None:
            return None
        if reply.rise is None or (reply.degraded and not snapshot.degraded):
            if self._since is not None:
                self._oldest = self._since.stamp.step + 1
            self._running, self.wake_at = None, now + self._settings.timing.resend
            return None
        self._nearest.update((one.kind, one) for one in reply.nearest or ())
        if reply.growth is not None:
            self._growth_p = reply.growth.p
            if not probe.fall:
                return self._follow_ramp(snapshot, probe, reply.growth)
        outcome: Vector | SearchResult
        rise = reply.rise
        if probe.spread is not None and self._found:
            variance = rise[0] if rise else -1.0
            reply, outcome = self._found
            outcome = outcome._replace(deviation=math.sqrt(abs(variance)))
            if variance < -1e-9 or not outcome.scale:
                outcome = SearchResult("failed", None, None, None, outcome.sweeps, 0.0)
        else:
            outcome = self.controller.advance(rise)
            if not isinstance(outcome, SearchResult):
                return replace(probe, sweep=probe.sweep + 1, fall=outcome)
            if snapshot.fit and outcome.multiplier is not None:
                self._found = reply, outcome
                return replace(probe, sweep=probe.sweep + 1, fall=None, spread=outcome.scale)
        self._running, self._given_up = None, max(self._given_up - 1, 0)
        margin = self._margin(snapshot, reply, outcome, probe.sweep + 1)
        return MarginResult(job=probe.job, run=probe.run, margin=margin, scale=outcome.scale)

    def _ramp_start(
        self, snapshot: BusSnapshot, snapshots: Mapping[int, BusSnapshot]
    ) -> BusSnapshot | None:
        step = snapshot.stamp.step
        for number in range(max(step - RAMP_STEPS, self._oldest), step):
            earlier = snapshots.get(number)
            if not earlier or earlier.degraded or earlier.stamp.layout != snapshot.stamp.layout:
                continue
            # An exact margin has no band, so it cannot take its direction from an estimate.
            if snapshot.fit or not earlier.fit:
                return earlier
        return None

    def _first_probe(self, snapshot: BusSnapshot) -> Probe:
        since, self._scale, self._nearest = self._since, 1.0, {}
        return Probe(
            job=next(self._jobs),
            sweep=0,
            run=snapshot.stamp.run,
            step=snapshot.stamp.step,
            since_step=since.stamp.step if since else None,
            fall=None if since else self._first_vector(snapshot),
        )

    def _first_vector(self, snapshot: BusSnapshot) -> Vector:
        limits = snapshot.limits
        rated = bool(limits and limits.rated and not limits.partial)
        return self.controller.start(self._settings.floor_pu, rated=rated)

    def _follow_ramp(self, snapshot: BusSnapshot, probe: Probe, growth: LoadGrowth) -> Probe:
        """A load that stands still or falls points nowhere, so it grows in proportion instead."""
        if growth.p + growth.q <= (SIGMAS * snapshot.state.sigma + 1e-6) * growth.load_size + 1e-9:
            self._since = None
            return self._first_probe(snapshot)
        self._scale = growth.load_size / growth.size
        return replace(probe, sweep=1, scale=self._scale, fall=self._first_vector(snapshot))

    def _headroom(self, kind: str, multiplier: float | None, nose: float | None) -> Headroom | None:
        if multiplier is None:
            return None
        mw = (multiplier - 1) * self._scale * self._growth_p * self._base_mva
        headroom, at = Headroom(percent=100 * (multiplier - 1), mw=mw), self._nearest.get(kind)
        if at is None or multiplier == nose:
            return headroom
        return replace(headroom, bus=at.bus, phase=at.phase, line=at.line)

    def _margin(
        self, snapshot: BusSnapshot, reply: Reply, result: SearchResult, sweeps: int
    ) -> Margin:
        nose, since, limit = result.multiplier, self._since, result.limit_multiplier
        broken = {one.kind for one in snapshot.limits.violations} if snapshot.limits else set()
        thermal = result.thermal_multiplier
        if "overload" in broken and (thermal or 0.0) > 1 + 1e-3:
            thermal = (
                None  # more load would relieve that line, so it was not today's that was found
            )
        ends: dict[Binding, float | None] = {
            "collapse": nose,
            "thermal": -math.inf if thermal is None and "overload" in broken else thermal,
            "voltage": -math.inf if limit is None and "undervoltage" in broken else limit,
        }
        known = {kind: end for kind, end in ends.items() if end is not None}
        found = snapshot.fit.findings if snapshot.fit else None
        margin = Margin(
            step=snapshot.stamp.step,
            status="degraded" if reply.degraded else "ok",
            suspect=snapshot.suspect,
            outcome=result.outcome,
            voltage_headroom_percent=None if limit is None else 100 * (limit - 1),
            voltage_headroom=self._headroom("voltage", limit, nose),
            thermal_headroom=self._headroom("thermal", thermal, nose),
            binding_limit=min(known, key=known.__getitem__, default=None),
            since_step=since.stamp.step if since else None,
            sweeps=sweeps,
            estimated=snapshot.fit is not None,
            freed=found.forecasts if found else (),
            back_fed=bool(snapshot.limits and snapshot.limits.back_fed),
        )
        if nose is None:
            return margin
        percent, deviation = 100 * (nose - 1), 100 * (result.deviation or 0.0)
        ramps = (nose - 1) * self._scale
        unchecked = found and is_unchecked(percent, deviation, found.quantities, self._settings)
        elapsed = snapshot.stamp.time - since.stamp.time if since else 0.0
        return replace(
            margin,
            percent=percent,
            mw=ramps * self._growth_p * self._base_mva,
            uncertainty_percent=deviation or None,
            unchecked=bool(unchecked),
            weakest_bus=reply.weakest_bus,
            weakest_phase=result.weakest_phase,
            seconds_to_collapse=max(ramps, 0.0) * elapsed if elapsed > 0 else None,
        )
