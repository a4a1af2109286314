"""Who may read and write which topics, and the two files that make Mosquitto enforce it."""

from __future__ import annotations

import base64
import hashlib
import secrets
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from nosepoint.broker.endpoint import HOST_USER, bus_user
from nosepoint.broker.topics import CHANNELS, Address, Kind, topic


class Permissions(NamedTuple):
    reads: tuple[Address, ...] = ()
    writes: tuple[Address, ...] = ()


class Territory(NamedTuple):
    """A zone's buses, its head first, and those of them that talk to other zones."""

    buses: Sequence[str]
    boundary: Sequence[str]


def _any(*kinds: Kind) -> tuple[Address, ...]:
    return tuple(Address(kind) for kind in kinds)


_OBSERVED = _any(*(kind for kind in CHANNELS if kind != "neighbour"))

ROLES: dict[str, Permissions] = {
    "plant": Permissions(
        _any("control", "check", "setpoint", "plant"),
        _any("reading", "zone_reading", "plant", "faults", "ack"),
    ),
    "meter": Permissions(writes=_any("reading", "zone_reading")),
    HOST_USER: Permissions(_any("faults")),
    "checker": Permissions(_OBSERVED, _any("check", "feeder")),
    "dashboard": Permissions(_OBSERVED, _any("dashboard", "summary")),
    "viewer": Permissions(_OBSERVED),
    "operator": Permissions(_any(*CHANNELS), _any("control")),
}
OVERVIEW = Permissions(_any("summary"))

# What mosquitto_passwd uses. The passwords are random, so stretching them further would only slow
# down the broker's one thread when thousands of agents connect.
_ITERATIONS = 101
_SALT_BYTES = 12


def agent_grant(bus: str) -> Permissions:
    """An agent may write to any bus, since switching and bridging change who its neighbours are."""
    reports: tuple[Kind, ...] = ("neighbour", "estimate", "status", "setpoint")
    return Permissions(
        reads=(Address("reading", bus), Address("neighbour", None, bus)),
        writes=tuple(Address(kind, bus) for kind in reports),
    )


def zone_grant(zone: Territory) -> Permissions:
    """A zone reports under its head's id. Readings, neighbours and set-points go by their bus."""
    head = zone.buses[0]
    return Permissions(
        reads=(
            Address("zone_reading", head),
            *(Address("reading", bus) for bus in zone.buses),
            *(Address("neighbour", None, bus) for bus in zone.boundary),
        ),
        writes=(
            Address("zone_estimate", head),
            Address("status", head),
            *(Address("neighbour", bus) for bus in zone.boundary),
            *(Address("setpoint", bus) for bus in zone.buses),
        ),
    )


def grants(agents: Iterable[str | Territory]) -> dict[str, Permissions]:
    """Every user of a site whose agents own these buses or zones."""
    users = dict(ROLES)
    for own in agents:
        if isinstance(own, str):
            users[bus_user(own)] = agent_grant(own)
        else:
            users[bus_user(own.buses[0])] = zone_grant(own)
    return users


def access_list(site: str, users: Mapping[str, Permissions]) -> str:
    """The text of Mosquitto's ``acl_file``. Whatever it does not grant is denied."""
    return "\n".join("".join(_rules(site, user, grant)) for user, grant in users.items())


def password_file(passwords: Mapping[str, str]) -> str:
    """The text of Mosquitto's ``password_file``, which holds salted hashes only."""
    return "".join(f"{user}:{_hashed(password)}\n" for user, password in passwords.items())


def new_password() -> str:
    """128 random bits, in letters and digits that no shell or URL needs quoted."""
    return secrets.token_hex(16)


def _rules(site: str, user: str, grant: Permissions) -> Iterator[str]:
    yield f"user {user}\n"
    for right, addresses in (("read", grant.reads), ("write", grant.writes)):
        for address in addresses:
            yield f"topic {right} {topic(site, address)}\n"


def _hashed(password: str) -> str:
    """Mosquitto 2's format 7: PBKDF2 with SHA-512."""
    salt = secrets.token_bytes(_SALT_BYTES)
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _ITERATIONS)
    return f"$7${_ITERATIONS}${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}"
