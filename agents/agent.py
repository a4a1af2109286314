"""The agent of a bus or a zone: its own node, stand-ins for dead neighbours, and its reports."""

from __future__ import annotations

from pydantic import BaseModel

from nosepoint.agents.actuator import Actuator
from nosepoint.agents.alignment import Aligner
from nosepoint.agents.formulation.choice import Formulation, formulate
from nosepoint.agents.formulation.metering import Metering
from nosepoint.agents.formulation.zone.choice import prepare
from nosepoint.agents.node import ZoneProtocol
from nosepoint.agents.report import Reporter
from nosepoint.agents.settings import Settings
from nosepoint.agents.zone_spec import AgentSpec, ZoneSpec
from nosepoint.broker.messages.estimate import Estimate, Status
from nosepoint.broker.messages.neighbour import NeighbourMessage
from nosepoint.broker.messages.reading import ALIGNED, Reading, Sample
from nosepoint.broker.messages.zone import ZoneEstimate, ZoneReading
from nosepoint.broker.service import Outgoing, Service
from nosepoint.broker.topics import Address

_LOCAL_ROUNDS = 8


class Agent(Service):
    """Hears its own readings and its neighbours' messages, and nothing else.

    ``boot`` must differ each time the agent starts, so that neighbours know that it has forgotten.
    A zone is named by its head ``bus``, and speaks to a neighbour as the bus that is next to it.
    """

    def __init__(self, spec: AgentSpec, settings: Settings, boot: str) -> None:
        super().__init__()
        self.bus = spec.id
        zoned = isinstance(spec, ZoneSpec)
        buses = spec.buses if isinstance(spec, ZoneSpec) else (spec,)
        ends = spec.boundary if isinstance(spec, ZoneSpec) else (spec.id,)
        self.subscriptions = (
            *[Address("zone_reading", spec.id)] * zoned,
            *(Address("reading", bus.id) for bus in buses),
            *(Address("neighbour", None, bus) for bus in ends),
        )
        self.will = Outgoing(Address("status", spec.id), Status(boot=boot, online=False))
        self._specs, self._settings, self._boot = {bus.id: bus for bus in buses}, settings, boot
        self._base_mva = buses[0].base_mva
        prepare(len(buses), radial=buses[0].connections is None)
        self._node: ZoneProtocol | None = None
        # By the dead bus, each with the bus of ours that is its backup.
        self._stand_ins: dict[str, tuple[ZoneProtocol, str]] = {}
        self._stood_in = 0
        self._reporter = Reporter(settings, boot, self.dropped, zoned=zoned)
        self._reports_to = Address("zone_estimate" if zoned else "estimate", spec.id)
        self._actuator = Actuator(settings.timing, boot) if settings.protection else None
        self._outbox: list[Outgoing] = []
        self._review_at = 0.0
        self._aligner: Aligner | None = None

    @property
    def agreed_step(self) -> int | None:
        """The step that the agent is on, if it holds VSIA and VSI for it."""
        node = self._node
        return node.stamp.step if node and node.stamp and node.agreed_at is not None else None

    @property
    def revision(self) -> int:
        """Rises whenever ``estimate`` may have changed, other than in its counters."""
        return self._node.revision if self._node else 0

    def estimate(self, now: float) -> Estimate:
        """What the agent would report if asked at this instant: for a zone, a ``ZoneEstimate``."""
        return self._reporter.estimate(self._own(now), now)

    def estimates(self, now: float) -> dict[str, Estimate]:
        """The same, for each of its buses."""
        whole = self.estimate(now)
        return whole.by_bus() if isinstance(whole, ZoneEstimate) else {self.bus: whole}

    def connected(self, now: float) -> None:
        self._outbox.append(
            Outgoing(Address("status", self.bus), Status(boot=self._boot, online=True))
        )
        for link in self._own(now).links.values():
            link.announce()

    def receive(self, address: Address, message: BaseModel, now: float) -> None:
        own, bus = self._own(now), address.bus
        if isinstance(message, NeighbourMessage) and bus is not None and bus not in self._specs:
            stamp = message.stamp
            if self._aligner and stamp and stamp.run == ALIGNED and message.live:
                self._read(self._aligner.join(stamp.step, stamp.period, now), now)
            self._deliver(bus, address.neighbour or self.bus, message, now, local=False)
        elif isinstance(message, Reading) and bus in self._specs:
            own.read(bus, message, now)
        elif isinstance(message, Sample) and bus in self._specs:
            self._aligner = self._aligner or Aligner(self._settings)
            if reading := self._aligner.hear(bus, message, now):
                own.read(bus, reading, now)
        elif isinstance(message, ZoneReading):
            own.read_zone(message, now)
        else:
            self.dropped["not_neighbour"] += 1

    def poll(self, now: float) -> list[Outgoing]:
        own = self._own(now)
        if self._aligner:
            self._read(self._aligner.due(now), now)
        if now >= self._review_at or self._stand_ins:
            self._review_at = now + self._settings.timing.heartbeat
            self._fail_over(own, now)
        self._work(now)
        for bus, setpoint in self._actuator.due(own, now).items() if self._actuator else ():
            self._outbox.append(Outgoing(Address("setpoint", bus), setpoint))
        if estimate := self._reporter.due(own, now):
            self._outbox.append(Outgoing(self._reports_to, estimate))
        wake_at = self._reporter.wake_at
        for node, _ in ((own, None), *self._stand_ins.values()):
            wake_at = min(wake_at, now if node.news else node.wake_at)
        if self._actuator:
            wake_at = min(wake_at, self._actuator.wake_at)
        if self._aligner:
            wake_at = min(wake_at, self._aligner.wake_at)
        self.wake_at = wake_at
        outgoing, self._outbox = self._outbox, []
        return outgoing

    def _own(self, now: float) -> ZoneProtocol:
        if self._node is None:
            buses = [
                formulate(bus, spec.place(), spec.base_mva, metering=spec.metering(self._settings))
                for bus, spec in self._specs.items()
            ]
            self._node = self._start(buses, self._boot, now)
            self._node.before_leaving = self._report_in_parting
        return self._node

    def _start(self, buses: list[Formulation], boot: str, now: float) -> ZoneProtocol:
        return ZoneProtocol(buses, self._base_mva, self._settings, boot, self.dropped, now)

    def _read(self, readings: dict[str, Reading], now: float) -> None:
        for bus, reading in readings.items():
            self._own(now).read(bus, reading, now)

    def _report_in_parting(self, now: float) -> None:
        if estimate := self._reporter.parting(self._own(now), now):
            self._outbox.append(Outgoing(self._reports_to, estimate))

    def _deliver(
        self, via: str, to: str, message: NeighbourMessage, now: float, *, local: bool
    ) -> None:
        node, bus = self._node, message.meant_for or to
        if bus in self._stand_ins:
            node = self._stand_ins[bus][0]
        link = node.links.get((bus, message.acts_for or via)) if node else None
        if node is None or link is None:
            self.dropped["not_neighbour"] += 1
            return
        if node.news and not local and message.stamp != link.heard.stamp == node.stamp:
            self._work(now)  # this message would erase a result that has not been passed on yet
        node.hear(link, message, via, now)

    def _work(self, now: float) -> None:
        """Run the nodes. Messages between its own buses and a stand-in never leave the process."""
        own = self._own(now)
        for _ in range(_LOCAL_ROUNDS):
            local = []
            for node, backup in ((own, None), *self._stand_ins.values()):
                node.work(now)
                for bus, via, message, traffic in node.flush(now):
                    if via in self._specs:
                        local.append((backup or bus, via, message))
                    else:
                        self._reporter.count(own, traffic)
                        address = Address("neighbour", backup or bus, via)
                        self._outbox.append(Outgoing(address, message))
            if not local:
                return
            for sender, via, message in local:
                self._deliver(sender, via, message, now, local=True)

    def _fail_over(self, own: ZoneProtocol, now: float) -> None:
        """Stand in for each silent neighbour that named one of its buses as its backup."""
        stand_ins, base_mva = {}, self._base_mva
        for (backup, name), link in own.links.items():
            place = link.heard.place
            silent = link.own_silence(now) >= self._settings.timing.silence
            if not (silent and place and link.heard.deputy == backup):
                continue
            if place.layout != own.neighbourhood.buses[backup].topology.layout:
                continue
            if name not in self._stand_ins:
                self._stood_in += 1
                metering = Metering.of_neighbour(link.heard.expected, self._settings, base_mva)
                demand = link.heard.demand
                bus = formulate(name, place, base_mva, demand, stand_in=True, metering=metering)
                node = self._start([bus], f"{self._boot}-{self._stood_in}", now)
                self._stand_ins[name] = node, backup
            stand_ins[name] = self._stand_ins[name]
        self._stand_ins = stand_ins
