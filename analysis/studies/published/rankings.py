"""The thesis's rankings of the weakest lines, beside ours."""

from __future__ import annotations

import statistics
from collections.abc import Mapping, Sequence

from nosepoint.analysis.indices.snapshot import Snapshot
from nosepoint.analysis.indices.table import INDICES
from nosepoint.analysis.studies.published import comparison_data as thesis
from nosepoint.analysis.studies.published.report import Column, ReportCell, Table, table
from nosepoint.analysis.studies.scores import rank_correlation

_RANKED = ("vcpi_p", "lmn")


def by_line(at: Snapshot, name: str) -> dict[str, float]:
    """An index on the lines that the thesis watches, the weakest first."""
    watched = thesis.RANKS if len(at.feeder.buses) > 5 else thesis.FIVE_BUS_RANKING
    figures = INDICES[name].evaluate(at).by_element
    return {line: figure for line, figure in figures.items() if line in watched}


def five_bus_table(at: Snapshot) -> Table:
    paper = ", ".join(thesis.FIVE_BUS_RANKING)
    return table(
        "Figure 7.11: the 5-bus lines, the weakest first, after three steps of 5%.",
        (Column("index", "index"), Column("paper_ranking", "paper"), Column("ranking", "ours")),
        [(name, paper, ", ".join(by_line(at, name))) for name in thesis.LINE_INDICES],
        "Lmn and FVSI see only reactive power. How that divides between the two lines to bus 1 "
        "depends on the taps and the charging, which are assumed.",
    )


def top_ten_table(steps: Sequence[Snapshot]) -> Table:
    columns = [Column("load_multiplier", "load", ".1f"), Column("rank", "rank", "d")]
    for name in _RANKED:
        columns += (
            Column(f"paper_{name}_line", f"paper {name}"),
            Column(f"paper_{name}", "value", ".3f"),
        )
        columns += Column(f"{name}_line", "ours"), Column(name, "value", ".3f")
    rows: list[list[ReportCell]] = []
    for step, paper in thesis.TOP_TEN.items():
        lists = [list(one.items()) for n in _RANKED for one in (paper[n], by_line(steps[step], n))]
        for rank in range(10):
            cells = [cell for ranking in lists for cell in ranking[rank]]
            rows.append([1 + step * thesis.CASES["new_england_1"].step, rank + 1, *cells])
    return table("Figures 7.72 and 7.73: the ten weakest lines of the 39-bus grid.", columns, rows)


def agreement_table(at: Snapshot) -> Table:
    columns = (
        Column("first", "ranking by"),
        Column("second", "against"),
        Column("top_ten_shared", "top ten shared", "d"),
        Column("mean_rank_difference", "mean difference", ".2f"),
        Column("most_rank_difference", "largest", "d"),
        Column("rank_correlation", "Spearman", ".3f"),
    )
    rankings = {f"our {name}": _ranks(by_line(at, name)) for name in _RANKED}
    for place, name in enumerate(_RANKED):
        rankings[f"paper {name}"] = {line: ranks[place] for line, ranks in thesis.RANKS.items()}
    rankings["4XP/V^2"] = _ranks(_active_loading(at))
    pairs = (
        ("paper vcpi_p", "paper lmn"),
        ("our vcpi_p", "our lmn"),
        ("paper vcpi_p", "our vcpi_p"),
        ("paper lmn", "our lmn"),
        ("paper lmn", "4XP/V^2"),
    )
    return table(
        "Figure 7.75: how far two rankings of all 46 lines agree, at base load.",
        columns,
        [(one, other, *_agreement(rankings[one], rankings[other])) for one, other in pairs],
        "The thesis finds that its two indices rank the lines alike. Our VCPI ranking is close "
        "to its own, but our Lmn ranking is not. Lmn is about 4XQ/V^2. The last row suggests that "
        "the thesis's Lmn was fed the active power instead, which would also explain why it agrees "
        "with VCPI.",
    )


def _active_loading(at: Snapshot) -> dict[str, float]:
    line = at.lines
    figures = 4 * line.impedance.imag * line.received.real / abs(line.sending) ** 2
    return dict(zip(line.ids, figures.tolist(), strict=True))


def _ranks(figures: Mapping[str, float]) -> dict[str, int]:
    order = sorted(figures, key=figures.__getitem__, reverse=True)
    return {line: rank for rank, line in enumerate(order, 1)}


def _agreement(one: Mapping[str, int], other: Mapping[str, int]) -> tuple[ReportCell, ...]:
    differences = [abs(rank - other[line]) for line, rank in one.items()]
    shared = sum(rank <= 10 and other[line] <= 10 for line, rank in one.items())
    weakest_first = dict(sorted(one.items(), key=lambda item: item[1]))
    correlation = rank_correlation(weakest_first, {line: -rank for line, rank in other.items()})
    return shared, statistics.fmean(differences), max(differences), correlation
