"""The first sweep of an iteration: each bus moves on the way down, and is eliminated going up.

The load is part of the point, with ``load = today + (λ − 1)·growth`` as one more equation. So the
last nose is a start with a known, regular Jacobian, whatever today's loads and direction are.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from nosepoint.grid import step
from nosepoint.grid.nose.orders import Order
from nosepoint.grid.step import AT_MAX, AT_MIN, FIXED, REGULATING, Factor, Node, State, Unpaired


class Task(NamedTuple):
    """One bus's part of the problem. A source holds ``node.v_set``.

    ``floor`` is its own squared voltage limit, or 0 if the order's stands.
    """

    node: Node
    source: bool
    load_p: float
    load_q: float
    growth_p: float
    growth_q: float
    generation_p: float
    generation_q: float
    floor: float


class BusPoint(NamedTuple):
    state: State
    load_p: float
    load_q: float
    regulated_q: float
    mode: float


class Change(NamedTuple):
    """A direction from a point. ``angle`` is roughly the change in voltage angle, in radians."""

    state: State
    load_p: float
    load_q: float
    regulated_q: float
    angle: float


class Anchor(NamedTuple):
    """A point, with Newton's correction at fixed λ and the derivative by λ."""

    point: BusPoint
    newton: Change
    tangent: Change


class Partial(NamedTuple):
    """A direction whose way down is still to come: the offset, β, and the change of load."""

    offset: State
    beta: float
    load_p: float
    load_q: float


class Linearised(NamedTuple):
    point: BusPoint
    u: float
    factor: Factor
    opens_pair: bool
    newton: Partial
    tangent: Partial


class Subtree(NamedTuple):
    """Sums over subtrees, of counts and of |growth|, and of the intake with its responses."""

    broken: float = 0.0
    switched: float = 0.0
    growth: float = 0.0
    unpaired: float = 0.0
    unpaired_a: float = 0.0
    unpaired_b: float = 0.0
    p: float = 0.0
    q: float = 0.0
    a: float = 0.0
    b: float = 0.0
    newton_p: float = 0.0
    newton_q: float = 0.0
    tangent_p: float = 0.0
    tangent_q: float = 0.0


def merge_subtrees(one: Subtree, other: Subtree) -> Subtree:
    return Subtree(
        one.broken + other.broken,
        one.switched + other.switched,
        one.growth + other.growth,
        one.unpaired + other.unpaired,
        one.unpaired_a + other.unpaired_a,
        one.unpaired_b + other.unpaired_b,
        one.p + other.p,
        one.q + other.q,
        one.a + other.a,
        one.b + other.b,
        one.newton_p + other.newton_p,
        one.newton_q + other.newton_q,
        one.tangent_p + other.tangent_p,
        one.tangent_q + other.tangent_q,
    )


def flat_point(task: Task, parent_v: float) -> BusPoint:
    node = task.node
    if task.source:
        return BusPoint(State(node.v_set, 0.0, 0.0, 0.0), 0.0, 0.0, 0.0, FIXED)
    output = min(max(0.0, node.min_q), node.max_q)
    mode = step.regulator_mode(node, output)
    # Behind a line with no reactance, a regulator's pivot is zero while no reactive power flows.
    q = 0.1 if mode == REGULATING and node.x == 0.0 else 0.0
    return BusPoint(State(node.ratio * parent_v, 0.0, q, 0.0), 0.0, 0.0, output, mode)


def metered_point(task: Task, reading: State, regulated_q: float) -> BusPoint:
    node = task.node
    mode = step.regulator_mode(node, regulated_q)
    output = node.max_q if mode == AT_MAX else node.min_q if mode == AT_MIN else regulated_q
    return BusPoint(reading, task.load_p, task.load_q, output, mode)


def moved(node: Node, anchor: Anchor, order: Order) -> BusPoint:
    point, newton, tangent = anchor
    damping, along = order.damping, order.damping * order.step
    state = step.shifted(step.shifted(point.state, newton.state, damping), tangent.state, along)
    mode, output = point.mode, point.regulated_q
    if mode != FIXED:
        output += damping * newton.regulated_q + along * tangent.regulated_q
        low, high = step.regulator_band(node, mode)
        value = output if mode == REGULATING else state.v
        rate = tangent.regulated_q if mode == REGULATING else tangent.state.v
        through_growth = (rate > 0.0 and value > high) or (rate < 0.0 and value < low)
        if not (order.hold != 0.0 and through_growth):
            mode, output = step.regulate(node, mode, state.v, output)
    load_p = point.load_p + damping * newton.load_p + along * tangent.load_p
    load_q = point.load_q + damping * newton.load_q + along * tangent.load_q
    return BusPoint(state, load_p, load_q, output, mode)


def linearise(
    task: Task, multiplier: float, point: BusPoint, parent_v: float, switched: bool, below: Subtree
) -> tuple[Linearised, Subtree]:
    """Eliminate a bus. Whatever puts the point off the operable branch counts as ``broken``."""
    node, state = task.node, point.state
    u = node.ratio * parent_v
    growth = below.growth + abs(task.growth_p) + abs(task.growth_q)
    switches = below.switched + (1.0 if switched else 0.0)
    zero = State(0.0, 0.0, 0.0, 0.0)
    factor = Factor(1.0 if task.source and state.v > 0.0 else 0.0, zero, 0.0, 0.0, 0.0, False)
    if state.v > 0.0 and not task.source:
        A, B = step.demand_slope(node, state.v, point.load_p, point.load_q)
        factor = step.eliminate(node, state, u, A + below.a, B + below.b, point.mode == REGULATING)
    broken = 0.0 if 0.0 < abs(factor.pivot) < math.inf and math.isfinite(point.regulated_q) else 1.0
    if task.source or broken != 0.0:
        newton = Partial(State(node.v_set - state.v, 0.0, 0.0, 0.0), 0.0, 0.0, 0.0)
        own = Linearised(point, u, factor, False, newton, Partial(zero, 0.0, 0.0, 0.0))
        broken += below.broken + below.unpaired
        return own, Subtree(
            broken, switches, growth, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
        )
    drawn_p, drawn_q = step.demand(node, state.v, point.load_p, point.load_q)
    drawn_p += below.p - task.generation_p
    drawn_q += below.q - task.generation_q - point.regulated_q
    g = step.residuals(node, state, u, drawn_p, drawn_q)
    newton = _partial(
        node,
        state,
        factor,
        State(g.v, g.p + below.newton_p, g.q + below.newton_q, g.ell),
        node.v_set - state.v,
        task.load_p + (multiplier - 1.0) * task.growth_p - point.load_p,
        task.load_q + (multiplier - 1.0) * task.growth_q - point.load_q,
    )
    right = State(0.0, below.tangent_p, below.tangent_q, 0.0)
    tangent = _partial(node, state, factor, right, 0.0, task.growth_p, task.growth_q)
    unpaired = step.unpaired(
        node, state, factor, Unpaired(below.unpaired, below.unpaired_a, below.unpaired_b)
    )
    return Linearised(point, u, factor, unpaired.pivots > below.unpaired, newton, tangent), Subtree(
        below.broken,
        switches,
        growth,
        unpaired.pivots,
        unpaired.a,
        unpaired.b,
        state.p,
        state.q,
        factor.gain.p,
        factor.gain.q,
        newton.offset.p,
        newton.offset.q,
        tangent.offset.p,
        tangent.offset.q,
    )


def _partial(
    node: Node,
    state: State,
    factor: Factor,
    right: State,
    to_set: float,
    load_p: float,
    load_q: float,
) -> Partial:
    alpha = right.p + load_p * step.zip_factor(node.p_impedance, node.p_current, state.v)
    beta = right.q + load_q * step.zip_factor(node.q_impedance, node.q_current, state.v)
    offset = step.offset(node, state, factor, State(right.v, alpha, beta, right.ell), to_set)
    return Partial(offset, beta, load_p, load_q)
