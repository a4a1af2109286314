"""The switch positions of a running feeder."""

from __future__ import annotations

import functools
import hashlib
import json
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from nosepoint.agents.connections import circuit_of, connections
from nosepoint.agents.spec import by_conductor, wirings
from nosepoint.broker.messages.conductors import Connections
from nosepoint.broker.messages.control import Switch
from nosepoint.broker.messages.reading import ClosedLines
from nosepoint.grid.errors import InputError, listing
from nosepoint.grid.model import Feeder
from nosepoint.grid.phases.layout import fed_legs
from nosepoint.grid.phases.layout import layout as traced
from nosepoint.grid.phases.model import Circuit
from nosepoint.grid.topology import energised, lines_named, topology
from nosepoint.grid.tree import Tree, tree
from nosepoint.simulator.loads import cells


@dataclass(frozen=True)
class Layout:
    """The ``loaded`` feeder with the switches, taps and capacitors that have moved since.

    A line of ``open_phases`` is closed but for those, whatever it was when loaded.
    """

    loaded: Feeder
    opened: tuple[str, ...] = ()
    closed: tuple[str, ...] = ()
    open_phases: tuple[tuple[str, tuple[int, ...]], ...] = ()
    taps: tuple[tuple[str, tuple[float, ...]], ...] = ()
    steps_on: tuple[tuple[str, tuple[bool, ...]], ...] = ()

    @functools.cached_property
    def number(self) -> int:
        """0 as loaded. Otherwise a hash that is the same in every process, and exact in JSON."""
        more = self.open_phases, self.taps, self.steps_on
        moved = [self.opened, self.closed, *(more if any(more) else ())]
        if not any(moved):
            return 0
        digest = hashlib.blake2b(json.dumps(moved).encode(), digest_size=6)
        return int.from_bytes(digest.digest()) + 1

    @functools.cached_property
    def feeder(self) -> Feeder:
        """The part of a balanced feeder that a source feeds."""
        if not self.number:
            return self.loaded
        return energised(self.loaded.switched(set(self.opened), set(self.closed)))

    @functools.cached_property
    def by_conductor(self) -> bool:
        """A radial feeder is so only while it has a loop."""
        return by_conductor(self.loaded) or by_conductor(self.feeder)

    @functools.cached_property
    def circuit(self) -> Circuit:
        whole = circuit_of(self.loaded)
        if not self.number:
            return whole
        whole = whole.switched(self.opened, (*self.closed, *dict(self.open_phases)))
        return whole.adjusted(dict(self.open_phases), dict(self.taps), dict(self.steps_on))

    @property
    def tree(self) -> Tree:
        return tree(self.feeder)

    @functools.cached_property
    def buses(self) -> tuple[str, ...]:
        """The energised ones."""
        return tuple(traced(self.circuit).parent if self.by_conductor else self.tree.index)

    @functools.cached_property
    def index(self) -> dict[str, int]:
        return {bus: column for column, bus in enumerate(self.buses)}

    @functools.cached_property
    def cell_buses(self) -> NDArray[np.int_]:
        """The place of each of the ramps' cells among ``buses``; past the last if it is cut off."""
        index = self.index
        return np.array([index.get(bus, len(index)) for bus in cells(self.loaded).buses], int)

    @functools.cached_property
    def fed(self) -> NDArray[np.bool_]:
        """For each of the ramps' cells."""
        if self.loaded.circuit is None:
            return self.cell_buses < len(self.buses)
        whole = self.circuit
        return np.array([leg in fed_legs(whole, own) for own in whole.loads for leg in own.legs])

    @functools.cached_property
    def cut_off(self) -> tuple[str, ...]:
        return tuple(bus.id for bus in self.loaded.buses if bus.id not in self.index)

    @functools.cached_property
    def connections(self) -> dict[str, Connections]:
        return connections(self.loaded, self.circuit)

    @functools.cached_property
    def wirings(self) -> dict[str, ClosedLines]:
        """What the switchgear reports. As loaded there is nothing that an agent does not know."""
        return wirings(self.feeder) if self.number and not self.by_conductor else {}

    def switched(self, command: Switch) -> Layout:
        """The layout after a command. One that the agents cannot monitor is refused."""
        opening, closing = (
            {line for name in names for line in self._named(name, command.phase)}
            for names in (command.open, command.close)
        )
        if not (opening or closing):
            raise InputError("name at least one line to open or close")
        if both := sorted(opening & closing):
            raise InputError(f"line {listing(both)} is to be both opened and closed")
        named = opening | closing
        partial = {name: k for name, k in self.open_phases if name not in named}
        if self.loaded.circuit is not None:
            partial |= self._partly_open(opening, closing, command.phase)
            elements = self.loaded.circuit.elements
            stay_closed = {element.id for element in elements if element.closed}
            stay_open = {element.id for element in elements if not element.closed}
        elif command.phase is not None:
            raise InputError(f"{self.loaded.name} is balanced, so one phase cannot be switched")
        else:
            stay_closed = {line.id for line in self.loaded.lines if line.closed}
            stay_open = {line.id for line in self.loaded.lines} - stay_closed
        opened = ({*self.opened, *opening} - closing - partial.keys()) & stay_closed
        closed = ({*self.closed, *closing} - opening - partial.keys()) & stay_open
        after = replace(
            self,
            opened=tuple(sorted(opened)),
            closed=tuple(sorted(closed)),
            open_phases=tuple(sorted(partial.items())),
        )
        after._require_monitorable()
        return after

    def with_controls_of(self, settled: Circuit) -> Layout:
        """With the taps and capacitors as they stand in a copy of this layout's circuit."""
        pairs = list(zip(circuit_of(self.loaded).elements, settled.elements, strict=True))
        taps = tuple(
            (new.id, new.taps)
            for old, new in pairs
            if any(abs(a - b) > 1e-9 for a, b in zip(old.taps, new.taps, strict=True))
        )
        steps = tuple((new.id, new.steps_on) for old, new in pairs if old.steps_on != new.steps_on)
        return replace(self, taps=taps, steps_on=steps)

    def describe(self) -> str:
        parts = (("opened", self.opened), ("closed", self.closed))
        changes = [f"line {listing(ids, 4)} {verb}" for verb, ids in parts if ids]
        changes += [
            f"phase {listing(map(str, phases))} of line {name} open"
            for name, phases in self.open_phases[:4]
        ]
        if not changes:
            return "every line is as loaded"
        supply = f"bus {listing(self.cut_off, 6)} cut off" if self.cut_off else "every bus supplied"
        return f"since loading, {' and '.join(changes)}; {supply}"

    def _named(self, name: str, phase: int | None) -> set[str]:
        """Of parallel lines, such as a bank of regulators, those that have the phase, if any do."""
        lines, circuit = lines_named(self.loaded, [name]), self.loaded.circuit
        if phase is None or circuit is None:
            return lines
        return {n for n in lines if phase in circuit.element(n).terminals[0].conductors} or lines

    def _partly_open(
        self, opening: set[str], closing: set[str], phase: int | None
    ) -> dict[str, tuple[int, ...]]:
        """The open phases of those lines that have any, once ``phase`` is switched."""
        partial = {}
        for name in (*opening, *closing) if phase is not None else ():
            element = self.circuit.element(name).switched(name in closing, [phase or 0])
            if element.open_phases:
                partial[name] = element.open_phases
        return partial

    def _require_monitorable(self) -> None:
        balanced = self.loaded.circuit is None
        fed = topology(self.feeder).parent if balanced else self.buses
        if len(fed) == len(self.loaded.sources):
            raise InputError("that would cut off every bus, and leave nothing to monitor")
        if not self.by_conductor:
            tree(self.feeder)
        elif any(own.control for own in self.connections.values()):
            from nosepoint.grid.meshed.network import network

            network(self.feeder)  # which refuses regulators that a switch sets against each other
