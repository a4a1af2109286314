"""Publishes a historian's readings in place of the plant, one instant for each step."""

from __future__ import annotations

from nosepoint.broker.messages.control import AnyCommand
from nosepoint.broker.messages.plant import PlantState
from nosepoint.broker.messages.reading import metered
from nosepoint.broker.service import Outgoing, Timing
from nosepoint.broker.topics import Address
from nosepoint.grid.errors import InputError
from nosepoint.simulator.historian.history import History
from nosepoint.simulator.scenario import Scenario
from nosepoint.simulator.stepper import Stepper


class Replay(Stepper):
    """Of the scenario it takes the pace and the number of steps. It can be paused and resumed."""

    def __init__(self, history: History, scenario: Scenario, timing: Timing, run: str) -> None:
        super().__init__(scenario, timing, run)
        self._history, self._instants = history, history.instants[: scenario.steps]
        self._readings: list[Outgoing] = []
        self._paused = False

    @property
    def paused(self) -> bool:
        return self._paused

    def _publications(self, state: PlantState, *, due: bool) -> list[Outgoing]:
        return [Outgoing(Address("plant"), state), *self._readings] if due else []

    def _take_step(self, now: float) -> None:
        step = self.state.step + 1 if self.state else 0
        time, meters = self._instants[step], self._history.meters
        stamp = {"run": self.run, "step": step, "time": time, "period": self._scenario.period}
        shown = self._history.at(time)
        self._readings = [
            Outgoing(Address("reading", bus), metered(values, **stamp))
            for bus, values in shown.items()
        ]
        self.state = PlantState.model_validate(
            {
                **stamp,
                "simulated": False,
                "load_multiplier": 1.0,
                "load_mw": 0.0,
                "last": step + 1 == len(self._instants),
                "meters": meters,
                "bad_meters": {bus: "gap" for bus in meters if bus not in shown},
            }
        )

    def _obey_operator(self, command: AnyCommand) -> str:
        if command.command not in ("pause", "resume"):
            raise InputError("these readings are replayed: they can only be paused and resumed")
        self._paused = command.command == "pause"
        return "paused" if self._paused else "running"
