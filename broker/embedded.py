"""The broker that comes with the package, in a child process."""

from __future__ import annotations

import functools
from typing import Self

from nosepoint.broker.child import Child
from nosepoint.broker.endpoint import LOOPBACK, Endpoint
from nosepoint.broker.server.listener import run_server
from nosepoint.broker.topics import CHANNELS

_LARGEST_PACKET = max(channel.max_bytes for channel in CHANNELS.values()) + 65536
_HUNG_SECONDS = 10.0


class EmbeddedBroker(Child):
    """Port 0 is any free one, and so is a busy one with ``fall_back``.

    ``users`` maps names to passwords. Whoever may connect may use every topic. ``clients`` is
    how many are expected, if known.
    """

    def __init__(
        self,
        port: int = 0,
        host: str = LOOPBACK,
        *,
        fall_back: bool = False,
        users: dict[str, str] | None = None,
        clients: int = 0,
    ) -> None:
        self.port, self.host = port, host
        self._listen = functools.partial(run_server, host, users or {}, _LARGEST_PACKET, clients)
        super().__init__("broker", functools.partial(self._listen, port, fall_back), _HUNG_SECONDS)

    @property
    def endpoint(self) -> Endpoint:
        return Endpoint({"0.0.0.0": LOOPBACK, "::": "::1"}.get(self.host, self.host), self.port)

    def ready(self) -> Endpoint:
        self.port = super().ready()
        self.job = functools.partial(self._listen, self.port, False)  # clients come back here
        return self.endpoint

    def __enter__(self) -> Self:
        self.start()
        try:
            self.ready()
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
