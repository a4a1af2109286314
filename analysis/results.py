"""What every formulation gives, in the user's units and under the user's ids."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from nosepoint.grid.arrays import Floats
from nosepoint.grid.bounds import GapBounds
from nosepoint.grid.model import Feeder
from nosepoint.grid.nose.steering import Outcome

if TYPE_CHECKING:
    from nosepoint.grid.phases.elimination import Complexes
    from nosepoint.grid.phases.ramp import ControlTravel
    from nosepoint.grid.phases.state import State
    from nosepoint.grid.phases.voltmeters import Voltmeters


class PhaseFlow(NamedTuple):
    """A circuit's solution, and the phasor that each of its voltmeters reads."""

    state: State
    meters: Voltmeters
    readings: Complexes


@dataclass(repr=False, eq=False)
class PowerFlow:
    """The operable solution. Every array is in the order of ``bus_ids``, which is the feeder's.

    ``source_mw`` and ``source_mvar`` are the sources' total output. ``loss_mw`` is the loss in
    lines and transformers. ``regulated_mvar`` is what each bus's voltage regulator supplies.

    On an unbalanced feeder a bus's voltage is that of its lowest phase, and its angle is how far
    that phase has turned from no load. A phase is measured to its neutral or to earth, and on a
    delta to the next phase. On a balanced feeder, what is by phase is empty or ``None``.
    """

    feeder: Feeder
    bus_ids: tuple[str, ...]
    voltage_pu: Floats
    angle_degrees: Floats
    regulated_mvar: Floats
    source_mw: float
    source_mvar: float
    loss_mw: float
    _table: Floats | None = field(default=None)
    _phases: PhaseFlow | None = field(default=None)

    @property
    def min_voltage_pu(self) -> float:
        return float(self.voltage_pu.min())

    @property
    def min_voltage_bus(self) -> str:
        if self._phases is None:
            return self.bus_ids[lowest(self.voltage_pu)]
        return self._phases.meters.nodes[lowest(np.abs(self._phases.readings))][0]

    @property
    def min_voltage_phase(self) -> int | None:
        if self._phases is None:
            return None
        return self._phases.meters.nodes[lowest(np.abs(self._phases.readings))][1]

    @functools.cached_property
    def voltages(self) -> dict[str, float]:
        """The voltage in pu by bus id."""
        return dict(zip(self.bus_ids, self.voltage_pu.tolist(), strict=True))

    @functools.cached_property
    def phase_voltages(self) -> dict[str, dict[int, float]]:
        """The voltage in pu by bus id, and then by phase."""
        return self._by_phase(np.abs)

    @functools.cached_property
    def phase_angles(self) -> dict[str, dict[int, float]]:
        """The angles of ``phase_voltages``, in degrees."""
        return self._by_phase(lambda readings: np.angle(readings, deg=True))

    @functools.cached_property
    def unbalance_percent(self) -> dict[str, float]:
        """Negative over positive sequence voltage, at each bus that has phases 1, 2 and 3."""
        if self._phases is None:
            return {}
        from nosepoint.grid.phases.flow import unbalance

        return {bus: 100 * ratio for bus, ratio in unbalance(self._phases.state).items()}

    @property
    def max_unbalance_percent(self) -> float | None:
        return max(self.unbalance_percent.values(), default=None)

    @property
    def max_unbalance_bus(self) -> str | None:
        least = (self.max_unbalance_percent or 0.0) * (1 - 1e-9)
        return next((bus for bus, own in self.unbalance_percent.items() if own >= least), None)

    def _by_phase(self, figure: Callable[[Complexes], Any]) -> dict[str, dict[int, float]]:
        found: dict[str, dict[int, float]] = {}
        if self._phases is not None:
            _, meters, readings = self._phases
            for (bus, phase), value in zip(meters.nodes, figure(readings).tolist(), strict=True):
                found.setdefault(bus, {})[phase] = value
        return found

    def __repr__(self) -> str:
        phase = "" if self._phases is None else f", phase {self.min_voltage_phase}"
        return (
            f"<PowerFlow: {len(self.bus_ids)} buses, lowest voltage "
            f"{self.min_voltage_pu:.5f} pu at bus {self.min_voltage_bus}{phase}>"
        )


@dataclass(frozen=True, eq=False)
class PowerFlows:
    """A row for each case, and a column for each of ``bus_ids``. Unsolved rows hold NaN."""

    bus_ids: tuple[str, ...] = field(repr=False)
    solved: np.ndarray[tuple[int], np.dtype[np.bool_]]
    voltage_pu: Floats
    angle_degrees: Floats
    loss_mw: Floats


@dataclass(frozen=True, eq=False)
class Nose:
    """The figures are ``None`` unless ``outcome`` is ``found``; ``reason`` then says why.

    ``nose_multiplier`` scales the growing loads; it is under 1 if they are already too large.
    ``weakest_bus`` has the largest |dV/dλ| at the nose, and ``nose_voltage_pu`` is the lowest
    voltage there. The arrays, in the order of ``feeder.buses``, are the points of margin lost for
    a kW or a kVAr added to today's load. ``weakest_phase`` is the weakest bus's conductor, on an
    unbalanced feeder. Where exactly equal phases part, the arrays are ``None``. ``controls`` says
    how far each regulator and switched capacitor moved, if they act.
    """

    outcome: Outcome
    nose_multiplier: float | None = None
    margin_percent: float | None = None
    margin_mw: float | None = None
    weakest_bus: str | None = None
    nose_voltage_pu: float | None = None
    margin_lost_per_kw: Floats | None = field(default=None, repr=False)
    margin_lost_per_kvar: Floats | None = field(default=None, repr=False)
    reason: str | None = None
    weakest_phase: int | None = None
    controls: tuple[ControlTravel, ...] = field(default=(), repr=False)
    _lost_by_phase: Floats | None = field(default=None, repr=False)


class DeterminantIndices(NamedTuple):
    """``terms`` and ``pivots`` are by bus id, without the sources.

    ``reasons`` says, by the keys of ``analyze``, why a figure is missing. On a circuit, a bus's
    term is the least of its ``phase_terms``.
    """

    vsi: float | None
    vsia: float | None
    bounds: GapBounds | None
    terms: dict[str, float]
    pivots: dict[str, float]
    reasons: dict[str, str]
    phase_terms: Mapping[tuple[str, int], float] = {}


class _Row(NamedTuple):
    time: str
    load_mw: float
    generation_mw: float
    solved: bool
    min_voltage_pu: float | None
    min_voltage_bus: str | None
    outcome: Outcome
    nose_multiplier: float | None
    margin_percent: float | None
    margin_mw: float | None
    weakest_bus: str | None
    voltage_headroom_percent: float | None


class RowFigures(_Row):
    """One row. Past the nose it is not ``solved``: it has no voltages, and a negative margin.

    What only an unbalanced feeder has is kept out of the tuple, so that a row unpacks alike on all.
    """

    min_voltage_phase: int | None = None
    weakest_phase: int | None = None
    max_unbalance_percent: float | None = None

    def to_dict(self) -> dict[str, Any]:
        return self._asdict() | {name: getattr(self, name) for name in PHASE_COLUMNS}


PHASE_COLUMNS = ("min_voltage_phase", "weakest_phase", "max_unbalance_percent")


def lowest(voltage_pu: Floats) -> int:
    """Unloaded buses beyond the lowest share its voltage but for rounding: take the first."""
    return int(np.argmax(voltage_pu <= voltage_pu.min() + 1e-13))
