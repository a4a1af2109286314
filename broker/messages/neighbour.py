"""From an agent to a neighbour.

A message is a set of parts, each of them a state and never an increment: a repeat is harmless, a
newer part replaces an older one, and sending again repairs a loss.
"""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from nosepoint.broker.messages.base import Algorithm, Cause, Count, Id, Message, part
from nosepoint.broker.messages.estimate import Margin
from nosepoint.broker.messages.reading import Equipment, Impedance, PerUnit

MAX_CAUSES = 16
Causes = Annotated[tuple[Cause, ...], Field(max_length=MAX_CAUSES)]
# A larger running sum would drown the terms in its rounding, and the iteration would never end.
_Sum = Annotated[float, Field(ge=-1e8, le=1e8)]
Mass = tuple[_Sum, _Sum]
Numbers = Annotated[tuple[float, ...], Field(max_length=64)]


@part
class Stamp:
    """The step that the sender is working on."""

    run: Id
    step: Count
    time: PerUnit
    period: float = Field(ge=0, le=86400)
    layout: Count
    consensus: Algorithm
    collapsed: bool


@part
class Path:
    """To a child: the summed impedance from the source to the sender. It also says "I feed you"."""

    layout: Count
    r: PerUnit
    x: PerUnit


@part
class Reach:
    """The buses in touch on the sender's side of the line, and those that are not."""

    buses: Count | None = Field(default=None, description="Null while they are being counted")
    missing: Causes = ()


@part
class Place:
    """Where a bus stands in the tree. Its deputy is told, so that it can stand in."""

    layout: Count
    source: bool
    unloaded: bool = False
    parent: Id | None = None
    children: tuple[Id, ...]
    peers: tuple[Id, ...]
    line: Impedance
    equipment: Equipment


@part
class Demand:
    """To the deputy: the bus's latest trusted load, generation and squared voltage."""

    v: float = Field(gt=0, le=1e3)
    load_p: PerUnit
    load_q: PerUnit
    generation_p: PerUnit
    generation_q: PerUnit
    regulated_q: PerUnit


@part
class Need:
    """To the parent, from a bus with no reading to trust: what it can tell of its intake."""

    known_p: PerUnit = Field(description="Metered flows beyond it, shunts and losses")
    known_q: PerUnit
    load_p: PerUnit | None = Field(default=None, description="Its last load, if it remembers one")
    load_q: PerUnit | None = None


@part
class Grant:
    """The parent's answer: its own squared voltage, and the power that it sends down the line."""

    v: PerUnit
    p: PerUnit
    q: PerUnit
    rebuilt: bool = Field(description="The parent's voltage is not from a meter")


@part
class Up:
    """To the parent: the sender's subtree, eliminated."""

    p: PerUnit
    q: PerUnit
    a: float = Field(description="dp/dv of the parent's squared voltage")
    b: float = Field(description="dq/dv")
    log_det: float
    unpaired: Count = Field(default=0, description="Negative pivots that nothing makes up for")
    unpaired_bus: Id | None = None
    buses: Count = Field(description="In the subtree, without sources")
    v_seen: PerUnit = Field(description="The parent's squared voltage by the sender's meter")
    v_sigma: PerUnit
    v_mean: PerUnit = Field(description="The same, averaged over the subtree's meters")
    rebuilt: bool = Field(description="The sender's reading is reconstructed")
    doubted: tuple[Id, ...] = Field(default=(), description="Children whose meters contradict it")
    outvoted: bool = Field(default=False, description="Every child contradicts it")
    vouched: bool = Field(default=False, description="Some child confirms it")
    causes: Causes = ()
    suspect: bool = Field(default=False, description="A bad meter's numbers are in these sums")


@part
class Down:
    """To a child: the result of the elimination."""

    vsi: float | None = None
    causes: Causes = ()
    suspect: bool = False


@part
class Side:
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
    fall: Numbers | None = Field(default=None, description="Null asks for the growth's size")


@part
class Growth:
    """The direction in which loads grow, summed over a subtree."""

    p: PerUnit
    q: PerUnit
    size: PerUnit = Field(description="The sum of its magnitudes")
    load_size: PerUnit = Field(description="The same, of the loads")


@part
class Reply:
    """To the parent: that sweep, merged over the subtree."""

    job: Id
    sweep: Count
    rise: Numbers | None = Field(default=None, description="Null: a bus cannot take part")
    weakest_bus: Id | None = None
    degraded: bool = False
    growth: Growth | None = Field(default=None, description="In the first sweep")


@part
class Finding:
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


class NeighbourMessage(Message):
    """The parts that the neighbour has not acknowledged. A part that is left out is unchanged."""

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
    stamp: Stamp | None = Field(default=None, description="The step of need, grant, … and mix")
    live: bool = Field(default=False, description="A meter on the sender's side is at that step")
    deputy: Id | None = Field(default=None, description="Who stands in if the sender dies")
    place: Place | None = None
    demand: Demand | None = None
    path: Path | None = None
    reach: Reach | None = None
    need: Need | None = None
    grant: Grant | None = None
    up: Up | None = None
    down: Down | None = None
    side: Side | None = None
    mix: Mix | None = None
    probe: Probe | None = None
    reply: Reply | None = None
    finding: Finding | None = None
    leverage: Leverage | None = None
