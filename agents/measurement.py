"""Either kind of reading in one form: per-unit values that may be absent, each with its error."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

from pydantic import Field

from nosepoint.broker.messages.base import part
from nosepoint.broker.messages.conductors import Conductor
from nosepoint.broker.messages.reading import QUANTITIES, MeterValues, Quantity, Reading
from nosepoint.grid.model import Feeder, derived
from nosepoint.grid.topology import topology

ROOT_3 = math.sqrt(3)
# An old value is off by what the feeder has done since: a random walk, which in a quarter of an
# hour moves a voltage by 1% and a flow by 10%. After an hour it says nothing.
_DRIFT_SECONDS, _DRIFTS = 900.0, (0.01, 0.1, 0.1, 0.1)
MAX_AGE = 3600.0
_LEAST_SIGMA = 1e-7
_LETTERS = {"a": 1, "b": 2, "c": 3}


@part
class MeterBase:
    """What turns a bus's readings into per unit."""

    kv: float = Field(gt=0, description="Line to line")
    line_kv: float = Field(gt=0, description="The same, where its line's current is measured")
    phases: tuple[Conductor, ...] = Field(default=(), description="None on a balanced feeder")


class Value(NamedTuple):
    """``sigma`` is its standard deviation, in the same unit, and is never 0."""

    value: float
    sigma: float

    def squared(self) -> Value:
        return Value(self.value**2, self.sigma * math.hypot(2 * self.value, 2**0.5 * self.sigma))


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
    empty on a balanced feeder. ``exact`` says that the reading claims to have no error: the
    deviations are then those to use if it does not fit. ``slips`` names the likely cause of each
    value that cannot be right, and has been left out.
    """

    total: Values
    phases: dict[int, Values]
    exact: bool = False
    slips: tuple[str, ...] = ()


def measure(
    reading: Reading, base: MeterBase | None, base_mva: float, meter_error: float
) -> Measurement:
    """``meter_error`` is for a reading that states none."""
    if reading.state != "live":
        return Measurement(Values(), {})
    if reading.meter is None:
        return _from_per_unit(reading, meter_error)
    if reading.meter.age > MAX_AGE or reading.meter == MeterValues():
        return Measurement(Values(), {})
    if base is None:
        slip = "its readings are in kV and A, but the feeder has no base voltage; give --base-kv"
        return Measurement(Values(), {}, slips=(slip,))
    return _from_units(reading.meter, base, base_mva, reading.sigma or meter_error)


def _from_per_unit(reading: Reading, meter_error: float) -> Measurement:
    """A stated ``sigma`` is that of the squares. A source's ``l`` of 0 is no measurement."""
    error = reading.sigma or meter_error
    of_root = reading.sigma / 2 or meter_error

    def value(size: float, share: float) -> Value:
        return Value(size, max(abs(size) * share, _LEAST_SIGMA))

    current = value(math.sqrt(reading.l), of_root) if reading.l > 0 else None
    voltage = value(math.sqrt(reading.v), of_root)
    total = Values(voltage, value(reading.p, error), value(reading.q, error), current)
    return Measurement(total, {}, exact=not reading.sigma)


def _from_units(meter: MeterValues, base: MeterBase, mva: float, error: float) -> Measurement:
    lone = base.phases[0] if len(base.phases) == 1 else None
    whole = (1 / base.kv, 1e-3 / mva, 1e-3 / mva, 1e-3 * ROOT_3 * base.line_kv / mva)
    each = (ROOT_3 / base.kv, 1e-3, 1e-3, 1e-3 * base.line_kv / ROOT_3)
    total: list[Value | None] = [None] * 4
    phases: dict[int, list[Value | None]] = {}
    slips = []
    for k, name in enumerate(QUANTITIES):
        share = math.hypot(error, _DRIFTS[k] * math.sqrt(meter.age / _DRIFT_SECONDS))
        shown = by_phase(getattr(meter, name), base.phases or (1, 2, 3))
        if None in shown and lone is None:
            total[k] = _value(shown[None], whole[k], share)
        elif strangers := shown.keys() - {None, *(base.phases or (1, 2, 3))}:
            slips.append(
                f"{name} is given for phase {min(filter(None, strangers))}, which it lacks"
            )
        elif base.phases:
            for phase, number in shown.items():
                own = phases.setdefault(phase or base.phases[0], [None] * 4)
                own[k] = _value(number, each[k], share)
        elif shown:
            scale = each[k] * (3 / mva if k else 1)
            total[k] = _mean(
                [_value(number, scale, share) for number in shown.values()], _DRIFTS[k]
            )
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


def _value(shown: float, scale: float, share: float) -> Value:
    """Rounding to the last digit shown is a uniform error, of that digit's size over √12."""
    digits, _, exponent = repr(shown).partition("e")
    last_digit = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
    sigma = math.hypot(shown * share, last_digit / math.sqrt(12)) * scale
    return Value(shown * scale, max(sigma, _LEAST_SIGMA))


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
    parents = topology(feeder).parent
    if feeder.circuit is not None:
        from nosepoint.grid.phases.layout import layout

        kv |= {bus.id: bus.phase_kv * ROOT_3 for bus in feeder.circuit.buses}
        phases = {bus.id: bus.phases for bus in feeder.circuit.buses}
        parents = layout(feeder.circuit).parent
    # A line's series current lies behind its ideal transformer.
    taps = {
        (line.from_bus, line.to_bus): line.tap
        for line in (feeder.lines if feeder.circuit is None and not topology(feeder).loop else ())
        if line.closed
    }
    bases: dict[str, MeterBase | None] = dict.fromkeys(kv)
    for bus, own in kv.items():
        above = parents.get(bus) or bus
        if own and (line_kv := kv[above]):
            line_kv *= taps.get((above, bus), 1.0)
            bases[bus] = MeterBase(kv=own, line_kv=line_kv, phases=phases.get(bus, ()))
    return bases
