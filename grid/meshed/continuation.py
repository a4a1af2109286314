"""Follows the solutions along a direction, to the nose and through it. It always ends."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from nosepoint.grid.meshed.equations import NodalState, drawn
from nosepoint.grid.meshed.network import Direction, Network
from nosepoint.grid.meshed.newton import inverse_row
from nosepoint.grid.meshed.path import CurvePoint, PredictorCorrector
from nosepoint.grid.meshed.wiring import Floats, Phasors

TraceOutcome = Literal["found", "stopped", "no_load", "no_nose", "failed"]

# The largest change of an angle, in radians, or of ln|V| in one step.
STRIDE = 0.2
MAX_STEPS = 2000
MAX_LOWER_STEPS = 400
_NOTHING_PU = 1e-12
# A step that turns more sharply than this is too long.
_LEAST_COSINE = 0.9
# Branches closer than this count as crossing. That moves the nose by about its square.
_CROSSING = 1e-4


@dataclass(frozen=True, eq=False)
class Curve:
    """The points in order. ``nose`` is one of them if ``outcome`` is ``found``.

    Otherwise ``reason`` says why there is none. After ``stopped``, the last point is the stop.
    """

    outcome: TraceOutcome
    reason: str | None
    direction: Direction
    points: tuple[CurvePoint, ...] = ()
    nose: CurvePoint | None = None

    @property
    def upper(self) -> tuple[CurvePoint, ...]:
        """The points up to the nose, with it."""
        return self.points[: self.points.index(self.nose) + 1] if self.nose else self.points


def follow(
    network: Network,
    direction: Direction,
    start: NodalState,
    multiplier: float = 1.0,
    *,
    through: bool = False,
    until: Callable[[CurvePoint], float] | None = None,
    stride: float = STRIDE,
) -> Curve:
    """Raise λ from the solution ``start`` at λ = ``multiplier``.

    ``through`` goes on down the lower branch, until λ is back where it began or turns again.
    ``until`` stops the curve before the nose, where that function rises to zero.
    """
    path = PredictorCorrector(network, direction)
    if (first := path.begin(start, multiplier)) is None:
        return Curve("failed", "the Jacobian is singular at the start", direction)
    if idle := _idle(path, first):
        return Curve(*idle, direction, (first,))
    points = [first]
    if until and until(first) >= 0:
        return Curve("stopped", None, direction, (first,))
    steps = _steps(path, first, stride)
    for point, is_nose in steps:
        if until and until(point) >= 0:
            if (stop := path.locate(points[-1], point, until)) is None:
                break
            return Curve("stopped", None, direction, (*points, stop))
        points.append(point)
        if is_nose:
            lower = _lower_branch(steps, multiplier) if through else ()
            return Curve("found", None, direction, (*points, *lower), point)
        if reason := _out_of_range(point):
            return Curve("no_nose", f"{reason} with no nose", direction, tuple(points))
    reason = f"the continuation did not converge beyond {points[-1].multiplier:.6g} times the load"
    return Curve("failed", reason, direction, tuple(points))


def nose_sensitivity(curve: Curve) -> Phasors:
    """By node, ∂λ*/∂P + j·∂λ*/∂Q for constant-power load that does not grow, per unit.

    At a fold the row ``w`` of J⁻¹ is the left null vector. At a nose that a reactive limit causes,
    it is the row of that regulator's voltage. Either way ``dλ* = −w·dF / w·F_λ``.
    """
    if (nose := curve.nose) is None:
        raise ValueError("the curve has no nose")
    state, limit, row = nose.state, nose.limit, nose.fastest
    if nose.switched is not None:
        row = len(limit) + nose.switched
        if not limit[nose.switched]:
            limit = state.switched(np.array([nose.switched]))
    grid, direction = state.network, curve.direction
    equations = grid.pattern, grid.wiring.shunt, grid.controls, grid.load
    left = inverse_row(limit, *equations, state.unknowns, row)
    slope = drawn(direction.load, state.magnitude) - direction.generation
    return np.asarray(left / -np.vdot(left, slope).real, complex)


def _idle(path: PredictorCorrector, start: CurvePoint) -> tuple[TraceOutcome, str] | None:
    grid, direction = path.network, path.direction
    net = direction.load.copy()
    net[0] -= direction.generation
    net.imag[:, start.state.held & np.isinf(grid.min_q) & np.isinf(grid.max_q)] = 0.0
    if abs(net).max(where=~grid.source, initial=0.0) >= _NOTHING_PU:
        return None
    if max(abs(direction.load).max(), abs(direction.generation).max()) < _NOTHING_PU:
        return "no_load", "the direction changes nothing: there is no load to grow"
    return "no_nose", (
        "the direction changes nothing: a source or generator at the same bus meets all growth"
    )


def _steps(
    path: PredictorCorrector, here: CurvePoint, stride: float
) -> Iterator[tuple[CurvePoint, bool]]:
    """Each next point, and whether λ peaks there. It ends when no step succeeds."""
    length, bend = stride / 2, None
    for _ in range(MAX_STEPS + 8 * int(np.count_nonzero(path.network.v_set))):
        length = min(length, stride / max(abs(here.tangent.item(here.fastest)), 1e-30))
        step = _step(path, here, length, bend)
        if step is None:
            length, bend = length / 2, None
            if length < 1e-9:
                return
            continue
        fold, end, onward = step
        if fold:
            yield fold, True
        yield onward, end.rising and not onward.rising
        if end.switched is None:
            cosine = end.tangent.dot(here.tangent)
            bend = (cosine * end.tangent - here.tangent) * (0.5 / length)
            length *= 2 if cosine > 0.98 else 1
        else:
            bend = None
            length = max(length / 2, float(np.linalg.norm(end.place - here.place)), 1e-3)
        here = onward


def _step(
    path: PredictorCorrector, here: CurvePoint, length: float, bend: Floats | None
) -> tuple[CurvePoint | None, CurvePoint, CurvePoint] | None:
    """The fold within a step if any, its end, and that end in the regulators' next modes."""
    end = path.advance(here, length, bend)
    if end is None or end.tangent.dot(here.tangent) < _LEAST_COSINE or _jumped(here, end, length):
        return None
    if (end := path.first_edge(here, end)) is None or (onward := path.switch(end)) is None:
        return None
    if not here.rising or end.rising:
        return None, end, onward
    fold = path.locate(here, end, lambda point: float(point.tangent[-1]))
    if fold is None or (path.network.limited and fold.state.excess().max() > 1e-6):
        return None
    if length > _CROSSING and fold.tangent.dot(here.tangent) < _LEAST_COSINE:
        return None
    return fold, end, onward


def _jumped(here: CurvePoint, end: CurvePoint, length: float) -> bool:
    """Where two parts of a grid collapse at nearly the same load, another branch passes close by.

    A step onto it reverses the orientation, or encloses a fold that points another way.
    """
    return length > _CROSSING and end.orientation != here.orientation


def _lower_branch(steps: Iterator[tuple[CurvePoint, bool]], lowest: float) -> Iterator[CurvePoint]:
    for _, (point, _) in zip(range(MAX_LOWER_STEPS), steps, strict=False):
        if point.rising or _out_of_range(point):
            return
        yield point
        if point.multiplier <= lowest:
            return


def _out_of_range(point: CurvePoint) -> str | None:
    logarithms = point.place[len(point.limit) : -1]
    # On a small grid, min() and max() take several times as long as these.
    if logarithms[logarithms.argmin()] < math.log(0.01):
        return "a voltage falls under 0.01 pu"
    if logarithms[logarithms.argmax()] > math.log(100):
        return "a voltage passes 100 pu"
    return "the load grows 10¹² times" if point.multiplier > 1e12 else None
