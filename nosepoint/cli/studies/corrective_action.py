"""``nosepoint study corrective-action``: the 39-bus example of Simpson-Porco, Dörfler and Bullo."""

from __future__ import annotations

import argparse

from nosepoint.cli.output import print_json, print_lines


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def main(args: argparse.Namespace) -> int:
    from nosepoint.analysis.planning.corrective import corrective_action, describe
    from nosepoint.grid.formats import load

    result = corrective_action(load("matpower:case39"))
    if args.json:
        print_json(result.to_dict())
    else:
        print_lines(describe(result))
    return 0
