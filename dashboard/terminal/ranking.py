"""The ranking of sites, as a live screen and as plain lines."""

from __future__ import annotations

from collections.abc import Sequence

from rich import box
from rich.console import Group, RenderableType
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from nosepoint.dashboard.ranking import Ranked, tally
from nosepoint.dashboard.terminal.lines import plain_signs
from nosepoint.dashboard.terminal.strips import COLOURS, line
from nosepoint.dashboard.wording import banner_text
from nosepoint.grid.text import printable

_COLOURS = COLOURS | {"stale": COLOURS["unknown"]}
_ROOM_FOR_ALL_COLUMNS = 100


def draw_ranking(rows: Sequence[Ranked], footer: str, size: tuple[int, int]) -> RenderableType:
    # The frame takes two rows; the tally, the header, the remainder and the cursor one each.
    shown = rows[: max(size[1] - 6, 1)]
    cells = [row.cells() for row in shown]
    keys = ["site", "state", "margin", "limits", "note"]
    if size[0] >= _ROOM_FOR_ALL_COLUMNS:
        keys = ["site", "state", "margin", "room", "weakest", "limits", "note"]
    table = Table(box=None, pad_edge=False, header_style="dim", expand=True)
    for key in keys:
        table.add_column(
            key,
            justify="right" if key in ("margin", "room") else "left",
            no_wrap=True,
            max_width=size[0] // 4 if key in ("site", "weakest") else None,
            ratio=1 if key == "note" else None,
        )
    for row, texts in zip(shown, cells, strict=True):
        limits = _COLOURS["violated"] if row.summary.limit_alarm == "violated" else ""
        styles = {"state": f"bold {_COLOURS[row.state]}", "limits": limits, "note": "dim"}
        table.add_row(*(line((texts[key], styles.get(key, ""))) for key in keys))
    rest = rows[len(shown) :]
    return Panel(
        Group(
            _counts("", rows), table, *([_counts(f"and {len(rest):,} more: ", rest)] * bool(rest))
        ),
        title=Text("nosepoint · sites by margin", "bold"),
        title_align="left",
        subtitle=Text(printable(footer)) if footer else None,
        subtitle_align="left",
        box=box.ROUNDED,
    )


def plain_ranking(rows: Sequence[Ranked]) -> str:
    """A line of counts, and a line for each site. Tabs part the columns, and are in none."""
    lines = [_counts("", rows).plain]
    for row in rows:
        site, *rest = map(printable, row.cells().values())
        lines.append("\t".join([site, *map(plain_signs, rest)]))
    return "\n".join(lines)


def _counts(heading: str, rows: Sequence[Ranked]) -> Text:
    parts = [
        line((f"{n:,} {banner_text(state)}", _COLOURS[state])) for state, n in tally(rows).items()
    ]
    counts = line(heading or ("" if rows else "no site has been heard"))
    return counts.append_text(Text(", ").join(parts))
