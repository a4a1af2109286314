"""``Loads`` for all of a section's buses at once."""

from __future__ import annotations

import numpy as np

from nosepoint.agents.formulation.nodal.elimination import Complexes, Indices
from nosepoint.agents.formulation.nodal.loads import Term
from nosepoint.agents.formulation.zone.nodal_grid import Grid, Runs, Terms, across
from nosepoint.agents.formulation.zone.nodal_meters import require


class Legs:
    """A size is for each leg. ``added`` is ``Loads.added``."""

    def __init__(self, grid: Grid) -> None:
        self._grid, own = grid, [one.loads for one in grid.equations]
        legs = [
            (j, leg, ends)
            for j, one in enumerate(own)
            for leg, ends in zip(one.legs, one.ends, strict=True)
        ]
        self._legs = Runs(len(one.legs) for one in own)
        self._terms = Runs(len(leg.terms) for _, leg, _ in legs)
        self._rated = grid.terms((j, Term(*at, 0.0, complex(*leg.rated))) for j, leg, at in legs)
        self._nominal = grid.terms(
            (j, Term(*ends, exponent, complex(p, q)))
            for j, leg, ends in legs
            for exponent, p, q in leg.terms
        )
        self._separate = grid.on_own(one.separate for one in own)
        self._ringed = {j: one for j, one in enumerate(own) if one.ringed}
        self.added = grid.terms((j, term) for j, one in enumerate(own) for term in one.added)

    def fit(self, voltages: Complexes, currents: Complexes) -> Complexes:
        terms, u = self._nominal, across(self._rated.ends, voltages)
        nominal = terms.power * abs(u)[self._terms.owner] ** terms.exponents
        nominal, powers = self._terms.reduce(np.add, nominal), u * self._separate(currents).conj()
        require(np.isfinite(nominal))
        parts = nominal.view(float)
        sizes: Complexes = np.where(parts != 0, powers.view(float) / parts, 0.0).view(complex)
        for j, loads in self._ringed.items():
            at = self._grid.own[j]
            found, settled = loads.fit([*voltages[at].tolist(), 0j], currents[at], 0.0)
            require(settled)
            sizes[self._legs[j]] = found
        return sizes

    def rated(self, sizes: Complexes) -> Complexes:
        """Each bus's whole load, per unit."""
        return self._legs.reduce(np.add, sized(self._rated.power / self._grid.base_mva, sizes))

    def terms(self, sizes: Complexes, growth: Complexes) -> Terms:
        terms, leg = self._nominal, self._terms.owner
        power, more = sized(terms.power, sizes[leg]), sized(terms.power, growth[leg])
        return terms._replace(power=power, growth=more).where(((sizes != 0) | (growth != 0))[leg])


def sized(powers: Complexes, sizes: Complexes) -> Complexes:
    """Real part times real part, and imaginary times imaginary."""
    return np.asarray(powers.view(float) * sizes.view(float)).view(complex)


def spread(ends: Indices, values: Complexes, conductors: int) -> Complexes:
    """Each value at its first end, and its negative at the other."""
    found = np.zeros(conductors, complex)
    np.add.at(found, ends[:, 0], values)
    np.subtract.at(found, ends[:, 1], values)
    return found
