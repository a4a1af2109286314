"""One container for each bus of ieee33, each with its own password, under real faults."""

import functools
import os
import time

import pytest

import nosepoint
from nosepoint.cli.main import main
from support.containers import Project, agreed, compose_command, docker, login
from support.reference import RADIAL
from support.waiting import until

pytestmark = [pytest.mark.containers, pytest.mark.usefixtures("images")]

SITE, TRUTH = "ieee33", RADIAL["case33bw"]
RECOVERY_SECONDS = 5
# Run in a bus's container, with the password that it was given. The last message shows that the
# broker has dealt with the others.
IMPERSONATE = """
import sys, paho.mqtt.publish
user, path, *topics = sys.argv[1:]
auth = {"username": user, "password": open(path).read().strip()}
messages = [(name, '{"forged": true}', 1) for name in topics]
paho.mqtt.publish.multiple(messages, hostname="broker", auth=auth)
"""


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("buses")
    keys, file = folder / "credentials", folder / "buses.yml"
    assert main(["credentials", SITE, "--output", str(keys)]) == 0
    assert main(["compose", SITE, "--credentials", str(keys), "--output", str(file)]) == 0
    with Project(compose_command(current=True), folder, file) as project:
        project.operator = login(keys, "operator")
        project.compose("up", "--detach")
        names = ("dashboard", "plant", "bus/+/estimate")
        project.listen(*(f"nosepoint/{SITE}/{name}" for name in names), login=login(keys, "viewer"))
        assert len(project.own("ps")) == 33 + 4
        project.next_record(SITE)
        yield project


@functools.cache
def truth(multiplier):
    vsi = nosepoint.exact_vsi(nosepoint.load(SITE).scaled(multiplier))
    return vsi, 100 * (TRUTH["nose_multiplier"] / multiplier - 1)


def check_every_value_marked_ok(heard):
    """At the load that the plant had in that step. Returns the loads that were seen."""
    loads = {
        (message.payload["run"], message.payload["step"]): message.payload["load_multiplier"]
        for message in heard
        if message.topic.endswith("/plant")
    }
    seen = set()
    for estimate in (message.payload for message in heard if message.topic.endswith("/estimate")):
        if estimate["status"] == "ok" and (load := loads.get((estimate["run"], estimate["step"]))):
            assert estimate["vsi"] == pytest.approx(truth(load)[0], abs=1e-8), estimate
            seen.add(load)
        margin = estimate.get("margin") or {}
        if margin.get("status") == "ok" and (load := loads.get((estimate["run"], margin["step"]))):
            assert margin["percent"] == pytest.approx(truth(load)[1], abs=1e-2), estimate
    return seen


FAULTS = {
    "kill": ("bus-6", ["kill"], ["start"]),
    "pause": ("bus-3", ["pause"], ["unpause"]),
    "disconnect": ("bus-26", ["network", "disconnect", "{}"], ["network", "connect", "{}"]),
}


def recovers(project, load, repaired):
    record = project.next_record(SITE, lambda r: agreed(r) and r["load_multiplier"] == load)
    assert record.payload["reporting"] == 33
    assert record.payload["margin_percent"]["min"] == pytest.approx(truth(load)[1], abs=1e-2)
    assert load in until(lambda: check_every_value_marked_ok(project.heard) & {load})
    print(f"exact {record.time - repaired:.1f} s after the repair")
    assert record.time - repaired < RECOVERY_SECONDS


@pytest.mark.parametrize(("fault", "load"), [("kill", 1.5), ("pause", 2), ("disconnect", 2.5)])
def test_no_ok_is_wrong_while_a_bus_is_gone_and_all_are_exact_after(project, fault, load):
    service, harm, repair = FAULTS[fault]
    container, (network,) = project.container(service), project.own("network", "ls")
    docker(*(word.format(network) for word in harm), container)
    try:
        project.command(SITE, {"command": "ramp", "to": load}, project.operator)
        record = project.next_record(SITE, lambda r: r["final"] and r["load_multiplier"] == load)
        assert record.payload["status"] != "ok"
        assert service.removeprefix("bus-") in {cause["bus"] for cause in record.payload["causes"]}
    finally:
        docker(*(word.format(network) for word in repair), container)
    recovers(project, load, time.monotonic())


def test_all_are_exact_after_the_broker_restarts_in_a_ramp(project):
    project.command(SITE, {"command": "ramp", "to": 3, "steps": 2}, project.operator)
    project.next_record(SITE, lambda record: 2.5 < (record["load_multiplier"] or 0) <= 3)
    docker("restart", "--timeout", "0", project.container("broker"))
    recovers(project, 3, time.monotonic())


def test_a_bus_cannot_publish_as_another(project):
    container = project.container("bus-18")
    files = docker("exec", container, "find", "/run/secrets", "-type", "f").split()
    (password,) = (file for file in files if os.path.basename(file) != "host.password")
    others = [f"nosepoint/{SITE}/{name}" for name in ("bus/17/estimate", "dashboard", "plant")]
    own = f"nosepoint/{SITE}/bus/18/estimate"
    for user, file in (("host", *set(files) - {password}), ("bus-18", password)):
        docker("exec", container, "python", "-c", IMPERSONATE, user, file, *others, own)
    forged = until(lambda: [heard for heard in project.heard if "forged" in heard.payload])
    assert [heard.topic for heard in forged] == [own]
    for heard in forged:
        project.heard.remove(heard)
