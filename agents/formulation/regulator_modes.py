"""What a voltage regulator tells the root of its mode, and the mode that the root pins it in."""

from __future__ import annotations

import math

from nosepoint.broker.messages.fit import Findings, RegulatorMode
from nosepoint.grid import step


def _outputs(node: step.Node, now: float) -> dict[float, float]:
    """By mode. A regulating one starts from the output that it has ``now``."""
    within = min(max(now, node.min_q), node.max_q)
    outputs = {step.REGULATING: within, step.AT_MAX: node.max_q, step.AT_MIN: node.min_q}
    return {mode: output for mode, output in outputs.items() if math.isfinite(output)}


def pinned(
    bus: str, node: step.Node | None, findings: Findings, output: float
) -> tuple[float, float] | None:
    """The mode that it must keep, and a first output."""
    outputs = _outputs(node, output) if node and node.v_set else {}
    modes = (one.mode for one in findings.pinned if one.bus == bus and one.mode in outputs)
    return next(((mode, outputs[mode]) for mode in modes), None)


def shown(
    bus: str, node: step.Node | None, mode: float, v: float, output: float
) -> RegulatorMode | None:
    """``None`` unless it has a choice of modes."""
    if node is None or not node.v_set or node.min_q >= node.max_q:
        return None
    wanted = step.regulate(node, mode, v, output)[0]
    others = tuple(sorted(_outputs(node, output).keys() - {mode}, key=lambda one: one != wanted))
    holds = wanted == mode
    return RegulatorMode(bus=bus, mode=mode, others=others, holds=holds) if others else None
