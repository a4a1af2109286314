"""The sweeps of a search for the nose: each probe goes down the tree, and the replies come up."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Protocol

from nosepoint.agents.sweep.link import Link
from nosepoint.broker.messages.limits import NEAREST_TIE, Nearest
from nosepoint.broker.messages.neighbour import GrowthSum, Probe, Reply, SearchVector


class SearchFormulation(Protocol):
    """All that these sweeps ask of a bus. Sizes that are not fixed are empty or ``None``."""

    degraded: bool

    @property
    def down_sizes(self) -> Sequence[int]: ...

    @property
    def up_size(self) -> int | None: ...

    def pose(self, run: str, step: int, since_step: int | None) -> bool:
        """Take up a search, and say whether the bus has the steps that it rests on."""

    def total_growth(self, below: Sequence[GrowthSum]) -> GrowthSum:
        """The direction of growth, summed over the subtree."""

    def begin(self, scale: float | None) -> None:
        """The direction is settled, and the first vector follows."""

    def down(self, vector: SearchVector, /) -> SearchVector:
        """Take the parent's vector, and give what every child needs."""

    def share(self, vector: SearchVector, child: str, /) -> SearchVector:
        """That, with what this child alone needs."""

    def up(self, vectors: Sequence[SearchVector], /) -> tuple[SearchVector, int | str | None]:
        """Merge the children's vectors, and say which has the weakest bus, or else give its id.

        ``None`` is the head's.
        """

    def nearest(self) -> Sequence[Nearest]:
        """After ``up``: the bus's own limits, for each track that may end with this sweep."""

    def spread(self, scale: float, below: Mapping[str, SearchVector], /) -> SearchVector | None:
        """The subtree's part in the variance of an estimated nose, if the bus can give its own."""


class ProbeSweep:
    """A bus is ``lost`` if it lacks the step's readings or has missed a sweep, say by restarting.

    It says so in its reply, and the root starts again.
    """

    def __init__(self, bus: str, solver: SearchFormulation) -> None:
        self.probe: Probe | None = None
        self.lost = self._answered = True
        self._bus, self._solver = bus, solver

    def take(self, probe: Probe, children: Sequence[Link]) -> None:
        before, self.probe, self._answered = self.probe, probe, False
        solver, vector = self._solver, probe.fall
        if probe.sweep == 0:
            self.lost = not solver.pose(probe.run, probe.step, probe.since_step)
        elif before is None or (before.job, before.sweep + 1) != (probe.job, probe.sweep):
            self.lost = True
        if self.lost or (vector and solver.down_sizes and len(vector) not in solver.down_sizes):
            self.lost = True
            return
        if vector:
            if probe.sweep == (probe.since_step is not None):
                solver.begin(probe.scale)
            vector = solver.down(vector)
        for link in children:
            own = solver.share(vector, link.neighbour) if vector else None
            probe = probe if own is None or own is probe.fall else replace(probe, fall=own)
            link.send.probe = probe

    def answer(self, children: Sequence[Link]) -> Reply | None:
        """The reply to the current probe, once, when every child has given its own."""
        probe, solver = self.probe, self._solver
        if probe is None or self._answered:
            return None
        heard = (link.heard.reply for link in children)
        replies = [
            one for one in heard if one and one.sweep == probe.sweep and one.job == probe.job
        ]
        size = solver.up_size if probe.fall else 0 if probe.spread is None else None
        risen = (one.rise for one in replies if one.rise is not None)
        vectors = [rise for rise in risen if size in (None, len(rise))]
        if self.lost or len(vectors) < len(replies):
            self._answered = True
            return Reply(job=probe.job, sweep=probe.sweep)
        if len(replies) < len(children):
            return None
        self._answered = True
        if probe.spread is not None:
            below = dict(zip((link.neighbour for link in children), vectors, strict=True))
            rise = solver.spread(probe.spread, below) if all(vectors) else None
            return Reply(job=probe.job, sweep=probe.sweep, rise=rise or ())
        vector, weakest = solver.up(vectors) if probe.fall else ((), None)
        if isinstance(weakest, int):
            weakest = replies[weakest].weakest_bus
        growth = None
        if probe.sweep == 0:
            growth = solver.total_growth([one.growth for one in replies if one.growth])
        return Reply(
            job=probe.job,
            sweep=probe.sweep,
            rise=vector,
            weakest_bus=weakest or self._bus,
            degraded=solver.degraded or any(one.degraded for one in replies),
            growth=growth,
            nearest=_first_met(solver.nearest() if probe.fall else (), replies),
        )


def _first_met(own: Sequence[Nearest], replies: Sequence[Reply]) -> tuple[Nearest, ...] | None:
    """Of each kind."""
    first: dict[str, Nearest] = {}
    for one in (*own, *(one for reply in replies for one in reply.nearest or ())):
        if one.kind not in first or one.room < first[one.kind].room - NEAREST_TIE:
            first[one.kind] = one
    return tuple(first.values()) or None
