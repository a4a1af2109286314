"""How honest the estimated margin is, against OpenDSS on feeders that differ from their models.

IEEE 13 and 123 are read from opendss/ieee/ in the folder that NOSEPOINT_TEST_FEEDERS names.
It prints the tables of docs/explanation/estimation.md.
"""

from __future__ import annotations

import argparse
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from bench_phases import FEEDERS
from harness import require_agreement
from imperfect import ImperfectFeeder, write_script

import nosepoint
from nosepoint.agents.alarm import next_alarm
from nosepoint.agents.settings import Settings
from nosepoint.broker.messages.reading import MeterValues, metered
from nosepoint.simulator.checker.layout import loaded_layout
from nosepoint.simulator.checker.metering import Metering

SCRIPTS = {"IEEE 13": "13Bus/IEEE13Nodeckt.dss", "IEEE 123": "123Bus/IEEE123Master.dss"}
NAMES = ("ieee33", "ieee69", "ieee33, ties closed", *SCRIPTS)
LOADINGS = LIGHT, NEAR, CLOSE = 0.5, 0.8, 0.96
METERED_SHARE = 0.05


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


def trials(name: str, draws: int, seed: int) -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        feeder, script = feeder_and_script(name, Path(folder))
        truth = ImperfectFeeder(feeder, script)
    dice = np.random.default_rng([seed, NAMES.index(name)])
    gap = truth.draw(dice, size=0) / nosepoint.find_nose(feeder).nose_multiplier - 1
    require_agreement(f"the nose of {name} with no errors", abs(gap), 1e-3)
    plan = nosepoint.plan_meters(feeder, max(round(METERED_SHARE * len(feeder.buses)), 1))
    sets = {"planned": (*plan.existing, *plan.meters), "head only": plan.existing}
    print(f"{name}: meters at {', '.join(sets['planned'])}", flush=True)
    layout, metering = loaded_layout(feeder), Metering(feeder, Settings(), None)

    def central(shown: dict[str, MeterValues]) -> tuple[float, float, str, bool]:
        readings = {bus: metered(values, run="study", step=0) for bus, values in shown.items()}
        found = metering.estimate(layout, readings, 0.0)
        if found.margin_percent is None or found.uncertainty_percent is None:
            return np.nan, np.nan, "unknown", True
        margin, deviation = found.margin_percent, found.uncertainty_percent
        alarm = next_alarm("normal", margin - 2 * deviation, Settings())
        alarm = "unknown" if found.blamed and alarm == "normal" else alarm
        return margin, deviation, alarm, found.blamed or bool(found.doubted)

    for draw in range(draws):
        nose = truth.draw(dice)
        for loading in LOADINGS:
            truth.solve(loading * nose)
            shown = truth.read(sets["planned"], dice)
            for meters, buses in list(sets.items())[: 2 - draw % 2]:
                yield Result(name, meters, loading, *central({bus: shown[bus] for bus in buses}))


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
    args = parser.parse_args()
    results = [r for name in args.feeder or NAMES for r in trials(name, args.draws, args.seed)]
    for meters in dict.fromkeys(r.meters for r in results):
        print(f"\nMeters: {meters}\n", *table([r for r in results if r.meters == meters]), sep="\n")
    print(f"\n{time.process_time():.0f} s of CPU")


if __name__ == "__main__":
    main()
