"""Everything that a command can change, and the check of a scenario against a feeder."""

from __future__ import annotations

from nosepoint.broker.messages.base import Algorithm
from nosepoint.broker.messages.control import AnyCommand, Fault, Ramp, SetConsensus, Switch
from nosepoint.grid.errors import InputError
from nosepoint.grid.model import Feeder
from nosepoint.grid.zones import Zones
from nosepoint.simulator.faults import ActiveFaults
from nosepoint.simulator.loads import IDLE_RAMP, Ramps
from nosepoint.simulator.scenario import Event, Scenario
from nosepoint.simulator.switchgear import Layout


class PlantControls:
    """The ramps, switches, faults and choices under which the next step is taken."""

    def __init__(self, feeder: Feeder, load: float, run: str, zones: Zones | None) -> None:
        self.ramps = Ramps(feeder, load)
        self.layout = Layout(feeder)
        self.faults = ActiveFaults(feeder, run, zones)
        self.consensus: Algorithm | None = None
        self.paused = False

    def obey(self, command: AnyCommand) -> str:
        """Carry out a command and say what it does, or raise ``InputError`` and change nothing."""
        if isinstance(command, Ramp):
            held = self.paused and command.steps > 1
            return self.ramps.start(command) + ("; paused after the first" if held else "")
        if isinstance(command, Switch):
            self.layout = self.layout.switched(command)
            return self.layout.describe()
        if isinstance(command, Fault):
            return self.faults.enter(command)
        if isinstance(command, SetConsensus):
            self.consensus = command.algorithm
            return f"the agents use {command.algorithm} consensus from the next step"
        self.paused = command.command == "pause"
        if command.command != "reset":
            return "paused" if self.paused else "running"
        self.ramps.reset()
        self.layout = Layout(self.layout.loaded)
        self.faults.clear()
        return "back to the starting load and layout, with no faults"


def in_order(scenario: Scenario) -> list[Event]:
    return sorted(scenario.events, key=lambda event: event.step)


def rehearse(scenario: Scenario, feeder: Feeder, zones: Zones | None = None) -> list[str]:
    """Raise ``InputError`` for the first event that the plant would reject when its turn came.

    Gives a warning for each ramp that would change nothing.
    """
    if scenario.regulators == "act" and feeder.circuit is None:
        raise InputError(f"{feeder.name} is balanced, so it has no regulator controls to act")
    controls = PlantControls(feeder, scenario.load, "rehearsal", zones)
    warnings = []
    for event in in_order(scenario):
        try:
            effect = controls.obey(event.command)
        except InputError as error:
            raise InputError(f"{event.label}: {error}") from None
        if IDLE_RAMP in effect:
            warnings.append(f"warning: {event.label}: {effect}")
    return warnings
