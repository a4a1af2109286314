"""Every index at one operating point."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from nosepoint.analysis.equivalent import as_balanced
from nosepoint.analysis.formulations.choice import chosen_buses
from nosepoint.analysis.indices.index import IndexValue
from nosepoint.grid.model import Feeder, require_feeder


def indices(
    feeder: Feeder,
    names: Collection[str] | None = None,
    *,
    lossless: bool = False,
    reactive_limits: bool | None = None,
    grow_buses: Collection[str] | None = None,
    scale_generation: bool = False,
) -> dict[str, IndexValue]:
    """All indices, or those of ``names``. Past the nose this raises ``NoSolutionError``.

    ``lossless`` first removes every resistance and shunt conductance. The other options are as
    for ``find_nose``; the direction matters to the indices that watch the load move.
    """
    from nosepoint.analysis.indices.snapshot import Snapshot
    from nosepoint.analysis.indices.table import chosen
    from nosepoint.grid.meshed.flow import solved
    from nosepoint.grid.meshed.network import growth, network, without_losses

    require_feeder(feeder)
    wanted = chosen(names)
    buses = None if grow_buses is None else chosen_buses(feeder, grow_buses)
    feeder, mark = as_balanced(feeder, buses, scale_generation, reactive_limits)
    subject = without_losses(feeder) if lossless else feeder
    state = solved(network(subject, reactive_limits=reactive_limits))
    snapshot = Snapshot(subject, state, growth(subject, buses, scale_generation=scale_generation))
    return {
        index.name: replace(index.evaluate(snapshot), balanced_equivalent=mark) for index in wanted
    }
