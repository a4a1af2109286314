"""``nosepoint study index-comparison``: line indices on a 5-bus and a 39-bus grid."""

from __future__ import annotations

import argparse

from nosepoint.cli.studies.reproduction import add_report_arguments, reproduce


def configure(parser: argparse.ArgumentParser) -> None:
    add_report_arguments(parser, "index-comparison")


def main(args: argparse.Namespace) -> int:
    reproduce(args)
    return 0
