"""The load margin of a nodal solution, and the phases that give way there."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from nosepoint.broker.messages.estimate import Outcome
from nosepoint.simulator.reference.nodal.conductors import Node
from nosepoint.simulator.reference.nodal.continuation import Curve, End

_TIE = 0.98
_FOLDING = 100.0  # at a fold, the last point's voltages move far faster than λ


@dataclass(frozen=True, slots=True)
class NodalNose:
    """As ``ReferenceNose``. ``contenders`` is ``None`` where equal phases part, and no bus leads.

    ``vagueness`` is the share by which another search may stop short: where a load's voltage runs
    out with no fold, the end is approached but never reached.
    """

    outcome: Outcome
    growing_mw: float = 0.0
    multiplier: float | None = None
    weakest_bus: str | None = None
    voltage_pu: float | None = None
    contenders: frozenset[Node] | None = frozenset()
    vagueness: float = 0.0

    @property
    def percent(self) -> float | None:
        return None if self.multiplier is None else 100 * (self.multiplier - 1)

    @property
    def mw(self) -> float | None:
        return None if self.multiplier is None else (self.multiplier - 1) * self.growing_mw

    def could_be_weakest(self, bus: str | None, phase: int | None = None) -> bool:
        return self.contenders is None or any(
            own == bus and phase in (None, k) for own, k in self.contenders
        )

    def from_load(self, ratio: float) -> NodalNose:
        """The same nose, seen from ``ratio`` times the load."""
        multiplier = self.multiplier and self.multiplier / ratio
        return replace(self, multiplier=multiplier, growing_mw=self.growing_mw * ratio)


def nose_at(curve: Curve, end: End | None, growing_mw: float) -> NodalNose:
    if end is None or end.ending in ("failed", "no_nose"):
        return NodalNose("no_nose" if end and end.ending == "no_nose" else "failed", growing_mw)
    network, slopes = curve.equations.network, []
    for point in (end.point, *end.near):
        now = network.gauge @ curve.voltages(point)
        change = network.gauge @ curve.equations.change(point.tangent)
        slopes.append(abs((change * now.conj()).real) / abs(now))
    leading = {network.gauged[k] for own in slopes for k in np.flatnonzero(own >= _TIE * own.max())}
    parting = end.ending == "singular" and curve.speed(end.point) * end.point.multiplier < _FOLDING
    return NodalNose(
        "found",
        growing_mw,
        end.point.multiplier,
        network.gauged[int(slopes[0].argmax())][0],
        float(abs(network.gauge @ curve.voltages(end.point)).min()),
        None if parting or end.ending == "no_voltage" else frozenset(leading),
        5e-3 * (abs(end.point.u).min() < 2e-3),
    )
