"""What a voltage regulator tells the root of its mode, and the mode that the root pins it in."""

from __future__ import annotations

import math
from typing import NamedTuple

from nosepoint.agents.measurement import Value
from nosepoint.broker.messages.fit import Findings, RegulatorMode
from nosepoint.grid import step

_PLAIN = 6.0  # deviations


def _outputs(node: step.Node, now: float) -> dict[float, float]:
    """By mode. A regulating one starts from the output that it has ``now``."""
    within = min(max(now, node.min_q), node.max_q)
    outputs = {step.REGULATING: within, step.AT_MAX: node.max_q, step.AT_MIN: node.min_q}
    return {mode: output for mode, output in outputs.items() if math.isfinite(output)}


class Pin(NamedTuple):
    """A mode to keep, and a first output. It is ``plain`` if the bus's own meter shows it."""

    mode: float
    output: float
    plain: bool = False


def pinned(
    bus: str, node: step.Node | None, findings: Findings, output: float, voltage: Value | None
) -> Pin | None:
    """A ``voltage`` far from the set-point leaves one mode: in any other it would be an outlier."""
    if node is None or not node.v_set:
        return None
    outputs = _outputs(node, output)
    if voltage and abs(off := voltage.value - math.sqrt(node.v_set)) > _PLAIN * voltage.sigma:
        mode = step.AT_MIN if off > 0 else step.AT_MAX
        if mode in outputs and node.min_q < node.max_q:
            return Pin(mode, outputs[mode], plain=True)
    modes = (one.mode for one in findings.pinned if one.bus == bus and one.mode in outputs)
    return next((Pin(mode, outputs[mode]) for mode in modes), None)


def shown(
    bus: str, node: step.Node | None, pin: Pin | None, mode: float, v: float, output: float
) -> RegulatorMode | None:
    """``None`` unless it has a choice of modes."""
    if node is None or not node.v_set or node.min_q >= node.max_q or (pin and pin.plain):
        return None
    wanted = step.regulate(node, mode, v, output)[0]
    others = tuple(sorted(_outputs(node, output).keys() - {mode}, key=lambda one: one != wanted))
    holds = wanted == mode
    return RegulatorMode(bus=bus, mode=mode, others=others, holds=holds) if others else None
