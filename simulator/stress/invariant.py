"""The rule: a value marked ok is correct for its step, and anything else names its cause."""

from __future__ import annotations

from nosepoint.agents.settings import Settings
from nosepoint.agents.sweep.fit_steering import MODE_IN_DOUBT
from nosepoint.broker.messages.estimate import Estimate, Margin
from nosepoint.broker.messages.limits import LimitSummary
from nosepoint.broker.messages.plant import PlantState
from nosepoint.broker.messages.reading import Reading
from nosepoint.grid.model import Feeder
from nosepoint.simulator.checker.layout import CheckedLayout, plant_layout
from nosepoint.simulator.checker.limits import Slack
from nosepoint.simulator.checker.metering import Metering
from nosepoint.simulator.checker.step import Reference
from nosepoint.simulator.checker.verdict import (
    EXACT_PU,
    compare,
    index_slack,
    judge_estimated,
    judge_headrooms,
    judge_limits,
    judge_margin,
    nose_of,
)
from nosepoint.simulator.reference import Estimated, Point


class SafetyInvariant:
    """Knows the truth of every step. Where agents estimate, that is the checker's estimate."""

    def __init__(self, feeder: Feeder, settings: Settings) -> None:
        self._feeder, self._settings = feeder, settings
        self._steps: dict[tuple[str | None, int | None], tuple[PlantState, dict[str, Reading]]] = {}
        self._points: dict[tuple[str | None, int], Point | None] = {}
        self._estimates: dict[tuple[str | None, int], Estimated | None] = {}
        self._metering = Metering(feeder, settings, None)
        self._layouts: dict[int, CheckedLayout] = {}
        self._approved: set[tuple[str | None, Margin]] = set()
        self._within: set[tuple[str | None, int, str, LimitSummary]] = set()

    def note(self, state: PlantState, readings: dict[str, Reading]) -> None:
        if (state.run, state.step) not in self._steps:
            buses = [bus.id for bus in self._feeder.buses]
            self._steps[state.run, state.step] = state.by_bus(buses), readings

    def violation(self, estimate: Estimate) -> str | None:
        status, margin = estimate.status, estimate.margin
        if status in ("degraded", "stale") and not estimate.causes:
            return f"it is {status} and names no cause"
        if estimate.alarm == "normal" and (margin is None or status in ("stale", "collapsed")):
            return f"its alarm is normal while it is {status} with margin {margin}"
        if estimate.alarm == "normal" and margin and margin.percent is not None:
            least = margin.percent - 2 * (margin.uncertainty_percent or 0.0)
            if least < self._settings.warning_percent or margin.suspect:
                return f"its alarm is normal with margin {margin}"
        if margin and margin.status == "ok" and (fault := self._margin_fault(estimate, margin)):
            return fault
        if fault := self._limits_fault(estimate):
            return fault
        if estimate.step is None or status not in ("ok", "collapsed"):
            return None
        state = self._steps[estimate.run, estimate.step][0]
        if state.collapsed != (status == "collapsed"):
            return (
                f"it is {status}, but the feeder had {'' if state.collapsed else 'not '}collapsed"
            )
        return None if state.collapsed else self._index_fault(estimate, state)

    def is_rightly_in_doubt(self, estimate: Estimate) -> bool:
        """The agents cannot tell a regulator's mode, and the checker has no one answer either."""
        if estimate.step is None or estimate.status != "degraded":
            return False
        doubts = any(note.startswith(MODE_IN_DOUBT) for note in estimate.notes)
        return doubts and self._estimated(estimate.run, estimate.step) is None

    def _limits_fault(self, estimate: Estimate) -> str | None:
        """Limits marked ok are the readings'. With exact meters, an all-clear is the plant's."""
        run, step, claim, alarm = estimate.run, estimate.step, estimate.limits, estimate.limit_alarm
        if claim is not None and claim.total and estimate.status == "converging":
            # Bad news does not wait for the consensus. It is judged once it is marked ok.
            return None if alarm == "violated" else f"its limit alarm is {alarm} with {claim}"
        if claim is None or step is None or estimate.status not in ("ok", "degraded"):
            return None if alarm == "unknown" else f"its limit alarm is {alarm} with no result"
        if (key := (run, step, estimate.status, claim)) in self._within:
            return None
        state, settings = self._steps[run, step][0], self._settings
        layout = self._layout(state)
        loose = self._is_estimated(estimate, state)
        if estimate.status == "ok" and not any("forecast" in note for note in estimate.notes):
            reference = self._reference(run, step, estimated=loose)
            if judge_limits(claim, alarm, reference, settings) == "wrong":
                return f"its limits are ok with {claim}, which the reference rejects"
        if not (loose or claim.total or claim.uncertain) and (truth := layout.oracle.truth(state)):
            check = layout.limits(settings)
            if (shown := check.read(truth)) and (count := check.violations(shown, Slack())):
                return f"it rules out a violation, but there are {count}"
        self._within.add(key)
        return None

    def _is_estimated(self, estimate: Estimate, state: PlantState) -> bool:
        metered = self._layout(state).buses <= self._metering.buses
        return bool(state.sigma or estimate.notes or not metered)

    def _reference(self, run: str | None, step: int, *, estimated: bool) -> Reference:
        found = self._estimated(run, step) if estimated else None
        point = (found.point if found else None) if estimated else self._point(run, step)
        layout = self._layout(self._steps[run, step][0])
        return Reference(point, binding=True, estimated=found, layout=layout)

    def _headroom_fault(self, run: str | None, margin: Margin) -> str | None:
        steps = (margin.step,) if margin.since_step is None else (margin.step, margin.since_step)
        bases = [self._reference(run, step, estimated=margin.estimated) for step in steps]
        if not margin.freed and judge_headrooms(margin, bases, self._settings) == "wrong":
            return f"its margin is ok with {margin}, whose headrooms the reference rejects"
        return None

    def _index_fault(self, estimate: Estimate, state: PlantState) -> str | None:
        if loose := self._is_estimated(estimate, state):
            found = self._estimated(state.run, state.step)
            if found is None or any("forecast" in note for note in estimate.notes):
                return None
            point = found.point
        else:
            point = self._point(state.run, state.step)
        if point is None:
            return "it is ok, but the reference has no operating point"
        exact = (state.consensus or self._settings.consensus) == "tree"
        for name, value, truth, tolerance in (
            ("VSIA", estimate.vsia, point.vsia, 0 if exact else self._settings.tolerance),
            ("VSI", estimate.vsi, point.vsi, 0),
        ):
            leeway = tolerance + loose * index_slack(truth)
            if value is None or compare(value, truth, point, leeway) == "wrong":
                return f"its {name} is {value} and marked ok, but the truth is {truth}"
        return None

    def _margin_fault(self, estimate: Estimate, margin: Margin) -> str | None:
        critical = margin.percent is not None and margin.percent < self._settings.critical_percent
        if critical and not margin.doubt and estimate.alarm != "critical":
            return f"its alarm is {estimate.alarm} at a margin of {margin.percent:.2f}%"
        if (estimate.run, margin) in self._approved:
            return None
        if fault := self._headroom_fault(estimate.run, margin):
            return fault
        if margin.estimated:
            return self._estimate_fault(estimate.run, margin)
        steps = (margin.step,) if margin.since_step is None else (margin.step, margin.since_step)
        nose = nose_of(points := [self._point(estimate.run, step) for step in steps])
        if nose is None or judge_margin(margin, points) == "wrong":
            truth = (
                nose and f"{nose.outcome}, {nose.percent}%, {nose.mw} MW, bus {nose.weakest_bus}"
            )
            return f"its margin is ok with {margin}, but the truth is {truth}"
        self._approved.add((estimate.run, margin))
        return None

    def _estimate_fault(self, run: str | None, margin: Margin) -> str | None:
        found = self._estimated(run, margin.step)
        if found and found.point and margin.since_step is None and not margin.freed:
            nose = found.point.nose()
            if judge_estimated(margin, nose, found) == "wrong":
                truth = f"{nose.percent} ± {found.uncertainty_percent}%, {nose.mw} MW"
                return f"its margin is ok with {margin}, but the truth is {truth}"
        self._approved.add((run, margin))
        return None

    def _estimated(self, run: str | None, step: int) -> Estimated | None:
        """Unless the checker leaves something out or stops short: then there is no one answer."""
        if (run, step) not in self._estimates:
            state, readings = self._steps[run, step]
            live = {bus: seen for bus, seen in readings.items() if seen.state == "live"}
            found = self._metering.estimate(self._layout(state), live, state.time)
            binding = found.point and found.settled and not (found.doubted or found.blamed)
            self._estimates[run, step] = found if binding else None
        return self._estimates[run, step]

    def _layout(self, state: PlantState) -> CheckedLayout:
        if state.layout not in self._layouts:
            self._layouts[state.layout] = plant_layout(self._feeder, state)
        return self._layouts[state.layout]

    def _point(self, run: str | None, step: int) -> Point | None:
        if (run, step) not in self._points:
            state, readings = self._steps[run, step]
            layout = self._layout(state)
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
