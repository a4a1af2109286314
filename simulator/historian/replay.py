"""Publishes a historian's readings in place of the plant, one instant for each step."""

from __future__ import annotations

import math
from collections import deque

from pydantic import BaseModel

from nosepoint.broker.codec import Rejection
from nosepoint.broker.messages.control import AnyCommand, Command
from nosepoint.broker.messages.plant import PlantState
from nosepoint.broker.messages.reading import metered
from nosepoint.broker.messages.record import Record
from nosepoint.broker.service import Outgoing, Service, Timing
from nosepoint.broker.topics import Address
from nosepoint.grid.errors import InputError
from nosepoint.simulator.commands import CommandHandler
from nosepoint.simulator.historian.history import History
from nosepoint.simulator.scenario import Scenario
from nosepoint.simulator.step_timer import StepTimer


class Replay(Service):
    """Of the scenario it takes the pace and the number of steps. It can be paused and resumed."""

    subscriptions = (Address("control"), Address("check"))

    def __init__(self, history: History, scenario: Scenario, timing: Timing, run: str) -> None:
        super().__init__()
        self.run, self.finished = run, False
        self.notices: deque[str] = deque()
        self._history, self._period, self._timing = history, scenario.period, timing
        self._instants = history.instants[: scenario.steps]
        self._timer = StepTimer(timing, scenario.period, wait=scenario.wait, ends=True)
        self._commands = CommandHandler(self._obey)
        self._state: PlantState | None = None
        self._readings: list[Outgoing] = []
        self._paused = False
        self._repeat_at = -math.inf

    def connected(self, now: float) -> None:
        self._repeat_at = now
        self._timer.reconnect(now)

    def receive(self, address: Address, message: BaseModel, now: float) -> None:
        state = self._state
        if isinstance(message, Command):
            self._commands.answer(message.root)
            self._repeat_at = now
        elif isinstance(message, Record) and state and message.run == self.run:
            final = message.final and not message.revised
            self._timer.hear(now, current=message.step == state.step, final=final)

    def reject(self, address: Address, rejection: Rejection, now: float) -> None:
        super().reject(address, rejection, now)
        if address.kind == "control":
            self._commands.refuse(f"not a command: {rejection.detail}")

    def poll(self, now: float) -> list[Outgoing]:
        if now >= self._due_at():
            if self._state and self._state.last:
                self.finished = True
            else:
                self._take_step(self._state.step + 1 if self._state else 0, now)
        outgoing = [Outgoing(Address("ack"), ack) for ack in self._commands.unsent()]
        if self._state and now >= self._repeat_at:
            self._repeat_at = now + self._timing.heartbeat
            state = self._state.model_copy(update={"paused": self._paused})
            outgoing += [Outgoing(Address("plant"), state), *self._readings]
        self.wake_at = min(self._repeat_at, self._due_at())
        return outgoing

    def _due_at(self) -> float:
        if self._state is None:
            return -math.inf
        if self._state.last:
            return math.inf if self.finished else self._timer.verdict_at()
        return math.inf if self._paused else self._timer.next_step_at()

    def _take_step(self, step: int, now: float) -> None:
        time, meters = self._instants[step], self._history.meters
        stamp = {"run": self.run, "step": step, "time": time, "period": self._period}
        shown = self._history.at(time)
        self._readings = [
            Outgoing(Address("reading", bus), metered(values, **stamp))
            for bus, values in shown.items()
        ]
        self._state = PlantState.model_validate(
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
        self._repeat_at = now
        self._timer.begin(now)

    def _obey(self, command: AnyCommand) -> str:
        if command.command not in ("pause", "resume"):
            raise InputError("these readings are replayed: they can only be paused and resumed")
        self._paused = command.command == "pause"
        return "paused" if self._paused else "running"
