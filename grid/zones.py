"""Divides a feeder into zones: connected sections that one agent each may own."""

from __future__ import annotations

import functools
import hashlib
import json
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field

from nosepoint.grid.errors import InputError, listing
from nosepoint.grid.model import Feeder, derived

# A zone's readings and estimates must each fit one message.
MAX_BUSES = 50_000

Parents = dict[str, str | None]
Near = dict[str, list[str]]


@dataclass(frozen=True)
class Zones:
    """Every bus, in one zone. A zone goes by its head: its first bus on the way from a source.

    ``members`` lists the zones depth first, and the buses of each with parents before children.
    ``labels`` holds the heads of the zones that the user named.
    """

    members: dict[str, tuple[str, ...]]
    labels: dict[str, str] = field(default_factory=dict)

    @functools.cached_property
    def owner(self) -> dict[str, str]:
        """The head of each bus's zone."""
        return {bus: head for head, buses in self.members.items() for bus in buses}

    def buses_of(self, names: Collection[str]) -> tuple[str, ...]:
        """Of the zones with these labels or, failing that, these heads."""
        heads = {name: self.labels.get(name, name) for name in names}
        for name, head in heads.items():
            if head != name and name in self.members:
                other = next(label for label, own in self.labels.items() if own == name)
                raise InputError(
                    f"zone {name} begins at bus {head}, and zone {other} at bus {name}, so it is "
                    "unclear which is meant; name any bus of the zone instead"
                )
        if unknown := [name for name, head in heads.items() if head not in self.members]:
            known = listing(self.labels or self.members, 6)
            raise InputError(f"there is no zone {listing(unknown)}, only {known}")
        return tuple(bus for head in heads.values() for bus in self.members[head])

    @functools.cached_property
    def digest(self) -> str:
        """The same in every process that has the same zones, whatever their labels."""
        text = json.dumps(list(self.members.values()))
        return hashlib.blake2b(text.encode(), digest_size=6).hexdigest()


def divide(feeder: Feeder, size: int) -> Zones:
    """Zones of about ``size`` buses. Each is a piece of the tree that one agent a bus would walk.

    A bus with very many short laterals makes a larger zone, rather than a crowd of tiny ones.
    """
    parents = _tree(feeder)
    # Pieces are cut off below the limit, so a second pass raises it to bring their mean to size.
    found = len(_heads(parents, size))
    limit = size * min(max(found * size / len(parents), 1.0), 1.5)
    heads, zone = _heads(parents, limit), dict[str, str]()
    for bus, parent in parents.items():
        zone[bus] = bus if parent is None or bus in heads else zone[parent]
    return Zones(_members(feeder, zone)[0])


def named(feeder: Feeder, zone: Mapping[str, str]) -> Zones:
    """The zones of a map from buses to labels. A bus that no source feeds may be left out."""
    zone = dict(zone)
    for element in feeder.circuit.elements if feeder.circuit else ():
        ends = [end.bus for end in element.terminals]
        if element.kind == "source" and (known := [bus for bus in ends if bus in zone]):
            zone = dict.fromkeys(ends, zone[known[0]]) | zone  # behind it is no bus of the user's
    if missing := [bus for bus in _tree(feeder) if bus not in zone]:
        raise InputError(f"bus {listing(missing)} of {feeder.name} is in no zone")
    members, labels = _members(feeder, zone)
    return Zones(members, labels)


def between(feeder: Feeder, switches: Collection[str]) -> Zones:
    """The sections that these lines bound. Lines in parallel with one of them go with it."""
    lines = [line for line in feeder.lines if line.id in switches and line.closed]
    near, zone = _neighbours(feeder), dict[str, str]()
    for line in lines:
        for bus, far in ((line.from_bus, line.to_bus), (line.to_bus, line.from_bus)):
            near[bus] = [other for other in near[bus] if other != far]
    for bus in _tree(feeder):
        if bus not in zone:
            zone.update(dict.fromkeys(_walk([bus], near), bus))
    for line in lines:
        if line.from_bus in zone and zone[line.from_bus] == zone.get(line.to_bus):
            raise InputError(f"{line.label} bounds no zone: name another line of its loop too")
    return Zones(_members(feeder, zone)[0])


def _heads(parents: Parents, limit: float) -> set[str]:
    """From the leaves up, each bus takes on its children's open pieces, and cuts off the excess.

    The pieces with the fewest zones below them go first, so that the longest way crosses few.
    """
    heads: set[str] = set()
    pieces: dict[str | None, list[tuple[int, int, str]]] = {}
    below: dict[str, list[tuple[int, int, str]]] = {}  # the zones that hang from an open piece
    for bus, parent in reversed(parents.items()):
        own = pieces.pop(bus, [])
        total, height = 1 + sum(size for _, size, _ in own), 0
        if total > limit:
            own.sort(key=lambda piece: (2 * piece[1] < limit, piece[0], -piece[1]))
        hanging = []
        for levels, size, child in own:
            worth_it = 2 * size >= limit or (total > 1.25 * limit and 8 * size >= limit)
            if total > limit and worth_it:
                heads.add(child)
                total, height = total - size, max(height, levels + 1)
                hanging.append((levels, size, child))
                below.pop(child, None)
            else:
                height = max(height, levels)
                hanging += below.pop(child, ())
        if parent is not None:
            pieces.setdefault(parent, []).append((height, total, bus))
            if hanging:
                below[bus] = hanging
            continue
        heads.add(bus)
        hanging = [piece for piece in hanging if total + piece[1] <= 1.4 * limit]
        if hanging and 2 * total < limit:  # too little is left at the source to be a zone
            heads.remove(max(hanging, key=lambda piece: (piece[0], -piece[1]))[2])
    return heads


def _members(
    feeder: Feeder, zone: dict[str, str]
) -> tuple[dict[str, tuple[str, ...]], dict[str, str]]:
    """The buses under each head, and the head of each label."""
    fed, near = _tree(feeder), _closed_neighbours(feeder)
    buses: dict[str, list[str]] = {}
    seen: set[str] = set()
    for bus in fed:
        label = zone[bus]
        if label not in buses:
            buses[label] = list(_walk([bus], near, zone))
            seen.update(buses[label])
        elif bus not in seen:
            raise InputError(
                f"zone {label} is not connected: no closed lines within it join "
                f"bus {buses[label][0]} to bus {bus}"
            )
    if len(fed) < len(near):
        wired, first = _neighbours(feeder, open_too=True), next(iter(buses))
        reached = dict(fed)
        queue = list(fed)
        for bus in queue:
            fresh = {other: bus for other in wired[bus] if other not in reached}
            queue += fresh
            reached |= fresh
        for bus in (*queue[len(fed) :], *(bus for bus in near if bus not in reached)):
            label = zone.setdefault(bus, zone.get(reached.get(bus) or "", first))
            buses.setdefault(label, []).append(bus)
    for label, own in buses.items():
        if len(own) > MAX_BUSES:
            raise InputError(f"zone {label} has {len(own):,} buses; the limit is {MAX_BUSES:,}")
    heads = {label: own[0] for label, own in buses.items()}
    return {own[0]: tuple(own) for own in buses.values()}, heads


@derived
def _tree(feeder: Feeder) -> Parents:
    sources = [source.bus for source in (feeder.circuit or feeder).sources]
    return _walk(sources, _closed_neighbours(feeder))


def _walk(roots: list[str], near: Near, zone: Mapping[str, str] | None = None) -> Parents:
    """Depth first, in the order of ``phases.layout``. With ``zone``, it keeps to the root's."""
    parents: Parents = {}
    stack: list[tuple[str, str | None]] = [(bus, None) for bus in reversed(roots)]
    while stack:
        bus, above = stack.pop()
        if bus not in parents and (zone is None or zone[bus] == zone[roots[0]]):
            parents[bus] = above
            stack += [(other, bus) for other in near[bus] if other not in parents]
    return parents


@derived
def _closed_neighbours(feeder: Feeder) -> Near:
    return _neighbours(feeder)


def _neighbours(feeder: Feeder, *, open_too: bool = False) -> Near:
    near: Near = {bus.id: [] for bus in (*(feeder.circuit or feeder).buses, *feeder.buses)}
    for buses in _links(feeder, open_too):
        for bus in buses:
            near[bus] += [other for other in buses if other != bus]
    return near


def _links(feeder: Feeder, open_too: bool) -> Iterator[Collection[str]]:
    """The buses that each line or transformer joins."""
    if feeder.circuit is None:
        yield from ((one.from_bus, one.to_bus) for one in feeder.lines if one.closed or open_too)
        return
    for element in feeder.circuit.elements:
        ends = (e for e in element.terminals if open_too or {*e.conductors} - {0, *e.open})
        yield dict.fromkeys(end.bus for end in ends)
