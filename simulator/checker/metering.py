"""What the checker knows of a site's meters and forecasts, and a step's problem of estimation."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Iterator, Mapping

from nosepoint.agents.forecast import Forecast, forecasts
from nosepoint.agents.measurement import Values, bases_among, heads, measure, metered_buses
from nosepoint.agents.settings import Settings
from nosepoint.broker.messages.conductors import Phasors
from nosepoint.broker.messages.reading import Reading
from nosepoint.grid.estimation.feeders import generation_of
from nosepoint.grid.estimation.meters import QUANTITIES, Quantity, Row, meter_rows
from nosepoint.grid.estimation.model import Generation, Priors
from nosepoint.grid.model import Feeder
from nosepoint.grid.nodal.balanced import LEG
from nosepoint.grid.profile import Profile
from nosepoint.simulator.checker.layout import CheckedLayout
from nosepoint.simulator.reference import Estimated


class Metering:
    """``buses`` are those that have a meter."""

    def __init__(self, feeder: Feeder, settings: Settings, profile: Profile | None) -> None:
        self._feeder, self._settings, self._profile = feeder, settings, profile
        self.buses = metered_buses(feeder, settings.meters)
        self._bases = bases_among(feeder, self.buses)
        # An ideal source behind its impedance: only a simulated plant can meter it.
        self.fictitious = {s.bus for s in (feeder.circuit or feeder).sources} - set(heads(feeder))

    @functools.cached_property
    def _forecasts(self) -> dict[str, Forecast]:
        return forecasts(self._feeder, self._profile)

    def estimate(
        self, layout: CheckedLayout, readings: Mapping[str, Reading], time: float
    ) -> Estimated:
        feeder, settings = self._feeder, self._settings
        loads = dict.fromkeys(layout.buses, 1 + 0j)
        generation = generation_of(feeder) if feeder.circuit else Generation()
        shares = dict.fromkeys(layout.buses, 1.0)
        for bus in layout.buses & self._forecasts.keys():
            own, now = self._forecasts[bus], self._forecasts[bus].at(time)
            if feeder.circuit:
                loads[bus] = now.load_p / own.load_p if own.load_p else 1
                shares[bus] = now.generation_p / own.generation_p if own.generation_p else 1
            else:
                loads[bus] = feeder.base_mva * complex(now.load_p, now.load_q)
                generation[bus, LEG] = feeder.base_mva * complex(now.generation_p, now.generation_q)
        declared = {bus for bus, seen in readings.items() if seen.meter is None}
        generation = {
            (bus, leg): power * shares.get(bus, 0)
            for (bus, leg), power in generation.items()
            if bus not in declared
        }
        unsure = {bus for (bus, _), power in generation.items() if power}
        rows: list[Row] = []
        for bus in filter(readings.__contains__, layout.buses):
            loads[bus] *= 1 - readings[bus].shed_fraction
            rows += self.rows(layout, bus, readings[bus])
            for leg, power in self._output(bus, readings[bus]):
                generation[bus, leg] = generation.get((bus, leg), 0) + power
        priors = Priors(settings.impedance_error, settings.forecast_error)
        return layout.estimator.estimate(rows, loads, generation, unsure, priors)

    def _output(self, bus: str, seen: Reading) -> Iterator[tuple[tuple[int, int], complex]]:
        """What a reading says that its bus supplies, without a regulator's share."""
        mva, base = self._feeder.base_mva, self._bases.get(bus)
        if seen.meter is not None:
            phases = base.phases if base and base.phases else (1,)
            yield from (((k, 0), 1j * seen.support_mvar / len(phases)) for k in phases)
        elif seen.phasors and self._feeder.circuit:
            yield from ((unit.between, complex(unit.p, unit.q)) for unit in seen.phasors.generation)
        else:
            yield LEG, mva * complex(seen.generation_p, seen.generation_q)

    def rows(self, layout: CheckedLayout, bus: str, seen: Reading) -> Iterator[Row]:
        feeder, error = self._feeder, self._settings.meter_error
        if seen.meter is None and layout.circuit and seen.phasors:
            yield from _phasor_rows(layout, bus, seen.phasors, seen.sigma or error)
            return
        shown = measure(seen, self._bases.get(bus), feeder.base_mva, error)
        mva, total = feeder.base_mva, shown.total
        if seen.meter is None and feeder.circuit and len(layout.terminals[bus][0]) > 1:
            # There v is the lowest phase's, and l is no conductor's current.
            total = total._replace(voltage=None, current=None)
        yield from _scaled(bus, None, total, (1, mva, mva, mva / 3 if feeder.circuit else mva))
        for phase, values in shown.phases.items():
            yield from _scaled(bus, phase, values, (1, 1, 1, 1))


def _scaled(bus: str, phase: int | None, values: Values, by: tuple[float, ...]) -> Iterator[Row]:
    for quantity, given, scale in zip(QUANTITIES, values, by, strict=True):
        if given:
            yield Row(bus, phase, quantity, given.value * scale, given.sigma * scale)


def _phasor_rows(layout: CheckedLayout, bus: str, seen: Phasors, sigma: float) -> Iterator[Row]:
    """The flow from the parent or, at a source, into everything else."""
    conductors, ends, source = layout.terminals[bus]
    if not len(conductors) == len(seen.voltages) == len(seen.load_currents):
        return
    voltages = {k: complex(*pair) for k, pair in zip(conductors, seen.voltages, strict=True)}
    inflow: dict[int, complex] = defaultdict(complex)
    for (k, feeds), pair in zip(ends, seen.branch_currents, strict=False):
        inflow[k] += complex(*pair) * (1 if source else -feeds)
    if source:
        for k, pair in zip(conductors, seen.load_currents, strict=True):
            inflow[k] += complex(*pair)
        for unit in seen.generation:
            plus, minus = unit.between
            if across := voltages.get(plus, 0) - voltages.get(minus, 0):
                inflow[plus] -= (current := (complex(unit.p, unit.q) / across).conjugate())
                inflow[minus] += current
    for k, voltage in voltages.items():
        power = voltage * inflow[k].conjugate()
        values: dict[Quantity, float] = {"v": abs(voltage), "p": power.real, "q": power.imag}
        yield from meter_rows(bus, k, {**values, "i": abs(inflow[k])}, sigma)
