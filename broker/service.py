"""The shape of everything that talks on a site: a state machine with no I/O and no clock.

A runner, on MQTT or on the virtual network, hands over all that has arrived, calls ``poll``, sends
what it returns, and calls ``poll`` again no later than ``wake_at``. Times are seconds on a
monotonic clock of the runner's choosing.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pydantic import BaseModel

from nosepoint.broker.codec import Rejection
from nosepoint.broker.topics import Address


class Outgoing(NamedTuple):
    address: Address
    message: BaseModel


@dataclass(frozen=True, slots=True)
class Timing:
    """The timeouts of a site, all in proportion to its heartbeat."""

    heartbeat: float = 0.5

    @classmethod
    def for_size(cls, buses: int, zones: int | None = None) -> Timing:
        """Slow enough that the heartbeats of all agents leave one core mostly idle."""
        return cls(max(0.5, (zones or buses) / 200, buses / 10_000))

    @property
    def resend(self) -> float:
        """The wait for an acknowledgement, and the shortest gap between reports to observers."""
        return self.heartbeat / 4

    @property
    def silence(self) -> float:
        """Whoever has not been heard for this long is taken for dead."""
        return self.heartbeat * 4

    @property
    def stall(self) -> float:
        """An agent gives up on a step that has made no progress for this long."""
        return self.heartbeat * 12


class Service(ABC):
    """``dropped`` counts bad messages by reason. The broker sends ``will`` if the service dies."""

    subscriptions: Sequence[Address] = ()
    will: Outgoing | None = None
    wake_at: float = math.inf

    def __init__(self) -> None:
        self.dropped: Counter[str] = Counter()

    def connected(self, now: float) -> None:  # noqa: B027
        """The subscriptions are in place, for the first time or again. ``poll`` follows."""

    @abstractmethod
    def receive(self, address: Address, message: BaseModel, now: float) -> None:
        """Take one decoded message. It may be shared with other services: never change it."""

    def receive_from(self, site: str, address: Address, message: BaseModel, now: float) -> None:
        """Takes the place of ``receive`` where the runner follows every site."""
        self.receive(address, message, now)

    def reject(self, address: Address, rejection: Rejection, now: float) -> None:
        """Take note of a payload that did not decode."""
        self.dropped[rejection.reason] += 1

    def excuse(self, outgoing: Outgoing, cause: str) -> BaseModel | None:
        """A short message to send for a retained one that the broker does not pass on."""
        return None

    @abstractmethod
    def poll(self, now: float) -> list[Outgoing]:
        """Do what is due, set ``wake_at`` to a time after ``now``, and return what to send."""
