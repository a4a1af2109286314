"""The single-phase loads and laterals that could be moved to another phase of their bus."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from nosepoint.grid.phases import flow
from nosepoint.grid.phases.margin import Collapse, sensitivities
from nosepoint.grid.phases.model import EARTH, Circuit, Leg
from nosepoint.grid.phases.network import LIVE_PU, Network, network


class Reconnection(NamedTuple):
    """The load or element at ``place`` in its table goes from one leg of ``bus`` to another.

    A lateral is moved where it leaves ``bus`` for ``fed``. Its own conductors keep their numbers.
    """

    kind: Literal["load", "lateral"]
    place: int
    bus: str
    old: Leg
    new: Leg
    fed: str = ""

    def applied(self, circuit: Circuit) -> Circuit:
        if self.kind == "load":
            loads = list(circuit.loads)
            loads[self.place] = replace(loads[self.place], legs=(self.new,))
            return circuit.with_demand(loads)
        element, moved = circuit.elements[self.place], dict(zip(self.old, self.new, strict=True))
        ends = (
            replace(end, conductors=tuple(moved.get(k, k) for k in end.conductors))
            if end.bus == self.bus
            else end
            for end in element.terminals
        )
        return circuit.with_elements(replace(element, terminals=tuple(ends)))


def reconnections(circuit: Circuit) -> list[Reconnection]:
    """A service transformer counts as a lateral. One of a bank does not, nor one on a loop."""
    grid = network(circuit)
    found = [
        Reconnection("load", place, load.bus, load.legs[0], leg)
        for place, load in enumerate(circuit.loads)
        if len(load.legs) == 1 and (load.p_mw or load.q_mvar)
        for leg in _other_legs(grid, load.bus, load.legs[0])
    ]
    joined = [frozenset(end.bus for end in element.terminals) for element in circuit.elements]
    count = Counter(pair for pair, e in zip(joined, circuit.elements, strict=True) if e.closed)
    for place, (element, pair) in enumerate(zip(circuit.elements, joined, strict=True)):
        if len(pair) != 2 or count[pair] != 1 or not element.closed:
            continue
        for bus, fed in itertools.permutations(pair):
            if grid.layout.parent.get(fed) != bus:
                continue
            used = [k for end in element.terminals if end.bus == bus for k in end.conductors]
            phases = [k for k in used if k in grid.buses[bus].phases]
            single = len(phases) == 1 or (len(used) == 2 and element.kind == "transformer")
            if phases and single and grid.layout.front[fed] <= {(bus, k) for k in used}:
                old = (phases[0], phases[1] if len(phases) > 1 else EARTH)
                others = _other_legs(grid, bus, old)
                found += [Reconnection("lateral", place, bus, old, new, fed) for new in others]
    return found


def _other_legs(grid: Network, bus: str, old: Leg) -> Iterator[Leg]:
    """Those of the same voltage at another angle. The halves of one winding are one phase."""

    def idle(leg: Leg) -> complex:
        one, other = _nodes(grid, bus, leg)
        return complex(grid.idle[one] - grid.idle[other])

    phases = [k for k in grid.buses[bus].phases if (bus, k) in grid.layout.supply]
    if abs(idle(old)) < LIVE_PU:
        return
    if set(old) <= set(phases):
        legs = list(itertools.permutations(phases, 2))
    else:
        legs = [(k, old[1]) if old[0] in phases else (old[0], k) for k in phases]
    for leg in legs:
        turn = idle(leg) / idle(old)
        if 0.8 < abs(turn) < 1.25 and abs(turn.imag) > 0.5 and turn.real < 0:
            yield leg


def _nodes(grid: Network, bus: str, leg: Leg) -> list[int]:
    return [grid.index.get((bus, k), grid.earth) for k in leg]


def estimates(nose: Collapse, options: list[Reconnection]) -> list[float] | None:
    """The rise in the nose's multiplier to first order, or ``None`` if the nose has no slopes.

    A large move gains less, as the phase that takes the load becomes the weak one.
    """
    if (slopes := sensitivities(nose)) is None:
        return None
    state = nose.state
    grid, circuit, flows = state.demand.network, state.demand.circuit, flow.flows(state)
    found = []
    for one in options:
        if one.kind == "load":
            mva = flows.served_mva[one.place]
        else:
            here = [bus == one.bus for bus, _ in circuit.elements[one.place].ends]
            mva = flows.mva[flows.first[one.place] : flows.first[one.place + 1]][here].sum()
        nodes = [_nodes(grid, one.bus, leg) for leg in (one.old, one.new)]
        old, new = np.diff(slopes.by_current[nodes]) / np.diff(state.voltages[nodes])
        found.append(float((mva * (new - old)[0]).real))
    return found
