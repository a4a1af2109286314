"""One line for each step, for pipes and logs."""

from __future__ import annotations

import asyncio
import json
import sys
from collections.abc import Callable

from nosepoint.broker.messages.record import Record
from nosepoint.dashboard import wording
from nosepoint.dashboard.viewer import Scene, Viewer
from nosepoint.dashboard.wording import figure
from nosepoint.grid.text import printable

Format = Callable[[Record, Scene], str]
_CONNECTING_SECONDS = 2.0
_VIOLATIONS = 2


def plain_line(record: Record, scene: Scene) -> str:
    columns = (
        f"step {record.step:<4}",
        wording.moment(record) or f"load {figure(record.load_multiplier, '.3f', '×')}",
        f"{wording.state(record):<9}",
        f"margin {wording.margin(record):>6}{wording.margin_lag(record)}",
        f"weakest {wording.node(record.weakest_bus, record.weakest_phase)}",
        f"VSIA {figure(wording.vsia(record), '.6f')}",
        f"spread {figure(wording.width(record.vsia), '.0e')}",
        f"−0.8 rule {wording.rule(record)}",
        f"{record.status}, {record.verdict}, {record.reporting}/{record.agents} agents",
    )
    remarks = wording.findings(record) + wording.actions(scene.board.actions)
    if record.max_unbalance_percent is not None:
        remarks.insert(0, f"unbalance {record.max_unbalance_percent:.1f}%")
    if band := wording.margin_band(record):
        remarks.insert(0, band)
    if record.limit_alarm == "violated":
        remarks.append("; ".join(wording.violations(record, scene.feeder, _VIOLATIONS)))
    elif record.limit_doubt == "uncertain":
        remarks.append(f"limits unknown: {wording.uncertainty(record)}")
    if room := wording.headroom_sentence(record, scene.feeder):
        remarks.append(room)
    if record.alarm in ("warning", "critical"):
        remarks += wording.advice(scene.board.advice)
    return plain_signs(printable(" | ".join(["  ".join(columns), *remarks])))


def json_line(record: Record) -> str:
    """In ASCII, so that it is the same in every locale and safe on a terminal."""
    return json.dumps(record.model_dump(mode="json"))


def plain_signs(text: str) -> str:
    """Signs that awk and grep can read."""
    return text.translate({ord("−"): "-", ord("–"): "-", ord("×"): "x", ord("±"): "+/-"})


def print_text(text: str) -> None:
    """Whatever letters it has, and whatever stdout's encoding."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)


class LinePrinter:
    """Results go to stdout. ``report_outages`` tells stderr when they stop being current."""

    def __init__(self, viewer: Viewer, form: Format) -> None:
        self._viewer = viewer
        self._form = form
        viewer.on_result.append(self._print)

    async def report_outages(self, *, starting: bool) -> None:
        """A site that is ``starting`` is not worth a warning until it has given a result."""
        told = None
        await asyncio.sleep(_CONNECTING_SECONDS)
        while True:
            outage = self._viewer.scene().outage
            if outage and outage != told and (self._viewer.history or not starting):
                print(f"stale, alarm unknown: {printable(outage)}", file=sys.stderr)
            told = outage
            await asyncio.sleep(0.5)

    def _print(self, record: Record) -> None:
        print_text(self._form(record, self._viewer.scene()))
