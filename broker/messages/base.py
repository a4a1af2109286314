"""What all payloads share: a version, finite numbers and bounded text."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from typing import Annotated, Literal, TypeVar, cast, dataclass_transform

from pydantic import BaseModel, ConfigDict, Field
from pydantic.dataclasses import dataclass

Id = Annotated[str, Field(min_length=1, max_length=128)]
Count = Annotated[int, Field(ge=0, le=2**53)]
# Each name has a class in agents/consensus.py.
Algorithm = Literal["tree", "metropolis", "push-sum"]
Alarm = Literal["normal", "warning", "critical", "unknown"]
Reason = Literal[
    "dead",  # its agent is silent; a neighbour stands in for it
    "unreachable",  # its agent is silent, and nobody can stand in
    "no_reading",
    "bad_meter",
    "nonpositive_term",  # φ′ ≤ 0, so VSIA is undefined
    "nonpositive_pivot",  # the readings lie beyond the nose, so VSI is undefined
    "cut_off",
    "duplicate",
    "unfinished",  # the step ended before its agent had a result
]


# Unknown keys are ignored, so a later release can add some.
CONFIG = ConfigDict(allow_inf_nan=False, defer_build=True)
_Class = TypeVar("_Class")


@dataclass_transform(frozen_default=True, kw_only_default=True, field_specifiers=(Field,))
def part(cls: type[_Class]) -> type[_Class]:
    """Make a piece of a payload: a frozen, validated dataclass.

    An agent keeps dozens, and reads and compares them on every message. A model would take five
    times the memory, and as many times longer to read or compare.
    """
    return cast(
        "type[_Class]", dataclass(cls, frozen=True, slots=True, kw_only=True, config=CONFIG)
    )


class Message(BaseModel):
    """A whole payload."""

    model_config = CONFIG | ConfigDict(frozen=True)

    version: Literal[1] = 1

    # pydantic's general comparison is five times slower.
    def __eq__(self, other: object) -> bool:
        return self is other or (type(other) is type(self) and self.__dict__ == other.__dict__)

    def __hash__(self) -> int:
        return hash(tuple(self.__dict__.values()))


@part
class Cause:
    """A bus that keeps a value from being ``ok``, and why."""

    bus: Id
    reason: Reason


MAX_CAUSES = 16
Causes = Annotated[tuple[Cause, ...], Field(max_length=MAX_CAUSES)]
Notes = Annotated[tuple[Annotated[str, Field(max_length=400)], ...], Field(max_length=16)]


def merge_causes(groups: Iterable[Iterable[Cause]]) -> tuple[Cause, ...]:
    """Causes without repeats, cut to a size that keeps every message small.

    One of each reason is sure to survive, since a reason can change what a value means.
    """
    causes = list(dict.fromkeys(itertools.chain.from_iterable(groups)))
    if len(causes) > MAX_CAUSES:
        firsts = {cause.reason: cause for cause in reversed(causes)}
        causes = list(dict.fromkeys([*firsts.values(), *causes]))[:MAX_CAUSES]
    return tuple(causes)
