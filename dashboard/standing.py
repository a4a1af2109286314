"""When a step's result stands in for the next one, which the agents are still working on."""

from __future__ import annotations

from nosepoint.broker.messages.reading import ALIGNED
from nosepoint.broker.messages.record import Record

_RAISED = {"warning": 1, "critical": 2}
_LIMITS = ("limit_alarm", "limit_doubt", "violations", "violations_total")


def carried(result: Record | None, unfinished: Record) -> Record | None:
    """The result, as it is shown while ``unfinished`` converges; ``None`` if it may not be.

    It stands only while nothing but time is lacking. An alarm that the next step has already
    raised is raised on it, and none is lowered.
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
    return result.model_copy(update=changes)


def _follows(record: Record, before: Record) -> bool:
    """Steps that are made from timestamps are as far apart as the readings."""
    gap = record.step - before.step
    return record.run == before.run and (gap > 0 if record.run == ALIGNED else gap == 1)
