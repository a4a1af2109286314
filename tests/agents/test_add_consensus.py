"""The registry of algorithms, and the how-to, followed in a copy of the source."""

import json
import os
import re
import shutil
import sys
from typing import get_args

import pytest

from nosepoint.agents.consensus import ALGORITHMS
from nosepoint.agents.settings import Settings
from nosepoint.broker.messages.base import Algorithm
from nosepoint.grid.errors import InputError
from support.checkout import FOLDERS, LINKED, ROOT, output


def test_every_name_has_a_class():
    assert sorted(ALGORITHMS) == sorted(get_args(Algorithm))


def test_an_unknown_name_is_refused():
    with pytest.raises(InputError, match=r"'metropolos' is not one of .*metropolis"):
        Settings(consensus="metropolos")


def test_the_recipe_adds_an_algorithm(tmp_path):
    page = (ROOT / "docs" / "how-to" / "add-consensus.md").read_text("utf-8")
    algorithm, entry, command = re.findall(r"^```\w+\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    for package, folder in FOLDERS.items():
        links = shutil.ignore_patterns(*LINKED) if package == "nosepoint" else None
        shutil.copytree(ROOT / folder, tmp_path.joinpath(*package.split(".")), ignore=links)
    with (tmp_path / "nosepoint/agents/consensus.py").open("a", encoding="utf-8") as file:
        file.write(algorithm)
    base = tmp_path / "nosepoint/broker/messages/base.py"
    base.write_text(re.sub(r"(?m)^Algorithm = .*\n", entry, base.read_text("utf-8")), "utf-8")

    environment = {**os.environ, "PYTHONPATH": str(tmp_path)}
    record = json.loads(
        output(sys.executable, "-m", *command.split(), env=environment, cwd=tmp_path)
    )
    assert (record["consensus"], record["status"], record["verdict"]) == ("gossip", "ok", "agree")
    assert 0 < record["vsia"]["protocol_error"] <= 0.05
    assert record["messages"] > 10 * record["agents"]
