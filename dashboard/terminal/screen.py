"""The live view. It fits 80 by 24, and grows with the terminal."""

from __future__ import annotations

import textwrap
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager

from rich import box
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from nosepoint.broker.messages.dashboard import Dashboard
from nosepoint.broker.messages.record import Record, Spread
from nosepoint.dashboard import wording
from nosepoint.dashboard.terminal.strips import COLOURS, LABEL, agent_strip, line, margin_bars
from nosepoint.dashboard.viewer import Scene, Viewer
from nosepoint.dashboard.wording import figure
from nosepoint.grid.text import printable

_FRAME_SECONDS = 0.15
_VERDICTS = {"agree": "green", "disagree": "bold red", "incomplete": "yellow"}


def live_screen(
    viewer: Viewer, site: str, footer: Callable[[], str]
) -> AbstractContextManager[None]:
    drawn: tuple[Dashboard | None, object] = (None, None)

    def frame(size: tuple[int, int]) -> RenderableType | None:
        nonlocal drawn
        scene, note = viewer.scene(), footer()
        if scene.board is drawn[0] and (note, size) == drawn[1]:
            return None
        drawn = (scene.board, (note, size))
        return draw(scene, tuple(viewer.history), site, note, size)

    return painted(frame, _FRAME_SECONDS)


@contextmanager
def painted(
    frame: Callable[[tuple[int, int]], RenderableType | None], seconds: float
) -> Iterator[None]:
    """Draws from a thread of its own, so that a slow terminal never slows the monitor."""
    console, stop = Console(), threading.Event()

    def refresh() -> None:
        if (picture := frame(console.size)) is not None:
            live.update(picture, refresh=True)

    def keep_fresh() -> None:
        while not stop.wait(seconds):
            refresh()

    painter = threading.Thread(target=keep_fresh, name="screen", daemon=True)
    with Live(console=console, auto_refresh=False) as live:
        painter.start()
        try:
            yield
        finally:
            stop.set()
            painter.join()
            refresh()


def draw(
    scene: Scene, history: Sequence[Record], site: str, footer: str, size: tuple[int, int]
) -> RenderableType:
    outer = min(size[0], 120)
    width = max(outer - 4, 20)
    tail = [*agent_strip(scene, width), *_remarks(scene, width)]
    # The head takes ten rows, the frame two, and the cursor one.
    spare = size[1] - 13 - len(tail)
    summary = [
        row for row in (*_summary(scene.board), _unbalance(scene.board)) if row or spare >= 0
    ]
    head = Group(
        _banner(scene, width), *([Text()] if scene.outage else [*summary, _comparison(scene.board)])
    )
    rows = min(spare - 1, 10)
    chart = [*margin_bars(history, width, rows), Text()] if rows >= 2 and history else []
    colour = COLOURS[wording.banner(scene.board)]
    return Panel(
        Group(head, *chart, *tail),
        title=Text(printable(f"nosepoint · {site}"), "bold"),
        title_align="left",
        subtitle=Text(printable(footer)) if footer else None,
        subtitle_align="left",
        border_style=colour,
        box=box.ROUNDED,
        width=outer,
    )


def _banner(scene: Scene, width: int) -> Text:
    if scene.outage:
        return line((" STALE ", "bold reverse magenta"), f"  alarm unknown: {scene.outage}")
    record, state = scene.board, wording.banner(scene.board)
    lag = wording.margin_lag(record)
    # 80 columns have room for one of the two.
    aside = f" ({wording.power(record.margin_mw)})" if record.margin_mw is not None else ""
    words = wording.banner_text(state).upper()
    # Where even the MW do not make room for long words, the row of limits has their second half.
    for text, beside in ((words, aside), (words, ""), (words.partition(";")[0], aside)):
        banner = line(
            (f" {text} ", f"bold reverse {COLOURS[state]}"),
            ("  margin ", "dim"),
            (wording.margin(record), "bold"),
            (lag, "dim") if lag else beside,
            ("  weakest bus ", "dim"),
            (wording.node(record.weakest_bus, record.weakest_phase), "bold"),
            ("  −0.8 rule ", "dim"),
            (wording.rule(record), "bold red" if record.vsia_alarm else "bold"),
        )
        if banner.cell_len <= width or state != "unrated":
            break
    return banner


def _summary(record: Record) -> list[Text]:
    where = wording.node(record.min_voltage_bus, record.min_voltage_phase)
    lowest = f" at bus {where}" if record.min_voltage_bus else ""
    due = record.seconds_to_collapse
    band, load = wording.margin_band(record), wording.power(record.load_mw)
    if record.load_multiplier is not None:
        load = f"{figure(record.load_multiplier, '.3f', '×')} ({load})"
    moment = wording.moment(record)
    return [
        line(("margin ", "dim"), band, ("; the alarm goes by the lower end", "dim"))
        if band
        else Text(),
        line(
            ("" if moment else "step ", "dim"),
            moment or str(record.step),
            ("   load ", "dim"),
            load,
            ("   lowest voltage ", "dim"),
            figure(record.min_voltage_pu, ".3f", " pu") + lowest,
        ),
        line(
            ("status ", "dim"),
            (wording.status(record), "green" if record.status == "ok" else "bold yellow"),
            ("   verdict ", "dim"),
            (record.verdict, _VERDICTS[record.verdict]),
            (f"   {record.reporting}/{record.agents} agents", "dim"),
            (f"   collapse in {due:,.0f} s" if due is not None else "", "bold"),
            (_effort(record) if due is None else "", "dim"),
        ),
    ]


def _unbalance(record: Record) -> Text:
    if record.max_unbalance_percent is None:
        return Text()
    return line(
        ("unbalance ", "dim"),
        f"{record.max_unbalance_percent:.2f}% at bus {record.max_unbalance_bus}",
    )


def _effort(record: Record) -> str:
    messages, seconds = f", {record.messages:,} messages", record.seconds
    if seconds is None:
        return messages
    return messages + (f", {seconds * 1000:.0f} ms" if seconds < 1 else f", {seconds:.1f} s")


def _comparison(board: Dashboard) -> Table:
    table = Table(box=None, pad_edge=False, header_style="dim", padding=(0, 2))
    table.add_column("", style="dim", no_wrap=True, min_width=9)
    for title in ("agents, min", "agents, max", "spread", "checker"):
        table.add_column(title, justify="right", no_wrap=True, min_width=11)
    held = board.vsia
    if board.final and wording.vsia(board) is None:
        held = Spread(reference=held.reference)
    rows = [
        ("VSIA", held, ".7f", ""),
        ("VSI", board.vsi, ".7f", ""),
        ("margin %", board.margin_percent, ".3f", ""),
    ]
    if (ahead := board.progress) and ahead.min is not None and not (board.final or board.revised):
        spread = Spread(min=ahead.min, max=ahead.max, reference=ahead.reference)
        rows.append(("next VSIA", spread, ".7f", "cyan"))
    for name, spread, form, style in rows:
        width = wording.width(spread)
        table.add_row(
            name,
            figure(spread.min, form),
            figure(spread.max, form),
            "0" if width == 0 else figure(width, ".0e"),
            figure(spread.reference, form),
            style=style,
        )
    if len(rows) == 3:
        table.add_row()
    return table


def _limits(scene: Scene) -> tuple[list[str], str]:
    board = scene.board
    if scene.outage or not board.decided:
        return [], ""
    worst = wording.violations(board, scene.feeder, 1)[:1] if board.violations else []
    colour = COLOURS["unrated" if board.limit_doubt == "unrated" else board.limit_alarm]
    return [": ".join([wording.limits(board), *worst])], colour


def _remarks(scene: Scene, width: int) -> list[Text]:
    notices = wording.notices(scene.board)
    room = wording.headroom_sentence(scene.board, scene.feeder)
    if len(notices) > 3:
        notices[2:] = [f"and {len(notices) - 2} more findings"]
    groups = (
        ("limits", *_limits(scene)),
        ("room", textwrap.wrap(room, width - LABEL, max_lines=2, placeholder="…"), ""),
        ("note", notices, "yellow"),
        ("acting", wording.actions(scene.board.actions), "bold cyan"),
        ("advice", wording.advice(scene.board.advice), ""),
    )
    return [
        line((f"{'' if index else label:<{LABEL}}", "dim"), (text, style))
        for label, texts, style in groups
        for index, text in enumerate(texts)
    ]
