"""The live view. It fits 80 by 24, and grows with the terminal."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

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


@contextmanager
def live_screen(viewer: Viewer, site: str, footer: Callable[[], str]) -> Iterator[None]:
    """Draws from a thread of its own, so that a slow terminal never slows the monitor."""
    console, stop = Console(), threading.Event()
    drawn: tuple[Dashboard | None, object] = (None, None)

    def refresh() -> None:
        nonlocal drawn
        scene, note, size = viewer.scene(), footer(), console.size
        if scene.board is not drawn[0] or (note, size) != drawn[1]:
            drawn = (scene.board, (note, size))
            live.update(draw(scene, tuple(viewer.history), site, note, size), refresh=True)

    def keep_fresh() -> None:
        while not stop.wait(_FRAME_SECONDS):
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
    head = Group(
        _banner(scene), *_summary(scene.headline), _unbalance(scene.headline), _comparison(scene)
    )
    if scene.outage:
        head = Group(_banner(scene), Text())
    tail = [*agent_strip(scene, width), *_remarks(scene)]
    # The head takes ten rows, the frame two, and the cursor one.
    rows = min(size[1] - 13 - len(tail) - 1, 10)
    chart = [*margin_bars(history, width, rows), Text()] if rows >= 2 and history else []
    colour = COLOURS[wording.state(scene.headline)]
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


def _banner(scene: Scene) -> Text:
    if scene.outage:
        return line((" STALE ", "bold reverse magenta"), f"  alarm unknown: {scene.outage}")
    record, state = scene.headline, wording.state(scene.headline)
    lag = wording.margin_lag(record)
    # 80 columns have room for one of the two.
    aside = f" ({wording.power(record.margin_mw)})" if record.margin_mw is not None else ""
    return line(
        (f" {state.upper()} ", f"bold reverse {COLOURS[state]}"),
        ("  margin ", "dim"),
        (wording.margin(record), "bold"),
        (lag, "dim") if lag else aside,
        ("  weakest bus ", "dim"),
        (wording.node(record.weakest_bus, record.weakest_phase), "bold"),
        ("  −0.8 rule ", "dim"),
        (wording.rule(record), "bold red" if record.vsia_alarm else "bold"),
    )


def _summary(record: Record) -> list[Text]:
    where = wording.node(record.min_voltage_bus, record.min_voltage_phase)
    lowest = f" at bus {where}" if record.min_voltage_bus else ""
    due = record.seconds_to_collapse
    return [
        Text(),
        line(
            ("step ", "dim"),
            str(record.step),
            ("   load ", "dim"),
            f"{figure(record.load_multiplier, '.3f', '×')} ({wording.power(record.load_mw)})",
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


def _comparison(scene: Scene) -> Table:
    board, record = scene.board, scene.headline
    table = Table(box=None, pad_edge=False, header_style="dim", padding=(0, 2))
    table.add_column("", style="dim", no_wrap=True, min_width=9)
    for title in ("agents, min", "agents, max", "spread", "checker"):
        table.add_column(title, justify="right", no_wrap=True, min_width=11)
    held = record.vsia
    if record.final and wording.vsia(record) is None:
        held = Spread(reference=held.reference)
    rows = [
        ("VSIA", held, ".7f", ""),
        ("VSI", record.vsi, ".7f", ""),
        ("margin %", record.margin_percent, ".3f", ""),
    ]
    views = board.estimates.values()
    running = [view.vsia for view in views if view.step == board.step and view.vsia is not None]
    if running and not (board.final or board.revised or board.outage):
        spread = Spread(min=min(running), max=max(running), reference=board.vsia.reference)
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


def _remarks(scene: Scene) -> list[Text]:
    notices = wording.notices(scene)
    if len(notices) > 3:
        notices[2:] = [f"and {len(notices) - 2} more findings"]
    groups = (
        ("note", notices, "yellow"),
        ("acting", wording.actions(scene.board.actions), "bold cyan"),
        ("advice", wording.advice(scene.advice), ""),
    )
    return [
        line((f"{'' if index else label:<{LABEL}}", "dim"), (text, style))
        for label, texts, style in groups
        for index, text in enumerate(texts)
    ]
