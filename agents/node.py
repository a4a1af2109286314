"""The protocol for an agent's buses, or for a dead neighbour that it stands in for."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Sequence

from nosepoint.agents.formulation.choice import Formulation
from nosepoint.agents.formulation.zone.readings import Readings
from nosepoint.agents.gathering import Gathered, Gatherer
from nosepoint.agents.neighbourhood import Neighbourhood
from nosepoint.agents.section import SEARCH, Event, Section, Trigger, any_of
from nosepoint.agents.settings import Settings
from nosepoint.agents.sweep.link import Link, Outbound
from nosepoint.agents.sweep.schedule import Schedule, same_step
from nosepoint.broker.messages.neighbour import NeighbourMessage, News
from nosepoint.broker.messages.reading import ALIGNED, Reading, Stamp
from nosepoint.broker.messages.zone import ZoneReading

# What makes each stage run.
_SCHEDULE = any_of(News.STAMP, Event.READING, Event.TIMER, Event.REVIEW)
_TREE = any_of(News.PATH, News.REACH, Event.STEP, Event.REVIEW)
_PROGRESS = SEARCH | any_of(News.PATH, News.ELIMINATION, News.AGREEMENT, News.MARGIN)


class ZoneProtocol:
    """Keeps the links and picks the step, for a zone of one bus or of many.

    The zone is usually one of the tree's ``sections``. Switching may part it into several, and so
    may a walk over loops that leaves it and comes back. All are at the same step.
    """

    def __init__(
        self,
        buses: Sequence[Formulation],
        base_mva: float,
        settings: Settings,
        boot: str,
        dropped: Counter[str],
        now: float,
    ) -> None:
        self.neighbourhood = Neighbourhood(buses, base_mva, boot, settings.timing, now)
        self.stands_for = buses[0].bus if buses[0].stand_in else None
        metered = [bus.bus for bus in buses if bus.metering.metered and not bus.stand_in]
        self.schedule: Schedule[Readings] = Schedule(settings.timing, has_meter=bool(metered))
        self.stamp: Stamp | None = None
        self.readings: Readings | None = None
        self.sections: list[Section] = []
        self.news: set[Trigger] = {News.REACH}
        self.revision = 0  # rises whenever what the agent would report may have changed
        self.wake_at = now
        self.started_at = self.progress_at = now
        self.live = False
        self.complaint: str | None = None
        self.skipped = 0
        self.before_leaving: Callable[[float], None] | None = None  # a step that it has agreed on
        self._gatherer = Gatherer([bus.bus for bus in buses], metered, settings)
        self._never_read = {bus.bus for bus in buses if not bus.stand_in}
        self._lone = buses[0] if len(buses) == 1 and not buses[0].stand_in else None
        self._base_mva, self._settings, self._dropped = base_mva, settings, dropped
        self._boot, self._serial = boot, itertools.count()
        self._review_at = self._timer = now
        self._announce_at = math.inf
        self._regroup()

    @property
    def links(self) -> dict[tuple[str, str], Link]:
        return self.neighbourhood.links

    @property
    def agreed_at(self) -> float | None:
        """When the last section that can do so came to hold VSIA and VSI."""
        latest = None
        for section in self.sections:
            if section.agreed_at is not None:
                latest = max(section.agreed_at, latest or section.agreed_at)
            elif not section.given_up:
                return None
        return latest

    def stalled(self, now: float) -> bool:
        return now - self.progress_at >= self._settings.timing.stall

    def read(self, bus: str, reading: Reading, now: float) -> None:
        self._schedule(self._gatherer.hear(bus, reading, now), now)

    def read_zone(self, readings: ZoneReading, now: float) -> None:
        if readings.buses == self._gatherer.buses:
            self.complaint = None
            self._schedule(self._gatherer.hear_zone(readings, now), now)
        else:
            self.complaint = "its readings list other buses than its own: are the zones the same?"
            self._dropped["other_zone"] += 1

    def _schedule(self, gathered: Gathered | None, now: float) -> None:
        if gathered is None:
            self._timer = min(self._timer, self._gatherer.wake_at)
            return
        if refusal := self.schedule.add(*gathered, now):
            self._dropped[refusal] += 1
        elif self._never_read:
            self._never_read.intersection_update(gathered[1].missing)
            self._note_unproven()
        self.news.add(Event.READING)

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
                for section in self.sections:
                    section.consensus.forget(link)
            elif self.stamp and self.readings and same_step(stamp, self.stamp):
                news.remove(News.STAMP)  # it has only caught up
        self.news |= news
        self.wake_at = min(self.wake_at, link.due)

    def work(self, now: float) -> None:
        if now >= self._gatherer.wake_at:
            for gathered in self._gatherer.due(now):
                self._schedule(gathered, now)
        news, self.news = self.news, set()
        if now >= self._review_at:
            self._review_at = now + self._settings.timing.heartbeat
            news.add(Event.REVIEW)
        if now >= self._timer:
            news.add(Event.TIMER)
        if not news:
            return
        if not news.isdisjoint(_PROGRESS):
            self.progress_at = now
        if not news.isdisjoint(_SCHEDULE):
            self._follow_steps(news, now)
        if not news.isdisjoint(_TREE):
            self._maintain_tree(news, now)
        timer, stalled = min(self._announce_at, self._gatherer.wake_at), self.stalled(now)
        for section in self.sections:
            try:
                section.compute(news, now, stalled=stalled)
            except (ArithmeticError, ValueError):
                # Numbers that passed decoding, yet overflow here. Newer parts will replace them.
                self._dropped["non_finite"] += 1
                section.consensus.wake_at = section.search.wake_at = math.inf  # or it would retry
            timer = min(timer, section.wake_at)
        if not news <= SEARCH:
            self.revision += 1
        self._timer = min(timer, self.schedule.wake_at, self._leave_at(now))

    def flush(self, now: float) -> list[Outbound]:
        """The messages that are due."""
        messages = []
        self.wake_at = min(self._timer, self._review_at)
        for link in self.links.values():
            if now >= link.due:
                messages += link.flush(self.stamp, self.stands_for, now)
            self.wake_at = min(self.wake_at, link.due)
        return messages

    def _follow_steps(self, news: set[Trigger], now: float) -> None:
        timing = self._settings.timing
        leads = {
            link: link.heard.stamp
            for link in self.links.values()
            if link.heard.live and link.heard.stamp and now - link.heard_at < timing.silence
        }
        free = self._free_at(now) <= now
        estimating = any(link.heard.trial or link.heard.form for link in leads)
        stamp = self.schedule.choose(self.stamp, list(leads.values()), free, now, hurry=estimating)
        if stamp is None:
            return
        if stamp != self.stamp:
            self._begin(stamp, now)
            # Neighbours take a fresh reading by themselves. Any other choice they must be told.
            usual = Event.READING in news and stamp == self.schedule.newest(now)
            usual = usual and self._settings.meters is None
            self._announce_at = now + 2 * timing.resend if usual else now
            news.add(Event.STEP)
        readings = self.schedule.reading(stamp)
        if readings is not None and readings is not self.readings:
            self.readings = readings
            if self.neighbourhood.follow(readings, now):
                news.add(News.REACH)
            news.add(Event.STEP)
        witnesses = [link for link, lead in leads.items() if same_step(lead, stamp)]
        self._announce(stamp, witnesses, Event.STEP in news, now)

    def _announce(self, stamp: Stamp, witnesses: list[Link], begun: bool, now: float) -> None:
        """Tell neighbours that lag of this step, and whether a meter still stands behind it."""
        metered = self.readings is not None
        if metered and self.schedule.newest(now) is None:
            metered, witnesses = False, []
        self.live = metered or bool(witnesses)
        overdue = now >= self._announce_at
        if overdue:
            self._announce_at = math.inf
        for link in self.links.values():
            # Never vouch to a neighbour on its own word, or two would keep a dead step alive.
            live = metered or any(other is not link for other in witnesses[:2])
            meterless = link.via != link.neighbour
            lagging = (overdue or (begun and meterless)) and not same_step(link.heard.stamp, stamp)
            if lagging or (live != link.live and not begun):
                link.announce()
            link.live = live

    def _begin(self, stamp: Stamp, now: float) -> None:
        before = self.stamp
        if self.before_leaving and self.agreed_at is not None:
            self.before_leaving(now)
        self.stamp, self.readings = stamp, None
        if gathered := self._gatherer.begin(stamp):
            self._schedule(gathered, now)
        if before is not None and before.run == stamp.run != ALIGNED:
            self.skipped += max(stamp.step - before.step - 1, 0)
        for section in self.sections:
            section.begin(stamp, now)
        if self._lone and self._lone.metering.forecast.rows and (to := self.sections[0].backup):
            to.piggyback.expected = self._lone.metering.expected(stamp.time)
        self.started_at = self.progress_at = now
        for link in self.links.values():
            link.begin_step()

    def _free_at(self, now: float) -> float:
        """When the current step may be left for a newer reading."""
        if all(section.given_up for section in self.sections) or self.stalled(now):
            return now
        if (agreed_at := self.agreed_at) is None:
            return math.inf
        if any(s.search.leads for s in self.sections) or self.schedule.newest_at > agreed_at:
            return now
        # Readings are outrunning us. The first source has chosen a step by now: wait to hear which.
        return agreed_at + self._settings.timing.resend

    def _leave_at(self, now: float) -> float:
        newest, stamp = self.schedule.newest(now), self.stamp
        if newest is None or stamp is None or newest.step <= stamp.step:
            return math.inf
        return self._free_at(now) if math.isinf(self.schedule.wake_at) else math.inf

    def _maintain_tree(self, news: set[Trigger], now: float) -> None:
        if told := News.PATH in news or News.REACH in news:
            try:
                self.neighbourhood.explore(told=News.PATH in news)
            except (ArithmeticError, ValueError):
                self._dropped["non_finite"] += 1
            if self._regroup():
                news.add(News.PATH)
        stamp = self.stamp
        for section in self.sections:
            if stamp and section.step is None:
                section.begin(stamp, now)
            if self.readings:
                section.read(self.readings)
            trouble = section.group.trouble(stamp.layout) if stamp else ()
            if told or trouble != section.trouble or section.tree.has_lost_or_found(now):
                section.trouble = trouble
                news.add(News.REACH)
                section.tree.count(trouble, now)
                if self._lone:
                    self._name_backup(section, self._lone)

    def _regroup(self) -> bool:
        """Follow the buses to where they now stand. A section lasts as long as its head is one."""
        if (groups := self.neighbourhood.regroup()) is None:
            return False
        known, self.sections = {section.buses[0]: section for section in self.sections}, []
        for group in groups:
            head = self.neighbourhood.homes[group.standings[0].bus.bus]
            if (section := known.get(head.bus)) is None:
                boot = f"{self._boot}+{next(self._serial)}"
                section = Section(group, self._base_mva, self._settings, boot, leads=head.leads)
            section.lay(group, self.links)
            self.sections.append(section)
        self._note_unproven()
        return True

    def _note_unproven(self) -> None:
        for section in self.sections:
            section.unproven = not self._never_read.isdisjoint(section.buses)

    def _name_backup(self, section: Section, bus: Formulation) -> None:
        """Tell all neighbours who the backup is, and tell it what it needs to stand in.

        Nobody can stand in for more than one bus, as nobody knows the interior of a zone.
        """
        backup = section.backup = section.tree.backup
        if backup:
            backup.send.place = self.neighbourhood.buses[bus.bus].topology.place
            backup.send.expected = bus.metering.expected(self.stamp.time if self.stamp else 0.0)
            for link in self.links.values():
                link.send.deputy = backup.neighbour
