"""The protocol for one bus, run by its own agent or by a deputy that stands in for it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable

from nosepoint.agents import meter
from nosepoint.agents.consensus import Consensus, TreeConsensus
from nosepoint.agents.link import MARGIN_PARTS, STEP_PARTS, Heard, Link, Post
from nosepoint.agents.margin import MarginSearch
from nosepoint.agents.mixing import Metropolis, PushSum
from nosepoint.agents.neighbourhood import Neighbourhood
from nosepoint.agents.protection import Protector
from nosepoint.agents.schedule import Schedule, same_step
from nosepoint.agents.settings import Settings
from nosepoint.agents.survey import Survey
from nosepoint.broker.messages.base import Cause
from nosepoint.broker.messages.neighbour import Demand, NeighbourMessage, Place, Stamp
from nosepoint.broker.messages.reading import Reading

_SILENT = Heard()
_STAMP = frozenset({"review", "reading", "stamp", "live"})
_STRUCTURE = frozenset({"start", "layout", "path", "reach"})
_RISE = frozenset({"step", "path", "need", "grant", "up"})
_AGREEMENT = _RISE | {"down", "side", "mix", "reach", "timer"}
_MARGIN = MARGIN_PARTS | {"review", "step", "point", "reach", "timer"}
_PROGRESS = STEP_PARTS | MARGIN_PARTS
_LULL = frozenset({"probe", "timer", "review"})
_SWEEP = frozenset({"probe", "reply"})


class Node:
    """Routes news to the parts of the protocol that it concerns.

    News is a set of names: a part that changed, ``reading``, ``step``, ``timer``, or ``review``,
    which comes every heartbeat and looks at the timeouts.
    """

    def __init__(
        self,
        bus: str,
        place: Place,
        base_mva: float,
        settings: Settings,
        boot: str,
        dropped: Counter[str],
        now: float,
        *,
        stand_in: bool = False,
        demand: Demand | None = None,
    ) -> None:
        self.bus, self.stand_in = bus, stand_in
        self.hood = Neighbourhood(bus, place, boot, settings.timing, now)
        self.schedule = Schedule(settings, has_meter=not stand_in)
        self.search = MarginSearch(bus, base_mva, settings, boot, leads=place.parent is None)
        rules = settings.protection
        self.protector = Protector(bus, base_mva, rules) if rules else None
        self.survey: Survey | None = None
        self.consensus: Consensus = TreeConsensus()
        self.news = {"start"}
        self.revision = 0  # rises whenever what the agent would report may have changed
        self.wake_at = now
        self.started_at = self.progress_at = now
        self.agreed_at: float | None = None
        self.live = False
        self.skipped = 0
        self.before_leaving: Callable[[float], None] | None = None  # a step that it has agreed on
        self._settings, self._dropped, self._demand = settings, dropped, demand
        self._named = self._astray = self._unremembered = False
        self._previous: meter.Fingerprint | None = None
        self._review_at = self._timer = now
        self._nudge_at = math.inf

    @property
    def stamp(self) -> Stamp | None:
        return self.survey.stamp if self.survey else None

    @property
    def idle(self) -> bool:
        """Whether this step has nothing to compute: the feeder collapsed, or the bus is cut off."""
        survey = self.survey
        cut_off = survey and survey.reading and survey.reading.state == "cut_off"
        return survey is None or survey.stamp.collapsed or bool(cut_off)

    def stalled(self, now: float) -> bool:
        return now - self.progress_at >= self._settings.timing.patience

    def read(self, reading: Reading, now: float) -> None:
        if refusal := self.schedule.add(reading, now):
            self._dropped[refusal] += 1
        self.news.add("reading")

    def hear(self, link: Link, message: NeighbourMessage, via: str, now: float) -> None:
        stamp = message.stamp
        if stamp and stamp is not link.heard.stamp and self.schedule.is_far_future(stamp, now):
            self._dropped["far_future"] += 1
            return
        changed = link.receive(message, via, now)
        if isinstance(changed, str):
            if changed not in ("old", "repeat"):  # the network's doing, and no fault of the sender
                self._dropped[changed] += 1
            return
        if "restart" in changed:
            self.consensus.forget(link)
        elif self.survey and self.survey.reading and same_step(stamp, self.survey.stamp):
            changed -= _STAMP  # it has only caught up
        self.news |= changed
        self.wake_at = min(self.wake_at, link.due)

    def work(self, now: float) -> None:
        news, self.news = self.news, set()
        if now >= self._review_at:
            self._review_at = now + self._settings.timing.heartbeat
            news.add("review")
        if now >= self._timer:
            news.add("timer")
        if not news:
            return
        if not news.isdisjoint(_PROGRESS):
            self.progress_at = now
        if "timer" in news or not news.isdisjoint(_STAMP):
            self._follow_steps(news, now)
        try:
            self._compute(news, now)
        except (ArithmeticError, ValueError):
            # Numbers that passed decoding, yet overflow here. Newer parts will replace them.
            self._dropped["non_finite"] += 1
            self.consensus.wake_at = self.search.wake_at = math.inf  # or it would retry at once
        if not news <= _SWEEP:
            self.revision += 1
        timers = (self.schedule.wake_at, self.consensus.wake_at, self.search.wake_at)
        self._timer = min(*timers, self._nudge_at, self._leave_at(now))

    def flush(self, now: float) -> list[Post]:
        """The messages that are due."""
        messages = []
        self.wake_at = min(self._timer, self._review_at)
        for link in self.hood.links.values():
            if now >= link.due:
                messages += link.flush(self.stamp, self.bus if self.stand_in else None, now)
            self.wake_at = min(self.wake_at, link.due)
        return messages

    def _follow_steps(self, news: set[str], now: float) -> None:
        timing, links = self._settings.timing, self.hood.links.values()
        leads = {
            link: link.heard.stamp
            for link in links
            if link.heard.live and link.heard.stamp and now - link.heard_at < timing.silence
        }
        free = self._free_at(now) <= now
        stamp = self.schedule.choose(self.stamp, list(leads.values()), free, now)
        if stamp is None:
            return
        if self.survey is None or stamp != self.survey.stamp:
            self._begin(stamp, now)
            # Neighbours take a fresh reading by themselves. Any other choice they must be told.
            usual = "reading" in news and stamp == self.schedule.newest(now)
            self._nudge_at = now + 2 * timing.resend if usual else now
            news.add("step")
        self._take_reading(stamp, news, now)
        witnesses = [link for link, lead in leads.items() if same_step(lead, stamp)]
        self._announce(stamp, witnesses, "step" in news, now)

    def _announce(self, stamp: Stamp, witnesses: list[Link], begun: bool, now: float) -> None:
        """Tell neighbours that lag of this step, and whether a meter still stands behind it."""
        metered = self.survey is not None and self.survey.reading is not None
        if metered and self.schedule.newest(now) is None:
            metered, witnesses = False, []
        self.live = metered or bool(witnesses)
        overdue = now >= self._nudge_at
        if overdue:
            self._nudge_at = math.inf
        for link in self.hood.links.values():
            # Never vouch to a neighbour on its own word, or two would keep a dead step alive.
            live = metered or any(other is not link for other in witnesses[:2])
            meterless = link.via != link.neighbour
            lagging = (overdue or (begun and meterless)) and not same_step(link.heard.stamp, stamp)
            if lagging or (live != link.live and not begun):
                link.nudge()
            link.live = live

    def _begin(self, stamp: Stamp, now: float) -> None:
        before = self.survey
        if self.before_leaving and self.agreed_at is not None:
            self.before_leaving(now)
        if self._unremembered:
            self._remember()
        self.survey = Survey(stamp, self._demand, stand_in=self.stand_in)
        self.survey.probation = self._named
        if before is not None:
            if before.reading is not None:
                self._previous = meter.fingerprint(before.reading)
            if before.stamp.run == stamp.run:
                self.skipped += max(stamp.step - before.stamp.step - 1, 0)
        self.consensus = self._new_consensus(stamp)
        self.search.begin_step(stamp, now)
        self.started_at = self.progress_at = now
        self.agreed_at = None
        for link in self.hood.links.values():
            link.begin_step()

    def _new_consensus(self, stamp: Stamp) -> Consensus:
        settings = self._settings
        if stamp.consensus == "metropolis":
            return Metropolis(settings.tolerance)
        if stamp.consensus == "push-sum":
            return PushSum(settings.tolerance, settings.timing.resend / 5)
        return TreeConsensus(eager=not settings.crowded)

    def _take_reading(self, stamp: Stamp, news: set[str], now: float) -> None:
        assert self.survey is not None
        reading = self.schedule.reading(stamp)
        if reading is not None and reading != self.survey.reading:
            self.survey.reading = reading
            self.survey.frozen = meter.is_frozen(reading, self._previous)
            if self.hood.rewire(reading.layout, reading.wiring, now):
                news.add("layout")
            news.add("step")

    def _free_at(self, now: float) -> float:
        """When the current step may be left for a newer reading."""
        if self.idle or self.hood.missing or self.stalled(now):
            return now
        if self.agreed_at is None:
            return math.inf
        if self.hood.parent is None or self.schedule.newest_at > self.agreed_at:
            return now
        # Readings are outrunning us. The first source has chosen a step by now: wait to hear which.
        return self.agreed_at + self._settings.timing.resend

    def _leave_at(self, now: float) -> float:
        newest, stamp = self.schedule.newest(now), self.stamp
        if newest is None or stamp is None or newest.step <= stamp.step:
            return math.inf
        return self._free_at(now) if math.isinf(self.schedule.wake_at) else math.inf

    def _compute(self, news: set[str], now: float) -> None:
        hood, survey = self.hood, self.survey
        if not (news.isdisjoint(_STRUCTURE) and news.isdisjoint(("review", "step"))):
            self._maintain(news, now)
        if survey is None or self.idle or self._astray:
            self.consensus.wake_at = math.inf
        elif not news.isdisjoint(_AGREEMENT):
            self._agree(survey, news, now)
        if self._unremembered and not news.isdisjoint(_LULL):
            self._remember()
        if not news.isdisjoint(_MARGIN):
            result = self.search.current(now)
            self.search.advance(hood, now)
            if self.search.current(now) is not result:
                news.add("finding")
        deciding = "finding" in news or "leverage" in news
        if deciding and self.protector and (result := self.search.current(now)):
            self.protector.advance(hood, result)

    def _maintain(self, news: set[str], now: float) -> None:
        hood, stamp = self.hood, self.stamp
        # A bus that missed the reading with a new layout cannot know its lines.
        astray = stamp is not None and stamp.layout != hood.layout
        if astray != self._astray or not news.isdisjoint(_STRUCTURE) or hood.has_lost_or_found(now):
            self._astray = astray
            news.add("reach")
            hood.orient(now)
            hood.count((Cause(bus=self.bus, reason="no_reading"),) if astray else (), now)
            if not self.stand_in:
                hood.bequeath()

    def _agree(self, survey: Survey, news: set[str], now: float) -> None:
        hood, result, point = self.hood, survey.result, survey.point
        heard = {
            link: link.heard if same_step(link.heard.stamp, survey.stamp) else _SILENT
            for link in hood.links.values()
        }
        if not news.isdisjoint(_RISE):
            survey.rise(hood, heard)
        survey.fall(hood, heard)
        if survey.point is not None and survey.point != point:
            news.add("point")
            # The search waits until VSIA has had as long to go down as it took to come up.
            pause = min(now - self.started_at, self._settings.timing.resend)
            self.search.add(survey.point, now + pause)
        if survey.result is not None and (survey.result is not result or "point" in news):
            self._unremembered = True
        self.consensus.wake_at = math.inf
        if survey.term is not None and not (hood.missing or self.stalled(now)):
            self.consensus.advance(survey.term, heard, hood.parent, now)
        if self.agreed_at is None and survey.result is not None and self.consensus.done:
            self.agreed_at = now

    def _remember(self) -> None:
        """Keep what the next step needs from this one. It can wait until the result has spread."""
        survey, self._unremembered = self.survey, False
        if survey is None or survey.result is None:
            return
        named = {cause.bus for cause in survey.result.causes if cause.reason == "bad_meter"}
        # With a neighbour under suspicion too, there is nobody to check this meter against.
        self._named = self.bus in named and named.isdisjoint(self.hood.links)
        self._demand = survey.demand() or self._demand
        if self._demand and not self.stand_in and (deputy := self.hood.deputy):
            deputy.put("demand", self._demand, urgent=False)
