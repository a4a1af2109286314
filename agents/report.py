"""What an agent tells observers, and how often."""

from __future__ import annotations

import math
from collections import Counter
from typing import Any, NamedTuple

from nosepoint.agents.alarm import UNCHECKED, next_alarm
from nosepoint.agents.formulation.choice import Step
from nosepoint.agents.node import BusProtocol
from nosepoint.agents.settings import Settings
from nosepoint.agents.sweep.link import Traffic
from nosepoint.agents.sweep.schedule import same_step
from nosepoint.broker.messages.base import MAX_CAUSES, Alarm, Cause
from nosepoint.broker.messages.estimate import AgentStatus, Estimate, Margin, PhaseEstimate
from nosepoint.broker.messages.limits import LimitSummary
from nosepoint.broker.messages.reading import Stamp


class Validity(NamedTuple):
    """How far an agent's values can be relied on."""

    status: AgentStatus
    causes: tuple[Cause, ...] = ()
    settled: bool = True
    margin: Margin | None = None
    limits: LimitSummary | None = None


def assess(node: BusProtocol, now: float) -> Validity:
    step = node.step
    if step is None or not node.live:
        return Validity("stale", (Cause(bus=node.bus, reason="no_reading"),), step is not None)
    if node.idle:
        if step.reading is not None and step.reading.state == "cut_off":
            return Validity("cut_off", (Cause(bus=node.bus, reason="cut_off"),))
        return Validity("collapsed")
    if node.tree.missing:
        return Validity("stale", node.tree.missing)
    if node.fit.failed:
        return Validity("stale", (Cause(bus=node.bus, reason="unfinished"),))
    found, result = node.search.current(now), node.result
    margin = found.margin if found else None
    # A reconstructed term with no cause to show for it is about to be replaced, or explained.
    if (
        result is None
        or not node.consensus.done
        or (node.consensus.reconstructed and not result.causes)
    ):
        if node.stalled(now):
            return Validity("stale", _awaited(node, step.stamp))
        return Validity("converging", (), False, margin)
    status: AgentStatus = "degraded" if result.causes else "ok"
    matched = margin is not None and (margin.step, margin.status) == (step.stamp.step, status)
    if node.protector and (node.protector.decision or (None,))[0] is not found:
        matched = False
    return Validity(status, result.causes, matched or node.stalled(now), margin, result.limits)


def _awaited(node: BusProtocol, stamp: Stamp) -> tuple[Cause, ...]:
    """The neighbours from whose direction something is still due."""
    tree = node.tree
    late = [
        link.neighbour
        for link in tree.children
        if link.heard.up is None or not same_step(link.heard.stamp, stamp)
    ]
    buses = late or [tree.parent.neighbour if tree.parent else node.bus]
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
        self._counted: Step | None = None
        self._traffic: Counter[Traffic] = Counter()

    def count(self, node: BusProtocol, kind: Traffic) -> None:
        if not node.stand_in:
            self._reset_traffic(node)
        self._traffic[kind] += 1

    def due(self, node: BusProtocol, now: float) -> Estimate | None:
        if node.revision == self._revision and now < self.wake_at:
            return None
        timing = self._settings.timing
        given_up = node.idle or node.tree.missing or node.fit.failed
        if node.agreed_at is None and node.live and not given_up:
            self.wake_at = min(self._sent_at + timing.heartbeat, self._throttled(node))
            if now < self.wake_at:
                return None
        view, self._revision = assess(node, now), node.revision
        if view.status == "collapsed":
            self._level = "critical"
        elif view.margin is not None:
            self._level = self._margin_level(view.margin)
        content = (node.stamp, view, node.consensus.estimate, node.tree.coverage)
        self.wake_at = self._sent_at + timing.heartbeat
        if content != self._sent:
            self.wake_at = min(self.wake_at, self._change_due(node, view))
        if now < self.wake_at:
            return None
        self._sent = content
        return self._send(node, now)

    def parting(self, node: BusProtocol, now: float) -> Estimate | None:
        """The result of a step that is being left, if readings came too fast to report it."""
        unreported = node.agreed_at is not None and self._sent_at < node.agreed_at
        return self._send(node, now) if unreported else None

    def _send(self, node: BusProtocol, now: float) -> Estimate:
        self._sequence += 1
        self._sent_at, self.wake_at = now, now + self._settings.timing.heartbeat
        return self.estimate(node, now)

    def estimate(self, node: BusProtocol, now: float) -> Estimate:
        self._reset_traffic(node)
        view, step = assess(node, now), node.step
        values: dict[str, Any] = dict(self._traffic.items())
        if step is not None and view.status in ("converging", "ok", "degraded"):
            values |= _figures(node, step, view, now)
            values["phases"] = tuple(
                PhaseEstimate(phase=phase, voltage_pu=voltage, term=term)
                for phase, voltage, term in step.phases
                if math.isfinite(voltage + term)
            )
        doubt = view.margin and (view.margin.doubt or UNCHECKED * view.margin.unchecked)
        limits = view.limits
        return Estimate(
            boot=self._boot,
            sequence=self._sequence,
            run=step.stamp.run if step else None,
            step=step.stamp.step if step else None,
            status=view.status,
            settled=view.settled,
            alarm=self.alarm(node, view),
            limit_alarm=limits.alarm if limits else "unknown",
            limits=limits,
            causes=view.causes,
            notes=(doubt, *node.notes[:31]) if doubt else node.notes,
            coverage=node.tree.coverage,
            margin=view.margin,
            parent=node.topology.fed_from,
            skipped=node.skipped,
            dropped=self._dropped,
            **values,
        )

    def alarm(self, node: BusProtocol, view: Validity) -> Alarm:
        # Beyond the nose, a margin is that of the upper branch, where the feeder is not.
        beyond = any(cause.reason == "nonpositive_pivot" for cause in view.causes)
        if beyond or view.status == "collapsed":
            return "critical"
        if view.margin is None or view.margin.outcome == "failed" or view.margin.doubt:
            return "unknown"
        level = self._margin_level(view.margin)
        # A bad meter that is still in the sums may raise an alarm, but never gives the all-clear.
        suspect = view.margin.suspect or (node.result is not None and node.result.suspect)
        return "unknown" if level == "normal" and (suspect or view.margin.unchecked) else level

    def _margin_level(self, margin: Margin) -> Alarm:
        if margin.doubt:
            return self._level
        if margin.percent is None:
            return self._level if margin.outcome == "failed" else "normal"
        least = margin.percent - 2 * (margin.uncertainty_percent or 0.0)
        return next_alarm(self._level, least, self._settings)

    def _change_due(self, node: BusProtocol, view: Validity) -> float:
        if view.settled:
            return -math.inf
        gap = self._settings.timing.resend
        if node.agreed_at is not None and self._sent_at < node.agreed_at:
            # Not at once: in a process with many agents, that would hold up the messages.
            return node.agreed_at + min(2 * (node.agreed_at - node.started_at), gap)
        return self._throttled(node)

    def _throttled(self, node: BusProtocol) -> float:
        return max(self._sent_at, node.started_at) + self._settings.timing.resend

    def _reset_traffic(self, node: BusProtocol) -> None:
        if node.step is not self._counted:
            self._counted = node.step
            self._traffic.clear()


def _figures(node: BusProtocol, step: Step, view: Validity, now: float) -> dict[str, Any]:
    figures: dict[str, Any] = {"term": step.term, "pivot": step.pivot}
    if all(cause.reason != "nonpositive_term" for cause in view.causes):
        figures["vsia"] = node.consensus.estimate
    if node.result is not None and view.status != "converging":
        figures["vsi"] = node.result.vsi
    if state := step.state:
        figures |= {"voltage_pu": math.sqrt(max(state.v, 0.0)), "p": state.p, "q": state.q}
    if step.snapshot is not None:
        figures |= {"load_p": step.snapshot.load.real, "load_q": step.snapshot.load.imag}
        figures["loading_percent"] = step.loading and 100 * step.loading
    if node.agreed_at is not None:
        figures["seconds"] = round(node.agreed_at - node.started_at, 6)
    found = node.search.current(now)
    lost = found.lost_per_kva if found and not found.margin.doubt else None
    if found and found.margin.outcome == "found" and lost is not None:
        figures |= {"margin_lost_per_kw": lost.real, "margin_lost_per_kvar": lost.imag}
    return {name: value for name, value in figures.items() if value is None or math.isfinite(value)}
