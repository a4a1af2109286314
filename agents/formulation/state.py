"""A bus's state, and what follows from it along its own line.

``v, p, q, l`` are the state of the branch flow model, and ``r + jx`` is the bus's own line.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from nosepoint.broker.messages.base import Reason
from nosepoint.broker.messages.blocks import Place
from nosepoint.broker.messages.fit import Fit
from nosepoint.broker.messages.limits import LimitSummary
from nosepoint.broker.messages.reading import Impedance, Reading, Stamp
from nosepoint.grid import step


class BusState(NamedTuple):
    """The state that a bus works with. If it is not the meter's, ``reconstructed`` says why."""

    v: float
    p: float
    q: float
    l: float  # noqa: E741
    generation: complex
    regulated_q: float
    sigma: float = 0.0
    reconstructed: Reason | None = None


class BusSnapshot(NamedTuple):
    """A bus at one step, as the search for the nose needs it."""

    stamp: Stamp
    place: Place | None
    state: BusState
    load: complex
    v_mean: float
    degraded: bool
    suspect: bool
    in_force: tuple[float, float]  # the set-point: support in MVAr, and the share of load shed
    detail: Any = None  # the nodal formulation's own state; it has no ``place``
    fit: Fit | None = None  # if the state is an estimate
    limits: LimitSummary | None = None  # of its subtree
    ammeters: Any = None  # the nodal formulation's
    section: bool = False  # it is the head's, and ``detail`` has the whole section's

    def by_bus(self) -> Sequence[BusSnapshot]:
        """In a section's order. Empty if they cannot be had."""
        snapshots: Sequence[BusSnapshot] = self.detail.snapshots if self.section else (self,)
        return snapshots


def constants(place: Place) -> step.Node:
    line, own = place.line, place.equipment
    return step.Node(
        line.r,
        line.x,
        line.ratio,
        own.g,
        own.b,
        own.p_impedance,
        own.p_current,
        own.q_impedance,
        own.q_current,
        own.v_set,
        -math.inf if own.min_q is None else own.min_q,
        math.inf if own.max_q is None else own.max_q,
    )


def variables(state: BusState) -> step.State:
    return step.State(state.v, state.p, state.q, state.l)


def from_reading(reading: Reading) -> BusState:
    generation = complex(reading.generation_p, reading.generation_q)
    return BusState(
        reading.v, reading.p, reading.q, reading.l, generation, reading.regulated_q, reading.sigma
    )


def voltage_drop(state: BusState, line: Impedance) -> float:
    """From the bus's squared voltage up to that at the head of its line: ``2(rp + xq) − z²ℓ``."""
    return 2 * (line.r * state.p + line.x * state.q) - (line.r**2 + line.x**2) * state.l


def parent_voltage(state: BusState, line: Impedance) -> float:
    """The parent's squared voltage by this meter alone."""
    return (state.v + voltage_drop(state, line)) / line.ratio


def overhead(state: BusState, place: Place) -> complex:
    """What enters the line and reaches neither the load nor a child: losses, shunt, generation."""
    line, equipment = place.line, place.equipment
    drawn = complex(line.r, line.x) * state.l + complex(equipment.g, -equipment.b) * state.v
    return drawn - state.generation - 1j * state.regulated_q
