"""Holds each agent's values against the reference from the same readings."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Literal

from nosepoint.agents.settings import Settings
from nosepoint.broker.messages.estimate import Estimate, Margin, is_vague
from nosepoint.broker.messages.limits import LimitSummary
from nosepoint.simulator.checker.limits import Slack
from nosepoint.simulator.checker.roster import buses_of
from nosepoint.simulator.checker.step import Reference, Step
from nosepoint.simulator.reference import Estimated, Nose, Point

Finding = Literal["right", "wrong", "open"]
Verdict = Literal["agree", "disagree", "incomplete"]

NOSE_TOLERANCE = 1e-4
EXACT_PU = 1e-6
_ROUNDING_MW = 1e-9
_NOISE_GAIN, _MOST_NOISE = 4.0, 0.1
# Two searches for one estimate may differ by a share of a value, and a little more.
_MARGIN_SLACK, _DEVIATION_SLACK, _INDEX_SLACK = (0.1, 0.02), (0.1, 0.01), (0.02, 2e-3)
_VAGUE_LEEWAY = 1.15
# Likewise their voltages, loadings and unbalances. They are wrong only if ten times as far apart.
_ESTIMATED, _FAR = Slack(2e-3, 0.02, 0.1), 10.0
_UNDEFINED = ("nonpositive_term", "nonpositive_pivot")
_NO_COLLAPSE = ("no_load", "no_nose")


class Judge:
    """Judges one step. ``history`` holds the references of this run's earlier steps."""

    def __init__(self, step: Step, history: Mapping[int, Reference], settings: Settings) -> None:
        self._step, self._history = step, history
        self.reference = step.reference()
        exact = step.consensus(settings.consensus) == "tree"
        self._vsia_tolerance = 0.0 if exact else settings.tolerance
        self._settings = settings
        self._noses: dict[tuple[int, int | None], Nose | None] = {}
        self._margins: dict[Margin | None, Finding] = {}  # most agents hold the same one
        self._limits: dict[tuple[LimitSummary | None, str], Finding] = {}

    def verdict(self, present: Mapping[str, Estimate]) -> tuple[Verdict, list[str]]:
        """With the dissenters. Only agents that are ``present`` can agree, but any can be wrong."""
        step, cut_off = self._step, self._step.cut_off

        def finding(bus: str, estimate: Estimate) -> Finding:
            unfed = bool(cut_off) and not cut_off.isdisjoint(buses_of(bus, estimate))
            return self._finding(unfed, estimate)

        findings = {bus: finding(bus, estimate) for bus, estimate in step.estimates.items()}
        for bus, estimate in step.withdrawn.items():
            if finding(bus, estimate) == "wrong":
                findings[bus] = "wrong"
        if dissenters := [bus for bus, finding in findings.items() if finding == "wrong"]:
            return "disagree", dissenters
        # Each bus is in one section at most, so it is enough to count the fed ones.
        right = (buses_of(bus, own) for bus, own in present.items() if findings[bus] == "right")
        confirmed = sum(len(own) - len(cut_off and cut_off.intersection(own)) for own in right)
        if step.layout and confirmed == len(step.layout.buses):
            return "agree", []
        return "incomplete", []

    @property
    def supports_normal(self) -> bool:
        """Whether the checker's own estimate, if the step needs one, leaves room for ``normal``."""
        found, settings = self.reference.estimated, self._settings
        margins = (estimate.margin for estimate in self._step.estimates.values())
        if found is None or any(margin and margin.freed for margin in margins):
            return True
        if found.point is None or found.blamed:
            return False
        percent, deviation = found.margin_percent, found.uncertainty_percent
        if settings.growth != "load" or percent is None:
            return True
        if deviation is None or is_vague(percent, deviation, 1 / _VAGUE_LEEWAY):
            return False
        slack = _slack(_MARGIN_SLACK, deviation) + 2 * _slack(_DEVIATION_SLACK, deviation)
        return percent - 2 * deviation + slack >= settings.warning_percent

    @property
    def supports_limits(self) -> bool:
        """Whether the checker's own state, if it has one, leaves room for no violation."""
        point, found, layout = self.reference.point, self.reference.estimated, self.reference.layout
        if point is None or layout is None:
            return found is None
        check = layout.limits(self._settings)
        shown, blamed = check.read(point), found is not None and found.blamed
        return not (shown is None or blamed or check.violations(shown, _slack_of(self.reference)))

    def references(self, number: int, since: int | None) -> list[Reference]:
        """Those of the steps that a margin rests on: its own, then the one that it grows from."""
        return [
            self.reference if step == self._step.number else self._history.get(step, Reference())
            for step in ((number,) if since is None else (number, since))
        ]

    def nose(self, number: int, since: int | None) -> Nose | None:
        if (number, since) not in self._noses:
            points = [reference.point for reference in self.references(number, since)]
            self._noses[number, since] = nose_of(points)
        return self._noses[number, since]

    def _finding(self, cut_off: bool, estimate: Estimate) -> Finding:
        if not (cut_off or self._step.collapsed) and self._is_another_problem(estimate.margin):
            return "open"
        margin = self._margins.get(estimate.margin)
        if margin is None:
            margin = self._margins[estimate.margin] = self._margin_finding(estimate.margin)
        indices = self._index_finding(cut_off, estimate)
        if indices == "wrong" and margin == "right" and estimate.margin and estimate.margin.doubt:
            indices = "open"  # many states fit such readings equally well
        if (limits := self._limits.get(key := (estimate.limits, estimate.limit_alarm))) is None:
            limits = self._limits[key] = judge_limits(*key, self.reference, self._settings)
        if estimate.status != "ok" or (estimate.margin and estimate.margin.doubt):
            limits = "right"  # like its indices, they are only held to the readings if it vouches
        if "wrong" in (margin, indices, limits):
            return "wrong"
        if limits == "open":
            return "open"
        point = self.reference.point
        margin_is_due = point is not None and None not in (point.vsia, point.vsi)
        return "open" if margin_is_due and margin == "open" else indices

    def _is_another_problem(self, margin: Margin | None) -> bool:
        """Whether the agents have set aside other readings or forecasts than the checker has."""
        if margin is None or not margin.estimated:
            return False
        return bool(margin.freed) or self.references(margin.step, None)[0].raw

    def _index_finding(self, cut_off: bool, estimate: Estimate) -> Finding:
        ok, point = estimate.status == "ok", self.reference.point
        if cut_off or self._step.collapsed:
            return "wrong" if ok else "right" if estimate.status == "collapsed" else "open"
        if point is None or not self.reference.binding:
            return "open"
        loose = _is_estimate(self.reference)
        vsia, vsi = (loose * index_slack(index) for index in (point.vsia, point.vsi))
        findings = (
            compare(estimate.vsia, point.vsia, point, vsia + self._vsia_tolerance),
            compare(estimate.vsi, point.vsi, point, vsi),
        )
        if ok:
            return "wrong" if "wrong" in findings else "open" if "open" in findings else "right"
        reasons = {cause.reason for cause in estimate.causes}
        reports_undefined = (
            None in (point.vsia, point.vsi)
            and estimate.status in ("degraded", "collapsed")
            and not reasons.isdisjoint(_UNDEFINED)
        )
        return "right" if reports_undefined and "wrong" not in findings else "open"

    def _margin_finding(self, margin: Margin | None) -> Finding:
        if margin is None or margin.status != "ok" or margin.outcome == "failed":
            return "open"
        if not all(basis.binding for basis in self.references(margin.step, margin.since_step)):
            return "open"
        bases = self.references(margin.step, margin.since_step)
        points = [basis.point for basis in bases]
        if found := next(filter(None, (b.estimated for b in bases if not b.raw)), None):
            finding = judge_estimated(margin, nose_of(points), found)
        else:
            finding = judge_margin(margin, points)
        return judge_headrooms(margin, bases, self._settings) if finding == "right" else finding


def judge_limits(
    claim: LimitSummary | None, alarm: str, reference: Reference, settings: Settings
) -> Finding:
    point, layout = reference.point, reference.layout
    if alarm != (claim.alarm if claim else "unknown"):
        return "wrong"
    if claim is None or claim.partial:
        return "right"  # an agent of release 0.1.0 says nothing of limits
    if point is None or layout is None or not reference.binding:
        return "open"
    check, slack = layout.limits(settings), _slack_of(reference)
    shown, own = check.read(point), check.instruments
    if shown is None or claim.unrated > own.unrated:
        return "open"  # its spec or its switchgear has not told it of some rating
    if (claim.rated, claim.unrated) != (own.rated, own.unrated):
        return "wrong"
    if check.confirms(claim, shown, slack):
        return "right"
    near = _is_estimate(reference) and check.confirms(claim, shown, slack.times(_FAR))
    return "open" if near or _noise(point) else "wrong"


def judge_headrooms(margin: Margin, bases: list[Reference], settings: Settings) -> Finding:
    """Of a margin that is not wrong itself. ``bases`` are the steps that it rests on."""
    points, layout = [basis.point for basis in bases if basis.point], bases[0].layout
    nose = nose_of([basis.point for basis in bases])
    if nose is None or nose.outcome == "failed" or layout is None or margin.doubt:
        return "right"
    loose, noise = any(map(_is_estimate, bases)), max(map(_noise, points))
    slack, leeway = (_ESTIMATED, _ESTIMATED.loading) if loose else (_slack_of(bases[0]), noise)
    confirms = functools.partial(layout.limits(settings).confirms_headrooms, margin, points, nose)
    if (confirmed := confirms(slack, leeway)) is not False:
        return "right" if confirmed else "open"
    if loose and margin.since_step is None:
        return "wrong" if confirms(slack.times(_FAR), leeway * _FAR) is False else "open"
    return "open" if loose or noise else "wrong"


def _is_estimate(reference: Reference) -> bool:
    return reference.estimated is not None and not reference.raw


def _slack_of(reference: Reference) -> Slack:
    if _is_estimate(reference):
        return _ESTIMATED
    return Slack().times(1 + (_noise(reference.point) if reference.point else 0) / Slack().voltage)


def judge_estimated(margin: Margin, nose: Nose | None, found: Estimated) -> Finding:
    """A ramp's direction is the small difference of two estimates, so it is never rejected."""
    if margin.doubt and is_vague(found.margin_percent, found.uncertainty_percent, _VAGUE_LEEWAY):
        return "right"
    if nose is None or nose.outcome == "failed":
        return "open"
    miss: Finding = "wrong" if margin.since_step is None else "open"
    if nose.percent is None or nose.mw is None:
        return "right" if margin.outcome in _NO_COLLAPSE else miss
    if (deviation := found.uncertainty_percent) is None:
        return "open"
    if margin.percent is None or margin.mw is None or margin.uncertainty_percent is None:
        return miss
    allowed = _slack(_MARGIN_SLACK, deviation) + nose.vagueness * (100 + nose.percent)
    # The estimates of the load that grows differ too, by no more than that of the margin allows.
    allowed_mw = allowed / 100 * (abs(nose.growing_mw) + abs(nose.mw))
    honest = abs(margin.uncertainty_percent - deviation) <= _slack(_DEVIATION_SLACK, deviation)
    close = abs(margin.percent - nose.percent) <= allowed and abs(margin.mw - nose.mw) <= allowed_mw
    return "right" if close and (honest or margin.since_step is not None) else miss


def index_slack(index: float | None) -> float:
    """How far two estimates' VSIA or VSI may differ."""
    return _slack(_INDEX_SLACK, index or 0)


def _slack(allowed: tuple[float, float], value: float) -> float:
    return allowed[0] * abs(value) + allowed[1]


def nose_of(points: list[Point | None]) -> Nose | None:
    """The nose of the first point, growing as it did since the second if there is one."""
    return points[0].nose(*points[1:]) if points[0] and all(points) else None


def judge_margin(margin: Margin, points: list[Point | None]) -> Finding:
    nose = nose_of(points)
    if nose is None or nose.outcome == "failed":
        return "open"
    noise = max(_noise(point) for point in points if point)
    return "right" if _matches(margin, nose, noise) else "open" if noise else "wrong"


def _noise(point: Point) -> float:
    """How far two sound methods may differ, where readings of phases or loops fit no one state.

    There is then no single right value, so an agent that is farther off is not confirmed, but
    neither is it rejected.
    """
    return 0.0 if point.misfit < EXACT_PU else min(_NOISE_GAIN * point.misfit, _MOST_NOISE)


def _matches(margin: Margin, nose: Nose, noise: float) -> bool:
    if nose.multiplier is None or nose.mw is None:
        return margin.outcome in _NO_COLLAPSE
    if margin.outcome != "found" or margin.percent is None or margin.mw is None:
        return False
    allowed = (NOSE_TOLERANCE + nose.vagueness + noise) * abs(nose.multiplier)
    allowed_mw = allowed * abs(nose.growing_mw) + _ROUNDING_MW * abs(nose.multiplier)
    return (
        abs(1 + margin.percent / 100 - nose.multiplier) <= allowed
        and abs(margin.mw - nose.mw) <= allowed_mw
        and (noise > 0 or nose.could_be_weakest(margin.weakest_bus, margin.weakest_phase))
    )


def compare(
    value: float | None, reference: float | None, point: Point, leeway: float = 0
) -> Finding:
    noise = _noise(point)
    if value is None:
        return "right" if reference is None and not noise else "open"
    if reference is not None and abs(value - reference) <= max(point.tolerance, leeway) + noise:
        return "right"
    return "open" if noise else "wrong"
