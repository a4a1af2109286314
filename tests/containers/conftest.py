"""The images, and a checkout that only its owner may read."""

import os
import sys

import pytest

from support.brokers import require_program
from support.checkout import ROOT, copy_checkout, output


@pytest.fixture(scope="session")
def images():
    require_program("docker")
    output(sys.executable, ROOT / "scripts" / "images.py")


@pytest.fixture
def checkout(tmp_path):
    """As a clone made under umask 077 is. What a test writes in it is as private."""
    before = os.umask(0o077)
    folder = copy_checkout(tmp_path / "nosepoint")
    for path in folder.rglob("*"):
        if not path.is_symlink():
            path.chmod(path.stat().st_mode & 0o700)
    yield folder
    os.umask(before)
