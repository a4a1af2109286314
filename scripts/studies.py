"""Run the four reproductions, and write their results into docs/explanation/studies.md."""

import argparse
import re
import sys
from collections.abc import Iterator
from pathlib import Path

import nosepoint

DOCS = Path(__file__).resolve().parent.parent / "docs"
PAGE = DOCS / "explanation" / "studies.md"
NAMES = ("determinant-index", "reactive-stress", "index-comparison", "node-index")


def markdown(report: nosepoint.StudyReport) -> Iterator[str]:
    yield f"Published figures are from {report.source}."
    yield f"![The charts of {report.study}](../images/{report.study}.png)"
    for table in report.tables.values():
        header, *rows = table.cells()
        rule = ["--:" if column.form else "---" for column in table.columns]
        yield f"**{table.title}**"
        yield "\n".join(f"| {' | '.join(cells)} |" for cells in (header, rule, *rows))
        yield from table.notes


def with_results(page: str, report: nosepoint.StudyReport) -> str:
    start, end = f"<!-- {report.study} -->", f"<!-- end of {report.study} -->"
    block = "\n\n".join([start, *markdown(report), end])
    page, found = re.subn(f"{start}.*{end}", lambda _: block, page, flags=re.DOTALL)
    if not found:
        sys.exit(f"{PAGE} has no {start}")
    return page


def progress(stage: str, done: int, total: int) -> None:
    if done == total:
        print(f"{stage}: done", file=sys.stderr)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("feeder", metavar="FEEDER", help="the path of case_ieee123.m")
    parser.add_argument("--only", choices=NAMES, help="leave the other studies as they are")
    args = parser.parse_args()
    (DOCS / "images").mkdir(exist_ok=True)
    for name in [args.only] if args.only else NAMES:
        report = nosepoint.study(name, args.feeder if name == NAMES[0] else None, progress=progress)
        report.plot(DOCS / "images" / f"{name}.png", dpi=80)
        PAGE.write_text(with_results(PAGE.read_text("utf-8"), report), "utf-8", newline="\n")


if __name__ == "__main__":
    main()
