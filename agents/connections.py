"""Cuts an unbalanced or looped feeder into what each bus knows of itself. No agent imports it."""

from __future__ import annotations

import cmath
import math
from collections import defaultdict
from dataclasses import replace

from nosepoint.agents.ratings import bands, branch_ratings
from nosepoint.broker.messages.conductors import (
    MAX_FRONT,
    Branch,
    Connections,
    Injection,
    LoadLeg,
    Phasor,
    VoltageControl,
)
from nosepoint.broker.messages.limits import BranchRating
from nosepoint.grid import model as balanced
from nosepoint.grid.decoupled import decoupled
from nosepoint.grid.errors import InputError
from nosepoint.grid.model import Feeder, derived
from nosepoint.grid.phases.layout import back_fed, energised, layout
from nosepoint.grid.phases.model import Circuit, Element, Leg, Matrix
from nosepoint.grid.phases.network import network
from nosepoint.grid.phases.voltmeters import voltmeters
from nosepoint.grid.regulators import regulators
from nosepoint.grid.tree import zip_shares


@derived
def circuit_of(feeder: Feeder) -> Circuit:
    """A balanced feeder becomes one conductor, with a load of 1 + j1 at every bus to be scaled."""
    if feeder.circuit is not None:
        return feeder.circuit
    shares = zip_shares(feeder)
    loads = tuple(balanced.Load(bus.id, 1, 1, *shares.get(bus.id, ())) for bus in feeder.buses)
    return decoupled(replace(feeder, loads=loads, generators=()), phases=(1,))


def connections(feeder: Feeder, circuit: Circuit | None = None) -> dict[str, Connections]:
    """For each bus that a source reaches, in depth-first order.

    ``circuit`` is that of the feeder with its switches and taps as they now stand.
    """
    whole = circuit or circuit_of(feeder)
    circuit, feeding = energised(whole), back_fed(whole)
    _require_narrow(circuit)
    grid, found = network(circuit), layout(circuit)
    branches: dict[str, list[Branch]] = defaultdict(list)
    ratings = branch_ratings(feeder, circuit)
    for element in circuit.elements:
        kv = {end.bus: grid.buses[end.bus].phase_kv for end in element.terminals}
        branch = _branch(element, kv, ratings)
        for bus in dict(branch.nodes):
            branches[bus].append(branch)
    marks: dict[tuple[str, str], list[int]] = defaultdict(list)
    for mark, places in grid.marks().items():
        for bus, conductor in (grid.nodes[place] for place in places):
            marks[bus, mark].append(conductor)
    groups: dict[str, list[tuple[int, ...]]] = defaultdict(list)
    for group in grid.floating:
        groups[grid.nodes[group[0]][0]].append(tuple(grid.nodes[place][1] for place in group))
    root, *others = sources = [source.bus for source in circuit.sources]
    loads, bridges, controls = _loads(circuit), _bridges(circuit), _controls(feeder, circuit)
    voltages, generation, opened = _sources(circuit), _generation(circuit), _open(circuit)
    result = {}
    for bus in found.parent:
        # Last listed, first walked: the agents then find the tree of ``layout``.
        near = [other for branch in branches[bus] for other in dict(branch.nodes) if other != bus]
        peers = others if bus == root else [root] if bus in sources else []
        neighbours = tuple(dict.fromkeys([*reversed(near), *peers]))
        result[bus] = Connections(
            conductors=grid.buses[bus].conductors,
            phases=tuple(marks[bus, "phases"]),
            held=tuple(marks[bus, "held"]),
            unearthed=tuple(groups[bus]),
            stretched=tuple(marks[bus, "stretched"]),
            pinned=tuple(marks[bus, "pinned"]),
            dead=tuple(marks[bus, "dead"]),
            unfed=tuple(marks[bus, "unfed"]),
            branches=tuple(branches[bus]),
            loads=loads.get(bus, ()),
            control=controls.get(bus),
            source=voltages.get(bus, ()),
            generation=generation.get(bus, ()),
            open=opened.get(bus, ()),
            neighbours=neighbours,
            spurs=tuple(other for other in neighbours if frozenset((bus, other)) in bridges),
            root=bus == root,
            balanced=feeder.circuit is None,
            band=bands(feeder).get(bus),
            voltmeters=tuple(
                meter
                for meter in _voltmeters(feeder).get(bus, ())
                if meter[1] or meter[0] not in (*marks[bus, "phases"], *marks[bus, "held"])
            ),
            back_fed=bus in feeding,
        )
    return result


def _require_narrow(circuit: Circuit) -> None:
    bus, front = max(layout(circuit).front.items(), key=lambda entry: len(entry[1]))
    if len(front) > MAX_FRONT:
        raise InputError(
            f"{circuit.name} is too meshed for the agents: the buses beyond {bus} are tied to "
            f"{len(front)} conductors before it, and the limit is {MAX_FRONT}; 'analyze' accepts it"
        )


@derived
def _voltmeters(feeder: Feeder) -> dict[str, list[tuple[int, int, float]]]:
    """As loaded, so that a phase that is lost later shows as an undervoltage."""
    found = defaultdict(list)
    if feeder.circuit is not None:
        meters = voltmeters(energised(feeder.circuit))
        for (bus, phase), to, base in zip(meters.nodes, meters.to, meters.base, strict=True):
            found[bus].append((phase, to, float(base)))
    return found


def _branch(
    element: Element, kv: dict[str, float], ratings: dict[str, BranchRating | None]
) -> Branch:
    ends = [(end.bus, k, k and k not in end.open) for end in element.terminals
            for k in end.conductors]  # fmt: skip
    kept = [(row, kv[bus]) for row, (bus, _, closed) in enumerate(ends) if closed]
    series, shunt = element.series or (0j,) * len(ends) ** 2, element.shunt
    if element.steps or not element.closed:
        series = element.admittance(shunts=False)
        shunt = tuple(a - b for a, b in zip(element.admittance(), series, strict=True))

    def per_unit(y: Matrix) -> tuple[tuple[float, float], ...]:
        entries = (y[i * len(ends) + j] * one * other for i, one in kept for j, other in kept)
        return tuple((entry.real, entry.imag) for entry in entries)

    if rating := ratings.get(element.id):
        rating = replace(rating, currents=tuple(rating.currents[row] for row, _ in kept))
    return Branch(
        id=element.id,
        nodes=tuple(ends[row][:2] for row, _ in kept),
        series=per_unit(series),
        shunt=per_unit(shunt) if any(shunt) else (),
        rating=rating,
        exempt=element.id not in ratings,
    )


def _loads(circuit: Circuit) -> dict[str, tuple[LoadLeg, ...]]:
    """Loads between the same two conductors are one to a meter."""
    kv = {bus.id: bus.phase_kv for bus in circuit.buses}
    terms: dict[tuple[str, Leg], dict[float, complex]] = defaultdict(lambda: defaultdict(complex))
    rated: dict[tuple[str, Leg], complex] = defaultdict(complex)
    for load in circuit.loads:
        p, q = load.p_mw / len(load.legs), 1j * load.q_mvar / len(load.legs)
        for a, b in load.legs if p or q else ():
            key = load.bus, (max(a, b), min(a, b))
            rated[key] += p + q
            for power, law in ((p, load.p_law), (q, load.q_law)):
                for share, exponent in law:
                    terms[key][exponent] += power * share * (kv[load.bus] / load.leg_kv) ** exponent
    legs: dict[str, tuple[LoadLeg, ...]] = defaultdict(tuple)
    for (bus, leg), total in rated.items():
        parts = tuple((e, power.real, power.imag) for e, power in terms[bus, leg].items())
        legs[bus] += (LoadLeg(between=leg, terms=parts, rated=(total.real, total.imag)),)
    return legs


def _sources(circuit: Circuit) -> dict[str, tuple[Phasor, ...]]:
    found = {}
    for source in circuit.sources:
        held = (cmath.rect(source.voltage_pu, math.radians(a)) for a in source.angles_degrees)
        found[source.bus] = tuple((voltage.real, voltage.imag) for voltage in held)
    return found


def _generation(circuit: Circuit) -> dict[str, tuple[Injection, ...]]:
    found: dict[str, tuple[Injection, ...]] = defaultdict(tuple)
    for unit in circuit.generators:
        for leg in unit.legs:
            p, q = unit.p_mw / len(unit.legs), unit.q_mvar / len(unit.legs)
            found[unit.bus] += (Injection(between=leg, p=p, q=q),)
    return found


def _open(circuit: Circuit) -> dict[str, tuple[str, ...]]:
    found: dict[str, tuple[str, ...]] = defaultdict(tuple)
    for element in circuit.elements:
        for end in element.terminals if len(element.terminals) > 1 and not element.closed else ():
            found[end.bus] += (element.id,)
    return found


def _controls(feeder: Feeder, circuit: Circuit) -> dict[str, VoltageControl]:
    """With the switches as they stand in ``circuit``, since those join regulators into one."""
    if feeder.circuit is not None or not any(unit.voltage_pu for unit in feeder.generators):
        return {}
    closed = {own.id for own in circuit.elements if own.kind == "line" and own.closed}
    opened = {line.id for line in feeder.lines} - closed
    return {
        bus: VoltageControl(
            v_set=own.v_set,
            min_q=own.min_q if math.isfinite(own.min_q) else None,
            max_q=own.max_q if math.isfinite(own.max_q) else None,
        )
        for bus, own in regulators(feeder.switched(opened, closed), layout(circuit).parent).items()
    }


def _bridges(circuit: Circuit) -> set[frozenset[str]]:
    """The pairs of neighbours that are on no loop, however the switches stand (Tarjan)."""
    near: dict[str, set[str]] = defaultdict(set)
    root = circuit.sources[0].bus
    joined = [{end.bus for end in element.terminals} for element in circuit.elements]
    for buses in (*joined, *({root, source.bus} for source in circuit.sources)):
        for bus in buses:
            near[bus] |= buses - {bus}
    parent: dict[str, str] = {}
    stack = [(root, root)]
    while stack:
        bus, above = stack.pop()
        if bus not in parent:
            parent[bus] = above
            stack += [(other, bus) for other in near[bus]]
    rank = {bus: number for number, bus in enumerate(parent)}
    highest = dict(rank)
    for bus, above in reversed(parent.items()):
        highest[bus] = min([highest[bus], *(rank[other] for other in near[bus] - {above})])
        highest[above] = min(highest[above], highest[bus])
    return {frozenset(pair) for pair in parent.items() if highest[pair[0]] == rank[pair[0]]}
