"""The services as separate processes: killed, restarted, sharded, duplicated and locked down."""

import os
import signal
import subprocess
import sys
from dataclasses import replace

import pytest

from nosepoint.agents.settings import Settings
from nosepoint.agents.spec import specs
from nosepoint.broker.access import password_file
from nosepoint.broker.endpoint import BrokerError, Endpoint
from nosepoint.broker.runner import Runner
from nosepoint.cli.main import main
from nosepoint.simulator.scenario import Scenario
from support.brokers import Mosquitto, require_program
from support.namespaces import NEAR, joined_namespaces
from support.reference import RADIAL, case_argument, load_case
from support.sites import BrokerSite, Observer, sound
from support.waiting import eventually, until

CASE = "case12da"
FEEDER = case_argument(CASE)
SLOW_RAMP = ("--ramp-to", 4, "--steps", 5000, "--period", 0.1)


async def test_the_site_recovers_from_the_death_of_each_part_in_mid_ramp(own_broker, site, spawn):
    where = ("--broker", own_broker.url, "--site", site, "--wait", 600)
    commands = {
        "plant": ("plant", FEEDER, *SLOW_RAMP),
        "checker": ("checker", FEEDER),
        "trunk": ("agents", FEEDER, "--shard", "1/2"),
        "branch": ("agents", FEEDER, "--shard", "2/2"),
    }
    parts = {name: spawn(*command, *where) for name, command in commands.items()}
    async with BrokerSite(own_broker.endpoint, site) as net:
        await net.result(sound)

        own_broker.kill()
        await eventually(lambda: all("lost the broker" in p.stderr for p in parts.values()))
        own_broker.start()
        await net.result(sound)

        parts["branch"].kill()
        record = await net.result(lambda record: record.causes)
        assert record.status != "ok"
        parts["branch"] = spawn(*commands["branch"], *where)
        await net.result(sound)

        parts["checker"].kill()
        parts["checker"] = spawn(*commands["checker"], *where)
        step = max(net.seen.estimates.keys() - {None})
        before = await net.result(lambda record: sound(record) and record.step > step + 1)

        parts["plant"].kill()
        await net.until(
            lambda: (net.seen.check.status, net.seen.check.alarm) == ("stale", "unknown")
        )
        parts["plant"] = spawn(*commands["plant"], *where)
        await net.result(lambda record: sound(record) and record.run != before.run)

    for record in net.seen.results:
        assert record.verdict != "disagree"
        if record.status == "ok":
            nose = record.load_multiplier * (1 + record.margin_percent.min / 100)
            assert nose == pytest.approx(RADIAL[CASE]["nose_multiplier"], abs=5e-3)
    for part in parts.values():
        part.signal(signal.SIGTERM)
        assert part.wait() == 0
        assert "Traceback" not in part.stderr
        assert "failed" not in part.stderr


async def test_a_lone_agent_is_light_reports_its_health_and_is_noticed_if_doubled(
    mosquitto, site, spawn, tmp_path
):

    feeder, health = load_case(CASE), tmp_path / "healthy"
    *others, last = specs(feeder).values()
    (tmp_path / "bus.json").write_text(last.model_dump_json())
    where = ("--broker", mosquitto.url, "--site", site)
    lone = spawn(
        "agent", "bus.json", *where, "--health-file", health, env={"PYTHONPROFILEIMPORTTIME": "1"}
    )
    async with BrokerSite(mosquitto.endpoint, site) as net:
        await net.add_agents(others, Settings())
        await eventually(health.exists)
        await net.start(feeder, Scenario(period=0.2), Settings(), ("checker", "plant"))
        await net.result(sound)
        imported = {line.split("|")[-1].strip() for line in lone.stderr.splitlines()}
        assert "pydantic" in imported
        assert not imported & {"numpy", "scipy", "numba"}

        spawn("agent", last.model_dump_json(), *where)
        await net.result(lambda r: (last.id, "duplicate") in [(c.bus, c.reason) for c in r.causes])
    lone.signal(signal.SIGINT)
    assert lone.wait() == 0
    assert not health.exists()


@pytest.mark.parametrize(
    ("part", "cause"),
    [
        ('"line": {"R": 0.04}', "line.R: not one of r, ratings, ratio, unrated, x"),
        ('"equipment": {"vset": 1}', "equipment.vset: not one of"),
        ('"line": {"r": -4}', "cannot be negative"),
    ],
)
def test_a_slip_in_a_spec_is_refused(capsys, part, cause):
    assert main(["agent", f'{{"id": "2", "parent": "1", "base_mva": 1, {part}}}']) == 2
    assert cause in capsys.readouterr().err


async def test_the_workers_health_follows_the_broker(tmp_path, site, spawn):
    health = tmp_path / "healthy"
    with Mosquitto(tmp_path) as broker:
        flags = ("--workers", 2, "--broker", broker.url, "--site", site, "--health-file", health)
        agents = spawn("agents", FEEDER, *flags)
        await eventually(health.exists)
        assert len(agents.descendants()) == 2
        broker.kill()
        await eventually(lambda: not health.exists())
        broker.start()
        await eventually(health.exists)


async def test_the_broker_command_admits_only_its_user(spawn, site):

    broker = spawn("broker", "--port", 0, "--username", "me", env={"NOSEPOINT_PASSWORD": "s3cret"})
    broker.expect("broker: mqtt://")
    endpoint = Endpoint.parse(broker.stderr.split()[-1])
    async with Runner(Observer(), replace(endpoint, username="me", password="s3cret"), site):
        assert all("s3cret" not in " ".join(child.cmdline()) for child in broker.descendants())
    with pytest.raises(BrokerError):
        await Runner(Observer(), endpoint, site).run()


@pytest.fixture
def locked(tmp_path):
    """Mosquitto with TLS, one user and a certificate for 127.0.0.1."""
    key, certificate, users = (tmp_path / name for name in ("key.pem", "ca.pem", "users"))
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -addext"
    names = ["subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([require_program("openssl"), *request.split(), *names], check=True)
    users.write_text(password_file({"me": "s3cret"}))
    (tmp_path / "password").write_text("s3cret\n")
    config = f"certfile {certificate}\nkeyfile {key}\npassword_file {users}"
    with Mosquitto(tmp_path, config) as broker:
        yield broker


def test_a_run_over_tls_with_a_password(locked, tmp_path, capsys, monkeypatch):
    run = ["run", FEEDER, "--steps", "1", "--json", "--username", "me"]
    secure = ["--broker", f"mqtts://127.0.0.1:{locked.port}"]
    trusting = [*secure, "--ca-file", str(tmp_path / "ca.pem")]
    assert main([*run, *trusting, "--password-file", str(tmp_path / "password")]) == 0
    assert '"verdict": "agree"' in capsys.readouterr().out

    monkeypatch.setenv("NOSEPOINT_PASSWORD", "mistaken")
    for flags, cause in (
        (trusting, "refused user 'me'"),
        (secure, "is not trusted"),
        (["--broker", locked.url], "whether it needs mqtt:// or mqtts://"),
    ):
        assert main([*run, *flags]) == 1
        errors = capsys.readouterr().err
        assert cause in errors
        assert "mistaken" not in errors


@pytest.mark.skipif(sys.platform != "linux" or os.geteuid() != 0, reason="needs root on Linux")
def test_one_feeder_across_two_network_namespaces(spawn, tmp_path):
    with joined_namespaces() as (near, far):
        login = {"NOSEPOINT_USERNAME": "site", "NOSEPOINT_PASSWORD": "s3cret"}
        spawn("broker", "--bind", NEAR, prefix=near, env=login).expect("broker: ")
        env = {**login, "NOSEPOINT_BROKER": f"mqtt://{NEAR}", "NOSEPOINT_WAIT": "600"}
        spawn("agents", FEEDER, "--shard", "2/2", prefix=far, env=env)
        for command in (("agents", "--shard", "1/2"), ("checker",), ("plant",)):
            spawn(command[0], FEEDER, *command[1:], prefix=near, env=env)
        spawn("dashboard", prefix=near, env={**env, "NOSEPOINT_SITE": CASE})
        watch = spawn("watch", "--json", prefix=far, env=env)
        record = until(lambda: next((r for r in watch.records if r["verdict"] == "agree"), None))
    assert record["reporting"] == 12
    assert record["vsia"]["max"] == pytest.approx(RADIAL[CASE]["vsia"], abs=1e-7)
