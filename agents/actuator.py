"""Sends a protecting agent's set-point until the plant applies it, for as long as it is current."""

from __future__ import annotations

import math

from nosepoint.agents.node import BusProtocol
from nosepoint.agents.protection import ControlAction
from nosepoint.agents.report import assess
from nosepoint.broker.messages.estimate import Setpoint
from nosepoint.broker.service import Timing

# A margin may trail the readings by this many steps and still be acted on.
MAX_LAG_STEPS = 2


class Actuator:
    def __init__(self, timing: Timing, boot: str) -> None:
        self.wake_at = math.inf
        self._timing, self._boot = timing, boot
        self._sequence = 0
        self._sent: ControlAction | None = None

    def due(self, node: BusProtocol, now: float) -> Setpoint | None:
        wanted = _wanted(node, now)
        if wanted is None:
            self._sent, self.wake_at = None, math.inf
            return None
        run, step, action = wanted
        if action == self._sent and now < self.wake_at:
            return None
        self._sequence += 1
        self._sent, self.wake_at = action, now + self._timing.resend
        return Setpoint(
            boot=self._boot,
            sequence=self._sequence,
            run=run,
            step=step,
            support_mvar=action.support_mvar,
            shed_fraction=action.shed_fraction,
        )


def _wanted(node: BusProtocol, now: float) -> tuple[str, int, ControlAction] | None:
    """The decision, if it is still to be carried out and nothing behind it has gone stale."""
    decision = node.protector.decision if node.protector else None
    newest = node.schedule.newest(now)
    if decision is None or decision[1] is None or newest is None:
        return None
    margin, action = decision[0].margin, decision[1]
    if assess(node, now).margin is not margin or newest.step - margin.step > MAX_LAG_STEPS:
        return None
    reading = node.step.reading if node.step else None
    if reading is None or action == (reading.support_mvar, reading.shed_fraction):
        return None
    return newest.run, margin.step, action
