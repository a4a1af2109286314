"""Everything that the agents would agree on at one operating point, computed centrally."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from nosepoint.analysis.equivalent import KEY, BalancedEquivalent, as_record, compared
from nosepoint.analysis.formulations.base import Formulation
from nosepoint.analysis.formulations.choice import formulate
from nosepoint.analysis.limit_figures import LimitFigures, Limits, limit_figures
from nosepoint.analysis.results import DeterminantIndices, Nose, PowerFlow
from nosepoint.grid.bounds import GapBounds
from nosepoint.grid.errors import InputError, NoSolutionError
from nosepoint.grid.meshed.options import limits_apply
from nosepoint.grid.model import BALANCED, Feeder
from nosepoint.grid.nose.steering import Outcome
from nosepoint.grid.ratings import (
    MAX_UNBALANCE_PERCENT,
    MAX_VOLTAGE_PU,
    MIN_VOLTAGE_PU,
)

if TYPE_CHECKING:
    from nosepoint.grid.phases.ramp import ControlTravel

JSON_VERSION = 1
_OF_THE_NOSE = ("nose_multiplier", "margin_percent", "margin_mw", "weakest_bus", "nose_voltage_pu")
_PRICES = ("margin_lost_per_kw", "margin_lost_per_kvar")

_OF_PHASES = (
    "grow_phase",
    "min_voltage_phase",
    "weakest_phase",
    "max_unbalance_percent",
    "max_unbalance_bus",
    "balanced_margin_percent",
    "imbalance_cost_percent",
    KEY,
)


class BusFigures(NamedTuple):
    """One bus. ``term`` is its φ′_jj; a source has neither that nor a pivot.

    The last two are the points of margin lost for a kW or a kVAr added to its load.
    """

    bus: str
    voltage_pu: float
    angle_degrees: float
    load_mw: float
    load_mvar: float
    term: float | None
    pivot: float | None
    margin_lost_per_kw: float | None
    margin_lost_per_kvar: float | None


class PhaseFigures(NamedTuple):
    """One phase of a bus, measured ``to`` its neutral, to the next phase, or to earth, which is 0.

    ``source_phase`` is the one that feeds it, if only one does: a service transformer numbers its
    own conductors. Its load is at 1 pu, with half of each load between it and another phase.
    ``unbalance_percent`` is its bus's. The last two are for constant power added where its voltage
    is measured.
    """

    bus: str
    phase: int
    to: int
    source_phase: int | None
    voltage_pu: float
    angle_degrees: float
    unbalance_percent: float | None
    load_mw: float
    load_mvar: float
    term: float | None
    margin_lost_per_kw: float | None
    margin_lost_per_kvar: float | None


@dataclass(frozen=True)
class Analysis(LimitFigures):
    """The attributes are the keys of ``nosepoint analyze --json``. What is undefined is ``None``.

    ``gap`` is VSIA − VSI. ``bounds`` says how large it can be, and whether the proof applies.
    ``reasons`` says, by key, why a figure is ``None``.

    The attributes after ``per_bus`` are for unbalanced feeders. ``imbalance_cost_percent`` is the
    points of margin by which the balanced equivalent, with ``balanced_margin_percent``, is too
    hopeful. In ``per_bus``, a bus's voltage and term are those of its lowest phase.
    ``balanced_equivalent`` is set if the feeder was the equivalent alone.

    At ``limited_buses`` a reactive limit keeps a generator from holding its voltage.
    ``bus_names`` is the feeder's.
    """

    feeder: str
    buses: int
    load_mw: float
    loss_mw: float
    min_voltage_pu: float
    min_voltage_bus: str
    vsi: float | None
    vsia: float | None
    gap: float | None
    bounds: GapBounds | None
    grow_buses: tuple[str, ...] | None
    scale_generation: bool
    reactive_limits: bool
    outcome: Outcome
    nose_multiplier: float | None
    margin_percent: float | None
    margin_mw: float | None
    weakest_bus: str | None
    nose_voltage_pu: float | None
    voltage_limit_pu: float
    voltage_headroom_percent: float | None
    reasons: dict[str, str] = field(hash=False)
    per_bus: tuple[BusFigures, ...] = field(repr=False)
    grow_phase: int | None = None
    min_voltage_phase: int | None = None
    weakest_phase: int | None = None
    max_unbalance_percent: float | None = None
    max_unbalance_bus: str | None = None
    balanced_margin_percent: float | None = None
    imbalance_cost_percent: float | None = None
    per_phase: tuple[PhaseFigures, ...] = field(default=(), repr=False)
    balanced_equivalent: BalancedEquivalent | None = None
    regulators: str = "hold"
    controls: tuple[ControlTravel, ...] = field(default=(), repr=False)
    limited_buses: tuple[str, ...] = ()
    bus_names: dict[str, str] = field(default_factory=dict, hash=False, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Plain values, as in the JSON."""
        bounds = self.bounds
        record: dict[str, Any] = {
            "version": JSON_VERSION,
            **{
                item.name: getattr(self, item.name)
                for item in sorted(fields(self), key=lambda item: bool(item.kw_only))
            },
            "bounds": bounds and {item.name: getattr(bounds, item.name) for item in fields(bounds)},
            "grow_buses": self.grow_buses and list(self.grow_buses),
            "limited_buses": list(self.limited_buses),
            "per_bus": [bus._asdict() for bus in self.per_bus],
            "per_phase": [phase._asdict() for phase in self.per_phase],
            "per_line": [line._asdict() for line in self.per_line],
            "violations": [violation._asdict() for violation in self.violations],
            "controls": [control._asdict() for control in self.controls],
            KEY: None,
            **as_record(self.balanced_equivalent),
        }
        if not self.per_phase:
            unset = (key for key in _OF_PHASES if record[key] is None)
            record["reasons"] = dict.fromkeys(unset, "the model is balanced") | self.reasons
        return record


def analyze(
    feeder: Feeder,
    *,
    grow_buses: Collection[str] | None = None,
    grow_phase: int | None = None,
    min_voltage_pu: float = MIN_VOLTAGE_PU,
    scale_generation: bool = False,
    reactive_limits: bool | None = None,
    regulators: str = "hold",
    max_voltage_pu: float = MAX_VOLTAGE_PU,
    max_unbalance_percent: float = MAX_UNBALANCE_PERCENT,
) -> Analysis:
    """Voltages, indices and margins. Past the nose this raises ``NoSolutionError``.

    The margin is for the growth of every load, or of those at ``grow_buses``, and the voltage
    headroom is the growth at which the first bus falls to its lower limit. Each bus has its own
    voltage limits, unless others are given here. The other options are as for ``find_nose``.
    """
    formulation = formulate(
        feeder, grow_buses, scale_generation, reactive_limits, grow_phase, regulators
    )
    check_voltage_limit(min_voltage_pu)
    check_voltage_limit(max_voltage_pu)
    if max_voltage_pu is not MAX_VOLTAGE_PU and max_voltage_pu <= min_voltage_pu:
        raise InputError(f"the highest voltage must be above the lowest, {min_voltage_pu:g} pu")
    if not 0 < max_unbalance_percent <= 100:
        raise InputError(
            f"the unbalance limit is above 0 and at most 100%, not {max_unbalance_percent}"
        )
    flow, nose = _solved(formulation), formulation.nose()
    indices, headroom = (
        formulation.indices(flow),
        formulation.headroom_percent(min_voltage_pu, nose),
    )
    limits = Limits(min_voltage_pu, max_voltage_pu, max_unbalance_percent)
    of_limits, limit_pu, why_none = limit_figures(formulation, flow, nose, headroom, limits)
    result = Analysis(
        feeder=feeder.name,
        buses=len(feeder.buses),
        load_mw=feeder.load_mw,
        loss_mw=flow.loss_mw,
        min_voltage_pu=flow.min_voltage_pu,
        min_voltage_bus=flow.min_voltage_bus,
        vsi=indices.vsi,
        vsia=indices.vsia,
        gap=None if indices.vsi is None or indices.vsia is None else indices.vsia - indices.vsi,
        bounds=indices.bounds,
        grow_buses=formulation.grow_buses,
        scale_generation=scale_generation,
        reactive_limits=limits_apply(feeder, reactive_limits),
        outcome=nose.outcome,
        nose_multiplier=nose.nose_multiplier,
        margin_percent=nose.margin_percent,
        margin_mw=nose.margin_mw,
        weakest_bus=nose.weakest_bus,
        nose_voltage_pu=nose.nose_voltage_pu,
        voltage_limit_pu=float(limit_pu),
        voltage_headroom_percent=headroom,
        reasons=_reasons(indices, nose) | why_none,
        per_bus=_per_bus(flow, indices, nose),
        limited_buses=_limited_buses(flow),
        bus_names={bus: feeder.bus_names[bus] for bus in flow.bus_ids if bus in feeder.bus_names},
        **vars(of_limits),
    )
    if feeder.circuit is None:
        marked = BALANCED in feeder.notes
        return (
            replace(result, balanced_equivalent=compared(nose, None, result.load_mw))
            if marked
            else result
        )
    balanced, cost, reasons = _imbalance_cost(formulation, nose)
    return replace(
        result,
        grow_phase=formulation.grow_phase,
        min_voltage_phase=flow.min_voltage_phase,
        weakest_phase=nose.weakest_phase,
        max_unbalance_percent=flow.max_unbalance_percent,
        max_unbalance_bus=flow.max_unbalance_bus,
        balanced_margin_percent=balanced,
        imbalance_cost_percent=cost,
        reasons=result.reasons | reasons,
        per_phase=_per_phase(flow, indices, nose),
        regulators=regulators,
        controls=nose.controls,
    )


def _imbalance_cost(
    formulation: Formulation, nose: Nose
) -> tuple[float | None, float | None, dict[str, str]]:
    keys = ("balanced_margin_percent", "imbalance_cost_percent")
    if formulation.grow_phase is not None:
        return None, None, dict.fromkeys(keys, "a balanced equivalent cannot grow on one phase")
    if nose.controls:
        return None, None, dict.fromkeys(keys, "a balanced equivalent cannot move its taps")
    options = formulation.grow_buses, formulation.scale_generation, formulation.reactive_limits
    try:
        balanced = formulate(formulation.feeder.balanced(), *options).nose()
    except InputError as error:
        return None, None, dict.fromkeys(keys, f"the balanced equivalent is refused: {error}")
    if balanced.margin_percent is None:
        return None, None, dict.fromkeys(keys, f"in the balanced equivalent, {balanced.reason}")
    if nose.margin_percent is None:
        return balanced.margin_percent, None, {keys[1]: str(nose.reason)}
    return balanced.margin_percent, balanced.margin_percent - nose.margin_percent, {}


def check_voltage_limit(min_voltage_pu: float) -> None:
    if not 0 < min_voltage_pu <= 2:
        raise InputError(
            f"the voltage limit must be above 0 and at most 2 pu, not {min_voltage_pu}"
        )


def _reasons(indices: DeterminantIndices, nose: Nose) -> dict[str, str]:
    reasons = dict(indices.reasons)
    if nose.reason:
        reasons |= dict.fromkeys(_OF_THE_NOSE + _PRICES, nose.reason)
    elif nose.margin_lost_per_kw is None:
        reasons |= dict.fromkeys(
            _PRICES, "the curve does not fold at this nose, so it has no slope"
        )
    return reasons


def _solved(formulation: Formulation) -> PowerFlow:
    try:
        return formulation.power_flow()
    except NoSolutionError as error:
        multiplier = replace(formulation, grow_buses=None, grow_phase=None).nose().nose_multiplier
        if multiplier is None or not 0 < multiplier < 1:
            raise
        raise NoSolutionError(
            f"{error}; the nose is at {multiplier * formulation.feeder.load_mw:.6g} MW, "
            f"{100 * multiplier:.4g}% of that"
        ) from None


def _limited_buses(flow: PowerFlow) -> tuple[str, ...]:
    if flow.feeder.circuit:
        return ()
    fixed = {source.bus for source in flow.feeder.sources}
    limited = (
        unit.bus
        for unit in flow.feeder.generators
        if unit.voltage_pu and unit.bus not in fixed
        if (unit.min_q_mvar, unit.max_q_mvar) != (None, None)
        if abs(flow.voltages[unit.bus] - unit.voltage_pu) > 1e-7
    )
    return tuple(dict.fromkeys(limited))


def _per_bus(flow: PowerFlow, indices: DeterminantIndices, nose: Nose) -> tuple[BusFigures, ...]:
    ids = flow.bus_ids
    loads = dict.fromkeys(ids, 0j)
    for load in flow.feeder.loads:
        loads[load.bus] += complex(load.p_mw, load.q_mvar)
    per_kw, per_kvar = (
        [None] * len(ids) if lost is None else lost.tolist()
        for lost in (nose.margin_lost_per_kw, nose.margin_lost_per_kvar)
    )
    columns = (
        ids,
        flow.voltage_pu.tolist(),
        (flow.angle_degrees + 0.0).tolist(),
        [load.real for load in loads.values()],
        [load.imag for load in loads.values()],
        map(indices.terms.get, ids),
        map(indices.pivots.get, ids),
        per_kw,
        per_kvar,
    )
    return tuple(map(BusFigures._make, zip(*columns, strict=True)))


def _per_phase(
    flow: PowerFlow, indices: DeterminantIndices, nose: Nose
) -> tuple[PhaseFigures, ...]:
    from nosepoint.grid.phases.nominal import loads_by_phase

    assert flow._phases is not None
    state, meters, _ = flow._phases
    supply = state.demand.network.layout.supply
    loads, lost = loads_by_phase(state.demand), nose._lost_by_phase
    prices = [(None, None)] * len(meters.nodes) if lost is None else lost.T.tolist()
    return tuple(
        PhaseFigures(
            bus,
            phase,
            to,
            min(supply[bus, phase]) if len(supply[bus, phase]) == 1 else None,
            flow.phase_voltages[bus][phase],
            flow.phase_angles[bus][phase],
            flow.unbalance_percent.get(bus),
            loads[bus, phase].real,
            loads[bus, phase].imag,
            indices.phase_terms.get((bus, phase)),
            *price,
        )
        for (bus, phase), to, price in zip(meters.nodes, meters.to, prices, strict=True)
    )
