"""Which buses' meters would lower the variance of the margin most."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from nosepoint.grid.estimation.feeders import UncertainFeeder
from nosepoint.grid.estimation.fit import Posterior
from nosepoint.grid.estimation.model import State
from nosepoint.grid.nodal.continuation import End
from nosepoint.grid.nodal.network import Array

_SAMPLES, _SHORTLIST = 96, 32
_EXCHANGED = 12  # later meters gain too little to be worth moving


class Siting:
    """The problem linearised at ``state``, whose nose is ``end``. ``sigma`` is relative."""

    def __init__(self, feeder: UncertainFeeder, state: State, end: End, sigma: float) -> None:
        self._model, meters = feeder.model, feeder.meters(feeder.buses)
        self._at, self._gradient = (
            feeder.model.slopes(state),
            feeder.model.margin_gradient(state, end),
        )
        rows = meters.rows(meters.read(self._at), feeder.buses, sigma)
        self._slopes = meters.select(rows) @ meters.slopes(self._at)
        self._rows: dict[str, list[int]] = {}
        for number, row in enumerate(rows):
            self._rows.setdefault(row.bus, []).append(number)

    def deviation(self, metered: Sequence[str]) -> float:
        return self._posterior(metered).deviation(self._gradient)

    def choose(self, existing: Sequence[str], count: int) -> list[str]:
        """One at a time. Each is then chosen again, since the first was best only while alone."""
        chosen: list[str] = []
        for _ in range(min(count, len(self._rows) - len(existing))):
            chosen.append(self._best([*existing, *chosen]))
        for k in range(min(len(chosen), _EXCHANGED)):
            chosen[k] = self._best([*existing, *chosen[:k], *chosen[k + 1 :]], chosen[k])
        ordered: list[str] = []
        while len(ordered) + 1 < min(len(chosen), _EXCHANGED):
            rest = [bus for bus in chosen[:_EXCHANGED] if bus not in ordered]
            ordered.append(min(rest, key=lambda bus: self.deviation([*existing, *ordered, bus])))
        return list(dict.fromkeys([*ordered, *chosen]))

    def _posterior(self, metered: Sequence[str]) -> Posterior:
        rows = [number for bus in metered for number in self._rows[bus]]
        return Posterior(self._model, self._at, self._slopes[rows])

    def _best(self, metered: Sequence[str], *incumbent: str) -> str:
        """With ``P`` the covariance, rows ``H`` take ``cᵀ(1 + H·P·Hᵀ)⁻¹c`` off the variance.

        There ``c = H·P·g``. Each row of ``H·P`` costs a solve, so samples make a shortlist.
        """
        posterior, rows, taken = self._posterior(metered), self._rows, set(metered)
        crossed = self._slopes @ posterior.solve(self._gradient)

        def gain(bus: str, covariance: Array) -> float:
            c = crossed[rows[bus]]
            return float(c @ np.linalg.solve(np.eye(len(c)) + covariance, c))

        def exact_gain(bus: str) -> float:
            h = self._slopes[rows[bus]].toarray()
            return gain(bus, h @ posterior.solve(h.T))

        free = [bus for bus in rows if bus not in taken]
        if len(free) > _SHORTLIST:
            noise = np.random.default_rng(0).standard_normal
            pull = noise((posterior.width, _SAMPLES))
            pull[: self._model.states] = 0
            drawn = self._slopes @ posterior.solve(pull, noise((posterior.count, _SAMPLES)))
            free.sort(key=lambda bus: -gain(bus, drawn[rows[bus]] @ drawn[rows[bus]].T / _SAMPLES))
        return max([*incumbent, *free[:_SHORTLIST]], key=exact_gain)
