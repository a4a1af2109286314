"""``nosepoint study node-index``: two feeders loaded step by step to collapse."""

from __future__ import annotations

import argparse

from nosepoint.cli.studies.reproduction import add_report_arguments, reproduce


def configure(parser: argparse.ArgumentParser) -> None:
    add_report_arguments(parser, "node-index")


def main(args: argparse.Namespace) -> int:
    reproduce(args)
    return 0
