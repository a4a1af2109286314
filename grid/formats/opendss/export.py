"""Copies what a solved OpenDSS engine knows of its circuit into plain lists, for JSON."""

from __future__ import annotations

import array
import base64
from collections.abc import Container, Iterator
from typing import Any

from nosepoint.grid.errors import InputError

UNITS = ("generator", "pvsystem", "storage")
_CONTROLS = ("regcontrol", "capcontrol", "invcontrol", "expcontrol")
_PROTECTION = ("fuse", "recloser", "relay", "swtcontrol")
_BRANCHES = ("line", "transformer", "autotrans", "reactor", "capacitor")
# What OpenDSS leaves on the diagonal for an open conductor, in siemens.
_OPEN = 1e-12
# A line that is given no rating has the first. Where a script states that figure, the engine is
# given the second, and so carries the difference through line codes, geometries and copies.
DEFAULT_AMPS, STATED_AMPS = 400.0, 400.000001
# By the engine's number for a unit: none, mi, kft, km, m, ft, in, cm and mm.
_KM = (0.0, 1.609344, 0.3048, 1.0, 1e-3, 3.048e-4, 2.54e-5, 1e-5, 1e-6)


def _packed(numbers: list[float]) -> str:
    return base64.b64encode(array.array("d", numbers)).decode()


class Export:
    """It changes the circuit. Equal matrices are listed once, in ``matrices``."""

    def __init__(self, dss: Any) -> None:
        self.dss, self.element, self.run = dss, dss.CktElement, dss.Text.Command
        self.matrices: dict[tuple[float, ...], int] = {}
        self.names: dict[str, list[str]] = {}
        for name in dss.Circuit.AllElementNames():
            self.names.setdefault(name.partition(".")[0].lower(), []).append(name.lower())

    def everything(self) -> dict[str, Any]:
        dss, solution = self.dss, self.dss.Solution
        found = {
            "name": dss.Circuit.Name(),
            "converged": solution.Converged(),
            "nodes": dss.Circuit.AllNodeNames(),
            "loaded": _packed(dss.Circuit.AllBusVolts()),
            "load_multiplier": solution.LoadMult(),
            "year": solution.Year(),
            "growth_percent": solution.PctGrowth(),
            "loads": list(self.loads()),
            "units": [self.unit(name) for name in self.each(*UNITS)],
            "controls": {name: self.properties() for name in self.each(*_CONTROLS)},
            "protection": {name: self.opened() for name in self.each(*_PROTECTION)},
        }
        self.run("set controlmode=off loadmult=1e-9 genmult=1e-9 tolerance=1e-4")
        self.run("solve")
        found["idle"] = _packed(dss.Circuit.AllBusVolts())
        found["references"] = dss.Circuit.YNodeOrder()
        found["base_kv"] = {bus: self.base_kv(k) for k, bus in enumerate(dss.Circuit.AllBusNames())}
        found["sources"] = [self.source(name) for name in self.each("vsource")]
        found["elements"] = elements = self.elements()
        elements |= self.ties(elements, found["references"])
        seen = {*elements, *found["controls"]}
        seen |= {row["name"] for row in found["units"] + found["sources"]}
        seen |= {f"load.{row[0]}" for row in found["loads"]}
        kinds = (*UNITS, *_CONTROLS, *_BRANCHES, "load", "vsource")
        names = (name for kind in kinds for name in self.names.get(kind, ()))
        found["disabled"] = [name for name in names if name not in seen]
        found["matrices"] = [_packed(list(matrix)) for matrix in self.matrices]
        return found

    def each(self, *kinds: str) -> Iterator[str]:
        """Make each enabled element of these classes the active one in turn."""
        for name in (name for kind in kinds for name in self.names.get(kind, ())):
            self.dss.Circuit.SetActiveElement(name)
            if self.element.Enabled():
                yield name

    def properties(self) -> dict[str, str]:
        names = self.element.AllPropertyNames()
        return {name.lower(): self.dss.Properties.Value(name).lower() for name in names}

    def opened(self) -> str:
        """What the active fuse, recloser, relay or switch control has open, if anything."""
        value, element = self.dss.Properties.Value, self.element
        name, end = value("switchedobj").lower(), int(value("switchedterm"))
        if self.dss.Circuit.SetActiveElement(name) < 0 or not element.Enabled():
            return ""
        count = element.NumPhases()
        if not (places := [str(k) for k in range(1, count + 1) if element.IsOpen(end, k)]):
            return ""
        return name if len(places) == count else f"conductor {' and '.join(places)} of {name}"

    def base_kv(self, number: int) -> float:
        self.dss.Circuit.SetActiveBusi(number)
        return float(self.dss.Bus.kVBase())

    def matrix(self) -> int:
        return self.matrices.setdefault(tuple(self.element.YPrim()), len(self.matrices))

    def rating(self, name: str) -> float | None:
        """The active element's normal amps, or ``None`` if they are only the engine's default."""
        amps = float(self.element.NormalAmps())
        if name.startswith("line.") and amps == DEFAULT_AMPS:
            return None
        if name.startswith("reactor."):
            given = self.dss.Element.ToJSON().lower()
            if '"normamps":' not in given and '"kvar":' not in given:
                return None
        return DEFAULT_AMPS if amps == STATED_AMPS else amps

    def loads(self) -> Iterator[list[Any]]:
        loads = self.dss.Loads
        more = loads.First()
        while more:
            model = int(loads.Model())
            law = loads.ZipV() if model == 8 else []
            law = [loads.CVRwatts(), loads.CVRvars()] if model == 4 else law
            yield [
                *(loads.Name(), self.element.NodeRef(), loads.Phases(), loads.IsDelta()),
                *(loads.kV(), loads.kW(), loads.kvar(), int(loads.Status()), loads.Vminpu()),
                *(model, law),
            ]
            more = loads.Next()

    def unit(self, name: str) -> dict[str, Any]:
        powers, value = self.element.Powers(), self.dss.Properties.Value
        regulates = name.startswith("generator.") and int(value("model")) == 3
        return {
            "name": name,
            "nodes": self.element.NodeRef(),
            "phases": self.element.NumPhases(),
            "delta": value("conn").lower() == "delta",
            "kw": -sum(powers[::2]),
            "kvar": -sum(powers[1::2]),
            "regulates": regulates
            and [float(value(x)) for x in ("kv", "vpu", "minkvar", "maxkvar")],
        }

    def source(self, name: str) -> dict[str, Any]:
        sources = self.dss.Vsources
        sources.Name(name.partition(".")[2])
        if any(self.element.IsOpen(terminal, 0) for terminal in (1, 2)):
            raise InputError(f"{{file}}: {name} is open; disable it instead")
        return {
            "name": name,
            "nodes": self.element.NodeRef(),
            "matrix": self.matrix(),
            "kv": sources.PU() * sources.BasekV(),
            "angle": sources.AngleDeg(),
            "sequence": self.dss.Properties.Value("sequence").lower(),
        }

    def elements(self) -> dict[str, dict[str, Any]]:
        """``matrix`` is with every conductor closed, and ``bare`` without a transformer's core."""
        dss, element, branches = self.dss, self.element, self.dss.PDElements
        found: dict[str, dict[str, Any]] = {}
        shapes = zip(branches.AllNumTerminals(), branches.AllNumPhases(), strict=True)
        for name, (terminals, phases) in zip(branches.AllNames(), shapes, strict=True):
            dss.Circuit.SetActiveElement(name)
            if not element.Enabled():
                continue
            matrix, nodes = tuple(element.YPrim()), element.NodeRef()
            found[name.lower()] = row = {
                "nodes": nodes,
                "terminals": terminals,
                "phases": phases,
                "matrix": self.matrices.setdefault(matrix, len(self.matrices)),
                "amps": self.rating(name.lower()),
            }
            if _OPEN in matrix[:: 2 * len(nodes) + 2] or name.startswith("Capacitor."):
                places = range(1, len(nodes) // terminals + 1)
                ends = range(1, terminals + 1)
                row["open"] = [[k - 1 for k in places if element.IsOpen(end, k)] for end in ends]
        more = dss.Lines.First()
        while more:
            row = found[f"line.{dss.Lines.Name()}"]
            row["km"] = dss.Lines.Length() * _KM[dss.Lines.Units()]
            if dss.Lines.IsSwitch():
                row["switch"] = True
            more = dss.Lines.Next()
        self.close({name: row for name, row in found.items() if any(row.get("open", ()))}, found)
        self.windings(found)
        return found

    def ties(self, enabled: Container[str], references: list[str]) -> dict[str, dict[str, Any]]:
        """Disabled lines between conductors that exist, as open at both ends.

        Enabling them renumbers the engine's nodes, so this comes last.
        """
        dss, element = self.dss, self.element
        if not (names := [name for name in self.names.get("line", ()) if name not in enabled]):
            return {}
        try:
            for name in names:
                dss.Circuit.SetActiveElement(name)
                element.Enabled(True)
                for end in (1, 2):
                    element.Close(end, 0)
            dss.Solution.BuildYMatrix(2, True)
        except dss.DSSException:  # a line that is out of use is no reason to refuse a circuit
            return {}
        numbers = {node.lower(): k for k, node in enumerate(references, 1)}
        found = {}
        for name in names:
            dss.Lines.Name(name.partition(".")[2])
            buses = [bus.partition(".")[0].lower() for bus in element.BusNames()]
            order, width = element.NodeOrder(), element.NumConductors()
            nodes = [k and numbers.get(f"{buses[n // width]}.{k}") for n, k in enumerate(order)]
            if None not in nodes and any(nodes[:width]) and any(nodes[width:]):
                found[name] = {
                    "nodes": nodes,
                    "terminals": 2,
                    "phases": element.NumPhases(),
                    "matrix": self.matrix(),
                    "amps": self.rating(name.lower()),
                    "open": [list(range(width))] * 2,
                    "switch": True,
                    "disabled": True,
                }
        return found

    def close(self, opened: dict[str, dict[str, Any]], found: dict[str, dict[str, Any]]) -> None:
        """Read the open elements closed, and the capacitors one step at a time."""
        dss, banks = self.dss, self.dss.Capacitors
        for name, row in opened.items():
            dss.Circuit.SetActiveElement(name)
            for end, places in enumerate(row["open"], 1):
                for place in places:
                    self.element.Close(end, place + 1)
        stepped = {name: found[name] for name in self.each("capacitor")}
        for name, row in stepped.items():
            banks.Name(name.partition(".")[2])
            row["on"], row["steps"] = [bool(state) for state in banks.States()], []
        for step in range(max((len(row["on"]) for row in stepped.values()), default=bool(opened))):
            due = {name: row for name, row in stepped.items() if step < len(row["on"])}
            for name, row in due.items():
                self.run(f'edit "{name}" states={[int(k == step) for k in range(len(row["on"]))]}')
            dss.Solution.BuildYMatrix(2, False)
            for name, row in due.items():
                dss.Circuit.SetActiveElement(name)
                row["steps"].append(self.matrix())
        for name, row in opened.items():
            dss.Circuit.SetActiveElement(name)
            row["matrix"] = self.matrix()

    def windings(self, found: dict[str, dict[str, Any]]) -> None:
        transformers = self.dss.Transformers
        for name in self.each("transformer"):
            transformers.Name(name.partition(".")[2])
            row = found[name]
            row["taps"], row["ranges"] = [], []
            for winding in range(1, row["terminals"] + 1):
                transformers.Wdg(winding)
                row["taps"].append(transformers.Tap())
                if self.element.HasVoltControl():
                    limits = transformers.MinTap(), transformers.MaxTap(), transformers.NumTaps()
                    row["ranges"].append(limits)
        if kinds := [kind for kind in ("transformer", "autotrans") if kind in self.names]:
            for kind in kinds:
                self.run(f"batchedit {kind}..* %imag=0 %noloadloss=0")
            self.dss.Solution.BuildYMatrix(2, False)
            for name in self.each(*kinds):
                found[name]["bare"] = self.matrix()
