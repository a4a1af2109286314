"""The sentences that all views share, so that they never say different things."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from datetime import UTC, datetime

from nosepoint.broker.messages.dashboard import Advice
from nosepoint.broker.messages.estimate import is_vague
from nosepoint.broker.messages.plant import AppliedAction
from nosepoint.broker.messages.reading import CALENDAR
from nosepoint.broker.messages.record import Record, Spread
from nosepoint.dashboard.viewer import Scene
from nosepoint.grid.errors import listing

UNKNOWN = "–"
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


def state(record: Record) -> str:
    return "collapsed" if record.status == "collapsed" else record.alarm


def status(record: Record) -> str:
    """Before its first result, a step is stale only in that it has nothing to show yet."""
    return "converging" if record.converging and not record.final else record.status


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
    return [f"{_buses(names)}: {why}" for why, names in buses.items()] + list(record.warnings)


def notices(scene: Scene) -> list[str]:
    """The headline's findings, and agents that have died since it was decided."""
    if scene.outage:
        return []
    named = {cause.bus for cause in scene.headline.causes}
    views = scene.board.estimates.items()
    dead = [bus for bus, view in views if view.status == "dead" and bus not in named]
    return findings(scene.headline) + ([f"{_buses(dead)}: agent silent"] if dead else [])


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
        + _buses(sorted(amounts, key=amounts.__getitem__, reverse=True))
        for amounts, unit, what in ((support, "VAr", "of support"), (shed, "W", "shed"))
        if amounts
    ]


def _buses(names: list[str]) -> str:
    return f"{'bus' if len(names) == 1 else 'buses'} {listing(names, 6)}"
