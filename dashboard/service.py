"""Merges the checker's record with the agents' estimates into the retained dashboard topic."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Mapping

from pydantic import BaseModel

from nosepoint.broker.messages.dashboard import Advice, Dashboard
from nosepoint.broker.messages.estimate import Estimate, Status
from nosepoint.broker.messages.plant import PlantState
from nosepoint.broker.messages.reading import CALENDAR
from nosepoint.broker.messages.record import FeederMap, Record
from nosepoint.broker.service import Outgoing, Service, Timing
from nosepoint.broker.stream import ADMITTED, StreamTracker
from nosepoint.broker.topics import Address
from nosepoint.dashboard.alarms import AlarmLog
from nosepoint.dashboard.estimates import LatestEstimates, progress
from nosepoint.dashboard.standing import carried, heeding_agents
from nosepoint.dashboard.summary import Summaries

TOPIC = Address("dashboard")
_BUSES_A_SECOND = 2500  # the throttle: bytes per second stay level as the feeder grows


def blank(outage: str, boot: str = "none", sequence: int = 0) -> Dashboard:
    """A message that claims nothing, and says why."""
    return Dashboard(
        run="none",
        step=0,
        final=False,
        status="stale",
        verdict="incomplete",
        alarm="unknown",
        agents=0,
        reporting=0,
        boot=boot,
        sequence=sequence,
        valid_seconds=Timing().silence,
        outage=outage,
    )


class DashboardService(Service):
    """Publishes every final result at once, and whatever else moves at a throttled rate.

    Without ``timing``, it takes the site's heartbeat from the ``feeder`` topic. The ``calendar``
    dates alarms whose readings have no timestamp; without one, they go by the runner's clock.
    """

    subscriptions = tuple(
        Address(kind)
        for kind in ("feeder", "plant", "check", "estimate", "zone_estimate", "status")
    )

    def __init__(
        self, boot: str, timing: Timing | None = None, calendar: Callable[[], float] | None = None
    ) -> None:
        super().__init__()
        self.will = Outgoing(TOPIC, blank("the dashboard service has stopped", boot))
        self._boot = boot
        self._sequence = 0
        self._timing = timing or Timing()
        self._learns_timing = timing is None
        self._calendar = calendar
        self._parents: Mapping[str, str | None] = {}
        self._feeder: FeederMap | None = None
        self._alarms = AlarmLog()
        self._summaries = Summaries()
        self._estimates = LatestEstimates()
        self._checks = StreamTracker(window=2**32)
        self._record: Record | None = None
        self._result: Record | None = None  # the one that stands while the next step converges
        self._advice = Advice()
        self._finals: deque[Record] = deque(maxlen=1000)
        self._plants = StreamTracker(window=2**32)
        self._plant: PlantState | None = None
        self._step: tuple[str, int] | None = None
        self._step_began = 0.0
        self._first_check_at = math.inf
        self._sent_at = -math.inf
        self._revised_at = -math.inf
        self._moved = self._urgent = self._decided = False
        self._outage: str | None = None

    def connected(self, now: float) -> None:
        self._sent_at = -math.inf  # replaces the retained will of an earlier connection

    def receive(self, address: Address, message: BaseModel, now: float) -> None:
        match message:
            case Estimate() if address.bus is not None:
                standing = self._estimates.hear(address.bus, message, now, self._timing.silence)
                if standing is None:
                    self.dropped["unknown_bus"] += 1
            case Status() if address.bus is not None:
                self._estimates.note(address.bus, message)
            case Record():
                self._hear_check(message, now)
            case PlantState():
                self._hear_plant(message, now)
            case FeederMap():
                self._feeder, self._parents = message, message.parents
                self._estimates.expect(message.parents)
                if self._learns_timing:
                    self._timing = Timing(min(max(message.heartbeat, 0.01), 3600.0))
        self._moved = True

    def poll(self, now: float) -> list[Outgoing]:
        messages = [self._report(record, now) for record in self._finals]
        self._finals.clear()
        told = None if messages else self._outage
        self._outage = self._find_outage(now)
        if self._outage is not None:
            self._result = None
        if self._urgent or self._outage != told or (not messages and now >= self._due()):
            if self._outage is None and self._record is not None:
                messages.append(self._report(self._record, now))
            else:
                messages.append(self._report_outage(self._outage or "", now))
        if messages:
            self._sent_at, self._moved, self._urgent = now, False, False
        self.wake_at = self._due()
        # The summary goes first, as a broker may hang up on a large dashboard message.
        summary = self._summaries.due(messages[-1], self._feeder, now) if messages else []
        return [*summary, *(Outgoing(TOPIC, message) for message in messages)]

    def excuse(self, outgoing: Outgoing, cause: str) -> Dashboard:
        kept = {"run", "step", "agents", "boot", "sequence", "valid_seconds"}
        return blank(cause).model_copy(update=outgoing.message.model_dump(include=kept))

    def _hear_check(self, record: Record, now: float) -> None:
        standing = self._checks.admit(record.run, record.step, now, self._timing.silence)
        if standing not in ADMITTED:
            return
        if standing != "repeat":
            self._decided, self._revised_at = False, -math.inf
        if record.revised:
            self._urgent = self._urgent or record != self._record
            self._revised_at = now
        elif not self._decided:
            self._decided = record.final
            if record.final:
                self._finals.append(record)
        elif not record.final or now - self._revised_at < self._timing.silence / 2:
            return  # a straggler, or the repeat of a result that a revision has replaced
        if record.final or record.revised:
            self._result = record
        elif self._result is not None:
            self._carry(self._result, record)
        self._record = record
        self._first_check_at = min(self._first_check_at, now)
        self._begin(record.run, record.step, now)

    def _carry(self, result: Record, unfinished: Record) -> None:
        """Bad news does not wait for the throttle."""
        self._result = stands = carried(result, unfinished)
        alarms = stands and (stands.alarm, stands.limit_alarm, stands.limit_doubt)
        self._urgent |= alarms != (result.alarm, result.limit_alarm, result.limit_doubt)

    def _hear_plant(self, plant: PlantState, now: float) -> None:
        if self._plants.admit(plant.run, plant.step, now, self._timing.silence) in ADMITTED:
            self._plant = plant
            self._begin(plant.run, plant.step, now)

    def _begin(self, run: str, step: int, now: float) -> None:
        if self._step is None or run != self._step[0] or step > self._step[1]:
            self._step, self._step_began = (run, step), now

    def _plant_of(self, record: Record) -> PlantState | None:
        """A site on real meters has no plant."""
        return self._plant if self._plant and self._plant.run == record.run else None

    def _find_outage(self, now: float) -> str | None:
        since, record = now - self._timing.silence, self._record
        if record is None:
            return "waiting for the checker"
        if self._checks.heard_at <= since:
            silent = "the checker is silent"
        elif self._plant_of(record) and self._plants.heard_at <= since:
            silent = "the plant is silent"
        elif max(self._estimates.heard_at, self._first_check_at) <= since:
            silent = "every agent is silent"
        else:
            return None
        return "the run has ended" if record.last and record.final else silent

    @property
    def _throttle(self) -> float:
        return max(0.1, len(self._parents) / _BUSES_A_SECOND)

    @property
    def _repeat(self) -> float:
        return max(0.5, 2 * self._throttle)

    def _due(self) -> float:
        converging = not self._decided and self._outage is None
        return self._sent_at + (self._throttle if self._moved and converging else self._repeat)

    def _common(
        self, shown: Record, outage: str | None, time: float, now: float
    ) -> dict[str, object]:
        self._sequence += 1
        if time <= CALENDAR:
            time = self._calendar() if self._calendar else now
        self._alarms.note(shown, outage, round(time, 3), self._feeder)
        return {
            "boot": self._boot,
            "sequence": self._sequence,
            "valid_seconds": max(4 * self._repeat, min(self._timing.silence, 10.0)),
            "alarms": self._alarms.entries,
        }

    def _report(self, record: Record, now: float) -> Dashboard:
        plant, since = self._plant_of(record), now - self._timing.silence
        views = self._estimates.views(record.run, record.step, since)
        shown = record if record.final or record.revised else self._result or record
        if shown is record:
            sound = record.status in ("ok", "degraded")
            self._advice = self._estimates.advice(record, since) if sound else Advice()
        board = Dashboard.model_validate(
            {
                **dict(shown),
                "boot": self._boot,
                "sequence": self._sequence,
                "valid_seconds": self._timing.silence,
                "progress": progress(record, views.shared),
                "estimates": views.estimates,
                "zones": views.zones,
                "elapsed_seconds": round(now - self._step_began, 6),
                "advice": self._advice,
                "paused": bool(plant and plant.paused),
                "noise": plant.sigma if plant else None,
                "actions": plant.actions if plant else {},
            }
        )
        board = heeding_agents(board, self._feeder)
        return board.model_copy(update=self._common(board, None, record.time, now))

    def _report_outage(self, outage: str, now: float) -> Dashboard:
        run, step = self._step or ("none", 0)
        views = self._estimates.views(run, step, now - self._timing.silence)
        known = {"run": run, "step": step, "agents": len(self._parents)}
        known |= {"estimates": views.estimates, "zones": views.zones}
        board = blank(outage).model_copy(update=known)
        return board.model_copy(update=self._common(board, outage, 0.0, now))
