"""Argument types shared by the commands."""

from __future__ import annotations

import argparse
import csv
import math
from collections.abc import Callable


def number(
    low: float = -math.inf, high: float = math.inf, *, above: bool = False
) -> Callable[[str], float]:
    """A finite number from ``low`` to ``high``; with ``above``, ``low`` itself is excluded."""

    def parse(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise argparse.ArgumentTypeError(f"{text!r} is not a number")
        if value < low or (above and value == low):
            bound = "above" if above else "at least"
            raise argparse.ArgumentTypeError(f"must be {bound} {low:,.10g}, not {text}")
        if value > high:
            raise argparse.ArgumentTypeError(f"must be at most {high:,.10g}, not {text}")
        return value

    return parse


def whole(low: int = 0, high: int = 10**12) -> Callable[[str], int]:
    """An integer from ``low`` to ``high``."""

    def parse(text: str) -> int:
        value = number(low, high)(text)
        if not value.is_integer():
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")
        return int(value)

    return parse


def ids(text: str) -> tuple[str, ...]:
    """Comma-separated ids. One that holds a comma goes in double quotes, as in CSV."""
    cells = next(csv.reader([text.replace("\n", " ")], skipinitialspace=True), [])
    names = tuple(dict.fromkeys(cell.strip() for cell in cells if cell.strip()))
    if not names:
        raise argparse.ArgumentTypeError("expected ids separated by commas")
    return names
