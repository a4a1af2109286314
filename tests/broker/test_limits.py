"""What a broker will not carry is named, and a dot is escaped only where it must be."""

import pytest

from nosepoint.agents.settings import Settings
from nosepoint.broker import receipts
from nosepoint.broker.connection import Connection
from nosepoint.broker.discovery import SiteDiscovery
from nosepoint.broker.endpoint import RefusedError
from nosepoint.broker.log import log
from nosepoint.broker.messages.estimate import Status
from nosepoint.broker.runner import Runner
from nosepoint.broker.service import Outgoing
from nosepoint.broker.tap import Tap
from nosepoint.broker.topics import Address
from nosepoint.dashboard.service import DashboardService
from nosepoint.simulator.scenario import Scenario
from support.brokers import OTHER_BROKERS, Mosquitto
from support.reference import load_case
from support.sites import BrokerSite, sound
from support.waiting import eventually


@pytest.fixture
def warnings(monkeypatch):
    said = []
    monkeypatch.setattr(log, "warning", lambda text, *values: said.append(text % values))
    return said


@pytest.mark.parametrize(
    ("setting", "does"), [("max_packet_size", "hangs up on"), ("message_size_limit", "drops")]
)
async def test_a_packet_limit_is_named_in_the_log_and_on_the_dashboard(
    tmp_path, site, warnings, monkeypatch, setting, does
):
    monkeypatch.setattr(receipts, "ECHO_SECONDS", 0.2)
    monkeypatch.setattr(receipts, "RETRY_SECONDS", 1.0)
    with Mosquitto(tmp_path, f"{setting} 6000") as broker:
        async with BrokerSite(broker.endpoint, site) as net:
            await net.start(load_case("case33bw"), Scenario(period=0.5), Settings())
            board = await net.until(lambda: (b := net.seen.board) and does in str(b.outage) and b)
            assert (board.status, board.alarm) == ("stale", "unknown")
            assert setting in board.outage
            assert len(warnings) == 1
            assert f"bytes on nosepoint/{site}/dashboard; raise its packet limit" in warnings[0]

            broker.kill()
            broker.config.write_text(broker.config.read_text().replace(f"{setting} 6000", ""))
            broker.start()
            await net.until(lambda: net.seen.board.outage is None and net.seen.board.estimates)


async def test_a_broker_that_retains_nothing_is_named(tmp_path, site, warnings):
    with Mosquitto(tmp_path, "retain_available false") as broker:
        with pytest.raises(RefusedError, match="does not take retained messages"):
            await Runner(DashboardService("boot"), broker.endpoint, site).run()
        async with BrokerSite(broker.endpoint, site) as net:
            feeder = load_case("case12da")
            await net.start(feeder, Scenario(period=0.2), parts=("checker", "agents", "plant"))
            await net.result(sound)
            await net.until(lambda: warnings)
    assert "retain_available true" in warnings[0]


async def test_a_restart_is_not_taken_for_a_limit(own_broker, site, warnings):
    async with BrokerSite(own_broker.endpoint, site) as net:
        dashboard = await net.add(DashboardService("boot"))
        for _ in range(3):
            own_broker.kill()
            await eventually(lambda: not dashboard.online)
            own_broker.start()
            await eventually(lambda: dashboard.online)
    assert warnings == []


@pytest.mark.parametrize("config", ["", "max_qos 0"])
@pytest.mark.parametrize("site", ["plain", "with.dot"])
async def test_mosquitto_keeps_the_dots_in_its_topics(tmp_path, config, site):
    heard, tap = [], Tap([], print)
    tap.outbox.append(Outgoing(Address("status", "vsource.source"), Status(boot="b", online=True)))
    with Mosquitto(tmp_path, config) as broker:
        raw = Connection(broker.endpoint, lambda name, *_: heard.append(name), identifier="raw")
        await raw.open(["nosepoint/+/bus/#" if config else "#"])
        async with Runner(tap, broker.endpoint, site):
            await eventually(lambda: heard)
        raw.close()
    assert heard == [f"nosepoint/{site}/bus/vsource.source/status"]


@pytest.mark.parametrize("name", ["embedded", "mosquitto", *OTHER_BROKERS])
async def test_a_site_with_a_dot_runs_and_is_found(request, name, site):
    endpoint, site = request.getfixturevalue(name).endpoint, f"{site}.v1.2"
    async with BrokerSite(endpoint, site) as net:
        await net.start(load_case("case12da"), Scenario(period=0.2))
        await net.until(lambda: net.seen.board and sound(net.seen.board))
        for asked in (site, None):
            async with SiteDiscovery(endpoint, asked) as discovery:
                await eventually(lambda: site in discovery.live)
