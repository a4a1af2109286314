"""Where a looped feeder's generators hold the voltage."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from nosepoint.grid.errors import InputError
from nosepoint.grid.lines import is_switch, switch_impedance_pu
from nosepoint.grid.model import Feeder


class Control(NamedTuple):
    """The generators that hold a bus's squared voltage, with their limits in MVAr."""

    v_set: float
    min_q: float
    max_q: float


def regulators(feeder: Feeder, order: Iterable[str]) -> dict[str, Control]:
    """Buses that closed switches join have one regulator between them, or none beside a source.

    It stands at the first of them in ``order``, the energised buses with parents first. Behind a
    switch its pivot would be zero, and would read as the nose.
    """
    sources = [source.bus for source in feeder.sources]
    heads, found = _heads(feeder, (*sources, *order)), dict[str, Control]()
    for unit in feeder.generators:
        if unit.voltage_pu is None or unit.bus not in heads or heads[unit.bus][0] in sources:
            continue
        bus, ratio = heads[unit.bus]
        held = unit.voltage_pu / ratio
        v_set, low, high = found.get(bus, (held**2, 0.0, 0.0))
        if not math.isclose(math.sqrt(v_set), held, rel_tol=1e-9):
            raise InputError(
                f"{feeder.name}: generator {unit.id} holds bus {bus} at {held:g} pu, "
                f"but another holds it at {math.sqrt(v_set):g} pu"
            )
        low += -math.inf if unit.min_q_mvar is None else unit.min_q_mvar
        high += math.inf if unit.max_q_mvar is None else unit.max_q_mvar
        found[bus] = Control(v_set, low, high)
    return found


def _heads(feeder: Feeder, order: Iterable[str]) -> dict[str, tuple[str, float]]:
    """For each bus, the first that switches join it to, and its voltage over that one's."""
    switch_pu, across = switch_impedance_pu(feeder), defaultdict(list)
    for line in feeder.lines:
        if line.closed and is_switch(line, switch_pu):
            across[line.from_bus].append((line.to_bus, 1 / line.tap))
            across[line.to_bus].append((line.from_bus, line.tap))
    heads: dict[str, tuple[str, float]] = {}
    for head in order:
        reached = [(head, 1.0)]
        for bus, ratio in reached:
            if bus not in heads:
                heads[bus] = head, ratio
                reached += [(other, ratio * turns) for other, turns in across[bus]]
    return heads
