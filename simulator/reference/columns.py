"""The readings of all zones at one step, joined into arrays."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from nosepoint.broker.messages.conductors import Injection
from nosepoint.broker.messages.zone import ZoneReading
from nosepoint.grid.nodal.network import Phasors, Places
from nosepoint.simulator.reference.equations import Array


class Columns:
    """Zones' readings, of the buses at these ``rows``."""

    def __init__(self, zones: Sequence[ZoneReading], rows: Places) -> None:
        self._zones, self._rows = zones, rows

    @staticmethod
    def rows(zones: Sequence[ZoneReading], buses: Collection[str]) -> Places:
        """Where each of ``buses`` stands among all the zones' buses in turn."""
        places = {bus: k for k, bus in enumerate(bus for zone in zones for bus in zone.buses)}
        return np.array([places[bus] for bus in buses], int)

    def table(self, *names: str) -> Array:
        def joined(name: str) -> bytes:
            return b"".join(
                getattr(zone, name) or bytes(8 * len(zone.buses)) for zone in self._zones
            )

        return np.array([np.frombuffer(joined(name), "<f8")[self._rows] for name in names])

    def phasors(self, counts: Places) -> tuple[Phasors, Phasors] | None:
        """Voltages and load currents, if each bus has as many as ``counts`` says."""
        given = [zone.phasors for zone in self._zones]
        sizes = (
            own.conductors if own else bytes(2 * len(zone.buses))
            for own, zone in zip(given, self._zones, strict=True)
        )
        found = np.frombuffer(b"".join(sizes), "<u2").astype(int)
        if not np.array_equal(found[self._rows], counts):
            return None
        first = (found.cumsum() - found)[self._rows] - (counts.cumsum() - counts)
        places = np.repeat(first, counts) + np.arange(counts.sum())
        voltages, currents = (
            np.frombuffer(b"".join(getattr(own, name) for own in given if own), "<c16")[places]
            for name in ("voltages", "load_currents")
        )
        return voltages, currents

    @property
    def generation(self) -> Mapping[str, tuple[Injection, ...]]:
        given = (zone.phasors.generation for zone in self._zones if zone.phasors)
        return {bus: units for own in given for bus, units in own.items()}
