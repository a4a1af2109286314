"""One bus following one track of the distributed search, and that track's part of a message."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

from nosepoint.grid import step
from nosepoint.grid.nose import adjoint, linearise, step_limits, thermal
from nosepoint.grid.nose.adjoint import Weights
from nosepoint.grid.nose.linearise import Anchor, BusPoint, Linearised, Subtree, Task
from nosepoint.grid.nose.orders import (
    FLAT,
    FLOOR,
    IDLE,
    LIMITS,
    MOVE,
    NOTHING,
    READING,
    WARM,
    Order,
)
from nosepoint.grid.nose.step_limits import ParentChange, StepLimits
from nosepoint.grid.step import State

# A downward vector is an Order, a ParentChange, and two prices.
_PARENT = len(Order._fields)
_PRICES = _PARENT + len(ParentChange._fields)
DOWN_PART = _PRICES + 2
# An upward one starts with a count of broken buses. After linearising that begins a Subtree, then
# Weights; otherwise come dF/dλ and a StepLimits.
_WEIGHTS = len(Subtree._fields)
_END = _WEIGHTS + len(Weights._fields)
UP_PART = 2 + len(StepLimits._fields)

# JSON has no infinity, so this stands for it.
HUGE = 1e300
_GARBAGE = (ArithmeticError, ValueError)


class Meter(NamedTuple):
    reading: State
    regulated_q: float
    proportional: bool
    ramp_scale: float


def pack(values: Sequence[float], size: int) -> tuple[float, ...]:
    finite = [x if -HUGE < x < HUGE else math.copysign(HUGE, x) for x in values]
    return (*finite, *[0.0] * (size - len(finite)))


def _unpack(values: Sequence[float]) -> list[float]:
    return [x if -HUGE < x < HUGE else x * math.inf for x in values]


def unpack_up(kind: float, part: Sequence[float]) -> tuple[Subtree | StepLimits, float]:
    """The report, with dF/dλ. Broken limits read as a broken ``Subtree``."""
    if kind != LIMITS:
        return Subtree(*part[:_WEIGHTS]), 0.0
    if part[0]:
        return Subtree(broken=part[0]), 0.0
    return StepLimits(*_unpack(part[2:])), part[1]


class BusTrack:
    """Whatever goes wrong here, bad numbers or a lost state, is reported as a broken bus.

    With ``ammeters``, the track's limit is the ratings in place of a voltage.
    """

    __slots__ = (
        "_anchor",
        "_meter",
        "_order",
        "_own",
        "_parent",
        "_point",
        "_slope",
        "_task",
        "_weights",
        "ammeters",
        "load_prices",
        "slopes",
        "weakness",
    )

    def __init__(self) -> None:
        self._task = Task(step.Node(), False, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        self._meter = Meter(State(0.0, 0.0, 0.0, 0.0), 0.0, True, 0.0)
        self._order = Order(*[IDLE] * _PARENT)
        self._parent, self._weights = ParentChange(), Weights()
        self._point: BusPoint | None = None
        self._own: Linearised | None = None
        self._anchor: Anchor | None = None
        self._slope = self.weakness = 0.0
        self.slopes = (0.0,) * 5
        self.load_prices = (0.0, 0.0)
        self.ammeters: Sequence[thermal.Ammeter] | None = None

    def start(self, task: Task, meter: Meter, same_line: bool) -> None:
        old = self._task
        if task.source != old.source or not (task.node == old.node or task.source or same_line):
            self._anchor = None
        self._task, self._meter = task, meter

    def down(self, part: Sequence[float]) -> tuple[float, ...]:
        order = self._order = Order(*part[:_PARENT])
        self._parent = ParentChange(*part[_PARENT:_PRICES])
        onward: tuple[float, ...] = ()
        try:
            if order.kind == LIMITS:
                onward = self._resolve(part[_PRICES:])
            elif order.kind != IDLE:
                self._point, self._own = self._place(), None
                onward = (self._point.state.v,) if self._point else ()
        except _GARBAGE:
            self._point = self._own = None
        return pack((*order, *onward), DOWN_PART)

    def up(self, parts: Sequence[Sequence[float]]) -> tuple[float, ...]:
        if self._order.kind == IDLE:
            return (0.0,) * UP_PART
        try:
            report = (
                self._limit_step(parts) if self._order.kind == LIMITS else self._linearise(parts)
            )
        except _GARBAGE:
            report = None
        if report is None or any(map(math.isnan, report)):
            return pack((1.0,), UP_PART)
        return pack(report, UP_PART)

    def rooms(self) -> list[float]:
        """The step to each of the bus's own limits, in a sweep that the track may end with."""
        order, anchor = self._order, self._anchor
        if (order.kind, order.aim) != (LIMITS, FLOOR) or anchor is None or self._task.source:
            return []
        if self.ammeters is not None:
            return thermal.rooms(self.ammeters, self._task.node.ratio, anchor, self._parent)
        return [step_limits.room_to_floor(self._task, order, anchor)]

    def _place(self) -> BusPoint | None:
        task, order, anchor = self._task, self._order, self._anchor
        self._weights = Weights()
        if order.kind == FLAT or (order.kind == READING and task.source):
            return linearise.flat_point(task, self._parent.v)
        if order.kind == READING:
            return linearise.metered_point(task, self._meter.reading, self._meter.regulated_q)
        if anchor is None:
            return None
        if not order.floor:
            self._weights = adjoint.weights(task.node, anchor, order)
        return anchor.point if order.kind == WARM else linearise.moved(task.node, anchor, order)

    def _linearise(self, parts: Sequence[Sequence[float]]) -> tuple[float, ...] | None:
        point, anchor, order = self._point, self._anchor, self._order
        if point is None:
            return None
        below = Subtree()
        for part in parts:
            below = linearise.merge_subtrees(below, Subtree(*part[:_WEIGHTS]))
            self._weights = adjoint.merge_weights(self._weights, Weights(*part[_WEIGHTS:_END]))
        switched = order.kind == MOVE and anchor is not None and anchor.point.mode != point.mode
        self._own, report = linearise.linearise(
            self._task, order.multiplier, point, self._parent.v, switched, below
        )
        if report.broken or self._task.source:
            return report
        return (*report, *adjoint.passed_up(self._task, self._own, self._weights))

    def _resolve(self, prices: Sequence[float]) -> tuple[float, ...]:
        if self._own is None:
            return ()
        anchor = self._anchor = step_limits.resolve(self._task, self._own, self._parent)
        self.weakness = min(HUGE, step_limits.weakness(anchor))
        self._slope = 0.0
        if self._order.floor or self._order.aim == NOTHING:
            return step_limits.for_children(anchor)
        return (*step_limits.for_children(anchor), *self._price(self._own, prices))

    def _price(self, own: Linearised, parent: Sequence[float]) -> tuple[float, ...]:
        task, meter, grown = self._task, self._meter, self._order.multiplier - 1.0
        prices = adjoint.prices(task, own, self._weights, parent[0], parent[1])
        by_p, by_q = adjoint.load_prices(task.node, own.point.state.v, *prices)
        self._slope = by_p * task.growth_p + by_q * task.growth_q
        gain, of_error = adjoint.load_gains(grown, meter.proportional, meter.ramp_scale)
        self.load_prices = (gain * by_p, gain * by_q)
        by_own = self._weights.v
        if not task.source:
            above = parent[0], parent[1]
            by_own = adjoint.impedance_price(task, own, self._weights, above, prices)
        self.slopes = (of_error * by_p, of_error * by_q, -prices[0], -prices[1], by_own)
        return prices

    def _limit_step(self, parts: Sequence[Sequence[float]]) -> tuple[float, ...] | None:
        if self._own is None or self._anchor is None or any(part[0] for part in parts):
            return None
        limits = (StepLimits(*_unpack(part[2:])) for part in parts)
        report = functools.reduce(step_limits.merge_limits, limits, StepLimits())
        if not self._task.source:
            order, anchor, parent = self._order, self._anchor, self._parent
            if self.ammeters is not None:
                rooms = thermal.rooms(self.ammeters, self._task.node.ratio, anchor, parent)
                report = report._replace(floor_high=min([report.floor_high, *rooms]))
                order = order._replace(floor=0.0)
            report = step_limits.add_bus(self._task, order, self._own, anchor, parent, report)
        self._own = None  # the next sweep starts from the anchor
        slope = sum((part[1] for part in parts), self._slope)
        return (0.0, slope, *report)
