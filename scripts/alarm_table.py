"""Regenerate the table in docs/reference/alarms.md. Fails if a critical alarm is missed or false.

The agents' search and alarm rule run at each step of each ramp, warm from the step before, and
are judged by the checker's nose, which comes from sparse LU of the full Jacobian.
"""

import random
import sys
from pathlib import Path

import numpy as np
import pytest

import nosepoint
from nosepoint.agents.alarm import next_alarm
from nosepoint.agents.settings import Settings
from nosepoint.grid.arrays import tree_arrays
from nosepoint.grid.bounds import VSIA_THRESHOLD
from nosepoint.grid.tree import tree
from nosepoint.simulator.reference import Oracle

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT / "tests"))

from support.checking import powers  # noqa: E402
from support.reference import RADIAL, load_case  # noqa: E402
from support.search import Search  # noqa: E402

PAGE = ROOT / "docs" / "reference" / "alarms.md"
START, END = "<!-- table -->", "<!-- end of table -->"
PERCENTS = (*range(10, 70, 10), *range(70, 100), 99.9, 99.999)
ALARMS = ("warning", "critical", "vsia")


class Tally:
    def __init__(self) -> None:
        self.steps = self.due = self.missed = self.false = 0
        self.worst_error = 0.0

    def add(self, critical: bool, multiplier: float, true_multiplier: float) -> None:
        due = 100 * (true_multiplier - 1) < Settings().critical_percent
        self.steps += 1
        self.due += due
        self.missed += due and not critical
        self.false += critical and not due
        self.worst_error = max(self.worst_error, abs(multiplier / true_multiplier - 1))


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


def main() -> int:
    tally, rows = Tally(), []
    for case in RADIAL:
        try:
            feeder = load_case(case)
        except pytest.skip.Exception as reason:
            print(f"skipped: {reason}", file=sys.stderr)
            continue
        loaded = [load.bus for load in feeder.loads if load.p_mw > 0]
        four = random.Random(case).sample(loaded, 4)
        uniform, local = ramp(feeder, None, tally), ramp(feeder, four, tally)
        rows.append([f"`{case}`", *uniform, ", ".join(four), *local])
        print(*rows[-1], file=sys.stderr)
    never = np.sum(np.array(rows)[:, [3, 7]] == "never", axis=0)
    lines = [
        "| Feeder | Uniform: warning | critical | VSIA | Four buses | warning | critical | VSIA |",
        "|---|--:|--:|--:|---|--:|--:|--:|",
        *(f"| {' | '.join(row)} |" for row in rows),
        "",
        f"Of {tally.steps:,} steps, {tally.due} had a true margin under 5%.",
        f"Missed critical alarms: {tally.missed}. False ones: {tally.false}.",
        f"The largest relative error in the agents' nose was {tally.worst_error:.0e}.",
        f"The VSIA rule never fired on {never[0]} of the {len(rows)} uniform ramps, "
        f"and on {never[1]} of the four-bus ramps.",
    ]
    before, _, rest = PAGE.read_text("utf-8").partition(START)
    table = "\n".join([START, "", *lines, "", END])
    PAGE.write_text(before + table + rest.partition(END)[2], "utf-8")
    print("\n".join(lines))
    return int(tally.missed + tally.false > 0)


if __name__ == "__main__":
    sys.exit(main())
