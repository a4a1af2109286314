"""The links in nosepoint/ show each folder to the tools once, and nothing needs them to run."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from support.checkout import LINKED, ROOT, copy_checkout, output

PLANTED = """\
import os

import numpy

margin_percent: float = str(numpy.pi)
"""


def test_every_folder_of_the_package_has_its_link():
    # Without support for links, git writes each as a file that holds its target.
    links = {
        path.name: os.readlink(path) if path.is_symlink() else path.read_text("utf-8")
        for path in (ROOT / "nosepoint").iterdir()
        if path.is_symlink() or (path.is_file() and not path.suffix)
    }
    assert links == {folder: f"../{folder}" for folder in LINKED}


def test_it_runs_from_the_root_of_the_checkout():
    code = "import nosepoint.agents.agent as agent; print(agent.__file__)"
    where = Path(output(sys.executable, "-c", code, cwd=ROOT).strip())
    assert where.resolve() == ROOT / "agents" / "agent.py"
    assert "262.22%" in output(sys.executable, "-m", "nosepoint", "analyze", "ieee33", cwd=ROOT)


def test_each_fault_planted_in_agents_fails_the_check_once(tmp_path):
    if not os.environ.get("CI"):
        pytest.importorskip("mypy", reason="run scripts/environment.py for the lint tools")
    checkout = copy_checkout(tmp_path)
    if (ROOT / ".mypy_cache").exists():
        shutil.copytree(ROOT / ".mypy_cache", checkout / ".mypy_cache")
    (checkout / "agents" / "planted.py").write_text(PLANTED)
    command = [sys.executable, checkout / "scripts" / "check.py"]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", check=False)
    assert done.returncode == 1
    assert done.stdout.count("agents/planted.py:5: error: Incompatible types") == 1
    assert done.stdout.count("`os` imported but unused") == 1
    assert done.stdout.count("nosepoint.agents.planted -> numpy") == 1
    failed = done.stderr.splitlines()[-1].removeprefix("Failed: ").split(", ")
    assert {"ruff check", "lint-imports", "mypy"} <= set(failed)
