"""What an agent tells observers and the plant."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field

from nosepoint.broker.messages.base import Alarm, Cause, Count, Id, Message, part
from nosepoint.broker.messages.limits import Binding, Headroom, LimitAlarm, LimitSummary

AgentStatus = Literal["converging", "ok", "degraded", "stale", "collapsed", "cut_off"]
Outcome = Literal["found", "no_load", "no_nose", "failed"]
BACK_FED = "live phases may still feed loads on an open phase, so the true margin may be lower"


def is_vague(percent: float | None, deviation: float | None, leeway: float = 1.0) -> bool:
    """Whether the load at the nose, as a multiple of today's, is uncertain by over a third."""
    return percent is not None and 3 * leeway * (deviation or 0.0) > 100 + percent


@part
class Margin:
    """The load margin that the agents agreed on. The figures are null unless it was found."""

    step: Count = Field(description="The step it is for, which may lag the estimate's own")
    status: Literal["ok", "degraded"]
    suspect: bool = Field(default=False, description="It rests on a meter that is known to be bad")
    outcome: Outcome
    percent: float | None = None
    mw: float | None = None
    uncertainty_percent: float | None = Field(
        default=None, description="One standard deviation, in points"
    )
    weakest_bus: Id | None = None
    voltage_headroom_percent: float | None = Field(
        default=None, description="Growth to the voltage limit"
    )
    since_step: Count | None = Field(
        default=None, description="Set if loads grow as they did since then"
    )
    seconds_to_collapse: float | None = None
    sweeps: Count = 0
    weakest_phase: Count | None = Field(default=None, description="On an unbalanced feeder")
    estimated: bool = Field(default=False, description="It is the nose of an estimated state")
    unchecked: bool = Field(
        default=False,
        description="A wrong meter that no other would expose could hide a warning",
    )
    freed: tuple[Id, ...] = Field(
        default=(), description="Buses whose loads were too far from their forecasts to use those"
    )
    voltage_headroom: Headroom | None = Field(default=None, description="The same, and where")
    thermal_headroom: Headroom | None = Field(
        default=None, description="To the first rating. Null with none, or if less load is no cure"
    )
    binding_limit: Binding | None = Field(default=None, description="Which of the three is first")
    back_fed: bool = Field(
        default=False,
        description="It leaves out loads on an open phase that may still be fed, so it may be high",
    )

    @property
    def doubt(self) -> str | None:
        """Why the readings say next to nothing about it, if so."""
        if self.estimated and self.outcome == "no_load":
            return "the meters show no load: an open breaker, or a dead current transformer?"
        if self.estimated and is_vague(self.percent, self.uncertainty_percent):
            return (
                "the readings are too few or too old to tell the margin: "
                "it needs a recent power or current, or a voltage far from the head"
            )
        return None


@part
class PhaseEstimate:
    """One live phase of a bus, by the number of its conductor."""

    phase: Count
    voltage_pu: float
    term: float | None = Field(default=None, description="Its φ′")


class Estimate(Message):
    """An agent's whole view. It is repeated every heartbeat; the highest ``sequence`` is newest."""

    boot: Id = Field(description="Changes when the agent restarts")
    sequence: Count
    run: Id | None = None
    step: Count | None = None
    status: AgentStatus
    settled: bool = Field(
        False, description="Nothing more is coming for this step, margin included"
    )
    alarm: Alarm = "unknown"
    limit_alarm: LimitAlarm = "unknown"
    limits: LimitSummary | None = Field(default=None, description="The feeder's, at this step")
    causes: tuple[Cause, ...] = ()
    notes: tuple[Annotated[str, Field(max_length=500)], ...] = Field(
        default=(), max_length=32, description="Sentences about the readings and the model"
    )
    coverage: Count = Field(default=1, description="Buses that this agent has word of at this step")
    vsia: float | None = Field(default=None, description="A running estimate unless ok or degraded")
    vsi: float | None = None
    margin: Margin | None = None
    parent: Id | None = None
    voltage_pu: float | None = None
    p: float | None = Field(default=None, description="Per unit, into this bus's line")
    q: float | None = None
    loading_percent: float | None = Field(
        default=None, description="The highest of the rated lines that join it to its ancestors"
    )
    load_p: float | None = Field(default=None, description="Per unit, at 1 pu voltage")
    load_q: float | None = None
    term: float | None = Field(default=None, description="This bus's φ′")
    pivot: float | None = None
    phases: tuple[PhaseEstimate, ...] = Field(
        default=(),
        max_length=64,
        description="On an unbalanced feeder. Then voltage_pu and term are the lowest of these",
    )
    margin_lost_per_kw: float | None = Field(
        default=None, description="Points of margin per kW added here"
    )
    margin_lost_per_kvar: float | None = None
    seconds: float | None = Field(
        default=None, description="From its reading to holding VSIA and VSI"
    )
    messages: Count = Field(
        default=0, description="Sent to neighbours for this step's VSIA and VSI"
    )
    margin_messages: Count = 0
    other_messages: Count = Field(
        default=0, description="Heartbeats and acknowledgements in this step"
    )
    skipped: Count = Field(
        default=0, description="Steps passed over so far, to keep up with the readings"
    )
    dropped: dict[str, Count] = Field(
        default={}, max_length=32, description="Bad messages, by reason"
    )


class Status(Message):
    """Sent on connecting, and by the broker as the agent's last will. A hint, never retained."""

    boot: Id
    online: bool


class Setpoint(Message):
    """The whole action that a bus asks of the plant. It stands until replaced."""

    boot: Id
    sequence: Count
    run: Id
    step: Count
    support_mvar: float = Field(default=0.0, ge=0)
    shed_fraction: float = Field(default=0.0, ge=0, le=1)
