"""What an agent tells observers, and how often."""

from __future__ import annotations

import math
from collections import Counter
from typing import Any, NamedTuple

from nosepoint.agents.alarm import next_alarm
from nosepoint.agents.node import Node
from nosepoint.agents.schedule import same_step
from nosepoint.agents.settings import Settings
from nosepoint.agents.survey import Survey
from nosepoint.broker.messages.base import Alarm, Cause
from nosepoint.broker.messages.estimate import AgentStatus, Estimate, Margin
from nosepoint.broker.messages.neighbour import MAX_CAUSES, Stamp


class Standing(NamedTuple):
    """How far an agent's values can be relied on."""

    status: AgentStatus
    causes: tuple[Cause, ...] = ()
    settled: bool = True
    margin: Margin | None = None


def standing(node: Node, now: float) -> Standing:
    survey = node.survey
    if survey is None or not node.live:
        return Standing("stale", (Cause(bus=node.bus, reason="no_reading"),), survey is not None)
    if node.idle:
        if survey.reading is not None and survey.reading.state == "cut_off":
            return Standing("cut_off", (Cause(bus=node.bus, reason="cut_off"),))
        return Standing("collapsed")
    if node.hood.missing:
        return Standing("stale", node.hood.missing)
    found, result = node.search.current(now), survey.result
    margin = found.margin if found else None
    # A reconstructed term with no cause to show for it is about to be replaced, or explained.
    if result is None or not node.consensus.done or (node.consensus.rebuilt and not result.causes):
        if node.stalled(now):
            return Standing("stale", _awaited(node, survey.stamp))
        return Standing("converging", (), False, margin)
    status: AgentStatus = "degraded" if result.causes else "ok"
    matched = margin is not None and (margin.step, margin.status) == (survey.stamp.step, status)
    if node.protector and (node.protector.decision or (None,))[0] is not found:
        matched = False
    return Standing(status, result.causes, matched or node.stalled(now), margin)


def _awaited(node: Node, stamp: Stamp) -> tuple[Cause, ...]:
    """The neighbours from whose direction something is still due."""
    hood = node.hood
    late = [
        link.neighbour
        for link in hood.below
        if link.heard.up is None or not same_step(link.heard.stamp, stamp)
    ]
    buses = late or [hood.parent.neighbour if hood.parent else node.bus]
    return tuple(Cause(bus=bus, reason="unreachable") for bus in buses[:MAX_CAUSES])


class Reporter:
    """Sends a settled view at once, a changing one at a gentle rate, and any each heartbeat."""

    def __init__(self, settings: Settings, boot: str, dropped: Counter[str]) -> None:
        self.wake_at = 0.0
        self._settings, self._boot, self._dropped = settings, boot, dropped
        self._sequence = self._revision = 0
        self._sent_at = -math.inf
        self._sent: tuple[object, ...] = ()
        self._level: Alarm = "normal"
        self._counted: Survey | None = None
        self._traffic: Counter[str] = Counter()

    def count(self, node: Node, kind: str) -> None:
        if not node.stand_in:
            self._turn_page(node)
        self._traffic[kind] += 1

    def due(self, node: Node, now: float) -> Estimate | None:
        if node.revision == self._revision and now < self.wake_at:
            return None
        timing = self._settings.timing
        if node.agreed_at is None and node.live and not (node.idle or node.hood.missing):
            self.wake_at = min(self._sent_at + timing.heartbeat, self._throttled(node))
            if now < self.wake_at:
                return None
        view, self._revision = standing(node, now), node.revision
        if view.status == "collapsed":
            self._level = "critical"
        elif view.margin is not None:
            self._level = self._margin_level(view.margin)
        content = (node.stamp, view, node.consensus.estimate, node.hood.coverage)
        self.wake_at = self._sent_at + timing.heartbeat
        if content != self._sent:
            self.wake_at = min(self.wake_at, self._change_due(node, view))
        if now < self.wake_at:
            return None
        self._sent = content
        return self._send(node, now)

    def parting(self, node: Node, now: float) -> Estimate | None:
        """The result of a step that is being left, if readings came too fast to report it."""
        unreported = node.agreed_at is not None and self._sent_at < node.agreed_at
        return self._send(node, now) if unreported else None

    def _send(self, node: Node, now: float) -> Estimate:
        self._sequence += 1
        self._sent_at, self.wake_at = now, now + self._settings.timing.heartbeat
        return self.estimate(node, now)

    def estimate(self, node: Node, now: float) -> Estimate:
        self._turn_page(node)
        view, survey = standing(node, now), node.survey
        values: dict[str, Any] = dict(self._traffic)
        if survey is not None and view.status in ("converging", "ok", "degraded"):
            values |= _figures(node, survey, view, now)
        return Estimate(
            boot=self._boot,
            sequence=self._sequence,
            run=survey.stamp.run if survey else None,
            step=survey.stamp.step if survey else None,
            status=view.status,
            settled=view.settled,
            alarm=self.alarm(node, view),
            causes=view.causes,
            coverage=node.hood.coverage,
            margin=view.margin,
            parent=node.hood.place.parent
            if node.hood.place and not node.hood.place.source
            else None,
            skipped=node.skipped,
            dropped=self._dropped,
            **values,
        )

    def alarm(self, node: Node, view: Standing) -> Alarm:
        # Beyond the nose, a margin is that of the upper branch, where the feeder is not.
        beyond = any(cause.reason == "nonpositive_pivot" for cause in view.causes)
        if beyond or view.status == "collapsed":
            return "critical"
        if view.margin is None or view.margin.outcome == "failed":
            return "unknown"
        level = self._margin_level(view.margin)
        # A bad meter that is still in the sums may raise an alarm, but never gives the all-clear.
        result = node.survey.result if node.survey else None
        suspect = view.margin.suspect or (result is not None and result.suspect)
        return "unknown" if level == "normal" and suspect else level

    def _margin_level(self, margin: Margin) -> Alarm:
        if margin.percent is None:
            return self._level if margin.outcome == "failed" else "normal"
        return next_alarm(self._level, margin.percent, self._settings)

    def _change_due(self, node: Node, view: Standing) -> float:
        if view.settled:
            return -math.inf
        gap = self._settings.timing.resend
        if node.agreed_at is not None and self._sent_at < node.agreed_at:
            # Not at once: in a process with many agents, that would hold up the messages.
            return node.agreed_at + min(2 * (node.agreed_at - node.started_at), gap)
        return self._throttled(node)

    def _throttled(self, node: Node) -> float:
        return max(self._sent_at, node.started_at) + self._settings.timing.resend

    def _turn_page(self, node: Node) -> None:
        if node.survey is not self._counted:
            self._counted = node.survey
            self._traffic.clear()


def _figures(node: Node, survey: Survey, view: Standing, now: float) -> dict[str, Any]:
    figures: dict[str, Any] = {"term": survey.diagonal, "pivot": survey.pivot}
    if all(cause.reason != "nonpositive_term" for cause in view.causes):
        figures["vsia"] = node.consensus.estimate
    if survey.result is not None and view.status != "converging":
        figures["vsi"] = survey.result.vsi
    if flow := survey.flow:
        figures |= {"voltage_pu": math.sqrt(max(flow.v, 0.0)), "p": flow.p, "q": flow.q}
    if survey.point is not None:
        figures |= {"load_p": survey.point.load.real, "load_q": survey.point.load.imag}
    if node.agreed_at is not None:
        figures["seconds"] = round(node.agreed_at - node.started_at, 6)
    found = node.search.current(now)
    if found and found.margin.outcome == "found" and (lost := found.lost_per_kva) is not None:
        figures |= {"margin_lost_per_kw": lost.real, "margin_lost_per_kvar": lost.imag}
    return {name: value for name, value in figures.items() if value is None or math.isfinite(value)}
