"""``nosepoint demo``: ``run``, with a ramp to collapse and the web page already chosen."""

from __future__ import annotations

import argparse
import math
import sys

from nosepoint.cli import run
from nosepoint.cli.feeder import feeder_from
from nosepoint.cli.views import has_web
from nosepoint.grid.errors import InputError
from nosepoint.grid.model import Feeder
from nosepoint.site.plant import solver_for

_WEB_PORT = 8080
_STEPS = 30
_PERIOD_SECONDS = 0.6


def configure(parser: argparse.ArgumentParser) -> None:
    run.configure(parser, web=_WEB_PORT)


def main(args: argparse.Namespace) -> int:
    feeder = feeder_from(args)
    if args.scenario is None and args.profile is None:
        if args.ramp_to is None:
            if args.ramp_quantity in ("p", "q"):
                raise InputError("--ramp-quantity needs --ramp-to")
            args.ramp_to = _past_the_nose(feeder, args.ramp_buses, args.load)
        args.steps = args.steps or _STEPS
    if args.period is None:
        args.period = _PERIOD_SECONDS
    code = run.run(args, feeder)
    if has_web(args) and not args.json:
        print("The demo is over. For a page that stays: nosepoint run --web 8080", file=sys.stderr)
    return code


def _past_the_nose(feeder: Feeder, buses: tuple[str, ...] | None, load: float | None) -> float:
    """Just far enough that the last step collapses and those before it raise both alarms."""
    from nosepoint.analysis.margin import find_nose

    if buses and load is not None:
        feeder = feeder.scaled(load, {bus.id for bus in feeder.buses} - {*buses})
    with solver_for(feeder):
        nose = find_nose(feeder, grow_buses=buses).nose_multiplier
    if nose is None:
        raise InputError(f"{feeder.name} has no nose to ramp to; choose a load with --ramp-to")
    return math.ceil(nose * 100.5) / 100
