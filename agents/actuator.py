"""Sends a protecting agent's set-points until the plant applies them, while they are current."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator

from nosepoint.agents.node import ZoneProtocol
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
        self._sequences: Counter[str] = Counter()
        self._sent: dict[str, tuple[ControlAction, float]] = {}  # and when to send it again

    def due(self, node: ZoneProtocol, now: float) -> dict[str, Setpoint]:
        before, self._sent, setpoints = self._sent, {}, {}
        for bus, run, step, action in _wanted(node, now):
            if (sent := before.get(bus)) and action == sent[0] and now < sent[1]:
                self._sent[bus] = sent
                continue
            self._sequences[bus] += 1
            self._sent[bus] = action, now + self._timing.resend
            setpoints[bus] = Setpoint(
                boot=self._boot,
                sequence=self._sequences[bus],
                run=run,
                step=step,
                support_mvar=action.support_mvar,
                shed_fraction=action.shed_fraction,
            )
        self.wake_at = min((again for _, again in self._sent.values()), default=math.inf)
        return setpoints


def _wanted(node: ZoneProtocol, now: float) -> Iterator[tuple[str, str, int, ControlAction]]:
    """The decisions that are still to be carried out, if nothing behind them has gone stale."""
    newest = node.schedule.newest(now)
    for section in node.sections:
        decision = section.protector.decision if section.protector else None
        if decision is None or not decision[1] or newest is None or node.readings is None:
            continue
        margin = decision[0].margin
        current = assess(node, section, now).margin is margin
        if not current or newest.step - margin.step > MAX_LAG_STEPS:
            continue
        for bus, action in decision[1].items():
            reading = node.readings.by_bus.get(bus)
            if reading and action != (reading.support_mvar, reading.shed_fraction):
                yield bus, newest.run, margin.step, action
