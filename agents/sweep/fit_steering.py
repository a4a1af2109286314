"""The root's part in a state estimate: it halves steps, stops, and decides what is to blame."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import replace
from typing import Any

from nosepoint.agents.sweep.mode_search import RIVAL, ModeSearch, Pins
from nosepoint.broker.messages.base import Cause, merge_causes
from nosepoint.broker.messages.fit import Findings, Fit, Form, Outlier, Trial

# A normalised residual beyond this is no accident: a sound reading has one in 150,000 steps.
OUTLIER = 4.5
# One more step is taken after a move this small, and leaves an error of about its square.
TOLERANCE = 0.01
_GAIN = 0.1  # the cost that this step may take off, which is its length in deviations, squared
_MOST_PASSES, _LEAST_FRACTION = 30, 1 / 300
_MOST_FREE_PASSES = 10  # a fit that takes longer with its regulators free is swinging between modes
_COLD_PASSES = 2  # until then, the slopes of a cold start say little of where it will end
_MOST_BAD_METERS, _FEWEST_METERS, _MOST_FORECASTS = 3, 3, 6

MODE_IN_DOUBT = "the readings do not show whether the regulator"


class FitSteering:
    """Solves, sets the worst outlier aside, and solves again. In the end it blames the model.

    It is ``hurried`` if steps are brief, or the last ended unfinished. Other modes of the
    regulators are then tried only if they could fit clearly better.
    """

    def __init__(self, *, hurried: bool = False) -> None:
        self._hurried = hurried
        self._aside: list[Outlier] = []
        self._findings = Findings()
        self._outlier: Outlier | None = None
        self._cold = self._second_try = False
        self._passes = 0
        self._moved = math.inf
        self._search: ModeSearch | None = None
        self._searching = False
        self._regulators: Pins = ()
        self._marked: Form | None = None

    def after(self, trial: Trial, form: Form, fit: Fit) -> Trial:
        """The next trial, from the whole feeder's answer to the last."""
        self._passes += 1
        self._outlier = form.outlier or self._outlier
        self._regulators = self._regulators if form.vector is None else form.regulators
        starting = trial.order in ("start", "restart")
        if self._search and self._searching:
            early = self._cold and self._passes <= _COLD_PASSES
            expected = None if form.vector is None or early else fit.expected_cost()
            moved = 1.0 if starting or trial.fraction < 1 else form.moved
            if self._search.is_hopeless(expected, moved, self._passes):
                return self._next_modes(trial)
        elif self._may_search and self._passes > _MOST_FREE_PASSES:
            return self._search_modes(trial, None)
        if form.vector is None or self._passes > _MOST_PASSES:
            halvable = trial.order in ("move", "retreat") and trial.fraction > _LEAST_FRACTION
            if halvable and self._passes <= _MOST_PASSES:
                return _next(trial, order="retreat", fraction=trial.fraction / 2)
            return self._next_modes(trial) if self._searching else self._recover(trial)
        if starting:
            audit = self._cold or bool(self._search and form.cost >= OUTLIER**2)
            return _next(trial, order="move", audit=audit and not self._searching)
        # No normalised residual can exceed the root of the cost.
        sound = form.cost < OUTLIER**2 or self._searching
        moved, before = form.moved / trial.fraction, self._moved
        self._moved = moved
        # Near a current of zero the state may hardly move, while the cost has far to fall.
        falling = abs(form.cost - fit.expected_cost()) > _GAIN * (1 + form.cost / 50)
        # With few loads, the common factor can trade against their own at next to no cost.
        moving = max(moved, fit.expected_move()) > TOLERANCE
        if moving or falling or not (sound or trial.audit):
            swinging = self._passes > 6 and moved > 0.8 * before
            return _next(trial, order="move", fraction=0.5 if swinging else 1.0, audit=not sound)
        if self._search and self._searching:
            self._search.note(form)
            return self._next_modes(trial)
        if _is_poor(form) and not (self._cold or self._search):
            return self._restart(trial)
        will_do = self._hurried and form.cost < RIVAL and all(r.holds for r in form.regulators)
        if self._may_search and not will_do:
            return self._search_modes(trial, form)
        outlier = form.outlier
        if outlier and outlier.size > OUTLIER and not self._findings.suspect:
            return self._set_aside(trial, outlier, form.meters)
        surplus = next((one for one in self._aside if one.surplus), None)
        if surplus and not (self._second_try or self._switches()):
            # No switch explains that power from nowhere, so the bus's own meter is tried instead.
            self._aside, self._findings, self._second_try = [], Findings(), True
            meter = replace(surplus, forecast=False, surplus=False)
            return self._set_aside(trial, meter, form.meters)
        doubts = self._search.doubts(form) if self._search else []
        findings = replace(self._conclusion(*fit.impedance(), doubts), quantities=form.quantities)
        # The limits need each bus's covariance, which an audit brings down.
        return _next(trial, order="settle", audit=True, findings=findings)

    @property
    def _may_search(self) -> bool:
        return bool(self._regulators) and not (self._search or self._findings.suspect)

    def _search_modes(self, trial: Trial, converged: Form | None) -> Trial:
        self._search = ModeSearch(self._regulators)
        if converged:
            self._search.note(converged)
        return self._next_modes(trial)

    def _next_modes(self, trial: Trial) -> Trial:
        """Try other modes or, after the last, go back to the best."""
        assert self._search is not None
        pins, centre = self._search.next_pins(), self._search.centre
        self._searching = pins is not None
        restart = self._restart(trial, pins or self._search.outcome() or ())
        if centre is None or _is_poor(centre):
            return restart
        mark, self._marked, self._cold = centre is not self._marked, centre, False
        return replace(restart, order="start", mark=mark)

    def _recover(self, trial: Trial) -> Trial:
        """The iteration has failed: from a stale start, or under the pull of a gross error."""
        outlier = self._outlier
        if not self._cold:
            return self._restart(trial)
        if self._may_search:
            return self._search_modes(trial, None)
        if outlier and outlier.size > OUTLIER and not self._findings.suspect:
            return self._set_aside(trial, outlier, _FEWEST_METERS + 1, keep_all=False)
        return _next(trial, order="fail")

    def _set_aside(
        self, trial: Trial, outlier: Outlier, meters: int, *, keep_all: bool = True
    ) -> Trial:
        found = self._findings
        self._aside.append(outlier)
        if outlier.forecast:
            room = len(found.forecasts) < _MOST_FORECASTS and outlier.bus not in found.forecasts
            found = replace(found, forecasts=(*found.forecasts, outlier.bus)) if room else found
        elif len(found.meters) < _MOST_BAD_METERS and meters > _FEWEST_METERS:
            found = replace(found, meters=(*found.meters, outlier.bus))
        if found is self._findings:
            found = replace(found, meters=() if keep_all else found.meters, suspect=True)
        self._findings, self._search = found, None
        return self._restart(trial)

    def _restart(self, trial: Trial, pins: Pins = ()) -> Trial:
        self._cold, self._passes, self._moved, self._outlier = True, 0, math.inf, None
        return _next(trial, order="restart", findings=replace(self._findings, pinned=pins))

    def _conclusion(self, error: float, deviation: float, doubts: list[str]) -> Findings:
        found, notes = self._findings, []
        switches = self._switches()
        suspect = found.suspect or bool(switches) or any(one.surplus for one in self._aside)
        if suspect:
            notes += switches or ["the meters disagree with the model, or with each other"]
        else:
            notes += [f"the load at bus {bus} is far from its forecast" for bus in found.forecasts]
        if abs(error) > max(0.05, 2 * deviation):
            side = "higher" if error > 0 else "lower"
            notes.append(
                f"impedances are about {5 * round(20 * abs(error))}% {side} than the model's"
            )
        named = [one.bus for one in self._aside] if suspect else found.meters
        notes += [f"{MODE_IN_DOUBT} at bus {bus} is at its limit" for bus in doubts]
        causes = merge_causes(
            [
                [Cause(bus=bus, reason="bad_meter") for bus in named],
                [Cause(bus=bus, reason="unfinished") for bus in doubts],
            ]
        )
        return replace(found, causes=causes, suspect=suspect or bool(doubts), notes=tuple(notes))

    def _switches(self) -> list[str]:
        """Power that vanishes at one end of an open switch and turns up at the other closes it."""
        places = {one.bus: one for one in self._aside}.values()
        ends = Counter(tie for one in places for tie in one.ties)
        closed = [tie for tie, count in ends.items() if count > 1]
        blamed = closed or self._findings.suspect
        idle = [one.idle for one in places if one.idle and (blamed or one.surplus)]
        return [
            *(f"switch {tie} seems to be closed, but the model has it open" for tie in closed[:2]),
            *(f"switch {line} seems to be open, but the model has it closed" for line in idle[:2]),
        ]


def _is_poor(fit: Form) -> bool:
    """A sound fit costs about one for each row. A start at another load may end in a false one."""
    return fit.cost > 2 * fit.rows + RIVAL


def _next(trial: Trial, **fields: Any) -> Trial:
    return Trial(job=trial.job, number=trial.number + 1, **fields)
