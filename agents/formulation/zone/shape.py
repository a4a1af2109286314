"""How the buses of a section hang together."""

from __future__ import annotations

from collections.abc import Sequence

from nosepoint.agents.formulation.choice import Formulation


class Shape:
    """``buses`` has parents first, so its first is the head. ``children`` names those of each.

    ``parent`` is each one's row, and −1 for the head. ``exits`` has the children outside the
    section, in the order of the message tree's, each with its parent's row.
    """

    def __init__(self, buses: Sequence[Formulation], children: Sequence[Sequence[str]]) -> None:
        self.buses, self.children = buses, children
        self.names = tuple(bus.bus for bus in buses)
        self.row = {name: j for j, name in enumerate(self.names)}
        above = {child: j for j, own in enumerate(children) for child in own}
        self.parent = [-1, *(above.get(name, -1) for name in self.names[1:])]
        self.exits = {child: j for child, j in above.items() if child not in self.row}
