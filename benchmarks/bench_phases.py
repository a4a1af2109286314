"""Unbalanced circuits beside OpenDSS and power-grid-model: the nose, power flows, and reading.

EPRI's circuits are read from opendss/ieee/ in the folder that NOSEPOINT_TEST_FEEDERS names.
"""

from __future__ import annotations

import functools
import itertools
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import peers
from harness import Row, cpu_seconds, race, require_agreement, speedup

import nosepoint
from nosepoint.grid.phases import flow
from nosepoint.grid.phases.demand import demand

FEEDERS = os.environ.get("NOSEPOINT_TEST_FEEDERS", Path(__file__).parents[2] / "shared/feeders")
SCRIPTS = {
    "IEEE 123": "123Bus/IEEE123Master.dss",
    "IEEE 8500": "8500-Node/Master-unbal.dss",
    "European LV": "LVTestCase/Master.dss",
}
TOLERANCE = 1e-8
BRACKET = 1e-4
ACCURACY = 2 * BRACKET
ROWS = 50
timed = functools.partial(race, clock=cpu_seconds)


def run(quick: bool) -> Iterator[Row]:
    for name in ("IEEE 123",) if quick else ("IEEE 123", "IEEE 8500"):
        feeder, engine = nosepoint.load(script(name)), peers.opendss(script(name), TOLERANCE)
        yield from after_a_change(name, feeder, engine)
        yield nose(name, feeder, engine)
    yield from beside_power_grid_model()
    yield reading("IEEE 123" if quick else "IEEE 8500")


def script(name: str) -> Path:
    return Path(FEEDERS, "opendss/ieee", SCRIPTS[name]).resolve()


def after_a_change(name: str, feeder: nosepoint.Feeder, engine: Any) -> Iterator[Row]:
    """The load goes up and down by 1%, and each side starts from its last solution."""
    multipliers, column = [1.0, 1.01] * (ROWS // 2), {b.id: k for k, b in enumerate(feeder.buses)}
    base = np.zeros(len(column), complex)
    for load in feeder.loads:
        base[column[load.bus]] += complex(load.p_mw, load.q_mvar)
    table = np.outer(multipliers, base)
    tables = {"load_mw": table.real.copy(), "load_mvar": table.imag.copy()}
    ours = functools.partial(nosepoint.power_flows, feeder, **tables, tolerance=TOLERANCE)

    def theirs() -> None:
        for multiplier in multipliers:
            engine.Solution.LoadMult(multiplier)
            engine.Solution.Solve()

    circuit = feeder.circuit
    power, start = demand(circuit).scaled(1.01), flow.solve(circuit)
    core = functools.partial(flow.solve, circuit, power, start, TOLERANCE)
    seconds, alone, peer = timed(ours, core, theirs, budget=0.3)
    lowest = dict.fromkeys(column, np.inf)
    for node, pu in zip(engine.Circuit.AllNodeNames(), engine.Circuit.AllBusMagPu(), strict=True):
        bus = node.rpartition(".")[0]
        lowest[bus] = min(pu, lowest[bus])
    last = ours().voltage_pu[-1]
    gap = max(abs(last[column[load.bus]] - lowest[load.bus]) for load in feeder.loads)
    note, work = require_agreement("voltages", gap, 1e-6), f"Power flow after a 1% change, {name}"
    yield speedup(work, seconds / ROWS, "OpenDSS", peer / ROWS, 5, note)
    yield speedup("The same, the solver alone", alone, "OpenDSS", peer / ROWS, None)


def search(engine: Any, tolerance: float, iterations: int) -> float:
    """The last load multiplier that OpenDSS solves: by doubling, and then by bisection."""
    solution = engine.Solution
    solution.Convergence(tolerance)
    solution.MaxIterations(iterations)

    def solves(multiplier: float) -> bool:
        solution.LoadMult(multiplier)
        solution.Solve()
        if not (converged := bool(solution.Converged())):
            engine.Text.Command("init")
        return converged

    engine.Text.Command("init")
    low, high = 1.0, 2.0
    while solves(high):
        low, high = high, 2 * high
    while high - low > BRACKET * low:
        middle = (low + high) / 2
        low, high = (middle, high) if solves(middle) else (low, middle)
    return low


def tuned_search(engine: Any, multiplier: float) -> tuple[Callable[[], float], str]:
    """The quickest of a grid of settings that comes within ``ACCURACY`` of it, and a note."""
    tried = []
    for settings in itertools.product((1e-4, 1e-5), (100, 300)):
        start = cpu_seconds()
        error = abs(search(engine, *settings) / multiplier - 1)
        tried.append((cpu_seconds() - start, error, settings))
    _, error, settings = min(tried, key=lambda each: (each[1] > ACCURACY, each))
    note = require_agreement("nose", error, ACCURACY) + "; its tolerance {:g}, {} iterations"
    return functools.partial(search, engine, *settings), note.format(*settings)


def nose(name: str, feeder: nosepoint.Feeder, engine: Any) -> Row:
    ours = functools.partial(nosepoint.find_nose, feeder)
    theirs, note = tuned_search(engine, ours().nose_multiplier)
    seconds, peer = timed(ours, theirs, budget=0.3)
    return speedup(f"Nose, {name}", seconds, "OpenDSS, bisection", peer, 20, note)


def beside_power_grid_model() -> Iterator[Row]:
    path = script("European LV")
    feeder, (model, buses) = nosepoint.load(path), peers.european_lv(peers.opendss(path, TOLERANCE))
    ours = functools.partial(nosepoint.power_flow, feeder, tolerance=TOLERANCE)
    core = functools.partial(flow.solve, feeder.circuit, tolerance=TOLERANCE)
    methods, calls = zip(*peers.variants(model, TOLERANCE, symmetric=False), strict=True)
    seconds, alone, *others = timed(ours, core, *calls, budget=0.2)
    best, phases = int(np.argmin(others)), ours().phase_voltages
    voltages = np.array([[phases[bus][k] for k in (1, 2, 3)] for bus in buses])
    note = require_agreement("voltages", abs(voltages - calls[best]()["node"]["u_pu"]).max(), 1e-6)
    peer = f"power-grid-model, {methods[best]}"
    yield speedup("Power flow, European LV", seconds, peer, others[best], 2, note)
    yield speedup("The same, the solver alone", alone, peer, others[best], None)


def reading(name: str) -> Row:
    """Our time includes the child process, which compiles and solves the circuit too."""
    engine = peers.opendss(script(name), TOLERANCE)
    theirs = functools.partial(peers.compile_and_solve, engine, script(name))
    seconds, peer = timed(functools.partial(nosepoint.load, script(name)), theirs, budget=0.0)
    met = seconds <= 3 * peer
    return Row(
        f"Reading {name}", seconds, "OpenDSS, compile and solve", peer, "s", "within 3×", met
    )
