"""Bad data among exact meters: tests each against itself and its neighbours, and names the bad.

A child's meter gives its parent's voltage, so each line is one check. A bad meter fails the check
on all of its lines. A bus cannot tell a bad child from being bad itself, so it only doubts that
child; its own parent, with one more line to go by, decides.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from nosepoint.agents.formulation.state import BusState, overhead, parent_voltage
from nosepoint.broker.messages.base import MAX_CAUSES
from nosepoint.broker.messages.blocks import Place, RadialBlock

# A healthy meter fails a test of six standard deviations twice in a thousand million times.
SIGMAS = 6.0
# What is left of rounding in a meter that claims to be exact: relative, and per unit.
EXACT, FLOOR = 1e-9, 1e-11


def agree(first: float, second: float) -> bool:
    return abs(first - second) <= EXACT * abs(first) + FLOOR


def is_consistent(state: BusState, place: Place) -> bool:
    """Whether the meter obeys ``u·ℓ = p² + q²``, with ``u`` the voltage at the head of the line."""
    if state.v <= 0:
        return False
    if place.source:
        return True
    head = place.line.ratio * parent_voltage(state, place.line)
    return agree(head * state.l, state.p**2 + state.q**2)


def confirms(state: BusState, child: RadialBlock) -> bool:
    return agree(state.v, child.v_seen)


def is_balanced(state: BusState, place: Place, children: Sequence[RadialBlock]) -> bool:
    """Whether a source with no load of its own sends its children all that it supplies."""
    intake = complex(state.p, state.q) - overhead(state, place)
    sent = sum(complex(up.p, up.q) for up in children)
    return agree(intake.real, sent.real) and agree(intake.imag, sent.imag)


class Diagnosis(NamedTuple):
    blamed: list[str]
    doubted: tuple[str, ...]
    vouched: bool

    @property
    def outvoted(self) -> bool:
        return bool(self.doubted) and not self.vouched


def cross_check(
    bus: str, state: BusState, place: Place, children: Mapping[str, RadialBlock]
) -> Diagnosis:
    blamed: list[str] = []
    doubted: list[str] = []
    vouched = False
    balanced = balance(state, place, children)
    # A frozen meter still agrees with a voltage that never moves.
    steady = (place.source or place.equipment.v_set > 0) and not balanced
    for name, up in children.items():
        checked = not (state.reconstructed or up.rebuilt)
        confirmed = checked and confirms(state, up)
        vouched = vouched or confirmed
        if up.outvoted and (steady or not confirmed):
            blamed.append(name)
            if checked and (not confirmed or balanced is False):
                continue
        elif checked and not confirmed:
            doubted.append(name)
        blamed.extend(up.doubted)
    if not place.source:
        return Diagnosis(blamed, tuple(doubted[:MAX_CAUSES]), vouched)
    if doubted and not vouched:
        blamed.append(bus)
        doubted = doubted if len(doubted) == 1 and not children[doubted[0]].vouched else []
    elif balanced is False and not (blamed or doubted):
        blamed += [bus, *(name for name, up in children.items() if not up.vouched)]
    return Diagnosis(blamed + doubted, (), vouched)


def balance(state: BusState, place: Place, children: Mapping[str, RadialBlock]) -> bool | None:
    """The power balance at a source with no load, or ``None`` where it cannot be checked."""
    ups = list(children.values())
    if not place.unloaded or state.reconstructed or any(up.rebuilt for up in ups):
        return None
    return is_balanced(state, place, ups)
