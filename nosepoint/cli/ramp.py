"""``nosepoint ramp``: change the load of a running feeder, or pause, resume or reset it."""

from __future__ import annotations

import argparse

from nosepoint.cli.control import add_control_arguments, send_command
from nosepoint.cli.scenario import QUANTITIES, multiplier, phase, step_count
from nosepoint.cli.values import ids
from nosepoint.grid.errors import InputError

_ACTIONS = {
    "pause": "hold the current step",
    "resume": "go on after a pause",
    "reset": "return to the starting load and layout, with no faults or set-points",
}


def configure(parser: argparse.ArgumentParser) -> None:
    what = parser.add_mutually_exclusive_group(required=True)
    what.add_argument("target", nargs="?", type=multiplier, metavar="K", help="short for --to K")
    what.add_argument("--to", type=multiplier, metavar="K", help="go to K times the feeder's load")
    for name, summary in _ACTIONS.items():
        what.add_argument(
            f"--{name}", dest="action", action="store_const", const=name, help=summary
        )
    add = parser.add_argument
    add("--steps", type=step_count, metavar="N", help="get there in N equal steps (default: 1)")
    add("--buses", type=ids, metavar="IDS", help="only these buses, such as 18,33")
    add("--quantity", choices=QUANTITIES, help="P, Q or both (default: pq)")
    add("--phase", type=phase, metavar="N", help="only the loads on this phase of the source")
    add_control_arguments(parser)


def main(args: argparse.Namespace) -> int:
    shape = {
        "steps": args.steps,
        "buses": args.buses,
        "quantity": args.quantity,
        "phase": args.phase,
    }
    if args.action is None:
        return send_command(
            args, command="ramp", to=args.target if args.to is None else args.to, **shape
        )
    if any(shape.values()):
        raise InputError(f"--{args.action} takes no --steps, --buses, --phase or --quantity")
    return send_command(args, command=args.action)
