"""Ramps a grid to collapse, and scores every index on the way."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from nosepoint.analysis.equivalent import BalancedEquivalent, as_balanced
from nosepoint.analysis.formulations.meshed import weakest_bus
from nosepoint.analysis.indices.definition import Index
from nosepoint.analysis.indices.index import Element, IndexValue, levelled
from nosepoint.analysis.indices.snapshot import Snapshot
from nosepoint.analysis.indices.table import chosen
from nosepoint.analysis.studies.published.sampling import Progress
from nosepoint.analysis.studies.scores import Score, score
from nosepoint.grid.errors import InputError
from nosepoint.grid.meshed.continuation import Curve
from nosepoint.grid.meshed.equations import NodalState
from nosepoint.grid.meshed.flow import solve, solved, trace
from nosepoint.grid.meshed.network import Direction, growth, network
from nosepoint.grid.meshed.options import limits_apply
from nosepoint.grid.meshed.path import CurvePoint
from nosepoint.grid.meshed.wiring import Floats
from nosepoint.grid.model import Feeder

JSON_VERSION = 1
RAMPS = ("pq", "q", "bus")
# The last load, as a share of the way from the first to the nose.
LAST = 0.999
# Further loads close to the nose, where most alarms come. They do not count in the linearity.
_CLOSE = (0.97, 0.985, 0.995)


@dataclass(frozen=True)
class ScoredRamp:
    """One ramp. If it reaches no nose it has no scores, and ``reason`` says why."""

    name: str
    title: str
    reason: str | None = None
    nose_multiplier: float | None = None
    weakest_bus: str | None = None
    weakest_line: str | None = None
    multipliers: tuple[float, ...] = ()
    scores: dict[str, Score] = field(default_factory=dict)


@dataclass(frozen=True)
class Comparison:
    feeder: str
    scale_generation: bool
    reactive_limits: bool
    alarm_share: float
    ramps: dict[str, ScoredRamp]
    balanced_equivalent: BalancedEquivalent | None = None

    def to_dict(self) -> dict[str, Any]:
        return {"version": JSON_VERSION, **asdict(self)}

    def rows(self) -> Iterator[tuple[object, ...]]:
        """The value of every index at every load."""
        names = max((tuple(ramp.scores) for ramp in self.ramps.values()), key=len)
        yield "ramp", "load_multiplier", *names
        for ramp in self.ramps.values():
            for k, multiplier in enumerate(ramp.multipliers):
                yield ramp.name, multiplier, *(ramp.scores[name].values[k] for name in names)


def compare(
    feeder: Feeder,
    ramps: Sequence[str] = RAMPS,
    names: Collection[str] | None = None,
    *,
    bus: str | None = None,
    steps: int = 21,
    alarm_share: float = 0.8,
    scale_generation: bool = False,
    reactive_limits: bool | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Ramp P and Q of every load (``pq``), only their Q (``q``), or the load of one ``bus``.

    That bus is by default the loaded one that is weakest when all loads grow.
    """
    if not ramps or not set(ramps) <= set(RAMPS):
        raise InputError(f"the ramps are {', '.join(RAMPS)}")
    if steps < 3 or not 0 < alarm_share < 1:
        raise InputError("a comparison needs at least 3 steps, and an alarm share between 0 and 1")
    wanted, limits = chosen(names), limits_apply(feeder, reactive_limits)
    bus = None if bus is None else feeder.bus_ids(bus)[0]
    feeder, mark = as_balanced(feeder, None, scale_generation, limits)
    start = solved(network(feeder, reactive_limits=limits))
    uniform, curves = growth(feeder, scale_generation=scale_generation), {}
    if "pq" in ramps or ("bus" in ramps and bus is None):
        curves["pq"] = "P and Q of every load", _curve(start, uniform)
    if "q" in ramps:
        curves["q"] = "Q of every load", _curve(start, growth(feeder, quantity="q"))
    if "bus" in ramps:
        bus = _weakest_load(feeder, start, curves["pq"][1]) if bus is None else bus
        alone = growth(feeder, [bus], scale_generation=scale_generation)
        curves["bus"] = f"P and Q at bus {bus}", _curve(start, alone)
    results = {
        name: score_ramp(feeder, name, *curves[name], wanted, steps, alarm_share, progress)
        for name in dict.fromkeys(ramps)
    }
    return Comparison(feeder.name, scale_generation, limits, alarm_share, results, mark)


def score_ramp(
    feeder: Feeder,
    name: str,
    title: str,
    curve: Curve,
    wanted: Sequence[Index],
    steps: int,
    alarm_share: float,
    progress: Progress | None = None,
) -> ScoredRamp:
    """Score indices along a curve that begins at λ = 1."""
    if (nose := curve.nose) is None:
        return ScoredRamp(name, title, curve.reason)
    even = np.linspace(0, LAST, steps)
    shares = np.union1d(even, _CLOSE)
    multipliers = 1 + shares * (nose.multiplier - 1)
    results: list[list[IndexValue]] = []
    for state in _states(curve, multipliers):
        if state is None:
            return ScoredRamp(
                name, title, f"no solution at {multipliers[len(results)]:.6g} times the load"
            )
        snapshot = Snapshot(feeder, state, curve.direction)
        results.append([index.evaluate(snapshot) for index in wanted])
        if len(results) < len(shares):  # only the last ranking is scored
            results[-1] = [replace(result, by_element={}) for result in results[-1]]
        if progress:
            progress(title, len(results), len(shares))
    exact, spaced = _weakness(feeder, nose), np.isin(shares, even)
    scores = {
        index.name: score(
            index, column, multipliers, spaced, nose.multiplier, exact[index.element], alarm_share
        )
        for index, column in zip(wanted, zip(*results, strict=True), strict=True)
    }
    line = tuple(exact["line"])[levelled(np.array([*exact["line"].values()])).argmax()]
    loads = tuple(multipliers.tolist())
    return ScoredRamp(name, title, None, nose.multiplier, weakest_bus(nose), line, loads, scores)


def _curve(start: NodalState, direction: Direction) -> Curve:
    return trace(start.network, direction, start)


def _states(curve: Curve, multipliers: Floats) -> Iterator[NodalState | None]:
    """Each is solved from the nearest solution below it, which keeps it on the upper branch."""
    grid, reached = curve.points[0].state.network, [point.multiplier for point in curve.upper]
    last, state = -np.inf, None
    for multiplier in multipliers.tolist():
        below = curve.upper[max(0, int(np.searchsorted(reached, multiplier)) - 1)]
        guess = state if last > below.multiplier else below.state
        last, state = multiplier, solve(grid.moved(curve.direction, multiplier), guess)
        yield state


def _weakness(feeder: Feeder, nose: CurvePoint) -> dict[Element, dict[str, float]]:
    """At the nose, how fast each bus's voltage falls and each line's voltage drop grows."""
    state, wires = nose.state, nose.state.network.wiring
    by_angle, by_size = np.split(nose.tangent[:-1], 2)
    drops = abs(wires.incidence @ (state.voltage * (by_size + 1j * by_angle)))
    by_bus = nose.weakness[wires.bus_node].tolist()
    return {
        "bus": dict(zip((bus.id for bus in feeder.buses), by_bus, strict=True)),
        "line": dict(zip(wires.line_ids, drops.tolist(), strict=True)),
    }


def _weakest_load(feeder: Feeder, start: NodalState, uniform: Curve) -> str:
    weakness = uniform.nose.weakness if uniform.nose else -start.magnitude
    loaded = [load.bus for load in feeder.loads if load.p_mw > 0 or load.q_mvar > 0]
    node = start.network.wiring.node
    return max(loaded, key=lambda bus: weakness[node(bus)], default=feeder.buses[-1].id)
