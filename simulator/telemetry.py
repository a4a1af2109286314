"""What the plant's meters send at a step: a message for each bus, or one for each zone."""

from __future__ import annotations

from typing import Any

from nosepoint.broker.messages.reading import Reading
from nosepoint.broker.messages.zone import ZoneReading
from nosepoint.broker.service import Outgoing
from nosepoint.broker.topics import Address
from nosepoint.grid.zones import Zones
from nosepoint.simulator.demand import BusPowers
from nosepoint.simulator.exact import ExactReadings, Section
from nosepoint.simulator.meters import MeterFaults, Meters
from nosepoint.simulator.switchgear import Layout


class Telemetry:
    """With zones and exact meters, nothing is made for each bus until ``readings`` is read."""

    def __init__(self, meters: Meters, zones: Zones | None) -> None:
        self.messages: list[Outgoing] = []
        self._meters, self._zones = meters, zones
        self._exact: ExactReadings | None = None
        self._sent: dict[str, Reading] | None = None
        self._sections: dict[str | None, Section] = {}

    @property
    def readings(self) -> dict[str, Reading]:
        if self._sent is None:
            return self._exact.by_bus if self._exact else {}
        return self._sent

    def take(self, exact: ExactReadings, faults: MeterFaults) -> None:
        zones, meters, self._exact = self._zones, self._meters, exact
        if zones and meters.are_exact(faults):
            self._sent = None
            meters.skip(lambda: exact.by_bus)
            sections = self._sections_of(exact.layout, zones)
            messages = {head: exact.of(sections[head]) for head in zones.members}
        else:
            sent = self._sent = meters.read(exact.by_bus, faults)
            if zones is None:
                self.messages = [Outgoing(Address("reading", bus), r) for bus, r in sent.items()]
                return
            metered = (
                buses for buses in zones.members.values() if not sent.keys().isdisjoint(buses)
            )
            messages = {buses[0]: ZoneReading.of(buses, sent) for buses in metered}
        self.messages = [Outgoing(Address("zone_reading", head), r) for head, r in messages.items()]

    def report(self, layout: Layout, demand: BusPowers) -> dict[str, Any]:
        """The fields of a ``PlantState`` that tell the loads and the zones."""
        if self._zones is None:
            return demand.report()
        order = self._sections_of(layout, self._zones)[None].places
        return demand.report(order) | {"zones": self._zones.digest}

    def _sections_of(self, layout: Layout, zones: Zones) -> dict[str | None, Section]:
        """Each zone's by its head, and the whole feeder's."""
        if not self._sections or self._sections[None].layout != layout:
            self._sections = {head: Section(buses, layout) for head, buses in zones.members.items()}
            self._sections[None] = Section([bus.id for bus in layout.loaded.buses], layout)
        return self._sections
