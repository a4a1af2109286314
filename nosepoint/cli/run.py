"""``nosepoint run``: a whole site in one process tree."""

from __future__ import annotations

import argparse
import contextlib
import json
import math
import os
import secrets
import shlex
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from nosepoint.agents.runner import Hosting
from nosepoint.agents.settings import Settings
from nosepoint.agents.shards import depth_first, worker_count, workers
from nosepoint.agents.spec import specs
from nosepoint.broker.child import Child
from nosepoint.broker.discovery import LocalRun, announce
from nosepoint.broker.endpoint import MQTT_PORT, Endpoint
from nosepoint.broker.log import log, log_to_stderr
from nosepoint.broker.loop import calm_collector, run_async
from nosepoint.broker.messages.record import Record
from nosepoint.broker.runner import Runner
from nosepoint.broker.service import Service
from nosepoint.cli.agents import add_workers_argument
from nosepoint.cli.broker import add_listen_arguments, embedded_from
from nosepoint.cli.connection import add_broker_arguments, endpoint_from
from nosepoint.cli.feeder import add_feeder_arguments, feeder_from
from nosepoint.cli.plant import build_plant, solver_for
from nosepoint.cli.scenario import add_scenario_arguments, scenario_from
from nosepoint.cli.service import link_logger
from nosepoint.cli.settings import add_settings_arguments, settings_from
from nosepoint.cli.views import (
    Output,
    add_view_arguments,
    has_web,
    is_live,
    open_views,
    viewer_role,
)
from nosepoint.grid.errors import InputError, NosepointError
from nosepoint.grid.model import Feeder
from nosepoint.grid.text import printable
from nosepoint.site import live
from nosepoint.site.results import Results, log_notices

if TYPE_CHECKING:
    from nosepoint.dashboard.viewer import Viewer
    from nosepoint.simulator.plant import Plant
    from nosepoint.simulator.scenario import Scenario

_PATIENCE_SECONDS = 20.0


def configure(parser: argparse.ArgumentParser, web: int | None = None) -> None:
    add_feeder_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON record for each step")
    parser.add_argument(
        "--virtual", action="store_true", help="use an in-memory network and clock, not a broker"
    )
    add_workers_argument(parser)
    add_scenario_arguments(parser)
    add_settings_arguments(parser)
    add_view_arguments(parser, web)
    add_broker_arguments(parser)
    add_listen_arguments(parser, f"(default: {MQTT_PORT}, or a free one if that is busy)")


def main(args: argparse.Namespace) -> int:
    return run(args, feeder_from(args))


def run(args: argparse.Namespace, feeder: Feeder) -> int:
    _refuse_idle_flags(args)
    settings = settings_from(args, feeder)
    job = _Run(args, feeder, scenario_from(args, feeder), settings, args.site or feeder.name)
    log_to_stderr()
    try:
        with solver_for(feeder):
            if args.virtual:
                run_async(job.on_virtual_network())
            else:
                job.on_broker()
    except KeyboardInterrupt:
        if job.scenario.steps is not None:  # otherwise this is how it was meant to end
            raise
    return job.exit_code()


def _refuse_idle_flags(args: argparse.Namespace) -> None:
    listens = args.port is not None or args.bind or args.allow_anonymous
    chosen = args.broker and args.broker != os.environ.get("NOSEPOINT_BROKER")
    if args.virtual and (listens or args.workers or chosen):
        raise InputError("--virtual takes no --broker, --port, --bind or --workers")
    if args.broker and listens:
        raise InputError("--port and --bind are for the embedded broker, which --broker replaces")
    if args.credentials and not (args.broker or args.virtual):
        raise InputError("--credentials needs --broker: the embedded broker has no access list")


@dataclass
class _Run:
    args: argparse.Namespace
    feeder: Feeder
    scenario: Scenario
    settings: Settings
    site: str
    results: Results | None = None

    async def on_virtual_network(self) -> None:
        from nosepoint.simulator.network import VirtualNetwork
        from nosepoint.site import virtual

        args, network = self.args, VirtualNetwork(self.args.seed)
        plant, results = self._plant(f"seed-{args.seed}")
        watched = has_web(args) or (is_live(self._output) and self.scenario.period > 0)
        async with open_views(args, self.site, self._output, clock=lambda: network.now) as viewer:
            virtual.populate(network, self.feeder, self.settings, viewer, results, plant)
            calm_collector()
            done = self._ending(plant, results, viewer, viewer.clock)
            await virtual.play(network, done, paced=watched or self.scenario.steps is None)

    def on_broker(self) -> None:
        args, order = self.args, depth_first(specs(self.feeder))
        with contextlib.ExitStack() as stack:
            children: list[Child] = []
            if args.broker:
                run_async(live.require_free(endpoint_from(args, "checker"), self.site, args.wait))
            else:
                broker = embedded_from(args, fall_back=True, clients=len(order) + 16)
                children.append(stack.enter_context(broker))
                args.broker = broker.endpoint.url
            # The broker has answered once, so a failure to connect is now worth waiting out.
            endpoint, args.wait = endpoint_from(args), max(args.wait, _PATIENCE_SECONDS)
            hosting = Hosting(self.settings, endpoint, self.site, args.credentials, args.wait)
            count = worker_count(len(order), args.workers)
            # The agents start up in their own processes while this one loads the solver.
            children += stack.enter_context(workers(order, count, hosting))
            plant, results = self._plant()
            stack.enter_context(announce(LocalRun(endpoint.url, self.site)))
            run_async(self._play_live(plant, results, children))

    def exit_code(self) -> int:
        if self.results is None:
            return 0
        verdicts, steps = self.results.verdicts, self.results.verdicts.total()
        if self.scenario.steps is not None and not self.results.ended:
            raise NosepointError("the run failed: no verdict came for its last step")
        if verdicts["incomplete"]:
            log.warning(
                "the verdict was incomplete at %d of %d steps", verdicts["incomplete"], steps
            )
        if count := verdicts["disagree"]:
            raise NosepointError(f"agents and checker disagreed at {count} of {steps} steps")
        return 0

    @property
    def _output(self) -> Output:
        return "none" if self.args.json else "terminal"

    def _plant(self, run: str | None = None) -> tuple[Plant, Results]:
        plant = build_plant(self.feeder, self.scenario, self.settings, self.args.seed, run)
        slow_seconds = math.inf if self.args.virtual else 5 * self.settings.timing.patience
        self.results = Results(plant.run, _print_json if self.args.json else None, slow_seconds)
        return plant, self.results

    async def _play_live(self, plant: Plant, results: Results, children: Sequence[Child]) -> None:
        from nosepoint.dashboard.service import DashboardService
        from nosepoint.simulator.checker import Checker

        args, site = self.args, self.site

        def runner(
            service: Service, role: str, on_link: Callable[[bool], None] | None = None
        ) -> Runner:
            return Runner(service, endpoint_from(args, role), site, wait=args.wait, on_link=on_link)

        checker = runner(Checker(self.feeder, self.settings), "checker")
        directions = _directions(checker.endpoint, site, args)
        async with open_views(args, site, self._output, directions=directions) as viewer:
            observers = [
                runner(results, "viewer", link_logger(checker.endpoint)),
                runner(DashboardService(secrets.token_hex(6), self.settings.timing), "dashboard"),
            ]
            if self._viewed:
                observers.append(runner(viewer, viewer_role(args), viewer.linked))
            calm_collector()
            done = self._ending(plant, results, viewer, time.monotonic)
            await live.play(runner(plant, "plant"), checker, observers, children, done)

    @property
    def _viewed(self) -> bool:
        return not self.args.json or has_web(self.args) or self.args.record is not None

    def _ending(
        self, plant: Plant, results: Results, viewer: Viewer, clock: Callable[[], float]
    ) -> Callable[[], bool]:
        """The run is over when its last result is out, or has had time enough to come."""
        deadline = math.inf

        def done() -> bool:
            nonlocal deadline
            log_notices(plant)
            if not (plant.finished or results.ended):
                return False
            deadline = min(deadline, clock() + self.settings.timing.patience)
            return (results.ended and (viewer.finished or not self._viewed)) or clock() > deadline

        return done


def _print_json(record: Record) -> None:
    print(json.dumps(record.model_dump(mode="json")), flush=True)


def _directions(endpoint: Endpoint, site: str, args: argparse.Namespace) -> list[str]:
    """The commands carry this run's login, so that they work as printed."""
    login = [
        f"--{name.replace('_', '-')}={value}"
        for name in ("credentials", "username", "password_file", "ca_file")
        if (value := getattr(args, name))
    ]
    where = shlex.join(["--broker", endpoint.url, f"--site={site}", *login])
    lines = (
        f"broker: {endpoint.url}",
        f"steer it: nosepoint ramp --to 2 --steps 10 {where}",
        f"watch it: nosepoint watch {where}",
    )
    return [printable(line) for line in lines]
