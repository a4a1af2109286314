"""The nose of a meshed grid to 1e-6, beside lightsim2grid's continuation power flow."""

from __future__ import annotations

import warnings
from collections.abc import Iterator

import numpy as np
from bench_nose import beside_tuned_peer
from harness import Row

import nosepoint
from nosepoint.grid.formats.matpower.case import packaged_case, read_m

CASES = ("case39", "case57", "case118", "case300", "case1354pegase", "case2869pegase")


def run(quick: bool) -> Iterator[Row]:
    from lightsim2grid.network import init_from_matpower

    for name in CASES[:1] if quick else CASES:
        feeder = nosepoint.load(f"matpower:{name}")
        case = read_m(packaged_case(name).read_text("utf-8"), name)
        tables = {key: np.array(rows) for key, rows in case.matrices.items()}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            grid = init_from_matpower(tables | {"baseMVA": feeder.base_mva})
        # From a flat start the peer's quickest settings fail, so it is handed today's solution.
        # That is rounded, since it cannot start from a point that needs no iteration.
        flow = nosepoint.power_flow(feeder)
        start = flow.voltage_pu * np.exp(1j * np.radians(flow.angle_degrees))
        yield beside_tuned_peer(f"Meshed nose, {name}", feeder, grid, start.round(6), 1, quick)
