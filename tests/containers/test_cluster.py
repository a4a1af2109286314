"""One site across a NATS cluster that loses a node."""

import asyncio
import functools
import time
from dataclasses import replace

import pytest

import nosepoint
from nosepoint.agents.settings import Settings
from nosepoint.agents.spec import specs
from nosepoint.broker.connection import Connection, client_id
from nosepoint.broker.endpoint import BrokerError, Endpoint
from nosepoint.broker.service import Timing
from nosepoint.broker.tap import Tap
from nosepoint.broker.topics import Address
from nosepoint.grid.compiled import interpreted
from nosepoint.simulator.scenario import ramp_scenario
from support.cluster import NatsCluster
from support.reference import load_case
from support.sites import BrokerSite, sound

pytestmark = pytest.mark.containers

SETTINGS, STEPS = Settings(timing=Timing(0.5)), 1001
# The load moves on whatever befalls the broker, so a value of an earlier step is a wrong one.
RAMP = replace(ramp_scenario(1, 3, STEPS, period=1), wait=False)


@pytest.fixture(autouse=True)
def _no_wait_for_the_compiler():
    with interpreted(True):
        yield


class SpreadSite(BrokerSite):
    """Neighbouring agents begin on different nodes. Each node has a listener for every claim."""

    def __init__(self, cluster, name):
        super().__init__(Endpoint.parse(cluster.url(0)), name)
        self.cluster, self.feeder, self.claims = cluster, load_case("case12da"), []

    async def spread(self):
        size, agents = len(self.cluster.nodes), list(specs(self.feeder).values())
        watched = [Address(kind) for kind in ("estimate", "check", "dashboard")]
        for node in range(size):
            self.endpoint = Endpoint.parse(self.cluster.url(node))
            await self.add(Tap(watched, lambda _, message: self.claims.append(message)))
            await self.add_agents(agents[node::size], SETTINGS)
        for node, part in ((0, "checker"), (1, "dashboard"), (0, "plant")):
            self.endpoint = Endpoint.parse(self.cluster.url(node))
            await self.start(self.feeder, RAMP, SETTINGS, [part])

    async def exact(self):
        """Wait for a step that began after now, and on which all agents agree with the checker."""
        after = self.seen.check.step + 1 if self.seen.check else -1
        await self.result(lambda r: sound(r) and r.step > after and r.reporting == r.agents)

    def assert_no_wrong_ok(self):
        @functools.cache
        def truth(step):
            return nosepoint.analyze(self.feeder.scaled(1 + 2 * step / (STEPS - 1))).vsia

        claims = [claim for claim in self.claims if claim.status == "ok"]
        assert len({claim.step for claim in claims}) > 1
        for claim in claims:
            held = (
                [claim.vsia] if isinstance(claim.vsia, float) else [claim.vsia.min, claim.vsia.max]
            )
            assert held == pytest.approx([truth(claim.step)] * len(held), abs=1e-9), claim


async def admits(port):
    probe = Connection(Endpoint(port=port), print, identifier=client_id())
    try:
        await probe.open([])
    except BrokerError:
        return False
    probe.close()
    return True


async def test_two_nodes_say_nothing_wrong_without_one_and_recover_when_it_returns(tmp_path, site):
    with NatsCluster(tmp_path, 2) as cluster:
        async with SpreadSite(cluster, site) as net:
            await net.spread()
            await net.exact()
            await asyncio.to_thread(cluster.kill, 1)
            first = await net.result(lambda record: record.status != "ok")
            assert not await admits(cluster.ports[0])  # one of two is no majority
            without = net.seen.results[net.seen.results.index(first) :]
            for record in without:  # a normal one has a neighbour standing in for each lost agent
                assert record.status == "degraded" or record.alarm == "unknown"
                assert record.status != "ok"
            await asyncio.to_thread(cluster.start, 1)
            began = time.monotonic()
            await net.exact()
            print(f"two nodes: exact {time.monotonic() - began:.1f} s after the node's return")
    net.assert_no_wrong_ok()


async def test_three_nodes_carry_on_without_one(tmp_path, site):
    with NatsCluster(tmp_path, 3) as cluster:
        async with SpreadSite(cluster, site) as net:
            await net.spread()
            await net.exact()
            await asyncio.to_thread(cluster.kill, 1)
            began = time.monotonic()
            await net.exact()
            print(f"three nodes: exact {time.monotonic() - began:.1f} s after the node's loss")
    net.assert_no_wrong_ok()
