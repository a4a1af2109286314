"""The protocol for one bus, run by its own agent or by a backup that stands in for it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Mapping
from enum import StrEnum, auto

from nosepoint.agents import neighbourhood
from nosepoint.agents.consensus import ALGORITHMS
from nosepoint.agents.formulation.choice import Formulation, Step, following
from nosepoint.agents.formulation.metering import claims_exact
from nosepoint.agents.margin import MarginSearch
from nosepoint.agents.protection import Protector
from nosepoint.agents.settings import Settings
from nosepoint.agents.sweep import blocks
from nosepoint.agents.sweep.fit import FitSweep
from nosepoint.agents.sweep.link import Heard, Link, Outbound
from nosepoint.agents.sweep.schedule import Schedule, same_step
from nosepoint.agents.sweep.tree import MessageTree
from nosepoint.broker.messages.base import Cause
from nosepoint.broker.messages.neighbour import Conclusion, NeighbourMessage, News
from nosepoint.broker.messages.reading import ALIGNED, Reading, Stamp


class _Event(StrEnum):
    """What happens within a bus, as ``News`` is what its neighbours tell it."""

    READING = auto()
    STEP = auto()  # a step has begun, or its reading has come
    SNAPSHOT = auto()  # the bus is eliminated, so the search for the nose can use this step
    TIMER = auto()
    REVIEW = auto()  # every heartbeat, to look at the timeouts


_Trigger = News | _Event


def _any_of(*triggers: _Trigger) -> frozenset[_Trigger]:
    return frozenset(triggers)


# What makes each stage run.
_SCHEDULE = _any_of(News.STAMP, _Event.READING, _Event.TIMER, _Event.REVIEW)
_TREE = _any_of(News.PATH, News.REACH, _Event.STEP, _Event.REVIEW)
_ELIMINATION = _any_of(News.PATH, News.ELIMINATION, _Event.STEP)
_AGREEMENT = _ELIMINATION | _any_of(News.AGREEMENT, News.REACH, _Event.TIMER)
_SEARCH = _any_of(News.PROBE, News.REPLY)
_MARGIN = _SEARCH | _any_of(
    News.MARGIN, News.REACH, _Event.STEP, _Event.SNAPSHOT, _Event.TIMER, _Event.REVIEW
)
_PROGRESS = _SEARCH | _any_of(News.PATH, News.ELIMINATION, News.AGREEMENT, News.MARGIN)


class BusProtocol:
    """Joins a bus's formulation to the sweep, and runs the stages that each piece of news concerns.

    ``result`` is what the sweep of the current ``step`` concluded.
    """

    def __init__(
        self,
        formulation: Formulation,
        base_mva: float,
        settings: Settings,
        boot: str,
        dropped: Counter[str],
        now: float,
    ) -> None:
        self.bus, self.stand_in = formulation.bus, formulation.stand_in
        self.topology, self.tree = formulation.topology, MessageTree(boot, settings.timing)
        neighbourhood.lay_tree(self.tree, self.topology, now)
        self.metering, self.fit = formulation.metering, FitSweep(boot)
        has_meter = self.metering.metered and not self.stand_in
        self.schedule = Schedule(settings.timing, settings.consensus, has_meter=has_meter)
        self.search, rules = (
            MarginSearch(formulation, base_mva, settings, boot),
            settings.protection,
        )
        self.protector = Protector(self.bus, base_mva, rules) if rules else None
        self.step: Step | None = None
        self.result: Conclusion | None = None
        self.consensus = ALGORITHMS[settings.consensus](settings)
        self.news: set[_Trigger] = {News.REACH}
        self.revision = 0  # rises whenever what the agent would report may have changed
        self.wake_at = now
        self.started_at = self.progress_at = now
        self.agreed_at: float | None = None
        self.live = False
        self.skipped = 0
        self.before_leaving: Callable[[float], None] | None = None  # a step that it has agreed on
        self._formulation, self._settings, self._dropped = formulation, settings, dropped
        self._home, self._base_mva = formulation, base_mva
        self._layout_unknown = self._unremembered = False
        self._review_at = self._timer = now
        self._announce_at = math.inf

    @property
    def stamp(self) -> Stamp | None:
        return self.step.stamp if self.step else None

    @property
    def idle(self) -> bool:
        """Whether this step has nothing to compute: the feeder collapsed, or the bus is cut off."""
        step = self.step
        cut_off = step and step.reading and step.reading.state == "cut_off"
        return step is None or step.stamp.collapsed or bool(cut_off)

    @property
    def notes(self) -> tuple[str, ...]:
        """What this step's estimate says of the meters and the model."""
        if self.fit.failed:
            return ("no state of the model fits the readings",)
        found, reading = self.fit.findings, self.step and self.step.reading
        if found is None or not reading or not claims_exact(reading):
            return found.notes if found else ()
        assumed = f"an error of {100 * self._settings.meter_error:g}% is assumed"
        return (*found.notes, f"readings declare sigma 0, but fix no one exact state: {assumed}")

    def stalled(self, now: float) -> bool:
        return now - self.progress_at >= self._settings.timing.stall

    def read(self, reading: Reading, now: float) -> None:
        if refusal := self.schedule.add(reading, now):
            self._dropped[refusal] += 1
        self.news.add(_Event.READING)

    def hear(self, link: Link, message: NeighbourMessage, via: str, now: float) -> None:
        stamp = message.stamp
        if stamp and stamp is not link.heard.stamp and self.schedule.is_far_future(stamp, now):
            self._dropped["far_future"] += 1
            return
        news = link.receive(message, via, now)
        if isinstance(news, str):
            if news not in ("old", "repeat"):  # the network's doing, and no fault of the sender
                self._dropped[news] += 1
            return
        if News.STAMP in news:
            if News.RESTART in news:
                self.consensus.forget(link)
            elif self.step and self.step.reading and same_step(stamp, self.step.stamp):
                news.remove(News.STAMP)  # it has only caught up
        self.news |= news
        self.wake_at = min(self.wake_at, link.due)

    def work(self, now: float) -> None:
        news, self.news = self.news, set()
        if now >= self._review_at:
            self._review_at = now + self._settings.timing.heartbeat
            news.add(_Event.REVIEW)
        if now >= self._timer:
            news.add(_Event.TIMER)
        if not news:
            return
        if not news.isdisjoint(_PROGRESS):
            self.progress_at = now
        if not news.isdisjoint(_SCHEDULE):
            self._follow_steps(news, now)
        try:
            self._compute(news, now)
        except (ArithmeticError, ValueError):
            # Numbers that passed decoding, yet overflow here. Newer parts will replace them.
            self._dropped["non_finite"] += 1
            self.consensus.wake_at = self.search.wake_at = math.inf  # or it would retry at once
        if not news <= _SEARCH:
            self.revision += 1
        timers = (self.schedule.wake_at, self.consensus.wake_at, self.search.wake_at)
        self._timer = min(*timers, self._announce_at, self._leave_at(now))

    def flush(self, now: float) -> list[Outbound]:
        """The messages that are due."""
        messages = []
        self.wake_at = min(self._timer, self._review_at)
        for link in self.tree.links.values():
            if now >= link.due:
                messages += link.flush(self.stamp, self.bus if self.stand_in else None, now)
            self.wake_at = min(self.wake_at, link.due)
        return messages

    def _follow_steps(self, news: set[_Trigger], now: float) -> None:
        timing, links = self._settings.timing, self.tree.links.values()
        leads = {
            link: link.heard.stamp
            for link in links
            if link.heard.live and link.heard.stamp and now - link.heard_at < timing.silence
        }
        free = self._free_at(now) <= now
        estimating = any(link.heard.trial or link.heard.form for link in leads)
        stamp = self.schedule.choose(self.stamp, list(leads.values()), free, now, hurry=estimating)
        if stamp is None:
            return
        if self.step is None or stamp != self.step.stamp:
            self._begin(stamp, now)
            # Neighbours take a fresh reading by themselves. Any other choice they must be told.
            usual = _Event.READING in news and stamp == self.schedule.newest(now)
            usual = usual and self._settings.meters is None
            self._announce_at = now + 2 * timing.resend if usual else now
            news.add(_Event.STEP)
        self._take_reading(stamp, news, now)
        witnesses = [link for link, lead in leads.items() if same_step(lead, stamp)]
        self._announce(stamp, witnesses, _Event.STEP in news, now)

    def _announce(self, stamp: Stamp, witnesses: list[Link], begun: bool, now: float) -> None:
        """Tell neighbours that lag of this step, and whether a meter still stands behind it."""
        metered = self.step is not None and self.step.reading is not None
        if metered and self.schedule.newest(now) is None:
            metered, witnesses = False, []
        self.live = metered or bool(witnesses)
        overdue = now >= self._announce_at
        if overdue:
            self._announce_at = math.inf
        for link in self.tree.links.values():
            # Never vouch to a neighbour on its own word, or two would keep a dead step alive.
            live = metered or any(other is not link for other in witnesses[:2])
            meterless = link.via != link.neighbour
            lagging = (overdue or (begun and meterless)) and not same_step(link.heard.stamp, stamp)
            if lagging or (live != link.live and not begun):
                link.announce()
            link.live = live

    def _begin(self, stamp: Stamp, now: float) -> None:
        before = self.step
        if self.before_leaving and self.agreed_at is not None:
            self.before_leaving(now)
        if self._unremembered:
            self._remember()
        self.step, self.result = self._formulation.begin_step(stamp, before), None
        if before is not None and before.stamp.run == stamp.run != ALIGNED:
            self.skipped += max(stamp.step - before.stamp.step - 1, 0)
        self.consensus = ALGORITHMS[stamp.consensus](self._settings)
        found = self.search.current(now)
        self.search.begin_step(stamp, now)
        self.fit.begin_step(late=not (found and before and found.margin.step == before.stamp.step))
        if self.metering.forecast.rows and (backup := self.tree.backup):
            backup.piggyback.expected = self.metering.expected(stamp.time)
        self.started_at = self.progress_at = now
        self.agreed_at = None
        for link in self.tree.links.values():
            link.begin_step()

    def _take_reading(self, stamp: Stamp, news: set[_Trigger], now: float) -> None:
        assert self.step is not None
        reading = self.schedule.reading(stamp)
        if reading is not None and reading != self.step.reading:
            formulation = following(self._home, self._formulation, reading, self._base_mva)
            if changed := formulation is not self._formulation:
                self._formulation, self.topology = formulation, formulation.topology
                self.step, self.result = formulation.begin_step(stamp, None), None
                self.search.reformulate(formulation)
            self.step.read(reading)
            if self.topology.follow(reading) or changed:
                neighbourhood.lay_tree(self.tree, self.topology, now)
                news.add(News.REACH)
            news.add(_Event.STEP)

    def _free_at(self, now: float) -> float:
        """When the current step may be left for a newer reading."""
        if self.idle or self.tree.missing or self.fit.failed or self.stalled(now):
            return now
        if self.agreed_at is None:
            return math.inf
        if self.tree.parent is None or self.schedule.newest_at > self.agreed_at:
            return now
        # Readings are outrunning us. The first source has chosen a step by now: wait to hear which.
        return self.agreed_at + self._settings.timing.resend

    def _leave_at(self, now: float) -> float:
        newest, stamp = self.schedule.newest(now), self.stamp
        if newest is None or stamp is None or newest.step <= stamp.step:
            return math.inf
        return self._free_at(now) if math.isinf(self.schedule.wake_at) else math.inf

    def _compute(self, news: set[_Trigger], now: float) -> None:
        if not news.isdisjoint(_TREE):
            self._maintain_tree(news, now)
        if self.step is None or self.idle or self._layout_unknown:
            self.consensus.wake_at = math.inf
        elif not news.isdisjoint(_AGREEMENT):
            self._agree(self.step, news, now)
        if self._unremembered and not news.isdisjoint((News.PROBE, _Event.TIMER, _Event.REVIEW)):
            self._remember()
        if not news.isdisjoint(_MARGIN):
            before = self.search.current(now)
            self.search.advance(self.tree, now)
            if self.search.current(now) is not before:
                news.add(News.MARGIN)
        if self.protector and News.MARGIN in news and (margin := self.search.current(now)):
            self.protector.advance(self.tree, margin)

    def _maintain_tree(self, news: set[_Trigger], now: float) -> None:
        tree, stamp = self.tree, self.stamp
        # A bus that missed the reading with a new layout cannot know its lines.
        unknown = stamp is not None and stamp.layout != self.topology.layout
        told = News.PATH in news or News.REACH in news
        if told or unknown != self._layout_unknown or tree.has_lost_or_found(now):
            self._layout_unknown = unknown
            news.add(News.REACH)
            neighbourhood.explore(tree, self.topology, now)
            tree.count((Cause(bus=self.bus, reason="no_reading"),) if unknown else (), now)
            if not self.stand_in:
                expected = self.metering.expected(stamp.time if stamp else 0.0)
                neighbourhood.name_backup(tree, self.topology, expected)

    def _agree(self, step: Step, news: set[_Trigger], now: float) -> None:
        tree, result, snapshot = self.tree, self.result, step.snapshot
        heard = blocks.heard_at_step(tree, step.stamp)
        if not news.isdisjoint(_ELIMINATION):
            self._eliminate(step, heard)
        if self.fit.engaged and not self.fit.settled:
            self.consensus.wake_at = math.inf
            return
        self.result = blocks.pass_down(tree, heard, self.result)
        if step.snapshot is not None and step.snapshot != snapshot:
            news.add(_Event.SNAPSHOT)
            # The search waits until VSIA has had as long to go down as it took to come up.
            pause = min(now - self.started_at, self._settings.timing.resend)
            self.search.add(step.snapshot, now + pause)
        if self.result is not None and (self.result is not result or _Event.SNAPSHOT in news):
            self._unremembered = True
        self.consensus.wake_at = math.inf
        if step.log_sum is not None and not (tree.missing or self.stalled(now)):
            self.consensus.advance(step.log_sum, heard, tree.parent, now)
        if self.agreed_at is None and self.result is not None and self.consensus.done:
            self.agreed_at = now

    def _eliminate(self, step: Step, heard: Mapping[Link, Heard]) -> None:
        """Take the readings as they are if they may be exact, and otherwise estimate first."""
        tree, fit = self.tree, self.fit
        # A bus that has never had a reading has no last load to reconstruct one from.
        fit.engaged |= not (self.stand_in or self.schedule.has_read)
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
        formulation, self._unremembered = self._formulation, False
        if self.step is not None and self.result is not None:
            formulation.remember(self.step.snapshot, self.result)
            if formulation.demand and not self.stand_in and (backup := self.tree.backup):
                backup.piggyback.demand = formulation.demand


def _misfits(result: Conclusion, buses: int) -> bool:
    """Whether more is amiss than one bad meter among exact ones, which may have two names."""
    bad = sum(cause.reason == "bad_meter" for cause in result.causes)
    amiss = bad + sum(cause.reason == "no_reading" for cause in result.causes)
    return amiss >= 3 or (bad > 0 and 2 * amiss >= buses)
