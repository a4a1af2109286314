"""The agent of one bus: its own node, the stand-ins for dead neighbours, and its reports."""

from __future__ import annotations

from pydantic import BaseModel

from nosepoint.agents.actuator import Actuator
from nosepoint.agents.formulation.choice import Formulation, formulate
from nosepoint.agents.node import BusProtocol
from nosepoint.agents.report import Reporter
from nosepoint.agents.settings import Settings
from nosepoint.agents.spec import BusSpec
from nosepoint.broker.messages.estimate import Estimate, Status
from nosepoint.broker.messages.neighbour import NeighbourMessage
from nosepoint.broker.messages.reading import Reading
from nosepoint.broker.service import Outgoing, Service
from nosepoint.broker.topics import Address

_LOCAL_ROUNDS = 8


class Agent(Service):
    """Hears its own readings and its neighbours' messages, and nothing else.

    ``boot`` must differ each time the agent starts, so that neighbours know that it has forgotten.
    """

    def __init__(self, spec: BusSpec, settings: Settings, boot: str) -> None:
        super().__init__()
        self.bus = spec.id
        self.subscriptions = (Address("reading", spec.id), Address("neighbour", None, spec.id))
        self.will = Outgoing(Address("status", spec.id), Status(boot=boot, online=False))
        self._spec, self._settings, self._boot = spec, settings, boot
        self._nodes: dict[str, BusProtocol] = {}
        self._stand_ins = 0
        self._reporter = Reporter(settings, boot, self.dropped)
        self._actuator = Actuator(settings.timing, boot) if settings.protection else None
        self._outbox: list[Outgoing] = []
        self._review_at = 0.0

    @property
    def agreed_step(self) -> int | None:
        """The step that the agent is on, if it holds VSIA and VSI for it."""
        node = self._nodes.get(self.bus)
        return node.stamp.step if node and node.stamp and node.agreed_at is not None else None

    @property
    def revision(self) -> int:
        """Rises whenever ``estimate`` may have changed, other than in its counters."""
        return self._nodes[self.bus].revision if self._nodes else 0

    def estimate(self, now: float) -> Estimate:
        """What the agent would report if asked at this instant."""
        return self._reporter.estimate(self._own(now), now)

    def connected(self, now: float) -> None:
        self._outbox.append(
            Outgoing(Address("status", self.bus), Status(boot=self._boot, online=True))
        )
        for link in self._own(now).tree.links.values():
            link.announce()

    def receive(self, address: Address, message: BaseModel, now: float) -> None:
        if isinstance(message, Reading):
            self._own(now).read(message, now)
        elif isinstance(message, NeighbourMessage) and address.bus not in (None, self.bus):
            self._own(now)
            self._deliver(address.bus, message, now, local=False)
        else:
            self.dropped["not_neighbour"] += 1

    def poll(self, now: float) -> list[Outgoing]:
        own = self._own(now)
        if now >= self._review_at or len(self._nodes) > 1:
            self._review_at = now + self._settings.timing.heartbeat
            self._fail_over(own, now)
        self._work(now)
        if self._actuator and (setpoint := self._actuator.due(own, now)):
            self._outbox.append(Outgoing(Address("setpoint", self.bus), setpoint))
        if estimate := self._reporter.due(own, now):
            self._outbox.append(Outgoing(Address("estimate", self.bus), estimate))
        busy = any(node.news for node in self._nodes.values())
        wake_at = min(self._reporter.wake_at, *(node.wake_at for node in self._nodes.values()))
        if self._actuator:
            wake_at = min(wake_at, self._actuator.wake_at)
        self.wake_at = now if busy else wake_at
        outgoing, self._outbox = self._outbox, []
        return outgoing

    def _own(self, now: float) -> BusProtocol:
        if self.bus not in self._nodes:
            spec = self._spec
            self._start(formulate(self.bus, spec.place(), spec.base_mva), self._boot, now)
            self._nodes[self.bus].before_leaving = self._report_in_parting
        return self._nodes[self.bus]

    def _start(self, bus: Formulation, boot: str, now: float) -> None:
        base_mva = self._spec.base_mva
        self._nodes[bus.bus] = BusProtocol(bus, base_mva, self._settings, boot, self.dropped, now)

    def _report_in_parting(self, now: float) -> None:
        if estimate := self._reporter.parting(self._nodes[self.bus], now):
            self._outbox.append(Outgoing(Address("estimate", self.bus), estimate))

    def _deliver(self, via: str, message: NeighbourMessage, now: float, *, local: bool) -> None:
        node = self._nodes.get(message.meant_for or self.bus)
        link = node.tree.links.get(message.acts_for or via) if node else None
        if node is None or link is None:
            self.dropped["not_neighbour"] += 1
            return
        if node.news and not local and message.stamp != link.heard.stamp == node.stamp:
            self._work(now)  # this message would erase a result that has not been passed on yet
        node.hear(link, message, via, now)

    def _work(self, now: float) -> None:
        """Run the nodes. Messages between this bus and a stand-in never leave the process."""
        for _ in range(_LOCAL_ROUNDS):
            local = []
            for node in self._nodes.values():
                node.work(now)
                for via, message, traffic in node.flush(now):
                    if via == self.bus:
                        local.append(message)
                    else:
                        self._reporter.count(node, traffic)
                        self._outbox.append(Outgoing(Address("neighbour", self.bus, via), message))
            if not local:
                return
            for message in local:
                self._deliver(self.bus, message, now, local=True)

    def _fail_over(self, own: BusProtocol, now: float) -> None:
        """Stand in for each silent neighbour that named this bus as its backup."""
        nodes = {self.bus: own}
        for name, link in own.tree.links.items():
            place = link.heard.place
            silent = link.own_silence(now) >= self._settings.timing.silence
            if (
                silent
                and place
                and link.heard.deputy == self.bus
                and place.layout == own.topology.layout
            ):
                if name not in self._nodes:
                    self._stand_ins += 1
                    base_mva, demand = self._spec.base_mva, link.heard.demand
                    bus = formulate(name, place, base_mva, demand, stand_in=True)
                    self._start(bus, f"{self._boot}-{self._stand_ins}", now)
                nodes[name] = self._nodes[name]
        self._nodes = nodes
