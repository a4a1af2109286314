"""What a bus brings to a step's estimate: its forecast, and its meter's rows."""

from __future__ import annotations

from nosepoint.agents.formulation.metering import Metering
from nosepoint.agents.formulation.nodal.rows import ACTIVE, REACTIVE, Row
from nosepoint.agents.formulation.nodal.unknowns import Prior, Unknowns
from nosepoint.broker.messages.conductors import Connections, Injection
from nosepoint.broker.messages.reading import Reading


def prior(own: Connections, metering: Metering, reading: Reading | None, time: float) -> Prior:
    usual, now, base = metering.forecast, metering.forecast.at(time), metering.base_mva
    if own.balanced:
        size = complex(now.load_p, now.load_q) * base
        generation = _spread(own, complex(now.generation_p, now.generation_q) * base)
    else:
        size = (1 + 1j) * _ratio(now.load_p, usual.load_p)
        share = _ratio(now.generation_p, usual.generation_p)
        generation = tuple(
            Injection(between=one.between, p=one.p * share, q=one.q * share)
            for one in own.generation
        )
    declared: tuple[Injection, ...] = ()
    if reading is not None:
        size *= 1 - reading.shed_fraction
        if reading.meter is not None:
            declared = _spread(own, 1j * reading.support_mvar)
        elif reading.phasors is not None:
            # The regulator's output is estimated, so it is taken out again.
            regulated = _spread(own, -1j * reading.regulated_q * base) if own.control else ()
            declared, generation = reading.phasors.generation + regulated, ()
        else:
            made = complex(reading.generation_p, reading.generation_q) * base
            declared, generation = _spread(own, made), ()
    error, impedance_error = metering.settings.forecast_error, metering.settings.impedance_error
    return Prior([size] * len(own.loads), declared, generation, error, error, impedance_error)


def rows(unknowns: Unknowns, metering: Metering, reading: Reading | None) -> list[Row]:
    if reading is None or reading.state != "live":
        return []
    gauge, equations = unknowns.gauge, unknowns.equations
    if reading.meter is None and reading.phasors is not None:
        error = reading.sigma or metering.settings.meter_error
        return gauge.of_phasors(reading.phasors, equations.loads, error)
    found = gauge.of_values(metering.measure(reading), metering.base_mva)
    if reading.meter is None and len(gauge.places) > 1:
        # There v is the lowest phase's, and l is no conductor's current.
        return [row for row in found if row.kind in (ACTIVE, REACTIVE)]
    return found


def _ratio(now: float, usual: float) -> float:
    return now / usual if usual else 1.0


def _spread(own: Connections, power: complex) -> tuple[Injection, ...]:
    phases = (own.phases or own.held) if power else ()
    share = power / (len(phases) or 1)
    return tuple(Injection(between=(k, 0), p=share.real, q=share.imag) for k in phases)
