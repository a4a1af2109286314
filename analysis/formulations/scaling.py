"""A circuit's powers for a row of totals by bus, where that only scales what each bus has."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nosepoint.grid.arrays import Floats, Indices
from nosepoint.grid.model import Feeder, Generator, Load, derived
from nosepoint.grid.phases import model as phases
from nosepoint.grid.phases.demand import demand
from nosepoint.grid.phases.elimination import Complexes

_NOTHING_MVA = 1e-12


@dataclass(frozen=True, slots=True, eq=False)
class Scaling:
    """Each has the rows of ``TreeArrays.powers``: the loads' P and Q, then the generators'.

    ``totals`` is by bus, and ``empty`` lists the buses with nothing to scale. ``slopes`` is each
    term's power for a unit of the total at its bus, whose number is in ``column``.
    """

    own: Complexes
    totals: Floats
    empty: list[Indices]
    column: Indices
    slopes: Complexes

    def power(self, tables: Mapping[int, Floats], case: int) -> Complexes | None:
        """``None`` if the case puts power where there is none, so that it needs new terms."""
        power = self.own
        for row, table in tables.items():
            added = table[case] - self.totals[row]
            if np.count_nonzero(added[self.empty[row]]):
                return None
            power = power + self.slopes[row] * added[self.column]
        return power


@derived
def scaling_by_bus(feeder: Feeder) -> Scaling:
    assert feeder.circuit is not None
    circuit, terms = feeder.circuit, demand(feeder.circuit)
    number = {bus.id: k for k, bus in enumerate(feeder.buses)}
    totals = np.zeros((4, len(number)))
    tables: tuple[tuple[Load | Generator, ...], ...] = (feeder.loads, feeder.generators)
    for side, table in enumerate(tables):
        for row in table:
            totals[2 * side, number[row.bus]] += row.p_mw
            totals[2 * side + 1, number[row.bus]] += row.q_mvar
    units: tuple[phases.Load | phases.Generator, ...] = (*circuit.loads, *circuit.generators)
    column = np.array([number.get(unit.bus, -1) for unit in units], np.int32)[terms.owner]
    loads, p, q = terms.owner < len(circuit.loads), terms.power.real, 1j * terms.power.imag
    parts = np.array([p * loads, q * loads, p * ~loads, q * ~loads]) * (column >= 0)
    scalable = abs(totals) > _NOTHING_MVA
    slopes = parts * np.divide(1, totals, out=np.zeros_like(totals), where=scalable)[:, column]
    # The tables may give a bus power that the circuit lacks, as on a phase that nothing feeds.
    for mask, part in zip(scalable, parts, strict=True):
        mask &= np.isin(range(len(number)), column[part != 0])
    empty = [np.flatnonzero(~mask).astype(np.int32) for mask in scalable]
    return Scaling(terms.power, totals, empty, column, slopes)
