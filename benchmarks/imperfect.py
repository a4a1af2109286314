"""A feeder that differs from its model, solved by OpenDSS, and what real meters show of it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import peers
from bench_phases import search

from nosepoint import Feeder
from nosepoint.broker.messages.reading import MeterValues
from nosepoint.grid.nodal.balanced import one_conductor
from nosepoint.grid.nodal.conductors import walk
from nosepoint.grid.topology import is_radial

LOAD, REACTIVE, IMPEDANCE, RESISTANCE, SOURCE, METER = 0.3, 0.1, 0.05, 0.03, 0.02, 0.005
DIGITS = {"voltage_kv": 3, "p_kw": 1, "q_kvar": 1, "current_a": 1}


def write_script(feeder: Feeder, path: Path) -> Path:
    """For a balanced feeder of plain lines and loads, all at one voltage."""
    kv, source = feeder.buses[0].base_kv or 0.0, feeder.sources[0]
    ohms = kv**2 / feeder.base_mva
    lines = [f"new circuit.c bus1={source.bus} basekv={kv} r1=0 x1=1e-6 r0=0 x0=1e-6"]
    for k, line in enumerate(line for line in feeder.lines if line.closed):
        r, x = line.r_pu * ohms, line.x_pu * ohms
        lines.append(
            f"new line.{k} bus1={line.from_bus} bus2={line.to_bus} "
            f"r1={r} x1={x} r0={r} x0={x} c1=0 c0=0"
        )
    lines += [
        f"new load.{k} bus1={load.bus} kv={kv} kw={1e3 * load.p_mw} kvar={1e3 * load.q_mvar}"
        for k, load in enumerate(feeder.loads)
    ]
    path.write_text("\n".join(lines))
    return path


class ImperfectFeeder:
    """Taps and capacitors stay where they settle in the model."""

    def __init__(self, feeder: Feeder, script: Path) -> None:
        self.engine = engine = peers.opendss(script, 1e-8)
        self._balanced = feeder.circuit is None
        self._sending = self._balanced and is_radial(feeder)
        self._parent = walk(feeder.circuit or one_conductor(feeder))
        self._loads = [(load.kW(), load.kvar()) for load in engine.Loads]
        self._lines = [_matrices(line) for line in engine.Lines]
        self._reactances = [unit.Xhl() for unit in engine.Transformers]
        engine.Vsources.First()
        self._source = engine.Vsources.PU()
        self._ends = {}
        for name in engine.Circuit.AllElementNames():
            if name.lower().startswith(("line.", "transformer.", "vsource.")):
                engine.Circuit.SetActiveElement(name)
                self._ends[name] = [bus.partition(".")[0] for bus in engine.CktElement.BusNames()]

    def draw(self, dice: np.random.Generator, size: float = 1.0) -> float:
        """Make new errors, of this multiple of the usual ``size``. Gives the nose's multiplier."""
        engine = self.engine

        def off(deviation: float) -> float:
            """Log-normal, with a mean of 1."""
            variance = math.log1p((size * deviation) ** 2)
            return math.exp(dice.normal(-variance / 2, math.sqrt(variance)))

        for load, (kw, kvar) in zip(engine.Loads, self._loads, strict=True):
            load.kW(kw * (factor := off(LOAD)))
            load.kvar(kvar * factor * off(REACTIVE))
        common = off(IMPEDANCE)
        for line, (r, x) in zip(engine.Lines, self._lines, strict=True):
            factor = common * off(IMPEDANCE)
            line.RMatrix((r * factor * off(RESISTANCE)).tolist())
            line.XMatrix((x * factor).tolist())
        for unit, reactance in zip(engine.Transformers, self._reactances, strict=True):
            unit.Xhl(reactance * off(IMPEDANCE))
        engine.Vsources.First()
        engine.Vsources.PU(self._source * off(SOURCE))
        engine.Solution.LoadMult(1.0)
        engine.Solution.Solve()
        return search(engine, 1e-5, 300)

    def solve(self, multiplier: float) -> None:
        solution = self.engine.Solution
        self.engine.Text.Command("init")
        solution.Convergence(1e-8)
        solution.MaxIterations(2000)
        solution.LoadMult(multiplier)
        solution.Solve()
        if not solution.Converged():
            raise RuntimeError(f"OpenDSS found no power flow at {multiplier:g} times the load")

    def read(self, buses: Iterable[str], dice: np.random.Generator) -> dict[str, MeterValues]:
        def shown(value: float, name: str) -> float:
            return round(float(value * dice.normal(1, METER)), DIGITS[name])

        found = {}
        for bus in buses:
            phases, columns = self._exact(bus)
            values: dict[str, object] = {}
            for name, column, whole in zip(DIGITS, columns, (3**-0.5, 1, 1, 1 / 3), strict=True):
                by_phase = {str(k): shown(x, name) for k, x in zip(phases, column, strict=True)}
                values[name] = shown(column.sum() * whole, name) if self._balanced else by_phase
            found[bus] = MeterValues(**values)
        return found

    def _exact(self, bus: str) -> tuple[list[int], list[np.ndarray]]:
        engine, parent = self.engine, self._parent[bus]
        engine.Circuit.SetActiveBus(bus)
        phases, kv = list(engine.Bus.Nodes()), abs(_complex(engine.Bus.Voltages())) / 1e3
        kva, amps = np.zeros((2, 4), complex)
        for name, ends in self._ends.items():
            source = name.lower().startswith("vsource.")
            if bus in ends and (source or parent in ends):
                engine.Circuit.SetActiveElement(name)
                element, far = engine.CktElement, self._sending and not source
                width, side = element.NumConductors(), ends.index(parent if far else bus)
                own = slice(side * width, (side + 1) * width)
                nodes = element.NodeOrder()[own]
                np.add.at(kva, nodes, _complex(element.Powers())[own] * (1 if far else -1))
                np.add.at(amps, nodes, _complex(element.Currents())[own])
        return phases, [kv, kva[phases].real, kva[phases].imag, abs(amps[phases])]


def _matrices(line: Any) -> tuple[np.ndarray, np.ndarray]:
    """As they must be written: OpenDSS reads them in the line's unit, but writes in its code's."""
    r, x = line.RMatrix(), line.XMatrix()
    line.RMatrix(r)
    unit = r[0] / line.RMatrix()[0]
    return unit * np.array(r), unit * np.array(x)


def _complex(pairs: list[float]) -> np.ndarray:
    return np.array(pairs, float).view(complex)
