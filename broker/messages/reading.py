"""From a meter to its bus's agent. Everything is per unit on the feeder's base."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field, model_validator

from nosepoint.broker.messages.base import Algorithm, Count, Id, Message, part
from nosepoint.broker.messages.conductors import Connections, Phasors

PerUnit = Annotated[float, Field(ge=-1e15, le=1e15)]


@part
class Impedance:
    """A line as seen from the bus that it feeds. It sees ``ratio`` times the feeder bus's ``v``."""

    r: PerUnit = 0.0
    x: PerUnit = 0.0
    ratio: float = Field(default=1.0, ge=1e-6, le=1e6)


@part
class Equipment:
    """A bus's own shunt, the ZIP shares of its load, and its regulator (``v_set`` 0: none)."""

    g: PerUnit = 0.0
    b: PerUnit = 0.0
    p_impedance: PerUnit = 0.0
    p_current: PerUnit = 0.0
    q_impedance: PerUnit = 0.0
    q_current: PerUnit = 0.0
    v_set: PerUnit = 0.0
    min_q: PerUnit | None = None
    max_q: PerUnit | None = None


@part
class ClosedLines:
    """A bus's closed lines by neighbour, as its switchgear reports them: not which feeds it."""

    lines: dict[Id, Impedance]
    equipment: Equipment


class Reading(Message):
    """One bus at one step. A repeat of the same step says that it is still current."""

    run: Id = Field(description="Changes whenever the steps start again")
    step: Count
    time: PerUnit = Field(default=0.0, description="Seconds on the plant's clock")
    period: float = Field(default=1.0, ge=0, le=86400, description="Seconds until the next reading")
    state: Literal["live", "collapsed", "cut_off"] = "live"
    v: float = Field(ge=0, le=1e3, description="Squared voltage magnitude")
    p: PerUnit = Field(description="Power entering the bus's line; at a source, its whole output")
    q: PerUnit
    l: PerUnit = Field(description="Squared current in that line; 0 at a source")  # noqa: E741
    generation_p: PerUnit = Field(
        default=0.0, description="Local output, which holds as loads grow"
    )
    generation_q: PerUnit = Field(default=0.0, description="The same, without a regulator's share")
    regulated_q: PerUnit = Field(
        default=0.0, description="What the bus's voltage regulator supplies"
    )
    support_mvar: float = Field(default=0.0, ge=0, le=1e9, description="The set-point in force")
    shed_fraction: float = Field(default=0.0, ge=0, le=1, description="The same")
    sigma: float = Field(
        default=0.0, ge=0, le=1, description="Relative standard error of v, p, q and l"
    )
    consensus: Algorithm | None = Field(
        default=None, description="Overrides the agents' own setting"
    )
    layout: Count = Field(
        default=0, description="Names the switch positions; 0 is the feeder as loaded"
    )
    wiring: ClosedLines | None = Field(default=None, description="Required unless layout is 0")
    phasors: Phasors | None = Field(
        default=None,
        description="On an unbalanced or looped feeder. Then v is the lowest phase's, and p, q and "
        "l sum up all that flows into the bus",
    )
    connections: Connections | None = Field(
        default=None,
        description="On such a feeder, in place of wiring; required unless layout is 0",
    )

    @model_validator(mode="after")
    def _has_wiring(self) -> Reading:
        if self.layout and self.wiring is None and self.state != "cut_off":
            raise ValueError("a layout other than 0 needs its wiring")
        return self


@part
class Stamp:
    """Names the step that a reading belongs to, and so all that is computed from it."""

    run: Id
    step: Count
    time: PerUnit
    period: float = Field(ge=0, le=86400)
    layout: Count
    consensus: Algorithm
    collapsed: bool
