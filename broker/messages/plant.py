"""What the plant tells the checker and other observers. No agent hears it."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from nosepoint.broker.messages.base import Algorithm, Count, Id, Message, part
from nosepoint.broker.messages.conductors import CircuitState
from nosepoint.broker.messages.reading import PerUnit

MeterFault = Literal["bias", "freeze", "gap"]
Power = tuple[PerUnit, PerUnit]


@part
class AppliedAction:
    """What the plant does at one bus because its agent asked."""

    shed_fraction: float = Field(default=0.0, ge=0, le=1)
    shed_mw: float = 0.0
    support_mvar: float = Field(default=0.0, ge=0)


class PlantState(Message):
    """The truth behind one step's readings. A repeat of a step differs at most in ``paused``."""

    run: Id
    step: Count
    time: float = 0.0
    period: float = Field(default=1.0, ge=0)
    load_multiplier: float = Field(description="Of the ramped buses, before any shedding")
    load_mw: float = Field(description="Served at 1 pu voltage: without shed and cut-off load")
    collapsed: bool = False
    paused: bool = False
    last: bool = Field(default=False, description="The run ends with this step")
    consensus: Algorithm | None = None
    loads: dict[Id, Power] = Field(
        default={},
        description="P and Q at 1 pu voltage, per unit, of each energised bus that has any",
    )
    generation: dict[Id, Power] = Field(
        default={}, description="Likewise, with reactive support and without a regulator's share"
    )
    layout: Count = Field(default=0, description="As in the readings")
    opened: tuple[Id, ...] = Field(default=(), description="Lines opened since it was loaded")
    closed: tuple[Id, ...] = Field(default=(), description="Lines closed since it was loaded")
    ramping: bool = Field(default=False, description="The loads will move on by themselves")
    sigma: float = Field(default=0.0, ge=0, le=1, description="The meters' relative noise")
    bad_meters: dict[Id, MeterFault] = Field(default={})
    shed_mw: float = 0.0
    support_mvar: float = 0.0
    actions: dict[Id, AppliedAction] = Field(default={})
    circuit: CircuitState | None = Field(default=None, description="On an unbalanced feeder")
