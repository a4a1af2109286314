"""The voltages, loadings and unbalances that a state of one layout shows."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from nosepoint.grid.model import Feeder, Line
from nosepoint.grid.nodal.conductors import Node
from nosepoint.grid.nodal.network import Phasors
from nosepoint.grid.ratings import conductor_ratings, line_ratings
from nosepoint.grid.tree import Tree
from nosepoint.simulator.reference.equations import Array, Mask, P, Q, V
from nosepoint.simulator.reference.nodal.oracle import NodalOracle

_TURN = np.exp(2j * np.pi / 3)
_DEAD_PU = 1e-3


class Gauge(NamedTuple):
    """Where a value is read. A line's has all its ``buses``, and its rating."""

    buses: tuple[str, ...]
    phase: int | None = None
    line: str | None = None
    amps: float = 0.0


class Shown(NamedTuple):
    """Per unit, as shares of the ratings, and in percent."""

    voltages: Array
    loadings: Array
    unbalances: Array


class Instruments:
    """``fed`` marks the voltmeters that the voltage headroom concerns: live, and not a source's."""

    voltmeters: list[Gauge]
    ammeters: list[Gauge]
    three_phase: Sequence[Gauge] = ()
    fed: Mask
    rated: int
    unrated: int


class RadialInstruments(Instruments):
    """``feeder`` is switched as ``tree`` is. Each line is its own π section behind its own tap."""

    def __init__(self, feeder: Feeder, tree: Tree) -> None:
        rows, index, known = tree.rows, tree.index, line_ratings(feeder)
        self.voltmeters = [Gauge((row.id,)) for row in rows]
        self.fed = np.arange(len(rows)) >= tree.sources
        live = [line for line in feeder.lines if line.closed and line.to_bus in index]
        lines = [line for line in live if known.get(line.id)]
        self.rated, self.unrated = len(lines), sum(known.get(one.id, 0) is None for one in live)
        kv = {bus.id: bus.base_kv for bus in feeder.buses}

        def fed(line: Line) -> int:
            return max(index[line.from_bus], index[line.to_bus])

        switches = Counter(fed(line) for line in live if not (line.r_pu or line.x_pu))
        self.ammeters = [
            Gauge((rows[fed(line)].id,), None, line.id, _amps(known[line.id], kv[line.from_bus]))
            for line in lines
        ]
        self._bus = np.array([fed(line) for line in lines], int)
        self._parent = np.array([rows[k].parent for k in self._bus], int)
        self._merged = np.array([complex(rows[k].r, rows[k].x) for k in self._bus], complex)
        self._turns = np.sqrt([rows[k].ratio for k in self._bus])
        self._forward = np.array([index[line.to_bus] == fed(line) for line in lines], bool)
        self._z = np.array([complex(line.r_pu, line.x_pu) for line in lines], complex)
        self._half = np.array([complex(line.g_pu, line.b_pu) / 2 for line in lines], complex)
        self._tap = np.array([line.tap for line in lines])
        self._twins = np.array([switches[k] or 1 for k in self._bus])
        self._limit = np.array([known[line.id] for line in lines], float) / feeder.base_mva

    @np.errstate(all="ignore")
    def read(self, state: Array) -> Shown:
        above, forward, tap = np.sqrt(state[V, self._parent]), self._forward, self._tap
        arriving = (state[P, self._bus] - 1j * state[Q, self._bus]) / (above * self._turns)
        own = above * self._turns - self._merged * arriving
        inner, to = np.where(forward, above, own) / tap, np.where(forward, own, above)
        solid = np.where(forward, arriving, -arriving * tap) / self._twins
        series = np.where(self._z == 0, solid, (inner - to) / self._z)
        ends = abs(series + self._half * inner) / tap, abs(series - self._half * to)
        return Shown(np.sqrt(state[V]), np.maximum(*ends) / self._limit, np.zeros(0))


class NodalInstruments(Instruments):
    """``feeder`` is switched as ``oracle`` is, if it is balanced. ``loaded`` is unswitched."""

    def __init__(self, feeder: Feeder, oracle: NodalOracle, loaded: NodalOracle) -> None:
        network, by_phase = oracle.network, oracle.by_phase
        live = {*network.gauged, *network.nodes[network.count :]}
        meters = {node: (0, 1.0) for node in network.nodes if node in live}
        if by_phase:
            meters |= {node: how for node, how in _voltmeters(loaded) if node in network.index}
        self.voltmeters = [Gauge((bus,), k if by_phase else None) for bus, k in meters]
        self.fed = np.array([n in live and network.index[n] < network.count for n in meters])
        ends = [(node, (node[0], to)) for node, (to, _) in meters.items()]
        self._across = np.array([[network.index.get(n, network.earth) for n in e] for e in ends]).T
        self._base = np.array([base for _, base in meters.values()])
        buses = [bus for bus in oracle.parent if all((bus, k) in meters for k in (1, 2, 3))]
        self.three_phase = [Gauge((bus,)) for bus in buses]
        self._three = np.array([network.index[b, k] for b in buses for k in (1, 2, 3)], int)
        self._wire_ammeters(oracle, _circuit_limits(oracle) if by_phase else _line_limits(feeder))

    def _wire_ammeters(self, oracle: NodalOracle, limits: _Limits) -> None:
        network, (places, whole, series) = oracle.network, oracle.network.elements
        shunt, gauges = whole - series, dict[Gauge, int]()
        rows: list[tuple[int, int]] = []
        entries: list[tuple[int, int, complex, complex]] = []
        self.rated = self.unrated = first_end = first = 0
        for name, own in zip(oracle.element_ids, places, strict=True):
            nodes = {row: network.nodes[k] for row, k in enumerate(own) if k < network.earth}
            buses = tuple(dict(nodes.values()))
            if name in limits and len(buses) > 1:
                amps, currents = limits[name] or (0.0, {})
                self.rated, self.unrated = self.rated + bool(amps), self.unrated + (not amps)
                for row in (row for row, node in nodes.items() if node in currents):
                    gauge = Gauge(buses, nodes[row][1] if oracle.by_phase else None, name, amps)
                    at, limit = first + row * len(own), currents[nodes[row]]
                    entries += [
                        (len(rows), k, series[at + j] / limit, shunt[at + j] / limit)
                        for j, k in enumerate(own)
                    ]
                    rows.append((gauges.setdefault(gauge, len(gauges)), first_end + row))
            first_end, first = first_end + len(own), first + len(own) ** 2
        self.ammeters = list(gauges)
        self._gauge, self._end = np.array(rows, int).reshape(-1, 2).T
        table = np.array(entries, complex).reshape(-1, 4).T
        cells, shape = tuple(table[:2].real.astype(int)), (len(rows), network.earth + 1)
        self._series, self._shunt = (csr_matrix((values, cells), shape) for values in table[2:])

    @np.errstate(all="ignore")
    def read(self, voltages: Phasors, impedances: Array | None) -> Shown:
        """``impedances``: at each end of each element, its impedance over the model's."""
        series = self._series @ voltages / (1 if impedances is None else impedances[self._end])
        loadings = np.zeros(len(self.ammeters))
        np.maximum.at(loadings, self._gauge, abs(series + self._shunt @ voltages))
        phasors = voltages[self._three].reshape(-1, 3)
        one, other = (abs(phasors @ turn ** np.arange(3)) for turn in (_TURN, _TURN.conjugate()))
        larger = np.maximum(one, other)
        unbalances = np.where(larger > _DEAD_PU, 100 * np.minimum(one, other) / larger, 0)
        plus, minus = voltages[self._across]
        return Shown(abs(plus - minus) / self._base, loadings, unbalances)


# By element: its rating in amperes, and the per-unit current that may enter at each node.
_Limits = dict[str, tuple[float, dict[Node, float]] | None]


def _amps(mva: float | None, kv: float | None) -> float:
    return 1e3 * (mva or 0.0) / math.sqrt(3) / (kv or 1.0)


def _line_limits(feeder: Feeder) -> _Limits:
    known, kv = line_ratings(feeder), {bus.id: bus.base_kv for bus in feeder.buses}
    return {
        line.id: (_amps(mva, kv[line.from_bus]), {(line.from_bus, 1): mva, (line.to_bus, 1): mva})
        if (mva := known[line.id])
        else None
        for line in feeder.lines
        if line.id in known
    }


def _circuit_limits(oracle: NodalOracle) -> _Limits:
    circuit, found = oracle.circuit, _Limits()
    kv = {bus.id: bus.phase_kv for bus in circuit.buses}
    for name, amps in conductor_ratings(circuit).items():
        element = circuit.element(name)
        pairs = zip(element.ends, amps or (), strict=False)
        currents = {node: limit * kv[node[0]] / 1e3 for node, limit in pairs if limit < math.inf}
        found[name] = (element.rating_amps, currents) if element.rating_amps else None
    return found


def _voltmeters(oracle: NodalOracle) -> Iterator[tuple[Node, tuple[int, float]]]:
    """For each live phase: the conductor that it is read to, and what reads as 1 pu.

    A phase is read to a neutral that a load or a line uses, and on a delta to the next phase.
    """
    circuit, network = oracle.circuit, oracle.network
    idle = dict(zip(network.nodes, network.idle(network.held).tolist(), strict=False))
    live = {*network.gauged, *network.nodes[network.count :]}
    floating = {network.nodes[k] for section in network.floating for k in section}
    returns = {(unit.bus, k) for unit, leg in oracle.demand.legs for k in leg}
    wired = {end for element in circuit.elements if element.kind == "line" for end in element.ends}
    for bus in circuit.buses:
        phases = [k for k in bus.phases if (bus.id, k) in live]
        used = (k for ends in (returns, wired) for k in bus.neutrals if (bus.id, k) in ends)
        neutral, sizes = next(used, 0), [abs(idle[bus.id, k]) for k in phases]
        off_centre = len(phases) == 3 and min(sizes) < 0.75 * max(sizes)
        delta = [k for k in phases if not neutral and (off_centre or (bus.id, k) in floating)]
        for k in phases:
            at = delta.index(k) if k in delta else 0
            ring = delta[at - at % 3 :][:3] if k in delta else [k]
            if (other := ring[(at + 1) % 3 % len(ring)]) == k:
                yield (bus.id, k), (neutral, 1.0)
                continue
            across = abs(idle[bus.id, k] - idle[bus.id, other])
            yield (bus.id, k), (other, 3**0.5 if 0.75 < across / 3**0.5 < 1.5 else across)
