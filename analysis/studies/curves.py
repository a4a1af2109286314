"""PV and QV curves of any grid, through the nose."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nosepoint.analysis.equivalent import BalancedEquivalent, as_balanced, as_lines, as_record
from nosepoint.analysis.formulations.meshed import Meshed, bus_voltages, short_stride, weakest_bus
from nosepoint.analysis.plots import labelled_axes, save_axes
from nosepoint.analysis.results import lowest
from nosepoint.grid.errors import InputError
from nosepoint.grid.meshed.continuation import Curve, follow
from nosepoint.grid.meshed.flow import solved
from nosepoint.grid.meshed.network import Direction, network
from nosepoint.grid.meshed.wiring import Floats
from nosepoint.grid.model import Feeder

JSON_VERSION = 1
# A QV curve begins this far above the bus's present voltage.
_RISE_PU = 0.1
_MOST_CURVES = 200


@dataclass(frozen=True, eq=False)
class PvCurve:
    """``voltage_pu`` has a row for each point and a column for each bus.

    ``nose`` is the row of the nose; without one, ``reason`` says why.
    """

    feeder: str
    bus_ids: tuple[str, ...]
    multiplier: Floats
    load_mw: Floats
    voltage_pu: Floats
    nose: int | None
    weakest_bus: str | None
    reason: str | None
    balanced_equivalent: BalancedEquivalent | None = None

    def rows(self) -> Iterator[tuple[object, ...]]:
        yield "load_multiplier", "load_mw", "branch", *(f"voltage_pu {bus}" for bus in self.bus_ids)
        for k, voltages in enumerate(self.voltage_pu.tolist()):
            yield float(self.multiplier[k]), float(self.load_mw[k]), _side(k, self.nose), *voltages

    def to_dict(self) -> dict[str, Any]:
        return {
            "version": JSON_VERSION,
            "feeder": self.feeder,
            "nose_multiplier": None if self.nose is None else float(self.multiplier[self.nose]),
            "nose_point": self.nose,
            "weakest_bus": self.weakest_bus,
            "reason": self.reason,
            "load_multiplier": self.multiplier.tolist(),
            "load_mw": self.load_mw.tolist(),
            "voltage_pu": dict(zip(self.bus_ids, self.voltage_pu.T.tolist(), strict=True)),
            **as_record(self.balanced_equivalent),
        }

    def describe(self, bus: str) -> Iterator[str]:
        column = self.bus_ids.index(bus)
        if self.nose is None:
            yield f"{self.feeder}: no nose: {self.reason}"
        else:
            yield (
                f"{self.feeder}: the nose is at {self.multiplier[self.nose]:.6g} times the load "
                f"({self.load_mw[self.nose]:.6g} MW); the weakest bus is {self.weakest_bus}"
            )
        yield from as_lines(self.balanced_equivalent)
        yield ""
        yield f"{'multiplier':>12}{'load MW':>12}  branch  voltage pu at bus {bus}"
        for k, voltage in enumerate(self.voltage_pu[:, column]):
            side = _side(k, self.nose)
            yield f"{self.multiplier[k]:12.6g}{self.load_mw[k]:12.6g}  {side:6}  {voltage:.5f}"

    def plot(self, bus: str, path: Path) -> None:
        axes = labelled_axes(f"PV curve of {self.feeder}", "Total load (MW)", "Voltage (pu)")
        others = self.voltage_pu[:, :: 1 + len(self.bus_ids) // _MOST_CURVES]
        axes.plot(self.load_mw, others, color="0.85", linewidth=0.6)
        own = self.voltage_pu[:, self.bus_ids.index(bus)]
        nose = "" if self.nose is None else f"nose: {self.load_mw[self.nose]:.5g} MW"
        _branches(axes, self.load_mw, own, self.nose, f"bus {bus}", nose)
        save_axes(axes, path, self.balanced_equivalent)


@dataclass(frozen=True, eq=False)
class QvCurve:
    """The reactive power that must be injected at ``bus`` to hold it at each voltage.

    ``nose`` is the bottom of the curve, and its depth is the bus's reactive margin.
    """

    feeder: str
    bus: str
    voltage_pu: Floats
    injected_mvar: Floats
    nose: int | None
    reason: str | None
    balanced_equivalent: BalancedEquivalent | None = None

    @property
    def margin_mvar(self) -> float | None:
        return None if self.nose is None else -float(self.injected_mvar[self.nose])

    def rows(self) -> Iterator[tuple[object, ...]]:
        yield "injected_mvar", "voltage_pu", "branch"
        for k, point in enumerate(np.array([self.injected_mvar, self.voltage_pu]).T.tolist()):
            yield *point, _side(k, self.nose)

    def to_dict(self) -> dict[str, Any]:
        return {
            "version": JSON_VERSION,
            "feeder": self.feeder,
            "bus": self.bus,
            "margin_mvar": self.margin_mvar,
            "nose_point": self.nose,
            "reason": self.reason,
            "voltage_pu": self.voltage_pu.tolist(),
            "injected_mvar": self.injected_mvar.tolist(),
            **as_record(self.balanced_equivalent),
        }

    def describe(self) -> Iterator[str]:
        if self.nose is None:
            yield f"{self.feeder}: the QV curve of bus {self.bus} has no bottom: {self.reason}"
        else:
            yield (
                f"{self.feeder}: bus {self.bus} has a reactive margin of {self.margin_mvar:.6g} "
                f"MVAr, reached at {self.voltage_pu[self.nose]:.4f} pu"
            )
        yield from as_lines(self.balanced_equivalent)
        yield ""
        yield "voltage pu  injected MVAr  branch"
        for k, voltage in enumerate(self.voltage_pu):
            yield f"{voltage:10.5f}{self.injected_mvar[k]:15.6g}  {_side(k, self.nose)}"

    def plot(self, path: Path) -> None:
        title = f"QV curve of {self.feeder}"
        axes = labelled_axes(title, "Voltage (pu)", "Reactive power injected (MVAr)")
        axes.axhline(0, color="0.5", linewidth=1)
        nose = "" if self.nose is None else f"margin: {self.margin_mvar:.5g} MVAr"
        _branches(axes, self.voltage_pu, self.injected_mvar, self.nose, f"bus {self.bus}", nose)
        save_axes(axes, path, self.balanced_equivalent)


def pv_curve(
    feeder: Feeder,
    grow_buses: tuple[str, ...] | None = None,
    scale_generation: bool = False,
    reactive_limits: bool | None = None,
) -> PvCurve:
    """From today's load to the nose, and back along the lower branch."""
    feeder, mark = as_balanced(feeder, grow_buses, scale_generation, reactive_limits)
    nodal = Meshed(feeder, grow_buses, scale_generation, reactive_limits)
    curve, multiplier, load_mw, voltage_pu = nodal.drawn_curve(through=True)
    return PvCurve(
        feeder.name,
        tuple(bus.id for bus in feeder.buses),
        multiplier,
        load_mw,
        voltage_pu,
        _nose_row(curve),
        None if curve.nose is None else weakest_bus(curve.nose),
        curve.reason,
        mark,
    )


def qv_curve(
    feeder: Feeder, bus: str | None = None, reactive_limits: bool | None = None
) -> QvCurve:
    """A continuation in the reactive load of one bus, both ways from today's.

    The bus is by default the load bus of lowest voltage.
    """
    bus = None if bus is None else feeder.bus_ids(bus)[0]
    feeder, mark = as_balanced(feeder, reactive_limits=reactive_limits)
    grid = network(feeder, reactive_limits=reactive_limits)
    state, stride = solved(grid), short_stride(grid)
    bus = bus or grid.ids[lowest(np.where(state.held, np.inf, state.magnitude))]
    node = grid.wiring.node(bus)
    if state.held[node]:
        raise InputError(
            f"{feeder.name}: a source or generator holds the voltage of bus {bus}, so it has no "
            "QV curve; choose a load bus"
        )
    drawing = Direction(np.zeros_like(grid.load), np.zeros_like(grid.generation))
    drawing.load[0, node] = 1j
    top = state.magnitude[node] + _RISE_PU
    up = follow(
        grid, -drawing, state, until=lambda point: point.state.magnitude[node] - top, stride=stride
    ).points[:0:-1]
    down = follow(grid, drawing, state, through=True, stride=stride)
    injected = [point.multiplier - 1 for point in up]
    injected += [1 - point.multiplier for point in down.points]
    column, nose = grid.wiring.bus_index[bus], _nose_row(down)
    return QvCurve(
        feeder.name,
        bus,
        np.array([bus_voltages(point.state)[column] for point in (*up, *down.points)]),
        np.array(injected) * grid.base_mva,
        None if nose is None else len(up) + nose,
        down.reason,
        mark,
    )


def _nose_row(curve: Curve) -> int | None:
    return None if curve.nose is None else len(curve.upper) - 1


def _side(row: int, nose: int | None) -> str:
    return "upper" if nose is None or row < nose else "nose" if row == nose else "lower"


def _branches(axes: Any, x: Floats, y: Floats, nose: int | None, name: str, mark: str) -> None:
    end = len(x) if nose is None else nose + 1
    axes.plot(x[:end], y[:end], color="C0", linewidth=2, label=name)
    if nose is not None:
        axes.plot(x[nose:], y[nose:], "--", color="C0", linewidth=1.5, label="unstable branch")
        axes.plot(x[nose], y[nose], "D", color="C3", label=mark)
