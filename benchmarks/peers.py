"""The same feeder in each peer's own model."""

from __future__ import annotations

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from nosepoint import Feeder

BASE_KV = 10.0
METHODS = ("iterative_current", "newton_raphson")
OUTPUTS = ({"node": ["u_pu", "u_angle"]}, ["node"])


def tables(feeder: Feeder) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """The closed lines' ends and impedances in ohms, each bus's load in MVA, and the source."""
    lines = [line for line in feeder.lines if line.closed]
    plain = all(line.tap == 1 and line.b_pu == line.g_pu == 0 for line in lines)
    if feeder.shunts or feeder.generators or len(feeder.sources) > 1 or not plain:
        raise ValueError(f"{feeder.name} has equipment that the peers' models here leave out")
    index = {bus.id: number for number, bus in enumerate(feeder.buses)}
    ends = np.array([(index[line.from_bus], index[line.to_bus]) for line in lines]).T
    ohms = np.array([complex(line.r_pu, line.x_pu) for line in lines])
    loads = np.zeros(len(index), complex)
    for load in feeder.loads:
        loads[index[load.bus]] += complex(load.p_mw, load.q_mvar)
    return ends, ohms * BASE_KV**2 / feeder.base_mva, loads, index[feeder.sources[0].bus]


def power_grid_model(feeder: Feeder) -> tuple[Any, np.ndarray]:
    """The model, and the ids of its loads: one for each bus that has any, in the feeder's order."""
    from power_grid_model import LoadGenType

    ends, ohms, loads, source = tables(feeder)
    loaded = np.flatnonzero(loads)
    columns: dict[str, dict[str, Any]] = {
        "node": {"u_rated": np.full(len(loads), BASE_KV * 1e3)},
        "line": {"from_node": ends[0], "to_node": ends[1], "from_status": 1, "to_status": 1}
        | {"r1": ohms.real, "x1": ohms.imag, "c1": 0, "tan1": 0},
        "sym_load": {"node": loaded, "status": 1, "type": LoadGenType.const_power}
        | {"p_specified": loads[loaded].real * 1e6, "q_specified": loads[loaded].imag * 1e6},
        "source": {
            "node": [source],
            "status": 1,
            "u_ref": feeder.sources[0].voltage_pu,
            "sk": 1e40,
        },
    }
    model, data = _grid_model(columns)
    return model, data["sym_load"]["id"]


def _grid_model(columns: dict[str, dict[str, Any]]) -> tuple[Any, dict[str, Any]]:
    from power_grid_model import PowerGridModel, initialize_array

    data, first = {}, 0
    for kind, values in columns.items():
        count = len(next(iter(values.values())))
        data[kind] = initialize_array("input", kind, count)
        for name, value in {"id": np.arange(first, first + count), **values}.items():
            data[kind][name] = value
        first += count
    return PowerGridModel(data), data


def variants(model: Any, tolerance: float, **options: Any) -> list[tuple[str, Callable[[], Any]]]:
    """power-grid-model's exact methods, each with its output by columns and by rows."""
    solve = functools.partial(model.calculate_power_flow, error_tolerance=tolerance, **options)
    return [
        (method, functools.partial(solve, calculation_method=method, output_component_types=output))
        for method in METHODS
        for output in OUTPUTS
    ]


def pandapower_net(feeder: Feeder) -> Any:
    import pandapower

    ends, ohms, loads, source = tables(feeder)
    net = pandapower.create_empty_network(sn_mva=feeder.base_mva)
    pandapower.create_buses(net, len(loads), BASE_KV)
    pandapower.create_lines_from_parameters(net, *ends, 1.0, ohms.real, ohms.imag, 0.0, 1.0)
    loaded = np.flatnonzero(loads)
    pandapower.create_loads(net, loaded, loads[loaded].real, loads[loaded].imag)
    pandapower.create_ext_grid(net, source, feeder.sources[0].voltage_pu)
    return net


def lightsim2grid(feeder: Feeder) -> Any:
    from lightsim2grid.network import init_from_matpower

    ends, ohms, loads, source = tables(feeder)
    impedances = ohms * feeder.base_mva / BASE_KV**2
    bus, branch, generator = (
        np.zeros((len(loads), 13)),
        np.zeros((len(ohms), 13)),
        np.zeros((1, 21)),
    )
    bus[:, [0, 2, 3]] = np.c_[np.arange(len(loads)) + 1, loads.real, loads.imag]
    bus[:, [1, 6, 7, 9, 10, 11]] = 1, 1, 1, BASE_KV, 1, 2
    bus[source, 1] = 3
    branch[:, :4] = np.c_[ends.T + 1, impedances.real, impedances.imag]
    branch[:, 10:] = 1, -360, 360
    generator[0, :9] = source + 1, 0, 0, 1e6, -1e6, feeder.sources[0].voltage_pu, 100, 1, 1e6
    return init_from_matpower(
        {"baseMVA": feeder.base_mva, "bus": bus, "branch": branch, "gen": generator}
    )


def opendss(script: Path, tolerance: float) -> Any:
    """Solved with its controls settled and then held, and with loads that keep their laws."""
    import opendssdirect

    engine = opendssdirect.NewContext()
    engine.Basic.AllowChangeDir(False)
    compile_and_solve(engine, script)
    engine.Text.Commands("set controlmode=off\nbatchedit load..* vminpu=0 vlowpu=0 vmaxpu=9")
    engine.Text.Command("batchedit load..* status=variable")  # so that every load grows
    engine.Text.Commands(f"set tolerance={tolerance}\nsolve")
    return engine


def compile_and_solve(engine: Any, script: Path) -> None:
    """With the settings that nosepoint's reader gives the engine."""
    engine.Text.Commands(f'clear\nredirect "{script}"')
    engine.Text.Commands("set tolerance=1e-9 maxiterations=500 maxcontroliter=100\nsolve")


def european_lv(engine: Any) -> tuple[Any, list[str]]:
    """OpenDSS's European LV feeder in power-grid-model, and its buses in the nodes' order."""
    from power_grid_model import LoadGenType, WindingType

    buses, ends = engine.Circuit.AllBusNames(), engine.CktElement.BusNames
    index, value = {bus: k for k, bus in enumerate(buses)}, engine.Properties.Value
    closed = {"from_status": 1, "to_status": 1}
    lines = [
        [*(index[bus] for bus in ends()), *(x * line.Length() for x in sequences(line))]
        for line in engine.Lines
    ]
    names = ("from_node", "to_node", "r1", "x1", "r0", "x0")
    nodes, watts = [], np.zeros((engine.Loads.Count(), 3), complex)
    for number, load in enumerate(engine.Loads):
        bus, phase = ends()[0].split(".")
        nodes.append(index[bus])
        watts[number, int(phase) - 1] = 1e3 * complex(load.kW(), load.kvar())
    engine.Vsources.First()
    ohms = complex(float(value("r1")), float(value("x1")))
    zero = complex(float(value("r0")), float(value("x0")))
    columns: dict[str, dict[str, Any]] = {
        "node": {"u_rated": [11e3] + [416.0] * (len(buses) - 1)},
        "line": dict(zip(names, np.transpose(lines), strict=True))
        | {**closed, "c1": 0, "tan1": 0, "c0": 0, "tan0": 0},
        "transformer": {"from_node": [0], "to_node": index["1"], **closed, "u1": 11e3, "u2": 416}
        | {"sn": 8e5, "uk": abs(0.004 + 0.04j), "pk": 0.004 * 8e5, "i0": 0, "p0": 0, "clock": 1}
        | {"winding_from": WindingType.delta, "winding_to": WindingType.wye_n}
        | dict.fromkeys(("tap_side", "tap_pos", "tap_min", "tap_max", "tap_size"), 0),
        "asym_load": {"node": nodes, "status": 1, "type": LoadGenType.const_power}
        | {"p_specified": watts.real, "q_specified": watts.imag},
        "source": {"node": [0], "status": 1, "u_ref": engine.Vsources.PU()}
        | {"sk": 11e3**2 / abs(ohms), "rx_ratio": ohms.real / ohms.imag}
        | {"z01_ratio": abs(zero / ohms)},
    }
    return _grid_model(columns)[0], buses


def sequences(line: Any) -> tuple[float, ...]:
    """r1, x1, r0 and x0 of a transposed OpenDSS line, for a unit of its length."""
    (r, r_mutual, *_), (x, x_mutual, *_) = line.RMatrix(), line.XMatrix()
    return r - r_mutual, x - x_mutual, r + 2 * r_mutual, x + 2 * x_mutual
