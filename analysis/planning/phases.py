"""Ranks the single-phase loads and laterals by the margin that a change of phase would win."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from nosepoint.analysis.formulations.choice import formulate
from nosepoint.analysis.margin import find_nose
from nosepoint.analysis.planning.verify import (
    Assessment,
    JsonResult,
    MarginOptions,
    assess,
    check_range,
)
from nosepoint.grid.errors import InputError, NosepointError
from nosepoint.grid.model import Feeder, require_feeder
from nosepoint.grid.topology import topology

if TYPE_CHECKING:
    from nosepoint.grid.phases.rephasing import Reconnection

# Fewer points of margin than this are not worth a crew.
LEAST_GAIN_PERCENT = 0.01


@dataclass(frozen=True)
class PhaseChange:
    """A load, or the first line or transformer of a lateral, moves between conductors of ``bus``.

    One between two phases has both in ``from_phases``. ``load_mw`` is the load that moves, and
    ``gain_percent`` the points of margin that this change wins when it is made alone.
    """

    kind: str
    id: str
    bus: str
    from_phases: tuple[int, ...]
    to_phases: tuple[int, ...]
    load_mw: float
    gain_percent: float
    after: Assessment


@dataclass(frozen=True)
class PhaseChanges(JsonResult):
    """The changes, with the largest gain first. ``feeder`` is the unchanged one.

    Of the ``possible`` changes, ``tried`` got a continuation of their own.
    """

    feeder: Feeder
    before: Assessment
    possible: int
    tried: int
    changes: tuple[PhaseChange, ...] = field(repr=False)
    notes: tuple[str, ...] = ()

    def feeder_after(self, change: PhaseChange) -> Feeder:
        """The feeder that ``change.after`` describes."""
        from nosepoint.grid.phases.rephasing import reconnections

        assert self.feeder.circuit is not None
        for option in reconnections(self.feeder.circuit):
            if _named(self.feeder, option) == (
                (change.kind, change.id, change.bus, change.from_phases, change.to_phases)
            ):
                return replace(self.feeder, circuit=option.applied(self.feeder.circuit))
        raise InputError(f"{self.feeder.name} has no {change.kind} {change.id} that can move so")


def plan_phases(
    feeder: Feeder,
    *,
    count: int = 10,
    tries: int = 200,
    scale_generation: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> PhaseChanges:
    """The ``count`` loads or laterals that gain most, each on its best phase.

    Each change gets a continuation of its own. If there are more than ``tries``, those with the
    largest first-order gains do. ``progress`` is called with the number done and their total.
    """
    from nosepoint.analysis.formulations.unbalanced import Unbalanced
    from nosepoint.grid.phases.rephasing import estimates, reconnections

    require_feeder(feeder)
    check_range("the number of changes to list", count, 1, 1e6)
    check_range("the number of changes to try", tries, 1, 1e6)
    model, growth = formulate(feeder, None, scale_generation), MarginOptions(scale_generation)
    if feeder.circuit is None or not isinstance(model, Unbalanced):
        raise InputError(f"{feeder.name} is balanced, so it has no phases to move a load between")
    before = assess(feeder, growth)
    if before.margin_percent is None:
        raise NosepointError(f"{feeder.name}: no nose was found, so there is no margin to plan for")
    options, beyond = reconnections(feeder.circuit), _load_beyond(feeder)
    sizes = [
        feeder.circuit.loads[one.place].p_mw if one.kind == "load" else beyond[one.fed]
        for one in options
    ]
    hopes = estimates(model.collapse, options) or [0.0] * len(options)
    order = sorted(range(len(options)), key=lambda k: (-hopes[k], -sizes[k]))
    best: dict[tuple[str, int], tuple[float, int]] = {}
    chosen, notes = order[: int(tries)], []
    if len(chosen) < len(options):
        notes.append("only the likeliest changes were tried, so another may gain more")
    for done, k in enumerate(chosen, 1):
        moved = replace(feeder, circuit=options[k].applied(feeder.circuit))
        margin = find_nose(moved, scale_generation=scale_generation).margin_percent
        gain, key = -math.inf if margin is None else margin - before.rank, options[k][:2]
        if gain > best.get(key, (LEAST_GAIN_PERCENT,))[0]:
            best[key] = gain, k
        if progress:
            progress(done, len(chosen))
    changes = []
    for gain, k in sorted(best.values(), key=lambda pair: -pair[0])[: int(count)]:
        after = assess(replace(feeder, circuit=options[k].applied(feeder.circuit)), growth)
        changes.append(PhaseChange(*_named(feeder, options[k]), sizes[k], gain, after))
    return PhaseChanges(feeder, before, len(options), len(chosen), tuple(changes), tuple(notes))


def _named(
    feeder: Feeder, option: Reconnection
) -> tuple[str, str, str, tuple[int, ...], tuple[int, ...]]:
    from nosepoint.grid.phases.network import network

    circuit = feeder.circuit
    assert circuit is not None
    phases = network(circuit).buses[option.bus].phases
    old, new = (tuple(k for k in leg if k in phases) for leg in (option.old, option.new))
    table = circuit.loads if option.kind == "load" else circuit.elements
    return option.kind, table[option.place].id, option.bus, old, new


def _load_beyond(feeder: Feeder) -> dict[str, float]:
    """The MW at each bus and at those that it feeds."""
    totals: dict[str, float] = defaultdict(float)
    for load in feeder.loads:
        totals[load.bus] += load.p_mw
    for bus, parent in reversed(topology(feeder).parent.items()):
        if parent is not None:
            totals[parent] += totals[bus]
    return totals
