"""What every plot shares. Matplotlib is an extra, and is used with no display and no pyplot."""

from __future__ import annotations

import io
import textwrap
from pathlib import Path
from typing import Any

from nosepoint.analysis.equivalent import BalancedEquivalent, as_lines
from nosepoint.grid.errors import InputError, require

SUFFIXES = (".png", ".svg", ".pdf")


def check_plot_path(path: Path) -> None:
    """Refuse early what would only fail after the work is done."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: a plot's name must end in {', '.join(SUFFIXES)}")
    require("matplotlib", "plot", "--plot")


def new_figure(width_inches: float, height_inches: float) -> Any:
    module = require("matplotlib.figure", "plot", "--plot")
    return module.Figure((width_inches, height_inches), layout="constrained")


def save_figure(
    figure: Any, path: Path, dpi: int = 150, mark: BalancedEquivalent | None = None
) -> None:
    if mark is not None:
        text = textwrap.fill(as_lines(mark)[0], int(14 * figure.get_figwidth()))
        figure.supxlabel(text, fontsize=8, color="C3")
    picture = io.BytesIO()
    figure.savefig(picture, format=path.suffix[1:].lower(), dpi=dpi)
    path.write_bytes(picture.getvalue())


def labelled_axes(title: str, across: str, up: str) -> Any:
    axes = new_figure(7, 4.5).subplots()
    # A "$" in a user's name must not start a formula.
    axes.set_title(title, parse_math=False)
    axes.set_xlabel(across, parse_math=False)
    axes.set_ylabel(up)
    axes.grid(alpha=0.3)
    return axes


def save_axes(axes: Any, path: Path, mark: BalancedEquivalent | None = None) -> None:
    for text in axes.legend().get_texts():
        text.set_parse_math(False)
    save_figure(axes.figure, path, mark=mark)
