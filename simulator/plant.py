"""The simulated feeder: it solves each step, publishes the readings and obeys commands."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Collection

from pydantic import BaseModel

from nosepoint.agents.measurement import metered_buses
from nosepoint.broker.messages.control import Ack, AnyCommand, Fault, Faults, Ramp
from nosepoint.broker.messages.estimate import Setpoint
from nosepoint.broker.messages.plant import PlantState
from nosepoint.broker.messages.reading import Reading
from nosepoint.broker.service import Outgoing, Timing
from nosepoint.broker.topics import Address
from nosepoint.grid.errors import InputError, NoSolutionError
from nosepoint.grid.model import Feeder
from nosepoint.grid.zones import Zones
from nosepoint.simulator.controls import PlantControls, in_order, rehearse
from nosepoint.simulator.demand import BusPowers, demand_at
from nosepoint.simulator.deviation import Deviation
from nosepoint.simulator.exact import ExactReadings
from nosepoint.simulator.meters import Meters
from nosepoint.simulator.scenario import Scenario
from nosepoint.simulator.setpoints import Setpoints
from nosepoint.simulator.stepper import Stepper
from nosepoint.simulator.telemetry import Telemetry
from nosepoint.simulator.truth import Truth

_REMEMBERED = 64


class Plant(Stepper):
    """Plays a scenario on a feeder. The same seed and messages give the same ``readings``."""

    def __init__(
        self,
        feeder: Feeder,
        scenario: Scenario,
        timing: Timing,
        run: str,
        *,
        seed: int = 0,
        accept_setpoints: bool = False,
        meters: Collection[str] | None = None,
        zones: Zones | None = None,
    ) -> None:
        super().__init__(scenario, timing, run)
        rehearse(scenario, feeder, zones)
        self.subscriptions = (
            *Stepper.subscriptions,
            Address("plant"),
            *[Address("setpoint")] * accept_setpoints,
        )
        self._controls = PlantControls(feeder, scenario.load, run, zones)
        self._truth = Truth()
        self._metered = None if meters is None else tuple(sorted(metered_buses(feeder, meters)))
        self._telemetry = Telemetry(Meters(seed, self._metered), zones)
        self._deviation = Deviation(feeder, scenario.impedance_error, scenario.load_error, seed)
        self._setpoints = Setpoints(feeder, timing)
        self._events = deque(in_order(scenario))
        # The place in the scenario. Unlike the step, it goes on through a restart and stands
        # still during a pause.
        self._position = -1
        self._ordered: deque[Ramp] = deque(maxlen=_REMEMBERED)  # by an operator, during this step
        self._next_step = 0
        self._first_run, self._restarts = run, 0
        self._other_runs: deque[str] = deque(maxlen=_REMEMBERED)
        self._restart_due = self._verdict_missed = self._steered = False
        self._started_at: float | None = None
        self._faults_sent: Faults | None = None
        self._require_solution(feeder)

    @property
    def readings(self) -> dict[str, Reading]:
        return self._telemetry.readings

    @property
    def faults(self) -> Faults:
        return self._controls.faults.network

    @property
    def paused(self) -> bool:
        return self._controls.paused

    def submit(self, command: AnyCommand, now: float) -> Ack:
        """Take a command as if from the control topic. Poll afterwards."""
        self.wake_at = min(self.wake_at, now)
        return self._commands.answer(command)

    def connected(self, now: float) -> None:
        super().connected(now)
        self._faults_sent = None

    def receive(self, address: Address, message: BaseModel, now: float) -> None:
        super().receive(address, message, now)
        if isinstance(message, PlantState):
            self._note_plant(message.run)
        elif isinstance(message, Setpoint) and (state := self.state):
            reason = self._setpoints.take(address.bus or "", message, state.run, state.step, now)
            if reason:
                self.dropped[reason] += 1

    def _publications(self, state: PlantState, *, due: bool) -> list[Outgoing]:
        outgoing = []
        # The end of a fault is repeated like its start: a host that missed it would keep it.
        if self.faults is not self._faults_sent or (due and self.faults.sequence):
            self._faults_sent = self.faults
            outgoing.append(Outgoing(Address("faults"), self.faults))
        if due:
            outgoing += [Outgoing(Address("plant"), state), *self._telemetry.messages]
        return outgoing

    def _take_step(self, now: float) -> None:
        held = self._controls.paused and self.state is not None
        if not held:
            self._position += 1
            self._play_events()
        self._ordered.clear()
        if self._restart_due:
            self._restart()
        self._controls.ramps.advance(held=held)
        self._observe(self._time(now))
        self._next_step += 1

    def _play_events(self) -> None:
        """An operator's ramp wins over the scenario's at the same step: it was acknowledged."""
        while self._events and self._events[0].step <= self._position:
            event = self._events.popleft()
            if event.unless_steered and self._steered:
                continue
            try:
                self._obey(event.command)
                if isinstance(event.command, Ramp):
                    for ramp in self._ordered:
                        self._obey(ramp)
            except InputError as error:
                # It passed the rehearsal, so an operator has changed the feeder since.
                self.notices.append(f"{event.label} is skipped: {error}")

    def _observe(self, time: float) -> None:
        """Solve the feeder as it stands, and read the meters."""
        controls, scenario, demand = self._controls, self._scenario, self._demand()
        if scenario.regulators == "act":
            settled = self._truth.regulated(self._deviation.true(controls.layout), demand)
            controls.layout = self._deviation.modelled(settled, controls.layout)
        layout, meters = controls.layout, controls.faults.meters
        true = self._deviation.true(layout)
        solution = self._truth.operate(true, demand)
        stamp = {
            "run": self.run,
            "step": self._next_step,
            "time": time,
            "period": scenario.period,
            "consensus": controls.consensus,
            "layout": layout.number,
        }
        self._telemetry.take(ExactReadings(layout, demand, solution, stamp), meters)
        stops = solution is None and scenario.stop_at_collapse
        self.state = PlantState.model_validate(
            stamp
            | self._telemetry.report(layout, demand)
            | {
                "collapsed": solution is None,
                "paused": controls.paused,
                "last": bool(scenario.steps and (stops or self._position + 1 == scenario.steps)),
                "opened": layout.opened,
                "closed": layout.closed,
                "ramping": controls.ramps.moving,
                "sigma": meters.sigma,
                "bad_meters": meters.by_bus(),
                "circuit": self._truth.report(true, demand),
                "meters": self._metered,
                "impedances": self._deviation.impedances,
            }
        )

    def _demand(self) -> BusPowers:
        controls, row = self._controls, max(self._position, 0)
        setpoints, profile = self._setpoints.in_force, self._scenario.profile
        off = self._deviation.loads
        return demand_at(controls.layout, controls.ramps, setpoints, profile, row, off)

    def _time(self, now: float) -> float:
        if self._scenario.profile is not None:
            return self._scenario.profile.seconds[self._position]
        if self._started_at is None:
            self._started_at = now
        return now - self._started_at

    def _obey_operator(self, command: AnyCommand) -> str:
        if self.state and self.state.last:
            raise InputError("the run has reached its last step")
        detail = self._obey(command)
        self._commanded |= command.command != "pause"
        self._steered |= command.command in ("ramp", "reset")
        if isinstance(command, Ramp):
            self._ordered.append(command)
        elif command.command == "reset":
            self._ordered.clear()
        return detail

    def _obey(self, command: AnyCommand) -> str:
        detail = self._controls.obey(command)
        if command.command == "reset":
            self._setpoints.clear(self._next_step)
        self._restart_due |= isinstance(command, Fault) and command.kind == "plant-restart"
        return detail

    def _restart(self) -> None:
        self._restarts += 1
        self.run = f"{self._first_run[:100]}.{self._restarts}"
        self._next_step, self._restart_due = 0, False
        self._controls.faults.rename(self.run)
        self._setpoints.clear(0)

    def _note_plant(self, run: str) -> None:
        own = run == self._first_run or re.fullmatch(
            re.escape(self._first_run[:100]) + r"\.\d+", run
        )
        if not own and run not in self._other_runs:
            self._other_runs.append(run)
            self.notices.append(
                f"another plant (run {run!r}) is publishing on this site; "
                "stop it, or give one of them another --site"
            )

    def _leave_step(self) -> None:
        """Say so when the plant first goes on without a checker."""
        if self.state is None or self._commanded:
            return
        missed = self._timer.missed_verdict
        if missed and not self._verdict_missed:
            self.notices.append(f"no verdict came for step {self.state.step}; going on without")
        self._verdict_missed = missed

    def _require_solution(self, feeder: Feeder) -> None:
        layout, demand = self._deviation.true(self._controls.layout), self._demand()
        if self._scenario.regulators == "act":
            layout = self._truth.regulated(layout, demand)
        if self._truth.operate(layout, demand) is None:
            profile = self._scenario.profile
            what = "its load" if profile is None else f"the first row of {profile.name}"
            raise NoSolutionError(
                f"{feeder.name} has no power flow solution at {self._scenario.load:g} times "
                f"{what}; start lower with --load"
            )
