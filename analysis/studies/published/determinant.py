"""Aolaritei, Bolognani and Dörfler (2017): VSI and VSIA as four loads grow, and their rivals."""

from __future__ import annotations

import math
import statistics
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nosepoint.analysis.formulations.choice import chosen_buses
from nosepoint.analysis.indices.snapshot import Snapshot
from nosepoint.analysis.indices.table import INDICES
from nosepoint.analysis.operating_point import Analysis, analyze
from nosepoint.analysis.studies.published import conjecture
from nosepoint.analysis.studies.published.report import (
    Chart,
    Column,
    Series,
    StudyReport,
    Table,
    table,
)
from nosepoint.analysis.studies.published.sampling import Progress, Sampler
from nosepoint.grid.bounds import VSIA_THRESHOLD
from nosepoint.grid.errors import InputError, listing
from nosepoint.grid.meshed.continuation import follow
from nosepoint.grid.meshed.flow import solve
from nosepoint.grid.meshed.network import growth, network
from nosepoint.grid.meshed.path import CurvePoint
from nosepoint.grid.model import Feeder
from nosepoint.grid.tree import tree

SOURCE = (
    "L. Aolaritei, S. Bolognani and F. Dörfler, A distributed voltage stability margin for power "
    "distribution networks, IFAC World Congress (2017), section 5"
)
PAPER_FEEDER = "case_ieee123"
LIMIT = VSIA_THRESHOLD
RAMPED_BUSES = 4
# Each index's criterion, and its published value at low load and where VSIA is at the limit.
PAPER = {
    "vsia": ("> -0.8", -0.10, -0.80),
    "bolognani": ("> 0", 0.51, -4.58),
    "reactive_stress": ("< 1", 0.32, 1.34),
    "wang": ("> 1", 10.81, 0.97),
}
# Shares of the way to the nose. The curves bend as the square root of what is left.
_TABULATED = (0.0, 0.5, 0.9, 0.99, 0.9999)
_SHARES = sorted({*_TABULATED, *(1 - (k / 30) ** 2 for k in range(1, 30))})
_INSTANCES_PER_RAMP = 10

Values = dict[str, float | None]


class _Subject(NamedTuple):
    """The paper evaluates reactive stress on a ramp of its own, with no active load."""

    feeder: Feeder
    reactive: Feeder
    loaded: tuple[str, ...]


def reproduce(
    feeder: Feeder, ramp_buses: Collection[str] | None, instances: int, sampler: Sampler
) -> StudyReport:
    tree(feeder)  # refuses a meshed grid
    subject = _subject(feeder)
    buses = _largest(subject) if ramp_buses is None else chosen_buses(feeder, ramp_buses)
    points = _curve(feeder, buses, sampler.progress)
    ramps = math.ceil(instances / _INSTANCES_PER_RAMP)
    others = sampler.run("random ramps", _random_ramp, subject, ramps)
    search = conjecture.search(instances, sampler)
    tables = {
        "curves": _curves_table(feeder, buses, ramp_buses is None, points),
        "comparison": _comparison_table(subject, buses, others),
        **search.tables,
    }
    charts = {**_charts(feeder, points), "search": search.chart}
    settings = {
        "feeder": feeder.name,
        "ramp_buses": list(buses),
        "instances": instances,
        "seed": sampler.seed,
    }
    return StudyReport("determinant-index", SOURCE, settings, tables, charts, search.feeders)


def _subject(feeder: Feeder) -> _Subject:
    sources = {source.bus for source in feeder.sources}
    drawing = (load.bus for load in feeder.loads if load.p_mw > 0 or load.q_mvar > 0)
    loaded = tuple(bus for bus in dict.fromkeys(drawing) if bus not in sources)
    if not loaded:
        raise InputError(f"{feeder.name} has no load to ramp")
    reactive = replace(
        feeder,
        loads=tuple(replace(load, p_mw=0.0) for load in feeder.loads),
        generators=tuple(replace(unit, p_mw=0.0) for unit in feeder.generators),
    )
    return _Subject(feeder, reactive, loaded)


def _largest(subject: _Subject) -> tuple[str, ...]:
    demand = {bus.id: 0j for bus in subject.feeder.buses}
    for load in subject.feeder.loads:
        demand[load.bus] += complex(load.p_mw, load.q_mvar)
    return tuple(sorted(subject.loaded, key=lambda bus: -abs(demand[bus]))[:RAMPED_BUSES])


def _curve(
    feeder: Feeder, buses: Sequence[str], progress: Progress
) -> dict[float, tuple[float, Analysis]]:
    """By share of the way to the nose, the multiplier and the figures there."""
    progress("curves", 0, len(_SHARES))
    nose = analyze(feeder, grow_buses=buses).nose_multiplier
    if nose is None:
        raise InputError(f"{feeder.name}: the load at bus {listing(buses)} leads to no nose")
    points = {}
    for share in _SHARES:
        multiplier = 1 + share * (nose - 1)
        points[share] = multiplier, analyze(feeder.scaled(multiplier, buses))
        progress("curves", len(points), len(_SHARES))
    return points


def _curves_table(
    feeder: Feeder,
    buses: Sequence[str],
    by_default: bool,
    points: dict[float, tuple[float, Analysis]],
) -> Table:
    columns = (
        Column("share_of_ramp", "of the ramp", ".2%"),
        Column("multiplier", "multiplier", ".4f"),
        Column("load_mw", "load MW", ".4f"),
        Column("vsi", "VSI", ".5f"),
        Column("vsia", "VSIA", ".5f"),
        Column("error", "error", ".2e"),
        Column("conjectured_bound", "conjecture", ".2e"),
        Column("proved_bound", "theorem", ".2e"),
    )
    rows = [
        (share, multiplier, at.load_mw, at.vsi, at.vsia, at.gap, *_bounds(at))
        for share, (multiplier, at) in points.items()
        if share in _TABULATED
    ]
    results = [at for _, at in points.values()]
    kept = [sum(conjecture.within(at.gap, _bounds(at)[k]) for at in results) for k in (0, 1)]
    broken = next(filter(None, (at.bounds and at.bounds.broken_assumption for at in results)), None)
    return table(
        f"Figures 2 and 3: {feeder.name}, as the loads at buses {listing(buses)} grow to the nose. "
        "The error is VSIA - VSI.",
        columns,
        rows,
        f"Of {len(results)} points, the error is within the conjectured bound at {kept[0]} and "
        f"within the proved one at {kept[1]}. In the paper it is within both, and close to the "
        "conjectured one."
        + (f" The proof does not cover this feeder: {broken}." if broken else ""),
        "The paper does not name its four buses." + by_default * " These have the largest loads.",
        ""
        if feeder.name == PAPER_FEEDER
        else f"The paper's figures are for another feeder, of 56 buses. That one has no licence, "
        f"so it is not bundled: get {PAPER_FEEDER}.m from https://github.com/saveriob/approx-pf "
        "and give it as FEEDER.",
    )


def _bounds(at: Analysis) -> tuple[float | None, float | None]:
    return (at.bounds.conjecture, at.bounds.theorem) if at.bounds else (None, None)


def _random_ramp(subject: _Subject, rng: np.random.Generator) -> Values:
    chosen = rng.permutation(len(subject.loaded))[:RAMPED_BUSES]
    return _values(subject, [subject.loaded[k] for k in chosen])[1]


def _values(subject: _Subject, buses: Sequence[str]) -> tuple[Values, Values]:
    """Each index at base load, and where VSIA meets the limit; ``None`` if the nose comes first."""
    full, reactive = _ends(subject.feeder, buses), _ends(subject.reactive, buses)
    low: Values = {}
    high: Values = {}
    for name in PAPER:
        ends = reactive if name == "reactive_stress" else full
        low[name], high[name] = (INDICES[name].evaluate(at).value if at else None for at in ends)
    return low, high


def _ends(feeder: Feeder, buses: Sequence[str]) -> tuple[Snapshot | None, Snapshot | None]:
    if (base := solve(network(feeder))) is None:
        return None, None
    direction = growth(feeder, buses)

    def past_limit(point: CurvePoint) -> float:
        vsia = INDICES["vsia"].evaluate(Snapshot(feeder, point.state, direction)).value
        return 1.0 if vsia is None else LIMIT - vsia

    curve = follow(base.network, direction, base, until=past_limit)
    met = curve.outcome == "stopped" and abs(past_limit(curve.points[-1])) < 1e-4
    limit = Snapshot(feeder, curve.points[-1].state, direction) if met else None
    return Snapshot(feeder, base, direction), limit


def _comparison_table(subject: _Subject, buses: Sequence[str], others: list[Values]) -> Table:
    columns = (
        Column("index", "index"),
        Column("criterion", "safe if"),
        Column("paper_low_load", "paper, low load", ".2f"),
        Column("low_load", "ours", ".3f"),
        Column("paper_at_limit", "paper, VSIA = -0.8", ".2f"),
        Column("at_limit", "ours", ".3f"),
        Column("random_least", "random: least", ".2f"),
        Column("random_median", "median", ".2f"),
        Column("random_most", "most", ".2f"),
        Column("random_share_unsafe", "unsafe in", ".0%"),
    )
    (low, high), rows = _values(subject, buses), []
    for name, (criterion, paper_low, paper_high) in PAPER.items():
        seen = [value for other in others if (value := other[name]) is not None]
        spread = (min(seen), statistics.median(seen), max(seen)) if seen else (None,) * 3
        unsafe = _share_unsafe(name, seen) if seen and name != "vsia" else None
        rows.append(
            (name, criterion, paper_low, low[name], paper_high, high[name], *spread, unsafe)
        )
    missed = sum(other["vsia"] is None for other in others)
    return table(
        f"The comparison of criteria, on {subject.feeder.name}. Our low load is the base load.",
        columns,
        rows,
        "The values at the limit depend on which buses grow, so the last columns give their range "
        f"over {len(others)} random set{'s' * (len(others) > 1)} of four, and how often a "
        f"criterion has failed by then; in the paper all three have. In {missed} of those ramps "
        "VSIA never falls to -0.8 before the nose, and so gives no warning."
        + (" Nor does it on the ramp above." if high["vsia"] is None else ""),
        "Reactive stress has a ramp of its own, with every active power set to 0 and the reactive "
        "loads as they are. The paper also uses only reactive loads for it, but does not say how "
        "large."
        + (subject.feeder.name == PAPER_FEEDER)
        * " Its Bolognani and Wang figures at low load are slightly lower than ours, as they "
        "would be if its ramp had already begun.",
    )


def _share_unsafe(name: str, values: list[float]) -> float:
    index = INDICES[name]
    return statistics.fmean((value >= index.critical) == index.rises for value in values)


def _charts(feeder: Feeder, points: dict[float, tuple[float, Analysis]]) -> dict[str, Chart]:
    results = [at for _, at in points.values()]
    loads, across = [at.load_mw for at in results], "Total load (MW)"
    indices = [
        Series("VSI", loads, [at.vsi for at in results], 0),
        Series("VSIA", loads, [at.vsia for at in results], 1, "dashed"),
        Series("the paper's limit", [loads[0], loads[-1]], [LIMIT, LIMIT], 7, "dashed"),
    ]
    errors = [
        Series("proved bound", loads, [_bounds(at)[1] for at in results], 2, "dashed"),
        Series("conjectured bound", loads, [_bounds(at)[0] for at in results], 3, "dashed"),
        Series("error", loads, [at.gap for at in results], 0),
    ]
    return {
        "indices": Chart(
            f"{feeder.name}: the index and its approximation", across, "Index", indices
        ),
        "error": Chart(f"{feeder.name}: the error", across, "VSIA − VSI", errors, log_y=True),
    }
