"""The rule: a value marked ok is correct for its step, and anything else names its cause."""

from __future__ import annotations

from nosepoint.agents.settings import Settings
from nosepoint.broker.messages.estimate import Estimate, Margin
from nosepoint.broker.messages.plant import PlantState
from nosepoint.broker.messages.reading import Reading
from nosepoint.grid.model import Feeder
from nosepoint.simulator.checker.layout import CheckedLayout, plant_layout
from nosepoint.simulator.checker.verdict import EXACT_PU, compare, judge_margin, nose_of
from nosepoint.simulator.reference import Point


class SafetyInvariant:
    """Knows the truth of every step. With noisy meters, that is what the readings amount to."""

    def __init__(self, feeder: Feeder, settings: Settings) -> None:
        self._feeder, self._settings = feeder, settings
        self._steps: dict[tuple[str | None, int | None], tuple[PlantState, dict[str, Reading]]] = {}
        self._points: dict[tuple[str | None, int], Point | None] = {}
        self._layouts: dict[int, CheckedLayout] = {}
        self._approved: set[tuple[str | None, Margin]] = set()

    def note(self, state: PlantState, readings: dict[str, Reading]) -> None:
        self._steps.setdefault((state.run, state.step), (state, readings))

    def violation(self, estimate: Estimate) -> str | None:
        status, margin = estimate.status, estimate.margin
        if status in ("degraded", "stale") and not estimate.causes:
            return f"it is {status} and names no cause"
        if estimate.alarm == "normal" and (margin is None or status in ("stale", "collapsed")):
            return f"its alarm is normal while it is {status} with margin {margin}"
        if margin and margin.status == "ok" and (fault := self._margin_fault(estimate, margin)):
            return fault
        if estimate.step is None or status not in ("ok", "collapsed"):
            return None
        state = self._steps[estimate.run, estimate.step][0]
        if state.collapsed != (status == "collapsed"):
            return (
                f"it is {status}, but the feeder had {'' if state.collapsed else 'not '}collapsed"
            )
        return None if state.collapsed else self._index_fault(estimate, state)

    def _index_fault(self, estimate: Estimate, state: PlantState) -> str | None:
        point = self._point(state.run, state.step)
        if point is None:
            return "it is ok, but the reference has no operating point"
        exact = (state.consensus or self._settings.consensus) == "tree"
        for name, value, truth, tolerance in (
            ("VSIA", estimate.vsia, point.vsia, 0 if exact else self._settings.tolerance),
            ("VSI", estimate.vsi, point.vsi, 0),
        ):
            if value is None or compare(value, truth, point, tolerance) == "wrong":
                return f"its {name} is {value} and marked ok, but the truth is {truth}"
        return None

    def _margin_fault(self, estimate: Estimate, margin: Margin) -> str | None:
        critical = margin.percent is not None and margin.percent < self._settings.critical_percent
        if critical and estimate.alarm != "critical":
            return f"its alarm is {estimate.alarm} at a margin of {margin.percent:.2f}%"
        if (estimate.run, margin) in self._approved:
            return None
        steps = (margin.step,) if margin.since_step is None else (margin.step, margin.since_step)
        nose = nose_of(points := [self._point(estimate.run, step) for step in steps])
        if nose is None or judge_margin(margin, points) == "wrong":
            truth = (
                nose and f"{nose.outcome}, {nose.percent}%, {nose.mw} MW, bus {nose.weakest_bus}"
            )
            return f"its margin is ok with {margin}, but the truth is {truth}"
        self._approved.add((estimate.run, margin))
        return None

    def _point(self, run: str | None, step: int) -> Point | None:
        if (run, step) not in self._points:
            state, readings = self._steps[run, step]
            if state.layout not in self._layouts:
                self._layouts[state.layout] = plant_layout(self._feeder, state)
            layout = self._layouts[state.layout]
            point: Point | None
            if state.collapsed or any(bus not in readings for bus in layout.buses):
                point = None
            elif state.sigma or not state.bad_meters:
                point = layout.oracle.at(readings)
                if point and not state.sigma and point.misfit > EXACT_PU:
                    point = layout.oracle.truth(state)  # the readings leave a delta's loads open
            else:
                point = layout.oracle.truth(state)
            self._points[run, step] = point
        return self._points[run, step]
