"""A search for counterexamples to Conjecture 11: VSIA − VSI ≤ −ρ·ln(1 − ρ)/n.

With μ the eigenvalues of −diag⁻¹·offdiag, n·(VSIA − VSI) = −Σ ln(1 − μ) ≈ Σμ²/2, while n times the
bound is about ρ². So it fails where Σμ² > 2ρ², as when several laterals are about equally stressed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nosepoint.analysis.margin import find_nose
from nosepoint.analysis.operating_point import analyze
from nosepoint.analysis.studies.published.report import Chart, Column, Series, Table, table
from nosepoint.analysis.studies.published.sampling import Sampler
from nosepoint.grid.model import Bus, Feeder, Line, Load, Source
from nosepoint.grid.synthetic import Shape, random_feeder

FEWEST_BUSES, MOST_BUSES = 4, 40
SHARES = (0.25, 0.5, 0.75, 0.9, 0.99)
_SHAPES: tuple[Shape, ...] = ("tree", "chain", "bushy")
_KINDS = ("one chain", "branches beyond one trunk", "several lines from the source")
# VSI and VSIA are each good to about 1e-15.
_ROUNDING = 1e-12


class GapSample(NamedTuple):
    """One loaded feeder. ``proved`` says that the theorem's two inequalities hold."""

    rho: float
    error: float
    bound: float
    proved: bool

    @property
    def ratio(self) -> float:
        return self.error / self.bound

    @property
    def breaks(self) -> bool:
        return self.error > self.bound + _ROUNDING


class SampledFeeder(NamedTuple):
    """A random feeder, as the arguments that rebuild it, and its cases by load multiplier."""

    buses: int
    seed: int
    shape: Shape
    kind: str
    cases: dict[float, GapSample]

    @property
    def worst(self) -> float:
        return max(self.cases, key=lambda multiplier: self.cases[multiplier].ratio)

    def at_worst(self) -> Feeder:
        return random_feeder(self.buses, self.seed, shape=self.shape).scaled(self.worst)


class ConjectureSearch(NamedTuple):
    tables: dict[str, Table]
    chart: Chart
    feeders: dict[str, Feeder]


def within(error: float | None, bound: float | None) -> bool:
    return error is not None and bound is not None and -_ROUNDING <= error <= bound + _ROUNDING


def twin_laterals(trunk_pu: float = 0.0) -> Feeder:
    """Two equal laterals of two lines, at the source or at the end of a trunk line."""
    ends = (("0", "1"), ("1", "2"), ("0", "3"), ("3", "4"))
    lines = [Line(f"{start}-{end}", start, end, 0.05, 0.05) for start, end in ends]
    source = "source" if trunk_pu else "0"
    if trunk_pu:
        lines.insert(0, Line("trunk", source, "0", trunk_pu, trunk_pu))
    return Feeder(
        "twin-laterals",
        1.0,
        (Bus(source), *(Bus(line.to_bus) for line in lines)),
        tuple(lines),
        (Source(source),),
        (Load("2", 0.5, 0.5), Load("4", 0.5, 0.5)),
    )


def search(instances: int, sampler: Sampler) -> ConjectureSearch:
    trials = [one for one in sampler.run("random feeders", _trial, None, instances) if one.cases]
    groups = {kind: [one for one in trials if one.kind == kind] for kind in _KINDS}
    examples = {"twin laterals": twin_laterals(), "the same beyond a trunk": twin_laterals(0.005)}
    feeders = {"twin_laterals": examples["twin laterals"]}
    breaking = [one for one in trials if one.cases[one.worst].breaks]
    for kind in _KINDS:
        if found := [one for one in breaking if one.kind == kind]:
            examples[f"random, {kind}"] = max(found, key=_ratio).at_worst()
    if breaking:
        feeders["counterexample"] = max(breaking, key=_ratio).at_worst()
    tables = {"search": _search_table(groups), "counterexamples": _examples_table(examples)}
    return ConjectureSearch(tables, _chart(groups), feeders)


def _ratio(trial: SampledFeeder) -> float:
    return trial.cases[trial.worst].ratio


def _trial(_: None, rng: np.random.Generator) -> SampledFeeder:
    buses, seed = int(rng.integers(FEWEST_BUSES, MOST_BUSES + 1)), int(rng.integers(2**31))
    shape = _SHAPES[rng.integers(len(_SHAPES))]
    feeder = random_feeder(buses, seed, shape=shape)
    parents = [line.from_bus for line in feeder.lines]
    forked, several = len(set(parents)) < len(parents), parents.count(feeder.sources[0].bus) > 1
    nose = find_nose(feeder).nose_multiplier
    multipliers = [share * nose for share in SHARES] if nose else []
    cases = {k: case for k in multipliers if (case := _case(feeder.scaled(k)))}
    return SampledFeeder(buses, seed, shape, _KINDS[forked + several], cases)


def _case(feeder: Feeder) -> GapSample | None:
    """``None`` outside the paper's assumptions, and where the bound is only rounding."""
    at = analyze(feeder)
    if at.gap is None or at.bounds is None or not at.bounds.assumptions_hold:
        return None
    rho, bound = at.bounds.spectral_radius, at.bounds.conjecture
    if rho is None or bound is None or bound < 1000 * _ROUNDING:
        return None
    return GapSample(rho, at.gap, bound, within(at.gap, at.bounds.theorem))


def _search_table(groups: dict[str, list[SampledFeeder]]) -> Table:
    columns = (
        Column("kind", "feeders with"),
        Column("feeders", "tried", "d"),
        Column("break_theorem", "break the theorem", "d"),
        Column("break_conjecture", "break the conjecture", "d"),
        Column("worst_ratio", "worst error / conjecture", ".3f"),
    )
    rows = [
        (
            kind,
            len(trials),
            sum(not all(case.proved for case in one.cases.values()) for one in trials),
            sum(any(case.breaks for case in one.cases.values()) for one in trials),
            max(map(_ratio, trials), default=None),
        )
        for kind, trials in groups.items()
    ]
    return table(
        f"Conjecture 11 on random feeders of {FEWEST_BUSES} to {MOST_BUSES} buses, each at "
        f"{len(SHARES)} loads from {SHARES[0]:.0%} to {SHARES[-1]:.0%} of its nose.",
        columns,
        rows,
        "All meet the paper's assumptions: constant-power loads, no shunts and no reverse flow. "
        "A feeder in which no loaded line feeds another has no error, and is not counted. The "
        "paper reports no case that breaks the conjecture.",
    )


def _examples_table(examples: dict[str, Feeder]) -> Table:
    columns = (
        Column("example", "example"),
        Column("buses", "buses", "d"),
        Column("spectral_radius", "rho", ".4f"),
        Column("error", "error", ".3e"),
        Column("conjectured_bound", "conjecture", ".3e"),
        Column("ratio", "ratio", ".3f"),
    )
    rows = [
        (name, len(feeder.buses), case.rho, case.error, case.bound, case.ratio)
        for name, feeder in examples.items()
        if (case := _case(feeder))
    ]
    return table(
        "Counterexamples to Conjecture 11.",
        columns,
        rows,
        "The first can be checked by hand: a source at 1 pu feeds two laterals, each of two lines "
        "of 0.05 + j0.05 pu with 0.5 + j0.5 pu of load at its end. Both have the eigenvalues +rho "
        "and -rho, so the error is -2 ln(1 - rho^2)/n, which for a small rho is twice the "
        "conjectured -rho ln(1 - rho)/n. The conjecture counts on one dominant eigenvalue, and "
        "each lateral that is about as stressed as the worst brings its own. "
        "The second adds a trunk of 0.005 + j0.005 pu.",
    )


def _chart(groups: dict[str, list[SampledFeeder]]) -> Chart:
    series = [
        Series(
            kind, [one.cases[one.worst].rho for one in trials], [*map(_ratio, trials)], k, "points"
        )
        for k, (kind, trials) in enumerate(groups.items())
    ]
    reach = max((rho or 0.0 for one in series for rho in one.x), default=1.0)
    series.append(Series("conjectured limit", [0.0, reach], [1.0, 1.0], 3, "dashed"))
    return Chart("Random feeders, each at its worst load", "ρ", "Error / conjectured bound", series)
