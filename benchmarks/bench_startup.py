"""Start-up of the command and of the Python API, warm and on a first run, in CPU time."""

from __future__ import annotations

import functools
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from harness import Row, cpu_seconds, race

PEER = "import numpy, numba"
FIRST_CALL = "import nosepoint; nosepoint.{}(nosepoint.load('{}'))"
FIRSTS = (
    ("power_flow", "ieee33"),
    ("find_nose", "ieee33"),
    ("find_nose", "ieee13"),
    ("find_nose", "matpower:case39"),
    ("find_nose", "matpower:case1197"),
    ("find_nose", "matpower:case1354pegase"),
)


def python(*arguments: str, **environment: str) -> float:
    start = cpu_seconds()
    command = [sys.executable, *arguments]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=os.environ | environment)
    return cpu_seconds() - start


def run(quick: bool) -> Iterator[Row]:
    commands = (
        ("-c", PEER),
        ("-m", "nosepoint", "--help"),
        ("-m", "nosepoint", "analyze", "ieee33"),
        ("-c", FIRST_CALL.format("analyze", "ieee33")),
    )
    calls = (functools.partial(python, *command) for command in commands)
    peer, usage, analysis, api = race(*calls, budget=0.0 if quick else 3.0, clock=cpu_seconds)
    yield Row("`nosepoint --help`", usage, PEER, peer, "s", "faster", usage < peer)
    met = analysis <= 2 * peer
    yield Row("`nosepoint analyze ieee33`", analysis, PEER, peer, "s", "within 2×", met)
    yield Row("First `nosepoint.analyze` in a process", api, PEER, peer)
    for function, name in () if quick else FIRSTS:
        call = "-c", FIRST_CALL.format(function, name)
        with tempfile.TemporaryDirectory() as cache:
            seconds = python(*call, NUMBA_CACHE_DIR=cache)
            again = python(*call, NUMBA_CACHE_DIR=cache)
            note = "compiles" if os.listdir(cache) else "plain Python"
        work = f"First `nosepoint.{function}` of {name} after installing"
        yield Row(work, seconds, "The next process", again, note=note)
