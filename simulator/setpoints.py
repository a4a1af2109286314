"""The set-points that protecting agents have sent to the plant."""

from __future__ import annotations

from nosepoint.broker.messages.estimate import Setpoint
from nosepoint.broker.service import Timing
from nosepoint.broker.stream import ADMITTED, StreamTracker
from nosepoint.grid.model import Feeder

_MAX_SUPPORT_MVAR = 1e6
# An agent numbers set-points that may be lost for a long time, so a wide leap is no forgery.
_WINDOW = 10**6


class Setpoints:
    """``in_force`` holds each bus's newest set-point, unless it asks for nothing."""

    def __init__(self, feeder: Feeder, timing: Timing) -> None:
        self.in_force: dict[str, Setpoint] = {}
        self._streams = {bus.id: StreamTracker(_WINDOW) for bus in feeder.buses}
        self._quiet = timing.silence
        self._first_step = 0

    def clear(self, first_step: int) -> None:
        """Drop every set-point, and refuse those still to come that answer an earlier step."""
        self.in_force = {}
        self._first_step = first_step

    def take(self, bus: str, setpoint: Setpoint, run: str, step: int, now: float) -> str | None:
        """Take a set-point while the plant is at this run and step, or say why it is dropped."""
        if bus not in self._streams:
            return "unknown_bus"
        if setpoint.run != run:
            return "other_run"
        if setpoint.step > step:
            return "far_future"
        if setpoint.step < self._first_step:
            return "old"
        if setpoint.support_mvar > _MAX_SUPPORT_MVAR:
            return "malformed"
        admission = self._streams[bus].admit(setpoint.boot, setpoint.sequence, now, self._quiet)
        if admission not in ADMITTED:
            return admission
        if setpoint.shed_fraction or setpoint.support_mvar:
            self.in_force[bus] = setpoint
        else:
            self.in_force.pop(bus, None)
        return None
