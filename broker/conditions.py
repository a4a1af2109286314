"""Applies the faults in force to messages, the same way on MQTT and on the virtual network."""

from __future__ import annotations

import random

from nosepoint.broker.messages.control import Faults
from nosepoint.broker.topics import Address


def delays(faults: Faults, address: Address, dice: random.Random) -> tuple[float, ...]:
    """The extra seconds that each copy of a message takes: none if lost, two if duplicated.

    Faults strike what agents send to each other and to the plant. A meter is wired to its agent
    and has faults of its own, and observers are the instrument that shows the damage.
    """
    kind, sender, recipient = address
    if kind == "neighbour":
        parted = (sender in faults.partition) != (recipient in faults.partition)
        if parted or (sender, recipient) in faults.cuts:
            return ()
    elif kind != "setpoint":
        return (0.0,)
    if faults.loss and dice.random() < faults.loss:
        return ()
    copies = 2 if faults.duplicate and dice.random() < faults.duplicate else 1
    return tuple(faults.delay + faults.reorder * dice.random() for _ in range(copies))


def struck(before: Faults, after: Faults) -> list[str]:
    """The buses whose agents a change of faults may stop, start or skew."""
    return sorted({*before.dead, *after.dead, *after.crashes, *before.skew, *after.skew})


def kills(before: Faults, after: Faults, bus: str) -> bool:
    """Counting crashes catches one whose revival came before its news."""
    return bus in after.dead or after.crashes.get(bus, 0) > before.crashes.get(bus, 0)
