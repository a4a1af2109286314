"""``nosepoint plan dispatch``."""

from __future__ import annotations

import argparse
import itertools
from dataclasses import astuple, replace

from nosepoint.cli.feeder import add_feeder_arguments, feeder_from
from nosepoint.cli.output import add_output_arguments, write_output
from nosepoint.cli.plans.results import (
    IMPOSSIBLE,
    add_feeder_output,
    check_files,
    draw,
    write_feeder,
)
from nosepoint.cli.values import number
from nosepoint.grid.errors import InputError
from nosepoint.grid.model import Feeder, Generator
from nosepoint.grid.redispatch import with_powers

_HEADER = ("generator", "bus", "p_mw", "q_mvar", "voltage_pu")


def configure(parser: argparse.ArgumentParser) -> None:
    add_feeder_arguments(parser)
    add = parser.add_argument
    add("--load", type=number(0, 1e9), default=1.0, metavar="K", help="multiply every load by K")
    add(
        "--generator",
        type=_generator,
        action="append",
        default=[],
        metavar="BUS:MW:MVAR:COST",
        help="add a unit of 0 to MW and -MVAR to MVAR, at COST per MWh (which may be left empty); "
        "repeat it for more",
    )
    add(
        "--objective",
        choices=("cost", "losses"),
        help="default: the cost if every unit has one, else the losses",
    )
    add("--barrier", choices=("vsia", "vsi", "none"), default="vsia", help="default: vsia")
    add(
        "--weight",
        type=number(0, 1e6),
        metavar="W",
        help="the barrier's weight, relative to the plain optimum; 0 is off (default: 0.1)",
    )
    add("--sweep", action="store_true", help="also solve weights from 0 to 100, as --plot does")
    add("--min-voltage", type=number(0, 2), metavar="PU", help="replace every bus's lower limit")
    add("--max-voltage", type=number(0.01, 2), metavar="PU", help="replace every bus's upper limit")
    add_feeder_output(parser, "the feeder with its new set-points")
    add_output_arguments(parser, "the set-points", "dispatch.png")


def _generator(text: str) -> Generator:
    parts = text.rsplit(":", 3)
    if len(parts) != 4 or not parts[0]:
        raise argparse.ArgumentTypeError(f"expected BUS:MW:MVAR:COST, as 18:1:0.5:30, not {text!r}")
    mw, mvar = map(number(0, 1e9), parts[1:3])
    cost = (number(-1e9, 1e9)(parts[3]), 0.0) if parts[3] else ()
    return Generator(
        "", parts[0], min_q_mvar=-mvar, max_q_mvar=mvar, min_p_mw=0.0, max_p_mw=mw, cost=cost
    )


def _with_units(feeder: Feeder, units: list[Generator]) -> Feeder:
    feeder.require_buses([unit.bus for unit in units])
    taken = {unit.id for unit in feeder.generators}
    free = (name for count in itertools.count(1) if (name := f"added {count}") not in taken)
    added = (replace(unit, id=next(free)) for unit in units)
    return with_powers(feeder, generators=(*feeder.generators, *added))


def main(args: argparse.Namespace) -> int:
    from nosepoint.analysis.planning.dispatch import DEFAULT_WEIGHT, SWEEP, plan_dispatch
    from nosepoint.analysis.planning.plots import plot_dispatch
    from nosepoint.analysis.planning.text import describe_dispatch

    check_files(args, _HEADER)
    off = args.barrier == "none"
    if off and args.weight:
        raise InputError("--weight needs a barrier: choose --barrier vsia or vsi")
    result = plan_dispatch(
        _with_units(feeder_from(args).scaled(args.load), args.generator),
        objective=args.objective,
        barrier="vsia" if off else args.barrier,
        weight=0.0 if off else DEFAULT_WEIGHT if args.weight is None else args.weight,
        sweep=SWEEP if args.sweep or args.plot else (),
        min_voltage_pu=args.min_voltage,
        max_voltage_pu=args.max_voltage,
    )
    write_feeder(args, result.feeder)
    draw(args, plot_dispatch, result)
    table = [_HEADER, *map(astuple, result.chosen.set_points)]
    write_output(args, result.to_dict(), table, describe_dispatch(result))
    return 0 if result.reached else IMPOSSIBLE
