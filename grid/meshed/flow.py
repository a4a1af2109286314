"""The operable power flow solution, and the curve that starts from it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nosepoint.grid.errors import NoSolutionError
from nosepoint.grid.meshed.continuation import STRIDE, Curve, follow
from nosepoint.grid.meshed.equations import NodalState, drawn
from nosepoint.grid.meshed.network import Direction, Network
from nosepoint.grid.meshed.newton import spread
from nosepoint.grid.meshed.path import DEADBAND, solve_in_modes
from nosepoint.grid.meshed.wiring import Floats, Numbers

_ITERATIONS = 25
_LIMIT_ROUNDS = 20
# Where a curve may start, if the grid has no solution at λ = 1.
_STARTS = (1.0, 0.8, 0.5, 0.2, 0.0)


def solve(network: Network, start: NodalState | None = None) -> NodalState | None:
    """The operable solution, or ``None`` past the nose. ``start`` is one of a similar network.

    Newton's result counts if the Jacobian's determinant has the sign that it has when nothing
    flows. Otherwise the powers are raised from that idle state by continuation, which cannot
    leave the operable branch.
    """
    if start is not None and (state := _direct(NodalState(network, start.unknowns, start.limit))):
        return state
    idle = _idle(network)
    return _direct(_estimate(idle)) or _gradual(idle)


def solved(network: Network) -> NodalState:
    """The same, raising ``NoSolutionError``."""
    if (state := solve(network)) is None:
        raise NoSolutionError(
            f"{network.name}: the power flow has no solution at {network.load_mw:.6g} MW of load"
        )
    return state


def trace(
    network: Network,
    direction: Direction,
    start: NodalState | None = None,
    *,
    through: bool = False,
    stride: float = STRIDE,
) -> Curve:
    """The curve from λ = 1 to the nose; from a lower λ if the load is already past it."""
    for multiplier in _STARTS:
        if state := solve(network.moved(direction, multiplier), start):
            return follow(network, direction, state, multiplier, through=through, stride=stride)
    reason = "the power flow has no solution, even with less of the growing load"
    return Curve("failed", reason, direction)


def _direct(state: NodalState) -> NodalState | None:
    """Newton's method, again after each round of changes in the regulators' modes."""
    for _ in range(_LIMIT_ROUNDS):
        if (found := _newton(state)) is None:
            return None
        (state, sign), grid = found, state.network
        if not (grid.limited and len(nodes := np.flatnonzero(state.excess() > DEADBAND))):
            flat = np.concatenate([grid.wiring.idle_angle, np.zeros(len(grid.ids))])
            unloaded = NodalState(replace(grid, load=grid.load * 0), flat, state.limit)
            idle = solve_in_modes(unloaded, 0)
            return state if idle and idle[1] == sign else None
        state = NodalState(state.network, state.unknowns, state.switched(nodes))
    return None


def _newton(state: NodalState) -> tuple[NodalState, int] | None:
    grid, unknowns = state.network, state.unknowns.copy()
    np.copyto(unknowns[: len(grid.ids)], grid.wiring.idle_angle, where=grid.source)
    return solve_in_modes(NodalState(grid, unknowns, state.limit), _ITERATIONS)


def _idle(network: Network) -> NodalState:
    """Voltages that follow the set-points, taps and shifts with as little flow as they can."""
    wires, held = network.wiring, network.v_set > 0
    turn = np.exp(1j * wires.idle_angle)[wires.ends] * wires.factors
    across = np.log(turn[0] / turn[1])
    nothing = np.zeros(len(held))
    angle = wires.idle_angle + spread(network.source, network.pattern, across.imag.copy(), nothing)
    size = np.log(np.where(held, network.v_set, 1.0))
    drop = across.real + size[wires.ends[0]] - size[wires.ends[1]]
    size += spread(held, network.pattern, drop, nothing)
    return NodalState(network, np.concatenate([angle, size]), _pinned(network))


def _pinned(network: Network) -> Numbers:
    """A regulator whose limits are equal never regulates."""
    fixed = (network.v_set > 0) & ~network.source & (network.min_q == network.max_q)
    return np.asarray(fixed, np.intp)


def _estimate(idle: NodalState) -> NodalState:
    """The angles of a DC power flow. A surplus of generation is taken for losses at the loads."""
    grid, wires = idle.network, idle.network.wiring
    load = grid.load.real.sum(axis=0)
    power, demand = grid.generation.real - load - wires.shunt.real, np.maximum(load, 0.0)
    if total := demand.sum():
        power -= min(max(power.dot(~grid.source) / total, 0.0), 0.05) * demand
    # A resistance turns active power into a drop in voltage, not in angle.
    reactive = abs(wires.impedance.imag).sum() / max(abs(wires.impedance).sum(), 1e-300)
    angle = reactive * spread(grid.source, grid.pattern, np.zeros(len(wires.line_ids)), power)
    if abs(angle[wires.ends[0]] - angle[wires.ends[1]]).max() > 1:
        return idle
    return NodalState(grid, idle.unknowns + np.concatenate([angle, 0 * angle]), idle.limit)


def _gradual(idle: NodalState) -> NodalState | None:
    """Begin with the powers that make the idle state a solution, and move them to the true ones."""
    grid = idle.network
    regulated = np.where((grid.v_set > 0) & ~grid.source, _within(grid.min_q, grid.max_q), 0.0)
    needed = idle.supplied - drawn(grid.load, idle.magnitude) - 1j * regulated
    direction = Direction(grid.load, -needed)
    curve = follow(grid, direction, idle, 0.0, until=lambda point: point.multiplier - 1)
    if not curve.points or (curve.outcome != "stopped" and len(curve.points) > 1):
        return None
    end = curve.points[-1].state
    found = _newton(NodalState(grid, end.unknowns, end.limit))
    return found[0] if found and found[0].excess().max() < 1e-6 else None


def _within(low: Floats, high: Floats) -> Floats:
    """A value near 0 that is clear of both limits."""
    room = np.minimum((high - low) / 4, 1e-3)
    return np.asarray(np.clip(0.0, low + room, high - room), float)
