"""All that the agent of a zone is told: its own buses, and at which of them it ends."""

from __future__ import annotations

import json
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

from pydantic import ConfigDict, Field

from nosepoint.agents.spec import BusSpec, check_spec, parse_spec, specs, validated
from nosepoint.broker.messages.base import Id, Message
from nosepoint.grid.errors import InputError
from nosepoint.grid.model import Feeder

if TYPE_CHECKING:
    from nosepoint.grid.profile import Profile


class ZoneSpec(Message):
    """A section of the feeder with one agent, which is named after one of its buses."""

    model_config = ConfigDict(extra="forbid")

    id: Id
    buses: tuple[BusSpec, ...] = Field(min_length=1)
    boundary: tuple[Id, ...] = Field(
        description="Those that a line, open or closed, joins to a bus outside the zone"
    )


AgentSpec: TypeAlias = BusSpec | ZoneSpec


def agent_specs(
    feeder: Feeder,
    members: Mapping[str, Sequence[str]] | None,
    meters: Collection[str] | None = None,
    profile: Profile | None = None,
) -> dict[str, AgentSpec]:
    """A spec for each zone, in the order of ``members``; without any, one for each bus."""
    by_bus = specs(feeder, meters, profile)
    if members is None:
        return dict(by_bus)
    ends = boundary_buses(feeder, members)
    return {
        zone: ZoneSpec(
            id=zone,
            buses=tuple(by_bus[bus] for bus in buses),
            boundary=tuple(bus for bus in buses if bus in ends),
        )
        for zone, buses in members.items()
    }


def boundary_buses(feeder: Feeder, members: Mapping[str, Sequence[str]]) -> set[str]:
    """Those that some switching makes the neighbour of a bus in another zone."""
    owner = {bus: zone for zone, buses in members.items() for bus in buses}
    first, *others = (source.bus for source in (feeder.circuit or feeder).sources)
    joined = [[first, other] for other in others]
    if feeder.circuit is None:
        joined += [[line.from_bus, line.to_bus] for line in feeder.lines]
    else:
        joined += [[end.bus for end in one.terminals] for one in feeder.circuit.elements]
    return {bus for ends in joined if len({owner[end] for end in ends}) > 1 for bus in ends}


def parse_agent_spec(text: bytes, origin: str) -> AgentSpec:
    """A zone's or a bus's spec from a user's JSON. Every error names ``origin``."""
    try:
        given = json.loads(text)
    except (ValueError, RecursionError):
        given = None
    if not isinstance(given, dict) or "buses" not in given:
        return parse_spec(text, origin)
    zone = validated(ZoneSpec, text, origin)
    names = {bus.id for bus in zone.buses}
    if len(names) < len(zone.buses):
        raise InputError(f"{origin}: buses: a bus is listed twice")
    if strangers := {zone.id, *zone.boundary} - names:
        raise InputError(f"{origin}: bus {min(strangers)} is not among the zone's buses")
    if len({(bus.base_mva, bus.connections is None) for bus in zone.buses}) > 1:
        raise InputError(f"{origin}: buses: all need one base_mva, and connections or none")
    ends = set(zone.boundary)
    for bus in zone.buses:
        check_spec(bus, f"{origin}: bus {bus.id}")
        near = bus.connections.neighbours if bus.connections else (*bus.children, *bus.peers)
        if bus.id not in ends and not names.issuperset((*near, bus.parent or bus.id)):
            raise InputError(f"{origin}: boundary: bus {bus.id} has a neighbour outside the zone")
    return zone
