"""Says which phases are open. The load that they drop can raise the margin of the rest."""

from __future__ import annotations

from typing import NamedTuple

from nosepoint.agents.alarm import BACK_FED
from nosepoint.grid.errors import listing
from nosepoint.grid.phases.layout import back_fed
from nosepoint.grid.phases.model import Circuit
from nosepoint.simulator.reference import NodalOracle


class OpenPhases(NamedTuple):
    """``unserved``: loads have lost supply. ``back_fed``: live phases still reach some of them.

    The model drops those, but they may go on drawing current. The true margin is then lower.
    """

    warnings: tuple[str, ...] = ()
    unserved: bool = False
    back_fed: bool = False


def open_phases(loaded: Circuit, circuit: Circuit, oracle: NodalOracle) -> OpenPhases:
    """Nothing where only whole buses are lost: those are the record's ``cut_off`` causes."""
    served = {(unit.id, leg) for unit, leg in oracle.demand.legs}
    lost = [
        load
        for load in circuit.loads
        for leg in load.legs
        if (load.p_mw or load.q_mvar) and (load.id, leg) not in served
    ]
    # One regulator of a bank takes a phase away though it is opened whole.
    in_part = any(load.bus in oracle.parent for load in lost)
    opened = []
    for before, element in zip(loaded.elements, circuit.elements, strict=True):
        if element.closed or not (phases := {*element.open_phases}) - {*before.open_phases}:
            continue
        reached = all(end.bus in oracle.parent for end in element.terminals)
        if reached and (in_part or phases < {*element.terminals[0].conductors} - {0}):
            name = f"line {element.id}" if element.kind == "line" else element.id
            numbers = listing(map(str, sorted(phases)))
            opened.append(f"phase{'s' * (len(phases) > 1)} {numbers} of {name}")
    parts = [f"open: {listing(opened)}"] if opened else []
    unserved, fed = bool(lost and (opened or in_part)), bool(back_fed(circuit))
    if unserved:
        kw = 1000 * sum(load.p_mw / len(load.legs) for load in lost)
        buses = dict.fromkeys(load.bus for load in lost)
        parts.append(
            f"{kw:,.1f} kW of rated load at bus{'es' * (len(buses) > 1)} {listing(buses)} "
            "is not served, and the margin leaves it out"
        )
        if fed:
            parts.append(BACK_FED)
    return OpenPhases(("; ".join(parts),) if parts else (), unserved, fed)
