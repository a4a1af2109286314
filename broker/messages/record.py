"""What the checker says of a step."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from nosepoint.broker.messages.base import Alarm, Algorithm, Cause, Count, Id, Message, part
from nosepoint.broker.messages.estimate import Outcome
from nosepoint.broker.messages.limits import Binding, LimitAlarm, Violations

MAX_LISTED = 500  # causes or dissenters; so many fit a record whatever their ids


@part
class Spread:
    """``min`` and ``max`` are over the agents; ``reference`` is the checker's own."""

    min: float | None = None
    max: float | None = None
    reference: float | None = None
    protocol_error: float | None = Field(
        default=None, description="The farthest that a finished agent is from the reference"
    )
    true: float | None = Field(
        default=None, description="From the plant's loads, when it says that meters are imperfect"
    )
    meter_error: float | None = Field(default=None, description="The reference less the truth")


@part
class Bounds:
    """VSIA − VSI, beside the limit that the theorem proves and the one conjectured."""

    gap: float | None = None
    spectral_radius: float | None = None
    theorem: float | None = None
    conjecture: float | None = None
    assumptions_hold: bool = False
    broken_assumption: str | None = None


class Record(Message):
    """One step. The one marked ``final`` is the line that ``run --json`` prints."""

    run: Id
    step: Count
    final: bool = Field(description="False while the agents are still converging")
    revised: bool = Field(
        default=False, description="Not final: the step's final record no longer holds"
    )
    last: bool = Field(default=False, description="The run ends with this step")
    time: float = 0.0
    load_multiplier: float | None = None
    load_mw: float | None = None
    status: Literal["ok", "degraded", "stale", "collapsed"]
    verdict: Literal["agree", "disagree", "incomplete"]
    alarm: Alarm
    limit_alarm: LimitAlarm = "unknown"
    limit_doubt: Literal["unrated", "uncertain", "incomplete"] | None = Field(
        default=None, description="Why that is unknown. With unrated, all else is within its limits"
    )
    violations: Violations = Field(default=(), description="The worst, worst first")
    violations_total: Count = 0
    rated_lines: Count | None = None
    unrated_lines: Count | None = Field(default=None, description="Those that nobody can watch")
    vsia_alarm: bool | None = Field(default=None, description="The published rule: VSIA below −0.8")
    causes: tuple[Cause, ...] = ()
    dissenters: tuple[Id, ...] = Field(
        default=(), description="Agents whose values the checker rejects"
    )
    warnings: tuple[str, ...] = Field(default=(), description="Such as a second run on this site")
    consensus: Algorithm | None = None
    agents: Count
    reporting: Count
    converging: Count = Field(default=0, description="Live agents with no result for this step yet")
    messages: Count = 0
    margin_messages: Count = 0
    seconds: float | None = None
    vsia: Spread = Field(default_factory=Spread)
    vsi: Spread = Field(default_factory=Spread)
    bounds: Bounds = Field(default_factory=Bounds)
    margin_percent: Spread = Field(default_factory=Spread)
    margin_mw: float | None = None
    margin_step: Count | None = None
    margin_outcome: Outcome | None = None
    margin_uncertainty_percent: float | None = None
    sweeps: Count | None = None
    weakest_bus: Id | None = None
    voltage_headroom_percent: float | None = None
    voltage_headroom_mw: float | None = None
    voltage_headroom_bus: Id | None = Field(default=None, description="Null if the nose is first")
    voltage_headroom_phase: Count | None = None
    thermal_headroom_percent: float | None = None
    thermal_headroom_mw: float | None = None
    thermal_headroom_line: Id | None = Field(default=None, description="Null if the nose is first")
    thermal_headroom_bus: Id | None = Field(default=None, description="The bus that it feeds")
    thermal_headroom_phase: Count | None = None
    binding_limit: Binding | None = Field(default=None, description="Which of the three is first")
    seconds_to_collapse: float | None = None
    min_voltage_pu: float | None = None
    min_voltage_bus: Id | None = None
    nose_voltage_pu: float | None = Field(default=None, description="The lowest, at the nose")
    weakest_phase: Count | None = Field(default=None, description="On an unbalanced feeder")
    min_voltage_phase: Count | None = Field(default=None, description="Likewise")
    max_unbalance_percent: float | None = Field(
        default=None, description="Likewise: the largest negative over positive sequence voltage"
    )
    max_unbalance_bus: Id | None = None
    skipped_steps: Count = Field(default=0, description="The most that any agent has passed over")
    missed_steps: Count = Field(default=0, description="Of this run, never heard by the checker")
    dropped: dict[str, Count] = Field(
        default={}, description="Bad messages so far by reason, the checker's and the agents'"
    )


@part
class MapLine:
    id: Id
    from_bus: Id
    to_bus: Id
    closed: bool
    open_phases: tuple[Count, ...] = Field(
        default=(), description="Of a line that is partly closed"
    )
    phases: tuple[Count, ...] = Field(default=(), description="At from_bus; none if balanced")


class FeederMap(Message):
    """What a view needs to draw the feeder, as it is switched now."""

    name: str
    base_mva: float
    parents: dict[Id, Id | None] = Field(
        description="Null for a source or a bus that is cut off. Other closed lines make loops"
    )
    sources: tuple[Id, ...]
    lines: tuple[MapLine, ...]
    warning_percent: float
    critical_percent: float
    min_voltage_pu: float
    heartbeat: float = Field(gt=0, description="Seconds between repeats of an unchanged message")
    phases: tuple[Count, ...] = Field(default=(), description="The source's; none if balanced")
    ties: tuple[Id, ...] = Field(default=(), description="The lines that are normally open")
    meters: tuple[Id, ...] | None = Field(
        default=None, description="The buses that have one; null if all do"
    )
    places: dict[Id, tuple[float, float]] = Field(
        default={}, description="x and y, or longitude and latitude, where the feeder gives them"
    )
    lengths: tuple[float, ...] = Field(default=(), description="Of each of lines, in length_unit")
    length_unit: Literal["km", "ohm", "pu"] = Field(
        default="pu", description="Where the feeder gives no lengths, they are impedances"
    )
    usual_voltage_limits: tuple[float, float] | None = Field(default=None, description="In pu")
    voltage_limits: dict[Id, tuple[float, float]] = Field(
        default={}, description="Of the buses that have others"
    )
