"""The dashboard topic, and its summary."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field

from nosepoint.broker.messages.base import Alarm, Algorithm, Count, Id, Message, part
from nosepoint.broker.messages.estimate import AgentStatus, Outcome, PhaseEstimate
from nosepoint.broker.messages.limits import LimitAlarm, ViolationKind
from nosepoint.broker.messages.plant import AppliedAction
from nosepoint.broker.messages.record import Record
from nosepoint.broker.messages.zone import EstimateColumns

AlarmKind = Literal["warning", "critical", "collapsed", "unknown", ViolationKind]
State = Literal["collapsed", "critical", "warning", "violated", "unknown", "normal"]
Banner = Literal[State, "unrated"]
MAX_WORDS = 300
_Words = Annotated[str, Field(max_length=MAX_WORDS)]


@part
class AgentView:
    """One agent's latest word. Its figures are for its own ``step``, not always the record's."""

    # To pass on a field of Estimate, name it here.
    status: AgentStatus | Literal["dead"] = Field(description="Dead: offline, or silent too long")
    step: Count | None = None
    alarm: Alarm = "unknown"
    vsia: float | None = None
    seconds: float | None = Field(default=None, description="From its reading to holding VSIA")
    voltage_pu: float | None = None
    p: float | None = Field(default=None, description="Power entering the bus's line, per unit")
    q: float | None = None
    loading_percent: float | None = Field(default=None, description="Of that line's rating")
    parent: Id | None = None
    term: float | None = Field(default=None, description="This bus's φ′")
    pivot: float | None = None
    margin_step: Count | None = Field(default=None, description="That of the next three figures")
    margin_percent: float | None = None
    margin_lost_per_kw: float | None = None
    margin_lost_per_kvar: float | None = None
    phases: tuple[PhaseEstimate, ...] | None = Field(
        default=None, description="On an unbalanced feeder; voltage_pu and term are their lowest"
    )


@part
class ZoneView:
    """Buses of one zone: all that they share, and a column for each figure that they do not."""

    view: AgentView
    columns: EstimateColumns


@part
class Advice:
    """Points of margin gained at a bus, to first order; the best buses come first."""

    per_kw_shed: dict[Id, float] = Field(default_factory=dict)
    per_kvar_support: dict[Id, float] = Field(default_factory=dict)


@part
class Progress:
    """How close the agents are to agreeing on the VSIA of the newest step."""

    step: Count
    converging: Count = Field(description="Live agents with no result for this step yet")
    distance: float | None = Field(description="Of the farthest estimate from the reference")
    min: float | None
    max: float | None
    reference: float | None = Field(description="The checker's")
    consensus: Algorithm | None


@part
class LoggedAlarm:
    """Times are seconds since 1970 or, on a virtual clock, since the site began."""

    kind: AlarmKind
    detail: str = Field(description="As things stood when it was raised")
    raised: float
    raised_step: Count
    cleared: float | None = Field(default=None, description="Null while it is in force")
    cleared_step: Count | None = None


class _Opening(Message):
    """The last base comes first in the payload, where a subscriber sees it without a parser."""

    progress: Progress | None = None


class Dashboard(Record, _Opening):
    """A step's record, with each agent's estimate as it converges.

    While a healthy step converges, the record is still the result of the one before, though not
    marked ``final``. Then ``progress`` and ``estimates`` are ahead of it.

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
    alarms: tuple[LoggedAlarm, ...] = Field(default=(), description="The latest, newest first")
    estimates: dict[Id, AgentView] = Field(default={})
    zones: tuple[ZoneView, ...] = Field(
        default=(), description="In place of estimates, on a large feeder with zones"
    )

    def statuses(self) -> dict[str, AgentView]:
        """Each bus's view or, which is quicker, its zone's, without the figures of the bus."""
        if not self.zones:
            return self.estimates
        return {bus: zone.view for zone in self.zones for bus in zone.columns.buses}

    @property
    def open_step(self) -> int:
        """The newest step, which the agents may still be working on."""
        return self.progress.step if self.progress else self.step

    @property
    def decided(self) -> bool:
        """The record is a result, or the revision of one."""
        return self.final or self.revised or self.open_step != self.step

    def record(self) -> Record:
        """The checker's part alone."""
        return Record.model_construct(**{key: getattr(self, key) for key in Record.model_fields})


class SiteSummary(Message):
    """A site in one line. It is retained, and is current by the same rule as ``Dashboard``."""

    boot: Id
    sequence: Count
    valid_seconds: float = Field(gt=0, le=1e4, description="Stale if none follows in this time")
    stale: bool = Field(description="Nothing is known, and the note says why")
    step: Count | None = None
    state: Banner = Field(
        default="unknown",
        description="The worse of the two alarms. Unrated: stable, but the loading is unknown",
    )
    alarm: Alarm = "unknown"
    limit_alarm: LimitAlarm = "unknown"
    margin_percent: float | None = Field(default=None, description="The lowest of any agent")
    margin_low_percent: float | None = Field(
        default=None, description="Two standard deviations lower, if it is estimated"
    )
    margin_mw: float | None = None
    margin_outcome: Outcome | None = None
    weakest_bus: Id | None = None
    weakest_phase: Count | None = None
    margin: _Words = Field(default="", description="In words, as are the next two")
    limits: _Words = "unknown"
    note: _Words = ""
