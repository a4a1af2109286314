"""How the agents agree on VSIA, the mean of ln φ′. ``grid/vsia.py`` has φ′ and the sums."""

from __future__ import annotations

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

from nosepoint.agents.settings import Settings
from nosepoint.agents.sweep.link import Heard, Link
from nosepoint.broker.messages.base import Algorithm
from nosepoint.broker.messages.neighbour import Bracket, Cut, Mix, SideSum
from nosepoint.grid.vsia import LogSum, tree_consensus

ALGORITHMS: dict[Algorithm, type[Consensus]] = {}
_Mixes = Mapping[Link, Mix | None]


class Consensus(ABC):
    """One step's agreement on VSIA. ``estimate`` is a running guess until ``done``.

    A subclass that gives a ``name`` is entered in ``ALGORITHMS``.
    """

    estimate: float | None = None
    done = False
    reconstructed = False
    wake_at = math.inf

    def __init_subclass__(cls, name: Algorithm | None = None) -> None:
        if name is not None:
            ALGORITHMS[name] = cls

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    @abstractmethod
    def advance(
        self, own: LogSum, heard: Mapping[Link, Heard], parent: Link | None, now: float
    ) -> None:
        """Answer the neighbours. ``heard`` has every link, with its parts of this step."""

    def forget(self, link: Link) -> None:  # noqa: B027
        """The neighbour has lost its memory."""


class TreeConsensus(Consensus, name="tree"):
    """Exact after one diameter, with one message each way on each line.

    Where agents are crowded, no sum goes to a child before that child has spoken. They then meet
    at the source. That takes more hops, but each rides in a message of the elimination.
    """

    def advance(
        self, own: LogSum, heard: Mapping[Link, Heard], parent: Link | None, now: float
    ) -> None:
        sides = [
            LogSum(side.total, side.count, side.rebuilt) if (side := parts.side) else None
            for parts in heard.values()
        ]
        whole, replies = tree_consensus(own, sides)
        for link, spoken, reply in zip(heard, sides, replies, strict=True):
            if reply and (spoken or link is parent or not self.settings.crowded):
                total, count, reconstructed = reply
                link.send.side = SideSum(total=total, count=count, rebuilt=reconstructed)
        self.estimate = whole.total / whole.terms if whole.terms else None
        self.done, self.reconstructed = None not in sides, whole.reconstructed


@dataclass(slots=True)
class _Account:
    """Our side of one line. A mass is kept as ``value + j·weight``."""

    sent: complex = 0j
    before: complex = 0j
    cut: Cut | None = None
    used: int = -1  # the neighbour's round at our last push
    posted: tuple[object, ...] = ()


class IterativeConsensus(Consensus):
    """What Metropolis and push-sum share, and the test that stops them.

    They hand shares of a mass ``(value, weight)`` to the neighbours, and VSIA is the ratio that all
    masses tend to. A message holds the running sum of all that went over its line (Hadjicostis,
    Vaidya and Domínguez-García), so an agent's mass is its term, less what it sent, plus what it
    was sent. No loss, repeat or restart can change the total.

    To stop, the first source starts a wave in which each agent freezes its running sums. Both ends
    of a line use the same frozen sums, so the frozen masses add up to the total, and VSIA lies
    between their smallest and largest ratio. That range goes up the tree. Once it is within the
    tolerance it comes down as the result; if not, the next wave starts.
    """

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._accounts: dict[Link, _Account] = {}
        self._round = 0
        self._wave = 0
        self._answering: Cut | None = None

    @abstractmethod
    def _mix(self, own: LogSum, heard: _Mixes, now: float) -> None:
        """Hand out shares, if it is time to."""

    def forget(self, link: Link) -> None:
        if account := self._accounts.get(link):
            self._accounts[link] = _Account(cut=account.cut)

    def advance(
        self, own: LogSum, heard: Mapping[Link, Heard], parent: Link | None, now: float
    ) -> None:
        mixes = {link: parts.mix for link, parts in heard.items()}
        self._accounts = {link: self._accounts.get(link) or _Account() for link in mixes}
        above = mixes[parent] if parent else None
        if parent is None:
            bracket, result = None, self._lead(own, mixes)
        else:
            if above and above.cut and above.cut != self._answering:
                self._freeze(above.cut.wave)
                self._answering = above.cut
            bracket, result = self._bracket(own, mixes, parent), above.bracket if above else None
        self.done, self.wake_at = result is not None, math.inf
        if result is None:
            self._mix(own, mixes, now)
        mass = self._mass(own, mixes)
        self.estimate = mass.real / mass.imag if mass.imag > 1e-9 else None
        if result is not None:
            self.estimate = min(max(self.estimate or 0.0, result.low), result.high)
            self.reconstructed = result.rebuilt
        for link in mixes:
            self._post(link, bracket if link is parent else result, link is parent)

    def _lead(self, own: LogSum, heard: _Mixes) -> Bracket | None:
        bracket = self._bracket(own, heard, None)
        if bracket is not None and bracket.high - bracket.low <= self.settings.tolerance:
            return bracket
        if bracket is not None or any(account.cut is None for account in self._accounts.values()):
            self._freeze(self._wave + 1)
        return None

    def _freeze(self, wave: int) -> None:
        self._wave = wave
        for account in self._accounts.values():
            account.cut = Cut(wave=wave, sent=_pair(account.sent))

    def _bracket(self, own: LogSum, heard: _Mixes, parent: Link | None) -> Bracket | None:
        """The range of the frozen ratios in this subtree, once every child has answered."""
        mass, below = complex(own.total, own.terms), []
        for link, mix in heard.items():
            cut = self._accounts[link].cut
            if mix is None or mix.cut is None or cut is None:
                return None
            if link is not parent:
                if mix.echo != cut or mix.bracket is None:
                    return None
                below.append(mix.bracket)
            mass += complex(*mix.cut.sent) - complex(*cut.sent)
        low, high = -_WIDE, _WIDE
        if mass.imag > 1e-9:
            low = high = mass.real / mass.imag
        return Bracket(
            low=min([low, *(part.low for part in below)]),
            high=max([high, *(part.high for part in below)]),
            rebuilt=own.reconstructed or any(part.rebuilt for part in below),
        )

    def _mass(self, own: LogSum, heard: _Mixes) -> complex:
        mass = complex(own.total, own.terms)
        for link, mix in heard.items():
            mass += (self._received(mix) if mix else 0j) - self._accounts[link].sent
        return mass

    def _received(self, mix: Mix) -> complex:
        return complex(*mix.sent)

    def _post(self, link: Link, bracket: Bracket | None, upward: bool) -> None:
        account = self._accounts[link]
        # While mixing goes on, news of the wave rides with the next share.
        state = (self._round, bracket if self.done else None)
        mix = Mix(
            round=self._round,
            degree=len(self._accounts),
            sent=_pair(account.sent),
            before=_pair(account.before),
            cut=account.cut,
            echo=self._answering if upward else None,
            bracket=bracket,
        )
        (link.send if self.done or state != account.posted else link.piggyback).mix = mix
        account.posted = state


class Metropolis(IterativeConsensus, name="metropolis"):
    """The textbook rounds: ``x_j ← x_j + Σ (x_k − x_j) / (1 + max(deg_j, deg_k))``."""

    def _mix(self, own: LogSum, heard: _Mixes, now: float) -> None:
        mixes = {link: mix for link, mix in heard.items() if mix is not None}
        if len(mixes) < len(heard) or not mixes:
            return
        # No neighbour is ever two rounds ahead, unless this agent has restarted.
        self._round = max(self._round, *(mix.round - 1 for mix in mixes.values()))
        if any(mix.round < self._round for mix in mixes.values()):
            return
        mass = self._mass(own, heard)
        for link, mix in mixes.items():
            account = self._accounts[link]
            account.before = account.sent
            account.sent += mass / (1 + max(len(mixes), mix.degree))
        self._round += 1
        if all(mix.round >= self._round for mix in mixes.values()):
            self.wake_at = now

    def _received(self, mix: Mix) -> complex:
        return complex(*(mix.before if mix.round > self._round else mix.sent))


class PushSum(IterativeConsensus, name="push-sum"):
    """Ratio consensus with no rounds: keep one equal share, and push one to each neighbour.

    An agent pushes every tick whatever it has heard, and sooner when all neighbours
    have pushed since it last did.
    """

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._tick = settings.timing.resend / 5
        self._pushed_at = -math.inf

    def _mix(self, own: LogSum, heard: _Mixes, now: float) -> None:
        accounts = self._accounts
        news = all(mix and mix.round != accounts[link].used for link, mix in heard.items())
        if news or now >= self._pushed_at + self._tick:
            share = self._mass(own, heard) / (1 + len(heard))
            for link, mix in heard.items():
                accounts[link].sent += share
                accounts[link].used = mix.round if mix else -1
            self._round += 1
            self._pushed_at = now
        self.wake_at = self._pushed_at + self._tick


_WIDE = sys.float_info.max / 4


def _pair(mass: complex) -> tuple[float, float]:
    return mass.real, mass.imag
