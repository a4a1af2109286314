"""The electrical values that the sweep carries. Only an agent's formulation looks inside them."""

from __future__ import annotations

from array import array
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Annotated, TypeAlias

from pydantic import Field, PlainSerializer, WrapValidator

from nosepoint.broker.messages.base import Causes, Count, Id, part
from nosepoint.broker.messages.conductors import (
    MAX_FRONT,
    Conductor,
    Connections,
    Injection,
    Node,
    Phasor,
)
from nosepoint.broker.messages.limits import LimitSummary
from nosepoint.broker.messages.reading import Equipment, Impedance, PerUnit


@part
class PathImpedance:
    """To a child: the summed impedance from the source to the sender. It also says "I feed you"."""

    layout: Count
    r: PerUnit
    x: PerUnit


@part
class Place:
    """Where a bus stands in the tree. Its backup is told, so that it can stand in."""

    layout: Count
    source: bool
    unloaded: bool = False
    parent: Id | None = None
    children: tuple[Id, ...]
    peers: tuple[Id, ...]
    line: Impedance
    equipment: Equipment


@part
class LastDemand:
    """To the backup: the bus's latest trusted load, generation and squared voltage."""

    v: float = Field(gt=0, le=1e3)
    load_p: PerUnit
    load_q: PerUnit
    generation_p: PerUnit
    generation_q: PerUnit
    regulated_q: PerUnit


@part
class Expected:
    """To the backup: the bus's forecast for now, as P and Q, and a source's voltage."""

    load: tuple[PerUnit, PerUnit]
    generation: tuple[PerUnit, PerUnit]
    voltage_pu: float = Field(gt=0, le=1e3)
    metered: bool


@part
class FlowRequest:
    """To the parent, from a bus with no reading to trust: what it can tell of its intake."""

    known_p: PerUnit = Field(description="Metered flows beyond it, shunts and losses")
    known_q: PerUnit
    load_p: PerUnit | None = Field(default=None, description="Its last load, if it remembers one")
    load_q: PerUnit | None = None


@part
class FlowEstimate:
    """The parent's answer: its own squared voltage, and the power that it sends down the line."""

    v: PerUnit
    p: PerUnit
    q: PerUnit
    rebuilt: bool = Field(description="The parent's voltage is not from a meter")


@part
class RadialBlock:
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
    v_sigma: PerUnit = Field(description="0. Agents of release 0.1.0 require it")
    v_mean: PerUnit = Field(description="The same as v_seen, for those agents too")
    rebuilt: bool = Field(description="The sender's reading is reconstructed")
    doubted: tuple[Id, ...] = Field(default=(), description="Children whose meters contradict it")
    outvoted: bool = Field(default=False, description="Every child contradicts it")
    vouched: bool = Field(default=False, description="Some child confirms it")
    causes: Causes = ()
    suspect: bool = Field(default=False, description="A bad meter's numbers are in these sums")
    limits: LimitSummary | None = None


@part
class SweepResult:
    """To a child: the result of the elimination."""

    vsi: float | None = None
    causes: Causes = ()
    suspect: bool = False
    limits: LimitSummary | None = None


@part
class LoadGrowth:
    """The direction in which loads grow, summed over a subtree."""

    p: PerUnit
    q: PerUnit
    size: PerUnit = Field(description="The sum of its magnitudes")
    load_size: PerUnit = Field(description="The same, of the loads")


def _kept_packed(value: object, validate: Callable[[object], object]) -> object:
    """A wide front has 100,000 entries. Its sender has checked them, and packed they are small."""
    return value if type(value) is array else validate(value)


# A matrix or a vector over a front, row by row. A complex entry is its two parts in turn.
if TYPE_CHECKING:
    Entries: TypeAlias = Sequence[float]
else:
    Entries = Annotated[
        tuple[float, ...],
        Field(max_length=10 * MAX_FRONT**2),
        WrapValidator(_kept_packed),
        PlainSerializer(lambda entries: tuple(entries), return_type=tuple[float, ...]),
    ]


@part
class NodalPlace:
    """To the backup of a bus on an unbalanced or looped feeder: what it needs to stand in."""

    layout: Count
    connections: Connections


@part
class NodalDemand:
    """To that backup: the latest trusted voltages, generation, and P and Q multipliers by leg."""

    voltages: tuple[Phasor, ...]
    sizes: tuple[tuple[tuple[Conductor, Conductor], Phasor], ...]
    generation: tuple[Injection, ...]
    regulated_q: PerUnit


@part
class Visit:
    """In the depth-first walk: "you are my child"."""

    layout: Count
    ancestors: tuple[Id, ...] = Field(description="Those that a loop may lead back to")
    inverse: Entries | None = Field(default=None, description="Y⁻¹ over the front, once known")


@part
class Subtree:
    """To the parent: the walk is over below the sender."""

    layout: Count
    ties: tuple[tuple[Id, Id], ...] = Field(description="Lines from an ancestor to the subtree")
    front: tuple[Node, ...] = Field(max_length=MAX_FRONT)
    admittance: Entries = Field(description="Y eliminated onto it, then VSI's two matrices")
    pulled: Entries = Field(default=(), description="The current to its sources, if it has any")


@part
class FrontVoltages:
    """To a child: its front's voltages, turned to the source's reference."""

    voltages: Entries
    currents: Entries | None = Field(default=None, description="Toward it, if they are metered")
    rough: bool = Field(default=False, description="An ancestor's reading is reconstructed")
    inverse: Entries | None = Field(default=None, description="Y⁻¹, with estimated impedances")


@part
class FittedAdmittance:
    """To the parent, once the state is estimated: a ``Subtree``'s, with the impedances found."""

    admittance: Entries = ()


@part
class NodalBlock:
    """To the parent: the sender's subtree, eliminated onto its front."""

    slopes: Entries
    drawn: Entries = Field(description="By conductor: the current of its loads, and of its sources")
    slack: float = Field(description="How far noise and rounding may have moved those")
    log_det: float
    phases: Count
    doubts: bool = Field(default=False, description="Its meter and an ancestor's disagree")
    rough: bool = Field(default=False, description="It rests on voltages that were marked so")
    causes: Causes = ()
    suspect: bool = False
    limits: LimitSummary | None = None
