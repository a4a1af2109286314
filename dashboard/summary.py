"""The summary topic: a dashboard message cut down to one line."""

from __future__ import annotations

import math

from nosepoint.broker.messages.dashboard import MAX_WORDS, Dashboard, SiteSummary
from nosepoint.broker.messages.estimate import is_vague
from nosepoint.broker.messages.record import FeederMap
from nosepoint.broker.service import Outgoing
from nosepoint.broker.topics import Address
from nosepoint.dashboard import wording

TOPIC = Address("summary")


class Summaries:
    """One goes out when it says something new, and before the last has aged much."""

    def __init__(self) -> None:
        self._said: dict[str, object] = {}
        self._said_at = -math.inf

    def due(self, board: Dashboard, feeder: FeederMap | None, now: float) -> list[Outgoing]:
        said = _outage(board.outage) if board.outage else _figures(board, feeder)
        if said == self._said and now - self._said_at < board.valid_seconds / 5:
            return []
        self._said, self._said_at = said, now
        stamp = {key: getattr(board, key) for key in ("boot", "sequence", "valid_seconds")}
        return [Outgoing(TOPIC, SiteSummary.model_validate(said | stamp))]


def _outage(cause: str) -> dict[str, object]:
    return {"stale": True, "note": cause[:MAX_WORDS]}


def _figures(board: Dashboard, feeder: FeederMap | None) -> dict[str, object]:
    notes = wording.violations(board, feeder, 1)[:1] + wording.notices(board)
    if "unknown" in (board.alarm, wording.state(board)) and not wording.findings(board):
        notes.append(wording.doubt(board) if board.decided else "converging")
    said: dict[str, object] = {
        "stale": False,
        "step": board.step,
        "state": wording.banner(board),
        "alarm": board.alarm,
        "limit_alarm": board.limit_alarm,
        "limits": wording.limits(board),
        "note": "; ".join(notes)[:MAX_WORDS],
    }
    # A margin that the alarm does not vouch for may be old, or of only a part of the feeder.
    if board.alarm == "unknown" or board.status not in ("ok", "degraded"):
        return said
    percent, band = board.margin_percent.min, wording.band(board)
    said["margin"] = (wording.margin(board) + wording.margin_lag(board))[:MAX_WORDS]
    if is_vague(percent, board.margin_uncertainty_percent):
        return said
    copied = ("margin_mw", "margin_outcome", "weakest_bus", "weakest_phase")
    said |= {key: getattr(board, key) for key in copied}
    return said | {"margin_percent": percent, "margin_low_percent": band[0] if band else percent}
