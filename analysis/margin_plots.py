"""The pictures of ``analyze``: the PV curve, and the margin over a profile."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from nosepoint.analysis.formulations.choice import formulate
from nosepoint.analysis.formulations.unbalanced import Unbalanced
from nosepoint.analysis.margin_text import place, voltage_limit
from nosepoint.analysis.operating_point import Analysis
from nosepoint.analysis.plots import labelled_axes, new_figure, save_axes, save_figure
from nosepoint.analysis.profile_margins import ProfileAnalysis
from nosepoint.grid.model import Feeder
from nosepoint.grid.phases.layout import Layout, layout

_MOST_CURVES = 200
_PHASE_COLOURS = ("C0", "C1", "C2", "C4", "C5", "C6", "C7", "C8", "C9")


def plot_pv_curve(feeder: Feeder, result: Analysis, path: Path) -> None:
    formulation = formulate(
        feeder,
        result.grow_buses,
        result.scale_generation,
        result.reactive_limits,
        result.grow_phase,
        result.regulators,
    )
    if isinstance(formulation, Unbalanced):
        _plot_phases(formulation, result, path)
        return
    loads, voltages = formulation.pv_curve(result.nose_multiplier)
    name = result.weakest_bus or result.min_voltage_bus
    bus = [figures.bus for figures in result.per_bus].index(name)
    axes = labelled_axes(f"PV curve of {feeder.name}", "Total load (MW)", "Voltage (pu)")
    axes.plot(loads, voltages[:, :: 1 + result.buses // _MOST_CURVES], color="0.85", linewidth=0.6)
    axes.plot(loads, voltages[:, bus], color="C0", linewidth=2, label=f"bus {name}")
    axes.plot(result.load_mw, result.per_bus[bus].voltage_pu, "o", color="C0", label="now")
    if result.outcome == "found" and len(loads):
        label = f"nose: {result.margin_percent:.1f}% margin"
        axes.plot(loads[-1], voltages[-1, bus], "D", color="C3", label=label)
    limit = result.voltage_limit_pu
    axes.axhline(limit, color="C1", linestyle="--", linewidth=1, label=f"{limit:g} pu")
    save_axes(axes, path, result.balanced_equivalent)


def _plot_phases(formulation: Unbalanced, result: Analysis, path: Path) -> None:
    """The weakest bus's PV curves, and today's voltages down the feeder, in a colour by phase."""
    figure, phases, limit = new_figure(11, 4.5), result.per_phase, result.voltage_limit_pu
    curves, today = figure.subplots(1, 2, width_ratios=(3, 2))
    figure.suptitle(result.feeder, parse_math=False)
    wiring = layout(formulation.circuit)
    # A service transformer numbers its own conductors, so colour by the source's phase.
    origins = np.array([one.source_phase or one.phase for one in phases])
    (loads, voltages), depth = formulation.phase_curves(), _depths(wiring)
    name = result.weakest_bus or result.min_voltage_bus
    own = [k for k, one in enumerate(phases) if one.bus == name]
    for number, origin in enumerate(sorted({*origins.tolist()})):
        members, colour = (
            np.flatnonzero(origins == origin),
            _PHASE_COLOURS[number % len(_PHASE_COLOURS)],
        )
        some = members[:: 1 + len(phases) // _MOST_CURVES]
        curves.plot(loads, voltages[:, some], color=colour, alpha=0.15, linewidth=0.6)
        for k in (k for k in own if origins[k] == origin):
            one = phases[k]
            label = f"bus {place(name, one.phase, [one])}"
            curves.plot(loads, voltages[:, k], color=colour, linewidth=2, label=label, zorder=3)
            curves.plot(result.load_mw, one.voltage_pu, "o", color=colour, zorder=3)
        places = [(depth[phases[k].bus], phases[k].voltage_pu) for k in members]
        size = 5 if len(phases) < 500 else 2
        today.plot(*np.array(places).T, "o", markersize=size, color=colour, label=f"phase {origin}")
    curves.axvline(result.load_mw, color="0.5", linewidth=1, linestyle=":", label="now")
    if result.outcome == "found":
        label = f"nose: {result.margin_percent:.1f}% margin"
        curves.plot(loads[-1], voltages[-1, own].min(), "D", color="C3", label=label, zorder=4)
    curves.axhline(limit, color="0.3", linestyle="--", linewidth=1, label=f"{limit:g} pu")
    curves.set(title="PV curves", xlabel="Total load (MW)", ylabel="Voltage (pu)")
    today.set(title="Voltages now", xlabel="Buses from the source")
    today.locator_params(axis="x", integer=True)
    for axes in (curves, today):
        axes.grid(alpha=0.3)
        for text in axes.legend(loc="lower left").get_texts():
            text.set_parse_math(False)
    save_figure(figure, path)


def _depths(wiring: Layout) -> dict[str, int]:
    depth: dict[str, int] = {}
    for bus, parent in wiring.parent.items():
        depth[bus] = 0 if parent is None else depth[parent] + 1
    return depth


def plot_profile(result: ProfileAnalysis, seconds: tuple[float, ...], path: Path) -> None:
    hours = np.array(seconds) / 3600
    title = f"{result.feeder} with {result.profile}"
    axes = labelled_axes(title, f"Hours from {result.rows[0].time}", "Load growth (%)")
    margins = np.array([row.margin_percent for row in result.rows], float)
    headrooms = np.array([row.voltage_headroom_percent for row in result.rows], float)
    axes.plot(hours, margins, label="to the nose")
    axes.plot(hours, headrooms, label=f"to {voltage_limit(result)}")
    for number, phase in enumerate(sorted({row.weakest_phase or 0 for row in result.rows} - {0})):
        rows = [row.weakest_phase == phase for row in result.rows]
        style = {"color": "0.2", "marker": "os^v<>"[number % 6], "markersize": 4, "linestyle": ""}
        axes.plot(hours[rows], margins[rows], label=f"phase {phase} is the weakest", **style)
    if result.worst:
        row = result.rows.index(result.worst)
        axes.plot(hours[row], margins[row], "D", color="C3", label=f"worst: {result.worst.time}")
    axes.axhline(0, color="0.5", linewidth=1)
    save_axes(axes, path, result.balanced_equivalent)
