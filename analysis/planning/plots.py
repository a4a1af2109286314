"""The pictures of ``plan``."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nosepoint.analysis.planning.dispatch import Dispatch
from nosepoint.analysis.planning.outages import Outages
from nosepoint.analysis.planning.phases import PhaseChanges
from nosepoint.analysis.planning.region import Region
from nosepoint.analysis.planning.relief import Plan
from nosepoint.analysis.planning.text import phases_text
from nosepoint.analysis.plots import labelled_axes, save_axes, save_figure

_MOST_BARS = 20
_STYLES: dict[str, dict[str, Any]] = {
    "voltage": {"color": "C2", "linewidth": 2},
    "bolognani": {"color": "C1"},
    "wang": {"color": "C3"},
    "reactive_stress": {"color": "C4", "linestyle": "-."},
}


def plot_plan(plan: Plan, path: Path) -> None:
    shed, shown = plan.kind == "shed", plan.actions[:_MOST_BARS]
    title = f"{plan.feeder.name}: margin from {plan.before.rank:.1f}% to {plan.after.rank:.1f}%"
    axes = labelled_axes(title, "Load shed (MW)" if shed else "Support added (MVAr)", "")
    sizes = [action.mw if shed else action.mvar for action in shown]
    _bars(axes, [f"bus {action.bus}" for action in shown], sizes, "C0", len(plan.actions))
    save_figure(axes.figure, path, mark=plan.balanced_equivalent)


def plot_outages(result: Outages, path: Path) -> None:
    known = [outage for outage in result.outages if outage.after.margin_percent is not None]
    shown = known[:_MOST_BARS]
    axes = labelled_axes(f"{result.feeder.name}: the worst outages", "Margin left (%)", "")
    labels = [
        f"{outage.kind} {outage.id}"
        + "".join(f", close {tie.line}" for tie in outage.ties[:1])
        + (f", {outage.unserved_mw:.3g} MW lost" if outage.unserved_mw else "")
        for outage in shown
    ]
    margins = [outage.after.rank for outage in shown]
    _bars(axes, labels, margins, ["C3" if margin < 0 else "C0" for margin in margins], len(known))
    axes.axvline(result.before.margin_percent or 0.0, color="0.3", linestyle="--", label="intact")
    save_axes(axes, path, result.balanced_equivalent)


def plot_phase_changes(result: PhaseChanges, path: Path) -> None:
    title, shown = f"{result.feeder.name}: the best changes of phase", result.changes[:_MOST_BARS]
    axes = labelled_axes(title, "Points of margin won by each alone", "")
    labels = [f"{one.id} to phase {phases_text(one.to_phases)}" for one in shown]
    _bars(axes, labels, [one.gain_percent for one in shown], "C0", len(result.changes))
    save_figure(axes.figure, path)


def _bars(axes: Any, labels: Sequence[str], sizes: Sequence[float], color: Any, total: int) -> None:
    axes.barh(range(len(labels)), sizes, color=color)
    axes.set_yticks(range(len(labels)), [label[:48] for label in labels], parse_math=False)
    axes.set_ylabel(f"The first {len(labels)} of {total}" if total > len(labels) else "")
    axes.invert_yaxis()
    axes.set_axisbelow(True)


def plot_dispatch(result: Dispatch, path: Path) -> None:
    by_cost, barrier = result.objective == "cost", result.barrier.upper()
    title = f"{result.feeder.name}: the price of margin, with {barrier} as a barrier"
    axes = labelled_axes(title, "Load margin (%)", "Cost per hour" if by_cost else "Losses (MW)")
    curve = [point for point in result.curve if point.after.margin_percent is not None]
    places = np.array(
        [(point.after.rank, point.cost if by_cost else point.after.loss_mw) for point in curve],
        float,
    ).reshape(-1, 2)
    axes.plot(*places.T, "o-", markersize=4, label="optimum, labelled with its weight")
    last, span = np.full(2, np.inf), np.ptp(places, axis=0) if curve else 0.0
    for point, place in zip(curve, places, strict=True):
        if (abs(place - last) > 0.05 * span + 1e-6 * abs(place)).any():
            offset = {"xytext": (-5, 5), "textcoords": "offset points", "ha": "right"}
            axes.annotate(f"{point.weight:g}", place, fontsize=9, **offset)
            last = place
        if point is result.chosen:
            axes.plot(*place, "D", color="C3", label=f"chosen: weight {point.weight:g}")
    axes.margins(0.08)
    save_axes(axes, path, result.balanced_equivalent)


def plot_region(region: Region, path: Path) -> None:
    across, up = (f"Demand at bus {bus} ({region.unit})" for bus in region.buses)
    axes = labelled_axes(f"{region.feeder.name}: the feasible demand at two buses", across, "")
    axes.set_ylabel(up, parse_math=False)
    exact = np.array(region.exact)
    axes.fill(*np.vstack([[0.0, 0.0], exact]).T, color="0.93", linewidth=0)
    axes.plot(*exact.T, color="black", linewidth=2.5, label="exact: the nose")
    dashes = (2.0 * count for count in range(1, len(region.boundaries) + 1))
    for each in region.boundaries:
        if each.share is not None:
            style = _STYLES.get(each.name) or {"color": "C0", "dashes": (next(dashes) - 1, 1.5)}
            label = f"{each.title}: {each.share:.0%}" + (
                ", unsafe" if each.rays_at_collapse else ""
            )
            axes.plot(*np.array(each.points).T, label=label, **style)
    axes.plot(*region.now, "o", color="black", label="now")
    axes.figure.set_size_inches(8.5, 4.5)
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), title="Share of the true area")
    save_figure(axes.figure, path, mark=region.balanced_equivalent)
