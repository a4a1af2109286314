"""A site as compose services. They mirror docker-compose.yml and its secure override."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from nosepoint.broker.credentials import BROKER_FOLDER, MOSQUITTO_CONFIG
from nosepoint.broker.endpoint import HOST_USER, bus_user, password_path
from nosepoint.broker.names import portable_name

Definition = dict[str, Any]

_SECRETS = "/run/secrets"
_ZONES = "/feeders/zones.json"
_CONNECTED = "find /tmp/healthy -mmin -0.08 | grep -q ."
_SUBSCRIBES = "mosquitto_sub -h 127.0.0.1 -p 1883 -t health -E"
_PAGE_ANSWERS = (
    "import http.client; page = http.client.HTTPConnection('127.0.0.1:8080'); "
    "page.request('GET', '/healthz'); raise SystemExit(page.getresponse().status != 200)"
)


@dataclass(frozen=True, slots=True)
class Stack:
    """``feeder`` is a bundled name or a file. Paths below ``home`` are written relative to it.

    With ``checkout``, the image is built from it. With ``credentials``, every container runs as
    their owner, who alone can read them, and is given only its own.
    """

    site: str
    feeder: str | Path
    image: str
    settings: Sequence[str]
    checkout: Path | None = None
    credentials: Path | None = None
    home: Path | None = None
    zones: Path | None = None
    profile: Path | None = None
    profile_flags: Sequence[str] = ()

    def central_services(self) -> dict[str, Definition]:
        checker = self._on_feeder("checker", ["checker"])
        if self.checkout:  # by one service only: parallel builds of one tag collide
            checker["build"] = self._path(self.checkout)
        plant = self._on_feeder("plant", ["plant"])
        checker["depends_on"] = {"broker": {"condition": "service_started"}}
        plant["depends_on"] = {"checker": {"condition": "service_healthy"}}  # for the first verdict
        return {
            "broker": self._broker(),
            "checker": checker,
            "plant": plant,
            "dashboard": self._dashboard(),
        }

    def agent(self, bus: str, spec: str | Path) -> dict[str, Definition]:
        """``spec`` is JSON, or a file that holds it."""
        name, users = portable_name(bus_user(bus)), [bus_user(bus), HOST_USER]
        inside = "/feeders/spec.json" if isinstance(spec, Path) else spec
        service = self._nosepoint(["agent", inside, *self.settings], users)
        if isinstance(spec, Path):
            service.setdefault("volumes", []).append(self._mount(spec, inside))
        # A check costs the engine more than a step costs the agent, and nothing waits for this one.
        service["healthcheck"]["interval"] = "10s"
        return {name: service}

    def shard(self, number: int, count: int) -> dict[str, Definition]:
        service = self._on_feeder("agents", [], "--shard", f"{number}/{count}")
        if folder := self.credentials:  # one mount, where a mount for each bus could be thousands
            service["volumes"].append(self._secret(folder, password_path(folder, HOST_USER).parent))
        return {f"agents-{number}": service}

    def _broker(self) -> Definition:
        listener = "secure.conf" if self.credentials else "open.conf"
        volumes, probe = [], _SUBSCRIBES
        if self.credentials:
            volumes.append(self._secret(self.credentials, self.credentials / BROKER_FOLDER))
            probe += "; test $? = 5"
        return {
            "image": _Variable("nosepoint-broker-${NOSEPOINT_MOSQUITTO:-debian}"),
            "build": {
                "context": self._path(MOSQUITTO_CONFIG.parent),
                "dockerfile": "container/Dockerfile",
                "args": {"BASE": _Variable("${NOSEPOINT_MOSQUITTO:-debian:bookworm-slim}")},
            },
            "pull_policy": "never",
            "command": ["mosquitto", "-c", f"/etc/nosepoint/{listener}"],
            "user": _owner(self.credentials) if self.credentials else "1883:1883",
            **({"volumes": volumes} if volumes else {}),
            "ports": [_Variable("127.0.0.1:${NOSEPOINT_MQTT_PORT:-1883}:1883")],
            "healthcheck": _health("CMD-SHELL", probe),
        }

    def _dashboard(self) -> Definition:
        access = "--read-only" if self.credentials else "--published-on-loopback"
        command = ["dashboard", "--web", "8080", "--web-host", "0.0.0.0", access]
        return self._nosepoint(command, ["dashboard", "viewer"]) | {
            "ports": [_Variable("127.0.0.1:${NOSEPOINT_WEB_PORT:-8080}:8080")],
            "healthcheck": _health("CMD", "python", "-c", _PAGE_ANSWERS),
        }

    def _on_feeder(self, command: str, users: Sequence[str], *flags: str) -> Definition:
        inside = "/feeders/feeder.json" if isinstance(self.feeder, Path) else self.feeder
        flags += (f"--zones={_ZONES}",) if self.zones else ()
        profile = f"/feeders/profile{self.profile.suffix}" if self.profile else ""
        flags += (f"--profile={profile}", *self.profile_flags) if profile else ()
        service = self._nosepoint([command, inside, *flags, *self.settings], users)
        if self.profile:
            service.setdefault("volumes", []).append(self._mount(self.profile, profile))
        if self.zones:
            service.setdefault("volumes", []).append(self._mount(self.zones, _ZONES))
        if isinstance(self.feeder, Path):
            service.setdefault("volumes", []).append(self._mount(self.feeder, inside))
        return service

    def _nosepoint(self, command: Sequence[str], users: Sequence[str]) -> Definition:
        service: Definition = {
            "image": self.image,
            **({"pull_policy": "never"} if self.checkout else {}),
            "command": ["nosepoint", *command],
            "environment": {
                "NOSEPOINT_BROKER": "mqtt://broker:1883",
                "NOSEPOINT_SITE": self.site,
                "NOSEPOINT_WAIT": "60",
                "NOSEPOINT_HEALTH_FILE": "/tmp/healthy",
                "RES_OPTIONS": "timeout:1 attempts:1",
            },
            "depends_on": {"checker": {"condition": "service_started"}},  # which builds the image
            "healthcheck": _health("CMD-SHELL", _CONNECTED),
        }
        if folder := self.credentials:
            service["user"] = _owner(folder)
            service["environment"]["NOSEPOINT_CREDENTIALS"] = _SECRETS
            service["volumes"] = [self._secret(folder, password_path(folder, u)) for u in users]
        return service

    def _secret(self, folder: Path, path: Path) -> Definition:
        return self._mount(path, f"{_SECRETS}/{path.relative_to(folder).as_posix()}")

    def _mount(self, source: Path, target: str) -> Definition:
        return {"type": "bind", "source": self._path(source), "target": target, "read_only": True}

    def _path(self, path: Path) -> str:
        path = path.resolve()
        if self.home and path.is_relative_to(self.home):
            return f"./{path.relative_to(self.home).as_posix()}".removesuffix("/.")
        return str(path)


def dump(services: dict[str, Definition]) -> str:
    """The compose file. No text in it is taken for a variable, a number or YAML syntax."""
    confined = {name: service | _confinement(service) for name, service in services.items()}
    return yaml.dump({"services": confined}, Dumper=_Dumper, sort_keys=False, width=2**30)


def _confinement(service: Definition) -> Definition:
    # Under SELinux, the other way to read a mount is to relabel the user's files.
    options = ["no-new-privileges:true", *(["label=disable"] if "volumes" in service else [])]
    return {"restart": "unless-stopped", "cap_drop": ["ALL"], "security_opt": options}


def _health(*test: str) -> Definition:
    timing = {"interval": "4s", "timeout": "5s", "retries": 1, "start_period": "120s"}
    return {"test": list(test), **timing}


def _owner(path: Path) -> str:
    status = path.stat()
    return f"{status.st_uid}:{status.st_gid}"


class _Variable(str):
    """Text in which compose is meant to fill in variables."""


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: object) -> bool:
        return True

    def represent_text(self, text: str) -> yaml.ScalarNode:
        # PyYAML would leave 1e3 or 0o17 bare, which the YAML 1.2 of compose reads as numbers.
        style = None if re.fullmatch(r"[A-Za-z][\w-]+", text) else "'"
        literal = str(text) if isinstance(text, _Variable) else text.replace("$", "$$")
        return self.represent_scalar("tag:yaml.org,2002:str", literal, style)


_Dumper.add_representer(str, _Dumper.represent_text)
_Dumper.add_representer(_Variable, _Dumper.represent_text)
