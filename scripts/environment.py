"""Make .venv and install this checkout in it, with everything that a contributor needs.

run.py and test.py do the same with less, when they have to. The install is editable, so a change to
the source needs no other. This file sticks to syntax that an old Python can read, to tell it so.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import signal
import subprocess
import sys
import sysconfig
import venv
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
TOOLS = VENV / ("Scripts" if os.name == "nt" else "bin")
PYTHON = TOOLS / ("python.exe" if os.name == "nt" else "python")
STAMP = VENV / "nosepoint-installed.txt"
OLDEST_PYTHON = (3, 11)
PINNED = ("--constraint", "constraints.txt", "--only-binary=:all:", "--no-binary=nosepoint")


def prepare(*extras: str) -> None:
    """Install with these extras, unless that has been done since the requirements last changed."""
    if sys.version_info < OLDEST_PYTHON:
        sys.exit(f"nosepoint needs Python 3.11 or later, and this is {sys.version.split()[0]}")
    fingerprint = _fingerprint()
    stamp = STAMP.read_text("utf-8").split() if STAMP.exists() and PYTHON.exists() else []
    if stamp[:1] == [fingerprint] and set(extras) <= set(stamp[1:]):
        return
    wanted = sorted({*extras, *stamp[1:]})
    try:
        _create()
        _install(wanted)
        _outrank_the_folder()
        STAMP.write_text(" ".join([fingerprint, *wanted]), "utf-8")
    except OSError as error:
        sys.exit(f"Cannot set up {VENV}: {error}")
    except KeyboardInterrupt:
        sys.exit(130)


def hand_over(*arguments: str) -> NoReturn:
    """Become the environment's Python, so that signals and the exit code are its own."""
    # -P keeps the working directory, which may hold folders named agents or grid, off the path.
    command = [str(PYTHON), "-P", *arguments]
    os.environ["PATH"] = os.pathsep.join([str(TOOLS), os.environ.get("PATH", os.defpath)])
    # Nothing was compiled at install, so without this every process would compile every import.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    if os.name != "nt":
        os.execv(command[0], command)
    # Windows has no real exec. Ctrl-C reaches the child as well, so wait for it to tidy up.
    signal.signal(signal.SIGINT, lambda *_: None)
    sys.exit(subprocess.call(command))


def _fingerprint() -> str:
    files = (ROOT / "pyproject.toml", ROOT / "constraints.txt")
    return hashlib.sha256(b"".join([os.fsencode(ROOT), *map(Path.read_bytes, files)])).hexdigest()


def _create() -> None:
    if not _succeeds(PYTHON, "-c", ""):
        # An environment whose Python has gone, as after an upgrade, is of no more use.
        venv.create(VENV, clear=(VENV / "pyvenv.cfg").exists(), symlinks=os.name != "nt")


def _pip() -> list[str]:
    # Without --default-pip there is only pip3, and a user's `pip install` fills another Python.
    ensure = ("-m", "ensurepip", "--default-pip")
    if _succeeds(PYTHON, "-m", "pip", "--version") or _succeeds(PYTHON, *ensure):
        return [str(PYTHON), "-m", "pip"]
    # Debian and Ubuntu leave ensurepip out, but the system's pip can fill another environment.
    outside = [sys.executable, "-m", "pip", "--python", str(PYTHON)]
    if _succeeds(*outside, "--version"):
        return outside
    sys.exit("This Python has no pip. On Debian or Ubuntu: sudo apt install python3-venv")


def _install(extras: Sequence[str]) -> None:
    _say("Installing nosepoint in .venv. This is done once.")
    pip = _pip()
    install = [*pip, "install", "--disable-pip-version-check", "--no-compile"]
    project = ["--editable", f".[{','.join(extras)}]" if extras else "."]
    # uv takes a fraction of pip's time, but would pass over a mirror that pip is set to use.
    if not _has_mirror(pip) and _succeeds(*install, "uv", *PINNED):
        uv = [str(PYTHON), "-P", "-m", "uv", "pip", "install", "--python", str(PYTHON)]
        if _attempt(*uv, *project, *PINNED):
            return
        _say("Trying again with pip.")
    if _attempt(*install, *project, *PINNED):
        return
    if not os.environ.get("CI"):
        _say("The versions in constraints.txt did not install here. Trying others.")
        if _attempt(*install, *project, "--prefer-binary"):
            return
    sys.exit("The install failed: pip gives the reason above.")


def _outrank_the_folder() -> None:
    """Beside a clone named nosepoint, Python would import that folder as an empty package.

    An editable install is looked for only after that. A real package on the path wins.
    """
    where = {"base": str(VENV), "platbase": str(VENV)}
    packages, links = Path(sysconfig.get_path("purelib", "venv", where)), VENV / "source"
    with contextlib.suppress(OSError):  # Windows may allow no link
        links.mkdir(exist_ok=True)
        (links / "nosepoint").unlink(missing_ok=True)
        (links / "nosepoint").symlink_to(Path("..", "..", "nosepoint"), target_is_directory=True)
        (packages / "nosepoint-source.pth").write_text(os.path.relpath(links, packages), "utf-8")


def _has_mirror(pip: Sequence[str]) -> bool:
    settings = subprocess.run([*pip, "config", "list"], capture_output=True, check=False).stdout
    return b".index-url=" in settings or b".no-index=" in settings


def _attempt(*command: str) -> bool:
    return subprocess.call([*command, "--quiet"], cwd=ROOT, stdout=sys.stderr) == 0


def _succeeds(*command: str | Path) -> bool:
    try:
        return subprocess.run(command, cwd=ROOT, capture_output=True, check=False).returncode == 0
    except OSError:
        return False


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


if __name__ == "__main__":
    prepare("docs", "lint", "test")
