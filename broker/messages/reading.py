"""From a meter to its bus's agent. Per unit is on the feeder's base; other units are in the key."""

from __future__ import annotations

from datetime import UTC, datetime
from typing import Annotated, Any, Literal

from pydantic import AliasChoices, Field, field_validator, model_validator

from nosepoint.broker.messages.base import Algorithm, Count, Id, Message, part
from nosepoint.broker.messages.conductors import Connections, Phasors
from nosepoint.broker.messages.limits import LineRating, VoltageBand

PerUnit = Annotated[float, Field(ge=-1e15, le=1e15)]
# A whole number stays one, since its digits say how it was rounded.
Shown = Annotated[int, Field(ge=-(10**12), le=10**12)] | Annotated[float, Field(ge=-1e12, le=1e12)]
Positive = Annotated[float, Field(ge=0, le=1e15)]
PhaseName = Annotated[str, Field(pattern=r"^([ABCabc]|[Ll]?[1-9][0-9]{0,5})$")]
Quantity = (
    Shown
    | Annotated[dict[PhaseName, Shown | None], Field(max_length=64)]
    | Annotated[tuple[Shown | None, ...], Field(max_length=64)]
    | None
)
ALIGNED = "timestamped"  # the run of steps that are made from timestamps
CALENDAR = 3e8  # a time above this is in seconds since 1970, and not since the run began
QUANTITIES = ("voltage_kv", "p_kw", "q_kvar", "current_a")


@part
class Impedance:
    """A line as seen from the bus that it feeds. It sees ``ratio`` times the feeder bus's ``v``."""

    r: PerUnit = 0.0
    x: PerUnit = 0.0
    ratio: float = Field(default=1.0, ge=1e-6, le=1e6)
    ratings: tuple[LineRating, ...] = Field(
        default=(), description="Several, if lines are parallel"
    )
    unrated: Count | None = Field(
        default=None, description="Lines whose rating is unknown; by default 1, with no ratings"
    )

    @property
    def unrated_lines(self) -> int:
        return int(not self.ratings) if self.unrated is None else self.unrated


@part
class Equipment:
    """A bus's shunt, its load's ZIP shares, its regulator (``v_set`` 0: none), and its limits."""

    g: PerUnit = 0.0
    b: PerUnit = 0.0
    p_impedance: PerUnit = 0.0
    p_current: PerUnit = 0.0
    q_impedance: PerUnit = 0.0
    q_current: PerUnit = 0.0
    v_set: PerUnit = 0.0
    min_q: PerUnit | None = None
    max_q: PerUnit | None = None
    band: VoltageBand | None = None


@part
class ClosedLines:
    """A bus's closed lines by neighbour, as its switchgear reports them: not which feeds it."""

    lines: dict[Id, Impedance]
    equipment: Equipment


@part
class MeterValues:
    """What a meter showed, as in a ``Sample``. With no values, only the switchgear is reporting."""

    voltage_kv: Quantity = None
    p_kw: Quantity = None
    q_kvar: Quantity = None
    current_a: Quantity = None
    age: float = Field(default=0.0, ge=0, le=1e15, description="Seconds before the step's time")
    ages: dict[str, Positive] = Field(default_factory=dict, description="Of those that are older")
    resolutions: dict[str, Positive] = Field(
        default_factory=dict, description="What each is rounded to, if not to its last digit"
    )

    @staticmethod
    def aged(shown: dict[str, Any], ages: dict[str, float], **more: Any) -> MeterValues:
        newest = min(ages.values())
        older = {name: age for name, age in ages.items() if age > newest}
        return MeterValues(**shown, age=newest, ages=older, **more)


def _or_text(schema: dict[str, Any]) -> None:
    schema["anyOf"] = [{"type": kind} for kind in ("string", "number", "null")]


class Sample(Message):
    """What a real meter shows at one moment: any of four quantities.

    Each is one number, or one for each phase: as ``{"a": …}``, ``{"1": …}``, or a list in the
    order of the bus's phases. Flows are those in the line that feeds the bus: at the end nearer the
    source on a balanced radial feeder, and at the bus's own end on any other. At a source they are
    its whole output.
    """

    timestamp: float | None = Field(
        default=None,
        ge=0,
        le=1e11,
        validation_alias=AliasChoices("timestamp", "time"),
        json_schema_extra=_or_text,
        description="ISO 8601 (UTC if it has no zone), or seconds or milliseconds since 1970",
    )
    voltage_kv: Quantity = Field(default=None, description="Line to line; by phase, to earth")
    p_kw: Quantity = None
    q_kvar: Quantity = None
    current_a: Quantity = None
    sigma: float = Field(
        default=0.0, ge=0, le=1, description="Relative standard error; 0 takes --meter-error"
    )
    run: Id | None = Field(default=None, description="With step, for meters that count steps")
    step: Count | None = None
    period: float = Field(default=10.0, ge=0, le=86400, description="With those, as in a reading")

    @field_validator("timestamp", mode="before")
    @classmethod
    def _as_seconds(cls, given: object) -> object:
        if isinstance(given, str) and not given.replace(".", "", 1).isdecimal():
            moment = datetime.fromisoformat(given)
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        number = float(given) if isinstance(given, str) else given
        in_milliseconds = isinstance(number, int | float) and 1e11 < number < 1e14
        return number / 1000 if in_milliseconds else number  # type: ignore[operator]

    @model_validator(mode="after")
    def _has_a_moment(self) -> Sample:
        if self.timestamp is None and (self.run is None or self.step is None):
            raise ValueError("a timestamp is needed, or else a run and a step")
        return self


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
    meter: MeterValues | None = Field(
        default=None,
        exclude_if=lambda given: given is None,
        description="In place of v, p, q, l, the generation and the phasors, which are then 0",
    )

    @model_validator(mode="after")
    def _has_wiring(self) -> Reading:
        if self.layout and self.wiring is None and self.state != "cut_off":
            raise ValueError("a layout other than 0 needs its wiring")
        return self


def step_window(run: str) -> int:
    """The longest leap that is believed. Timestamps leap whenever no meter reports."""
    return 2**53 if run == ALIGNED else 1000


def metered(values: MeterValues, **stamp: object) -> Reading:
    """A step's reading that holds a meter's own values."""
    return Reading.model_validate({"v": 0, "p": 0, "q": 0, "l": 0, "meter": values, **stamp})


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
