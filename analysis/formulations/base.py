"""What the analyses ask of a formulation."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from nosepoint.analysis.results import DeterminantIndices, Nose, PowerFlow, PowerFlows, RowFigures
from nosepoint.grid.arrays import Floats
from nosepoint.grid.errors import NoSolutionError
from nosepoint.grid.loading import Currents, balanced_currents
from nosepoint.grid.meshed.options import loaded
from nosepoint.grid.model import Feeder
from nosepoint.grid.newton import TOLERANCE
from nosepoint.grid.profile import Profile
from nosepoint.grid.ratings import own_floors
from nosepoint.grid.redispatch import with_powers

NO_NOSE_REASONS = {
    "no_load": "there is no load to grow",
    "no_nose": "growth in this direction reaches no nose",
    "failed": "the continuation did not converge",
}


class LowestVoltage(NamedTuple):
    pu: float | None = None
    bus: str | None = None
    phase: int | None = None
    max_unbalance_percent: float | None = None


@dataclass(eq=False)
class Formulation(ABC):
    """A feeder in one set of equations. The options are those of ``find_nose``, already checked."""

    feeder: Feeder
    grow_buses: tuple[str, ...] | None = None
    scale_generation: bool = False
    reactive_limits: bool | None = None
    grow_phase: int | None = None

    @abstractmethod
    def power_flow(self, tolerance: float = TOLERANCE) -> PowerFlow:
        """Past the nose this raises ``NoSolutionError``."""

    @abstractmethod
    def power_flows(self, tables: Mapping[int, Floats], tolerance: float) -> PowerFlows:
        """``tables`` holds cases × buses in MW or MVAr, under ``arrays.LOAD_P`` and its like."""

    @staticmethod
    @abstractmethod
    def exact_vsi(flow: PowerFlow) -> float:
        """VSI alone, at a solution of this formulation."""

    @abstractmethod
    def indices(self, flow: PowerFlow) -> DeterminantIndices:
        """VSI, VSIA and each bus's part in them, at a solution of this formulation."""

    @abstractmethod
    def nose(self) -> Nose:
        """The point of collapse as the loads grow."""

    @abstractmethod
    def headroom_percent(self, limit_pu: float, nose: Nose) -> float | None:
        """The growth at which the first bus that is no source meets its limit.

        That is ``limit_pu``, unless this is the default and the bus has its own.
        The growth is negative if a voltage is already lower, the margin itself if the nose comes
        first, and ``None`` if even zero load breaks the limit or no load reaches it.
        """

    def floors(self, limit_pu: float, buses: Iterable[str]) -> Floats:
        """The voltage at which the headroom ends, at each of ``buses``."""
        own = own_floors(self.feeder, limit_pu)
        return np.array([own.get(bus, limit_pu) for bus in buses], float)

    @abstractmethod
    def flow_at(self, multiplier: float) -> PowerFlow | None:
        """The voltages with the growing load multiplied, if there is a solution."""

    def currents(self, flow: PowerFlow, multiplier: float = 1.0) -> Currents:
        """In the lines, at the solution for that multiplier."""
        voltage = np.asarray(flow.voltage_pu * np.exp(1j * np.radians(flow.angle_degrees)), complex)
        return balanced_currents(self.feeder, voltage, lambda: self._grown(multiplier))

    def growing_mw(self) -> float:
        """The load that grows, at 1 pu."""
        chosen = self.grow_buses and set(self.grow_buses)
        return math.fsum(x.p_mw for x in self.feeder.loads if not chosen or x.bus in chosen)

    def _grown(self, multiplier: float) -> Feeder:
        grown = self.feeder.scaled(multiplier, self.grow_buses)
        if not (self.scale_generation and self.feeder.load_mw):
            return grown
        factor = grown.load_mw / self.feeder.load_mw
        units = tuple(replace(unit, p_mw=unit.p_mw * factor) for unit in grown.generators)
        return replace(grown, generators=units)

    @abstractmethod
    def pv_curve(self, nose_multiplier: float | None) -> tuple[Floats, Floats]:
        """The total load in MW at points up to the nose, and a row of bus voltages for each."""

    def profile_row(
        self, profile: Profile, row: int, load_multiplier: float, limit_pu: float
    ) -> RowFigures:
        """The figures with the powers of one row in place of the feeder's own."""
        moved = self._at_row(profile, row, load_multiplier)
        voltage = moved._lowest_voltage() or LowestVoltage()
        nose = moved.nose()
        figures = RowFigures(
            profile.times[row],
            *moved._load_and_generation_mw(),
            voltage.pu is not None,
            voltage.pu,
            voltage.bus,
            nose.outcome,
            nose.nose_multiplier,
            nose.margin_percent,
            nose.margin_mw,
            nose.weakest_bus,
            moved.headroom_percent(limit_pu, nose),
        )
        figures.min_voltage_phase, figures.weakest_phase = voltage.phase, nose.weakest_phase
        figures.max_unbalance_percent = voltage.max_unbalance_percent
        return figures

    # A formulation overrides these three if it can take a row's powers without a new feeder.

    def _at_row(self, profile: Profile, row: int, load_multiplier: float) -> Self:
        # The profile may have been read before lines were switched: take only its powers.
        at = loaded(profile.feeder_at(row), load_multiplier, self.scale_generation)
        return replace(self, feeder=with_powers(self.feeder, at.loads, at.generators))

    def _load_and_generation_mw(self) -> tuple[float, float]:
        return self.feeder.load_mw, sum(unit.p_mw for unit in self.feeder.generators)

    def _lowest_voltage(self) -> LowestVoltage | None:
        try:
            flow = self.power_flow()
        except NoSolutionError:
            return None
        return LowestVoltage(
            flow.min_voltage_pu,
            flow.min_voltage_bus,
            flow.min_voltage_phase,
            flow.max_unbalance_percent,
        )
