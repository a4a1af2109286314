"""The flags that replay a historian's readings in place of the simulated plant."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from nosepoint.cli.feeder import print_notes
from nosepoint.grid.errors import InputError

if TYPE_CHECKING:
    from nosepoint.grid.model import Feeder
    from nosepoint.simulator.historian.history import History
    from nosepoint.simulator.scenario import Scenario

_OF_THE_PLANT = (
    *("load", "ramp_to", "ramp_buses", "ramp_quantity", "ramp_phase", "regulators", "scenario"),
    *("noise", "imperfect", "loss", "protect"),
)


def add_readings_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("a historian's readings").add_argument
    add("--readings", metavar="FILE", help="replay this CSV or xlsx in place of the plant")
    add("--readings-sheet", metavar="NAME", help="their sheet, in a workbook of several")


def history_from(args: argparse.Namespace, feeder: Feeder) -> History | None:
    """Load the readings if they are given, and print their summary and gaps to stderr."""
    if args.readings is None:
        if args.readings_sheet is not None:
            raise InputError("--readings-sheet needs --readings")
        return None
    from nosepoint.simulator.historian.history import load_history

    for name in _OF_THE_PLANT:
        if getattr(args, name) is not None and getattr(args, name) is not False:
            flag = "--" + name.replace("_", "-")
            raise InputError(f"{flag} is for the simulated plant, which --readings replaces")
    history = load_history(
        args.readings,
        feeder,
        meters=args.meters,
        interval=args.interval,
        decimal=args.decimal,
        encoding=args.encoding,
        date_order=args.date_order,
        sheet=args.readings_sheet,
    )
    print_notes(history.name, history.notes)
    return history


def pace_from(args: argparse.Namespace, history: History, *, watched: bool) -> Scenario:
    """As fast as the agents go, or an instant each second for a page."""
    from nosepoint.simulator.scenario import Scenario

    steps = min(args.steps or len(history.instants), len(history.instants))
    period = float(watched) if args.period is None else args.period
    return Scenario(steps=steps, period=period, wait=not args.no_wait)
