"""Closed-loop protection: reactive support first, then shedding, and the reverse on the way back.

After each search the agents add up what their actions are worth, so that all together make up the
missing margin and no more. Each takes a share in proportion to its own sensitivity.

A set-point is worked out from the one that the reading shows to be in force, never from the last
one sent. So a lost, late or repeated set-point cannot wind the loop up, and a restart forgets
nothing. Within the band nobody moves, which is what keeps the loop from hunting.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from nosepoint.agents.formulation.state import BusSnapshot
from nosepoint.agents.margin import LocalMargin
from nosepoint.agents.settings import Protection
from nosepoint.agents.sweep.tree import MessageTree
from nosepoint.broker.messages.estimate import Margin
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


class _Lever(NamedTuple):
    bus: str
    shed_fraction: float  # in force
    support: _Resource
    shed: _Resource


class Protector:
    """``decision`` is the search that was last acted on, and what it called for at which buses."""

    def __init__(self, buses: Sequence[str], base_mva: float, rules: Protection) -> None:
        self.decision: tuple[LocalMargin, dict[str, ControlAction]] | None = None
        self._buses, self._base_mva, self._rules = buses, base_mva, rules

    def advance(self, tree: MessageTree, result: LocalMargin) -> None:
        below = [link.heard.leverage for link in tree.children]
        parts = [part for part in below if part is not None and part.job == result.job]
        if len(parts) < len(below):
            return
        levers = list(self._levers(result))
        whole: Leverage | None = Leverage(
            job=result.job,
            support=_add([*(one.support.sums() for one in levers), *(p.support for p in parts)]),
            shed=_add([*(one.shed.sums() for one in levers), *(part.shed for part in parts)]),
            shedding=any(one.shed.used > 0 for one in levers) or any(p.shedding for p in parts),
        )
        if tree.parent is not None:
            tree.parent.send.leverage = whole
            whole = tree.parent.heard.leverage
        if whole is not None and whole.job == result.job:
            for link in tree.children:
                link.send.leverage = whole
            actions = ((one.bus, self._decide(result.margin, one, whole)) for one in levers)
            self.decision = result, {bus: action for bus, action in actions if action}

    def _levers(self, result: LocalMargin) -> Iterator[_Lever]:
        """Of the controllable buses that took part in the search, with a reading of their own."""
        allowed = self._rules.buses
        if result.snapshot is None or (allowed is not None and allowed.isdisjoint(self._buses)):
            return
        rows = zip(self._buses, result.snapshot.by_bus(), result.lost_per_kva, strict=False)
        for bus, snapshot, lost in rows:
            if (allowed is None or bus in allowed) and not snapshot.state.reconstructed:
                resources = self._resources(result.margin, snapshot, lost)
                yield _Lever(bus, snapshot.in_force[1], *resources)

    def _resources(
        self, margin: Margin, snapshot: BusSnapshot, lost: complex
    ) -> tuple[_Resource, _Resource]:
        """Support in MVAr, and shedding in MVA of the load as it would be unshed."""
        rules, (support_mvar, shed_fraction) = self._rules, snapshot.in_force
        demand = snapshot.load * self._base_mva / max(1 - shed_fraction, 1e-3)
        size = abs(demand) if demand.real > 1e-9 * self._base_mva else 0.0
        limit_mvar = max(demand.imag, 0.0) if rules.support_mvar is None else rules.support_mvar
        # Load is multiplied on the way to the nose and support is not, so support is worth less.
        nose = 1 + (margin.percent or 0.0) / 100
        per_mvar = 1000 * lost.imag / max(nose, 1.0)
        per_mva = 1000 * (lost.real * demand.real + lost.imag * demand.imag) / size if size else 0.0
        return (
            _Resource(support_mvar, limit_mvar, max(per_mvar, 0.0)),
            _Resource(shed_fraction * size, rules.max_shed * size, max(per_mva, 0.0)),
        )

    def _decide(self, margin: Margin, lever: _Lever, whole: Leverage) -> ControlAction | None:
        if margin.suspect or margin.outcome == "failed" or margin.doubt:
            return None
        rules, support, shed = self._rules, lever.support, lever.shed
        percent = math.inf if margin.percent is None else margin.percent
        wanted = rules.margin_percent + rules.band_percent / 2 - percent
        support_mvar, shed_mva = support.used, shed.used
        if percent < rules.margin_percent:
            support_mvar = support.raised(wanted, whole.support)
            shed_mva = shed.raised(wanted - whole.support[0], whole.shed)
        elif percent > rules.margin_percent + rules.band_percent and not margin.back_fed:
            if whole.shedding:
                shed_mva = shed.lowered(-wanted, whole.shed)
            else:
                support_mvar = support.lowered(-wanted, whole.support)
        if shed_mva == shed.used:
            return (
                None
                if support_mvar == support.used
                else ControlAction(support_mvar, lever.shed_fraction)
            )
        return ControlAction(
            support_mvar, min(rules.max_shed * shed_mva / shed.limit, 1.0) if shed.limit else 0.0
        )


def _add(triples: list[_Sums]) -> _Sums:
    first, second, third = map(sum, zip((0.0, 0.0, 0.0), *triples, strict=True))
    return first, second, third
