"""The server's port and its clock."""

from __future__ import annotations

import asyncio
import errno
import functools
import socket
import sys
from collections.abc import Callable

from nosepoint.broker.endpoint import BrokerError
from nosepoint.broker.loop import (
    allow_connections,
    new_loop,
    race,
    run_async,
    tune_garbage_collector,
)
from nosepoint.broker.server.client import Client, Server

_TICK_SECONDS = 0.5


class PortError(BrokerError):
    """The address cannot be listened on."""


def run_server(
    host: str,
    users: dict[str, str],
    largest_packet: int,
    clients: int,
    port: int,
    fall_back: bool,
    pulse: Callable[[int], None],
) -> None:
    """Take over this process. ``pulse`` is given the port for as long as clients are served."""
    if sys.platform == "win32":
        make_loop = asyncio.ProactorEventLoop  # which has no limit on sockets, unlike select
    else:
        make_loop = new_loop
        allow_connections(clients)
    try:
        listener = _bind(host, port)
    except PortError:
        if not fall_back:
            raise
        listener = _bind(host, 0)
    logins = {_encode(name): _encode(password) for name, password in users.items()}
    tune_garbage_collector()
    with listener:
        run_async(serve(Server(logins, largest_packet), listener, pulse), make_loop)


async def serve(server: Server, listener: socket.socket, pulse: Callable[[int], None]) -> None:
    async def keep_time() -> None:
        while True:
            pulse(listener.getsockname()[1])
            await asyncio.sleep(_TICK_SECONDS)
            server.tick(_TICK_SECONDS)

    try:
        await race(_accept(server, listener), keep_time())
    finally:
        for client in list(server.clients):
            client.drop()


async def _accept(server: Server, listener: socket.socket) -> None:
    """Not ``create_server``, which hides a lack of files, and on Windows ends at any error."""
    loop, new_client = asyncio.get_running_loop(), functools.partial(Client, server)
    listener.setblocking(False)
    while True:
        try:
            accepted, _ = await loop.sock_accept(listener)
        except OSError as error:
            if error.errno in (errno.EMFILE, errno.ENFILE):
                server.complain("has no open file left for another client; raise 'ulimit -n'")
            await asyncio.sleep(0.05)
            continue
        try:
            accepted.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            await loop.connect_accepted_socket(new_client, accepted)
        except OSError:  # the client has gone already
            accepted.close()


def _bind(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family, backlog=socket.SOMAXCONN)
    except OSError as error:
        busy = error.errno in (errno.EADDRINUSE, None)
        reason = "it is in use" if busy else (error.strerror or "").split(" (while")[0]
        raise PortError(f"cannot listen on port {port} of {host}: {reason}") from None


def _encode(text: str) -> bytes:
    return text.encode(errors="surrogateescape")
