"""What the plant and a replay of readings share: they open the steps, and answer commands."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections import deque
from collections.abc import Sequence

from pydantic import BaseModel

from nosepoint.broker.codec import Rejection
from nosepoint.broker.messages.control import AnyCommand, Command
from nosepoint.broker.messages.plant import PlantState
from nosepoint.broker.messages.record import Record
from nosepoint.broker.service import Outgoing, Service, Timing
from nosepoint.broker.topics import Address
from nosepoint.simulator.commands import CommandHandler
from nosepoint.simulator.scenario import Scenario
from nosepoint.simulator.step_timer import StepTimer


class Stepper(Service):
    """``state`` is that of the current step, and is repeated with its readings every heartbeat.

    ``finished`` is set once the last step has its verdict, or none is coming. ``notices`` holds
    lines for the operator; whoever hosts the service takes them out.
    """

    subscriptions: Sequence[Address] = (Address("control"), Address("check"))

    def __init__(self, scenario: Scenario, timing: Timing, run: str) -> None:
        super().__init__()
        self.run, self.finished = run, False
        self.state: PlantState | None = None
        self.notices: deque[str] = deque(maxlen=64)
        self._scenario, self._timing = scenario, timing
        self._commands = CommandHandler(self._obey_operator)
        ends = scenario.steps is not None
        self._timer = StepTimer(timing, scenario.period, wait=scenario.wait, ends=ends)
        self._commanded = False  # an operator's command cuts the step short
        self._repeat_at = -math.inf

    @property
    @abstractmethod
    def paused(self) -> bool: ...

    @abstractmethod
    def _obey_operator(self, command: AnyCommand) -> str:
        """Carry out a command and describe it, or raise ``InputError``."""

    @abstractmethod
    def _take_step(self, now: float) -> None:
        """Set the next ``state``."""

    @abstractmethod
    def _publications(self, state: PlantState, *, due: bool) -> list[Outgoing]:
        """With ``due``, these include the state and its readings."""

    def _leave_step(self) -> None:
        """The current step is over, even if it is the last."""

    def connected(self, now: float) -> None:
        self._repeat_at = now
        self._timer.reconnect(now)

    def receive(self, address: Address, message: BaseModel, now: float) -> None:
        state = self.state
        if isinstance(message, Command):
            self._commands.answer(message.root)
        elif state is None or not isinstance(message, Record) or message.revised:
            return
        elif message.run == state.run and message.step <= state.step:
            self._timer.hear(now, current=message.step == state.step, final=message.final)

    def reject(self, address: Address, rejection: Rejection, now: float) -> None:
        super().reject(address, rejection, now)
        if address.kind == "control":
            self._commands.refuse(f"not a command: {rejection.detail}")

    def poll(self, now: float) -> list[Outgoing]:
        if now >= self._due_at():
            self._leave_step()
            if self.state and self.state.last:
                self.finished = True
            else:
                self._take_step(now)
                self._commanded, self._repeat_at = False, now
                self._timer.begin(now)
        assert self.state is not None
        if self.state.paused != self.paused:
            self.state, self._repeat_at = self.state.model_copy(update={"paused": self.paused}), now
        if due := now >= self._repeat_at:
            self._repeat_at = now + self._timing.heartbeat
        self.wake_at = min(self._repeat_at, self._due_at())
        acks = [Outgoing(Address("ack"), ack) for ack in self._commands.unsent()]
        return acks + self._publications(self.state, due=due)

    def _due_at(self) -> float:
        """When the current step ends."""
        if self.state is None:
            return -math.inf
        if self.state.last:
            return math.inf if self.finished else self._timer.verdict_at()
        if self.paused and not self._commanded:
            return math.inf
        return self._timer.next_step_at(commanded=self._commanded)
