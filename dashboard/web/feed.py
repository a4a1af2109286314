"""Frames for the page.

A browser asks for the next frame when it has drawn the last, and gets the newest. So nothing is
queued for a slow one, and it never draws a backlog. A scene is encoded once for all browsers.

With ``changes`` in the query, the agents come apart from the scene, and only as far as they have
changed. Without it, each scene has the whole of the dashboard topic's ``estimates``.
"""

from __future__ import annotations

import asyncio
import contextlib
import json
import secrets
from collections.abc import Mapping
from dataclasses import asdict
from itertools import islice

from pydantic import BaseModel

from nosepoint.broker.messages.record import FeederMap, Record
from nosepoint.broker.topics import Address
from nosepoint.dashboard import wording
from nosepoint.dashboard.estimates import running
from nosepoint.dashboard.rounds import snapshot
from nosepoint.dashboard.viewer import Scene, Viewer
from nosepoint.dashboard.web.columns import AgentColumns
from nosepoint.grid import headroom

WAIT_SECONDS = 0.5


class Feed:
    def __init__(self, viewer: Viewer) -> None:
        self._viewer = viewer
        self._server = secrets.token_hex(6)
        self._moved = asyncio.Event()
        self._scene: Scene | None = None
        self._scenes = 0
        self._scene_json: dict[bool, bytes] = {}
        self._columns = AgentColumns()
        self._feeder: FeederMap | None = None
        self._feeders, self._feeder_json = 0, b"null"
        viewer.on_message.append(self._wake)

    async def wait(self, seen: Mapping[str, str]) -> None:
        """Return when there is something that this browser has not seen, or soon anyway."""
        self._refresh()
        if self._has(seen, "scene") == self._scenes:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._moved.wait(), WAIT_SECONDS)

    def frame(self, seen: Mapping[str, str], page: Mapping[str, object]) -> bytes:
        """What has changed since ``seen``, which is the ``cursor`` of the frame before."""
        history, results = self._viewer.history, self._viewer.results
        scene, apart = self._refresh(), "changes" in seen
        if apart:
            self._columns.take(scene.agents)
        cursor = {
            "server": self._server,
            "scene": self._scenes,
            "feeder": self._feeders,
            "results": results,
            "agents": self._columns.version if apart else 0,
        }
        missed = results - self._has(seen, "results")
        whole = not 0 <= missed <= len(history)
        fresh = history if whole else islice(history, len(history) - missed, None)
        small = {
            "cursor": cursor,
            "page": page,
            "history": {"whole": whole, "points": [_point(record) for record in fresh]},
        }
        parts = [json.dumps(small).encode()[:-1]]
        if self._has(seen, "feeder") != self._feeders:
            parts += [b',"feeder":', self._feeder_json]
        if self._has(seen, "scene") != self._scenes:
            if apart not in self._scene_json:
                self._scene_json[apart] = _encode_scene(scene, apart)
            parts += [b',"scene":', self._scene_json[apart]]
        if apart and self._has(seen, "agents") != self._columns.version:
            parts += [b',"agents":', self._columns.since(self._has(seen, "agents"))]
        return b"".join([*parts, b"}"])

    def _has(self, seen: Mapping[str, str], key: str) -> int:
        text = seen.get(key, "")
        known = seen.get("server") == self._server and text.isdecimal() and len(text) < 19
        return int(text) if known else -1

    def _wake(self, address: Address, message: BaseModel) -> None:
        self._moved.set()
        self._moved = asyncio.Event()

    def _refresh(self) -> Scene:
        scene, old = self._viewer.scene(), self._scene
        if scene.feeder is not self._feeder and scene.feeder != self._feeder:
            self._feeders += 1
            self._feeder_json = _encode_feeder(scene.feeder)
        self._feeder = scene.feeder
        if old is None or scene.board is not old.board or scene.faults != old.faults:
            self._scene, self._scene_json = scene, {}
            self._scenes += 1
        return scene


def _encode_feeder(feeder: FeederMap | None) -> bytes:
    if feeder is None:
        return b"null"
    # As pairs, because JavaScript reorders the keys of an object that look like numbers.
    pairs = {"parents": list(feeder.parents.items())}
    return json.dumps(feeder.model_dump(mode="json") | pairs).encode()


def _encode_scene(scene: Scene, apart: bool) -> bytes:
    record = board = scene.board
    headline = board.model_dump(mode="json", include=set(Record.model_fields))
    reference = (board.progress or board.vsia).reference
    live = snapshot(
        board.elapsed_seconds, running(board.statuses().values(), board.open_step), reference
    )
    rest = {
        "headline": headline | {"final": board.decided and not board.revised},
        "live": {"step": board.open_step, "reference": reference, "snapshot": live._asdict()},
        "alarms": [asdict(entry) for entry in scene.alarms],
        "faults": scene.faults.model_dump(mode="json") if scene.faults else None,
        "words": {
            "state": wording.state(record),
            "banner": wording.banner(record),
            "banner_text": wording.banner_text(wording.banner(record)),
            "stability": wording.stability(record),
            "limits": wording.limits(record),
            "violations": wording.violations(record, scene.feeder, len(record.violations)),
            "headrooms": _headrooms(scene),
            "status": wording.status(record),
            "margin": wording.margin(record),
            "margin_band": wording.margin_band(record),
            "moment": wording.moment(record),
            "margin_power": wording.power(record.margin_mw),
            "load": wording.power(record.load_mw),
            "rule": wording.rule(record),
            "notices": wording.notices(board),
            "advice": wording.advice(board.advice),
            "actions": wording.actions(board.actions),
        },
        "advice": asdict(board.advice),
    }
    whole = board.model_dump_json(
        exclude_none=True, exclude={"estimates", "zones", "alarms"} if apart else None
    )
    return b'{"board":' + whole.encode() + b"," + json.dumps(rest).encode()[1:]


def _headrooms(scene: Scene) -> dict[str, object]:
    """Each by itself. One that is not known has no text."""
    rooms = wording.headrooms(scene.board, scene.feeder)
    met = headroom.in_order(*rooms)
    return {
        one.kind: {
            "text": headroom.sentence(one)
            if one in met or one.mw is None
            else "collapse comes first",
            "first": one.kind == scene.board.binding_limit and one.mw is not None,
            "passed": one.mw is not None and one.mw < 0,
        }
        for one in rooms
    }


def _point(record: Record) -> dict[str, object]:
    """A step as the charts need it. A bound is quoted only where its assumptions hold."""
    vsi, bounds = record.vsi.reference, record.bounds
    bound = None
    if bounds.assumptions_hold and vsi is not None and bounds.theorem is not None:
        bound = vsi + bounds.theorem
    return {
        "run": record.run,
        "step": record.step,
        "state": wording.state(record),
        "load_mw": record.load_mw,
        "vsia": wording.vsia(record),
        "vsi": vsi,
        "bound": bound,
        "margin": record.margin_percent.min,
        "band": wording.band(record),
        "true_margin": record.margin_percent.reference,
        "voltage_pu": record.min_voltage_pu,
    }
