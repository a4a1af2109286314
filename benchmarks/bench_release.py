"""A step of 1,000 buses with one agent a bus beside release 0be0ecf, live on Mosquitto.

It needs a clone with that commit.
"""

from __future__ import annotations

import contextlib
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from harness import Row, require_agreement, speedup
from sites import Cost, generated, measure, open_broker

RELEASE = "0be0ecf"
SUBPACKAGES = ("agents", "analysis", "broker", "dashboard", "grid", "simulator")


def run(quick: bool) -> Iterator[Row]:
    buses, steps = (30 if quick else 1000), 6
    with generated(buses) as feeder, released() as release:
        ours, theirs = (live(feeder, steps, source) for source in (None, release))
    new, old = (cost.last.record["margin_percent"]["min"] for cost in (ours, theirs))
    note = require_agreement("margin", abs(new - old) / (100 + old), 1e-4)
    note = f"{note}; {ours.facts}. The peer: {theirs.facts}"
    work = f"A step of {buses:,} buses, one agent a bus"
    yield speedup(work, ours.seconds, f"release {RELEASE}", theirs.seconds, 2, note)


def live(feeder: str, steps: int, source: Path | None) -> Cost:
    with open_broker("Mosquitto") as broker:
        return measure(feeder, "--broker", broker.url, "--workers", 2, steps=steps, source=source)


@contextlib.contextmanager
def released() -> Iterator[Path]:
    """A folder from which the release can be imported, laid out as its wheel is."""
    with tempfile.TemporaryDirectory() as name:
        folder, archive = Path(name), Path(name, "release.zip")
        command = ["git", "archive", "--output", archive, RELEASE, "app", *SUBPACKAGES]
        subprocess.run(command, cwd=Path(__file__).resolve().parent.parent, check=True)
        shutil.unpack_archive(archive, folder)
        package = (folder / "app").rename(folder / "nosepoint")
        for each in SUBPACKAGES:
            (folder / each).rename(package / each)
        yield folder
