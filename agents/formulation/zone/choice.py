"""Which compiled case a section gets, if any. Only then are numpy and numba loaded."""

from __future__ import annotations

from nosepoint.agents.formulation.radial import RadialBus
from nosepoint.agents.formulation.zone.compiled import Compiled
from nosepoint.agents.formulation.zone.shape import Shape


def prepare(buses: int, *, radial: bool) -> None:
    """Load what a zone will need before its agent connects, or its first step would stall."""
    if buses > 1 and radial:
        from nosepoint.agents.formulation.zone.radial import load_kernels

        load_kernels()
    elif buses > 1:
        from nosepoint.agents.formulation.zone import nodal

        nodal.load_kernels()


def compile_section(shape: Shape) -> Compiled | None:
    if all(isinstance(bus, RadialBus) for bus in shape.buses):
        from nosepoint.agents.formulation.zone.radial import RadialSection

        return RadialSection(shape)
    if any(isinstance(bus, RadialBus) for bus in shape.buses):
        return None
    from nosepoint.agents.formulation.zone.nodal import NodalSection

    try:
        return NodalSection(shape)
    except ValueError:  # the buses' connections do not fit together
        return None
