"""Finds a depth-first spanning tree, and eliminates the admittance matrix on the way back.

A bus visits one neighbour at a time. The answer names the others that were reached meanwhile, and
those are not visited again. So every line off the tree joins a bus to one of its own ancestors.
Each message is a function of the layout alone: a loss, a repeat or a restart cannot change the
tree. A neighbour that no loop runs through is visited at once, so a radial feeder does not wait.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from nosepoint.agents.formulation.nodal.elimination import Block, Complexes, packed, unpacked
from nosepoint.agents.formulation.nodal.loads import Loads
from nosepoint.agents.formulation.nodal.metering import Metering
from nosepoint.broker.messages.blocks import NodalPlace, Subtree, Visit
from nosepoint.broker.messages.conductors import Connections
from nosepoint.broker.messages.reading import Reading


class Equations:
    """What a bus has once the walk is over. ``impedance`` is its block of ``Y⁻¹``."""

    def __init__(self, block: Block, parent: str | None, impedance: Complexes) -> None:
        self.block, self.loads, self.metering = block, Loads(block), Metering(block, parent)
        self.parent, self.drops = parent, np.vstack([block.z, impedance])

    def refitted(self, block: Block, impedance: Complexes) -> Equations:
        """With estimated impedances. The meter's tests stay those of the model."""
        other = copy.copy(self)
        other.block, other.drops = block, np.vstack([block.z, impedance])
        return other


class Walk:
    """``place`` is ``None`` while the bus is cut off, and ``equations`` until the walk is over."""

    def __init__(self, bus: str, home: NodalPlace | None) -> None:
        self._bus, self._home = bus, home
        self._begin(home.layout if home else -1, home.connections if home else None)

    def _begin(self, layout: int, own: Connections | None) -> None:
        self.layout = layout
        self.place = NodalPlace(layout=layout, connections=own) if own else None
        self.neighbours = own.neighbours if own else ()
        self.parent: str | None = None
        self.visits: dict[str, Visit] = {}
        self.subtree: Subtree | None = None
        self.equations: Equations | None = None
        self._ancestors: tuple[str, ...] | None = () if own and own.root else None
        self._below: dict[str, Subtree] = {}
        self._block: Block | None = None

    @property
    def fed_from(self) -> str | None:
        return self.parent if self.place and not self.place.connections.held else None

    def follow(self, reading: Reading) -> bool:
        """Follow the switchgear and the taps, and say if they moved."""
        own, home = reading.connections, self._home
        if home is not None and reading.layout == home.layout:
            own = home.connections
        known = self.place.connections if self.place else None
        if reading.layout == self.layout and (own is known or own == known):
            return False
        self._begin(reading.layout, None if own is None or own.flaw(self._bus) else own)
        return True

    def advance(self, visits: Mapping[str, Visit], subtrees: Mapping[str, Subtree]) -> None:
        """Take the neighbours' parts of this layout. The keys of ``visits`` are the children."""
        if self.place is None or self.equations is not None:
            return
        own = self.place.connections
        if self._ancestors is None:
            if not visits:
                return
            self.parent = next(iter(visits))
            self._ancestors = visits[self.parent].ancestors
        if self._block is None and self._explore(own, self._ancestors, subtrees):
            self._eliminate(own, self._ancestors)
        above = visits.get(self.parent or "")
        front = () if own.root else above.inverse if above else None
        if (block := self._block) is not None and front is not None:
            inverse = block.inverse(unpacked(front))
            for name, at in block.picks.items():
                share = packed(inverse[at[:, None], at])
                self.visits[name] = replace(self.visits[name], inverse=share)
            self.equations = Equations(block, self.parent, inverse[: block.size, : block.size])

    def _explore(
        self, own: Connections, ancestors: tuple[str, ...], subtrees: Mapping[str, Subtree]
    ) -> bool:
        """Visit whoever is next, and say whether all have answered."""
        reached, waiting, visits = set(ancestors), False, {}
        for name in own.neighbours:
            spur = name in own.spurs
            if name in reached or (waiting and not spur):
                continue
            path = (self._bus,) if spur else (*ancestors, self._bus)
            visits[name] = Visit(layout=self.layout, ancestors=path)
            if answer := self._below.get(name) or subtrees.get(name):
                self._below[name] = answer
                reached.update(far for near, far in answer.ties if near == self._bus)
            waiting |= not (answer or spur)
        self.visits = visits
        return visits.keys() <= self._below.keys()

    def _eliminate(self, own: Connections, ancestors: tuple[str, ...]) -> None:
        bus, below = self._bus, {name: self._below[name] for name in self.visits}
        block = Block(bus, own, ancestors, below)
        ties = [(name, bus) for name in own.neighbours if name in ancestors and name != self.parent]
        ties += [tie for part in below.values() for tie in part.ties if tie[0] != bus]
        self.subtree = Subtree(
            layout=self.layout,
            ties=tuple(ties),
            front=block.front,
            admittance=packed(block.reduced),
            pulled=packed(block.pulled) if block.pulled.any() else (),
        )
        self._block = block
