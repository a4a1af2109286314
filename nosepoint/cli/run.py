"""``nosepoint run``: the flags of a whole site in one process tree. ``site.run`` wires it."""

from __future__ import annotations

import argparse
import contextlib
import functools
import os
import shlex
from collections.abc import Callable, Sequence
from dataclasses import replace

from nosepoint.agents.measurement import OnlyMeters
from nosepoint.agents.runner import Hosting
from nosepoint.broker.child import Child
from nosepoint.broker.endpoint import MQTT_PORT, Endpoint
from nosepoint.broker.log import log_to_stderr
from nosepoint.broker.loop import run_async
from nosepoint.broker.messages.record import Record
from nosepoint.cli.agents import add_workers_argument
from nosepoint.cli.broker import add_listen_arguments, embedded_from
from nosepoint.cli.connection import add_broker_arguments, endpoint_from
from nosepoint.cli.feeder import add_feeder_arguments, feeder_from, profile_from
from nosepoint.cli.readings import add_readings_arguments, history_from, pace_from
from nosepoint.cli.scenario import add_scenario_arguments, scenario_from
from nosepoint.cli.settings import add_settings_arguments, settings_from
from nosepoint.cli.views import (
    Output,
    add_view_arguments,
    has_web,
    is_live,
    open_views,
    viewer_role,
)
from nosepoint.cli.zones import add_zone_arguments, zones_from
from nosepoint.dashboard.terminal.lines import json_line
from nosepoint.grid.errors import InputError
from nosepoint.grid.model import Feeder
from nosepoint.grid.text import printable
from nosepoint.simulator.scenario import Scenario
from nosepoint.site import live
from nosepoint.site.plant import solver_for, suggest_zones
from nosepoint.site.run import SiteRun, Views

WAIT_SECONDS = 20.0


def configure(parser: argparse.ArgumentParser, web: int | None = None) -> None:
    add_feeder_arguments(parser)
    add_zone_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON record for each step")
    parser.add_argument(
        "--virtual", action="store_true", help="use an in-memory network and clock, not a broker"
    )
    add_workers_argument(parser)
    add_scenario_arguments(parser)
    add_readings_arguments(parser)
    add_settings_arguments(parser)
    add_view_arguments(parser, web)
    add_broker_arguments(parser)
    add_listen_arguments(parser, f"(default: {MQTT_PORT}, or a free one if that is busy)")


def main(args: argparse.Namespace) -> int:
    return run(args, feeder_from(args))


def run(
    args: argparse.Namespace, feeder: Feeder, amend: Callable[[Scenario], Scenario] | None = None
) -> int:
    """``amend`` may change the scenario that the flags give."""
    refuse_idle_broker_flags(args, virtual=args.virtual)
    job = job_from(args, feeder, amend, watched=has_web(args))
    job.on_result = _print_json if args.json else None
    log_to_stderr()
    if job.zones is None:
        suggest_zones(feeder, job.scenario.period)
    try:
        with solver_for(feeder):
            (_on_virtual_network if args.virtual else _on_broker)(args, job)
    except KeyboardInterrupt:
        if job.scenario.steps is not None:  # otherwise this is how it was meant to end
            raise
    job.require_success()
    return 0


def job_from(
    args: argparse.Namespace,
    feeder: Feeder,
    amend: Callable[[Scenario], Scenario] | None = None,
    *,
    watched: bool,
) -> SiteRun:
    zones = zones_from(args, feeder)
    settings, history = settings_from(args, feeder, zones), history_from(args, feeder)
    if history is None:
        scenario = scenario_from(args, feeder, zones)
        scenario = amend(scenario) if amend else scenario
        forecast = scenario.profile
    else:
        settings = replace(settings, meters=OnlyMeters(history.meters))
        scenario = pace_from(args, history, watched=watched)
        forecast = profile_from(args, feeder)
    site = args.site or feeder.name
    return SiteRun(feeder, scenario, settings, site, args.seed, None, history, forecast, zones)


def refuse_idle_broker_flags(args: argparse.Namespace, *, virtual: bool = False) -> None:
    listens = args.port is not None or args.bind or args.allow_anonymous
    chosen = args.broker and args.broker != os.environ.get("NOSEPOINT_BROKER")
    if virtual and (listens or args.workers or chosen):
        raise InputError("--virtual takes no --broker, --port, --bind or --workers")
    if args.broker and listens:
        raise InputError("--port and --bind are for the embedded broker, which --broker replaces")
    if args.credentials and not (args.broker or virtual):
        raise InputError("--credentials needs --broker: the embedded broker has no access list")


def _on_virtual_network(args: argparse.Namespace, job: SiteRun) -> None:
    watched = has_web(args) or (is_live(_output(args)) and job.scenario.period > 0)
    real_time = watched or job.scenario.steps is None
    run_async(job.on_virtual_network(_views(args, job.site), real_time=real_time))


def _on_broker(args: argparse.Namespace, job: SiteRun) -> None:
    with contextlib.ExitStack() as stack:
        children: list[Child] = []
        if args.broker:
            run_async(live.require_free(endpoint_from(args, "checker"), job.site, args.wait))
        else:
            agents = len(job.zones.members if job.zones else job.feeder.buses)
            broker = embedded_from(args, fall_back=True, clients=agents + 16)
            children.append(stack.enter_context(broker))
            args.broker = broker.endpoint.url
        # The broker has answered once, so a failure to connect is now worth waiting out.
        endpoint, wait = endpoint_from(args), max(args.wait, WAIT_SECONDS)
        hosting = Hosting(job.settings, endpoint, job.site, args.credentials, wait)
        views = _views(args, job.site, _directions(endpoint, job.site, args))
        login = functools.partial(endpoint_from, args)
        job.on_broker(views, hosting, login, args.workers, children)


def _output(args: argparse.Namespace) -> Output:
    return "none" if args.json else "terminal"


def _views(args: argparse.Namespace, site: str, directions: Sequence[str] = ()) -> Views:
    viewed = not args.json or has_web(args) or args.record is not None
    return Views(
        lambda clock: open_views(args, site, _output(args), clock=clock, directions=directions),
        viewer_role(args) if viewed else None,
    )


def _print_json(record: Record) -> None:
    print(json_line(record), flush=True)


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
