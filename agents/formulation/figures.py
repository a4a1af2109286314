"""What a step has found of each bus, under the names of ``Estimate``'s fields."""

from __future__ import annotations

import math
from collections.abc import Sequence

from nosepoint.agents.formulation.choice import Step
from nosepoint.broker.messages.columns import pack


def bus_figures(step: Step) -> dict[str, float | None]:
    figures = {"term": step.term, "pivot": step.pivot}
    if state := step.state:
        figures |= {"voltage_pu": math.sqrt(max(state.v, 0.0)), "p": state.p, "q": state.q}
    if step.snapshot is not None:
        figures |= {"load_p": step.snapshot.load.real, "load_q": step.snapshot.load.imag}
        figures["loading_percent"] = step.loading and 100 * step.loading
    return figures


def live_phases(step: Step) -> list[tuple[int, float, float]]:
    return [phase for phase in step.phases if math.isfinite(phase[1] + phase[2])]


def bus_columns(steps: Sequence[Step]) -> dict[str, bytes]:
    """The same for several buses, as in ``EstimateColumns``."""
    rows, phases = [bus_figures(step) for step in steps], [live_phases(step) for step in steps]
    columns = {
        name: pack(math.nan if (value := row.get(name)) is None else value for row in rows)
        for name in set[str]().union(*rows)
    }
    if any(phases):
        columns["phase_counts"] = pack(map(len, phases), "H")
        for k, name in enumerate(("phase", "phase_voltage_pu", "phase_term")):
            columns[name] = pack(phase[k] for own in phases for phase in own)
    return columns
