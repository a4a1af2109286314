"""The continuation over a whole radial feeder, compiled."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from nosepoint.grid import arrays, step
from nosepoint.grid.arrays import Floats, Indices, TreeArrays, node_at
from nosepoint.grid.compiled import Kernel
from nosepoint.grid.nose import adjoint, linearise, orders, steering, step_limits
from nosepoint.grid.nose.adjoint import Weights
from nosepoint.grid.nose.linearise import Anchor, Linearised, Subtree, Task
from nosepoint.grid.nose.orders import FLAT, IDLE, LIMITS, MOVE, NOTHING, Order
from nosepoint.grid.nose.steering import Track
from nosepoint.grid.nose.step_limits import ParentChange, StepLimits

TOLERANCE = 1e-7

# Rows of ``Ending.by_bus``.
V, WEAKNESS, BY_P, BY_Q = range(4)
# Compiled code cannot fill in a tuple's defaults.
_NO_SUBTREE, _NO_LIMITS, _NO_WEIGHTS, _NO_CHANGE = (
    Subtree(),
    StepLimits(),
    Weights(),
    ParentChange(),
)
_TRACK = np.dtype((np.record, [(field.name, np.float64) for field in dataclasses.fields(Track)]))


class Ending(NamedTuple):
    """Where a track ended; ``kind`` is one of ``steering``'s endings.

    The rows of ``by_bus`` are, at the last point: the squared voltage, ``|dV/dλ|``, and the
    derivatives of ``multiplier`` by a load at 1 pu that does not grow.
    """

    kind: float
    multiplier: float
    sweeps: int
    by_bus: Floats


def follow(
    grid: TreeArrays,
    powers: Floats,
    growth: Floats,
    min_voltage_pu: float = 0.0,
    tolerance: float = TOLERANCE,
    floors_pu: Floats | None = None,
) -> Ending:
    """Raise the loads as ``load + (λ − 1)·growth``, to the nose or to the voltage limit.

    ``growth`` has a row for P and one for Q. The feeder need not have a solution at λ = 1.
    ``floors_pu`` has each bus's own voltage limit, or 0 where ``min_voltage_pu`` stands.
    """
    if powers.shape != grid.powers.shape or growth.shape != (2, len(grid.ids)):
        raise ValueError("powers and growth need a column for each bus")
    powers, growth = np.ascontiguousarray(powers, float), np.ascontiguousarray(growth, float)
    tracks, out = np.zeros(1, _TRACK), np.zeros((4, len(grid.ids)))
    floors = np.zeros(len(grid.ids)) if floors_pu is None else floors_pu**2
    kind, multiplier, sweeps = _kernel(
        grid.parent, grid.nodes, powers, growth, min_voltage_pu**2, floors, tolerance, tracks, out
    )
    return Ending(float(kind), float(multiplier), int(sweeps), out)


def _follow(
    parent: Indices,
    nodes: Floats,
    powers: Floats,
    growth: Floats,
    floor: float,
    floors: Floats,
    tolerance: float,
    tracks: Any,
    out: Floats,
) -> tuple[float, float, float]:
    count, track = len(parent), tracks[0]
    steering.begin(track, FLAT, tolerance, floor)
    tasks = [_task(parent, nodes, powers, growth, floors[j], j) for j in range(count)]
    # The first source is the filler for every list, and the last slot gathers the sources' reports.
    point = linearise.flat_point(tasks[0], 0.0)
    own, _ = linearise.linearise(tasks[0], 1.0, point, 0.0, False, _NO_SUBTREE)
    owns, anchors = [own] * count, [step_limits.resolve(tasks[0], own, _NO_CHANGE)] * count
    points, weights = [point] * count, [_NO_WEIGHTS] * (count + 1)
    subtrees, limits = [_NO_SUBTREE] * (count + 1), [_NO_LIMITS] * (count + 1)
    while track.kind != IDLE:
        order = steering.order(track)
        if order.kind == LIMITS:
            _limit_step(parent, tasks, order, owns, anchors, limits)
            if order.aim != NOTHING and floor == 0.0:
                _price(parent, tasks, owns, weights, out)
            steering.after_limits(track, limits[count])
        else:
            _linearise(parent, tasks, order, anchors, points, owns, weights, subtrees)
            steering.after_linearising(track, subtrees[count])
    for j in range(count):
        out[V, j], out[WEAKNESS, j] = anchors[j].point.state.v, step_limits.weakness(anchors[j])
    return track.ending, track.result, track.sweeps


def _task(
    parent: Indices, nodes: Floats, powers: Floats, growth: Floats, floor: float, j: int
) -> Task:
    load_p, load_q, made_p, made_q = powers[0, j], powers[1, j], powers[2, j], powers[3, j]
    node = node_at(nodes, j)
    return Task(
        node, parent[j] < 0, load_p, load_q, growth[0, j], growth[1, j], made_p, made_q, floor
    )


def _linearise(
    parent: Indices,
    tasks: list[Task],
    order: Order,
    anchors: list[Anchor],
    points: list[linearise.BusPoint],
    owns: list[Linearised],
    weights: list[Weights],
    subtrees: list[Subtree],
) -> None:
    subtrees[-1], moving = _NO_SUBTREE, order.kind == MOVE
    pricing = order.aim != NOTHING and order.floor == 0.0
    for j in range(len(parent)):
        subtrees[j] = _NO_SUBTREE
        if moving:
            points[j] = linearise.moved(tasks[j].node, anchors[j], order)
        else:
            points[j] = linearise.flat_point(tasks[j], points[parent[j]].state.v)
        if pricing:
            weights[j] = adjoint.weights(tasks[j].node, anchors[j], order)
    for j in range(len(parent) - 1, -1, -1):
        i, switched = parent[j], moving and points[j].mode != anchors[j].point.mode
        own, report = linearise.linearise(
            tasks[j], order.multiplier, points[j], points[i].state.v, switched, subtrees[j]
        )
        owns[j], subtrees[i] = own, linearise.merge_subtrees(subtrees[i], report)
        if pricing and report.broken == 0.0:
            passed = adjoint.passed_up(tasks[j], own, weights[j])
            weights[i] = adjoint.merge_weights(weights[i], passed)


def _limit_step(
    parent: Indices,
    tasks: list[Task],
    order: Order,
    owns: list[Linearised],
    anchors: list[Anchor],
    limits: list[StepLimits],
) -> None:
    limits[-1] = _NO_LIMITS
    for j in range(len(parent)):
        limits[j] = _NO_LIMITS
        anchors[j] = step_limits.resolve(
            tasks[j], owns[j], step_limits.for_children(anchors[parent[j]])
        )
    for j in range(len(parent) - 1, -1, -1):
        i, report = parent[j], limits[j]
        if i >= 0:
            above = step_limits.for_children(anchors[i])
            report = step_limits.add_bus(tasks[j], order, owns[j], anchors[j], above, report)
        limits[i] = step_limits.merge_limits(limits[i], report)


def _price(
    parent: Indices, tasks: list[Task], owns: list[Linearised], weights: list[Weights], out: Floats
) -> None:
    for j in range(len(parent)):
        i = parent[j]
        prices = adjoint.prices(tasks[j], owns[j], weights[j], out[BY_P, i], out[BY_Q, i])
        out[BY_P, j], out[BY_Q, j] = prices
    slope = 0.0
    for j in range(len(parent)):
        task, v = tasks[j], owns[j].point.state.v
        by_p, by_q = adjoint.load_prices(task.node, v, out[BY_P, j], out[BY_Q, j])
        out[BY_P, j], out[BY_Q, j] = by_p, by_q
        slope += by_p * task.growth_p + by_q * task.growth_q
    scale = -1.0 / slope if slope != 0.0 else 0.0
    for j in range(len(parent)):
        out[BY_P, j] *= scale
        out[BY_Q, j] *= scale


_kernel = Kernel(_follow, step, arrays, orders, linearise, step_limits, adjoint, steering)
