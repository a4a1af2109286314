"""The second sweep of an iteration: both directions go down, and the limits on the step come up.

The next point is ``point + newton + step·tangent``. Every demand on it is an interval of ``step``,
and intervals merge by intersection. The distance to the nose comes from ``D``, the product of
``pivot / u`` along a path from the source: near a fold ``D²`` falls linearly with λ.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from nosepoint.grid import step
from nosepoint.grid.nose.linearise import Anchor, Change, Linearised, Partial, Task
from nosepoint.grid.nose.orders import NOTHING, Order
from nosepoint.grid.step import FIXED, REGULATING, Node

# One step may take this share of D, and move a voltage or an angle this far (relative, radians).
MOST_DESCENT = 0.8
TRUST = 0.3


class ParentChange(NamedTuple):
    """What a bus tells its children: its voltage, and how voltage and angle change."""

    v: float = 0.0
    newton_v: float = 0.0
    newton_angle: float = 0.0
    tangent_v: float = 0.0
    tangent_angle: float = 0.0


class StepLimits(NamedTuple):
    """What a subtree reports.

    ``D`` changes by the share ``shift − step·rate``, both on the path that predicts the ``nose``
    first and on the one that allows the shortest ``safe`` step. The intervals are the steps that
    stay in the ``trust`` region, move no voltage by more than the radius (``close``), keep the
    regulators' ``mode``, and keep the voltages above the ``floor``. A negative pivot's share
    of D stays ``pending`` until it meets the pivot that it pairs with. The last four fields are
    the changes in (a, b) along both directions.
    """

    nose_shift: float = 0.0
    nose_rate: float = 0.0
    safe_shift: float = 0.0
    safe_rate: float = 0.0
    trust_low: float = -math.inf
    trust_high: float = math.inf
    close_low: float = -math.inf
    close_high: float = math.inf
    mode_low: float = -math.inf
    mode_high: float = math.inf
    floor_low: float = -math.inf
    floor_high: float = math.inf
    steepest: float = 0.0
    lowest_v: float = math.inf
    highest_v: float = 0.0
    pending_shift: float = 0.0
    pending_slope: float = 0.0
    newton_a: float = 0.0
    newton_b: float = 0.0
    tangent_a: float = 0.0
    tangent_b: float = 0.0


def step_to_lose(share: float, shift: float, rate: float) -> float:
    """The step that takes ``share`` of D. That for one half predicts the nose."""
    return (shift + share) / rate if rate > 0.0 else math.inf


def merge_limits(one: StepLimits, other: StepLimits) -> StepLimits:
    nose_first = step_to_lose(0.5, one.nose_shift, one.nose_rate) <= step_to_lose(
        0.5, other.nose_shift, other.nose_rate
    )
    safe_first = step_to_lose(MOST_DESCENT, one.safe_shift, one.safe_rate) <= step_to_lose(
        MOST_DESCENT, other.safe_shift, other.safe_rate
    )
    return StepLimits(
        one.nose_shift if nose_first else other.nose_shift,
        one.nose_rate if nose_first else other.nose_rate,
        one.safe_shift if safe_first else other.safe_shift,
        one.safe_rate if safe_first else other.safe_rate,
        max(one.trust_low, other.trust_low),
        min(one.trust_high, other.trust_high),
        max(one.close_low, other.close_low),
        min(one.close_high, other.close_high),
        max(one.mode_low, other.mode_low),
        min(one.mode_high, other.mode_high),
        max(one.floor_low, other.floor_low),
        min(one.floor_high, other.floor_high),
        max(one.steepest, other.steepest),
        min(one.lowest_v, other.lowest_v),
        max(one.highest_v, other.highest_v),
        one.pending_shift + other.pending_shift,
        one.pending_slope + other.pending_slope,
        one.newton_a + other.newton_a,
        one.newton_b + other.newton_b,
        one.tangent_a + other.tangent_a,
        one.tangent_b + other.tangent_b,
    )


def resolve(task: Task, own: Linearised, parent: ParentChange) -> Anchor:
    """Complete both directions, now that the parent's are known."""
    return Anchor(
        own.point,
        _change(task, own, own.newton, parent.newton_v, parent.newton_angle),
        _change(task, own, own.tangent, parent.tangent_v, parent.tangent_angle),
    )


def _change(task: Task, own: Linearised, partial: Partial, dv: float, angle: float) -> Change:
    if task.source:
        return Change(partial.offset, 0.0, 0.0, 0.0, 0.0)
    node, factor = task.node, own.factor
    state = step.shifted(partial.offset, factor.gain, dv)
    output = 0.0
    if factor.regulating:
        output = step.regulator_change(node, factor.B, partial.beta, state)
    angle += (node.x * state.p - node.r * state.q) / own.u
    return Change(state, partial.load_p, partial.load_q, output, angle)


def for_children(anchor: Anchor) -> ParentChange:
    point, newton, tangent = anchor
    return ParentChange(point.state.v, newton.state.v, newton.angle, tangent.state.v, tangent.angle)


def steepness(anchor: Anchor) -> float:
    """|dV/dλ|² / |V|², for the complex voltage V."""
    magnitude = 0.5 * anchor.tangent.state.v / anchor.point.state.v
    return magnitude * magnitude + anchor.tangent.angle * anchor.tangent.angle


def weakness(anchor: Anchor) -> float:
    """|d|V|/dλ|. The angle decides only where regulators hold every magnitude."""
    slope = 0.5 * abs(anchor.tangent.state.v) / math.sqrt(anchor.point.state.v)
    return max(slope, 1e-9 * abs(anchor.tangent.angle))


def _floor(task: Task, order: Order) -> float:
    return task.floor if task.floor > 0.0 else order.floor


def room_to_floor(task: Task, order: Order, anchor: Anchor) -> float:
    """The step at which a falling ``v`` meets the floor."""
    above = anchor.point.state.v + anchor.newton.state.v - _floor(task, order)
    rate = anchor.tangent.state.v
    return -above / rate if rate < -1e-200 else math.inf


def mode_interval(node: Node, anchor: Anchor) -> tuple[float, float]:
    point, newton, tangent = anchor
    if point.mode == FIXED:
        return -math.inf, math.inf
    low, high = step.regulator_band(node, point.mode)
    if point.mode == REGULATING:
        return _within(point.regulated_q + newton.regulated_q, tangent.regulated_q, low, high)
    return _within(point.state.v + newton.state.v, tangent.state.v, low, high)


def _within(value: float, rate: float, low: float, high: float) -> tuple[float, float]:
    """The steps for which ``low ≤ value + step·rate ≤ high``."""
    if abs(rate) < 1e-200:
        return (-math.inf if low <= value <= high else math.inf), math.inf
    inverse = 1.0 / rate
    first, second = (low - value) * inverse, (high - value) * inverse
    return (first, second) if rate > 0.0 else (second, first)


def _near(anchor: Anchor, radius: float) -> tuple[float, float]:
    """The steps that move the voltage's magnitude and its angle by at most ``radius``."""
    point, newton, tangent = anchor
    reach = 2.0 * radius * point.state.v
    v_low, v_high = _within(newton.state.v, tangent.state.v, -reach, reach)
    angle_low, angle_high = _within(newton.angle, tangent.angle, -radius, radius)
    return max(v_low, angle_low), min(v_high, angle_high)


def _settled(
    node: Node, u: float, anchor: Anchor, parent: ParentChange, radius: float
) -> tuple[float, float]:
    """``_near``, and the same of the line's own drop, which a change in ℓ could otherwise hide.

    The voltage at the line's head counts too: a source has no line, so nothing else tests its move.
    """
    if abs(parent.newton_v) > 2.0 * radius * parent.v and parent.tangent_v == 0.0:
        return math.inf, -math.inf
    low, high = _near(anchor, radius)
    newton, tangent = anchor.newton.state, anchor.tangent.state
    drop, rate = node.r * newton.p + node.x * newton.q, node.r * tangent.p + node.x * tangent.q
    drop_low, drop_high = _within(drop, rate, -radius * u, radius * u)
    return max(low, drop_low), min(high, drop_high)


def add_bus(
    task: Task,
    order: Order,
    own: Linearised,
    anchor: Anchor,
    parent: ParentChange,
    below: StepLimits,
) -> StepLimits:
    """Add a bus that is not a source to the merged limits of its children."""
    node, v = task.node, anchor.point.state.v
    shift, newton_a, newton_b = _drift(
        node, own, anchor.newton, parent.newton_v, below.newton_a, below.newton_b
    )
    slope, tangent_a, tangent_b = _drift(
        node, own, anchor.tangent, parent.tangent_v, below.tangent_a, below.tangent_b
    )
    pending_shift, pending_slope = below.pending_shift, below.pending_slope
    if own.opens_pair:
        pending_shift, shift = pending_shift + shift, 0.0
        pending_slope, slope = pending_slope + slope, 0.0
    elif own.factor.pivot < 0.0:
        pending_shift, shift = 0.0, shift + pending_shift
        pending_slope, slope = 0.0, slope + pending_slope
    trust_low, trust_high = _near(anchor, TRUST)
    close_low, close_high = math.inf, -math.inf
    if order.aim != NOTHING:  # or the track cannot end here
        close_low, close_high = _settled(node, own.u, anchor, parent, order.radius)
    mode_low, mode_high = mode_interval(node, anchor)
    floor_low, floor_high = -math.inf, math.inf
    if order.floor > 0.0:
        corrected, floor = v + anchor.newton.state.v, _floor(task, order)
        floor_low, floor_high = _within(corrected, anchor.tangent.state.v, floor, math.inf)
    return StepLimits(
        below.nose_shift + shift,
        below.nose_rate - slope,
        below.safe_shift + shift,
        below.safe_rate - slope,
        max(below.trust_low, trust_low),
        min(below.trust_high, trust_high),
        max(below.close_low, close_low),
        min(below.close_high, close_high),
        max(below.mode_low, mode_low),
        min(below.mode_high, mode_high),
        max(below.floor_low, floor_low),
        min(below.floor_high, floor_high),
        max(below.steepest, steepness(anchor)),
        min(below.lowest_v, v),
        max(below.highest_v, v),
        pending_shift,
        pending_slope,
        newton_a,
        newton_b,
        tangent_a,
        tangent_b,
    )


def _drift(
    node: Node, own: Linearised, change: Change, parent_dv: float, dA: float, dB: float
) -> tuple[float, float, float]:
    """``step.eliminate`` differentiated along a change: of ln(pivot / u), of a, and of b."""
    r, x, ratio = node.r, node.x, node.ratio
    v, p, q, ell = own.point.state
    dv, dp, dq, dl = change.state
    pivot, gain, A, B, c, regulating = own.factor
    z2, du, inverse = r * r + x * x, ratio * parent_dv, 1.0 / pivot
    dc = du - 2.0 * (r * dp + x * dq)
    if regulating:
        relative = 2.0 * (x * dc + z2 * dq) * inverse
        dkl = 2.0 * ratio * (dq - x * dl) * inverse - gain.ell * relative
        db = ratio * (du - 2.0 * r * dp + (r * r - x * x) * dl) * inverse - gain.q * relative
        return relative - du / own.u, r * dkl, db
    dA += change.load_p * step.zip_slope(node.p_impedance, node.p_current, v)
    dB += change.load_q * step.zip_slope(node.q_impedance, node.q_current, v)
    if node.p_current != 0.0 or node.q_current != 0.0:
        bend = 0.25 * dv / (v * math.sqrt(v))
        dA -= own.point.load_p * node.p_current * bend
        dB -= own.point.load_q * node.q_current * bend
    m, dm = 1.0 + 2.0 * (r * A + x * B), 2.0 * (r * dA + x * dB)
    ds = 2.0 * (dp * A + p * dA + dq * B + q * dB)
    relative = (dm * c + m * dc + z2 * ds) * inverse
    dkv = ratio * (dc + z2 * dl) * inverse - gain.v * relative
    dkl = ratio * (ds - dm * ell - m * dl) * inverse - gain.ell * relative
    return relative - du / own.u, r * dkl + dA * gain.v + A * dkv, x * dkl + dB * gain.v + B * dkv
