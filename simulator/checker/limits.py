"""Holds the agents' violations and headrooms against the checker's own instruments."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from nosepoint.agents.settings import Settings
from nosepoint.broker.messages.estimate import Margin
from nosepoint.broker.messages.limits import (
    MAX_VIOLATIONS,
    Headroom,
    LimitSummary,
    Violation,
    ViolationKind,
)
from nosepoint.grid.model import Feeder
from nosepoint.grid.ratings import voltage_limits
from nosepoint.simulator.reference import Nose, Point
from nosepoint.simulator.reference.equations import Array
from nosepoint.simulator.reference.instruments import (
    Gauge,
    NodalInstruments,
    RadialInstruments,
    Shown,
)
from nosepoint.simulator.reference.nodal.oracle import NodalPoint
from nosepoint.simulator.reference.oracle import OperatingPoint

_Kind = Literal["voltage", "thermal"]

HEADROOM_TOLERANCE = 3e-4  # as a share of the load at the limit
_SHORT_OF_NOSE = 1e-3


class Slack(NamedTuple):
    """How far a value may be from the checker's: in pu, as a share of a rating, and in points."""

    voltage: float = 1e-5
    loading: float = 1e-4
    unbalance: float = 1e-3

    def times(self, factor: float) -> Slack:
        return Slack(*(factor * part for part in self))


class Breach(NamedTuple):
    """A value that may be past its limit. ``excess`` and ``slack`` are shares of the limit."""

    kind: ViolationKind
    gauge: Gauge
    limit: float
    excess: float
    slack: float

    def fits(self, claim: Violation) -> bool:
        return (
            (claim.kind, claim.phase) == (self.kind, self.gauge.phase)
            and claim.bus in self.gauge.buses
            and math.isclose(claim.limit, self.limit, rel_tol=1e-6)
            and abs(abs(claim.value / claim.limit - 1) - self.excess) <= self.slack
            and (claim.value < claim.limit) == (self.kind == "undervoltage")
        )


class _Held(NamedTuple):
    """The same for every gauge of a kind."""

    kind: ViolationKind
    gauges: Sequence[Gauge]
    limits: Array
    excess: Array
    slack: Array

    def worst(self) -> Iterator[Breach]:
        """Those that a full list could have."""
        least = np.sort(self.excess - self.slack)[-MAX_VIOLATIONS:].min(initial=math.inf)
        for k in np.flatnonzero(self.excess + self.slack >= max(least, 0)).tolist():
            figures = (float(column[k]) for column in (self.limits, self.excess, self.slack))
            yield Breach(self.kind, self.gauges[k], *figures)


class LimitCheck:
    """For one layout."""

    def __init__(
        self, feeder: Feeder, instruments: RadialInstruments | NodalInstruments, settings: Settings
    ) -> None:
        self.instruments, self._settings = instruments, settings
        own = voltage_limits(feeder, settings.min_voltage_pu, settings.max_voltage_pu)
        self._amps = np.array([one.amps for one in instruments.ammeters])
        self._band = np.array([own[one.buses[0]] for one in instruments.voltmeters]).T

    def read(self, point: Point) -> Shown | None:
        return self._read(
            point, point.state if isinstance(point, OperatingPoint) else point.voltages
        )

    def _read(self, point: Point, state: np.ndarray | None) -> Shown | None:
        if state is None:
            return None
        if isinstance(self.instruments, RadialInstruments):
            return self.instruments.read(state)
        assert isinstance(point, NodalPoint)
        return self.instruments.read(state, point.oracle.impedances)

    def _held(self, shown: Shown, slack: Slack) -> list[_Held]:
        own, (low, high), (voltages, loadings, unbalances) = self.instruments, self._band, shown
        most = np.full(len(unbalances), self._settings.max_unbalance_percent)
        by_load = slack.loading * np.maximum(loadings, 1)
        return [
            _Held("undervoltage", own.voltmeters, low, 1 - voltages / low, slack.voltage / low),
            _Held("overvoltage", own.voltmeters, high, voltages / high - 1, slack.voltage / high),
            _Held("overload", own.ammeters, self._amps, loadings - 1, by_load),
            _Held(
                "unbalance", own.three_phase, most, unbalances / most - 1, slack.unbalance / most
            ),
        ]

    def violations(self, shown: Shown, slack: Slack) -> int:
        """How many values are past their limits by more than the slack."""
        return sum(int((kind.excess > kind.slack).sum()) for kind in self._held(shown, slack))

    def confirms(self, claim: LimitSummary, shown: Shown, slack: Slack) -> bool:
        """Whether the total is right, and the list has the worst of each kind and nothing else."""
        held = self._held(shown, slack)
        most = sum(int((kind.excess > -kind.slack).sum()) for kind in held)
        if not self.violations(shown, slack) <= claim.total <= most:
            return False
        left = [breach for kind in held for breach in kind.worst()]
        mildest: dict[str, float] = {}
        for violation in claim.violations:
            if (found := next((one for one in left if one.fits(violation)), None)) is None:
                return False
            left.remove(found)
            mildest[found.kind] = min(mildest.get(found.kind, math.inf), found.excess + found.slack)
        return len(claim.violations) == min(claim.total, MAX_VIOLATIONS) and all(
            one.excess - one.slack <= mildest.get(one.kind, 0.0) for one in left
        )

    def confirms_headrooms(
        self, margin: Margin, points: Sequence[Point], nose: Nose, slack: Slack, leeway: float
    ) -> bool | None:
        """``None`` if one is missing for no reason that the checker sees, or cannot be tried.

        ``leeway`` is a share of the load by which the two may differ, beyond the tolerance.
        """
        voltage, percent = margin.voltage_headroom, margin.voltage_headroom_percent
        if margin.binding_limit is None and voltage is None:
            return True  # from an agent of release 0.1.0, or there is no load
        if (voltage and voltage.percent) != percent:
            return False
        claims: dict[_Kind, Headroom | None] = {
            "voltage": voltage,
            "thermal": margin.thermal_headroom,
        }
        ends = {"collapse": margin.percent}
        findings: list[bool | None] = []
        for kind, claim in claims.items():
            if claim is not None:
                ends[kind] = claim.percent
                findings.append(self._meets(kind, claim, points, nose, slack, leeway))
                continue
            excess = self._excess(kind, self.read(points[0]), slack)
            if excess is not None and excess.max(initial=-math.inf) > -1:
                ends[kind] = -math.inf if margin.binding_limit == kind else None
            elif excess is None or (excess.size and nose.multiplier is not None):
                findings.append(None)
        first = min((end for end in ends.values() if end is not None), default=None)
        findings.append(ends.get(margin.binding_limit or "") == first)
        return False if False in findings else None if None in findings else True

    def _meets(
        self,
        kind: _Kind,
        claim: Headroom,
        points: Sequence[Point],
        nose: Nose,
        slack: Slack,
        leeway: float,
    ) -> bool | None:
        """Whether the limit holds just short of that load, and is broken there just beyond it."""
        multiplier, point = 1 + claim.percent / 100, points[0]
        step = (HEADROOM_TOLERANCE + leeway) * max(multiplier, 0.1)
        mw = (multiplier - 1) * nose.growing_mw
        if abs(claim.mw - mw) > (1e-6 + leeway) * (abs(mw) + abs(nose.growing_mw)):
            return False
        end = math.inf if nose.multiplier is None else nose.multiplier
        last = end * (1 - _SHORT_OF_NOSE - nose.vagueness - leeway)
        if multiplier > end * (1 + nose.vagueness) + step or (
            claim.bus is None and multiplier < last - step
        ):
            return False
        gauges = self.instruments.voltmeters if kind == "voltage" else self.instruments.ammeters

        def is_named(one: Gauge) -> bool:
            place = one.phase, one.line and one.line[:128]
            return claim.bus in one.buses and place == (claim.phase, claim.line)

        found = None
        for careful in (False, True):
            if (solved := point.grown(min(multiplier, last), *points[1:], careful=careful)) is None:
                continue
            state, tangent = solved
            before, after = (
                self._excess(kind, self._read(point, state + side * step * tangent), slack)
                for side in (-1, 1)
            )
            assert before is not None
            assert after is not None
            met = multiplier > last - step or any(
                is_named(gauges[k]) for k in np.flatnonzero(after >= -1)
            )
            if found := bool(met and before.max(initial=0) <= 1):
                break
        return found

    def _excess(self, kind: _Kind, shown: Shown | None, slack: Slack) -> Array | None:
        """How far each gauge is past that headroom's limit, in units of the slack."""
        if shown is None:
            return None
        if kind == "thermal":
            return (shown.loadings - 1) / slack.loading
        under = (self._band[0] - shown.voltages) / slack.voltage
        return np.where(self.instruments.fed, under, -math.inf)
