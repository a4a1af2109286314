"""What the closed conductors connect: a spanning tree, its fronts, and what is fed or earthed."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

from nosepoint.grid.errors import InputError, listing
from nosepoint.grid.phases.model import (
    EARTH,
    Circuit,
    Element,
    Generator,
    Leg,
    Load,
    per_wiring,
)

Node = tuple[str, int]
_EARTH: Node = ("", EARTH)
_WOUND = ("transformer", "autotrans")


@dataclass(frozen=True, slots=True)
class Layout:
    """A depth-first search from the sources.

    ``parent`` holds every bus that is reached, parents first; a root's is ``None``. Every element
    then joins a bus to its own ancestors. ``front[bus]`` is the ancestors' conductors that the
    bus's subtree touches: on a radial feeder, only its parent's. ``supply`` maps each fed phase
    conductor to the source's phases that feed it. ``unearthed`` lists the conductors of each
    section that only shunts tie to earth.
    """

    parent: dict[str, str | None]
    front: dict[str, frozenset[Node]]
    supply: dict[Node, frozenset[int]]
    unearthed: tuple[tuple[Node, ...], ...]

    @property
    def radial(self) -> bool:
        """A second source that is tied to the first does not count as a loop here."""
        return all(bus == self.parent[own] for own, front in self.front.items() for bus, _ in front)


@per_wiring
def layout(circuit: Circuit) -> Layout:
    touching: dict[str, list[list[Node]]] = {bus.id: [] for bus in circuit.buses}
    for element in circuit.elements:
        nodes = [
            (end.bus, k) for end in element.terminals for k in end.conductors
            if k and k not in end.open
        ]  # fmt: skip
        if len(buses := dict(nodes)) > 1:
            for bus in buses:
                touching[bus].append(nodes)
    parent: dict[str, str | None] = {}
    stack: list[tuple[str, str | None]] = [(source.bus, None) for source in circuit.sources[::-1]]
    while stack:
        bus, above = stack.pop()
        if bus not in parent:
            parent[bus] = above
            for nodes in touching[bus]:
                stack += [(other, bus) for other in dict(nodes) if other not in parent]
    rank = {bus: number for number, bus in enumerate(parent)}
    front: dict[str, frozenset[Node]] = {}
    for bus in reversed(parent):
        own = rank[bus]
        front[bus] = frozenset([n for nodes in touching[bus] for n in nodes if rank[n[0]] < own])
        if (above := parent[bus]) is not None and any(n[0] != above for n in front[bus]):
            touching[above].append(list(front[bus]))
    return Layout(parent, front, *_follow_conductors(circuit, parent))


def _follow_conductors(
    circuit: Circuit, reached: dict[str, str | None]
) -> tuple[dict[Node, frozenset[int]], tuple[tuple[Node, ...], ...]]:
    metal: dict[Node, list[Node]] = defaultdict(list)
    # Each entry feeds some conductors, once all of some others are fed.
    coils: dict[Node, list[tuple[list[Node], list[Node]]]] = defaultdict(list)
    phases = {(bus.id, k) for bus in circuit.buses for k in bus.phases}
    for element in circuit.elements:
        for one, other in _joined(element):
            metal[one].append(other)
            metal[other].append(one)
        if element.kind in _WOUND:
            for needed, given in _induced(element, phases):
                for node in needed:
                    coils[node].append((needed, given))
    held = {source.bus for source in circuit.sources}
    sources = [(bus.id, k) for bus in circuit.buses if bus.id in held for k in bus.phases]
    supply = {node: frozenset(node[1:]) for node in sources}
    wound = {(end.bus, k) for e in circuit.elements if e.kind in _WOUND for end in e.terminals
             for k in end.conductors}  # fmt: skip
    wires = _wires(circuit, wound)
    queue = list(supply)
    for node in queue:
        for other in wires.get(node, metal[node]):
            if other in phases and other not in supply:
                supply[other] = supply[node]
                queue.append(other)
        for needed, given in coils.get(node, ()):
            if all(one in supply for one in needed):
                origin = frozenset[int]().union(*(supply[one] for one in needed))
                queue += (fresh := [other for other in given if other not in supply])
                supply.update(dict.fromkeys(fresh, origin))
                # A regulator between two phases, as in an open delta, does not mix them.
                if [k for _, k in needed] == [k for _, k in given]:
                    pairs = zip(needed, given, strict=True)
                    supply.update({other: supply[one] for one, other in pairs if other in fresh})
    metal[_EARTH] += sources
    seen: set[Node] = set()
    sections = []
    for start in (_EARTH, *((bus.id, k) for bus in circuit.buses for k in bus.conductors)):
        if start not in seen and (start == _EARTH or start[0] in reached):
            seen.add(start)
            section = [start]
            for node in section:
                for other in metal[node]:
                    if other not in seen:
                        seen.add(other)
                        section.append(other)
            sections.append(tuple(section))
    return supply, tuple(sections[1:])


def _wires(circuit: Circuit, wound: set[Node]) -> dict[Node, list[Node]]:
    """At a winding's conductors, the neighbours by wire: a coil does not feed its own far end."""
    wires: dict[Node, list[Node]] = {node: [] for node in wound}
    buses = {bus for bus, _ in wound}
    for element in circuit.elements:
        if element.kind not in _WOUND and any(end.bus in buses for end in element.terminals):
            for pair in _joined(element):
                for one, other in (pair, pair[::-1]):
                    if one in wires:
                        wires[one].append(other)
    return wires


def _joined(element: Element) -> Iterator[tuple[Node, Node]]:
    """Pairs of conductors with metal between them."""
    if not (y := element.series):
        return
    nodes = [
        None if k in end.open else (end.bus, k) if k else _EARTH
        for end in element.terminals
        for k in end.conductors
    ]
    size, width = len(nodes), len(element.terminals[0].conductors)
    if element.kind in _WOUND:
        owner = [n for n, end in enumerate(element.terminals) for _ in end.conductors]
        places = [(i, j) for i in range(size) for j in range(i) if owner[i] == owner[j]]
        if element.kind == "autotrans":  # the first two terminals are the series winding's ends
            places += [(i, i + width) for i in range(width)]
    else:
        places = [(i, i + width) for i in range(min(width, size - width))]
    for i, j in places:
        if (one := nodes[i]) and (other := nodes[j]) and one != other and y[i * size + j]:
            yield one, other


def _induced(element: Element, phases: set[Node]) -> Iterator[tuple[list[Node], list[Node]]]:
    """Between windings of as many phases, each feeds its like. Otherwise all feed all."""
    windings = [
        [((end.bus, k), k not in end.open) for k in end.conductors if (end.bus, k) in phases]
        for end in element.terminals
    ]
    for one in windings:
        for other in windings:
            if one is not other and len(one) == len(other) > 2:
                for (node, closed), (far, far_closed) in zip(one, other, strict=True):
                    if closed and far_closed:
                        yield [node], [far]
            elif one is not other and all(closed for _, closed in one):
                yield [node for node, _ in one], [far for far, closed in other if closed]


def fed_legs(circuit: Circuit, unit: Load | Generator) -> tuple[Leg, ...]:
    """Those that have a fed phase, and no dead one."""
    supply, dead = layout(circuit).supply, _dead(circuit)
    return tuple(
        (a, b)
        for a, b in unit.legs
        if ((unit.bus, a) in supply or (unit.bus, b) in supply)
        and (unit.bus, a) not in dead
        and (unit.bus, b) not in dead
    )


@per_wiring
def _dead(circuit: Circuit) -> set[Node]:
    return {(bus.id, k) for bus in circuit.buses for k in bus.phases} - set(layout(circuit).supply)


def unfed(circuit: Circuit) -> list[str]:
    """The loads and generators with power on a leg that nothing feeds."""
    units: tuple[Load | Generator, ...] = (*circuit.loads, *circuit.generators)
    return [
        f"{unit.id} at bus {unit.bus}"
        for unit in units
        if (unit.p_mw or unit.q_mvar) and fed_legs(circuit, unit) != unit.legs
    ]


def back_fed(circuit: Circuit) -> set[str]:
    """The buses at which live phases may still feed a load that ``energised`` leaves out.

    The way is that load's own leg, or a winding that joins a dead phase to a live one.
    """
    found, dead = layout(circuit), _dead(circuit)
    lost = [
        (load.bus, leg)
        for load in (circuit.loads if dead else ())
        if (load.p_mw or load.q_mvar) and load.bus in found.parent
        for leg in {*load.legs} - {*fed_legs(circuit, load)}
    ]
    if not lost:
        return set()
    return {bus for bus, leg in lost if any((bus, k) in found.supply for k in leg)} | {
        other[0]
        for element in circuit.elements
        if element.kind in _WOUND
        for (one, other), y in zip(
            itertools.product(element.ends, repeat=2), element.admittance(), strict=True
        )
        if y and one in dead and other in found.supply
    }


def require_fed(circuit: Circuit) -> None:
    """Leaving a load out would raise the margin, so that takes a call to ``energised``."""
    if units := unfed(circuit):
        raise InputError(f"{circuit.name}: an island: nothing feeds the phases of {listing(units)}")


def energised(circuit: Circuit) -> Circuit:
    """The circuit without those legs of loads and generators that nothing feeds."""

    def kept(units: tuple[Load, ...] | tuple[Generator, ...]) -> Iterator[Load | Generator]:
        for unit in units:
            if legs := fed_legs(circuit, unit):
                share = len(legs) / len(unit.legs)
                yield replace(unit, legs=legs, p_mw=unit.p_mw * share, q_mvar=unit.q_mvar * share)

    return circuit.with_demand(
        [unit for unit in kept(circuit.loads) if isinstance(unit, Load)],
        [unit for unit in kept(circuit.generators) if isinstance(unit, Generator)],
    )
