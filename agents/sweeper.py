"""One bus's part in the search for the nose: it passes each probe down, and the replies up."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from nosepoint.agents import physics
from nosepoint.agents.link import Link
from nosepoint.agents.survey import Point
from nosepoint.broker.messages.neighbour import Growth, Probe, Reply
from nosepoint.grid.nose.distributed import DOWN_SIZE, UP_SIZE, SearchBus


class Sweeper:
    """``point`` is what the current ``probe``'s search rests on; ``None`` if the bus is lost.

    A bus is lost if it lacks the step's readings or has missed a sweep, say by restarting. It says
    so in its reply, and the first source starts again.
    """

    def __init__(self, bus: str) -> None:
        self.solver = SearchBus()
        self.probe: Probe | None = None
        self.point: Point | None = None
        self._bus = bus
        self._growth = 0j
        self._degraded = False
        self._answered = True

    def take(self, probe: Probe, points: Mapping[int, Point], below: Sequence[Link]) -> None:
        before, self.probe, self._answered = self.probe, probe, False
        follows = before is not None and (before.job, before.sweep + 1) == (probe.job, probe.sweep)
        if probe.sweep == 0:
            self._pose(probe, points)
        elif not follows:
            self.point = None
        if self.point is None or len(probe.fall or ()) not in (0, DOWN_SIZE):
            self.point = None
            return
        if probe.fall:
            if probe.sweep == (probe.since_step is not None):
                self._start(self.point, probe.scale)
            fall = self.solver.down(probe.fall)
            probe = replace(probe, fall=fall) if below else probe
        for link in below:
            link.put("probe", probe)

    def answer(self, below: Sequence[Link]) -> Reply | None:
        """The reply to the current probe, once, when every child has given its own."""
        probe, point = self.probe, self.point
        if probe is None or self._answered:
            return None
        heard = (link.heard.reply for link in below)
        replies = [
            one for one in heard if one and one.sweep == probe.sweep and one.job == probe.job
        ]
        rises = [one.rise for one in replies if one.rise is not None]
        size = UP_SIZE if probe.fall else 0
        if point is None or len(rises) < len(replies) or any(len(one) != size for one in rises):
            self._answered = True
            return Reply(job=probe.job, sweep=probe.sweep)
        if len(replies) < len(below):
            return None
        self._answered = True
        rise, winner = self.solver.up(rises) if probe.fall else ((), None)
        return Reply(
            job=probe.job,
            sweep=probe.sweep,
            rise=rise,
            weakest_bus=self._bus if winner is None else replies[winner].weakest_bus,
            degraded=self._degraded or any(one.degraded for one in replies),
            growth=None if probe.sweep else self._total_growth(point, replies),
        )

    def _pose(self, probe: Probe, points: Mapping[int, Point]) -> None:
        self.point = point = points.get(probe.step)
        since = None if probe.since_step is None else points.get(probe.since_step)
        if (
            point is None
            or point.stamp.run != probe.run
            or (probe.since_step is None) != (not since)
        ):
            self.point = None
            return
        self._growth = point.load - since.load if since else point.load
        self._degraded = point.degraded or bool(since and since.degraded)

    def _start(self, point: Point, scale: float | None) -> None:
        flow, growth = point.flow, self._growth * (1.0 if scale is None else scale)
        self.solver.start(
            physics.constants(point.place),
            physics.state(flow),
            load=(point.load.real, point.load.imag),
            growth=(growth.real, growth.imag),
            generation=(flow.generation.real, flow.generation.imag),
            regulated_q=flow.regulated_q,
            sigma=flow.sigma,
            source_v=point.v_mean if point.place.source else None,
            proportional=scale is None,
            ramp_scale=scale or 0.0,
        )

    def _total_growth(self, point: Point, replies: list[Reply]) -> Growth:
        parts = [one.growth for one in replies if one.growth]
        return Growth(
            p=self._growth.real + sum(part.p for part in parts),
            q=self._growth.imag + sum(part.q for part in parts),
            size=abs(self._growth) + sum(part.size for part in parts),
            load_size=abs(point.load) + sum(part.load_size for part in parts),
        )
