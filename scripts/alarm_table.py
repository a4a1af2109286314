"""Regenerate the table in docs/reference/alarms.md. Fails if a critical alarm is missed or false.

The agents' search and alarm rule run at each step of each ramp, warm from the step before, and
are judged by the checker's nose, which comes from sparse LU of the full Jacobian. Unbalanced
and looped feeders run whole, with plant, agents and checker on the virtual network.
"""

import argparse
import itertools
import random
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pytest

import nosepoint
from nosepoint.agents.alarm import next_alarm
from nosepoint.agents.settings import Settings
from nosepoint.broker.messages.control import Ramp
from nosepoint.broker.service import Timing
from nosepoint.grid.arrays import tree_arrays
from nosepoint.grid.bounds import VSIA_THRESHOLD
from nosepoint.grid.phases import margin
from nosepoint.grid.tree import tree
from nosepoint.simulator.reference import Oracle
from nosepoint.simulator.scenario import Event, Scenario

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT / "tests"))

from support.checking import powers  # noqa: E402
from support.circuits import published  # noqa: E402
from support.reference import RADIAL, load_case  # noqa: E402
from support.search import Search  # noqa: E402
from support.virtual import World  # noqa: E402

PAGE = ROOT / "docs" / "reference" / "alarms.md"
CIRCUITS = {
    "IEEE 4, wye-wye": "ieee/4Bus-YY-Bal/4Bus-YY-Bal.DSS",
    "IEEE 13": "ieee/13Bus/IEEE13Nodeckt.dss",
    "IEEE 34": "ieee/34Bus/ieee34Mod1.dss",
    "IEEE 37": "ieee/37Bus/ieee37.dss",
    "IEEE 123": "ieee/123Bus/IEEE123Master.dss",
}
LOOPED = ("case16ci", "case33bw", "case118zh")
PERCENTS = (*range(10, 70, 10), *range(70, 100), 99.9, 99.999)
ALARMS = ("warning", "critical", "vsia")


class Tally:
    def __init__(self) -> None:
        self.steps = self.due = self.missed = self.false = self.unconfirmed = 0
        self.worst_error = 0.0

    def add(self, critical: bool, multiplier: float, true_multiplier: float) -> None:
        due = 100 * (true_multiplier - 1) < Settings().critical_percent
        self.steps += 1
        self.due += due
        self.missed += due and not critical
        self.false += critical and not due
        self.worst_error = max(self.worst_error, abs(multiplier / true_multiplier - 1))

    def summary(self) -> list[str]:
        return [
            f"Of {self.steps:,} steps, {self.due} had a true margin under 5%.",
            f"Missed critical alarms: {self.missed}. False ones: {self.false}.",
            f"The largest relative error in the agents' nose was {self.worst_error:.0e}.",
        ]


def ramp(feeder: nosepoint.Feeder, buses: list[str] | None, tally: Tally) -> list[str]:
    """Where each alarm first fires, in percent of the ramped loads' size at collapse."""
    collapse = nosepoint.find_nose(feeder, grow_buses=buses).nose_multiplier
    search, oracle = Search(feeder), Oracle(tree(feeder))
    alarm, first = "normal", {}
    for percent in (percent for percent in PERCENTS if percent * collapse >= 100):
        loaded = feeder.scaled(percent / 100 * collapse, buses)
        multiplier = search.run(tree_arrays(loaded).powers).multiplier
        alarm = next_alarm(alarm, 100 * (multiplier - 1), Settings())
        point = oracle.solve(*powers(loaded))
        tally.add(alarm == "critical", multiplier, point.nose().multiplier)
        below = point.vsia is None or point.vsia < VSIA_THRESHOLD
        for name, firing in zip(
            ALARMS, (alarm != "normal", alarm == "critical", below), strict=True
        ):
            if firing:
                first.setdefault(name, f"{percent:g}")
    return [first.get(name, "never") for name in ALARMS]


def live_ramp(
    feeder: nosepoint.Feeder, tally: Tally, buses: list[str] | None = None, phase: int | None = None
) -> list[str]:
    """The same, from the records of a whole run."""
    if feeder.circuit:
        collapse = margin.find_nose(feeder.circuit, buses, phase).multiplier
    else:
        collapse = nosepoint.find_nose(feeder, grow_buses=buses).nose_multiplier
    percents = [percent for percent in PERCENTS if percent * collapse >= 100]
    events = tuple(
        Event(step, Ramp(to=percent / 100 * collapse, buses=buses, phase=phase))
        for step, percent in enumerate(percents, 1)
    )
    world, first = World(feeder, Scenario(period=0, events=events), timing=Timing(2.0)), {}
    world.steps()
    for percent in percents:
        record = world.steps()
        held, true = record.margin_percent.min, record.margin_percent.reference
        if record.verdict != "agree" or held is None:
            tally.unconfirmed += 1
            print(f"{feeder.name} at {percent}%: {record!r}", file=sys.stderr)
        if true is not None:
            found = true if held is None else held
            tally.add(record.alarm == "critical", 1 + found / 100, 1 + true / 100)
        below = record.vsia.reference is None or record.vsia.reference < VSIA_THRESHOLD
        firing = record.alarm in ("warning", "critical"), record.alarm == "critical", below
        for name in itertools.compress(ALARMS, firing):
            first.setdefault(name, f"{percent:g}")
    return [first.get(name, "never") for name in ALARMS]


def radial_table(tally: Tally) -> list[str]:
    rows = []
    for case in RADIAL:
        try:
            feeder = load_case(case)
        except pytest.skip.Exception as reason:
            print(f"skipped: {reason}", file=sys.stderr)
            continue
        buses = [load.bus for load in feeder.loads if load.p_mw > 0]
        four = random.Random(case).sample(buses, 4)
        uniform, local = ramp(feeder, None, tally), ramp(feeder, four, tally)
        rows.append([f"`{case}`", *uniform, ", ".join(four), *local])
        print(*rows[-1], file=sys.stderr)
    never = np.sum(np.array(rows)[:, [3, 7]] == "never", axis=0)
    return [
        "| Feeder | Uniform: warning | critical | VSIA | Four buses | warning | critical | VSIA |",
        "|---|--:|--:|--:|---|--:|--:|--:|",
        *(f"| {' | '.join(row)} |" for row in rows),
        "",
        *tally.summary(),
        f"The VSIA rule never fired on {never[0]} of the {len(rows)} uniform ramps, "
        f"and on {never[1]} of the four-bus ramps.",
    ]


def nodal_feeders() -> Iterator[tuple[str, nosepoint.Feeder]]:
    for name, path in CIRCUITS.items():
        try:
            yield name, nosepoint.load(published(path))
        except pytest.skip.Exception as reason:
            print(f"skipped: {reason}", file=sys.stderr)
    for case in LOOPED:
        feeder = load_case(case)
        yield f"`{case}`, ties closed", feeder.switched(close=[line.id for line in feeder.lines])


def nodal_table(tally: Tally) -> list[str]:
    rows = []
    for name, feeder in nodal_feeders():
        buses = sorted({load.bus for load in (feeder.circuit or feeder).loads if load.p_mw > 0})
        dice = random.Random(name)
        four, phase = dice.sample(buses, min(4, len(buses))), dice.randint(1, 3)
        ramps = [live_ramp(feeder, tally), live_ramp(feeder, tally, four)]
        ramps.append(live_ramp(feeder, tally, phase=phase) if feeder.circuit else [])
        uniform, local, one = (", ".join(cells) for cells in ramps)
        rows.append([name, uniform, ", ".join(four), local, str(phase) if one else "", one])
        print(*rows[-1], sep=" | ", file=sys.stderr)
    return [
        "| Feeder | Uniform | Four buses | Their ramp | One phase | Its ramp |",
        "|---|---|---|---|--:|---|",
        *(f"| {' | '.join(row)} |" for row in rows),
        "",
        *tally.summary(),
        f"Steps on which the checker did not confirm every agent: {tally.unconfirmed}.",
    ]


TABLES = {"radial": ("table", radial_table), "nodal": ("nodal table", nodal_table)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=TABLES)
    only, faults = parser.parse_args().only, 0
    for marker, build in [TABLES[only]] if only else TABLES.values():
        lines = build(tally := Tally())
        start, end = f"<!-- {marker} -->", f"<!-- end of {marker} -->"
        before, _, rest = PAGE.read_text("utf-8").partition(start)
        table = "\n".join([start, "", *lines, "", end])
        PAGE.write_text(before + table + rest.partition(end)[2], "utf-8")
        print("\n".join(lines))
        faults += tally.missed + tally.false + tally.unconfirmed
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main())
