"""Says which phases are open. The load that they drop can raise the margin of the rest."""

from __future__ import annotations

import itertools
from typing import NamedTuple

from nosepoint.broker.messages.estimate import BACK_FED
from nosepoint.grid.errors import listing
from nosepoint.grid.phases.model import Circuit, Leg, Load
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
    legs = [
        (load, leg)
        for load in circuit.loads
        for leg in load.legs
        if (load.p_mw or load.q_mvar) and (load.id, leg) not in served
    ]
    lost = [load for load, _ in legs]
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
    unserved, back_fed = bool(lost and (opened or in_part)), False
    if unserved:
        kw = 1000 * sum(load.p_mw / len(load.legs) for load in lost)
        buses = dict.fromkeys(load.bus for load in lost)
        parts.append(
            f"{kw:,.1f} kW of rated load at bus{'es' * (len(buses) > 1)} {listing(buses)} "
            "is not served, and the margin leaves it out"
        )
        if back_fed := _back_fed(legs, oracle):
            parts.append(BACK_FED)
    return OpenPhases(("; ".join(parts),) if parts else (), unserved, back_fed)


def _back_fed(lost: list[tuple[Load, Leg]], oracle: NodalOracle) -> bool:
    """Whether a load or a winding joins a dead phase to a live one."""
    network = oracle.network
    live, dead = set(network.gauged), {network.nodes[k] for k in network.unfed}
    if any((load.bus, k) in live for load, leg in lost for k in leg):
        return True
    return any(
        y and one in dead and other in live
        for element in oracle.circuit.elements
        if element.kind in ("transformer", "autotrans")
        for (one, other), y in zip(
            itertools.product(element.ends, repeat=2), element.admittance(), strict=True
        )
    )
