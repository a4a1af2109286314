"""Run the benchmarks, and print their figures as a Markdown table.

A benchmark is a module bench_NAME.py in this folder, with a one-line docstring and a function
`run(quick)` that yields `harness.Row`s. It raises if our answer and the peer's disagree.
"""

from __future__ import annotations

import argparse
import ast
import importlib
import os
import platform
import sys
import traceback
from pathlib import Path

from harness import Row

from nosepoint.grid.compiled import interpreted

FOLDER = Path(__file__).resolve().parent
COLUMNS = ("Work", "nosepoint", "Peer", "Its figure", "Ratio", "Target", "Note")


def main() -> int:
    paths = {path.stem.removeprefix("bench_"): path for path in sorted(FOLDER.glob("bench_*.py"))}
    parser = argparse.ArgumentParser(
        description="Measure nosepoint beside its peers. Install the 'bench' extra first.",
        epilog="\n".join(f"  {name:<14}{summary(path)}" for name, path in paths.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help="which to run (default: all)")
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that they run")
    args = parser.parse_args()
    if unknown := [name for name in args.names if name not in paths]:
        parser.error(f"no benchmark {', '.join(unknown)}; there are {', '.join(paths)}")
    print(f"Python {platform.python_version()}, {platform.platform()}, {os.cpu_count()} cores\n")
    print(f"| {' | '.join(COLUMNS)} |\n{'|---' * len(COLUMNS)}|", flush=True)
    failed = False
    for name in args.names or paths:
        try:
            for row in importlib.import_module(f"bench_{name}").run(args.quick):
                print(f"| {' | '.join(cells(row))} |", flush=True)
        except Exception:
            failed = True
            print(f"{name} failed:\n{traceback.format_exc()}", file=sys.stderr)
    return int(failed)


def summary(path: Path) -> str:
    return (ast.get_docstring(ast.parse(path.read_text("utf-8"))) or "").partition("\n")[0]


def cells(row: Row) -> tuple[str, ...]:
    target = row.target if row.met is None else f"{row.target}: {'met' if row.met else 'MISSED'}"
    ours, peer = figure(row.ours, row.unit), figure(row.peer, row.unit)
    return row.work, ours, row.peer_name, peer, ratio(row), target, row.note


def figure(value: float | None, unit: str) -> str:
    if value is None:
        return ""
    if unit == "s" and 0 < value < 1:
        value, unit = (value * 1e6, "µs") if value < 1e-3 else (value * 1e3, "ms")
    return f"{value:,.0f} {unit}" if abs(value) >= 100 else f"{value:.3g} {unit}"


def ratio(row: Row) -> str:
    if not (row.peer and row.ours):
        return ""
    if row.unit == "s" and row.ours < row.peer:
        return f"{row.peer / row.ours:,.1f}× faster"
    return f"{row.ours / row.peer:.2f}× the peer"


if __name__ == "__main__":
    with interpreted(False):  # a short race would otherwise time plain Python
        sys.exit(main())
