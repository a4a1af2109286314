"""One step's readings of an agent's buses, in whichever form they came."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

from nosepoint.broker.messages.reading import Reading
from nosepoint.broker.messages.zone import ZoneReading


@dataclass(frozen=True)
class Readings:
    """``together`` came as one message and ``singly`` bus by bus, which wins where both speak."""

    buses: tuple[str, ...]
    together: ZoneReading | None
    singly: Mapping[str, Reading]

    @cached_property
    def by_bus(self) -> Mapping[str, Reading]:
        return {**self.together.readings(), **self.singly} if self.together else self.singly

    @cached_property
    def columns(self) -> ZoneReading | None:
        """``None`` if they do not fit in columns."""
        if not self.singly:
            return self.together
        try:
            return ZoneReading.of(self.buses, self.by_bus)
        except ValueError:
            return None

    @property
    def missing(self) -> Collection[str]:
        silent = self.together.missing if self.together else self.buses
        return [bus for bus in silent if bus not in self.singly]

    @cached_property
    def cut_off(self) -> frozenset[str]:
        if self.together and not self.singly:
            return frozenset(self.together.cut_off)
        return frozenset(bus for bus, own in self.by_bus.items() if own.state == "cut_off")

    @property
    def switchgear(self) -> object:
        """Equal for two steps only if nothing has moved; ``None`` if each bus must be asked."""
        if (whole := self.together) is None or self.singly:
            return None
        return whole.layout, whole.wiring, whole.connections, whole.cut_off, whole.missing
