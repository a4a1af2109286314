"""The thesis's ramps on its 5-bus and 39-bus grids, as a sequence of power flows."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from nosepoint.analysis.indices.snapshot import Snapshot
from nosepoint.analysis.indices.table import INDICES
from nosepoint.analysis.studies.published import comparison_data as thesis
from nosepoint.analysis.studies.published import rankings
from nosepoint.analysis.studies.published.report import (
    Chart,
    Column,
    ReportCell,
    Series,
    StudyReport,
    Table,
    table,
)
from nosepoint.analysis.studies.published.sampling import Progress
from nosepoint.analysis.studies.scores import linearity
from nosepoint.grid.errors import NosepointError
from nosepoint.grid.meshed.flow import solve, solved, trace
from nosepoint.grid.meshed.network import Direction, growth, network
from nosepoint.grid.model import Feeder


class _ThesisRamp(NamedTuple):
    """``steps`` holds the base load, then every increase that has a solution, if it is scored."""

    case: thesis.ThesisCase
    nose: float
    steps: list[Snapshot]

    def multipliers(self) -> list[float]:
        return [1 + k * self.case.step for k in range(len(self.steps))]

    def values(self, name: str) -> list[float | None]:
        """A line index is the largest over the lines that the thesis watches."""
        if INDICES[name].element == "bus":
            return [INDICES[name].evaluate(at).value for at in self.steps]
        return [max(rankings.by_line(at, name).values()) for at in self.steps]


def reproduce(progress: Progress) -> StudyReport:
    feeders = {"five_bus": thesis.five_bus(), "new_england": thesis.new_england()}
    ramps: dict[str, _ThesisRamp] = {}
    for key, case in thesis.CASES.items():
        progress("ramps", len(ramps), len(thesis.CASES))
        ramps[key] = _ramp(feeders[case.grid], case)
    progress("ramps", len(ramps), len(thesis.CASES))
    values = {
        key: {name: ramp.values(name) for name in ramp.case.scores} for key, ramp in ramps.items()
    }
    five, large = ramps["five_1"], ramps["new_england_1"]
    tables = {
        "collapse": _collapse_table(ramps.values()),
        "assumptions": _assumptions_table(feeders["new_england"]),
        "scores": _scores_table(ramps, values),
        "five_bus_ranking": rankings.five_bus_table(five.steps[five.case.collapse - 1]),
        "top_ten": rankings.top_ten_table(large.steps),
        "rank_agreement": rankings.agreement_table(large.steps[0]),
    }
    charts = {key: _chart(ramps[key], curves) for key, curves in values.items() if curves}
    return StudyReport("index-comparison", thesis.SOURCE, {}, tables, charts, feeders)


def _direction(feeder: Feeder, case: thesis.ThesisCase) -> Direction:
    uniform = growth(feeder, scale_generation=True)
    if case.increase_mva is None:
        return uniform
    added = np.zeros_like(uniform.load)
    added[0, : len(case.increase_mva)] = np.array(case.increase_mva) / case.step / feeder.base_mva
    return Direction(added, uniform.generation * added.real.sum() / uniform.load.real.sum())


def _ramp(feeder: Feeder, case: thesis.ThesisCase) -> _ThesisRamp:
    base, direction = solved(network(feeder)), _direction(feeder, case)
    curve = trace(base.network, direction, base)
    if curve.nose is None:
        raise NosepointError(f"{case.title}: {curve.reason}")
    steps = [Snapshot(feeder, base, direction)]
    while case.scores and (multiplier := 1 + len(steps) * case.step) < curve.nose.multiplier:
        if (state := solve(base.network.moved(direction, multiplier), steps[-1].state)) is None:
            raise NosepointError(f"{case.title}: no solution at {multiplier:g} times the load")
        steps.append(Snapshot(feeder, state, direction))
    return _ThesisRamp(case, curve.nose.multiplier, steps)


def _collapse_table(ramps: Iterable[_ThesisRamp]) -> Table:
    columns = (
        Column("case", "grid and step"),
        Column("paper_increase", "paper: at increase", "d"),
        Column("increase", "ours", "d"),
        Column("paper_multiplier", "paper: at load", ".3f"),
        Column("multiplier", "ours", ".3f"),
        Column("nose_multiplier", "our nose", ".4f"),
    )
    rows: list[tuple[ReportCell, ...]] = []
    for case, nose, _ in ramps:
        increases = case.collapse, math.ceil((nose - 1) / case.step)
        rows.append((case.title, *increases, *(1 + k * case.step for k in increases), nose))
    return table(
        "The step at which each ramp collapses. Ours is the first with no power flow solution.",
        columns,
        rows,
        "The thesis simulates machines, exciters and governors in time. Here each step is a power "
        "flow in which the generators hold their voltages without limit, and share the added load "
        "in proportion to their output. That leaves out the swing after a step and the exciters' "
        "ceilings, which is the likely reason why the 39-bus grid lasts so much longer: with "
        "reactive limits (next table) its nose is near the thesis's last stable step. The "
        "thesis gives the collapse of the two finest ramps only as an approximate time.",
    )


def _assumptions_table(large: Feeder) -> Table:
    five = thesis.five_bus
    variants = (
        ("5-bus as assumed", five(), False, True),
        ("5-bus, bus 5 supplies all growth", five(), False, False),
        ("5-bus, no line charging", five(charging_pu=0), False, True),
        ("5-bus, taps at 1", five(tap=1), False, True),
        ("5-bus, set-points at 1 pu", five(set_point_pu=1), False, True),
        ("5-bus, 0.505 H as printed", five(transformer_henry=0.505), False, True),
        ("39-bus as assumed", large, False, True),
        ("39-bus, bus 31 supplies all growth", large, False, False),
        ("39-bus, with case39's reactive limits", large, True, True),
    )
    rows = []
    for title, feeder, limits, shared in variants:
        grid = network(feeder, reactive_limits=limits)
        nose = trace(grid, growth(feeder, scale_generation=shared)).nose
        rows.append((title, nose.multiplier if nose else None))
    return table(
        "The data that had to be assumed, and the nose with one assumption changed at a time.",
        (Column("variant", "variant"), Column("nose_multiplier", "nose", ".4f")),
        rows,
        "For the 5-bus grid the thesis gives loads, resistances and inductances, which we convert "
        "at the 50 Hz of its appendix B. They are those of a common textbook example, so we assume "
        "that example's other values (recalled, not checked against a source): "
        "bus 5 as the slack, 500 MW at bus 4, 1.05 pu "
        "at both, taps of 1.05, and 0.5 pu of charging on lines 2-1 and 2-3. We take the 0.505 H "
        "of the transformer at bus 5 as a misprint for 0.0505 H: with it, the base load is past "
        "the nose.",
        "The 39-bus grid is that of appendix A, which gives no reactive limits.",
    )


def _scores_table(
    ramps: dict[str, _ThesisRamp], values: dict[str, dict[str, list[float | None]]]
) -> Table:
    columns = (
        Column("case", "grid and step"),
        Column("index", "index"),
        Column("paper_last", "paper: last value", ".3f"),
        Column("last", "ours", ".3f"),
        Column("load_multiplier", "at load", ".3f"),
        Column("paper_linearity", "paper R^2", ".4f"),
        Column("linearity", "ours", ".4f"),
        Column("at_base_load", "ours at base load", ".3f"),
    )
    rows: list[list[ReportCell]] = []
    for key, ramp in ramps.items():
        loads = np.array(ramp.multipliers()[: ramp.case.collapse])
        for name, (last, r_squared) in ramp.case.scores.items():
            ours = values[key][name][: len(loads)]
            rows.append([ramp.case.title, name, last, ours[-1], float(loads[-1]), r_squared])
            rows[-1] += linearity(loads, np.array(ours, float)), ours[0]
    return table(
        "Figures 7.17, 7.31, 7.47 and 7.71: each index at the last step that is stable in both "
        "studies, and its linearity up to there.",
        columns,
        rows,
        "In both studies every index is nearly linear, and on 5 buses VCPI of power ends closest "
        "to 1, then LQP. But our 5-bus values are all higher, and the thesis's last ones are "
        "nearer ours at base load. Its machines may give way while the lines still have room, "
        "whereas our ramp ends at the lines' own limit. Its first values after the collapse "
        "have no counterpart, as there is no solution then.",
        "The eigenvalues are not comparable. The code in appendix B keeps only the diagonals of "
        "the Jacobian's blocks, and leaves out the transformers.",
    )


def _chart(ramp: _ThesisRamp, curves: dict[str, list[float | None]]) -> Chart:
    series, last = [], 1 + (ramp.case.collapse - 1) * ramp.case.step
    lines = [(k, name) for k, name in enumerate(thesis.LINE_INDICES) if name in curves]
    for colour, name in lines:
        series.append(Series(name, ramp.multipliers(), curves[name], colour))
    for colour, name in lines:
        series.append(
            Series(f"{name}, paper", [last], [ramp.case.scores[name][0]], colour, "paper")
        )
    return Chart(f"{ramp.case.title} a step", "Load multiplier", "Largest over the lines", series)
