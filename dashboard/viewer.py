"""What every view shows: the dashboard topic, judged for age, with its history."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pydantic import BaseModel

from nosepoint.broker.messages.control import AnyCommand, Command, Faults
from nosepoint.broker.messages.dashboard import AgentView, Dashboard, LoggedAlarm, ZoneView
from nosepoint.broker.messages.record import FeederMap, Record
from nosepoint.broker.messages.zone import EstimateColumns
from nosepoint.broker.service import Outgoing, Service
from nosepoint.broker.topics import Address
from nosepoint.dashboard.estimates import progress
from nosepoint.dashboard.service import blank
from nosepoint.dashboard.standing import carried, heeding_agents
from nosepoint.dashboard.views import ZoneViews

HISTORY = 2000
_OUTBOX_SECONDS = 0.1
_BEHIND = AgentView(status="converging")
_NO_AGENTS: Mapping[str, AgentView] = {}


@dataclass(frozen=True, slots=True)
class Scene:
    """One moment, as it may be shown. With an ``outage``, it holds no figure and no alarm.

    The board's ``estimates`` may be ahead of its record, but ``agents`` are of the record's step.
    ``alarms`` outlast an outage.
    """

    board: Dashboard
    agents: Mapping[str, AgentView]
    alarms: tuple[LoggedAlarm, ...]
    feeder: FeederMap | None
    faults: Faults | None

    @property
    def outage(self) -> str | None:
        return self.board.outage


class _Heard(NamedTuple):
    board: Dashboard
    at: float
    agents: Mapping[str, AgentView] = _NO_AGENTS


class Viewer(Service):
    """Follows a site for the views, and carries their commands.

    It has a ``clock`` of its own, since a message must go stale even while no runner calls.
    ``on_message`` hears what is current; ``on_result`` hears each final record once.
    """

    subscriptions = tuple(Address(kind) for kind in ("feeder", "dashboard", "faults", "ack"))

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self.clock = clock
        self.on_message: list[Callable[[Address, BaseModel], None]] = []
        self.on_result: list[Callable[[Record], None]] = []
        self.takes_commands = False
        self.history: deque[Record] = deque(maxlen=HISTORY)
        self.results = 0
        self._outbox: list[AnyCommand] = []
        self._feeder: FeederMap | None = None
        self._faults: tuple[Faults, float] | None = None
        self._current: _Heard | None = None
        self._doubted: _Heard | None = None
        self._alarms: tuple[LoggedAlarm, ...] = ()
        self._absent = blank("waiting for the dashboard topic")
        self._expired = blank("no word from the broker or the dashboard service")

    @property
    def finished(self) -> bool:
        """The result of the run's last step has been shown."""
        return bool(self.history) and self.history[-1].last

    @property
    def hearing(self) -> bool:
        """The dashboard service is alive, and its messages get here."""
        board = self.scene().board
        return self._current is not None and board is self._current.board

    def scene(self) -> Scene:
        """Safe to call from another thread: it reads each attribute once, and changes none."""
        now, current, faults = self.clock(), self._current, self._faults
        board, agents = self._expired if current else self._absent, _NO_AGENTS
        if current and _valid(current, now):
            board, agents = current.board, current.agents
        # The plant repeats its faults while any is in force.
        silence = 4 * self._feeder.heartbeat if self._feeder else 0.0
        in_force = faults and now - faults[1] <= max(silence, board.valid_seconds)
        return Scene(
            board, agents, self._alarms, self._feeder, faults[0] if faults and in_force else None
        )

    def connected(self, now: float) -> None:
        if self._current is not None:
            self._absent = self._expired
        self._current = self._doubted = None

    def linked(self, online: bool) -> None:
        """A runner's ``on_link``: says at once what the messages' age would say a little later."""
        if not online:
            self.accept(Address("dashboard"), blank("the connection to the broker is lost"))

    def receive(self, address: Address, message: BaseModel, now: float) -> None:
        if not isinstance(message, Dashboard):
            self.accept(address, message)
            return
        now = self.clock()
        before = self._doubted or self._current
        if message.sequence == 0:  # a last will, retained or not
            self._current = self._doubted = None
            self.accept(address, blank(message.outage or "the dashboard service has stopped"))
        elif self._follows(message, self._current):
            self._doubted = None
            self.accept(address, message)
        elif before and self._follows(message, before):
            if _valid(before, now) and _confirms(message, before.board):
                self.accept(address, before.board)
            self._doubted = None
            self.accept(address, message)
        else:
            self._doubted = _Heard(message, now)

    def accept(self, address: Address, message: BaseModel) -> None:
        """Take a message as current. A replay calls this with what was recorded."""
        match message:
            case Dashboard() if message.sequence == 0:
                self._current, self._absent = None, message
            case Dashboard():
                self._show(message)
            case FeederMap():
                self._feeder = message
            case Faults():
                self._faults = (message, self.clock())
        for listener in self.on_message:
            listener(address, message)

    def rewind(self, history: Sequence[Record]) -> None:
        """Start again with this past, as a replay does when it seeks."""
        self.history = deque(history[-HISTORY:], maxlen=HISTORY)
        self.results += HISTORY + 1  # so that no view takes the new history for more of the old
        self._feeder = self._faults = self._current = self._doubted = None
        self._alarms = ()
        self._absent = blank("waiting for the dashboard topic")

    def send(self, command: AnyCommand) -> None:
        self._outbox.append(command)

    def withdraw(self, command: AnyCommand) -> None:
        """A command that could not be sent in time must not act when the broker returns."""
        self._outbox = [waiting for waiting in self._outbox if waiting is not command]

    def poll(self, now: float) -> list[Outgoing]:
        commands, self._outbox = self._outbox, []
        if self.takes_commands:
            self.wake_at = now + _OUTBOX_SECONDS
        return [Outgoing(Address("control"), Command(command)) for command in commands]

    @staticmethod
    def _follows(message: Dashboard, before: _Heard | None) -> bool:
        return bool(
            before
            and message.boot == before.board.boot
            and message.sequence > before.board.sequence
        )

    def _show(self, board: Dashboard) -> None:
        before = self._current
        if before and board.progress is None:
            board = _as_carried(board, before.board)
        board = heeding_agents(board, self._feeder)  # an older service or recording has not
        kept = before.agents if before and _same_step(before.board, board) else _NO_AGENTS
        self._current = _Heard(board, self.clock(), _agents_at_its_step(board, kept))
        if board.alarms or not board.outage:
            self._alarms = board.alarms
        if board.final and not (self.history and _same_step(self.history[-1], board)):
            record = board.record()
            self.history.append(record)
            self.results += 1
            for listener in self.on_result:
                listener(record)


def _as_carried(board: Dashboard, before: Dashboard) -> Dashboard:
    """Release 0.1.0 sent a converging step's own record, and not the result before it."""
    if board.decided or board.outage or not before.decided:
        return board
    if (result := carried(before.record(), board)) is None:
        return board
    ahead = {"progress": progress(board, board.estimates.values()), "advice": before.advice}
    return board.model_copy(update=dict(result) | ahead)


def _agents_at_its_step(board: Dashboard, kept: Mapping[str, AgentView]) -> Mapping[str, AgentView]:
    if board.outage:
        return _NO_AGENTS
    if board.zones:
        before = {z.columns.buses: z for z in kept.zones} if isinstance(kept, ZoneViews) else {}
        return ZoneViews(
            [_zone_at(board.step, z, before.get(z.columns.buses)) for z in board.zones]
        )
    agents = {}
    for bus, view in board.estimates.items():
        if _stands(view, board.step):
            agents[bus] = view
        else:
            earlier = kept.get(bus, _BEHIND)
            agents[bus] = earlier if earlier.step == board.step else _BEHIND
    return agents


def _zone_at(step: int, zone: ZoneView, earlier: ZoneView | None) -> ZoneView:
    if _stands(zone.view, step):
        return zone
    if earlier and earlier.view.step == step:
        return earlier
    return ZoneView(view=_BEHIND, columns=EstimateColumns(buses=zone.columns.buses))


def _stands(view: AgentView, step: int) -> bool:
    return view.step == step or view.status in ("dead", "stale")


def _valid(heard: _Heard, now: float) -> bool:
    return now - heard.at <= heard.board.valid_seconds


def _confirms(message: Dashboard, before: Dashboard) -> bool:
    """Nothing came between the two, so the first was current after all, and its result counts."""
    return (
        message.outage is None
        and (message.run, message.sequence) == (before.run, before.sequence + 1)
        and message.step <= before.step + 1
    )


def _same_step(one: Record, other: Record) -> bool:
    return (one.run, one.step) == (other.run, other.step)
