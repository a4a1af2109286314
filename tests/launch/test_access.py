"""Mosquitto enforces the generated files: on single messages, and under a whole site with TLS."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import paho.mqtt.client as mqtt
import pytest
import trustme

import nosepoint
from nosepoint.broker.access import ROLES
from nosepoint.broker.endpoint import bus_user, password_path, read_password
from nosepoint.broker.topics import escape
from nosepoint.cli.main import main
from nosepoint.grid.formats.zones import read_zones
from support.brokers import free_port, require_program
from support.checkout import ROOT, output
from support.odd_names import chain
from support.reference import RADIAL
from support.waiting import until

EXAMPLES = ROOT / "docs" / "examples"
BUSES = ("A", "a", "+")
WHOLE_SITE = {"control", "ack", "faults", "plant", "check", "feeder", "dashboard", "summary"}
READINGS = {f"reading/{escape(bus)}" for bus in BUSES}
BETWEEN_AGENTS = {f"bus/{escape(one)}/to/{escape(other)}" for one in BUSES for other in BUSES}
REPORTS = {f"bus/{escape(b)}/{k}" for b in BUSES for k in ("estimate", "status", "setpoint")}
TOPICS = WHOLE_SITE | READINGS | BETWEEN_AGENTS | REPORTS

# Spelt out here, and not taken from the code that is tested.
WRITES = {
    "plant": READINGS | {"plant", "faults", "ack"},
    "meter": READINGS,
    "host": set(),
    "checker": {"check", "feeder"},
    "dashboard": {"dashboard", "summary"},
    "viewer": set(),
    "operator": {"control"},
    **{bus_user(b): {t for t in TOPICS if t.startswith(f"bus/{escape(b)}/")} for b in BUSES},
}
READS = {
    "plant": {"control", "check", "plant"} | {t for t in REPORTS if t.endswith("setpoint")},
    "meter": set(),
    "host": {"faults"},
    **dict.fromkeys(("checker", "dashboard", "viewer"), TOPICS - BETWEEN_AGENTS),
    "operator": TOPICS,
    **{
        bus_user(b): {t for t in READINGS | BETWEEN_AGENTS if t.endswith(f"/{escape(b)}")}
        for b in BUSES
    },
}


@contextmanager
def guarded(folder, *feeder):
    """Mosquitto on the generated configuration and the TLS example, moved to loopback ports."""
    keys = folder / "my keys"
    assert main(["credentials", *feeder, "--output", str(keys)]) == 0
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    certificate = authority.issue_cert("127.0.0.1")
    certificate.cert_chain_pems[0].write_to_path(folder / "server.pem")
    certificate.private_key_pem.write_to_path(folder / "server.key")
    port, tls_port = free_port(), free_port()
    config, log = keys / "mosquitto" / "mosquitto.conf", folder / "mosquitto.log"
    text = config.read_text() + (EXAMPLES / "mosquitto-tls.conf").read_text()
    text = text.replace("listener 1883", f"listener {port}")
    text = text.replace("listener 8883", f"listener {tls_port} 127.0.0.1")
    config.write_text(text.replace("/etc/mosquitto/certs", str(folder)))
    command = [require_program("mosquitto"), "-c", config]
    with log.open("w") as file, subprocess.Popen(command, stderr=file) as process:
        try:
            until(lambda: " running" in log.read_text() or process.poll() is not None)
            assert process.poll() is None, log.read_text()
            yield SimpleNamespace(keys=keys, port=port, tls_port=tls_port, ca=folder / "ca.pem")
        finally:
            process.kill()


@pytest.fixture
def small(tmp_path):
    nosepoint.save(chain(BUSES, "site"), tmp_path / "site.json")
    with guarded(tmp_path, str(tmp_path / "site.json")) as broker:
        yield broker


def password(broker, user):
    return read_password(password_path(broker.keys, user))


class Client:
    """Subscribes to everything, and keeps what it is sent."""

    def __init__(self, broker, user):
        self.heard, self._acknowledged = [], []
        self.paho = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self.paho.username_pw_set(user, password(broker, user))
        self.paho.on_message = lambda _, __, m: self.heard.append((m.topic, m.payload.decode()))
        self.paho.on_subscribe = lambda _, __, number, *___: self._acknowledged.append(number)
        self.paho.connect("127.0.0.1", broker.port)
        self.paho.loop_start()
        self.flush("#")

    def flush(self, pattern="$SYS/#"):
        """A round trip: after it, the broker has handled all that went before, both ways."""
        _, number = self.paho.subscribe(pattern)
        until(lambda: number in self._acknowledged)

    def close(self):
        self.paho.disconnect()
        self.paho.loop_stop()


@pytest.fixture
def connect():
    with ExitStack() as stack:

        def start(broker, user):
            client = Client(broker, user)
            stack.callback(client.close)
            return client

        yield start


def test_every_user_reads_and_writes_its_own_topics_and_no_other(small, connect):
    assert set(WRITES) == set(READS) == {*ROLES, *map(bus_user, BUSES)}
    clients = {user: connect(small, user) for user in WRITES}
    for user, client in clients.items():
        for name in TOPICS:
            client.paho.publish(f"nosepoint/site/{name}", user)
            client.paho.publish(f"nosepoint/other/{name}", user)
        client.flush()
    for reader, client in clients.items():
        client.flush()
        expected = {
            (f"nosepoint/site/{name}", writer)
            for writer, names in WRITES.items()
            for name in names & READS[reader]
        }
        assert set(client.heard) == expected, reader


def test_a_forbidden_message_is_not_retained_either(small, connect):
    agent = connect(small, bus_user("A"))
    agent.paho.publish("nosepoint/site/control", "kept", retain=True)
    agent.flush()
    plant = connect(small, "plant")
    plant.flush()
    assert plant.heard == []


def test_a_missing_or_wrong_password_is_refused_on_both_listeners(small):
    publish = [require_program("mosquitto_pub"), "-h", "127.0.0.1", "-t", "x", "-n"]
    for listener in (["-p", str(small.port)], ["-p", str(small.tls_port), "--cafile", small.ca]):
        output(*publish, *listener, "-u", "operator", "-P", password(small, "operator"))
        for login in ([], ["-u", "operator", "-P", password(small, "viewer")]):
            done = subprocess.run([*publish, *listener, *login], capture_output=True, check=False)
            assert b"not authorised" in done.stderr


def test_a_whole_site_runs_over_tls_and_obeys_only_the_operator(small, spawn, connect):
    flags = ["--broker", f"mqtts://127.0.0.1:{small.tls_port}", "--credentials", small.keys]
    flags += ["--ca-file", small.ca]
    run = spawn("run", "site.json", "--json", "--period", "0.2", *flags)
    run.expect('"agree"')
    for user in set(WRITES) - {"operator"}:
        client = connect(small, user)
        client.paho.publish("nosepoint/site/control", json.dumps({"command": "ramp", "to": 3}))
        client.flush()
    ramp = spawn("ramp", "2", "--buses", "a", *flags)
    assert ramp.wait() == 0, ramp.stderr + run.stderr
    until(lambda: any(r["load_mw"] > 1 and r["verdict"] == "agree" for r in run.records))
    assert {record["load_mw"] for record in run.records} == {1.0, 1.5}
    printed = run.stdout + run.stderr + ramp.stdout + ramp.stderr
    assert not any(read_password(path) in printed for path in small.keys.rglob("*.password"))


@pytest.mark.exhaustive
def test_zones_run_as_separate_services_under_their_own_logins(tmp_path, spawn, connect):
    feeder = ["ieee33", "--zones", str(EXAMPLES / "zones.yaml")]
    assert main(["compose", *feeder, "--output", str(tmp_path / "site.yml")]) == 0
    (last,) = (path for path in (tmp_path / "specs").iterdir() if '"26"' in path.read_text()[:30])
    with guarded(tmp_path, *feeder) as broker:
        flags = ["--broker", f"mqtt://127.0.0.1:{broker.port}", "--credentials", broker.keys]
        flags += ["--site", "ieee33", "--heartbeat", "5"]
        viewer, zone = connect(broker, "viewer"), connect(broker, bus_user("7"))
        members = read_zones(feeder[-1], nosepoint.load("ieee33")).members
        assert list(members) == ["1", "26", "7"]
        spawn("agent", last, *flags)
        for shard in ("1/3", "3/3"):
            spawn("agents", *feeder, "--shard", shard, *flags)
        for service in ("checker", "plant"):
            spawn(service, *feeder, *flags)
        until(lambda: any('"verdict":"agree"' in payload for _, payload in viewer.heard))
    heard = {name.removeprefix("nosepoint/ieee33/") for name, _ in zone.heard}
    assert heard == {"zone/7/reading", "bus/6/to/7"}


def test_a_broker_that_nobody_vouches_for_is_refused(small, spawn):
    url = f"mqtts://127.0.0.1:{small.tls_port}"
    ramp = spawn("ramp", "2", "--site", "site", "--broker", url, "--credentials", small.keys)
    assert ramp.wait() == 1
    assert "certificate" in ramp.stderr
    assert ramp.stderr.count("\n") == 1


def test_a_plain_script_stands_in_for_the_meters(tmp_path, spawn, connect):
    # The last snapshot alone, held for long, so that nothing depends on this machine's speed.
    heading, *rows = (EXAMPLES / "meter-readings.csv").read_text().splitlines()
    (tmp_path / "readings.csv").write_text("\n".join([heading, *rows[-33:]]))
    script = [sys.executable, EXAMPLES / "meters.py", tmp_path / "readings.csv", "--period", "600"]
    script += ["--site", "ieee33", "--base-kv", "12.66", "--base-mva", "10"]
    with guarded(tmp_path) as broker:
        flags = ["--broker", f"mqtt://127.0.0.1:{broker.port}", "--credentials", broker.keys]
        for service in ("agents", "checker"):
            spawn(service, "ieee33", *flags, "--heartbeat", "5", "--health-file", service)
        until(lambda: (tmp_path / "agents").exists() and (tmp_path / "checker").exists())
        viewer = connect(broker, "viewer")

        def result():
            checks = (json.loads(text) for name, text in viewer.heard if name.endswith("check"))
            return next((record for record in checks if record["final"]), None)

        login = {**os.environ, "METER_PASSWORD": password(broker, "meter")}
        with subprocess.Popen([*script, "--port", str(broker.port)], env=login) as meters:
            try:
                record = until(result)
            finally:
                meters.kill()
    margin_percent = 100 * (RADIAL["case33bw"]["nose_multiplier"] / 3 - 1)
    assert (record["status"], record["verdict"]) == ("ok", "agree")
    assert record["margin_percent"]["min"] == pytest.approx(margin_percent, abs=1e-3)
    assert record["weakest_bus"] == "18"
