"""Many sites on one broker, a share of them in each of a few processes."""

from __future__ import annotations

import asyncio
import contextlib
import functools
from collections.abc import Iterator, Sequence

from nosepoint.agents.runner import Hosting
from nosepoint.broker.child import Child, Report
from nosepoint.broker.log import log
from nosepoint.broker.loop import allow_connections, race, run_async, tune_garbage_collector
from nosepoint.grid.errors import NosepointError
from nosepoint.site.plant import solver_for
from nosepoint.site.run import SiteRun

Hosted = tuple[SiteRun, Hosting]
_SERVICES = 4  # the plant, the checker, the dashboard and the agents' listener for faults
# Their steps are then spread over a period, and do not all fall due at once.
_STAGGER_SECONDS = 0.05


def connections(job: SiteRun) -> int:
    return len(job.zones.members if job.zones else job.feeder.buses) + _SERVICES


@contextlib.contextmanager
def site_workers(sites: Sequence[Hosted], count: int) -> Iterator[list[Child]]:
    """The largest sites are dealt out first, each to the process that has the least so far."""
    shares: list[list[Hosted]] = [[] for _ in range(min(count, len(sites)))]
    for site in sorted(sites, key=lambda site: -connections(site[0])):
        min(shares, key=_connections).append(site)
    with contextlib.ExitStack() as stack:
        children = [Child("sites", functools.partial(_work, share)) for share in shares]
        for child in children:
            stack.callback(child.stop)
            child.start()
        yield children


def _connections(share: Sequence[Hosted]) -> int:
    return sum(connections(job) for job, _ in share)


def _work(share: Sequence[Hosted], report: Report) -> None:
    allow_connections(_connections(share))
    report(True)
    with solver_for(max((job.feeder for job, _ in share), key=lambda feeder: len(feeder.buses))):
        tune_garbage_collector()
        run_async(race(*(_play(*site, n * _STAGGER_SECONDS) for n, site in enumerate(share))))


async def _play(job: SiteRun, hosting: Hosting, delay: float) -> None:
    """A site that fails goes stale, and the others carry on."""
    await asyncio.sleep(delay)
    try:
        await job.on_shared_loop(hosting)
    except Exception as error:
        unforeseen = not isinstance(error, NosepointError)
        log.error("site %s has stopped: %s", job.site, repr(error) if unforeseen else error)
    await asyncio.Event().wait()
