"""Lays the tree that messages follow over the electrical graph. Nothing else joins the two.

Each of an agent's buses finds its own parent and children, as if it were alone. Only a line that
leaves the zone has a link: over any other, the bus at the far end is simply asked.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from nosepoint.agents.formulation.choice import Formulation, following
from nosepoint.agents.formulation.topology import BusTopology
from nosepoint.agents.formulation.zone.readings import Readings
from nosepoint.agents.sweep.link import Link
from nosepoint.broker.messages.base import MAX_CAUSES, Cause
from nosepoint.broker.messages.neighbour import Parts
from nosepoint.broker.service import Timing


class Standing(NamedTuple):
    """Where a bus stands. Once ``placed`` it has its parent, and with a ``basis`` its equations.

    ``branches`` is the neighbours on the tree. On a radial feeder that is all, from the start.
    """

    bus: Formulation
    layout: int
    placed: bool
    parent: str | None
    children: tuple[str, ...]
    branches: tuple[str, ...]
    basis: object


class Group(NamedTuple):
    """Buses that are to be one section: a part of the tree, parents first, or else not on it.

    ``strays`` are the agent's other buses that should have been among them, and why they are not.
    """

    standings: tuple[Standing, ...]
    strays: tuple[Cause, ...]

    def trouble(self, layout: int) -> tuple[Cause, ...]:
        """A bus that missed the reading with a new layout cannot know its lines."""
        if layout == self.standings[0].layout:
            return self.strays
        unknown = self.standings[:MAX_CAUSES]
        return tuple(Cause(bus=one.bus.bus, reason="no_reading") for one in unknown)


class Neighbourhood:
    """``links`` goes by the bus at this end, and that at the other."""

    def __init__(
        self, buses: Sequence[Formulation], base_mva: float, boot: str, timing: Timing, now: float
    ) -> None:
        self.homes = {bus.bus: bus for bus in buses}
        self.buses = dict(self.homes)
        self.links: dict[tuple[str, str], Link] = {}
        self._base_mva, self._timing = base_mva, timing
        self._boot, self._serial = boot, itertools.count()
        self._switchgear: object = None
        self._said: dict[tuple[str, str], Parts] = {}  # by one of its buses to another
        self._standings = {name: _standing(bus) for name, bus in self.buses.items()}
        self._due = dict.fromkeys(reversed(self.buses))
        self._moved = True
        self._connect(now)

    def follow(self, readings: Readings, now: float) -> bool:
        """Follow the switchgear, and say if it moved."""
        before, self._switchgear = self._switchgear, readings.switchgear
        if self._switchgear is not None and self._switchgear == before:
            return False
        whole, moved = readings.together, False
        as_loaded = whole and not (readings.singly or whole.layout or whole.connections)
        if as_loaded and not any(bus.topology.layout for bus in self.buses.values()):
            return False
        for name, reading in readings.by_bus.items():
            bus = following(self.homes[name], self.buses[name], reading, self._base_mva)
            if bus.topology.follow(reading) or bus is not self.buses[name]:
                self.buses[name], self._standings[name], moved = bus, _standing(bus), True
        if moved:
            self._due, self._moved = dict.fromkeys(reversed(self.buses)), True
            self._said.clear()
            self._connect(now)
        return moved

    def explore(self, *, told: bool) -> None:
        """Each bus takes its neighbours' word on where it stands, and gives its own."""
        if told:
            self._due.update(dict.fromkeys(own for own, _ in self.links))
        while self._due:
            name, _ = self._due.popitem()
            bus, near = self.buses[name], self.buses[name].topology.neighbours
            heard = {far: parts for far in near if (parts := self._heard(name, far))}
            for far, kind, part in _advance(bus, heard):
                if link := self.links.get((name, far)):
                    setattr(link.send, kind, part)
                elif getattr(parts := self._said.setdefault((name, far), Parts()), kind) != part:
                    setattr(parts, kind, part)
                    self._due[far] = None
            if (standing := _standing(bus)) != self._standings[name]:
                self._standings[name], self._moved = standing, True

    def regroup(self) -> list[Group] | None:
        """The sections, if any bus has moved since they were last asked for."""
        if not self._moved:
            return None
        self._moved, standings = False, self._standings
        free, groups = dict.fromkeys(standings), []
        unwired: dict[int, list[Standing]] = {}
        heads = [n for n, one in standings.items() if one.placed and not self._fed_inside(n)]
        for name in filter(free.__contains__, (*heads, *standings)):
            del free[name]
            members = [first := standings[name]]
            if not (first.placed or first.bus.topology.neighbours):
                unwired.setdefault(first.layout, []).append(first)
                continue
            for one in members:
                for far in filter(free.__contains__, self._joined(one)):
                    del free[far]
                    members.append(standings[far])
            groups.append(Group(tuple(members), self._strays(members)))
        return groups + [Group(tuple(members), ()) for members in unwired.values()]

    def _connect(self, now: float) -> None:
        self.links = {
            (name, far): self.links.get((name, far))
            or Link(name, far, f"{self._boot}.{next(self._serial)}", self._timing, now)
            for name, bus in self.buses.items()
            for far in bus.topology.neighbours
            if far not in self.buses
        }

    def _heard(self, name: str, far: str) -> Parts | None:
        link = self.links.get((name, far))
        return link.heard if link else self._said.get((far, name))

    def _fed_inside(self, name: str) -> bool:
        one = self._standings[name]
        above = self._standings.get(one.parent or "")
        return above is not None and above.layout == one.layout and name in above.children

    def _joined(self, one: Standing) -> Iterator[str]:
        """Its children or, while it has no place, its neighbours that have none either."""
        for far in one.children if one.placed else one.bus.topology.neighbours:
            other = self._standings.get(far)
            alike = other and (other.layout, other.placed) == (one.layout, one.placed)
            if other and alike and (not one.placed or other.parent == one.bus.bus):
                yield far

    def _strays(self, members: Sequence[Standing]) -> tuple[Cause, ...]:
        names, first = {one.bus.bus for one in members}, members[0]
        near = (far for one in members for far in one.branches if far not in names)
        strays = [self._standings[far] for far in near if far in self._standings]
        if first.placed and first.parent in names:
            strays.append(first)  # its buses feed each other in a circle
        return tuple(
            Cause(
                bus=one.bus.bus,
                reason="unreachable" if one.layout == first.layout else "no_reading",
            )
            for one in strays[:MAX_CAUSES]
        )


def _standing(bus: Formulation) -> Standing:
    """On a radial feeder messages follow the lines, and the sources hang from the first."""
    topology = bus.topology
    if isinstance(topology, BusTopology):
        place, branches = topology.place, topology.neighbours
        if place is None:
            return Standing(bus, topology.layout, False, None, (), branches, None)
        children = (*place.children, *place.peers)
        basis = None if topology.path is None else (place, topology.path)
        return Standing(bus, topology.layout, True, place.parent, children, branches, basis)
    parent, children = topology.parent, tuple(topology.visits)
    placed = parent is not None or bool(topology.place and topology.place.connections.root)
    branches = children if parent is None else (parent, *children)
    return Standing(bus, topology.layout, placed, parent, children, branches, topology.equations)


def _advance(bus: Formulation, heard: Mapping[str, Parts]) -> Iterator[tuple[str, str, object]]:
    """What the bus now has to say: to whom, under which name, and the part."""
    topology = bus.topology
    layout = topology.layout
    if isinstance(topology, BusTopology):
        # The sources offer their paths outward. The one neighbour whose offer comes is the parent.
        offers = {far: h.path for far, h in heard.items() if h.path and h.path.layout == layout}
        if topology.place is None and offers:
            topology.feed_from(next(iter(offers)))
        offer = offers.get(topology.place.parent or "") if topology.place else None
        yield from ((far, "path", path) for far, path in topology.extend_path(offer).items())
        return
    topology.advance(
        {far: h.visit for far, h in heard.items() if h.visit and h.visit.layout == layout},
        {far: h.subtree for far, h in heard.items() if h.subtree and h.subtree.layout == layout},
    )
    yield from ((far, "visit", visit) for far, visit in topology.visits.items())
    if topology.parent is not None and topology.subtree:
        yield topology.parent, "subtree", topology.subtree
