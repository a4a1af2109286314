"""``nosepoint checker``: the central checker as a service."""

from __future__ import annotations

import argparse
import functools

from nosepoint.broker.messages.record import Record
from nosepoint.broker.runner import Runner
from nosepoint.broker.service import Outgoing
from nosepoint.cli.connection import add_service_arguments, endpoint_from
from nosepoint.cli.feeder import (
    add_feeder_arguments,
    add_profile_arguments,
    feeder_from,
    profile_from,
)
from nosepoint.cli.service import run_service, serve
from nosepoint.cli.settings import add_settings_arguments, settings_from
from nosepoint.cli.zones import add_zone_arguments, zones_from
from nosepoint.site.results import Warnings


def configure(parser: argparse.ArgumentParser) -> None:
    add_feeder_arguments(parser)
    add_zone_arguments(parser)
    add_profile_arguments(parser)
    add_settings_arguments(parser)
    add_service_arguments(parser)


def main(args: argparse.Namespace) -> int:
    feeder = feeder_from(args)
    zones = zones_from(args, feeder)
    settings, endpoint = settings_from(args, feeder, zones), endpoint_from(args, "checker")

    from nosepoint.simulator.checker import Checker

    checker = Checker(feeder, settings, profile_from(args, feeder), zones)
    runner = _LoggingRunner(checker, endpoint, args.site or feeder.name)
    return run_service(serve(args, runner))


class _LoggingRunner(Runner):
    """The checker's warnings belong in its own log as well."""

    @functools.cached_property
    def _warnings(self) -> Warnings:
        return Warnings()

    def send(self, outgoing: Outgoing) -> None:
        if isinstance(outgoing.message, Record):
            self._warnings.hear(outgoing.message)
        super().send(outgoing)
