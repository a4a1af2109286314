"""``nosepoint switch``: open and close lines of a running feeder, all in one step."""

from __future__ import annotations

import argparse

from nosepoint.cli.control import add_control_arguments, send_command
from nosepoint.cli.scenario import phase
from nosepoint.cli.values import ids
from nosepoint.grid.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    for verb in ("open", "close"):
        summary = f"lines to {verb}, each by its id or as FROM-TO, separated by commas"
        parser.add_argument(f"--{verb}", type=ids, action="extend", metavar="LINES", help=summary)
    parser.add_argument("--phase", type=phase, metavar="N", help="only this phase of those lines")
    add_control_arguments(parser)


def main(args: argparse.Namespace) -> int:
    if not (args.open or args.close):
        raise InputError("name lines with --open, --close or both (see 'nosepoint switch --help')")
    return send_command(args, command="switch", open=args.open, close=args.close, phase=args.phase)
