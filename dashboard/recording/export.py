"""A recording's results as CSV, one row for each step."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import datetime, timedelta
from operator import attrgetter
from typing import TextIO

from nosepoint.dashboard.recording.reader import RecordedStep
from nosepoint.grid.formats.cells import csv_line

_FIELDS = (
    *("run", "step", "time", "load_multiplier", "load_mw", "status", "verdict", "alarm"),
    *("margin_percent.min", "margin_percent.max", "margin_percent.reference"),
    *("margin_mw", "margin_step", "margin_outcome", "margin_uncertainty_percent", "weakest_bus"),
    *("vsia.min", "vsia.max", "vsia.reference", "vsia_alarm"),
    *("vsi.min", "vsi.max", "vsi.reference"),
    *("min_voltage_pu", "min_voltage_bus", "voltage_headroom_percent", "seconds_to_collapse"),
    *("consensus", "agents", "reporting", "messages", "seconds"),
)
# These come last, so that every other column keeps its place.
_LATER_FIELDS = (
    *("weakest_phase", "min_voltage_phase", "max_unbalance_percent", "max_unbalance_bus"),
    *("limit_alarm", "violations_total", "unrated_lines", "binding_limit"),
    *("voltage_headroom_mw", "thermal_headroom_percent", "thermal_headroom_mw"),
)
_values, _later_values = attrgetter(*_FIELDS), attrgetter(*_LATER_FIELDS)


def write_csv(results: Iterable[RecordedStep], started: datetime, out: TextIO) -> None:
    names = (name.replace(".", "_") for name in _FIELDS)
    out.write(csv_line(["recorded_at", *names, "causes", "warnings", *_LATER_FIELDS]))
    for _, seconds, record in results:
        moment = (started + timedelta(seconds=seconds)).isoformat(timespec="milliseconds")
        causes = "; ".join(f"{cause.bus}: {cause.reason}" for cause in record.causes)
        row = (moment, *_values(record), causes, "; ".join(record.warnings), *_later_values(record))
        out.write(csv_line(row))
