"""One bus's share of a sweep over the branch flow model, in plain per-unit floats.

Agents call these functions and numba compiles them, so this module imports neither numpy nor
numba. With ``u = ratio·v_parent``, ``z² = r² + x²`` and children ``k``, a bus obeys

    p − r·ℓ − Σ p_k − P(v) = 0
    q − x·ℓ − Σ q_k − Q(v) = 0        (``v = v_set`` instead, while the bus regulates)
    v − u + 2(r·p + x·q) − z²·ℓ = 0
    u·ℓ − p² − q² = 0

docs/explanation/method.md derives the elimination and defines the other symbols.
"""

from __future__ import annotations

import math
from typing import NamedTuple

# A regulator's modes. A bus without one stays FIXED.
FIXED, REGULATING, AT_MAX, AT_MIN = 0.0, 1.0, 2.0, 3.0
INSIDE_LIMITS = 1e-9
# A regulator changes mode only this far past the edge, so that rounding cannot make it chatter.
DEADBAND = 1e-11


class Node(NamedTuple):
    """A bus's line and equipment, as in ``tree.Row``. A reactive limit may be infinite."""

    r: float = 0.0
    x: float = 0.0
    ratio: float = 1.0
    g: float = 0.0
    b: float = 0.0
    p_impedance: float = 0.0
    p_current: float = 0.0
    q_impedance: float = 0.0
    q_current: float = 0.0
    v_set: float = 0.0
    min_q: float = 0.0
    max_q: float = 0.0


class State(NamedTuple):
    """Squared voltage, power entering the line, and squared current; or a change in them."""

    v: float
    p: float
    q: float
    ell: float


class Factor(NamedTuple):
    """A bus with its subtree eliminated. ``gain`` is d(state)/d(v_parent): (kv, a, b, kl)."""

    pivot: float
    gain: State
    A: float
    B: float
    c: float
    regulating: bool


class Unpaired(NamedTuple):
    """A count of negative pivots that nothing makes up for, and the (a, b) of their subtrees."""

    pivots: float
    a: float
    b: float


def zip_factor(impedance: float, current: float, v: float) -> float:
    """What a load draws at squared voltage ``v``, per unit of what it draws at 1 pu."""
    factor = 1.0 + impedance * (v - 1.0)
    return factor + current * (math.sqrt(v) - 1.0) if current != 0.0 else factor


def zip_slope(impedance: float, current: float, v: float) -> float:
    return impedance + 0.5 * current / math.sqrt(v) if current != 0.0 else impedance


def demand(node: Node, v: float, load_p: float, load_q: float) -> tuple[float, float]:
    """What the load and the shunt draw."""
    return (
        load_p * zip_factor(node.p_impedance, node.p_current, v) + node.g * v,
        load_q * zip_factor(node.q_impedance, node.q_current, v) - node.b * v,
    )


def demand_slope(node: Node, v: float, load_p: float, load_q: float) -> tuple[float, float]:
    """P′(v) and Q′(v)."""
    return (
        load_p * zip_slope(node.p_impedance, node.p_current, v) + node.g,
        load_q * zip_slope(node.q_impedance, node.q_current, v) - node.b,
    )


def sending_voltage(node: Node, state: State) -> float:
    """The ``u`` that a bus's own state implies."""
    r, x = node.r, node.x
    return state.v + 2.0 * (r * state.p + x * state.q) - (r * r + x * x) * state.ell


def residuals(node: Node, state: State, u: float, drawn_p: float, drawn_q: float) -> State:
    """The negated residuals g3, g1, g2, g4, as ``v``, ``p``, ``q``, ``ell``.

    ``drawn`` is all that leaves the bus: its net demand and its children's intake.
    """
    return State(
        u - sending_voltage(node, state),
        drawn_p + node.r * state.ell - state.p,
        drawn_q + node.x * state.ell - state.q,
        state.p * state.p + state.q * state.q - u * state.ell,
    )


def eliminate(node: Node, state: State, u: float, A: float, B: float, regulating: bool) -> Factor:
    """Eliminate a bus, given ``A = Σ a_k + P′(v)`` and ``B = Σ b_k + Q′(v)``.

    A regulating bus is the limit B → ∞. A zero pivot gives a zero gain.
    """
    r, x = node.r, node.x
    _, p, q, ell = state
    z2 = r * r + x * x
    c = u - 2.0 * (r * p + x * q)
    m, s = 1.0 + 2.0 * (r * A + x * B), 2.0 * (p * A + q * B)
    pivot = 2.0 * (x * c + z2 * q) if regulating else m * c + z2 * s
    scale = node.ratio / pivot if pivot != 0.0 else 0.0
    if regulating:
        kl = 2.0 * (q - x * ell) * scale
        gain = State(0.0, r * kl, (u - 2.0 * r * p + (r * r - x * x) * ell) * scale, kl)
    else:
        kv, kl = (c + z2 * ell) * scale, (s - m * ell) * scale
        gain = State(kv, r * kl + A * kv, x * kl + B * kv, kl)
    return Factor(pivot, gain, A, B, c, regulating)


def unpaired(node: Node, state: State, factor: Factor, below: Unpaired) -> Unpaired:
    """Add a bus to its children's negative pivots. None may be left at a source.

    Near a regulator or under strong reverse flow, a pivot can pass through zero while one above it
    passes through infinity, and the feeder is still short of its nose. What tells such a pair from
    two buses past their noses is that the lower one drags the upper one's pivot down.
    """
    count = below.pivots
    if not factor.pivot > 0.0:
        z2 = node.r * node.r + node.x * node.x
        by_a, by_b = factor.c * node.r + z2 * state.p, factor.c * node.x + z2 * state.q
        dragged = not factor.regulating and by_a * below.a + by_b * below.b < 0.0
        count += -1.0 if count > 0.0 and dragged else 1.0
    return Unpaired(count, factor.gain.p, factor.gain.q) if count > 0.0 else Unpaired(0.0, 0.0, 0.0)


def offset(node: Node, state: State, factor: Factor, right: State, to_set: float) -> State:
    """The change (ov, α′, β′, ol) of a bus if its parent's voltage stays put.

    ``right`` is (g3, α, β, g4), where α and β include the children's α′ and β′. A regulating
    bus changes its ``v`` by ``to_set``. The pivot must not be zero.
    """
    r, x = node.r, node.x
    _, p, q, _ = state
    g3, alpha, beta, g4 = right
    A, B, c, inverse = factor.A, factor.B, factor.c, 1.0 / factor.pivot
    if factor.regulating:
        alpha += A * to_set
        e1, e2 = g3 - 2.0 * r * alpha - to_set, g4 + 2.0 * p * alpha
        ol = 2.0 * (q * e1 + x * e2) * inverse
        oq = ((c + 2.0 * x * q) * e1 - (r * r - x * x) * e2) * inverse
        return State(to_set, r * ol + alpha, oq, ol)
    e1, e2 = g3 - 2.0 * (r * alpha + x * beta), g4 + 2.0 * (p * alpha + q * beta)
    ov = (c * e1 - (r * r + x * x) * e2) * inverse
    ol = (2.0 * (p * A + q * B) * e1 + (1.0 + 2.0 * (r * A + x * B)) * e2) * inverse
    return State(ov, r * ol + A * ov + alpha, x * ol + B * ov + beta, ol)


def shifted(state: State, change: State, amount: float) -> State:
    """``state + amount·change``. The way down is ``shifted(offset, gain, δv_parent)``."""
    return State(
        state.v + amount * change.v,
        state.p + amount * change.p,
        state.q + amount * change.q,
        state.ell + amount * change.ell,
    )


def regulator_change(node: Node, B: float, beta: float, change: State) -> float:
    """The change in a regulating bus's output: what its reactive balance lacks."""
    return node.x * change.ell + B * change.v + beta - change.q


def regulator_mode(node: Node, regulated_q: float) -> float:
    """The mode that an output shows."""
    if node.v_set <= 0.0:
        return FIXED
    if regulated_q >= node.max_q - INSIDE_LIMITS:
        return AT_MAX
    return AT_MIN if regulated_q <= node.min_q + INSIDE_LIMITS else REGULATING


def regulator_band(node: Node, mode: float) -> tuple[float, float]:
    """Where ``mode`` holds: a range of the output while regulating, otherwise a range of ``v``."""
    if mode == REGULATING:
        return node.min_q - DEADBAND, node.max_q + DEADBAND
    if mode == FIXED or node.min_q >= node.max_q:
        return -math.inf, math.inf
    if mode == AT_MAX:
        return -math.inf, node.v_set + DEADBAND
    return node.v_set - DEADBAND, math.inf


def regulate(node: Node, mode: float, v: float, regulated_q: float) -> tuple[float, float]:
    """The next mode and output of a regulator that has come to ``v`` and ``regulated_q``."""
    low, high = regulator_band(node, mode)
    if mode != REGULATING:
        return (mode if low <= v <= high else REGULATING), regulated_q
    if regulated_q > high:
        return AT_MAX, node.max_q
    if regulated_q < low:
        return AT_MIN, node.min_q
    return mode, regulated_q


def metered_load(
    node: Node, reading: State, onward_p: float, onward_q: float
) -> tuple[float, float]:
    """The load at 1 pu that a reading implies.

    ``onward`` is the children's intake less the bus's generation, regulated output included.
    """
    v, p, q, ell = reading
    share_p = zip_factor(node.p_impedance, node.p_current, v)
    share_q = zip_factor(node.q_impedance, node.q_current, v)
    return (
        (p - node.r * ell - onward_p - node.g * v) / share_p if share_p != 0.0 else 0.0,
        (q - node.x * ell - onward_q + node.b * v) / share_q if share_q != 0.0 else 0.0,
    )


def metered_factor(
    node: Node,
    reading: State,
    load_p: float,
    load_q: float,
    regulated_q: float,
    sum_a: float,
    sum_b: float,
) -> Factor:
    """A bus eliminated, from its reading and the sums of its children's (a, b)."""
    slope_p, slope_q = demand_slope(node, max(reading.v, 1e-300), load_p, load_q)
    regulating = regulator_mode(node, regulated_q) == REGULATING
    u = sending_voltage(node, reading)
    return eliminate(node, reading, u, sum_a + slope_p, sum_b + slope_q, regulating)
