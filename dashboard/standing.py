"""When a step's result stands in for the next one, which the agents are still working on."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import TypeVar

from nosepoint.broker.messages.columns import counts, known, unpack
from nosepoint.broker.messages.dashboard import Dashboard
from nosepoint.broker.messages.reading import ALIGNED
from nosepoint.broker.messages.record import MAX_LISTED, FeederMap, Record
from nosepoint.dashboard import wording

_RAISED = {"warning": 1, "critical": 2}
_LIMITS = ("limit_alarm", "limit_doubt", "violations", "violations_total")
_ROUNDING = 1e-5  # a view has six figures
_Shown = TypeVar("_Shown", bound=Record)


def carried(result: Record | None, unfinished: Record) -> Record | None:
    """The result, as it is shown while ``unfinished`` converges; ``None`` if it may not be.

    It stands only while nothing but time is lacking. An alarm that the next step has already
    raised is raised on it, and none is lowered. Any other new trouble takes its all-clear away.
    """
    if result is None or result.status == "stale" or not _follows(unfinished, result):
        return None
    unreachable = {cause for cause in unfinished.causes if cause.reason == "unreachable"}
    if (
        unfinished.verdict == "disagree"
        or unfinished.status == "collapsed" != result.status
        or (unfinished.status == "stale" and not unfinished.converging)
        or not unreachable.issubset(result.causes)
    ):
        return None
    changes: dict[str, object] = {"final": False}
    if _RAISED.get(unfinished.alarm, 0) > _RAISED.get(result.alarm, 0):
        changes["alarm"] = unfinished.alarm
    if unfinished.limit_alarm == "violated" != result.limit_alarm:
        changes |= {key: getattr(unfinished, key) for key in _LIMITS}
    stands = result.model_copy(update=changes)
    old = set(result.causes)
    causes = tuple(cause for cause in unfinished.causes if cause not in old)
    # A lasting warning may quote figures that change with each step.
    warned = unfinished.warnings if len(unfinished.warnings) > len(result.warnings) else ()
    if causes or warned:
        fresh = {
            "causes": causes,
            "warnings": tuple(text for text in warned if text not in result.warnings),
        }
        news = wording.findings(unfinished.model_copy(update=fresh))
        return _doubted(stands, unfinished.step, "; ".join(news), stability=True)
    if unfinished.limit_doubt == "uncertain":
        return _doubted(stands, unfinished.step, wording.uncertainty(unfinished))
    return stands


def heeding_agents(board: Dashboard, feeder: FeederMap | None) -> Dashboard:
    """A carried result gives no all-clear beside an agent's later word of trouble.

    The checker has its own copy of that word, and may take a moment longer over it.
    """
    step = board.open_step
    if step == board.step:
        return board
    ahead = {bus: view for bus, view in board.statuses().items() if view.step == step}
    alarms = (board.alarm, *(view.alarm for view in ahead.values()))
    if (worst := max(alarms, key=lambda alarm: _RAISED.get(alarm, 0))) != board.alarm:
        board = board.model_copy(update={"alarm": worst})
    if len(board.causes) < MAX_LISTED:
        named = {(cause.bus, cause.reason == "cut_off") for cause in board.causes}
        for status in ("collapsed", "cut_off", "stale"):
            buses = (bus for bus, view in ahead.items() if view.status == status)
            if new := [bus for bus in buses if (bus, status == "cut_off") not in named]:
                news = f"{wording.buses_named(new)}: {status.replace('_', ' ')}"
                return _doubted(board, step, news, stability=True)
    if wording.within_limits(board) and (past := list(_past_limits(board, feeder))):
        return _doubted(board, step, f"{wording.buses_named(past)}: a reading is past its limit")
    return board


def _doubted(shown: _Shown, step: int, news: str, *, stability: bool = False) -> _Shown:
    changes: dict[str, object] = {}
    if stability and shown.alarm == "normal":
        changes["alarm"] = "unknown"
    if wording.within_limits(shown):
        changes |= {"limit_alarm": "unknown", "limit_doubt": "incomplete"}
    if not changes:
        return shown
    return shown.model_copy(
        update=changes | {"warnings": (f"at step {step}, {news}", *shown.warnings)}
    )


def _past_limits(board: Dashboard, feeder: FeederMap | None) -> Iterator[str]:
    own, usual = (feeder.voltage_limits, feeder.usual_voltage_limits) if feeder else ({}, None)
    for bus, loading, voltages in _open_figures(board):
        low, high = own.get(bus, usual) or (0.0, math.inf)
        if (loading or 0.0) > 100 * (1 + _ROUNDING) or any(
            voltage is not None and not low - _ROUNDING <= voltage <= high + _ROUNDING
            for voltage in voltages
        ):
            yield bus


def _open_figures(board: Dashboard) -> Iterator[tuple[str, float | None, Sequence[float | None]]]:
    """Each bus that has reached the open step, with its line's loading and its voltages."""
    for bus, view in board.estimates.items():
        if view.step == board.open_step:
            phases = [own.voltage_pu for own in view.phases or ()]
            yield bus, view.loading_percent, phases or [view.voltage_pu]
    for zone in (zone.columns for zone in board.zones if zone.view.step == board.open_step):
        size, by_phase = len(zone.buses), iter(unpack(zone.phase_voltage_pu))
        columns = known(zone.loading_percent, size), known(zone.voltage_pu, size)
        sizes = counts(zone.phase_counts) or [0] * size
        for bus, count, loading, voltage in zip(zone.buses, sizes, *columns, strict=True):
            yield bus, loading, [*islice(by_phase, count)] or [voltage]


def _follows(record: Record, before: Record) -> bool:
    """Steps that are made from timestamps are as far apart as the readings."""
    gap = record.step - before.step
    return record.run == before.run and (gap > 0 if record.run == ALIGNED else gap == 1)
