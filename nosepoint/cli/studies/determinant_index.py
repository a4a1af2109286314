"""``nosepoint study determinant-index``: VSI, VSIA and the bounds on their difference."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from nosepoint.cli.feeder import add_feeder_arguments, feeder_from
from nosepoint.cli.studies.reproduction import (
    add_report_arguments,
    add_sampling_arguments,
    reproduce,
    sampling_from,
)
from nosepoint.cli.values import ids
from nosepoint.grid.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "The paper's 56-bus feeder has no licence, so it is not bundled: get case_ieee123.m from "
        "https://github.com/saveriob/approx-pf and give it as FEEDER."
    )
    add_feeder_arguments(parser)
    add = parser.add_argument
    add(
        "--ramp-buses",
        type=ids,
        metavar="IDS",
        help="the loads that grow (default: the four largest)",
    )
    add(
        "--counterexample",
        type=Path,
        metavar="FILE",
        help="save the worst feeder of the search in a new .json, .m or .csv file",
    )
    add_sampling_arguments(parser, "feeders to search, with a random ramp for every ten")
    add_report_arguments(parser, "determinant-index")


def main(args: argparse.Namespace) -> int:
    from nosepoint.grid.formats.writing import SUFFIXES, save

    if path := args.counterexample:
        if path.suffix.lower() not in SUFFIXES:
            raise InputError(f"{path}: the counterexample's name must end in {', '.join(SUFFIXES)}")
        if path.exists():
            raise InputError(f"{path} exists, and --counterexample will not replace it")
    feeder = feeder_from(args)
    found = reproduce(
        args, feeder=feeder, ramp_buses=args.ramp_buses, **sampling_from(args)
    ).feeders
    if path:
        example = found.get("counterexample", found["twin_laterals"])
        save(example, path)
        print(f"wrote {example.name} to {path}", file=sys.stderr)
    return 0
