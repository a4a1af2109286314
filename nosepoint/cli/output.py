"""How a command's results leave it: as lines of text, JSON, CSV or a plot."""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from nosepoint.grid.errors import InputError
from nosepoint.grid.text import printable


def print_lines(lines: Iterable[str]) -> None:
    """Users' text stays text, whatever the terminal's encoding."""
    encoding = sys.stdout.encoding or "utf-8"
    for line in lines:
        print(printable(line).encode(encoding, "backslashreplace").decode(encoding))


def print_json(record: object) -> None:
    print(json.dumps(record, allow_nan=False))


def print_progress(line: str, done: int, total: int) -> None:
    """For a terminal: ``line`` in place of the last one, and wiped at the end."""
    shown = printable(line) if done < total else " " * len(line)
    print(shown, end="\r", file=sys.stderr, flush=True)


def report_written(path: Path | str) -> None:
    print(f"wrote {path}", file=sys.stderr)


def add_output_arguments(parser: argparse.ArgumentParser, table: str, plot: str) -> None:
    """``table`` says what the CSV holds, and ``plot`` is the picture's default name."""
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON object")
    add("--csv", nargs="?", const="-", metavar="FILE", help=f"write {table} (default: to stdout)")
    add(
        "--plot",
        nargs="?",
        type=Path,
        const=Path(plot),
        metavar="FILE",
        help="draw it: .png, .svg or .pdf (default: %(const)s)",
    )


def check_output(args: argparse.Namespace, *csv_starts: bytes) -> None:
    """Refuse before the work is done."""
    from nosepoint.analysis.plots import check_plot_path

    if args.csv == "-" and args.json:
        raise InputError("--json and --csv cannot both go to stdout; give --csv a FILE")
    if args.plot:
        check_plot_path(args.plot)
    for path in (args.plot, args.csv, getattr(args, "output", None)):
        if path and not Path(path).parent.is_dir():
            raise InputError(f"{path}: there is no folder {Path(path).parent}")
    check_csv(args, *csv_starts)


def check_csv(args: argparse.Namespace, *csv_starts: bytes) -> None:
    """A CSV file is replaced only if it begins as ours do."""
    if args.csv in (None, "-") or not Path(args.csv).is_file():
        return
    # In `--csv feeder.csv` the feeder would be taken for the output.
    with Path(args.csv).open("rb") as file:
        start = file.read(64).replace(b'"', b"")
    if start and not start.startswith(csv_starts):
        raise InputError(
            f"{args.csv} exists and was not written by '{args.command}', so --csv will not replace "
            "it; if it is the input, put it before --csv"
        )


def write_output(
    args: argparse.Namespace,
    record: object,
    table: Iterable[Sequence[object]],
    lines: Iterable[str],
) -> None:
    from nosepoint.grid.formats.cells import csv_line
    from nosepoint.grid.formats.files import write_text

    if args.csv == "-":
        if isinstance(record, dict):  # a table has no place for these warnings
            marks = (
                record.get("balanced_equivalent"),
                *record.get("balanced_equivalents", {}).values(),
            )
            for mark in filter(None, marks):
                print(f"warning: {mark['note']}", file=sys.stderr)
        sys.stdout.writelines(map(csv_line, table))
        return
    if args.csv is not None:
        write_text(Path(args.csv), "".join(map(csv_line, table)))
        report_written(args.csv)
    if args.json:
        print_json(record)
    else:
        print_lines(lines)
