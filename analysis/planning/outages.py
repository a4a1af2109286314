"""Ranks single outages by the margin that they leave, with the ties that restore supply."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace

from nosepoint.analysis.planning.verify import (
    Assessment,
    JsonResult,
    MarginOptions,
    assess,
    check_range,
)
from nosepoint.grid.errors import InputError, listing
from nosepoint.grid.meshed.options import limits_apply
from nosepoint.grid.model import Feeder, as_ids, require_feeder
from nosepoint.grid.topology import energised, topology

KINDS = ("generator", "capacitor", "line")


@dataclass(frozen=True)
class Tie:
    """An open line that restores supply to every cut-off bus, and how the feeder then stands."""

    line: str
    from_bus: str
    to_bus: str
    after: Assessment


@dataclass(frozen=True)
class Outage:
    """``after`` is the feeder with the best of ``ties`` closed, or else what is left of it.

    ``buses`` is where the element is. ``cut_off_buses`` and ``cut_off_mw`` count what loses supply
    until a tie is closed, and ``unserved_mw`` is what stays lost.
    """

    kind: str
    id: str
    buses: tuple[str, ...]
    after: Assessment
    cut_off_buses: int = 0
    cut_off_mw: float = 0.0
    unserved_mw: float = 0.0
    ties: tuple[Tie, ...] = ()


@dataclass(frozen=True)
class Outages(JsonResult):
    """The outages, with the least margin left first. ``feeder`` is the intact one."""

    feeder: Feeder
    min_voltage_pu: float | None
    before: Assessment
    outages: tuple[Outage, ...] = field(repr=False)

    def feeder_after(self, outage: Outage) -> Feeder:
        """The feeder that ``outage.after`` describes."""
        damaged = _without(self.feeder, outage.kind, outage.id)
        return energised(damaged.switched(close=[tie.line for tie in outage.ties[:1]]))


def plan_outages(
    feeder: Feeder,
    *,
    kinds: Collection[str] | None = None,
    lines: Collection[str] | None = None,
    min_voltage_pu: float | None = None,
    scale_generation: bool = False,
    reactive_limits: bool | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Outages:
    """Take out each generator, capacitor and closed line in turn. The sources make up the power.

    ``kinds`` picks among those three. With ``lines`` and no ``kinds``, only those lines are tried.
    Ties that keep every voltage above ``min_voltage_pu`` rank before those that do not.
    ``progress`` is called with the number of outages done and their total.
    """
    require_feeder(feeder)
    check_range("the lowest voltage in pu", min_voltage_pu, 0.01, 2)
    # The loss of a line may turn a mesh into a tree, and must not change which limits apply.
    growth = MarginOptions(scale_generation, limits_apply(feeder, reactive_limits))
    elements = _elements(feeder, kinds, lines)
    before, outages = assess(feeder, growth), []
    for kind, name, buses in elements:
        outages.append(_outage(feeder, growth, min_voltage_pu or 0.0, kind, name, buses))
        if progress:
            progress(len(outages), len(elements))
    outages.sort(key=lambda outage: (round(outage.after.rank, 4), -outage.unserved_mw))
    return Outages(feeder, min_voltage_pu, before, tuple(outages))


def _elements(
    feeder: Feeder, kinds: Collection[str] | None, lines: Collection[str] | None
) -> list[tuple[str, str, tuple[str, ...]]]:
    chosen = as_ids(kinds) if kinds is not None else KINDS if lines is None else ()
    if unknown := [kind for kind in chosen if kind not in KINDS]:
        raise InputError(f"the kinds of outage are {listing(KINDS)}, not {listing(unknown)}")
    closed = {line.id: (line.from_bus, line.to_bus) for line in feeder.lines if line.closed}
    tried = as_ids(lines) if lines is not None else tuple(closed) if "line" in chosen else ()
    if unknown := [name for name in tried if name not in closed]:
        raise InputError(f"{feeder.name} has no closed line {listing(unknown)}")
    elements: list[tuple[str, str, tuple[str, ...]]] = []
    if "generator" in chosen:
        elements += [("generator", unit.id, (unit.bus,)) for unit in feeder.generators]
    if "capacitor" in chosen:
        elements += [("capacitor", s.id, (s.bus,)) for s in feeder.shunts if s.b_mvar > 0]
    return elements + [("line", name, closed[name]) for name in tried]


def _without(feeder: Feeder, kind: str, name: str) -> Feeder:
    if kind == "generator":
        return replace(feeder, generators=tuple(u for u in feeder.generators if u.id != name))
    if kind == "capacitor":
        return replace(feeder, shunts=tuple(shunt for shunt in feeder.shunts if shunt.id != name))
    return feeder.switched(open=[name])


def _outage(
    feeder: Feeder,
    growth: MarginOptions,
    floor_pu: float,
    kind: str,
    name: str,
    buses: tuple[str, ...],
) -> Outage:
    damaged = _without(feeder, kind, name)
    dark = set(topology(damaged).cut_off)
    if not dark:
        return Outage(kind, name, buses, assess(damaged, growth))
    ties = [
        Tie(tie.id, tie.from_bus, tie.to_bus, assess(damaged.switched(close=[tie.id]), growth))
        for tie in feeder.lines
        if not tie.closed and (tie.from_bus in dark) != (tie.to_bus in dark)
    ]
    ties.sort(key=lambda tie: ((tie.after.min_voltage_pu or 0.0) < floor_pu, -tie.after.rank))
    lost = sum((load.p_mw for load in feeder.loads if load.bus in dark), 0.0)
    after = ties[0].after if ties else _remainder(energised(damaged), growth)
    return Outage(kind, name, buses, after, len(dark), lost, 0.0 if ties else lost, tuple(ties))


def _remainder(feeder: Feeder, growth: MarginOptions) -> Assessment:
    if any(line.closed and (line.r_pu or line.x_pu) for line in feeder.lines):
        return assess(feeder, growth)
    voltage, bus = min((source.voltage_pu, source.bus) for source in feeder.sources)
    return Assessment(feeder.load_mw, "no_load", None, None, voltage, bus)
