"""The manual's links lead somewhere, and its commands take the flags that it shows."""

import argparse
import functools
import importlib
import os
import re
import subprocess
import sys

import pytest

import nosepoint
from nosepoint.cli.main import COMMANDS
from support.checkout import PYPROJECT, ROOT, copy_checkout

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCED = re.compile(r"^```.*?^```", re.MULTILINE | re.DOTALL)
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*")
# Up to the end of the line or of the quoted code, a comment, or another program.
COMMAND = re.compile(r"(?:^ *(?:\$ )?|`)nosepoint ([a-z]+)((?:\\\n|[^\n`#|&;])*)", re.MULTILINE)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def prose(page):
    return FENCED.sub("", page.read_text("utf-8"))


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def resolves(link, page):
    name, _, anchor = link.partition("#")
    target = page.parent / name if name else page
    return target.exists() and (not anchor or anchor in anchors(target))


@functools.cache
def parser_of(command):
    parser = argparse.ArgumentParser()
    importlib.import_module(f"nosepoint.cli.{command}").configure(parser)
    return parser


def flags_of(parser, words=()):
    """With those of the sub-command that the first word names, or else of all of them."""
    flags = set(parser._option_string_actions)
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            named = [word for word in words[:1] if word in action.choices]
            flags.update(*(flags_of(action.choices[name]) for name in named or action.choices))
    return flags


@each_page
def test_relative_links_and_anchors_resolve(page):
    links = re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page)))
    assert [link for link in links if "://" not in link and not resolves(link, page)] == []


@each_page
def test_commands_take_the_flags_shown_with_them(page):
    for command, rest in COMMAND.findall(page.read_text("utf-8")):
        if shown := set(FLAG.findall(rest)):
            unknown = shown - flags_of(parser_of(command), rest.split())
            assert not unknown, f"nosepoint {command}{rest}"


@each_page
def test_a_flag_named_alone_belongs_to_some_command(page):
    known = set().union(*(flags_of(parser_of(command)) for command in COMMANDS))
    scripts = [*(ROOT / "scripts").glob("*.py"), *(ROOT / "benchmarks").glob("*.py")]
    known.update(*(FLAG.findall(script.read_text("utf-8")) for script in scripts))
    known.add("--build")  # docker's
    assert set(re.findall(f"`({FLAG.pattern})", prose(page))) - known == set()


def test_the_architectures_one_diagram_shows_the_folders_in_their_layers():
    page = (ROOT / "docs" / "explanation" / "architecture.md").read_text("utf-8")
    (diagram,) = FENCED.findall(page)
    rows = [set(row) for line in diagram.splitlines() if (row := re.findall(r"(\w+)/", line))]
    folders = {path.parent.name for path in ROOT.glob("*/__init__.py")}
    assert set().union(*rows) == folders
    contracts = PYPROJECT["tool"]["importlinter"]["contracts"]
    layers = next(each["layers"] for each in contracts if each["name"] == "Imports run one way")
    enforced = [set(re.findall(r"nosepoint\.(\w+)", layer)) & folders for layer in layers]
    assert rows == [{"nosepoint"}, *filter(None, enforced)]


def test_the_site_takes_in_a_new_page_and_fails_on_its_broken_links(tmp_path):
    if not os.environ.get("CI"):
        pytest.importorskip("mkdocs", reason="run scripts/environment.py for the manual's tools")
    links = "[a](gone.md) [b](running.md#gone) [c](../../agents/gone.py) [d](running.md)"
    (copy_checkout(tmp_path) / "docs" / "how-to" / "new.md").write_text(f"# New\n\n{links}\n")
    command = [sys.executable, "-m", "mkdocs", "build"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 1
    broken = re.findall(r"WARNING.*'how-to/new.md' contains a link '(.*?)'", done.stderr)
    assert sorted(broken) == ["../../agents/gone.py", "gone.md", "running.md#gone"]
    site = tmp_path / "build" / "site"
    assert "how-to/new.html" in (site / "index.html").read_text("utf-8")
    reference = (site / "reference" / "python.html").read_text("utf-8")
    assert [n for n in nosepoint.__all__ if not re.search(rf'id="[\w.]+\.{n}"', reference)] == []
    assert "Demand at 1 pu voltage." in reference
