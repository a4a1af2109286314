"""The passes of one step's state estimate: trial points go down the tree, and forms come up.

Any bus may call for a job, which the root then steers. A bus that restarts, or whose reading comes
late, calls again. A job begins by withdrawing all else that was said of the step, and so nothing
that is concluded afterwards mixes two estimates.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Protocol

from nosepoint.agents.sweep.fit_steering import FitSteering
from nosepoint.agents.sweep.link import Heard, Link
from nosepoint.agents.sweep.tree import MessageTree
from nosepoint.broker.messages.fit import (
    MOST_REGULATORS,
    Findings,
    Fit,
    Form,
    Outlier,
    Reduced,
    Trial,
    finite,
)
from nosepoint.broker.messages.reading import Stamp

_GARBAGE = (ArithmeticError, ValueError, IndexError)
_BRIEF_SECONDS = 0.5  # in a shorter step, trying every mode leaves no time for the margin


class FittedStep(Protocol):
    """What these passes ask of a bus at one step."""

    @property
    def stamp(self) -> Stamp:
        """Which step this is."""

    @property
    def inexact(self) -> bool:
        """Whether the bus knows that this step's readings cannot be taken as they are."""

    @property
    def fit_inputs(self) -> object:
        """All that a fit rests on, or ``None`` while the bus does not know its place."""

    def begin_fit(self) -> Fit:
        """Forget the step's state, term and snapshot, until this new fit has settled."""


class FitSweep:
    """``findings`` is set once the estimate has ``settled``, and ``failed`` if it never will."""

    def __init__(self, boot: str) -> None:
        self._jobs = (f"{boot}.{number}" for number in itertools.count())
        self.engaged = self.settled = False
        self.begin_step()

    def begin_step(self, *, late: bool = False) -> None:
        """``late`` says that the last step ended before its margin was found."""
        trusted = self.settled and not (self.findings and self.findings.suspect)
        self._hurried = self.engaged and (not self.settled or (late and trusted))
        self.engaged = self.settled = self.failed = False
        self.findings: Findings | None = None
        self.fit: Fit | None = None
        self._trial: Trial | None = None
        self._steering = FitSteering()
        self._inputs: object = None
        self._lost = self._answered = self._broken = False

    def engage(self, tree: MessageTree, heard: Mapping[Link, Heard], step: FittedStep) -> bool:
        """Whether the step is to be estimated, as far as this bus knows."""
        if not self.engaged:
            spoken = (heard[link].trial or heard[link].form for link in tree.branches)
            self.engaged = step.inexact or any(spoken)
        return self.engaged

    def advance(self, tree: MessageTree, heard: Mapping[Link, Heard], step: FittedStep) -> bool:
        """Do what is due, and say whether a new job has begun."""
        inputs, parent, before = step.fit_inputs, tree.parent, self.fit
        if inputs is None:
            self.settled = False
            return False
        if parent and (order := heard[parent].trial) and order != self._trial:
            self._take(order, tree, step)
        while True:
            trial = self._trial
            job = trial.job if trial else None
            forms = {
                link.neighbour: form
                for link in tree.children
                if (form := heard[link].form) and form.job == job
            }
            called = any(form.number is None for form in forms.values())
            # A child that has restarted may have spoken of its reading alone.
            self.settled = self.findings is not None and len(forms) == len(tree.children)
            if trial is None or called or self._lost or inputs != self._inputs:
                self.findings, self.settled = None, False
                if parent:
                    parent.send.form = Form(job=job)
                    break
                brief = (step.stamp.period or math.inf) < _BRIEF_SECONDS
                self._steering = FitSteering(hurried=self._hurried or brief)
                self._take(Trial(job=next(self._jobs), number=0, order="start"), tree, step)
                continue
            ready = sum(form.number == trial.number for form in forms.values())
            if self._answered or ready < len(tree.children):
                break
            form = self._answer(trial, forms)
            if parent:
                parent.send.form = form
                break
            assert self.fit is not None
            self._take(self._steering.after(trial, form, self.fit), tree, step)
        return self.fit is not before

    def _take(self, trial: Trial, tree: MessageTree, step: FittedStep) -> None:
        before, self._trial = self._trial, trial
        self._answered, self._broken = trial.order in ("settle", "fail"), False
        if trial.number == 0 and (before is None or before.job != trial.job):
            self.fit, self._inputs, self._lost = step.begin_fit(), step.fit_inputs, False
            self.findings, self.failed = None, False
            for link in tree.branches:
                link.withdraw()
        elif before is None or (before.job, before.number + 1) != (trial.job, trial.number):
            self._lost = True
        if self._lost or (fit := self.fit) is None:
            return
        try:
            vectors = self._obey(trial, fit, [link.neighbour for link in tree.children])
        except _GARBAGE:
            vectors, self._broken = {}, True
            self.failed = self._answered
        for link in tree.children:
            vector = vectors.get(link.neighbour, ())
            link.send.trial = trial if vector is trial.vector else replace(trial, vector=vector)

    def _obey(self, trial: Trial, fit: Fit, children: list[str]) -> dict[str, Sequence[float]]:
        order, findings = trial.order, trial.findings or Findings()
        if order == "fail":
            self.failed = True
            return {}
        if order == "retreat":
            fit.move(trial.fraction)
            return {}
        if trial.mark:
            fit.mark()
        if order in ("start", "restart"):
            fit.start(trial.vector, findings, cold=order == "restart")
        else:
            fit.solve(trial.vector, audit=trial.audit)
            fit.move(trial.fraction)
        vectors = {child: finite(fit.share(child)) for child in children}
        if order == "settle":
            fit.settle(findings)
            self.findings = fit.findings
        return vectors

    def _answer(self, trial: Trial, forms: Mapping[str, Form]) -> Form:
        self._answered = True
        below = {name: form.vector for name, form in forms.items() if form.vector is not None}
        try:
            if self._broken or self.fit is None or len(below) < len(forms):
                raise ValueError("the point is of no use")
            own, ups = self.fit.reduce(below), forms.values()
            buses = own, *own.inner
            parts: list[Reduced | Form] = [*buses, *ups]
            outliers = filter(None, (part.outlier for part in parts))
            regulators = [bus.regulator for bus in buses if bus.regulator]
            regulators += (one for up in ups for one in up.regulators)
            return Form(
                job=trial.job,
                number=trial.number,
                vector=finite(own.vector),
                cost=sum(part.cost for part in parts),
                moved=max(part.moved for part in parts),
                meters=sum(bool(bus.rows) for bus in buses) + sum(up.meters for up in ups),
                rows=sum(part.rows for part in parts),
                quantities=sum(part.quantities for part in parts),
                outlier=max(outliers, key=_weight, default=None),
                regulators=tuple(sorted(regulators, key=lambda one: one.bus))[:MOST_REGULATORS],
            )
        except _GARBAGE:
            return Form(job=trial.job, number=trial.number)


def _weight(outlier: Outlier) -> float:
    """Where a meter and a forecast contradict only each other, the meter is believed."""
    return outlier.size * (1.05 if outlier.forecast else 1.0)
