"""The set-up, run and test scripts, and the requirements that they install."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from nosepoint import __version__
from support.checkout import PYPROJECT, ROOT, load_script

EXTRAS = PYPROJECT["project"]["optional-dependencies"]
FEATURES = set(EXTRAS) - {"all", "bench", "docs", "lint", "test"}


@pytest.fixture
def environment(tmp_path):
    """The set-up script in a checkout of its own. It notes each install instead of doing it."""
    root = tmp_path / "my checkout"
    shutil.copytree(ROOT / "scripts", root / "scripts")
    for name in ("pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, root)
    script = load_script(root / "scripts" / "environment.py")
    script.installs = []
    script._install = script.installs.append
    return script


def run_with_echo(environment, script, module, *arguments, cwd):
    """Run a script with ``module`` replaced by one that prints its arguments and exits with 7."""
    environment.prepare("test")
    base = {"base": environment.VENV, "platbase": environment.VENV}
    Path(sysconfig.get_path("purelib", "venv", base), f"{module}.py").write_text(
        "import os, sys; print(os.getcwd(), *sys.argv[1:], sep='\\n'); sys.exit(7)"
    )
    command = [sys.executable, environment.ROOT / "scripts" / script, *arguments]
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (7, "")
    return done.stdout.splitlines()


def test_it_installs_only_when_something_is_missing(environment):
    for extras in ((), (), ("test",), (), ("test",), ("lint",)):
        environment.prepare(*extras)
    assert environment.installs == [[], ["test"], ["lint", "test"]]


@pytest.mark.parametrize("name", ["pyproject.toml", "constraints.txt"])
def test_changed_requirements_install_again_with_the_same_extras(environment, name):
    environment.prepare("test")
    with (environment.ROOT / name).open("a") as file:
        file.write("\n")
    environment.prepare()
    assert environment.installs == [["test"], ["test"]]


def test_an_interrupted_install_is_done_again(environment):
    def interrupted(extras):
        raise KeyboardInterrupt

    environment._install = interrupted
    with pytest.raises(SystemExit, match="130"):
        environment.prepare()
    environment._install = environment.installs.append
    environment.prepare()
    assert environment.installs == [[]]


def test_an_environment_whose_python_has_gone_is_made_anew(environment):
    environment.prepare()
    environment.PYTHON.unlink()
    environment.prepare()
    assert environment.PYTHON.exists()
    assert environment.installs == [[], []]


@pytest.mark.parametrize(
    ("given", "passed"), [((), ["demo"]), (("analyze", "my $file.m"), ["analyze", "my $file.m"])]
)
def test_run_passes_on_arguments_directory_and_exit_code(environment, tmp_path, given, passed):
    (tmp_path / "nosepoint.py").write_text("raise SystemExit('a file of the user was imported')")
    seen = run_with_echo(environment, "run.py", "nosepoint", *given, cwd=tmp_path)
    assert seen == [str(tmp_path), *passed]


def test_tests_run_in_the_checkout_on_several_workers(environment, tmp_path):
    where, workers, *rest = run_with_echo(environment, "test.py", "pytest", "-x", cwd=tmp_path)
    assert where == str(environment.ROOT)
    assert int(workers.removeprefix("-n")) >= 2
    assert rest[-1] == "-x"


def test_every_requirement_has_a_pin_that_meets_it():
    text = (ROOT / "constraints.txt").read_text("utf-8")
    assert "://" not in text
    pins = [Requirement(line) for line in text.splitlines() if not line.startswith("#")]
    wanted = [*PYPROJECT["project"]["dependencies"], *(r for e in EXTRAS.values() for r in e)]
    for requirement in map(Requirement, wanted):
        name = canonicalize_name(requirement.name)
        versions = [str(pin.specifier).lstrip("=") for pin in pins if pin.name == name]
        assert versions or name == "nosepoint", f"{name} has no pin: run scripts/pin.py"
        assert all(version in requirement.specifier for version in versions), requirement


def test_the_extra_named_all_holds_every_optional_feature():
    assert {extra for each in EXTRAS["all"] for extra in Requirement(each).extras} == FEATURES


def test_every_extra_that_a_message_names_exists():
    folders = PYPROJECT["tool"]["setuptools"]["package-dir"].values()
    texts = (path.read_text("utf-8") for name in folders for path in (ROOT / name).rglob("*.py"))
    named = set(re.findall(r'\brequire\(\s*"[\w.]+",\s*"(\w+)"', "".join(texts)))
    assert named
    assert named <= FEATURES


@pytest.mark.skipif(os.name == "nt", reason="no execute permission there")
def test_the_ci_script_is_executable():
    assert os.access(ROOT / ".ci" / "run", os.X_OK)


def test_a_folder_named_nosepoint_does_not_hide_the_editable_install(environment, tmp_path):
    environment.prepare("test")
    (environment.ROOT / "nosepoint").symlink_to(ROOT / "nosepoint")
    (tmp_path / "nosepoint").mkdir()
    command = [environment.PYTHON, "-c", "import nosepoint; print(nosepoint.__version__)"]
    assert subprocess.check_output(command, cwd=tmp_path, text=True).strip() == __version__
