"""Where this machine gets Debian's and Python's packages, as files that a build can use."""

from __future__ import annotations

import ast
import os
import re
import shutil
import ssl
import subprocess
import sys
from pathlib import Path

SUITE = "bookworm"
INSIDE = "/etc/host-settings"  # the Dockerfiles remove it
PROXIES = [
    name for base in ("http", "https", "no") for name in (f"{base}_proxy", f"{base}_proxy".upper())
]
_PIP_KEYS = ("index-url", "extra-index-url", "trusted-host", "proxy", "timeout", "default-timeout")
_APT_KEYS = re.compile(r"Acquire::(https?::(?!.*(CaInfo|Auto-?Detect))|Check-|Retries)", re.I)


def debian_sources(mirror: str | None) -> dict[str, str]:
    """The address for each suite. Empty on a machine that does not use Debian's packages."""
    if mirror:
        return {SUITE: mirror}
    fields = "$(ORIGIN) $(CODENAME) $(REPO_URI)"
    found = {}
    for line in _lines("apt-get", "indextargets", "--format", fields):
        if entry := re.fullmatch(r"Debian [a-z]+(|-updates|-security) (\S+)", line):
            found[SUITE + entry[1]] = entry[2]
    return dict(sorted(found.items())) if SUITE in found else {}


def write_settings(folder: Path, sources: dict[str, str]) -> dict[str, str]:
    """Fill the folder, and return the variables that point apt and pip to it once it is inside."""
    pip = _pip_settings()
    apt = [line for line in _lines("apt-config", "dump") if _APT_KEYS.match(line)]
    variables = {"APT_CONFIG": f"{INSIDE}/apt.conf", "PIP_CONFIG_FILE": f"{INSIDE}/pip.conf"}
    options = [f"{key} = {' '.join(pip[key].split())}" for key in _PIP_KEYS if key in pip]
    authorities = [pip.get("cert"), ssl.get_default_verify_paths().cafile]
    if _gather(folder / "authorities.pem", [Path(name) for name in authorities if name]):
        options.append(f"cert = {INSIDE}/authorities.pem")
        apt.append(f'Acquire::https::CaInfo "{INSIDE}/authorities.pem";')
    logins = [Path("/etc/apt/auth.conf"), *sorted(Path("/etc/apt/auth.conf.d").glob("*.conf"))]
    if _gather(folder / "auth.conf", logins):
        apt.append(f'Dir::Etc::netrc "{INSIDE}/auth.conf";')
    if _gather(folder / "netrc", [Path(os.environ.get("NETRC") or Path.home() / ".netrc")]):
        variables["NETRC"] = f"{INSIDE}/netrc"
    if sources:
        lines = [f"deb {address} {suite} main\n" for suite, address in sources.items()]
        (folder / "sources.list").write_text("".join(lines), "utf-8")
        apt += [f'Dir::Etc::sourcelist "{INSIDE}/sources.list";', 'Dir::Etc::sourceparts "-";']
    (folder / "apt.conf").write_text("\n".join([*apt, ""]), "utf-8")
    (folder / "pip.conf").write_text("\n".join(["[global]", *options, ""]), "utf-8")
    return variables


def apt_proxies() -> dict[str, str]:
    """apt's proxies as variables, which is how debootstrap takes them."""
    found = re.findall(r'^Acquire::(https?)::Proxy "(http.+)";', _text("apt-config", "dump"), re.M)
    return {f"{scheme}_proxy": address for scheme, address in found}


def _pip_settings() -> dict[str, str]:
    lines = _lines(sys.executable, "-m", "pip", "config", "list") or _lines("pip", "config", "list")
    settings = {}
    for section in ("global", "install", ":env:"):  # each outranks those before it
        for line in lines:
            if entry := re.fullmatch(rf"{section}\.([\w-]+)=(.*)", line):
                settings[entry[1]] = ast.literal_eval(entry[2])
    return settings


def _gather(target: Path, paths: list[Path]) -> bool:
    parts = [path.read_bytes() for path in dict.fromkeys(paths) if _readable(path)]
    if parts:
        target.write_bytes(b"\n".join(parts))
    return bool(parts)


def _readable(path: Path) -> bool:
    return os.path.isfile(path) and os.access(path, os.R_OK)


def _lines(*command: str) -> list[str]:
    return _text(*command).splitlines()


def _text(*command: str) -> str:
    if not shutil.which(command[0]):
        return ""
    return subprocess.run(command, capture_output=True, text=True, check=False).stdout
