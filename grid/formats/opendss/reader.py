"""Reads an OpenDSS script as a circuit, with its balanced equivalent and how far off that is."""

from __future__ import annotations

import copy
import importlib.util
import json
import math
import statistics
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from nosepoint.grid.errors import InputError, listing, require
from nosepoint.grid.formats import child
from nosepoint.grid.formats.opendss.circuit import Imported
from nosepoint.grid.formats.opendss.equivalent import Equivalent
from nosepoint.grid.formats.opendss.script import Script, Statement
from nosepoint.grid.formats.summary import WARNING, Notes
from nosepoint.grid.model import BALANCED, Feeder
from nosepoint.grid.phases.layout import energised, unfed
from nosepoint.grid.topology import require_connected, topology

FAR_PU = 0.05
BALANCED_FAR_PU = 0.005
# Up to this size the equivalent is measured even if nobody asks for it, since that takes no time.
MEASURED_BUSES = 100


def read(text: str, path: Path, encoding: str | None, balanced: bool = False) -> Feeder:
    where, script = str(path), Script(encoding, Notes())
    statements = list(script.statements(text, path))
    if importlib.util.find_spec("opendssdirect") is None:
        require("opendssdirect", "opendss", f"reading {where}")
    held: set[str] = set()
    while True:
        request = json.dumps(list(_with_disabled(statements, held))).encode()
        found = child.ask(f"{__package__}.engine", request, where, "OpenDSS")
        notes, changes = copy.deepcopy(script.notes), Notes()
        imported = Imported(found, script.places, notes, where)
        feeder = Equivalent(imported, changes).feeder()
        if not (more := set(_cutting_off(feeder, found["protection"])) - held):
            break
        held |= more
    if held:
        text = "OpenDSS opens these, which cuts off load; here they stay closed, so that it counts"
        notes.warn(text, *sorted(held))
    try:
        require_connected(feeder)
    except InputError as error:
        if not imported.tripped:
            raise
        opened = listing(imported.tripped)
        raise InputError(f"{error}; OpenDSS's solution leaves open {opened}") from None
    circuit = imported.circuit
    if units := unfed(circuit):
        notes.warn("left out what is on phases that nothing feeds, of", *units)
        circuit = energised(circuit)
    about = list(changes.lines())
    if balanced or len(feeder.buses) <= MEASURED_BUSES:
        about[:0] = _distance(feeder, _solution_pu(imported), notes)
    if not balanced:
        about = [
            f"{note.removeprefix(WARNING)} (of the balanced equivalent only)" for note in about
        ]
    return replace(
        feeder,
        circuit=None if balanced else circuit,
        notes=(*[BALANCED] * balanced, *about, *found["notes"], *feeder.notes, *notes.lines()),
    )


def _with_disabled(statements: list[Statement], names: set[str]) -> Iterator[Statement]:
    for statement in statements:
        yield statement
        if statement.subject in names:
            yield Statement(statement.place, "disable", statement.subject, [])


def _cutting_off(feeder: Feeder, protection: dict[str, str]) -> Iterator[str]:
    """Tripped devices that would feed an island again, without closing a loop."""
    devices = {
        what.removeprefix("line."): name
        for name, what in protection.items()
        if what and not name.startswith("swtcontrol.")
    }
    if not devices or not topology(feeder).cut_off:
        return
    joined = {source.bus: feeder.sources[0].bus for source in feeder.sources}

    def root(bus: str) -> str:
        while (above := joined.get(bus, bus)) != bus:
            joined[bus] = joined.get(above, above)
            bus = above
        return bus

    for line in sorted(feeder.lines, key=lambda line: not line.closed):
        one, other = root(line.from_bus), root(line.to_bus)
        if one != other and (line.closed or line.id in devices):
            joined[other] = one
            if not line.closed:
                yield devices[line.id]


def _solution_pu(imported: Imported) -> dict[str, list[float]] | None:
    """OpenDSS's own voltage on each phase of each bus."""
    if not imported.found["converged"]:
        return None
    return {
        bus: [abs(imported.loaded[bus][node] / base) for node, base in nodes.items()]
        for bus, nodes in imported.pattern.items()
    }


def _distance(feeder: Feeder, phases: dict[str, list[float]] | None, notes: Notes) -> Iterator[str]:
    if phases is None:
        yield f"{WARNING}OpenDSS's own power flow did not converge, so no distance is known"
        return
    if (ours := _voltages(feeder)) is None:
        yield f"{WARNING}the equivalent has no power flow solution, though OpenDSS finds one"
        return
    pairs = [(ours[bus], theirs, bus) for bus, theirs in phases.items() if theirs and bus in ours]
    mean, mean_bus = max((abs(v - statistics.fmean(theirs)), bus) for v, theirs, bus in pairs)
    single, bus = max((abs(v - phase), bus) for v, theirs, bus in pairs for phase in theirs)
    yield (
        f"distance from OpenDSS's own solution: at most {mean:.2g} pu from a bus's mean voltage "
        f"(bus {mean_bus}), and {single:.2g} pu from a single phase (bus {bus})"
    )
    balanced = single < 1.01 * mean and not any("vminpu" in note for note in notes.lines())
    if mean > (BALANCED_FAR_PU if balanced else FAR_PU):
        yield (
            f"{WARNING}the equivalent is far from OpenDSS's solution, so do not rely on its "
            f"margin; check the kV of the loads and transformers near bus {mean_bus}"
        )


def _voltages(feeder: Feeder) -> dict[str, float] | None:
    from nosepoint.grid import arrays, newton
    from nosepoint.grid.meshed.flow import solve
    from nosepoint.grid.meshed.network import network
    from nosepoint.grid.meshed.options import on_tree

    if not on_tree(feeder):
        if (state := solve(network(feeder))) is None:
            return None
        wires = state.network.wiring
        magnitudes = state.magnitude[wires.bus_node] * abs(wires.bus_ratio)
        return dict(zip(wires.bus_index, magnitudes.tolist(), strict=True))
    grid = arrays.tree_arrays(feeder)
    if (solution := newton.solve(grid)) is None:
        return None
    return dict(zip(grid.ids, map(math.sqrt, solution.v), strict=True))
