"""Decides when a step is over, and what to publish when."""

from __future__ import annotations

import math

from pydantic import BaseModel

from nosepoint.agents.alignment import Aligner
from nosepoint.agents.settings import Settings
from nosepoint.broker.messages.estimate import Estimate, Status
from nosepoint.broker.messages.plant import PlantState
from nosepoint.broker.messages.reading import ALIGNED, Reading, Sample
from nosepoint.broker.messages.record import Record
from nosepoint.broker.messages.zone import ZoneReading
from nosepoint.broker.service import Outgoing, Service
from nosepoint.broker.topics import Address
from nosepoint.grid.model import EQUIVALENT, Feeder
from nosepoint.grid.profile import Profile
from nosepoint.grid.zones import Zones
from nosepoint.simulator.checker.feeder_map import feeder_map
from nosepoint.simulator.checker.layout import CheckedLayout
from nosepoint.simulator.checker.membership import Membership
from nosepoint.simulator.checker.metering import Metering
from nosepoint.simulator.checker.report import Circumstances, gone_stale, report
from nosepoint.simulator.checker.slips import Strangers, clock_slips, find_slips, with_slips
from nosepoint.simulator.checker.step import Reference, Step
from nosepoint.simulator.checker.step_tracker import StepTracker
from nosepoint.simulator.checker.verdict import Judge

_CHECK, _FEEDER = Address("check"), Address("feeder")
_MAP_HEARTBEATS = 20


class Checker(Service):
    """Publishes one final record for each step, in order, and the feeder's map.

    A message costs constant work. The whole feeder is gone over only when a step opens, when it
    may be over, and every ``timing.resend``.
    """

    subscriptions = tuple(
        Address(kind)
        for kind in ("plant", "reading", "estimate", "status", "zone_reading", "zone_estimate")
    )

    def __init__(
        self,
        feeder: Feeder,
        settings: Settings,
        profile: Profile | None = None,
        zones: Zones | None = None,
    ) -> None:
        super().__init__()
        self._feeder, self._settings, self._timing = feeder, settings, settings.timing
        metering = Metering(feeder, settings, profile)
        self._tracker = StepTracker(feeder, self._timing, self.dropped, self._open, metering, zones)
        self._roster = self._tracker.roster
        self._membership = Membership(self._roster.agents, self._timing)
        self._never_fed = self._tracker.layout.cut_off
        # A margin may be for an earlier step, or grow from one.
        self._history: dict[int, Reference] = {}
        # The last such note is the one that has both margins.
        notes = [note.removeprefix("warning: ") for note in feeder.notes]
        self._caveats = tuple(note for note in notes if note.startswith(EQUIVALENT))[-1:]
        self._history_length = min(max(200_000 // len(feeder.buses), 16), 256)
        self._outbox: list[Outgoing] = []
        self._aligner, self._strangers = Aligner(settings), Strangers(feeder)
        self._mapped: CheckedLayout | None = None
        self._prepared: Step | None = None
        self._sent: Record | None = None
        self._missed_steps = 0
        self._expects_plant = self._hopeful = self._news = False
        self._heard_at = self._review_at = self._repeat_at = self._map_at = -math.inf

    def connected(self, now: float) -> None:
        self._membership.listening_since = now
        self._map_at = self._repeat_at = -math.inf

    def receive(self, address: Address, message: BaseModel, now: float) -> None:
        if now - self._heard_at > self._timing.silence / 2:
            self._membership.listening_since = now  # all were silent, so the fault was likely ours
        self._heard_at, bus = now, address.bus
        if isinstance(message, PlantState):
            self._tracker.hear_plant(message, now)
            self._roster.hear_plant(message, now)
            self._hopeful = True
        elif bus is None or bus not in self._roster.order:
            self.dropped["unknown_bus"] += 1
            if bus is not None and address.kind == "reading":
                self._strangers.hear(bus, now)
        elif isinstance(message, Sample):
            if reading := self._aligner.hear(bus, message, now):
                self._tracker.hear_reading(bus, reading, now)
        elif isinstance(message, Reading):
            self._tracker.hear_reading(bus, message, now)
        elif isinstance(message, ZoneReading | Estimate) and not self._roster.fits(
            bus, message, now
        ):
            self.dropped["other_zones"] += 1
        elif isinstance(message, ZoneReading):
            self._tracker.hear_reading(bus, message, now)
        elif isinstance(message, Estimate):
            self._hear_estimate(bus, message, now)
        elif isinstance(message, Status) and bus in self._membership.members:
            self._membership.hear_status(bus, message, now)

    def poll(self, now: float) -> list[Outgoing]:
        for bus, reading in self._aligner.due(now).items():
            self._tracker.hear_reading(bus, reading, now)
        if step := self._tracker.step:
            if not step.unread and step is not self._prepared:
                self._prepare(step)
            if now >= self._review_at:
                self._review(step, now)
            elif self._hopeful and not (step.final or step.unsettled or step.unread):
                self._hopeful = False  # or each further message would cost a pass over the feeder
                self._finish_if_over(step, now)
        if self._tracker.layout is not self._mapped or now >= self._map_at:
            self._mapped = self._tracker.layout
            self._map_at = now + _MAP_HEARTBEATS * self._timing.heartbeat
            drawn = feeder_map(self._feeder, self._mapped.lines, self._settings)
            self._outbox.insert(0, Outgoing(_FEEDER, drawn))
        self.wake_at = min(
            self._map_at, self._aligner.wake_at, self._review_at if step else math.inf
        )
        outgoing, self._outbox = self._outbox, []
        return outgoing

    def _hear_estimate(self, bus: str, estimate: Estimate, now: float) -> None:
        admission, step = self._membership.hear_estimate(bus, estimate, now), self._tracker.step
        if admission == "far_future":
            self.dropped[admission] += 1
        elif admission not in ("old", "superseded") and step and _is_for(estimate, step):
            step.add_estimate(bus, estimate)
            self._news = True

    def _open(self, step: Step, restart: bool) -> None:
        now, before = step.opened_at, self._tracker.step
        if before and not before.final:
            self._finish(before, now)
        if restart or before is None:
            self._history.clear()
            self._missed_steps, self._expects_plant = 0, step.run != ALIGNED
        else:
            self._history[before.number] = before.reference()
            if len(self._history) > self._history_length:
                del self._history[next(iter(self._history))]
            if step.run != ALIGNED:
                self._missed_steps += step.number - before.number - 1
            self._expects_plant = before.plant is not None
        self._membership.started_at = min(self._membership.started_at, now)
        for bus, member in self._membership.members.items():
            if member.estimate and _is_for(member.estimate, step):
                step.add_estimate(bus, member.estimate)
        self._hopeful = self._news = True
        # Most steps are over before the first review, and then need no record but the final one.
        self._review_at = now + self._timing.resend
        step.unsettled -= self._membership.absent((), now)

    def _prepare(self, step: Step) -> None:
        """Work the reference out while the agents are at work, rather than after them."""
        self._tracker.find_layout(step)
        if step.layout and (step.plant or not self._expects_plant):
            self._prepared, point = step, step.reference().point
            if point:  # it keeps what it has once been asked
                _ = point.vsi, point.bounds, self._settings.growth == "load" and point.nose()

    def _review(self, step: Step, now: float) -> None:
        self._review_at, self._hopeful = now + self._timing.resend, True
        if step.final is None and self._finish_if_over(step, now):
            return
        repeat = now >= self._repeat_at
        if not repeat and (step.final or not self._news):
            return
        if self._tracker.is_stale(now):
            self._publish(gone_stale(step.final or self._report(step, now, final=False)), now)
        elif step.final:
            self._publish(step.final, now)
            self._revise(step, step.final, now)
        elif (record := self._report(step, now, final=False)) != self._sent or repeat:
            self._publish(record, now)
        self._news = False

    def _revise(self, step: Step, final: Record, now: float) -> None:
        """A step can be held for long, and an agent may die or return in that time."""
        record = self._report(step, now, final=False)
        keys = ("status", "verdict", "alarm", "limit_alarm", "causes", "warnings")
        if any(getattr(record, key) != getattr(final, key) for key in keys):
            self._publish(record.model_copy(update={"revised": True}), now)

    def _finish_if_over(self, step: Step, now: float) -> bool:
        over = self._inputs_are_in(step, now) and self._agents_are_done(step, now)
        # Those who have other zones will never be heard.
        over |= now - step.opened_at > self._timing.silence / 2 and bool(self._other_zones(now))
        if over:
            self._finish(step, now)
        return over

    def _other_zones(self, now: float) -> list[str]:
        return self._roster.warnings(now - self._timing.silence)

    def _silent(self, step: Step) -> set[str]:
        """The agents that others name as silent."""
        return set(map(self._roster.owner, step.named("dead", "unreachable")))

    def _inputs_are_in(self, step: Step, now: float) -> bool:
        self._tracker.find_layout(step)
        waited = self._clock(step, now) - max(step.opened_at, self._membership.listening_since)
        if self._expects_plant and step.plant is None and waited < 1.5 * self._timing.heartbeat:
            return False
        if step.unread:
            step.unread -= step.cut_off | step.named("no_reading")
        return not step.unread or waited > self._timing.silence

    def _agents_are_done(self, step: Step, now: float) -> bool:
        membership, clock, named = self._membership, self._clock(step, now), self._silent(step)
        absent = membership.absent(named, clock)
        step.unsettled.clear()
        for bus in membership.members.keys() - absent:
            settled = step.is_settled(bus)
            if not (membership.lags(bus, step.opened_at, clock) if settled is None else settled):
                step.unsettled.add(bus)
        return not step.unsettled and not membership.any_rejoining(named, step.opened_at, now)

    def _clock(self, step: Step, now: float) -> float:
        """A plant never pauses, so if nothing at all is heard, no agent is to blame for it."""
        return self._heard_at if step.plant else now

    def _finish(self, step: Step, now: float) -> None:
        step.final = self._report(step, now, final=True)
        self._publish(step.final, now)

    def _report(self, step: Step, now: float, *, final: bool) -> Record:
        self._tracker.find_layout(step)
        around = Circumstances(
            membership=self._membership,
            absent=self._membership.absent(self._silent(step), self._clock(step, now)),
            duplicated=self._membership.duplicated(now),
            duplicate_runs=self._tracker.duplicate_runs(now),
            dropped=self.dropped,
            missed_steps=self._missed_steps,
            caveats=self._caveats,
            never_fed=self._never_fed,
        )
        judge = Judge(step, self._history, self._settings)
        record = report(step, judge, around, self._settings, final=final)
        record = with_slips(record, self._other_zones(now), [])
        if step.plant and step.plant.simulated:
            return record
        if record.verdict == "disagree" and (step.run, step.number) == (
            ALIGNED,
            self._aligner.late,
        ):
            # That bus's agent may have had the late value in time.
            record = record.model_copy(update={"verdict": "incomplete", "dissenters": ()})
        slips = find_slips(self._feeder, step.readings, self._settings.meter_error)
        others = self._strangers.warnings(now)
        (slips if self._aligner.outvoted else others).extend(clock_slips(self._aligner.behind))
        return with_slips(record, slips, others)

    def _publish(self, record: Record, now: float) -> None:
        self._outbox.append(Outgoing(_CHECK, record))
        # Reviews fall every `resend`, so this is the one that comes a heartbeat later.
        self._sent, self._repeat_at = record, now + self._timing.heartbeat - self._timing.resend / 2


def _is_for(estimate: Estimate, step: Step) -> bool:
    return estimate.step == step.number and estimate.run == step.run
