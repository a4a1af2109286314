"""What the MQTT benchmarks share: the tests' brokers, and a whole run watched from outside."""

from __future__ import annotations

import contextlib
import itertools
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import psutil
from harness import Row, require_agreement, speedup

import nosepoint
from nosepoint.grid.synthetic import Shape, random_feeder

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))
from support.brokers import Embedded, Mosquitto

COMMAND = (sys.executable, "-m", "nosepoint")
RAMP = ("--ramp-to", 1.1, "--steps", 11, "--period", 0)
LINEAR = 1.5  # how much dearer a bus may be on the largest feeder than on a smaller one


class Sample(NamedTuple):
    """A step's record, and the state of the run's processes when it came out."""

    record: dict[str, Any]
    seconds: float
    cpu_seconds: float
    megabytes: Counter[str]


class Cost(NamedTuple):
    """Of a usual step: the median after the first, which starts from nothing."""

    samples: list[Sample]

    @property
    def last(self) -> Sample:
        return self.samples[-1]

    @property
    def agents(self) -> int:
        return self.last.record["agents"]

    @property
    def seconds(self) -> float:
        return self._median_rise(sample.seconds for sample in self.samples)

    @property
    def cpu_seconds(self) -> float:
        return self._median_rise(sample.cpu_seconds for sample in self.samples)

    @property
    def messages(self) -> int:
        return self.last.record["messages"] + self.last.record["margin_messages"]

    @property
    def facts(self) -> str:
        return (
            f"first step after {self.samples[0].seconds:,.1f} s; {self.cpu_seconds:,.2f} CPU s; "
            f"{self.messages:,} messages in {self.last.record['sweeps']} sweeps; "
            f"{self.last.megabytes.total():,.0f} MB"
        )

    def row(self, work: str, note: str = "") -> Row:
        return Row(
            f"A step: {work}", self.seconds, note="; ".join(filter(None, (self.facts, note)))
        )

    @staticmethod
    def _median_rise(totals: Iterator[float]) -> float:
        return statistics.median(after - before for before, after in itertools.pairwise(totals))


def measure(
    *arguments: object, steps: int = 2, meanwhile=lambda: None, source: Path | None = None
) -> Cost:
    """A run on a slow ramp. It counts only if the checker confirms every step."""
    with contextlib.closing(follow(*arguments, *RAMP, source=source)) as samples:
        cost = Cost(list(itertools.islice(samples, steps)))
        meanwhile()
    for sample in cost.samples:
        assert is_sound(sample.record), sample.record
    return cost


def on_mosquitto(feeder: object, zone_size: int, *arguments: object, steps: int) -> Cost:
    """With the better number of workers for two cores: two for bus agents, and one for zones."""
    with open_broker("Mosquitto") as broker:
        where = ("--broker", broker.url, "--workers", 2 if zone_size == 1 else 1)
        return measure(feeder, "--zone-size", zone_size, *where, *arguments, steps=steps)


def beside_bus_agents(name: str, feeder: str, size: int, factor: float, peer_steps: int) -> Row:
    zones, buses = on_mosquitto(feeder, size, steps=10), on_mosquitto(feeder, 1, steps=peer_steps)
    ours, theirs = (cost.samples[1].record["margin_percent"]["min"] for cost in (zones, buses))
    note = require_agreement("margin", abs(ours - theirs) / (100 + theirs), 1e-4)
    work = f"A step of {name} in {zones.agents} zones of {size}"
    note = f"{note}; {zones.facts}. The peer: {buses.cpu_seconds:,.1f} CPU s"
    return speedup(work, zones.seconds, "one agent a bus", buses.seconds, factor, note)


@contextlib.contextmanager
def open_broker(name: str) -> Iterator[Embedded | Mosquitto]:
    with (
        tempfile.TemporaryDirectory() as folder,
        Mosquitto(Path(folder)) if name == "Mosquitto" else Embedded() as broker,
    ):
        yield broker


@contextlib.contextmanager
def generated(buses: int, shape: Shape = "tree") -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "generated.json")
        nosepoint.save(random_feeder(buses, shape=shape), path)
        yield str(path)


def follow(*arguments: object, source: Path | None = None) -> Iterator[Sample]:
    """Run ``nosepoint run`` for as long as the caller reads. Memory is resident, by process.

    ``source`` is a folder with another version of the package.
    """
    command = [*COMMAND, "run", *map(str, arguments), "--json"]
    where = {"cwd": source, "env": os.environ | {"PYTHONPATH": str(source)}} if source else {}
    began = time.perf_counter()
    with tempfile.TemporaryFile("w+") as errors:
        run = psutil.Popen(command, stdout=subprocess.PIPE, stderr=errors, text=True, **where)
        try:
            for line in run.stdout:
                seconds, cpu, megabytes = time.perf_counter() - began, 0.0, Counter[str]()
                for process in (run, *run.children()):
                    name = "main" if process is run else process.cmdline()[-1]
                    cpu += sum(process.cpu_times()[:2])
                    megabytes[name] += process.memory_info().rss / 1e6
                yield Sample(json.loads(line), seconds, cpu, megabytes)
            errors.seek(0)
            raise AssertionError(f"the run ended early: {errors.read()}")
        finally:
            run.terminate()
            run.communicate()


def is_sound(record: dict[str, Any]) -> bool:
    """The checker confirms that every agent holds VSIA, VSI and the margin."""
    whole = record["reporting"] == record["agents"] and record["margin_percent"]["min"] is not None
    return whole and (record["status"], record["verdict"]) == ("ok", "agree")
