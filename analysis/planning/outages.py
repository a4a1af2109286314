"""Ranks single outages by the margin that they leave, with the ties that restore supply."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

from nosepoint.analysis.equivalent import BalancedEquivalent, mark_of
from nosepoint.analysis.planning.verify import (
    Assessment,
    JsonResult,
    MarginOptions,
    assess,
    check_range,
)
from nosepoint.grid.errors import InputError, listing
from nosepoint.grid.meshed.options import limits_apply
from nosepoint.grid.model import Feeder, Generator, Load, as_ids, require_feeder
from nosepoint.grid.phases import layout as phases
from nosepoint.grid.phases import model
from nosepoint.grid.redispatch import with_powers
from nosepoint.grid.topology import energised, topology

KINDS = ("generator", "capacitor", "line")
_Row = TypeVar("_Row", Load, Generator)
_Unit = model.Load | model.Generator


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

    ``buses`` is where the element is. ``cut_off_buses`` and ``cut_off_mw`` count what loses supply,
    on any phase, until a tie is closed, and ``unserved_mw`` is what stays lost.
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
    balanced_equivalent: BalancedEquivalent | None = None

    def feeder_after(self, outage: Outage) -> Feeder:
        """The feeder that ``outage.after`` describes."""
        damaged = _without(self.feeder, outage.kind, outage.id)
        return _supplied(damaged.switched(close=[tie.line for tie in outage.ties[:1]]))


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
    mark = mark_of(feeder, growth.scale_generation, growth.reactive_limits)
    return Outages(feeder, min_voltage_pu, before, tuple(outages), mark)


def _elements(
    feeder: Feeder, kinds: Collection[str] | None, lines: Collection[str] | None
) -> list[tuple[str, str, tuple[str, ...]]]:
    chosen = as_ids(kinds) if kinds is not None else KINDS if lines is None else ()
    if unknown := [kind for kind in chosen if kind not in KINDS]:
        raise InputError(f"the kinds of outage are {listing(KINDS)}, not {listing(unknown)}")
    closed = {line.id: (line.from_bus, line.to_bus) for line in feeder.lines if line.closed}
    banks = [shunt for shunt in feeder.shunts if shunt.b_mvar > 0]
    if circuit := feeder.circuit:
        # The balanced tables also hold the sources' impedances and the arms of stars.
        whole = {one.id: one.kind for one in circuit.elements if one.kind != "source"}
        closed = {name: ends for name, ends in closed.items() if name in whole}
        banks = [shunt for shunt in banks if whole.get(shunt.id) == "capacitor"]
        lines = None if lines is None else [circuit.element(name).id for name in as_ids(lines)]
    tried = as_ids(lines) if lines is not None else tuple(closed) if "line" in chosen else ()
    if unknown := [name for name in tried if name not in closed]:
        raise InputError(f"{feeder.name} has no closed line {listing(unknown)}")
    elements: list[tuple[str, str, tuple[str, ...]]] = []
    if "generator" in chosen:
        elements += [("generator", unit.id, (unit.bus,)) for unit in feeder.generators]
    if "capacitor" in chosen:
        elements += [("capacitor", s.id, (s.bus,)) for s in banks]
    return elements + [("line", name, closed[name]) for name in tried]


def _without(feeder: Feeder, kind: str, name: str) -> Feeder:
    circuit = feeder.circuit
    if kind == "generator":
        units = tuple(unit for unit in feeder.generators if unit.id != name)
        if circuit:
            idle = [
                replace(u, p_mw=0.0, q_mvar=0.0) if u.id == name else u for u in feeder.generators
            ]
            stopped = (with_powers(feeder, generators=idle).circuit or circuit).generators
            circuit = circuit.with_demand(generators=[unit for unit in stopped if unit.id != name])
        return replace(feeder, generators=units, circuit=circuit)
    if kind == "capacitor":
        shunts = tuple(shunt for shunt in feeder.shunts if shunt.id != name)
        return replace(feeder, shunts=shunts, circuit=circuit and circuit.switched(open=[name]))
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
    if not (dark := _dark(feeder, damaged)):
        return Outage(kind, name, buses, assess(damaged, growth))
    ties = [
        Tie(tie.id, tie.from_bus, tie.to_bus, assess(restored, growth))
        for tie in feeder.lines
        if not tie.closed and (tie.from_bus in dark) != (tie.to_bus in dark)
        if not _dark(feeder, restored := damaged.switched(close=[tie.id]))
    ]
    ties.sort(key=lambda tie: ((tie.after.min_voltage_pu or 0.0) < floor_pu, -tie.after.rank))
    rest = _supplied(damaged)
    lost = math.fsum([*(one.p_mw for one in feeder.loads), *(-one.p_mw for one in rest.loads)])
    after = ties[0].after if ties else _remainder(rest, growth)
    return Outage(kind, name, buses, after, len(dark), lost, 0.0 if ties else lost, tuple(ties))


def _dark(intact: Feeder, damaged: Feeder) -> set[str]:
    """The buses that have lost their supply, on any phase."""
    dark = set(topology(damaged).cut_off)
    if intact.circuit and damaged.circuit:
        fed, still = (phases.layout(one).supply for one in (intact.circuit, damaged.circuit))
        dark.update(bus for bus, _ in fed.keys() - still.keys())
    return dark


def _supplied(feeder: Feeder) -> Feeder:
    """Without what is cut off. A bus that has lost some phases keeps the power of the others."""
    if (circuit := feeder.circuit) and phases.unfed(circuit):
        rest = phases.energised(circuit)
        feeder = replace(
            feeder,
            loads=_in_step(feeder.loads, circuit.loads, rest.loads),
            generators=_in_step(feeder.generators, circuit.generators, rest.generators),
            circuit=rest,
        )
    return energised(feeder)


def _in_step(
    rows: Sequence[_Row], before: Sequence[_Unit], after: Sequence[_Unit]
) -> tuple[_Row, ...]:
    """A table's rows, cut as the circuit's units at their buses were."""
    old, new = defaultdict[str, complex](complex), defaultdict[str, complex](complex)
    for totals, units in ((old, before), (new, after)):
        for unit in units:
            totals[unit.bus] += complex(unit.p_mw, unit.q_mvar)
    return tuple(
        replace(
            row,
            p_mw=row.p_mw * (new[row.bus].real / (old[row.bus].real or math.inf)),
            q_mvar=row.q_mvar * (new[row.bus].imag / (old[row.bus].imag or math.inf)),
        )
        for row in rows
    )


def _remainder(feeder: Feeder, growth: MarginOptions) -> Assessment:
    if any(line.closed and (line.r_pu or line.x_pu) for line in feeder.lines):
        return assess(feeder, growth)
    voltage, bus = min((source.voltage_pu, source.bus) for source in feeder.sources)
    return Assessment(feeder.load_mw, "no_load", None, None, voltage, bus)
