"""The load margin: a search among the agents that runs beside the steps, and never holds one up."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from nosepoint.agents.formulation.choice import Formulation
from nosepoint.agents.formulation.state import BusSnapshot
from nosepoint.agents.formulation.zone.section import SectionFormulation, SectionSearch
from nosepoint.agents.leader import RAMP_STEPS, Leader
from nosepoint.agents.settings import Settings
from nosepoint.agents.sweep.probes import ProbeSweep
from nosepoint.agents.sweep.tree import MessageTree
from nosepoint.broker.messages.estimate import Margin
from nosepoint.broker.messages.neighbour import MarginResult, Probe
from nosepoint.broker.messages.reading import Stamp


class LocalMargin(NamedTuple):
    """A finished search. A section that took part has its ``snapshot``, and its sensitivities.

    ``lost_per_kva`` is, for each of its buses, the points of margin lost per kW added there, plus
    ``j`` times that per kVAr.
    """

    job: str
    margin: Margin
    snapshot: BusSnapshot | None
    lost_per_kva: Sequence[complex]


class MarginSearch:
    """It has no buses until ``reformulate``."""

    def __init__(self, base_mva: float, settings: Settings, boot: str, *, leads: bool) -> None:
        self.leads = leads
        self._snapshots: dict[int, BusSnapshot] = {}
        self._leader = Leader(base_mva, settings, boot) if leads else None
        self._base_mva, self._timing = base_mva, settings.timing
        self._kept = 3 + RAMP_STEPS * (settings.growth == "ramp")
        self._stamp: Stamp | None = None
        self._valid_from = 0
        self._ended: MarginResult | None = None
        self._result: LocalMargin | None = None
        self._outdated_at = math.inf
        self.wake_at = math.inf

    def reformulate(self, formulation: Formulation | SectionFormulation) -> None:
        self._snapshots.clear()
        self._result = self._ended = None
        self._solver = formulation.search(self._snapshots)
        self._sweep = ProbeSweep(formulation.bus, self._solver)
        if self._leader:
            self._leader.abandon()
            self._leader.controller = formulation.controller()

    def begin_step(self, stamp: Stamp, now: float) -> None:
        before, self._stamp = self._stamp, stamp
        self._outdated_at = min(self._outdated_at, now)
        continues = before is not None and before.run == stamp.run and before.step <= stamp.step
        if not continues or stamp.collapsed or (before and before.layout != stamp.layout):
            # What was found before this says nothing of the feeder as it is now.
            self._snapshots.clear()
            self._result = self._ended = None
            self._valid_from, self._sweep.lost = stamp.step, True
            if self._leader:
                self._leader.abandon()

    def add(self, snapshot: BusSnapshot, start_at: float) -> None:
        self._snapshots[snapshot.stamp.step] = snapshot
        if len(self._snapshots) > self._kept:
            del self._snapshots[min(self._snapshots)]
        if self._leader:
            self._leader.schedule(snapshot, start_at)

    def current(self, now: float) -> LocalMargin | None:
        """The latest result, unless the steps have been leaving it behind for too long."""
        return self._result if now - self._outdated_at < self._timing.stall else None

    def advance(self, tree: MessageTree, now: float) -> None:
        if self._leader:
            self._lead(self._leader, tree, now)
        elif tree.parent is not None:
            heard = tree.parent.heard
            if heard.finding is not None and heard.finding != self._ended:
                self._accept(heard.finding, tree, now)
            if heard.probe is not None and self._is_ready_for(heard.probe):
                self._sweep.take(heard.probe, tree.children)
            if reply := self._sweep.answer(tree.children):
                tree.parent.send.reply = reply

    def _lead(self, leader: Leader, tree: MessageTree, now: float) -> None:
        sweep, self.wake_at = self._sweep, math.inf
        if leader.busy(now) and sweep.probe and (reply := sweep.answer(tree.children)):
            outcome = leader.steer(sweep.probe, reply, now)
            if isinstance(outcome, Probe):
                sweep.take(outcome, tree.children)
            elif outcome is not None:
                self._accept(outcome, tree, now)
        if self._snapshots and not (leader.busy(now) or tree.missing):
            if now >= leader.wake_at:
                sweep.take(leader.begin(self._snapshots, now), tree.children)
            self.wake_at = leader.wake_at
        if not tree.children and leader.busy(now):
            self.wake_at = now  # one zone has the whole feeder, and no reply to wait for

    def _is_ready_for(self, probe: Probe) -> bool:
        """A new probe is taken at once, unless this bus's readings for it are still to come."""
        taken, stamp = self._sweep.probe, self._stamp
        if stamp is None or (taken and (taken.job, taken.sweep) == (probe.job, probe.sweep)):
            return False
        passed = stamp.run != probe.run or stamp.step > probe.step
        return passed or probe.sweep > 0 or probe.step in self._snapshots

    def _accept(self, ended: MarginResult, tree: MessageTree, now: float) -> None:
        margin, stamp, sweep = ended.margin, self._stamp, self._sweep
        if stamp is None or ended.run != stamp.run or margin.step > stamp.step:
            return
        self._ended = ended
        for link in tree.children:
            link.send.finding = ended
        if margin.step < self._valid_from:
            return
        last = sweep.probe
        took_part = last is not None and (last.job, last.sweep + 1) == (ended.job, margin.sweeps)
        solver, lost = self._solver, []
        if snapshot := solver.snapshot if took_part and not sweep.lost else None:
            if isinstance(solver, SectionSearch):
                gained = solver.sensitivities(ended.scale)
            else:
                gained = [complex(*solver.sensitivity(ended.scale))]
            lost = [gain * -100 / (1000 * self._base_mva) for gain in gained]
        self._result = LocalMargin(ended.job, margin, snapshot, lost)
        self._outdated_at = math.inf if margin.step == stamp.step else now
