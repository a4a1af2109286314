"""Where a broker is, and how to log in to it."""

from __future__ import annotations

import functools
import ipaddress
import ssl
from dataclasses import dataclass, field, replace
from pathlib import Path
from urllib.parse import unquote, urlsplit

from nosepoint.broker.names import portable_name
from nosepoint.broker.topics import escape
from nosepoint.grid.errors import InputError, NosepointError

LOOPBACK = "127.0.0.1"
MQTT_PORT, MQTTS_PORT = 1883, 8883
HOST_USER, OVERVIEW_USER = "host", "overview"
SITE_FILE = "site.txt"  # in the credentials of a site that shares its broker with others
_LONGEST_PASSWORD = 4096


class BrokerError(NosepointError):
    """The broker cannot be started or reached."""


class RefusedError(BrokerError):
    """The broker is there, but the login or its certificate is wrong: waiting will not help."""


@dataclass(frozen=True, slots=True)
class Endpoint:
    """With ``tls``, the broker must be vouched for by ``ca_file``, or else by the system.

    ``others`` are the hosts and ports of a cluster's further nodes.
    """

    host: str = LOOPBACK
    port: int = MQTT_PORT
    tls: bool = False
    ca_file: Path | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    others: tuple[tuple[str, int], ...] = ()

    @classmethod
    def parse(cls, url: str) -> Endpoint:
        """Read ``mqtt://HOST[:PORT]`` or ``mqtts://``, or several with commas between them.

        No error repeats what may be secret.
        """
        first, *rest = (cls._parse_one(each.strip()) for each in url.split(","))
        if any(
            node.tls != first.tls or node.username not in (None, first.username) for node in rest
        ):
            raise InputError("a cluster's nodes must be all mqtt:// or all mqtts://, with one user")
        return replace(first, others=tuple((node.host, node.port) for node in rest))

    @classmethod
    def _parse_one(cls, url: str) -> Endpoint:
        form = "the broker must be given as mqtt://HOST:PORT or mqtts://HOST:PORT"
        try:
            parts = urlsplit(url if "://" in url else f"mqtt://{url}")
            host, port = parts.hostname or "", parts.port
            host.encode("idna")
        except ValueError:
            raise InputError(form) from None
        if parts.password is not None:
            raise InputError(
                "a password in the broker's address is visible to other users; "
                "set NOSEPOINT_PASSWORD or use --password-file"
            )
        extra = parts.path.strip("/") or parts.query or parts.fragment
        if parts.scheme not in ("mqtt", "mqtts") or not host or port == 0 or extra:
            raise InputError(form)
        tls = parts.scheme == "mqtts"
        username = unquote(parts.username) if parts.username else None
        return cls(host, port or (MQTTS_PORT if tls else MQTT_PORT), tls, username=username)

    @property
    def nodes(self) -> list[Endpoint]:
        places = ((self.host, self.port), *self.others)
        return [replace(self, host=host, port=port, others=()) for host, port in places]

    @property
    def url(self) -> str:
        if self.others:
            return ",".join(node.url for node in self.nodes)
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"

    def login(self, user: str, credentials: Path | None) -> Endpoint:
        """The same broker as ``user``, if there is a folder of credentials."""
        if credentials is None:
            return self
        password = read_password(password_path(credentials, user))
        if (named := credentials / SITE_FILE).is_file():
            user = site_user(user, named.read_text("utf-8", "replace").removesuffix("\n"))
        return replace(self, username=user, password=password)


def bus_user(bus: str) -> str:
    """The user name of a bus's agent."""
    return f"bus-{escape(bus)}"


def site_user(user: str, site: str) -> str:
    """On a broker of many sites, each has users of its own."""
    return f"{user}@{escape(site)}"


def password_path(credentials: Path, user: str) -> Path:
    """The agents' passwords have a folder of their own, so that a host gets no other."""
    of_agents = user == HOST_USER or user.startswith("bus-")
    return (
        credentials / "agents" if of_agents else credentials
    ) / f"{portable_name(user)}.password"


def read_password(path: Path) -> str:
    """The only line of a file."""
    try:
        with path.open(encoding="utf-8-sig") as file:
            password = file.read(_LONGEST_PASSWORD + 2).rstrip("\r\n")
    except OSError as error:
        raise InputError(f"{path}: cannot read the password: {error.strerror}") from None
    except UnicodeError:
        password = ""
    if not 0 < len(password) <= _LONGEST_PASSWORD or "\n" in password:
        raise InputError(f"{path}: expected one line of text, holding the password")
    return password


@functools.cache
def tls_context(ca_file: Path | None) -> ssl.SSLContext:
    """One for all connections of a process, since each holds its own copy of the certificates."""
    try:
        return ssl.create_default_context(cafile=ca_file)
    except ssl.SSLError:
        raise InputError(f"{ca_file}: not a certificate in PEM format") from None
    except OSError as error:
        raise InputError(f"{ca_file}: {error.strerror}") from None


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
