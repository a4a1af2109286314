"""The node index paper: a 33-bus and a 69-bus feeder loaded step by step until they collapse."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nosepoint.analysis.indices.snapshot import Snapshot
from nosepoint.analysis.indices.table import INDICES
from nosepoint.analysis.studies.published.report import (
    Chart,
    Column,
    ReportCell,
    Series,
    StudyReport,
    Table,
    table,
)
from nosepoint.analysis.studies.published.sampling import Progress
from nosepoint.grid.formats import load
from nosepoint.grid.meshed.equations import NodalState
from nosepoint.grid.meshed.flow import solve, solved, trace
from nosepoint.grid.meshed.network import growth, network
from nosepoint.grid.model import Feeder

SOURCE = "the node index paper (a stability index for radial feeders), Tables 1 to 3"
BASE_KV = 12.66
# The paper's loads show that each step multiplies the one before: by 1, 1.02, 1.04 and so on.
MULTIPLIERS = (1.0, *(math.prod(1 + 0.02 * j for j in range(k + 1)) for k in range(12)))

WEAKEST = {"case33mg": "18", "case69": "65"}
# For each step, the kV and the index at the weakest bus, and the kW and kVAr supplied.
PAPER = {
    "case33mg": (
        (11.44, 17094.23, 3913.70, 2436.76),
        (11.44, 17094.23, 3913.69, 2436.76),
        (11.41, 16933.92, 3996.73, 2488.78),
        (11.36, 16608.32, 4166.80, 2595.37),
        (11.27, 16104.23, 4434.02, 2762.97),
        (11.14, 15399.79, 4815.77, 3002.67),
        (10.97, 14463.73, 5339.18, 3331.84),
        (10.74, 13254.54, 6045.43, 3776.99),
        (10.41, 11720.14, 6997.77, 4379.14),
        (9.96, 9799.02, 8297.84, 5204.95),
        (9.30, 7424.76, 10125.27, 6373.97),
        (8.23, 4530.44, 12874.10, 8154.39),
    ),
    "case69": (
        (11.51, 17548.34, 4016.76, 2796.02),
        (11.51, 17548.34, 4016.76, 2796.02),
        (11.48, 17393.94, 4102.56, 2854.40),
        (11.43, 17079.98, 4278.39, 2973.84),
        (11.35, 16592.94, 4554.91, 3161.15),
        (11.23, 15910.26, 4950.54, 3428.03),
        (11.06, 14999.13, 5494.16, 3792.53),
        (10.84, 13814.74, 6230.08, 4281.78),
        (10.53, 12298.04, 7227.56, 4936.81),
        (10.09, 10372.57, 8601.15, 5822.55),
        (9.44, 7937.00, 10565.34, 7052.83),
        (8.33, 4815.32, 13666.56, 8891.36),
    ),
}
# Table 3, by the node index and by Chakravorty and Das: MW, MVAr, index, voltage and bus.
_PAPER_LIMITS: tuple[tuple[ReportCell, ...], ...] = (
    (13.66, 8.89, 0.048, 0.6581, "65"),
    (12.21, 8.65, 0.049, 0.4708, "65"),
)
_STEP_COLUMNS = (
    Column("step", "step", "d"),
    Column("load_multiplier", "load", ".4f"),
    Column("paper_voltage_kv", "paper kV", ".2f"),
    Column("voltage_kv", "ours", ".3f"),
    Column("paper_index_kv4", "paper index", ".1f"),
    Column("index_kv4", "ours", ".1f"),
    Column("paper_supply_kw", "paper kW", ".1f"),
    Column("supply_kw", "ours", ".1f"),
    Column("paper_supply_kvar", "paper kVAr", ".1f"),
    Column("supply_kvar", "ours", ".1f"),
    Column("weakest_bus", "weakest"),
)
_LIMIT_COLUMNS = (
    Column("index", "index"),
    Column("load_multiplier", "at load", ".4f"),
    Column("paper_mw", "paper MW", ".2f"),
    Column("mw", "ours", ".2f"),
    Column("paper_mvar", "paper MVAr", ".2f"),
    Column("mvar", "ours", ".2f"),
    Column("paper_value_pu", "paper index", ".3f"),
    Column("value_pu", "ours", ".3f"),
    Column("paper_voltage_pu", "paper pu", ".4f"),
    Column("voltage_pu", "ours", ".4f"),
    Column("paper_weakest_bus", "paper bus"),
    Column("weakest_bus", "ours"),
)


class _Point(NamedTuple):
    """Per unit at the watched bus. ``supply_mva`` leaves the first line, as in the paper."""

    multiplier: float
    voltage: float
    value: float
    weakest: str | None
    supply_mva: complex


class _PaperRamp(NamedTuple):
    feeder: Feeder
    bus: str
    steps: list[_Point | None]
    curve: list[_Point]
    nose: NodalState


def reproduce(progress: Progress) -> StudyReport:
    ramps, tables = {}, {}
    charts: dict[str, Chart] = {}
    for done, (name, paper) in enumerate(PAPER.items()):
        progress("feeders", done, len(PAPER))
        ramp = ramps[name] = _ramp(load(f"matpower:{name}"), WEAKEST[name])
        tables[name] = _steps_table(done + 1, ramp, paper)
        charts |= _charts(ramp, paper)
    tables["limit"] = _limit_table(ramps["case69"])
    progress("feeders", len(PAPER), len(PAPER))
    return StudyReport("node-index", SOURCE, {"base_kv": BASE_KV}, tables, charts)


def _ramp(feeder: Feeder, bus: str) -> _PaperRamp:
    base, direction = solved(network(feeder)), growth(feeder)
    upper = trace(base.network, direction, base, stride=0.03).upper
    steps = []
    for multiplier in MULTIPLIERS:
        state = solve(base.network.moved(direction, multiplier), base)
        steps.append(None if state is None else _point(feeder, bus, multiplier, state))
    curve = [_point(feeder, bus, point.multiplier, point.state) for point in upper]
    return _PaperRamp(feeder, bus, steps, curve, upper[-1].state)


def _point(
    feeder: Feeder, bus: str, multiplier: float, state: NodalState, name: str = "node_index"
) -> _Point:
    at = Snapshot(feeder, state, growth(feeder))
    index = INDICES[name].evaluate(at)
    voltage = float(state.magnitude[state.network.wiring.node(bus)])
    supply = complex(at.lines.received[0]) * feeder.base_mva
    return _Point(multiplier, voltage, index.by_element[bus], index.weakest, supply)


def _steps_table(number: int, ramp: _PaperRamp, paper: Sequence[tuple[float, ...]]) -> Table:
    ours = [_in_paper_units(point) for point in ramp.steps]
    rows = []
    for step, (point, theirs) in enumerate(zip(ramp.steps, [*paper, (None,) * 4], strict=True)):
        cells = [cell for pair in zip(theirs, ours[step], strict=True) for cell in pair]
        rows.append(
            (step + 1, MULTIPLIERS[step], *cells, point.weakest if point else "no solution")
        )
    worst = abs(np.array(ours[: len(paper)], float) / paper - 1).max(axis=0)
    return table(
        f"Table {number}: bus {ramp.bus} of {ramp.feeder.name}. The index is in kV^4; kW and kVAr "
        "are the power that reaches bus 2.",
        _STEP_COLUMNS,
        rows,
        "The largest differences are {:.2%} in voltage, {:.2%} in the index, {:.2%} in kW and "
        "{:.2%} in kVAr. ".format(*worst)
        + f"The nose is at {ramp.curve[-1].multiplier:.4f} times the load, "
        f"{ramp.curve[-1].multiplier / MULTIPLIERS[-2] - 1:.0%} past step 12, which the paper "
        "takes for the limit. Its step 13 has no solution either.",
        "The paper cuts its voltages off rather than rounding them. Our formula for the index "
        "follows its derivation, not its final equation, and may differ in a small term."
        * (number == 1),
        _load_note(ramp.feeder, paper[0][2], ramp.steps[0]),
    )


def _load_note(feeder: Feeder, paper_kw: float, base: _Point | None) -> str:
    excess_kw = base.supply_mva.real * 1000 - paper_kw if base else 0.0
    if excess_kw < 1:
        return ""
    return (
        f"At base load MATPOWER's {feeder.name} draws {excess_kw:.1f} kW more than the paper's "
        "feeder at nearly the same voltage, so their load tables probably differ slightly."
    )


def _in_paper_units(point: _Point | None) -> tuple[float | None, ...]:
    if point is None:
        return (None,) * 4
    supply = point.supply_mva * 1000
    return point.voltage * BASE_KV, point.value * BASE_KV**4, supply.real, supply.imag


def _limit_table(ramp: _PaperRamp) -> Table:
    """The paper's two rows are at different loads, and count the power differently."""
    last = next(point for point in reversed(ramp.steps) if point)
    nose = _point(ramp.feeder, ramp.bus, ramp.curve[-1].multiplier, ramp.nose, "chakravorty_das")
    demand = complex(ramp.nose.network.load.sum()) * ramp.feeder.base_mva
    rows: list[Sequence[ReportCell]] = []
    for name, point, power, paper in (
        ("node_index", last, last.supply_mva, _PAPER_LIMITS[0]),
        ("chakravorty_das", nose, demand, _PAPER_LIMITS[1]),
    ):
        ours: tuple[ReportCell, ...] = (
            power.real,
            power.imag,
            point.value,
            point.voltage,
            point.weakest,
        )
        pairs = zip(paper, ours, strict=True)
        rows.append((name, point.multiplier, *(cell for pair in pairs for cell in pair)))
    return table(
        f"Table 3: the limit of {ramp.feeder.name} by two indices, per unit.",
        _LIMIT_COLUMNS,
        rows,
        "The rows are not alike. The first is step 12, and its power includes the losses. The "
        "second is the nose, and its power is the load alone.",
        f"The paper's 0.048 is its 4815 kV^4 over 100,000. Over {BASE_KV}^4 it is "
        f"{PAPER['case69'][-1][1] / BASE_KV**4:.3f}, so the two indices' agreement in that table "
        "is an accident of units. Neither is 0 at the nose: both are about V^4.",
    )


def _charts(ramp: _PaperRamp, paper: Sequence[tuple[float, ...]]) -> dict[str, Chart]:
    ours = list(zip(*map(_in_paper_units, ramp.curve), strict=True))
    theirs = list(zip(*paper, strict=True))
    return {
        f"{ramp.feeder.name}_{key}": Chart(
            f"{ramp.feeder.name}, bus {ramp.bus}",
            "Power reaching bus 2 (kW)",
            label,
            [
                Series("ours, to the nose", ours[2], ours[place], 0),
                Series("paper", theirs[2], theirs[place], 3, "paper"),
            ],
        )
        for place, key, label in ((0, "voltage", "Voltage (kV)"), (1, "index", "Node index (kV⁴)"))
    }
