"""Which agent speaks for which buses, and who on the site thinks otherwise."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence

from nosepoint.broker.messages.estimate import Estimate
from nosepoint.broker.messages.plant import PlantState
from nosepoint.broker.messages.zone import ZoneEstimate, ZoneReading
from nosepoint.grid.zones import Zones


class Roster:
    """An agent goes by its bus, or by the head of its zone. ``order`` numbers the buses."""

    def __init__(self, buses: Iterable[str], zones: Zones | None) -> None:
        self.zones = zones
        self.order = {bus: number for number, bus in enumerate(buses)}
        self.agents = tuple(zones.members if zones else self.order)
        self._listed: dict[str, list[tuple[str, ...]]] = {}  # as each zone last did, rightly
        self._differing: dict[str, tuple[str, float]] = {}

    def owner(self, bus: str) -> str:
        return self.zones.owner.get(bus, bus) if self.zones else bus

    def buses(self, agent: str) -> Sequence[str]:
        return self.zones.members[agent] if self.zones else (agent,)

    def fits(self, agent: str, message: Estimate | ZoneReading, now: float) -> bool:
        """Whether its sender has the same zones. If not, that is noted."""
        own = self.zones.members.get(agent) if self.zones else None
        if isinstance(message, ZoneReading):
            if message.buses != own:
                self._differ("the readings", f"the sender of bus {agent}'s readings has", now)
            return message.buses == own
        if isinstance(message, ZoneEstimate):
            listed = [section.columns.buses for section in message.sections]
            same = listed == self._listed.get(agent)
            if not same and sorted(itertools.chain(*listed)) == sorted(own or ()):
                same, self._listed[agent] = True, listed
        else:
            same = self.zones is None
        if not same:
            self._differ("the agents", f"the agent at bus {agent} has", now)
        return same

    def hear_plant(self, state: PlantState, now: float) -> None:
        if state.simulated and state.zones != (self.zones and self.zones.digest):
            self._differ("the plant", "the plant has", now)

    def warnings(self, since: float) -> list[str]:
        """Of those who were heard to differ after ``since``."""
        self._differing = {who: last for who, last in self._differing.items() if last[1] > since}
        ours = f"{len(self.agents):,} zones" if self.zones else "an agent at every bus"
        return [
            f"{subject} other zones than the checker, which has {ours}: "
            "give every service the same feeder, and the same --zone-size or --zones"
            for subject, _ in self._differing.values()
        ]

    def _differ(self, who: str, subject: str, now: float) -> None:
        """The first example stays, so that the warning does not change from record to record."""
        self._differing[who] = self._differing.get(who, (subject, now))[0], now


def buses_of(agent: str, section: Estimate) -> Sequence[str]:
    return section.columns.buses if isinstance(section, ZoneEstimate) else (agent,)
