"""The folder of a site's passwords, and of the files that Mosquitto checks them by."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from nosepoint.broker import access
from nosepoint.broker.endpoint import HOST_USER, LOOPBACK, MQTT_PORT, password_path, read_password
from nosepoint.grid.errors import InputError

MOSQUITTO_CONFIG = Path(__file__).with_name("mosquitto.conf")
BROKER_FOLDER = "mosquitto"

Agents = Iterable[str | access.Territory]


class Changes(NamedTuple):
    """Counts of passwords."""

    new: int
    kept: int
    revoked: int


def write_credentials(folder: Path, site: str, agents: Agents, *, update: bool) -> Changes:
    """Give every user of the site a password. One that exists is never replaced."""
    _check_target(folder, update)
    users = access.grants(agents)
    paths = {user: password_path(folder, user) for user in users}
    kept = {user: read_password(path) for user, path in paths.items() if path.exists()}
    new = {user: access.new_password() for user in users if user not in kept}
    logins, broker = paths[HOST_USER].parent, folder / BROKER_FOLDER
    for each in (folder, logins, broker):
        each.mkdir(mode=0o700, parents=True, exist_ok=True)
        each.chmod(0o700)
    _write_private(folder / ".gitignore", "*\n")
    _write_private(_access_list(folder), access.access_list(site, users))
    for user, password in new.items():
        _write_private(paths[user], f"{password}\n")
    _write_private(broker / "passwords", access.password_file(kept | new))
    if not (config := broker / "mosquitto.conf").exists():  # its owner may have added listeners
        _write_private(config, _mosquitto_config(broker.resolve()))
    revoked = set(logins.glob("bus-*.password")) - set(paths.values())
    for path in revoked:
        path.unlink()
    return Changes(len(new), len(kept), len(revoked))


def require_credentials(folder: Path, site: str, agents: Agents) -> None:
    """Refuse a folder that was written for another site or feeder, whose topics would be mute."""
    users = access.grants(agents)
    rules = _access_list(folder).read_text("utf-8", "replace").split("\n")
    wanted = access.access_list(site, users).split("\n")
    if not set(wanted) <= set(rules) or not all(password_path(folder, u).exists() for u in users):
        raise InputError(
            f"{folder} does not cover site {site} and all its buses; "
            "run 'nosepoint credentials --update' with the same feeder, zones and --site"
        )


def _access_list(folder: Path) -> Path:
    return folder / BROKER_FOLDER / "acl"


def _check_target(folder: Path, update: bool) -> None:
    if not str(folder.resolve()).isprintable():
        raise InputError(f"{folder}: Mosquitto's configuration cannot name such a path")
    if not folder.exists() or not any(folder.iterdir()):
        return
    if not _access_list(folder).exists():
        raise InputError(f"{folder} holds other files; choose a new or empty folder")
    if not update:
        raise InputError(
            f"{folder} already holds credentials; --update keeps them and adds what is missing"
        )


def _mosquitto_config(folder: Path) -> str:
    _heading, _, settings = MOSQUITTO_CONFIG.read_text("utf-8").partition("\n\n")
    # Run as root, Mosquitto would become another user before it reads the two private files.
    user = "user root\n" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    return (
        f"# Mosquitto for this site, outside a container.\n{user}"
        f"listener {MQTT_PORT} {LOOPBACK}\n"
        "allow_anonymous false\n"
        f"password_file {folder / 'passwords'}\n"
        f"acl_file {folder / 'acl'}\n\n"
        f"{settings}"
    )


def _write_private(path: Path, text: str) -> None:
    """The file is never half written, nor readable by others, even for a moment."""
    descriptor, scratch = tempfile.mkstemp(dir=path.parent)
    try:
        with open(descriptor, "w", encoding="utf-8", newline="\n") as file:
            file.write(text)
        os.replace(scratch, path)
    finally:
        Path(scratch).unlink(missing_ok=True)
