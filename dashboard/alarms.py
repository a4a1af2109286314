"""The list of alarms raised and cleared."""

from __future__ import annotations

from dataclasses import replace

from nosepoint.broker.messages.dashboard import AlarmKind, LoggedAlarm
from nosepoint.broker.messages.record import FeederMap, Record
from nosepoint.dashboard import wording

MAX_ALARMS = 40
_STABILITY: tuple[AlarmKind, ...] = ("warning", "critical", "collapsed")
_LIMITS: tuple[AlarmKind, ...] = ("undervoltage", "overvoltage", "overload", "unbalance")


class AlarmLog:
    """``entries`` has the newest first. To make room, the oldest that has cleared is forgotten.

    Only a result that shows an alarm to be over clears it. Not knowing clears nothing, and is an
    entry of its own once the site has given a result.
    """

    def __init__(self) -> None:
        self.entries: tuple[LoggedAlarm, ...] = ()
        self._begun = False

    def note(
        self, record: Record, outage: str | None, time: float, feeder: FeederMap | None
    ) -> None:
        self._begun |= record.final
        present = _present(record, feeder)
        if self._begun and "unknown" in (record.alarm, wording.state(record)):
            present["unknown"] = outage or wording.doubt(record)
        over = (_disproved(record) | {"unknown"}) - present.keys()
        entries = list(self.entries)
        for place, entry in enumerate(entries):
            if entry.cleared is None and entry.kind in over:
                entries[place] = replace(entry, cleared=time, cleared_step=record.step)
            elif entry.cleared is None and not entry.detail:  # raised ahead of its step's result
                entries[place] = replace(entry, detail=present.get(entry.kind, ""))
        in_force = {entry.kind for entry in entries if entry.cleared is None}
        for kind, detail in present.items():
            if kind not in in_force:
                entry = LoggedAlarm(kind=kind, detail=detail, raised=time, raised_step=record.step)
                entries.insert(0, entry)
        while len(entries) > MAX_ALARMS:
            del entries[max(i for i, entry in enumerate(entries) if entry.cleared is not None)]
        self.entries = tuple(entries)


def _present(record: Record, feeder: FeederMap | None) -> dict[AlarmKind, str]:
    present: dict[AlarmKind, str] = {}
    for violation in record.violations:
        present.setdefault(violation.kind, wording.violation(violation, feeder))
    if record.status == "collapsed":
        present["collapsed"] = "the load is beyond the nose"
    elif record.alarm == "warning" or record.alarm == "critical":
        present[record.alarm] = ""
        if record.final and record.weakest_bus:
            weakest = wording.node(record.weakest_bus, record.weakest_phase)
            present[record.alarm] = f"margin {wording.margin(record)}, weakest bus {weakest}"
    return present


def _disproved(record: Record) -> set[AlarmKind]:
    """What this record rules out, unless it shows it. A warning stays open under a worse alarm."""
    if not (record.final or record.revised) or record.status == "collapsed":
        return set()
    kinds: set[AlarmKind] = set()
    if record.alarm != "unknown":
        kinds.update(_STABILITY[record.alarm != "normal" :])
    if record.limit_alarm != "unknown" or record.limit_doubt == "unrated":
        kinds.update(_LIMITS)
    return kinds
