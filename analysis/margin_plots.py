"""The pictures of ``analyze``: the PV curve, and the margin over a profile."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from nosepoint.analysis.formulations.choice import formulate
from nosepoint.analysis.operating_point import Analysis
from nosepoint.analysis.plots import labelled_axes, save_axes
from nosepoint.analysis.profile_margins import ProfileAnalysis
from nosepoint.grid.model import Feeder

_MOST_CURVES = 200


def plot_pv_curve(feeder: Feeder, result: Analysis, path: Path) -> None:
    formulation = formulate(
        feeder, result.grow_buses, result.scale_generation, result.reactive_limits
    )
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
    save_axes(axes, path)


def plot_profile(result: ProfileAnalysis, seconds: tuple[float, ...], path: Path) -> None:
    hours = np.array(seconds) / 3600
    title = f"{result.feeder} with {result.profile}"
    axes = labelled_axes(title, f"Hours from {result.rows[0].time}", "Load growth (%)")
    margins = np.array([row.margin_percent for row in result.rows], float)
    headrooms = np.array([row.voltage_headroom_percent for row in result.rows], float)
    axes.plot(hours, margins, label="to the nose")
    axes.plot(hours, headrooms, label=f"to {result.voltage_limit_pu:g} pu")
    if result.worst:
        row = result.rows.index(result.worst)
        axes.plot(hours[row], margins[row], "D", color="C3", label=f"worst: {result.worst.time}")
    axes.axhline(0, color="0.5", linewidth=1)
    save_axes(axes, path)
