"""Answers the commands that arrive on the control topic, acting once on each id."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

from nosepoint.broker.messages.control import Ack, AnyCommand
from nosepoint.grid.errors import InputError
from nosepoint.grid.text import printable

REMEMBERED_IDS = 4096
_MAX_DETAIL = 2000


class CommandHandler:
    """``obey`` carries a command out and describes it, or raises ``InputError``."""

    def __init__(self, obey: Callable[[AnyCommand], str]) -> None:
        self._obey = obey
        self._answered: dict[str, tuple[int, Ack]] = {}
        self._unsent: deque[Ack] = deque(maxlen=REMEMBERED_IDS)

    def answer(self, command: AnyCommand) -> Ack:
        if command.id in self._answered:
            fingerprint, ack = self._answered[command.id]
            if fingerprint != hash(command):
                ack = _ack(command.id, False, "that id was used for another command")
        else:
            ack = self._decide(command)
        self._unsent.append(ack)
        return ack

    def refuse(self, reason: str) -> None:
        """Answer a payload that is not a command, and so has no id."""
        self._unsent.append(_ack(None, False, reason))

    def unsent(self) -> list[Ack]:
        acks = list(self._unsent)
        self._unsent.clear()
        return acks

    def _decide(self, command: AnyCommand) -> Ack:
        try:
            ack = _ack(command.id, True, self._obey(command))
        except InputError as error:
            ack = _ack(command.id, False, str(error))
        if command.id is not None:
            self._answered[command.id] = hash(command), ack
            if len(self._answered) > REMEMBERED_IDS:
                del self._answered[next(iter(self._answered))]
        return ack


def _ack(name: str | None, accepted: bool, detail: str) -> Ack:
    return Ack(id=name, accepted=accepted, detail=printable(detail[:_MAX_DETAIL]))
