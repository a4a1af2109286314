"""The one place where a feeder's formulation is chosen."""

from __future__ import annotations

from collections.abc import Collection
from numbers import Integral

from nosepoint.analysis.formulations.base import Formulation
from nosepoint.analysis.formulations.radial import Radial
from nosepoint.grid.errors import InputError
from nosepoint.grid.meshed.options import on_tree
from nosepoint.grid.model import Feeder, derived, require_feeder


@derived
def formulation_for(feeder: Feeder) -> type[Formulation]:
    if feeder.circuit is not None:
        from nosepoint.analysis.formulations.unbalanced import Unbalanced

        return Unbalanced
    if on_tree(feeder):
        return Radial
    from nosepoint.analysis.formulations.meshed import Meshed  # SciPy is slow to import

    return Meshed


def formulate(
    feeder: Feeder,
    grow_buses: Collection[str] | None = None,
    scale_generation: bool = False,
    reactive_limits: bool | None = None,
    grow_phase: int | None = None,
    regulators: str = "hold",
) -> Formulation:
    """Check the options, which are those of ``find_nose``, and put the feeder in its equations."""
    require_feeder(feeder)
    chosen = None if grow_buses is None else chosen_buses(feeder, grow_buses)
    if grow_phase is not None:
        if feeder.circuit is None:
            raise InputError(f"{feeder.name} is balanced, so one phase cannot grow alone")
        if isinstance(grow_phase, bool) or not isinstance(grow_phase, Integral):
            raise InputError(f"grow_phase is a number, such as 1, 2 or 3, not {grow_phase!r}")
        grow_phase = int(grow_phase)
    formulation = formulation_for(feeder)
    if regulators not in ("hold", "act"):
        raise InputError(f"regulators is 'hold' or 'act', not {regulators!r}")
    if regulators == "act":
        if feeder.circuit is None:
            raise InputError(f"{feeder.name} is balanced, so it has no regulators that could act")
        from nosepoint.analysis.formulations.acting import Acting

        formulation = Acting
    if scale_generation and feeder.generators and formulation is Radial:
        from nosepoint.analysis.formulations.meshed import RadialWithGrowingGeneration

        formulation = RadialWithGrowingGeneration
    return formulation(feeder, chosen, scale_generation, reactive_limits, grow_phase)


def chosen_buses(feeder: Feeder, buses: Collection[str]) -> tuple[str, ...]:
    """Distinct, known ids."""
    chosen = feeder.bus_ids(buses)
    if not chosen:
        raise InputError("grow_buses is empty; leave it out to let every load grow")
    return chosen
