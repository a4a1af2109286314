"""The flags that say what happens to a simulated feeder."""

from __future__ import annotations

import argparse
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from nosepoint.cli.feeder import add_profile_arguments, print_notes, profile_from
from nosepoint.cli.values import ids, number, whole
from nosepoint.grid.errors import InputError

if TYPE_CHECKING:
    from nosepoint.grid.model import Feeder
    from nosepoint.grid.zones import Zones
    from nosepoint.simulator.scenario import Event, Scenario

QUANTITIES = ("pq", "p", "q")
multiplier = number(0, 1e6)
phase = whole(1, 10**6)
step_count = whole(1, 10**9)


def add_scenario_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("scenario (a flag overrides the file)").add_argument
    add("--load", type=multiplier, metavar="K", help="start at K times the load (default: 1)")
    add("--ramp-to", type=multiplier, metavar="K", help="end at K times the load, or at collapse")
    add("--ramp-buses", type=ids, metavar="IDS", help="ramp only these buses, such as 18,33")
    add("--ramp-quantity", choices=QUANTITIES, help="ramp P, Q or both (default: pq)")
    add("--ramp-phase", type=phase, metavar="N", help="ramp only the loads on this source phase")
    add(
        "--regulators",
        choices=("hold", "act"),
        help="whether an unbalanced feeder's taps and capacitors move (default: hold)",
    )
    add(
        "--steps",
        type=step_count,
        metavar="N",
        help="end after N steps, from --load to --ramp-to, both included "
        "(default: 21 with --ramp-to, else run until stopped)",
    )
    add(
        "--period",
        type=number(0, 86400),
        metavar="S",
        help="the least seconds a step lasts (default: 0 with --steps, else 1)",
    )
    add("--no-wait", action="store_true", help="pace by the period alone, not by the verdicts")
    add("--scenario", metavar="FILE", help="ramps, switching and faults from a YAML or JSON file")
    add("--noise", type=number(0, 1), metavar="SIGMA", help="relative Gaussian noise on the meters")
    add(
        "--imperfect",
        action="store_true",
        help="the feeder is off its model, by --meter-error, --impedance-error and "
        "--forecast-error",
    )
    add("--loss", type=number(0, 1), metavar="RATE", help="share of the agents' messages to lose")
    add("--seed", type=whole(0), default=0, metavar="N", help="fixes all chance (default: 0)")
    add_profile_arguments(parser)


def scenario_from(args: argparse.Namespace, feeder: Feeder, zones: Zones | None = None) -> Scenario:
    """The scenario of the flags and the file, with every event checked against the feeder."""
    from nosepoint.simulator.controls import rehearse
    from nosepoint.simulator.scenario import default_period, ramp_scenario

    if args.ramp_to is None and (args.ramp_buses or args.ramp_quantity):
        raise InputError("--ramp-buses and --ramp-quantity need --ramp-to")
    if args.ramp_to is None and args.ramp_phase:
        raise InputError("--ramp-phase needs --ramp-to")
    given = _given(args)
    given.setdefault("period", default_period(given.get("steps")))
    if (profile := profile_from(args, feeder)) is not None:
        given = {"steps": len(profile), "stop_at_collapse": False, "profile": profile} | given
    scenario = ramp_scenario(
        given.pop("load", 1.0),
        args.ramp_to,
        given.pop("steps", None),
        buses=args.ramp_buses,
        quantity=args.ramp_quantity or "pq",
        phase=args.ramp_phase,
        events=(*given.pop("events", ()), *_faults(args)),
    )
    if args.imperfect:
        given |= {"impedance_error": args.impedance_error, "load_error": args.forecast_error}
    scenario = replace(scenario, **given)
    print_notes(feeder.name, rehearse(scenario, feeder, zones))
    return scenario


def _given(args: argparse.Namespace) -> dict[str, Any]:
    fields = {}
    if args.scenario is not None:
        from nosepoint.simulator.scenario_file import read_fields

        fields = read_fields(args.scenario)
    flags = {"load": args.load, "steps": args.steps, "period": args.period}
    flags["regulators"] = args.regulators
    fields |= {name: value for name, value in flags.items() if value is not None}
    return fields | ({"wait": False} if args.no_wait else {})


def _faults(args: argparse.Namespace) -> list[Event]:
    from nosepoint.broker.messages.control import Fault
    from nosepoint.simulator.scenario import Event

    noise = args.meter_error if args.imperfect and args.noise is None else args.noise
    faults = (Fault(kind="loss", value=args.loss), Fault(kind="noise", value=noise))
    return [Event(0, fault) for fault in faults if fault.value is not None]
