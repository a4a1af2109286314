"""One continuation in the plane of two buses' demand, and how far along it each criterion holds."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from nosepoint.analysis.indices import radial, solvability
from nosepoint.analysis.indices.index import NotApplicableError
from nosepoint.analysis.indices.snapshot import Snapshot
from nosepoint.analysis.indices.stress import stress_at
from nosepoint.grid.arrays import Floats
from nosepoint.grid.errors import InputError, NoSolutionError
from nosepoint.grid.meshed.continuation import follow
from nosepoint.grid.meshed.flow import solve
from nosepoint.grid.meshed.network import Direction, network
from nosepoint.grid.model import Feeder

MOST_VOLTAGE_PU = 2.0
# Short steps, so that a criterion can be interpolated between them.
_STRIDE = 0.06

Measure = Callable[[Snapshot], float]


class Criterion(NamedTuple):
    """It holds while each measure is above its floor."""

    name: str
    title: str
    floors: tuple[tuple[Measure, float], ...]


class Ray(NamedTuple):
    """``reach`` is the share of the way to ``end`` that a criterion holds, or why it has none."""

    end: Floats
    at_nose: bool
    reach: dict[str, float | str]


def criteria(low_pu: float, high_pu: float, vsia_levels: Sequence[float]) -> list[Criterion]:
    voltage = ((_lowest, low_pu), (_highest, -high_pu))
    return [
        Criterion("voltage", f"voltage {low_pu:g} to {high_pu:g} pu", voltage),
        *(
            Criterion(f"vsia{level:+g}", f"VSIA above {level:g}", ((_vsia, level),))
            for level in sorted(set(vsia_levels), reverse=True)
        ),
        Criterion("bolognani", "Bolognani", ((_bolognani, 0.0),)),
        Criterion("wang", "Wang", ((_wang, -1.0),)),
        Criterion("reactive_stress", "reactive stress under 1", ((_stress, -1.0),)),
    ]


def _lowest(at: Snapshot) -> float:
    return float(_voltages(at).min())


def _highest(at: Snapshot) -> float:
    return -float(_voltages(at).max())


def _voltages(at: Snapshot) -> Floats:
    """A source's voltage does not move, and would put a corner in the lowest or the highest."""
    wires = at.state.network.wiring
    return np.abs(wires.at_buses(at.state.voltage))[~at.state.network.source[wires.bus_node]]


def _vsia(at: Snapshot) -> float:
    return radial.vsia(at).value or 0.0


def _bolognani(at: Snapshot) -> float:
    return float(np.nanmin(solvability.bolognani(at).figures))


def _wang(at: Snapshot) -> float:
    """The index is infinite with no load, so its reciprocal is what is interpolated."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return -float(np.nan_to_num(1 / solvability.wang(at).figures).max())


def _stress(at: Snapshot) -> float:
    return -stress_at(at.state).delta


class DemandPlane:
    """The part of the two buses' own load that varies is replaced by constant power."""

    def __init__(
        self,
        feeder: Feeder,
        buses: Sequence[str],
        quantity: str,
        reactive_limits: bool | None,
        tests: Sequence[Criterion],
    ) -> None:
        self._feeder, self._tests, self._buses = feeder, tests, buses
        own = [
            sum((complex(d.p_mw, d.q_mvar) for d in feeder.loads if d.bus == b), 0j) for b in buses
        ]
        now = [load.imag if quantity == "q" else load.real for load in own]
        self.now = now[0], now[1]
        # A bus with no active load has no power factor: it varies at unity, and keeps its MVAr.
        self._units = [
            load / load.real
            if quantity == "pq" and load.real
            else 1j
            if quantity == "q"
            else 1 + 0j
            for load in own
        ]
        varied = dict(zip(buses, self._units, strict=True))
        loads = tuple(
            replace(load, p_mw=load.p_mw * (not unit.real), q_mvar=load.q_mvar * (not unit.imag))
            for load in feeder.loads
            for unit in [varied.get(load.bus, 0j)]
        )
        self._grid = network(replace(feeder, loads=loads), reactive_limits=reactive_limits)
        self._nodes = [self._grid.wiring.node(bus) for bus in buses]
        for bus, node in zip(buses, self._nodes, strict=True):
            if self._grid.source[node]:
                raise InputError(f"bus {bus} is at a source, which meets any demand there")
        if self._nodes[0] == self._nodes[1]:
            raise InputError(f"a closed switch makes one node of buses {buses[0]} and {buses[1]}")
        if (origin := solve(self._grid)) is None:
            raise NoSolutionError(
                f"{feeder.name}: the power flow has no solution, even with no demand at buses "
                f"{buses[0]} and {buses[1]}"
            )
        self._origin = origin

    def ray(self, step: Floats) -> Ray:
        """Raise the demand from zero by ``step``, in MW or MVAr, for each unit of λ."""
        load = np.zeros_like(self._grid.load)
        load[0, self._nodes] = step * self._units / self._grid.base_mva
        direction = Direction(load, 0 * load[0])
        curve = follow(
            self._grid,
            direction,
            self._origin,
            until=lambda point: float(point.state.magnitude.max()) - MOST_VOLTAGE_PU,
            stride=_STRIDE,
        )
        grown = np.array([point.multiplier - 1 for point in curve.points])
        if len(grown) < 2 or not grown[-1] > 0:
            raise InputError(
                f"{self._feeder.name}: no region at buses {' and '.join(self._buses)}: "
                f"{curve.reason or 'a voltage is out of range'}"
            )
        # Everything is smooth in the distance along the curve, even at the nose, where λ is not.
        hops = np.linalg.norm(np.diff([point.place for point in curve.points], axis=0), axis=1)
        kept = np.flatnonzero(np.append(1.0, hops) > 1e-9)
        along = np.append(0.0, np.cumsum(hops))[kept]
        share = PchipInterpolator(along, grown[kept] / grown[-1])
        values = self._measured(
            [Snapshot(self._feeder, curve.points[k].state, direction) for k in kept]
        )
        reach: dict[str, float | str] = {}
        for test in self._tests:
            ends = [_reach(along, share, values[measure], floor) for measure, floor in test.floors]
            reasons = [end for end in ends if isinstance(end, str)]
            reach[test.name] = reasons[0] if reasons else min(map(float, ends))
        return Ray(step * grown[-1], curve.nose is not None, reach)

    def _measured(self, snapshots: list[Snapshot]) -> dict[Measure, list[float] | str]:
        """Each measure until it fails or is undefined; or why it never applies."""
        floors: dict[Measure, float] = {}
        for measure, floor in (pair for test in self._tests for pair in test.floors):
            floors[measure] = min(floor, floors.get(measure, floor))
        values: dict[Measure, list[float] | str] = {}
        for measure, floor in floors.items():
            try:
                values[measure] = series = [measure(snapshots[0])]
            except NotApplicableError as error:
                values[measure] = str(error)
                continue
            with contextlib.suppress(NotApplicableError):
                for snapshot in snapshots[1:]:
                    series.append(measure(snapshot))
                    if len(series) > 2 and series[-2] < floor:
                        break
        return values


def _reach(
    along: Floats, share: Callable[[float], Floats], values: list[float] | str, floor: float
) -> float | str:
    if isinstance(values, str):
        return values
    if values[0] < floor or len(values) == 1:
        return 0.0
    if min(values) >= floor:
        return 1.0 if len(values) == len(along) else float(share(along[len(values) - 1]))
    curve = PchipInterpolator(along[: len(values)], values, extrapolate=False)
    return float(share(np.nanmin(curve.solve(floor))))
