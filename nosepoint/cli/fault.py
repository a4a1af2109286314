"""``nosepoint fault``: start or end a fault in a running feeder."""

from __future__ import annotations

import argparse
from typing import get_args

from nosepoint.broker.messages.control import FaultKind
from nosepoint.cli.control import add_control_arguments, send_command
from nosepoint.cli.values import ids, number

_KINDS = """\
kinds:
  loss RATE                 lose this share of the agents' messages
  duplicate RATE            deliver this share twice
  delay SECONDS             hold each one for this long
  reorder SECONDS           hold each one for a random time up to this
  cut --buses A,B           lose the messages from A to B
  partition --buses IDS     lose all messages between these buses and the rest
  crash --buses IDS         stop these agents; they lose their memory
  revive [--buses IDS]      start dead agents again
  skew RATE --buses IDS     run these agents' clocks this many times as fast
  plant-restart             start a new run, from step 0
  noise SIGMA               relative Gaussian noise on every meter
  bias ERROR --buses IDS    these meters read (1 + ERROR) times the truth
  freeze --buses IDS        these meters repeat their last values
  gap --buses IDS           these meters send nothing
  clear                     end every fault

What strikes the agent of a bus in a zone strikes the whole zone.
"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.formatter_class, parser.epilog = argparse.RawDescriptionHelpFormatter, _KINDS
    add = parser.add_argument
    add("kind", choices=get_args(FaultKind), metavar="KIND", help="one of the kinds below")
    add("value", nargs="?", type=number(), metavar="VALUE", help="its size, if it has one")
    add("--buses", type=ids, metavar="IDS", help="the buses that it strikes, such as 7,18")
    add("--zone", dest="zones", type=ids, metavar="NAMES", help="or every bus of these zones")
    add("--quantity", choices=("v", "p", "q", "l"), help="bias only this one (default: all)")
    add("--clear", action="store_true", help="end the faults of this kind, at --buses if given")
    add_control_arguments(parser)


def main(args: argparse.Namespace) -> int:
    names = ("kind", "value", "buses", "zones", "quantity", "clear")
    keys = {key: getattr(args, key) for key in names}
    return send_command(args, command="fault", **keys)
