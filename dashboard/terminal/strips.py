"""The pictures of the live view, drawn in characters."""

from __future__ import annotations

import math
from collections.abc import Sequence

from rich.text import Text

from nosepoint.broker.messages.dashboard import AgentView, Dashboard
from nosepoint.broker.messages.record import Record
from nosepoint.dashboard import wording
from nosepoint.dashboard.viewer import Scene
from nosepoint.grid.text import printable

LABEL = 8
COLOURS = {
    "normal": "green",
    "unrated": "default",
    "warning": "yellow",
    "violated": "dark_orange",
    "critical": "red",
    "collapsed": "red",
    "unknown": "magenta",
}
# Worst first: a cell that stands for several agents shows the worst of them.
_MARKS = {
    "dead": ("✕", "bold red"),
    "stale": ("?", "bold magenta"),
    "cut_off": ("/", "magenta"),
    "converging": ("○", "cyan"),
    "collapsed": ("▼", "red"),
    "degraded": ("◐", "yellow"),
    "ok": ("●", "green"),
}
_BLOCKS = " ▁▂▃▄▅▆▇█"


def line(*parts: str | tuple[str, str]) -> Text:
    """One row, from texts with or without a style. No text is read as markup."""
    styled = ((part, "") if isinstance(part, str) else part for part in parts)
    clean = ((printable(text), style) for text, style in styled)
    return Text.assemble(*clean, no_wrap=True, overflow="ellipsis")


def margin_bars(history: Sequence[Record], width: int, rows: int) -> list[Text]:
    """The margin at each recent step, in the colour of its alarm.

    Heights go as the square root, which leaves room for the small margins that matter.
    """
    thickness = 2 if width - LABEL >= 60 else 1
    shown = history[-((width - LABEL) // thickness) :]
    margins = [record.margin_percent.min for record in shown]
    top = max([margin for margin in margins if margin is not None] + [1.0])
    lines = []
    for row in reversed(range(rows)):
        level = top * ((row + 1) / rows) ** 2
        label = f"{level:,.0f}%" if row else "margin"
        bars = line((f"{label if len(label) < LABEL - 1 else '':>{LABEL - 2}} │", "dim"))
        for record, margin in zip(shown, margins, strict=True):
            if margin is None:
                mark = " " if row else "✕" if record.status == "collapsed" else "?"
            else:
                eighths = max(1, round(math.sqrt(max(margin, 0.0) / top) * rows * 8)) - 8 * row
                mark = _BLOCKS[min(max(eighths, 0), 8)]
            bars.append(mark * thickness, COLOURS[wording.banner(record)])
        lines.append(bars)
    return lines


def agent_strip(scene: Scene, width: int) -> list[Text]:
    """A mark for each agent, and a key. One that is converging is a bar that sinks as it closes."""
    board = scene.board
    views = list(board.statuses().values())
    states = [_state(view, board) for view in views]
    share = max(1, math.ceil(len(states) / (width - LABEL)))
    gap = " " if 2 * len(states) <= width - LABEL else ""
    strip = line((f"{'agents':<{LABEL}}", "dim"))
    for start in range(0, len(states), share):
        present = set(states[start : start + share])
        worst = next(state for state in _MARKS if state in present)
        mark, style = _MARKS[worst]
        if worst == "converging":
            mark = _distance(views[start : start + share], board) or mark
        strip.append(mark + gap, style)
    key = line(" " * LABEL)
    for state, sign in reversed(_MARKS.items()):
        if count := states.count(state):
            key.append(*sign).append(f" {count:,} {state.replace('_', ' ')}  ", "dim")
    if board.paused:
        key.append("paused", "bold")
    return [strip, key]


def _state(view: AgentView, board: Dashboard) -> str:
    if board.outage:
        return "stale"
    behind = view.step is not None and view.step < board.open_step
    return "converging" if behind and view.status != "stale" else view.status


def _distance(views: Sequence[AgentView], board: Dashboard) -> str | None:
    """One eighth of a character for each decade from the checker's VSIA."""
    step = board.open_step
    running = [view.vsia for view in views if view.step == step and view.vsia is not None]
    if not running or (reference := (board.progress or board.vsia).reference) is None:
        return None
    farthest = min(max(1e-8, *(abs(vsia - reference) for vsia in running)), 0.1)
    return _BLOCKS[round(9 + math.log10(farthest))]
