"""The admittance matrix of a feeder, and the loads and generators that hang on it.

Per unit is on each bus's voltage to earth and on 1 MVA for a conductor. A vector of voltages has
the unknown nodes first, then the sources', and last a 0 for earth.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_matrix, csc_matrix, csr_matrix, diags
from scipy.sparse.linalg import SuperLU, splu

from nosepoint.broker.messages.conductors import Branch
from nosepoint.grid.errors import InputError
from nosepoint.grid.phases.model import CONSTANT_POWER, Circuit, Generator, Leg, Load
from nosepoint.simulator.reference.equations import Array
from nosepoint.simulator.reference.nodal.conductors import Node, trace

Phasors = NDArray[np.complex128]
Places = NDArray[np.int_]

_LIVE_PU = 0.4  # under this at no load, a conductor is a return or an earthed corner
_LEAK_PU = 1e-9  # gives a voltage to a section that is neither fed nor earthed


@dataclass(eq=False)
class Network:
    """``whole`` and ``series`` are Y with and without its shunts, over all nodes and earth.

    ``gauge`` turns voltages into those of the ``gauged`` phases: from earth or, in a section with
    none, from the mean of the bus's phases. ``floating`` has the nodes of each such section,
    and ``unfed`` the phases that nothing feeds.
    """

    nodes: list[Node]
    held: Phasors
    whole: csc_matrix
    series: csc_matrix
    gauged: list[Node]
    gauge: csr_matrix
    floating: Sequence[Sequence[int]] = ()
    unfed: Sequence[int] = ()

    def __post_init__(self) -> None:
        self.index = {node: number for number, node in enumerate(self.nodes)}
        self.earth, self.count = len(self.nodes), len(self.nodes) - len(self.held)
        self.inner: csc_matrix = self.whole[: self.count, : self.count]
        self._outer = self.whole[: self.count, self.count : self.earth]

    @functools.cached_property
    def lu(self) -> SuperLU:
        return splu(self.inner)

    def idle(self, held: Phasors) -> Phasors:
        """The voltages at no load, for these of the sources."""
        return np.concatenate([self.lu.solve(-(self._outer @ held)), held, [0]])


class Terms(NamedTuple):
    """Each draws ``s·|u|^exponent``, where ``u`` is the voltage from ``plus`` to ``minus``."""

    plus: Places
    minus: Places
    exponent: Array

    def across(self, voltages: Phasors) -> Phasors:
        return voltages[self.plus] - voltages[self.minus]

    def currents(self, power: Phasors, u: Phasors) -> Phasors:
        return np.conj(power * abs(u) ** self.exponent / u)

    def by_node(self, currents: Phasors, size: int) -> Phasors:
        drawn = np.zeros(size, complex)
        np.add.at(drawn, self.plus, currents)
        np.subtract.at(drawn, self.minus, currents)
        return drawn


class Demand(NamedTuple):
    """A leg is a load or generator with two of its conductors. Those on a dead phase are left out.

    ``rated`` is what each leg draws at its rated voltage. A term belongs to one ``leg``, and takes
    ``by_p`` of its P and ``by_q`` of its Q.
    """

    terms: Terms
    leg: Places
    by_p: Array
    by_q: Array
    legs: list[tuple[Load | Generator, Leg]]
    rated: Phasors

    def power(self, rated: Phasors) -> Phasors:
        own = rated[self.leg]
        return np.asarray(self.by_p * own.real + 1j * self.by_q * own.imag, complex)


def of_circuit(
    circuit: Circuit, branches: Iterable[Branch] | None = None
) -> tuple[Network, Demand]:
    """``branches`` are the matrices as the buses report them, in place of the elements' own."""
    reached, fed, unearthed = trace(circuit)
    buses = {bus.id: bus for bus in circuit.buses}
    held = {
        (source.bus, k): source.voltage_pu * np.exp(1j * math.radians(angle))
        for source in circuit.sources
        for k, angle in zip(buses[source.bus].phases, source.angles_degrees, strict=True)
    }
    nodes = [*(node for node in reached if node not in held), *held]
    if fed <= held.keys():
        raise InputError(f"{circuit.name}: no closed line leaves a source")
    index, earth = {node: number for number, node in enumerate(nodes)}, len(nodes)
    reported = list(branches or ())
    ends = [element.ends for element in circuit.elements] if branches is None else []
    places = [
        [index.get(end, earth) for end in own] for own in (*ends, *(b.nodes for b in reported))
    ]
    rows = [i for own in places for i in own for _ in own]
    columns = [j for own in places for _ in own for j in own]
    kv = np.array([*(buses[bus].phase_kv for bus, _ in nodes), 0.0])
    leak = np.zeros(earth + 1)
    leak[[index[n] for section in unearthed if fed.isdisjoint(section) for n in section]] = _LEAK_PU

    def matrix(shunts: bool) -> csc_matrix:
        if branches is None:
            siemens = [y for element in circuit.elements for y in element.admittance(shunts=shunts)]
            values = np.array(siemens, complex) * kv[rows] * kv[columns]
        else:
            values = np.concatenate([_reported(branch, shunts) for branch in reported])
        return csc_matrix(coo_matrix((values, (rows, columns)), (earth + 1,) * 2) + diags(leak))

    dead = {(bus.id, k) for bus in circuit.buses for k in bus.phases} - fed
    network = Network(
        nodes,
        np.array(list(held.values())),
        matrix(True),
        matrix(False),
        [],
        csr_matrix((0, earth + 1)),
        [[index[node] for node in section] for section in unearthed],
        [index[node] for node in nodes if node in dead],
    )
    _gauge_phases(network, fed, unearthed)
    return network, _demand(circuit, network, fed, dead)


def _reported(branch: Branch, shunts: bool) -> Phasors:
    values = np.zeros(len(branch.nodes) ** 2, complex)
    for part in filter(None, (branch.series, branch.shunt if shunts else ())):
        if len(part) != len(values):
            raise InputError(f"the matrix of {branch.id} does not fit its nodes")
        values += [complex(*pair) for pair in part]
    return values


def _gauge_phases(network: Network, fed: set[Node], unearthed: list[list[Node]]) -> None:
    idle, peers = network.idle(network.held), {}
    for section in unearthed:
        groups: dict[str, list[int]] = {}
        for node in filter(fed.__contains__, section):
            peers[node] = groups.setdefault(node[0], [])
            peers[node].append(network.index[node])
    entries: list[tuple[int, int, float]] = []
    for number, node in enumerate(network.nodes[: network.count]):
        group = group if len(group := peers.get(node, [])) > 1 else []
        size = abs(idle[number] - sum(idle[k] / len(group) for k in group))
        # Two of three phases are √3/2 from their mean; the halves of one winding are a whole 1.
        gain = 2 / math.sqrt(3) if len(group) == 2 and size < 0.94 else 1.0
        if node in fed and gain * size > _LIVE_PU:
            row = len(network.gauged)
            entries += [(row, number, gain), *((row, k, -gain / len(group)) for k in group)]
            network.gauged.append(node)
    rows, columns, values = np.array(entries).reshape(-1, 3).T
    shape = len(network.gauged), network.earth + 1
    network.gauge = csr_matrix((values, (rows.astype(int), columns.astype(int))), shape)


def _demand(circuit: Circuit, network: Network, fed: set[Node], dead: set[Node]) -> Demand:
    kv = {bus.id: bus.phase_kv for bus in circuit.buses}
    legs: list[tuple[Load | Generator, Leg]] = []
    rows, rated = list[tuple[float, ...]](), []
    units: tuple[Load | Generator, ...] = (*circuit.loads, *circuit.generators)
    for unit in units:
        laws, ratio, sign = (CONSTANT_POWER, CONSTANT_POWER), 1.0, -1
        if isinstance(unit, Load):
            laws, ratio, sign = (unit.p_law, unit.q_law), kv[unit.bus] / unit.leg_kv, 1
        parts: dict[float, list[float]] = {}
        for side, law in enumerate(laws):
            for share, exponent in law:
                parts.setdefault(exponent, [0.0, 0.0])[side] += share * ratio**exponent
        for leg in unit.legs:
            ends = [(unit.bus, k) for k in leg]
            if dead.isdisjoint(ends) and not fed.isdisjoint(ends):
                plus, minus = (network.index.get(end, network.earth) for end in ends)
                rows += [(plus, minus, len(legs), e, *shares) for e, shares in parts.items()]
                legs.append((unit, leg))
                rated.append(sign * complex(unit.p_mw, unit.q_mvar) / len(unit.legs))
    table = np.array(rows, float).reshape(-1, 6).T.copy()
    (one, other, number), (exponents, by_p, by_q) = table[:3].astype(int), table[3:]
    return Demand(Terms(one, other, exponents), number, by_p, by_q, legs, np.array(rated, complex))
