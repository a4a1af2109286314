"""The passes of the state estimate, between neighbours. Only a formulation reads the vectors."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field

from nosepoint.broker.messages.base import Causes, Count, Id, Notes, part
from nosepoint.broker.messages.blocks import Entries

Buses = Annotated[tuple[Id, ...], Field(max_length=16)]


@part
class Outlier:
    """The largest normalised residual in a subtree: a meter's, or that of a load's forecast."""

    bus: Id
    size: float = Field(ge=0, description="In standard deviations")
    forecast: bool = False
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


@part
class Trial:
    """To a child: go to the next point of the estimate."""

    job: Id
    number: Count
    order: Literal["start", "restart", "move", "retreat", "settle", "fail"]
    fraction: float = Field(default=1.0, gt=0, le=1, description="Of the Gauss-Newton step")
    audit: bool = Field(default=False, description="Give the normalised residuals too")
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
    outlier: Outlier | None = None
