"""Finds the size of each load from the currents that its bus's meter reads."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from nosepoint.grid.phases.model import Leg
from nosepoint.simulator.reference.equations import Array
from nosepoint.simulator.reference.nodal.network import Demand, Network, Phasors, Places

_FITS = 1e-9


class _Bus(NamedTuple):
    """``incidence`` is +1 and −1 where a pair's current leaves and enters the ``nodes``."""

    pairs: Places
    nodes: Places
    incidence: Array


class LoadFit:
    """Loads between one pair of conductors are one to a meter, and keep their shares of it.

    Where pairs form a ring, as a delta does, the currents do not settle their sizes. Then the first
    of these that fits is taken: one gain for the bus, one for its P and one for its Q, one for each
    pair, and the least further change of each P and Q.
    """

    def __init__(self, network: Network, demand: Demand) -> None:
        self._demand = demand
        numbers: dict[tuple[str, Leg], int] = {}
        keys = [(unit.bus, (max(leg), min(leg))) for unit, leg in demand.legs]
        self._pair = np.array([numbers.setdefault(key, len(numbers)) for key in keys], int)
        self._sign = np.array([1 if leg[0] > leg[1] else -1 for _, leg in demand.legs])
        self._nominal = self._by_pair(self._pair, demand.rated, len(numbers))
        even = 1 / np.bincount(self._pair)[self._pair]
        self._p_share, self._q_share = (
            np.divide(own, total[self._pair], out=even.copy(), where=total[self._pair] != 0)
            for own, total in (
                (demand.rated.real, self._nominal.real),
                (demand.rated.imag, self._nominal.imag),
            )
        )
        legs: dict[str, list[Leg]] = defaultdict(list)
        for bus, leg in numbers:
            legs[bus].append(leg)
        self._buses = []
        for bus, own in legs.items():
            conductors = sorted({k for leg in own for k in leg} - {0})
            incidence = np.array([[(k == a) - (k == b) for a, b in own] for k in conductors], float)
            nodes = np.array([network.index[bus, k] for k in conductors])
            self._buses.append(_Bus(np.array([numbers[bus, leg] for leg in own]), nodes, incidence))

    @staticmethod
    def _by_pair(pairs: Places, values: Phasors, size: int) -> Phasors:
        total = np.zeros(size, complex)
        np.add.at(total, pairs, values)
        return total

    def rated(self, voltages: Phasors, currents: Phasors) -> Phasors:
        """What each leg would draw at its rated voltage. It is NaN if one has no voltage."""
        demand, sizes = self._demand, np.zeros_like(self._nominal)
        u, pairs, sign = (
            demand.terms.across(voltages),
            self._pair[demand.leg],
            self._sign[demand.leg],
        )
        by_p, by_q = (
            self._by_pair(pairs, sign * demand.terms.currents(demand.power(unit), u), len(sizes))
            for unit in (self._p_share + 0j, 1j * self._q_share)
        )
        if not np.isfinite([by_p, by_q]).all():
            return demand.rated * np.nan
        for own, nodes, incidence in self._buses:
            drawn = np.hstack([incidence * by_p[own], incidence * by_q[own]])
            nominal = np.concatenate([self._nominal.real[own], self._nominal.imag[own]])
            read = np.concatenate([currents[nodes].real, currents[nodes].imag])
            found = _fit(np.vstack([drawn.real, drawn.imag]), read, nominal)
            sizes[own] = found[: len(own)] + 1j * found[len(own) :]
        whole = sizes[self._pair]
        return np.asarray(self._p_share * whole.real + 1j * self._q_share * whole.imag, complex)


def _fit(matrix: Array, read: Array, nominal: Array) -> Array:
    """Each pair's P, and then each pair's Q."""
    best, _, rank, _ = np.linalg.lstsq(matrix, read, rcond=_FITS)
    if rank == len(nominal):
        return np.asarray(best, float)
    pairs, sizes = np.eye(len(nominal) // 2), np.zeros_like(nominal)

    def improved(directions: Array) -> Array:
        gains = np.linalg.lstsq(matrix @ directions, read - matrix @ sizes, rcond=_FITS)[0]
        return sizes + directions @ gains

    def fits(trial: Array) -> bool:
        return bool(abs(matrix @ trial - read).max() <= _FITS * abs(read).max())

    sizes = improved(nominal[:, None])
    apart = improved(nominal[:, None] * np.repeat(np.eye(2), len(pairs), axis=0))
    if fits(sizes) or fits(apart):
        return sizes if fits(sizes) else apart
    sizes = improved(nominal[:, None] * np.vstack([pairs, pairs]))
    return improved(np.eye(len(nominal)))
