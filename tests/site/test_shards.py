"""How agents are spread over processes."""

import resource
import subprocess
import sys
from types import SimpleNamespace

import pytest

from nosepoint.agents import shards
from nosepoint.agents.shards import depth_first, split, worker_count
from nosepoint.agents.spec import specs
from nosepoint.broker import loop
from nosepoint.grid.synthetic import SHAPES, random_feeder
from support.reference import case_argument


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("parts", [1, 2, 7])
def test_shards_are_even_and_hold_every_bus_once(shape, parts):
    every = specs(random_feeder(200, parts, shape=shape, sources=2))
    shares = split(depth_first(every), parts)
    assert sorted(spec.id for share in shares for spec in share) == sorted(every)
    assert max(map(len, shares)) - min(map(len, shares)) <= 1


@pytest.mark.parametrize("shape", SHAPES)
def test_every_subtree_is_one_stretch(shape):
    path = []
    for spec in depth_first(specs(random_feeder(2000, 1, shape=shape, sources=3))):
        while path and path[-1] != spec.parent:
            path.pop()
        assert path or spec.parent is None
        path.append(spec.id)


@pytest.mark.parametrize(("hard", "fits"), [(100, False), (1000, True)])
def test_the_limit_on_open_files_is_raised_or_named(hard, fits):
    code = "from nosepoint.broker.loop import allow_connections as allow; allow(500); import os\n"
    done = subprocess.run(
        [sys.executable, "-c", code + "[os.dup(0) for _ in range(500)]"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (64, hard)),
        capture_output=True,
        text=True,
    )
    assert (done.returncode == 0) == fits
    assert ("the limit is 100; raise it with 'ulimit -n'" in done.stderr) != fits


@pytest.mark.parametrize("allowed", [256, 10_240, 24_576, 61_440])
def test_the_limit_is_raised_where_the_hard_one_is_refused_as_on_macos(allowed, monkeypatch):
    limits = [256, resource.RLIM_INFINITY]

    def setrlimit(_, wanted):
        if not 0 <= wanted[0] <= allowed:
            raise ValueError("current limit exceeds maximum limit")
        limits[:] = wanted

    monkeypatch.setattr(resource, "getrlimit", lambda _: tuple(limits))
    monkeypatch.setattr(resource, "setrlimit", setrlimit)
    assert allowed - 100 < loop.connection_room() < allowed
    assert limits == [allowed, resource.RLIM_INFINITY]


@pytest.mark.parametrize("asked", [None, 1, 2, 40])
@pytest.mark.parametrize("agents", [33, 485, 512, 1197, 10_000])
def test_no_worker_outgrows_windowss_select(agents, asked, monkeypatch):
    for module in (loop, shards):
        monkeypatch.setattr(module, "sys", SimpleNamespace(platform="win32"))
    count = worker_count(agents, asked)
    largest = max(map(len, split(range(agents), count)))
    loop.allow_connections(largest + 1)
    assert largest < 500
    assert count >= (asked or 1)


def limited(soft, hard):
    return ["sh", "-c", f'ulimit -S -n {soft} && ulimit -H -n {hard} && exec "$@"', "sh"]


def test_a_run_raises_a_low_limit_for_its_broker_and_agents(spawn):
    flags = ["--port", 0, "--steps", 1, "--heartbeat", 2, "--json"]
    run = spawn("run", case_argument("case69"), *flags, prefix=limited(48, 1000))
    assert run.wait() == 0, run.stderr
    assert (run.records[-1]["reporting"], run.records[-1]["verdict"]) == (69, "agree")


def test_agents_are_spread_where_the_limit_cannot_be_raised(embedded, site, spawn):
    flags = ["--broker", embedded.url, "--site", site, "--steps", 1, "--heartbeat", 2, "--json"]
    run = spawn("run", case_argument("case141"), *flags, "--workers", 1, prefix=limited(150, 150))
    assert run.wait() == 0, run.stderr
    assert "using 2 workers" in run.stderr
    assert (run.records[-1]["reporting"], run.records[-1]["verdict"]) == (141, "agree")
