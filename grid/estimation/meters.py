"""What a meter reads of a state: magnitudes and powers, and never an angle."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from nosepoint.grid.estimation.model import Model, Slopes, sparse
from nosepoint.grid.nodal.network import Array

Quantity = Literal["v", "p", "q", "i"]
QUANTITIES: tuple[Quantity, ...] = ("v", "p", "q", "i")

_FLOOR, _LEAST_SHARE, _NO_CURRENT = 1e-5, 0.1, 1e-9


class Row(NamedTuple):
    """One quantity, per unit on 1 MVA. With no ``phase`` it is a total power or a mean size."""

    bus: str
    phase: int | None
    quantity: Quantity
    value: float
    deviation: float


def meter_rows(
    bus: str, phase: int | None, values: Mapping[Quantity, float], sigma: float
) -> list[Row]:
    rows, least = [], _LEAST_SHARE * math.hypot(values.get("p", 0), values.get("q", 0))
    for quantity, value in values.items():
        size = max(abs(value), least if quantity in "pq" else 0)
        rows.append(Row(bus, phase, quantity, value, math.hypot(sigma * size, _FLOOR)))
    return rows


class Meters:
    """A meter on each live phase of ``buses``. It reads the flow from the bus's ``parent``.

    Power is that at the bus's own terminals or, with ``sending``, what enters the series impedance
    at the parent's, as on a balanced radial feeder. A source's meter reads its whole output.
    """

    def __init__(
        self, model: Model, parent: Mapping[str, str | None], buses: Iterable[str], sending: bool
    ) -> None:
        network, count, wanted = model.network, len(model.node), set(buses)
        live = (*network.gauged, *network.nodes[network.count :])
        self.phases: dict[str, dict[int, int]] = {}
        ends = defaultdict(list)
        for end, node in enumerate(model.node.tolist()):
            ends[node].append(end)
        nodes: list[int] = []
        powered: list[int] = []
        inflow: list[tuple[int, int, float]] = []
        sent: list[tuple[int, int, float]] = []
        for bus, phase in (node for node in live if node[0] in wanted):
            row, node = len(nodes), network.index[bus, phase]
            self.phases.setdefault(bus, {})[phase] = row
            feeding = [e for e in ends[node] if parent[bus] in model.buses[model.owner[e]]]
            own = [(row, e + k, -1.0) for e in feeding for k in ((0,) if sending else (0, count))]
            far, at = own, node
            if node >= network.count:
                output = model.incidence[node]
                own = far = [(row, *pair) for pair in zip(output.indices, output.data, strict=True)]
            elif sending:  # each line has two ends, side by side
                at = network.index[str(parent[bus]), phase]
                far = [(row, e + 1 if e + 1 < count and model.owner[e + 1] == model.owner[e]
                        else e - 1, 1.0) for e in feeding]  # fmt: skip
            nodes.append(node)
            powered.append(at)
            inflow += own
            sent += far
        self._nodes, self._powered = np.array(nodes, int), np.array(powered, int)
        shape = len(nodes), model.incidence.shape[1]
        self._inflow, self._sent = _matrix(shape, inflow), _matrix(shape, sent)

    def select(self, rows: Sequence[Row]) -> csr_matrix:
        """Turns all that is read into these rows, in units of their deviations."""
        entries = []
        for number, row in enumerate(rows):
            own = self.phases[row.bus]
            places = list(own.values()) if row.phase is None else [own[row.phase]]
            weight = 1 / row.deviation / (1 if row.quantity in "pq" else len(places))
            first = QUANTITIES.index(row.quantity) * len(self._nodes)
            entries += [(number, first + place, weight) for place in places]
        return _matrix((len(rows), 4 * len(self._nodes)), entries)

    def read(self, at: Slopes) -> Array:
        """Each quantity in turn, for every metered phase."""
        power = at.voltages[self._powered] * (self._sent @ at.currents).conj()
        sizes = abs(at.voltages[self._nodes]), abs(self._inflow @ at.currents)
        return np.concatenate([sizes[0], power.real, power.imag, sizes[1]])

    def slopes(self, at: Slopes) -> csr_matrix:
        count = len(self._nodes)
        v, i = at.voltages[self._nodes], self._inflow @ at.currents
        far, sent = at.voltages[self._powered], self._sent @ at.currents
        by_v, by_far = at.by_voltage[self._nodes].tocoo(), at.by_voltage[self._powered].tocoo()
        by_i, by_sent = (self._inflow @ at.by_current).tocoo(), (self._sent @ at.by_current).tocoo()
        v, i = (z.conj() * (abs(z) > _NO_CURRENT) / np.maximum(abs(z), _NO_CURRENT) for z in (v, i))
        rows, columns = np.append(by_far.row, by_sent.row), np.append(by_far.col, by_sent.col)
        power = np.append(
            by_far.data * sent.conj()[by_far.row], far[by_sent.row] * by_sent.data.conj()
        )
        return sparse(
            (4 * count, at.by_voltage.shape[1]),
            (by_v.row, by_v.col, (v[by_v.row] * by_v.data).real),
            (count + rows, columns, power.real),
            (2 * count + rows, columns, power.imag),
            (3 * count + by_i.row, by_i.col, (i[by_i.row] * by_i.data).real),
        )

    def rows(self, read: Array, buses: Iterable[str], sigma: float) -> list[Row]:
        """The rows of whole meters at these buses, if they showed ``read``."""
        table = read.reshape(4, -1).T.tolist()
        return [
            row
            for bus in buses
            for phase, place in self.phases[bus].items()
            for row in meter_rows(
                bus, phase, dict(zip(QUANTITIES, table[place], strict=True)), sigma
            )
        ]


def _matrix(shape: tuple[int, int], entries: Sequence[tuple[int, int, float]]) -> csr_matrix:
    rows, columns, values = np.array(entries, float).reshape(-1, 3).T
    return sparse(shape, (rows.astype(int), columns.astype(int), values))
