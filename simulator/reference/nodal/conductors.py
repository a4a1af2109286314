"""Which of a circuit's conductors are reached, fed and earthed, from its graph's components."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from nosepoint.grid.phases.model import Circuit, Element

Node = tuple[str, int]

_EARTH: Node = ("", 0)


class Conductors(NamedTuple):
    """``unearthed`` lists the conductors of each section that has no metal to earth."""

    reached: list[Node]
    fed: set[Node]
    unearthed: list[list[Node]]


def components(nodes: Sequence[Node], pairs: Iterable[tuple[Node, Node]]) -> dict[Node, int]:
    index = {node: number for number, node in enumerate(nodes)}
    links = np.array([(index[one], index[other]) for one, other in pairs], int).reshape(-1, 2)
    graph = coo_matrix((np.ones(len(links)), tuple(links.T)), shape=(len(nodes),) * 2)
    return dict(zip(nodes, connected_components(graph, directed=False)[1].tolist(), strict=True))


def walk(circuit: Circuit) -> dict[str, str | None]:
    """The parent of each bus that is reached, parents first: the tree that defines VSIA on loops.

    It is depth first from the first source, and takes a bus's last-listed neighbour first.
    """
    neighbours: dict[str, list[str]] = {bus.id: [] for bus in circuit.buses}
    for element in circuit.elements:
        buses = dict.fromkeys(e.bus for e in element.terminals if {*e.conductors} - {0, *e.open})
        for bus in buses:
            neighbours[bus] += buses
    parent: dict[str, str | None] = {}
    for source in circuit.sources:
        path = [] if source.bus in parent else [source.bus]
        parent.setdefault(source.bus, None)
        while path:
            if not neighbours[path[-1]]:
                path.pop()
            elif (bus := neighbours[path[-1]].pop()) not in parent:
                parent[bus] = path[-1]
                path.append(bus)
    return parent


def trace(circuit: Circuit) -> Conductors:
    nodes = [_EARTH, *((bus.id, k) for bus in circuit.buses for k in bus.conductors)]
    phases = {(bus.id, k) for bus in circuit.buses for k in bus.phases}
    held = {source.bus for source in circuit.sources}
    sources = [node for node in phases if node[0] in held]
    wires, coils, wound = [], [], []
    for element in circuit.elements:
        if element.kind in ("transformer", "autotrans"):
            wound.append(element)
            coils += _metal(element, coil=True)
        else:
            wires += _metal(element, coil=False)
    parent = walk(circuit)
    reached = [node for node in nodes if node[0] in parent]
    wire = components(nodes, (pair for pair in wires if phases.issuperset(pair)))
    live = _through_windings(wound, phases, wire, {wire[node] for node in sources})
    section = components(nodes, [*wires, *coils, *((node, _EARTH) for node in sources)])
    unearthed: dict[int, list[Node]] = {}
    for node in reached:
        if section[node] != section[_EARTH]:
            unearthed.setdefault(section[node], []).append(node)
    return Conductors(reached, {n for n in phases if wire[n] in live}, list(unearthed.values()))


def _metal(element: Element, coil: bool) -> list[tuple[Node, Node]]:
    """A coil joins two conductors of one terminal; a wire, the like conductors of two."""
    ends = [
        (side, place, (end.bus, k) if k else _EARTH, k not in end.open)
        for side, end in enumerate(element.terminals)
        for place, k in enumerate(end.conductors)
    ]
    return [
        (one[2], other[2])
        for (i, one), (j, other) in itertools.combinations(enumerate(ends), 2)
        if (one[0] == other[0] if coil else one[1] == other[1])
        and one[3]
        and other[3]
        and element.series
        and element.series[i * len(ends) + j]
    ]


def _through_windings(
    wound: list[Element], phases: set[Node], wire: dict[Node, int], live: set[int]
) -> set[int]:
    """Three phases each feed their like. Any other winding needs all of its own."""
    rules: list[tuple[set[int], set[int]]] = []
    for element in wound:
        windings = [
            [-1 if k in end.open else wire[end.bus, k] for k in end.conductors
             if (end.bus, k) in phases]
            for end in element.terminals
        ]  # fmt: skip
        for one, other in itertools.permutations(windings, 2):
            if len(one) == len(other) > 2:
                rules += [({near}, {far} - {-1}) for near, far in zip(one, other, strict=True)]
            elif one:
                rules.append((set(one), set(other) - {-1}))
    while more := {k for needed, given in rules if needed <= live for k in given} - live:
        live |= more
    return live
