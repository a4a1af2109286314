"""Finds the size of each load from the currents that its bus's meter reads."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nosepoint.grid.nodal.network import Demand, Network, Phasors, Places
from nosepoint.grid.phases.model import Leg
from nosepoint.simulator.reference.equations import Array

_FITS = 1e-9


class _Buses(NamedTuple):
    """A row for each bus with so many pairs and so many nodes.

    ``incidence`` is +1 and −1 where a pair's current leaves and enters the ``nodes``.
    """

    pairs: Places
    nodes: Places
    incidence: Array


class LoadFit:
    """Loads between one pair of conductors are one to a meter, and keep their shares of it.

    Where pairs form a ring, as a delta does, a current could circle it unseen. Then the simplest
    pattern of gains on the nominal sizes that explains the reading is taken. If none does, it is
    the least change from one gain for all, and the fit is not settled.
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
        alike: dict[tuple[int, ...], list[tuple[list[int], Places, Array]]] = defaultdict(list)
        for bus, own in legs.items():
            conductors = sorted({k for leg in own for k in leg} - {0})
            incidence = np.array([[(k == a) - (k == b) for a, b in own] for k in conductors], float)
            nodes = np.array([network.index[bus, k] for k in conductors])
            alike[incidence.shape].append(([numbers[bus, leg] for leg in own], nodes, incidence))
        self._buses = [_Buses(*map(np.array, zip(*rows, strict=True))) for rows in alike.values()]

    @staticmethod
    def _by_pair(pairs: Places, values: Phasors, size: int) -> Phasors:
        total = np.zeros(size, complex)
        np.add.at(total, pairs, values)
        return total

    def rated(self, voltages: Phasors, currents: Phasors) -> tuple[Phasors, bool]:
        """What each leg draws at its rated voltage, or NaN; and whether that is settled."""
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
        if not (np.isfinite([by_p, by_q]).all() and np.isfinite(currents).all()):
            return demand.rated * np.nan, False
        settled = True
        for own, nodes, incidence in self._buses:
            drawn = np.dstack([incidence * by_p[own][:, None], incidence * by_q[own][:, None]])
            matrices = np.hstack([drawn.real, drawn.imag])
            read = np.hstack([currents[nodes].real, currents[nodes].imag])
            left, values, right = np.linalg.svd(matrices, full_matrices=False)
            told = values > _FITS * values[:, :1]
            along = np.einsum("bij,bi->bj", left, read) / np.where(told, values, np.inf)
            found, ranks = np.einsum("bij,bi->bj", right, along), told.sum(axis=1)
            nominal = np.hstack([self._nominal.real[own], self._nominal.imag[own]])
            for bus in np.flatnonzero(ranks < nominal.shape[1]):
                given = matrices[bus], read[bus], nominal[bus], incidence[bus]
                found[bus], sure = _simplest(*given, ranks[bus])
                settled &= sure
            sizes[own] = found[:, : own.shape[1]] + 1j * found[:, own.shape[1] :]
        whole = sizes[self._pair]
        return np.asarray(
            self._p_share * whole.real + 1j * self._q_share * whole.imag, complex
        ), settled


def _simplest(
    matrix: Array, read: Array, nominal: Array, incidence: Array, rank: int
) -> tuple[Array, bool]:
    """Each pair's P and then each pair's Q, where many would fit, and whether that is settled."""
    for groups in _groupings(incidence):
        directions = (nominal * groups).T
        directions = directions[:, directions.any(axis=0)]
        gains, _, told, _ = np.linalg.lstsq(matrix @ directions, read, rcond=_FITS)
        sizes = directions @ gains
        # With no equation to spare, a grouping would explain any reading.
        if (
            len(gains) == told < rank
            and abs(matrix @ sizes - read).max() <= _FITS * abs(read).max()
        ):
            return sizes, True
    drawn = matrix @ nominal
    sizes = nominal * (drawn @ read) / max(float(drawn @ drawn), 1e-300)
    return sizes + np.linalg.lstsq(matrix, read - matrix @ sizes, rcond=_FITS)[0], False


def _groupings(incidence: Array) -> Iterator[NDArray[np.floating]]:
    """Each row of a grouping marks the Ps and Qs that share a gain. The simplest come first."""
    together, apart = np.ones((1, 2)), np.eye(2)
    every = np.ones((1, incidence.shape[1]))
    sides = [np.array([row != 0, row == 0], float) for row in incidence]
    yield from (np.kron(kinds, every) for kinds in (together, apart))
    yield from (np.kron(together, side) for side in sides)
    for one, other in (apart, apart[::-1]):
        yield from (np.vstack([np.kron(one, side), np.kron(other, every)]) for side in sides)
    yield np.kron(together, np.eye(every.size))
    yield from (np.kron(apart, side) for side in sides)
