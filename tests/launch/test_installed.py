"""The project as others get it: from a wheel or a git URL."""

import importlib.metadata
import json
import os
import shutil
import site
import sys
import sysconfig
import tarfile
import venv
import zipfile
from pathlib import Path

import pytest

import nosepoint
from support.checkout import FOLDERS, LINKED, copy_checkout, output
from support.reference import RADIAL

# With a recent setuptools at hand, as in the test extra, nothing here needs the network.
OFFLINE = int(importlib.metadata.version("setuptools").split(".")[0]) >= 77


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    folder = copy_checkout(tmp_path_factory.mktemp("checkout"))
    git = ["git", "-C", folder, "-c", "user.name=test", "-c", "user.email=test@example.org"]
    output(*git, "init")
    output(*git, "add", ".")
    output(*git, "commit", "--no-gpg-sign", "--no-verify", "--message", "Everything")
    return folder


@pytest.fixture(scope="module")
def dist(checkout, tmp_path_factory):
    """The source distribution, and the wheel that is built from it."""
    folder = tmp_path_factory.mktemp("dist")
    flags = ["--no-isolation"] if OFFLINE else []
    output(sys.executable, "-m", "build", *flags, "--outdir", folder, checkout, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def programs(dist, tmp_path_factory):
    return install(next(dist.glob("*.whl")), tmp_path_factory.mktemp("installed"))


def install(requirement, folder, editable=False):
    """Install in a new environment that borrows this one's libraries, but not its nosepoint."""
    venv.create(folder, symlinks=os.name != "nt")
    paths = sysconfig.get_paths("venv", {"base": folder, "platbase": folder})
    Path(paths["purelib"], "libraries.pth").write_text("\n".join(site.getsitepackages()))
    python = shutil.which("python", path=paths["scripts"])
    flags = ["--no-deps", "--ignore-installed", *(["--no-build-isolation"] if OFFLINE else [])]
    flags += ["--editable"] if editable else []
    output(python, "-m", "pip", "install", *flags, requirement, cwd=folder)
    where = output(python, "-c", "import nosepoint.grid as g; print(g.__file__)", cwd=folder)
    assert Path(where.strip()).is_relative_to(requirement if editable else folder)
    return Path(paths["scripts"])


def test_the_wheel_holds_every_source_and_data_file_and_nothing_else(checkout, dist):
    expected = {
        "/".join([*package.split("."), *path.relative_to(checkout / folder).parts])
        for package, folder in FOLDERS.items()
        for path in (checkout / folder).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    with zipfile.ZipFile(next(dist.glob("*.whl"))) as wheel:
        names = wheel.namelist()
    assert sorted(name for name in names if ".dist-info/" not in name) == sorted(expected)
    assert any(name.endswith("licenses/LICENSE") for name in names)


def test_the_source_distribution_can_be_tested_and_composed(dist):
    with tarfile.open(next(dist.glob("*.tar.gz"))) as archive:
        names = {name.partition("/")[2] for name in archive.getnames()}
    wanted = {"Dockerfile", "docker-compose.yml", "constraints.txt", "feeders/README.md"}
    assert wanted | {"scripts/test.py", "tests/conftest.py", "tests/data/radial.csv"} <= names


def test_the_source_distribution_holds_each_folder_once(checkout, dist):
    with tarfile.open(next(dist.glob("*.tar.gz"))) as archive:
        names = [name.partition("/")[2] for name in archive.getnames()]
    assert len(names) == len(set(names))
    assert "agents/agent.py" in names
    assert [n for n in names if n.startswith(tuple(f"nosepoint/{f}/" for f in LINKED))] == []


@pytest.mark.parametrize("editable", [False, True])
def test_a_checkout_without_links_installs_and_runs(checkout, tmp_path, editable):
    clone = tmp_path / "clone"
    output("git", "clone", "--config", "core.symlinks=false", checkout, clone)
    assert (clone / "nosepoint" / "agents").read_text() == "../agents"
    python = shutil.which("python", path=install(clone, tmp_path / "environment", editable))
    # In the clone's root, Python finds its nosepoint/ first, with text files for the folders.
    for where in (tmp_path, clone):
        run = ("-m", "nosepoint", "run", "ieee33", "--virtual", "--steps", "1", "--json")
        assert json.loads(output(python, *run, cwd=where))["verdict"] == "agree"


def test_it_installs_from_a_git_url(checkout, tmp_path):
    programs = install(f"git+{checkout.as_uri()}", tmp_path)
    command = shutil.which("nosepoint", path=programs)
    assert output(command, "--version", cwd=tmp_path) == f"nosepoint {nosepoint.__version__}\n"
    output(command, "convert", "ieee69", "copy.json", cwd=tmp_path)
    assert len(nosepoint.load(tmp_path / "copy.json").buses) == 69


def test_the_wheel_analyzes_outside_the_checkout(programs, tmp_path):
    command = shutil.which("nosepoint", path=programs)
    result = json.loads(output(command, "analyze", "ieee69", "--json", cwd=tmp_path))
    assert result["vsi"] == pytest.approx(RADIAL["case69"]["vsi"], abs=1e-7)
