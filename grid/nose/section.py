"""``SearchBus`` for a connected part of a radial feeder at once, compiled.

It takes the vector that its head would, and the replies of the *exits*: the children that lie
outside it. Between sweeps a track keeps each bus's values in a row of floats, and one more row,
the last, holds what the head's parent has sent.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nosepoint.grid import arrays, step
from nosepoint.grid.arrays import Floats, Indices, node_at
from nosepoint.grid.compiled import Kernel
from nosepoint.grid.nose import adjoint, linearise, orders, step_limits, thermal
from nosepoint.grid.nose.adjoint import Weights
from nosepoint.grid.nose.bus_track import DOWN_PART, HUGE, UP_PART, pack
from nosepoint.grid.nose.distributed import DOWN_SIZE, TIE, UP_SIZE, Vector
from nosepoint.grid.nose.linearise import (
    Anchor,
    BusPoint,
    Change,
    Linearised,
    Partial,
    Subtree,
    Task,
)
from nosepoint.grid.nose.orders import FLAT, FLOOR, IDLE, LIMITS, MOVE, NOTHING, READING, Order
from nosepoint.grid.nose.step_limits import ParentChange, StepLimits
from nosepoint.grid.step import Factor, State

# Rows of a problem: the reading's v, p, q and l come first.
GENERATION_P, GENERATION_Q, REGULATED_Q, LOAD_P, LOAD_Q, GROWTH_P, GROWTH_Q = range(4, 11)
_FLOOR = GROWTH_Q + 1

# Where each value starts in a bus's row. It hands its children the first seven.
_ONWARD, _PRICES, _POINT, _U, _FACTOR, _OPENS, _NEWTON, _TANGENT = 0, 5, 7, 15, 16, 25, 26, 33
_ANCHOR, _WEIGHTS, _SLOPE, _WEAKNESS, _ROOM, _SLOPES, _WIDTH = 40, 64, 67, 68, 69, 70, 75
_ORDER = len(Order._fields)
_FLOOR_HIGH = 2 + StepLimits._fields.index("floor_high")
_NO_SUBTREE, _NO_LIMITS, _NO_WEIGHTS = Subtree(), StepLimits(), Weights()
_NOTHING_ONWARD = (0.0,) * _POINT


class SectionArrays(NamedTuple):
    """Parents come first, and the head's is −1. ``exits`` has the parent of each.

    ``nodes`` is as in ``TreeArrays``. The ``ammeters`` of bus ``j`` start at ``first_ammeter[j]``.
    """

    parent: Indices
    nodes: Floats
    source: NDArray[np.bool_]
    exits: Indices
    ammeters: NDArray[np.complex128]
    first_ammeter: Indices


class SearchSection:
    """Keep it from one search to the next, for the warm start.

    ``floors_pu`` has each bus's own voltage limit, or 0 where the controller's stands.
    """

    def __init__(self, grid: SectionArrays, floors_pu: Floats | float = 0.0) -> None:
        self._grid, self._rated = grid, False
        self._floors = np.broadcast_to(floors_pu, len(grid.parent)) ** 2
        self._nose, self._limit = _Track(grid, rated=False), _Track(grid, rated=False)
        self._thermal = _Track(grid, rated=True)
        self._tracks = [self._nose, self._limit]
        self.start(grid.nodes, np.zeros((GROWTH_Q + 1, len(grid.parent))), None)

    def start(self, nodes: Floats, problem: Floats, ramp_scale: float | None) -> None:
        """Pose the problem, with the grid's ``nodes`` or an estimate of them.

        A source holds the voltage of its reading. With no ramp, the growth is the load itself.
        """
        if (source := self._grid.source).any():
            nodes = nodes.copy()
            nodes[:, source] = np.array([step.Node(v_set=v) for v in problem[0, source]]).T
        self._posed, self._ramp_scale = (nodes, np.vstack([problem, self._floors])), ramp_scale

    @property
    def up_size(self) -> int:
        return UP_SIZE + UP_PART * self._rated

    def down(self, down: Sequence[float]) -> list[Vector]:
        """Take the parent's vector, and give one for each exit."""
        self._rated = len(down) > DOWN_SIZE
        self._tracks[2:] = [self._thermal] * self._rated
        onward = [
            track.down(down[k * DOWN_PART : (k + 1) * DOWN_PART], *self._posed)
            for k, track in enumerate(self._tracks)
        ]
        return [sum(parts, ()) for parts in zip(*onward, strict=True)]

    def up(self, upward: Sequence[Sequence[float]]) -> tuple[Vector, int]:
        """Merge the exits' vectors. Gives the weakest bus's row, or ``−1 − k`` for exit ``k``."""
        weakness, winner = self._nose.weakest
        for number, up in enumerate(upward):
            if up[UP_SIZE - 1] > weakness * TIE:
                weakness, winner = up[UP_SIZE - 1], -1 - number
        risen = np.array(upward, float).reshape(len(upward), self.up_size)
        starts = zip(self._tracks, (0, UP_PART, UP_SIZE), strict=False)
        nose, limit, *rated = (track.up(risen, start, *self._posed) for track, start in starts)
        return (*nose, *limit, weakness, *(rated[0] if rated else ())), winner

    def rooms(self) -> tuple[Floats | None, Floats | None]:
        """The steps to each voltage limit and each ammeter's rating, where a track may end."""
        return self._limit.rooms(), self._thermal.rooms() if self._rated else None

    def sensitivities(self, scale: float) -> NDArray[np.complex128]:
        """∂λ*/∂P + j·∂λ*/∂Q for load added at each bus today, after a nose was found."""
        held, (gain, _) = self._nose.held[:-1], self._gains()
        with np.errstate(all="ignore"):
            prices = scale * gain * (held[:, _SLOPES] + 1j * held[:, _SLOPES + 1])
        return np.where(np.isfinite(prices), prices, 0)

    def slopes(self, scale: float) -> Floats:
        """``SearchBus.slopes``, in a row for each bus."""
        _, gain = self._gains()
        gains: Floats = scale * np.array([gain, gain, -1.0, -1.0, 1.0])
        with np.errstate(all="ignore"):
            return self._nose.held[:-1, _SLOPES:] * gains

    def _gains(self) -> tuple[float, float]:
        ramp_scale = self._ramp_scale
        return adjoint.load_gains(self._nose.grown, ramp_scale is None, ramp_scale or 0.0)


class _Track:
    """``BusTrack`` for all of the buses. If one is broken, or has lost its state, all are."""

    def __init__(self, grid: SectionArrays, *, rated: bool) -> None:
        self.held = np.zeros((len(grid.parent) + 1, _WIDTH))
        self.weakest, self.grown = (0.0, 0), 0.0
        self._grid, self._rated = grid, rated
        self._rooms = np.zeros(len(grid.ammeters) * rated)
        self._order, self._orders = Order(*[IDLE] * _ORDER), np.zeros(_ORDER)
        self._placed = self._linearised = self._anchored = False

    def down(self, part: Sequence[float], nodes: Floats, problem: Floats) -> list[Vector]:
        grid, held = self._grid, self.held
        order = self._order = Order(*part[:_ORDER])
        if order.kind == LIMITS:
            moves = self._linearised
            self._anchored |= moves
        elif moves := order.kind != IDLE:
            moves = self._placed = self._anchored or order.kind in (FLAT, READING)
            self._linearised = False
        if not moves:
            return [pack(order, DOWN_PART)] * len(grid.exits)
        self._orders[:], held[-1, :_POINT] = order, part[_ORDER:]
        _down_kernel(
            grid.parent, nodes, grid.source, problem, self._orders, held,
            grid.ammeters, grid.first_ammeter, self._rooms,
        )  # fmt: skip
        if order.kind == LIMITS and not order.floor:
            weakness = np.fmin(held[:-1, _WEAKNESS], HUGE)
            row = int((weakness * TIE >= weakness.max()).argmax())
            self.weakest = float(weakness[row]), row
            self.grown = self.grown if order.aim == NOTHING else order.multiplier - 1.0
        return [pack((*order, *row), DOWN_PART) for row in held[grid.exits, :_POINT].tolist()]

    def up(self, risen: Floats, start: int, nodes: Floats, problem: Floats) -> Vector:
        grid, kind, report = self._grid, self._order.kind, np.zeros(UP_PART)
        if kind == IDLE:
            return (0.0,) * UP_PART
        sound = self._linearised if kind == LIMITS else self._placed
        self._orders[-1] *= not self._rated  # that track's floor is no voltage
        sound = sound and _up_kernel(
            grid.parent, nodes, grid.source, problem, self._orders, self.held,
            grid.exits, risen, start, report,
        )  # fmt: skip
        self._linearised = sound and kind != LIMITS  # after LIMITS it starts from the anchor
        if not sound:
            return pack((1.0,), UP_PART)
        if kind == LIMITS and len(self._rooms):
            report[_FLOOR_HIGH] = np.fmin.reduce(self._rooms, initial=report[_FLOOR_HIGH])
        return pack(report.tolist(), UP_PART)

    def rooms(self) -> Floats | None:
        if (self._order.kind, self._order.aim) != (LIMITS, FLOOR) or not self._anchored:
            return None
        return self._rooms if self._rated else self.held[:-1, _ROOM]


def _down(
    parent: Indices,
    nodes: Floats,
    source: Any,
    problem: Floats,
    ordered: Floats,
    held: Floats,
    ammeters: Any,
    first_ammeter: Indices,
    rooms: Floats,
) -> None:
    order = _order(ordered)
    for j in range(len(parent)):
        task, row, above = _task(nodes, source, problem, j), held[j], held[parent[j]]
        _put(row, _ONWARD, _NOTHING_ONWARD)
        if order.kind != LIMITS:
            _place(task, order, problem[:, j], row, above[_ONWARD])
            continue
        change = _parent_change(above)
        anchor = _resolve(task, order, row, above, change)
        row[_ROOM] = math.inf if task.source else step_limits.room_to_floor(task, order, anchor)
        first, last = first_ammeter[j], first_ammeter[j + 1]
        if len(rooms) and first < last:
            for k, room in enumerate(
                thermal.rooms(ammeters[first:last], task.node.ratio, anchor, change)
            ):
                rooms[first + k] = room


def _place(task: Task, order: Order, posed: Floats, row: Floats, parent_v: float) -> None:
    anchor, weights = _anchor(row), _NO_WEIGHTS
    point = anchor.point
    if order.kind == FLAT or (order.kind == READING and task.source):
        point = linearise.flat_point(task, parent_v)
    elif order.kind == READING:
        point = linearise.metered_point(task, _state(posed, 0), posed[REGULATED_Q])
    elif order.kind == MOVE:
        point = linearise.moved(task.node, anchor, order)
    if order.floor == 0.0:
        weights = adjoint.weights(task.node, anchor, order)
    _put_eight(row, _POINT, point)
    _put(row, _WEIGHTS, weights)
    row[_ONWARD] = point.state.v


def _resolve(task: Task, order: Order, row: Floats, above: Floats, change: ParentChange) -> Anchor:
    own = _linearised(row)
    anchor = step_limits.resolve(task, own, change)
    _put_eight(row, _ANCHOR, anchor.point)
    _put_eight(row, _ANCHOR + 8, anchor.newton)
    _put_eight(row, _ANCHOR + 16, anchor.tangent)
    _put(row, _ONWARD, step_limits.for_children(anchor))
    row[_WEAKNESS], row[_SLOPE] = step_limits.weakness(anchor), 0.0
    if order.floor == 0.0 and order.aim != NOTHING:
        weights = _weights(row, _WEIGHTS)
        parents = above[_PRICES], above[_PRICES + 1]
        prices = adjoint.prices(task, own, weights, parents[0], parents[1])
        by_p, by_q = adjoint.load_prices(task.node, own.point.state.v, prices[0], prices[1])
        by_own = weights.v
        if not task.source:
            by_own = adjoint.impedance_price(task, own, weights, parents, prices)
        _put(row, _PRICES, prices)
        _put(row, _SLOPES, (by_p, by_q, prices[0], prices[1], by_own))
        row[_SLOPE] = by_p * task.growth_p + by_q * task.growth_q
    return anchor


def _up(
    parent: Indices,
    nodes: Floats,
    source: Any,
    problem: Floats,
    ordered: Floats,
    held: Floats,
    exits: Indices,
    risen: Floats,
    start: int,
    report: Floats,
) -> bool:
    """Fill in the head's ``report``, and say whether it is of use."""
    order, below = _order(ordered), risen[:, start : start + UP_PART]
    if order.kind == LIMITS:
        return _limit_step(parent, nodes, source, problem, order, held, exits, below, report)
    subtrees = [_NO_SUBTREE] * (len(parent) + 1)
    _put(held[-1], _WEIGHTS, _NO_WEIGHTS)
    for k in range(len(exits)):
        subtrees[exits[k]] = linearise.merge_subtrees(subtrees[exits[k]], _subtree(below[k]))
        _add_weights(held[exits[k]], _weights(below[k], len(_NO_SUBTREE)))
    for j in range(len(parent) - 1, -1, -1):
        task, row, i = _task(nodes, source, problem, j), held[j], parent[j]
        point = _point(row, _POINT)
        switched = order.kind == MOVE and _point(row, _ANCHOR).mode != point.mode
        own, subtree = linearise.linearise(
            task, order.multiplier, point, held[i, _ONWARD], switched, subtrees[j]
        )
        _put_linearised(row, own)
        subtrees[i] = linearise.merge_subtrees(subtrees[i], subtree)
        if subtree.broken == 0.0:
            _add_weights(held[i], adjoint.passed_up(task, own, _weights(row, _WEIGHTS)))
    _put(report, 0, subtrees[-1])
    _put(report, len(_NO_SUBTREE), _weights(held[-1], _WEIGHTS))
    return not _has_nan(report)


def _limit_step(
    parent: Indices,
    nodes: Floats,
    source: Any,
    problem: Floats,
    order: Order,
    held: Floats,
    exits: Indices,
    below: Floats,
    report: Floats,
) -> bool:
    limits, slope = [_NO_LIMITS] * len(parent), 0.0
    for k in range(len(exits)):
        if below[k, 0] != 0.0:
            return False
        limits[exits[k]] = step_limits.merge_limits(limits[exits[k]], _limits(below[k]))
        slope += below[k, 1]
    for j in range(len(parent) - 1, -1, -1):
        task, row, i, own = _task(nodes, source, problem, j), held[j], parent[j], limits[j]
        if not task.source:
            above = _parent_change(held[i])
            own = step_limits.add_bus(task, order, _linearised(row), _anchor(row), above, own)
        slope += row[_SLOPE]
        if _has_nan(own):
            return False
        if i >= 0:
            limits[i] = step_limits.merge_limits(limits[i], own)
        else:
            _put(report, 2, own)
    report[1] = slope
    return not math.isnan(slope)


def _has_nan(values: Any) -> bool:
    found = False
    for value in values:
        found |= math.isnan(value)
    return found


def _task(nodes: Floats, source: Any, problem: Floats, j: int) -> Task:
    x = problem[:, j]
    return Task(
        node_at(nodes, j), source[j],
        x[LOAD_P], x[LOAD_Q], x[GROWTH_P], x[GROWTH_Q], x[GENERATION_P], x[GENERATION_Q], x[_FLOOR],
    )  # fmt: skip


# Compiled code builds a tuple only field by field.


def _order(x: Floats) -> Order:
    return Order(x[0], x[1], x[2], x[3], x[4], x[5], x[6], x[7], x[8])


def _state(x: Floats, k: int) -> State:
    return State(x[k], x[k + 1], x[k + 2], x[k + 3])


def _point(x: Floats, k: int) -> BusPoint:
    return BusPoint(_state(x, k), x[k + 4], x[k + 5], x[k + 6], x[k + 7])


def _change(x: Floats, k: int) -> Change:
    return Change(_state(x, k), x[k + 4], x[k + 5], x[k + 6], x[k + 7])


def _partial(x: Floats, k: int) -> Partial:
    return Partial(_state(x, k), x[k + 4], x[k + 5], x[k + 6])


def _anchor(x: Floats) -> Anchor:
    return Anchor(_point(x, _ANCHOR), _change(x, _ANCHOR + 8), _change(x, _ANCHOR + 16))


def _weights(x: Floats, k: int) -> Weights:
    return Weights(x[k], x[k + 1], x[k + 2])


def _parent_change(x: Floats) -> ParentChange:
    return ParentChange(x[0], x[1], x[2], x[3], x[4])


def _linearised(x: Floats) -> Linearised:
    k = _FACTOR
    factor = Factor(x[k], _state(x, k + 1), x[k + 5], x[k + 6], x[k + 7], x[k + 8] != 0.0)
    newton, tangent = _partial(x, _NEWTON), _partial(x, _TANGENT)
    return Linearised(_point(x, _POINT), x[_U], factor, x[_OPENS] != 0.0, newton, tangent)


def _subtree(x: Floats) -> Subtree:
    return Subtree(
        x[0], x[1], x[2], x[3], x[4], x[5], x[6], x[7], x[8], x[9], x[10], x[11], x[12], x[13]
    )


def _limits(part: Floats) -> StepLimits:
    x = [value if abs(value) < HUGE else value * math.inf for value in part[2:]]
    return StepLimits(
        x[0], x[1], x[2], x[3], x[4], x[5], x[6], x[7], x[8], x[9], x[10],
        x[11], x[12], x[13], x[14], x[15], x[16], x[17], x[18], x[19], x[20],
    )  # fmt: skip


def _put(x: Floats, k: int, values: Any) -> None:
    for value in values:
        x[k] = value
        k += 1


def _put_eight(x: Floats, k: int, values: BusPoint | Change) -> None:
    _put(x, k, values[0])
    _put(x, k + 4, (values[1], values[2], values[3], values[4]))


def _put_linearised(x: Floats, own: Linearised) -> None:
    factor = own.factor
    x[_U], x[_FACTOR], x[_OPENS] = own.u, factor.pivot, own.opens_pair
    _put(x, _FACTOR + 1, factor.gain)
    _put(x, _FACTOR + 5, (factor.A, factor.B, factor.c, 1.0 if factor.regulating else 0.0))
    for k, partial in ((_NEWTON, own.newton), (_TANGENT, own.tangent)):
        _put(x, k, partial.offset)
        _put(x, k + 4, (partial.beta, partial.load_p, partial.load_q))


def _add_weights(x: Floats, more: Weights) -> None:
    _put(x, _WEIGHTS, adjoint.merge_weights(_weights(x, _WEIGHTS), more))


_MODULES = step, arrays, orders, linearise, step_limits, adjoint, thermal
_down_kernel, _up_kernel = Kernel(_down, *_MODULES), Kernel(_up, *_MODULES)
