"""Closed-loop protection: reactive support first, then shedding, and the reverse on the way back.

After each search the agents add up what their actions are worth, so that all together make up the
missing margin and no more. Each takes a share in proportion to its own sensitivity.

A set-point is worked out from the one that the reading shows to be in force, never from the last
one sent. So a lost, late or repeated set-point cannot wind the loop up, and a restart forgets
nothing. Within the band nobody moves, which is what keeps the loop from hunting.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from nosepoint.agents.margin import LocalMargin
from nosepoint.agents.settings import Protection
from nosepoint.agents.sweep.tree import MessageTree
from nosepoint.broker.messages.neighbour import Leverage

# The most of its action that a bus gives up in one step. A bus far from the weakest one sees no
# sensitivity, though its own lateral may be the next to limit.
RELEASE = 0.25
# An action this small a share of its limit is given up altogether.
TRACE = 0.01

_Sums = tuple[float, float, float]


class ControlAction(NamedTuple):
    support_mvar: float = 0.0
    shed_fraction: float = 0.0


class _Resource(NamedTuple):
    """One kind of action at one bus. ``worth`` is points of margin for each unit of it."""

    used: float
    limit: float
    worth: float

    def sums(self) -> _Sums:
        room = max(self.limit - self.used, 0.0)
        return self.worth * room, self.worth**2 * room, self.worth * self.used

    def raised(self, wanted: float, whole: _Sums) -> float:
        """Its share of ``wanted`` points; or all that it has, if all together fall short."""
        if wanted <= 0 or self.worth <= 0:
            return self.used
        share = 1.0 if wanted >= whole[0] else min(wanted * self.worth / whole[1], 1.0)
        return self.used + share * max(self.limit - self.used, 0.0)

    def lowered(self, spare: float, whole: _Sums) -> float:
        left = self.used * (1 - (min(spare / whole[2], RELEASE) if whole[2] > 0 else RELEASE))
        return 0.0 if left < TRACE * self.limit else left


class Protector:
    """``decision`` is the search that was last acted on, and the action that it called for."""

    def __init__(self, bus: str, base_mva: float, rules: Protection) -> None:
        self.decision: tuple[LocalMargin, ControlAction | None] | None = None
        self._controllable = rules.buses is None or bus in rules.buses
        self._base_mva, self._rules = base_mva, rules

    def advance(self, tree: MessageTree, result: LocalMargin) -> None:
        below = [link.heard.leverage for link in tree.children]
        parts = [part for part in below if part is not None and part.job == result.job]
        if len(parts) < len(below):
            return
        support, shed = self._resources(result)
        whole: Leverage | None = Leverage(
            job=result.job,
            support=_add([support.sums(), *(part.support for part in parts)]),
            shed=_add([shed.sums(), *(part.shed for part in parts)]),
            shedding=shed.used > 0 or any(part.shedding for part in parts),
        )
        if tree.parent is not None:
            tree.parent.send.leverage = whole
            whole = tree.parent.heard.leverage
        if whole is not None and whole.job == result.job:
            for link in tree.children:
                link.send.leverage = whole
            self.decision = result, self._decide(result, support, shed, whole)

    def _resources(self, result: LocalMargin) -> tuple[_Resource, _Resource]:
        """Support in MVAr, and shedding in MVA of the load as it would be unshed."""
        snapshot, lost = result.snapshot, result.lost_per_kva
        if (
            not self._controllable
            or snapshot is None
            or lost is None
            or snapshot.state.reconstructed
        ):
            return _Resource(0, 0, 0), _Resource(0, 0, 0)
        rules, (support_mvar, shed_fraction) = self._rules, snapshot.in_force
        demand = snapshot.load * self._base_mva / max(1 - shed_fraction, 1e-3)
        size = abs(demand) if demand.real > 1e-9 * self._base_mva else 0.0
        limit_mvar = max(demand.imag, 0.0) if rules.support_mvar is None else rules.support_mvar
        # Load is multiplied on the way to the nose and support is not, so support is worth less.
        nose = 1 + (result.margin.percent or 0.0) / 100
        per_mvar = 1000 * lost.imag / max(nose, 1.0)
        per_mva = 1000 * (lost.real * demand.real + lost.imag * demand.imag) / size if size else 0.0
        return (
            _Resource(support_mvar, limit_mvar, max(per_mvar, 0.0)),
            _Resource(shed_fraction * size, rules.max_shed * size, max(per_mva, 0.0)),
        )

    def _decide(
        self, result: LocalMargin, support: _Resource, shed: _Resource, whole: Leverage
    ) -> ControlAction | None:
        margin, snapshot, rules = result.margin, result.snapshot, self._rules
        if not self._controllable or snapshot is None or snapshot.state.reconstructed:
            return None
        if margin.suspect or margin.outcome == "failed" or result.lost_per_kva is None:
            return None
        if margin.doubt:
            return None
        percent = math.inf if margin.percent is None else margin.percent
        wanted = rules.margin_percent + rules.band_percent / 2 - percent
        support_mvar, shed_mva = support.used, shed.used
        if percent < rules.margin_percent:
            support_mvar = support.raised(wanted, whole.support)
            shed_mva = shed.raised(wanted - whole.support[0], whole.shed)
        elif percent > rules.margin_percent + rules.band_percent:
            if whole.shedding:
                shed_mva = shed.lowered(-wanted, whole.shed)
            else:
                support_mvar = support.lowered(-wanted, whole.support)
        if shed_mva == shed.used:
            return (
                None
                if support_mvar == support.used
                else ControlAction(support_mvar, snapshot.in_force[1])
            )
        return ControlAction(
            support_mvar, min(rules.max_shed * shed_mva / shed.limit, 1.0) if shed.limit else 0.0
        )


def _add(triples: list[_Sums]) -> _Sums:
    first, second, third = map(sum, zip(*triples, strict=True))
    return first, second, third
