"""``nosepoint demo``: ``run``, with a ramp to collapse and the web page already chosen."""

from __future__ import annotations

import argparse
import math
import os
import sys
from dataclasses import replace

from nosepoint.broker.messages.control import Ramp
from nosepoint.cli import run
from nosepoint.cli.feeder import feeder_from
from nosepoint.cli.views import has_web
from nosepoint.grid.errors import InputError
from nosepoint.grid.model import Feeder
from nosepoint.simulator.scenario import Event, Scenario
from nosepoint.site.plant import solver_for

_WEB_PORT = 8080
_STEPS = 30
_COLLAPSED_STEPS, _RETURN_STEPS = 4, 10
_PERIOD_SECONDS = 0.6


def configure(parser: argparse.ArgumentParser) -> None:
    run.configure(parser, web=_WEB_PORT)


def main(args: argparse.Namespace) -> int:
    feeder, stays = feeder_from(args), False
    if args.scenario is None and args.profile is None and args.readings is None:
        if args.ramp_to is None:
            if args.ramp_quantity in ("p", "q"):
                raise InputError("--ramp-quantity needs --ramp-to")
            args.ramp_to = _past_the_nose(feeder, args.ramp_buses, args.load)
        stays = args.steps is None and _is_watched(args)
        args.steps = args.steps or _STEPS
    if args.period is None:
        args.period = _PERIOD_SECONDS
    if stays:
        print("The demo ramps the load up and back, and stays until Ctrl-C.", file=sys.stderr)
        return run.run(args, feeder, _endless)
    code = run.run(args, feeder)
    if has_web(args) and not args.json:
        print("The demo is over. For a page that stays: nosepoint run --web 8080", file=sys.stderr)
    return code


def _is_watched(args: argparse.Namespace) -> bool:
    """Somebody is there to quit it, and has a way to steer it."""
    terminal = all(stream is not None and stream.isatty() for stream in (sys.stdin, sys.stdout))
    steerable = has_web(args) or not args.virtual
    return terminal and steerable and not args.json and not os.environ.get("CI")


def _endless(scenario: Scenario) -> Scenario:
    """A collapsed feeder has nothing to show, so the load goes back to where it began."""
    ramp = next(event.command for event in scenario.events if isinstance(event.command, Ramp))
    back = ramp.model_copy(update={"to": scenario.load, "steps": _RETURN_STEPS})
    event = Event(_STEPS + _COLLAPSED_STEPS, back, "the way back", unless_steered=True)
    return replace(scenario, steps=None, events=(*scenario.events, event))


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
