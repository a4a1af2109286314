"""How honest the estimated margin is, against OpenDSS on feeders that differ from their models.

IEEE 13 and 123 are read from opendss/ieee/ in the folder that NOSEPOINT_TEST_FEEDERS names.
It prints the tables of docs/explanation/estimation.md.
"""

from __future__ import annotations

import argparse
import functools
import json
import os
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
from bench_phases import FEEDERS
from harness import require_agreement
from imperfect import DIGITS, ImperfectFeeder, write_script

import nosepoint
from nosepoint.agents.alarm import is_unchecked, next_alarm
from nosepoint.agents.settings import Settings
from nosepoint.broker.messages.reading import MeterValues, metered
from nosepoint.grid.estimation.feeders import UncertainFeeder
from nosepoint.grid.estimation.model import Priors
from nosepoint.grid.estimation.solver import estimate
from nosepoint.simulator.checker.layout import loaded_layout
from nosepoint.simulator.checker.metering import Metering

SCRIPTS = {"IEEE 13": "13Bus/IEEE13Nodeckt.dss", "IEEE 123": "123Bus/IEEE123Master.dss"}
NAMES = ("ieee33", "ieee69", "ieee33, ties closed", *SCRIPTS)
LOADINGS = LIGHT, NEAR, CLOSE = 0.5, 0.8, 0.96
METERED_SHARE = 0.05

Shown = dict[str, MeterValues]
Found = tuple[float, float, str, bool]


class Result(NamedTuple):
    """Margins are in percent, and NaN where there is no estimate."""

    feeder: str
    meters: str
    loading: float
    margin: float
    deviation: float
    alarm: str
    doubted: bool

    @property
    def error(self) -> float:
        return self.margin - 100 * (1 / self.loading - 1)


def feeder_and_script(name: str, folder: Path) -> tuple[nosepoint.Feeder, Path]:
    if name in SCRIPTS:
        script = Path(FEEDERS, "opendss/ieee", SCRIPTS[name]).resolve()
        return nosepoint.load(script), script
    feeder = nosepoint.load(name.partition(",")[0])
    if "," in name:
        feeder = feeder.switched(close=[line.id for line in feeder.lines if not line.closed])
    return feeder, write_script(feeder, folder / "feeder.dss")


def central(feeder: nosepoint.Feeder, instants: Sequence[Shown]) -> Iterator[Found]:
    """The checker's estimator."""
    layout, metering = loaded_layout(feeder), Metering(feeder, Settings(), None)
    uncertain = UncertainFeeder(feeder, Priors())
    meters, start = uncertain.meters(instants[0]), uncertain.model.as_forecast()
    for shown in instants:
        readings = {bus: metered(values, run="study", step=0) for bus, values in shown.items()}
        rows = [row for bus, seen in readings.items() for row in metering.rows(layout, bus, seen)]
        found = estimate(uncertain.model, meters, rows, start)
        if found is None or (deviation := found.fit.uncertainty_percent) is None:
            yield np.nan, np.nan, "unknown", True
            continue
        margin, blamed = found.fit.margin_percent, found.fit.suspect is not None
        alarm = next_alarm("normal", margin - 2 * deviation, Settings())
        quantities = {(row.bus, row.quantity) for row in found.fit.rows}
        unchecked = is_unchecked(margin, deviation, len(quantities), Settings())
        alarm = "unknown" if (blamed or unchecked) and alarm == "normal" else alarm
        yield margin, deviation, alarm, bool(blamed or found.dropped or found.freed)


def agents(feeder: nosepoint.Feeder, instants: Sequence[Shown]) -> Iterator[Found]:
    """The whole product, replaying the readings as a historian's file."""
    with tempfile.TemporaryDirectory() as folder:
        model, history = Path(folder, "feeder.json"), Path(folder, "readings.csv")
        nosepoint.save(feeder, model)
        lines = [f"time,bus,phase,{','.join(DIGITS)}"]
        for number, shown in enumerate(instants):
            moment = (datetime(2026, 1, 1, tzinfo=UTC) + timedelta(days=number)).isoformat()
            for bus, values in shown.items():
                columns = [getattr(values, name) for name in DIGITS]
                for phase in columns[0] if feeder.circuit else [""]:
                    cells = (column[phase] if phase else column for column in columns)
                    lines.append(",".join(map(str, (moment, bus, phase, *cells))))
        history.write_text("\n".join(lines))
        flags = "--readings", history, "--virtual", "--json"
        run = [sys.executable, "-m", "nosepoint", "run", model, *flags]
        output = subprocess.run(run, stdout=subprocess.PIPE, text=True, check=False).stdout
    records = [json.loads(line) for line in output.splitlines()]
    print(f"{feeder.name}: verdicts {dict(Counter(r['verdict'] for r in records))}", flush=True)
    for record in records:
        figures = record["margin_percent"]["min"], record["margin_uncertainty_percent"]
        margin, deviation = (np.nan if x is None else x for x in figures)
        yield margin, deviation, record["alarm"], record["status"] != "ok"


def trials(name: str, args: argparse.Namespace) -> list[Result]:
    with tempfile.TemporaryDirectory() as folder:
        feeder, script = feeder_and_script(name, Path(folder))
        truth = ImperfectFeeder(feeder, script)
    dice = np.random.default_rng([args.seed, NAMES.index(name)])
    gap = truth.draw(dice, size=0) / nosepoint.find_nose(feeder).nose_multiplier - 1
    require_agreement(f"the nose of {name} with no errors", abs(gap), 1e-3)
    plan = nosepoint.plan_meters(feeder, max(round(METERED_SHARE * len(feeder.buses)), 1))
    buses, planned = (*plan.existing, *sorted(plan.meters)), []
    print(f"{name}: meters at {', '.join(buses)}", flush=True)
    for _ in range(args.draws):
        nose = truth.draw(dice)
        for loading in LOADINGS:
            truth.solve(loading * nose)
            planned.append(truth.read(buses, dice))
    quarter = planned[: len(LOADINGS) * (args.draws // 4)]
    head = [{bus: shown[bus] for bus in plan.existing} for shown in quarter]
    estimator = agents if args.agents else central
    return [
        Result(name, meters, LOADINGS[number % len(LOADINGS)], *found)
        for meters, instants in (("planned", planned), ("head only", head))
        if instants
        for number, found in zip(range(len(instants)), estimator(feeder, instants), strict=True)
    ]


def summary(label: str, results: Sequence[Result]) -> str:
    """A step with no estimate counts as a miss of any size."""
    light, near, close = ([r for r in results if r.loading == own] for own in LOADINGS)
    normalised = np.array([r.error / r.deviation for r in results])
    errors = np.nan_to_num([abs(r.error) for r in near], nan=np.inf)
    cells = (
        label,
        len(near),
        f"{np.mean(abs(normalised) <= 2):.1%}",
        f"{np.sqrt(np.nanmean(normalised**2)):.2f}",
        f"{np.percentile(errors, 95, method='higher'):.2f}",
        sum(r.alarm == "normal" for r in close),
        *(f"{np.mean([r.alarm != 'normal' for r in own]):.1%}" for own in (near, light)),
        f"{np.mean([r.doubted for r in results]):.1%}",
    )
    return f"| {' | '.join(map(str, cells))} |"


def table(results: Sequence[Result]) -> Iterator[str]:
    yield (
        "| Feeder | Draws | Within 2σ | RMS of error/σ | 95th percentile of the error at 25% "
        "| `normal` at 4.2% | False alarms at 25% | At 100% | Meters or model doubted |"
    )
    yield f"|---{'|--:' * 8}|"
    for name in dict.fromkeys(r.feeder for r in results):
        yield summary(name, [r for r in results if r.feeder == name])
    yield summary("All", results)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=200, help="for each feeder (default: 200)")
    parser.add_argument("--feeder", choices=NAMES, action="append", help="(default: all)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--agents", action="store_true", help="in place of the central estimator")
    parser.add_argument("--jobs", type=int, default=2, help="processes (default: 2)")
    args = parser.parse_args()
    with ProcessPoolExecutor(args.jobs) as pool:
        slowest_first = list(args.feeder or NAMES)[::-1]
        parts = list(pool.map(functools.partial(trials, args=args), slowest_first))
    results = [result for part in reversed(parts) for result in part]
    for meters in dict.fromkeys(r.meters for r in results):
        print(f"\nMeters: {meters}\n", *table([r for r in results if r.meters == meters]), sep="\n")
    print(f"\n{sum(os.times()[:4]):.0f} s of CPU")


if __name__ == "__main__":
    main()
