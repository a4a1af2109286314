"""Writes a MATPOWER case. What it has no column for becomes an exact equivalent, or is refused."""

from __future__ import annotations

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from nosepoint.grid.errors import InputError, listing
from nosepoint.grid.formats.matpower.reader import PQ, PV, SLACK
from nosepoint.grid.formats.summary import Notes
from nosepoint.grid.lines import stub_shunt
from nosepoint.grid.model import Feeder, Generator
from nosepoint.grid.text import printable
from nosepoint.grid.topology import idle_angles

SWITCH_REACTANCE_PU = 1e-7  # smaller, and rounding keeps runpf from its tolerance of 1e-8
MAX_NAME_LENGTH = 63
_KEYWORDS = (
    "break|case|catch|classdef|continue|do|else|elseif|end|for|function|global|if|otherwise|parfor|"
    "persistent|return|spmd|switch|try|until|while"
)
_COLUMNS = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax",
    "gencost": "model startup shutdown n c(n-1) ... c0",
}
_Rows = Iterator[Sequence[float]]


def function_name(stem: str) -> str:
    """The nearest name that MATLAB and Octave can call."""
    name = re.sub(r"^(?![A-Za-z])", "case", re.sub(r"\W", "_", stem, flags=re.ASCII))
    return (f"{name}_" if re.fullmatch(_KEYWORDS, name) else name)[:MAX_NAME_LENGTH]


def render(feeder: Feeder, function: str, notes: Notes) -> str:
    _refuse_zip_loads(feeder)
    ids = [bus.id for bus in feeder.buses]
    plain = all(re.fullmatch(r"[1-9][0-9]{0,8}", bus) for bus in ids)
    number = {bus: int(bus) if plain else k for k, bus in enumerate(ids, 1)}
    if not plain:
        notes.add("buses were numbered from 1; mpc.nosepoint_bus_id keeps their ids")
    units = _units(feeder, notes)
    name = function_name(function)
    parts = [
        f"function mpc = {name}\nmpc.version = '2';\nmpc.baseMVA = {_number(feeder.base_mva)};\n",
        _matrix("bus", _buses(feeder, number, units, notes)),
        _matrix("gen", _generators(units, number, feeder.base_mva)),
        _matrix("branch", _branches(feeder, number, notes)),
        _matrix("gencost", _costs(units)) if any(unit.cost for unit in units) else "",
        f"mpc.nosepoint_name = {_text(feeder.name)};\n",
        f"mpc.nosepoint_credit = {_text(feeder.credit)};\n" if feeder.credit else "",
        "" if plain else _ids("bus", ids),
        _ids("branch", [line.id for line in feeder.lines]),
        _ids("gen", [unit.id for unit in units]),
    ]
    return "\n".join(filter(None, parts))


def _refuse_zip_loads(feeder: Feeder) -> None:
    if buses := [
        load.bus
        for load in feeder.loads
        if load.p_impedance or load.p_current or load.q_impedance or load.q_current
    ]:
        raise InputError(
            f"{feeder.name}: a MATPOWER case cannot hold the voltage-dependent loads at bus "
            f"{listing(dict.fromkeys(buses))}; write JSON or CSV instead"
        )


def _number(value: float) -> str:
    return repr(float(value) + 0.0).removesuffix(".0").replace("inf", "Inf")


def _text(text: str) -> str:
    return "'" + printable(text).replace("'", "''") + "'"


def _matrix(name: str, rows: Iterable[Sequence[float]]) -> str:
    body = "".join("\t" + "\t".join(map(_number, row)) + ";\n" for row in rows)
    heading = _COLUMNS[name].replace(" ", "\t")
    return f"%\t{heading}\nmpc.{name} = [\n{body}];\n"


def _ids(table: str, ids: list[str]) -> str:
    if ids == [str(k + 1) for k in range(len(ids))]:
        return ""
    return f"mpc.nosepoint_{table}_id = {{\n" + "".join(f"\t{_text(x)};\n" for x in ids) + "};\n"


def _units(feeder: Feeder, notes: Notes) -> list[Generator]:
    """The rows of ``mpc.gen``, sources first. MATPOWER regulates by bus, not by generator."""
    taken = {unit.id for unit in feeder.generators}
    free = (str(k) for k in range(1, len(taken) + len(feeder.sources) + 1) if str(k) not in taken)
    units = [
        Generator(
            name,
            s.bus,
            0,
            0,
            s.voltage_pu,
            s.min_q_mvar,
            s.max_q_mvar,
            s.min_p_mw,
            s.max_p_mw,
            s.cost,
        )
        for name, s in zip(free, feeder.sources, strict=False)
    ]
    units += feeder.generators
    held = {unit.bus: unit.voltage_pu for unit in units if unit.voltage_pu}
    for k, unit in enumerate(units):
        if unit.voltage_pu is None and unit.bus in held:
            q = unit.q_mvar
            units[k] = replace(unit, voltage_pu=held[unit.bus], min_q_mvar=q, max_q_mvar=q)
            notes.warn(
                "fixed generators at regulated buses were given Qmin = Qmax", f"generator {unit.id}"
            )
        elif unit.voltage_pu != held.get(unit.bus):
            raise InputError(f"{feeder.name}: bus {unit.bus} is held at two different voltages")
    return units


def _admittances(feeder: Feeder, notes: Notes) -> dict[str, complex]:
    total: dict[str, complex] = defaultdict(complex)
    if feeder.shunts:
        notes.add("shunts became their buses' Gs and Bs, without their ids")
    for shunt in feeder.shunts:
        total[shunt.bus] += complex(shunt.g_mw, shunt.b_mvar)
    for line in feeder.lines:
        if line.from_closed != line.to_closed:
            notes.add(
                "lines open at one end became open, with their charging as a shunt",
                f"line {line.id}",
            )
        if stub := stub_shunt(line, feeder.base_mva):
            total[stub.bus] += complex(stub.g_mw, stub.b_mvar)
        if line.g_pu and line.closed:
            total[line.from_bus] += line.g_pu / 2 * feeder.base_mva / line.tap**2
            total[line.to_bus] += line.g_pu / 2 * feeder.base_mva
            notes.add("the shunt conductance of lines moved to their buses' Gs", f"line {line.id}")
        elif line.g_pu:
            notes.warn("open lines lost their shunt conductance", f"line {line.id}")
    return total


def _buses(feeder: Feeder, number: dict[str, int], units: list[Generator], notes: Notes) -> _Rows:
    demand: dict[str, complex] = defaultdict(complex)
    for load in feeder.loads:
        demand[load.bus] += complex(load.p_mw, load.q_mvar)
    if shared := [bus for bus, n in Counter(load.bus for load in feeder.loads).items() if n > 1]:
        notes.add("several loads were added up at bus", *shared)
    shunt = _admittances(feeder, notes)
    held = {unit.bus: unit.voltage_pu for unit in units if unit.voltage_pu}
    sources = {source.bus for source in feeder.sources}
    # runpf starts from Va, and from 0° it diverges behind a transformer that shifts by 150°.
    angle = idle_angles(feeder)
    for bus in feeder.buses:
        kind = SLACK if bus.id in sources else PV if bus.id in held else PQ
        s, y = demand[bus.id], shunt[bus.id]
        state = held.get(bus.id, 1), angle.get(bus.id, 0), bus.base_kv or 0
        limits = bus.max_voltage_pu or math.inf, bus.min_voltage_pu or 0
        yield number[bus.id], kind, s.real, s.imag, y.real, y.imag, 1, *state, 1, *limits


def _generators(units: list[Generator], number: dict[str, int], base_mva: float) -> _Rows:
    for unit in units:
        high_q, high_p = (math.inf if x is None else x for x in (unit.max_q_mvar, unit.max_p_mw))
        low_q, low_p = (-math.inf if x is None else x for x in (unit.min_q_mvar, unit.min_p_mw))
        start = number[unit.bus], unit.p_mw, unit.q_mvar, high_q, low_q, unit.voltage_pu or 1
        yield *start, base_mva, 1, high_p, low_p, *[0] * 11


def _branches(feeder: Feeder, number: dict[str, int], notes: Notes) -> _Rows:
    for line in feeder.lines:
        x = line.x_pu
        if line.r_pu == x == 0:
            x = SWITCH_REACTANCE_PU
            notes.warn(
                f"MATPOWER cannot solve zero impedance, so these have x = {x:g} pu",
                f"line {line.id}",
            )
        tap = 0 if line.tap == 1 and not line.shift_degrees else line.tap
        ends = number[line.from_bus], number[line.to_bus]
        ratings = line.rating_mva or 0, 0, 0
        yield (
            *ends,
            line.r_pu,
            x,
            line.b_pu,
            *ratings,
            tap,
            line.shift_degrees,
            line.closed,
            -360,
            360,
        )


def _costs(units: list[Generator]) -> _Rows:
    terms = max(len(unit.cost) for unit in units)
    for unit in units:
        yield 2, 0, 0, len(unit.cost), *unit.cost, *[0] * (terms - len(unit.cost))
