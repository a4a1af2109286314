"""The topics of a site, and the payload that each carries."""

from __future__ import annotations

import functools
from typing import Literal, NamedTuple
from urllib.parse import quote, unquote

from pydantic import BaseModel

from nosepoint.broker.messages.control import Ack, Command, Faults
from nosepoint.broker.messages.dashboard import Dashboard, SiteSummary
from nosepoint.broker.messages.estimate import Estimate, Setpoint, Status
from nosepoint.broker.messages.neighbour import NeighbourMessage
from nosepoint.broker.messages.plant import PlantState
from nosepoint.broker.messages.reading import Reading
from nosepoint.broker.messages.record import FeederMap, Record
from nosepoint.broker.messages.zone import ZoneEstimate, ZoneReading

Kind = Literal[
    "reading",
    "neighbour",
    "estimate",
    "status",
    "setpoint",
    "control",
    "ack",
    "faults",
    "plant",
    "check",
    "feeder",
    "dashboard",
    "zone_reading",
    "zone_estimate",
    "summary",
]


class Channel(NamedTuple):
    template: str
    payload: type[BaseModel]
    max_bytes: int
    retained: bool
    summary: str

    @property
    def small(self) -> bool:
        return self.max_bytes <= _SMALL


EVERY_SITE = ""  # in a subscription; no site has an empty name
_CACHED_TOPICS = 2**17
_SMALL, _LARGE = 64 * 1024, 64 * 1024 * 1024

CHANNELS: dict[Kind, Channel] = {
    "reading": Channel(
        "reading/{bus}", Reading, 16 * _SMALL, False, "Plant or meter to a bus's agent"
    ),
    "neighbour": Channel(
        "bus/{bus}/to/{neighbour}", NeighbourMessage, 128 * _SMALL, False, "Agent to neighbour"
    ),
    "estimate": Channel("bus/{bus}/estimate", Estimate, _SMALL, False, "Agent to observers"),
    "status": Channel("bus/{bus}/status", Status, _SMALL, False, "Agent to observers"),
    "setpoint": Channel("bus/{bus}/setpoint", Setpoint, _SMALL, False, "Agent to plant"),
    "control": Channel("control", Command, 16 * _SMALL, False, "Operator to plant"),
    "ack": Channel("ack", Ack, _SMALL, False, "Plant to operator"),
    "faults": Channel("faults", Faults, 16 * _SMALL, False, "Plant to the agents' hosts"),
    "plant": Channel("plant", PlantState, _LARGE, False, "Plant to observers"),
    "check": Channel("check", Record, 16 * _SMALL, False, "Checker to observers"),
    "feeder": Channel("feeder", FeederMap, _LARGE, True, "Checker to views"),
    "dashboard": Channel("dashboard", Dashboard, _LARGE, True, "Dashboard service to views"),
    "zone_reading": Channel(
        "zone/{bus}/reading", ZoneReading, _LARGE, False, "Plant or meters to a zone's agent"
    ),
    "zone_estimate": Channel(
        "zone/{bus}/estimate", ZoneEstimate, _LARGE, False, "A zone's agent to observers"
    ),
    "summary": Channel(
        "summary", SiteSummary, _SMALL, True, "Dashboard service to the view of many sites"
    ),
}


class Address(NamedTuple):
    """A topic within a site. In a subscription, a missing id matches any.

    A zone goes by the id of its head bus.
    """

    kind: Kind
    bus: str | None = None
    neighbour: str | None = None


def escape(name: str) -> str:
    """Percent-encode an id, so that it is one topic level and no wildcard."""
    return quote(name, safe="")


@functools.lru_cache(maxsize=_CACHED_TOPICS)
def topic(site: str, address: Address) -> str:
    bus, neighbour = ("+" if name is None else escape(name) for name in address[1:])
    path = CHANNELS[address.kind].template.format(bus=bus, neighbour=neighbour)
    return f"nosepoint/{'+' if site == EVERY_SITE else escape(site)}/{path}"


def topic_filter(site: str, address: Address) -> str:
    """What to subscribe to. By the ``#``, the broker of release 0.1.0 keeps a long queue."""
    name = topic(site, address)
    return name.removesuffix("+") + "#" if address == ("reading", None, None) else name


def without_dots(name: str) -> str:
    """The topic as it is spelt on a broker that takes ``.`` for a separator."""
    return name.replace(".", "%2E")


def site_of(name: str) -> str:
    return unquote(name.split("/")[1])


def parse_topic(name: str) -> Address | None:
    """The address in a topic name, whatever its site, or ``None`` if it is not one of ours."""
    # A stranger's long topics must not fill the cache.
    return _parse_cached(name) if len(name) <= 128 else _parse(name)


def _parse(name: str) -> Address | None:
    match name.split("/")[2:]:
        case ["bus", bus, "to", neighbour]:
            return Address("neighbour", unquote(bus), unquote(neighbour))
        case ["reading", bus]:
            return Address("reading", unquote(bus))
        case ["bus", bus, kind] if kind in ("estimate", "status", "setpoint"):
            return Address(_KINDS[kind], unquote(bus))
        case ["zone", head, kind] if kind in ("reading", "estimate"):
            return Address(_KINDS[f"zone_{kind}"], unquote(head))
        case [kind] if kind in _KINDS and CHANNELS[_KINDS[kind]].template == kind:
            return Address(_KINDS[kind])
    return None


_parse_cached = functools.lru_cache(maxsize=_CACHED_TOPICS)(_parse)
_KINDS: dict[str, Kind] = {kind: kind for kind in CHANNELS}
