"""What meters would show on a feeder that OpenDSS or pandapower solves, with lines off their model.

Each truth has a ``nose``, and ``meters(multiplier)`` gives every bus's rounded values.
"""

import functools
import math
from collections import defaultdict

import numpy as np

from nosepoint.broker.messages.reading import MeterValues
from nosepoint.grid.decoupled import decoupled
from nosepoint.grid.phases.layout import layout
from support.circuits import loaded, opendss, published


def _shown(kv, kva, amps):
    return {
        "voltage_kv": float(f"{kv:.4g}"),
        "p_kw": round(kva.real, 1),
        "q_kvar": round(kva.imag, 1),
        "current_a": round(amps, 1),
    }


class _Truth:
    @functools.cached_property
    def nose(self):
        """The last multiplier that solves, to 2e-4."""
        multiplier, step = 1.0, 0.5
        while step > 2e-4:
            if self._solves(multiplier + step):
                multiplier += step
            else:
                step /= 2
        return multiplier


class OpenDssTruth(_Truth):
    def __init__(self, name, impedance=1.0):
        self.feeder = loaded(name)
        self._engine = engine = opendss(f'redirect "{published(name)}"')
        for line in engine.Lines:
            if not line.IsSwitch():
                line.Length(line.Length() * impedance)

    def _solves(self, multiplier):
        engine = self._engine
        try:
            engine.Text.Commands(f"set loadmult={multiplier}\ninit\nsolve")
        except Exception:
            return False
        return engine.Solution.Converged()

    def meters(self, multiplier):
        assert self._solves(multiplier)
        engine, parent = self._engine, layout(self.feeder.circuit).parent
        volts = dict(zip(engine.Circuit.AllNodeNames(), _phasors(engine.Circuit.AllBusVolts())))  # noqa: B905
        inflow = defaultdict(complex)
        for name in ("Vsource.source", *engine.PDElements.AllNames()):
            engine.Circuit.SetActiveElement(name)
            element = engine.CktElement
            if not element.Enabled():
                continue
            buses = [bus.partition(".")[0].lower() for bus in element.BusNames()]
            ends = zip(element.NodeOrder(), _phasors(element.Currents()), strict=True)
            for k, (conductor, current) in enumerate(ends):
                bus = buses[k // element.NumConductors()]
                if name == "Vsource.source" or parent.get(bus) in buses:
                    inflow[f"{bus}.{conductor}"] -= current
        found = {}
        for bus in self.feeder.circuit.buses:
            values = defaultdict(dict)
            for phase in bus.phases:
                if v := volts.get(node := f"{bus.id}.{phase}"):
                    i = inflow[node]
                    for key, value in _shown(abs(v) / 1e3, v * i.conjugate() / 1e3, abs(i)).items():
                        values[key][str(phase)] = value
            if values:
                found[bus.id] = MeterValues(**values)
        return found


def _phasors(parts):
    return np.array(parts).view(complex).tolist()


class PandapowerTruth(_Truth):
    """Baran and Wu's 33 buses with the ties closed, but for the lines that are really ``out``."""

    def __init__(self, feeder, impedance=1.0, out=()):
        import pandapower.networks

        self.feeder, self._net = feeder, (net := pandapower.networks.case33bw())
        ends = {
            frozenset((int(one.from_bus), int(one.to_bus))) for one in feeder.lines if one.id in out
        }
        pairs = zip(net.line.from_bus + 1, net.line.to_bus + 1, strict=True)
        net.line["in_service"] = [frozenset(pair) not in ends for pair in pairs]
        net.line["length_km"] *= impedance

    def _solves(self, multiplier):
        import pandapower

        self._net.load["scaling"] = multiplier
        try:
            pandapower.runpp(self._net, numba=False, max_iteration=20, init="flat")
        except pandapower.LoadflowNotConverged:
            return False
        return True

    def meters(self, multiplier):
        assert self._solves(multiplier)
        net, parent = self._net, layout(decoupled(self.feeder)).parent
        supply = net.res_ext_grid.iloc[0]
        inflow = defaultdict(complex, {"1": complex(supply.p_mw, supply.q_mvar)})
        for line, flow in zip(
            net.line.itertuples(), net.res_line.fillna(0).itertuples(), strict=True
        ):
            one, other = str(line.from_bus + 1), str(line.to_bus + 1)
            if parent[other] == one:
                inflow[other] -= complex(flow.p_to_mw, flow.q_to_mvar)
            if parent[one] == other:
                inflow[one] -= complex(flow.p_from_mw, flow.q_from_mvar)
        found = {}
        for number, kv in (net.res_bus.vm_pu * net.bus.vn_kv).items():
            kva = 1e3 * inflow[bus := str(number + 1)]
            found[bus] = MeterValues(**_shown(kv, kva, abs(kva) / kv / math.sqrt(3)))
        return found
