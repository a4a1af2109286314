"""The electrical graph as one bus knows it: its closed lines, and which of them feeds it."""

from __future__ import annotations

from dataclasses import replace

from nosepoint.broker.messages.blocks import PathImpedance, Place
from nosepoint.broker.messages.reading import ClosedLines, Reading


class BusTopology:
    """After switching, a bus knows its closed lines but not which one feeds it.

    ``place`` is ``None`` until it is told, and ``path``, the impedance back to the source, until
    the feeding bus has offered its own.
    """

    def __init__(self, home: Place) -> None:
        self.layout = home.layout
        self.place: Place | None = home
        self.path: complex | None = None
        self._home = home
        self._closed: ClosedLines | None = None

    @property
    def neighbours(self) -> tuple[str, ...]:
        """The far ends of its lines. The first source and the others count as neighbours too."""
        if (place := self.place) is None:
            return tuple(self._closed.lines) if self._closed else ()
        above = () if place.parent is None else (place.parent,)
        return (*above, *place.children, *place.peers)

    @property
    def fed_from(self) -> str | None:
        return self.place.parent if self.place and not self.place.source else None

    def follow(self, reading: Reading) -> bool:
        """Follow the switchgear, and say if it moved. With no closed line, the bus is cut off."""
        layout, closed = reading.layout, reading.wiring
        if layout == self.layout and closed == self._closed:
            return False
        home = self._home
        self.layout, self._closed, self.place, self.path = layout, closed, None, None
        if layout == home.layout:
            self.place = home
        elif closed is not None and home.source:
            children, equipment = tuple(closed.lines), closed.equipment
            self.place = replace(home, layout=layout, children=children, equipment=equipment)
        return True

    def feed_from(self, parent: str) -> None:
        assert self._closed is not None
        lines = self._closed.lines
        self.place = Place(
            layout=self.layout,
            source=False,
            parent=parent,
            children=tuple(other for other in lines if other != parent),
            peers=(),
            line=lines[parent],
            equipment=self._closed.equipment,
        )

    def extend_path(self, offer: PathImpedance | None) -> dict[str, PathImpedance]:
        """Take the parent's offer, and give this bus's own to each bus that it feeds."""
        if (place := self.place) is None:
            return {}
        line = place.line
        if place.source:
            self.path = 0j
        elif offer is not None and offer.layout == self.layout:
            self.path = complex(line.ratio * offer.r, line.ratio * offer.x)
        if self.path is None or not place.children:
            return {}
        r, x = self.path.real + line.r, self.path.imag + line.x
        return dict.fromkeys(place.children, PathImpedance(layout=self.layout, r=r, x=x))
