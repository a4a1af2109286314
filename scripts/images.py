"""Build the images that docker compose starts, with or without an image registry.

Where Debian's image cannot be pulled, it is made with debootstrap, which needs root. Packages come
from where this machine gets its own, and none of those settings stays in an image.
"""

from __future__ import annotations

import argparse
import contextlib
import hashlib
import os
import re
import secrets
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from host_packages import INSIDE, PROXIES, SUITE, apt_proxies, debian_sources, write_settings

ROOT = Path(__file__).resolve().parent.parent
PULLED, MADE = f"debian:{SUITE}-slim", f"nosepoint-debian:{SUITE}"
SOURCE_LABEL, BUILD_LABEL = "nosepoint.source", "nosepoint.build"
_PULL_SECONDS = 300
# What the slim image leaves out too. A package's copyright file stays.
_SLIM = """\
path-exclude /usr/share/doc/*
path-include /usr/share/doc/*/copyright
path-exclude /usr/share/info/*
path-exclude /usr/share/locale/*
path-exclude /usr/share/man/*
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--mirror", metavar="URL", help="Debian's packages, if not from where apt gets them")
    add("--extras", metavar="LIST", help="the extras in the image; see the Dockerfile")
    add(
        "--rebuild", action="store_true", help="even if the source is as it was: for Debian's fixes"
    )
    add("--keep-cache", action="store_true", help="keep the steps, which hold the package settings")
    args = parser.parse_args()
    if not shutil.which("docker"):
        sys.exit("Docker is not installed: see https://docs.docker.com/engine/install/")
    engine = _ask("info", "--format", "{{.ServerVersion}}")
    if engine.returncode or not engine.stdout.strip():
        sys.exit(f"Docker's engine does not answer: {' '.join(engine.stderr.split())}")
    product, broker = build(args)
    for image in (product, broker):
        print(f"{image}  {int(_inspect(image, '{{.Size}}')) / 1e6:.0f} MB")


def build(args: argparse.Namespace) -> tuple[str, str]:
    """The names are those of docker-compose.yml."""
    other = _variable("NOSEPOINT_MOSQUITTO")
    product, broker = "nosepoint:latest", f"nosepoint-broker-{other or 'debian'}"
    names = re.findall(r"^!(.+)$", (ROOT / ".dockerignore").read_text("utf-8"), re.MULTILINE)
    product_source = _digest(["Dockerfile", *names], args.extras or "")
    broker_source = _digest(["broker/container", "broker/mosquitto.conf"], other)
    label = f'{{{{index .Config.Labels "{SOURCE_LABEL}"}}}}'
    wanted = {product: product_source, broker: broker_source}
    stale = [name for name in wanted if args.rebuild or _inspect(name, label) != wanted[name]]
    if stale:
        sources = debian_sources(args.mirror)
        with _with_settings(_base(sources), sources, args.keep_cache) as base:
            flags = ["--no-cache"] if args.rebuild else []
            if broker in stale:
                flags_too = ["--file", str(ROOT / "broker" / "container" / "Dockerfile"), *flags]
                _build(broker, other or base, broker_source, ROOT / "broker", flags_too)
            if product in stale:
                extras = [] if args.extras is None else [f"--build-arg=EXTRAS={args.extras}"]
                _build(product, base, product_source, ROOT, [*flags, *extras])
    return product, broker


def _build(image: str, base: str, source: str, context: Path, flags: list[str]) -> None:
    _say(f"Building {image}.")
    former = _inspect(image, "{{.Id}}")
    # Docker keeps these arguments out of an image. The host's network reaches what the host does.
    proxies = [f"--build-arg={name}" for name in PROXIES if name in os.environ]
    ours = [f"--tag={image}", f"--build-arg=BASE={base}", f"--label={SOURCE_LABEL}={source}"]
    _run("docker", "build", "--force-rm", "--network=host", *ours, *proxies, *flags, str(context))
    if former and _inspect(former, "{{len .RepoTags}}") == "0":
        _ask("image", "rm", former)  # refused while a container uses it


def _base(sources: dict[str, str]) -> str:
    _say(f"Looking for {PULLED}.")
    with contextlib.suppress(subprocess.TimeoutExpired):
        _ask("pull", PULLED, timeout=_PULL_SECONDS)
    for name in (PULLED, MADE):
        if _inspect(name, "{{.Id}}"):
            return name
    _say(f"It cannot be pulled, so it is made here, as {MADE}. This is done once.")
    program = shutil.which("debootstrap") or shutil.which("debootstrap", path="/usr/sbin")
    if not program or os.geteuid() != 0:
        sys.exit(
            "That needs debootstrap, and root: "
            "sudo apt install debootstrap && sudo -E python3 scripts/images.py"
        )
    with tempfile.TemporaryDirectory(dir="/var/tmp") as folder:  # /tmp may allow no device files
        root = Path(folder, "root")
        (root / "etc/dpkg/dpkg.cfg.d").mkdir(parents=True)
        (root / "etc/dpkg/dpkg.cfg.d/slim").write_text(_SLIM + "force-unsafe-io\n", "utf-8")
        mirror = [sources[SUITE]] if sources else []
        with Path(folder, "log").open("w+", encoding="utf-8") as log:
            command = [program, "--variant=minbase", SUITE, str(root), *mirror]
            if subprocess.call(command, env=apt_proxies() | dict(os.environ), stdout=log):
                log.seek(0)
                sys.exit(f"debootstrap failed: {' '.join(log.read().splitlines()[-1:])}")
        _forget_the_host(root, own_mirror=bool(mirror))
        archive = str(Path(folder, "root.tar"))
        _run("tar", "--create", "--numeric-owner", "--file", archive, "--directory", str(root), ".")
        _run("docker", "import", archive, MADE)
    return MADE


def _forget_the_host(root: Path, *, own_mirror: bool) -> None:
    left = ["var/lib/apt/lists/*_*", "var/cache/apt/archives/*.deb", "var/log/bootstrap.log"]
    left += ["etc/hostname", "etc/resolv.conf", *(["etc/apt/sources.list"] if own_mirror else [])]
    for pattern in left:
        for path in root.glob(pattern):
            path.unlink()
    policy = root / "usr/sbin/policy-rc.d"  # installing a server does not start it
    policy.write_text("#!/bin/sh\nexit 101\n", "utf-8")
    policy.chmod(0o755)


@contextlib.contextmanager
def _with_settings(base: str, sources: dict[str, str], keep: bool) -> Iterator[str]:
    """The base with this machine's package settings. It and all built on it go afterwards."""
    mark = "kept" if keep else secrets.token_hex(6)
    image = f"nosepoint-build:{mark}"
    with tempfile.TemporaryDirectory() as folder:
        (settings := Path(folder, "settings")).mkdir()
        variables = " ".join(map("=".join, write_settings(settings, sources).items()))
        steps = [f"FROM {base}", f"LABEL {BUILD_LABEL}={mark}", f"COPY settings {INSIDE}"]
        Path(folder, "Dockerfile").write_text("\n".join([*steps, f"ENV {variables}"]), "utf-8")
        try:
            _run("docker", "build", "--quiet", f"--tag={image}", folder)
            yield image
        finally:
            if not keep:
                _ask("image", "rm", image)
                _ask("image", "prune", "--force", f"--filter=label={BUILD_LABEL}={mark}")


def _digest(names: list[str], options: str) -> str:
    digest = hashlib.sha256(options.encode())
    for top in (ROOT / name for name in names):
        for path in sorted(top.rglob("*")) or [top]:
            if path.is_file() and "__pycache__" not in path.parts:
                digest.update(path.relative_to(ROOT).as_posix().encode() + path.read_bytes())
    return digest.hexdigest()


def _variable(name: str) -> str:
    """As compose finds it: in the shell, or else in .env."""
    file = ROOT / ".env"
    text = file.read_text("utf-8") if file.is_file() else ""
    written = re.findall(rf"""^{name}\s*=\s*["']?([^\s"']*)""", text, re.MULTILINE)
    return os.environ.get(name, written[-1] if written else "")


def _inspect(image: str, template: str) -> str:
    return _ask("image", "inspect", "--format", template, image).stdout.strip()


def _ask(*arguments: str, timeout: float | None = None) -> subprocess.CompletedProcess[str]:
    command = ["docker", *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout, check=False)


def _run(*command: str) -> None:
    if subprocess.call(command, stdout=sys.stderr):
        sys.exit(f"{command[0]} {command[1]} failed: the reason is above.")


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


if __name__ == "__main__":
    os.umask(0o022)  # apt reads the settings as a user of its own
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
