"""Has aiomqtt reach a broker and log in, and then takes the socket from it.

aiomqtt spends a task, a future and several turns of the loop on each message, and a task on each
idle connection: ``benchmarks/bench_agreement.py`` has the price. Getting past that takes one
private name, its paho client. This is the only module that uses it.
"""

from __future__ import annotations

import asyncio
import contextlib
import socket
import ssl
from typing import Any, cast

import aiomqtt

from nosepoint.broker.endpoint import BrokerError, Endpoint, RefusedError, tls_context

KEEPALIVE_SECONDS = 30
ANSWER_SECONDS = 10.0
# TCP tries again after 1 s, and then not until 3 s and 7 s. A fresh attempt is sooner.
_REACH_SECONDS = 2.0

Packet = tuple[str, bytes, bool]
"""A topic, a payload and whether it is to be retained."""


class HungUpError(BrokerError):
    """The broker met a login by closing the connection, which gives no reason."""


class Login:
    """One attempt. Under TLS it must be kept, for paho closes its socket when it is collected."""

    def __init__(self, endpoint: Endpoint, identifier: str, will: Packet | None) -> None:
        self._endpoint = endpoint
        self._loop = asyncio.get_running_loop()
        self._failure: asyncio.Future[BrokerError] = self._loop.create_future()
        self._descriptor = -1
        self._mqtt = aiomqtt.Client(
            endpoint.host,
            endpoint.port,
            username=endpoint.username,
            password=endpoint.password,
            identifier=identifier,
            will=aiomqtt.Will(will[0], will[1], retain=will[2]) if will else None,
            keepalive=KEEPALIVE_SECONDS,
            timeout=2 * ANSWER_SECONDS,
            tls_context=tls_context(endpoint.ca_file) if endpoint.tls else None,
            # Without it, the second of two messages in a row waits 44 ms for an acknowledgement.
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        paho = self._paho = self._mqtt._client
        paho.disable_logger()
        paho.connect_timeout = _REACH_SECONDS
        paho.on_socket_open = paho.on_socket_unregister_write = paho.on_disconnect = None
        paho.on_publish = paho.on_message = paho.on_subscribe = paho.on_unsubscribe = None
        paho.on_socket_register_write, paho.on_socket_close = self._on_reached, self._on_closed
        self._welcome: Any = paho.on_connect
        paho.on_connect = self._on_answer

    async def connect(self) -> socket.socket:
        """A socket on which the broker has accepted us, or ``BrokerError``."""
        entering = self._loop.create_task(self._enter())
        try:
            await asyncio.wait(
                (entering, self._failure), timeout=ANSWER_SECONDS, return_when="FIRST_COMPLETED"
            )
            if self._failure.done():
                raise self._failure.result()
            if not entering.done():
                raise self._unanswered("did not answer")
        except BaseException:
            entering.cancel()
            self._failure.cancel()
            if self._descriptor >= 0:
                self._release().close()
            raise
        taken = self._release()
        return taken if self._endpoint.tls else socket.socket(fileno=taken.detach())

    async def _enter(self) -> None:
        try:
            await self._mqtt.__aenter__()
        except aiomqtt.MqttError as error:
            cause, url = error.__context__, self._endpoint.url
            if isinstance(cause, ssl.SSLCertVerificationError):
                reason = f"{cause.verify_message} (see --ca-file)"
                self._fail(RefusedError(f"the broker at {url} is not trusted: {reason}"))
            else:
                reason = getattr(cause, "strerror", None) or str(error)
                self._fail(BrokerError(f"cannot reach the broker at {url}: {reason}"))

    def _on_reached(self, *_: object) -> None:
        """Called in aiomqtt's thread, which may outlast the wish to connect."""
        with contextlib.suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(self._greet)

    def _greet(self) -> None:
        self._paho.on_socket_register_write = None
        reached = cast(socket.socket, self._paho.socket())
        if self._failure.done():
            reached.close()
            return
        self._descriptor = reached.fileno()
        self._loop.add_reader(self._descriptor, self._on_readable)
        self._paho.loop_write()

    def _on_readable(self) -> None:
        try:
            self._paho.loop_read()
        except Exception:  # paho meeting something that is not MQTT
            self._fail(self._unanswered("closed the connection", HungUpError))

    def _on_answer(self, paho: object, data: object, flags: object, code: Any, more: Any) -> None:
        if not code.is_failure:
            self._welcome(paho, data, flags, code, more)
            return
        url, user = self._endpoint.url, self._endpoint.username
        who = f"user '{user}'" if user else "a client with no user name"
        kind = BrokerError if code == "Server unavailable" else RefusedError
        self._fail(kind(f"the broker at {url} refused {who}: {str(code).lower()}"))

    def _on_closed(self, *_: object) -> None:
        if self._descriptor >= 0:
            self._release()
            self._fail(self._unanswered("closed the connection", HungUpError))

    def _release(self) -> socket.socket:
        self._loop.remove_reader(self._descriptor)
        self._descriptor = -1
        self._paho.on_connect = self._paho.on_socket_close = None
        return cast(socket.socket, self._paho.socket())

    def _fail(self, error: BrokerError) -> None:
        if not self._failure.done():
            self._failure.set_result(error)

    def _unanswered(self, what: str, kind: type[BrokerError] = BrokerError) -> BrokerError:
        # Some brokers meet a wrong password in this way, and so does a TLS port.
        return kind(
            f"the broker at {self._endpoint.url} {what}; "
            "check the password, and whether it needs mqtt:// or mqtts://"
        )
