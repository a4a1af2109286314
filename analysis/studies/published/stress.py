"""Simpson-Porco, Dörfler and Bullo (2016), Table 1: the deviation bound on random instances."""

from __future__ import annotations

import math
import os
import statistics
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import spsolve

from nosepoint.analysis.equivalent import as_balanced
from nosepoint.analysis.indices.index import NotApplicableError
from nosepoint.analysis.indices.stress import stress_at
from nosepoint.analysis.studies.published import stress_paths
from nosepoint.analysis.studies.published.report import (
    Chart,
    Column,
    ReportCell,
    Series,
    StudyReport,
    table,
)
from nosepoint.analysis.studies.published.sampling import Sampler
from nosepoint.grid.errors import InputError
from nosepoint.grid.formats import load
from nosepoint.grid.meshed.equations import NodalState
from nosepoint.grid.meshed.flow import solve, solved
from nosepoint.grid.meshed.network import Network, network, without_losses
from nosepoint.grid.meshed.wiring import Floats, Mask
from nosepoint.grid.model import Feeder

SOURCE = (
    "J. W. Simpson-Porco, F. Dörfler and F. Bullo, Voltage collapse in complex power grids, "
    "Nature Communications 7:10790 (2016)"
)
# The mean exact deviation, predicted deviation, and relative error of the prediction.
PAPER = {
    "matpower:case9": (5.50e-2, 5.52e-2, 3.56e-3),
    "matpower:case14": (2.50e-2, 2.51e-2, 1.96e-3),
    "matpower:case24_ieee_rts": (3.28e-2, 3.29e-2, 3.28e-3),
    "matpower:case_ieee30": (4.72e-2, 4.75e-2, 7.64e-3),
    "matpower:case30": (4.72e-2, 4.75e-2, 7.64e-3),
    "matpower:case39": (5.95e-2, 5.99e-2, 5.97e-3),
    "matpower:case57": (0.97e-1, 0.99e-1, 2.97e-2),
    "matpower:case118": (2.68e-2, 2.69e-2, 3.63e-3),
    "matpower:case300": (1.32e-1, 1.36e-1, 3.03e-2),
    "matpower:case2383wp": (4.03e-2, 4.06e-2, 8.55e-3),
}
VARIED_SHARE, LOAD_SIGMA, GENERATION_SIGMA = 0.3, 0.5, 0.3
_ROUNDING = 1e-12

_COLUMNS = (
    Column("grid", "grid"),
    Column("no_solution", "unsolved", "d"),
    Column("no_bound", "no bound", "d"),
    Column("bound_held", "held", "d"),
    Column("bound_broken", "broken", "d"),
    Column("paper_exact", "paper exact", ".4f"),
    Column("exact", "ours", ".4f"),
    Column("paper_predicted", "paper bound", ".4f"),
    Column("predicted", "ours", ".4f"),
    Column("paper_error", "paper error", ".2%"),
    Column("error", "ours", ".2%"),
)
_NOTES = (
    "Each grid is made lossless. The bound is (1 - sqrt(1 - Delta))/2, and the error is its excess "
    "over the exact deviation. The means are over the instances with a solution and Delta < 1. In "
    "the paper the bound always holds, and under 1% of the instances are unsolved.",
    "The paper's recipe is in its supplement. Ours does not follow that, but is assumed from the "
    f"table's caption. {VARIED_SHARE:.0%} of the loads have P and Q multiplied by a normal factor "
    f"with mean 1 and standard deviation {LOAD_SIGMA}, and {VARIED_SHARE:.0%} of the generators "
    f"have P multiplied by one with {GENERATION_SIGMA}. All generators share the imbalance in "
    "proportion to their output, and none has a reactive limit. The factor is not clipped, so "
    "about one varied load in 44 changes sign, and an instance may lie past the nose and go "
    "unsolved. The paper's recipe may be milder.",
)
_CHOICE = (
    "MATPOWER ships two 30-bus grids and the paper does not say which it took, so both are here; "
    "its figures fit case_ieee30. MATPOWER does not ship the two-area and three-area RTS-96, so "
    "those rows are left out."
)


class Deviation(NamedTuple):
    """``mixed_signs`` says that the bound is broken, but holds with every load's |Q| for its Q."""

    exact: float
    bound: float | None
    mixed_signs: bool = False

    @property
    def broken(self) -> bool:
        return self.bound is not None and self.exact > self.bound + _ROUNDING


def reproduce(
    grids: Sequence[Feeder | str | os.PathLike[str]] | None, instances: int, sampler: Sampler
) -> StudyReport:
    chosen = list(PAPER if grids is None else grids)
    if not chosen:
        raise InputError("grids is empty; leave it out to take the paper's")
    feeders = [as_balanced(load(grid)) for grid in chosen]
    bases = [_base(feeder) for feeder, _ in feeders]
    paths, path_charts = stress_paths.follow_paths(sampler.progress)
    rows, broken = [], []
    for grid, base in zip(chosen, bases, strict=True):
        outcomes = sampler.run(base.network.name, _instance, base, instances)
        broken += [outcome for outcome in outcomes if outcome and outcome.broken]
        paper = PAPER.get(grid) if isinstance(grid, str) else None
        rows.append(_row(base.network.name, outcomes, paper or (None,) * 3))
    title = (
        f"Table 1: the largest voltage deviation, over {instances:,} random instances of each grid."
    )
    notes = *_NOTES, _broken_note(broken), _CHOICE if grids is None else ""
    deviations = table(title, _COLUMNS, rows, *notes)
    charts = {**path_charts, **_charts(deviations.rows)}
    names = [base.network.name for base in bases]
    settings = {"grids": names, "instances": instances, "seed": sampler.seed}
    tables = {"deviations": deviations, "paths": paths}
    marks = {feeder.name: mark for feeder, mark in feeders if mark}
    return StudyReport("reactive-stress", SOURCE, settings, tables, charts, {}, marks)


def _base(feeder: Feeder) -> NodalState:
    base = solved(network(without_losses(feeder), reactive_limits=False))
    try:
        stress_at(base)
    except NotApplicableError as error:
        raise InputError(f"{feeder.name}: reactive stress does not apply: {error}") from None
    return base


def randomised(base: NodalState, rng: np.random.Generator) -> Network:
    """One instance of the grid that ``base`` solves."""
    grid = base.network
    loads = grid.load * _factors(abs(grid.load).sum(axis=0) > 0, LOAD_SIGMA, rng)
    output = grid.generation.real
    change = output * (_factors((output > 0) & ~grid.source, GENERATION_SIGMA, rng) - 1)
    # A source takes its own share of the imbalance by balancing the power flow.
    shares = np.maximum(output + np.where(grid.source, base.supplied.real, 0.0), 0.0)
    if shares.sum() > 0:
        imbalance = (loads - grid.load).real.sum() - change.sum()
        change += np.where(grid.source, 0.0, imbalance * shares / shares.sum())
    return replace(grid, load=loads, generation=grid.generation + change)


def _factors(present: Mask, sigma: float, rng: np.random.Generator) -> Floats:
    nodes, factors = np.flatnonzero(present), np.ones(len(present))
    varied = rng.permutation(nodes)[: math.ceil(round(VARIED_SHARE * len(nodes), 9))]
    factors[varied] = rng.normal(1.0, sigma, len(varied))
    return factors


def _instance(base: NodalState, rng: np.random.Generator) -> Deviation | None:
    if (state := solve(randomised(base, rng), base)) is None:
        return None
    try:
        stress = stress_at(state)
    except NotApplicableError:  # angles so wide that there is no open-circuit voltage
        return Deviation(math.nan, None)
    outcome = Deviation(stress.exact_deviation, stress.predicted_deviation)
    if not outcome.broken:
        return outcome
    inductive = -abs(stress.stiffness_mvar @ stress.stress)
    bound = replace(stress, stress=spsolve(stress.stiffness_mvar, inductive)).predicted_deviation
    return outcome._replace(mixed_signs=not Deviation(outcome.exact, bound).broken)


def _broken_note(broken: list[Deviation]) -> str:
    if not broken:
        return ""
    worst = max(1 - (one.bound or 0.0) / one.exact for one in broken)
    return (
        f"Where the bound is broken it falls short by at most {max(worst, 0.001):.1%} of the "
        "deviation. Delta lets capacitive loads cancel inductive ones, which is exact only to "
        "first order. With "
        f"every reactive load counted as inductive, {sum(not one.mixed_signs for one in broken)} "
        f"of these {len(broken)} instances still break it."
    )


def _row(
    name: str, outcomes: list[Deviation | None], paper: Sequence[float | None]
) -> list[ReportCell]:
    results = [outcome for outcome in outcomes if outcome]
    pairs = [(exact, bound) for exact, bound, _ in results if bound is not None]
    broken = sum(outcome.broken for outcome in results)
    samples = (
        [exact for exact, _ in pairs],
        [bound for _, bound in pairs],
        [bound / exact - 1 for exact, bound in pairs if exact > _ROUNDING],
    )
    row: list[ReportCell] = [name, len(outcomes) - len(results), len(results) - len(pairs)]
    row += len(pairs) - broken, broken
    for theirs, ours in zip(paper, samples, strict=True):
        row += theirs, statistics.fmean(ours) if ours else None
    return row


def _charts(rows: list[dict[str, ReportCell]]) -> dict[str, Chart]:
    charts = {}
    for key, title in (("exact", "Mean exact deviation"), ("error", "Mean error of the bound")):
        pairs = [
            (theirs, ours)
            for row in rows
            if isinstance(theirs := row[f"paper_{key}"], float)
            and isinstance(ours := row[key], float)
        ]
        if pairs:
            paper, own = zip(*pairs, strict=True)
            diagonal = [0.0, max(paper)]
            series = [
                Series("a grid", paper, own, 0, "paper"),
                Series("equal", diagonal, diagonal, 7, "dashed"),
            ]
            charts[key] = Chart(f"Table 1: {title.lower()}", "Paper", "Ours", series)
    return charts
