"""A hundred sites on one Mosquitto, under the view that ranks them."""

from __future__ import annotations

import json
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil
from harness import Row, require_agreement
from sites import COMMAND, open_broker

import nosepoint

FLAGS = "--zone-size 20 --period 10 --heartbeat 5"
STEPS, PATIENCE_SECONDS = 3, 600


def run(quick: bool) -> Iterator[Row]:
    count = 4 if quick else 100
    feeder = nosepoint.load("ieee33")
    nose = nosepoint.find_nose(feeder).nose_multiplier
    loads = {f"site-{n}": 0.5 + 3 * (37 * n % count) / count for n in range(count)}
    flags = "--zone-size 20 --heartbeat 2" if quick else FLAGS
    with open_broker("Mosquitto") as broker, tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "sites.txt")
        path.write_text(
            "".join(f"ieee33 --site {s} --load {k} {flags}\n" for s, k in loads.items())
        )
        command = [*COMMAND, "sites", path, "--broker", broker.url, "--workers", "1", "--json"]
        began = time.perf_counter()
        main = psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
        try:
            rankings = (json.loads(line)["sites"] for line in main.stdout)
            first = next(rows for rows in rankings if known(rows, began) == count)
            ready = time.perf_counter()
            (worker,) = main.children()
            parts = {"the sites": worker, "the view": main, "Mosquitto": psutil.Process(broker.pid)}
            before = {name: sum(each.cpu_times()[:2]) for name, each in parts.items()}
            seen, goal = [], max(row["step"] for row in first) + STEPS
            for rows in rankings:
                seen.append(known(rows, began))
                if seen[-1] == count and min(row["step"] for row in rows) >= goal:
                    break
            spent = time.perf_counter() - ready
            assert [row["site"] for row in rows] == sorted(loads, key=loads.get, reverse=True)
            noses = (loads[row["site"]] * (1 + row["margin_percent"] / 100) for row in rows)
            note = require_agreement("the nose", max(abs(k / nose - 1) for k in noses), 1e-4)
            yield Row(f"{count} sites of ieee33, until all are ranked", ready - began, note=note)
            share = 100 * statistics.mean(seen) / count
            yield Row(
                "Sites with a margin, from then on", share, unit="%", note=f"in {spent:.0f} s"
            )
            for name, each in parts.items():
                busy = 100 * (sum(each.cpu_times()[:2]) - before[name]) / spent
                memory = f"{each.memory_info().rss / 1e6:,.0f} MB"
                yield Row(f"CPU of {name}", busy, unit="% of a core", note=memory)
        finally:
            main.terminate()
            main.communicate()


def known(rows: list[dict[str, Any]], began: float) -> int:
    assert time.perf_counter() - began < PATIENCE_SECONDS, "the sites do not keep up"
    return sum(row["margin_percent"] is not None for row in rows)
