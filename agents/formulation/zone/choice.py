"""Which compiled case a section gets, if any. Only then are numpy and numba loaded."""

from __future__ import annotations

from nosepoint.agents.formulation.zone.compiled import Compiled
from nosepoint.agents.formulation.zone.shape import Shape


def compile_section(shape: Shape) -> Compiled | None:
    return None
