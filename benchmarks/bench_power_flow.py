"""One power flow, and a year of them, beside power-grid-model and pandapower."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import peers
from harness import Row, race, require_agreement, speedup

import nosepoint
from nosepoint.grid.synthetic import random_feeder

# Both sides stop at this tolerance, and return every voltage's magnitude and angle.
TOLERANCE = 1e-8
YEAR = 365 * 96


def run(quick: bool) -> Iterator[Row]:
    for case in ("case33bw", "case69", "case141"):
        yield single(nosepoint.load(f"matpower:{case}"), 8, quick)
    yield single(random_feeder(1000), 5, quick)
    if not quick:
        yield single(random_feeder(100_000), 2.5, quick)
    yield beside_pandapower(nosepoint.load("matpower:case69"))
    yield batch(nosepoint.load("matpower:case141"), 96 if quick else YEAR)


def agreement(ours: Any, theirs: Any) -> str:
    voltages = ours.voltage_pu * np.exp(1j * np.radians(ours.angle_degrees))
    expected = theirs["node"]["u_pu"] * np.exp(1j * theirs["node"]["u_angle"])
    return require_agreement("voltages", np.abs(voltages - expected).max(), TOLERANCE)


def single(feeder: nosepoint.Feeder, factor: float, quick: bool) -> Row:
    ours = functools.partial(nosepoint.power_flow, feeder, tolerance=TOLERANCE)
    methods, calls = zip(*peers.variants(peers.power_grid_model(feeder)[0], TOLERANCE), strict=True)
    seconds, *others = race(ours, *calls, budget=0.1 if quick else 1.0)
    best = int(np.argmin(others))
    work = f"Power flow, {feeder.name} ({len(feeder.buses):,} buses)"
    note = agreement(ours(), calls[best]())
    return speedup(work, seconds, f"power-grid-model, {methods[best]}", others[best], factor, note)


def beside_pandapower(feeder: nosepoint.Feeder) -> Row:
    import pandapower

    net = peers.pandapower_net(feeder)
    recycle = {"bus_pq": True, "trafo": False, "gen": False}
    ours = functools.partial(nosepoint.power_flow, feeder, tolerance=TOLERANCE)
    seconds, peer = race(ours, lambda: pandapower.runpp(net, recycle=recycle))
    note = require_agreement("voltages", np.abs(ours().voltage_pu - net.res_bus.vm_pu).max(), 1e-7)
    return speedup(f"Power flow, {feeder.name}", seconds, "pandapower, recycled", peer, None, note)


def batch(feeder: nosepoint.Feeder, rows: int) -> Row:
    """A daily and a yearly cycle, with noise at each bus. One thread each."""
    base, days = peers.tables(feeder)[2], np.arange(rows)[:, None] / 96
    cycle = 0.8 + 0.3 * np.sin(2 * np.pi * days) + 0.15 * np.cos(2 * np.pi * days / 365)
    loads = base * cycle * np.random.default_rng(0).uniform(0.8, 1.2, (rows, len(base)))
    tables = {"load_mw": loads.real.copy(), "load_mvar": loads.imag.copy()}
    ours = functools.partial(nosepoint.power_flows, feeder, **tables, tolerance=TOLERANCE)
    watts = 1e6 * np.ascontiguousarray(loads[:, base != 0])
    update = {"sym_load": {"p_specified": watts.real.copy(), "q_specified": watts.imag.copy()}}
    model = peers.power_grid_model(feeder)[0]
    variants = peers.variants(model, TOLERANCE, update_data=update, threading=-1)
    methods, calls = zip(*variants[::2], strict=True)
    seconds, *others = race(ours, *calls, budget=0.0)
    best = int(np.argmin(others))
    work, peer = f"{rows:,} power flows, {feeder.name}", f"power-grid-model batch, {methods[best]}"
    return speedup(work, seconds, peer, others[best], 2, agreement(ours(), calls[best]()))
