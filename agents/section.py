"""One node of the message tree: a bus or a connected part of a zone, and its step's stages."""

from __future__ import annotations

import math
from collections.abc import Mapping
from enum import StrEnum, auto

from nosepoint.agents.consensus import ALGORITHMS
from nosepoint.agents.formulation.choice import Formulation, Step
from nosepoint.agents.formulation.metering import claims_exact
from nosepoint.agents.formulation.zone.choice import compile_section
from nosepoint.agents.formulation.zone.readings import Readings
from nosepoint.agents.formulation.zone.section import SectionFormulation, SectionStep
from nosepoint.agents.formulation.zone.shape import Shape
from nosepoint.agents.margin import MarginSearch
from nosepoint.agents.neighbourhood import Group
from nosepoint.agents.protection import Protector
from nosepoint.agents.settings import Settings
from nosepoint.agents.sweep import blocks
from nosepoint.agents.sweep.fit import FitSweep
from nosepoint.agents.sweep.link import Heard, Link
from nosepoint.agents.sweep.tree import MessageTree
from nosepoint.broker.messages.base import Cause
from nosepoint.broker.messages.neighbour import Conclusion, News
from nosepoint.broker.messages.reading import Stamp


class Event(StrEnum):
    """What happens within an agent, as ``News`` is what its neighbours tell it."""

    READING = auto()
    STEP = auto()  # a step has begun, or its reading has come
    SNAPSHOT = auto()  # the section is eliminated, so the search for the nose can use this step
    TIMER = auto()
    REVIEW = auto()  # every heartbeat, to look at the timeouts


Trigger = News | Event


def any_of(*triggers: Trigger) -> frozenset[Trigger]:
    return frozenset(triggers)


# What makes each stage run.
_ELIMINATION = any_of(News.PATH, News.ELIMINATION, Event.STEP)
_AGREEMENT = _ELIMINATION | any_of(News.AGREEMENT, News.REACH, Event.TIMER)
SEARCH = any_of(News.PROBE, News.REPLY)
_MARGIN = SEARCH | any_of(
    News.MARGIN, News.REACH, Event.STEP, Event.SNAPSHOT, Event.TIMER, Event.REVIEW
)


class Section:
    """Joins a formulation to the sweep. ``result`` is what the sweep of the ``step`` concluded.

    ``trouble`` keeps it from computing: a bus in it, or next to it, does not know its lines.
    ``unproven`` says that one of them has never had a reading, to reconstruct another from.
    """

    def __init__(
        self, group: Group, base_mva: float, settings: Settings, boot: str, *, leads: bool
    ) -> None:
        self.tree, self.fit = MessageTree(settings.timing), FitSweep(boot)
        self.search = MarginSearch(base_mva, settings, boot, leads=leads)
        self.consensus = ALGORITHMS[settings.consensus](settings)
        self.step: Step | SectionStep | None = None
        self.readings: Readings | None = None
        self.result: Conclusion | None = None
        self.trouble: tuple[Cause, ...] = ()
        self.cut_off: tuple[str, ...] = ()
        self.agreed_at: float | None = None
        self.unproven = True
        self.backup: Link | None = None  # who stands in for it, if it is an agent's only bus
        self._base_mva, self._settings = base_mva, settings
        self._unremembered = False
        self._started_at = 0.0
        self.group = group
        self._formulate()

    @property
    def idle(self) -> bool:
        """Whether this step has nothing to compute: the feeder collapsed, or a bus is cut off."""
        return self.step is None or self.step.stamp.collapsed or bool(self.cut_off) or self.unwired

    @property
    def given_up(self) -> bool:
        return self.idle or bool(self.tree.missing) or self.fit.failed

    @property
    def wake_at(self) -> float:
        return min(self.consensus.wake_at, self.search.wake_at)

    @property
    def notes(self) -> tuple[str, ...]:
        """What this step's estimate says of the meters and the model."""
        if self.fit.failed:
            return ("no state of the model fits the readings",)
        if (found := self.fit.findings) is None:
            return ()
        by_bus = self.readings.by_bus if self.readings else {}
        if not any(claims_exact(by_bus[bus]) for bus in self.buses if bus in by_bus):
            return found.notes
        assumed = f"an error of {100 * self._settings.meter_error:g}% is assumed (--meter-error)"
        return (
            *found.notes,
            f"estimated from meters of no stated accuracy: {assumed}",
        )

    def lay(self, group: Group, links: Mapping[tuple[str, str], Link]) -> None:
        """Take up these buses, where they now stand."""
        before, self.group, standings = self.group.standings, group, group.standings
        lone = len(before) == len(standings) == 1 and before[0].bus is standings[0].bus
        if not lone and before != standings:
            self._formulate()
        head, ends = standings[0], [(one.bus.bus, one) for one in standings]
        self.tree.lay(
            len(standings),
            links.get((head.bus.bus, head.parent or "")),
            [links[n, far] for n, one in ends for far in one.children if (n, far) in links],
            [links[n, far] for n, one in ends for far in one.branches if (n, far) in links],
        )
        self.parents = tuple(one.bus.topology.fed_from for one in standings)
        self.unwired = not (head.placed or head.bus.topology.neighbours)
        self._ready = all(one.basis for one in standings)

    def _formulate(self) -> None:
        standings, rules = self.group.standings, self._settings.protection
        members = [one.bus for one in standings]
        self.buses = tuple(bus.bus for bus in members)
        self.formulation: Formulation | SectionFormulation = members[0]
        if len(members) > 1:
            shape = Shape(members, [one.children for one in standings])
            self.formulation = SectionFormulation(shape, compile_section)
        self.search.reformulate(self.formulation)
        self.protector = Protector(self.buses, self._base_mva, rules) if rules else None
        if self.step is not None:
            self._restart(self.step.stamp)

    def begin(self, stamp: Stamp, now: float) -> None:
        if self._unremembered:
            self._remember()
        before = self.step.stamp if self.step else stamp
        may_switch = (before.layout, before.run) != (stamp.layout, stamp.run)
        if may_switch and isinstance(self.formulation, SectionFormulation):
            self.formulation.tell_buses()
        found = self.search.current(now)
        self._restart(stamp, late=not (found and self.step and found.margin.step == before.step))
        self.consensus = ALGORITHMS[stamp.consensus](self._settings)
        self.search.begin_step(stamp, now)
        self._started_at = now

    def _restart(self, stamp: Stamp, *, late: bool = False) -> None:
        self.step = self.formulation.begin_step(stamp)
        self.readings = self.result = self.agreed_at = None
        self.cut_off, self._unremembered = (), False
        self.fit.begin_step(late=late)

    def read(self, readings: Readings) -> None:
        if readings is self.readings or (step := self.step) is None:
            return
        self.readings, unfed = readings, readings.cut_off
        self.cut_off = tuple(filter(unfed.__contains__, self.buses)) if unfed else ()
        if isinstance(step, SectionStep):
            step.read(readings)
        elif (own := readings.by_bus.get(self.buses[0])) and own != step.reading:
            step.read(own)

    def compute(self, news: set[Trigger], now: float, *, stalled: bool) -> None:
        """Run the stages that the news concerns, and add to it what comes of them."""
        if self.step is None or self.idle or self.trouble or not self._ready:
            self.consensus.wake_at = math.inf
        elif not news.isdisjoint(_AGREEMENT):
            self._agree(self.step, news, now, stalled)
        if self._unremembered and not news.isdisjoint((News.PROBE, Event.TIMER, Event.REVIEW)):
            self._remember()
        if not news.isdisjoint(_MARGIN):
            before = self.search.current(now)
            self.search.advance(self.tree, now)
            if self.search.current(now) is not before:
                news.add(News.MARGIN)
        if self.protector and News.MARGIN in news and (margin := self.search.current(now)):
            self.protector.advance(self.tree, margin)

    def _agree(
        self, step: Step | SectionStep, news: set[Trigger], now: float, stalled: bool
    ) -> None:
        tree, result, snapshot = self.tree, self.result, step.snapshot
        heard = blocks.heard_at_step(tree, step.stamp)
        if not news.isdisjoint(_ELIMINATION):
            self._eliminate(step, heard)
        if self.fit.engaged and not self.fit.settled:
            self.consensus.wake_at = math.inf
            return
        self.result = blocks.pass_down(tree, heard, self.result)
        if step.snapshot is not None and step.snapshot != snapshot:
            news.add(Event.SNAPSHOT)
            # The search waits for VSIA to go down: as many hops as it came up, but half the work.
            descent = (now - self._started_at) * (0.5 if self._settings.crowded else 1.0)
            pause = min(descent, self._settings.timing.resend)
            self.search.add(step.snapshot, now + pause)
        if self.result is not None and (self.result is not result or Event.SNAPSHOT in news):
            self._unremembered = True
        self.consensus.wake_at = math.inf
        if step.log_sum is not None and not (tree.missing or stalled):
            self.consensus.advance(step.log_sum, heard, tree.parent, now)
        if self.agreed_at is None and self.result is not None and self.consensus.done:
            self.agreed_at = now

    def _eliminate(self, step: Step | SectionStep, heard: Mapping[Link, Heard]) -> None:
        """Take the readings as they are if they may be exact, and otherwise estimate first."""
        tree, fit = self.tree, self.fit
        fit.engaged |= self.unproven
        if not fit.engage(tree, heard, step):
            result = blocks.pass_up(tree, heard, step)
            fit.engaged = step.inexact or bool(result and _misfits(result, tree.coverage))
            if not fit.engaged:
                self.result = result or self.result
                return
        if fit.advance(tree, heard, step):
            self.consensus = ALGORITHMS[step.stamp.consensus](self._settings)
            self.result = self.agreed_at = None
        if fit.settled:
            self.result = blocks.pass_up(tree, heard, step) or self.result
        elif fit.findings is None:
            self.result = self.agreed_at = None

    def _remember(self) -> None:
        """Keep what the next step needs from this one. It can wait until the result has spread."""
        formulation, self._unremembered = self.formulation, False
        if self.step is not None and self.result is not None:
            formulation.remember(self.step.snapshot, self.result)
            if formulation.demand and self.backup:
                self.backup.piggyback.demand = formulation.demand


def _misfits(result: Conclusion, buses: int) -> bool:
    """Whether more is amiss than one bad meter among exact ones, which may have two names."""
    bad = sum(cause.reason == "bad_meter" for cause in result.causes)
    amiss = bad + sum(cause.reason == "no_reading" for cause in result.causes)
    return amiss >= 3 or (bad > 0 and 2 * amiss >= buses)
