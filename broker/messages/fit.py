"""The passes of the state estimate, and the ``Fit`` that alone reads and writes their vectors."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Literal, NamedTuple, Protocol

from pydantic import Field

from nosepoint.broker.messages.base import Causes, Count, Id, Notes, part
from nosepoint.broker.messages.blocks import Entries

Buses = Annotated[tuple[Id, ...], Field(max_length=16)]
MOST_REGULATORS = 8


@part
class RegulatorMode:
    """A voltage regulator that has a reactive limit, at a point of the estimate."""

    bus: Id
    mode: float = Field(description="1 regulating, 2 at its upper limit, 3 at its lower")
    others: tuple[float, ...] = Field(
        default=(), max_length=2, description="Its other modes; first any that it would change to"
    )
    holds: bool = Field(default=True, description="Its voltage and output agree with that mode")


RegulatorModes = Annotated[tuple[RegulatorMode, ...], Field(max_length=MOST_REGULATORS)]


@part
class Outlier:
    """The largest normalised residual in a subtree: a meter's, or that of a load's forecast."""

    bus: Id
    size: float = Field(ge=0, description="In standard deviations")
    forecast: bool = False
    surplus: bool = Field(default=False, description="The load is below its forecast")
    ties: Buses = Field(default=(), description="Switches at the bus that the model has open")
    idle: Id | None = Field(default=None, description="Its line, if the meter shows no flow in it")


@part
class Findings:
    """What a step's estimate has set aside, and what it says of the model."""

    meters: Buses = Field(default=(), description="Bad meters, left out")
    forecasts: Buses = Field(default=(), description="Buses whose load is far from its forecast")
    causes: Causes = ()
    suspect: bool = Field(default=False, description="The readings and the model still disagree")
    notes: Notes = ()
    pinned: RegulatorModes = Field(default=(), description="Regulators that keep these modes")
    quantities: Count = Field(default=0, description="The metered ones that the estimate rests on")


@part
class Trial:
    """To a child: go to the next point of the estimate."""

    job: Id
    number: Count
    order: Literal["start", "restart", "move", "retreat", "settle", "fail"]
    fraction: float = Field(default=1.0, gt=0, le=1, description="Of the Gauss-Newton step")
    audit: bool = Field(default=False, description="Give the normalised residuals too")
    mark: bool = Field(default=False, description="This and later starts are from the last point")
    vector: Entries = ()
    findings: Findings | None = None


@part
class Form:
    """To the parent: the subtree's least squares, eliminated at that point."""

    job: Id | None = None
    number: Count | None = Field(default=None, description="Null asks for a new job")
    vector: Entries | None = Field(default=None, description="Null: the point is of no use")
    cost: float = Field(default=0.0, description="Its weighted squares at the point")
    moved: float = Field(default=0.0, description="The largest relative change on the way there")
    meters: Count = 0
    rows: Count = Field(default=0, description="The values that those meters give")
    outlier: Outlier | None = None
    regulators: RegulatorModes = ()
    quantities: Count = Field(
        default=0, description="Each meter's V, P, Q and I, counted once for all its phases"
    )


class Reduced(NamedTuple):
    """A subtree's quadratic form, and this bus's own part in the totals that go with it."""

    vector: Sequence[float]
    cost: float
    moved: float
    rows: int
    quantities: int
    outlier: Outlier | None = None
    regulator: RegulatorMode | None = None
    inner: Sequence[Reduced] = ()  # in a zone, those of the other buses


class Fit(Protocol):
    """One bus's part in one job. ``above`` is the parent's vector, which is empty at the root.

    A point that is of no use, or a vector of the wrong size, raises ArithmeticError or ValueError.
    """

    @property
    def findings(self) -> Findings | None:
        """Those that it settled with, and what its own meter adds."""

    def start(self, above: Sequence[float], findings: Findings, /, *, cold: bool) -> None:
        """Go to a first point: the last step's estimate, unless there is none or it is ``cold``."""

    def mark(self) -> None:
        """The point takes the place of the last step's estimate, for this job's later starts."""

    def reduce(self, below: Mapping[str, Sequence[float]], /) -> Reduced:
        """Linearise at the point, and eliminate the bus from its children's forms."""

    def solve(self, above: Sequence[float], /, *, audit: bool) -> None:
        """Find the Gauss-Newton step from the last point that was reduced, which becomes the base.

        With ``audit``, covariances go down too, and the next ``reduce`` gives an outlier.
        """

    def move(self, fraction: float, /) -> None:
        """Go to the base plus this much of that step. It is called again to halve the step."""

    def share(self, child: str, /) -> Sequence[float]:
        """What that child needs, after ``start`` or ``solve``."""

    def expected_cost(self) -> float:
        """At the root, after ``reduce``: the least cost of the linearised problem."""

    def expected_move(self) -> float:
        """Likewise: the share by which the next step would change the common factor on loads."""

    def impedance(self) -> tuple[float, float]:
        """At the root, after ``solve``: the common error of the impedances, and its deviation."""

    def settle(self, findings: Findings, /) -> None:
        """The point is the estimate. The step's ``estimate`` and ``eliminate`` use it from now."""

    def spread(
        self, gradient: Sequence[float], below: Mapping[str, Sequence[float]], /
    ) -> Sequence[float]:
        """Eliminate the margin's gradient ``g``. The root's first entry is ``gᵀ·M⁻¹·g``."""


def finite(vector: Sequence[float]) -> Sequence[float]:
    """A vector that may be handed to another bus."""
    if not math.isfinite(sum(vector)):
        raise OverflowError("a vector is not finite")
    return vector
