"""Which of a feeder's three limits binds first, in words."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

Kind = Literal["thermal", "voltage", "collapse"]


class Headroom(NamedTuple):
    """The load that can be added before a limit is met. It is negative past the limit.

    It is minus infinity if no lighter load would do.
    ``place`` is such as ``line 6-7`` or ``bus 611, phase 3``. ``limit_pu`` is a voltage's.
    """

    kind: Kind
    mw: float | None
    place: str | None = None
    limit_pu: float | None = None


def line_place(
    feeding_bus: str | None, fed_bus: str, phase: int | None = None, line: str | None = None
) -> str:
    """``line`` is its id, which may tell that it is a transformer."""
    noun = "transformer" if (line or "").startswith(("transformer", "trafo")) else "line"
    place = f"{noun} {feeding_bus}-{fed_bus}" if feeding_bus else f"the {noun} to bus {fed_bus}"
    return place if phase is None else f"{place} (phase {phase})"


def bus_place(bus: str, phase: int | None = None) -> str:
    return f"bus {bus}" if phase is None else f"bus {bus} (phase {phase})"


def in_order(*headrooms: Headroom) -> list[Headroom]:
    """Those that are known, the first to bind first. None is met at or beyond collapse."""
    known = [one for one in headrooms if one.mw is not None]
    known.sort(key=lambda one: (one.mw, one.kind != "collapse"))
    kinds = [one.kind for one in known]
    return known[: kinds.index("collapse") + 1] if "collapse" in kinds else known


def sentence(*headrooms: Headroom, unrated_lines: int = 0) -> str:
    """Such as "0.4 MW more until line 6-7 is overloaded; 9.7 MW until collapse"."""
    clauses, more = [], " more"
    for one in in_order(*headrooms):
        assert one.mw is not None
        if one.mw == -math.inf:
            clauses.append(f"{_state(one, past=True)}, and less load would not clear that")
        elif one.mw < 0:
            clauses.append(f"{_state(one, past=True)}, by {_amount(-one.mw)} of load")
        else:
            clauses.append(f"{_amount(one.mw)}{more} until {_state(one, past=False)}")
            more = ""
    if unrated_lines:
        lines = "1 line has" if unrated_lines == 1 else f"{unrated_lines:,} lines have"
        clauses.append(f"{lines} no rating, so an overload there is unknown")
    return "; ".join(clauses)


def _state(one: Headroom, *, past: bool) -> str:
    if one.kind == "collapse":
        return "past collapse" if past else "collapse"
    if one.kind == "thermal":
        return f"{one.place or 'a line'} is overloaded"
    limit = "its limit" if one.limit_pu is None else f"{one.limit_pu:g} pu"
    return f"{one.place or 'a bus'} is {'under' if past else 'at'} {limit}"


def _amount(mw: float) -> str:
    """Two digits, or whole units."""
    size, unit = (mw * 1e3, "kW") if 0 < mw < 0.1 else (mw, "MW")
    return f"{size:,.0f} {unit}" if size >= 10 else f"{round(size, 3):.2g} {unit}"
