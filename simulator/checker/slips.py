"""Names the likely cause when outside readings cannot be right: a unit, a sign, a square, an id."""

from __future__ import annotations

import difflib
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from nosepoint.agents.measurement import (
    MEGAWATTS,
    MEGAWATTS_BELOW,
    PHASE_VOLTAGE,
    REVERSED,
    ROOT_3,
    heads,
    measure,
    meter_bases,
)
from nosepoint.broker.messages.reading import Reading
from nosepoint.broker.messages.record import Record
from nosepoint.grid.errors import listing
from nosepoint.grid.model import Feeder, derived
from nosepoint.grid.topology import topology

_MOST_NAMED = 8
_STRANGER_SECONDS = 1800.0


def unknown_bus(feeder: Feeder, name: str) -> str:
    """With the id that was probably meant."""
    ids = {bus.casefold(): bus for bus in meter_bases(feeder)}
    plain = name.casefold().strip().removeprefix("bus").removeprefix("node").lstrip(" _-0")
    near = [plain] if plain in ids else []
    if not near and len(ids) <= 5000 and not name.isdigit():
        near = difflib.get_close_matches(name.casefold()[:128], ids, 1, 0.75)
    hint = f"is it bus {ids[near[0]]}?" if near else f"its ids are {listing(ids.values(), 4)}"
    return f"unknown bus id: {feeder.name} has no bus {name!r:.60}; {hint}"


def find_slips(feeder: Feeder, readings: Mapping[str, Reading], meter_error: float) -> list[str]:
    """One sentence for each kind of slip in a step's readings."""
    return [
        f"{'bus' if len(buses) == 1 else 'buses'} {listing(buses, 6)}: {slip}"
        for slip, buses in list(slips_by_cause(feeder, readings, meter_error).items())[:_MOST_NAMED]
    ]


def slips_by_cause(
    feeder: Feeder, readings: Mapping[str, Reading], meter_error: float
) -> dict[str, list[str]]:
    """The buses at which each shows."""
    bases, found = meter_bases(feeder), defaultdict(list)
    live = {bus: seen for bus, seen in readings.items() if seen.state == "live" and bus in bases}
    voltages, intake, reactive = {}, 0.0, 0.0
    unchecked = []  # heads with a power in real units, and no current to confirm its size
    first, generating = heads(feeder), any(seen.generation_p for seen in live.values())
    for bus, reading in live.items():
        total, phases, slips = measure(reading, bases[bus], feeder.base_mva, meter_error)
        for slip in slips if reading.meter else _of_per_unit(feeder, bus, reading, generating):
            found[slip].append(bus)
        if total.voltage and reading.meter:
            voltages[bus] = total.voltage.value
        if bus in first:
            by_phase = sum(own.p.value for own in phases.values() if own.p) / feeder.base_mva
            intake += total.p.value if total.p else by_phase
            parts = (total, *phases.values())
            by_phase = sum(own.q.value for own in phases.values() if own.q) / feeder.base_mva
            reactive += total.q.value if total.q else by_phase
            given = any(own.p for own in parts) and not any(own.current for own in parts)
            if reading.meter and given:
                unchecked.append(bus)
    if not any(reading.layout for reading in live.values()):
        size = math.hypot(intake, reactive) * feeder.base_mva
        slight = 5e-5 * feeder.load_mw < size < MEGAWATTS_BELOW * feeder.load_mw
        if len(unchecked) == len(first) and slight:
            found[MEGAWATTS] += unchecked
        else:
            for bus in _too_low(feeder, voltages, intake):
                found[PHASE_VOLTAGE].append(bus)
        for bus in _unsquared(feeder, live):
            found["v looks unsquared: it must be the square of the per-unit voltage"].append(bus)
    return found


def _of_per_unit(feeder: Feeder, bus: str, reading: Reading, generating: bool) -> Iterator[str]:
    base = meter_bases(feeder)[bus]
    if reading.v > 4:
        yield "v is far above 1: kV or volts for the squared per-unit voltage?"
    elif bus in heads(feeder) and 0.27 < reading.v < 0.41:
        yield PHASE_VOLTAGE
    backward = reading.p < -0.2 * abs(reading.q) - 1e-3 / feeder.base_mva
    if backward and base and base.one_way and not (reading.layout or generating):
        yield REVERSED


def _too_low(feeder: Feeder, voltages: Mapping[str, float], intake: float) -> list[str]:
    """Near the nose a true voltage is that low too, so the head's load must rule it out."""
    if intake <= 0 or feeder.load_mw <= 0:
        return []
    level = intake * feeder.base_mva / feeder.load_mw
    return [
        bus
        for bus, voltage in voltages.items()
        if 0.75 < voltage * ROOT_3 < 1.12
        and 1 - 2 * level * _drops(feeder).get(bus, math.inf) > voltage + 0.1
    ]


@derived
def _drops(feeder: Feeder) -> dict[str, float]:
    """Each bus's voltage drop at the model's load, to first order: ``Σ rP + xQ`` along its path."""
    parents, bases = topology(feeder).parent, meter_bases(feeder)
    lines = {frozenset((one.from_bus, one.to_bus)): one for one in feeder.lines if one.closed}
    flows: dict[str | None, complex] = defaultdict(complex)
    for load in feeder.loads:
        flows[load.bus] += complex(load.p_mw, load.q_mvar) / feeder.base_mva
    for bus in reversed(parents):
        flows[parents[bus]] += flows[bus]
    drops = dict.fromkeys(bases, 0.0)
    for bus, above in parents.items():
        if above is not None and (line := lines.get(frozenset((bus, above)))):
            drops[bus] = drops[above] + line.r_pu * flows[bus].real + line.x_pu * flows[bus].imag
    return drops


def _unsquared(feeder: Feeder, readings: Mapping[str, Reading]) -> list[str]:
    """A line's own ``p``, ``q`` and ``l`` give its ``v``. Is the reading that, or its root?"""
    bases, misses = meter_bases(feeder), {}
    for bus, seen in readings.items():
        base = bases[bus]
        if base and seen.meter is None and seen.phasors is None and seen.l > 0:
            v = (seen.p**2 + seen.q**2) / seen.l - 2 * (base.r * seen.p + base.x * seen.q)
            v += (base.r**2 + base.x**2) * seen.l
            if v > 0:
                misses[bus] = (seen.v - v, seen.v - math.sqrt(v), 3 * max(seen.sigma, 0.002))

    def fits_root(buses: Iterable[str]) -> bool:
        chosen = [misses[bus] for bus in buses]
        square, root = (math.fsum((one[k] / one[2]) ** 2 for one in chosen) for k in (0, 1))
        return square > 25 + 3 * root

    return list(misses) if fits_root(misses) else [bus for bus in misses if fits_root([bus])]


def clock_slips(behind: Mapping[str, float]) -> list[str]:
    if not behind:
        return []
    minutes = math.ceil(max(behind.values()) / 600) * 10
    return [
        f"{'bus' if len(behind) == 1 else 'buses'} {listing(behind, 6)}: timestamps are too far "
        f"behind the newest to be used, by up to {minutes:,} minutes: a wrong clock or time zone?"
    ]


class Strangers:
    """Readings for buses that the feeder lacks."""

    def __init__(self, feeder: Feeder) -> None:
        self._feeder = feeder
        self._heard: dict[str, tuple[str, float]] = {}

    def hear(self, bus: str, now: float) -> None:
        if bus in self._heard:
            self._heard[bus] = self._heard[bus][0], now
        elif len(self._heard) < _MOST_NAMED:
            self._heard[bus] = f"readings dropped, {unknown_bus(self._feeder, bus)}", now

    def warnings(self, now: float) -> list[str]:
        self._heard = {b: h for b, h in self._heard.items() if now - h[1] < _STRANGER_SECONDS}
        return [warning for warning, _ in self._heard.values()]


def with_slips(record: Record, slips: list[str], others: list[str]) -> Record:
    """A slip in one value casts doubt on how the others were set up, so there is no all-clear."""
    if not (slips or others):
        return record
    changes: dict[str, object] = {"warnings": (*slips, *others, *record.warnings)}
    if slips and record.alarm == "normal":
        changes["alarm"] = "unknown"
    if slips and record.limit_alarm != "violated":
        changes |= {"limit_alarm": "unknown", "limit_doubt": "uncertain"}
    if slips and record.status == "ok":
        changes["status"] = "degraded"
    return record.model_copy(update=changes)
