"""The dashboard topic."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from nosepoint.broker.messages.base import Alarm, Count, Id, part
from nosepoint.broker.messages.estimate import AgentStatus, PhaseEstimate
from nosepoint.broker.messages.plant import AppliedAction
from nosepoint.broker.messages.record import Record


@part
class AgentView:
    """One agent's latest word. Its figures are for its own ``step``, which may lag the record's."""

    # To pass on a field of Estimate, name it here.
    status: AgentStatus | Literal["dead"] = Field(description="Dead: offline, or silent too long")
    step: Count | None = None
    alarm: Alarm = "unknown"
    vsia: float | None = None
    seconds: float | None = Field(default=None, description="From its reading to holding VSIA")
    voltage_pu: float | None = None
    p: float | None = Field(default=None, description="Power entering the bus's line, per unit")
    q: float | None = None
    term: float | None = Field(default=None, description="This bus's φ′")
    pivot: float | None = None
    margin_percent: float | None = None
    margin_lost_per_kw: float | None = None
    margin_lost_per_kvar: float | None = None
    phases: tuple[PhaseEstimate, ...] | None = Field(
        default=None, description="On an unbalanced feeder; voltage_pu and term are their lowest"
    )


@part
class Advice:
    """Points of margin gained at a bus, to first order; the best buses come first."""

    per_kw_shed: dict[Id, float] = Field(default_factory=dict)
    per_kvar_support: dict[Id, float] = Field(default_factory=dict)


class Dashboard(Record):
    """The step's record, with each agent's estimate as it converges.

    The topic is retained, so the first message that a subscriber gets may be of any age. It is
    current only once another follows with the same ``boot`` and a higher ``sequence``.
    """

    boot: Id = Field(description="Changes when the dashboard service restarts")
    sequence: Count
    valid_seconds: float = Field(gt=0, description="Take it as stale if none follows in this time")
    outage: str | None = Field(
        default=None, description="Why nothing is known; then status is stale and alarm unknown"
    )
    elapsed_seconds: float = Field(default=0.0, description="Since the first word of this step")
    paused: bool = False
    noise: float | None = Field(default=None, description="The plant's relative meter noise")
    advice: Advice = Field(default_factory=Advice)
    actions: dict[Id, AppliedAction] = Field(default={}, description="Protection in force, by bus")
    estimates: dict[Id, AgentView] = Field(default={})

    def record(self) -> Record:
        """The checker's part alone."""
        return Record.model_construct(**{key: getattr(self, key) for key in Record.model_fields})
