"""Reconstructs the state of an unmetered bus: one whose agent is dead, or whose meter is no use.

The parent's meter and the children's meters give the power that the parent and that bus take
together. Its change since their last known loads is shared in proportion to those loads, which is
exact when all loads move together, and otherwise misplaces some load by one line.
"""

from __future__ import annotations

from collections.abc import Sequence

from nosepoint.agents.formulation.state import BusState, overhead, voltage_drop
from nosepoint.broker.messages.base import Reason
from nosepoint.broker.messages.blocks import (
    FlowEstimate,
    FlowRequest,
    LastDemand,
    Place,
    RadialBlock,
)
from nosepoint.grid.step import zip_factor

_NO_DEMAND = LastDemand(v=1, load_p=0, load_q=0, generation_p=0, generation_q=0, regulated_q=0)


def request(
    place: Place,
    last: LastDemand | None,
    metered: Sequence[RadialBlock],
    unmetered: Sequence[FlowRequest],
) -> FlowRequest:
    """What an unmetered bus can tell its parent, from what its children have told it."""
    state = _guess(last, metered)
    known = _onward(metered, unmetered)
    load = _drawn(place, last, state.v) + sum(
        complex(c.load_p or 0, c.load_q or 0) for c in unmetered
    )
    leaving = known + load + overhead(state, place)
    known += overhead(state._replace(l=abs(leaving) ** 2 / state.v), place)
    if last is None:
        return FlowRequest(known_p=known.real, known_q=known.imag)
    return FlowRequest(known_p=known.real, known_q=known.imag, load_p=load.real, load_q=load.imag)


def answers(
    state: BusState,
    place: Place,
    last: LastDemand | None,
    metered: Sequence[RadialBlock],
    unmetered: Sequence[FlowRequest],
) -> list[FlowEstimate]:
    """A parent's answer to each of its ``unmetered`` children."""
    spare = complex(state.p, state.q) - overhead(state, place) - _onward(metered, unmetered)
    own = _drawn(place, last, state.v)
    loads_p = _share(spare.real, own.real, [child.load_p for child in unmetered])
    loads_q = _share(spare.imag, own.imag, [child.load_q for child in unmetered])
    return [
        FlowEstimate(
            v=state.v, p=child.known_p + p, q=child.known_q + q, rebuilt=bool(state.reconstructed)
        )
        for child, p, q in zip(unmetered, loads_p, loads_q, strict=True)
    ]


def from_answer(
    answer: FlowEstimate, place: Place, last: LastDemand | None, reason: Reason
) -> BusState:
    head = place.line.ratio * answer.v
    current = (answer.p**2 + answer.q**2) / head
    state = _guess(last, ())._replace(p=answer.p, q=answer.q, l=current, reconstructed=reason)
    return state._replace(v=head - voltage_drop(state, place.line))


def from_children(
    place: Place, last: LastDemand | None, metered: Sequence[RadialBlock], reason: Reason
) -> BusState:
    """An unmetered source: its children's meters give its voltage, and what it supplies."""
    state = _guess(last, metered)
    output = _onward(metered, ()) + _drawn(place, last, state.v) + overhead(state, place)
    return state._replace(p=output.real, q=output.imag, reconstructed=reason)


def _guess(last: LastDemand | None, metered: Sequence[RadialBlock]) -> BusState:
    last = last or _NO_DEMAND
    v = sum(up.v_seen for up in metered) / len(metered) if metered else last.v
    return BusState(
        v, 0.0, 0.0, 0.0, complex(last.generation_p, last.generation_q), last.regulated_q
    )


def _onward(metered: Sequence[RadialBlock], unmetered: Sequence[FlowRequest]) -> complex:
    measured = sum(complex(up.p, up.q) for up in metered)
    return measured + sum(complex(child.known_p, child.known_q) for child in unmetered)


def _drawn(place: Place, last: LastDemand | None, v: float) -> complex:
    if last is None:
        return 0j
    shares = place.equipment
    return complex(
        last.load_p * zip_factor(shares.p_impedance, shares.p_current, v),
        last.load_q * zip_factor(shares.q_impedance, shares.q_current, v),
    )


def _share(total: float, own: float, children: Sequence[float | None]) -> list[float]:
    """The children's parts of ``total``. In doubt it goes to them, the side that errs safely."""
    loads = [load or 0.0 for load in children]
    change = total - own - sum(loads)
    weights = [float(load is None) for load in children]
    whole = sum(weights)
    if not whole:
        weights = [abs(load) for load in loads]
        whole = abs(own) + sum(weights)
    if whole <= 1e-9 * abs(change):
        weights, whole = [1.0] * len(loads), len(loads)
    return [load + change * weight / whole for load, weight in zip(loads, weights, strict=True)]
