"""One bus's voltages, currents and unbalance against their limits."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

from nosepoint.agents.formulation.state import BusState, voltage_drop
from nosepoint.agents.settings import Settings
from nosepoint.broker.messages.blocks import NodalBlock, Place, RadialBlock, SweepResult
from nosepoint.broker.messages.limits import (
    LimitSummary,
    Violation,
    ViolationKind,
    VoltageBand,
    worst_first,
)
from nosepoint.broker.messages.reading import Impedance
from nosepoint.grid.nose.thermal import Ammeter
from nosepoint.grid.ratings import JUST_UNDER

# An estimate is within a limit only by this many standard deviations.
SIGMAS = 3.0
# A regulator may hold its bus at the limit itself.
_ROUNDING = 1e-6
_USUAL = VoltageBand()
_Values = TypeVar("_Values", bound=Any)  # a float, or an array over the buses


class Gauged(NamedTuple):
    """A value, with its standard deviation if it is an estimate."""

    value: float
    deviation: float = 0.0
    phase: int | None = None


def voltage_band(band: VoltageBand | None, settings: Settings) -> tuple[float, float]:
    band = band or _USUAL
    return settings.min_voltage_pu or band.min_pu, settings.max_voltage_pu or band.max_pu


def own_floor(band: VoltageBand | None, settings: Settings) -> float:
    """The voltage at which the headroom ends at this bus, or 0 if the leader's limit stands."""
    low, _ = voltage_band(band, settings)
    return 0.0 if low == settings.floor_pu else JUST_UNDER * low


def excess(kind: ViolationKind, value: _Values, limit: _Values) -> _Values:
    """Positive past the limit."""
    past: _Values = (limit - value if kind == "undervoltage" else value - limit) - _ROUNDING * limit
    return past


def violation(
    kind: ViolationKind, bus: str, phase: int | None, value: float, limit: float
) -> Violation:
    return Violation(kind=kind, bus=bus, phase=phase, value=float(f"{value:.8g}"), limit=limit)


class Watch:
    """Takes one bus's values at one step. ``uncertain``: they do not rule out a violation."""

    def __init__(self, bus: str, band: VoltageBand | None, settings: Settings) -> None:
        self.uncertain = False
        self.loading: float | None = None
        self._bus, self._settings = bus, settings
        self._low, self._high = voltage_band(band, settings)
        self._found: list[Violation] = []

    def voltage(self, size: Gauged) -> None:
        self._hold("undervoltage", self._bus, size, self._low)
        self._hold("overvoltage", self._bus, size, self._high)

    def current(self, fed: str, loading: Gauged, amps: float) -> None:
        """``loading`` is a share of the rating, which is ``amps``."""
        self.loading = max(self.loading or 0.0, loading.value)
        current = Gauged(amps * loading.value, amps * loading.deviation, loading.phase)
        self._hold("overload", fed, current, amps)

    def unbalance(self, percent: Gauged) -> None:
        self._hold("unbalance", self._bus, percent, self._settings.max_unbalance_percent)

    def summary(self, *, rated: int, unrated: int, back_fed: bool = False) -> LimitSummary:
        return LimitSummary(
            violations=worst_first(self._found),
            total=len(self._found),
            rated=rated,
            unrated=unrated,
            uncertain=int(self.uncertain),
            back_fed=back_fed,
        )

    def _hold(self, kind: ViolationKind, bus: str, gauged: Gauged, limit: float) -> None:
        value, deviation, phase = gauged
        if 0 < (past := excess(kind, value, limit)) < math.inf:
            self._found.append(violation(kind, bus, phase, value, limit))
        elif not past + SIGMAS * deviation <= 0:
            self.uncertain = True


def concluded(vsi: float | None, whole: RadialBlock | NodalBlock) -> SweepResult:
    """A bad meter that is still in the sums may show a violation, but gives no all-clear."""
    limits = whole.limits
    if limits and whole.suspect and not limits.uncertain:
        limits = replace(limits, uncertain=1)
    return SweepResult(vsi=vsi, causes=whole.causes, suspect=whole.suspect, limits=limits)


def ammeters(line: Impedance) -> list[tuple[str, Ammeter]]:
    """One for each end of each rated line among those that ``line`` stands for, with its id."""
    return [
        (rating.line, (complex(*a) / rating.current_pu, complex(*b) / rating.current_pu))
        for rating in line.ratings
        for a, b in rating.ends
    ]


def watch_radial(
    watch: Watch, bus: str, place: Place, state: BusState, deviations: tuple[float, float]
) -> LimitSummary:
    """``deviations`` are those of the bus's voltage, and of the power that enters its line."""
    by_voltage, by_power = deviations
    watch.voltage(Gauged(math.sqrt(max(state.v, 0.0)), by_voltage))
    watch.uncertain |= bool(state.reconstructed)
    if place.source:
        return watch.summary(rated=0, unrated=0)
    line = place.line
    head = math.sqrt(max(state.v + voltage_drop(state, line), 1e-12))
    series = complex(state.p, -state.q) / head
    spread = math.hypot(by_power, abs(series) * by_voltage) / head
    for rating in line.ratings:
        current, gain = max(
            (abs(complex(*a) * head + complex(*b) * series), math.hypot(*b)) for a, b in rating.ends
        )
        loading = Gauged(current / rating.current_pu, gain * spread / rating.current_pu)
        watch.current(bus, loading, rating.amps)
    return watch.summary(rated=len(line.ratings), unrated=line.unrated_lines)
