"""The tree that messages follow: a section's links, its backup, and who is missing."""

from __future__ import annotations

from nosepoint.agents.sweep.link import Link
from nosepoint.broker.messages.base import Cause, merge_causes
from nosepoint.broker.messages.neighbour import Reach
from nosepoint.broker.service import Timing


class MessageTree:
    """One section's part of it. A link need not be a line: sources are children of the first.

    ``branches`` is the links on the tree, and ``links`` has those to the children by name. An
    agent's other links close loops, and carry only heartbeats.
    """

    def __init__(self, timing: Timing) -> None:
        self.links: dict[str, Link] = {}
        self.parent: Link | None = None
        self.children: list[Link] = []
        self.branches: list[Link] = []
        self.missing: tuple[Cause, ...] = ()
        self.coverage = 1
        self._size, self._timing = 1, timing
        self._lost: list[Link] = []

    def lay(
        self, size: int, parent: Link | None, children: list[Link], branches: list[Link]
    ) -> None:
        """For ``size`` buses. Until they have their place, a branch is neither parent nor child."""
        self._size, self.parent, self.children, self.branches = size, parent, children, branches
        self.links = {link.neighbour: link for link in children}

    @property
    def backup(self) -> Link | None:
        """Who stands in for this bus: its parent or, at the root, its first child."""
        return self.parent or next(iter(self.children), None)

    def has_lost_or_found(self, now: float) -> bool:
        """Whether a neighbour has fallen silent, or spoken again, since the last ``count``."""
        return self._silent(now) != self._lost

    def count(self, trouble: tuple[Cause, ...], now: float) -> None:
        """Tell each neighbour how many buses are in touch on this side, and which are not."""
        lost = self._lost = self._silent(now)
        own = (*trouble, *(Cause(bus=link.neighbour, reason="unreachable") for link in lost))
        sides = {link: link.heard.reach or _UNCOUNTED for link in self.branches}
        sides.update(dict.fromkeys(lost, _NOBODY))
        uncounted = sum(side.buses is None for side in sides.values())
        troubled = {link: side.missing for link, side in sides.items() if side.missing}
        self.coverage = min(self._size + sum(side.buses or 0 for side in sides.values()), 2**40)
        self.missing = merge_causes([own, *troubled.values()])
        for link, side in sides.items():
            counted = uncounted == (side.buses is None)
            missing = self.missing
            if link in troubled:
                missing = merge_causes(
                    [own, *(rest for by, rest in troubled.items() if by is not link)]
                )
            buses = max(self.coverage - (side.buses or 0), 1) if counted else None
            link.send.reach = Reach(buses=buses, missing=missing)

    def _silent(self, now: float) -> list[Link]:
        # Twice the silence, so that a backup has had its chance first.
        deadline = now - 2 * self._timing.silence
        return [link for link in self.branches if link.heard_at < deadline]


_UNCOUNTED = Reach()
_NOBODY = Reach(buses=0)
