"""Operator commands, their acknowledgement, and the network faults in force."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import BeforeValidator, ConfigDict, Field, RootModel

from nosepoint.broker.messages.base import Algorithm, Count, Id, Message

FaultKind = Literal[
    "loss",  # value: share of the messages between agents, and of set-points, that is lost
    "delay",  # value: seconds added to each of them
    "duplicate",  # value: share that arrives twice
    "reorder",  # value: each is held for a random time of up to this many seconds
    "cut",  # buses: two; messages from the first to the second are lost
    "partition",  # buses: one side; no message between agents crosses
    "crash",  # buses: their agents stop and lose their memory
    "revive",  # buses: their agents start again; none means all
    "skew",  # buses, value: their clocks run this many times as fast
    "plant-restart",  # a new run id, and steps from 0
    "noise",  # value: relative standard deviation on every meter
    "bias",  # buses, value: their meters read (1 + value) times the truth
    "freeze",  # buses: their meters repeat the last values
    "gap",  # buses: their meters send nothing
    "clear",  # every fault ends
]


def _refuse_bool(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("expected a number")
    return value


def _listed(value: object) -> object:
    return [value] if isinstance(value, str | int) else value


_NotBool = BeforeValidator(_refuse_bool)
_OneOrMore = BeforeValidator(_listed)
_Phase = Annotated[int, Field(ge=1, le=10**6), _NotBool]


def _unset(value: object) -> bool:
    """The release's plant refuses a key that it does not know, even a null one."""
    return value is None


class _Command(Message):
    """A misspelt key is refused, since ignoring it would change what the command does."""

    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True)

    id: Id | None = Field(
        default=None, description="Echoed in the acknowledgement; a repeat acts once"
    )


class Ramp(_Command):
    """Move the load multiplier of all or chosen buses to ``to``, in equal steps."""

    command: Literal["ramp"] = "ramp"
    to: Annotated[float, Field(ge=0, le=1e6), _NotBool]
    steps: Annotated[int, Field(ge=1, le=10**9), _NotBool] = 1
    buses: Annotated[tuple[Id, ...] | None, _OneOrMore] = Field(default=None, min_length=1)
    quantity: Literal["pq", "p", "q"] = "pq"
    phase: _Phase | None = Field(
        default=None,
        description="Only the loads that this phase of the source feeds",
        exclude_if=_unset,
    )


class Transport(_Command):
    """Hold the ramps, let them go on, or return to the starting load, layout and no faults."""

    command: Literal["pause", "resume", "reset"]


class Switch(_Command):
    """Open and close lines at once. A line is named by its id, or as ``FROM-TO``."""

    command: Literal["switch"] = "switch"
    open: Annotated[tuple[str, ...], _OneOrMore] = ()
    close: Annotated[tuple[str, ...], _OneOrMore] = ()
    phase: _Phase | None = Field(
        default=None,
        description="Only this conductor, as its first bus numbers it",
        exclude_if=_unset,
    )


class SetConsensus(_Command):
    """Use another algorithm from the next step on."""

    command: Literal["consensus"] = "consensus"
    algorithm: Algorithm


class Fault(_Command):
    """Start a fault, or with ``clear`` end the faults of this kind (at these buses, if given)."""

    command: Literal["fault"] = "fault"
    kind: FaultKind
    buses: Annotated[tuple[Id, ...], _OneOrMore] = ()
    value: Annotated[float | None, _NotBool] = None
    quantity: Literal["v", "p", "q", "l"] | None = Field(
        default=None, description="For bias; null is all"
    )
    clear: bool = False
    zones: Annotated[tuple[Id, ...] | None, _OneOrMore] = Field(
        default=None,
        min_length=1,
        description="Every bus of these zones, each by its name or its head",
        exclude_if=_unset,
    )


AnyCommand = Annotated[
    Ramp | Transport | Switch | SetConsensus | Fault, Field(discriminator="command")
]
COMMANDS: dict[str, type[AnyCommand]] = {
    "ramp": Ramp,
    "pause": Transport,
    "resume": Transport,
    "reset": Transport,
    "switch": Switch,
    "consensus": SetConsensus,
    "fault": Fault,
}


class Command(RootModel[AnyCommand]):
    """Any command, told apart by its ``command`` key."""

    model_config = ConfigDict(defer_build=True)


class Ack(Message):
    """The plant's answer to a command."""

    id: Id | None = None
    accepted: bool
    detail: str = Field(max_length=2000, description="What will happen, or why it was rejected")


class Faults(Message):
    """The network and process faults in force. Whatever hosts the agents applies them."""

    run: Id
    sequence: Count = 0
    loss: float = Field(default=0.0, ge=0, le=1)
    delay: float = Field(default=0.0, ge=0, le=60)
    duplicate: float = Field(default=0.0, ge=0, le=1)
    reorder: float = Field(default=0.0, ge=0, le=60)
    cuts: frozenset[tuple[Id, Id]] = frozenset()
    partition: frozenset[Id] = frozenset()
    dead: frozenset[Id] = frozenset()
    crashes: dict[Id, Count] = Field(
        default={}, description="Rises with each crash, so none is missed"
    )
    skew: dict[Id, Annotated[float, Field(ge=0.1, le=10)]] = Field(default={})
