"""What a reproduction gives: tables, curves, and the reasons for the differences."""

from __future__ import annotations

import math
import os
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

from nosepoint.analysis import plots
from nosepoint.analysis.equivalent import BalancedEquivalent
from nosepoint.grid.model import Feeder

FORMAT_VERSION = 1
_WIDTH = 100

ReportCell = str | float | None


class Column(NamedTuple):
    """``key`` names it in a row, and ``form`` is the format of its numbers. Text has none."""

    key: str
    heading: str
    form: str = ""


@dataclass(frozen=True)
class Table:
    """A key that begins with ``paper`` holds a published figure. ``None`` is no figure."""

    title: str
    columns: tuple[Column, ...] = field(repr=False)
    rows: list[dict[str, ReportCell]]
    notes: tuple[str, ...] = field(repr=False)

    def cells(self) -> list[list[str]]:
        """The headings, then each row as text."""
        body = [
            ["-" if row[key] is None else format(row[key], form) for key, _, form in self.columns]
            for row in self.rows
        ]
        return [[column.heading for column in self.columns], *body]


def table(
    title: str, columns: Sequence[Column], rows: Iterable[Sequence[ReportCell]], *notes: str
) -> Table:
    keys = [column.key for column in columns]
    records = [dict(zip(keys, row, strict=True)) for row in rows]
    return Table(title, tuple(columns), records, tuple(filter(None, notes)))


class Series(NamedTuple):
    """``colour`` counts from 0, and is shared by the series that belong together."""

    label: str
    x: Sequence[float | None]
    y: Sequence[float | None]
    colour: int
    style: Literal["line", "dashed", "points", "paper"] = "line"


@dataclass(frozen=True)
class Chart:
    title: str
    x_label: str
    y_label: str
    series: Sequence[Series] = field(repr=False)
    log_y: bool = False


@dataclass(frozen=True, repr=False)
class StudyReport:
    """``print`` shows it as the command does. ``feeders`` are the grids that the study built.

    ``balanced_equivalents`` marks, by name, each unbalanced feeder that it was given.
    """

    study: str
    source: str
    settings: dict[str, Any]
    tables: dict[str, Table]
    charts: dict[str, Chart]
    feeders: dict[str, Feeder] = field(default_factory=dict)
    balanced_equivalents: dict[str, BalancedEquivalent] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<StudyReport {self.study}: tables {', '.join(self.tables)}>"

    def __str__(self) -> str:
        return "\n".join(self.lines())

    def lines(self) -> Iterator[str]:
        from nosepoint.analysis.tables import aligned

        yield from _wrapped(f"Published figures are from {self.source}.")
        for name, mark in self.balanced_equivalents.items():
            yield from _wrapped(f"Warning: for {name}, {mark.note}.")
        for one in self.tables.values():
            text = [place for place, column in enumerate(one.columns) if not column.form]
            yield from ("", *_wrapped(one.title), "", *aligned(one.cells(), left=text))
            for note in one.notes:
                yield from ("", *_wrapped(note))

    def to_dict(self) -> dict[str, Any]:
        """Plain values, as in the JSON."""
        marks = {name: asdict(mark) for name, mark in self.balanced_equivalents.items()}
        return {
            "version": FORMAT_VERSION,
            "study": self.study,
            "source": self.source,
            "settings": self.settings,
            "tables": {
                name: {"title": one.title, "rows": one.rows, "notes": list(one.notes)}
                for name, one in self.tables.items()
            },
            "charts": {name: _chart_record(chart) for name, chart in self.charts.items()},
            **({"balanced_equivalents": marks} if marks else {}),
        }

    def plot(self, path: str | os.PathLike[str], dpi: int = 150) -> None:
        """Draw the charts into one .png, .svg or .pdf file."""
        plots.check_plot_path(Path(path))
        columns = 2 if len(self.charts) % 3 else 3
        rows = math.ceil(len(self.charts) / columns)
        figure = plots.new_figure(4.6 * columns, 3.5 * rows)
        for place, chart in enumerate(self.charts.values(), 1):
            _draw(figure.add_subplot(rows, columns, place), chart)
        plots.save_figure(
            figure, Path(path), dpi, next(iter(self.balanced_equivalents.values()), None)
        )


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH, break_long_words=False, break_on_hyphens=False)


def _chart_record(chart: Chart) -> dict[str, Any]:
    series = [{"label": one.label, "x": list(one.x), "y": list(one.y)} for one in chart.series]
    labels = {"title": chart.title, "x_label": chart.x_label, "y_label": chart.y_label}
    return {**labels, "series": series}


_STYLES: dict[str, dict[str, Any]] = {
    "line": {},
    "dashed": {"linestyle": "--"},
    "points": {"linestyle": "", "marker": ".", "markersize": 4},
    "paper": {"linestyle": "", "marker": "o", "markerfacecolor": "none"},
}


def _draw(axes: Any, chart: Chart) -> None:
    for label, x, y, colour, style in chart.series:
        axes.plot(x, y, label=label, color=f"C{colour}", **_STYLES[style])
    # A "$" in a user's name must not start a formula.
    axes.set_title(chart.title, parse_math=False, fontsize="medium")
    axes.set_xlabel(chart.x_label, parse_math=False)
    axes.set_ylabel(chart.y_label, parse_math=False)
    if chart.log_y and any(value and value > 0 for one in chart.series for value in one.y):
        axes.set_yscale("log", nonpositive="mask")
    axes.grid(alpha=0.3)
    # Among several published points, the legend's own markers would pass for more of them.
    crowded = sum(one.style == "paper" for one in chart.series) > 1
    beside = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if crowded else {}
    for text in axes.legend(fontsize="small", **beside).get_texts():
        text.set_parse_math(False)
