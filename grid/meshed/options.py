"""Which solver a feeder gets, and whether its reactive limits bind. This module needs no SciPy."""

from __future__ import annotations

from dataclasses import replace

from nosepoint.grid.errors import NotRadialError
from nosepoint.grid.model import Feeder, derived
from nosepoint.grid.redispatch import with_powers
from nosepoint.grid.topology import is_radial
from nosepoint.grid.tree import tree


@derived
def on_tree(feeder: Feeder) -> bool:
    """Whether the tree solvers can take it. Parallel lines of unequal phase shift are a loop."""
    try:
        tree(feeder)
    except NotRadialError:
        return False
    return True


def limits_apply(feeder: Feeder, reactive_limits: bool | None) -> bool:
    """By default they do on a radial feeder, as in the plant, and not on a meshed grid."""
    return is_radial(feeder) if reactive_limits is None else reactive_limits


@derived
def without_limits(feeder: Feeder) -> Feeder:
    units = tuple(replace(unit, min_q_mvar=None, max_q_mvar=None) for unit in feeder.generators)
    return replace(feeder, generators=units)


def loaded(feeder: Feeder, multiplier: float, scale_generation: bool = False) -> Feeder:
    """Every load multiplied, and with ``scale_generation`` every generator's P."""
    if multiplier == 1:
        return feeder
    if scale_generation:
        units = tuple(replace(unit, p_mw=unit.p_mw * multiplier) for unit in feeder.generators)
        feeder = with_powers(feeder, generators=units)
    return feeder.scaled(multiplier)
