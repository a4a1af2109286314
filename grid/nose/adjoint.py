"""How the nose moves with each bus's load: one transposed solve, riding on the two sweeps.

The nose is where some quantity F takes a set value: a weighted sum of the collapsing voltages at
a fold, or one regulator's output at a corner. So ``∂λ*/∂P = −(∂F/∂P) / (dF/dλ)``.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from nosepoint.grid import step
from nosepoint.grid.nose import step_limits
from nosepoint.grid.nose.linearise import Anchor, Linearised, Task
from nosepoint.grid.nose.orders import CORNER, FOLD, Order
from nosepoint.grid.step import REGULATING, Node, State


class Weights(NamedTuple):
    """A bus's part in F. Going up, ``v`` and ``angle`` are a whole subtree's, by its parent's."""

    v: float = 0.0
    angle: float = 0.0
    regulated_q: float = 0.0


def weights(node: Node, anchor: Anchor, order: Order) -> Weights:
    if order.aim == FOLD and order.mark > 0.0:
        # A bus half as steep as the steepest weighs 2⁻¹⁶ as much. Unlike a power, squares are
        # rounded alike in plain Python and in compiled code.
        weight = step_limits.steepness(anchor) / order.mark
        for _ in range(3):
            weight *= weight
        weight /= math.sqrt(order.mark)
        v, tangent = anchor.point.state.v, anchor.tangent
        return Weights(0.25 * weight * tangent.state.v / (v * v), weight * tangent.angle, 0.0)
    if order.aim == CORNER and step_limits.mode_interval(node, anchor)[1] == order.mark:
        return Weights(0.0, 0.0, 1.0) if anchor.point.mode == REGULATING else Weights(1.0, 0.0, 0.0)
    return Weights(0.0, 0.0, 0.0)


def merge_weights(one: Weights, other: Weights) -> Weights:
    return Weights(one.v + other.v, one.angle + other.angle, one.regulated_q + other.regulated_q)


def passed_up(task: Task, own: Linearised, total: Weights) -> Weights:
    """``total`` is the bus's own weights merged with what its children passed up."""
    if task.source:
        return Weights(0.0, 0.0, 0.0)
    return Weights(_dot(_gradient(task.node, own, total), own.factor.gain), total.angle, 0.0)


def prices(
    task: Task, own: Linearised, total: Weights, parent_p: float, parent_q: float
) -> tuple[float, float]:
    """dF for a unit of active, and of reactive, power drawn at a bus, given its parent's."""
    if task.source:
        return 0.0, 0.0
    node, state = task.node, own.point.state
    gradient = step.shifted(_gradient(node, own, total), State(0.0, parent_p, parent_q, 0.0), 1.0)
    by_p = step.offset(node, state, own.factor, State(0.0, 1.0, 0.0, 0.0), 0.0)
    by_q = step.offset(node, state, own.factor, State(0.0, 0.0, 1.0, 0.0), 0.0)
    return _dot(gradient, by_p), _dot(gradient, by_q) + total.regulated_q


def impedance_price(
    task: Task,
    own: Linearised,
    total: Weights,
    parent: tuple[float, float],
    price: tuple[float, float],
) -> float:
    """dF/d ln z of a bus's line. ``parent`` and ``price`` are its parent's prices, and its own."""
    node, state = task.node, own.point.state
    gradient = step.shifted(_gradient(node, own, total), State(0.0, parent[0], parent[1], 0.0), 1.0)
    drop = 2.0 * (node.r * state.p + node.x * state.q - (node.r**2 + node.x**2) * state.ell)
    by_drop = step.offset(node, state, own.factor, State(-drop, 0.0, 0.0, 0.0), 0.0)
    return _dot(gradient, by_drop) + (price[0] * node.r + price[1] * node.x) * state.ell


def load_prices(node: Node, v: float, price_p: float, price_q: float) -> tuple[float, float]:
    """The same for a unit of load at 1 pu, with the bus's ZIP shares."""
    return (
        price_p * step.zip_factor(node.p_impedance, node.p_current, v),
        price_q * step.zip_factor(node.q_impedance, node.q_current, v),
    )


def load_gains(grown: float, proportional: bool, ramp_scale: float) -> tuple[float, float]:
    """What a load of today's counts for at ``λ = 1 + grown``, and what its error does."""
    # Load added today is multiplied on the way to the nose, if the growth follows it.
    gain = 1.0 + grown * proportional
    # A ramp's direction is the difference of two loads, and has the errors of both.
    return gain, math.hypot(gain + grown * ramp_scale, grown * ramp_scale)


def _gradient(node: Node, own: Linearised, total: Weights) -> State:
    turn = total.angle / own.u
    output = total.regulated_q
    return State(total.v, turn * node.x, -turn * node.r - output, node.x * output)


def _dot(one: State, other: State) -> float:
    return one.v * other.v + one.p * other.p + one.q * other.q + one.ell * other.ell
