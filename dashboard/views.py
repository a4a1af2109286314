"""What the views are told of an agent, and of each bus in a zone."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from nosepoint.broker.messages.dashboard import AgentView, ZoneView
from nosepoint.broker.messages.estimate import Estimate, PhaseEstimate

_COPIED = [name for name in AgentView.__annotations__ if name in Estimate.model_fields]
# Six figures are more than a view shows, and they halve the payload. VSIA and its terms keep all of
# theirs, since the views show how far they are from the reference.
_EXACT = ("vsia", "term")


def view_of(estimate: Estimate) -> AgentView:
    values = {name: getattr(estimate, name) for name in _COPIED}
    if margin := estimate.margin:
        values |= {"margin_step": margin.step, "margin_percent": margin.percent}
    return AgentView(**_shortened(values))


class ZoneViews(Mapping[str, AgentView]):
    """A view for each bus of some zones. They are made only when one is first asked for."""

    def __init__(self, zones: Sequence[ZoneView]) -> None:
        self.zones = zones

    @functools.cached_property
    def by_bus(self) -> dict[str, AgentView]:
        views = {}
        for zone in self.zones:
            shared = {name: getattr(zone.view, name) for name in AgentView.__annotations__}
            for bus, own in zone.columns.by_bus():
                views[bus] = AgentView(**shared | _shortened(own))  # it ignores other columns
        return views

    def __getitem__(self, bus: str) -> AgentView:
        return self.by_bus[bus]

    def __iter__(self) -> Iterator[str]:
        return iter(self.by_bus)

    def __len__(self) -> int:
        return len(self.by_bus)

    def values(self) -> Any:
        return self.by_bus.values()


def _shortened(values: dict[str, Any]) -> dict[str, Any]:
    for name, value in values.items():
        if isinstance(value, float) and name not in _EXACT:
            values[name] = float(f"{value:.6g}")
    values["phases"] = tuple(map(_short_phase, values["phases"])) or None
    return values


def _short_phase(own: PhaseEstimate) -> PhaseEstimate:
    return PhaseEstimate(phase=own.phase, voltage_pu=float(f"{own.voltage_pu:.6g}"), term=own.term)
