"""What an agent tells observers, and how often."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from nosepoint.agents.alarm import caveats, next_alarm
from nosepoint.agents.formulation.figures import bus_columns, bus_figures, live_phases
from nosepoint.agents.formulation.zone.section import SectionStep
from nosepoint.agents.node import ZoneProtocol
from nosepoint.agents.section import Section
from nosepoint.agents.settings import Settings
from nosepoint.agents.sweep.link import Traffic
from nosepoint.agents.sweep.schedule import same_step
from nosepoint.broker.messages.base import MAX_CAUSES, Alarm, Cause, Reason
from nosepoint.broker.messages.columns import pack
from nosepoint.broker.messages.estimate import AgentStatus, Estimate, Margin, PhaseEstimate
from nosepoint.broker.messages.limits import LimitSummary
from nosepoint.broker.messages.neighbour import Conclusion
from nosepoint.broker.messages.reading import Stamp
from nosepoint.broker.messages.zone import EstimateColumns, ZoneEstimate

_WITH_FIGURES = ("converging", "ok", "degraded")


class Validity(NamedTuple):
    """How far a section's values can be relied on."""

    status: AgentStatus
    causes: tuple[Cause, ...] = ()
    settled: bool = True
    margin: Margin | None = None
    limits: LimitSummary | None = None


def assess(node: ZoneProtocol, section: Section, now: float) -> Validity:
    step, cut_off = section.step, section.cut_off
    if step is None or not node.live:
        return Validity("stale", _causes(section.buses, "no_reading"), step is not None)
    if cut_off:
        whole = section.unwired or len(cut_off) == len(section.buses)
        return Validity("cut_off" if whole else "stale", _causes(cut_off, "cut_off"))
    if step.stamp.collapsed:
        return Validity("collapsed")
    if section.tree.missing:
        return Validity("stale", section.tree.missing)
    if section.unwired:
        return Validity("stale", _causes(section.buses, "no_reading"))
    if section.fit.failed:
        return Validity("stale", _causes(section.buses[:1], "unfinished"))
    found, result = section.search.current(now), section.result
    margin = found.margin if found else None
    # A reconstructed term with no cause to show for it is about to be replaced, or explained.
    if (
        result is None
        or not section.consensus.done
        or (section.consensus.reconstructed and not result.causes)
    ):
        if node.stalled(now):
            return Validity("stale", _awaited(section, step.stamp))
        return Validity("converging", (), False, margin, _bad_news(result))
    status: AgentStatus = "degraded" if result.causes else "ok"
    matched = margin is not None and (margin.step, margin.status) == (step.stamp.step, status)
    if section.protector and (section.protector.decision or (None,))[0] is not found:
        matched = False
    limits = result.limits
    # A dead current transformer shows no current either. Only the margin tells of that doubt.
    if limits and section.fit.engaged and (margin is None or margin.doubt):
        limits = replace(limits, uncertain=limits.uncertain or 1)
    return Validity(status, result.causes, matched or node.stalled(now), margin, limits)


def _bad_news(result: Conclusion | None) -> LimitSummary | None:
    """The sweep judges the limits long before an iterative consensus ends."""
    limits = result.limits if result else None
    return limits if limits and (limits.total or limits.uncertain) else None


def _causes(buses: Sequence[str], reason: Reason) -> tuple[Cause, ...]:
    return tuple(Cause(bus=bus, reason=reason) for bus in buses[:MAX_CAUSES])


def _awaited(section: Section, stamp: Stamp) -> tuple[Cause, ...]:
    """The neighbours from whose direction something is still due."""
    tree = section.tree
    late = [
        link.neighbour
        for link in tree.children
        if link.heard.up is None or not same_step(link.heard.stamp, stamp)
    ]
    above = tree.parent.neighbour if tree.parent else section.buses[0]
    return _causes(late or [above], "unreachable")


class Reporter:
    """Sends a settled view at once, a changing one at a gentle rate, and any each heartbeat."""

    def __init__(
        self, settings: Settings, boot: str, dropped: Counter[str], *, zoned: bool
    ) -> None:
        self.wake_at = 0.0
        self._settings, self._boot, self._dropped, self._zoned = settings, boot, dropped, zoned
        self._sequence = self._revision = 0
        self._sent_at = -math.inf
        self._sent: object = None
        self._level: Alarm = "normal"
        self._counted: Stamp | None = None
        self._traffic: Counter[Traffic] = Counter()

    def count(self, node: ZoneProtocol, kind: Traffic) -> None:
        self._reset_traffic(node)
        self._traffic[kind] += 1

    def due(self, node: ZoneProtocol, now: float) -> Estimate | None:
        if node.revision == self._revision and now < self.wake_at:
            return None
        timing, sections = self._settings.timing, node.sections
        if node.live and all(one.agreed_at is None and not one.given_up for one in sections):
            self.wake_at = min(self._sent_at + timing.heartbeat, self._throttled(node))
            if now < self.wake_at:
                return None
        views, self._revision = [assess(node, one, now) for one in sections], node.revision
        for view in views:
            if view.status == "collapsed":
                self._level = "critical"
            elif view.margin is not None:
                self._level = self._margin_level(view.margin)
        shown = [(one.buses, one.consensus.estimate, one.tree.coverage) for one in sections]
        content = (node.stamp, views, shown)
        self.wake_at = self._sent_at + timing.heartbeat
        if content != self._sent:
            settled = all(view.settled for view in views)
            self.wake_at = -math.inf if settled else min(self.wake_at, self._change_due(node))
        if now < self.wake_at:
            return None
        self._sent = content
        return self._send(node, now)

    def parting(self, node: ZoneProtocol, now: float) -> Estimate | None:
        """The result of a step that is being left, if readings came too fast to report it."""
        agreed_at = node.agreed_at
        return (
            self._send(node, now) if agreed_at is not None and self._sent_at < agreed_at else None
        )

    def _send(self, node: ZoneProtocol, now: float) -> Estimate:
        self._sequence += 1
        self._sent_at, self.wake_at = now, now + self._settings.timing.heartbeat
        return self.estimate(node, now)

    def estimate(self, node: ZoneProtocol, now: float) -> Estimate:
        self._reset_traffic(node)
        counters: dict[str, Any] = dict(self._traffic.items())
        counters |= {"skipped": node.skipped, "dropped": self._dropped}
        first, *others = (self._fields(node, section, now) for section in node.sections)
        if not self._zoned:
            return Estimate(**first, **counters)
        return ZoneEstimate(**first, **counters, others=tuple(ZoneEstimate(**s) for s in others))

    def _fields(self, node: ZoneProtocol, section: Section, now: float) -> dict[str, Any]:
        view, stamp = assess(node, section, now), node.stamp
        margin = view.margin
        doubts = () if margin is None else (margin.doubt,) if margin.doubt else caveats(margin)
        notes = (*filter(None, (*doubts, node.complaint)), *section.notes)
        return {
            "boot": self._boot,
            "sequence": self._sequence,
            "run": stamp.run if stamp else None,
            "step": stamp.step if stamp else None,
            "status": view.status,
            "settled": view.settled,
            "alarm": self.alarm(section, view),
            "limit_alarm": view.limits.alarm if view.limits else "unknown",
            "limits": view.limits,
            "causes": view.causes,
            "notes": notes[:32],
            "coverage": section.tree.coverage,
            "margin": view.margin,
            **_indices(node, section, view),
            **(_of_zone if self._zoned else _of_bus)(section, view, now),
        }

    def alarm(self, section: Section, view: Validity) -> Alarm:
        # Beyond the nose, a margin is that of the upper branch, where the feeder is not.
        beyond = any(cause.reason == "nonpositive_pivot" for cause in view.causes)
        if beyond or view.status == "collapsed":
            return "critical"
        if view.margin is None or view.margin.outcome == "failed" or view.margin.doubt:
            return "unknown"
        level = self._margin_level(view.margin)
        # A bad meter that is still in the sums may raise an alarm, but never gives the all-clear.
        suspect = view.margin.suspect or (section.result is not None and section.result.suspect)
        return "unknown" if level == "normal" and (suspect or caveats(view.margin)) else level

    def _margin_level(self, margin: Margin) -> Alarm:
        if margin.doubt:
            return self._level
        if margin.percent is None:
            return self._level if margin.outcome == "failed" else "normal"
        least = margin.percent - 2 * (margin.uncertainty_percent or 0.0)
        return next_alarm(self._level, least, self._settings)

    def _change_due(self, node: ZoneProtocol) -> float:
        gap, agreed_at = self._settings.timing.resend, node.agreed_at
        if agreed_at is not None and self._sent_at < agreed_at:
            # Not at once: that would hold up the messages, and the margin may come in time for it.
            usual = 2 * (agreed_at - node.started_at)
            return agreed_at + (gap if self._settings.crowded else min(usual, gap))
        return self._throttled(node)

    def _throttled(self, node: ZoneProtocol) -> float:
        return max(self._sent_at, node.started_at) + self._settings.timing.resend

    def _reset_traffic(self, node: ZoneProtocol) -> None:
        if node.stamp is not self._counted:
            self._counted = node.stamp
            self._traffic.clear()


def _indices(node: ZoneProtocol, section: Section, view: Validity) -> dict[str, float | None]:
    if view.status not in _WITH_FIGURES:
        return {}
    figures: dict[str, float | None] = {}
    if all(cause.reason != "nonpositive_term" for cause in view.causes):
        figures["vsia"] = section.consensus.estimate
    if section.result is not None and view.status != "converging":
        figures["vsi"] = section.result.vsi
    if section.agreed_at is not None:
        figures["seconds"] = round(section.agreed_at - node.started_at, 6)
    return _finite(figures)


def _of_bus(section: Section, view: Validity, now: float) -> dict[str, Any]:
    step, fields = section.step, dict[str, Any](parent=section.parents[0])
    if step is None or isinstance(step, SectionStep) or view.status not in _WITH_FIGURES:
        return fields
    figures = bus_figures(step)
    for lost in _lost_per_kva(section, now):
        figures |= {"margin_lost_per_kw": lost.real, "margin_lost_per_kvar": lost.imag}
    fields["phases"] = tuple(
        PhaseEstimate(phase=phase, voltage_pu=voltage, term=term)
        for phase, voltage, term in live_phases(step)
    )
    return fields | _finite(figures)


def _of_zone(section: Section, view: Validity, now: float) -> dict[str, Any]:
    step, columns = section.step, dict[str, bytes]()
    if step is not None and view.status in _WITH_FIGURES:
        columns |= step.columns() if isinstance(step, SectionStep) else bus_columns([step])
        lost = _lost_per_kva(section, now)
        columns["margin_lost_per_kw"] = pack([each.real for each in lost])
        columns["margin_lost_per_kvar"] = pack([each.imag for each in lost])
    return {"columns": EstimateColumns(buses=section.buses, parent=section.parents, **columns)}


def _lost_per_kva(section: Section, now: float) -> Sequence[complex]:
    found = section.search.current(now)
    sure = found and found.margin.outcome == "found" and not found.margin.doubt
    return found.lost_per_kva if found and sure else ()


def _finite(figures: dict[str, float | None]) -> dict[str, float | None]:
    return {name: value for name, value in figures.items() if value is None or math.isfinite(value)}
