"""The powers that two buses can draw together, and how much of that each criterion certifies."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from nosepoint.analysis.equivalent import BalancedEquivalent, as_balanced
from nosepoint.analysis.planning.verify import JsonResult, check_range
from nosepoint.grid.arrays import Floats
from nosepoint.grid.errors import InputError
from nosepoint.grid.model import Feeder, as_ids, require_feeder

if TYPE_CHECKING:
    from nosepoint.analysis.planning.rays import Criterion, DemandPlane, Ray

VSIA_LEVELS = (-0.2, -0.4, -0.8)
RAYS = 17


@dataclass(frozen=True)
class Boundary:
    """Where a criterion stops holding, with a point on each ray, and never beyond the nose.

    ``share`` is its part of the true area. ``rays_at_collapse`` counts the rays on which it still
    holds at the nose, and so gives no warning. If it does not apply, ``reason`` says why.
    """

    name: str
    title: str
    share: float | None
    rays_at_collapse: int = 0
    reason: str | None = None
    points: tuple[tuple[float, float], ...] = field(default=(), repr=False)


@dataclass(frozen=True)
class Region(JsonResult):
    """Points are the demand at the two buses in ``unit``; a negative one is generation.

    ``exact`` has the nose of each ray. ``area`` is what it encloses, in ``unit`` squared.
    """

    feeder: Feeder
    buses: tuple[str, ...]
    quantity: str
    unit: str
    now: tuple[float, float]
    area: float
    exact: tuple[tuple[float, float], ...] = field(repr=False)
    boundaries: tuple[Boundary, ...]
    notes: tuple[str, ...] = ()
    balanced_equivalent: BalancedEquivalent | None = None


def plan_region(
    feeder: Feeder,
    buses: Collection[str],
    *,
    quantity: str = "pq",
    generation: bool = False,
    min_voltage_pu: float = 0.9,
    max_voltage_pu: float = 1.1,
    vsia_levels: Sequence[float] = VSIA_LEVELS,
    rays: int = RAYS,
    reactive_limits: bool | None = None,
) -> Region:
    """Follow ``rays`` continuations in each quadrant, out from zero demand at the two buses.

    ``quantity`` is what varies: ``"pq"`` at each bus's own power factor, ``"p"`` or ``"q"``.
    Only the quadrant of demand is mapped, unless ``generation`` asks for all four.
    """
    from nosepoint.analysis.planning.rays import MOST_VOLTAGE_PU, DemandPlane, criteria

    require_feeder(feeder)
    pair = as_ids(buses)
    pair = feeder.bus_ids(pair) if len(pair) == 2 else pair
    if len(pair) != 2:
        raise InputError(f"the region needs two different buses, not {len(pair)}")
    if quantity not in ("pq", "p", "q"):
        raise InputError(f"the quantity is 'pq', 'p' or 'q', not {quantity!r}")
    check_range("the lowest voltage in pu", min_voltage_pu, 0.01, 2)
    check_range("the highest voltage in pu", max_voltage_pu, min_voltage_pu, 2)
    check_range("the number of rays", rays, 3, 1000)
    for level in vsia_levels:
        check_range("a level of VSIA", level, -100, 100)
    tests = criteria(min_voltage_pu, max_voltage_pu, vsia_levels)
    feeder, mark = as_balanced(feeder, reactive_limits=reactive_limits)
    plane = DemandPlane(feeder, pair, quantity, reactive_limits, tests)
    traced = _fan(plane, int(rays), generation)
    exact = np.array([ray.end for ray in traced])
    notes = [mark.note] if mark else []
    if unbounded := sum(not ray.at_nose for ray in traced):
        notes.append(
            f"{unbounded} of {len(traced)} rays end with no nose, where a voltage passes "
            f"{MOST_VOLTAGE_PU:g} pu or the continuation stops: the true area is larger"
        )
    boundaries = tuple(_boundary(test, traced, exact) for test in tests)
    unit = "MVAr" if quantity == "q" else "MW"
    return Region(
        feeder,
        pair,
        quantity,
        unit,
        plane.now,
        _area(exact),
        _pairs(exact),
        boundaries,
        (*notes,),
        mark,
    )


def _fan(plane: DemandPlane, rays: int, generation: bool) -> list[Ray]:
    """Anticlockwise, and evenly spaced once each half axis is scaled to its own nose."""
    corners = [(1, 0), (0, 1), (-1, 0), (0, -1)][: 4 if generation else 2]
    axes = [plane.ray(np.array(corner, float)) for corner in corners]
    axes += axes[:1] if generation else []
    traced = axes[:1]
    for first, second in itertools.pairwise(axes):
        for angle in np.linspace(0, math.pi / 2, rays)[1:-1]:
            traced.append(plane.ray(math.cos(angle) * first.end + math.sin(angle) * second.end))
        traced.append(second)
    return traced


def _boundary(test: Criterion, traced: list[Ray], exact: Floats) -> Boundary:
    reaches = [ray.reach[test.name] for ray in traced]
    if reason := next((reach for reach in reaches if isinstance(reach, str)), None):
        return Boundary(test.name, test.title, None, reason=reason)
    points = exact * np.array(reaches, float)[:, None]
    blind = sum(ray.at_nose and reach == 1 for ray, reach in zip(traced, reaches, strict=True))
    reason = None if points.any() else "it already fails with no demand at the two buses"
    return Boundary(
        test.name, test.title, _area(points) / _area(exact), blind, reason, _pairs(points)
    )


def _area(points: Floats) -> float:
    """Of the triangles between the origin and each two neighbouring points."""
    x, y = points.T
    return float((x[:-1] * y[1:] - x[1:] * y[:-1]).sum() / 2)


def _pairs(points: Floats) -> tuple[tuple[float, float], ...]:
    return tuple((x + 0.0, y + 0.0) for x, y in points.tolist())
