"""Which formulation a bus needs. A balanced radial feeder's agents never import the nodal one."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeAlias

from nosepoint.agents.formulation.radial import RadialBus, RadialStep
from nosepoint.broker.messages.blocks import LastDemand, NodalDemand, NodalPlace, Place
from nosepoint.broker.messages.reading import Reading

if TYPE_CHECKING:
    from nosepoint.agents.formulation.nodal.bus import NodalBus, NodalStep

Formulation: TypeAlias = "RadialBus | NodalBus"
Step: TypeAlias = "RadialStep | NodalStep"


def formulate(
    bus: str,
    place: Place | NodalPlace | None,
    base_mva: float,
    demand: LastDemand | NodalDemand | None = None,
    *,
    stand_in: bool = False,
) -> Formulation:
    """With no ``place``, it is a nodal one that will learn its own from the readings."""
    if isinstance(place, Place):
        last = demand if isinstance(demand, LastDemand) else None
        return RadialBus(bus, place, last, stand_in=stand_in)
    from nosepoint.agents.formulation.nodal.bus import NodalBus

    known = demand if isinstance(demand, NodalDemand) else None
    return NodalBus(bus, place, base_mva, known, stand_in=stand_in)


def following(
    home: Formulation, current: Formulation, reading: Reading, base_mva: float
) -> Formulation:
    """A feeder that is radial as loaded needs the nodal formulation only while it has a loop."""
    if not isinstance(home, RadialBus) or reading.connections is None:
        return home
    return formulate(home.bus, None, base_mva) if current is home else current
