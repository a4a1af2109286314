"""``nosepoint indices``: every stability index at one operating point."""

from __future__ import annotations

import argparse

from nosepoint.cli.feeder import add_feeder_arguments
from nosepoint.cli.loading import add_loading_arguments, loaded_feeder
from nosepoint.cli.output import print_json, print_lines
from nosepoint.cli.values import ids, whole


def configure(parser: argparse.ArgumentParser) -> None:
    add_feeder_arguments(parser)
    add_loading_arguments(parser)
    add = parser.add_argument
    add("--grow-buses", type=ids, metavar="IDS", help="the loads that grow (default: all)")
    add("--lossless", action="store_true", help="first remove all resistance and conductance")
    add("--only", type=ids, metavar="NAMES", help="the indices to compute (default: all)")
    add = parser.add_argument_group("output").add_argument
    add("--top", type=whole(1), default=1, metavar="N", help="name the N weakest buses or lines")
    add("--json", action="store_true", help='print {name: {"value": ..., "weakest": ...}}')
    add("--by-element", action="store_true", help="in the JSON, add each bus's or line's figure")


def main(args: argparse.Namespace) -> int:
    from nosepoint.analysis.equivalent import as_lines
    from nosepoint.analysis.indices.report import indices
    from nosepoint.analysis.indices.text import describe
    from nosepoint.grid.meshed.options import limits_apply

    feeder = loaded_feeder(args)
    results = indices(
        feeder,
        args.only,
        lossless=args.lossless,
        reactive_limits=args.reactive_limits,
        grow_buses=args.grow_buses,
        scale_generation=args.scale_generation,
    )
    if args.json or args.by_element:
        record = {name: one.to_dict(by_element=args.by_element) for name, one in results.items()}
        print_json(record)
        return 0
    facts = [f"{len(feeder.buses):,} buses", f"{feeder.load_mw:.6g} MW of load"]
    if args.lossless:
        facts.append("lossless")
    if any(unit.voltage_pu for unit in feeder.generators):
        applied = limits_apply(feeder, args.reactive_limits)
        facts.append(f"reactive limits {'apply' if applied else 'ignored'}")
    warning = as_lines(next((one.balanced_equivalent for one in results.values()), None))
    print_lines([f"{feeder.name}: {', '.join(facts)}", *warning, "", *describe(results, args.top)])
    return 0
