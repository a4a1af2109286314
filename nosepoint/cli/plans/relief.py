"""``nosepoint plan shed`` and ``nosepoint plan support``."""

from __future__ import annotations

import argparse
from dataclasses import astuple
from typing import TYPE_CHECKING, Any

from nosepoint.cli.feeder import add_feeder_arguments
from nosepoint.cli.loading import add_loading_arguments, loaded_feeder
from nosepoint.cli.output import add_output_arguments, write_output
from nosepoint.cli.plans.results import (
    IMPOSSIBLE,
    add_feeder_output,
    check_files,
    draw,
    write_feeder,
)
from nosepoint.cli.values import ids, number

if TYPE_CHECKING:
    from nosepoint.analysis.planning.relief import Plan

_HEADER = ("bus", "mw", "mvar", "share")


def configure_shed(parser: argparse.ArgumentParser) -> None:
    _configure(parser, "MW", "shed.png")(
        "--max-shed",
        type=number(0, 1),
        default=1.0,
        metavar="SHARE",
        help="the most that a bus may lose, from 0 to 1 (default: 1)",
    )


def configure_support(parser: argparse.ArgumentParser) -> None:
    add = _configure(parser, "MVAr", "support.png")
    add("--max-mvar", type=number(0, 1e9), metavar="MVAR", help="the most support at one bus")
    add("--max-voltage", type=number(0.01, 2), metavar="PU", help="raise no voltage above this")
    add("--capacitors", action="store_true", help="add shunts, not constant injections")


def _configure(parser: argparse.ArgumentParser, unit: str, picture: str) -> Any:
    add_feeder_arguments(parser)
    add_loading_arguments(parser)
    add_feeder_output(parser, "the feeder after the action")
    add_output_arguments(parser, "the actions", picture)
    add = parser.add_argument_group("the target, and what is allowed").add_argument
    add(
        "--margin",
        type=number(0, 1e4),
        default=20.0,
        metavar="PERCENT",
        help="the load margin to reach (default: 20)",
    )
    add("--min-voltage", type=number(0.01, 2), metavar="PU", help="also lift every voltage to this")
    add(
        "--stress",
        type=number(0, 100),
        metavar="DELTA",
        help="also cut the reactive stress to this",
    )
    add("--buses", type=ids, metavar="IDS", help="act only at these buses (default: at any)")
    add("--protected", type=ids, default=(), metavar="IDS", help="never act at these buses")
    add(
        "--weights",
        type=_weights,
        metavar="BUS=W,...",
        help=f"the cost of a {unit} at these buses; elsewhere it is 1",
    )
    return add


def _weights(text: str) -> dict[str, float]:
    weights = {}
    for cell in ids(text):
        bus, _, weight = (part.strip() for part in cell.rpartition("="))
        if not bus:
            raise argparse.ArgumentTypeError(f"expected BUS=WEIGHT, not {cell!r}")
        if bus in weights:
            raise argparse.ArgumentTypeError(f"bus {bus} has two weights")
        weights[bus] = number(1e-3, 1e3)(weight)
    return weights


def shed(args: argparse.Namespace) -> int:
    from nosepoint.analysis.planning.relief import plan_shed

    check_files(args, _HEADER)
    return _report(args, plan_shed(loaded_feeder(args), max_shed=args.max_shed, **_options(args)))


def support(args: argparse.Namespace) -> int:
    from nosepoint.analysis.planning.relief import plan_support

    check_files(args, _HEADER)
    plan = plan_support(
        loaded_feeder(args),
        max_voltage_pu=args.max_voltage,
        max_mvar=args.max_mvar,
        capacitors=args.capacitors,
        **_options(args),
    )
    return _report(args, plan)


def _options(args: argparse.Namespace) -> dict[str, Any]:
    return {
        "margin_percent": args.margin,
        "min_voltage_pu": args.min_voltage,
        "stress": args.stress,
        "buses": args.buses,
        "protected": args.protected,
        "weights": args.weights,
        "scale_generation": args.scale_generation,
        "reactive_limits": args.reactive_limits,
    }


def _report(args: argparse.Namespace, plan: Plan) -> int:
    from nosepoint.analysis.planning.plots import plot_plan
    from nosepoint.analysis.planning.text import describe_plan

    write_feeder(args, plan.feeder)
    draw(args, plot_plan, plan)
    write_output(args, plan.to_dict(), [_HEADER, *map(astuple, plan.actions)], describe_plan(plan))
    return 0 if plan.reached else IMPOSSIBLE
