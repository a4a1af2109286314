"""Follows a site's steps, through restarts, reordering and changes of layout."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable

from nosepoint.broker.messages.plant import PlantState
from nosepoint.broker.messages.reading import Reading, step_window
from nosepoint.broker.messages.zone import ZoneReading
from nosepoint.broker.service import Timing
from nosepoint.broker.stream import ADMITTED, StreamTracker
from nosepoint.grid.errors import InputError
from nosepoint.grid.model import Feeder
from nosepoint.grid.zones import Zones
from nosepoint.simulator.checker.duplicates import DuplicateDetector
from nosepoint.simulator.checker.layout import (
    CheckedLayout,
    loaded_layout,
    plant_key,
    plant_layout,
    wired_layout,
)
from nosepoint.simulator.checker.metering import Metering
from nosepoint.simulator.checker.roster import Roster
from nosepoint.simulator.checker.step import Step


class StepTracker:
    """While a plant is heard it alone opens steps, so a stray reading derails nothing.

    With no plant, the readings do. ``on_open`` is told of a new step while ``step`` is the old one.
    """

    def __init__(
        self,
        feeder: Feeder,
        timing: Timing,
        dropped: Counter[str],
        on_open: Callable[[Step, bool], None],
        metering: Metering,
        zones: Zones | None,
    ) -> None:
        self._metering = metering
        self.step: Step | None = None
        self.layout = self._as_loaded = loaded_layout(feeder)
        self.plant_heard_at = -math.inf
        self._feeder, self._timing, self._dropped, self._on_open = feeder, timing, dropped, on_open
        self.roster = Roster([*self.layout.buses, *sorted(self.layout.cut_off)], zones)
        self._steps, self._runs = StreamTracker(), DuplicateDetector()
        self._early: dict[str, Reading | ZoneReading] = {}
        self._layout_key: object = None

    def hear_plant(self, state: PlantState, now: float) -> None:
        self._runs.hear(state.run, now)
        if step := self._admit(state, now):
            self.plant_heard_at = now
            step.add_plant(state)

    def hear_reading(self, bus: str, reading: Reading | ZoneReading, now: float) -> None:
        self._runs.hear(reading.run, now)
        step = self.step
        current = step and (step.run, step.number) == (reading.run, reading.step)
        if not current and now - self.plant_heard_at < self._timing.silence:
            if bus in self._early:
                self._dropped["out_of_step"] += 1
            self._early[bus] = reading  # a broker may deliver it before the plant's message
        elif step := self._admit(reading, now):
            step.add_reading(bus, reading)

    def is_stale(self, now: float) -> bool:
        """A plant repeats itself every heartbeat. Meters need only keep to their period."""
        return now - self._steps.heard_at > self._longest_pause()

    def duplicate_runs(self, now: float) -> list[str]:
        return self._runs.duplicates(now - self._longest_pause(), self._timing.heartbeat)

    def find_layout(self, step: Step) -> None:
        """Give the step its layout, as soon as that can be told."""
        if step.layout is None:
            try:
                step.layout = self._layout_of(step)
            except InputError as error:
                step.trouble = f"the switching cannot be followed: {error}"[:500]
            self.layout = step.layout or self.layout

    def _longest_pause(self) -> float:
        step = self.step
        return self._timing.silence + (step.header.period if step and not step.plant else 0)

    def _admit(self, message: PlantState | Reading | ZoneReading, now: float) -> Step | None:
        self._steps.window = step_window(message.run)
        admission = self._steps.admit(message.run, message.step, now, self._timing.silence)
        if admission not in ADMITTED:
            self._dropped[admission] += 1
            return None
        if admission != "repeat":
            step = Step(message.run, message.step, self.roster, now, self._metering)
            for bus, reading in self._early.items():
                if (reading.run, reading.step) == (step.run, step.number):
                    step.add_reading(bus, reading)
                else:
                    self._dropped["out_of_step"] += 1
            self._early.clear()
            self._on_open(step, admission == "restart")
            self.step = step
        return self.step

    def _layout_of(self, step: Step) -> CheckedLayout | None:
        plant, layout = step.plant, step.header.layout
        key = plant_key(plant) if plant else (step.run, layout) if layout else None
        if key is None:
            found: CheckedLayout | None = self._as_loaded
        elif key == self._layout_key:
            found = self.layout
        elif plant:
            found = plant_layout(self._feeder, plant)
        else:
            found = wired_layout(self._feeder, step.readings)
        if found:
            self._layout_key = key
        return found
