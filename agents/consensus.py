"""Average consensus on pairs ``(ln φ′, 1)``. A source has no term, and holds ``(0, 0)``."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

from nosepoint.agents.link import Heard, Link
from nosepoint.broker.messages.neighbour import Side


class Term(NamedTuple):
    """A bus's own pair. ``rebuilt`` says that it does not come from a meter."""

    value: float
    weight: int
    rebuilt: bool


class Consensus(ABC):
    """One step's agreement on VSIA. ``estimate`` is a running guess until ``done``."""

    estimate: float | None = None
    done = False
    rebuilt = False
    wake_at = math.inf

    @abstractmethod
    def advance(
        self, term: Term, heard: Mapping[Link, Heard], parent: Link | None, now: float
    ) -> None:
        """Answer the neighbours. ``heard`` has every link, with its parts of this step."""

    def forget(self, link: Link) -> None:  # noqa: B027
        """The neighbour has lost its memory."""


class TreeConsensus(Consensus):
    """Tells each neighbour the sum of everything on this side of their line.

    That sum is known once all other neighbours have spoken, so the sums meet in the middle of the
    tree and every agent is exact after one diameter, with one message each way on each line.

    Unless ``eager``, no sum goes to a child before that child has spoken. They then meet at the
    source, which takes more hops, but each rides in a message that the elimination sends anyway.
    """

    def __init__(self, *, eager: bool = True) -> None:
        self._eager = eager

    def advance(
        self, term: Term, heard: Mapping[Link, Heard], parent: Link | None, now: float
    ) -> None:
        sides = [parts.side or _NOTHING for parts in heard.values()]
        awaited = sum(side is _NOTHING for side in sides)
        count = term.weight + sum(side.count for side in sides)
        rebuilt = term.rebuilt + sum(side.rebuilt for side in sides)
        # A neighbour's sum is added up from both ends of the list. Taking its own share off the
        # total would round differently as that share changes, and echo between the two.
        after = [0.0]
        for side in reversed(sides[1:]):
            after.append(after[-1] + side.total)
        before = term.value
        for link, side in zip(heard, sides, strict=True):
            total = before + after.pop()
            if not awaited or (
                awaited == 1 and side is _NOTHING and (self._eager or link is parent)
            ):
                tainted = rebuilt > side.rebuilt
                link.put("side", Side(total=total, count=count - side.count, rebuilt=tainted))
            before += side.total
        self.estimate = before / count if count else None
        self.done, self.rebuilt = not awaited, rebuilt > 0


_NOTHING = Side(total=0.0, count=0, rebuilt=False)
