"""The current in each line and transformer of a solved feeder, beside its rating."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from nosepoint.grid.arrays import Floats, Indices
from nosepoint.grid.lines import stub_shunt
from nosepoint.grid.model import Feeder, Line, derived
from nosepoint.grid.phases.layout import layout
from nosepoint.grid.phases.model import EARTH, Circuit, per_wiring
from nosepoint.grid.ratings import conductor_ratings, line_ratings
from nosepoint.grid.step import zip_factor
from nosepoint.grid.topology import topology

if TYPE_CHECKING:
    from nosepoint.grid.phases.elimination import Complexes
    from nosepoint.grid.phases.state import State

# Across less impedance than this, the drop in voltage is lost to rounding.
_SWITCH_PU = 1e-9


class Watched(NamedTuple):
    """A line, or one conductor of it, which ``feeding_bus`` joins to the ``bus`` that it feeds."""

    line: str
    feeding_bus: str
    bus: str
    phase: int | None
    rating_amps: float | None


@dataclass(frozen=True, slots=True, eq=False)
class Currents:
    """At the worse end, as amps on the side of ``rating_amps``. With no rating, loading is NaN."""

    watched: tuple[Watched, ...]
    amps: Floats
    loading: Floats


def _fed_last(one: str, other: str, parent: dict[str, str | None]) -> tuple[str, str]:
    return (other, one) if parent.get(one) == other else (one, other)


@dataclass(frozen=True, slots=True, eq=False)
class _Lines:
    """The closed lines. Those ``chosen`` are the ones that are ``watched``."""

    lines: list[Line]
    ends: Indices
    tap: Complexes
    admittance: Complexes
    charging: Complexes
    watched: tuple[Watched, ...]
    chosen: Indices
    amps_per_unit: Floats
    ratings: Floats


@derived
def _lines(feeder: Feeder) -> _Lines:
    ratings, parent = line_ratings(feeder), topology(feeder).parent
    index = {bus.id: k for k, bus in enumerate(feeder.buses)}
    lines = [line for line in feeder.lines if line.closed]
    chosen = [k for k, line in enumerate(lines) if line.id in ratings]
    ends = np.array([(index[x.from_bus], index[x.to_bus]) for x in lines], np.int32).reshape(-1, 2)
    kv = np.array([bus.base_kv or 1.0 for bus in feeder.buses])[ends[chosen, 0]]
    amps_per_mva = 1e3 / math.sqrt(3) / kv
    limits = amps_per_mva * np.array([ratings[lines[k].id] for k in chosen], float)
    z = np.array([complex(line.r_pu, line.x_pu) for line in lines], complex)
    return _Lines(
        lines,
        ends.T,
        np.array([cmath.rect(x.tap, math.radians(x.shift_degrees)) for x in lines], complex),
        np.divide(1, z, out=np.zeros_like(z), where=abs(z) >= _SWITCH_PU),
        np.array([complex(line.g_pu, line.b_pu) / 2 for line in lines], complex),
        tuple(
            Watched(x.id, *_fed_last(x.from_bus, x.to_bus, parent), None, ratings[x.id] and amps)
            for x, amps in zip([lines[k] for k in chosen], limits.tolist(), strict=True)
        ),
        np.array(chosen, np.int32),
        amps_per_mva * feeder.base_mva,
        limits,
    )


def balanced_currents(feeder: Feeder, voltage: Complexes, loaded: Callable[[], Feeder]) -> Currents:
    """``voltage`` is by bus. Only a switch needs the powers behind it, which ``loaded`` gives."""
    own = _lines(feeder)
    near, far = voltage[own.ends[0]] / own.tap, voltage[own.ends[1]]
    series = (near - far) * own.admittance

    def entering() -> Complexes:
        sent = (series + own.charging * near) / own.tap.conj()
        return np.array([sent, own.charging * far - series])

    if not own.admittance[own.chosen].all():
        leaving = _drawn(loaded(), voltage)
        np.add.at(leaving, own.ends.ravel(), entering().ravel())
        series = series + _through_switches(feeder, leaving)
    amps = abs(entering()).max(axis=0)[own.chosen] * own.amps_per_unit
    return Currents(own.watched, amps, amps / own.ratings)


def _drawn(feeder: Feeder, voltage: Complexes) -> Complexes:
    """The current into each bus's own equipment, but for what sources and regulators supply."""
    index = {bus.id: k for k, bus in enumerate(feeder.buses)}
    v, mva = (abs(voltage) ** 2).tolist(), np.zeros(len(index), complex)
    for load in feeder.loads:
        k = index[load.bus]
        mva[k] += load.p_mw * zip_factor(load.p_impedance, load.p_current, v[k])
        mva[k] += 1j * load.q_mvar * zip_factor(load.q_impedance, load.q_current, v[k])
    for unit in feeder.generators:
        mva[index[unit.bus]] -= complex(unit.p_mw, 0.0 if unit.voltage_pu else unit.q_mvar)
    stubs = (stub_shunt(line, feeder.base_mva) for line in feeder.lines)
    for shunt in filter(None, (*feeder.shunts, *stubs)):
        mva[index[shunt.bus]] += complex(shunt.g_mw, -shunt.b_mvar) * v[index[shunt.bus]]
    return np.asarray((mva / feeder.base_mva / voltage).conj(), complex)


def _through_switches(feeder: Feeder, leaving: Complexes) -> Complexes:
    """By Kirchhoff's law, towards the source or regulator among the buses that switches join.

    Twins share equally. A switch that only closes a ring of switches is given nothing.
    """
    own, index = _lines(feeder), {bus.id: k for k, bus in enumerate(feeder.buses)}
    joins: dict[int, dict[int, list[int]]] = {}
    for k in np.flatnonzero(own.admittance == 0).tolist():
        start, end = own.ends[:, k].tolist()
        joins.setdefault(start, {}).setdefault(end, []).append(k)
        joins.setdefault(end, {})[start] = joins[start][end]
    held = [source.bus for source in feeder.sources]
    held += [unit.bus for unit in feeder.generators if unit.voltage_pu]
    above: dict[int, int | None] = {}
    for root in (*map(index.__getitem__, held), *joins):
        queue = [] if root in above else [root]
        above.setdefault(root, None)
        for bus in queue:
            new = [other for other in joins.get(bus, ()) if other not in above]
            above |= dict.fromkeys(new, bus)
            queue += new
    series = np.zeros(len(own.lines), complex)
    for bus, parent in reversed(above.items()):
        if parent is None:
            continue
        for k in joins[bus][parent]:
            share, turn = leaving[bus] / len(joins[bus][parent]), own.tap[k].conjugate()
            series[k] = share if bus == own.ends[1, k] else -share * turn
            leaving[parent] += share / turn if bus == own.ends[1, k] else share * turn
    return series


@dataclass(frozen=True, slots=True, eq=False)
class _Conductors:
    """Each of ``watched`` has a row of ``ends``, and ``scale`` refers their amps to the first."""

    watched: tuple[Watched, ...]
    ends: Indices
    scale: Floats
    ratings: Floats


@per_wiring
def _conductors(circuit: Circuit) -> _Conductors:
    ratings, parent = conductor_ratings(circuit), layout(circuit).parent
    watched, ends, scale, first = [], [], [], 0
    for element in circuit.elements:
        near, *others = element.terminals
        width, limits = len(near.conductors), ratings.get(element.id)
        if element.id in ratings:
            far = next(end for end in others if end.bus != near.bus)
            buses = _fed_last(near.bus, far.bus, parent)
            for k, phase in enumerate(near.conductors):
                if phase == EARTH or (limits and limits[k] == math.inf):
                    continue
                twin = width + k if element.second_rating_amps and limits else k
                watched.append(Watched(element.id, *buses, phase, limits[k] if limits else None))
                ends.append((first + k, first + twin))
                scale.append((1.0, limits[k] / limits[twin] if limits else 1.0))
        first += sum(len(end.conductors) for end in element.terminals)
    return _Conductors(
        tuple(watched),
        np.array(ends, np.int32).reshape(-1, 2),
        np.array(scale).reshape(-1, 2),
        np.array([one.rating_amps for one in watched], float),
    )


def circuit_currents(state: State, circuit: Circuit) -> Currents:
    """The state's own circuit may differ from ``circuit`` in its taps and capacitors."""
    own, ka = _conductors(circuit), abs(state.demand.network.end_currents_ka(state.voltages))
    amps = 1e3 * (ka[own.ends] * own.scale).max(axis=1, initial=0.0)
    return Currents(own.watched, amps, amps / own.ratings)
