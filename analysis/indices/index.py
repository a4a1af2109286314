"""What an index gives at one operating point."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from nosepoint.analysis.equivalent import BalancedEquivalent, as_record
from nosepoint.grid.arrays import Floats
from nosepoint.grid.errors import InputError

Element = Literal["bus", "line"]


class NotApplicableError(InputError):
    """An index is not defined on this grid or at this point. The text says why."""


class Figures(NamedTuple):
    """An index by bus or line; one that is not finite is left out.

    The index of the grid is the worst of them, unless it is given as ``value``. Then the element
    of the ``highest`` figure, or else of the lowest, is the weakest.
    """

    ids: Sequence[str]
    figures: Floats
    value: float | None = None
    highest: bool = True
    details: tuple[tuple[str, float | None], ...] = ()


@dataclass(frozen=True)
class IndexValue:
    """``value`` is ``None`` if the index does not apply, and ``reason`` then says why.

    ``by_element`` holds the figure of each bus or line, the weakest first. ``critical`` is the
    value that the index's authors associate with collapse, or ``None`` if that is infinite.
    On an unbalanced feeder, ``balanced_equivalent`` says that the index is of the equivalent.
    """

    value: float | None
    weakest: str | None
    element: Element
    critical: float | None
    reason: str | None = None
    details: dict[str, float | None] = field(default_factory=dict)
    by_element: dict[str, float] = field(default_factory=dict, repr=False)
    balanced_equivalent: BalancedEquivalent | None = None

    def to_dict(self, *, by_element: bool = False) -> dict[str, Any]:
        """Plain values, as in the JSON."""
        names = ("value", "weakest", "element", "critical", "reason")
        record = {name: getattr(self, name) for name in names} | self.details
        record |= as_record(self.balanced_equivalent)
        return {**record, "by_element": self.by_element} if by_element else record


def levelled(figures: Floats) -> Floats:
    """Figures cut to 32 bits, so that those equal but for rounding nearly always tie."""
    mantissa, exponent = np.frexp(figures)
    return np.asarray(np.ldexp(np.round(mantissa * 2**32), exponent - 32), float)
