"""What an import tells the user: what was read, what was changed, and what looks wrong."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from nosepoint.grid.errors import listing
from nosepoint.grid.model import Feeder
from nosepoint.grid.phases.layout import layout
from nosepoint.grid.phases.model import Circuit
from nosepoint.grid.ratings import has_swapped_limits, placeholders
from nosepoint.grid.topology import energised, is_radial, topology

WARNING = "warning: "
PLACEHOLDERS = (
    'a rating of 9,900 MVA or 10 kA or more means "no limit", so an overload is unknown on'
)


class Notes:
    """Collects remarks. Those with the same text become one line that lists their subjects."""

    def __init__(self) -> None:
        self._subjects: dict[str, dict[str, None]] = {}

    def add(self, text: str, *subjects: str) -> None:
        self._subjects.setdefault(text, {}).update(dict.fromkeys(subjects))

    def warn(self, text: str, *subjects: str) -> None:
        self.add(WARNING + text, *subjects)

    def lines(self) -> tuple[str, ...]:
        return tuple(
            f"{text}: {listing(subjects, 8)}" if subjects else text
            for text, subjects in self._subjects.items()
        )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "es" if noun[-1] in "sh" else "s")


def headline(feeder: Feeder, kind: str) -> str:
    if feeder.circuit is not None:
        return f"read {kind}: {', '.join(_about(feeder.circuit, feeder.load_mw))}"
    opened = sum(not line.closed for line in feeder.lines)
    parts = [
        counted(len(feeder.buses), "bus"),
        counted(len(feeder.lines), "line") + (f" ({opened:,} open)" if opened else ""),
        counted(len(feeder.sources), "source"),
        *([counted(len(feeder.generators), "generator")] if feeder.generators else []),
        *([counted(len(feeder.shunts), "shunt")] if feeder.shunts else []),
        f"{sum(load.p_mw for load in feeder.loads):.6g} MW of load",
        "radial" if is_radial(feeder) else "meshed",
    ]
    return f"read {kind}: {', '.join(parts)}"


def _about(circuit: Circuit, load_mw: float) -> Iterator[str]:
    widths = Counter(min(len(bus.phases), 3) for bus in circuit.buses)
    names = {3: "three-phase", 2: "two-phase", 1: "single-phase"}
    kinds = ", ".join(f"{widths[count]:,} {name}" for count, name in names.items() if widths[count])
    yield f"{counted(len(circuit.buses), 'bus')} ({kinds})"
    if neutrals := sum(bool(bus.neutrals) for bus in circuit.buses):
        yield f"{neutrals:,} with a neutral"
    counts = Counter(element.kind for element in circuit.elements)
    opened = sum(not element.closed for element in circuit.elements if element.kind == "line")
    yield counted(counts["line"], "line") + (f" ({opened:,} open)" if opened else "")
    others = {
        "transformer": counts["transformer"] + counts["autotrans"],
        "regulator": len(circuit.regulators),
        "capacitor": counts["capacitor"],
        "reactor": counts["reactor"],
        "source": len(circuit.sources),
        "generator": len(circuit.generators),
    }
    yield from (counted(count, noun) for noun, count in others.items() if count)
    yield f"{load_mw:.6g} MW in {counted(len(circuit.loads), 'load')}"
    yield "unbalanced and " + ("radial" if layout(circuit).radial else "meshed")


def doubts(feeder: Feeder) -> Iterator[str]:
    """Warnings for the usual slips: ohms taken as per unit, kW as MW, volts as kV, and back."""
    if high := [bus.id for bus in feeder.buses if (bus.base_kv or 0) > 1200]:
        yield f"{WARNING}a base voltage above 1,200 kV at bus {listing(high, 4)}: is it in volts?"
    yield from source_doubts(feeder)
    yield from limit_doubts(feeder)
    if unreal := placeholders(feeder):
        yield f"{PLACEHOLDERS}: {listing(unreal, 4)}"
    ids = {bus.id for bus in feeder.buses}
    if taken := [name for bus, name in feeder.bus_names.items() if name in ids and name != bus]:
        yield f"these bus names are the ids of other buses, and mean those: {listing(taken, 4)}"
    if not is_radial(feeder) or not any(load.p_mw or load.q_mvar for load in feeder.loads):
        return
    drop, bus = largest_drop(feeder)
    units = "check the units of the loads and impedances, and the base voltage"
    if drop > 0.5:
        yield f"{WARNING}the loads would drop the voltage by {drop:.3g} pu at bus {bus}: {units}"
    elif drop < 1e-4 and len(feeder.buses) > 2:
        yield f"{WARNING}the loads drop the voltage by only {drop:.2g} pu: {units}"


def source_doubts(feeder: Feeder) -> Iterator[str]:
    if odd := [source.bus for source in feeder.sources if not 0.8 <= source.voltage_pu <= 1.2]:
        yield f"{WARNING}the source at bus {listing(odd, 4)} is far from 1 pu: is it in per unit?"


def limit_doubts(feeder: Feeder) -> Iterator[str]:
    if swapped := [bus.id for bus in feeder.buses if has_swapped_limits(bus)]:
        yield (
            f"{WARNING}the lowest voltage allowed is above the highest at bus "
            f"{listing(swapped, 4)}: the limit alarm takes them the other way round"
        )


def largest_drop(feeder: Feeder) -> tuple[float, str]:
    """The linear estimate Σ(r·P + x·Q) along each path. No feeder carries more than about 0.5."""
    layout = topology(feeder)
    power = dict.fromkeys(layout.joins, 0j)
    for load in feeder.loads:
        power[load.bus] += complex(load.p_mw, load.q_mvar) / feeder.base_mva
    for bus, parent in reversed(layout.parent.items()):
        if parent is not None:
            power[parent] += power[bus]
    drop = dict.fromkeys(layout.parent, 0.0)
    for bus, parent in layout.parent.items():
        if parent is not None:
            lines = layout.joins[bus][parent]
            own = lines[0].r_pu * power[bus].real + lines[0].x_pu * power[bus].imag
            drop[bus] = drop[parent] + own / len(lines)
    return max((math.fabs(value), bus) for bus, value in drop.items())


def without_dead_buses(feeder: Feeder) -> Feeder:
    """Drop the buses that nothing feeds, if nothing is on them. A real island is left to refuse."""
    dead = set(topology(feeder).cut_off)
    in_use = {load.bus for load in feeder.loads if load.p_mw or load.q_mvar}
    in_use |= {unit.bus for unit in feeder.generators if unit.p_mw or unit.q_mvar}
    if not dead or dead & in_use:
        return feeder
    note = "left out buses that are out of service, or unfed and empty: "
    return replace(
        energised(feeder), notes=(*feeder.notes, note + listing(topology(feeder).cut_off))
    )
