"""A connection's life: kept while the broker answers, and given up when it does not."""

import asyncio
import signal

import psutil
import pytest

from nosepoint.broker import watchdog
from nosepoint.broker.connection import Connection, client_id
from nosepoint.broker.runner import Runner
from nosepoint.broker.tap import Tap
from nosepoint.broker.watchdog import TICK_SECONDS, Watchdog
from nosepoint.cli.service import HEALTH_SECONDS, report_health
from support.waiting import eventually


class Link:
    def __init__(self, answers=True):
        self.answers, self.heard = answers, False
        self.pings, self.aborted = 0, False

    def ping(self):
        self.pings += 1
        self.heard = self.answers

    def abort(self):
        self.aborted = True


def watch_for(seconds, links, local=False, chatty=()):
    dog = Watchdog(local)
    for link in links:
        dog.add(link, 0.0)
    for tick in range(1, int(seconds / TICK_SECONDS) + 1):
        for link in chatty:
            link.heard = True
        dog.tick(tick * TICK_SECONDS)
    return dog


@pytest.mark.parametrize(
    ("count", "local", "seconds"), [(1, False, 3), (142, False, 3), (1, True, 8), (10**4, False, 8)]
)
def test_silence_ends_every_link(count, local, seconds):
    links = [Link(answers=False) for _ in range(count)]
    watch_for(seconds - TICK_SECONDS, links, local)
    assert not any(link.aborted for link in links)
    watch_for(seconds, links, local)
    assert all(link.aborted for link in links)


def test_a_slow_broker_is_called_unwell_before_its_links_are_given_up():
    link = Link(answers=False)
    assert watch_for(5 - HEALTH_SECONDS, [link], local=True).suspects
    assert not link.aborted
    assert not watch_for(30, [Link()], local=True).suspects


def test_a_stall_of_our_own_is_not_blamed_on_the_broker():
    dog, link = Watchdog(local=False), Link(answers=False)
    dog.add(link, 0.0)
    for now in (0.5, 1.0, 600.0):
        dog.tick(now)
    assert (link.aborted, dog.suspects) == (False, False)


def test_thousands_of_idle_links_are_kept_with_few_pings():
    links = [Link() for _ in range(10_000)]
    watch_for(30, links)
    assert not any(link.aborted for link in links)
    assert all(link.pings for link in links)
    assert sum(link.pings for link in links) < 11_000


def test_one_dead_link_among_living_ones_is_ended_alone():
    dead, listener = Link(answers=False), Link()
    watch_for(30, [dead, listener], chatty=[listener])
    assert (dead.aborted, listener.aborted) == (True, False)
    assert listener.pings == 1  # or the broker would take it for dead


async def test_an_idle_connection_is_kept_alive(broker, monkeypatch):
    monkeypatch.setattr(watchdog, "TICK_SECONDS", 0.05)
    client = Connection(broker.endpoint, lambda *_: None, identifier=client_id())
    pings, ping = [], client.ping
    client.ping = lambda: pings.append(ping())
    await client.open([])
    await eventually(lambda: len(pings) >= 3 or client.lost.done())
    assert not client.lost.done()
    client.close()


async def test_the_health_file_goes_while_the_broker_is_frozen(
    own_broker, site, tmp_path, monkeypatch
):
    monkeypatch.setattr(watchdog, "TICK_SECONDS", 0.05)
    monkeypatch.setattr("nosepoint.cli.service.HEALTH_SECONDS", 0.05)
    health, process = tmp_path / "healthy", psutil.Process(own_broker.pid)
    async with Runner(Tap([], print), own_broker.endpoint, site) as runner:
        reporting = asyncio.create_task(report_health(health, lambda: runner.online))
        await eventually(health.exists)
        process.send_signal(signal.SIGSTOP)
        try:
            await eventually(lambda: not health.exists())
        finally:
            process.send_signal(signal.SIGCONT)
        await eventually(health.exists)
        reporting.cancel()
