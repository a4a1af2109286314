"""The plant of a site, whether it runs with the rest or as a service of its own."""

from __future__ import annotations

import secrets
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING

from nosepoint.broker.log import log

if TYPE_CHECKING:
    from nosepoint.agents.settings import Settings
    from nosepoint.grid.model import Feeder
    from nosepoint.simulator.historian.replay import Replay
    from nosepoint.simulator.plant import Plant
    from nosepoint.simulator.scenario import Scenario

_MOST_INTERPRETED = 150


def solver_for(feeder: Feeder) -> AbstractContextManager[None]:
    """On a small feeder the agents take far longer than plain Python does: start without numba."""
    from nosepoint.grid.compiled import interpreted

    return interpreted(len(feeder.buses) <= _MOST_INTERPRETED)


def build_plant(
    feeder: Feeder, scenario: Scenario, settings: Settings, seed: int, run: str | None = None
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
    )


def log_notices(plant: Plant | Replay) -> None:
    while plant.notices:
        log.warning("%s", plant.notices.popleft())
