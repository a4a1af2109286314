"""Either kind of reading in one form: per-unit values that may be absent, each with its error."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import NamedTuple

from pydantic import Field

from nosepoint.broker.messages.base import part
from nosepoint.broker.messages.conductors import Conductor
from nosepoint.broker.messages.reading import QUANTITIES, MeterValues, Quantity, Reading
from nosepoint.grid.model import Feeder, derived
from nosepoint.grid.topology import topology

ROOT_3 = math.sqrt(3)
# An old value is off by what the feeder has done since: a random walk, which in a minute moves a
# voltage by 0.4% and a flow by 2%. After an hour it says nothing.
_DRIFT_SECONDS, _DRIFTS = 60.0, (0.004, 0.02, 0.02, 0.02)
# The load may also ramp as a whole: by 3% in a minute, and a voltage beyond the head by 1%. All old
# values then err together. The covariance of n errors is at most n times its diagonal, so each is
# given √n times its ramp, and no number of them can average it away.
_RAMPS = (0.01, 0.03, 0.03, 0.03)
MAX_AGE = 3600.0
# How far one phase may be from the mean of the three, on a feeder that is modelled as balanced.
_UNBALANCE = (0.01, 0.1, 0.1, 0.1)
FLOOR = 1e-5  # per unit for a voltage, and MVA for a flow
VOLTS = "its voltage is about 1,000 times the bus's: volts for kV?"
KILOVOLTS = "its voltage is about a thousandth of the bus's: kV for volts?"
PHASE_VOLTAGE = "its voltage is 1/√3 of what it should be: a phase voltage for a line voltage?"
LINE_VOLTAGE = "its voltage is √3 times the bus's: a line voltage for a phase voltage?"
NO_VOLTAGE = "its voltage is nowhere near the bus's: another bus, another unit, or a dead meter?"
REVERSED = (
    "its power flows back, with no generator beyond it in the model: "
    "a reversed current transformer?"
)
MEGAWATTS = "its power is about a thousandth of the model's load: MW for kW?"
MEGAWATTS_BELOW = 0.008  # of that load, at a head with no current to confirm it
POWER_UNIT = "its power and current are 1,000 times apart: W or MW for kW, or kA for A?"
_LETTERS = {"a": 1, "b": 2, "c": 3}


@part
class MeterBase:
    """What turns a bus's readings into per unit."""

    kv: float = Field(gt=0, description="Line to line")
    line_kv: float = Field(gt=0, description="The same, where its line's current is measured")
    phases: tuple[Conductor, ...] = Field(default=(), description="None on a balanced feeder")
    r: float = Field(default=0.0, description="Of the line between its flows and its voltage")
    x: float = 0.0
    one_way: bool = Field(default=False, description="As loaded, no power can flow back from it")
    head: bool = Field(default=False, description="Its voltage stays near 1 pu")
    meters: int = Field(default=1, ge=1, description="How many the whole feeder has")


class Value(NamedTuple):
    """``sigma`` is its standard deviation, in the same unit, and is never 0."""

    value: float
    sigma: float


class Values(NamedTuple):
    """Magnitudes, not squares. The flows enter the bus's line, or are a source's whole output."""

    voltage: Value | None = None
    p: Value | None = None
    q: Value | None = None
    current: Value | None = None


class Measurement(NamedTuple):
    """``total`` is per unit on the feeder's base. On an unbalanced feeder its powers are sums over
    the phases, and its voltage and current are means.

    ``phases`` holds, by conductor, voltages to earth and flows on 1 MVA for a conductor. It is
    empty on a balanced feeder. ``slips`` names the likely cause of each value that cannot be right,
    and has been left out.
    """

    total: Values
    phases: dict[int, Values]
    slips: tuple[str, ...] = ()


def measure(
    reading: Reading, base: MeterBase | None, base_mva: float, meter_error: float
) -> Measurement:
    """``meter_error`` is for a reading that states none."""
    if reading.state != "live":
        return Measurement(Values(), {})
    if reading.meter is None:
        return _from_per_unit(reading, base_mva, meter_error)
    if reading.meter.age > MAX_AGE or reading.meter == MeterValues():
        return Measurement(Values(), {})
    if base is None:
        slip = "its readings are in kV and A, but the feeder has no base voltage; give --base-kv"
        return Measurement(Values(), {}, slips=(slip,))
    total, phases, named = _from_units(reading.meter, base, base_mva, reading.sigma or meter_error)
    slips = list(named)
    one_way = base.one_way and not reading.layout
    total = _plausible(total, base, slips, one_way=one_way, by_phase=False)
    for phase, own in phases.items():
        phases[phase] = _plausible(own, base, slips, one_way=one_way, by_phase=True)
    return Measurement(total, phases, slips=tuple(dict.fromkeys(slips)))


def _plausible(
    values: Values, base: MeterBase, slips: list[str], *, one_way: bool, by_phase: bool
) -> Values:
    """Without the values that cannot be right. Their likely causes are added to ``slips``."""
    voltage, p, q, current = values
    if current and base.head and not current.value and p and p.value:
        current = None  # as in the per-unit payload, where a source has none
    if current:
        current = Value(abs(current.value), current.sigma)  # some meters sign it
    sending = None
    if p and q and current and current.value > 20 * current.sigma:
        sending = math.hypot(p.value, q.value) / current.value
        if sending > 200 or 0 < sending < 0.005:
            slips.append(POWER_UNIT)
            p = q = current = sending = None
    # Line to line loads make one phase's power lead or lag its current's by 30° more.
    slack = (1.0 if by_phase else 0.05) * abs(q.value) if q else 0.0
    if one_way and p and p.value < -5 * p.sigma - slack:
        slips.append(REVERSED)
        p = q = None
    if voltage:
        drop = math.hypot(base.r, base.x) * current.value if current else 0.0
        if slip := voltage_slip(voltage.value, base, sending, drop, by_phase=by_phase):
            slips.append(slip)
            voltage = None
    return Values(voltage, p, q, current)


def voltage_slip(
    pu: float, base: MeterBase, sending: float | None, drop: float, *, by_phase: bool
) -> str | None:
    """Near the nose a voltage may truly be 1/√3 pu, so that alone is no slip. It is one at the
    head, or where power over current puts the ``sending`` end far more than a ``drop`` above it.
    """
    if pu > 1.45 or pu < 0.05:
        likely = {VOLTS: 200 < pu < 2000, KILOVOLTS: 2e-4 < pu < 2e-3, LINE_VOLTAGE: 1.45 < pu < 2}
        return next((slip for slip, fits in likely.items() if fits), NO_VOLTAGE)
    expected = 1.0 if base.head and sending is None else sending
    if expected and not by_phase and pu < 0.8 * expected - 1.5 * drop:
        return PHASE_VOLTAGE if abs(pu * ROOT_3 / expected - 1) < 0.12 + drop else None
    return None


def _from_per_unit(reading: Reading, mva: float, meter_error: float) -> Measurement:
    """A stated ``sigma`` is that of the squares. A source's ``l`` of 0 is no measurement."""
    error, of_root = reading.sigma or meter_error, reading.sigma / 2 or meter_error
    least, floor = 0.1 * math.hypot(reading.p, reading.q), FLOOR / mva
    voltage, current = math.sqrt(reading.v), math.sqrt(max(reading.l, 0.0))
    p, q = (Value(x, math.hypot(max(abs(x), least) * error, floor)) for x in (reading.p, reading.q))
    total = Values(
        Value(voltage, math.hypot(voltage * of_root, FLOOR)),
        p,
        q,
        Value(current, math.hypot(current * of_root, floor)) if current else None,
    )
    return Measurement(total, {})


def _from_units(meter: MeterValues, base: MeterBase, mva: float, error: float) -> Measurement:
    known = base.phases or (1, 2, 3)
    whole = (1 / base.kv, 1e-3 / mva, 1e-3 / mva, 1e-3 * ROOT_3 * base.line_kv / mva)
    each = (ROOT_3 / base.kv, 1e-3, 1e-3, 1e-3 * base.line_kv / ROOT_3)
    given = [by_phase(getattr(meter, name), known) for name in QUANTITIES]
    together = math.sqrt(base.meters * len(QUANTITIES) * (3 if base.phases else 1))
    if len(known) == 1:
        given = [{phase or known[0]: n for phase, n in shown.items()} for shown in given]

    def value(k: int, phase: int | None, scale: float, floor: float) -> Value:
        """A small P beside a large Q has some of its error, as the meter's angle is off too."""
        shown = given[k][phase]
        apparent = math.hypot(*(given[j].get(phase, 0) for j in (1, 2))) if k in (1, 2) else 0
        minutes = meter.ages.get(QUANTITIES[k], meter.age) / _DRIFT_SECONDS
        ramp = 0.0 if base.head and not k else _RAMPS[k] * minutes * together
        share = math.hypot(error, _DRIFTS[k] * math.sqrt(minutes), ramp)
        # Rounding is a uniform error, of the last digit's size over √12.
        rounding = meter.resolutions.get(QUANTITIES[k], last_digit(shown)) / math.sqrt(12)
        sigma = math.hypot(max(abs(shown), 0.1 * apparent) * share, rounding) * scale
        return Value(shown * scale, math.hypot(sigma, floor if k else FLOOR))

    total: list[Value | None] = [None] * 4
    phases: dict[int, list[Value | None]] = {}
    slips = []
    for k, shown in enumerate(given):
        if None in shown:
            total[k] = value(k, None, whole[k], FLOOR / mva)
        elif strangers := shown.keys() - set(known):
            slips.append(f"it has no phase {min(filter(None, strangers))} for {QUANTITIES[k]}")
        elif base.phases:
            for phase in filter(None, shown):
                phases.setdefault(phase, [None] * 4)[k] = value(k, phase, each[k], FLOOR)
        elif shown:
            if k == 1 and min(shown.values()) < -0.3 * max(shown.values()) < 0 and base.one_way:
                slips.append(REVERSED)  # on one phase, which the sum would hide
                given[2].clear()
                continue
            scale = each[k] * (3 / mva if k else 1)
            total[k] = _mean([value(k, one, scale, FLOOR / mva) for one in shown], _UNBALANCE[k])
    found = {phase: Values(*own) for phase, own in phases.items()}
    return Measurement(Values(*total), found, slips=tuple(slips))


def by_phase(shown: Quantity, phases: Iterable[int]) -> dict[int | None, float]:
    """A single number goes under ``None``. A list's extra entries get phases that no bus has."""
    if isinstance(shown, dict):
        named = ((name.lower().removeprefix("l"), number) for name, number in shown.items())
        return {_LETTERS.get(name) or int(name): n for name, n in named if n is not None}
    if isinstance(shown, tuple):
        order = list(phases)
        order = [1, 2, 3] if len(shown) == 3 and set(order) < {1, 2, 3} else order
        order += range(max(order) + 1, max(order) + 1 + len(shown))
        return {k: n for k, n in zip(order, shown, strict=False) if n is not None}
    return {} if shown is None else {None: shown}


def last_digit(shown: float) -> float:
    """What a number was rounded to, as far as its digits tell."""
    digits, _, exponent = repr(shown).partition("e")
    return 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))


def _mean(values: list[Value], unbalance: float) -> Value:
    """Over the phases of a feeder that is modelled as balanced. A missing one may differ."""
    mean = math.fsum(one.value for one in values) / len(values)
    spread = 0.0 if len(values) == 3 else abs(mean) * unbalance
    return Value(mean, math.hypot(max(one.sigma for one in values), spread))


@derived
def meter_bases(feeder: Feeder) -> dict[str, MeterBase | None]:
    """For every bus, as the feeder is loaded; ``None`` where it has no base voltage."""
    kv = {bus.id: bus.base_kv for bus in feeder.buses}
    phases: dict[str, tuple[int, ...]] = {}
    radial = feeder.circuit is None and not topology(feeder).loop
    parents = topology(feeder).parent if radial else {}
    if feeder.circuit is not None:
        kv |= {bus.id: bus.phase_kv * ROOT_3 for bus in feeder.circuit.buses}
        phases = {bus.id: bus.phases for bus in feeder.circuit.buses}
    # A line's series current lies behind its ideal transformer.
    lines = {frozenset((one.from_bus, one.to_bus)): one for one in feeder.lines if one.closed}
    bases: dict[str, MeterBase | None] = dict.fromkeys(kv)
    first, backfed = heads(feeder), _backfed(feeder)
    for bus, own in kv.items():
        above = parents.get(bus) or bus
        line = lines.get(frozenset((bus, above)))
        if own and (line_kv := kv[above]):
            bases[bus] = MeterBase(
                kv=own,
                line_kv=line_kv * (line.tap if line and line.from_bus == above else 1.0),
                phases=phases.get(bus, ()),
                r=line.r_pu if line else 0.0,
                x=line.x_pu if line else 0.0,
                one_way=bus not in backfed,
                head=bus in first,
            )
    return bases


def _backfed(feeder: Feeder) -> set[str | None]:
    """The buses with generation at or beyond them. With a loop, power may flow any way."""
    parents, model = topology(feeder).parent, feeder.circuit or feeder
    found: set[str | None] = {unit.bus for unit in model.generators}
    found.update(load.bus for load in model.loads if load.p_mw < 0)
    if topology(feeder).loop:
        lone = len(model.sources) == 1 and not found
        return {bus.id for bus in model.buses if not (lone and bus.id in heads(feeder))}
    for bus in reversed(parents):
        if bus in found:
            found.add(parents[bus])
    return found | ({source.bus for source in model.sources} if found else set())


class OnlyMeters(tuple[str, ...]):
    """All the buses that have a meter, whether or not the head is among them."""

    __slots__ = ()


def metered_buses(feeder: Feeder, meters: Collection[str] | None) -> frozenset[str]:
    """Those named, and the heads; or all."""
    if meters is None:
        return frozenset(meter_bases(feeder))
    return frozenset(meters if isinstance(meters, OnlyMeters) else (*meters, *heads(feeder)))


def bases_among(feeder: Feeder, metered: Collection[str]) -> dict[str, MeterBase | None]:
    """``meter_bases``, where these buses have meters."""
    count = max(len(metered), 1)
    return {bus: base and replace(base, meters=count) for bus, base in meter_bases(feeder).items()}


@derived
def heads(feeder: Feeder) -> list[str]:
    """The buses at which the sources are metered."""
    if feeder.circuit:
        return list(feeder.circuit.heads().values())
    return [source.bus for source in feeder.sources]
