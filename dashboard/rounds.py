"""Reruns a step's consensus round by round, with the agents' own code on their own terms.

On a broker, tree consensus is over between two reports, and only one algorithm runs at a time.
Here each message takes one round to cross a line, and none is lost.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

from nosepoint.agents.consensus import ALGORITHMS, Consensus
from nosepoint.agents.settings import Settings
from nosepoint.agents.sweep.link import Heard, Link
from nosepoint.broker.messages.base import Algorithm
from nosepoint.broker.messages.dashboard import AgentView
from nosepoint.broker.messages.neighbour import Parts
from nosepoint.broker.messages.record import FeederMap, Record
from nosepoint.grid.errors import NosepointError, listing
from nosepoint.grid.vsia import LogSum, own_sum

MAX_TURNS = 200_000  # times that an agent answers its neighbours; tree consensus is never cut short
MAX_TRACES = 250
DECADES = 9
_HOP_SECONDS = 0.001
_KEPT_GROWTH = 0.1
_KEPT_OF_TREE, _KEPT_OF_LARGE_TREE, _LARGE_TREE = 100, 40, 1000
_SAME_VSIA = 1e-5  # release 0.1.0 recorded terms to six figures


class NoRerunError(NosepointError):
    """The step cannot be rerun truthfully."""


class Snapshot(NamedTuple):
    """The agents' estimates ``at`` one round or moment. ``traces`` has those of ``traced`` buses.

    ``decades`` has a character for each bus: how many powers of ten, from 0 to 9, it is above
    1e-9 from the checker's VSIA; or a space if it has no estimate.
    """

    at: float
    low: float | None
    high: float | None
    farthest: float | None
    traces: list[float | None]
    decades: str


def snapshot(at: float, estimates: Sequence[float | None], reference: float | None) -> Snapshot:
    held = [value for value in estimates if value is not None]
    low, high = min(held, default=None), max(held, default=None)
    every = math.ceil(len(estimates) / MAX_TRACES) or 1
    traces = [value and round(value, 6) for value in estimates[::every]]
    if reference is None or low is None or high is None:
        return Snapshot(at, low, high, None, traces, "")
    floor = 10.0**-DECADES
    decades = "".join(
        " "
        if value is None
        else str(round(DECADES + math.log10(min(max(abs(value - reference), floor), 1.0))))
        for value in estimates
    )
    return Snapshot(at, low, high, max(high - reference, reference - low), traces, decades)


@dataclass(frozen=True, slots=True)
class Terms:
    """A step's input to consensus: each live bus's Σ ln φ′ and its parent, parents first."""

    step: int
    reference: float
    buses: tuple[str, ...]
    sums: dict[str, LogSum]
    parents: dict[str, str | None]
    depth: int

    @classmethod
    def of(cls, record: Record, agents: Mapping[str, AgentView], feeder: FeederMap) -> Terms:
        reference = record.vsia.reference
        if record.status not in ("ok", "degraded") or reference is None:
            raise NoRerunError(f"step {record.step} has no VSIA to agree on")
        live = {
            bus: view
            for bus, view in agents.items()
            if feeder.parents.get(bus) is not None or bus in feeder.sources
        }
        silent = [bus for bus, view in live.items() if view.status not in ("ok", "degraded")]
        if silent:
            raise NoRerunError(f"bus {listing(silent, 3)} has not reported its term")
        sums = {bus: _log_sum(view) for bus, view in live.items()}
        count = sum(own.terms for own in sums.values())
        total = math.fsum(own.total for own in sums.values())
        if not count or abs(total / count - reference) > _SAME_VSIA:
            raise NoRerunError("the terms that the agents report do not give the checker's VSIA")
        fed_from = {bus: view.parent or feeder.parents[bus] for bus, view in live.items()}
        return cls(record.step, reference, tuple(agents), sums, *_message_tree(fed_from))


def _log_sum(view: AgentView) -> LogSum:
    terms = [phase.term for phase in view.phases] if view.phases else [view.term]
    shares = [own_sum(term, reconstructed=False) for term in terms]
    return LogSum(sum(own.total for own in shares), sum(own.terms for own in shares), False)


def _message_tree(fed_from: Mapping[str, str | None]) -> tuple[dict[str, str | None], int]:
    """Other sources hang from the first, as they do among the agents."""
    children: dict[str | None, list[str]] = {}
    for bus, parent in fed_from.items():
        children.setdefault(parent, []).append(bus)
    level, depth = children.get(None, [])[:1], 0
    parents: dict[str, str | None] = dict.fromkeys(level)
    for root in level:
        children.setdefault(root, []).extend(children[None][1:])
    while below := {child: bus for bus in level for child in children.get(bus, ())}:
        parents |= below
        level, depth = list(below), depth + 1
    if len(parents) < len(fed_from):
        raise NoRerunError("the agents' parents do not make one tree")
    return parents, depth


class _Wire:
    """As much of a ``Link`` as consensus uses. A piggybacked part is always replaced unsent."""

    __slots__ = ("far_agent", "far_heard", "piggyback", "send")

    def __init__(self, far_agent: _Agent, far_heard: Heard) -> None:
        self.send, self.piggyback = Parts(), Parts()
        self.far_agent, self.far_heard = far_agent, far_heard


class _Agent:
    __slots__ = ("consensus", "heard", "own", "parent")

    def __init__(self, consensus: Consensus, own: LogSum) -> None:
        self.consensus, self.own = consensus, own
        self.heard: dict[Link, Heard] = {}
        self.parent: Link | None = None

    def join(self, parent: _Agent) -> None:
        here, there = Heard(), Heard()
        self.parent = cast("Link", _Wire(parent, there))
        self.heard[self.parent] = here
        parent.heard[cast("Link", _Wire(self, here))] = there

    def deliver(self) -> Iterator[_Agent]:
        """Hand over what is new, and name each agent that gets a message."""
        for wire in cast("Iterator[_Wire]", self.heard):
            sent, heard = wire.send, wire.far_heard
            if sent.side != heard.side or sent.mix is not heard.mix:
                heard.side, heard.mix = sent.side, sent.mix
                yield wire.far_agent


class Rerun:
    """Works a little at each call of ``advance``. Late rounds are kept more sparsely than early.

    ``agreed`` is set once every agent has stopped, and ``over`` also when the turns are used up.
    """

    def __init__(self, terms: Terms, algorithm: Algorithm) -> None:
        self.snapshots: list[Snapshot] = []
        self.round = self.messages = 0
        self.over = self.agreed = False
        self._work = self._rounds(terms, algorithm)

    def advance(self, turns: int) -> None:
        for _ in range(turns):
            if next(self._work, True):
                self.over = True
                return

    def _rounds(self, terms: Terms, algorithm: Algorithm) -> Iterator[None]:
        agents: dict[str, _Agent] = {}
        settings = Settings()
        for bus, parent in terms.parents.items():
            agents[bus] = _Agent(ALGORITHMS[algorithm](settings), terms.sums[bus])
            if parent is not None:
                agents[bus].join(agents[parent])
            yield
        shown = [agents.get(bus) for bus in terms.buses]
        exact = algorithm == "tree"
        kept = _KEPT_OF_TREE if len(agents) <= _LARGE_TREE else _KEPT_OF_LARGE_TREE
        stride = math.ceil(2 * terms.depth / kept) or 1
        awake, keep_at, turns = list(agents.values()), 0.0, 0
        while True:
            now = self.round * _HOP_SECONDS
            for agent in awake:
                agent.consensus.advance(agent.own, agent.heard, agent.parent, now)
                yield
            turns += len(awake)
            told = [far for agent in awake for far in agent.deliver()]
            self.messages += len(told)
            # An iterative agent also has timers, so it takes every turn until it stops.
            waiting = () if exact else (agent for agent in awake if not agent.consensus.done)
            awake = list(dict.fromkeys([*told, *waiting]))
            self.agreed = all(agent.consensus.done for agent in awake or agents.values())
            last = self.agreed or not awake or (turns >= MAX_TURNS and not exact)
            if last or self.round >= keep_at:
                estimates = [agent.consensus.estimate if agent else None for agent in shown]
                self.snapshots.append(snapshot(self.round, estimates, terms.reference))
                keep_at = self.round + (stride if exact else _KEPT_GROWTH * self.round)
            if last:
                return
            self.round += 1
