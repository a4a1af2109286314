"""The nose when regulators and switched capacitors act as the load grows.

The load grows slowly beside the controls' delays. Between two moves the circuit is fixed, and the
ordinary continuation follows it. The ramp ends at the first nose that no control moves before, or
at a move that leaves no solution.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

from nosepoint.grid.phases import flow
from nosepoint.grid.phases.continuation import follow
from nosepoint.grid.phases.controls import controls, moves, positions, settle, spent
from nosepoint.grid.phases.elimination import Complexes, Floats
from nosepoint.grid.phases.margin import Collapse, find_nose
from nosepoint.grid.phases.model import Circuit
from nosepoint.grid.phases.state import State

# How closely the load at which a control moves is found, as a share of that load.
RESOLUTION = 2e-4
MAX_MOVES = 5000


class ControlTravel(NamedTuple):
    """One control's positions, as ``controls.positions`` counts them, first and at the nose.

    ``ran_out_multiplier`` is the load from which it can raise the voltage no further, if there is
    one. A control that is ``hunting`` found no rest, and was held from there on.
    """

    id: str
    element: str
    start: int
    at_nose: int
    ran_out_multiplier: float | None
    hunting: bool


@dataclass(frozen=True, slots=True, eq=False)
class Ramp:
    """``stages`` rise in λ: the first solution, then one each time that the controls settle.

    ``trail`` has those and the solutions between them, up to the nose.
    """

    nose: Collapse
    stages: tuple[State, ...] = ()
    hunting: tuple[str, ...] = ()
    trail: tuple[State, ...] = ()

    def state_at(self, multiplier: float) -> State | None:
        """``None`` past the nose. Under the first stage, the controls come down from there."""
        if not self.stages or multiplier > (self.nose.multiplier or multiplier):
            return None
        power = self.nose.held + multiplier * self.nose.growth
        passed = [stage for stage in self.stages if stage.multiplier <= multiplier]
        start = (passed or self.stages[:1])[-1]
        circuit = start.demand.circuit
        state = settle(circuit, power, start, self.hunting).state or flow.solve(
            circuit, power, start
        )
        return state and replace(state, multiplier=multiplier)

    def travel(self) -> list[ControlTravel]:
        if not self.stages:
            return []
        first, last = self.stages[0].demand.circuit, self.stages[-1].demand.circuit
        start, end, found = positions(first), positions(last), []
        for one in controls(first):
            ran_out = None
            for stage in reversed(self.stages):
                if not spent(stage.demand.circuit, one):
                    break
                ran_out = stage.multiplier
            hunting = one.id in self.hunting
            found.append(
                ControlTravel(one.id, one.element, start[one.id], end[one.id], ran_out, hunting)
            )
        return found


def ramp(circuit: Circuit, shares: Floats | None = None) -> Ramp:
    """As ``find_nose``. It starts at today's load, or lower if the controls cannot settle there."""
    fixed = find_nose(circuit, shares=shares)
    held, growth = fixed.held, fixed.growth
    for multiplier in (1.0, min(fixed.multiplier or 1.0, 1.0) / 2):
        _, state, hunting = settle(circuit, held + multiplier * growth)
        if state is not None:
            break
    if state is None:
        return Ramp(Collapse("failed", held, growth, fixed.shares) if growth.any() else fixed)
    stages = [replace(state, multiplier=multiplier)]
    if not growth.any():
        return Ramp(fixed, tuple(stages), hunting)
    trail: list[State] = []
    for _ in range(MAX_MOVES):
        path = follow(stages[-1], held, growth)
        if (bracket := _first_move(path.states, held, growth, hunting)) is None:
            break
        before, due = bracket
        trail += [*(one for one in path.states if one.multiplier < before.multiplier), before]
        _, state, more = settle(due.demand.circuit, due.power, due, hunting)
        if state is None:
            path = follow(before, held, growth, until=due.multiplier)
            break
        hunting += more
        stages.append(replace(state, multiplier=due.multiplier))
    else:
        path = replace(path, ending="failed")
    nose = Collapse("found", held, growth, fixed.shares, path)
    if path.ending == "no_nose" or path.ending == "failed":
        nose = replace(nose, outcome=path.ending)
    return Ramp(nose, tuple(stages), hunting, (*trail, *path.states))


def _first_move(
    states: list[State], held: Complexes, growth: Complexes, locked: Collection[str]
) -> tuple[State, State] | None:
    """Solutions just before and just after a control first asks for a move."""
    place = next((k for k in range(1, len(states)) if moves(states[k], locked)), None)
    if place is None:
        return None
    low, high = states[place - 1], states[place]
    while high.multiplier - low.multiplier > RESOLUTION * high.multiplier:
        middle = (low.multiplier + high.multiplier) / 2
        if (state := flow.solve(low.demand.circuit, held + middle * growth, low)) is None:
            break
        state = replace(state, multiplier=middle)
        low, high = (low, state) if moves(state, locked) else (state, high)
    return low, high
