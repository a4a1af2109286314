"""``nosepoint analyze``: one operating point, or every row of a profile, with no broker."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nosepoint.cli.feeder import (
    add_feeder_arguments,
    add_profile_arguments,
    feeder_from,
    profile_from,
)
from nosepoint.cli.loading import add_loading_arguments
from nosepoint.cli.output import check_output, report_written, write_output
from nosepoint.cli.values import ids, number, whole
from nosepoint.grid.errors import InputError
from nosepoint.grid.meshed.options import loaded
from nosepoint.grid.model import Feeder
from nosepoint.grid.ratings import MAX_UNBALANCE_PERCENT, MAX_VOLTAGE_PU, MIN_VOLTAGE_PU

if TYPE_CHECKING:
    from nosepoint.grid.profile import Profile

_CSV_STARTS = (
    b"bus,voltage_pu,angle_degrees,",
    b"bus,phase,to,",
    b"time,load_mw,generation_mw,solved,",
)


def configure(parser: argparse.ArgumentParser) -> None:
    add_feeder_arguments(parser)
    add_loading_arguments(parser)
    add = parser.add_argument
    add("--grow-buses", type=ids, metavar="IDS", help="the loads that grow (default: all)")
    add(
        "--grow-phase",
        type=whole(1),
        metavar="N",
        help="on an unbalanced feeder, grow only the loads on phase 1, 2 or 3",
    )
    add(
        "--regulators",
        choices=("hold", "act"),
        default="hold",
        help="whether taps and switched capacitors move as the load grows (default: hold)",
    )
    add(
        "--min-voltage",
        type=number(0, 2, above=True),
        default=MIN_VOLTAGE_PU,
        metavar="PU",
        help="the lowest voltage allowed (default: each bus's own, or 0.9)",
    )
    add(
        "--max-voltage",
        type=number(0, 2, above=True),
        default=MAX_VOLTAGE_PU,
        metavar="PU",
        help="the highest voltage allowed (default: each bus's own, or 1.1)",
    )
    add(
        "--max-unbalance",
        type=number(0, 100, above=True),
        default=MAX_UNBALANCE_PERCENT,
        metavar="PERCENT",
        help="the most negative over positive sequence voltage allowed (default: 2)",
    )
    add_profile_arguments(parser)
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON object")
    add("--all-buses", action="store_true", help="list every bus, not only the weakest ten")
    add("--per-phase", action="store_true", help="give the CSV a row for each phase of each bus")
    add(
        "--csv",
        nargs="?",
        const="-",
        metavar="FILE",
        help="write the table of buses, or of a profile's rows (default: to stdout)",
    )
    add(
        "--plot",
        nargs="?",
        type=Path,
        const=Path("nosepoint.png"),
        metavar="FILE",
        help="draw the PV curve, or a profile's margins: .png, .svg or .pdf (default: %(const)s)",
    )


def main(args: argparse.Namespace) -> int:
    check_output(args, *_CSV_STARTS)
    judged = args.max_voltage is not MAX_VOLTAGE_PU or args.max_unbalance != MAX_UNBALANCE_PERCENT
    if args.profile and judged:
        raise InputError("--max-voltage and --max-unbalance are for one point, not for a --profile")
    feeder = feeder_from(args)
    profile = profile_from(args, feeder)
    if args.per_phase and (profile or not feeder.circuit or args.csv is None):
        raise InputError("--per-phase needs --csv and an unbalanced feeder, and takes no --profile")
    if profile:
        _analyze_profile(args, feeder, profile)
    else:
        _analyze_point(args, loaded(feeder, args.load, args.scale_generation))
    if args.plot:
        report_written(args.plot)
    return 0


def _options(args: argparse.Namespace) -> dict[str, Any]:
    names = ("grow_buses", "grow_phase", "regulators", "scale_generation", "reactive_limits")
    return {name: getattr(args, name) for name in names} | {"min_voltage_pu": args.min_voltage}


def _analyze_point(args: argparse.Namespace, feeder: Feeder) -> None:
    from nosepoint.analysis.margin_plots import plot_pv_curve
    from nosepoint.analysis.margin_text import describe
    from nosepoint.analysis.operating_point import BusFigures, PhaseFigures, analyze

    limits = {"max_voltage_pu": args.max_voltage, "max_unbalance_percent": args.max_unbalance}
    result = analyze(feeder, **limits, **_options(args))
    if args.plot:
        plot_pv_curve(feeder, result, args.plot)
    table: list[Sequence[object]] = [BusFigures._fields, *result.per_bus]
    if args.per_phase:
        table = [PhaseFigures._fields, *result.per_phase]
    write_output(args, result.to_dict(), table, describe(result, args.all_buses))


def _analyze_profile(args: argparse.Namespace, feeder: Feeder, profile: Profile) -> None:
    from nosepoint.analysis.margin_plots import plot_profile
    from nosepoint.analysis.margin_text import describe_profile
    from nosepoint.analysis.profile_margins import analyze_profile
    from nosepoint.analysis.results import PHASE_COLUMNS, RowFigures

    result = analyze_profile(feeder, profile, load_multiplier=args.load, **_options(args))
    if args.plot:
        plot_profile(result, profile.seconds, args.plot)
    header = RowFigures._fields + (PHASE_COLUMNS if feeder.circuit else ())
    table = [header, *([getattr(row, name) for name in header] for row in result.rows)]
    write_output(args, result.to_dict(), table, describe_profile(result))
