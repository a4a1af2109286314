"""The flags that all agents and the checker of a site must share."""

from __future__ import annotations

import argparse
from dataclasses import fields
from typing import get_args

from nosepoint.agents.settings import Protection, Settings
from nosepoint.broker.messages.base import Algorithm
from nosepoint.broker.service import Timing
from nosepoint.cli.values import ids, number
from nosepoint.grid.errors import InputError
from nosepoint.grid.model import Feeder
from nosepoint.grid.ratings import MAX_VOLTAGE_PU, MIN_VOLTAGE_PU
from nosepoint.grid.zones import Zones


def add_settings_arguments(parser: argparse.ArgumentParser) -> None:
    """Each flag's ``dest`` is the name of a field of ``Settings``."""
    group = parser.add_argument_group("monitor (give every service of a site the same)")
    usual = Settings()

    def add(flag: str, field: str, summary: str, **options: object) -> None:
        default = getattr(usual, field)
        text = f"{summary} (default: {default if isinstance(default, str) else f'{default:g}'})"
        group.add_argument(flag, dest=field, default=default, help=text, **options)  # type: ignore[arg-type]

    percent = {"type": number(0, 1e6), "metavar": "PERCENT"}
    add("--consensus", "consensus", "how the agents average", choices=get_args(Algorithm))
    summary = "how close to VSIA an iterative consensus must come"
    add("--tolerance", "tolerance", summary, type=number(1e-9, 1), metavar="ERROR")
    summary = "loads grow in proportion to themselves, or along the recent ramp"
    add("--growth", "growth", summary, choices=("load", "ramp"))
    for flag, side, default in (
        ("min", "lower limit", MIN_VOLTAGE_PU),
        ("max", "upper limit", MAX_VOLTAGE_PU),
    ):
        group.add_argument(
            f"--{flag}-voltage",
            dest=f"{flag}_voltage_pu",
            default=default,
            type=number(0, 2, above=True),
            metavar="PU",
            help=f"every bus's {side} (default: its own, or else {default:g})",
        )
    summary = "the limit on negative over positive sequence voltage"
    unbalance = {"type": number(0, 100, above=True), "metavar": "PERCENT"}
    add("--max-unbalance", "max_unbalance_percent", summary, **unbalance)
    add("--warning", "warning_percent", "warn below this margin", **percent)
    add("--critical", "critical_percent", "the alarm is critical below this margin", **percent)
    add("--hysteresis", "hysteresis_percent", "an alarm clears this far above its limit", **percent)
    group.add_argument(
        "--heartbeat",
        type=number(0.01, 3600),
        metavar="S",
        help="four missed ones mean death (default: 0.5, or 1 s for each 200 agents)",
    )
    group = parser.add_argument_group("meters (give every service of a site the same)")
    group.add_argument(
        "--meters",
        type=ids,
        metavar="IDS",
        help="the buses that have a meter, besides the source (default: all)",
    )
    share = {"type": number(0, 1), "metavar": "SIGMA"}
    add("--meter-error", "meter_error", "relative error of a reading that states none", **share)
    add("--impedance-error", "impedance_error", "that of the model's impedances", **share)
    add("--forecast-error", "forecast_error", "that of each load's forecast", **share)
    group.add_argument(
        "--interval",
        type=number(0.01, 86400),
        metavar="S",
        help="timestamped readings make a step this often (default: 1, or a file's own instants)",
    )
    _add_protection_arguments(parser)


def settings_from(
    args: argparse.Namespace, feeder: Feeder | None = None, zones: Zones | None = None
) -> Settings:
    """A lone agent has no feeder, and so takes the heartbeat of a small one."""
    chosen = {f.name: getattr(args, f.name) for f in fields(Settings) if hasattr(args, f.name)}
    usual = Timing.for_size(
        len(feeder.buses) if feeder else 1, len(zones.members) if zones else None
    )
    for name, default in (("min_voltage_pu", MIN_VOLTAGE_PU), ("max_voltage_pu", MAX_VOLTAGE_PU)):
        if chosen.get(name) is default:
            del chosen[name]  # it was not given, so a bus's own limit stands
    timing = Timing(args.heartbeat) if args.heartbeat else usual
    if feeder and args.protect_buses:
        feeder.require_buses(args.protect_buses)
    if feeder and args.meters:
        feeder.require_buses(args.meters)
    return Settings(**chosen, timing=timing, protection=_protection_from(args))


def _add_protection_arguments(parser: argparse.ArgumentParser) -> None:
    add, usual = parser.add_argument_group("protection").add_argument, Protection()
    add("--protect", action="store_true", help="let the agents supply MVAr and shed load")
    add(
        "--protect-margin",
        type=number(0, 1e6, above=True),
        metavar="PERCENT",
        help=f"the margin to hold (default: {usual.margin_percent:g})",
    )
    add("--protect-buses", type=ids, metavar="IDS", help="the buses that may act (default: all)")
    add(
        "--support-mvar",
        type=number(0, 1e6),
        metavar="MVAR",
        help="what each can supply (default: as much as its own load draws)",
    )
    add(
        "--max-shed",
        type=number(0, 1),
        metavar="SHARE",
        help=f"how much of its load each may shed (default: {usual.max_shed:g})",
    )


def _protection_from(args: argparse.Namespace) -> Protection | None:
    flags = {
        "margin_percent": args.protect_margin,
        "buses": args.protect_buses and frozenset(args.protect_buses),
        "support_mvar": args.support_mvar,
        "max_shed": args.max_shed,
    }
    given = {field: value for field, value in flags.items() if value is not None}
    if given and not args.protect:
        raise InputError(
            "--protect-margin, --protect-buses, --support-mvar and --max-shed need --protect"
        )
    return Protection(**given) if args.protect else None
