"""``nosepoint study NAME``: compare the indices, draw a curve, or reproduce a publication.

A study is a module of ``nosepoint.cli.studies`` with ``configure(parser)`` and
``main(args) -> int``, as a command is. A dash in its name is an underscore in the module's.
"""

from __future__ import annotations

import argparse
import importlib

STUDIES = {
    "compare": "ramp a feeder to collapse and score every index",
    "pv": "the PV curve, through the nose",
    "qv": "the QV curve of a bus, and its reactive margin",
    "determinant-index": "reproduce Aolaritei et al.: VSI, VSIA and the error bounds",
    "reactive-stress": "reproduce Simpson-Porco et al.: the bound on voltage deviations",
    "index-comparison": "reproduce the ramps and line rankings on 5 and 39 buses",
    "node-index": "reproduce the node index's tables for 33 and 69 buses",
    "corrective-action": "reproduce the 39-bus corrective action of the reactive stress article",
}


def configure(parser: argparse.ArgumentParser) -> None:
    studies = parser.add_subparsers(dest="study", metavar="NAME", required=True)
    for name, summary in STUDIES.items():
        study = studies.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        module = importlib.import_module(f"nosepoint.cli.studies.{name.replace('-', '_')}")
        module.configure(study)
        study.set_defaults(run_study=module.main)


def main(args: argparse.Namespace) -> int:
    return int(args.run_study(args))
