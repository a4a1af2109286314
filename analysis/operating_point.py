"""Everything that the agents would agree on at one operating point, computed centrally."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

from nosepoint.analysis.formulations.base import Formulation
from nosepoint.analysis.formulations.choice import formulate
from nosepoint.analysis.results import DeterminantIndices, Nose, PowerFlow
from nosepoint.grid.bounds import GapBounds
from nosepoint.grid.errors import InputError, NoSolutionError
from nosepoint.grid.meshed.options import limits_apply
from nosepoint.grid.model import Feeder
from nosepoint.grid.nose.steering import Outcome

JSON_VERSION = 1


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


@dataclass(frozen=True)
class Analysis:
    """The attributes are the keys of ``nosepoint analyze --json``. What is undefined is ``None``.

    ``gap`` is VSIA − VSI. ``bounds`` says how large it can be, and whether the proof applies.
    ``reasons`` says, by key, why a figure is ``None``.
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

    def to_dict(self) -> dict[str, Any]:
        """Plain values, as in the JSON."""
        bounds = self.bounds
        return {
            "version": JSON_VERSION,
            **{item.name: getattr(self, item.name) for item in fields(self)},
            "bounds": bounds and {item.name: getattr(bounds, item.name) for item in fields(bounds)},
            "grow_buses": self.grow_buses and list(self.grow_buses),
            "per_bus": [bus._asdict() for bus in self.per_bus],
        }


def analyze(
    feeder: Feeder,
    *,
    grow_buses: Collection[str] | None = None,
    min_voltage_pu: float = 0.9,
    scale_generation: bool = False,
    reactive_limits: bool | None = None,
) -> Analysis:
    """Voltages, indices and margins. Past the nose this raises ``NoSolutionError``.

    The margin is for the growth of every load, or of those at ``grow_buses``, and the headroom is
    the growth at which a voltage falls to ``min_voltage_pu``. The last two options are as for
    ``find_nose``.
    """
    formulation = formulate(feeder, grow_buses, scale_generation, reactive_limits)
    check_voltage_limit(min_voltage_pu)
    flow, nose = _solved(formulation), formulation.nose()
    headroom, indices = (
        formulation.headroom_percent(min_voltage_pu, nose),
        formulation.indices(flow),
    )
    return Analysis(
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
        voltage_limit_pu=min_voltage_pu,
        voltage_headroom_percent=headroom,
        reasons=_reasons(indices, nose, headroom),
        per_bus=_per_bus(flow, indices, nose),
    )


def check_voltage_limit(min_voltage_pu: float) -> None:
    if not 0 < min_voltage_pu <= 2:
        raise InputError(
            f"the voltage limit must be above 0 and at most 2 pu, not {min_voltage_pu}"
        )


def _reasons(indices: DeterminantIndices, nose: Nose, headroom: float | None) -> dict[str, str]:
    reasons = dict(indices.reasons)
    if nose.reason:
        missing = [item.name for item in fields(nose) if getattr(nose, item.name) is None]
        reasons |= dict.fromkeys(missing, nose.reason)
    if headroom is None:
        reasons["voltage_headroom_percent"] = "no amount of the growing load meets the limit"
    return reasons


def _solved(formulation: Formulation) -> PowerFlow:
    try:
        return formulation.power_flow()
    except NoSolutionError as error:
        multiplier = replace(formulation, grow_buses=None).nose().nose_multiplier
        if multiplier is None or not 0 < multiplier < 1:
            raise
        raise NoSolutionError(
            f"{error}; the nose is at {multiplier * formulation.feeder.load_mw:.6g} MW, "
            f"{100 * multiplier:.4g}% of that"
        ) from None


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
