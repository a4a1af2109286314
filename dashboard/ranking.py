"""All the sites of a broker, from their summaries, with those that most need attention first."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from pydantic import BaseModel

from nosepoint.broker.log import log
from nosepoint.broker.messages.dashboard import SiteSummary
from nosepoint.broker.service import Outgoing, Service
from nosepoint.broker.topics import Address
from nosepoint.dashboard import wording
from nosepoint.dashboard.summary import TOPIC

MAX_SITES = 10_000
LISTEN_SECONDS = 2.0  # before ``settled`` means anything: not every broker replays what it retains
_LONGEST_NAME = 128
_TIERS = {
    "collapsed": 0,
    "critical": 1,
    "warning": 1,
    "violated": 2,
    "stale": 3,
    "unknown": 3,
    "unrated": 4,
    "normal": 4,
}


class Ranked(NamedTuple):
    site: str
    summary: SiteSummary

    @property
    def state(self) -> str:
        return "stale" if self.summary.stale else self.summary.state

    def cells(self) -> dict[str, str]:
        """What every view prints."""
        said = self.summary
        return {
            "site": self.site,
            "state": "stable" if self.state == "unrated" else self.state,  # limits has the rest
            "margin": said.margin or wording.UNKNOWN,
            "room": wording.power(said.margin_mw),
            "limits": said.limits,
            "weakest": wording.node(said.weakest_bus, said.weakest_phase),
            "note": said.note,
        }

    def as_json(self) -> dict[str, object]:
        rest = self.summary.model_dump(exclude={"version", "boot", "sequence", "valid_seconds"})
        return {"site": self.site, **rest, "state": self.state}


class _Heard(NamedTuple):
    summary: SiteSummary
    at: float

    def valid(self, now: float) -> bool:
        return now - self.at <= self.summary.valid_seconds

    def precedes(self, later: SiteSummary) -> bool:
        return self.summary.boot == later.boot and self.summary.sequence < later.sequence


class Ranking(Service):
    """Run it on ``EVERY_SITE``. The ``expected`` sites are listed even if they never speak.

    As in ``Viewer``, a message may be a retained one of any age until another follows it.
    """

    subscriptions = (TOPIC,)

    def __init__(
        self, expected: Iterable[str] = (), clock: Callable[[], float] = time.monotonic
    ) -> None:
        super().__init__()
        self.online = False
        self._clock = clock
        self._sites = set(expected)
        self._current: dict[str, _Heard] = {}
        self._doubted: dict[str, _Heard] = {}

    def linked(self, online: bool) -> None:
        self.online = online
        if not online:
            self._current, self._doubted = {}, {}

    def receive(self, address: Address, message: BaseModel, now: float) -> None:
        raise AssertionError("a summary means nothing without its site")

    def receive_from(self, site: str, address: Address, message: BaseModel, now: float) -> None:
        assert isinstance(message, SiteSummary)
        if site not in self._sites:
            if not 0 < len(site) <= _LONGEST_NAME:
                self.dropped["not_a_site"] += 1
                return
            if len(self._sites) >= MAX_SITES:
                if not self.dropped["too_many_sites"]:
                    log.warning("only the first %s sites are ranked", f"{MAX_SITES:,}")
                self.dropped["too_many_sites"] += 1
                return
            self._sites.add(site)
        before = (self._current.get(site), self._doubted.get(site))
        follows = any(heard and heard.precedes(message) for heard in before)
        (self._current if follows else self._doubted)[site] = _Heard(message, self._clock())
        if follows:
            self._doubted.pop(site, None)

    def poll(self, now: float) -> list[Outgoing]:
        return []

    @property
    def settled(self) -> bool:
        """Every site that was heard has been heard again, or has had the time for it."""
        now = self._clock()
        return all(site in self._current or not h.valid(now) for site, h in self._doubted.items())

    def hears(self, site: str) -> bool:
        return site in self._current

    def rows(self) -> list[Ranked]:
        """Safe to call from another thread: it changes nothing, and copies what it runs through."""
        now = self._clock()
        return sorted((Ranked(s, self._summary(s, now)) for s in self._sites.copy()), key=_place)

    def _summary(self, site: str, now: float) -> SiteSummary:
        heard = self._current.get(site)
        if not self.online:
            why = "no connection to the broker"
        elif heard is None:
            why = "not heard from"
        elif heard.valid(now):
            return heard.summary
        else:
            why = "has gone silent"
        return SiteSummary(boot="none", sequence=0, valid_seconds=1, stale=True, note=why)


def tally(rows: Sequence[Ranked]) -> dict[str, int]:
    """How many sites are in each state, the worst first."""
    counts = Counter(row.state for row in rows)
    return {state: counts[state] for state in _TIERS if counts[state]}


def _place(row: Ranked) -> tuple[int, float, str]:
    """By state, and within each by the margin's lower edge. One that is not known comes first."""
    said, low = row.summary, row.summary.margin_low_percent
    if low is None and said.alarm == "normal" and said.margin_outcome in ("no_load", "no_nose"):
        low = math.inf
    if low is None:
        return min(_TIERS[row.state], _TIERS["unknown"]), -math.inf, row.site
    return _TIERS[row.state], low, row.site
