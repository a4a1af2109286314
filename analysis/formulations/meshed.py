"""Any balanced grid in the nodal equations, solved on sparse matrices."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from nosepoint.analysis.formulations.base import Formulation
from nosepoint.analysis.formulations.radial import Radial
from nosepoint.analysis.results import DeterminantIndices, Nose, PowerFlow, PowerFlows
from nosepoint.grid.errors import InputError, NotRadialError
from nosepoint.grid.meshed.continuation import Curve, follow, nose_sensitivity
from nosepoint.grid.meshed.equations import NodalState
from nosepoint.grid.meshed.flow import solve, solved, trace
from nosepoint.grid.meshed.network import Direction, Network, growth, network
from nosepoint.grid.meshed.path import CurvePoint, PredictorCorrector
from nosepoint.grid.meshed.wiring import Floats
from nosepoint.grid.model import Feeder, derived
from nosepoint.grid.newton import TOLERANCE

# A curve with no nose is drawn up to this λ.
_FURTHEST = 10.0


class Meshed(Formulation):
    """It always solves to rounding, and has no determinant indices."""

    def power_flow(self, tolerance: float = TOLERANCE) -> PowerFlow:
        return self._flow(solved(self._grid))

    def flow_at(self, multiplier: float) -> PowerFlow | None:
        near = min(self.curve.upper, key=lambda at: abs(at.multiplier - multiplier), default=None)
        # From the nose itself, Newton's method could take either branch.
        start = None if near is None or near is self.curve.nose else near.state
        state = solve(self._grid.moved(self.curve.direction, multiplier), start)
        return None if state is None else self._flow(state)

    def _flow(self, state: NodalState) -> PowerFlow:
        feeder, grid, wires = self.feeder, state.network, state.network.wiring
        regulated = np.zeros(len(feeder.buses))
        for node in np.flatnonzero((grid.v_set > 0) & ~grid.source):
            regulated[wires.bus_index[wires.ids[node]]] = state.supplied[node].imag
        supplied = complex(state.supplied[grid.source].sum()) * feeder.base_mva
        return PowerFlow(
            feeder,
            tuple(wires.bus_index),
            bus_voltages(state),
            np.degrees(state.angle[wires.bus_node] + np.angle(wires.bus_ratio)),
            regulated * feeder.base_mva,
            supplied.real,
            supplied.imag,
            state.loss * feeder.base_mva,
        )

    def power_flows(self, tables: Mapping[int, Floats], tolerance: float) -> PowerFlows:
        raise NotRadialError(f"{self.feeder.name} is meshed: call power_flow for each case")

    @staticmethod
    def exact_vsi(flow: PowerFlow) -> float:
        raise InputError(f"{flow.feeder.name}: the determinant index needs a radial feeder")

    def indices(self, flow: PowerFlow) -> DeterminantIndices:
        keys = ("vsi", "vsia", "gap", "bounds", "term", "pivot")
        reasons = dict.fromkeys(keys, "it needs a radial feeder, and this grid is meshed")
        return DeterminantIndices(None, None, None, {}, {}, reasons)

    def nose(self) -> Nose:
        curve, grid = self.curve, self._grid
        if curve.nose is None:
            return Nose(
                "failed" if curve.outcome == "stopped" else curve.outcome, reason=curve.reason
            )
        grown = curve.nose.multiplier - 1
        grows = np.full(len(self.feeder.buses), float(self.grow_buses is None))
        for bus in self.grow_buses or ():
            grows[grid.wiring.bus_index[bus]] = 1.0
        # Load added today is multiplied on the way to the nose, if it is at a bus that grows.
        points_per_kw = (1 + grown * grows) * (-100 / (1000 * grid.base_mva))
        prices = nose_sensitivity(curve)[grid.wiring.bus_node]
        by_p, by_q = _zip_factors(self.feeder, curve.nose.state) * [prices.real, prices.imag]
        return Nose(
            "found",
            curve.nose.multiplier,
            100 * grown,
            grown * float(curve.direction.load.real.sum()) * grid.base_mva,
            weakest_bus(curve.nose),
            self._lowest(curve.nose),
            by_p * points_per_kw + 0.0,
            by_q * points_per_kw + 0.0,
        )

    def headroom_percent(self, limit_pu: float, nose: Nose) -> float | None:
        points, direction = self.curve.upper, self.curve.direction
        floors = self.floors(limit_pu, self._grid.wiring.bus_index)

        def room(point: CurvePoint) -> float:
            return self._lowest(point, floors)

        under = next((k for k, point in enumerate(points) if room(point) < 0), None)
        if under is None:
            return nose.margin_percent
        if under > 0:
            path, ends = PredictorCorrector(self._grid, direction), points[under - 1 : under + 1]
            found = path.locate(ends[0], ends[1], room)
            return None if found is None else 100 * (found.multiplier - 1)

        # Backward, the multiplier 2 − λ rises to 2 when the growing load is gone.
        def recovered(point: CurvePoint) -> float:
            return max(room(point), point.multiplier - 2)

        start = points[0]
        back = follow(self._grid, -direction, start.state, 2 - start.multiplier, until=recovered)
        if back.outcome != "stopped" or room(back.points[-1]) < -1e-7:
            return None
        return 100 * (1 - back.points[-1].multiplier)

    def pv_curve(self, nose_multiplier: float | None) -> tuple[Floats, Floats]:
        """From today's load."""
        return self.drawn_curve(through=False)[2:]

    def drawn_curve(self, *, through: bool) -> tuple[Curve, Floats, Floats, Floats]:
        """A curve in short steps, with the λ, the load in MW and the bus voltages of its points."""
        grid = self._grid
        curve = trace(
            grid, self._direction, solved(grid), through=through, stride=short_stride(grid)
        )
        points = [point for point in curve.points if curve.nose or point.multiplier <= _FURTHEST]
        voltages = np.array([bus_voltages(point.state) for point in points])
        return (
            curve,
            np.array([point.multiplier for point in points]),
            np.array([point.state.network.load_mw for point in points]),
            voltages.reshape(-1, len(self.feeder.buses)),
        )

    @cached_property
    def curve(self) -> Curve:
        """The one continuation that the nose and the headroom are read from."""
        return trace(self._grid, self._direction)

    @cached_property
    def _grid(self) -> Network:
        return network(self.feeder, reactive_limits=self.reactive_limits)

    @property
    def _direction(self) -> Direction:
        return growth(self.feeder, self.grow_buses, scale_generation=self.scale_generation)

    @cached_property
    def _sources(self) -> list[int]:
        return [self._grid.wiring.bus_index[source.bus] for source in self.feeder.sources]

    def _lowest(self, point: CurvePoint, above: Floats | float = 0.0) -> float:
        voltages = bus_voltages(point.state) - above
        voltages[self._sources] = np.inf
        return float(voltages.min())


class RadialWithGrowingGeneration(Meshed):
    """A tree's own continuation lets only loads grow, so its margins are found as a mesh's are."""

    def power_flow(self, tolerance: float = TOLERANCE) -> PowerFlow:
        return Radial(self.feeder, reactive_limits=self.reactive_limits).power_flow(tolerance)

    def indices(self, flow: PowerFlow) -> DeterminantIndices:
        return Radial(flow.feeder).indices(flow)


def bus_voltages(state: NodalState) -> Floats:
    """Magnitudes in the order of ``feeder.buses``."""
    wires = state.network.wiring
    return np.asarray(state.magnitude[wires.bus_node] * abs(wires.bus_ratio), float)


def weakest_bus(point: CurvePoint) -> str:
    """The largest |dV/dλ|; where generators hold every voltage, the fastest angle."""
    weakness = point.weakness
    if not weakness.any():
        weakness = abs(point.tangent[: len(weakness)])
    return point.state.network.ids[int(np.argmax(weakness * (1 + 1e-9) >= weakness.max()))]


def short_stride(grid: Network) -> float:
    """Short enough for a smooth picture, where that is cheap."""
    return 0.03 if len(grid.ids) < 500 else 0.1


def _zip_factors(feeder: Feeder, state: NodalState) -> Floats:
    """By bus, the P and the Q that its load draws, per unit of what it draws at 1 pu."""
    voltage, (impedance, current) = bus_voltages(state), _zip_shares(feeder)
    return np.asarray(1 + impedance * (voltage**2 - 1) + current * (voltage - 1), float)


@derived
def _zip_shares(feeder: Feeder) -> Floats:
    """The shares of constant impedance and of constant current, in each bus's P and Q."""
    index = {bus.id: k for k, bus in enumerate(feeder.buses)}
    parts = np.zeros((3, 2, len(index)))
    for load in feeder.loads:
        p, q = load.p_mw, load.q_mvar
        parts[:, 0, index[load.bus]] += p, p * load.p_impedance, p * load.p_current
        parts[:, 1, index[load.bus]] += q, q * load.q_impedance, q * load.q_current
    shares: Floats = np.divide(parts[1:], parts[0], out=0 * parts[1:], where=parts[0] != 0)
    return shares
