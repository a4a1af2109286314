"""What happens to a feeder during a run, and for how long."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

from nosepoint.broker.messages.control import AnyCommand, Ramp
from nosepoint.grid.errors import InputError

if TYPE_CHECKING:
    from nosepoint.grid.profile import Profile

MAX_LOAD = 1e6
MAX_STEPS = 10**9
MAX_PERIOD = 86400.0
DEFAULT_RAMP_STEPS = 21


class Event(NamedTuple):
    """A command that is in force from ``step`` on. ``place`` says where a user wrote it.

    With ``unless_steered``, it is left out if an operator has ramped or reset the load by then.
    """

    step: int
    command: AnyCommand
    place: str = ""
    unless_steered: bool = False

    @property
    def label(self) -> str:
        return self.place or f"the {self.command.command} at step {self.step}"


@dataclass(frozen=True, slots=True)
class Scenario:
    """A run of ``steps`` steps, or an endless one, from ``load`` times the feeder's load.

    A step lasts at least ``period`` seconds and, with ``wait``, until the checker's verdict.
    Events at one step act in the order given. A ``profile`` gives each step one of its rows, on
    which the multipliers act. ``stop_at_collapse`` matters only to a run with an end.
    ``regulators`` says whether a circuit's taps and capacitors are held, or act at every step.
    The feeder's impedances and loads are off its model's by the two errors, which are relative
    standard deviations.
    """

    load: float = 1.0
    steps: int | None = None
    period: float = 1.0
    wait: bool = True
    events: tuple[Event, ...] = ()
    profile: Profile | None = None
    stop_at_collapse: bool = True
    regulators: Literal["hold", "act"] = "hold"
    impedance_error: float = 0.0
    load_error: float = 0.0

    def __post_init__(self) -> None:
        limits = (
            ("load", self.load, 0, MAX_LOAD),
            ("steps", 1 if self.steps is None else self.steps, 1, MAX_STEPS),
            ("period", self.period, 0, MAX_PERIOD),
        )
        for name, value, low, high in limits:
            if not low <= value <= high:
                raise InputError(f"{name} must be from {low} to {high:,.0f}, not {value:g}")
        if self.profile is not None and not (self.steps and self.steps <= len(self.profile)):
            raise InputError(
                f"{self.profile.name} has {len(self.profile):,} rows, and each step takes one; "
                f"set steps to that many or fewer, not {self.steps or 'endless'}"
            )


def default_period(steps: int | None) -> float:
    """Whoever counts the steps wants the results; anybody else wants to watch."""
    return 1.0 if steps is None else 0.0


def ramp_scenario(
    load: float = 1.0,
    ramp_to: float | None = None,
    steps: int | None = None,
    *,
    buses: Iterable[str] | None = None,
    quantity: Literal["pq", "p", "q"] = "pq",
    phase: int | None = None,
    period: float | None = None,
    events: Iterable[Event] = (),
) -> Scenario:
    """``steps`` steps from ``load`` to ``ramp_to``, both included. With neither, no end."""
    period = default_period(steps) if period is None else period
    if ramp_to is not None:
        steps = DEFAULT_RAMP_STEPS if steps is None else steps
        if steps == 1 and ramp_to != load:
            raise InputError(f"a ramp from {load:g} to {ramp_to:g} needs at least 2 steps")
        chosen = None if buses is None else tuple(buses)
        ramp = Ramp(
            to=ramp_to, steps=max(steps - 1, 1), buses=chosen, quantity=quantity, phase=phase
        )
        events = (Event(1, ramp, "the ramp"), *events)
    return Scenario(load, steps, period, events=tuple(events))
