"""The plant of a site, whether it runs with the rest or as a service of its own."""

from __future__ import annotations

import secrets
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING

from nosepoint.broker.log import log

if TYPE_CHECKING:
    from nosepoint.agents.settings import Settings
    from nosepoint.grid.model import Feeder
    from nosepoint.grid.zones import Zones
    from nosepoint.simulator.plant import Plant
    from nosepoint.simulator.scenario import Scenario
    from nosepoint.simulator.stepper import Stepper

_MOST_INTERPRETED = 150
# A bus agent's share of a step, as measured in docs/explanation/performance.md.
_SECONDS_A_BUS, _SECONDS_BY_CONDUCTOR = 0.003, 0.01
_FEWEST_FOR_ZONES, _PATIENCE_SECONDS = 200, 10.0
_ZONE_SIZES = (20, 50, 100, 200, 500, 1000, 2000, 5000)


def solver_for(feeder: Feeder) -> AbstractContextManager[None]:
    """On a small feeder the agents take far longer than plain Python does: start without numba."""
    from nosepoint.grid.compiled import interpreted

    return interpreted(len(feeder.buses) <= _MOST_INTERPRETED)


def build_plant(
    feeder: Feeder,
    scenario: Scenario,
    settings: Settings,
    seed: int,
    run: str | None = None,
    zones: Zones | None = None,
) -> Plant:
    """On a broker the run id owes nothing to the seed, or a second plant would go unnoticed."""
    from nosepoint.simulator.plant import Plant

    run, protected = run or secrets.token_hex(4), settings.protection is not None
    return Plant(
        feeder,
        scenario,
        settings.timing,
        run,
        seed=seed,
        accept_setpoints=protected,
        meters=settings.meters,
        zones=zones,
    )


def suggest_zones(feeder: Feeder, period: float) -> None:
    """Say so if one agent a bus would miss the period or, with none, keep the user waiting."""
    from nosepoint.agents.spec import by_conductor

    buses = len(feeder.buses)
    each = _SECONDS_BY_CONDUCTOR if by_conductor(feeder) else _SECONDS_A_BUS
    if buses < _FEWEST_FOR_ZONES or buses * each <= (period or _PATIENCE_SECONDS):
        return
    # A zone costs about as much as a few bus agents, and half the period is left to the rest.
    least = max(buses * 6 * each / (period or 1.0), buses**0.5)
    size = next((size for size in _ZONE_SIZES if size >= least), _ZONE_SIZES[-1])
    log.warning(
        "with an agent at each of its %s buses, a step of %s takes about %s s of one core%s; "
        "zones are far quicker: give every service --zone-size %d",
        f"{buses:,}",
        feeder.name,
        f"{float(f'{buses * each:.2g}'):,g}",
        f", and the period is {period:g} s" if period else "",
        size,
    )


def log_notices(plant: Stepper, heading: str = "") -> None:
    while plant.notices:
        log.warning("%s%s", heading, plant.notices.popleft())
