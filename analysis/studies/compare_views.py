"""A comparison of the indices as text and as pictures."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from nosepoint.analysis.equivalent import as_lines
from nosepoint.analysis.indices.table import INDICES
from nosepoint.analysis.indices.text import reasons_text
from nosepoint.analysis.margin_text import generators
from nosepoint.analysis.plots import new_figure, save_figure
from nosepoint.analysis.studies.compare import LAST, RAMPS, Comparison, ScoredRamp
from nosepoint.analysis.studies.scores import Score
from nosepoint.analysis.tables import aligned, figure_text

_MARKERS = dict(zip(RAMPS, "os^", strict=True))
_LOAD_AXIS = "Load, % of that at the nose"


def describe(result: Comparison) -> Iterator[str]:
    options = generators(result.scale_generation, result.reactive_limits)
    yield f"{result.feeder}. Generators: {options}"
    yield from as_lines(result.balanced_equivalent)
    for ramp in result.ramps.values():
        yield ""
        yield from _describe_ramp(ramp)
    if any(ramp.scores for ramp in result.ramps.values()):
        yield ""
        yield f"last       the value at {LAST:.1%} of the way to the nose"
        yield "linearity  R^2 of a straight line through the values"
        yield (
            f"level      the authors' threshold, or else {result.alarm_share:.0%} of the way from "
            "the first value to the critical one"
        )
        yield "alarm at   the load at which the index reaches that level, as a share of the nose's"
        yield "ranking    Spearman's correlation with the exact order of weakness at the nose"


def _describe_ramp(ramp: ScoredRamp) -> Iterator[str]:
    if ramp.nose_multiplier is None:
        yield f"{ramp.title}: no scores: {ramp.reason}"
        return
    yield (
        f"{ramp.title}: the nose is at {ramp.nose_multiplier:.6g} times that load; "
        f"weakest bus {ramp.weakest_bus}, weakest line {ramp.weakest_line}"
    )
    yield ""
    header = "index", "first", "last", "critical", "linearity", "level", "alarm at", "ranking"
    rows = [_cells(name, one) for name, one in ramp.scores.items() if _has_values(one)]
    yield from aligned([(*header, "weakest"), *rows], left=(0, 8))
    missing = {name: one for name, one in ramp.scores.items() if one.reason}
    for partly, lead in ((False, "Not applicable"), (True, "Missing at some loads")):
        chosen = {name: one.reason for name, one in missing.items() if _has_values(one) == partly}
        yield from reasons_text(lead, chosen)


def _cells(name: str, score: Score) -> tuple[str, ...]:
    index = INDICES[name]
    return (
        name,
        *(figure_text(value, ".4g") for value in (score.first, score.last, index.critical)),
        figure_text(score.linearity, ".3f"),
        figure_text(score.alarm_level, ".3g"),
        "never" if score.alarm_percent is None else f"{score.alarm_percent:.1f}%",
        figure_text(score.rank_correlation, ".2f"),
        f"{index.element} {', '.join(score.ranking[:3])}" if score.ranking else "-",
    )


def _has_values(score: Score) -> bool:
    return any(value is not None for value in score.values)


def plot(result: Comparison, path: Path) -> tuple[Path, ...]:
    """Draw the indices along the ramps to ``path``, and their scores to a file beside it."""
    ramps = [ramp for ramp in result.ramps.values() if ramp.scores]
    names = [
        name
        for name in (ramps[0].scores if ramps else ())
        if any(_has_values(ramp.scores[name]) for ramp in ramps)
    ]
    if not names:
        return ()
    beside = path.with_stem(f"{path.stem}-scores")
    for draw, target in ((_curves, path), (_scores, beside)):
        figure = draw(ramps, names)
        figure.suptitle(
            f"Stability indices of {result.feeder}, ramped to collapse", parse_math=False
        )
        _legend(figure, ramps, levels=draw is _curves)
        save_figure(figure, target, dpi=110, mark=result.balanced_equivalent)
    return path, beside


def _curves(ramps: list[ScoredRamp], names: list[str]) -> Any:
    columns = min(len(names), 6 if len(names) > 12 else 4)
    rows = math.ceil(len(names) / columns)
    figure = new_figure(max(2.5 * columns, 8), 1.9 * rows + 1.2)
    for place, name in enumerate(names):
        axes, index = figure.add_subplot(rows, columns, place + 1), INDICES[name]
        for ramp in ramps:
            score, colour = ramp.scores[name], _colour(ramp)
            percent = 100 * np.array(ramp.multipliers) / (ramp.nose_multiplier or 1)
            axes.plot(percent, np.array(score.values, float), color=colour)
            if score.alarm_percent is not None:
                level = score.alarm_level
                if score.alarm_multiplier == ramp.multipliers[0]:
                    level = score.first
                axes.plot(score.alarm_percent, level, _MARKERS[ramp.name], color=colour, ms=5)
        if math.isfinite(index.critical):
            axes.axhline(index.critical, color="C3", linestyle="--", linewidth=0.8)
        if index.critical > 0 and _spans_decades(ramps, name):
            axes.set_yscale("log")
        axes.set_title(name, fontsize=10)
        axes.tick_params(labelsize=8)
        axes.grid(alpha=0.3)
        if place >= len(names) - columns:
            axes.set_xlabel(_LOAD_AXIS, fontsize=8)
    return figure


def _spans_decades(ramps: list[ScoredRamp], name: str) -> bool:
    values = [value for ramp in ramps for value in ramp.scores[name].values if value is not None]
    return min(values) > 0.1 and max(values) > 15


def _scores(ramps: list[ScoredRamp], names: list[str]) -> Any:
    figure = new_figure(13, 0.26 * len(names) + 1.8)
    titles = (
        "Last value: % of the way\nfrom the first to the critical",
        "Linearity\n(R²)",
        "Alarm at: % of the load at the nose\n(past 100: never)",
        "Ranking of the weakest\n(Spearman)",
    )
    panels = figure.subplots(1, len(titles), sharey=True)
    for offset, ramp in enumerate(ramps):
        heights = np.arange(len(names)) + 0.22 * (offset - (len(ramps) - 1) / 2)
        table = np.array([_marks(name, ramp.scores[name]) for name in names], float)
        for axes, column in zip(panels, table.T, strict=True):
            axes.plot(column, heights, _MARKERS[ramp.name], color=_colour(ramp), markersize=4.5)
    for axes, title, ideal in zip(panels, titles, (100, 1, 100, 1), strict=True):
        axes.axvline(ideal, color="0.4", linewidth=0.8)
        axes.set_title(title, fontsize=10)
        axes.grid(alpha=0.3, axis="x")
        for stripe in range(0, len(names), 2):
            axes.axhspan(stripe - 0.5, stripe + 0.5, color="0.95", zorder=0)
    panels[0].set_yticks(range(len(names)), names, fontsize=9)
    panels[0].set_ylim(len(names) - 0.5, -0.5)
    panels[0].set_xticks([0, 50, 100, 150], ["≤ 0", "50", "100", "≥ 150"])
    return figure


def _marks(name: str, score: Score) -> tuple[float | None, ...]:
    critical, first, last, way = INDICES[name].critical, score.first, score.last, None
    if first is not None and last is not None and math.isfinite(critical) and first != critical:
        way = min(max(100 * (last - first) / (critical - first), 0), 150)
    alarm = 108.0 if score.alarm_percent is None and _has_values(score) else score.alarm_percent
    return way, score.linearity, alarm, score.rank_correlation


def _colour(ramp: ScoredRamp) -> str:
    return f"C{RAMPS.index(ramp.name)}"


def _legend(figure: Any, ramps: list[ScoredRamp], levels: bool) -> None:
    draw = figure.axes[0].plot
    keys = [
        draw([], marker=_MARKERS[ramp.name], color=_colour(ramp), label=ramp.title)[0]
        for ramp in ramps
    ]
    if levels:
        keys += draw([], "--", color="C3", label="critical value")
        keys += draw([], "o", color="0.4", label="alarm")
    legend = figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), fontsize=9)
    for text in legend.get_texts():
        text.set_parse_math(False)
