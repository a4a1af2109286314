"""The folder of a site's passwords, and of the files that Mosquitto checks them by."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from nosepoint.broker import access
from nosepoint.broker.endpoint import (
    LOOPBACK,
    MQTT_PORT,
    OVERVIEW_USER,
    SITE_FILE,
    password_path,
    read_password,
    site_user,
)
from nosepoint.broker.names import portable_name
from nosepoint.broker.topics import EVERY_SITE, Address, Kind, topic
from nosepoint.grid.errors import InputError

MOSQUITTO_CONFIG = Path(__file__).with_name("mosquitto.conf")
BROKER_FOLDER, SITES_FOLDER = "mosquitto", "sites"

Agents = Iterable[str | access.Territory]


class Changes(NamedTuple):
    """Counts of passwords."""

    new: int
    kept: int
    revoked: int


def write_credentials(folder: Path, site: str, agents: Agents, *, update: bool) -> Changes:
    """Give every user of the site a password. One that exists is never replaced."""
    _check_target(folder, update, shared=False)
    users = access.grants(agents)
    paths = {user: password_path(folder, user) for user in users}
    return _write(folder, paths, access.access_list(site, users), "agents/bus-*.password")


def write_shared_credentials(folder: Path, sites: Mapping[str, Agents], *, update: bool) -> Changes:
    """The same for sites that share a broker, and for one user who reads all their summaries."""
    _check_target(folder, update, shared=True)
    paths = {OVERVIEW_USER: password_path(folder, OVERVIEW_USER)}
    rules = [access.access_list(EVERY_SITE, {OVERVIEW_USER: access.OVERVIEW})]
    for site, agents in sites.items():
        users, own = access.grants(agents), site_folder(folder, site)
        paths |= {site_user(user, site): password_path(own, user) for user in users}
        rules.append(access.access_list(site, {site_user(u, site): users[u] for u in users}))
    changes = _write(folder, paths, "\n".join(rules), f"{SITES_FOLDER}/**/*.password")
    for site in sites:
        _write_private(site_folder(folder, site) / SITE_FILE, f"{site}\n")
    return changes


def site_folder(folder: Path, site: str) -> Path:
    """A site's own passwords, among those of a shared broker."""
    return folder / SITES_FOLDER / portable_name(site)


def require_credentials(folder: Path, site: str, agents: Agents) -> None:
    """Refuse a folder that was written for another site or feeder, whose topics would be mute."""
    agents = list(agents)
    users = access.grants(agents)
    rules = _access_list(folder).read_text("utf-8", "replace").split("\n")
    # Release 0.1.0 wrote no rules for these, and a site of bus agents runs without them.
    spared: list[Kind] = ["summary"]
    if all(isinstance(own, str) for own in agents):
        spared += ["zone_reading", "zone_estimate"]
    endings = tuple(f" {topic(site, Address(kind))}" for kind in spared)
    wanted = {
        rule for rule in access.access_list(site, users).split("\n") if not rule.endswith(endings)
    }
    if not wanted <= set(rules) or not all(password_path(folder, u).exists() for u in users):
        raise InputError(
            f"{folder} does not cover site {site} and all its buses; "
            "run 'nosepoint credentials --update' with the same feeder, zones and --site"
        )


def _write(folder: Path, paths: Mapping[str, Path], rules: str, revocable: str) -> Changes:
    """``paths`` are the users' password files. Any other that matches ``revocable`` is deleted."""
    kept = {user: read_password(path) for user, path in paths.items() if path.exists()}
    new = {user: access.new_password() for user in paths if user not in kept}
    broker = folder / BROKER_FOLDER
    below = {folder / up for path in paths.values() for up in path.relative_to(folder).parents}
    for each in sorted({broker, *below}):
        each.mkdir(mode=0o700, parents=True, exist_ok=True)
        each.chmod(0o700)
    _write_private(folder / ".gitignore", "*\n")
    _write_private(_access_list(folder), rules)
    for user, password in new.items():
        _write_private(paths[user], f"{password}\n")
    _write_private(broker / "passwords", access.password_file(kept | new))
    if not (config := broker / "mosquitto.conf").exists():  # its owner may have added listeners
        _write_private(config, _mosquitto_config(broker.resolve()))
    revoked = set(folder.glob(revocable)) - set(paths.values())
    for path in revoked:
        path.unlink()
    return Changes(len(new), len(kept), len(revoked))


def _access_list(folder: Path) -> Path:
    return folder / BROKER_FOLDER / "acl"


def _check_target(folder: Path, update: bool, *, shared: bool) -> None:
    if not str(folder.resolve()).isprintable():
        raise InputError(f"{folder}: Mosquitto's configuration cannot name such a path")
    if not folder.exists() or not any(folder.iterdir()):
        return
    if not _access_list(folder).exists():
        raise InputError(f"{folder} holds other files; choose a new or empty folder")
    if (folder / SITES_FOLDER).is_dir() != shared:
        held = "one site" if shared else "many sites"
        raise InputError(f"{folder} holds the credentials of {held}; choose a new or empty folder")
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
