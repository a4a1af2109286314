"""What outlasts a step: the neighbours, which of them feeds this bus, and who is missing."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import replace

from nosepoint.agents.link import Link
from nosepoint.broker.messages.base import Cause
from nosepoint.broker.messages.neighbour import MAX_CAUSES, Path, Place, Reach
from nosepoint.broker.messages.reading import ClosedLines
from nosepoint.broker.service import Timing


def merged(groups: Iterable[Iterable[Cause]]) -> tuple[Cause, ...]:
    """Causes without repeats, cut to a size that keeps every message small.

    One of each reason is sure to survive, since a reason can change what a value means.
    """
    causes = list(dict.fromkeys(itertools.chain.from_iterable(groups)))
    if len(causes) > MAX_CAUSES:
        firsts = {cause.reason: cause for cause in reversed(causes)}
        causes = list(dict.fromkeys([*firsts.values(), *causes]))[:MAX_CAUSES]
    return tuple(causes)


class Neighbourhood:
    """The links of one bus, oriented.

    After switching, a bus knows its closed lines but not which one feeds it. The sources offer
    their paths outward, and the neighbour whose path arrives is the parent: on a tree there is
    only one. ``place`` is ``None`` until then, and ``path`` until the parent has been heard.
    """

    def __init__(self, bus: str, home: Place, boot: str, timing: Timing, now: float) -> None:
        self.bus = bus
        self.links: dict[str, Link] = {}
        self.layout = home.layout
        self.place: Place | None = None
        self.path: tuple[float, float] | None = None
        self.parent: Link | None = None
        self.children: list[Link] = []
        self.below: list[Link] = []  # the children, then the peers
        self.missing: tuple[Cause, ...] = ()
        self.coverage = 1
        self._home, self._boot, self._timing = home, boot, timing
        self._wiring: ClosedLines | None = None
        self._lost: list[Link] = []
        self._serial = itertools.count()
        self._settle(home, now)

    def rewire(self, layout: int, wiring: ClosedLines | None, now: float) -> bool:
        """Follow the switchgear, and say if it moved. With no closed line, the bus is cut off."""
        if layout == self.layout and wiring == self._wiring:
            return False
        home = self._home
        self.layout, self._wiring, self.path = layout, wiring, None
        if layout == home.layout:
            self._settle(home, now)
        elif wiring is not None and home.source:
            children, equipment = tuple(wiring.lines), wiring.equipment
            self._settle(replace(home, layout=layout, children=children, equipment=equipment), now)
        else:
            self.place, self.parent, self.children, self.below = None, None, [], []
            self._connect(wiring.lines if wiring else (), now)
        return True

    def orient(self, now: float) -> None:
        """Find the parent if need be, and pass the path on."""
        place = self.place or self._find_parent(now)
        if place is None:
            return
        offer = self.parent.heard.path if self.parent else None
        if place.source:
            self.path = 0.0, 0.0
        elif offer is not None and offer.layout == self.layout:
            self.path = place.line.ratio * offer.r, place.line.ratio * offer.x
        if self.path is not None and self.children:
            onward = Path(
                layout=self.layout, r=self.path[0] + place.line.r, x=self.path[1] + place.line.x
            )
            for link in self.children:
                link.put("path", onward)

    @property
    def deputy(self) -> Link | None:
        """Who stands in for this bus: its parent or, for the first source, its first child."""
        return self.parent or next(iter(self.below), None)

    def bequeath(self) -> None:
        """Name the deputy to all neighbours, and tell it what it needs to stand in."""
        if deputy := self.deputy:
            deputy.put("place", self.place)
            for link in self.links.values():
                link.put("deputy", deputy.neighbour)

    def has_lost_or_found(self, now: float) -> bool:
        """Whether a neighbour has fallen silent, or spoken again, since the last ``count``."""
        return self._silent(now) != self._lost

    def count(self, trouble: tuple[Cause, ...], now: float) -> None:
        """Tell each neighbour how many buses are in touch on this side, and which are not."""
        lost = self._lost = self._silent(now)
        own = (*trouble, *(Cause(bus=link.neighbour, reason="unreachable") for link in lost))
        sides = {link: link.heard.reach or _UNCOUNTED for link in self.links.values()}
        sides.update(dict.fromkeys(lost, _NOBODY))
        uncounted = sum(side.buses is None for side in sides.values())
        troubled = {link: side.missing for link, side in sides.items() if side.missing}
        self.coverage = min(1 + sum(side.buses or 0 for side in sides.values()), 2**40)
        self.missing = merged([own, *troubled.values()])
        for link, side in sides.items():
            counted = uncounted == (side.buses is None)
            missing = self.missing
            if link in troubled:
                missing = merged([own, *(rest for by, rest in troubled.items() if by is not link)])
            buses = max(self.coverage - (side.buses or 0), 1) if counted else None
            link.put("reach", Reach(buses=buses, missing=missing))

    def _silent(self, now: float) -> list[Link]:
        # Twice the silence, so that a deputy has had its chance first.
        deadline = now - 2 * self._timing.silence
        return [link for link in self.links.values() if link.heard_at < deadline]

    def _find_parent(self, now: float) -> Place | None:
        wiring = self._wiring
        for name, link in self.links.items():
            if wiring and link.heard.path and link.heard.path.layout == self.layout:
                place = Place(
                    layout=self.layout,
                    source=False,
                    parent=name,
                    children=tuple(other for other in wiring.lines if other != name),
                    peers=(),
                    line=wiring.lines[name],
                    equipment=wiring.equipment,
                )
                self._settle(place, now)
                return place
        return None

    def _settle(self, place: Place, now: float) -> None:
        above = () if place.parent is None else (place.parent,)
        self._connect((*above, *place.children, *place.peers), now)
        self.place = place
        self.parent = None if place.parent is None else self.links[place.parent]
        self.children = [self.links[name] for name in place.children]
        self.below = self.children + [self.links[name] for name in place.peers]

    def _connect(self, neighbours: Iterable[str], now: float) -> None:
        self.links = {
            name: self.links.get(name)
            or Link(name, f"{self._boot}.{next(self._serial)}", self._timing, now)
            for name in neighbours
        }


_UNCOUNTED = Reach()
_NOBODY = Reach(buses=0)
