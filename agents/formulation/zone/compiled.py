"""What a compiled case offers a section: the step and the search of ``by_bus``, on arrays.

It takes only a step whose readings are exact, and pass every check. Whatever else turns up, at
any point of the step, it raises ``Unsuited``, and the buses' own formulations do the step instead.
So it names no fault, reconstructs nothing, and remembers nothing for them.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from nosepoint.agents.formulation.state import BusSnapshot
from nosepoint.broker.messages.blocks import LoadGrowth
from nosepoint.broker.messages.limits import Nearest
from nosepoint.broker.messages.reading import Stamp
from nosepoint.broker.messages.zone import ZoneReading
from nosepoint.grid.vsia import LogSum


class Unsuited(Exception):
    """The step is not one for the compiled case."""


class CompiledStep(Protocol):
    """``block`` and ``snapshot`` are the head's, and ``answers`` is for the section's exits."""

    block: Any
    snapshot: BusSnapshot | None
    log_sum: LogSum | None

    @property
    def answers(self) -> Mapping[str, Any]: ...

    def advance(self, blocks: Mapping[str, Any], answer: Any, /) -> bool:
        """Take the exits' blocks so far and the parent's answer. Says whether anything changed."""

    def columns(self) -> Mapping[str, bytes]:
        """Those of ``EstimateColumns`` that are known so far, but for the sensitivities."""


class PosedSection(Protocol):
    """``SearchFormulation``, but posed with snapshots. ``up`` names a bus of its own by its id."""

    @property
    def down_sizes(self) -> Sequence[int]: ...

    @property
    def up_size(self) -> int | None: ...

    def pose(self, today: BusSnapshot, since: BusSnapshot | None) -> bool:
        """For a compiled search, ``detail.compiled`` of each is its ``CompiledStep``."""

    def total_growth(self, below: Sequence[LoadGrowth]) -> LoadGrowth: ...

    def begin(self, scale: float | None) -> None: ...

    def down(self, vector: Sequence[float], /) -> Sequence[float]: ...

    def share(self, vector: Sequence[float], child: str, /) -> Sequence[float]: ...

    def up(
        self, vectors: Sequence[Sequence[float]], /
    ) -> tuple[Sequence[float], int | str | None]: ...

    def nearest(self) -> Sequence[Nearest]: ...

    def spread(
        self, scale: float, below: Mapping[str, Sequence[float]], /
    ) -> Sequence[float] | None: ...

    def sensitivities(self, scale: float) -> Sequence[complex]:
        """For each bus, ∂λ*/∂P + j·∂λ*/∂Q."""


class Compiled(Protocol):
    """Made once for a section and a layout, when all of its buses know their equations."""

    def begin_step(self, stamp: Stamp, readings: ZoneReading, rows: Sequence[int]) -> CompiledStep:
        """``rows`` has each bus's place in the readings, where all are live and exact."""

    def search(self) -> PosedSection: ...


def total_growth(growth: Any, load: Any, below: Sequence[LoadGrowth]) -> LoadGrowth:
    """From two complex arrays over the section's buses."""
    total = complex(growth.sum())
    return LoadGrowth(
        p=total.real + sum(part.p for part in below),
        q=total.imag + sum(part.q for part in below),
        size=float(abs(growth).sum()) + sum(part.size for part in below),
        load_size=float(abs(load).sum()) + sum(part.load_size for part in below),
    )
