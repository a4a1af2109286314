"""From an agent to a neighbour.

A message is a set of parts, each of them a state and never an increment: a repeat is harmless, a
newer part replaces an older one, and sending again repairs a loss.
"""

from __future__ import annotations

from enum import StrEnum, auto
from typing import Annotated, TypeAlias, get_type_hints

from pydantic import Field

from nosepoint.broker.messages import blocks
from nosepoint.broker.messages.base import Causes, Count, Id, Message, part
from nosepoint.broker.messages.estimate import Margin
from nosepoint.broker.messages.fit import Form, Trial
from nosepoint.broker.messages.limits import Nearest
from nosepoint.broker.messages.reading import PerUnit, Stamp

# A larger running sum would drown the terms in its rounding, and the iteration would never end.
_Sum = Annotated[float, Field(ge=-1e8, le=1e8)]
Mass = tuple[_Sum, _Sum]
SearchVector: TypeAlias = blocks.Entries

# What the sweep carries without looking inside.
Block: TypeAlias = blocks.RadialBlock | blocks.NodalBlock
Request: TypeAlias = blocks.FlowRequest | blocks.FittedAdmittance
Answer: TypeAlias = blocks.FlowEstimate | blocks.FrontVoltages
Conclusion: TypeAlias = blocks.SweepResult
GrowthSum: TypeAlias = blocks.LoadGrowth


@part
class Reach:
    """The buses in touch on the sender's side of the line, and those that are not."""

    buses: Count | None = Field(default=None, description="Null while they are being counted")
    missing: Causes = ()


@part
class SideSum:
    """Tree consensus: the sum of ln φ′ over the sender's side of the line, and its count."""

    total: PerUnit
    count: Count
    rebuilt: bool


@part
class Bracket:
    """A range that holds the estimates of a subtree. The whole feeder's range holds VSIA."""

    low: float
    high: float
    rebuilt: bool


@part
class Cut:
    """A running sum, frozen when the sender joined a wave of the stopping test."""

    wave: Count
    sent: Mass


@part
class Mix:
    """Metropolis and push-sum: all the mass, as (value, weight), ever sent over this line."""

    round: Count
    degree: Count
    sent: Mass
    before: Mass = Field(description="The same, one round earlier")
    cut: Cut | None = None
    echo: Cut | None = Field(default=None, description="The parent's cut that bracket answers")
    bracket: Bracket | None = Field(default=None, description="Up: so far. Down: the final one")


@part
class Probe:
    """To a child: one sweep of the search for the nose."""

    job: Id
    sweep: Count
    run: Id
    step: Count
    since_step: Count | None = Field(default=None, description="Loads grow as they did since then")
    scale: float | None = Field(default=None, description="Of that growth")
    fall: SearchVector | None = Field(
        default=None, description="Downward. Null asks for the growth"
    )
    spread: float | None = Field(
        default=None, description="Asks for the nose's variance, with this scale for the adjoints"
    )


@part
class Reply:
    """To the parent: that sweep, merged over the subtree."""

    job: Id
    sweep: Count
    rise: SearchVector | None = Field(default=None, description="Upward. Null: a bus is lost")
    weakest_bus: Id | None = None
    degraded: bool = False
    growth: GrowthSum | None = Field(default=None, description="In the first sweep")
    nearest: tuple[Nearest, ...] | None = Field(
        default=None, max_length=2, description="Once a track is close to its limit"
    )


@part
class MarginResult:
    """To a child: the end of a search."""

    job: Id
    run: Id
    margin: Margin
    scale: float = Field(description="Turns each bus's adjoint into its sensitivity")


@part
class Leverage:
    """Under protection: the points of margin at stake, over a subtree (up) or the feeder (down).

    With ``s`` a bus's sensitivity, each triple is ``Σ s·room``, ``Σ s²·room`` and ``Σ s·in use``.
    """

    job: Id
    support: tuple[float, float, float]
    shed: tuple[float, float, float]
    shedding: bool = Field(description="Some load is shed, whatever it is worth")


class News(StrEnum):
    """What a message can tell its recipient. This decides which of its stages run."""

    RESTART = auto()  # the sender has lost its memory, or another speaks for it
    STAMP = auto()  # it is at another step
    BACKUP = auto()  # what a backup needs; it outlives the sender
    PATH = auto()
    REACH = auto()
    ELIMINATION = auto()  # belongs to the stamp's step
    AGREEMENT = auto()  # likewise
    PROBE = auto()
    REPLY = auto()
    MARGIN = auto()


class Parts:
    """Every part, declared once: a message and both ends of a link take their fields from here."""

    deputy: Annotated[
        Id | None, News.BACKUP, Field(description="The backup: who stands in if the sender dies")
    ] = None
    place: Annotated[blocks.Place | blocks.NodalPlace | None, News.BACKUP] = None
    demand: Annotated[blocks.LastDemand | blocks.NodalDemand | None, News.BACKUP] = None
    expected: Annotated[blocks.Expected | None, News.BACKUP] = None
    path: Annotated[blocks.PathImpedance | None, News.PATH] = None
    visit: Annotated[blocks.Visit | None, News.PATH] = None
    subtree: Annotated[blocks.Subtree | None, News.PATH] = None
    reach: Annotated[Reach | None, News.REACH] = None
    trial: Annotated[Trial | None, News.ELIMINATION] = None
    form: Annotated[Form | None, News.ELIMINATION] = None
    need: Annotated[Request | None, News.ELIMINATION] = None
    grant: Annotated[Answer | None, News.ELIMINATION] = None
    up: Annotated[Block | None, News.ELIMINATION] = None
    down: Annotated[Conclusion | None, News.AGREEMENT] = None
    side: Annotated[SideSum | None, News.AGREEMENT] = None
    mix: Annotated[Mix | None, News.AGREEMENT] = None
    probe: Annotated[Probe | None, News.PROBE] = None
    reply: Annotated[Reply | None, News.REPLY] = None
    finding: Annotated[MarginResult | None, News.MARGIN] = None
    leverage: Annotated[Leverage | None, News.MARGIN] = None


NEWS_OF_PART: dict[str, News] = {
    name: hint.__metadata__[0] for name, hint in get_type_hints(Parts, include_extras=True).items()
}


class _Envelope(Message):
    origin: Id = Field(description="Changes when the sender restarts")
    sequence: Count
    ack_origin: Id | None = None
    ack: Count | None = Field(default=None, description="The newest message from the neighbour")
    held: float = Field(default=0.0, ge=0, description="Seconds since that one arrived")
    confirm: bool = Field(default=False, description="Acknowledge this one")
    hurry: bool = Field(default=False, description="And do so at once: this line loses messages")
    full: bool = Field(default=False, description="Every part is here")
    refill: bool = Field(default=False, description="Send every part")
    acts_for: Id | None = Field(default=None, description="The sender stands in for this bus")
    meant_for: Id | None = Field(default=None, description="The recipient stands in for this bus")
    stamp: Stamp | None = Field(default=None, description="The step of trial, form, … and mix")
    live: bool = Field(default=False, description="A meter on the sender's side is at that step")


class NeighbourMessage(Parts, _Envelope):
    """The parts that the neighbour has not acknowledged. A part that is left out is unchanged."""
