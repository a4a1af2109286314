"""A radial feeder as one per-unit row for each bus, parents before children."""

from __future__ import annotations

import math
from dataclasses import dataclass

from nosepoint.grid.errors import InputError, NotRadialError, listing
from nosepoint.grid.lines import FeedingLine, feed, stub_shunt
from nosepoint.grid.model import Feeder, Generator, Line, derived
from nosepoint.grid.topology import require_connected, topology


@dataclass(slots=True)
class Row:
    """One bus with the line that feeds it. Treat it as read-only.

    With ``v`` the squared voltage, the bus draws

        P(v) = load_p·(p_impedance·v + p_current·√v + the rest) + g·v − generation_p
        Q(v) = load_q·(q_impedance·v + q_current·√v + the rest) − b·v − generation_q − regulated

    ``v_set`` is the squared voltage that a source or regulator holds, and 0 elsewhere. The
    regulated output stays within ``min_q`` and ``max_q``, which may be infinite. The line sees
    ``ratio`` times the parent's ``v``. For a source, ``parent`` is −1 and ``shift_degrees`` is
    minus its angle. ``line_g`` is the part of ``g`` that is a loss in closed lines.
    """

    id: str
    parent: int
    r: float = 0.0
    x: float = 0.0
    ratio: float = 1.0
    shift_degrees: float = 0.0
    g: float = 0.0
    b: float = 0.0
    load_p: float = 0.0
    load_q: float = 0.0
    p_impedance: float = 0.0
    p_current: float = 0.0
    q_impedance: float = 0.0
    q_current: float = 0.0
    generation_p: float = 0.0
    generation_q: float = 0.0
    v_set: float = 0.0
    min_q: float = 0.0
    max_q: float = 0.0
    line_g: float = 0.0


@dataclass(frozen=True, slots=True)
class Tree:
    """The first ``sources`` rows are the sources. ``index`` maps a bus id to its row."""

    name: str
    base_mva: float
    rows: tuple[Row, ...]
    sources: int
    index: dict[str, int]


@derived
def tree(feeder: Feeder) -> Tree:
    """Orient a feeder away from its sources. A loop or an island is refused."""
    require_connected(feeder)
    layout = topology(feeder)
    if layout.loop:
        raise NotRadialError(
            f"{feeder.name} is not radial: closed lines form a loop, or join two sources, through "
            f"buses {listing(layout.loop, 30)}. This needs a tree; "
            "'run', 'analyze' and 'indices' accept meshed grids"
        )
    if len(layout.parent) == len(feeder.sources):
        raise InputError(f"{feeder.name}: every bus is a source, so there is nothing to solve")
    index = {bus: number for number, bus in enumerate(layout.parent)}
    rows = {bus: Row(bus, -1 if up is None else index[up]) for bus, up in layout.parent.items()}
    for source in feeder.sources:
        rows[source.bus].v_set = source.voltage_pu**2
        rows[source.bus].shift_degrees = -source.angle_degrees
    _add_lines(feeder, rows)
    _add_loads(feeder, rows)
    ordered = tuple(rows.values())
    for unit in feeder.generators:
        _add_generator(feeder, unit, rows[unit.bus], ordered)
    return Tree(feeder.name, feeder.base_mva, ordered, len(feeder.sources), index)


def _mistyped(line: Line) -> bool:
    """Equivalents of meshed grids do hold negative resistances. On a feeder one is a typo, except
    beside the star point of a three-winding transformer, as the readers name it.
    """
    return line.r_pu < 0 and not any(
        bus.startswith(("trafo3w ", "transformer ")) for bus in (line.from_bus, line.to_bus)
    )


def _add_lines(feeder: Feeder, rows: dict[str, Row]) -> None:
    layout = topology(feeder)
    for bus, row in rows.items():
        for other, lines in layout.joins[bus].items():
            if negative := next((line for line in lines if _mistyped(line)), None):
                raise InputError(f"{feeder.name}: {negative.label}: negative resistance")
            merged = feed(lines, bus)
            row.g += merged.shunt.real
            row.line_g += merged.shunt.real
            row.b += merged.shunt.imag
            if other == layout.parent[bus]:
                _set_line(row, merged)
    stubs = (stub_shunt(line, feeder.base_mva) for line in feeder.lines if not line.closed)
    for shunt in (*feeder.shunts, *stubs):
        if shunt:
            rows[shunt.bus].g += shunt.g_mw / feeder.base_mva
            rows[shunt.bus].b += shunt.b_mvar / feeder.base_mva


def _set_line(row: Row, line: FeedingLine) -> None:
    row.r, row.x = line.impedance.real, line.impedance.imag
    row.ratio, row.shift_degrees = line.ratio, line.shift_degrees


def _add_loads(feeder: Feeder, rows: dict[str, Row]) -> None:
    for load in feeder.loads:
        rows[load.bus].load_p += load.p_mw / feeder.base_mva
        rows[load.bus].load_q += load.q_mvar / feeder.base_mva
    for bus, shares in zip_shares(feeder).items():
        row = rows[bus]
        row.p_impedance, row.p_current, row.q_impedance, row.q_current = shares


def zip_shares(feeder: Feeder) -> dict[str, tuple[float, ...]]:
    """The impedance and current shares of P and then of Q, for each bus's loads together."""
    sums: dict[str, list[float]] = {}
    for load in feeder.loads:
        p, q = load.p_mw / feeder.base_mva, load.q_mvar / feeder.base_mva
        own = (
            p,
            p * load.p_impedance,
            p * load.p_current,
            q,
            q * load.q_impedance,
            q * load.q_current,
        )
        sums[load.bus] = [a + b for a, b in zip(sums.get(load.bus, [0.0] * 6), own, strict=True)]
    return {bus: _shares(bus, *own[:3]) + _shares(bus, *own[3:]) for bus, own in sums.items()}


def _shares(bus: str, total: float, impedance: float, current: float) -> tuple[float, float]:
    if not (impedance or current):
        return 0.0, 0.0
    if abs(total) < 1e-9 * (abs(impedance) + abs(current)):
        raise InputError(
            f"bus {bus}: its voltage-dependent loads cancel at 1 pu; "
            "enter the negative one as a generator"
        )
    return impedance / total, current / total


def _add_generator(feeder: Feeder, unit: Generator, row: Row, rows: tuple[Row, ...]) -> None:
    row.generation_p += unit.p_mw / feeder.base_mva
    if unit.voltage_pu is None:
        row.generation_q += unit.q_mvar / feeder.base_mva
        return
    # Behind a closed switch a regulator's pivot would be zero. It holds the bus before the
    # switch just as well, so its reactive output is counted there.
    v_set = unit.voltage_pu**2
    while row.parent >= 0 and row.r == row.x == 0:
        v_set /= row.ratio
        row = rows[row.parent]
    if row.v_set and not math.isclose(row.v_set, v_set, rel_tol=1e-9):
        raise InputError(
            f"{feeder.name}: generator {unit.id} holds bus {row.id} at {math.sqrt(v_set):g} pu, "
            f"but another holds it at {math.sqrt(row.v_set):g} pu"
        )
    if row.parent >= 0:
        row.v_set = v_set
        row.min_q += -math.inf if unit.min_q_mvar is None else unit.min_q_mvar / feeder.base_mva
        row.max_q += math.inf if unit.max_q_mvar is None else unit.max_q_mvar / feeder.base_mva
