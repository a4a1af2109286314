"""Who may see the page, and who may steer the feeder from it."""

from __future__ import annotations

import hmac
import ipaddress
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple
from urllib.parse import urlsplit

from nosepoint.broker.endpoint import is_loopback
from nosepoint.grid.errors import InputError

TOKEN_VARIABLE = "NOSEPOINT_WEB_TOKEN"
MIN_TOKEN_LENGTH = 12


class HttpRefusal(NamedTuple):
    status: int
    detail: str


@dataclass(frozen=True, slots=True)
class Access:
    """``names`` are host names that the page may be reached by, besides addresses and localhost.

    ``published_on_loopback`` is for a container that binds every interface of its own, but whose
    port can be reached only through the loopback of its host.
    """

    host: str = "127.0.0.1"
    names: tuple[str, ...] = ()
    token: str | None = field(default=None, repr=False)
    read_only: bool = False
    published_on_loopback: bool = False

    def __post_init__(self) -> None:
        token = self.token
        if token is None:
            if not (self.read_only or self.published_on_loopback or is_loopback(self.host)):
                raise InputError(
                    f"the page's controls need a token when it is served on {self.host}: "
                    f"set {TOKEN_VARIABLE}, or give --token-file or --read-only"
                )
        elif len(token) < MIN_TOKEN_LENGTH or not all("!" <= letter <= "~" for letter in token):
            raise InputError(
                f"the page's token must be at least {MIN_TOKEN_LENGTH} ASCII letters, "
                "digits or signs, with no spaces"
            )

    def refuse_view(self, headers: Mapping[str, str]) -> HttpRefusal | None:
        """Another site can point a name of its own at this server, but not an address."""
        name = _host_name(headers)
        known = ("localhost", *(each.lower() for each in (self.host, *self.names)))
        if name in known or _address(name) is not None:
            return None
        return HttpRefusal(403, "this host name is not known here; allow it with --web-name")

    def refuse_control(self, headers: Mapping[str, str]) -> HttpRefusal | None:
        if self.read_only:
            return HttpRefusal(403, "this dashboard is read-only")
        host = headers.get("host", "")
        if headers.get("origin") not in (None, f"http://{host}", f"https://{host}"):
            return HttpRefusal(403, "commands from another origin are refused")
        # A form on another site cannot send this type without asking first.
        if headers.get("content-type", "").split(";")[0].strip().lower() != "application/json":
            return HttpRefusal(415, "send the command as application/json")
        if self.token is None:
            if is_loopback(_host_name(headers)):
                return None
            return HttpRefusal(403, "without a token, commands must be addressed to localhost")
        offered = headers.get("authorization", "").encode()
        if hmac.compare_digest(offered, f"Bearer {self.token}".encode()):
            return None
        return HttpRefusal(401, "the token is missing or wrong")


def _host_name(headers: Mapping[str, str]) -> str:
    try:
        return urlsplit(f"//{headers.get('host', '')}").hostname or ""
    except ValueError:
        return ""


def _address(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(name)
    except ValueError:
        return None
