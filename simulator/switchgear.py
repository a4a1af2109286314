"""The switch positions of a running feeder."""

from __future__ import annotations

import functools
import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass

from nosepoint.agents.spec import wirings
from nosepoint.broker.messages.control import Switch
from nosepoint.broker.messages.reading import ClosedLines
from nosepoint.grid.errors import InputError, listing
from nosepoint.grid.model import Feeder, Line, derived
from nosepoint.grid.topology import energised, topology
from nosepoint.grid.tree import Tree, tree


@dataclass(frozen=True)
class Layout:
    """The ``loaded`` feeder with the lines that have been opened and closed since."""

    loaded: Feeder
    opened: tuple[str, ...] = ()
    closed: tuple[str, ...] = ()

    @functools.cached_property
    def number(self) -> int:
        """0 as loaded. Otherwise a hash that is the same in every process, and exact in JSON."""
        if not (self.opened or self.closed):
            return 0
        digest = hashlib.blake2b(json.dumps([self.opened, self.closed]).encode(), digest_size=6)
        return int.from_bytes(digest.digest()) + 1

    @functools.cached_property
    def feeder(self) -> Feeder:
        """The part that a source feeds."""
        if not self.number:
            return self.loaded
        return energised(self.loaded.switched(set(self.opened), set(self.closed)))

    @property
    def tree(self) -> Tree:
        return tree(self.feeder)

    @functools.cached_property
    def cut_off(self) -> tuple[str, ...]:
        fed = topology(self.feeder).parent
        return tuple(bus.id for bus in self.loaded.buses if bus.id not in fed)

    @functools.cached_property
    def wirings(self) -> dict[str, ClosedLines]:
        """What the switchgear reports. As loaded there is nothing that an agent does not know."""
        return wirings(self.feeder) if self.number else {}

    def switched(self, command: Switch) -> Layout:
        """The layout after a command. One that the agents cannot monitor is refused."""
        opening, closing = self._lines(command.open), self._lines(command.close)
        if not (opening or closing):
            raise InputError("name at least one line to open or close")
        if both := sorted(opening & closing):
            raise InputError(f"line {listing(both)} is to be both opened and closed")
        normally_closed = {line.id for line in self.loaded.lines if line.closed}
        opened = ({*self.opened, *opening} - closing) & normally_closed
        closed = ({*self.closed, *closing} - opening) - normally_closed
        after = Layout(self.loaded, tuple(sorted(opened)), tuple(sorted(closed)))
        after._require_radial()
        return after

    def describe(self) -> str:
        if not self.number:
            return "every line is as loaded"
        parts = (("opened", self.opened), ("closed", self.closed))
        changes = " and ".join(f"line {listing(ids, 4)} {verb}" for verb, ids in parts if ids)
        supply = f"bus {listing(self.cut_off, 6)} cut off" if self.cut_off else "every bus supplied"
        return f"since loading, {changes}; {supply}"

    def _require_radial(self) -> None:
        found = topology(self.feeder)
        if found.loop:
            raise InputError(
                f"that would make a loop, or join two sources, through buses {listing(found.loop)}"
                "; open one of its lines in the same command"
            )
        if len(found.parent) == len(self.feeder.sources):
            raise InputError("that would cut off every bus, and leave nothing to monitor")
        tree(self.feeder)

    def _lines(self, names: Iterable[str]) -> set[str]:
        ids: set[str] = set()
        for name in names:
            lines = _names(self.loaded).get(name)
            if not lines:
                raise InputError(f"{self.loaded.name} has no line {name}; give its id, or FROM-TO")
            if len({frozenset((line.from_bus, line.to_bus)) for line in lines}) > 1:
                choices = listing(line.label for line in lines)
                raise InputError(f"{name} could be any of {choices}; give its id")
            ids.update(line.id for line in lines)
        return ids


@derived
def _names(feeder: Feeder) -> dict[str, list[Line]]:
    """``FROM-TO`` names all the parallel lines between two buses. An id takes precedence."""
    names: dict[str, list[Line]] = {}
    for line in feeder.lines:
        for name in {f"{line.from_bus}-{line.to_bus}", f"{line.to_bus}-{line.from_bus}"}:
            names.setdefault(name, []).append(line)
    return names | {line.id: [line] for line in feeder.lines}
