"""What the plant tells the checker and other observers. No agent hears it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

from pydantic import Field

from nosepoint.broker.messages.base import Algorithm, Count, Id, Message, part
from nosepoint.broker.messages.columns import Column, unpack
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


@part
class PowerColumns:
    """For each bus in the order of the feeder's own list, per unit. An empty column is 0."""

    load_p: Column = b""
    load_q: Column = b""
    generation_p: Column = b""
    generation_q: Column = b""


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
    meters: tuple[Id, ...] | None = Field(
        default=None, description="The buses that have a meter, unless all do"
    )
    impedances: dict[str, float] = Field(
        default={}, description="By line, its true series impedance over the model's, unless 1"
    )
    simulated: bool = Field(
        default=True, description="False when readings are replayed: then the truth is unknown"
    )
    circuit: CircuitState | None = Field(default=None, description="On an unbalanced feeder")
    zones: Id | None = Field(default=None, description="A digest of the site's zones")
    powers: PowerColumns | None = Field(
        default=None, description="With zones, in place of loads and generation"
    )

    def by_bus(self, buses: Sequence[str]) -> PlantState:
        """With ``loads`` and ``generation`` filled in, given the feeder's buses."""
        if (own := self.powers) is None:
            return self

        def pairs(*columns: bytes) -> dict[str, Power]:
            sides = (unpack(column) or [0.0] * len(buses) for column in columns)
            return {bus: (p, q) for bus, p, q in zip(buses, *sides, strict=False) if p or q}

        loads, generation = pairs(own.load_p, own.load_q), pairs(own.generation_p, own.generation_q)
        return self.model_copy(update={"loads": loads, "generation": generation, "powers": None})
