"""The load margin of one set of readings in one direction."""

from __future__ import annotations

import functools

import numpy as np

from nosepoint.broker.messages.estimate import Outcome
from nosepoint.simulator.reference.continuation import End, climb, resume
from nosepoint.simulator.reference.curve import SolutionCurve, SolvedPoint, regulating_buses
from nosepoint.simulator.reference.equations import Array, P, V

NO_LOAD = 1e-9
_TIE = 0.98
_SHORT_OF_NOSE = (1e-4, 3e-3)
_RETREATS = (1.0, 0.9, 0.7, 0.4, 0.0)


class ReferenceNose:
    """The figures are ``None`` unless ``outcome`` is ``found``. Past the nose, λ is under 1."""

    vagueness = 0.0

    def __init__(self, curve: SolutionCurve, end: End) -> None:
        self._curve, self.end = curve, end
        self.outcome: Outcome = end.outcome
        self.growing_mw = float(curve.demand.growth[P].sum()) * curve.equations.tree.base_mva
        self.multiplier: float | None = None
        self.percent: float | None = None
        self.mw: float | None = None
        self.weakest_bus: str | None = None
        self.voltage_pu: float | None = None
        if end.point:
            sources = curve.equations.sources
            self.multiplier = end.multiplier
            self.percent = 100 * (end.multiplier - 1)
            self.mw = (end.multiplier - 1) * self.growing_mw
            weakest = sources + int(end.point.voltage_slopes[sources:].argmax())
            self.weakest_bus = curve.equations.tree.rows[weakest].id
            self.voltage_pu = float(np.sqrt(end.point.state[V, sources:].min()))

    def __repr__(self) -> str:
        return (
            f"<ReferenceNose {self.outcome}: λ = {self.multiplier}, weakest bus {self.weakest_bus}>"
        )

    def could_be_weakest(self, bus: str | None, phase: int | None = None) -> bool:
        """Whether its |dV/dλ| is within 2% of the largest, at the nose or just short of it.

        Of two laterals that collapse at nearly the same load, either may lead where a
        continuation stops.
        """
        return self.end.point is not None and (bus == self.weakest_bus or bus in self._contenders)

    @functools.cached_property
    @np.errstate(all="ignore")
    def _contenders(self) -> set[str]:
        loads = (self.end.multiplier * (1 - gap) for gap in _SHORT_OF_NOSE)
        points = (self.end.point, self.end.beyond, *map(self._curve.settle_from_flat, loads))
        rows, contenders = self._curve.equations.tree.rows, set[str]()
        for slopes in (point.voltage_slopes for point in points if point):
            contenders.update(rows[bus].id for bus in np.flatnonzero(slopes >= _TIE * slopes.max()))
        return contenders


def find_nose(curve: SolutionCurve, measured: Array, earlier: SolvedPoint | None) -> ReferenceNose:
    """Start from an ``earlier`` nose if that works, else from the readings or a lighter load."""
    if np.hypot(*curve.demand.growth).sum() < NO_LOAD:
        return ReferenceNose(curve, End("no_load"))
    # A regulator's limit can end the curve anywhere, so with one it is walked from the start.
    if earlier and not curve.equations.regulators.size and (point := resume(curve, earlier)):
        end = climb(curve, point)
        if end.multiplier > 1:
            return ReferenceNose(curve, end)
    start = curve.settle(measured, 1.0, regulating_buses(curve.equations, measured))
    start = start or next(filter(None, map(curve.settle_from_flat, _RETREATS)), None)
    return ReferenceNose(curve, climb(curve, start) if start else End("failed"))
