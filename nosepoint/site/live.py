"""A whole site on an MQTT broker.

The agents are in child processes. The plant and the checker each have a thread, so that neither's
computing delays the other's heartbeats or the views.
"""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Sequence

from nosepoint.broker.child import Child
from nosepoint.broker.discovery import SiteDiscovery
from nosepoint.broker.endpoint import BrokerError, Endpoint
from nosepoint.broker.loop import in_thread, race
from nosepoint.broker.runner import Runner
from nosepoint.broker.topics import EVERY_SITE

_POLL_SECONDS = 0.02


async def require_free(endpoint: Endpoint, site: str, wait: float) -> None:
    """Refuse to start where a run is going on, before any agent could disturb it."""
    async with SiteDiscovery(endpoint, site, wait) as discovery:
        if discovery.known:
            await discovery.listen(enough=1)
    if discovery.live:
        raise _taken(endpoint, site)


async def require_none_running(endpoint: Endpoint, sites: Sequence[str], wait: float) -> None:
    """The same for many sites at once. It needs only the right to read their summaries."""
    from nosepoint.dashboard.ranking import LISTEN_SECONDS, Ranking

    ranking = Ranking()
    async with Runner(ranking, endpoint, EVERY_SITE, wait=wait, on_link=ranking.linked):
        await asyncio.sleep(LISTEN_SECONDS)
        await until(lambda: ranking.settled)
        for site in filter(ranking.hears, sites):
            raise _taken(endpoint, site)


def _taken(endpoint: Endpoint, site: str) -> BrokerError:
    return BrokerError(
        f"another run is using site '{site}' on {endpoint.url}; "
        "stop it, or choose another name with --site"
    )


async def play(
    plant: Runner,
    checker: Runner,
    observers: Sequence[Runner],
    children: Sequence[Child],
    done: Callable[[], bool],
) -> None:
    """Run until ``done()``. The plant starts last, so that step 0 finds everybody listening."""

    async def lead() -> None:
        for child in children:
            await child.started()
        await until(lambda: all(runner.online for runner in (checker, *observers)))
        await race(in_thread(plant.run()), until(done))

    await race(
        lead(),
        in_thread(checker.run()),
        *(runner.run() for runner in observers),
        *(child.supervise() for child in children),
    )


async def until(condition: Callable[[], bool], every: float = _POLL_SECONDS) -> None:
    while not condition():
        await asyncio.sleep(every)
