"""The FEEDER argument and the reader options, shared by every command that takes a feeder."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

from nosepoint.cli.values import ids, number
from nosepoint.grid.errors import InputError
from nosepoint.grid.model import Feeder
from nosepoint.grid.text import printable

if TYPE_CHECKING:
    from nosepoint.grid.profile import Profile


def add_feeder_arguments(parser: argparse.ArgumentParser, *, required: bool = False) -> None:
    parser.add_argument(
        "feeder",
        nargs=None if required else "?",
        default="ieee33",
        metavar="FEEDER",
        help=f"ieee33{'' if required else ' (the default)'}, ieee69, ieee13, matpower:NAME, or a "
        "file: MATPOWER, pandapower, PSS/E raw, PyPSA, power-grid-model, CSV, xlsx, OpenDSS or "
        "nosepoint JSON",
    )
    positive = number(0, above=True)
    add = parser.add_argument_group("reading the feeder").add_argument
    add("--base-kv", type=positive, metavar="KV", help="line-to-line voltage of a table in ohms")
    add("--base-mva", type=positive, metavar="MVA", help="base power of a table in per unit")
    add(
        "--source",
        type=ids,
        metavar="BUS",
        help="a table's source (default: the bus nothing feeds)",
    )
    add("--source-voltage", type=positive, metavar="PU", help="hold every source at this voltage")
    add("--bus-table", metavar="FILE", help="buses and loads, if FEEDER holds only the lines")
    add(
        "--columns",
        action="append",
        metavar="NAMES",
        help="what each column of a table holds, as 'from, to, R (ohm), X (ohm), P (kW), "
        "Q (kVAr)'; '-' skips one, and ';' starts another table",
    )
    add("--sheet", metavar="NAME", help="the sheet, or sheets, to read of a workbook")
    add("--decimal", choices=(".", ","), metavar="MARK", help="'.' or ',', if 1,234 is ambiguous")
    add("--encoding", metavar="NAME", help="code page of a file that is not Unicode, as cp1251")
    add("--balanced", action="store_true", help="use an unbalanced circuit's balanced equivalent")


def feeder_from(args: argparse.Namespace) -> Feeder:
    """Load the feeder, and print the import's summary and warnings to stderr."""
    from nosepoint.grid.formats import load

    if args.balanced and (flag := _flag_that_needs_phases(args)):
        raise InputError(f"{flag} needs the phases, which --balanced sums")
    feeder = load(
        args.feeder,
        base_kv=args.base_kv,
        base_mva=args.base_mva,
        source=args.source,
        source_voltage_pu=args.source_voltage,
        decimal=args.decimal,
        encoding=args.encoding,
        sheet=args.sheet,
        bus_table=args.bus_table,
        balanced=args.balanced,
        columns=";".join(args.columns or ()),
    )
    print_notes(feeder.name, feeder.notes)
    if feeder.bus_names:
        _names_to_ids(args, feeder)
    return feeder


def _flag_that_needs_phases(args: argparse.Namespace) -> str | None:
    if getattr(args, "regulators", None) == "act":
        return "--regulators act"
    given = (name for name in ("ramp_phase", "grow_phase", "per_phase") if getattr(args, name, 0))
    return next((f"--{name.replace('_', '-')}" for name in given), None)


def _names_to_ids(args: argparse.Namespace, feeder: Feeder) -> None:
    flags = ("bus", "buses", "grow_buses", "ramp_buses", "protect_buses", "protected", "meters")
    for flag in flags:
        if given := getattr(args, flag, None):
            found = feeder.bus_ids(given)
            setattr(args, flag, found[0] if isinstance(given, str) else type(given)(found))


def balanced_for(feeder: Feeder) -> Feeder:
    """For a command that takes no phases. The equivalent's warning gives both margins."""
    if feeder.circuit is None:
        return feeder
    from nosepoint.analysis.equivalent import as_balanced

    balanced, mark = as_balanced(feeder)
    assert mark is not None
    print_notes(feeder.name, [f"warning: {mark.note}"])
    return replace(balanced, notes=(*balanced.notes, f"warning: {mark.note}"))


def add_profile_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("load and generation profile").add_argument
    add("--profile", metavar="FILE", help="CSV or xlsx: time, then a column per bus or one for all")
    add("--profile-sheet", metavar="NAME", help="the profile's sheet, in a workbook of several")
    add(
        "--profile-columns",
        metavar="NAMES",
        help="headers for a profile's first columns, as 'hour, load (kW)', or 'bus' if each row "
        "is a bus",
    )
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="if dates like 01/02/24 are ambiguous")


def profile_from(args: argparse.Namespace, feeder: Feeder) -> Profile | None:
    """Load the profile if one is given, and print its summary, gaps and duplicates to stderr."""
    if args.profile is None:
        return None
    from nosepoint.grid.profile import load_profile

    profile = load_profile(
        args.profile,
        feeder,
        decimal=getattr(args, "decimal", None),
        encoding=getattr(args, "encoding", None),
        date_order=args.date_order,
        sheet=args.profile_sheet,
        columns=args.profile_columns,
    )
    print_notes(profile.name, profile.notes)
    return profile


def print_notes(subject: str, notes: Iterable[str]) -> None:
    for note in notes:
        print(printable(f"{subject}: {note}"), file=sys.stderr)
