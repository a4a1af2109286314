"""All that has been heard of one step, and the reference that follows from it."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from nosepoint.broker.messages.base import Algorithm
from nosepoint.broker.messages.estimate import Estimate
from nosepoint.broker.messages.plant import PlantState
from nosepoint.broker.messages.reading import Reading
from nosepoint.broker.messages.record import Record
from nosepoint.simulator.checker.layout import CheckedLayout
from nosepoint.simulator.reference import Point


class Reference(NamedTuple):
    """``point`` is from the readings, and ``truth`` from the plant's loads if meters are imperfect.

    ``binding`` says that the point is what the agents saw, so that they can be judged by it.
    """

    point: Point | None = None
    truth: Point | None = None
    binding: bool = False


class Step:
    """``unread`` and ``unsettled`` are the buses whose reading or result is still to come.

    ``withdrawn`` keeps an agent's first ``ok`` estimate once it has sent other values: that one
    had to be right too.
    """

    def __init__(self, run: str, number: int, buses: Iterable[str], now: float) -> None:
        self.run, self.number, self.opened_at = run, number, now
        self.plant: PlantState | None = None
        self.readings: dict[str, Reading] = {}
        self.estimates: dict[str, Estimate] = {}
        self.withdrawn: dict[str, Estimate] = {}
        self.unread = set(buses)
        self.unsettled = set(self.unread)
        self.collapsed = False
        self.layout: CheckedLayout | None = None
        self.trouble: str | None = None
        self.final: Record | None = None
        self._reference: Reference | None = None

    def add_plant(self, state: PlantState) -> None:
        if self.plant is None:
            self.unread -= {bus for bus, fault in state.bad_meters.items() if fault == "gap"}
            self._reference = None
        self.plant = state
        self.collapsed |= state.collapsed

    def add_reading(self, bus: str, reading: Reading) -> None:
        if bus not in self.readings:
            self.readings[bus] = reading
            self.unread.discard(bus)
            self.collapsed |= reading.state == "collapsed"
            self._reference = None

    def add_estimate(self, bus: str, estimate: Estimate) -> None:
        before = self.estimates.get(bus)
        if before and before.status == "ok" and _claims(before) != _claims(estimate):
            self.withdrawn.setdefault(bus, before)
        self.estimates[bus] = estimate
        if estimate.settled:
            self.unsettled.discard(bus)
        else:
            self.unsettled.add(bus)

    @property
    def header(self) -> PlantState | Reading:
        """A message that gives the step's time, period, layout and algorithm."""
        return self.plant or next(iter(self.readings.values()))

    def consensus(self, default: Algorithm) -> Algorithm:
        return self.header.consensus or default

    @property
    def cut_off(self) -> frozenset[str]:
        if self.layout:
            return self.layout.cut_off
        return frozenset(bus for bus, seen in self.readings.items() if seen.state == "cut_off")

    def named(self, *reasons: str) -> set[str]:
        """The buses that any agent gives as a cause, for one of these reasons."""
        causes = (cause for estimate in self.estimates.values() for cause in estimate.causes)
        return {cause.bus for cause in causes if cause.reason in reasons}

    def reference(self) -> Reference:
        if self.collapsed or self.layout is None:
            return Reference()
        if self._reference is None:
            self._reference = self._compute(self.layout)
        return self._reference

    def _compute(self, layout: CheckedLayout) -> Reference:
        plant, oracle = self.plant, layout.oracle
        live = {bus: seen for bus, seen in self.readings.items() if seen.state == "live"}
        missing = layout.buses - live.keys()
        if plant is None:
            point = None if missing else oracle.at(live)
            return Reference(point, None, point is not None)
        imperfect = bool(plant.sigma or plant.bad_meters)
        truth = oracle.truth(plant) if imperfect or missing else None
        point = oracle.at(live, truth) if truth or not missing else None
        guessed = any(plant.sigma or plant.bad_meters.get(bus, "gap") != "gap" for bus in missing)
        return Reference(point, truth if imperfect else None, point is not None and not guessed)


def _claims(estimate: Estimate) -> tuple[object, ...]:
    return estimate.status, estimate.vsia, estimate.vsi, estimate.margin
