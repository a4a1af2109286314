"""Start-up of the command and of the Python API, warm and on a first run."""

from __future__ import annotations

import functools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

from harness import Row, race

PEER = "import numpy, numba"
FIRST_CALL = "import nosepoint; nosepoint.{}(nosepoint.load('{}'))"


def python(*arguments: str, **environment: str) -> float:
    start = time.perf_counter()
    command = [sys.executable, *arguments]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=os.environ | environment)
    return time.perf_counter() - start


def run(quick: bool) -> Iterator[Row]:
    commands = (
        ("-c", PEER),
        ("-m", "nosepoint", "--help"),
        ("-m", "nosepoint", "analyze", "ieee33"),
        ("-c", FIRST_CALL.format("analyze", "ieee33")),
    )
    calls = (functools.partial(python, *command) for command in commands)
    peer, usage, analysis, api = race(*calls, budget=0.0 if quick else 3.0)
    yield Row("`nosepoint --help`", usage, PEER, peer, "s", "faster", usage < peer)
    met = analysis <= 2 * peer
    yield Row("`nosepoint analyze ieee33`", analysis, PEER, peer, "s", "within 2×", met)
    yield Row("First `nosepoint.analyze` in a process", api, PEER, peer, note="loads cached code")
    firsts = (("power_flow", "ieee33"), ("find_nose", "ieee33"), ("find_nose", "ieee13"))
    for function, name in () if quick else firsts:
        with tempfile.TemporaryDirectory() as cache:
            seconds = python("-c", FIRST_CALL.format(function, name), NUMBA_CACHE_DIR=cache)
        yield Row(
            f"First `nosepoint.{function}` of {name} after installing", seconds, note="compiles"
        )
