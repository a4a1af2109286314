"""All that has been heard of one step, and the reference that follows from it."""

from __future__ import annotations

from typing import NamedTuple

from nosepoint.broker.messages.base import Algorithm
from nosepoint.broker.messages.estimate import Estimate
from nosepoint.broker.messages.plant import PlantState
from nosepoint.broker.messages.reading import Reading
from nosepoint.broker.messages.record import Record
from nosepoint.broker.messages.zone import ZoneReading, sections
from nosepoint.simulator.checker.layout import CheckedLayout
from nosepoint.simulator.checker.metering import Metering
from nosepoint.simulator.checker.roster import Roster, buses_of
from nosepoint.simulator.reference import Estimated, OperatingPoint, Point

# The most that readings may conflict with the model, and still be exact.
_EXACT, _EXACT_NODAL = 1e-8, 1e-5


class Reference(NamedTuple):
    """``point`` is from the readings, and ``truth`` from the plant's loads if meters are imperfect.

    ``binding`` says that the point is what the agents saw, so that they can be judged by it.
    ``estimated`` is set if the readings are too few or too inexact to be the point themselves.
    If they claim to be exact and no estimate fits them all, the point is still ``raw``.
    """

    point: Point | None = None
    truth: Point | None = None
    binding: bool = False
    estimated: Estimated | None = None
    raw: bool = False
    layout: CheckedLayout | None = None


class Step:
    """``unread`` and ``unsettled`` are the buses and the agents that are still to be heard.

    ``estimates`` has one for each bus or, with zones, for each section under its first bus.
    ``withdrawn`` keeps an agent's first ``ok`` estimate once it has sent other values: that one
    had to be right too.
    """

    def __init__(
        self, run: str, number: int, roster: Roster, now: float, metering: Metering
    ) -> None:
        self.run, self.number, self.opened_at = run, number, now
        self.plant: PlantState | None = None
        self.roster = roster
        self._readings: dict[str, Reading] = {}
        self._zones: dict[str, ZoneReading] = {}
        self._packed: list[ZoneReading] = []
        self._sections: dict[str, list[str]] = {}
        self.estimates: dict[str, Estimate] = {}
        self.withdrawn: dict[str, Estimate] = {}
        self.unsettled = set(roster.agents)
        self._metering, self._metered = metering, metering.buses
        self.unread = set(self._metered)
        self.collapsed = False
        self.layout: CheckedLayout | None = None
        self.trouble: str | None = None
        self.final: Record | None = None
        self._reference: Reference | None = None

    def add_plant(self, state: PlantState) -> None:
        if self.plant is None:
            self.unread -= {bus for bus, fault in state.bad_meters.items() if fault == "gap"}
            if state.meters is not None:
                self.unread.intersection_update(state.meters)
            self._reference = None
        self.plant = state
        self.collapsed |= state.collapsed

    @property
    def readings(self) -> dict[str, Reading]:
        """Those of zones are unpacked only now, which is slow."""
        while self._packed:
            for bus, reading in self._packed.pop().readings().items():
                self._readings.setdefault(bus, reading)
        return self._readings

    def has_reading(self, bus: str) -> bool:
        zone = self._zones.get(self.roster.owner(bus))
        return bus in self._readings or (zone is not None and bus not in zone.missing)

    def add_reading(self, bus: str, reading: Reading | ZoneReading) -> None:
        if isinstance(reading, ZoneReading):
            if bus not in self._zones:
                self._zones[bus] = reading
                self._packed.append(reading)
                self.unread.difference_update(reading.buses)
                self.collapsed |= reading.collapsed
                self._reference = None
        elif not self.has_reading(bus):
            self._readings[bus] = reading
            self.unread.discard(bus)
            if reading.meter is not None and self._metered & self._metering.fictitious:
                self._metered -= self._metering.fictitious
                self.unread &= self._metered
            self.collapsed |= reading.state == "collapsed"
            self._reference = None

    def add_estimate(self, agent: str, whole: Estimate) -> None:
        parts = {buses_of(agent, section)[0]: section for section in sections(whole)}
        for bus in self._sections.get(agent, ()):
            before, estimate = self.estimates[bus], parts.get(bus)
            if before.status == "ok" and (not estimate or _claims(before) != _claims(estimate)):
                self.withdrawn.setdefault(bus, before)
            if estimate is None:
                del self.estimates[bus]
        self.estimates |= parts
        self._sections[agent] = list(parts)
        if self.is_settled(agent):
            self.unsettled.discard(agent)
        else:
            self.unsettled.add(agent)

    def is_settled(self, agent: str) -> bool | None:
        """``None`` if it has said nothing of this step."""
        own = self._sections.get(agent)
        return all(self.estimates[bus].settled for bus in own) if own else None

    @property
    def header(self) -> PlantState | Reading | ZoneReading:
        """A message that gives the step's time, period, layout and algorithm."""
        zone = next(iter(self._zones.values()), None)
        return self.plant or zone or next(iter(self._readings.values()))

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
            self._reference = self._compute(self.layout)._replace(layout=self.layout)
        return self._reference

    def has_meter(self, bus: str) -> bool:
        return bus in self._metered or self.has_reading(bus)

    def _compute(self, layout: CheckedLayout) -> Reference:
        plant = self.plant if self.plant and self.plant.simulated else None
        faulty = plant is not None and bool(plant.sigma or plant.bad_meters or plant.impedances)
        if not faulty and (exact := self._from_columns(layout)) and _fits(exact):
            return Reference(exact, None, True)
        live = {bus: seen for bus, seen in self.readings.items() if seen.state == "live"}
        missing = layout.buses - live.keys()
        inexact = not layout.buses <= self._metered or any(
            seen.sigma or seen.meter is not None for seen in live.values()
        )
        truth = None
        if plant and (inexact or faulty or missing):
            truth = layout.true_oracle(plant).truth(plant.by_bus(layout.listed))
        raw = None
        if not inexact and not (missing and plant and plant.impedances):
            point = layout.oracle.at(live, truth) if truth or not missing else None
            bad = plant.bad_meters if plant else {}
            guessed = any(bad.get(bus, "gap") != "gap" for bus in missing)
            raw = Reference(point, truth if faulty else None, bool(point) and not guessed)
            # Agents rebuild a lone bad meter among exact ones from its neighbours, exactly.
            if point is None or (bad and not (plant and plant.impedances)) or _fits(point):
                return raw
        found = self._metering.estimate(layout, live, self.header.time)
        if raw and (found.point is None or found.doubted or found.blamed):
            return raw._replace(estimated=found, raw=True)
        gaps = self.plant.bad_meters if self.plant else {}
        complete = all(gaps.get(bus) == "gap" for bus in missing & self._metered)
        binding = complete and found.settled and not (found.doubted or found.blamed)
        return Reference(found.point, truth, binding and found.point is not None, found)

    def _from_columns(self, layout: CheckedLayout) -> Point | None:
        """Straight from the zones' columns, if they hold an exact reading for every fed bus."""
        if len(self._zones) < len(self.roster.agents):
            return None
        zones = [self._zones[head] for head in self.roster.agents]
        whole = not any(zone.sigma or zone.missing or zone.meters for zone in zones)
        fed = layout.cut_off.issuperset(bus for zone in zones for bus in zone.cut_off)
        if not (whole and fed and len(self._metered) == len(self.roster.order)):
            return None
        return layout.oracle.at_columns(layout.columns(zones))


def _fits(point: Point) -> bool:
    if isinstance(point, OperatingPoint):
        return point.conflict <= _EXACT
    return point.voltages is None or point.misfit <= _EXACT_NODAL


def _claims(estimate: Estimate) -> tuple[object, ...]:
    return estimate.status, estimate.vsia, estimate.vsi, estimate.margin, estimate.limits
