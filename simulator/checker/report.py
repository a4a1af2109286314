"""Sums up a step as a record: its verdict, status, causes and alarm."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, Literal

from nosepoint.agents.settings import Settings
from nosepoint.broker.messages.base import Alarm, Cause, Reason
from nosepoint.broker.messages.estimate import Estimate
from nosepoint.broker.messages.limits import Headroom, LimitSummary
from nosepoint.broker.messages.record import MAX_LISTED, Record
from nosepoint.grid.errors import listing
from nosepoint.simulator.checker import figures
from nosepoint.simulator.checker.membership import Membership
from nosepoint.simulator.checker.open_phases import OpenPhases
from nosepoint.simulator.checker.roster import buses_of
from nosepoint.simulator.checker.step import Step
from nosepoint.simulator.checker.verdict import Judge

_NOTES = 20
_WORST_FIRST: tuple[Alarm, ...] = ("critical", "warning", "unknown", "normal")


@dataclass(frozen=True, slots=True)
class Circumstances:
    """What the checker knows beyond the step itself."""

    membership: Membership
    absent: set[str]
    duplicated: list[str]
    duplicate_runs: list[str]
    dropped: Counter[str]
    missed_steps: int
    caveats: tuple[str, ...] = ()
    never_fed: frozenset[str] = frozenset()


def report(
    step: Step, judge: Judge, around: Circumstances, settings: Settings, *, final: bool
) -> Record:
    members, cut_off = around.membership.members, step.cut_off
    roster = step.roster
    present = {b: e for b, e in step.estimates.items() if roster.owner(b) not in around.absent}
    energised = [e for bus, e in present.items() if not cut_off.issuperset(buses_of(bus, e))]
    reporting = set(map(roster.owner, present))
    newest = {bus: member.estimate for bus, member in members.items() if member.estimate}
    unheard = members.keys() - reporting - around.absent
    behind = {agent for agent in unheard if not cut_off.issuperset(roster.buses(agent))}
    converging = len(behind) + sum(estimate.status == "converging" for estimate in energised)
    verdict, dissenters = judge.verdict(present)
    causes = _causes(step, energised, around, behind if final else ())
    if final and not causes:
        causes = [
            (bus, "unfinished") for bus in sorted(present) if present[bus].status == "converging"
        ]
    # Agents have one reason for every misfit, of a meter or of a forecast.
    misfits = [bus for bus, why in causes if why == "bad_meter" and not step.has_meter(bus)]
    causes = [(bus, why) for bus, why in causes if why != "bad_meter" or step.has_meter(bus)]
    doubted = bool(dissenters or around.duplicate_runs)
    alarms = {_alarm(estimate, step) for estimate in energised}
    alarms.update(_last_alarm(newest.get(bus), step) for bus in behind)
    phases = step.layout.open_phases if step.layout else OpenPhases()
    if doubted or phases.back_fed or not alarms or not judge.supports_normal:
        alarms.add("unknown")
    plant, point, heard = step.plant, judge.reference.point, step.estimates.values()
    min_voltage_pu, min_voltage_bus = point.lowest_voltage if point else (None, None)
    unbalance = point.unbalance if point else None
    margin_percent, lowest, nose = figures.newest_margin(step, energised, judge)
    limits = _limits(
        [estimate.limits for estimate in energised],
        whole=not (behind or doubted or step.collapsed),
        vouched=lambda: cut_off <= around.never_fed and judge.supports_limits,
    )
    return Record(
        **limits,
        **_headroom("voltage", lowest.voltage_headroom if lowest else None),
        **_headroom("thermal", lowest.thermal_headroom if lowest else None),
        binding_limit=lowest.binding_limit if lowest else None,
        run=step.run,
        step=step.number,
        final=final,
        status=_status(
            step, energised, converging, degraded=bool(doubted or causes or phases.unserved)
        ),
        verdict=verdict,
        alarm="critical" if step.collapsed else min(alarms, key=_WORST_FIRST.index),
        causes=tuple(Cause(bus=bus, reason=reason) for bus, reason in causes[:MAX_LISTED]),
        dissenters=tuple(sorted(dissenters)[:MAX_LISTED]),
        warnings=_warnings(step, around, misfits, causes=len(causes), dissenters=len(dissenters)),
        consensus=step.consensus(settings.consensus),
        agents=len(members),
        reporting=len(reporting),
        converging=converging,
        missed_steps=around.missed_steps,
        last=plant.last if plant else False,
        time=step.header.time,
        load_multiplier=plant.load_multiplier if plant and plant.simulated else None,
        load_mw=figures.load_mw(step, point),
        min_voltage_pu=min_voltage_pu,
        min_voltage_bus=min_voltage_bus,
        min_voltage_phase=point.lowest_phase if point else None,
        max_unbalance_percent=100 * unbalance[0] if unbalance else None,
        max_unbalance_bus=unbalance[1] if unbalance else None,
        vsia=figures.index_spread(lambda holder: holder.vsia, energised, judge.reference),
        vsi=figures.index_spread(lambda holder: holder.vsi, energised, judge.reference),
        vsia_alarm=figures.vsia_alarm(energised),
        bounds=figures.bounds(point),
        margin_percent=margin_percent,
        margin_mw=lowest.mw if lowest else None,
        margin_step=lowest.step if lowest else None,
        margin_outcome=lowest.outcome if lowest else None,
        margin_uncertainty_percent=lowest.uncertainty_percent if lowest else None,
        sweeps=lowest.sweeps if lowest else None,
        weakest_bus=lowest.weakest_bus if lowest else None,
        weakest_phase=lowest.weakest_phase if lowest else None,
        voltage_headroom_percent=lowest.voltage_headroom_percent if lowest else None,
        seconds_to_collapse=lowest.seconds_to_collapse if lowest else None,
        nose_voltage_pu=nose.voltage_pu if nose else None,
        messages=figures.capped(sum(estimate.messages for estimate in heard)),
        margin_messages=figures.capped(sum(estimate.margin_messages for estimate in heard)),
        seconds=figures.slowest(heard),
        skipped_steps=max((estimate.skipped for estimate in newest.values()), default=0),
        dropped=figures.dropped(newest.values(), around.dropped),
    )


def gone_stale(record: Record) -> Record:
    """The same figures, once nothing says that they are still current."""
    warning = f"no readings have come since step {record.step}"
    changes = {"final": False, "status": "stale", "alarm": "unknown", "vsia_alarm": None}
    changes |= {"limit_alarm": "unknown", "limit_doubt": "incomplete"}
    return record.model_copy(
        update={**changes, "revised": True, "warnings": (*record.warnings, warning)}
    )


def _limits(
    held: list[LimitSummary | None], *, whole: bool, vouched: Callable[[], bool]
) -> dict[str, Any]:
    """Any agent can raise the limit alarm. It takes them all, and the checker, to clear it."""
    given = [summary for summary in held if summary]
    worst = max(given, key=lambda one: (one.total, one.partial, one.uncertain), default=None)
    if worst is None:
        return {"limit_doubt": "incomplete"}
    doubt = None
    if not worst.total:
        if not whole or len(given) < len(held) or worst.partial:
            doubt = "incomplete"
        elif worst.uncertain or not vouched():
            doubt = "uncertain"
        elif worst.unrated:
            doubt = "unrated"
    return {
        "limit_alarm": "violated" if worst.total else "unknown" if doubt else "normal",
        "limit_doubt": doubt,
        "violations": worst.violations,
        "violations_total": worst.total,
        "rated_lines": worst.rated,
        "unrated_lines": worst.unrated,
    }


def _headroom(kind: str, headroom: Headroom | None) -> dict[str, Any]:
    keys = ("mw", "bus", "phase", *(("percent", "line") if kind == "thermal" else ()))
    return {f"{kind}_headroom_{key}": getattr(headroom, key) for key in keys} if headroom else {}


def _status(
    step: Step, estimates: Collection[Estimate], converging: int, *, degraded: bool
) -> Literal["ok", "degraded", "stale", "collapsed"]:
    statuses = {estimate.status for estimate in estimates}
    if step.collapsed or "collapsed" in statuses:
        return "collapsed"
    if converging or not statuses or "stale" in statuses:
        return "stale"
    return "degraded" if degraded or statuses != {"ok"} else "ok"


def _alarm(estimate: Estimate, step: Step) -> Alarm:
    """An agent's ``normal`` counts only with a margin for this step and for the whole feeder."""
    if estimate.status == "collapsed":
        return "critical"
    margin = estimate.margin
    assured = (
        estimate.status in ("ok", "degraded")
        and margin is not None
        and margin.step == step.number
        and margin.outcome != "failed"
        and all(cause.reason != "unreachable" for cause in estimate.causes)
    )
    return estimate.alarm if assured or estimate.alarm != "normal" else "unknown"


def _last_alarm(estimate: Estimate | None, step: Step) -> Alarm:
    """An agent that is on another step can keep an alarm raised, but never clear one."""
    if estimate and estimate.run == step.run and estimate.alarm != "normal":
        return estimate.alarm
    return "unknown"


def _causes(
    step: Step, estimates: Collection[Estimate], around: Circumstances, behind: Collection[str]
) -> list[tuple[str, Reason]]:
    cut_off = step.cut_off
    causes = {(cause.bus, cause.reason) for estimate in estimates for cause in estimate.causes}
    explained = cut_off | {bus for bus, reason in causes if reason in ("dead", "unreachable")}
    for agent in {*around.absent, *behind}:
        for bus in set(step.roster.buses(agent)) - explained:
            late: Reason = "unfinished" if step.has_reading(bus) else "no_reading"
            causes.add((bus, "unreachable" if agent in around.absent else late))
    causes.update((bus, "cut_off") for bus in cut_off)
    causes.update((bus, "duplicate") for bus in around.duplicated)
    order = step.roster.order  # the source first
    known = (cause for cause in causes if cause[0] in order)
    return sorted(known, key=lambda cause: (order[cause[0]], cause[1]))


def _warnings(
    step: Step, around: Circumstances, misfits: list[str], **listed: int
) -> tuple[str, ...]:
    warnings = [step.trouble] if step.trouble else []
    warnings += step.layout.open_phases.warnings if step.layout else ()
    notes = dict.fromkeys(note for estimate in step.estimates.values() for note in estimate.notes)
    warnings += [note for note in notes if not any(note in told for told in warnings)][:_NOTES]
    if misfits:
        warnings.append(
            f"the readings would need a load far from its forecast at bus {listing(misfits)}, "
            "which has no meter: a wrong meter elsewhere, or a wrong model?"
        )
    if around.duplicate_runs:
        warnings.append(f"more than one run is on this site: {listing(around.duplicate_runs)}")
    if around.duplicated:
        warnings.append(f"more than one agent speaks for bus {listing(around.duplicated)}")
    warnings += [
        f"only {MAX_LISTED} of {count} {name} are listed"
        for name, count in listed.items()
        if count > MAX_LISTED
    ]
    return (*warnings, *around.caveats)
