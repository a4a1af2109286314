"""Says which phases are open. The load that they drop can raise the margin of the rest."""

from __future__ import annotations

from nosepoint.grid.errors import listing
from nosepoint.grid.phases.model import Circuit, Element
from nosepoint.simulator.reference import NodalOracle


def open_phase_warnings(loaded: Circuit, circuit: Circuit, oracle: NodalOracle) -> tuple[str, ...]:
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
        if element.closed or not (phases := _open(element)) - _open(before):
            continue
        reached = all(end.bus in oracle.parent for end in element.terminals)
        if reached and (in_part or phases < {*element.terminals[0].conductors} - {0}):
            name = f"line {element.id}" if element.kind == "line" else element.id
            numbers = listing(map(str, sorted(phases)))
            opened.append(f"phase{'s' * (len(phases) > 1)} {numbers} of {name}")
    parts = [f"open: {listing(opened)}"] if opened else []
    if lost and (opened or in_part):
        kw = 1000 * sum(load.p_mw / len(load.legs) for load in lost)
        buses = dict.fromkeys(load.bus for load in lost)
        parts.append(
            f"{kw:,.1f} kW of rated load at bus{'es' * (len(buses) > 1)} {listing(buses)} "
            "is not served, and the margin leaves it out"
        )
    return ("; ".join(parts),) if parts else ()


def _open(element: Element) -> set[int]:
    """Conductors that are open at any terminal, numbered as at the first."""
    first = element.terminals[0].conductors
    return {
        number
        for end in element.terminals
        for number, own in zip(first, end.conductors, strict=False)
        if number and own in end.open
    }
