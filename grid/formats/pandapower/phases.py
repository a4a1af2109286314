"""A net whose phases differ as a circuit, in the sequence models of ``runpp_3ph``."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from nosepoint.grid.decoupled import decoupled
from nosepoint.grid.formats import sequences
from nosepoint.grid.formats.elements import NetElement
from nosepoint.grid.formats.pandapower import transformers
from nosepoint.grid.formats.pandapower.net import Net
from nosepoint.grid.formats.summary import Notes
from nosepoint.grid.model import Feeder, Line, Load
from nosepoint.grid.phases import model
from nosepoint.grid.phases.model import Circuit, Matrix, Terminal, two_port

ASYMMETRIC = ("asymmetric_load", "asymmetric_sgen")
# runpp_3ph takes the grid's impedance with IEC 60909's voltage factor.
_VOLTAGE_FACTOR = 1.1
# It holds the positive sequence at the grid's bus. An admittance can only be this much stiffer.
_STIFFER = 1e7
_NO_EARTH = ("yy", "yd", "dy", "dd")


def powers(row: NetElement) -> list[complex]:
    """Of an asymmetric element."""
    given = (complex(row.number(f"p_{k}_mw"), row.number(f"q_{k}_mvar")) for k in "abc")
    return [power * row.number("scaling", 1) for power in given]


def circuit(
    net: Net,
    feeder: Feeder,
    loads: Sequence[tuple[NetElement, Load]],
    grids: Sequence[tuple[NetElement, str]],
    notes: Notes,
) -> Circuit:
    """``loads`` and ``grids`` are the rows in service. What a row lacks is an ``InputError``."""
    plain = decoupled(feeder)
    buses = {bus.id: bus for bus in plain.buses}
    rows = {row.index: row for row in net["line"]}
    for table in ("trafo", "impedance", "sgen", "asymmetric_sgen"):
        rows |= {row.label: row for row in net[table]}
    for row in net["trafo3w"]:
        raise row.fault("three windings have no model by phases")
    elements = [
        _branch(element, line, rows.get(line.id), buses, net, notes)
        for element, line in zip(plain.elements, feeder.lines, strict=False)
    ]
    elements += plain.elements[len(elements) :]  # shunts, alike in every sequence
    sources = []
    for row, bus in grids:
        buses[row.label] = replace(buses[bus], id=row.label)
        elements.append(_grid(row, buses[bus]))
        angles = tuple(row.number("va_degree", 0) + turn for turn in (0, -120, 120))
        sources.append(model.Source(row.label, row.positive("vm_pu"), angles))
        notes.add("each grid's impedance lies between its bus and a new one", row.label)
    generators = []
    for unit in feeder.generators:
        like = Load(unit.bus, unit.p_mw, unit.q_mvar)
        for part in _parts(unit.id, rows.get(unit.id), like, buses):
            generators.append(model.Generator(part.id, part.bus, part.legs, part.p_mw, part.q_mvar))
    demand: list[model.Load] = []
    for row, load in loads:
        demand += _parts(row.label, row, load, buses) if load.bus in buses else ()
        if load != Load(load.bus, load.p_mw, load.q_mvar):
            notes.add("loads keep their ZIP shares, which runpp_3ph ignores", row.label)
    return replace(
        plain,
        buses=tuple(buses.values()),
        elements=tuple(elements),
        sources=tuple(sources),
        loads=tuple(demand),
        generators=tuple(generators),
    )


def _parts(
    name: str, row: NetElement | None, like: Load, buses: dict[str, model.Bus]
) -> Iterator[model.Load]:
    each = powers(row) if row and row.table in ASYMMETRIC else [0j] * 3
    is_delta = row is not None and str(row.get("type")).lower() == "delta"
    return sequences.loads(name, like, each, buses[like.bus].phase_kv, is_delta=is_delta)


def _grid(row: NetElement, bus: model.Bus) -> model.Element:
    ratio = row.number("rx_max")
    size = _VOLTAGE_FACTOR * 3 * bus.phase_kv**2 / row.positive("s_sc_max_mva")
    negative = complex(ratio, 1) * size / math.hypot(ratio, 1)
    zero = complex(row.number("r0x0_max"), 1) * row.positive("x0x_max") * negative.imag
    y = sequences.by_phase([1 / zero], [_STIFFER / negative], (1 / negative,))
    ends = (Terminal(row.label, sequences.PHASES), Terminal(bus.id, sequences.PHASES))
    return model.Element(row.label, "source", ends, two_port(y))


def _branch(
    element: model.Element,
    line: Line,
    row: NetElement | None,
    buses: dict[str, model.Bus],
    net: Net,
    notes: Notes,
) -> model.Element:
    if row is None:  # a switch
        return element
    high_kv, low_kv = (buses[bus].phase_kv * math.sqrt(3) for bus in (line.from_bus, line.to_bus))
    if row.table == "line":
        length, parallel = row.number("length_km"), row.positive("parallel", 1)
        series = complex(row.number("r0_ohm_per_km"), row.number("x0_ohm_per_km"))
        if not series and (line.r_pu or line.x_pu):
            raise row.fault("r0_ohm_per_km and x0_ohm_per_km are 0")
        omega = math.tau * net.settings.positive("f_hz", 50)
        shunt = complex(row.number("g0_us_per_km", 0), omega * row.number("c0_nf_per_km") / 1e3)
        return sequences.line(element, series * length / parallel, shunt * length * parallel / 1e6)
    if row.table == "impedance":
        r, x = row.number("rft0_pu"), row.number("xft0_pu")
        if high_kv != low_kv or (row.number("rtf0_pu", r), row.number("xtf0_pu", x)) != (r, x):
            raise row.fault("by phases, its voltages and both directions must be alike")
        return sequences.line(element, complex(r, x) * low_kv**2 / row.positive("sn_mva"), 0)
    ratio = cmath.rect(line.tap * high_kv / low_kv, math.radians(line.shift_degrees))
    high, across, low = _zero_sequence(row, net, notes)
    zero: Matrix = (high / abs(ratio) ** 2, across / ratio.conjugate(), across / ratio, low)
    return sequences.transformer(element, zero)


def _zero_sequence(row: NetElement, net: Net, notes: Notes) -> tuple[complex, complex, complex]:
    """A transformer's own and mutual admittances, in siemens on its low side: a T."""
    group = str(row.get("vector_group")).lower().rstrip("0123456789")
    if group in _NO_EARTH:
        return 0j, 0j, 0j
    if group not in ("dyn", "ynyn", "yzn"):
        given = row.get("vector_group")
        raise row.fault(f"vector_group is {given!r:.20}, not Dyn, YNyn, Yzn, Yy, Yd, Dy or Dd")
    total, real = (row.number(f"{k}0_percent") or row.number(f"{k}_percent") for k in ("vk", "vkr"))
    if not abs(real) <= total:
        raise row.fault("vkr0_percent is above vk0_percent")
    windings = transformers.two_windings(row, net, Notes())
    percent = windings.lv_kv**2 / windings.rating_mva / 100
    leakage = complex(real, math.sqrt(total**2 - real**2)) * percent
    if earthing := complex(row.number("rn_ohm", 0), row.number("xn_ohm", 0)):
        leakage += 3 * earthing * (windings.lv_kv / windings.hv_kv if group == "ynyn" else 1) ** 2
        notes.warn("a star point's impedance counts three times, and in runpp_3ph once", row.label)
    rx, share = row.number("mag0_rx"), row.number("si0_hv_partial")
    core = complex(rx, 1) / math.hypot(rx, 1) * total * percent * row.positive("mag0_percent") / 100
    high, low = share * leakage, (1 - share) * leakage
    products = high * low + core * leakage
    if group == "ynyn":
        return (low + core) / products, -core / products, (high + core) / products
    if group == "dyn":
        return 0j, 0j, (high + core) / products
    if net.settings.positive("sn_mva") != 1:
        notes.warn("Yzn is as in runpp_3ph on an sn_mva of 1; on others that differs", row.label)
    return 0j, 0j, 1.1547 * (low * core / (low + core) + high) / products
