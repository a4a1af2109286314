"""``nosepoint plant``: the simulated feeder as a service."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from nosepoint.broker.log import log_to_stderr
from nosepoint.broker.runner import Runner
from nosepoint.cli.connection import add_service_arguments, endpoint_from
from nosepoint.cli.feeder import add_feeder_arguments, feeder_from
from nosepoint.cli.scenario import add_scenario_arguments, scenario_from
from nosepoint.cli.service import run_service, serve
from nosepoint.cli.settings import add_settings_arguments, settings_from
from nosepoint.cli.zones import add_zone_arguments, zones_from
from nosepoint.site.live import until
from nosepoint.site.plant import build_plant, log_notices, solver_for, suggest_zones

if TYPE_CHECKING:
    from nosepoint.grid.model import Feeder


def configure(parser: argparse.ArgumentParser) -> None:
    add_feeder_arguments(parser)
    add_zone_arguments(parser)
    add_scenario_arguments(parser)
    add_settings_arguments(parser)
    add_service_arguments(parser)


def main(args: argparse.Namespace) -> int:
    feeder = feeder_from(args)
    with solver_for(feeder):
        return _serve(args, feeder)


def _serve(args: argparse.Namespace, feeder: Feeder) -> int:
    zones = zones_from(args, feeder)
    settings, endpoint = settings_from(args, feeder, zones), endpoint_from(args, "plant")
    scenario = scenario_from(args, feeder, zones)
    plant = build_plant(feeder, scenario, settings, args.seed, zones=zones)
    log_to_stderr()
    if zones is None:
        suggest_zones(feeder, scenario.period)

    def finished() -> bool:
        log_notices(plant)
        return plant.finished

    runner = Runner(plant, endpoint, args.site or feeder.name)
    return run_service(serve(args, runner, until(finished, every=0.2)))
