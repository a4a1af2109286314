"""Compose projects in real containers, watched from the host with Mosquitto's own clients."""

import json
import os
import secrets
import subprocess
import threading
import time
from typing import NamedTuple

import pytest

from nosepoint.broker.topics import Address, topic
from support.brokers import free_port, require_program
from support.checkout import output
from support.waiting import until


def docker(*arguments):
    return output(require_program("docker"), *arguments).strip()


def compose_command(current):
    """Today's Compose, written in Go, or else version 1, which Debian 12 ships."""
    candidates = [["docker", "compose"]]
    candidates += [[os.path.join(folder, "docker-compose")] for folder in os.get_exec_path()]
    for command in candidates:
        try:
            asked = subprocess.run([*command, "version", "--short"], capture_output=True, text=True)
        except OSError:
            continue
        if asked.returncode == 0 and asked.stdout.lstrip("v").startswith("1.") != current:
            return command
    name = "Compose 2 or later" if current else "docker-compose 1"
    return (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")


def agreed(record):
    """Whether a dashboard payload is a finished step on which agents and checker agree."""
    return record["final"] and (record["status"], record["verdict"]) == ("ok", "agree")


class Heard(NamedTuple):
    time: float
    topic: str
    payload: dict


class Project:
    """One compose project, under a name and ports of its own. It is taken down at the end."""

    def __init__(self, command, folder, *files, **variables):
        self.name, self.folder = f"nosepoint-test-{secrets.token_hex(4)}", folder
        self.port, self.web_port = free_port(), free_port()
        self.heard = []
        self._command = [*command, "-p", self.name, *(w for file in files for w in ("-f", file))]
        ports = {"NOSEPOINT_MQTT_PORT": str(self.port), "NOSEPOINT_WEB_PORT": str(self.web_port)}
        self._variables = ports | variables
        self._readers = []

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        for reader in self._readers:
            reader.kill()
            reader.wait()
        if failure:
            print(self.compose("logs", "--no-color", "--tail", "20"))
        self.compose("down", "--timeout", "0")

    def compose(self, *arguments, **variables):
        self._variables |= variables
        environment = os.environ | self._variables
        return output(*self._command, *arguments, cwd=self.folder, env=environment)

    def own(self, *listing):
        """The ids that a listing such as ``docker ps`` gives for this project."""
        label = f"label=com.docker.compose.project={self.name}"
        return docker(*listing, "--quiet", "--filter", label).split()

    def container(self, service):
        (found,) = self.own("ps", "-a", "--filter", f"label=com.docker.compose.service={service}")
        return found

    def health(self, *services):
        containers = map(self.container, services)
        return set(docker("inspect", "--format", "{{.State.Health.Status}}", *containers).split())

    def listen(self, *filters, login=()):
        """Keep all that is published there in ``heard``, also after the broker restarts."""
        wanted = [word for name in filters for word in ("-t", name)]
        command = [*self._client("mosquitto_sub", login), *wanted, "-F", "%t %p"]
        reader = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        self._readers.append(reader)

        def read():
            with reader.stdout:
                for name, _, text in (line.partition(" ") for line in reader.stdout):
                    if text.rstrip().endswith("}"):  # not a cleared topic, or a line cut at the end
                        self.heard.append(Heard(time.monotonic(), name, json.loads(text)))

        threading.Thread(target=read, daemon=True).start()

    def next_record(self, site, condition=agreed):
        """The first dashboard message from now on that meets the condition."""
        name, start = topic(site, Address("dashboard")), len(self.heard)

        def found():
            shown = (heard for heard in self.heard[start:] if heard.topic == name)
            return next((heard for heard in shown if condition(heard.payload)), None)

        return until(found)

    def command(self, site, payload, login=()):
        where = ("-t", topic(site, Address("control")))
        output(*self._client("mosquitto_pub", login), *where, "-q", "1", "-m", json.dumps(payload))

    def ramp(self, site, to, steps=1, login=()):
        """The agreed record at that load."""
        self.command(site, {"command": "ramp", "to": to, "steps": steps}, login)
        return self.next_record(site, lambda r: agreed(r) and r["load_multiplier"] == to).payload

    def _client(self, program, login):
        return [require_program(program), "-h", "127.0.0.1", "-p", str(self.port), *login]


def login(folder, user):
    return ("-u", user, "-P", (folder / f"{user}.password").read_text().strip())
