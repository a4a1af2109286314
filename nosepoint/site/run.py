"""One run of a whole site, from starting its services to judging how it ended."""

from __future__ import annotations

import asyncio
import contextlib
import math
import secrets
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from nosepoint.agents.runner import AgentHost, Hosting
from nosepoint.agents.settings import Settings
from nosepoint.agents.shards import hosted_specs, worker_count, workers
from nosepoint.broker.child import Child
from nosepoint.broker.discovery import LocalRun, announce
from nosepoint.broker.endpoint import Endpoint
from nosepoint.broker.log import link_logger, log
from nosepoint.broker.loop import race, run_async, tune_garbage_collector
from nosepoint.broker.messages.record import Record
from nosepoint.broker.runner import Runner
from nosepoint.broker.service import Service
from nosepoint.grid.errors import NosepointError
from nosepoint.grid.model import Feeder
from nosepoint.site import live
from nosepoint.site.plant import build_plant, log_notices
from nosepoint.site.results import Results

if TYPE_CHECKING:
    from nosepoint.dashboard.viewer import Viewer
    from nosepoint.grid.profile import Profile
    from nosepoint.grid.zones import Zones
    from nosepoint.simulator.historian.history import History
    from nosepoint.simulator.scenario import Scenario
    from nosepoint.simulator.stepper import Stepper

Clock = Callable[[], float]


class Views(NamedTuple):
    """``open`` starts them on a clock. ``role`` is their login, or ``None`` if there are none."""

    open: Callable[[Clock], contextlib.AbstractAsyncContextManager[Viewer]]
    role: str | None


@dataclass
class SiteRun:
    feeder: Feeder
    scenario: Scenario
    settings: Settings
    site: str
    seed: int
    on_result: Callable[[Record], None] | None
    history: History | None = None
    forecast: Profile | None = None
    zones: Zones | None = None
    _results: Results | None = field(default=None, init=False)

    async def on_virtual_network(self, views: Views, *, real_time: bool) -> None:
        from nosepoint.simulator.network import VirtualNetwork
        from nosepoint.site import virtual

        network = VirtualNetwork(self.seed)
        plant, results = self._plant(f"seed-{self.seed}", slow_seconds=math.inf)
        async with views.open(lambda: network.now) as viewer:
            services, profile = (viewer, results, plant), self.forecast
            calendar = time.time if real_time else None
            virtual.populate(
                network,
                self.feeder,
                self.settings,
                *services,
                profile=profile,
                calendar=calendar,
                zones=self.zones,
            )
            tune_garbage_collector()
            done = self._ending(plant, results, viewer, viewed=views.role is not None)
            await virtual.play(network, done, real_time=real_time)

    def on_broker(
        self,
        views: Views,
        hosting: Hosting,
        login: Callable[[str], Endpoint],
        processes: int | None,
        children: Sequence[Child],
    ) -> None:
        """``login`` gives each role its endpoint. ``children`` are supervised with the agents."""
        order = hosted_specs(self.feeder, self.zones, self.settings.meters, self.forecast)
        count = worker_count(len(order), processes, len(self.feeder.buses))
        # The agents start up in their own processes while this one loads the solver.
        with workers(order, count, hosting) as agents:
            plant, results = self._plant(None, slow_seconds=5 * self.settings.timing.stall)

            def runner(service: Service, role: str) -> Runner:
                return Runner(service, login(role), self.site, wait=hosting.wait)

            with announce(LocalRun(hosting.endpoint.url, self.site)):
                run_async(self._play_live(plant, results, views, runner, [*children, *agents]))

    async def on_shared_loop(self, hosting: Hosting) -> None:
        """With no process, thread or view of its own, so that a hundred fit. It never returns."""
        from nosepoint.dashboard.service import DashboardService
        from nosepoint.simulator.checker import Checker

        def runner(service: Service, role: str) -> Runner:
            login = hosting.endpoint.login(role, hosting.credentials)
            return Runner(service, login, self.site, wait=hosting.wait)

        order = hosted_specs(self.feeder, self.zones, self.settings.meters, self.forecast)
        agents, (plant, _) = AgentHost(order, hosting), self._plant(None, math.inf)
        checker = runner(Checker(self.feeder, self.settings, self.forecast, self.zones), "checker")
        dashboard = DashboardService(secrets.token_hex(6), self.settings.timing, time.time)

        async def lead() -> None:
            await live.until(lambda: agents.online and checker.online, every=0.2)
            await runner(plant, "plant").run()

        async def tell() -> None:
            while True:
                await asyncio.sleep(1.0)
                log_notices(plant, f"{self.site}: ")

        await race(
            agents.run(), checker.run(), runner(dashboard, "dashboard").run(), lead(), tell()
        )

    def require_success(self) -> None:
        if self._results is None:
            return
        verdicts, steps = self._results.verdicts, self._results.verdicts.total()
        if self.scenario.steps is not None and not self._results.ended:
            raise NosepointError("the run failed: no verdict came for its last step")
        if count := verdicts["incomplete"]:
            log.warning("the verdict was incomplete at %d of %d steps", count, steps)
        if count := verdicts["disagree"]:
            raise NosepointError(f"agents and checker disagreed at {count} of {steps} steps")

    def _plant(self, run: str | None, slow_seconds: float) -> tuple[Stepper, Results]:
        plant: Stepper
        if self.history is None:
            plant = build_plant(
                self.feeder, self.scenario, self.settings, self.seed, run, self.zones
            )
        else:
            from nosepoint.simulator.historian.replay import Replay

            run = run or secrets.token_hex(4)
            plant = Replay(self.history, self.scenario, self.settings.timing, run)
        self._results = Results(plant.run, self.on_result, slow_seconds)
        return plant, self._results

    async def _play_live(
        self,
        plant: Stepper,
        results: Results,
        views: Views,
        runner: Callable[[Service, str], Runner],
        children: Sequence[Child],
    ) -> None:
        from nosepoint.dashboard.service import DashboardService
        from nosepoint.simulator.checker import Checker

        checker = runner(Checker(self.feeder, self.settings, self.forecast, self.zones), "checker")
        async with views.open(time.monotonic) as viewer:
            dashboard = DashboardService(secrets.token_hex(6), self.settings.timing, time.time)
            observers = [runner(results, "viewer"), runner(dashboard, "dashboard")]
            observers[0].on_link = link_logger(checker.endpoint)
            if views.role is not None:
                observers.append(runner(viewer, views.role))
                observers[-1].on_link = viewer.linked
            tune_garbage_collector()
            done = self._ending(plant, results, viewer, viewed=views.role is not None)
            await live.play(runner(plant, "plant"), checker, observers, children, done)

    def _ending(
        self, plant: Stepper, results: Results, viewer: Viewer, *, viewed: bool
    ) -> Callable[[], bool]:
        """The run is over when its last result is out, or has had time enough to come."""
        deadline = math.inf

        def done() -> bool:
            nonlocal deadline
            log_notices(plant)
            if not (plant.finished or results.ended):
                return False
            now = viewer.clock()
            deadline = min(deadline, now + self.settings.timing.stall)
            return (results.ended and (viewer.finished or not viewed)) or now > deadline

        return done
