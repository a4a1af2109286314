"""The sentences that all views share, so that they never say different things."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import get_args

from nosepoint.broker.messages.dashboard import Advice, Banner, Dashboard, State
from nosepoint.broker.messages.estimate import is_vague
from nosepoint.broker.messages.limits import Violation
from nosepoint.broker.messages.plant import AppliedAction
from nosepoint.broker.messages.reading import CALENDAR
from nosepoint.broker.messages.record import MAX_LISTED, FeederMap, Record, Spread
from nosepoint.grid import headroom
from nosepoint.grid.errors import listing

UNKNOWN = "–"
STATES: tuple[State, ...] = get_args(State)  # the worst first
_REASONS = {
    "dead": "agent dead, a neighbour stands in",
    "unreachable": "agent unreachable",
    "no_reading": "no reading",
    "bad_meter": "bad meter",
    "nonpositive_term": "φ′ is not positive",
    "nonpositive_pivot": "readings lie beyond the nose",
    "cut_off": "cut off",
    "duplicate": "two agents",
    "unfinished": "no result in time",
}
_OUTCOMES = {"no_load": "no load", "no_nose": "no nose", "failed": "not found"}


def figure(value: float | None, form: str, unit: str = "") -> str:
    return UNKNOWN if value is None else format(value, form).replace("-", "−") + unit


def power(value_mw: float | None, unit: str = "W") -> str:
    """Low-voltage feeders carry kilowatts."""
    if value_mw is not None and abs(value_mw) < 0.1:
        return figure(value_mw * 1000, ".1f", f" k{unit}")
    return figure(value_mw, ".2f", f" M{unit}")


def node(bus: str | None, phase: int | None) -> str:
    """As OpenDSS writes it: 611.3 is phase 3 of bus 611."""
    return UNKNOWN if bus is None else bus if phase is None else f"{bus}.{phase}"


def width(spread: Spread) -> float | None:
    return None if spread.min is None or spread.max is None else spread.max - spread.min


def vsia(record: Record) -> float | None:
    """The lowest that any agent holds. A stale step has only unfinished estimates."""
    return record.vsia.min if record.status in ("ok", "degraded") else None


def stability(record: Record) -> State:
    return "collapsed" if record.status == "collapsed" else record.alarm


def state(record: Record) -> State:
    """The worse of the two alarms.

    A feeder that lacks ratings would be unknown for ever, which would hide a real outage. So that
    doubt alone is left to ``banner`` and ``limits``.
    """
    if record.limit_alarm == "unknown" and record.limit_doubt in ("unrated", None):
        return stability(record)
    return min(stability(record), record.limit_alarm, key=STATES.index)


def banner(record: Record) -> Banner:
    """The state, but stable with the loading unknown is one of its own: no alarm, no all-clear."""
    worse = state(record)
    return "unrated" if worse == "normal" != record.limit_alarm else worse


def banner_text(shown: str) -> str:
    return "stable; loading unknown" if shown == "unrated" else shown


def within_limits(record: Record) -> bool:
    """Every limit that is known is met."""
    return record.limit_alarm == "normal" or record.limit_doubt == "unrated"


def limits(record: Record) -> str:
    if record.limit_alarm == "violated":
        return _counted(record.violations_total, "violation")
    if record.limit_alarm == "normal":
        return "all met"
    return "loading unknown" if record.limit_doubt == "unrated" else "unknown"


def uncertainty(record: Record) -> str:
    """Why the limits are uncertain."""
    cut_off = sum(cause.reason == "cut_off" for cause in record.causes)
    if not cut_off:
        return "the readings leave room for a violation"
    least = "at least " if len(record.causes) >= MAX_LISTED else ""
    return f"{least}{cut_off:,} {'bus is' if cut_off == 1 else 'buses are'} cut off"


def doubt(record: Record) -> str:
    """Why an alarm is unknown."""
    if found := findings(record):
        return found[0]
    if record.limit_doubt == "uncertain":
        return uncertainty(record)
    return "the agents have no sound result"


def _line_to(feeder: FeederMap | None, bus: str, phase: int | None, line: str | None = None) -> str:
    """Without its id, the line is the one from the bus's parent."""
    parent = feeder.parents.get(bus) if feeder else None
    if feeder and line is None:
        ends = ((parent, bus), (bus, parent))
        joining = (one for one in feeder.lines if one.closed and (one.from_bus, one.to_bus) in ends)
        line = next((one.id for one in joining), None)
    return headroom.line_place(parent, bus, phase, line)


def violation(one: Violation, feeder: FeederMap | None) -> str:
    if one.kind == "overload":
        line = _line_to(feeder, one.bus, one.phase)
        return f"{line} carries {_amperes(one.value)}, rated {_amperes(one.limit)}"
    bus = headroom.bus_place(one.bus, one.phase)
    if one.kind == "unbalance":
        return f"{bus} has {one.value:.2f}% unbalance, over {one.limit:g}%"
    side = "under" if one.kind == "undervoltage" else "over"
    return f"{bus} is at {one.value:.3f} pu, {side} {one.limit:g}"


def violations(record: Record, feeder: FeederMap | None, most: int) -> list[str]:
    """The worst of each kind comes before the second worst of any, so that none is hidden."""
    worst = {one.kind: one for one in reversed(record.violations)}.values()
    listed = sorted(record.violations, key=lambda one: one not in worst)[:most]
    texts = [violation(one, feeder) for one in listed]
    more = record.violations_total - len(listed)
    return [*texts, f"and {more:,} more"] if more > 0 else texts


def headrooms(record: Record, feeder: FeederMap | None) -> list[headroom.Headroom]:
    """The load that can be added before each of the three limits."""
    fed, low = record.thermal_headroom_bus, record.voltage_headroom_bus
    line = fed and _line_to(
        feeder, fed, record.thermal_headroom_phase, record.thermal_headroom_line
    )
    bus = low and headroom.bus_place(low, record.voltage_headroom_phase)
    voltage, limit_pu = record.voltage_headroom_mw, _lower_limit(feeder, low)
    if voltage is None and record.binding_limit == "voltage":
        voltage = -math.inf  # no lighter load clears it
    vague = is_vague(record.margin_percent.min, record.margin_uncertainty_percent)
    thermal = record.thermal_headroom_mw
    overload = next((one for one in record.violations if one.kind == "overload"), None)
    if overload and thermal is None and record.margin_step == record.step and record.margin_mw:
        thermal = -math.inf  # no lighter load clears it
        line = _line_to(feeder, overload.bus, overload.phase)
    return [
        headroom.Headroom("thermal", None if vague else thermal, line),
        headroom.Headroom("voltage", None if vague else voltage, bus, limit_pu),
        headroom.Headroom("collapse", None if vague else record.margin_mw),
    ]


def _lower_limit(feeder: FeederMap | None, bus: str | None) -> float | None:
    """With no bus, it is known only if every bus has the same."""
    if feeder is None or (bus is None and feeder.voltage_limits):
        return None
    limits = feeder.voltage_limits.get(bus or "", feeder.usual_voltage_limits)
    return limits[0] if limits else feeder.min_voltage_pu


def headroom_sentence(record: Record, feeder: FeederMap | None) -> str:
    return headroom.sentence(*headrooms(record, feeder), unrated_lines=record.unrated_lines or 0)


def status(record: Record) -> str:
    """Before its first result, a step is stale only in that it has nothing to show yet."""
    early = record.status == "stale" and record.converging and not record.final
    return "converging" if early else record.status


def margin(record: Record) -> str:
    """The lowest that any agent holds."""
    if record.margin_outcome in _OUTCOMES:
        return _OUTCOMES[record.margin_outcome]
    percent, sigma = record.margin_percent.min, record.margin_uncertainty_percent
    if is_vague(percent, sigma):
        return "not known"
    if percent is not None and sigma:
        return f"{figure(percent, '.1f')} ± {sigma:.1f}%"
    return figure(percent, ".1f", "%")


def band(record: Record) -> tuple[float, float] | None:
    """Two standard deviations each way. The alarm goes by the lower end."""
    percent, sigma = record.margin_percent.min, record.margin_uncertainty_percent
    if is_vague(percent, sigma):
        return None
    return (percent - 2 * sigma, percent + 2 * sigma) if percent is not None and sigma else None


def margin_band(record: Record) -> str:
    ends = band(record)
    return f"likely {figure(ends[0], '.1f')} to {figure(ends[1], '.1f')}%" if ends else ""


def moment(record: Record) -> str:
    """When the readings were taken, if they say."""
    if not CALENDAR < record.time < 1e11:
        return ""
    return datetime.fromtimestamp(record.time, UTC).strftime("%Y-%m-%d %H:%M:%S UTC")


def margin_lag(record: Record) -> str:
    """What to put after a margin that is for an earlier step."""
    return "" if record.margin_step in (None, record.step) else f" at step {record.margin_step}"


def rule(record: Record) -> str:
    """What the published rule, VSIA below −0.8, makes of this step."""
    return {None: "unknown", True: "alarm", False: "no alarm"}[record.vsia_alarm]


def findings(record: Record) -> list[str]:
    """What keeps the step from being plainly ok, and what the checker warns of."""
    buses: defaultdict[str, list[str]] = defaultdict(list)
    for cause in record.causes:
        buses[_REASONS.get(cause.reason, cause.reason)].append(cause.bus)
    if record.dissenters:
        buses["the checker rejects its values"].extend(record.dissenters)
    return [f"{buses_named(names)}: {why}" for why, names in buses.items()] + list(record.warnings)


def notices(board: Dashboard) -> list[str]:
    """The record's findings, and agents that have died since it was decided."""
    if board.outage:
        return []
    named = {cause.bus for cause in board.causes}
    views = board.statuses().items()
    dead = [bus for bus, view in views if view.status == "dead" and bus not in named]
    return findings(board) + ([f"{buses_named(dead)}: agent silent"] if dead else [])


def advice(best: Advice) -> list[str]:
    choices = (
        ("Shed load", best.per_kw_shed, "kW"),
        ("Inject VArs", best.per_kvar_support, "kVAr"),
    )
    # One round amount for both, so that they can be compared.
    most = max([0.0, *best.per_kw_shed.values(), *best.per_kvar_support.values()])
    amount = next((size for size in (1, 10, 100) if size * most >= 1), 1000)
    lines = []
    for what, gains, unit in choices:
        if gains:
            first, *others = sorted(gains, key=gains.__getitem__, reverse=True)
            then = f" (then {listing(others, 3)})" if others else ""
            gain = f"+{amount * gains[first]:.3g} points per {amount:,} {unit}"
            lines.append(f"{what} at bus {first}: {gain}{then}")
    return lines


def actions(in_force: Mapping[str, AppliedAction]) -> list[str]:
    support = {bus: each.support_mvar for bus, each in in_force.items() if each.support_mvar}
    shed = {bus: each.shed_mw for bus, each in in_force.items() if each.shed_fraction}
    return [
        f"{power(sum(amounts.values()), unit)} {what} at "
        + buses_named(sorted(amounts, key=amounts.__getitem__, reverse=True))
        for amounts, unit, what in ((support, "VAr", "of support"), (shed, "W", "shed"))
        if amounts
    ]


def _amperes(value: float) -> str:
    return f"{value:,.0f} A" if value >= 100 else f"{value:.3g} A"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def buses_named(names: list[str]) -> str:
    return f"{'bus' if len(names) == 1 else 'buses'} {listing(names, 6)}"
