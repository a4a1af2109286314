"""Holds each agent's values against the reference from the same readings."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal

from nosepoint.agents.settings import Settings
from nosepoint.broker.messages.estimate import Estimate, Margin
from nosepoint.simulator.checker.step import Reference, Step
from nosepoint.simulator.reference import OperatingPoint, ReferenceNose

Finding = Literal["right", "wrong", "open"]
Verdict = Literal["agree", "disagree", "incomplete"]

INDEX_TOLERANCE = 1e-9
NOSE_TOLERANCE = 1e-4
_ROUNDING_MW = 1e-9
_UNDEFINED = ("nonpositive_term", "nonpositive_pivot")
_NO_COLLAPSE = ("no_load", "no_nose")


class Judge:
    """Judges one step. ``history`` holds the references of this run's earlier steps."""

    def __init__(self, step: Step, history: Mapping[int, Reference], settings: Settings) -> None:
        self._step, self._history = step, history
        self.reference = step.reference()
        exact = step.consensus(settings.consensus) == "tree"
        self._vsia_tolerance = max(INDEX_TOLERANCE, 0 if exact else settings.tolerance)
        self._noses: dict[tuple[int, int | None], ReferenceNose | None] = {}
        self._margins: dict[Margin | None, Finding] = {}  # most agents hold the same one

    def verdict(self, present: Mapping[str, Estimate]) -> tuple[Verdict, list[str]]:
        """With the dissenters. Only agents that are ``present`` can agree, but any can be wrong."""
        step, cut_off = self._step, self._step.cut_off
        findings = {bus: self._finding(bus in cut_off, e) for bus, e in step.estimates.items()}
        for bus, estimate in step.withdrawn.items():
            if self._finding(bus in cut_off, estimate) == "wrong":
                findings[bus] = "wrong"
        if dissenters := [bus for bus, finding in findings.items() if finding == "wrong"]:
            return "disagree", dissenters
        if step.layout and all(
            bus in present and findings[bus] == "right" for bus in step.layout.tree.index
        ):
            return "agree", []
        return "incomplete", []

    def references(self, number: int, since: int | None) -> list[Reference]:
        """Those of the steps that a margin rests on: its own, then the one that it grows from."""
        return [
            self.reference if step == self._step.number else self._history.get(step, Reference())
            for step in ((number,) if since is None else (number, since))
        ]

    def nose(self, number: int, since: int | None) -> ReferenceNose | None:
        if (number, since) not in self._noses:
            points = [reference.point for reference in self.references(number, since)]
            self._noses[number, since] = nose_of(points)
        return self._noses[number, since]

    def _finding(self, cut_off: bool, estimate: Estimate) -> Finding:
        margin = self._margins.get(estimate.margin)
        if margin is None:
            margin = self._margins[estimate.margin] = self._margin_finding(estimate.margin)
        indices = self._index_finding(cut_off, estimate)
        if "wrong" in (margin, indices):
            return "wrong"
        point = self.reference.point
        margin_is_due = point is not None and None not in (point.vsia, point.vsi)
        return "open" if margin_is_due and margin == "open" else indices

    def _index_finding(self, cut_off: bool, estimate: Estimate) -> Finding:
        ok, point = estimate.status == "ok", self.reference.point
        if cut_off or self._step.collapsed:
            return "wrong" if ok else "right" if estimate.status == "collapsed" else "open"
        if point is None or not self.reference.binding:
            return "open"
        findings = (
            _compare(estimate.vsia, point.vsia, self._vsia_tolerance),
            _compare(estimate.vsi, point.vsi, INDEX_TOLERANCE),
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
        nose = self.nose(margin.step, margin.since_step)
        if nose is None or nose.outcome == "failed":
            return "open"
        return "right" if margin_matches(margin, nose) else "wrong"


def nose_of(points: list[OperatingPoint | None]) -> ReferenceNose | None:
    """The nose of the first point, growing as it did since the second if there is one."""
    return points[0].nose(*points[1:]) if points[0] and all(points) else None


def margin_matches(margin: Margin, nose: ReferenceNose) -> bool:
    if nose.multiplier is None or nose.mw is None:
        return margin.outcome in _NO_COLLAPSE
    if margin.outcome != "found" or margin.percent is None or margin.mw is None:
        return False
    allowed = NOSE_TOLERANCE * abs(nose.multiplier)
    allowed_mw = allowed * abs(nose.growing_mw) + _ROUNDING_MW * abs(nose.multiplier)
    return (
        abs(1 + margin.percent / 100 - nose.multiplier) <= allowed
        and abs(margin.mw - nose.mw) <= allowed_mw
        and nose.could_be_weakest(margin.weakest_bus)
    )


def _compare(value: float | None, reference: float | None, tolerance: float) -> Finding:
    if value is None:
        return "right" if reference is None else "open"
    return "right" if reference is not None and abs(value - reference) <= tolerance else "wrong"
